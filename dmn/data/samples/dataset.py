"""Linear training data: for each sample, the phases' stiffness or conductivity, and the cell's."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.arrays import read_arrays, write_arrays
from dmn.base.disk.files import PathLike, file_or_shipped
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.notebook import Plottable, given_or_loaded, listed, short_repr
from dmn.base.physics import (
    Array,
    Physics,
    check_rotations,
    check_stiffness,
    conduction,
    elasticity,
    symmetric,
)
from dmn.base.sources import PACKAGE
from dmn.data.samples.probes import Probes
from dmn.laws.conduction import contrast_of
from dmn.laws.elasticity.void import RESIDUAL_STIFFNESS, VOID

VERSION = 1
_SAMPLE_ARRAYS = {
    False: ("stiffness", "homogenized"),
    True: ("conductivity", "homogenized_conductivity"),
}
"""The names in a file, by `Dataset.scalar`."""
_PROBE_ARRAYS = [f"probe_{name}" for name in Probes._fields]


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Plottable):
    """`stiffness` (samples, phases, m, m) and `homogenized` (samples, m, m), in Mandel notation.

    The phase `void` has zero stiffness. `conduction` holds any samples of conduction, as a dataset
    that is `scalar`: its two arrays are conductivities (d, d).
    """

    phases: tuple[str, ...]
    stiffness: Array
    homogenized: Array
    meta: dict[str, Any] = field(default_factory=dict)
    probes: Probes | None = None
    conduction: Dataset | None = None
    scalar: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "phases", tuple(map(str, self.phases)))
        quantity = "conductivity" if self.scalar else "stiffness"
        given, found = _SAMPLE_ARRAYS[self.scalar]
        for name, title in (("stiffness", given), ("homogenized", found)):
            values = np.asarray(getattr(self, name))
            if values.dtype.kind not in "fiu":
                raise InputError(f"'{title}' must hold real numbers")
            object.__setattr__(self, name, np.ascontiguousarray(values, dtype=float))
        shape = self.stiffness.shape
        if (
            len(shape) != 4
            or shape[1:3] != (len(self.phases), shape[3])
            or self.homogenized.shape != (shape[0], *shape[2:])
        ):
            raise InputError(
                f"'{given}' must have the shape (samples, {len(self.phases)}, m, m) and "
                f"'{found}' (samples, m, m), not {shape} and {self.homogenized.shape}"
            )
        dim = self.physics.dim
        if len(self) == 0:
            raise InputError("there are no samples")
        if len(set(self.phases)) < len(self.phases) or not self.solid.any():
            raise InputError(f"the phases {self.phases} must differ, and not all be void")
        for index in np.flatnonzero(self.solid):
            check_stiffness(self.stiffness[:, index], f"phase {self.phases[index]}'s {quantity}")
        check_stiffness(self.homogenized, f"the homogenized {quantity}")
        if (part := self.conduction) is not None:
            if (part.physics, part.phases) != (conduction(dim), self.phases):
                raise InputError(f"the samples of conduction must be {dim}D, with the same phases")
            object.__setattr__(self, "conduction", replace(part, meta=self.meta))
        if self.probes is not None:
            self.probes.check(len(self.phases), shape[3])
            check_stiffness(self.probes.stiffness[:, self.solid], "a probe's stiffness")

    def __repr__(self) -> str:
        parts = filter(None, (self, self.conduction))
        counts = (
            f"{len(p)} {'samples of conduction' if p.scalar else 'elastic samples'}" for p in parts
        )
        return short_repr(self, f"{self.dim}D", *counts, f"phases {listed(self.phases)}")

    def __len__(self) -> int:
        return len(self.stiffness)

    def __getitem__(self, samples: slice | Array) -> Dataset:
        return replace(
            self, stiffness=self.stiffness[samples], homogenized=self.homogenized[samples]
        )

    @property
    def physics(self) -> Physics:
        return (conduction if self.scalar else elasticity)(self.stiffness.shape[-1])

    @property
    def dim(self) -> int:
        return self.physics.dim

    @property
    def solid(self) -> Array:
        """For each phase, whether it is anything but a void of zero stiffness."""
        return (np.array(self.phases) != VOID) | self.stiffness.any(axis=(0, 2, 3))

    @property
    def cell(self) -> str | None:
        """The fingerprint of the cell that was sampled, where the dataset records it."""
        return str(self.meta["cell"]) if self.meta.get("cell") is not None else None

    @property
    def aliases(self) -> dict[str, str]:
        """Other names for the phases."""
        return known if isinstance(known := self.meta.get("aliases"), dict) else {}

    @property
    def in_fibre_axes(self) -> bool:
        """Whether the first phase's `stiffness` is in each short fibre's own axes."""
        return self.meta.get("fibre_axes") is True

    @property
    def axes(self) -> Array | None:
        """The axes (phases, d, d) of each phase's `stiffness`, or None if they are the cell's."""
        if not isinstance(known := self.meta.get("axes"), dict):
            return None
        try:
            axes = np.array([known.get(label, np.eye(self.dim)) for label in self.phases], float)
        except (ValueError, TypeError):
            raise InputError("the axes in 'meta' must be a matrix for each phase") from None
        check_rotations(axes, self.dim)
        return axes

    @property
    def fractions(self) -> Array | None:
        """The cell's volume fractions, where the dataset records them."""
        known = self.meta.get("fractions")
        if not isinstance(known, dict) or set(known) != set(self.phases):
            return None
        shares = np.array([known[label] for label in self.phases])
        return shares.astype(float) if shares.dtype.kind in "fi" else None

    def in_cell_axes(self) -> Dataset:
        """The dataset with each phase's stiffness rotated from its `axes` to the cell's."""
        if self.axes is None:
            return self
        Q = self.physics.rotation(self.axes)
        rotated = symmetric(Q @ self.stiffness @ Q.swapaxes(1, 2))
        part = self.conduction and self.conduction.in_cell_axes()
        return replace(self, stiffness=rotated, meta=self.meta | {"axes": None}, conduction=part)

    def fingerprint(self) -> str:
        """A hash of the inputs, by which the data that a network was fitted to are recognised."""
        return hashlib.sha256(self.stiffness.astype(np.float32).tobytes()).hexdigest()[:16]

    def contrasts(self) -> Array:
        """For each sample, the stiffest solid's least modulus divided by the softest solid's."""
        if self.scalar:
            return contrast_of(self.stiffness[:, self.solid])
        moduli = np.linalg.eigvalsh(self.stiffness[:, self.solid])[..., 0]
        return moduli.max(axis=1) / moduli.min(axis=1)

    def network_inputs(self, phases: tuple[str, ...] | None = None) -> Array:
        """`stiffness` in the order of `phases`, with a void's residual stiffness filled in."""
        phases = phases or self.phases
        if set(phases) != set(self.phases):
            raise InputError(
                f"the dataset has the phases {', '.join(self.phases)}, "
                f"but {', '.join(phases)} are needed"
            )
        filled = self.with_void_filled(self.stiffness)
        return np.ascontiguousarray(filled[:, [self.phases.index(label) for label in phases]])

    def with_void_filled(self, stiffness: Array) -> Array:
        filled = symmetric(stiffness)
        softest = np.linalg.eigvalsh(filled[:, self.solid]).min(axis=(1, 2))
        springs = RESIDUAL_STIFFNESS * softest[:, None, None, None] * np.eye(filled.shape[-1])
        filled[:, ~self.solid] = springs
        return filled

    def save(self, path: PathLike) -> None:
        header = {"version": VERSION, "phases": self.phases, "meta": json.dumps(self.meta)}
        samples: dict[str, Array] = {}
        for part in filter(None, (self, self.conduction)):
            samples |= zip(
                _SAMPLE_ARRAYS[part.scalar], (part.stiffness, part.homogenized), strict=True
            )
        probes = dict(zip(_PROBE_ARRAYS, self.probes or (), strict=False))
        write_arrays(path, {**header, **samples, **probes})

    @classmethod
    def load(cls, path: PathLike) -> Dataset:
        """Read a file or, if there is none, the training data of the shipped tree of that name."""
        path = file_or_shipped(path, shipped_datasets())
        with blaming(path):
            arrays = read_arrays(path)
            if "version" in arrays and arrays["version"].size == 1:
                check_version("dataset", arrays["version"].item(), VERSION)
            held = [scalar for scalar, names in _SAMPLE_ARRAYS.items() if arrays.keys() & names]
            needed = (name for scalar in held or [False] for name in _SAMPLE_ARRAYS[scalar])
            for name in ("version", "phases", *needed):
                if name not in arrays:
                    raise InputError(f"has no array '{name}'; make datasets with `rve sample`")
            try:
                meta = dict(json.loads(arrays["meta"].item())) if "meta" in arrays else {}
            except (ValueError, TypeError, RecursionError):
                raise InputError("'meta' must be a JSON object in a string") from None
            phases = tuple(arrays["phases"].astype(str).ravel())
            probes = None
            if all(name in arrays for name in _PROBE_ARRAYS):
                probes = Probes(*(arrays[name] for name in _PROBE_ARRAYS))
            part = None
            if True in held:
                given, found = _SAMPLE_ARRAYS[True]
                part = cls(phases, arrays[given], arrays[found], meta, scalar=True)
                if False not in held:
                    return part
            return cls(phases, arrays["stiffness"], arrays["homogenized"], meta, probes, part)


def shipped_datasets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(PACKAGE.glob("networks/*.npz"))}


def as_dataset(given: Dataset | PathLike) -> Dataset:
    return given_or_loaded(given, Dataset, Dataset.load, "a Dataset, its file or a shipped name")
