"""Error against time a step, on the discs of coupled.py: networks, and coarser meshes' DNS."""

import time

from common import IMAGES, errors, example_case, quantiles, sized, two_digits  # isort: skip

import numpy as np
from coupled import (
    CELL_OPTIONS,
    FOLDER,
    SAMPLES,
    SEED,
    calibrated_tree,
    examples,
    reduced,
    step_seconds,
)
from matplotlib.figure import Figure
from tables import record

import dmn
import rve
from dmn.plotting.style import save_figure

reduced("discs")
folder, paths = FOLDER / "discs", examples("discs", "tests")
cell = rve.load_cell(folder / "cell.msh")
data = rve.sample(cell, SAMPLES)


def dns(mesh, load_paths):
    """Seconds a step without the set-up, and the errors."""
    seconds, steps, found = 0, 0, []
    for example in load_paths:
        clock = {}
        curve = rve.simulate(
            mesh,
            example.case,
            progress=lambda step, _, times=clock: times.update({step: time.process_time()}),
        )
        seconds, steps = seconds + clock[max(clock)] - clock[0], steps + max(clock)
        found.append(dmn.compare(example.curve, curve).error)
    return seconds / steps, found


def coupled(modes):
    case = example_case("plastic")
    options = {"keep": folder / "dns", "seed": SEED} | sized({}, {"paths": 4, "tests": 2})
    return rve.reduce(cell, case, modes=modes, target=0.5, **options)


leaves, mode_counts = sized(((16, 32, 64), (8, 16, 24, 48)), ((2, 4), (4,)))
networks = {("Tree, linear data", f"{n} leaves"): dmn.train(data, n) for n in leaves}
middle, calibration = f"{leaves[1]} leaves", examples("discs", "fields")[:24]
small = networks["Tree, linear data", middle]
networks["Tree, calibrated", middle] = dmn.calibrate(small, calibration, data)
networks["Tree, calibrated", "64 leaves"] = calibrated_tree("discs")
networks |= {("Coupled", f"{n} modes"): coupled(n) for n in mode_counts}
step_times = step_seconds([*networks.values()], [path.case for path in paths])
timed = zip(networks.items(), step_times, strict=True)
results = {key: (seconds, errors(network, paths)) for (key, network), seconds in timed}
for size in sized((0.1, 0.05, 0.035), [0.2]):
    coarse = rve.generate("inclusions", seed=SEED, **CELL_OPTIONS | {"size": size})
    results["DNS, coarser", f"{coarse.element_count:,} elements"] = dns(coarse, paths)
reference = dns(cell, paths[:3])[0]

rows = [
    [*key, two_digits(1e6 * seconds), quantiles(found)] for key, (seconds, found) in results.items()
]
last = ["DNS", f"{cell.element_count:,} elements", two_digits(1e6 * reference), ""]
record("tradeoff", [["Model", "Size", "µs a step", "Errors, %"], *rows, last])

axes = (figure := Figure((7, 4.2), layout="constrained")).add_subplot()
for index, kind in enumerate(dict.fromkeys(kind for kind, _ in results)):
    series = {size: value for (name, size), value in results.items() if name == kind}
    x = [1e6 * seconds for seconds, _ in series.values()]
    median, worst = 100 * np.quantile([found for _, found in series.values()], [0.5, 1], axis=1)
    axes.loglog(x, worst, "o-", color=f"C{index}", label=kind)
    axes.loglog(x, median, "o:", color=f"C{index}", mfc="w", ms=4)
    for size, *place in zip(series, x, worst, strict=True):
        axes.annotate(size.split()[0], place, (4, 4), textcoords="offset points", size=8)
axes.axvline(1e6 * reference, color="k", lw=1, label="The DNS that errors are against")
axes.set(xlabel="time a step, µs", ylabel="error, %: worst (solid) and median (dotted)")
axes.yaxis.set_major_formatter("{x:g}")
axes.grid(alpha=0.3)
axes.legend(fontsize="small")
save_figure(figure, IMAGES / "tradeoff.png")
