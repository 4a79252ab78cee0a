import json
import runpy
import shutil

import numpy as np
import pytest
from support import ROOT

import dmn
from dmn.models.files import shipped_networks
from dmn.validation.checks import path_checks

TABLES = runpy.run_path(str(ROOT / "benchmarks" / "tables.py"))
RESULTS = json.loads(TABLES["RESULTS"].read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def walks(tmp_path_factory):
    folder, archives = tmp_path_factory.mktemp("walks"), [*ROOT.glob("benchmarks/walks/*.tar.xz")]
    for archive in archives:
        shutil.unpack_archive(archive, folder, filter="data")
    assert len(archives) == len([*folder.iterdir()])
    return folder


def test_each_recorded_table_stands_once_in_the_docs_as_it_was_measured():
    pages = [page.read_text(encoding="utf-8") for page in TABLES["PAGES"]]
    assert sorted(name for page in pages for name in TABLES["SLOT"].findall(page)) == sorted(
        RESULTS
    )
    for page in pages:
        assert TABLES["filled"](page) == page


def test_the_api_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()


@pytest.mark.parametrize("name", shipped_networks())
def test_the_table_holds_each_shipped_networks_own_record_of_random_walks(name):
    network, (cell, _, calibrated) = dmn.load_network(name), name.partition("-")
    walks = [check for check in network.provenance.checks if check.random and check.held_out]
    assert walks and all(len(check.paths) >= (24 if network.dim == 2 else 12) for check in walks)
    rows = (row for row in RESULTS["walks"]["rows"] if row[0] == cell)
    worst = sorted(
        float(row[5].split()[4]) for row in rows if row[3] == (calibrated or "linear data")
    )
    assert worst == pytest.approx(sorted(100 * check.max_error for check in walks), rel=0.055)


@pytest.mark.parametrize("name", shipped_networks())
def test_each_shipped_network_still_has_its_recorded_errors_on_the_stored_walks(name, walks):
    network, cell = dmn.load_network(name), name.partition("-")[0]
    recorded = [check.errors for check in network.provenance.checks if check.random]
    found = [
        path_checks(network, dmn.read_examples(folder))[0].errors
        for folder in (walks / cell).iterdir()
    ]
    # A path that ends at an instability may end a step sooner on another processor.
    assert sorted(map(np.median, found)) == pytest.approx(
        sorted(map(np.median, recorded)), rel=0.02
    )
