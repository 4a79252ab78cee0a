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
from dmn.laws.base import Law, law_components
from dmn.laws.elastic import Elastic
from dmn.laws.j2 import J2
from dmn.laws.maxwell import Maxwell
from dmn.laws.mixture import Mixture
from dmn.laws.void import Void
from dmn.models.interface import system_of
from dmn.models.scope import Scope, scope_of, warn_of
from dmn.models.tree.network import Network
from dmn.validation.summary import describe_errors, describe_paths

_LAW_CODES: dict[type[Law], int] = {Elastic: 1, Void: 1, J2: 2, Maxwell: 3}


def export_umat(network: Network, case: Case, path: PathLike) -> int:
    """Write the subroutine, and return how many state variables (*DEPVAR) it needs.

    It warns if the case is far outside what the network was checked on, and the file says so too.
    """
    mixture = case.mixture(network.phases, network.aliases, network.dim)
    with blaming(case.source):
        _check_laws(mixture)
    scope = scope_of(network, mixture, False)
    doubt = scope.doubt_at(_largest_prescribed_strain(case))
    warn_of(doubt)
    tables = _tables(network, mixture)
    variables = int(tables["first_state"][-1]) - 1
    depvar = max(network.normals.size + variables, 1)
    sizes = {
        "m": law_components(network.dim),
        "d": network.dim,
        "leaves": network.leaves,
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
        "tables": [line for name, table in tables.items() for line in _assignments(name, table)],
    }
    template = files("dmn.export").joinpath("umat.f90").read_text(encoding="utf-8")
    write_text(path, re.sub(r"(?m)^@(\w+)$", lambda slot: "\n".join(parts[slot[1]]), template))
    return depvar


def _largest_prescribed_strain(case: Case) -> float:
    targets = (target for segment in case.segments for target in segment.targets.items())
    return max((abs(value) for name, value in targets if name[0] == "e"), default=0.0)


def _check_laws(mixture: Mixture) -> None:
    for label, law in mixture.laws.items():
        if type(law) not in _LAW_CODES:
            raise InputError(
                f"phase '{label}' has the law {law.name or type(law).__name__}, which cannot be "
                f"exported; a UMAT takes {', '.join(kind.name for kind in _LAW_CODES)}"
            )
        if isinstance(law, Elastic) and len(law.matrix()) == 3 and not mixture.plane_stress:
            raise InputError(
                f"phase '{label}' has a 3 × 3 stiffness, which gives no σ33; give 6 × 6"
            )


def _tables(network: Network, mixture: Mixture) -> dict[str, Array]:
    """The arrays of the Fortran routine `describe`, with their axes reversed."""
    space, m = notation(network.dim), law_components(network.dim)
    _, tree, points, materials, _ = system_of(network, mixture, space)
    # In 2D, the component 33 joins in: it has no jump, and does not turn.
    kept = np.array([0, 1, 3] if network.dim == 2 else range(6))
    N = np.zeros((network.leaves, network.dim, m))
    N[:-1, :, kept] = tree.jump_operator.swapaxes(1, 2)
    Q = np.tile(np.eye(m), (max(len(tree.rotation), 1), 1, 1))
    Q[: len(tree.rotation), kept[:, None], kept] = tree.rotation.swapaxes(1, 2)
    constants = np.pad(
        materials.parameters, ((0, 0), (0, max(m * m - materials.parameters.shape[1], 0)))
    )
    constants[~mixture.solid, : m * m] = constants[~mixture.solid, :1] * np.eye(m).ravel()
    return {
        "children": np.vstack([network.children + 1, [0, 0]]),
        "phase": network.leaf_phase + 1,
        "first_state": points.state_start + 1,
        "weight": tree.weight,
        "N": N,
        "Q": Q,
        "law": np.array([_LAW_CODES[type(law)] for law in mixture.laws.values()]),
        "constants": constants,
        "alpha": materials.expansion,
    }


def _assignments(name: str, table: Array) -> Iterator[str]:
    """A statement for each few numbers, which keeps within Fortran's limits on lines."""
    for index in np.ndindex(table.shape[:-1]):
        rest = "".join(f", {i + 1}" for i in reversed(index))
        for start in range(0, table.shape[-1], 3):
            values = table[index][start : start + 3].tolist()
            section = f"{start + 1}:{start + len(values)}{rest}"
            yield f"    {name}({section}) = [{', '.join(map(_literal, values))}]"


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
        "The constant is the stress-free temperature. STATEV holds each laminate's jump",
        "vector, then each leaf's internal variables.",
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
