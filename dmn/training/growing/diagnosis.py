"""Warnings about data that no network can fit, with their likely causes."""

import warnings

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import Array, mechanics
from dmn.data.samples.dataset import Dataset

_BOUND_TOLERANCE = 1e-3
_POOR_FIT = 0.03
_CAUSES = (
    "Voigt entries given as Mandel (or the reverse), compliance given as stiffness, "
    "phases swapped, or boundary conditions that were not periodic"
)


def warn_of_broken_bounds(data: Dataset, fractions: Array) -> None:
    """Every composite lies between the Reuss and the Voigt mean of its phases."""
    phases, cell = data.network_inputs(), data.homogenized
    broken = _outside_bounds(phases, cell, fractions)
    if not broken:
        return
    shear = np.outer(*[mechanics(data.dim).scale] * 2)
    repairs = {
        "the phases are swapped": (phases[:, ::-1], cell),
        "the cell's stiffness is in Voigt notation, not Mandel": (phases, cell * shear),
        "the phases' stiffness is in Voigt notation, not Mandel": (phases * shear, cell),
    }
    causes = [name for name, pair in repairs.items() if not _outside_bounds(*pair, fractions)]
    warnings.warn(
        f"{broken} of {len(data)} samples break the Voigt or Reuss bound, so no network can fit "
        f"them; likely cause: {causes[0] if causes else _CAUSES}",
        stacklevel=3,
    )


def warn_of_poor_fit(error: float, leaves: int) -> None:
    if error > _POOR_FIT:
        few = "too few leaves, or else " if leaves < 16 else ""
        warnings.warn(
            f"the fit is poor: the mean training error is {percent(error)}; "
            f"likely causes: {few}{_CAUSES}",
            stacklevel=3,
        )


def _outside_bounds(phases: Array, homogenized: Array, fractions: Array) -> int:
    voigt = np.einsum("p,spij->sij", fractions, phases)
    reuss_compliance = np.einsum("p,spij->sij", fractions, np.linalg.inv(phases))
    above = np.linalg.eigvals(np.linalg.solve(voigt, homogenized)).real.max(axis=1)
    below = np.linalg.eigvals(reuss_compliance @ homogenized).real.min(axis=1)
    return int(np.count_nonzero((above > 1 + _BOUND_TOLERANCE) | (below < 1 - _BOUND_TOLERANCE)))
