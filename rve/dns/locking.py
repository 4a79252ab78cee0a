"""Elements that cannot keep their volume without being too stiff."""

import numpy as np
from scipy.linalg import eigh, null_space

from dmn.base.console import percent
from dmn.base.notation import Array, dimension_of, notation, symmetric
from rve.dns.operator import CellOperator
from rve.dns.orientation import Orientation

NEARLY_INCOMPRESSIBLE = 10.5
"""The ratio of bulk to shear modulus just above ν = 0.45."""
LOCKS = "degree 1 locks in plastic flow and near incompressibility; check with --degree 2"
_MOST_EXCESS = 0.05


def bulk_ratio(stiffness: Array) -> Array:
    """Of matrices (..., m, m)."""
    bulk, shear = _moduli(stiffness)
    return bulk / shear


def nearly_incompressible(phases: Array) -> bool:
    return bool(bulk_ratio(phases).max() > NEARLY_INCOMPRESSIBLE)


def _moduli(stiffness: Array) -> tuple[Array, Array]:
    """The bulk modulus under a pressure, and the mean shear modulus."""
    space = notation(dimension_of(stiffness.shape[-1]))
    one = space.identity
    deviatoric = np.trace(stiffness, axis1=-2, axis2=-1) - one @ stiffness @ one / space.dim
    return 1 / (one @ np.linalg.inv(stiffness) @ one), deviatoric / (2 * space.size - 2)


def doubt_about_locking(mesh: CellOperator, phases: Array, stiffness: Array) -> str | None:
    """Solve again with one constraint of volume an element, which cannot lock, and compare.

    That solution is too soft, so the truth lies between the two.
    """
    if mesh.locks:
        return LOCKS
    space, (bulk, shear) = notation(mesh.cell.dim), _moduli(phases)
    excess = np.where(bulk > NEARLY_INCOMPRESSIBLE * shear, bulk - 2 * shear, 0)
    rest = phases - np.multiply.outer(excess, np.outer(space.identity, space.identity))
    tangent = Orientation(mesh, space).tangents_to_cell(rest[mesh.phase])
    shears = null_space(space.identity[None])
    coupling = np.column_stack([mesh.force(tangent @ own) for own in shears.T])
    relief = coupling.T @ mesh.linearize_relaxed(tangent, excess)(coupling)
    relaxed = symmetric(shears.T @ np.tensordot(mesh.weights, tangent, 1) @ shears - relief)
    gap = 1 / eigh(relaxed, shears.T @ stiffness @ shears, eigvals_only=True).min() - 1
    if gap < _MOST_EXCESS:
        return None
    return (
        f"a phase is nearly incompressible, and the mesh locks: it is up to {percent(gap)} too "
        "stiff in shear; use a finer one"
    )
