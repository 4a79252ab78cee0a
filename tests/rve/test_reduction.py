"""From a cell to a coupled network, and back to the cell's fields."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import meshio
import numpy as np
import pytest
from cells import blobs, grid_cell, image, sphere
from networks import PLASTIC, RUBBER
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group
from support import FAULTS, FIRST_RELEASE, ROOT, quietly, refusal, run

import dmn
import rve
from dmn.base.physics import mechanics
from dmn.training.coupled.basis import ModeBasis
from rve.campaigns.reduction import reference_model
from rve.campaigns.reduction.quadrature_sample import QuadratureSample
from rve.dns.linear import LinearProblem
from rve.dns.operator import Phases

pytestmark = pytest.mark.filterwarnings("ignore:degree 1 locks")
PULL = [{"steps": 10, "e11": 0.01}]
OTHER = [{"steps": 7, "e11": 0.006, "e12": 0.002}, {"steps": 9, "e22": 0.005, "s11": 0.0}]
STRETCH = [{"steps": 5, "F11": 1.3}]
SHEARED = [{"steps": 4, "F11": 1.2, "F12": 0.1}, {"steps": 3, "F12": -0.1, "F21": 0.1}]
DISC = image(~sphere(8, 2))
CASE_FILE = ROOT / "examples/cases/plastic.toml"


def error(network, cell, case):
    return dmn.compare(rve.simulate(cell, case), dmn.predict(network, case)).error


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disc")
    np.save(folder / "cell.npy", 2 - sphere(8, 2))
    files = "-o", folder / "net.json", "--fields", folder / "modes.npz", "--keep", folder / "dns"
    result = run("rve", "reduce", folder / "cell.npy", CASE_FILE, "--paths", 8, "--jobs", 2, *files)
    return folder, result


def test_the_target_is_met_on_walks_that_took_no_part(disc):
    folder, result = disc
    network, cell = dmn.load_network(folder / "net.json"), rve.load_cell(folder / "cell.npy")
    (tests,) = network.provenance.checks
    assert tests.held_out and tests.random and len(tests.paths) == 8 and tests.max_error < 0.02
    assert "Target of 2 %" in result.stdout and "met," in result.stdout
    assert "warning: the target" not in result.stderr and network.meta["reduction"]["met"]
    assert network.fractions == pytest.approx(cell.fractions, abs=1e-12)
    case = dmn.Case(PLASTIC, OTHER)
    assert quietly(dmn.predict, network, case) and error(network, cell, case) < 0.01
    first = rve.simulate(cell, dmn.Case(PLASTIC, [{"e11": 1e-5, "e22": 0.0, "e12": 0.0}]))
    stiffness = quietly(dmn.homogenize, network, case).stiffness
    assert_allclose(1e-5 * stiffness[0, :2], first.stress[1, :2], rtol=1e-4)
    again = dmn.check(network, dmn.read_examples(*(folder / "dns").glob("*-fields")))
    assert [check.held_out for check in again.provenance.checks] == [True, False]


@pytest.mark.parametrize(
    ("laws", "load", "warning"),
    [
        ({"1": dmn.Elastic(E=1, nu=0.19)}, PULL, "other moduli"),
        ({"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.02]])}, PULL, "strain reaches"),
        ({"1": PLASTIC["2"].model_copy(update={"E": 500.0})}, PULL, "strain reaches"),
        ({}, [{"steps": 10, "e11": 0.03}], "strain reaches 0.03"),
        ({"1": dmn.Elastic(E=500, nu=0.19, alpha=1e-5)}, [{"temperature": 200}], "thermal strains"),
        (RUBBER, STRETCH, "other moduli"),
        (None, PULL, "other kind of plane problem"),
    ],
)
def test_it_warns_outside_what_it_was_built_for(disc, laws, load, warning):
    with pytest.warns(UserWarning, match=warning):
        dmn.predict(
            dmn.load_network(disc[0] / "net.json"),
            dmn.Case(PLASTIC | (laws or {}), load, laws is None),
        )


def test_other_units_and_nearby_constants_give_no_warning(disc):
    laws = {
        "1": dmn.Elastic(E=450e3, nu=0.2),
        "2": dmn.J2(E=100e3, nu=0.3, hardening=[[0, 110], [0.01, 150]], extrapolation="linear"),
    }
    case = dmn.Case(laws, OTHER)
    curve = quietly(dmn.predict, dmn.load_network(disc[0] / "net.json"), case)
    assert dmn.compare(rve.simulate(rve.load_cell(disc[0] / "cell.npy"), case), curve).error < 0.01


def test_recovered_fields_are_near_the_dns_and_within_their_stated_error(disc, tmp_path):
    folder, case = disc[0], dmn.Case(PLASTIC, OTHER)
    cell, network = rve.load_cell(folder / "cell.npy"), dmn.load_network(folder / "net.json")
    exact = {}
    rve.simulate(cell, case, observe=exact.__setitem__).save(tmp_path / "history.csv")
    given = (
        folder / "cell.npy",
        folder / "modes.npz",
        CASE_FILE,
        "--along",
        tmp_path / "history.csv",
    )
    run(
        "rve",
        "fields",
        *given,
        "--step",
        12,
        "-o",
        tmp_path / "a.vtu",
        "--plot",
        tmp_path / "a.png",
    )
    written = meshio.read(tmp_path / "a.vtu").cell_data
    stated = network.provenance.reduction.field_errors
    for name, columns in {
        "strain": ["e11", "e22", "e12"],
        "stress": ["s11", "s22", "s12"],
        "state": ["equivalent_plastic_strain"],
    }.items():
        expected = getattr(exact[12], name)[:, : len(columns)]
        found = np.column_stack([written[column][0] for column in columns])
        assert np.linalg.norm(found - expected) / np.linalg.norm(expected) < 2 * stated[name] < 0.2
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert "another cell" in refusal(
        "rve", "fields", "layered", *given[1:], "-o", tmp_path / "b.vtu"
    )
    with pytest.raises(dmn.InputError, match="holds no modes"):
        rve.recover_fields(cell, folder / "cell.npy", case)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_file(disc, tmp_path):
    folder, output = disc[0], tmp_path / "net.json"
    arguments = ["reduce", folder / "cell.npy", CASE_FILE, "--paths", 8, "-o", output]
    arguments += ["--fields", tmp_path / "modes.npz"]
    command = [sys.executable, "-m", "rve", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=dict(os.environ)) as process:
        while len(done := [*tmp_path.glob("*.parts/*/path-*.toml")]) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert not output.exists()
    kept = tmp_path / "kept"
    (tmp_path / "net.json.parts").rename(kept)
    before = {file: file.stat().st_mtime_ns for file in kept.glob("*/path-*.toml")}
    assert "another seed" in refusal("rve", *arguments, "--keep", kept, "--seed", 1)
    run("rve", *arguments, "--keep", kept)
    assert output.read_bytes() == (folder / "net.json").read_bytes()
    assert len(before) >= len(done) and all(
        file.stat().st_mtime_ns == at for file, at in before.items()
    )


def test_a_missed_target_is_said_plainly_and_the_dns_is_kept(tmp_path):
    case, output = dmn.Case(PLASTIC, PULL), tmp_path / "net.json"
    with pytest.warns(UserWarning, match="target of 0.5 % is missed.*kept in"):
        network = rve.reduce(DISC, case, output, target=0.005, paths=2, modes=3, points=9)
    assert network.extent == {"modes": 3, "points": 9} and network.meta["reduction"]["met"] is False
    assert "MISSED" in run("dmn", "info", output).stdout
    rve.reduce(DISC, case, output, target=0.5, paths=2, modes=3, points=9)
    assert [*tmp_path.iterdir()] == [output]


@pytest.mark.parametrize(
    ("laws", "reach", "load"), [(PLASTIC, PULL, OTHER), (RUBBER, STRETCH, SHEARED)]
)
@pytest.mark.parametrize("meshed", [False, True])
def test_all_modes_and_all_points_reproduce_the_dns(laws, reach, load, meshed):
    pattern = np.array([[0, 1, 1], [0, 0, 1], [1, 1, 1]])
    cell, degree = grid_cell(pattern, triangles=False) if meshed else image(pattern), 1
    # Only the mean dilatation of a mesh at finite strain is not linear in the displacement.
    method = {"degree": degree, "dilatation": "full" if laws is RUBBER else "auto"}
    network = rve.reduce(
        cell, dmn.Case(laws, reach), paths=6, modes=99, points=999, tests=0, **method
    )
    assert (network.modes, network.points) == (16, 36)
    case = dmn.Case(laws, load)
    assert dmn.compare(rve.simulate(cell, case, **method), dmn.predict(network, case)).error < 1e-5


@pytest.mark.parametrize("finite", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_points_of_a_network_do_not_lock(finite):
    """At finite strain, the paths also give more modes than so coarse a cell has unknowns."""
    cell = rve.load_cell(FIRST_RELEASE / "cell.msh")
    laws = {"1": dmn.NeoHooke(E=30, nu=0.3), "2": dmn.NeoHooke(E=3, nu=0.495)}
    reach, load = (STRETCH, SHEARED) if finite else (PULL, OTHER)
    case = dmn.Case(laws if finite else PLASTIC, load)
    network = rve.reduce(cell, dmn.Case(case.laws, reach), paths=6 + 12 * finite, modes=20, tests=0)
    locked = dmn.compare(rve.simulate(cell, case), rve.simulate(cell, case, dilatation="full"))
    assert error(network, cell, case) < 0.25 * locked.error


AGGREGATES = rve.generate("aggregates", count=1, particles=3, voxels=12, seed=2)
FILLED = dmn.Case.load(FAULTS / "aggregates.toml")


def test_modes_of_the_pressure_keep_filled_rubber_from_locking(monkeypatch):
    held_out, errors_on = [], reference_model.errors_on

    def recorded(*arguments):
        held_out.append(errors_on(*arguments))
        return held_out[-1]

    monkeypatch.setattr(reference_model, "errors_on", recorded)
    laws = {
        "1": FILLED.laws["1"],
        "2": dmn.Yeoh(C10=0.45, nu=0.4999),
        "3": dmn.Yeoh(C10=4, nu=0.49),
    }
    network = rve.reduce(AGGREGATES, dmn.Case(laws, STRETCH), paths=4, modes=16, tests=0)
    case, plain = dmn.Case(laws, SHEARED), replace(network, pressures=None, remainder=None)
    assert len(held_out) == 3
    assert network.extent["pressure_modes"] == (8, 4, 3)[np.mean(held_out, axis=1).argmin()]
    assert error(network, AGGREGATES, case) < 0.02 < 0.1 < error(plain, AGGREGATES, case)


def test_a_network_follows_a_tread_from_the_glass_to_the_rubber():
    cell = rve.generate("aggregates", count=1, particles=3, voxels=12, coating=0)
    series = [[0.9, 0, 1e-6], [0.099, 0, 1e-3]]
    laws = {"1": dmn.Elastic(E=3e4, nu=0.3), "2": dmn.Maxwell(E=1620, nu=0.35, prony=series)}
    case = dmn.Case(laws, [{"steps": 2, "e11": 0.01}])
    network = rve.reduce(cell, case, paths=3, modes=16, tests=1)
    found, exact = quietly(dmn.dynamic_moduli, network, case), rve.dynamic_moduli(cell, case)
    assert_allclose(found.moduli["G12"].real, exact.moduli["G12"].real, rtol=0.01)
    assert_allclose(found.tan_delta["E1"], exact.tan_delta["E1"], rtol=0.03)
    assert 0 < network.provenance.reduction.dynamic_errors["storage"] < 0.01


def test_it_stops_and_says_why_when_more_work_will_not_help(monkeypatch):
    """A reference model of few modes stands for that of a large cell."""
    monkeypatch.setattr(
        reference_model, "_TUNING", reference_model._TUNING._replace(mode_limits=(8, 8))
    )
    laws = dict(FILLED.laws) | {label: dmn.Yeoh(C10=0.45, nu=0.4999) for label in "23"}
    case, reports = dmn.Case(laws, [{"F11": 1.2}]), []
    with pytest.warns(UserWarning, match="will not help.*leave that out"):
        network = rve.reduce(
            AGGREGATES, case, tests=1, paths=4, dilatation="full", report=reports.append
        )
    assert network.provenance.reduction.reference_error > 0.1
    assert sum("modes and" in text for text in reports) == 1


@pytest.mark.parametrize("shape", [(5, 4), (3, 1, 2)])
def test_a_laminate_is_exact(shape):
    cell = image(np.indices(shape)[0] > 1)
    network = rve.reduce(cell, dmn.Case(PLASTIC, PULL), paths=4, tests=2)
    assert network.modes == len(shape) and network.provenance.checks[0].max_error < 1e-5
    soft = dmn.Case(PLASTIC | {"1": dmn.Elastic(E=3, nu=0.4)}, OTHER)
    with pytest.warns(UserWarning, match="other moduli"):
        assert error(network, cell, soft) < 1e-5


def test_a_uniform_cell_needs_no_modes():
    network = rve.reduce(
        image(np.eye(3) > 0), dmn.Case(dict.fromkeys("12", PLASTIC["2"]), PULL), paths=1, tests=1
    )
    assert network.provenance.checks[0].max_error < 1e-6


def grains():
    phase = blobs((8, 8), 3)
    axes = special_ortho_group.rvs(2, phase.size, random_state=0).reshape(8, 8, 2, 2)
    return rve.cell_from_array(1 + phase, axes=axes)


FIBRE = dmn.Elastic(E1=500, E2=50, E3=50, nu12=0.2, nu13=0.2, nu23=0.3, G12=30, G13=30, G23=20)
CREEPING = dmn.Maxwell(E=30, nu=0.35, prony=[[0.6, 0.1, 0.5]], alpha=1e-4)
HOLED = np.where(sphere(5, 2), -1, 0) * (np.indices((5, 5))[0] == 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "case"),
    [
        (lambda: grid_cell(HOLED), dmn.Case({"1": PLASTIC["2"]}, PULL)),
        (lambda: image(HOLED == 0), dmn.Case(PLASTIC | {"1": dmn.Void()}, PULL, plane_stress=True)),
        (
            grains,
            dmn.Case(
                {"1": FIBRE, "2": CREEPING, "3": PLASTIC["2"]},
                [{"steps": 5, "temperature": -40, "time": 2, "e11": 0.005}],
            ),
        ),
        (lambda: DISC, dmn.Case.load(ROOT / "examples/cases/own_law.toml")),
    ],
    ids=["holes", "pores in plane stress", "axes, heat and creep", "a user's law"],
)
def test_cells_and_laws_of_every_kind(make, case):
    cell = make()
    network = rve.reduce(cell, case, paths=8, modes=16, tests=4, target=0.04)
    assert network.meta["reduction"]["met"] and network.meta["reduction"]["stiffness_error"] < 1e-3
    assert network.fractions == pytest.approx(cell.fractions, abs=1e-12)
    assert quietly(dmn.predict, network, case) and error(network, cell, case) < 0.02


def test_a_large_image_is_read_at_a_sample_of_its_points():
    cell, physics, C = image(blobs((160, 150))), mechanics(2), np.array([np.eye(3), 9 * np.eye(3)])
    quadrature = QuadratureSample(cell, physics, np.ones(2, bool), (None, (), "fft"))
    mesh, relaxed = LinearProblem(cell).solve(Phases(C))
    u = relaxed.fluctuation(np.array([1.0, 0, 0]))
    strain, (_, phase, weights, whole) = (
        quadrature.strain(mesh.to_places(u)),
        map(np.concatenate, zip(*mesh.points(u), strict=True)),
    )
    assert len(strain) < len(whole) / 4
    for index in (0, 1):
        sample, true = quadrature.weights * (quadrature.phase == index), weights * (phase == index)
        assert_allclose(sample @ strain, true @ whole, atol=1e-7)
        assert_allclose(sample @ strain**2, true @ whole**2, rtol=0.02)


@pytest.mark.slow
def test_several_cases_in_both_regimes(tmp_path):
    soft = PLASTIC | {"2": dmn.J2(E=20, nu=0.3, hardening=[[0, 0.05], [1, 2]])}
    cases = [dmn.Case(PLASTIC, PULL), dmn.Case(soft, PULL), dmn.Case(RUBBER, STRETCH)]
    network = rve.reduce(
        DISC, cases, paths=5, modes=16, tests=2, target=0.05, fields=tmp_path / "a.npz"
    )
    assert network.finite and len(network.provenance.checks) == 3
    at_rest = dmn.predict(network, cases[2]).tangent[0, :2, :2]
    assert_allclose(
        quietly(dmn.homogenize, network, cases[2]).stiffness[:2, :2], at_rest, rtol=1e-8
    )
    for case in cases:
        assert quietly(dmn.predict, network, case) and error(network, DISC, case) < 0.02
    exact = {}
    rve.simulate(DISC, cases[2], observe=exact.__setitem__)
    found = rve.recover_fields(DISC, tmp_path / "a.npz", cases[2]).displacement
    assert_allclose(found, exact[5].displacement, atol=0.01 * np.abs(found).max())


def test_the_modes_memory_does_not_grow_with_the_fields():
    rng, peaks = np.random.default_rng(0), []
    true = np.linalg.qr(rng.normal(size=(20_000, 6)))[0].T
    for count in (10, 60):
        basis = ModeBasis(8)
        tracemalloc.start()
        for _ in range(count):
            basis.add(
                rng.normal(size=(5, 6)) @ true + 1e-5 * rng.normal(size=(5, 20_000)), np.eye(5)
            )
        modes = basis.modes()[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_allclose(np.linalg.norm(true @ modes[:6].T, axis=1), 1, atol=1e-5)
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": 2.0}, "target = 2.0"),
        ({"paths": 0}, "paths = 0"),
        ({"modes": 30, "points": 5}, "5 points are too few"),
        ({"fields": "net.json"}, "a file each"),
        ({"keep": "."}, "holds other files"),
    ],
)
def test_bad_settings_are_refused_before_any_dns(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(dmn.InputError, match=cause):
        rve.reduce(DISC, dmn.Case(PLASTIC, PULL), "net.json", **options)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
