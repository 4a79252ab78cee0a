"""What makes the library handy in a notebook: paths in place of objects, and pictures."""

import os
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from dmn.base.errors import InputError

_Kind = TypeVar("_Kind")


class Plottable:
    def plot(self) -> Any:
        """A Matplotlib figure of it, which a notebook shows."""
        # Matplotlib is slow to import, and the figures are drawn in a higher layer.
        return import_module("dmn.plotting.figures").figure_of(self)


def given_or_loaded(given: Any, kind: Any, load: Callable[[Any], _Kind], wanted: str) -> _Kind:
    """`given` if it is of that kind, or what `load` reads if it is a path or a name."""
    if isinstance(given, str | os.PathLike):
        return load(given)
    if not isinstance(given, kind):
        raise InputError(f"expected {wanted}, not a {type(given).__name__}; check the arguments")
    result: _Kind = given
    return result


def short_repr(value: object, *facts: object) -> str:
    return f"<{type(value).__name__}: {'; '.join(str(fact) for fact in facts if fact)}>"


def listed(names: Any) -> str:
    """The first few, as a polycrystal has hundreds of phases."""
    names = [*names]
    return ", ".join(names[:6]) + f", ... ({len(names)} in all)" * (len(names) > 6)
