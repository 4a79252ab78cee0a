import re

import numpy as np
import pytest
from cells import grid_cell
from networks import PLASTIC, RUBBER
from support import ROOT, refusal, run, run_json

import dmn
import rve
from dmn.training.fitting.draft import Draft
from rve.campaigns.design.path_design import design_paths, prescribed_strains, reach_of
from rve.campaigns.design.random_paths import random_load_paths
from rve.campaigns.paths import default_count

CELL = grid_cell(np.pad(np.zeros((2, 2), dtype=int), 1, constant_values=1))
TENSION = dmn.Case(PLASTIC, [{"steps": 10, "e11": 0.01}])


def designed(case, dim, count, seed=0):
    return design_paths(case, dim, reach_of(case, dim, prescribed_strains(case, dim)), count, seed)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("case", [TENSION, dmn.Case(RUBBER, [{"F11": 2.0}])])
def test_paths_cover_the_cases_range_but_never_its_own_path(case, dim):
    physics = case.loading(dim).notation
    (case_strain,) = physics.strain_measure(prescribed_strains(case, dim))
    paths, straight, sizes = designed(case, dim, 40), [], []
    for path in paths:
        corners = physics.strain_measure(prescribed_strains(path, dim)) / np.linalg.norm(
            case_strain
        )
        first = corners[0] / np.linalg.norm(corners[0])
        assert abs(first @ case_strain) / np.linalg.norm(case_strain) < np.cos(np.radians(2))
        straight.append(np.linalg.matrix_rank(corners, tol=1e-3) == 1)
        sizes.append(np.linalg.norm(corners, axis=1).max())
    assert 1 < max(sizes) < 1.2
    assert 10 <= sum(straight) <= 30
    tables = [path.table() for path in paths]
    assert [path.table() for path in designed(case, dim, 5)] == tables[:5]
    assert designed(case, dim, 1, seed=1)[0].table() not in tables


def test_every_fourth_path_runs_beside_a_case_that_turns():
    case = dmn.Case(PLASTIC, [{"e11": 0.01, "e12": 0.0}, {}, {"e12": 0.005}, {"e11": 0.0}])
    corners = prescribed_strains(case, 2)[[0, 2, 3]]
    for path in designed(case, 2, 16)[3::4]:
        gaps = np.linalg.norm(prescribed_strains(path, 2) - corners, axis=1) / np.linalg.norm(
            corners[1]
        )
        assert 0.07 < gaps.min() < gaps.max() < 0.35


def test_a_stress_controlled_case_is_scaled_by_the_strain_that_it_reaches(tmp_path):
    case = dmn.Case(PLASTIC, [{"steps": 4, "s12": 0.075}])
    reached = np.linalg.norm(rve.simulate(CELL, case).strain[-1] * [1, 1, 2**0.5])
    (path,) = rve.run_paths(CELL, case, tmp_path, 1)
    corner = prescribed_strains(path.case, 2)[0]
    assert np.linalg.norm(corner) == pytest.approx(1.05 * reached, rel=1e-3)


def test_the_command_resumes_on_other_ranks_and_replaces_nothing(tmp_path):
    cell, case, folder = tmp_path / "cell.msh", tmp_path / "case.toml", tmp_path / "paths"
    CELL.save(cell)
    TENSION.save(case)
    run("rve", "paths", cell, case, "-o", folder, "--count", 1)
    made = (folder / "path-001.csv").stat().st_mtime_ns
    run("rve", "paths", cell, case, "-o", folder, "--count", 3, "--jobs", 2)
    assert "another seed" in refusal("rve", "paths", cell, case, "-o", folder, "--seed", 1)
    assert (folder / "path-001.csv").stat().st_mtime_ns == made
    *_, last = dmn.read_examples(folder)
    assert last.name == "paths/path-003"
    assert dmn.compare(last.curve, rve.simulate(CELL, last.case)).max_error < 1e-9


@pytest.fixture(scope="module")
def wavy():
    cell = rve.generate("layered", count=1, size=0.25)
    data = rve.sample(cell, 100)
    return cell, data, dmn.train(data, 24)


@pytest.mark.parametrize(
    "matrix",
    [
        dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]], kinematic=10),
        dmn.J2(E=100, nu=0.3, hardening=dmn.Voce(initial=0.1, saturated=0.2, rate=150)),
        dmn.J2(E=100, nu=0.3, hardening=dmn.PowerLaw(initial=0.1, coefficient=0.5, exponent=0.4)),
        dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws["1"],
    ],
    ids=["kinematic", "voce", "power", "own"],
)
def test_a_calibrated_network_follows_the_dns_with_each_law(wavy, tmp_path, matrix):
    before, after = errors_around_calibration(*wavy, matrix, tmp_path)
    assert after < 0.03 and after < before


@pytest.mark.slow
def test_viscoelastic_curves_alone_mend_a_wrong_network(wavy, tmp_path):
    """Elastic data would suffice for this law, so they get equal phases and tell nothing."""
    cell, data, network = wavy
    draft = Draft.of(network)
    step = np.append(np.where(draft.leaf_phase == 0, 0.6, 0), np.full(draft.leaves - 1, 0.2))
    wrong = dmn.Network(2, network.phases, *draft.moved(step))
    equal = dmn.Dataset(data.phases, data.stiffness[:, [0, 0]], data.stiffness[:, 0])
    matrix = dmn.Maxwell(E=100, nu=0.3, prony=[[0.5, 0, 0.3], [0.3, 0.1, 3]])
    before, after = errors_around_calibration(cell, equal, wrong, matrix, tmp_path)
    assert after < 0.03 and before > 0.1


def errors_around_calibration(cell, data, network, matrix, folder):
    loads = [
        {"steps": 5, "e12": 0.005, "e11": 0.005, "time": 1},
        {"steps": 5, "e11": 0.0, "time": 2},
    ]
    case = dmn.Case(PLASTIC | {"2": matrix}, loads)
    calibrated = dmn.calibrate(network, rve.run_paths(cell, case, folder, 8), data, rounds=4)
    dns = rve.simulate(cell, case)
    return [dmn.compare(dns, dmn.predict(tree, case)).error for tree in (network, calibrated)]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("case", "reach"), [(TENSION, 0.01), (dmn.Case(RUBBER), 0.9)])
def test_random_walks_go_every_way_within_the_range_under_mixed_control(case, reach, dim):
    case = dmn.Case(case.laws, case.segments or [{"F11": 2.0}])
    physics, walks = case.loading(dim).notation, random_load_paths(case, dim, reach, 100, 0)
    corners = [physics.strain_measure(prescribed_strains(walk, dim)) / reach for walk in walks]
    assert min(map(len, corners)) >= 3
    # Two free stretches beside a finite shear can only be guessed.
    slack = 0.1 if physics.finite and dim == 3 else 2e-3
    assert [np.linalg.norm(strains, axis=1).max() for strains in corners] == pytest.approx(
        [1] * 100, slack
    )
    points = np.vstack(corners)
    assert (points.min(axis=0) < -0.5).all() and (points.max(axis=0) > 0.5).all()
    assert np.abs(points.mean(axis=0)).max() < 0.08
    controls = [walk.loading(dim).ramps.strain_controlled for walk in walks]
    assert sum(len(np.unique(control, axis=0)) > 1 for control in controls) > 75
    assert sum(control[:, :dim].all(axis=1).any() for control in controls) <= (
        0 if physics.finite else 25
    )
    tables = [walk.table() for walk in walks]
    assert [walk.table() for walk in random_load_paths(case, dim, reach, 5, 0)] == tables[:5]
    assert random_load_paths(case, dim, reach, 1, 1)[0].table() not in tables


def test_random_walks_owe_nothing_to_the_cases_direction_and_are_recorded_apart(tmp_path):
    cell, case, net = tmp_path / "cell.msh", tmp_path / "case.toml", tmp_path / "net.json"
    CELL.save(cell)
    TENSION.save(case)
    run("rve", "paths", cell, case, "-o", tmp_path / "walks", "--design", "random", "--count", 10)
    assert default_count("random", TENSION, 2) == 24
    walks = dmn.read_examples(tmp_path / "walks")
    shear = dmn.Case(PLASTIC, [{"steps": 3, "e12": -0.01}, {"e12": 0.002}])
    others = rve.run_paths(rve.load_cell(cell), shear, tmp_path / "others", 2, design="random")
    assert [walk.case.table() for walk in others] == [walk.case.table() for walk in walks[:2]]
    assert "did you mean 'random'" in refusal(
        "rve", "paths", cell, case, "-o", tmp_path / "other", "--design", "randon"
    )

    run("rve", "paths", cell, case, "-o", tmp_path / "paths", "--count", 1)
    dmn.Network(2, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [[0, 1]]).save(net)
    checks = run_json("dmn", "check", net, tmp_path / "walks", tmp_path / "paths", "-o", net)
    assert [len(entry["paths"]) for entry in checks["meta"]["checks"]] == [10, 1]
    assert re.search("10 held-out random paths .*90th percentile", run("dmn", "info", net).stdout)


def test_probes_hold_the_moments_of_each_layers_strain(tmp_path):
    laminate = dmn.Network(2, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [[0, 1]])
    rve.sample(grid_cell(np.repeat([[0], [1], [1], [1]], 3, axis=1)), 32, output=tmp_path / "a.npz")
    probes = dmn.Dataset.load(tmp_path / "a.npz").probes
    assert len(probes.strain) == 8
    for stiffness, strain, moments in zip(*probes, strict=True):
        laws = {label: dmn.Elastic(stiffness=C) for label, C in zip("12", stiffness, strict=True)}
        load = dict(zip(("e11", "e22", "e12"), strain / [1, 1, 2**0.5], strict=True))
        e11, e22, e12 = (
            dmn.predict(laminate, dmn.Case(laws, [load]), leaf_fields=True).leaves.strain[1].T
        )
        size = np.sqrt(e11**2 + e22**2 + 2 * e12**2 - (e11 + e22) ** 2 / 3)
        assert moments == pytest.approx(laminate.weights[:, None] * size[:, None] ** [1, 4])
