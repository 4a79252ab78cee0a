"""Derivatives of a curve by the constants of its laws, by differences."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.data.cases.case import Case, as_case
from dmn.data.curves.columns import EXTRAS
from dmn.data.curves.curve import Curve
from dmn.identification.constants import FreeConstants
from dmn.identification.targets import precise_curve
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.loading import as_network_or_family
from dmn.models.tree.network import Network
from dmn.online.prediction import predict

Response = Callable[[Array], Array]
"""A function of the coordinates. Outside their valid range it raises InputError or SolveError."""
_STEP = 1e-5


class CurveDerivatives(NamedTuple):
    curve: Curve
    """Along the whole load, also beyond a failure index of 1."""
    by: dict[str, Curve]
    """For each constant, the derivative of every column: `by["2.E"]["s11"]`."""
    values: dict[str, float]
    """The constants themselves."""


def curve_derivatives(
    network: Model | Family | PathLike | None,
    case: Case | PathLike,
    constants: str | Iterable[str],
    **cell: Any,
) -> CurveDerivatives:
    """The case's curve, and its derivatives by constants that are named as for `fit`.

    Without a network, the case has one phase. With a family, `cell` has the keywords of its
    `select`, and the `fraction` or the `aspect` may be among the constants. It warns as `predict`.
    """
    case = as_case(case)
    free = FreeConstants(model_for(network, case, cell), case, name_list(constants), cell)
    start = np.zeros(len(free.names))
    predict(free.model(start)[0], case.without_failure())

    def solve(u: Array) -> Curve:
        model, laws = free.model(u)
        return precise_curve(model, case.with_laws(laws))

    def table(u: Array) -> Array:
        return np.ravel(
            [values for name, values in solve(u).columns().items() if name not in EXTRAS]
        )

    with warnings.catch_warnings(action="ignore"):
        curve, size = solve(start), np.linalg.norm(table(start)) or 1.0
        free.find_scales(lambda u: table(u) / size)
        slopes = by_values(free, table, start).T.reshape(len(start), -1, len(curve))
    m, others = curve.notation.size, [name for name in curve.extras if name not in EXTRAS]
    by = {
        name: Curve(
            curve.notation, d[:m].T, d[m : 2 * m].T, dict(zip(others, d[2 * m :], strict=True))
        )
        for name, d in zip(free.names, slopes, strict=True)
    }
    return CurveDerivatives(curve, by, dict(zip(free.names, free.start.tolist(), strict=True)))


def name_list(names: str | Iterable[str]) -> list[str]:
    texts = [names] if isinstance(names, str) else list(names)
    if not (found := [name.strip() for text in texts for name in text.split(",") if name.strip()]):
        raise InputError("name the constants, as in 2.E,2.hardening")
    return found


def model_for(
    network: Any, case: Case, cell: Mapping[str, Any], flat: bool = False
) -> Model | Family:
    """Without a network, one point of the case's only phase: in 2D if `flat` or in plane stress."""
    if network is None:
        if len(case.laws) != 1:
            raise InputError("the case has several phases, so it needs a network")
        dim = 2 if flat or case.laws.plane_stress else 3
        network = Network(
            dim, tuple(case.laws), np.zeros(1, int), np.ones(1), np.zeros(0), np.zeros(0)
        )
    model: Model | Family = as_network_or_family(network)
    if isinstance(model, Family):
        # This refuses values that are missing or out of range.
        model.select(**cell)
    elif cell:
        raise InputError(f"only a family takes the {next(iter(cell))}; leave that out")
    return model


def jacobian(response: Response, u: Array, here: Array | None = None) -> Array:
    """(rows, constants). Differences are central; or one-sided, given the response `here` or at the
    edge of the valid range."""
    columns, central = [], here is None
    here = response(u) if here is None else here
    for step in np.eye(len(u)) * (_STEP if central else _STEP / 10):
        slopes, refusal = list[Array](), None
        for sign in (1, -1):
            try:
                if central or not slopes:
                    slopes.append((response(u + sign * step) - here) / (sign * step.max()))
            except (InputError, SolveError) as error:
                refusal = error
        if refusal and not slopes:
            raise type(refusal)(f"a constant cannot change on its own: {refusal}")
        columns.append(np.mean(slopes, axis=0))
    return np.transpose(columns)


def by_values(free: FreeConstants, response: Response, u: Array) -> Array:
    """The `jacobian` by the constants themselves, rather than by their coordinates."""
    sizes = free.sizes(u)
    relative = jacobian(free.values, u) / sizes[:, None]
    return np.linalg.solve(relative.T, jacobian(response, u).T).T / sizes
