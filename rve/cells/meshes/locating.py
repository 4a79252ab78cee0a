"""Finding the element that holds a point."""

from itertools import chain

import numpy as np
import scipy

from dmn.base.physics import Array
from rve.cells.meshes.elements import Element, shape_gradients, shape_values

_BATCH = 2000
_INSIDE_TOLERANCE = 1e-7


def locate(element: Element, nodes: Array, points: Array) -> tuple[Array, Array]:
    """For each point its element, or −1, and its reference coordinates there.

    `nodes` are the elements' coordinates (elements, k, d).
    """
    found, places = np.full(len(points), -1), np.zeros_like(points)
    tree = scipy.spatial.KDTree(points)
    for start in range(0, len(nodes), _BATCH):
        batch = nodes[start : start + _BATCH]
        centres = (batch.min(axis=1) + batch.max(axis=1)) / 2
        # A curved side bulges beyond its nodes.
        reach = np.ptp(batch, axis=1) * (0.501 if element.order == 1 else 0.63)
        near = tree.query_ball_point(centres, reach.max(axis=1), p=np.inf)
        owner = np.arange(len(batch)).repeat([len(each) for each in near])
        point = np.fromiter(chain.from_iterable(near), int, len(owner))
        boxed = (np.abs(points[point] - centres[owner]) <= reach[owner]).all(axis=1)
        owner, point = owner[boxed], point[boxed]
        place, inside = _invert(element, batch[owner] - points[point, None])
        found[point[inside]], places[point[inside]] = start + owner[inside], place[inside]
    return found, places


def _invert(element: Element, nodes: Array) -> tuple[Array, Array]:
    """The origin's reference coordinates by Newton's method, and whether it is in each element."""
    places = np.tile(element.reference_nodes.mean(axis=0), (len(nodes), 1))
    active, converged = np.arange(len(nodes)), np.zeros(len(nodes), dtype=bool)
    affine = element.simplex and element.order == 1
    for iteration in range(12):
        coordinates, place = nodes[active], places[active]
        slopes = (shape_gradients(element, place) @ coordinates).swapaxes(1, 2)
        residuals = (shape_values(element, place)[:, None] @ coordinates).swapaxes(1, 2)
        regular = np.linalg.det(slopes) != 0
        active, step = active[regular], np.linalg.solve(slopes[regular], residuals[regular])[..., 0]
        places[active] = np.clip(places[active] - step, -1, 2)
        converged[active] = affine | (np.abs(step).max(axis=1) < 1e-9)
        outside = _distance_outside(element, places[active]) > (0.2 if iteration else 0.9)
        if not len(active := active[~converged[active] & ~outside]):
            break
    return places, converged & (_distance_outside(element, places) < _INSIDE_TOLERANCE)


def _distance_outside(element: Element, places: Array) -> Array:
    largest = places.sum(axis=1) if element.simplex else places.max(axis=1)
    return np.maximum(-places.min(axis=1), largest - 1)
