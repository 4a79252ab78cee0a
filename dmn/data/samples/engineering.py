"""The engineering constants of a stiffness, as data sheets give them."""

from itertools import combinations

import numpy as np

from dmn.base.physics import Array, elasticity


def engineering_constants(stiffness: Array) -> dict[str, float]:
    """E, ν and G of a Mandel stiffness, which may be complex. Each is under one stress alone."""
    compliance, moduli = np.linalg.inv(stiffness), direct_moduli(stiffness)
    pairs = combinations(range(elasticity(len(stiffness)).dim), 2)
    constants = {name: modulus for name, modulus in moduli.items() if name[0] == "E"}
    constants |= {f"nu{i + 1}{j + 1}": -compliance[j, i] / compliance[i, i] for i, j in pairs}
    constants |= moduli
    return {name: value.item() for name, value in constants.items()}


def direct_moduli(stiffness: Array) -> dict[str, Array]:
    """Young's and the shear moduli of stiffnesses (..., m, m)."""
    physics = elasticity(stiffness.shape[-1])
    direct = np.linalg.inv(stiffness).diagonal(axis1=-2, axis2=-1)
    moduli = {f"E{i + 1}": 1 / direct[..., i] for i in range(physics.dim)}
    for i, j in combinations(range(physics.dim), 2):
        moduli[f"G{i + 1}{j + 1}"] = 0.5 / direct[..., physics.pairs.index((i, j))]
    return moduli


def young_modulus(stiffness: Array, directions: Array) -> Array:
    """Young's modulus along each of the unit vectors (..., d)."""
    physics = elasticity(len(stiffness))
    stress = physics.to_vector(directions[..., :, None] * directions[..., None, :])
    return 1 / np.einsum("...i,ij,...j->...", stress, np.linalg.inv(stiffness), stress)


def plane_name(dim: int, plane_stress: bool) -> str | None:
    """The plane state in 2D, "strain" or "stress"; None in 3D."""
    return None if dim == 3 else "stress" if plane_stress else "strain"
