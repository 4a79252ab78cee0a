"""Numbers that are known only when a kernel runs, and arithmetic that mixes them with others."""

import math
import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dmn.kernels.lanes import WIDTH, Lanes, Mask

KINDS = (bool, Mask, int, np.float32, float, Lanes)
COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}


class UntranslatableError(Exception):
    """The source does something that has no translation."""

    place = ""
    """The file and the line of the statement, if that is a user's."""


class Scalar:
    """An expression. A `stable` one keeps its value for as long as it is in use.

    Its `operation` is the function that Python would call on the operands, or one of these:
    "variable" (name), "read" (view), "convert" (value), "merge" (condition, chosen, otherwise)
    and "emit" (an intrinsic's function, and its arguments).
    """

    def __init__(self, operation: Any, kind: type, *operands: Any, stable: bool = False) -> None:
        self.operation, self.kind, self.operands, self.stable = operation, kind, operands, stable

    def __bool__(self) -> bool:
        raise UntranslatableError("a value must be known before the kernel runs")


class Storage(NamedTuple):
    """A flat array. A table has `values`."""

    name: str
    kind: type
    values: Any = None


class View:
    """The translator's block or array: an offset into a storage, and a shape."""

    def __init__(
        self, storage: Storage, offset: Any, shape: tuple[Any, ...], in_lanes: bool = False
    ) -> None:
        self.storage, self.offset, self.shape, self.in_lanes = storage, offset, shape, in_lanes

    def __len__(self) -> int:
        if not self.shape[0]:
            raise UntranslatableError("the length of an open block is not known")
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Any]:
        items = (self.at((i,)) for i in range(len(self)))
        return (item if item.shape else item.read() for item in items)

    @property
    def kind(self) -> type:
        return Lanes if self.in_lanes else self.storage.kind

    def moved(self, offset: Any, shape: tuple[Any, ...]) -> "View":
        return View(self.storage, offset, shape, self.in_lanes)

    def at(self, indices: tuple[Any, ...]) -> "View":
        offset = self.offset
        for axis, index in enumerate(indices):
            stride = reduce(_times, self.shape[axis + 1 :], WIDTH if self.in_lanes else 1)
            offset = binary(operator.add, offset, _times(stride, index))
        return self.moved(offset, self.shape[len(indices) :])

    def read(self) -> Any:
        """The view's first entry. It is a constant if it can be looked up in a table now."""
        values = None if self.in_lanes else self.storage.values
        if values is not None and not isinstance(self.offset, Scalar):
            return values[self.offset].item()
        if values is not None and len(values) and (values == values[0]).all():
            return values[0].item()
        return Scalar("read", self.kind, self)


class Fields:
    """A record of numbers and arrays, as a user's law gets its named state."""

    def __init__(self, views: dict[str, View]) -> None:
        self.views = views


def kind_of(value: Any) -> type:
    if isinstance(value, (Scalar, View)):
        return value.kind
    for kind in (bool, int, np.float32, float):
        if isinstance(value, kind):
            return kind
    raise UntranslatableError(f"a number is needed, not a {type(value).__name__}")


def widest(*values: Any) -> type:
    return max(map(kind_of, values), key=KINDS.index)


def is_plain(value: Any) -> bool:
    """Whether the value is a constant or a variable, and so takes no arithmetic."""
    return not isinstance(value, Scalar) or value.operation == "variable"


def converted(value: Any, kind: type) -> Any:
    source = kind_of(value)
    if source is kind:
        return value
    if source in (Lanes, Mask):
        raise UntranslatableError("one number is needed, not lanes")
    if kind in (Lanes, Mask):
        return Scalar("convert", kind, converted(value, float if kind is Lanes else bool))
    if not isinstance(value, Scalar):
        return kind(value)
    if kind is bool:
        return binary(operator.ne, value, 0)
    return merge(value, kind(1), kind(0)) if source is bool else Scalar("convert", kind, value)


def applied(function: Any, kind: type, *arguments: Any) -> Scalar:
    return Scalar(function, kind, *(converted(argument, kind) for argument in arguments))


def merge(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Select one of two values, both of which are evaluated."""
    kind = Lanes if kind_of(condition) is Mask else widest(chosen, otherwise)
    chosen, otherwise = converted(chosen, kind), converted(otherwise, kind)
    if not isinstance(condition, Scalar):
        return chosen if condition else otherwise
    return Scalar("merge", kind, condition, chosen, otherwise)


def negation(value: Any) -> Any:
    if not isinstance(value, Scalar):
        return not value
    return applied(operator.not_, Mask if value.kind is Mask else bool, value)


def negative(value: Any) -> Any:
    return Scalar(operator.neg, value.kind, value) if isinstance(value, Scalar) else -value


def binary(operation: Any, a: Any, b: Any) -> Any:
    if isinstance(a, View) or isinstance(b, View):
        raise UntranslatableError("arithmetic on a whole array has no translation; write a loop")
    if not (isinstance(a, Scalar) or isinstance(b, Scalar)):
        return operation(a, b)
    if operation is operator.pow and type(b) is int and 0 < b < 5:
        # Fortran does not allow a real power of a negative number.
        return reduce(_times, [a] * b)
    if operation in (operator.truediv, operator.pow):
        function = math.pow if operation is operator.pow else operation
        return applied(function, widest(a, b, 0.0), a, b)
    kind = widest(a, b)
    if operation in (operator.and_, operator.or_) and kind in (bool, Mask):
        return _logical(operation, kind, a, b)
    kind = widest(a, b, 0)
    if operation in COMPARISONS:
        operands = converted(a, kind), converted(b, kind)
        return Scalar(operation, Mask if kind is Lanes else bool, *operands)
    if operation in (operator.add, operator.sub, operator.mul):
        result = applied(operation, kind, a, b)
        simpler = _without_neutral(operation, *result.operands) if kind is int else None
        return result if simpler is None else simpler
    if operation in (operator.mod, operator.floordiv) and kind is int:
        return applied(operation, kind, a, b)
    raise UntranslatableError(f"the operator {operation.__name__} has no translation")


def _times(a: Any, b: Any) -> Any:
    return binary(operator.mul, a, b)


def _without_neutral(operation: Any, a: Any, b: Any) -> Any:
    for known, other in ((b, a), (a, b)):
        if isinstance(known, Scalar):
            continue
        if operation is operator.mul and known in (0, 1):
            return other if known else 0
        if known == 0 and (operation is operator.add or (operation is operator.sub and other is a)):
            return other
    return None


def _logical(operation: Any, kind: type, a: Any, b: Any) -> Any:
    for known, other in ((a, b), (b, a)):
        if not isinstance(known, Scalar):
            return known if known == (operation is operator.or_) else other
    return applied(operation, kind, a, b)
