"""Fluctuations that are kept by their nodes' places, so that any operator can take them up."""

import numpy as np
from scipy.spatial import KDTree

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.dns.operator import CellOperator


def node_order(mesh: CellOperator, places: Array) -> Array | slice:
    """Which of these places each of the operator's own is."""
    own, reach = mesh.places, 1e-6 * (mesh.cell.upper - mesh.cell.lower).max()
    if own.shape == places.shape:
        if np.abs(own - places).max() < reach:
            return slice(None)
        distances, order = KDTree(places).query(own)
        if distances.max() < reach:
            return np.asarray(order)
    raise InputError("the fields' nodes are not this cell's at this degree")
