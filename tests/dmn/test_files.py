import json

import numpy as np
import pytest
from networks import PLASTIC, random_network, random_stiffness
from numpy.testing import assert_allclose
from support import ROOT

import dmn

CASE = (ROOT / "examples/cases/plastic.toml").read_text()
LEAVES = [{"phase": "1", "weight": 3}, {"phase": "2", "weight": 7}]
ROOT_NODE = {"children": [0, 1], "normal": [0, 2]}
NETWORK = {"format": "dmn-network", "version": 1, "dim": 2, "phases": ["1", "2"]}


def load_network(tmp_path, nodes, **changes):
    (tmp_path / "net.json").write_text(json.dumps(NETWORK | {"nodes": nodes} | changes))
    return dmn.Network.load(tmp_path / "net.json")


def load_case(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    return dmn.Case.load(tmp_path / "case.toml")


def test_network_round_trip(tmp_path):
    network, C = random_network(0, rotated=True).with_meta(note="é"), random_stiffness(0, 2)
    network.save(tmp_path / "net.json")
    again = dmn.Network.load(tmp_path / "net.json")
    assert again.meta == {"note": "é"}
    assert_allclose(*(dmn.effective_stiffness(net, C) for net in (again, network)), rtol=1e-13)


def test_weights_are_normalised_and_empty_leaves_dropped(tmp_path):
    nodes = [
        *LEAVES,
        ROOT_NODE,
        {"phase": "1", "weight": 0},
        {"children": [3, 2], "normal": [1, 0]},
    ]
    network = load_network(tmp_path, nodes)
    assert network.fractions == pytest.approx({"1": 0.3, "2": 0.7})
    assert network.normals.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("nodes", "changes", "cause"),
    [
        ([*LEAVES, ROOT_NODE], {"version": 2}, "newer"),
        ([*LEAVES, ROOT_NODE | {"children": [0, 2]}], {}, "cycle"),
        ([*LEAVES, ROOT_NODE | {"children": [0, 0]}], {}, "already a child"),
        (LEAVES, {}, "no parent"),
        ([*LEAVES, ROOT_NODE | {"normal": [0, 0]}], {}, "normal"),
        ([{"phase": "1", "weight": float("nan")}], {}, "finite"),
        ([{"phase": "1", "weight": -1}], {}, "greater than or equal to 0"),
        ([{"phase": "3", "weight": 1}], {}, "unknown phase"),
        ([{"phase": "1", "wieght": 1}], {}, "did you mean 'weight'"),
        ([{"phase": "1", "weight": 1, "rotation": [[1, 1], [0, 1]]}], {}, "orthonormal"),
    ],
)
def test_bad_networks(tmp_path, nodes, changes, cause):
    with pytest.raises(dmn.InputError, match=f"net.json: .*{cause}"):
        load_network(tmp_path, nodes, **changes)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("nu = 0.3", "nu = 0.5", "below 0.5"),
        ("E = 100.0", "E = nan", "finite"),
        ("E = 100.0", "E = 100,000", "not valid TOML"),
        ("E = 500.0\nnu = 0.19", "stiffness = [[1,2,0],[2,1,0],[0,0,1]]", "positive definite"),
        ("[phases.2]", "[phases.matrix]", "phase '2' is missing"),
        ("hardening =", "hardning =", "did you mean 'hardening'"),
        ('"j2"', '"j3"', "did you mean 'j2'"),
        ("[0.008, 0.14]", "[0.008, 0.05]", "softening"),
        ("e11 = 0.01", "e11 = 0.01\ns11 = 1", "both given"),
        ("e11 = 0.01", "e33 = 0.01", "not a component in 2D"),
        ("steps = 25", "steps = 0", "steps"),
        ("[phases.1]", "version = 2\n[phases.1]", "newer"),
    ],
)
def test_bad_cases(tmp_path, old, new, cause):
    with pytest.raises(dmn.InputError, match=f"case.toml: .*{cause}"):
        dmn.predict(random_network(0), load_case(tmp_path, CASE.replace(old, new)))


@pytest.mark.filterwarnings("ignore:.*for a title")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE, "utf-8-sig"),
        (CASE, "utf-16"),
        (CASE, "utf-16-be"),
        ("# Prüfung\r\n" + CASE.replace("\n", "\r\n"), "cp1252"),
        (CASE.upper(), "utf-8"),
        ("Tension test\n" + CASE, "utf-8"),
        (CASE.replace(", ", "; ").replace("0.", "0,"), "utf-8"),
    ],
)
def test_cases_read_alike_however_they_were_saved(tmp_path, text, encoding):
    expected = dmn.Case(PLASTIC, [{"steps": 25, "e11": 0.01}])
    assert load_case(tmp_path, text, encoding).table() == expected.table()


def test_case_round_trip(tmp_path):
    voce = dmn.Voce(initial=1, saturated=2, rate=3)
    laws = PLASTIC | {'a "b"': dmn.J2(E=1, nu=0.2, hardening=voce, alpha=1e-5)}
    case = dmn.Case(laws, [{"s11": 1, "time": 2}], plane_stress=True)
    case.save(tmp_path / "case.toml")
    again = dmn.Case.load(tmp_path / "case.toml")
    assert (dict(again.laws), again.segments, again.laws.plane_stress) == (
        laws,
        case.segments,
        True,
    )


@pytest.mark.parametrize(
    "text",
    [
        "step,e11,s11\n0,0,0\n1,0.005,1.5\n",
        "Specimen 3, run 2\n\nE11;S11;remark\n0;0;start\n;;\n0,005;1,5;\n",
        "e11 (%)\ts11 [MPa]\n0\t0\n0.5\t1.5\n",
        "# e11   s11\n0.0  0.0\n5.0D-3  1.5\n",
    ],
)
def test_curves_read_alike_however_they_were_saved(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    columns = dmn.Curve.load(tmp_path / "curve.csv").columns()
    assert {key: list(values) for key, values in columns.items()} == {
        "e11": [0, 0.005],
        "s11": [0, 1.5],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("e11,s11\n0,nan\n", "line 2, column s11"),
        ("e11,s11\n0,1,0,5\n", "decimal commas"),
        ("e11;s11\n0.5;1,234\n", "thousands"),
        ("travel,force\n0,0\n", "no header"),
        ("e12,gamma_xy,s12\n0,0,0\n", "mean the same"),
    ],
)
def test_bad_curves(tmp_path, text, cause):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(dmn.InputError, match=cause):
        dmn.Curve.load(tmp_path / "curve.csv")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "newer"),
        ({"homogenized": np.full((4, 3, 3), np.nan)}, "NaN"),
        ({"homogenized": -random_stiffness(0, 4)}, "sample 0 is not positive definite"),
        ({"homogenized": random_stiffness(0, 5)}, "shape"),
        ({"phases": np.array(["1", None], dtype=object)}, "pickled"),
    ],
)
def test_bad_datasets(tmp_path, changes, cause):
    arrays = {"stiffness": random_stiffness(0, 4, 2), "homogenized": random_stiffness(0, 4)}
    np.savez(tmp_path / "data.npz", **({"version": 1, "phases": ["1", "2"]} | arrays | changes))
    with pytest.raises(dmn.InputError, match=f"data.npz: .*{cause}"):
        dmn.Dataset.load(tmp_path / "data.npz")
