import numpy as np
import pytest
from cells import grid_cell
from networks import PLASTIC, RUBBER
from support import ROOT, refusal, run

import dmn
import rve
from rve.campaigns.path_design import design_paths, prescribed_strains, reach_of

CELL = grid_cell(np.pad(np.zeros((2, 2), dtype=int), 1, constant_values=1))
TENSION = dmn.Case(PLASTIC, [{"steps": 10, "e11": 0.01}])


def designed(case, dim, count, seed=0):
    return design_paths(case, dim, reach_of(case, dim, prescribed_strains(case, dim)), count, seed)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("case", [TENSION, dmn.Case(RUBBER, [{"F11": 2.0}])])
def test_paths_cover_the_cases_range_but_never_its_own_path(case, dim):
    space = case.loading(dim).notation
    (own,) = space.strain_measure(prescribed_strains(case, dim))
    paths, straight, sizes = designed(case, dim, 40), [], []
    for path in paths:
        corners = space.strain_measure(prescribed_strains(path, dim)) / np.linalg.norm(own)
        first = corners[0] / np.linalg.norm(corners[0])
        assert abs(first @ own) / np.linalg.norm(own) < np.cos(np.radians(2))
        straight.append(np.linalg.matrix_rank(corners, tol=1e-3) == 1)
        sizes.append(np.linalg.norm(corners, axis=1).max())
    assert 1 < max(sizes) < 1.2
    assert 10 <= sum(straight) <= 30
    tables = [path.table() for path in paths]
    assert [path.table() for path in designed(case, dim, 5)] == tables[:5]
    assert designed(case, dim, 1, seed=1)[0].table() not in tables


def test_every_fourth_path_runs_beside_a_case_that_turns():
    case = dmn.Case(PLASTIC, [{"e11": 0.01, "e12": 0.0}, {}, {"e12": 0.005}, {"e11": 0.0}])
    own = prescribed_strains(case, 2)[[0, 2, 3]]
    for path in designed(case, 2, 16)[3::4]:
        gaps = np.linalg.norm(prescribed_strains(path, 2) - own, axis=1) / np.linalg.norm(own[1])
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
        dmn.Maxwell(E=100, nu=0.3, prony=[[0.5, 0, 0.3], [0.3, 0.1, 3]]),
        dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws["1"],
    ],
    ids=["kinematic", "voce", "power", "maxwell", "own"],
)
def test_a_calibrated_network_follows_the_dns_with_each_law(wavy, tmp_path, matrix):
    cell, data, network = wavy
    loads = [
        {"steps": 10, "e12": 0.005, "e11": 0.005, "time": 1},
        {"steps": 10, "e11": 0.0, "time": 2},
    ]
    case = dmn.Case(PLASTIC | {"2": matrix}, loads)
    calibrated = dmn.calibrate(network, rve.run_paths(cell, case, tmp_path, 8), data, rounds=4)
    assert dmn.compare(rve.simulate(cell, case), dmn.predict(calibrated, case)).max_error < 0.03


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
