"""The Fortran module with each material's solver, and the laws that those call."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from dmn.base.errors import InputError
from dmn.export.fortran.source import as_code, declarations, stack, subroutine
from dmn.export.material import Given, Material
from dmn.export.solver import coupled, dense, energy, failure, inputs, step
from dmn.kernels import blocks
from dmn.kernels.blocks import OPEN
from dmn.kernels.translation.procedure import ConstantArrays, Procedure
from dmn.kernels.translation.translator import Translator
from dmn.kernels.translation.values import Scalar, UntranslatableError, View
from dmn.laws.compiler import law_parameters
from dmn.laws.wrappers.plain import takes_temperature

_LAW_ARGUMENTS = "parameters, strain, state, dt, stress, tangent, new_state, temperature"
_STEP_ARGUMENTS = (
    "strain, dt, temp_rise, linearize, output_values, state, stress, tangent, memory, status"
)
_LOOKUP_ARGUMENTS = "element, input_values, status"
_REPLACED = dense.REPLACED | coupled.REPLACED
_MOST_UNROLLED = 6
"""Loops over space nest four deep, which compilers will not unroll by themselves."""
_Law = tuple[Callable[..., None], tuple[int, ...], int]
"""A function, its strain's shape, and how many points it takes at once."""


class Kernels:
    def __init__(self, materials: Mapping[str, Given]) -> None:
        self._tables = ConstantArrays()
        self._laws: dict[_Law, tuple[int, Procedure]] = {}
        self._source: list[str] = []
        self.materials = [Material(name, given, self._link) for name, given in materials.items()]
        self._steps = [self._step(n, material) for n, material in enumerate(self.materials, 1)]
        self._lookups = [self._lookup(n, material) for n, material in enumerate(self.materials, 1)]

    @property
    def stack(self) -> int:
        """An upper bound on the bytes of stack that a call takes, even if it uses every law."""
        laws = sum(stack(procedure) for _, procedure in self._laws.values())
        return laws + max(map(stack, self._steps))

    def template_parts(self) -> dict[str, Iterable[str]]:
        """The lines that fill the `@name` placeholders of kernels.f90."""
        return {
            "tables": declarations(self._tables, self._source),
            "law_cases": _cases([law for _, law in self._laws.values()], _LAW_ARGUMENTS),
            "step_cases": _cases(self._steps, _STEP_ARGUMENTS),
            "input_cases": _cases(self._lookups, _LOOKUP_ARGUMENTS),
            "procedures": self._source,
        }

    def _link(self, function: Callable[..., None], shape: tuple[int, ...], width: int) -> int:
        if (key := (function, shape, width)) not in self._laws:
            number = len(self._laws) + 1
            procedure = Procedure(f"law{number}")
            procedure.emit("fortran", f"! {function.__qualname__!a}")
            *others, (real, _) = law_parameters(shape, width)
            specs = zip(_LAW_ARGUMENTS.split(", "), [*others, (real, (1,))], strict=True)
            *given, temperature = (procedure.argument(name, *spec) for name, spec in specs)
            try:
                self._write_law(procedure, key, (*given, temperature.read()))
                self._source += [*subroutine(procedure), ""]
            except UntranslatableError as error:
                place = error.place and f"{error.place}: "
                raise InputError(f"its law cannot be exported: {place}{error}") from None
            self._laws[key] = number, procedure
        return self._laws[key][0]

    def _write_law(self, procedure: Procedure, key: _Law, given: tuple[Any, ...]) -> None:
        function, shape, width = key
        # With known parameters, Python would raise where the law relies on an infinity.
        arguments = [
            View(arg.storage._replace(values=None), arg.offset, axes, arg.in_lanes) if axes else arg
            for arg, (_, axes) in zip(given, law_parameters(shape, width), strict=True)
        ]
        translator = Translator(procedure, self._tables, {}, _MOST_UNROLLED)
        translator.call(function, *arguments[: 7 + takes_temperature(function)])

    def _call_law(self, procedure: Procedure, number: Any, given: tuple[Any, ...]) -> None:
        """A law that all points share is inlined, so that its unused results cost nothing."""
        if isinstance(number, Scalar):
            procedure.call(number, given)
        else:
            self._write_law(procedure, list(self._laws)[number - 1], given)

    def _step(self, number: int, material: Material) -> Procedure:
        procedure, tensor = Procedure(f"step{number}"), (3, 3)
        kinds = float, float, float, bool, *[float] * 5, int
        shapes = tensor, None, None, None, (OPEN,), (OPEN,), tensor, 2 * tensor, (OPEN,), None
        strain, dt, temperature, linearize, values, state, stress, tangent, memory, _ = map(
            procedure.argument, _STEP_ARGUMENTS.split(", "), kinds, shapes
        )
        options = material.system.options._replace(exact_tangent=linearize)
        given = material.system._replace(options=options), material.layout, memory
        translator = Translator(procedure, self._tables, _REPLACED, _MOST_UNROLLED)
        translator.primitives |= {
            blocks.call: procedure.call
            if material.in_packs
            else partial(self._call_law, procedure),
            dense.unrolled: dense.unrolled,
            dense.keep_next_loop: partial(procedure.emit, "keep"),
        }
        call = translator.call
        call(inputs.copy_inputs, material.system, len(material.inputs), values, state)
        outcome = call(step.advance, *given, (strain, dt, temperature), state)
        procedure.emit("fortran", f"status = int({as_code(outcome)})")
        procedure.emit("fortran", "if (status /= 0) return")
        intact = 1.0
        if material.limits:
            intact = call(failure.fail, material.limits, given, (dt, temperature), state, values)
        if material.mixture.shell:
            call(
                step.condense_in_a_shell,
                material.system,
                memory,
                values,
                material.output_names.index("E33"),
            )
        call(step.respond, *given, stress, tangent)
        call(step.report, *given, material.outputs, temperature, values)
        if material.energies:
            call(
                energy.report_energies,
                material.energies,
                memory,
                (temperature, intact),
                state,
                values,
            )
        self._source += [*subroutine(procedure), ""]
        return procedure

    def _lookup(self, number: int, material: Material) -> Procedure:
        procedure, outcome = Procedure(f"lookup{number}"), inputs.FOUND
        kinds, shapes = (int, float, int), (None, (OPEN,), None)
        element, values, _ = map(procedure.argument, _LOOKUP_ARGUMENTS.split(", "), kinds, shapes)
        if material.family:
            translator = Translator(procedure, self._tables, {}, _MOST_UNROLLED)
            outcome = translator.call(inputs.find_inputs, material.input_table, element, values)
        procedure.emit("fortran", f"status = {as_code(outcome)}")
        self._source += [*subroutine(procedure), ""]
        return procedure


def _cases(procedures: list[Procedure], arguments: str) -> Iterator[str]:
    for number, procedure in enumerate(procedures, 1):
        yield f"  case ({number})"
        yield f"    call {procedure.name}({arguments})"
