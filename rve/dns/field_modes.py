"""The second file of a reduction: the modes of a cell's displacement, with a network for them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dmn.base.disk.arrays import read_arrays, write_arrays
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.physics import Array
from dmn.models.coupled.network import CoupledNetwork
from rve.cells.cell import Cell
from rve.dns.locking import check_dilatation
from rve.dns.nonlinear import Method

FORMAT, VERSION = "dmn-field-modes", 1
_MOST_BYTES = 4e8
"""The limit on one regime's displacements. The weakest modes beyond it are left out."""
_REGIMES = {False: "small", True: "finite"}
_POINT_ARRAYS = ("phase", "weights", "gradients", "rotations", "pressures", "remainder")


class FieldModes(NamedTuple):
    """The modes of one regime: small strain or finite strain."""

    cell: str
    degree: int
    finite: bool
    network: CoupledNetwork
    places: Array
    displacements: Array
    """(modes, places, dim): the displacement of each of the network's first modes."""
    dilatation: str

    @classmethod
    def of(
        cls,
        cell: Cell,
        method: Method,
        finite: bool,
        network: CoupledNetwork,
        places: Array,
        displacements: Array,
    ) -> FieldModes:
        kept = displacements[: int(_MOST_BYTES / (4 * places.size))]
        degree = cell.chosen_degree(method.degree)
        return cls(cell.fingerprint(), degree, finite, network, places, kept, method.dilatation)

    @classmethod
    def load(cls, path: PathLike) -> list[FieldModes]:
        with blaming(path):
            arrays = read_arrays(path)
            if str(arrays.get("format")) != FORMAT:
                raise InputError("holds no modes of fields; make them with `rve reduce --fields`")
            try:
                check_version("field modes", arrays["version"].item(), VERSION)
                stored = [finite for finite, name in _REGIMES.items() if f"{name}_phase" in arrays]
                return [_read(arrays, finite) for finite in stored or [False]]
            except InputError:
                raise
            except (KeyError, ValueError, TypeError, IndexError, RecursionError) as error:
                message = f"lacks an array or has a wrong one ({error}); make it again"
                raise InputError(message) from None


def _read(arrays: dict[str, Array], finite: bool) -> FieldModes:
    name, places = _REGIMES[finite], arrays["places"].astype(float)
    points: dict[str, Any] = {key: arrays.get(f"{name}_{key}") for key in _POINT_ARRAYS}
    phases, meta = tuple(arrays["phases"].astype(str).tolist()), json.loads(str(arrays["meta"]))
    network = CoupledNetwork(places.shape[1], phases, meta=dict(meta), **points)
    displacements = arrays[f"{name}_displacements"].astype(np.float32, copy=False)
    fitting = displacements.shape[1:] == places.shape and len(displacements) <= network.modes
    if not (fitting and np.isfinite(displacements.sum()) and np.isfinite(places).all()):
        raise InputError("its displacements do not fit its nodes and modes, or are not finite")
    cell, degree = str(arrays["cell"]), int(arrays["degree"])
    # The files of earlier releases name no dilatation, and used the full one.
    check_dilatation(dilatation := str(arrays.get("dilatation", "full")))
    return FieldModes(cell, degree, finite, network, places, displacements, dilatation)


def save_field_modes(
    regimes: Sequence[FieldModes], path: PathLike, meta: dict[str, Any] | None = None
) -> None:
    """`meta` is the reduced network's, and gives the range of validity."""
    first = regimes[0]
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "cell": first.cell,
        "degree": first.degree,
        "dilatation": first.dilatation,
        "phases": first.network.phases,
        "places": first.places,
        "meta": json.dumps(meta or {}),
    }
    for regime in regimes:
        named = {name: getattr(regime.network, name) for name in _POINT_ARRAYS}
        named["displacements"] = regime.displacements
        arrays |= {f"{_REGIMES[regime.finite]}_{k}": v for k, v in named.items() if v is not None}
    write_arrays(path, arrays)
