"""Fitting constants to tests, and the derivatives of curves."""

import json

import numpy as np
import pytest
from networks import random_coupled, random_family, random_network, single_leaf
from numpy.testing import assert_allclose
from support import public_data, quietly, refusal, run

import dmn
from dmn.identification.constants import FreeConstants

pytestmark = pytest.mark.filterwarnings("ignore:.*the (network|strain)")
TREE, FIBRE = random_network(0, 6, 3), dmn.Elastic(E=2e4, nu=0.2)
TRUE = {"2.E": 2000, "2.hardening.initial": 20, "2.hardening.saturated": 45, "2.hardening.rate": 90}


def polymer(E=2000, initial=20, saturated=45, rate=90, **others):
    return dmn.J2(
        E=E, nu=0.35, hardening=dmn.Voce(initial=initial, saturated=saturated, rate=rate), **others
    )


def measured(network, laws, load, angle=0, noise=0.0, columns=("e11", "s11"), seed=0):
    """A curve with only these columns, as a testing machine gives it."""
    curve = dmn.predict(
        network or dmn.Network(3, tuple(laws), [0], [1.0], [], []),
        dmn.Case(laws, load, angle=angle),
    )
    physics, random = curve.notation, np.random.default_rng(seed)
    strain, stress = (
        np.where(np.isin(names, columns), values, np.nan)
        for names, values in (
            (physics.strain_names, curve.strain),
            (physics.stress_names, curve.stress),
        )
    )
    stress += noise * np.nanmax(np.abs(stress)) * random.normal(size=stress.shape)
    extras = {name: curve.extras[name] for name in ("time", "temperature") if name in curve.extras}
    return dmn.Experiment(dmn.Curve(physics, strain, stress, extras), angle)


def values(fit):
    return {name: constant.value for name, constant in fit.constants.items()}


PULL = [{"steps": 30, "e11": 0.03}]


@pytest.mark.parametrize("network", [TREE, random_coupled(0, dim=3)])
def test_a_matrix_is_found_from_the_composites_curves(network):
    tests = [measured(network, {"1": FIBRE, "2": polymer()}, PULL, angle) for angle in (0, 90, 45)]
    start = dmn.Case({"1": FIBRE, "2": polymer(3000, 10, 67, 45)})
    fit = dmn.fit(network, start, tests, "2.E,2.hardening", hold_out=tests[2])
    assert fit.converged and values(fit) == pytest.approx(TRUE, 1e-3)
    assert [test.held_out for test in fit.tests] == [False, False, True]
    assert fit.tests[2].error < 1e-5
    assert fit.case.laws["2"].hardening.rate == fit.constants["2.hardening.rate"].value


def test_a_start_that_never_yields_is_left_behind():
    test, start = measured(None, {"2": polymer()}, PULL), dmn.Case({"2": polymer(200, 400, 900, 1)})
    assert values(dmn.fit(None, start, test, "2.E,2.hardening")) == pytest.approx(TRUE, 1e-3)


def test_the_uncertainty_is_the_scatter_of_repeated_tests():
    law, load = (
        dmn.J2(E=2000, nu=0.35, hardening=[[0, 20], [0.05, 45]]),
        [{"steps": 40, "e11": 0.04}],
    )
    tests = (measured(None, {"2": law}, load, noise=0.01, seed=seed) for seed in range(12))
    fits = [
        dmn.fit(None, dmn.Case({"2": law}), test, "2.E,2.hardening").constants for test in tests
    ]
    scores = [(x.value - x.start) / x.uncertainty for fit in fits for x in fit.values()]
    assert 0.7 < np.std(scores) < 1.3


def test_a_mix_that_the_tests_do_not_fix_is_named_with_a_test_that_would():
    law = dmn.J2(E=2000, nu=0.35, hardening=[[0, 20], [1, 320]], kinematic=200.0)
    test, case = measured(None, {"2": law}, PULL), dmn.Case({"2": law})
    fit = dmn.fit(None, case, test, "2.E,2.nu,2.hardening,2.kinematic")
    found = {frozenset(mix.changes): mix for mix in fit.unfixed}
    hardening = found[frozenset(["2.kinematic", "2.hardening.2.2"])]
    assert hardening.test == "tension and then compression"
    assert hardening.changes["2.kinematic"] * 200 == pytest.approx(
        -hardening.changes["2.hardening.2.2"] * 320, 1e-3
    )
    assert len(found) == 2 and "transverse strain" in found[frozenset(["2.nu"])].test
    assert np.isinf(fit.constants["2.nu"].uncertainty) and fit.constants["2.E"].uncertainty < 1
    assert fit.constants["2.nu"].value == pytest.approx(0.35, 1e-3)
    cycle = measured(
        None, {"2": law}, [*PULL, {"steps": 30, "e11": -0.03}], columns=("e11", "e22", "s11")
    )
    assert not dmn.fit(None, case, [test, cycle], "2.E,2.nu,2.hardening,2.kinematic").unfixed


def test_long_noisy_cycles_as_a_machine_saves_them(tmp_path):
    law = dmn.Plastic(E=2000, nu=0.35, hardening=[[0, 20]], kinematic=[[900, 40]])
    cycles = [{"steps": 700, "e11": strain} for strain in (0.02, -0.02, 0.03, -0.03)]
    curve = measured(None, {"2": law}, cycles, noise=0.004).curve
    strain = curve["e11"] + 1.5e-4 * np.random.default_rng(1).normal(size=len(curve))
    rows = (
        f"{100 * e:.4f};{s:.3f}".replace(".", ",")
        for e, s in zip(strain, curve["s11"], strict=True)
    )
    (file := tmp_path / "cycles.csv").write_text("\n".join(["Dehnung;Spannung", "%;MPa", *rows]))
    start = dmn.Case(
        {"2": dmn.Plastic(E=1000, nu=0.35, hardening=[[0, 30]], kinematic=[[400, 10]])}
    )
    fit = dmn.fit(None, start, file, "2.E,2.hardening,2.kinematic")
    assert_allclose([*values(fit).values()], [2000, 20, 900, 40], 0.03)


def test_creep_in_a_folder_and_tests_at_rates_and_temperatures(tmp_path):
    def viscous(g, time, C1):
        shift = {"type": "wlf", "reference": 0.0, "C1": C1, "C2": 100.0}
        return {"2": dmn.Maxwell(E=2000, nu=0.35, prony=[[g, 0, time]], shift=shift, alpha=1e-4)}

    true, creep = viscous(0.6, 10.0, 8.0), [{"s11": 10.0, "time": 0}, {"steps": 30, "time": 100.0}]
    dmn.Case(viscous(0.1, 1.0, 1.0), creep).save(tmp_path / "creep.toml")
    measured(None, true, creep).curve.save(tmp_path / "creep.csv")
    hot = measured(
        None, true, [{"temperature": 20.0, "time": 0}, {"steps": 20, "de11": 0.01, "time": 2.0}]
    ).curve
    gauge = dmn.Curve(hot.notation, hot.strain[1:] - hot.strain[1], hot.stress[1:])
    with pytest.raises(dmn.InputError, match="give a time column, or a rate"):
        dmn.fit(None, dmn.Case(true), gauge, "2.prony")
    tests = [tmp_path, dmn.Experiment(gauge, temperature=20, rate=0.005)]
    fit = dmn.fit(None, dmn.Case(viscous(0.3, 100.0, 4.0)), tests, "2.prony,2.shift.C1")
    assert values(fit) == pytest.approx(
        {"2.prony.1.1": 0.6, "2.prony.1.3": 10, "2.shift.C1": 8}, 2e-3
    )


def test_a_familys_fraction_and_aspect_ratio_are_found():
    family, tensor = random_family(0, aspect=(5, 40)), (0.7, 0.2, 0.1)
    network, laws = family.select(0.31, tensor, aspect=12), {"1": FIBRE, "2": polymer()}
    tests = [measured(network, laws, PULL, angle) for angle in (0, 90)]
    given = family, dmn.Case({"1": FIBRE, "2": polymer(E=1200)}), tests, "fraction,aspect,2.E"
    fit = dmn.fit(*given, fraction=0.15, orientation=tensor, aspect=30)
    assert values(fit) == pytest.approx({"fraction": 0.31, "aspect": 12, "2.E": 2000}, 1e-3)
    assert fit.network.fractions["1"] == pytest.approx(0.31, 1e-3)
    with pytest.raises(dmn.InputError, match="must be a number"):
        dmn.fit(*given, fraction="abc", orientation=tensor, aspect=30)


def test_limits_are_fitted_to_the_ends_of_the_curves():
    def laws(tension, strain):
        fibre = dmn.Elastic(E=2e4, nu=0.2, failure={"tension": tension})
        return {"1": fibre, "2": polymer(failure={"equivalent_plastic_strain": strain})}

    layers = dmn.Network(3, ("1", "2"), [0, 1], [0.3, 0.7], [[0, 1]], [[0, 1, 0]])
    tests = [
        measured(layers, laws(400, 0.02), [{"steps": 60, "e11": 0.06}], angle)
        for angle in (0, 90, 45)
    ]
    short = measured(layers, laws(400, 0.02), [{"steps": 20, "e11": 0.01}]).curve
    tests.append(dmn.Experiment(short, unbroken=True))
    fit = dmn.fit(layers, dmn.Case(laws(3000, 0.1)), tests, "1.failure,2.failure,2.E")
    assert_allclose([*values(fit).values()], [400, 0.02, 2000], 1e-3)
    assert_allclose([test.failure_index for test in fit.tests[:3]], 1, 1e-3)
    assert fit.tests[3].failure_index < 0.6


def test_three_ogden_terms_fit_treloars_rubber():
    """The expected errors are those of least squares on the incompressible formulas."""
    names = {"uniaxial": "uniaxial", "equibiaxial": "biaxial", "pure-shear": "planar"}
    tests = [f"{public_data(f'treloar-{name}.csv')}@{kind}" for name, kind in names.items()]
    start = dmn.Ogden(terms=[[0.1, 1], [0.1, 3], [0.1, -1]], nu=0.499999)
    fit = dmn.fit(None, dmn.Case({"1": start}), tests, "1.terms")
    assert all(np.round([test.error for test in fit.tests], 3) <= [0.053, 0.022, 0.034])


def test_constants_stay_in_their_range_and_a_poor_fit_is_said():
    falling = np.transpose(
        [np.interp(np.arange(30), [0, 8, 29], y) for y in ([0, 0.01, 0.04], [0, 20, 8])]
    )
    physics, (strain, stress) = (
        dmn.Composite(TREE, {"1": FIBRE, "2": FIBRE}).notation,
        np.full((2, 30, 6), np.nan),
    )
    strain[:, 0], stress[:, 0] = falling.T
    with pytest.warns(UserWarning) as caught:
        fit = dmn.fit(
            None,
            dmn.Case({"2": polymer()}),
            dmn.Curve(physics, strain, stress),
            "2.hardening.initial,2.hardening.saturated",
        )
    messages = " ".join(str(warning.message) for warning in caught)
    assert "the limit of its valid range" in messages and "off on average" in messages
    initial, saturated = values(fit).values()
    assert initial <= saturated == pytest.approx(initial, 1e-3) and 10 < initial < 18


def test_a_constant_that_starts_at_zero_finds_its_scale():
    true = dmn.Yeoh(C10=2e5, C20=-4e3, nu=0.49)
    test = measured(None, {"1": true}, [{"steps": 20, "F11": 2.5}], columns=("F11", "P11"))
    fit = dmn.fit(None, dmn.Case({"1": dmn.Yeoh(C10=1e5, nu=0.49)}), test, "1.C10,1.c20")
    assert values(fit) == pytest.approx({"1.C10": 2e5, "1.C20": -4e3}, 1e-4)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a.b.hardening", ["hardening.1.2", "hardening.2.2"]),
        ("a.b.hardening.2.1", ["hardening.2.1"]),
        ("a.b.e", ["E.values.1", "E.values.2"]),
        ("a.b.kinematic.*.2", ["kinematic.1.2", "kinematic.2.2"]),
        ("a.b.rate", ["rate.coefficient", "rate.exponent"]),
        ("a.b.alpha", ["alpha"]),
        ("a.b.failure", ["failure.equivalent_plastic_strain", "failure.triaxiality.1.2"]),
    ],
)
def test_what_a_name_frees(name, expected):
    law = dmn.Plastic(
        E={"temperature": [0, 50], "values": [2000, 900]},
        nu=0.3,
        hardening=[[0, 20], [0.1, 40]],
        kinematic=[[100, 5], [10, 1]],
        rate={"type": "perzyna", "coefficient": 1.0, "exponent": 4},
        failure={"equivalent_plastic_strain": 0.1, "triaxiality": [[0.3, 1]], "fracture_energy": 2},
    )
    free = FreeConstants(single_leaf(), dmn.Case({"a": FIBRE, "a.b": law}), [name], {})
    assert free.names == [f"a.b.{keys}" for keys in expected]
    assert_allclose(free.values(0 * free.start), free.start)
    if name == "a.b.rate":
        assert_allclose([free.values(end)[1] for end in free.bounds], [1, 100])


def test_derivatives_follow_the_formulas():
    law = dmn.J2(
        E=1000, nu=0.3, hardening=[[0, 10], [1, 110]], failure={"equivalent_plastic_strain": 0.01}
    )
    case = dmn.Case({"1": law}, [{"steps": 4, "s11": 16.0}])
    curve, by, constants = quietly(
        dmn.curve_derivatives, None, case, "1.E,1.nu,1.hardening,1.failure"
    )
    stress, flow = curve["s11"], np.maximum(curve["s11"] - 10, 0) / 100
    assert len(curve) == 5 and constants["1.hardening.2.2"] == 110
    assert_allclose(by["1.E"]["e11"], -stress / 1e6, atol=1e-12)
    assert_allclose(by["1.nu"]["e22"], -stress / 1000, atol=1e-9)
    assert_allclose(by["1.hardening.1.2"]["e11"], (flow - 1) / 100 * (flow > 0), atol=1e-9)
    assert_allclose(by["1.hardening.2.2"]["e11"], -flow / 100, atol=1e-9)
    assert_allclose(by["1.failure.equivalent_plastic_strain"]["failure_index"], -flow / 1e-4, 1e-6)


@pytest.mark.parametrize("network", [TREE, random_coupled(0, dim=3), random_family(0)])
def test_derivatives_of_any_network_obey_eulers_theorem(network):
    """The stress is homogeneous, of degree one, in the constants that are stresses."""
    cell = (
        {"fraction": 0.4, "orientation": (0.6, 0.3, 0.1)} if isinstance(network, dmn.Family) else {}
    )
    names = "1.E", "2.E", "2.hardening.initial", "2.hardening.saturated"
    case = dmn.Case({"1": FIBRE, "2": polymer()}, PULL)
    curve, by, constants = dmn.curve_derivatives(
        network, case, [*names, *["fraction"] * bool(cell)], **cell
    )
    assert_allclose(sum(by[name]["s11"] * constants[name] for name in names), curve["s11"], 1e-5)
    if cell:
        lower = dmn.predict(network.select(**cell | {"fraction": 0.3999}), case)
        assert_allclose(by["fraction"]["s11"], (curve["s11"] - lower["s11"]) / 1e-4, 0.01)


@pytest.fixture
def files(tmp_path):
    for angle in (0, 90):
        measured(TREE, {"1": FIBRE, "2": polymer()}, PULL, angle).curve.save(
            tmp_path / f"at@{angle}.csv"
        )
    dmn.Case({"1": FIBRE, "2": polymer(3000, 10, 67, 45)}, PULL).save(tmp_path / "start.toml")
    TREE.save(tmp_path / "net.json")
    return tmp_path


def test_the_command_writes_the_case_and_leaves_a_break_out(files):
    with (files / "at@0.csv").open("a") as file:
        file.write("31,0.031,1.0\n32,0.032,0.5\n")
    given = (
        "fit",
        "net.json",
        "start.toml",
        "--test",
        "at@0.csv",
        "--hold-out",
        "at@90.csv@90",
        "--free",
        "2.E,2.hardening",
    )
    done = run("dmn", *given, "-o", "fitted.toml", "--json", "--plot", "fit.png", cwd=files)
    found = json.loads(done.stdout)
    assert "break after row 31" in done.stderr and found["converged"]
    assert found["tests"][1]["held_out"] and found["tests"][1]["error"] < 1e-4
    fitted = dmn.Case.load(files / "fitted.toml")
    assert fitted.laws["2"].E == found["constants"]["2.E"]["value"] == pytest.approx(2000, 1e-3)
    assert fitted.segments[0].steps == 30 and (files / "fit.png").exists()
    stopped = run("dmn", *given, "-o", "early.toml", "--iterations", 2, cwd=files, status=1)
    assert "did not converge" in stopped.stderr and "Uncertainty" in stopped.stdout
    assert (files / "early.toml").exists()


@pytest.mark.parametrize(
    ("test", "free", "message"),
    [
        ("", "2.hardenning", "did you mean 'hardening'"),
        ("", "3.E", "unknown phase '3'"),
        ("", "E", "as in 1.E"),
        ("", "2.E.1", "has no part"),
        ("", "2.failure", "unknown constant 'failure'"),
        ("", "fraction", "only with a family"),
        ("@4x", "2.E", "is no condition"),
        ("@22,5", "2.E", "takes a point"),
        ("@nan", "2.E", "must be finite"),
        ("@speed=3", "2.E", "unknown condition"),
        ("@rate=-1", "2.E", "must be positive"),
    ],
)
def test_bad_input_is_refused(files, test, free, message):
    options = "--test", f"{files / 'at@0.csv'}{test}", "--free", free, "-o", files / "out.toml"
    assert message in refusal("dmn", "fit", files / "net.json", files / "start.toml", *options)
    assert not (files / "out.toml").exists()


def test_a_held_out_test_that_cannot_be_followed_does_not_lose_the_fit():
    test, overload = measured(None, {"2": polymer()}, PULL), [{"steps": 4, "s11": 80.0}]
    stronger = measured(None, {"2": polymer(saturated=90)}, overload).curve
    held = dmn.Experiment(stronger, case=dmn.Case({"2": polymer()}, overload))
    with pytest.warns(UserWarning, match="cannot follow this test"):
        fit = dmn.fit(None, dmn.Case({"2": polymer(E=900)}), test, "2.E", hold_out=held)
    assert values(fit) == pytest.approx({"2.E": 2000}, 1e-4) and len(fit.tests) == 1
