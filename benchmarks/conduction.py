"""The shipped networks' errors in conductivity, on samples that played no part in any fit."""

from common import ARGUMENTS, CELLS, percent, sized  # isort: skip

import numpy as np
from tables import record

import dmn
import rve
from dmn.laws.conduction import contrast_of
from rve.campaigns.design.designs import conduction_design
from rve.dns.linear import LinearProblem

SAMPLES, SEED, CONTRAST = sized(200, 4), 80, 1000

rows = [["Cell", "Phases", "Tree: mean / worst, %", "Calibrated tree", "Coupled network"]]
for name in ARGUMENTS or (*CELLS, *sized(("fibres", "spheres"), ())):
    cell = rve.load_cell(name)
    phases = conduction_design(cell.labels, SAMPLES, SEED, cell.dim)
    # Samples beyond the contrast are moved to it, so that the hardest case is well covered.
    phases = (
        phases ** np.minimum(np.log(CONTRAST) / np.log(contrast_of(phases)), 1)[:, None, None, None]
    )
    exact = np.array([*map(LinearProblem(cell, scalar=True).stiffness, phases)])
    data = dmn.Dataset(cell.labels, phases, exact, scalar=True)
    for title, part in (("isotropic", data[::2]), ("anisotropic", data[1::2])):
        found = (dmn.evaluate(name + kind, part) for kind in ("", "-calibrated", "-coupled"))
        figures = (
            f"{percent(errors.mean_error)} / {percent(errors.max_error)}" for errors in found
        )
        rows.append([name, title, *figures])
record("conduction", rows, in_part=True)
