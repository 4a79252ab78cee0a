"""The errors that users see, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; commands exit with 2."""


class SolveError(RuntimeError):
    """A solve failed; commands exit with 1. `curve` is the Curve as far as it went, or None."""

    def __init__(self, message: str, curve: Any = None) -> None:
        super().__init__(message)
        self.curve = curve


class OutOfMemory(SolveError):
    """A solve ran out of memory, so a smaller load step would not help."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put `source`, a file or a place in one, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if source is not None and not str(error).startswith(f"{source}: "):
            error.args = (f"{source}: {error}",)
        raise


@contextmanager
def warning_about(source: object) -> Iterator[None]:
    """Put `source` in front of any warning inside."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        for warning in caught:
            text = str(warning.message).removeprefix(f"{source}: ")
            warnings.warn(f"{source}: {text}", warning.category, stacklevel=3)


@contextmanager
def one_warning_of_each_kind() -> Iterator[None]:
    """Of the warnings inside that differ only in their numbers, give the last."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for message in {
        "".join(filter(str.isalpha, str(x.message))): x.message for x in caught
    }.values():
        warnings.warn(message, stacklevel=4)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt key, law or the like, with the nearest known one."""
    known = list(known)
    listing = ", ".join(known[:40]) + ", ..." * (len(known) > 40)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    return InputError(f"unknown {kind} '{name}'; {hint}(known: {listing})")


def check_version(kind: str, version: object, supported: int) -> None:
    """Refuse a file whose format version this release cannot read."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"the {kind} format version must be a whole number, not {version!r}")
    if version > supported:
        raise InputError(
            f"{kind} format version {version} is newer than this release reads "
            f"(up to {supported}); upgrade deep-material-network"
        )
