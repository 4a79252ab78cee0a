import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from laws import NON_ASSOCIATED
from networks import PLASTIC, RUBBER, random_network, random_stiffness
from numpy.testing import assert_allclose
from support import ROOT, refusal, run, run_json

import dmn
from dmn.plotting.network import network_figure
from dmn.training.fitting.draft import Draft
from dmn.training.fitting.joint import JointObjective
from dmn.training.fitting.path_misfit import MeanPathMisfit, PathMisfit
from dmn.training.fitting.sample_misfit import Objective

TRUTH = random_network(4, 6)
START = dmn.Network(2, TRUTH.phases, *Draft.of(TRUTH).moved(np.linspace(-0.15, 0.15, 11)))
STIFFNESS = random_stiffness(0, 16, 2)
DATA = dmn.Dataset(TRUTH.phases, STIFFNESS, dmn.effective_stiffness(TRUTH, STIFFNESS))
CYCLE = [{"steps": 5, "e11": 0.01, "e12": 0.002}, {"steps": 5, "e11": 0.002, "e12": 0.004}]
WARM = {
    "1": dmn.J2(E=50, nu=0.2, hardening=[[0, 0.05]], kinematic=5, alpha=(1e-5, 3e-5, 0)),
    "2": dmn.Maxwell(E=100, nu=0.3, prony=[[0.5, 0.1, 1]]),
}


def example(network, case, name="own"):
    return dmn.Example(name, case, dmn.predict(network, case))


def examples(count, laws=PLASTIC):
    loads = 0.01 * np.random.default_rng(0).uniform(-1, 1, (count, 2, 2))
    cases = (dmn.Case(laws, [{"steps": 4, "e11": a, "e12": b} for a, b in load]) for load in loads)
    return [example(TRUTH, case, f"path-{index}") for index, case in enumerate(cases)]


def misfit(reference, network):
    return PathMisfit(reference, network)


def write(folder, pairs):
    for pair in pairs:
        pair.case.save(folder / f"{pair.name}.toml")
        pair.curve.save(folder / f"{pair.name}.csv")
    return folder


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("laws", "segments"),
    [
        (PLASTIC, CYCLE),
        (
            WARM,
            [
                {"steps": 4, "s11": 0.08, "temperature": 50, "tolerance": 0},
                {"steps": 3, "s11": 0, "time": 3},
            ],
        ),
        (RUBBER, [{"steps": 5, "F11": 1.3, "F12": 0.1}]),
        pytest.param(PLASTIC | {"2": NON_ASSOCIATED}, CYCLE, marks=pytest.mark.slow),
        (dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws, CYCLE),
    ],
)
def test_the_adjoint_matches_finite_differences(laws, segments, dim):
    network = random_network(1, 7, dim, rotated=True)
    curve = misfit(example(random_network(2, 5, dim), dmn.Case(laws, segments)), network)
    with ThreadPoolExecutor(2) as pool:
        term, draft = MeanPathMisfit([curve], network, pool), Draft.of(network)
        jacobian = term.derivatives(draft)
        jacobian[:7] *= draft.weights[:, None]
        step = 1e-6 * np.random.default_rng(0).normal(size=len(jacobian))
        change = (term.residual(draft.moved(step)) - term.residual(draft.moved(-step))) / 2
    assert_allclose(step @ jacobian, change, atol=1e-4 * np.abs(change).max())


def test_trial_layers_foretell_what_adding_them_does():
    layers, normals = np.array([[2, 1], [7, 0], [10, 1]]), np.array([[1, 0], [0.6, 0.8], [0, 1]])
    with ThreadPoolExecutor(1) as pool:
        term = MeanPathMisfit([misfit(examples(1)[0], START)], START, pool)
        joint, draft = JointObjective(Objective(DATA), 0.3, term), Draft.of(START)
        residual, _, changes = joint.try_layers(draft, layers, normals, 1e-5)
        for layer, normal, change in zip(layers, normals, changes, strict=True):
            actual = joint.residual(draft.with_layer(*layer, normal, 1e-5)) - residual
            assert_allclose(change, actual, atol=0.01 * np.abs(actual).max())


@pytest.mark.parametrize("seed", range(3))
def test_calibration_finds_the_network_and_reports_only_on_unseen_paths(seed):
    curves = examples(8)
    network = dmn.calibrate(START, curves, DATA, rounds=2, seed=seed)
    unseen = example(TRUTH, dmn.Case(PLASTIC, CYCLE))
    assert dmn.compare(unseen.curve, dmn.predict(START, unseen.case)).max_error > 0.01
    assert dmn.compare(unseen.curve, dmn.predict(network, unseen.case)).max_error < 1e-4
    fitted, held_out = sorted(network.meta["checks"], key=lambda entry: entry["held_out"])
    assert (len(fitted["paths"]), len(held_out["paths"])) == (7, 1)
    assert held_out["max_error"] < 1e-4 < held_out["max_error_before"]

    # The held-out curve has no say in the result.
    spoilt = [
        reference._replace(curve=replace(reference.curve, stress=2 * reference.curve.stress))
        if reference.name in held_out["paths"]
        else reference
        for reference in curves
    ]
    assert np.array_equal(
        dmn.calibrate(START, spoilt, DATA, rounds=2, seed=seed).weights, network.weights
    )
    with pytest.warns(UserWarning, match="no curve is held out"):
        again = dmn.calibrate(network, curves, DATA, seed=seed + 1, rounds=0)
    assert not any(entry["held_out"] for entry in again.meta["checks"])


@pytest.mark.parametrize("load", [{"e11": 0.01}, {"s11": 0.2}])
def test_a_noisy_measurement_in_other_steps_is_fitted(tmp_path, load):
    back = dict.fromkeys(load, 0.0)
    fine = dmn.predict(TRUTH, dmn.Case(PLASTIC, [{"steps": 311} | load, {"steps": 170} | back]))
    columns = np.column_stack([fine["e11"], fine["s11"]])
    columns += 1e-3 * columns.max(axis=0) * np.random.default_rng(0).normal(size=columns.shape)
    np.savetxt(tmp_path / "test.csv", columns, delimiter=";", header="eps_xx;sigma_xx", comments="")
    case = dmn.Case(PLASTIC, [{"steps": 40} | load, {"steps": 30} | back])
    case.save(tmp_path / "test.toml")
    # The elastic data agree with the wrong network, so only the curve can move it.
    data = dmn.Dataset(START.phases, STIFFNESS, dmn.effective_stiffness(START, STIFFNESS))
    with pytest.warns(UserWarning, match="no curve is held out"):
        network = dmn.calibrate(START, dmn.read_examples(tmp_path), data)
    response = "s11" if "e11" in load else "e11"
    exact = dmn.predict(TRUTH, case)[response]
    before, after = (np.abs(dmn.predict(n, case)[response] - exact).max() for n in (START, network))
    assert after < before / 2


def test_a_tension_test_of_two_columns_checks_a_3d_network(tmp_path):
    network, case = random_network(0, 6, 3), dmn.Case(PLASTIC, [{"steps": 8, "e11": 0.01}])
    curve = dmn.predict(network, case)
    columns = np.column_stack([curve["e11"], 1.25 * curve["s11"]])
    np.savetxt(tmp_path / "test.csv", columns, delimiter=",", header="e11,s11", comments="")
    case.save(tmp_path / "test.toml")
    (measured,) = dmn.read_examples(tmp_path)
    assert dmn.check(network, [measured]).meta["checks"][0]["max_error"] == pytest.approx(0.2)
    assert len(misfit(measured, network)) == 8


def test_the_commands_record_the_error_and_predict_warns_far_outside_it(tmp_path):
    folder, net, out = (
        write(tmp_path / "paths", examples(4)),
        tmp_path / "a.json",
        tmp_path / "b.json",
    )
    START.save(net)
    DATA.save(tmp_path / "data.npz")
    assert "not checked" in run("dmn", "info", net).stdout
    (entry,) = run_json("dmn", "check", net, folder)["meta"]["checks"]
    errors = [dmn.compare(e.curve, dmn.predict(START, e.case)).max_error for e in examples(4)]
    assert (entry["held_out"], entry["max_error"]) == (True, pytest.approx(max(errors)))

    options = "--data", tmp_path / "data.npz", "--rounds", 0
    run("dmn", "calibrate", net, folder, *options, "-o", out)
    assert "1 held-out paths" in run("dmn", "info", out).stdout
    assert "also an input" in refusal(
        "dmn", "calibrate", net, folder, *options, "-o", folder / "path-0.csv"
    )
    network = dmn.Network.load(out)
    with warnings.catch_warnings(action="error"):
        dmn.predict(network, dmn.Case(PLASTIC, CYCLE))
    for modulus, strain, cause in [
        (500, 0.05, "the strain reaches"),
        (1e7, 0.01, "the phases' contrast"),
        (10, 0.01, "very different contrast"),
    ]:
        laws = PLASTIC | {"1": dmn.Elastic(E=modulus, nu=0.19)}
        with pytest.warns(UserWarning, match=cause):
            dmn.predict(network, dmn.Case(laws, [{"e11": strain}]))
    with pytest.warns(UserWarning, match="at small strain only"):
        dmn.predict(network, dmn.Case(RUBBER, [{"F11": 1.01}]))


def test_what_other_programs_keep_in_meta_does_no_harm():
    for checks in ("text", [3, {"laws": 1}], {"a": 1}):
        network = START.with_meta(checks=checks, errors=[1], calibration=2, history=checks)
        assert len(network_figure(network).axes) == 1
        assert len(dmn.predict(network, dmn.Case(PLASTIC, CYCLE))) == 11
        assert len(dmn.check(network, examples(2)).meta["checks"]) == 1


@pytest.mark.filterwarnings("ignore:no curve is held out")
def test_unusable_examples_are_refused_with_their_cause(tmp_path):
    (reference,) = examples(1)
    percent = replace(reference.curve, strain=100 * reference.curve.strain)
    rubber = dmn.predict(TRUTH, dmn.Case(RUBBER, [{"F11": 1.1}]))
    for curve, cause in [(percent, "path-0: .*units"), (rubber, "small against finite")]:
        with pytest.raises(dmn.InputError, match=cause):
            dmn.calibrate(START, [reference._replace(curve=curve)], DATA)
    with pytest.raises(dmn.InputError, match="another cell"):
        dmn.calibrate(START.with_meta(data={"cell": "a"}), [reference._replace(cell="b")], DATA)
    with pytest.raises(dmn.InputError, match="holds no pair"):
        dmn.read_examples(tmp_path)
    write(tmp_path, [reference])
    (tmp_path / "paths.json").write_text(json.dumps({"cell": "a"}))
    (tmp_path / "path-0.toml").unlink()
    with pytest.raises(dmn.InputError, match=r"has no path-0\.toml"):
        dmn.read_examples(tmp_path)
