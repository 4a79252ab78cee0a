"""A family: one tree whose geometry varies smoothly with its cell's parameters."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.notebook import short_repr
from dmn.base.physics import Array, Physics
from dmn.data.parts.microstructure import Microstructure
from dmn.kernels.system import NewtonOptions, Sizes
from dmn.laws.base import density_of
from dmn.laws.mixture import Mixture
from dmn.laws.phases import Laws
from dmn.models.family.file import FORMAT, family_fields, family_file, write_family
from dmn.models.family.kernels.blend import Blend, storage_size
from dmn.models.family.kernels.terms import TermBasis
from dmn.models.family.pattern import Pattern, TreeFields
from dmn.models.family.ranges import Ranges, Terms, expanded
from dmn.models.files import read_model
from dmn.models.interface import Arrangement, Varying
from dmn.models.provenance import Provenance, stored
from dmn.models.tree.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Family(Varying):
    """One tree for a range of cells. `select` gives the ordinary tree for one of them.

    `Composite` and the exports take the family itself.
    """

    phases: tuple[str, ...]
    ranges: Ranges
    terms: Terms
    pattern: Pattern
    meta: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, path: PathLike) -> Family:
        """Read a family's file or, if there is no such file, the shipped family of that name."""
        refusal = "is not a family; `rve new short-fibres-family` shows how to make one"
        return read_model(family_file(path), {FORMAT: cls.from_content}, refusal)

    @classmethod
    def from_content(cls, content: dict[str, Any]) -> Family:
        family = cls(*family_fields(content))
        # Building the typical tree runs the checks of `Network`.
        _ = family.model
        return family

    def __repr__(self) -> str:
        ranges = (
            f"{name} {low:g} to {high:g}" for name, (low, high) in self.ranges.numbers.items()
        )
        sizes = f"{self.dim}D", f"leaves {self.model.leaves}"
        return short_repr(self, *sizes, *ranges, "any orientation" * self.ranges.orientation)

    def save(self, path: PathLike) -> None:
        write_family(self, path)

    def select(
        self, fraction: float | None = None, orientation: Any = None, **others: float
    ) -> Network:
        """The tree for these values, with exactly that fraction, in the axes that the tensor is in.

        `orientation` is a 3 × 3 matrix, or A11, A22, A33 and perhaps A23, A13, A12. The `aspect`
        may be a list of equally frequent ones, whose mean gives nearly the same composite.
        """
        if np.ndim(others.get("aspect", 0)):
            others["aspect"] = float(
                np.mean(Microstructure(aspect=others["aspect"]).values["aspect"])
            )
        given = Microstructure(fraction=fraction, orientation=orientation, **others)
        if len(given) != 1:
            raise InputError("select takes one value of each parameter")
        return self.at_inputs(self.inputs(given)[0])

    def fixed(self, name: str, value: float) -> Family:
        """The family that has this value of a parameter, and so one input fewer."""
        if name == "fraction" or name not in self.ranges.numbers:
            raise InputError(f"the family has no {name} that can be fixed")
        column, inputs = self.ranges.names.index(name), self._middle.copy()
        inputs[column] = value = self.ranges.checked(name, Microstructure(**{name: value}))[0]
        (_, coordinate), _ = expanded(self.ranges.basis([[], [name]]), inputs)
        shorter = [tuple(factor for factor in term if factor != name) for term in self.terms]
        terms = list(dict.fromkeys(shorter))
        mixes = np.array([[short == term for short in shorter] for term in terms])
        pattern = self.pattern.in_terms(
            mixes * [coordinate ** term.count(name) for term in self.terms]
        )
        source = self.model.provenance.source
        data = stored(source.model_copy(update={"generator": source.generator | {name: value}}))
        return Family(
            self.phases, self.ranges.without(name), terms, pattern, self.meta | {"data": data}
        )

    def without_defaults(self) -> Family:
        """The family that needs every parameter, so that an export reads each from its state."""
        return replace(self, ranges=self.ranges.model_copy(update={"defaults": {}}))

    @property
    def dim(self) -> int:
        return int(self.pattern.normals.shape[2])

    @cached_property
    def basis(self) -> TermBasis:
        return self.ranges.basis(self.terms)

    @property
    def input_names(self) -> list[str]:
        return self.ranges.input_names

    def inputs(self, given: Microstructure) -> Array:
        # A setting that all the family's cells share may be given too, but only with their value.
        shared, given = Provenance(self.meta, len(self.phases)).source.generator, copy(given)
        given.values = dict(given.values)
        for name in sorted(given.values.keys() & shared.keys() - self.ranges.numbers.keys()):
            if isinstance(shared[name], int | float):
                _check_equal(given, name, shared[name])
                del given.values[name]
        return self.ranges.inputs(given)

    def densities(self, laws: Laws) -> tuple[float, float] | None:
        """The filler's and the matrix's density; None if there are more phases, or one has none."""
        found = [density_of(law) for law in laws.mixture_in(self.model).laws.values()]
        if len(found) != 2:
            return None
        filler, matrix = found[self.pattern.filler], found[1 - self.pattern.filler]
        return (filler, matrix) if filler and matrix else None

    def at_inputs(self, inputs: Array) -> Network:
        values = dict(zip(self.input_names, inputs.tolist(), strict=True))
        return Network(*self._tree(inputs), meta=self.meta | {"selected": values})

    def fractions(self, inputs: Array) -> Array:
        if len(self.phases) == 2:
            return np.where(np.arange(2) == self.pattern.filler, inputs[:, :1], 1 - inputs[:, :1])
        distinct, rows = np.unique(inputs, axis=0, return_inverse=True)
        fractions = [[*self.at_inputs(row).fractions.values()] for row in distinct]
        return np.array(fractions)[rows.ravel()]

    @cached_property
    def model(self) -> Network:
        return _Blended(*self._tree(self._middle), meta=self.meta, family=self)

    def summary(self) -> Iterator[tuple[str, object]]:
        """What the family covers, as rows of a table."""
        source = self.model.provenance.source
        yield from (("Dimension", self.dim), ("Leaves", self.model.leaves))
        for name, (low, high) in self.ranges.numbers.items():
            phase = f" of phase {self.phases[self.pattern.filler]}" * (name == "fraction")
            default = (
                f", by default {self.ranges.defaults[name]:g}"
                if name in self.ranges.defaults
                else ""
            )
            yield f"{name.capitalize()}{phase}", f"{low:g} to {high:g}{default}"
        if self.ranges.orientation:
            yield "Orientation", "any tensor"
        if self.pattern.axes is not None:
            yield "Fibres", "isotropic or transversely isotropic"
        settings = ", ".join(f"{name} {value}" for name, value in source.generator.items())
        yield "Fitted to", f"{len(source.cells)} cells{': ' * bool(settings)}{settings}"

    @cached_property
    def _middle(self) -> Array:
        return self.inputs(self.ranges.middle)[0]

    def _tree(self, inputs: Array) -> tuple[int, tuple[str, ...], *TreeFields]:
        (terms, frame), d = expanded(self.basis, inputs), self.dim
        return d, self.phases, *self.pattern.tree(terms, inputs[0], frame[:d, :d])


def _check_equal(given: Microstructure, name: str, value: float) -> None:
    values = given.values[name]
    given.refuse(
        ~np.isclose(values, value, rtol=1e-3),
        lambda row: f"the {name} is {values[row]:g}, but all of the family's cells have {value:g}",
    )


@dataclass(frozen=True, eq=False)
class _Blended(Network):
    """The tree in the middle of the ranges. In the solver it stands for all the family's trees."""

    family: Family = field(kw_only=True)
    # The last Newton step is added to the mean stress, which thus still has some twelve digits.
    effort: ClassVar[NewtonOptions] = NewtonOptions(tolerance=1e-14, extrapolates=True)

    def seen_from(self, axes: Array) -> Network:
        return self.family.at_inputs(self.family._middle).seen_from(axes)

    def arranged(self, mixture: Mixture, space: Physics, every_point: bool) -> Arrangement:
        family, pattern = self.family, self.family.pattern
        tables = pattern.filling, pattern.log_weights, pattern.normals, pattern.signs, pattern.joins
        units, inputs = space.jump_operator(np.eye(self.dim)), family._middle
        turned = pattern.axes is not None and mixture.directional[pattern.filler]
        axes: Any = pattern.axes if turned else np.empty((0, *pattern.normals.shape[1:]))
        fibres = (self.leaf_phase == pattern.filler) & turned
        blend = Blend(
            pattern.all_children,
            family.basis,
            inputs,
            *tables,
            units,
            axes,
            fibres * fibres.cumsum(),
        )
        sizes = Sizes(2 * self.leaves - 1, self.normals.size + len(inputs), storage_size(blend))
        return Arrangement(
            self.leaf_phase, self.weights, self.rotations if turned else None, blend, sizes
        )
