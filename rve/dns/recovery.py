"""A cell's fields without a DNS: a large coupled network gives the amplitudes of their modes.

The displacement is the modes' sum, and the laws then follow its strain at every quadrature point.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmn.base.arrays import read_arrays, write_arrays
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.files import PathLike
from dmn.base.notation import Array
from dmn.data.case import Case
from dmn.data.load import each_step
from dmn.kernels.system import Load
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.interface import system_of
from dmn.online.prediction import trace_path
from rve.cells.cell import Cell
from rve.dns.fields import Snapshot
from rve.dns.linear import mixture_of
from rve.dns.nodal import node_order
from rve.dns.nonlinear import flows_isochorically
from rve.dns.solvers import chosen_solver, operator

FORMAT, VERSION = "dmn-field-modes", 1
_MOST_BYTES = 4e8
"""Of one regime's displacements. The weakest modes beyond that are left out."""
_REGIMES = {False: "small", True: "finite"}
_POINT_ARRAYS = ("phase", "weights", "gradients", "rotations")


class FieldModes(NamedTuple):
    """Of one regime."""

    cell: str
    degree: int
    finite: bool
    network: CoupledNetwork
    places: Array
    displacements: Array
    """(modes, places, dim): those of the network's first modes."""

    @classmethod
    def of(
        cls,
        cell: Cell,
        degree: int | None,
        finite: bool,
        network: CoupledNetwork,
        places: Array,
        displacements: Array,
    ) -> FieldModes:
        kept = displacements[: int(_MOST_BYTES / (4 * places.size))]
        return cls(cell.fingerprint(), degree or cell.default_degree, finite, network, places, kept)

    @classmethod
    def load(cls, path: PathLike) -> list[FieldModes]:
        with blaming(path):
            arrays = read_arrays(path)
            if str(arrays.get("format")) != FORMAT:
                raise InputError("holds no modes of fields; make them with `rve reduce --fields`")
            try:
                check_version("field modes", arrays["version"].item(), VERSION)
                return [
                    _read(arrays, own) for own in _REGIMES if f"{_REGIMES[own]}_phase" in arrays
                ] or [_read(arrays, False)]
            except InputError:
                raise
            except (KeyError, ValueError, TypeError, IndexError) as error:
                raise InputError(
                    f"lacks an array or has a wrong one ({error}); make it again"
                ) from None


def _read(arrays: dict[str, Array], finite: bool) -> FieldModes:
    name, places = _REGIMES[finite], arrays["places"].astype(float)
    points = (arrays.get(f"{name}_{own}") for own in _POINT_ARRAYS)
    network = CoupledNetwork(places.shape[1], tuple(arrays["phases"].astype(str).tolist()), *points)
    displacements = arrays[f"{name}_displacements"].astype(np.float32, copy=False)
    fitting = displacements.shape[1:] == places.shape and len(displacements) <= network.modes
    if not (fitting and np.isfinite(displacements.sum()) and np.isfinite(places).all()):
        raise InputError("its displacements do not fit its nodes and modes, or are not finite")
    return FieldModes(
        str(arrays["cell"]), int(arrays["degree"]), finite, network, places, displacements
    )


def save_field_modes(regimes: Sequence[FieldModes], path: PathLike) -> None:
    first = regimes[0]
    arrays = {"format": FORMAT, "version": VERSION, "cell": first.cell, "degree": first.degree}
    arrays |= {"phases": first.network.phases, "places": first.places}
    for own in regimes:
        named = {name: getattr(own.network, name) for name in _POINT_ARRAYS}
        named["displacements"] = own.displacements
        arrays |= {f"{_REGIMES[own.finite]}_{k}": v for k, v in named.items() if v is not None}
    write_arrays(path, arrays)


def recovered(
    cell: Cell, regimes: Sequence[FieldModes], case: Case, solver: str = "auto"
) -> Iterator[Snapshot]:
    """The fields at rest, and after each step that the network can follow."""
    modes = next((own for own in regimes if own.finite == case.finite), regimes[0])
    if modes.cell != cell.fingerprint():
        raise InputError("the modes are of another cell; read it with the same options as then")
    space, path, _ = case.loading(cell.dim)
    with blaming(case.source):
        mixture = mixture_of(cell, case)
        isochoric = flows_isochorically(mixture, space.finite)
    trace, rows, *_ = trace_path(system_of(modes.network, mixture, space), path, True)
    mesh = operator(cell, space, modes.degree, isochoric, chosen_solver(cell, modes.degree, solver))
    order, body, solution = node_order(mesh, modes.places), mesh.body(mixture), None
    for row, (controlled, dt, temperature) in zip(
        range(rows), zip(*each_step(path), strict=True), strict=False
    ):
        mean, amplitudes = trace.strain[row, -1], trace.unknowns[row, : len(modes.displacements)]
        values = np.tensordot(amplitudes.astype("f4"), modes.displacements, 1)[order].astype(float)
        if space.finite:
            values = values @ space.to_tensor(mean).T
        unknowns = np.concatenate([mesh.from_places(values), mean])
        solution = body.respond(unknowns, solution, Load(controlled, mean, dt, temperature))
        yield Snapshot(mesh, space, solution)
