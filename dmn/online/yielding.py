"""The composite's offset yield surface, from proportional stress paths (rays) out of rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.physics import Array, mechanics
from dmn.base.tabular.table import write_table
from dmn.data.cases.case import Case, as_case
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.void import Void
from dmn.laws.mixture import Mixture
from dmn.models.interface import Model, in_load_axes
from dmn.models.loading import as_network
from dmn.models.validity.api import validity_of, warn_of
from dmn.online.prediction import predict_as_far_as_possible

_STEPS_PER_RAY = 20
_STRESS_RTOL = 5e-5
STRAIN_LIMIT = 0.05
"""The elastic strain at which a ray is given up, as in pressure or along elastic fibres."""


@dataclass(frozen=True, eq=False)
class YieldSurface:
    components: tuple[str, ...]
    offset: float
    angle: Array
    """Each ray's angle in degrees, from the first component towards the second."""
    stress: Array
    """(rays, 2), in tensor components; NaN on a ray that does not yield."""

    def save(self, path: PathLike) -> None:
        """Write a table of the rays that yield."""
        rows = np.column_stack([self.angle, self.stress])[~np.isnan(self.stress[:, 0])]
        write_table(path, dict(zip(("angle", *self.components), rows.T, strict=True)))


def yield_surface(
    network: Model | PathLike,
    case: Case | PathLike,
    components: Sequence[str] = ("s11", "s22"),
    *,
    offset: float = 0.002,
    rays: int = 72,
) -> YieldSurface:
    """The yield surface in the plane of two stresses, the others zero. It warns as `predict` does.

    `offset` is the equivalent permanent strain √(2/3) |ε − C⁻¹ σ|. A ray that meets a limit load
    sooner ends there.
    """
    network, case = as_network(network), as_case(case)
    case = case.for_any_load(network.dim)
    mixture = case.mixture_in(network)
    with blaming(case.source):
        _check_laws(mixture)
    names = checked_components(components, network.dim)
    if not (1e-5 <= offset <= STRAIN_LIMIT and 1 <= rays <= 3600):
        raise InputError(
            f"the offset must be from 1e-5 to {STRAIN_LIMIT} (0.2 % is 0.002), with 1 to 3,600 rays"
        )
    physics, angle = mechanics(network.dim), np.arange(rays) * 360 / rays
    indices = [physics.stress_names.index(name) for name in names]
    compliance = np.linalg.inv(
        in_load_axes(network, case.load_angle).localize(mixture.stiffness)[0]
    )
    directions = np.zeros((rays, physics.size))
    directions[:, indices] = np.c_[np.cos(np.radians(angle)), np.sin(np.radians(angle))].round(15)
    sizes, strains, ended = np.transpose(
        [_yield_on_ray(network, case, compliance, direction, offset) for direction in directions]
    )
    if np.isnan(sizes).all():
        raise InputError(
            f"no ray yields within an elastic strain of {STRAIN_LIMIT}; check the laws, or choose "
            "a smaller offset or other components"
        )
    if ended.any():
        warn_of(
            f"{ended.sum():.0f} of {rays} rays have no equilibrium at the offset, as beyond a "
            "limit load; they end at their last one"
        )
    warn_of(validity_of(network, mixture).warning_at(np.nanmax(strains)))
    return YieldSurface(names, offset, angle, sizes[:, None] * directions[:, indices])


def _check_laws(mixture: Mixture) -> None:
    if mixture.finite or all(isinstance(law, Elastic | Void) for law in mixture.laws.values()):
        raise InputError("a yield surface needs a phase that yields at small strain, such as j2")
    for label, law in mixture.laws.items():
        if law.time_dependent:
            raise InputError(f"phase '{label}' depends on time, so there is no one yield surface")


def checked_components(given: Sequence[str], dim: int) -> tuple[str, ...]:
    names, known = tuple(name.strip().lower() for name in given), mechanics(dim).stress_names
    if len(names) != 2 or names[0] == names[1]:
        raise InputError("give two different stress components, such as s11 and s12")
    for name in names:
        if name not in known:
            raise unknown_name(f"stress in {dim}D:", name, known)
    return names


def _yield_on_ray(
    network: Model, case: Case, compliance: Array, direction: Array, offset: float
) -> tuple[float, float, bool]:
    """The stress magnitude at the offset and the largest strain there, or NaN if the ray does not
    yield; and whether equilibrium was lost before the offset."""
    physics = mechanics(network.dim)
    elastic = compliance @ (direction * physics.scale)
    strains, failed = {0.0: 0.0}, [np.inf]

    @cache
    def excess(size: float) -> float:
        stresses = zip(physics.stress_names, (size * direction).tolist(), strict=True)
        ramp = case.with_load([{"steps": _STEPS_PER_RAY, **dict(stresses)}])
        curve, failure = predict_as_far_as_possible(network, ramp)
        if failure:
            failed.append(size)
            return offset
        strains[size] = curve.largest_strain()
        plastic = curve.strain[-1] * physics.scale - size * elastic
        # In plane stress the permanent thickness strain is taken to preserve the volume.
        square = plastic @ plastic + case.laws.plane_stress * (plastic @ physics.identity) ** 2
        return float(np.sqrt(2 / 3 * square)) - offset

    sizes = STRAIN_LIMIT / np.linalg.norm(elastic) * 0.5 ** np.arange(10, -1, -1)
    if (high := next((trial for trial in sizes if excess(trial) > 0), None)) is None:
        return np.nan, np.nan, False
    size = brentq(excess, high / 2 * (high > sizes[0]), high, xtol=1e-12 * high, rtol=_STRESS_RTOL)
    nearest = min(strains, key=lambda trial: abs(trial - size))
    return size, strains[nearest], min(failed) < (1 + 2 * _STRESS_RTOL) * size
