"""`rve reduce` with its defaults, on cells of new seeds: errors, sizes and times, beside trees.

Name some of the subjects to measure only those. The DNS and the networks stay in results/new-cells.
Delete a subject's folder to time it again.
"""

import json
import sys
from functools import partial

from common import (  # isort: skip
    ARGUMENTS,
    OUTPUT,
    ROOT,
    errors,
    median_seconds,
    percent,
    process_cost,
    quantiles,
    sized,
    two_digits,
)
import numpy as np
from tables import record

import dmn
import rve

FOLDER = OUTPUT / "new-cells"
SUBJECTS = {
    "discs": ("inclusions", "plastic"),
    "spinodal": ("spinodal", "plastic"),
    "porous": ("porous", "porous"),
    "spheres": ("spheres", "plastic"),
    "fibres": ("fibres", "plastic"),
    "rubber": ("inclusions", "rubber"),
}
SEED = 14
"""The defaults were tuned on cells of lower seeds."""
CELL_OPTIONS = sized({}, {"count": 1, "size": 0.15})
SAMPLES = sized(200, 10)


def reduced(name):
    """The command's seconds on two cores, without compiling if the kernels are cached."""
    folder, (morphology, case) = FOLDER / name, SUBJECTS[name]
    if not (timed := folder / "cost.json").exists():
        rve.generate(morphology, seed=SEED, **CELL_OPTIONS).save(folder / "cell.msh")
        given = folder / "cell.msh", ROOT / "examples" / "cases" / f"{case}.toml"
        files = "-o", folder / "net.json", "--keep", folder / "dns"
        options = "--fields", folder / "modes.npz", "--seed", SEED, "--jobs", 2
        options += sized((), ("--paths=4", "--tests=2", "--modes=8", "--target=0.5"))
        cost = process_cost(sys.executable, "-m", "rve", "reduce", *given, *files, *options)
        timed.write_text(json.dumps(cost[:2]))
    return json.loads(timed.read_text())


def examples(name, kind):
    return dmn.read_examples(*(FOLDER / name / "dns").glob(f"*-{kind}"))


def calibrated_tree(name):
    """A tree as large as the shipped ones, calibrated on 24 of the same DNS paths."""
    if not (file := FOLDER / name / "tree.json").exists():
        cell = rve.load_cell(FOLDER / name / "cell.msh")
        data = rve.sample(cell, SAMPLES)
        tree = dmn.train(data, sized(96 if name == "spheres" else 64, 4))
        dmn.calibrate(tree, examples(name, "fields")[:24], data).save(file)
    return dmn.load_network(file)


def step_seconds(networks, cases):
    """The seconds that `predict` takes for a step with each network, timed alternately."""
    steps = sum(segment.steps for case in cases for segment in case.segments)

    def median_times(case):
        times = [
            [median_seconds(partial(dmn.predict, network, case), 1) for network in networks]
            for _ in range(sized(9, 1))
        ]
        return np.median(times, axis=0)

    return sum(map(median_times, cases)) / steps


def composite_seconds(network, paths):
    """The seconds for a point and a step on one core, with each point at its own amplitude."""
    material = dmn.Composite(network, paths[0].case.laws, threads=1)
    physics, sizes = material.notation, np.random.default_rng(0).uniform(0.5, 1, (128, 1))

    def run(curve):
        state = material.initial_state(len(sizes))
        for change in curve.strain[1:] * physics.scale - physics.undeformed:
            state = material.update(physics.undeformed + sizes * change, state)[2]

    seconds = sum(median_seconds(partial(run, path.curve), 3) for path in paths)
    return seconds / len(sizes) / sum(len(path.curve) - 1 for path in paths)


def figures(name):
    seconds, memory = reduced(name)
    network, tree = dmn.load_network(FOLDER / name / "net.json"), calibrated_tree(name)
    paths, reduction = examples(name, "tests"), network.provenance.reduction
    tracked = [p for p in paths if max(errors(net, [p])[0] for net in (network, tree)) < 1]
    finished = [p for p in tracked if len(p.curve) > sum(s.steps for s in p.case.segments)]
    coupled_time, tree_time = step_seconds([network, tree], [path.case for path in finished])
    composite_time = composite_seconds(network, finished)
    fields = reduction.field_errors
    return {
        "coupled-errors": [
            name,
            reduction.paths,
            f"{network.modes}, {network.points}",
            quantiles(errors(network, paths)),
            quantiles(errors(tree, paths)),
            f"{100 * reduction.stiffness_error:.3f}",
            " / ".join(percent(fields[k]) for k in ("strain", "stress", "state") if k in fields),
        ],
        "coupled-speed": [
            name,
            f"{seconds / 60:.1f}",
            f"{memory:.1f}",
            *(two_digits(1e6 * each) for each in (tree_time, coupled_time)),
            f"{coupled_time / tree_time:.1f}×",
            two_digits(1e6 * composite_time),
            f"{coupled_time / composite_time:.1f}×",
        ],
    }


HEADERS = {
    "coupled-errors": [
        *("Cell", "DNS paths", "Modes, points", "Coupled network", "Calibrated tree"),
        *("Stiffness (fitted)", "Fields: strain / stress / state"),
    ],
    "coupled-speed": [
        *("Cell", "`rve reduce`, min", "GB a rank", "Tree, µs a step", "Coupled, µs a step"),
        *("Over the tree's", "`Composite`, µs", "Faster than `predict`"),
    ],
}

if __name__ == "__main__":
    for chosen in ARGUMENTS or sized(SUBJECTS, ["discs"]):
        for table, row in figures(chosen).items():
            record(table, [HEADERS[table], row], in_part=True)
