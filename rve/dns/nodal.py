"""Fluctuations are stored by their nodes' positions, so that any operator can read them."""

import numpy as np
from scipy.spatial import KDTree

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.dns.operator import CellOperator


def node_order(mesh: CellOperator, places: Array) -> Array | slice:
    """For each of the operator's nodes, its index in `places`."""
    nodes, tolerance = mesh.places, 1e-6 * (mesh.cell.upper - mesh.cell.lower).max()
    if nodes.shape == places.shape:
        if np.abs(nodes - places).max() < tolerance:
            return slice(None)
        distances, order = KDTree(places).query(nodes)
        if distances.max() < tolerance:
            return np.asarray(order)
    raise InputError("the fields' nodes are not this cell's at this degree")
