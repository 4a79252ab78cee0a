"""Elements that cannot keep their volume without being too stiff."""

import numpy as np

from dmn.base.notation import Array, dimension_of, notation
from rve.cells.cell import Cell

NEARLY_INCOMPRESSIBLE = 10.5
"""The ratio of bulk to shear modulus just above ν = 0.45."""
LOCKS = "degree 1 locks in plastic flow and near incompressibility; check with --degree 2"
SHRUNK = 0.02
"""At finite strain, a voxel that must keep its volume has its Gauss points at this share of their
distance from its centre. It then has one constraint in effect, and yet every mode has energy."""
HOURGLASS = 0.01
"""At degree 0, a strain that varies within a voxel takes this share of its elastic energy."""


def bulk_ratio(stiffness: Array) -> Array:
    """Of matrices (..., m, m)."""
    bulk, shear = moduli(stiffness)
    return bulk / shear


def nearly_incompressible(phases: Array) -> bool:
    return bool(bulk_ratio(phases[phases.any(axis=(-2, -1))]).max() > NEARLY_INCOMPRESSIBLE)


def moduli(stiffness: Array) -> tuple[Array, Array]:
    """The bulk modulus under a pressure, and the mean shear modulus."""
    space = notation(dimension_of(stiffness.shape[-1]))
    one = space.identity
    deviatoric = np.trace(stiffness, axis1=-2, axis2=-1) - one @ stiffness @ one / space.dim
    return 1 / (one @ np.linalg.inv(stiffness) @ one), deviatoric / (2 * space.size - 2)


def has_plain_voxels(cell: Cell, degree: int | None) -> bool:
    """Whether the elements can take their mean dilatation, and then do not lock."""
    return cell.is_image and degree in (None, 0, 1)
