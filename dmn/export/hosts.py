"""The programs that a material can be exported to, and what their users must be told."""

from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.export.material import Material
from dmn.online.shell import SHEAR_FACTOR

_HOURGLASS_SHARE = 0.005
"""The hourglass stiffness over the shear modulus, as Abaqus takes it for its built-in materials."""

_CALCULIX_LENGTH = [
    "",
    "CalculiX does not pass the element's length. Give it CONSTANTS=4,",
    "with zeros as the second and the third, and the length as the fourth.",
]


class Host(NamedTuple):
    purpose: str
    usage: str
    """`{file}` is the source's name."""
    deck: Callable[[Material, int, int], list[str]]
    """Writes a material's lines of the input deck, given its number and its state's size."""
    extra_variables: int = 0
    shell_variables: int = 0
    """The further variables that a material for shells takes."""
    plane_stress: bool = True
    numbers_elements: bool = True
    parts: Mapping[str, list[str]] = MappingProxyType({})
    """The lines that fill the `@name` placeholders of the host's template."""


def _abaqus_deck(
    material: Material,
    variables: int,
    constants: list[float],
    option: str = "",
    deletes: bool = False,
) -> list[str]:
    return [
        f"*MATERIAL, NAME=ABAQUS_{material.name}",
        f"*USER MATERIAL, CONSTANTS={len(constants)}{option}",
        ", ".join(map(str, constants)),
        f"*DEPVAR, DELETE={material.output_names.index('STATUS') + 1}" if deletes else "*DEPVAR",
        str(variables),
        *_abaqus_properties(material),
    ]


def _abaqus_properties(material: Material) -> Iterator[str]:
    if material.density is not None:
        yield from ("*DENSITY", f"{material.density:.6g}")
    if material.conductivity is not None:
        yield from (
            "*CONDUCTIVITY, TYPE=ANISO",
            _numbers(material.conductivity[np.tril_indices(3)]),
        )


def _dyna_thermal_card(material: Material, number: int) -> Iterator[str]:
    if material.conductivity is not None:
        principal, axes = np.linalg.eigh(material.conductivity)
        yield "*MAT_THERMAL_ORTHOTROPIC"
        yield f"{number}, {_density(material)}, 0, 0, 2.0"
        yield f"HEAT_CAPACITY, {_numbers(principal)}"
        yield f"0, 0, 0, {_numbers(axes[:, 0].round(5))}"
        yield _numbers(axes[:, 1].round(5))


def _density(material: Material) -> str:
    return "DENSITY" if material.density is None else f"{material.density:.5g}"


def _numbers(values: Array) -> str:
    return ", ".join(f"{value + 0.0:.5g}" for value in values)


def _implicit_deck(material: Material, number: int, variables: int) -> list[str]:
    constants = [material.mixture.stress_free, *[0.0] * material.finite]
    return [
        *_abaqus_deck(material, variables, constants, "" if material.symmetric else ", UNSYMM"),
        *(_shell_deck if material.mixture.shell else _hourglass_deck)(material),
        *_hybrid_deck(material) * material.finite,
        *_CALCULIX_LENGTH * material.mixture.softens,
    ]


def _hourglass_deck(material: Material) -> list[str]:
    return [
        "",
        "Abaqus's elements with reduced integration, such as C3D8R, need",
        "this after their *SOLID SECTION:",
        "*HOURGLASS STIFFNESS",
        f"{_HOURGLASS_SHARE * material.shear_modulus:.4g}",
    ]


def _shell_deck(material: Material) -> list[str]:
    moduli = SHEAR_FACTOR * material.transverse_shear
    return [
        "",
        "Abaqus's shells need this after their *SHELL SECTION. Multiply the",
        "numbers by the shell's thickness.",
        *["They are those in the middle of the family's ranges."] * bool(material.family),
        "*TRANSVERSE SHEAR STIFFNESS",
        _numbers(moduli[[0, 1, 0], [0, 1, 1]]),
    ]


def _hybrid_deck(material: Material) -> list[str]:
    unsymmetric = ", UNSYMM" * (not material.symmetric)
    return [
        "",
        "For Abaqus's hybrid elements, such as C3D8H, which rubber needs,",
        "replace *USER MATERIAL and its constants by:",
        f"*USER MATERIAL, CONSTANTS=3, HYBRID FORMULATION=TOTAL{unsymmetric}",
        f"{material.mixture.stress_free}, 0.0, 1.0",
    ]


def _explicit_deck(material: Material, number: int, variables: int) -> list[str]:
    constants = [
        material.mixture.stress_free,
        *[0.0] * (material.dim == 3 and not material.mixture.shell),
    ]
    deck = _abaqus_deck(material, variables, constants, deletes=material.mixture.softens)
    return deck + (_shell_deck(material) if material.mixture.shell else [])


def _dyna_deck(material: Material, number: int, variables: int) -> list[str]:
    bulk, shear = material.wave_moduli
    deletes, heats = material.mixture.softens, material.depends_on_temperature
    return [
        "*MAT_USER_DEFINED_MATERIAL_MODELS",
        f"{number}, {_density(material)}, 41, 5, {variables}, 1, 3, 4",
        f"0, {deletes:d}, {heats:d}, {-int(material.finite)}, 0",
        "2.0, 1, 0, 0, 0, 1.0, 0.0, 0.0",
        "0, 0, 0, 0.0, 1.0, 0.0, 0.0",
        f"{material.mixture.stress_free}, {number}, {bulk:.4g}, {shear:.4g}, 0",
        *_dyna_thermal_card(material, number),
    ]


def _dyna(newer: bool) -> Host:
    """Newer releases pass the curves' lengths, and let a material reject an implicit step."""
    start, lengths = "cm, eps, sig, epsp, hsv, dt1", ", nnpcrv" * newer
    umat = f"{start}, capa, etype, tt, temper, failel, crv{lengths}, cma, qmat, elsiz, idele"
    utan = f"{start}{', unsym' * newer}, capa, etype, tt, temper, es, crv{lengths}, failel"
    reject = ["if (status == failed .and. linearize) then", "reject = .true.", "return", "end if"]
    counts, other = ((18, 16), "lsdyna-16") if newer else ((16, 18), "lsdyna")
    return Host(
        "user material 41, for LS-DYNA in double precision",
        f"Its umat41 has {counts[0]} arguments. If the example in your release has {counts[1]}, "
        f"export with --format {other}.\n"
        "Add {file} to the makefile, remove the examples umat41 and utan41, and raise NHISVAR "
        "in nhisparm.inc above NHV + 21. The constants are the stress-free temperature, the "
        "material's number here, two moduli for the time step, and 1 for an implicit run. The "
        "card's vectors a = (1, 0, 0) and d = (0, 1, 0) are the cell's x and y axes.",
        _dyna_deck,
        extra_variables=36,
        shell_variables=3,
        plane_stress=False,
        parts={
            "umat41": [f"recursive subroutine umat41({umat}{', reject' * newer})"],
            "utan41": [f"recursive subroutine utan41({utan}, cma, qmat)"],
            "reject": reject * newer,
            "unsym": ["if (.not. symmetric(n)) unsym = .true."] * newer,
        },
    )


HOSTS = {
    "umat": Host(
        "a UMAT, for Abaqus/Standard and CalculiX",
        "abaqus job=part user={file}\n"
        "In CalculiX, compile it with gfortran -O3 -march=native, and link it in place of umat.o. "
        "The first constant is the stress-free temperature. At finite strain the second is 1 "
        "if Abaqus's elements have *ORIENTATION, and the step needs NLGEOM. With 0 it warns of "
        "elements that seem to have one, and with -1 it does not.",
        _implicit_deck,
    ),
    "vumat": Host(
        "a VUMAT, for Abaqus/Explicit",
        "abaqus job=part user={file} double=both\n"
        "The first constant is the stress-free temperature. With a material for solids in "
        "plane strain or axisymmetry, set the second constant to 1. It needs *DENSITY.",
        _explicit_deck,
        numbers_elements=False,
    ),
    "lsdyna": _dyna(newer=True),
    "lsdyna-16": _dyna(newer=False),
    "c": Host(
        "functions for C and C++",
        "gfortran -O3 -march=native -c {file}\n"
        "Link with -lgfortran -lm. The header describes the functions.",
        lambda material, number, variables: [*_abaqus_properties(material)],
        numbers_elements=False,
    ),
}
