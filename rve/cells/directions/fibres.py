"""Finding a cell's fibres: the one direction that all of its interfaces run along."""

from itertools import pairwise
from typing import Any

import numpy as np

from dmn.base.physics import Array
from rve.cells.meshes.mesh import Mesh
from rve.cells.meshes.topology import facet_numbers

_MAX_RATIO = 0.1
"""A cell has fibres if the least eigenvalue of ∫ n ⊗ n is below this share of the next."""


def fibre_direction(normals: Array) -> tuple[float, ...] | None:
    """The one direction in which ∫ n ⊗ n vanishes, or None. Layers have two such directions."""
    eigenvalues, axes = np.linalg.eigh(normals)
    if not eigenvalues[0] < _MAX_RATIO * eigenvalues[1] > _MAX_RATIO**2 * eigenvalues[2]:
        return None
    direction = axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])
    # Facets of a curved surface tilt a little at random.
    direction[np.abs(direction) < 0.02] = 0
    return tuple((direction / np.linalg.norm(direction)).round(12).tolist())


def normals_of_voxels(phase: Array, sides: Array) -> Array:
    """∫ n ⊗ n over the interfaces between voxels. It can show fibres only along x, y or z."""
    changes = [sum(np.count_nonzero(np.diff(layer, axis=k)) for layer in phase) for k in (1, 0)]
    changes.append(sum(np.count_nonzero(a != b) for a, b in pairwise(phase)))
    return np.diag(changes / sides)


def normals_of_mesh(mesh: Mesh, phase: Array) -> Array:
    facets = mesh.facets()
    numbers = facet_numbers(facets).ravel()
    order = np.argsort(numbers, kind="stable")
    sides = phase.repeat(facets.shape[1])[order]
    between = order[1:][(np.diff(numbers[order]) == 0) & (np.diff(sides) != 0)]
    corners = mesh.points[facets.reshape(len(numbers), -1)[between]]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, 0])
    return areas.T @ (areas / np.linalg.norm(areas, axis=1, keepdims=True))


def fibre_record(cell: Any) -> dict[str, Any]:
    """What a dataset or a network keeps of a cell's fibres."""
    return {"fibre_direction": list(cell.fibres.direction)} if cell.fibres.direction else {}
