"""Properties that the shipped families must have learnt, as no tree has them by construction."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group
from support import ROOT, quietly

import dmn
from dmn.models.files import shipped_families
from rve.campaigns.design.random_paths import random_load_paths
from rve.study.family_plan import read_any_plan
from rve.study.store import StudyStore

CASE = dmn.Case.load(ROOT / "examples" / "cases" / "glass-polymer.toml")
CORNERS = np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3] * 3])


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for archive in (ROOT / "benchmarks" / "families").iterdir():
        shutil.unpack_archive(archive, folder)
    return folder


@pytest.mark.filterwarnings("ignore:.*begun by an earlier release")
@pytest.mark.parametrize("name", shipped_families())
def test_each_study_goes_on_with_its_stored_cells(name, cells):
    store = StudyStore(cells / f"{name}-family")
    plan = store.resumed(read_any_plan(ROOT / "examples" / f"{name}-family.toml"))
    assert any(plan.sweep.folder(store.root).glob("test-*"))


def pulled(tree, axes=None):
    """Young's modulus and the last stress, in tension along the first of `axes`."""
    tree = tree if axes is None else tree.seen_from(axes)
    return dmn.homogenize(tree, CASE).engineering["E1"], quietly(dmn.predict, tree, CASE)["s11"][-1]


@pytest.mark.parametrize("name", shipped_families())
def test_each_has_its_recorded_errors_on_cells_that_it_never_saw(name, cells):
    members = []
    for folder in sorted(cells.glob(f"{name}-family/*/test-*")):
        data = dmn.Dataset.load(next(folder.glob("*.npz")))
        examples = dmn.read_examples(folder) if any(folder.glob("*.csv")) else ()
        members.append(dmn.Member(data.meta["values"], data, tuple(examples)))
    family = dmn.Family.load(name)
    recorded, found = (
        checked.model.provenance for checked in (family, dmn.check_family(family, members))
    )
    elastic = found.elastic["validation"]
    assert elastic.mean_error == pytest.approx(recorded.elastic["validation"].mean_error)
    worst = (sorted(check.max_error for check in known.checks) for known in (found, recorded))
    assert next(worst) == pytest.approx(next(worst), rel=1e-4)
    assert elastic.mean_error <= (0.02 if name == "short-fibres" else max(0.01, elastic.scatter[0]))


@pytest.mark.parametrize(
    ("name", "values"),
    [("short-fibres", (fraction, CORNERS[2])) for fraction in (0.08, 0.2)] + [("spheres", (0.3,))],
)
def test_random_fibres_and_spheres_are_isotropic(name, values):
    tree = dmn.Family.load(name).select(*values)
    turns = [
        *special_ortho_group.rvs(3, 12, random_state=0),
        *(np.roll(np.eye(3), k, 1) for k in range(3)),
    ]
    found = np.array([pulled(tree, axes) for axes in turns])
    # These are the family's accuracy targets for the mean elastic and the median plastic error.
    assert (np.abs(found / found.mean(axis=0) - 1).max(axis=0) < [0.02, 0.03]).all()


def test_aligned_fibres_follow_a_random_walk_alike_under_any_turn_about_them():
    family, rng = dmn.Family.load("short-fibres"), np.random.default_rng(0)
    turns, errors = dmn.Symmetry((1, 0, 0)).turns(3, 48, rng), []
    for walk, turn in zip(random_load_paths(CASE, 3, 0.03, 48, 0), turns, strict=True):
        tree = family.select(rng.uniform(0.08, 0.2), CORNERS[0])
        curves = (
            dmn.predict(network, walk)
            for network in (tree, replace(tree, normals=tree.normals @ turn))
        )
        errors.append(dmn.compare(*curves).error)
    # This is the family's accuracy target for the worst plastic error.
    assert max(errors) < 0.06


def test_the_response_is_continuous_over_the_triangle_and_across_its_edges():
    family = dmn.Family.load("short-fibres")
    # The route crosses the orientation triangle and its mirror images, where eigenvalues swap.
    route = np.array([*CORNERS, [0.2, 0.7, 0.1], [0.1, 0.2, 0.7], [0.8, 0.05, 0.15]])
    places = np.linspace(0, len(route) - 1, 301)
    shares = np.column_stack(
        [np.interp(places, np.arange(len(route)), column) for column in route.T]
    )
    found = np.log([pulled(family.select(0.15, diagonal)) for diagonal in shares])
    assert np.abs(np.diff(found, axis=0)).max() < 0.03 and np.ptp(found, axis=0).min() > 0.3


def test_continuous_fibres_follow_the_rule_of_mixtures_along_z():
    carbon = dmn.Elastic(
        E_axial=230e3, E_transverse=15e3, nu_axial=0.2, nu_transverse=0.07, G_axial=15e3
    )
    for fraction in (0.1, 0.33, 0.65):
        tree = dmn.Family.load("fibres").select(fraction)
        found = dmn.homogenize(
            tree, dmn.Case({"1": carbon, "2": dmn.Elastic(E=3500, nu=0.35)})
        ).engineering
        assert_allclose(found["E3"], fraction * 230e3 + (1 - fraction) * 3500, rtol=2e-3)
        assert_allclose(found["E1"], found["E2"], rtol=0.02)


def test_a_name_is_the_tree_s_where_there_are_both():
    assert dmn.load_network("fibres").fractions["1"] == pytest.approx(0.4, abs=0.01)
    assert dmn.Family.load("fibres-family").ranges == dmn.Family.load("fibres").ranges
    with pytest.raises(dmn.InputError, match="`dmn select`"):
        dmn.load_network("short-fibres")
