"""Identify the inclusions' Young's modulus from the composite's, by Newton's method."""

import numpy as np

import dmn

network = dmn.Network.load("inclusions")
matrix = dmn.Elastic(E=100.0, nu=0.3)
in_plane = np.ix_([0, 1, 5], [0, 1, 5])
per_modulus = dmn.Elastic(E=1.0, nu=0.19).matrix()[in_plane]
measured = 152.0  # the composite's plane-strain modulus along x, 1/D11

modulus = 100.0
for _ in range(20):
    result = dmn.sensitivities(
        network, np.array([modulus * per_modulus, matrix.matrix()[in_plane]])
    )
    strain = np.linalg.solve(result.stiffness, [1.0, 0.0, 0.0])
    change = np.einsum("ijkl,kl->ij", result.by_phase[0], per_modulus)
    composite, slope = 1 / strain[0], strain @ change @ strain / strain[0] ** 2
    print(f"inclusions {modulus:9.4f} -> composite {composite:9.4f}")
    if abs(composite - measured) < 1e-9 * measured:
        break
    modulus += (measured - composite) / slope
