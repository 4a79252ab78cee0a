"""The programs that a material can be exported to, and what their users must be told."""

from collections.abc import Callable
from typing import NamedTuple

from dmn.export.material import Material


class Host(NamedTuple):
    purpose: str
    usage: str
    """`{file}` is the source's name."""
    deck: Callable[[Material, int, int], list[str]]
    """The input for a material, from its number and its number of state variables."""
    extra_variables: int = 0
    plane_stress: bool = True
    numbers_elements: bool = True


def _abaqus_deck(material: Material, variables: int, constants: list[float]) -> list[str]:
    return [
        f"*MATERIAL, NAME=ABAQUS_{material.name}",
        f"*USER MATERIAL, CONSTANTS={len(constants)}",
        ", ".join(map(str, constants)),
        "*DEPVAR",
        str(variables),
    ]


def _implicit_deck(material: Material, number: int, variables: int) -> list[str]:
    return _abaqus_deck(material, variables, [material.stress_free, *[0.0] * material.finite])


def _explicit_deck(material: Material, number: int, variables: int) -> list[str]:
    return _abaqus_deck(material, variables, [material.stress_free])


def _dyna_deck(material: Material, number: int, variables: int) -> list[str]:
    bulk, shear = material.wave_moduli
    own_axes = int(not material.finite)
    return [
        "*MAT_USER_DEFINED_MATERIAL_MODELS",
        f"{number}, DENSITY, 41, 5, {variables}, {own_axes}, 3, 4",
        f"0, 0, {int(material.heated)}, {int(material.finite)}, 0",
        *["2.0, 1, 0, 0, 0, 1.0, 0.0, 0.0", "0, 0, 0, 0.0, 1.0, 0.0, 0.0"] * own_axes,
        f"{material.stress_free}, {number}, {bulk:.4g}, {shear:.4g}, 0",
    ]


HOSTS = {
    "umat": Host(
        "a UMAT, for Abaqus/Standard and CalculiX",
        "abaqus job=part user={file}\n"
        "In CalculiX, compile it with gfortran -O3 -march=native, and link it in place of umat.o. "
        "The first constant is the stress-free temperature. At finite strain the second is 1 "
        "if Abaqus's elements have *ORIENTATION, and the step needs NLGEOM.",
        _implicit_deck,
    ),
    "vumat": Host(
        "a VUMAT, for Abaqus/Explicit",
        "abaqus job=part user={file} double=both\n"
        "The constant is the stress-free temperature. Add *DENSITY.",
        _explicit_deck,
        numbers_elements=False,
    ),
    "lsdyna": Host(
        "user material 41, for LS-DYNA's solid elements in double precision",
        "Add {file} to the makefile, remove the examples umat41 and utan41, and raise NHISVAR "
        "in nhisparm.inc above NHV + 9. The constants are the stress-free temperature, the "
        "material's number here, two moduli for the time step, and 1 for an implicit run.",
        _dyna_deck,
        extra_variables=36,
        plane_stress=False,
    ),
    "c": Host(
        "functions for C and C++",
        "gfortran -O3 -march=native -c {file}\n"
        "Link with -lgfortran -lm. The header describes the functions.",
        lambda material, number, variables: [],
        numbers_elements=False,
    ),
}
