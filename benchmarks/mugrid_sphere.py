"""peers.py's linear problem by muGrid's fused operator and Fourier preconditioner.

It takes the image and the tolerance, and prints the seconds and C11, C12 and C44. In single
precision it misses the digits.
"""

import sys
import time

import muGrid
import numpy as np
from muGrid.Preconditioners import make_reference_stiffness_preconditioner
from muGrid.Solvers import conjugate_gradients

start = time.perf_counter()
phase, tolerance = np.load(sys.argv[1]), float(sys.argv[2])
spacing, element, alone = (1 / len(phase),) * 3, muGrid.FEMElement.q1, muGrid.Communicator()
grid = muGrid.FFTEngine(phase.shape, alone, nb_ghosts_left=(1,) * 3, nb_ghosts_right=(1,) * 3)
fields = grid.real_space_collection
lame = {"first": 0.3 / (1.3 * 0.4), "shear": 1 / 2.6}
moduli = [fields.real_field(name) for name in lame]
for field, value in zip(moduli, lame.values(), strict=True):
    field.p[...] = value * np.where(phase, 5, 1)
    grid.communicate_ghosts(field)
u, load = (fields.real_field(name, (3,)) for name in ("u", "load"))
stiffness = muGrid.IsotropicStiffnessOperator3D(spacing, element)
medium = {"lambda_ref": lame["first"], "mu_ref": lame["shear"], "grid_spacing": spacing}
green = make_reference_stiffness_preconditioner(grid, element=element, **medium)


def product(direction, result):
    grid.communicate_ghosts(direction)
    stiffness.apply(direction, *moduli, result)


stresses = []
for i, j in [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]:
    strain = np.zeros((3, 3))
    strain[i, j] = strain[j, i] = 1
    stiffness.apply_macro_rhs(*moduli, (-strain).ravel().tolist(), load)
    u.set_zero()
    conjugate_gradients(alone, fields, load, u, product, green, rtol=tolerance)
    grid.communicate_ghosts(u)
    stresses.append(stiffness.average_stress(u, *moduli, strain.ravel().tolist()))
print(time.perf_counter() - start, stresses[0][0], stresses[0][4], stresses[3][5])
