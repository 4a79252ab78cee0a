"""The comments that an exported file starts with."""

import json
import textwrap
from collections.abc import Iterator

from dmn.export.hosts import Host
from dmn.export.material import Material
from dmn.laws.registry import short_name
from dmn.validation.summary import known_error

_WIDTH = 70
_STATE = (
    "The state starts with named outputs, in the cell's axes: each phase's mean Cauchy stress "
    "(S), its mean and largest equivalent plastic strain (PEEQ, PEEQMAX), and the largest strain "
    "so far over the one that the network was checked to (RANGE). Where RANGE is well above 1, "
    "the error is unknown. With built-in laws, the strain energy (ENERGY) and the energy "
    "dissipated so far (DISSIPATION) follow, for a unit of the undeformed volume. FAILURE "
    "is the largest failure index so far, which is 1 at failure. A material that softens also has "
    "its DAMAGE, a STATUS that is 0 once it is broken, the element's LENGTH, and the "
    "LARGEST_LENGTH that suits the fracture energy."
)


def header(
    host: Host, file: str, materials: list[Material], sizes: dict[str, int], stack: int
) -> Iterator[str]:
    """`sizes` are the numbers of state variables, and `stack` is in kB."""
    threads = f"It is safe on any number of threads, each with {stack} kB of stack to spare."
    form = "It is Fortran 2008, in fixed and free form alike. Do not compile it with fast-math."
    lines = _wrapped(f"Deep material networks as {host.purpose}. {form} {threads}")
    lines += ["", *_wrapped(host.usage.format(file=_escaped(file))), "", *_wrapped(_STATE)]
    for number, material in enumerate(materials, 1):
        lines += ["", *_wrapped(f"Material {number}, {material.name}: {_kind(material)}")]
        for phase, (label, law) in enumerate(material.mixture.laws.items(), 1):
            lines += _quoted(f"P{phase} is phase {label}: {short_name(law)}")
        lines += [*_wrapped(_inputs(material)), *_quoted(_known_error(material)), ""]
        lines += host.deck(material, number, sizes[material.name])
        lines += ["", "Its outputs:"]
        lines += [f"{place}, {name}" for place, name in enumerate(material.output_names, 1)]
    return (f"! {line}".rstrip() for line in lines)


def _kind(material: Material) -> str:
    regime = "finite" if material.finite else "small"
    if material.mixture.shell:
        return "for shells and plane stress. Its output E33 is the strain through the thickness."
    if material.dim == 3:
        return f"at {regime} strain, for solid, plane-strain and axisymmetric elements."
    if material.mixture.plane_stress:
        return f"at {regime} strain, for plane-stress elements with three components."
    return (
        f"at {regime} strain, for plane-strain elements with four or six components. "
        "A strain 13 or 23 stops it."
    )


def _inputs(material: Material) -> str:
    if material.family is None:
        return ""
    numbers, count = material.family.ranges.numbers.items(), len(material.input_table.elements)
    ranges = " and ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in numbers)
    if aspect := material.family.model.provenance.source.generator.get("aspect"):
        ranges += f", with fibres of aspect ratio {aspect}" * isinstance(aspect, int | float)
    table = f" Where they are zero, a table of {count} elements gives them." * bool(count)
    return (
        f"It is a family, for {ranges}. The state starts with {', '.join(material.inputs)}.{table}"
    )


def _known_error(material: Material) -> str:
    if material.warning_texts:
        return " ".join(f"Warning: {warning}." for warning in material.warning_texts)
    check = material.validity.nearest
    return "" if check is None else known_error(check)


def _wrapped(text: str) -> list[str]:
    return [line for paragraph in text.splitlines() for line in textwrap.wrap(paragraph, _WIDTH)]


def _escaped(text: str) -> str:
    """The text in ASCII, with nothing that could open a preprocessor's comment."""
    return json.dumps(text)[1:-1].replace("*", r"\u002a")


def _quoted(text: str) -> list[str]:
    """Wrap the text in quotes, so that no label can end its comment or join the next line to it."""
    return [f'"{part}"' for part in textwrap.wrap(_escaped(text), _WIDTH - 2)]
