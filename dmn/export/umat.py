"""A network and its laws as one Fortran file for Abaqus's UMAT interface."""

import json
import re
import textwrap
from collections.abc import Iterator
from importlib.resources import files

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.files import PathLike, write_text
from dmn.base.notation import Array, notation
from dmn.data.case import Case
from dmn.kernels.system import System
from dmn.laws.base import Law, law_components
from dmn.laws.elastic import Elastic
from dmn.laws.j2 import J2
from dmn.laws.maxwell import Maxwell
from dmn.laws.mixture import Mixture
from dmn.laws.void import Void
from dmn.models.coupled.kernels.coupling import Coupling
from dmn.models.interface import Model, system_of
from dmn.models.scope import Scope, scope_of, warn_of
from dmn.models.tree.kernels.tree import Tree
from dmn.validation.summary import describe_errors, describe_paths

_LAW_CODES: dict[type[Law], int] = {Elastic: 1, Void: 1, J2: 2, Maxwell: 3}


def export_umat(network: Model, case: Case, path: PathLike) -> int:
    """Write the subroutine, and return how many state variables (*DEPVAR) it needs.

    It warns if the case is far outside what the network was checked on, and the file says so too.
    """
    mixture = case.mixture_in(network)
    with blaming(case.source):
        _check_laws(mixture)
    scope = scope_of(network, mixture, False)
    doubt = scope.doubt_at(_largest_prescribed_strain(case), case.largest_temperature)
    warn_of(doubt)
    system = system_of(network, mixture, notation(network.dim), 1, True)
    kind, own = _STRUCTURES[type(system.structure)](system)
    tables, variables = _tables(system, mixture) | own, int(system.points.state_start[-1])
    depvar = max(system.sizes.unknowns + variables, 1)
    sizes = {
        "m": law_components(network.dim),
        "d": network.dim,
        "points": len(system.points.phase),
        "root": system.sizes.rows,
        "unknowns": system.sizes.unknowns,
        "turned": len(tables["Q"]),
        "phases": len(network.phases),
        "most_constants": tables["constants"].shape[1],
        "variables": variables,
    }
    place = (
        [1, 2, 4] if mixture.plane_stress else {2: [1, 2, 3, 4], 3: [1, 2, 3, 6, 5, 4]}[network.dim]
    )
    parts = {
        "header": _header(mixture, depvar, _known_error(scope, doubt)),
        "sizes": [
            *(f"  integer, parameter :: {name} = {value}" for name, value in sizes.items()),
            f"  integer, parameter :: place({len(place)}) = {place}  ! of Abaqus's components",
            f"  logical, parameter :: plane_stress = .{str(mixture.plane_stress).lower()}.",
            f"  real(dp), parameter :: modulus = {_literal(mixture.largest_modulus)}",
        ],
        "declarations": [_declaration(name, own[name]) for name in own if name != "weight"],
        "model": _source(kind).splitlines(),
        "tables": [line for name, table in tables.items() for line in _assignments(name, table)],
    }
    write_text(
        path, re.sub(r"(?m)^@(\w+)$", lambda slot: "\n".join(parts[slot[1]]), _source("umat"))
    )
    return depvar


def _largest_prescribed_strain(case: Case) -> float:
    named = (own for part in case.segments for own in (part.targets | part.increments).items())
    return max((abs(value) for name, value in named if name[0] == "e"), default=0.0)


def _check_laws(mixture: Mixture) -> None:
    if mixture.finite and not any(law.finite for law in mixture.laws.values()):
        raise InputError("a UMAT is for small strain, but the case's load is at finite strain")
    for label, law in mixture.laws.items():
        if type(law) not in _LAW_CODES:
            raise InputError(
                f"phase '{label}' has the law {law.name or type(law).__name__}, which cannot be "
                f"exported; a UMAT takes {', '.join(kind.name for kind in _LAW_CODES)}"
            )
        if label in mixture.tabulated:
            raise InputError(
                f"phase '{label}' has tables over temperature, which cannot be exported"
            )
        if isinstance(law, Elastic) and len(law.matrix()) == 3 and not mixture.plane_stress:
            raise InputError(
                f"phase '{label}' has a 3 × 3 stiffness, which gives no σ33; give 6 × 6"
            )


def _source(name: str) -> str:
    return files("dmn.export").joinpath(f"{name}.f90").read_text(encoding="utf-8")


def _widened(system: System, table: Array) -> Array:
    """From (n, k, strain components) to the laws' components: in 2D, 33 joins in with zeros."""
    wide = np.zeros((*table.shape[:-1], len(system.axes.law)))
    wide[..., system.axes.strain] = table
    return wide


def _tree_tables(system: System) -> tuple[str, dict[str, Array]]:
    tree = system.structure
    N = _widened(system, tree.jump_operator.swapaxes(1, 2))
    return "tree", {"weight": tree.weight, "children": tree.children + 1, "N": N}


def _coupled_tables(system: System) -> tuple[str, dict[str, Array]]:
    weight, B = system.points.weight, system.structure.by_point[:, : system.sizes.unknowns]
    B = B.reshape(len(weight), len(system.axes.strain), -1).swapaxes(1, 2)
    return "coupled", {"weight": np.append(weight, 1), "modes": _widened(system, B).swapaxes(1, 2)}


_STRUCTURES = {Tree: _tree_tables, Coupling: _coupled_tables}


def _tables(system: System, mixture: Mixture) -> dict[str, Array]:
    """The Fortran module's arrays that every kind of network has, with their axes reversed."""
    points, materials, m = system.points, system.materials, len(system.axes.law)
    # In 2D, the component 33 does not turn.
    Q, kept = np.tile(np.eye(m), (max(len(points.rotation), 1), 1, 1)), np.array(system.axes.strain)
    Q[: len(points.rotation), kept[:, None], kept] = points.rotation.swapaxes(1, 2)
    constants = np.pad(
        materials.parameters, ((0, 0), (0, max(m * m - materials.parameters.shape[1], 0)))
    )
    constants[~mixture.solid, : m * m] = constants[~mixture.solid, :1] * np.eye(m).ravel()
    return {
        "phase": points.phase + 1,
        "first": points.state_start + 1,
        "Q": Q,
        "law": np.array([_LAW_CODES[type(law)] for law in mixture.laws.values()]),
        "constants": constants,
        "alpha": materials.expansion,
    }


def _declaration(name: str, table: Array) -> str:
    kind = "real(dp)" if table.dtype.kind == "f" else "integer"
    return f"  {kind} :: {name}({', '.join(map(str, reversed(table.shape)))})"


def _assignments(name: str, table: Array) -> Iterator[str]:
    """A statement for each few numbers, which keeps within Fortran's limits on lines."""
    for index in np.ndindex(table.shape[:-1]):
        rest = "".join(f", {i + 1}" for i in reversed(index))
        for start in range(0, table.shape[-1], 3):
            values = table[index][start : start + 3].tolist()
            section = f"{start + 1}:{start + len(values)}{rest}"
            yield f"  data {name}({section}) /{', '.join(map(_literal, values))}/"


def _literal(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value!r}_dp"


def _known_error(scope: Scope, doubt: str | None) -> str:
    if doubt:
        return f"Warning: {doubt}."
    if scope.nearest is None:
        return ""
    return (
        f"Error with such laws, on {describe_paths(scope.nearest)}: "
        f"{describe_errors(scope.nearest)}. The subroutine does not warn beyond that strain."
    )


def _header(mixture: Mixture, depvar: int, known_error: str) -> list[str]:
    elements = "plane-stress" if mixture.plane_stress else {2: "plane-strain", 3: "3D"}[mixture.dim]
    lines = [f"For {elements} elements. Put these lines in the input deck:", ""]
    lines += [
        "*MATERIAL, NAME=DMN",
        "*USER MATERIAL, CONSTANTS=1",
        "0.0",
        "*DEPVAR",
        str(depvar),
        "",
    ]
    lines += [
        "The constant is the stress-free temperature. STATEV holds the laminates' jump",
        "vectors or the modes' amplitudes, then each point's internal variables.",
        "",
    ]
    for text in (
        *(f"phase {label}: {law.name}" for label, law in mixture.laws.items()),
        known_error,
    ):
        # As an ASCII string in quotes, no label can end its comment or join the next line to it.
        quoted = json.dumps(text).replace("*", r"\u002a")
        lines += [f'"{part}"' for part in textwrap.wrap(quoted[1:-1], 90)]
    return [f"! {line}".rstrip() for line in lines]
