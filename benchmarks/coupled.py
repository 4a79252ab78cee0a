"""`rve reduce` with its defaults, on cells of new seeds: errors, sizes and times, beside trees.

Name some of the subjects to run only those; the table shows all that have been run. The DNS and the
networks stay in results/new-cells. Delete a subject's folder to time it again.
"""

import json
import sys
from functools import partial

from common import (  # isort: skip
    ROOT,
    hundredths,
    median_seconds,
    process_cost,
    spread,
    two_digits,
)
import numpy as np
from common import errors as errors_of
from tables import record

import dmn
import rve

FOLDER = ROOT / "results" / "new-cells"
SUBJECTS = {
    "discs": ("inclusions", "plastic"),
    "spinodal": ("spinodal", "plastic"),
    "porous": ("porous", "porous"),
    "spheres": ("spheres", "plastic"),
    "fibres": ("fibres", "plastic"),
    "rubber": ("inclusions", "rubber"),
}
SEED = 14
"""Cells of the seeds before it helped to settle the defaults."""


def reduced(name):
    """The command's seconds on two cores, without compiling if the kernels are cached."""
    folder, (morphology, case) = FOLDER / name, SUBJECTS[name]
    if not (timed := folder / "cost.json").exists():
        rve.generate(morphology, seed=SEED).save(folder / "cell.msh")
        given = folder / "cell.msh", ROOT / "examples" / "cases" / f"{case}.toml"
        files = (
            "-o",
            folder / "net.json",
            "--keep",
            folder / "dns",
            "--fields",
            folder / "modes.npz",
        )
        options = "--seed", SEED, "--jobs", 2
        cost = process_cost(sys.executable, "-m", "rve", "reduce", *given, *files, *options)
        timed.write_text(json.dumps(cost[:2]))
    return json.loads(timed.read_text())


def examples(name, kind):
    return dmn.read_examples(*(FOLDER / name / "dns").glob(f"*-{kind}"))


def calibrated_tree(name):
    """As large as the shipped ones, and calibrated on 24 of the same DNS paths."""
    if not (file := FOLDER / name / "tree.json").exists():
        cell = rve.load_cell(FOLDER / name / "cell.msh")
        data = rve.sample(cell, 200)
        tree = dmn.train(data, 96 if name == "spheres" else 64)
        dmn.calibrate(tree, examples(name, "fields")[:24], data).save(file)
    return dmn.load_network(file)


def step_seconds(networks, cases):
    """Of `predict`, by turns."""
    steps = sum(segment.steps for own in cases for segment in own.segments)

    def turns(case):
        times = [
            [median_seconds(partial(dmn.predict, own, case), 1) for own in networks]
            for _ in range(9)
        ]
        return np.median(times, axis=0)

    return sum(map(turns, cases)) / steps


def composite_seconds(network, walks):
    """For each point and step on one core, with each point at its own amplitude."""
    material = dmn.Composite(network, walks[0].case.laws, threads=1)
    physics, sizes = material.notation, np.random.default_rng(0).uniform(0.5, 1, (128, 1))

    def run(curve):
        state = material.initial_state(len(sizes))
        for change in curve.strain[1:] * physics.scale - physics.undeformed:
            state = material.update(physics.undeformed + sizes * change, state)[2]

    seconds = sum(median_seconds(partial(run, own.curve), 3) for own in walks)
    return seconds / len(sizes) / sum(len(own.curve) - 1 for own in walks)


def figures(name):
    seconds, memory = reduced(name)
    network, tree = dmn.load_network(FOLDER / name / "net.json"), calibrated_tree(name)
    walks, reduction = examples(name, "tests"), network.provenance.reduction
    sound = [own for own in walks if max(errors_of(net, [own])[0] for net in (network, tree)) < 1]
    whole = [own for own in sound if len(own.curve) > sum(s.steps for s in own.case.segments)]
    ours, theirs = step_seconds([network, tree], [own.case for own in whole])
    many = composite_seconds(network, whole)
    fields = reduction.field_errors
    return {
        "coupled-errors": [
            name,
            reduction.paths,
            f"{network.modes}, {network.points}",
            spread(errors_of(network, walks)),
            spread(errors_of(tree, walks)),
            f"{100 * reduction.stiffness_error:.3f}",
            " / ".join(
                hundredths(fields[own]) for own in ("strain", "stress", "state") if own in fields
            ),
        ],
        "coupled-speed": [
            name,
            f"{seconds / 60:.1f}",
            f"{memory:.1f}",
            *(two_digits(1e6 * own) for own in (theirs, ours)),
            f"{ours / theirs:.1f}×",
            two_digits(1e6 * many),
            f"{ours / many:.1f}×",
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
    for chosen in sys.argv[1:] or SUBJECTS:
        found = figures(chosen)
        (FOLDER / chosen / "figures.json").write_text(json.dumps(found))
    done = [
        json.loads(file.read_text())
        for own in SUBJECTS
        if (file := FOLDER / own / "figures.json").exists()
    ]
    for table, header in HEADERS.items():
        record(table, [header, *(own[table] for own in done)])
