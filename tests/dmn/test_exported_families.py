"""A family in the structural solvers, where every element has its own fibres."""

import shutil

import numpy as np
import pytest
from hosts import (
    ENGINEERING,
    EXPLICIT,
    Dyna,
    Library,
    Umat,
    Vumat,
    forks,
    six,
    stop_message,
    tensors,
)
from networks import CARBON, PLASTIC, family_with_axes, random_family, random_tensors
from numpy.testing import assert_allclose
from support import ROOT, SECOND_RELEASE, refusal, run

import dmn

pytestmark = pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")

FAMILY, FLAT = random_family(0), random_family(1, 2, False)
CASE = dmn.Case(PLASTIC, [{"steps": 3, "e11": 0.008}, {"steps": 2, "e12": 0.004}])
ELEMENTS, FRACTIONS, TENSORS = [40, 7, 1000, 8, 13], np.linspace(0.1, 0.4, 5), random_tensors(0, 5)
TABLE = dmn.Microstructure(ELEMENTS, fraction=FRACTIONS, orientation=TENSORS)
WITH_AXES, CARBON_CASE = family_with_axes(0), CASE.with_laws(PLASTIC | {"1": CARBON})
INPUTS = FAMILY.inputs(TABLE)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    materials = {"short": (FAMILY, CASE, TABLE), "flat": (FLAT, CASE)}
    materials |= {
        "usual": (WITH_AXES, CARBON_CASE),
        "any": (WITH_AXES.without_defaults(), CARBON_CASE),
    }
    return Library(tmp_path_factory.mktemp("family"), materials)


def predicted(tree):
    """The strains, the stresses, and the second phase's last mean s11 and plastic strain."""
    curve = dmn.predict(tree, CASE, phase_means=True)
    means = [curve[f"{name}_phase_2"][-1] for name in ("s11", "equivalent_plastic_strain")]
    return *six(tensors(curve)[:, 1:]), means


@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("by_table", [True, False])
def test_an_element_follows_its_own_tree(library, row, by_table):
    point, (strains, stresses, means) = (
        Umat(library, "short"),
        predicted(FAMILY.select(FRACTIONS[row], TENSORS[row])),
    )
    point.element = ELEMENTS[row if by_table else row - 1]
    point.state[:7] = 0 if by_table else INPUTS[row]
    for strain, stress in zip(strains, stresses, strict=True):
        point(ENGINEERING * strain)
        assert_allclose(point.stress, stress, atol=1e-8)
    assert_allclose(point.state[:7], INPUTS[row])
    assert_allclose(point.state[[13, 19]], means, rtol=1e-6)


@pytest.mark.parametrize(("name", "aspect"), [("usual", []), ("any", [45])])
def test_carbon_fibres_have_their_axes_and_the_aspect_is_an_input_only_on_request(
    library, name, aspect
):
    tree = WITH_AXES.select(FRACTIONS[3], TENSORS[3], aspect=[*aspect, 20][0])
    point, (strains, stresses) = Umat(library, name), six(tensors(dmn.predict(tree, CARBON_CASE)))
    point.state[: 7 + len(aspect)] = FRACTIONS[3], *aspect, *INPUTS[3, 1:]
    for strain in strains[1:]:
        point(ENGINEERING * strain)
    assert_allclose(point.stress, stresses[-1], atol=1e-7)


def test_a_plane_family_takes_only_the_fraction(library):
    point, (strains, stresses, _) = Umat(library, "flat", 4), predicted(FLAT.select(0.3))
    point.state[0] = 0.3
    for strain in strains:
        point((ENGINEERING * strain)[:4])
    assert_allclose(point.stress[[0, 1, 3]], stresses[-1, [0, 1, 3]], atol=1e-8)


@forks
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([0], "has no fraction"),
        ([0.41, 1], "does not cover"),
        ([0.2, 0.5, 0.4], "no valid orientation"),
        ([0.2, 0.5, 0.5, 0, 0.2], "no valid orientation"),
        ([0.2, np.nan, 1], "no valid orientation"),
    ],
)
def test_it_stops_with_the_number_of_a_faulty_element(library, capfd, inputs, message):
    point = Umat(library, "short")
    point.element, point.state[: len(inputs)] = 12, inputs
    said = stop_message(capfd, point)
    assert "element 12 has" in said and message in said


def test_a_tensor_that_is_slightly_off_is_repaired_as_in_python(library):
    point, off = Umat(library, "short"), [0.7, 0.325, -0.01, 0, 0, 0.1]
    with pytest.warns(UserWarning, match="repaired"):
        strains, stresses, _ = predicted(FAMILY.select(0.2, off))
    point.state[:7] = 0.2, *off
    point(ENGINEERING * strains[0])
    assert_allclose(point.stress, stresses[0], atol=1e-8)


def test_explicit_solvers_take_it_too(tmp_path):
    strains, stresses, _ = predicted(FAMILY.select(FRACTIONS[3], TENSORS[3]))
    point = Dyna(Library(tmp_path, {"short": (FAMILY, CASE, TABLE)}, "lsdyna"), "short")
    point.element = ELEMENTS[3]
    point((ENGINEERING * strains[0])[EXPLICIT], 1.0)
    block = Vumat(Library(tmp_path, {"short": (FAMILY, CASE)}, "vumat"), "short", 2)
    block.state[:7], change = INPUTS[2:4].T, np.outer(strains[0, EXPLICIT], [1, 1])
    assert_allclose(block(1e-3 * change, 1.0, trying=True)[:, 1], block(1e-3 * change, 1.0)[:, 1])
    assert_allclose(
        [point.stress, block(0.999 * change, 1.0)[:, 1]],
        stresses[:1, EXPLICIT].repeat(2, 0),
        atol=1e-8,
    )
    with pytest.raises(dmn.InputError, match="not told the elements' numbers"):
        dmn.export_materials({"short": (FAMILY, CASE, TABLE)}, tmp_path / "a.f", "vumat")


def test_the_command_refuses_a_table_by_element(tmp_path):
    given = SECOND_RELEASE / "family.json", ROOT / "examples" / "cases" / "plastic.toml"
    (table := tmp_path / "t.csv").write_text("element,A11,A22,A33\n3,1,0,0\n9,0.5,0.5,0\n")
    options = "--table", table, "-o", tmp_path / "umat.f", "--fraction"
    assert "element 3: the fraction is 0.5" in refusal("dmn", "export", *given, *options, 0.5)
    run("dmn", "export", *given, *options, 0.2)
    assert "a table of 2 elements" in (tmp_path / "umat.f").read_text().replace("\n!", "")
