"""Coupled networks as a model: their equations, their solver and their file."""

import copy
import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
from laws import NON_ASSOCIATED
from networks import (
    PLASTIC,
    RUBBER,
    random_coupled,
    random_network,
    random_stiffness,
    with_pressure_modes,
)
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import special_ortho_group
from support import refusal, run, run_json

import dmn
from dmn.base.physics import mechanics
from dmn.models.coupled.adjoint import path_derivatives
from dmn.models.interface import system_of
from dmn.online import prediction
from dmn.online.prediction import trace_path

LAWS = {
    "1": dmn.Elastic(stiffness=50 * random_stiffness(0, dim=3), alpha=(1e-5, 2e-5, 3e-5)),
    "2": PLASTIC["2"],
    "3": dmn.Maxwell(E=30, nu=0.35, prony=[[0.4, 0.1, 0.3]], alpha=5e-5),
}
VISCOUS = dmn.Yeoh(C10=100, nu=0.499, prony=[[0.4, 0, 0.5]])
TURNING = [
    {"steps": 4, "e11": 0.006, "temperature": 20, "tolerance": 0},
    {"steps": 4, "s11": 0.02, "e12": 0.004},
    {"steps": 3, "e11": -0.002, "s12": 0.0},
]
SHEARED = [{"steps": 3, "F11": 1.2, "F12": 0.1}, {"steps": 3, "P11": 0.0, "F22": 1.1, "F21": -0.1}]
REGIMES = [(2, LAWS, TURNING), (3, LAWS, TURNING), (2, RUBBER, SHEARED), (3, RUBBER, SHEARED)]


def network_for(dim, laws):
    network = random_coupled(0, 43, dim, tuple(laws), rotated=True)
    return network if laws is LAWS else replace(network, rotations=None)


def assert_near(ours, theirs, tolerance):
    assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def last_step_to(case, curve, strain):
    """The case that follows the curve's strains, but whose last step goes to `strain`."""
    return case.along(np.vstack([curve.strain[:-1], strain]), **curve.extras)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("dim", "laws", "load"), REGIMES)
def test_the_tangent_is_the_derivative_of_the_stress(dim, laws, load, mixed):
    network, case = network_for(dim, laws), dmn.Case(laws, load)
    network = with_pressure_modes(network, [0.4, 0.1, 1][: len(laws)]) if mixed else network
    curve = dmn.predict(network, case)
    scale, size = curve.notation.scale, 1e-6 * curve.largest_strain()
    ends = [
        [
            dmn.predict(network, last_step_to(case, curve, curve.strain[-1] + change)).stress[-1]
            for change in sign * size * np.diag(1 / scale)
        ]
        for sign in (1, -1)
    ]
    assert_near(curve.tangent[-1], np.subtract(*ends) * scale / (2 * size), 2e-6)


def test_the_tangent_waits_until_it_is_read(monkeypatch):
    network, case, runs = network_for(2, LAWS), dmn.Case(LAWS, TURNING), []
    monkeypatch.setattr(prediction, "trace_path", lambda *args: runs.append(0) or trace_path(*args))
    curve = dmn.predict(network, case)
    assert len(runs) == 1
    assert np.array_equal(copy.deepcopy(curve).tangent, curve.tangent) and len(runs) == 2


def test_curves_do_not_keep_the_solvers_tables():
    network, case = network_for(2, LAWS), dmn.Case(LAWS, TURNING)
    curve, mixture = dmn.predict(network, case), case.mixture(network.phases, {}, 2)
    assert dmn.Case(case.laws, TURNING[:1]).mixture(network.phases, {}, 2) is mixture
    table = weakref.ref(system_of(network, mixture, mechanics(2), 1, False).structure.by_point)
    system_of.cache_clear()
    assert table() is None
    assert np.isfinite(curve.tangent).all()


def test_an_unchanged_tangent_gives_way_to_a_changed_one():
    """Groups of elastic points and of yielding points use the same workspace one after another."""
    material = dmn.Composite(network := random_coupled(0), PLASTIC)
    strain = np.outer(np.repeat([1e-5, 2e-5, 0.01, 0.01, 1e-5], 8), [1, -0.3, 0.2])
    tangent = material.update(strain, material.initial_state(40))[1]
    assert_near(
        tangent[[0, 8, 32]], [dmn.homogenize(network, dmn.Case(PLASTIC)).stiffness] * 3, 1e-9
    )
    alone = material.update(strain[16:17], material.initial_state(1))[1]
    assert_near(tangent[[16, 24]], [alone[0]] * 2, 1e-6)


@pytest.mark.parametrize(("unit", "nu"), [(1e-40, 0.3), (1e40, 0.3), (1, 0.5 - 1e-7)])
def test_single_precision_does_not_limit_the_moduli(unit, nu):
    """The load stays elastic, so that `homogenize` gives the reference in double precision."""
    network = random_coupled(0, 43)
    isochoric = network.gradients[:, [0, 0, 2, 3]] * [[1], [-1], [1], [1]]
    network = replace(network, gradients=isochoric)
    laws = {
        name: dmn.J2(E=unit * E, nu=nu, hardening=[[0, unit]]) for name, E in [("1", 9), ("2", 1)]
    }
    material = dmn.Composite(network, laws)
    tangent = material.update([[0, 0, 1e-4]], material.initial_state(1))[1][0]
    assert_near(tangent[2:, 2], dmn.homogenize(network, dmn.Case(laws)).stiffness[2:, 2], 1e-6)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("dim", "laws", "load"),
    [
        *REGIMES,
        (2, PLASTIC | {"2": NON_ASSOCIATED}, TURNING),
        (2, RUBBER | {"2": VISCOUS}, SHEARED),
    ],
)
def test_the_adjoint_is_the_derivative_of_the_response(dim, laws, load, mixed):
    load = [load[0] | {"tolerance": 0}, *load[1:]]
    network, case, rng = network_for(dim, laws), dmn.Case(laws, load), np.random.default_rng(1)
    network = with_pressure_modes(network, [1, 0.1, 0.3][: len(laws)]) if mixed else network
    (space, path, _), mixture = case.loading(dim), case.mixture(network.phases, {}, dim)
    controlled = np.vstack(
        [path.strain_controlled[:1], path.strain_controlled.repeat(path.steps, 0)]
    )

    def solved(model):
        system = system_of(model, mixture, space, 1, True)
        system = system._replace(options=system.options._replace(tolerance=1e-22))
        return system, trace_path(system, path, True).trace

    system, trace = solved(network)
    sizes = np.where(controlled, np.abs(trace.stress).max(), np.abs(trace.strain).max())
    sums = rng.normal(size=(11, *controlled.shape)) / sizes
    sums[:, 0] = 0
    B, basis = network.fluctuations(space), network.pressure_basis
    by_weight, by_modes = path_derivatives(system, space, B, path, trace, sums, basis)
    other, responses = random_coupled(5, 43, dim), []
    for step in (1e-6, -1e-6):
        weights = network.weights + step * (other.weights - network.weights)
        gradients = network.gradients + step * other.gradients
        moved = replace(network, weights=weights, gradients=gradients)
        moved_trace = solved(moved)[1]
        response = np.where(controlled, moved_trace.stress[:, -1], moved_trace.strain[:, -1])
        change = network.weights[:, None, None] * (moved.fluctuations(space) - B)
        linear = (weights - network.weights) @ by_weight + np.tensordot(change, by_modes, 3)
        responses.append([np.tensordot(sums, response, 2), linear])
    assert_near(*np.subtract(*responses), 1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_rigid_rotation_changes_nothing(dim):
    network, case = network_for(dim, RUBBER), dmn.Case(RUBBER, SHEARED)
    curve, physics = dmn.predict(network, case), mechanics(dim, True)
    F, P = physics.to_tensor(curve.strain[-1]), physics.to_tensor(curve.stress[-1])
    spin = np.triu(np.ones((dim, dim)), 1) - np.tril(np.ones((dim, dim)), -1)
    turns = np.array([expm(angle * spin) for angle in np.linspace(0, 1.5, 9)])
    turned = dmn.predict(
        network, case.along(np.vstack([curve.strain, physics.to_vector(turns @ F)]))
    )
    assert_near(turned.stress[-9:], physics.to_vector(turns @ P), 1e-9)
    Q = physics.to_vector(turns[-1] @ physics.basis).T
    assert_near(turned.tangent[-1], Q @ curve.tangent[-1] @ Q.T, 1e-5)
    assert_near(P @ F.T, F @ P.T, 1e-9)


@pytest.mark.parametrize(("dim", "laws", "load"), REGIMES)
def test_equal_phases_are_exact(dim, laws, load):
    law = laws["2"]
    alone = dmn.CoupledNetwork(dim, ("1",), [0], [1], np.zeros((1, dim * dim, 0)))
    curve = dmn.predict(random_coupled(2, dim=dim), dmn.Case({"1": law, "2": law}, load))
    assert_near(curve.stress, dmn.predict(alone, dmn.Case({"1": law}, load)).stress, 1e-9)


@pytest.mark.parametrize("plane_stress", [False, True])
def test_folded_linear_phases_respond_as_their_points_do(plane_stress):
    network, case = network_for(2, LAWS), dmn.Case(LAWS, TURNING, plane_stress)
    folded, whole = (dmn.predict(network, case, leaf_fields=fields) for fields in (False, True))
    assert_near(folded.stress, whole.stress, 1e-6)
    assert_near(network.weights @ whole.leaves.stress, whole.stress, 1e-5)
    assert (
        len(system_of(network, case.mixture(network.phases, {}, 2), mechanics(2)).points.phase) < 30
    )


def test_stiffness_and_expansion_are_those_of_a_prediction():
    laws = {"1": LAWS["1"], "2": dmn.Elastic(E=3, nu=0.4, alpha=1e-4), "3": dmn.Void()}
    network = network_for(3, LAWS)
    case = dmn.Case(laws, [{"temperature": 10}, {"temperature": 0}])
    linear, curve = dmn.homogenize(network, case), dmn.predict(network, case)
    assert_near(linear.stiffness, curve.tangent[0], 1e-9)
    assert_near(10 * linear.expansion, curve.strain[1] * curve.notation.scale, 1e-8)
    assert np.abs(curve.strain[2]).max() < 1e-12


@pytest.mark.parametrize(("dim", "laws", "load"), REGIMES[::2])
def test_many_points_follow_their_own_predictions(dim, laws, load):
    network, case = network_for(dim, laws), dmn.Case(laws, load)
    path = dmn.predict(network, case)
    physics, sizes = path.notation, np.linspace(0.2, 1, 19)[:, None]
    turns = special_ortho_group.rvs(dim, len(sizes), random_state=0)
    material = dmn.Composite(network, laws)
    state, history, stresses = material.initial_state(len(sizes), turns), [], []
    times = np.diff(path.extras.get("time", np.arange(len(path))))
    for step, dt in enumerate(times, 1):
        strain = physics.undeformed + sizes * (
            path.strain[step] * physics.scale - physics.undeformed
        )
        heat = path.extras["temperature"][step] if laws is LAWS else 0
        stress, tangent, state = material.update(
            strain, state, dt=dt, temperature=heat, phase_averages=step % 2 == 0
        )
        history.append(material.cell_strain(state))
        stresses.append(stress)
    for point in (0, 9, 18):
        extras = {name: values[1:] for name, values in path.extras.items()}
        expected = dmn.predict(network, case.along(np.array(history)[:, point], **extras))
        Q = physics.rotation(turns[point])
        assert_near(np.array(stresses)[:, point] @ Q, expected.stress[1:] * physics.scale, 2e-6)
        assert_near(Q.T @ tangent[point] @ Q, expected.tangent[-1], 2e-5)


def test_calibration_fits_measured_curves_and_keeps_the_fractions(tmp_path):
    start = random_coupled(0)
    truth = replace(start, gradients=start.gradients * np.linspace(0.7, 1.3, 4)[:, None])
    for index, angle in enumerate(np.linspace(0.2, 1.3, 8)):
        load = [{"steps": 8, "e11": 0.008 * np.cos(angle), "e12": 0.006 * np.sin(angle)}]
        (case := dmn.Case(PLASTIC, load)).save(tmp_path / "tests" / f"{index}.toml")
        curve = dmn.predict(truth, case)
        columns = np.column_stack([curve["e11"], curve["s11"]])[::2]
        np.savetxt(
            tmp_path / "tests" / f"{index}.csv", columns, "%.8g", ",", header="e11,s11", comments=""
        )
    start.save(tmp_path / "net.json")
    run("dmn", "calibrate", tmp_path / "net.json", tmp_path / "tests", "-o", tmp_path / "new.json")
    result = dmn.load_network(tmp_path / "new.json")
    held_out = next(check for check in result.provenance.checks if check.held_out)
    assert held_out.max_error < 0.25 * held_out.max_error_before
    assert result.fractions == pytest.approx(start.fractions, abs=1e-12)
    random_network(0).save(tmp_path / "tree.json")
    assert "give --data" in refusal(
        "dmn", "calibrate", tmp_path / "tree.json", tmp_path / "tests", "-o", tmp_path / "a.json"
    )


def both_regimes():
    small = random_coupled(0, rotated=True)
    other = random_coupled(1, 20, modes=5)
    shares = np.array([*small.fractions.values()]) / [*other.fractions.values()]
    weights = other.weights * shares[other.phase]
    other = replace(
        other,
        weights=weights,
        gradients=other.gradients - np.tensordot(weights, other.gradients, 1),
    )
    return replace(small, finite=other, meta={"aliases": {"glass": "1"}})


def test_the_file_holds_all_of_it(tmp_path):
    network, file = both_regimes(), tmp_path / "net.json"
    network.save(file)
    loaded, case = dmn.load_network(file), dmn.Case(RUBBER, SHEARED)
    assert np.array_equal(
        dmn.predict(loaded, case).stress, dmn.predict(network.finite, case).stress
    )
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == file.read_bytes()
    info = run_json("dmn", "info", file, "--plot", tmp_path / "net.png")
    assert (info["modes"], info["points"], info["finite_modes"]) == (11, 43, 5)
    with pytest.raises(dmn.InputError, match="load_network reads every kind"):
        dmn.Network.load(file)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content.update(version=2), "newer"),
        (lambda content: content["points"].pop(), "mean of mode 0 is not zero"),
        (lambda content: content["points"][3].update(weight=-0.1), r"points\[3\]: weight"),
        (lambda content: content["points"][3].update(phase="9"), "unknown phase '9'"),
        (lambda content: content["points"][3]["gradients"][1].pop(), "each with all 11 modes"),
        (
            lambda content: content["points"][3]["gradients"][1].__setitem__(0, float("nan")),
            "finite",
        ),
        (lambda content: content["points"][3].update(rotation=[[1, 1], [0, 1]]), "orthonormal"),
        (lambda content: content.update(dim=3), "9 rows"),
        (
            lambda content: [p.update(phase="1") for p in content["finite_points"]],
            "phase fractions",
        ),
        (
            lambda content: [r.append(r[0]) for p in content["points"] for r in p["gradients"]],
            "strains no point",
        ),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, damage, cause):
    both_regimes().save(file := tmp_path / "net.json")
    damage(content := json.loads(file.read_text()))
    file.write_text(json.dumps(content))
    with pytest.raises(dmn.InputError, match=cause):
        dmn.load_network(file)
