"""A part's elements in a few dozen bins, each of which is one linear material."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from dmn.base.physics import Array, mechanics
from dmn.data.cases.case import Case
from dmn.data.parts.microstructure import Microstructure
from dmn.models.family.family import Family
from dmn.models.family.ranges import expanded
from dmn.online.composite import Composite
from dmn.online.homogenization import Homogenized, homogenize
from dmn.validation.elastic import compliance_errors

_POINTS_AT_ONCE = 8192
_ITERATIONS = 30


class Bin(NamedTuple):
    properties: Homogenized
    """They are in the material's axes."""
    axes: Array
    """(3, 3), with the material's axes as columns; or (elements, 3, 3), if each has its own."""
    elements: Array


class BinningError(NamedTuple):
    """The elements' errors in compliance, against the family's own for each."""

    mean: float
    largest: float


def binned(
    family: Family, case: Case, table: Microstructure, count: int, own_axes: bool
) -> tuple[list[Bin], BinningError]:
    """Group the elements by k-means on their compliance. With `own_axes`, each keeps its axes."""
    inputs, first, rows = np.unique(
        family.inputs(table), axis=0, return_index=True, return_inverse=True
    )
    # The inputs have given their warning, and the caller's `homogenize` gives those of the laws.
    with warnings.catch_warnings(action="ignore"):
        exact = _stiffness(family, case, table.take(first))
        frames = np.array([_frame(family, row) for row in inputs])
        Q = mechanics(3).rotation(frames if own_axes else np.tile(np.eye(3), (len(frames), 1, 1)))
        exact, rows = Q.swapaxes(1, 2) @ exact @ Q, rows.ravel()
        labels = _clusters(np.linalg.inv(exact).reshape(len(exact), -1), count)
        tensors = own_axes and family.ranges.orientation
        local = _in_principal_axes(inputs, frames) if tensors else inputs
        bins, errors = [], np.empty(len(inputs))
        for label in np.unique(labels):
            chosen, members = labels == label, labels[rows] == label
            found = homogenize(family.at_inputs(mean := local[rows[members]].mean(axis=0)), case)
            errors[chosen] = compliance_errors(*np.broadcast_arrays(found.stiffness, exact[chosen]))
            axes = frames[rows[members]] if own_axes else _frame(family, mean)
            properties = found if own_axes else found.seen_from(axes)
            bins.append(Bin(properties, axes, table.numbers[members]))
    return bins, BinningError(float(errors[rows].mean()), float(errors.max()))


def _stiffness(family: Family, case: Case, table: Microstructure) -> Array:
    material, rows = Composite(family, case.laws, plane_stress=False), np.arange(len(table))
    parts = np.array_split(rows, 1 + len(rows) // _POINTS_AT_ONCE)
    states = (material.initial_state(len(part), microstructure=table.take(part)) for part in parts)
    return np.concatenate([*map(material.stiffness_at_rest, states)])


def _frame(family: Family, inputs: Array) -> Array:
    """The axes of the family's tree, made right-handed."""
    frame = expanded(family.basis, inputs)[1]
    return frame * [1, 1, np.sign(np.linalg.det(frame))]


def _in_principal_axes(inputs: Array, frames: Array) -> Array:
    physics = mechanics(3)
    tensors = physics.to_tensor(inputs[:, -6:] * physics.scale)
    eigenvalues = np.einsum("nik,nij,njk->nk", frames, tensors, frames)
    return np.column_stack([inputs[:, :-6], eigenvalues, np.zeros_like(eigenvalues)])


def _clusters(features: Array, count: int) -> Array:
    distinct, labels = np.unique(
        (features / np.abs(features).max()).round(7), axis=0, return_inverse=True
    )
    if len(distinct) > count:
        labels = kmeans2(distinct, count, _ITERATIONS, minit="++", seed=0)[1][labels]
    return np.ravel(labels)
