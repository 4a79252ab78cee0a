"""A quarter of a thick plate with a hole, in mm, pulled and let back.

python plate.py deck      writes plate.inp, for the material in umat.f
python plate.py picture   draws plate.png, from CalculiX's plate.dat
"""

import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

RADIUS, SIDE, OUTWARD, AROUND = 5.0, 20.0, 8, 12
PULLS = [0.04, 0.022]

# Quadratic quadrilaterals on a grid whose one axis runs outward, and the other round the hole.
outward, angle = np.meshgrid(
    np.linspace(0, 1, 2 * OUTWARD + 1), np.linspace(0, np.pi / 2, 2 * AROUND + 1), indexing="ij"
)
ray = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
nodes = ray * (RADIUS + (outward + outward**2) / 2 * (SIDE / ray.max(axis=-1) - RADIUS))[..., None]
number = 1 + np.arange(angle.size).reshape(angle.shape)
exported = Path("umat.f").read_text()


def write_deck():
    steps = [0, 2, 2, 0, 1, 2, 1, 0], [0, 0, 2, 2, 0, 1, 2, 1]
    elements = [number[2 * i :, 2 * j :][steps] for i, j in np.ndindex(OUTWARD, AROUND)]
    lines = ["*NODE"]
    lines += [f"{k}, {x:.6f}, {y:.6f}" for k, (x, y) in enumerate(nodes.reshape(-1, 2), 1)]
    lines += ["*ELEMENT, TYPE=CPE8R, ELSET=PLATE"]
    lines += [", ".join(map(str, [k, *element])) for k, element in enumerate(elements, 1)]
    edges = {"LEFT": number[:, -1], "BOTTOM": number[:, 0], "RIGHT": number[-1, : AROUND + 1]}
    for name, edge in edges.items():
        lines += [f"*NSET, NSET={name}", *map(str, edge)]
    # The exported file's first comments hold the material's five lines.
    material = re.search(r"! \*MATERIAL, NAME=(\w+)\n(?:.*\n){4}", exported)
    lines += material[0].replace("! ", "").splitlines()
    lines += [f"*SOLID SECTION, ELSET=PLATE, MATERIAL={material[1]}", "1.0"]
    lines += ["*BOUNDARY", "LEFT, 1, 1", "BOTTOM, 2, 2"]
    for pull in PULLS:
        lines += ["*STEP", "*STATIC", "0.1, 1.0, 1e-4, 0.1", "*BOUNDARY", f"RIGHT, 1, 1, {pull}"]
        lines += ["*NODE PRINT, NSET=RIGHT, TOTALS=ONLY", "RF", "*END STEP"]
    # The state is long, so it is printed once, in a step that changes nothing.
    lines += ["*STEP", "*STATIC", "1.0, 1.0", "*EL PRINT, ELSET=PLATE", "SDV", "*END STEP"]
    Path("plate.inp").write_text("\n".join(lines) + "\n")


def draw_picture():
    results = Path("plate.dat").read_text()
    time, force = np.array(re.findall(r"total force.*time +(\S+)\s+(\S+)", results), float).T
    # Each point's row has its element, its own number, and then the state.
    last = results.rpartition("internal state variables")[2].partition("total force")[0]
    rows = re.findall(r"(?m)^ +\d+ +\d+ +(.*)", last)
    outputs = re.findall(r"(?m)^! \d+, (\w+)$", exported)
    state = np.array([row.split()[: len(outputs)] for row in rows], float)
    named = dict(zip(outputs, state.T.reshape(len(outputs), OUTWARD, AROUND, -1), strict=True))
    print(f"The largest force is {force.max():.0f} N, and RANGE is {named['RANGE'].max():.2f}")

    figure = Figure((11, 3.2), layout="constrained")
    *fields, curve = figure.subplots(1, 3)
    titles = {"P1_PEEQ": "the matrix's plastic strain", "P2_S11": "the fibres' residual s11, MPa"}
    for axes, (name, title) in zip(fields, titles.items(), strict=True):
        figure.colorbar(axes.pcolormesh(*nodes[::2, ::2].T, named[name].mean(axis=2).T))
        axes.set(title=title, aspect="equal")
    curve.plot(np.interp([0, *time], [0, 1, 2], [0, *PULLS]), [0, *force], "o-")
    curve.set(xlabel="displacement of the edge, mm", ylabel="force, N")
    figure.savefig("plate.png", dpi=100)


if sys.argv[1:] not in (["deck"], ["picture"]):
    sys.exit(__doc__)
write_deck() if sys.argv[1] == "deck" else draw_picture()
