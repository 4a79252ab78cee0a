"""Which elements share a facet: an edge in 2D, or a face in 3D."""

import numpy as np

from dmn.base.physics import Array


def facet_numbers(facets: Array) -> Array:
    """Number facets (..., corners) from zero, giving those with the same nodes the same number."""
    # Three of a face's nodes identify it.
    number, *others = np.sort(facets).reshape(-1, facets.shape[-1]).T[:3]
    for nodes in others:
        number = np.unique(number * (int(nodes.max()) + 1) + nodes, return_inverse=True)[1]
    return number.reshape(facets.shape[:-1])


def facet_senses(facets: Array) -> Array:
    """True or False, by which way round a facet's nodes run."""
    if facets.shape[-1] == 2:
        return facets[..., 0] < facets[..., 1]
    first = facets.argmin(axis=-1)[..., None]
    after, before = (np.take_along_axis(np.roll(facets, way, -1), first, -1) for way in (-1, 1))
    return (after < before)[..., 0]


def regions(numbers: Array, passable: Array | bool = True) -> Array:
    """For each element its connected region, from the numbers of its facets (elements, facets)."""
    owner, side = np.nonzero(np.broadcast_to(passable, numbers.shape))
    count, size = len(numbers), len(numbers) + int(numbers.max()) + 1
    return components(np.column_stack([owner, count + numbers[owner, side]]), size)[:count]


def components(pairs: Array, size: int) -> Array:
    """The connected component of each of `size` vertices, in a graph with the edges `pairs`."""
    # Images need none of this, and it is slow to import.
    from scipy.sparse import coo_matrix, csgraph

    links = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), (size, size))
    return csgraph.connected_components(links, directed=False)[1]
