"""The FFT solver, against dolfinx and published answers."""

import json
import os
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from threading import get_ident

import meshio
import numpy as np
import pytest
from cells import blobs, grid_cell, image, sphere
from networks import PLASTIC, RUBBER, random_stiffness
from numpy.testing import assert_allclose
from scipy.ndimage import label
from scipy.stats import special_ortho_group
from support import FAULTS, ROOT, quietly, refusal, run, under_mpi

import dmn
import rve
from dmn.base import cores
from dmn.base.physics import mechanics
from rve import machine
from rve.dns import solvers
from rve.dns.fft import balance, body, medium
from rve.dns.fft.element import elastic_tables
from rve.dns.fft.integrands import ElasticIntegrand
from rve.dns.operator import SMALL

pytestmark = pytest.mark.filterwarnings("ignore:degree 1 locks")
SHAPES = {2: (37, 43), 3: (9, 10, 13)}
"""The rows are no multiple of the vector width, and the grids too large to solve to round-off."""
STEEL = dmn.Elastic(E=2e11, nu=0.3, alpha=1e-5)
PULL = [{"steps": 3, "e11": 0.004}, {"steps": 3, "e12": 0.003}, {"steps": 2, "s11": 0}]


def uneven(dim, phases=2, axes=False):
    phase, rng = blobs(SHAPES[dim], phases), np.random.default_rng(0)
    assert dim * phase.size > SMALL
    turns = None
    if axes:
        turns = special_ortho_group.rvs(dim, phase.size, rng).reshape(*phase.shape, dim, dim)
    return rve.cell_from_array(1 + phase, [3e-6, 1e-6, 2e-6][:dim], turns)


def both(solve, *arguments, **options):
    return [solve(*arguments, solver=solver, **options) for solver in ("fft", "fem")]


def assert_same_stiffness(ours, theirs):
    """The relative error must be small in every direction, also in the soft ones."""
    assert_allclose(np.linalg.eigvals(np.linalg.solve(theirs, ours)), 1, atol=1e-6)


def assert_near(ours, theirs, tolerance):
    assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def test_voxels_of_one_strain_are_exact_for_layers_and_have_one_stiffness_in_both_solvers():
    layers, case = (
        image(np.arange(12)[:, None] % 4 // 3 + np.zeros(10, int)),
        dmn.Case(PLASTIC, PULL),
    )
    assert_near(*(rve.simulate(layers, case, degree).stress for degree in (0, 1)), 1e-7)
    cell, small = uneven(2), [{"steps": 1, "e11": 1e-5, "e22": 0, "e12": 0}]
    stiffness, full = (rve.homogenize(cell, case, degree).stiffness for degree in (0, 1))
    assert (np.linalg.eigvals(np.linalg.solve(full, stiffness)) > 0.9).all()
    assert (np.linalg.eigvals(np.linalg.solve(full, stiffness)) < 0.999).all()
    found = rve.simulate(cell, dmn.Case(PLASTIC, small), 0).stress[-1] * mechanics(2).scale
    assert_near(found, 1e-5 * stiffness[0], 1e-5)


@pytest.mark.parametrize(
    ("cell", "laws", "solver", "message"),
    [
        (grid_cell(np.eye(2, dtype=int)), PLASTIC, "auto", "is for an image"),
        (image(np.eye(2, dtype=int)), PLASTIC, "fem", "is for an image"),
        (image(np.eye(2, dtype=int)), RUBBER, "auto", "for small strain"),
    ],
)
def test_voxels_of_one_strain_are_refused_where_there_are_none(cell, laws, solver, message):
    load = {"F11": 1.1} if laws is RUBBER else {"e11": 0.01}
    with pytest.raises(dmn.InputError, match=message):
        rve.simulate(cell, dmn.Case(laws, [load]), 0, solver=solver)


def test_a_sphere_has_the_stiffness_that_fans_gives():
    laws = {"1": dmn.Elastic(E=1, nu=0.3), "2": dmn.Elastic(E=5, nu=0.3)}
    reports = []
    C = rve.homogenize(
        image(sphere(64)), dmn.Case(laws), progress=lambda *report: reports.append(report)
    ).stiffness
    assert [C[0, 0], C[0, 1], C[3, 3]] == pytest.approx(
        [1.959117892, 0.756954058, 1.085368697], abs=1e-7
    )
    done = [count for count, _ in reports]
    assert done == sorted(done) and len(set(done)) > 30 and done[-1] == reports[-1][1]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "other",
    [
        dmn.Elastic(E=2e15, nu=0.2),
        dmn.Elastic(E=2e7, nu=0.1, alpha=(1e-4, 0, 3e-5)),
        dmn.Elastic(E=2e9, nu=0.4999),
        dmn.Void(),
    ],
)
def test_stiffness_and_expansion_at_any_contrast(dim, other):
    ours, theirs = both(rve.homogenize, uneven(dim), dmn.Case({"1": other, "2": STEEL}))
    assert_same_stiffness(ours.stiffness, theirs.stiffness)
    assert_near(ours.expansion, theirs.expansion, 1e-6)


@pytest.mark.parametrize(
    "shape", [(64, 48), (59, 101), (1, 9), (600, 250), (6, 53, 35), (7, 1, 3), (53, 8, 12)]
)
def test_the_preconditioner_inverts_a_uniform_medium_of_any_size(shape):
    rng, physics = np.random.default_rng(0), mechanics(len(shape))
    uniform = medium.Medium(image(np.zeros(shape, int)), physics, False)
    stiffness = np.cov(rng.normal(size=(physics.size, 30)))
    tables = medium.with_padding_row(elastic_tables(physics, stiffness[None], uniform.layout.shape))
    system = medium.VoxelSystem(
        uniform, ElasticIntegrand(tables), stiffness, np.zeros((physics.size,) * 2)
    )
    field = rng.normal(size=(shape[0], physics.dim, np.prod(shape[1:])))
    field -= field.mean(axis=(0, 2), keepdims=True)
    given = np.append(field, np.zeros(physics.size)).astype(np.float32)
    forces, found = np.empty_like(given), np.empty_like(given)
    work = system.product(given, forces)
    assert system.precondition(forces, found) == pytest.approx(work, rel=1e-5)
    assert_near(found, given, 1e-4)


def test_the_soft_direction_of_slanting_layers():
    layers = image(np.add.outer(np.arange(60), np.arange(60)) % 20 < 8)
    case = dmn.Case({"1": dmn.Elastic(E=1, nu=0.3), "2": dmn.Elastic(E=1e-6, nu=0.2)})
    assert_same_stiffness(*(result.stiffness for result in both(rve.homogenize, layers, case)))


@pytest.mark.parametrize("shape", [(2, 2), (7, 8), (3, 17), (1, 5, 16), (4, 1, 3), (3, 2, 1)])
def test_any_size_of_grid(shape):
    cell = image(np.arange(np.prod(shape)).reshape(shape) % 3 == 1)
    case = dmn.Case({"1": STEEL, "2": dmn.Elastic(E=1e4, nu=0.1)})
    assert_same_stiffness(*(result.stiffness for result in both(rve.homogenize, cell, case)))


@pytest.mark.parametrize("dim", [2, 3])
def test_many_phases_with_axes_by_voxel(dim):
    cell, C = uneven(dim, 20, axes=True), random_stiffness(0, 20, dim=dim)
    laws = {
        name: dmn.Elastic(stiffness=matrix, alpha=(1e-5, 3e-5, 0))
        for name, matrix in zip(cell.phases, C, strict=True)
    }
    ours, theirs = both(rve.homogenize, cell, dmn.Case(laws))
    assert_same_stiffness(ours.stiffness, theirs.stiffness)
    assert_near(ours.expansion, theirs.expansion, 1e-6)
    case = dmn.Case(laws | {"3": PLASTIC["2"]}, [{"steps": 2, "e11": 0.03, "temperature": 50}])
    assert dmn.compare(*both(rve.simulate, cell, case)).error < 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_samples_and_their_moments(dim):
    ours, theirs = both(rve.sample, uneven(dim), 32)
    assert_same_stiffness(ours.homogenized, theirs.homogenized)
    assert_allclose(ours.probes.moments, theirs.probes.moments, rtol=2e-3)
    assert "dolfinx" in theirs.meta["versions"].keys() - ours.meta["versions"].keys()


VISCOUS = dmn.Maxwell(E=1, nu=0.3, prony=[[0.5, 0.1, 1]], alpha=5e-5)
OWN_LAWS = dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws


@pytest.mark.parametrize(
    ("dim", "case"),
    [
        (2, dmn.Case(PLASTIC, PULL)),
        (3, dmn.Case(PLASTIC, PULL)),
        (2, dmn.Case(PLASTIC, PULL, plane_stress=True)),
        (2, dmn.Case(PLASTIC | {"1": dmn.Void()}, PULL)),
        (3, dmn.Case(PLASTIC | {"1": dmn.Elastic(E=1e6, nu=0.2)}, PULL[:1])),
        (2, dmn.Case(PLASTIC | {"1": dmn.Elastic(E=1e-2, nu=0.2)}, PULL[:1])),
        (2, dmn.Case(OWN_LAWS, PULL[:1])),
        (2, dmn.Case(PLASTIC | {"1": VISCOUS}, [{"steps": 3, "temperature": 80, "time": 2}])),
        (2, dmn.Case(RUBBER, [{"steps": 4, "F11": 1.3}, {"steps": 2, "F12": 0.2}])),
        pytest.param(
            3, dmn.Case(RUBBER, [{"steps": 3, "P22": 100.0, "P12": 50.0}]), marks=pytest.mark.slow
        ),
    ],
)
def test_curves_and_fields(dim, case):
    cell, last = uneven(dim), []

    def observe(step, snapshot):
        last.extend([snapshot] * (step == sum(segment.steps for segment in case.segments)))

    assert dmn.compare(*both(rve.simulate, cell, case, observe=observe)).error < 1e-4
    (ours, theirs), solid = last, cell.element_phase >= isinstance(case.laws["1"], dmn.Void)
    assert_near(ours.stress, theirs.stress, 1e-3)
    assert_near(ours.strain[solid], theirs.strain[solid], 1e-3)
    if ours.state.size:
        assert_near(ours.state, theirs.state, 1e-3)
    # An island in a pore may move as it likes.
    pieces = label(solid.reshape(SHAPES[dim]))[0].ravel()
    held = np.unique(cell.elements[pieces == np.bincount(pieces[solid]).argmax()])
    moved = [snapshot.displacement[held] for snapshot in last]
    assert_near(*(u - u[0] for u in moved), 1e-3)


@pytest.mark.parametrize("solver", ["fft", "fem"])
def test_an_elastic_cell_comes_back_to_rest(solver):
    laws = {"1": VISCOUS, "2": dmn.Elastic(E=50, nu=0.2)}
    case = dmn.Case(laws, [{"e11": 0.01, "time": 0}, {"steps": 2, "e11": 0, "time": 0}])
    curve = rve.simulate(uneven(2), case, solver=solver)
    assert abs(curve["s11"][-1]) < 1e-5 * curve["s11"][1]


def test_the_result_is_the_same_on_any_number_of_threads(monkeypatch):
    cell, case, results = image(blobs((67, 48, 43))), dmn.Case(PLASTIC, [{"e11": 0.002}]), []
    for count in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        results.append([rve.homogenize(cell, case).stiffness, rve.simulate(cell, case).stress])
        assert machine.threads() == count
    assert all(map(np.array_equal, *results))


def test_a_thread_with_no_job_left_helps_another(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")

    def threads_within(count):
        seen, deadline = set(), time.monotonic() + 20
        while len(seen) < count and time.monotonic() < deadline:
            seen |= {*machine.share(lambda _: time.sleep(0.01) or get_ident(), range(4))}
        return len(seen)

    for jobs in ([2, 0], [0, 2]):
        assert machine.share(threads_within, jobs) == jobs


def test_an_image_stays_an_array_but_can_be_a_mesh():
    cell, case = uneven(3), dmn.Case(PLASTIC, PULL[:1])
    expected, name = rve.homogenize(cell, case).stiffness, cell.fingerprint()
    rve.simulate(cell, case)
    assert not {"points", "elements", "element_phase"} & vars(cell).keys()
    meshed = replace(cell)
    assert type(meshed) is rve.Cell and meshed.fingerprint() == name
    assert_allclose(cell.centres(slice(None)), meshed.centres(slice(None)))
    assert np.array_equal(rve.homogenize(meshed, case, solver="fft").stiffness, expected)


def test_an_image_that_was_a_mesh_has_its_own_numbering(tmp_path):
    cell, rng = uneven(2, axes=True), np.random.default_rng(1)
    order, nodes = rng.permutation(cell.element_count), rng.permutation(cell.node_count)
    shuffled = replace(
        cell,
        points=cell.points[nodes] + 1e-5,
        elements=np.argsort(nodes)[cell.elements[order]],
        element_phase=cell.element_phase[order],
        axes=cell.axes[order],
    )
    case = dmn.Case(PLASTIC | {"1": dmn.Elastic(stiffness=100 * random_stiffness(0))}, PULL[:1])
    for solver in ("fft", "fem"):
        rve.simulate(shuffled, case, solver=solver, fields=tmp_path / f"{solver}.vtu")
    ours, theirs = (meshio.read(tmp_path / f"{solver}.vtu") for solver in ("fft", "fem"))
    for name in ("e12", "s22", "phase"):
        assert_near(ours.cell_data[name][0], theirs.cell_data[name][0], 1e-3)
    moved = (mesh.point_data["displacement"] for mesh in (ours, theirs))
    assert_near(*(u - u[0] for u in moved), 1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_fields_as_an_image_read_back_as_the_cell(tmp_path, dim):
    cell, case = uneven(dim), dmn.Case(PLASTIC, [{"steps": 2, "e11": 0.001}])
    rve.simulate(cell, case, fields=tmp_path / "a.vti.pvd")
    assert (tmp_path / "a.vti.pvd").read_text().count('.vti"') == 3
    assert rve.load_cell(tmp_path / "a.vti-steps/0002.vti").fingerprint() == cell.fingerprint()
    with pytest.raises(dmn.InputError, match="only an image's fields"):
        rve.simulate(grid_cell(np.eye(2, dtype=int)), case, fields=tmp_path / "a.vti")


def test_what_fft_cannot_take_goes_to_finite_elements():
    cell, holed = uneven(2), replace(grid_cell(np.diag([0, -1, 1]), False), is_image=True)
    bent = replace(cell, points=cell.points**1.1)
    for unsuited, degree in [(cell, 2), (holed, 1), (bent, 1), (replace(cell, is_image=False), 1)]:
        assert solvers.chosen_solver(unsuited, degree, "auto") == "fem"
        with pytest.raises(dmn.InputError, match="use --solver fem"):
            rve.homogenize(unsuited, dmn.Case(PLASTIC), degree, solver="fft")
    arguments = "homogenize", FAULTS / "disc16.npy", FAULTS / "two.toml", "--solver"
    assert "did you mean 'fft'" in refusal("rve", *arguments, "ftt")


@pytest.mark.parametrize("solve", [rve.homogenize, rve.simulate])
def test_it_falls_back_and_says_so(monkeypatch, solve):
    cell, case = uneven(2), dmn.Case(PLASTIC, PULL[:1])
    for module in (balance, body):
        monkeypatch.setattr(module, "MOST_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="gave up after 1 iter.*Using finite elements"):
        result = solve(cell, case)
    name = "stress" if solve is rve.simulate else "stiffness"
    assert np.array_equal(getattr(result, name), getattr(solve(cell, case, solver="fem"), name))
    with pytest.raises(dmn.SolveError, match="gave up"):
        quietly(solve, cell, case, solver="fft")
    monkeypatch.setattr(solvers, "free_memory", lambda: 1e6)
    with pytest.raises(dmn.SolveError, match="Coarsened, --solver fem"):
        solve(cell, case)


def test_a_limit_load_is_not_tried_again():
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])
    case = dmn.Case({"1": dmn.Elastic(E=500, nu=0.2), "2": law}, [{"steps": 2, "s12": 0.1}])
    with pytest.raises(dmn.SolveError, match=r"step 2 .*limit load"):
        quietly(rve.simulate, image(~sphere(10, 2)), case)


@pytest.mark.parametrize(
    ("solve", "threads", "slack"),
    [(rve.homogenize, 1, 1.3), (rve.homogenize, 2, 2), (rve.simulate, 1, 1.3)],
)
def test_the_memory_is_known_beforehand(monkeypatch, solve, threads, slack):
    heated = PLASTIC | {"1": dmn.Elastic(E=500, nu=0.2, alpha=1e-5)}
    case, asked = dmn.Case(heated, [{"steps": 3, "e11": 0.002}]), []
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    solve(uneven(3), case)
    with monkeypatch.context() as patch:
        patch.setattr(medium, "check_memory", lambda needed, *_: asked.append(needed))
        tracemalloc.start()
        solve(cell := image(sphere(40)), case)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < asked[0] < slack * peak
    monkeypatch.setattr(machine, "free_memory", lambda: 0.9 * peak)
    with pytest.raises(dmn.InputError, match=r"40 × 40 × 40 voxels needs about .* --coarsen"):
        solve(cell, case)
    with pytest.raises(dmn.InputError, match="as a mesh needs about"):
        solve(cell, case, solver="fem")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([np.ones(5)], "2D or 3D image"),
        ([np.eye(3), [1, 0]], "spacing must be 2 positive"),
        ([np.eye(3), None, np.eye(2)], r"shape \(3, 3, 2, 2\)"),
        ([np.eye(3), None, np.ones((3, 3, 2, 2))], "orthonormal"),
    ],
)
def test_a_bad_array(arguments, cause):
    with pytest.raises(dmn.InputError, match=cause):
        rve.cell_from_array(*arguments)


@pytest.mark.parametrize(
    ("variables", "allowed_cores", "quota", "threads", "ranks"),
    [
        ({}, 8, "max", 8, 1),
        ({}, 8, "250000", 3, 1),
        ({"MPI_LOCALNRANKS": "3"}, 8, "max", 2, 3),
        ({"MPI_LOCALNRANKS": "8"}, 8, "max", 1, 8),
        ({"MPI_LOCALNRANKS": "2"}, 8, "400000", 2, 2),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, 4, "max", 4, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "16(x2)"}, 8, "max", 1, 16),
        ({"SLURM_STEP_TASKS_PER_NODE": "2,30"}, 8, "max", 4, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3),30", "SLURM_NODEID": "3"}, 8, "max", 1, 30),
    ],
)
def test_ranks_share_the_cores_and_a_containers_memory(
    monkeypatch, variables, allowed_cores, quota, threads, ranks
):
    """The machine has 128 cores, and the launcher is allowed eight."""
    files = {
        "/proc/meminfo": "MemAvailable:   64000000 kB\n",
        "/proc/self/cgroup": "0::/job/step\n",
        "/sys/fs/cgroup/job/step/memory.max": "max\n",
        "/sys/fs/cgroup/job/cpu.max": f"{quota} 100000\n",
        "/sys/fs/cgroup/job/memory.max": "5000000000\n",
        "/sys/fs/cgroup/job/memory.stat": "anon 200000000\nfile 3000000000\n",
    }
    monkeypatch.setattr(cores, "system_text", lambda path: files.get(str(path), ""))
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(
        os, "sched_getaffinity", lambda process: range(8 if process else allowed_cores)
    )
    monkeypatch.setattr(os, "environ", variables)
    assert (machine.threads(), machine.free_memory()) == (threads, 4.8e9 / ranks)


def test_a_campaign_on_two_ranks(tmp_path):
    np.save(tmp_path / "a.npy", blobs(SHAPES[2]))
    result = under_mpi("-m", "rve", "sample", "a.npy", "--samples", 16, "-o", "a.npz", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    alone = rve.sample(rve.load_cell(tmp_path / "a.npy"), 16)
    assert np.array_equal(dmn.Dataset.load(tmp_path / "a.npz").homogenized, alone.homogenized)


STUDY = """
paths = 3
random_paths = 1
samples = { training = 32, validation = 4 }
cells.scan.file = "a.npy"
networks.grown = { leaves = 4, calibrate = true }
cases.pull = { file = "%s", fields_at = 2, load = [{ steps = 3, e11 = 0.004 }] }
"""


def test_the_whole_chain_needs_no_dolfinx_gmsh_or_mpi(tmp_path, monkeypatch):
    absent = ["basix", "dolfinx", "gmsh", "mpi4py", "petsc4py", "ufl"]
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys; sys.modules |= dict.fromkeys({absent})"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), os.pathsep)
    np.save(cell := tmp_path / "a.npy", 1 + blobs((20, 24)))
    case = ROOT / "examples/cases/plastic.toml"
    (tmp_path / "study.toml").write_text(STUDY % case)
    result = run("rve", "run", "study.toml", "-o", "out", "--jobs", 2, "--json", cwd=tmp_path)
    assert "--jobs needs mpi4py" in result.stderr and (tmp_path / "out/report.html").exists()
    assert json.loads(result.stdout)["cells"]["scan"]["elements"] == 480
    homogenize = partial(run, "rve", "homogenize", cell, case, new_process=True)
    assert len(json.loads(homogenize("--json").stdout)["stiffness"]) == mechanics(2).size
    assert "[dns]" in homogenize("--solver", "fem", status=2).stderr
