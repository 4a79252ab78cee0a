"""Failure indices of curves and of points, and strengths."""

import numpy as np
import pytest
from networks import random_coupled, random_family, random_network, single_leaf
from numpy.testing import assert_allclose
from support import quietly, refusal, run, run_json

import dmn

pytestmark = pytest.mark.filterwarnings("ignore:the (network|strain)")
E, YIELD, SLOPE = 1000.0, 10.0, 100.0


def metal(**failure):
    return dmn.J2(E=E, nu=0.3, hardening=[[0, YIELD], [1, YIELD + SLOPE]], failure=failure or None)


def composite(**fibre):
    laws = {"1": dmn.Elastic(E=2e4, nu=0.2, failure=fibre or None)}
    return laws | {"2": metal(equivalent_plastic_strain=0.03)}


def neat(law, *load, dim=3):
    return dmn.predict(single_leaf(dim), dmn.Case({"1": law}, load))


@pytest.mark.parametrize(
    "load", [{"steps": 1, "e11": 0.1}, {"steps": 7, "e11": 0.1}, {"steps": 3, "s11": 20.0}]
)
def test_a_curve_ends_exactly_where_the_mean_plastic_strain_reaches_its_limit(load):
    curve = neat(metal(equivalent_plastic_strain=0.03), load | {"time": 2.0})
    stress = YIELD + 0.03 * SLOPE
    assert_allclose([curve["s11"][-1], curve["e11"][-1]], [stress, 0.03 + stress / E], 1e-5)
    assert curve["failure_index"][-1] == 1 and curve["failure_index"][-2] < 1
    assert curve.failed_phase == "1"
    driven = "e11" if "e11" in load else "s11"
    assert_allclose(curve["time"], 2 * curve[driven] / load[driven], atol=1e-12)


def test_the_last_step_may_follow_a_change_of_control():
    load = [
        {"steps": 2, "s11": 5.0, "temperature": 4.0},
        {"steps": 4, "de11": 0.1, "temperature": 8.0},
    ]
    curve = neat(metal(equivalent_plastic_strain=0.05), *load)
    assert_allclose(curve["e11"], [0, 0.0025, 0.005, 0.03, 0.055, 0.065], 1e-5)
    assert_allclose(curve["temperature"][-1], 4 + 4 * 0.6, 1e-5)


def test_failure_before_a_limit_load_is_found_in_the_step_that_has_no_equilibrium():
    law = dmn.J2(E=E, nu=0.3, hardening=[[0, YIELD]], failure={"tension": 9.0})
    assert_allclose(neat(law, {"s11": 20.0})["s11"], [0, 9], 1e-5)
    with pytest.raises(dmn.SolveError, match="no equilibrium at step 1"):
        neat(dmn.J2(E=E, nu=0.3, hardening=[[0, YIELD]], failure={"tension": 11.0}), {"s11": 20.0})


def test_principal_stresses_fail_in_tension_in_compression_and_in_shear():
    law = dmn.Elastic(E=E, nu=0.3, failure={"tension": 4.0, "compression": 9.0})
    for name, strain, stress in [("22", 0.1, 4), ("33", -0.1, -9), ("13", 0.1, 4)]:
        assert_allclose(neat(law, {f"e{name}": strain})[f"s{name}"][-1], stress, 1e-5)
    unloaded = neat(law, {"s11": 3.0}, {"s11": -4.5})
    assert_allclose(unloaded["failure_index"], [0, 0.75, 0.75])
    assert unloaded.failed_phase is None


def test_at_finite_strain_the_stress_is_cauchys():
    curve = neat(dmn.NeoHooke(E=3, nu=0.45, failure={"tension": 5.0}), {"steps": 9, "F11": 4.0})
    assert_allclose(curve["P11"][-1] / (curve["F22"][-1] * curve["F33"][-1]), 5, 1e-5)


def test_the_limit_follows_the_triaxiality_the_rate_and_the_temperature():
    law = metal(
        equivalent_plastic_strain={"temperature": [0, 100], "values": [0.02, 0.06]},
        triaxiality=[[0, 2], [2 / 3, 0.5]],
        rate=[[1e-4, 1], [1e4, 0.2]],
    )
    plastic = {"steps": 40, "de11": 0.22, "time": 0.2}
    curve = neat(law, {"s11": YIELD, "temperature": 25.0}, plastic)
    flow = curve["e11"][-1] - curve["s11"][-1] / E
    assert_allclose(flow, 0.03 * 1.25 * 0.6, 1e-5)


def test_the_index_adds_up_over_states_of_stress():
    law = metal(equivalent_plastic_strain=0.02, triaxiality=[[-1 / 3, 4], [1 / 3, 1]])
    curve = neat(law, {"s11": YIELD + 0.01 * SLOPE}, {"s11": -30.0})
    assert_allclose(curve["s11"][-1], -(YIELD + (0.01 + 0.5 * 0.08) * SLOPE), 1e-5)


@pytest.mark.parametrize("letter", "eF")
def test_plane_strain_has_the_stress_through_the_thickness(letter):
    limits = {"equivalent_plastic_strain": 0.05, "triaxiality": [[0, 2], [1, 0.5]]}
    law = dmn.J2(**dict(metal()) | {"alpha": 1e-4, "failure": limits})
    rest = float(letter == "F")
    load = {"steps": 10, f"{letter}11": rest + 0.1, "temperature": -30.0}
    flat, solid = neat(law, load, dim=2), neat(law, load | {f"{letter}33": rest})
    assert flat.failed_phase
    assert_allclose(flat["failure_index"], solid["failure_index"], atol=1e-3 if rest else 1e-6)


@pytest.mark.parametrize("network", [random_network(0, dim=3), random_coupled(0, dim=3)])
def test_a_networks_indices_are_those_of_its_phases_means(network):
    case = dmn.Case(composite(tension=200.0), [{"steps": 20, "e11": 0.08}], angle=30)
    curve = dmn.predict(network, case, phase_means=True)
    assert_allclose(
        curve["failure_index_phase_2"], curve["equivalent_plastic_strain_phase_2"] / 0.03, 1e-5
    )
    physics = curve.notation
    fibre = np.transpose([curve[f"{name}_phase_1"] for name in physics.stress_names])
    largest = np.linalg.eigvalsh(physics.to_tensor(fibre * physics.scale))[:, -1]
    assert_allclose(curve["failure_index_phase_1"], largest / 200, 1e-5, 1e-12)
    assert curve["failure_index"][-1] == 1 and len(curve.tangent) == len(curve) < 21
    assert_allclose(dmn.predict(network, case).stress, curve.stress, atol=1e-4 * curve.stress.max())


@pytest.mark.parametrize("kind", ["tree", "coupled", "family"])
def test_the_points_of_a_part_have_the_curves_index(kind):
    cell = {"fraction": 0.2, "orientation": (0.6, 0.3, 0.1)}
    model = {"tree": random_network, "coupled": random_coupled, "family": random_family}[kind](
        0, dim=3
    )
    laws, is_family = composite(tension=200.0), kind == "family"
    case = dmn.Case(laws, [{"steps": 8, "e11": 0.012}, {"steps": 3, "e11": 0.005}])
    curve = dmn.predict(model.select(**cell) if is_family else model, case)
    material = dmn.Composite(model, laws)
    state = material.initial_state(
        9, microstructure=dmn.Microstructure(**cell) if is_family else None
    )
    for step in range(1, len(curve)):
        state = material.update(np.tile(curve.strain[step] * curve.notation.scale, (9, 1)), state)[
            2
        ]
        expected = [curve[f"failure_index_phase_{label}"][step] for label in "12"]
        assert_allclose(state.phase_failure_index, np.tile(expected, (9, 1)), atol=1e-5)
    assert state.failure_index.min() > 0.1 and not state.damage.any()


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        ({}, "give a limit"),
        ({"tension": -3}, "greater than 0"),
        ({"tensile": 3}, "did you mean 'tension'"),
        ({"equivalent_plastic_strain": 0.1}, "has no equivalent_plastic_strain"),
        ({"tension": 3, "rate": [[1, 1]]}, "give that too"),
        ({"equivalent_plastic_strain": 0.1, "triaxiality": [[1, 1], [0, 2]]}, "must increase"),
    ],
)
def test_bad_limits_are_refused(failure, message):
    with pytest.raises(dmn.InputError, match=message):
        dmn.Elastic(E=1, nu=0.3, failure=failure)


def test_limits_in_the_wrong_units_give_a_warning(tmp_path):
    dmn.Case({"1": metal(equivalent_plastic_strain=3.0, tension=8e7)}).save(
        file := tmp_path / "a.toml"
    )
    with pytest.warns(UserWarning) as caught:
        assert dmn.Case.load(file).laws["1"].failure.tension == 8e7
    assert ["1 % is 0.01" in str(x.message) for x in caught] == [True, False]


def test_a_users_own_field_of_that_name_stays_its_own():
    class Brittle(dmn.Elastic):
        failure: float = 0.0

    curve = neat(Brittle(E=E, nu=0.3, failure=0.001), {"e11": 0.1})
    assert "failure_index" not in curve.columns()


def test_the_command_names_the_phase_that_failed(tmp_path):
    dmn.Case(composite(), [{"steps": 20, "e11": 0.08}]).save(case := tmp_path / "case.toml")
    options = "-o", tmp_path / "curve.csv", "--plot", tmp_path / "curve.png"
    assert "phase '2' fails" in run("dmn", "predict", "inclusions", case, *options).stdout
    table = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    assert table["failure_index"][-1] == 1 == table["failure_index_phase_2"][-1]


def test_a_laminates_strengths_follow_the_formulas():
    """With no Poisson's effect, layers share the strain along them and the stress across them."""
    layers = dmn.Network(2, ("1", "2"), [0, 1], [0.4, 0.6], [[0, 1]], [[0, 1]])
    laws = {
        "1": dmn.Elastic(E=100, nu=0, failure={"tension": 1.0, "compression": 0.8}),
        "2": dmn.Elastic(E=5, nu=0, failure={"tension": 0.1}),
    }
    result = quietly(dmn.strength, layers, dmn.Case(laws), angles=[0, 90], rays=8)
    expected = {"tension_1": 0.43, "compression_1": -0.344, "tension_2": 0.1, "compression_2": -0.8}
    for name, stress in (expected | {"shear_12": 0.1}).items():
        assert_allclose(result.axes[name].stress, stress, 1e-5)
    assert [found.phase for found in result.tension] == ["1", "2"]
    assert_allclose([found.strain for found in result.tension], [0.01, 0.1 * (0.004 + 0.12)], 1e-5)
    corners = [[0.43, 0], [0.43, 0.1], [0, 0.1], [-0.344, 0.1], [-0.344, 0], [-0.344, -0.8]]
    assert_allclose(result.envelopes[0].stress[:6], corners, atol=1e-5)


def test_a_test_in_which_nothing_fails_has_no_strength():
    case = dmn.Case({"1": dmn.Elastic(E=E, nu=0.3, failure={"tension": 4.0})})
    result = dmn.strength(single_leaf(3), case, angles=[], envelopes=[])
    assert result.axes["compression_3"] is None
    assert_allclose(result.axes["tension_3"][:2], [4, 0.004], 1e-5)


def test_strength_at_a_rate_and_a_temperature_counts_the_strain_from_the_heated_specimen():
    limits = {"tension": {"temperature": [0, 100], "values": [4.0, 2.0]}}
    law = dmn.Maxwell(E=E, nu=0.3, prony=[[0.5, 0.5, 1.0]], alpha=1e-4, failure=limits)
    given, options = (single_leaf(3), dmn.Case({"1": law})), {"angles": [], "envelopes": []}
    with pytest.raises(dmn.InputError, match="give the strain rate"):
        dmn.strength(*given, **options)
    for rate, modulus in ((1e3, E), (1e-8, E / 2)):
        found = dmn.strength(*given, **options, rate=rate, temperature=50).axes["tension_1"]
        assert_allclose(found[:2], [3, 3 / modulus], 1e-3)


def test_the_strength_command(tmp_path):
    dmn.Case(composite(tension=60.0)).save(case := tmp_path / "case.toml")
    options = "--angle", 30, "--rays", 4, "--plot", tmp_path / "strength.png"
    found = run_json("dmn", "strength", "inclusions", case, *options)
    curve = dmn.predict(
        "inclusions", dmn.Case(composite(tension=60.0), [{"steps": 200, "e11": 0.1}], angle=30)
    )
    assert_allclose(found["angles"][0]["tension"]["stress"], curve["s11"][-1], 1e-3)
    assert len(found["envelopes"][1]["points"]) == 4 and (tmp_path / "strength.png").exists()
    assert "Compression 2" in run("dmn", "strength", "inclusions", case, "--angle", 0).stdout
    dmn.Case({"1": metal(), "2": metal()}).save(case)
    assert "no phase has limits" in refusal("dmn", "strength", "inclusions", case)


def test_a_curve_that_ends_at_failure_serves_to_check_a_network():
    case, network = dmn.Case(composite(), [{"steps": 20, "e11": 0.08}]), random_network(0)
    example = dmn.Example("broken", case, dmn.predict(network, case))
    (check,) = quietly(dmn.check, network, [example]).provenance.checks
    assert check.max_error < 1e-3
