"""A family's inputs in an export. A point's state starts with them, and a table may give them."""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.parts.microstructure import Microstructure
from dmn.data.parts.orientation import ORIENTATION_TOLERANCE
from dmn.kernels.algebra import copy, determinant
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.system import System
from dmn.models.family.family import Family
from dmn.models.family.kernels.terms import SPACE, unpack_tensor

FOUND, ABSENT, OUT_OF_RANGE, NO_TENSOR = range(4)
"""The results of `find_inputs`, numbered as in point.f90."""


class InputTable(NamedTuple):
    limits: Array
    """(numbers, 2): the lowest and highest value of each of the family's scalar parameters."""
    oriented: bool
    elements: Array
    """The elements' numbers, in ascending order."""
    rows: Array
    inputs: Array
    """The distinct rows of inputs. `rows` has each element's index into them."""

    @classmethod
    def of(cls, family: Family, given: Microstructure | None) -> "InputTable":
        limits = np.array([family.ranges.limits(name) for name in family.ranges.names])
        inputs = np.empty((0, len(family.input_names))) if given is None else family.inputs(given)
        elements = np.empty(0, int) if given is None else given.numbers
        distinct, rows = np.unique(inputs, axis=0, return_inverse=True)
        order = np.argsort(elements)
        return cls(
            limits, family.ranges.orientation, elements[order], rows.ravel()[order], distinct
        )


def find_inputs(table: InputTable, element: int, inputs: Block) -> int:
    """Look the inputs up in the table if the state does not give them, and check them."""
    if len(table.elements) and inputs[0] == 0.0:
        low, high = 0, len(table.elements) - 1
        while low < high:
            middle = (low + high) // 2
            if table.elements[middle] < element:
                low = middle + 1
            else:
                high = middle
        if table.elements[low] == element:
            copy(table.inputs[table.rows[low]], inputs, table.inputs.shape[1])
    if inputs[0] == 0.0:
        return ABSENT
    for i in range(len(table.limits)):
        if not (inputs[i] >= table.limits[i, 0] and inputs[i] <= table.limits[i, 1]):
            return OUT_OF_RANGE
    if table.oriented and not _is_orientation_tensor(tail(inputs, len(table.limits))):
        return NO_TENSOR
    return FOUND


def _is_orientation_tensor(components: Block) -> bool:
    """Whether the trace is near 1, and A + `ORIENTATION_TOLERANCE` · I is positive definite."""
    A, unused = scratch(components, (SPACE, SPACE)), scratch(components, (SPACE, SPACE))
    unpack_tensor(components, A)
    trace_error = abs(A[0, 0] + A[1, 1] + A[2, 2] - 1.0)
    for i in range(3):
        A[i, i] += ORIENTATION_TOLERANCE
    minors = A[0, 0] > 0.0 and A[0, 0] * A[1, 1] > A[0, 1] * A[0, 1]
    return trace_error <= ORIENTATION_TOLERANCE and minors and determinant(A, unused) > 0.0


def copy_inputs(system: System, count: int, inputs: Block, state: Block) -> None:
    """Copy the inputs to the end of the unknowns, in the state of `step.advance`."""
    copy(inputs, tail(state, 1 + len(system.dims.strain) + system.sizes.unknowns - count), count)
