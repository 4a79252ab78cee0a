"""A silent gmsh session that lasts for one mesh, and helpers for its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dmn.base.physics import Array


@contextmanager
def gmsh_model(**mesh_options: float) -> Iterator[Any]:
    import gmsh

    gmsh.initialize([], False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in mesh_options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model
    finally:
        gmsh.finalize()


def translation(axis: int) -> list[float]:
    """The affine map of a translation by one period, as `setPeriodic` takes it."""
    matrix = np.eye(4)
    matrix[axis, 3] = 1
    return list(matrix.ravel())


def node_coordinates(model: Any) -> Array:
    """The nodes' coordinates, indexed by node tag."""
    nodes, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(max(nodes)) + 1, 3))
    points[nodes] = np.reshape(coordinates, (-1, 3))
    return points
