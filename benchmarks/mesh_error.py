"""`rve converge`'s mesh error beside the true one, from finer solutions than it sees."""

from dataclasses import replace
from itertools import islice

from common import (  # isort: skip
    EPOXY,
    METAL,
    converged,
    example_case,
    first_step,
    percent,
    sized,
)

import numpy as np
from scipy.ndimage import gaussian_filter
from tables import record

import dmn
import rve
from rve.cells.refinement import refined

SEED = 11
CONTRAST = dmn.Case(
    {"1": dmn.Elastic(E=100, nu=0.2), "2": dmn.Elastic(E=1, nu=0.4)}, [{"e11": 0.01}]
)


def example(name, **load):
    return dmn.Case(example_case(name).laws, [load])


def generated(morphology, refinements=(2, 4, 8), **options):
    """The cell, and three finer ones."""
    return [rve.generate(morphology, seed=SEED, refinement=k, **options) for k in (1, *refinements)]


def split(cell, times=3):
    """The cell and three finer ones, made by splitting its elements and not by its generator."""
    cells = [replace(cell)] if cell.generator else [cell]
    for _ in range(times):
        cells.append(refined(cells[-1]))
    return cells[:1] + cells[-3:]


noise = gaussian_filter(np.random.default_rng(SEED).normal(size=(40, 40)), 2, mode="wrap")
straight = rve.generate("inclusions", count=4, fraction=0.5, size=0.1, seed=SEED, straight=True)


def subjects():
    """Each cell's name and its laws', the cell with three finer ones, and the case."""
    yield "Packed discs", "epoxy", generated("inclusions", count=4, fraction=0.55, size=0.1), EPOXY
    yield "A user's triangles", "metal", split(straight), METAL
    cells = generated("porous", count=3, size=0.12)
    yield "Pores", "plastic", cells, example("porous", steps=5, e11=0.01)
    yield "Spinodal", "elastic", generated("spinodal", size=0.06), CONTRAST
    cells = generated("layered", count=2, size=0.12)
    yield "Layers, in shear", "plastic", cells, example("plastic", steps=5, e12=0.01)
    cells = generated("inclusions", count=3, size=0.1)
    yield "Discs", "rubber", cells, example("rubber", steps=5, F11=1.6)
    cells = generated("inclusions", (4, 8, 16), count=5, fraction=0.4, voxels=48)
    yield "Discs of 48² pixels", "epoxy", cells, EPOXY
    cells = split(rve.cell_from_array(1 + (noise < 0.05 * noise.max())), 4)
    yield "A user's image of 40² pixels", "metal", cells, METAL
    cells = generated("spheres", (1.5, 2.25, 3.375), count=1, fraction=0.3, size=0.2)
    yield "Spheres of tetrahedra", "metal", cells, METAL.with_load([{"steps": 4, "e11": 0.02}])
    cells = generated("spheres", count=4, fraction=0.3, voxels=20)
    yield "Spheres of 20³ voxels", "elastic", cells, CONTRAST


rows = [["Cell", "Laws", "Elements", "`mesh_error`, %", "True, %", "Ratio"]]
for name, laws, (cell, *finer), full_case in islice(subjects(), sized(None, 1)):
    case = sized(full_case, first_step(full_case))
    found = rve.converge(cell, case, cells=0)
    true = dmn.compare(converged(case, *finer), found.curve).error
    figures = map(percent, (found.mesh_error, true))
    rows.append([name, laws, f"{cell.element_count:,}", *figures, f"{found.mesh_error / true:.2f}"])
    print(*rows[-1], flush=True)
record("mesh-error", rows)
