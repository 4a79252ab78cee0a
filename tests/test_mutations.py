"""Whatever is done to a file, its reader gives a result or an InputError. The seeds are fixed."""

import os
import random
import re
import shutil
import warnings
from contextlib import suppress
from functools import partial

import meshio
import pytest
from support import FAULTS, FIRST_RELEASE, ROOT, SECOND_RELEASE

import dmn
import rve
from rve.dns.field_modes import FieldModes
from rve.study.family_plan import read_any_plan

ROUNDS = int(os.environ.get("MUTATIONS", 120))
_WORDS = [b"", b"0", b"-1", b"1e400", b"nan", b"9" * 30, b"99999999999", b"1e-320", b"true", b"[]"]
_WORDS += [b"{}", b'"a"', b"null", b"[[1]]", b"\xff", b"\0", b",", b"*", b'"', b"\n", "²".encode()]
BULK = b"GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID    4               0.      1.\n"
BULK += (
    b"CTRIA3,1,1,1,2,3\nCTRIA3,2,2,1,3,4\nPSOLID,1,1,3\nCORD2R,3,,0.,0.,0.,0.,0.,1.\n,0.,1.,0.\n"
)


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, start = content.split(b"\n"), rng.randrange(len(content) + 1)
        word = rng.choice([*re.finditer(rb"[\w.+-]+|$", content)])
        line, other = rng.randrange(len(lines)), rng.choice(lines)
        content = rng.choice(
            [
                content[:start],
                content[:start] + rng.randbytes(1) + content[start + 1 :],
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], other, *lines[line:]]),
                *[content[: word.start()] + rng.choice(_WORDS) + content[word.end() :]] * 4,
            ]
        )
    return content


def survive(read, content, path):
    path.write_bytes(content)
    with warnings.catch_warnings(action="ignore"):
        assert read(path) is not None
        for seed in range(ROUNDS):
            path.write_bytes(mutated(content, random.Random(seed)))
            with suppress(dmn.InputError):
                read(path)


def whole_cell(path):
    cell = rve.load_cell(path)
    assert sum(cell.fractions.values()) == pytest.approx(1, abs=2e-3)
    return cell.fingerprint()


def whole_case(path):
    case = dmn.Case.load(path)
    return case.loading(2), case.fingerprint()


@pytest.mark.parametrize(
    "name",
    [
        *(
            "crossply.inp",
            "distribution.inp",
            "set-name-twice.inp",
            "laminate.k",
            "partitioned.msh",
        ),
        *("unmerged-layers.msh", "diagonals.msh", "no-final-newline.vtk", "point-data.vtk"),
        *(
            "voxels.vti",
            "spacing.tif",
            "alpha.png",
            "one-hot.npy",
            "a.bdf",
            "a.vtu",
            "a.vtk",
            "a.mesh",
        ),
    ],
)
def test_cells(tmp_path, name):
    path = tmp_path / name
    shutil.copy(FAULTS / "tg.ori", tmp_path)
    if name == "a.bdf":
        path.write_bytes(BULK)
    elif name.startswith("a."):
        cell = rve.load_cell(FAULTS / "laminate.k")
        meshio.write_points_cells(
            path, cell.points, [("tetra", cell.elements)], {}, {"phase": [cell.element_phase]}
        )
    survive(whole_cell, (path if path.exists() else FAULTS / name).read_bytes(), path)


@pytest.mark.parametrize(
    ("read", "source"),
    [
        (dmn.Curve.load, FAULTS / "machine-export.csv"),
        (dmn.Curve.load, FIRST_RELEASE / "curve.csv"),
        (
            partial(dmn.import_table, quantity="stiffness", convention="voigt"),
            FAULTS / "total-row.csv",
        ),
        (whole_case, FAULTS / "gpa-mpa.toml"),
        (whole_case, FAULTS / "crossply.toml"),
        (whole_case, FAULTS / "carbon-black.toml"),
        (whole_case, ROOT / "examples" / "cases" / "sic-aluminium.toml"),
        (whole_case, ROOT / "examples" / "cases" / "carbon-epoxy.toml"),
        (whole_case, ROOT / "examples" / "cases" / "filled-rubber.toml"),
        (read_any_plan, ROOT / "examples" / "demo.toml"),
        (lambda path: dmn.load_network(path).provenance, FIRST_RELEASE / "network.json"),
        (lambda path: dmn.load_network(path).provenance.reduction, SECOND_RELEASE / "coupled.json"),
        (lambda path: dmn.Family.load(path).select(0.2, (1, 0, 0)), SECOND_RELEASE / "family.json"),
        (rve.read_microstructure, SECOND_RELEASE / "part.vtk"),
        (dmn.Microstructure.load, SECOND_RELEASE / "fibres.csv"),
        (read_any_plan, ROOT / "examples" / "short-fibres-family.toml"),
        (FieldModes.load, SECOND_RELEASE / "modes.npz"),
        (dmn.Dataset.load, FIRST_RELEASE / "data.npz"),
    ],
)
def test_other_files(tmp_path, read, source):
    content = source.read_bytes()
    if source.name == "machine-export.csv":
        content = b"\n".join(content.split(b"\n")[:12])
    if source.name == "crossply.toml":
        content += b"[[load]]\nsteps = 3\ntemperature = 5\ns11 = 0.1"
    survive(read, content, tmp_path / source.name)
