"""Mechanical tests to fit constants to: a measured curve, and how its specimen was loaded."""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve, FractureWarning
from dmn.data.examples import Example, read_examples

LATERAL_STRAIN = {"uniaxial": None, "biaxial": 1.0, "planar": 0.0}
"""For each kind of test, the strain along axis 2 over that along axis 1; None if it is free."""
_NUMBERS = "angle", "temperature", "rate"


@dataclass(frozen=True, eq=False)
class Experiment:
    """A measured curve. Without a `case`, the load follows the curve's own strain.

    The specimen lies along axis 1, turned by `angle` degrees. `kind` is "uniaxial", "biaxial" or
    "planar". `temperature`, a rise above the stress-free one, and the strain `rate` replace the
    curve's own temperature and time. Unless `unbroken`, the specimen broke at the curve's end.
    """

    curve: Curve
    angle: float | None = None
    kind: str = "uniaxial"
    temperature: float | None = None
    rate: float | None = None
    unbroken: bool = False
    case: Case | None = None
    """Its load and its angle are the test's. Its laws do not count."""
    name: str = "test"

    def __post_init__(self) -> None:
        if self.kind not in LATERAL_STRAIN:
            raise unknown_name("kind of test", self.kind, LATERAL_STRAIN)
        if not all(math.isfinite(getattr(self, name) or 0) for name in _NUMBERS):
            raise InputError("the angle, the temperature and the rate must be finite")
        if self.rate is not None and self.rate <= 0:
            raise InputError("the strain rate must be positive")
        if self.case and (self.kind, self.temperature, self.rate) != ("uniaxial", None, None):
            raise InputError("its case gives the load, so give no kind, temperature or rate")


Tests = Iterable[Experiment | Example | Curve | PathLike] | Experiment | Curve | PathLike


def read_experiments(test: PathLike, **selection: Any) -> list[Experiment]:
    """The test in a table, or those in a folder of NAME.toml and NAME.csv pairs.

    Conditions may follow the path, as in "test.csv@45" or "test.csv@45,temperature=60,rate=0.01,
    biaxial,unbroken". `selection` goes to `Curve.load`. Rows after a break are left out.
    """
    path, conditions = split_conditions(test)
    with blaming(test):
        settings = _settings(conditions)
    read: list[tuple[str, Curve, Case | None]]
    with warnings.catch_warnings(action="ignore", category=FractureWarning):
        if path.is_dir():
            read = [(found.name, found.curve, found.case) for found in read_examples(path)]
        else:
            read = [(path.name, Curve.load(path, **selection), None)]
    experiments = []
    for name, curve, case in read:
        if len(intact := curve.before_fracture()) < len(curve):
            warnings.warn(
                f"{name}: the specimen seems to break after row {len(intact)}, so the other "
                f"{len(curve) - len(intact)} rows are left out",
                stacklevel=2,
            )
        with blaming(test):
            label = f"{name}@{conditions}" if conditions else name
            experiments.append(Experiment(intact, **settings, case=case, name=label))
    return experiments


def split_conditions(test: PathLike) -> tuple[Path, str]:
    """The path, and what follows its @. A file's own name may hold an @."""
    head, at, conditions = os.fspath(test).rpartition("@")
    return (Path(head), conditions) if at and not Path(test).exists() else (Path(test), "")


def as_experiments(tests: Tests) -> list[Experiment]:
    single = isinstance(tests, Experiment | Example | Curve | str | os.PathLike)
    found: list[Experiment] = []
    for test in [tests] if single else tests:  # type: ignore[union-attr]
        if isinstance(test, str | os.PathLike):
            found += read_experiments(test)
        elif isinstance(test, Example):
            found.append(Experiment(test.curve, case=test.case, name=test.name))
        elif isinstance(test, Experiment | Curve):
            found.append(test if isinstance(test, Experiment) else Experiment(test))
        else:
            raise InputError(
                f"expected a test's file or an Experiment, not a {type(test).__name__}"
            )
    return [replace(x, name=f"test {k}") if x.name == "test" else x for k, x in enumerate(found, 1)]


def _settings(conditions: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for entry in filter(None, map(str.strip, conditions.lower().split(","))):
        name, _, text = (part.strip() for part in entry.rpartition("="))
        value: Any = text
        if not name and text in (*LATERAL_STRAIN, "unbroken"):
            name, value = (text, True) if text == "unbroken" else ("kind", text)
        elif name and name not in _NUMBERS:
            raise unknown_name("condition", name, _NUMBERS)
        else:
            try:
                name, value = name or "angle", float(text.removesuffix("°"))
            except ValueError:
                raise InputError(
                    f"'{entry}' is no condition; write them as in @45,temperature=60,rate=0.01, "
                    f"and perhaps unbroken or one of {', '.join(LATERAL_STRAIN)}"
                ) from None
        if name in settings:
            raise InputError(f"the {name} is given twice; a number takes a point, as in 22.5")
        settings[name] = value
    return settings
