"""Finding the element that holds a point."""

from itertools import chain

import numpy as np
import scipy

from dmn.base.physics import Array
from rve.cells.meshes.elements import Element, shape_gradients, shape_values

_AT_ONCE, _INSIDE = 2000, 1e-7


def locate(element: Element, nodes: Array, points: Array) -> tuple[Array, Array]:
    """For each point its element, or −1, and its reference coordinates there.

    `nodes` are the elements' coordinates (elements, k, d).
    """
    found, places = np.full(len(points), -1), np.zeros_like(points)
    tree = scipy.spatial.KDTree(points)
    for start in range(0, len(nodes), _AT_ONCE):
        own = nodes[start : start + _AT_ONCE]
        centres = (own.min(axis=1) + own.max(axis=1)) / 2
        # A curved side bulges beyond its nodes.
        reach = np.ptp(own, axis=1) * (0.501 if element.order == 1 else 0.63)
        near = tree.query_ball_point(centres, reach.max(axis=1), p=np.inf)
        owner = np.arange(len(own)).repeat([len(each) for each in near])
        point = np.fromiter(chain.from_iterable(near), int, len(owner))
        boxed = (np.abs(points[point] - centres[owner]) <= reach[owner]).all(axis=1)
        owner, point = owner[boxed], point[boxed]
        place, inside = _invert(element, own[owner] - points[point, None])
        found[point[inside]], places[point[inside]] = start + owner[inside], place[inside]
    return found, places


def _invert(element: Element, nodes: Array) -> tuple[Array, Array]:
    """Where each element passes through the origin, by Newton's method, and whether it does."""
    places = np.tile(element.reference_nodes.mean(axis=0), (len(nodes), 1))
    active, settled = np.arange(len(nodes)), np.zeros(len(nodes), dtype=bool)
    affine = element.simplex and element.order == 1
    for iteration in range(12):
        own, place = nodes[active], places[active]
        slopes = (shape_gradients(element, place) @ own).swapaxes(1, 2)
        misses = (shape_values(element, place)[:, None] @ own).swapaxes(1, 2)
        regular = np.linalg.det(slopes) != 0
        active, step = active[regular], np.linalg.solve(slopes[regular], misses[regular])[..., 0]
        places[active] = np.clip(places[active] - step, -1, 2)
        settled[active] = affine | (np.abs(step).max(axis=1) < 1e-9)
        hopeless = _beyond(element, places[active]) > (0.2 if iteration else 0.9)
        if not len(active := active[~settled[active] & ~hopeless]):
            break
    return places, settled & (_beyond(element, places) < _INSIDE)


def _beyond(element: Element, places: Array) -> Array:
    largest = places.sum(axis=1) if element.simplex else places.max(axis=1)
    return np.maximum(-places.min(axis=1), largest - 1)
