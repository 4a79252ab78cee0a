"""Networks and their laws as one Fortran file, for a structural solver."""

from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from pathlib import Path

from dmn.base.disk.files import PathLike, write_text
from dmn.base.errors import InputError, unknown_name
from dmn.export.cards.api import CARDS, export_cards
from dmn.export.fortran.form import FIXED_LINES, in_both_forms
from dmn.export.fortran.source import TYPES, as_code
from dmn.export.header import header
from dmn.export.hosts import HOSTS
from dmn.export.kernels import Kernels
from dmn.export.material import LONGEST_NAME, Given, Material, with_checked_names
from dmn.kernels.pipelines import without_gc
from dmn.kernels.translation.values import kind_of
from dmn.laws.crack_band import RESIDUAL_STIFFNESS
from dmn.models.validity.api import warn_of

_POINT_VARIABLES = 28
"""The number of state variables that point.f90 keeps between the outputs and the solver's state."""
_TEMPLATES_STACK = 32
"""The stack, in kB, that the handwritten procedures and Fortran's runtime library need."""


def export_materials(
    materials: Mapping[str, Given], path: PathLike, format: str = "umat"
) -> dict[str, int]:
    """Write one file that serves each network, with its case's laws, under its name.

    A family gives each point the fraction and the tensor that its state starts with; or, with a
    `Microstructure` after its case, those of its element.
    `format` is "umat", "vumat", "lsdyna", "lsdyna-16" (for releases whose umat41 has 16 arguments)
    or "c", which also writes a header beside the file. "card" and "calculix-card" are as in
    `export_cards`.
    Returns the number of state variables for each name, in capitals. It warns if a case is far
    outside what its network was checked on, and the file says so too.
    """
    if format.lower() in CARDS:
        export_cards(materials, path, calculix=CARDS[format.lower()])
        return {name.upper(): 0 for name in materials}
    sizes, warning_texts = write_materials(materials, Path(path), format)
    warn_of(*warning_texts)
    return sizes


def write_materials(
    materials: Mapping[str, Given], path: Path, kind: str
) -> tuple[dict[str, int], list[str]]:
    """Write the file. Returns each material's number of state variables, and the warnings."""
    if (kind := kind.lower()) not in HOSTS:
        raise unknown_name("format", kind, [*HOSTS, *CARDS])
    if kind == "c" and path.suffix.lower() in (".c", ".h"):
        raise InputError(f"{path}: the functions are in Fortran, so name it {path.stem}.f90")
    with without_gc():
        host, kernels = HOSTS[kind], Kernels(with_checked_names(materials))
    for material in kernels.materials:
        if material.mixture.plane_stress and not host.plane_stress:
            raise InputError(
                f"material {material.name} is 2D and in plane stress, which {kind} does not take; "
                "its shells need a 3D network"
            )
        if material.family and len(material.input_table.elements) and not host.numbers_elements:
            raise InputError(
                f"{kind} is not told the elements' numbers, so it takes no table; start each "
                f"point's state with its {', '.join(material.inputs)}"
            )
    extra = _POINT_VARIABLES + host.extra_variables
    sizes = {
        mat.name: len(mat.output_names)
        + extra
        + mat.state_size
        + host.shell_variables * mat.mixture.shell
        for mat in kernels.materials
    }
    parts = {
        "materials": _descriptions(kernels.materials),
        "residual_stiffness": [
            f"real(dp), parameter :: residual_stiffness = {as_code(RESIDUAL_STIFFNESS)}"
        ],
        **kernels.template_parts(),
        **host.parts,
    }
    stack = _TEMPLATES_STACK + 8 * -(-kernels.stack // 8192)
    lines = [FIXED_LINES, *header(host, path.name, kernels.materials, sizes, stack)]
    for name in ("kernels", "point", kind.partition("-")[0]):
        lines += ["", *in_both_forms(_filled(f"{name}.f90", parts))]
    write_text(path, "\n".join(lines) + "\n")
    if kind == "c":
        constants = {"constants": _c_constants(kernels.materials, sizes)}
        write_text(path.with_suffix(".h"), "\n".join(_filled("c.h", constants)) + "\n")
    return sizes, [warning for material in kernels.materials for warning in material.warning_texts]


def _filled(template: str, parts: Mapping[str, Iterable[str]]) -> Iterator[str]:
    text = files("dmn.export").joinpath("templates", template).read_text(encoding="utf-8")
    for line in text.splitlines():
        yield from parts[line[1:]] if line.startswith("@") else [line]


def _descriptions(materials: list[Material]) -> Iterator[str]:
    yield f"integer, parameter :: materials = {len(materials)}"
    rows = [
        {
            "finite": material.finite,
            "plane": material.dim == 2,
            "plane_stress": material.mixture.plane_stress or material.mixture.shell,
            "shell": material.mixture.shell,
            "symmetric": material.symmetric,
            "inputs": len(material.inputs),
            "outputs": len(material.output_names),
            "energy_index": material.energies.output + 1 if material.energies else 0,
            "damage_index": material.limits.damage + 1 if material.limits else 0,
            "viscous": material.mixture.time_dependent,
            "state_size": material.state_size,
            "memory_size": material.memory_size,
            "coldest": material.temperatures[0],
            "hottest": material.temperatures[1],
            "modulus": material.mixture.largest_modulus,
        }
        for material in materials
    ]
    yield f"character({LONGEST_NAME}) :: names(materials)"
    yield from (f"{TYPES[kind_of(value)]} :: {key}(materials)" for key, value in rows[0].items())
    for number, (material, row) in enumerate(zip(materials, rows, strict=True), 1):
        yield f"data names({number}) /'{material.name}'/"
        yield from (f"data {key}({number}) /{as_code(value)}/" for key, value in row.items())


def _c_constants(materials: list[Material], sizes: dict[str, int]) -> Iterator[str]:
    for number, material in enumerate(materials):
        yield f"#define DMN_MATERIAL_{material.name} {number}"
        yield f"#define DMN_STATE_SIZE_{material.name} {sizes[material.name]}"
        for index, name in enumerate(material.output_names):
            yield f"#define DMN_{name}_{material.name} {index}"
