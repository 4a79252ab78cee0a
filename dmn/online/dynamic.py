"""Exact storage and loss moduli, by the elastic-viscoelastic correspondence principle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming
from dmn.base.physics import IN_PLANE, Array, mechanics
from dmn.base.tabular.table import write_table
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case, as_case
from dmn.data.samples.engineering import engineering_constants, plane_name
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.maxwell import Maxwell
from dmn.laws.elasticity.polynomial import ViscoHyperelastic
from dmn.laws.mixture import Mixture
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.validity.api import elastic_warning, warn_of

_PER_DECADE = 10
_DECADES_BEYOND = 2


@dataclass(frozen=True, eq=False)
class DynamicModuli:
    """The real part of a modulus is its storage modulus, and the imaginary part its loss."""

    frequency: Array
    """In cycles per unit of the laws' time."""
    stiffness: Array
    """(frequencies, m, m), in Mandel notation."""
    plane: str | None
    """In 2D, "strain" or "stress"."""

    @property
    def moduli(self) -> dict[str, Array]:
        """Young's and the shear moduli, by name."""
        rows = [engineering_constants(C) for C in self.stiffness]
        return {name: np.array([row[name] for row in rows]) for name in rows[0] if name[0] in "EG"}

    def save(self, path: PathLike) -> None:
        columns = {"frequency": self.frequency}
        for name, values in self.moduli.items():
            columns |= {f"{name}_storage": values.real, f"{name}_loss": values.imag}
        write_table(path, columns)


def dynamic_moduli(
    network: Model | PathLike, case: Case | PathLike, frequencies: Any = None
) -> DynamicModuli:
    """The complex moduli at small amplitudes. Laws that ignore time have their initial tangent.

    By default the frequencies reach two decades beyond the laws' relaxation times.
    """
    network, case = as_network(network), as_case(case)
    mixture = case.mixture_in(network)
    with blaming(case.source):
        viscous = _viscous_laws(mixture)
    frequency = _sweep(viscous) if frequencies is None else np.array(frequencies, float, ndmin=1)
    if frequency.ndim > 1 or not (len(frequency) and np.all((frequency > 0) & (frequency < 1e100))):
        raise InputError("give one or more frequencies, each positive and finite")
    phases = np.tile(mixture.stiffness.astype(complex), (len(frequency), 1, 1, 1))
    for index, law in viscous.items():
        phases[:, index] = _in_plane(law.complex_stiffness(2 * np.pi * frequency), mixture)
    for end in phases[[frequency.argmin(), frequency.argmax()]].real:
        stored = {network.phases[index]: Elastic(stiffness=end[index]) for index in viscous}
        elastic = Mixture(mixture.laws | stored, mixture.dim, mixture.plane_stress, mixture.finite)
        if warning := elastic_warning(network, elastic):
            warn_of(f"at an end of these frequencies, {warning}")
            break
    plane = plane_name(network.dim, mixture.plane_stress)
    Q = to_cell(case.axes(network.dim), mechanics(network.dim))
    stiffness = network.at(mixture.physics).complex_stiffness(phases)
    return DynamicModuli(frequency, Q.T @ stiffness @ Q, plane)


def _viscous_laws(mixture: Mixture) -> dict[int, Maxwell]:
    viscous = {}
    for index, (label, law) in enumerate(mixture.laws.items()):
        if isinstance(law, Maxwell) and law.update is Maxwell.update:
            viscous[index] = law
        elif type(law) is ViscoHyperelastic:
            viscous[index] = Maxwell(E=2 * law.moduli[1] * (1 + law.nu), nu=law.nu, prony=law.prony)
        elif law.time_dependent:
            raise InputError(
                f"phase '{label}' depends on time, but only a Prony series has complex moduli; "
                "predict a cyclic load instead"
            )
    if not viscous:
        raise InputError('no phase is viscous, so nothing is lost; give one law = "maxwell"')
    return viscous


def _sweep(laws: dict[int, Maxwell]) -> Array:
    decades = -np.log10([2 * np.pi * row[2] for law in laws.values() for row in law.prony])
    low, high = np.floor(decades.min()) - _DECADES_BEYOND, np.ceil(decades.max()) + _DECADES_BEYOND
    return np.logspace(low, high, int(high - low) * _PER_DECADE + 1)


def _in_plane(stiffness: Array, mixture: Mixture) -> Array:
    if mixture.plane_stress:
        stiffness = stiffness - stiffness[:, :, [2]] * stiffness[:, [2]] / stiffness[:, 2:3, 2:3]
    return stiffness if mixture.dim == 3 else stiffness[:, IN_PLANE][:, :, IN_PLANE]
