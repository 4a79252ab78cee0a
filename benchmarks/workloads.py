"""The workloads that release.py times. They use only names that every release has.

It takes a mesh and a folder of networks. It prints the titles, and then the least processor
seconds for each title that it reads.
"""

import inspect
import json
import resource
import subprocess
import sys
import tempfile
import timeit
import warnings
from functools import partial

import numpy as np

import dmn
import rve

warnings.simplefilter("ignore")


def clock():
    kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(sum(resource.getrusage(kind)[:2]) for kind in kinds)


def least(work, number, repeat):
    return min(timeit.repeat(work, timer=clock, number=number, repeat=repeat)) / number


def update_many(network, case):
    material, curve = dmn.Composite(network, case.laws, threads=1), dmn.predict(network, case)
    path = (curve.strain[1:] * curve.notation.scale)[:, None]
    if not case.finite:
        path = path * np.linspace(0.5, 1.5, 400)[:, None]

    def work():
        state = material.initial_state(400)
        for strain in path:
            state = material.update(np.broadcast_to(strain, (400, strain.shape[1])), state)[2]

    return work


plastic, rubber = (dmn.Case.load(f"examples/cases/{name}.toml") for name in ("plastic", "rubber"))
tree_2d, tree_3d = (
    dmn.Network.load(f"{sys.argv[2]}/{name}-calibrated.json") for name in ("inclusions", "spheres")
)
coupled = dmn.load_network(f"{sys.argv[2]}/inclusions-coupled.json")
voxels = rve.cell_from_array(1 + (np.indices((32,) * 3).max(axis=0) > 20))
# Releases differ in their meshes and elements, so both get the same file, and the same dilatation.
cell, spheres = rve.load_cell(sys.argv[1]), rve.load_cell("spheres")
same = {"dilatation": "full"} if "dilatation" in inspect.signature(rve.simulate).parameters else {}
with tempfile.TemporaryDirectory() as folder:
    data, examples = rve.sample(cell), rve.run_paths(cell, plastic, folder, 4, **same)
    start = dmn.train(data, 32)
    command = [sys.executable, "-m", "dmn", "predict", "inclusions-calibrated"]
    command += ["examples/cases/plastic.toml", "-o", f"{folder}/curve.csv"]
    quietly = {"check": True, "capture_output": True}
    work = {
        "`predict`, 2D plasticity": (partial(dmn.predict, tree_2d, plastic), 50, 3),
        "`predict`, 2D rubber": (partial(dmn.predict, tree_2d, rubber), 20, 3),
        "`predict`, 3D plasticity": (partial(dmn.predict, tree_3d, plastic), 20, 3),
        "`predict`, a coupled network": (partial(dmn.predict, coupled, plastic), 20, 3),
        "`homogenize`": (partial(dmn.homogenize, tree_2d, plastic), 200, 3),
        "`Composite`, 400 points, plasticity": (update_many(tree_2d, plastic), 1, 2),
        "`Composite`, 400 points, rubber": (update_many(tree_2d, rubber), 1, 2),
        "`Composite`, 400 points, a coupled network": (update_many(coupled, plastic), 1, 2),
        "`train`, 32 leaves": (partial(dmn.train, data, 32), 1, 1),
        "`train_sgd`, 400 epochs": (partial(dmn.train_sgd, data, epochs=400), 1, 1),
        "`calibrate`, 4 rounds": (partial(dmn.calibrate, start, examples, data, rounds=4), 1, 1),
        "`rve.homogenize`, 32³ voxels": (partial(rve.homogenize, voxels, plastic), 1, 2),
        "The `dmn predict` command": (partial(subprocess.run, command, **quietly), 1, 1),
    }
    for title, dns in {
        "`rve.sample`, 48 samples of discs": partial(rve.sample, cell, 48),
        "`rve.sample`, 12 samples of spheres": partial(rve.sample, spheres, 12),
        "`rve.simulate`, 25 plastic steps": partial(rve.simulate, cell, plastic),
    }.items():
        work[title] = partial(dns, **same), 1, 1
        work[f"{title}, default element"] = dns, 1, 1
    print(json.dumps(list(work)), flush=True)
    for title in sys.stdin:
        print(least(*work[title.strip()]), flush=True)
