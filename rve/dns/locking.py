"""Which phases keep their volume, so that their elements must take the mean dilatation."""

import numpy as np

from dmn.base.errors import unknown_name
from dmn.base.physics import Array, Physics, elasticity
from dmn.laws.mixture import Mixture
from rve.cells.cell import Cell
from rve.cells.faces.patch_test import find_walls
from rve.cells.meshes.topology import facet_numbers

DILATATIONS = ("auto", "mean", "full")
NEARLY_INCOMPRESSIBLE = 10.5
"""The ratio of bulk to shear modulus just above ν = 0.45."""
LOCKS = "degree 1 locks in plastic flow and near incompressibility; check with --degree 2"
SHRUNK = 0.02
"""At finite strain, a voxel that must keep its volume has its Gauss points at this share of their
distance from its centre. It then has one constraint in effect, and yet every mode has energy."""
_SHRUNK_RATIO = 500.0
"""`SHRUNK` serves up to this ratio of bulk to shear modulus, or ν = 0.499."""
HOURGLASS = 0.01
"""At degree 0, a strain that varies within a voxel takes this share of its elastic energy."""
Averaged = tuple[bool | None, ...]
"""For each of a cell's phases, whether its elements take their mean dilatation; None for pores."""


def bulk_ratio(stiffness: Array) -> Array:
    """The bulk modulus over the shear modulus, for matrices (..., m, m)."""
    bulk, shear = moduli(stiffness)
    return bulk / shear


def nearly_incompressible(phases: Array) -> Array:
    """One flag for each stiffness (phases, m, m). A matrix of zeros is a pore, and gives False."""
    solid, found = phases.any(axis=(1, 2)), np.zeros(len(phases), bool)
    found[solid] = bulk_ratio(phases[solid]) > NEARLY_INCOMPRESSIBLE
    return found


def keeps_volume(mixture: Mixture, physics: Physics) -> Array:
    """For each phase, whether it may flow or is nearly incompressible."""
    inelastic = mixture.materials(physics).state_size > 0
    return inelastic | nearly_incompressible(mixture.stiffness)


def shrunk_for(mixture: Mixture) -> float:
    """A volume change that varies within a voxel keeps the stiffness K times the square of this
    share. That must stay below the relaxed shear modulus, or the voxels lock."""
    ratios = bulk_ratio(mixture.relaxed_stiffness[mixture.solid])
    return SHRUNK * float(np.sqrt(_SHRUNK_RATIO / ratios.max(initial=_SHRUNK_RATIO)))


def moduli(stiffness: Array) -> tuple[Array, Array]:
    """The bulk modulus under a pressure, and the mean shear modulus."""
    physics = elasticity(stiffness.shape[-1])
    one = physics.identity
    deviatoric = np.trace(stiffness, axis1=-2, axis2=-1) - one @ stiffness @ one / physics.dim
    return 1 / (one @ np.linalg.inv(stiffness) @ one), deviatoric / (2 * physics.size - 2)


def has_plain_voxels(cell: Cell, degree: int | None) -> bool:
    """Whether the elements are those that the FFT solver has."""
    return cell.is_image and degree in (None, 0, 1)


def check_dilatation(dilatation: str) -> None:
    if dilatation not in DILATATIONS:
        raise unknown_name("dilatation", dilatation, DILATATIONS)


def averaged_phases(
    cell: Cell, degree: int | None, dilatation: str, isochoric: Array, solid: Array
) -> Averaged:
    """The phases that `dilatation` averages, given that the `isochoric` ones keep their volume."""
    check_dilatation(dilatation)
    count = len(cell.phases)
    if has_plain_voxels(cell, degree):
        # "full" reproduces the results of earlier releases, whose voxels were averaged already.
        return (dilatation == "mean" or bool(isochoric.any()),) * count
    chosen = isochoric if dilatation == "auto" else np.full(count, dilatation == "mean")
    return tuple(bool(chosen[phase]) if solid[phase] else None for phase in range(count))


def averaged_for(
    cell: Cell, degree: int | None, dilatation: str, mixture: Mixture, physics: Physics
) -> Averaged:
    # In plane stress the thickness takes up any change of area.
    free_thickness = mixture.plane_stress and not has_plain_voxels(cell, degree)
    isochoric = keeps_volume(mixture, physics) & (not free_thickness)
    return averaged_phases(cell, degree, dilatation, isochoric, mixture.solid)


def averaged_elements(cell: Cell, averaged: Averaged) -> Array:
    """Triangles and tetrahedra with a side on a pore keep their own dilatation.

    A free surface does not lock, and with the mean dilatation a thin wall would bend too easily.
    """
    chosen = np.array(averaged, bool)[cell.element_phase]
    if cell.element.simplex and (walls := find_walls(cell)):
        chosen[walls.owners] = False
    if cell.element.simplex and None in averaged:
        pores, sides = np.array([flag is None for flag in averaged]), facet_numbers(cell.facets())
        chosen &= ~np.isin(sides, sides[pores[cell.element_phase]]).any(axis=1)
    return chosen
