"""Linear material cards, read back as their programs read them."""

import re

import numpy as np
import pytest
from networks import CARBON, PLASTIC, family_with_axes, random_network, random_tensors
from numpy.testing import assert_allclose
from support import quietly, refusal, run

import dmn
from dmn.base.physics import mechanics

CASE = dmn.Case(
    {
        "1": CARBON.model_copy(update={"density": 1.8e-9}),
        "2": dmn.Elastic(E=30, nu=0.38, alpha=8e-5, conductivity=0.3, density=1.1e-9),
    }
)
FAMILY, RNG = family_with_axes(0), np.random.default_rng(0)
TREE = FAMILY.select(0.2, (0.5, 0.3, 0.2, 0.1, 0.05, 0.15))
TABLE = dmn.Microstructure(
    RNG.permutation(200)[:60] + 1,
    fraction=RNG.uniform(0.2, 0.25, 60),
    orientation=random_tensors(0, 60),
)
ABAQUS, DYNA = ["11", "22", "33", "12", "13", "23"], ["11", "22", "33", "12", "23", "13"]
pytestmark = pytest.mark.filterwarnings("ignore:the network")


def keywords(path):
    """Each keyword's line, with its rows of numbers."""
    dyna, found = path.suffix == ".k", []
    for line in path.read_text().splitlines():
        if line.startswith("*") and not line.startswith("**"):
            found.append((line, []))
        elif re.match(r"[ \d-]", line):
            assert len(line) <= 80 or not dyna
            found[-1][1].append(
                [*map(float, re.findall(".{10}", line) if dyna else line.split(","))]
            )
    return found


def rows_of(found, start):
    return [rows for line, rows in found if line.startswith(start)]


def stiffness_from(numbers, order):
    """Mandel's matrix, from the upper triangle by columns."""
    places, voigt = [*map(mechanics(3).components.index, order)], np.zeros((6, 6))
    pairs = [(row, column) for column in range(6) for row in range(column + 1)]
    for (i, j), value in zip(pairs, numbers, strict=True):
        voigt[places[i], places[j]] = voigt[places[j], places[i]] = value
    return voigt * np.outer(*[mechanics(3).scale] * 2)


def axes_from(a, d):
    return np.column_stack([a, d, np.cross(a, d)])


def dyna_material(rows):
    """The stiffness in global axes, and the material's axes."""
    axes = axes_from(rows[3][3:], rows[4][3:])
    Q = mechanics(3).rotation(axes)
    return Q @ stiffness_from(np.ravel(rows[:3])[2:23], DYNA) @ Q.T, axes


@pytest.mark.parametrize("calculix", [False, True])
def test_abaqus_and_calculix_get_every_property_in_their_own_order(tmp_path, calculix):
    given, expected = ({"ply": (TREE, CASE)}, tmp_path / "a.inp"), dmn.homogenize(TREE, CASE)
    with pytest.warns(UserWarning) as said:
        dmn.export_materials(*given, "calculix-card" if calculix else "card")
    assert any("calculix-card" in str(warning.message) for warning in said) != calculix
    found = keywords(tmp_path / "a.inp")
    (elastic,), ((alpha,),), ((k,),) = (rows_of(found, key) for key in ("*ELA", "*EXP", "*CON"))
    assert_allclose(stiffness_from(np.hstack(elastic), ABAQUS), expected.stiffness, rtol=1e-6)
    tensor, pairs = (
        mechanics(3).to_tensor(expected.expansion),
        ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]),
    )
    assert_allclose(alpha, tensor[pairs] * np.repeat([1, 1 if calculix else 2], 3), rtol=1e-6)
    order = pairs if calculix else ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2])
    assert_allclose(k, expected.conductivity[order], rtol=1e-6)
    assert rows_of(found, "*DENSITY") == [[[pytest.approx(1.24e-9)]]]


def test_ls_dyna_gets_every_property_in_the_axes_on_its_card(tmp_path):
    dmn.export_cards({"ply": (TREE, CASE)}, tmp_path / "a.k")
    found, expected = keywords(tmp_path / "a.k"), dmn.homogenize(TREE, CASE)
    stiffness, axes = dyna_material(*rows_of(found, "*MAT_ANISO"))
    assert_allclose(stiffness, expected.stiffness, atol=1e-3)
    ((alpha,),), (thermal,) = rows_of(found, "*MAT_ADD"), rows_of(found, "*MAT_THERMAL")
    assert_allclose(
        mechanics(3).to_vector(axes * alpha[2::2] @ axes.T), expected.expansion, atol=1e-8
    )
    axes = axes_from(thermal[2][3:], thermal[3])
    assert_allclose(axes * thermal[1][1:] @ axes.T, expected.conductivity, atol=1e-5)


@pytest.mark.parametrize("suffix", [".inp", ".k"])
@pytest.mark.parametrize("bins", [12, 60])
def test_the_stated_error_of_the_bins_is_that_of_the_file(tmp_path, suffix, bins):
    error = dmn.export_cards({"part": (FAMILY, CASE, TABLE)}, file := tmp_path / f"a{suffix}", bins)
    found, stiffness = keywords(file), {}
    if suffix == ".k":
        for card, listed in zip(
            *(rows_of(found, key) for key in ("*MAT_ANISO", "*SET")), strict=True
        ):
            assert card[0][0] == listed[0][0]
            stiffness |= dict.fromkeys(np.hstack(listed[1:]), dyna_material(card)[0])
    else:
        vectors = {row[0]: row[1:] for row in rows_of(found, "*DISTRIBUTION,")[0]}
        for card, listed in zip(*(rows_of(found, key) for key in ("*ELA", "*ELSET")), strict=True):
            for element in np.hstack(listed):
                Q = mechanics(3).rotation(axes_from(*np.reshape(vectors[element], (2, 3))))
                stiffness[element] = Q @ stiffness_from(np.hstack(card), ABAQUS) @ Q.T
    assert sorted(stiffness) == sorted(TABLE.elements) and len(rows_of(found, "*MAT")) <= 3 * bins
    errors = []
    for element, inputs in zip(TABLE.elements, FAMILY.inputs(TABLE), strict=True):
        exact = np.linalg.inv(dmn.homogenize(FAMILY.at_inputs(inputs), CASE).stiffness)
        errors.append(
            np.linalg.norm(np.linalg.inv(stiffness[element]) - exact) / np.linalg.norm(exact)
        )
    assert_allclose(error, [np.mean(errors), max(errors)], atol=1e-4)
    assert (error.largest < 1e-4) == (bins == 60)


def test_the_command_says_what_a_card_leaves_out(tmp_path):
    random_network(0, dim=3, phases=("1", "2\n*STEP")).save(net := tmp_path / "net.json")
    dmn.Case({"1": PLASTIC["1"], "2\n*STEP": PLASTIC["2"]}).save(case := tmp_path / "case.toml")
    options = "--format", "card", "-o"
    assert (
        "only the initial stiffness"
        in run("dmn", "export", net, case, *options, tmp_path / "a.inp").stderr
    )
    assert [line[:8] for line, _ in keywords(tmp_path / "a.inp")] == ["*MATERIA", "*ELASTIC"]
    assert ".inp for Abaqus" in refusal("dmn", "export", net, case, *options, tmp_path / "a.f")
    for network, message in (("inclusions", "is 2D"), ("short-fibres", "is a family")):
        assert message in refusal("dmn", "export", network, case, *options, tmp_path / "a.k")
    quietly(
        dmn.export_cards,
        {"a": ("spheres", dmn.Case(dict.fromkeys("12", PLASTIC["1"])))},
        tmp_path / "a.k",
    )
