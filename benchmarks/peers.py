"""The FFT solver beside FANS and muGrid, on a sphere of voxels. It takes FANS's executable,
and `elastic`, `plastic` or `conduction` to run only that part.

Each peer gets the loosest tolerance that gives the answer. Needs `pip install ".[benchmarks]"`.
"""

import compileall
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from common import ARGUMENTS, ROOT, command_cost, process_cost, sized, sphere  # isort: skip

import fans
import numpy as np
from tables import record

import dmn
import rve

PROGRAM, *CHOSEN = ARGUMENTS
ANSWERS = {
    64: [1.959117892, 0.756954058, 1.085368697],
    128: [1.952500722, 0.756256405, 1.082647243],
}
"""C11, C12 and Mandel's C44, from FANS 0.6.2 run to convergence."""
HEADER = ["Solver", "Time, s", "Speed beside FANS", "Peak memory, GB", "Difference"]
ANSWERS = sized(ANSWERS, {64: ANSWERS[64]})
REPEATS = sized(9, 1)
ELASTIC = dmn.Case({"0": dmn.Elastic(E=1, nu=0.3), "1": dmn.Elastic(E=5, nu=0.3)})
CONDUCTING = dmn.Case({"0": dmn.Conductor(conductivity=1), "1": dmn.Conductor(conductivity=10)})
MATRIX = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1], [1, 5.1]])
END = np.array([0.01, -0.004, -0.004, 0, 0, 0])
PLASTIC = dmn.Case(
    {"0": MATRIX, "1": dmn.Elastic(E=500, nu=0.19)},
    [{"steps": 25} | dict(zip(("e11", "e22", "e33", "e23", "e13", "e12"), END, strict=True))],
)


def entries(stiffness):
    return stiffness[[0, 0, 3], [0, 1, 3]]


def ours(solve, image, case, threads):
    """Time reading the file and solving, without the start of Python."""
    os.environ["OMP_NUM_THREADS"], start = str(threads), time.perf_counter()
    result = solve(rve.load_cell(image), case)
    os.environ["OMP_NUM_THREADS"], seconds = "1", time.perf_counter() - start
    if case is PLASTIC:
        return seconds, None, result.stress[1:]
    return seconds, None, entries(result.stiffness) if case is ELASTIC else result.conductivity


def command(image, case):
    case.save(file := image.with_suffix(".toml"))
    given = ["simulate", "-o", image.with_suffix(".csv")] if case is PLASTIC else ["homogenize"]
    return *command_cost(*given, image, file), None


def elastic_fans(image, tolerance):
    # With the six strains as steps of one path, FANS makes its preconditioner only once.
    phases = [fans.elastic(0, 1, 0.3), fans.elastic(1, 5, 0.3)]
    given = PROGRAM, np.load(image), phases, np.eye(6), tolerance
    *cost, stiffness = fans.run(*given, extrapolate_displacement=False)
    return *cost, entries(stiffness)


def plastic_fans(image, tolerance):
    phases = [fans.plastic(0, 100, 0.3, 0.1, 5), fans.elastic(1, 500, 0.19)]
    path = np.outer(np.arange(1, 26) / 25, END)
    return fans.run(PROGRAM, np.load(image), phases, path, tolerance, FE_type="BBAR")


def conducting_fans(image, tolerance):
    given = PROGRAM, np.load(image), [fans.conducting(0, 1), fans.conducting(1, 10)], np.eye(3)
    return fans.run(*given, tolerance, extrapolate_displacement=False)


def mugrid(image, tolerance):
    script = Path(__file__).with_name("mugrid_sphere.py")
    _, memory, output = process_cost(sys.executable, script, image, tolerance)
    seconds, *found = map(float, output.split())
    return seconds, memory, found


def loosest(peer, image, tolerances, answer, allowed):
    """The loosest tolerance that gives the answer, and the run with it."""
    for tolerance in tolerances:
        if np.abs((run := peer(image, tolerance))[2] - answer).max() < allowed:
            return tolerance, run
    raise RuntimeError(f"{peer.__name__} misses the answer")


def our_runs(solve, image, case):
    return {
        "Ours": partial(ours, solve, image, case, 1),
        "Ours, two cores": partial(ours, solve, image, case, 2),
        "Ours, the whole command": partial(command, image, case),
    }


def rows_of(runs, answer, scale=1):
    """A row for each solver's median run."""
    by_time = {name: sorted(repeats, key=lambda run: run[0]) for name, repeats in runs.items()}
    medians = {name: repeats[(len(repeats) - 1) // 2] for name, repeats in by_time.items()}
    for name, (seconds, memory, found) in medians.items():
        error = "" if found is None else f"{np.abs(found - answer).max() / scale:.0e}"
        speed = f"{medians['FANS'][0] / seconds:.1f}×"
        yield [name, f"{seconds:.3g}", speed, f"{memory:.2f}" if memory else "", error]


def elastic(images):
    rows = [["Voxels", *HEADER]]
    peers = {"FANS": elastic_fans, "muGrid": mugrid}
    tolerances = {name: [1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5] for name in peers}
    for count, answer in ANSWERS.items():
        image, runs, solvers = images[count], {}, our_runs(rve.homogenize, images[count], ELASTIC)
        for name, peer in peers.items():
            tolerance, run = loosest(peer, image, tolerances[name], np.array(answer), 1e-6)
            runs[name] = [run]
            if count == 64 and name == "FANS":
                solvers[name] = partial(peer, image, tolerance)
            # The larger image starts with the next looser tolerance.
            tolerances[name] = tolerances[name][max(tolerances[name].index(tolerance) - 1, 0) :]
        for name, solver in [*solvers.items()] * REPEATS:
            runs.setdefault(name, []).append(solver())
        rows += [[f"{count}³", *row] for row in rows_of(runs, np.array(answer))]
    record("fft-elastic", rows)


def plastic(images):
    image = images[sized(64, 16)]
    runs = {name: [run()] for name, run in our_runs(rve.simulate, image, PLASTIC).items()}
    curve = runs["Ours"][0][2]
    run = loosest(plastic_fans, image, [0.3, 0.1, 0.03, 0.01], curve, 1e-4 * curve.max())[1]
    record("fft-plastic", [HEADER, *rows_of({"FANS": [run]} | runs, run[2], curve.max())])


def conduction(images):
    image = images[sized(128, 16)]
    solvers = our_runs(rve.homogenize, image, CONDUCTING)
    answer = conducting_fans(image, 1e-8)[2]
    tolerances = [1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 5e-6]
    tolerance = loosest(conducting_fans, image, tolerances, answer, 1e-6)[0]
    solvers = {"FANS": partial(conducting_fans, image, tolerance)} | solvers
    runs = {}
    for name, solver in [*solvers.items()] * sized(3, 1):
        runs.setdefault(name, []).append(solver())
    record("fft-conduction", [HEADER, *rows_of(runs, answer)])


# Compile the bytecode first, as pip does when it installs.
for package in ("dmn", "rve"):
    compileall.compile_dir(ROOT / package, quiet=1)
with tempfile.TemporaryDirectory() as folder:
    images = {count: Path(folder) / f"{count}.npy" for count in (16, *ANSWERS)}
    for count, image in images.items():
        np.save(image, sphere(count))
    parts = {
        "elastic": (elastic, ELASTIC),
        "plastic": (plastic, PLASTIC),
        "conduction": (conduction, CONDUCTING),
    }
    for measure, case in map(parts.get, CHOSEN or parts):
        ours(rve.simulate if case is PLASTIC else rve.homogenize, images[16], case, 1)
        measure(images)
