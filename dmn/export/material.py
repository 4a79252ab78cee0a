"""A network with a case's laws, as the tables that the exported kernels read."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array, mechanics
from dmn.data.cases.case import Case, as_case
from dmn.data.parts.microstructure import Microstructure
from dmn.export.linking import Link, LinkedMixture, check_translation
from dmn.export.solver.coupled import exported, factors_size
from dmn.export.solver.energy import Energies
from dmn.export.solver.failure import limits_of
from dmn.export.solver.inputs import InputTable
from dmn.export.solver.step import STRESS_PAIRS, Outputs, TensorLayout
from dmn.kernels.system import System, workspace_size
from dmn.laws.base import at_temperature
from dmn.laws.conduction import conductivities, mean_density, with_insulators_filled
from dmn.laws.criteria import flow_variables
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.energy import has_energy
from dmn.laws.limits import extrapolations, instabilities
from dmn.laws.mixture import Mixture
from dmn.models.coupled.arrangement import folded_energy, folded_response
from dmn.models.coupled.kernels.coupling import Coupling
from dmn.models.coupled.kernels.mixed import MixedCoupling
from dmn.models.family.family import Family
from dmn.models.interface import Model, system_of
from dmn.models.loading import as_network_or_family
from dmn.models.validity.api import conduction_warning, validity_of
from dmn.online.shell import transverse_shear

LONGEST_NAME = 32
Given = (
    tuple[Model | Family | PathLike, Case | PathLike]
    | tuple[Family | PathLike, Case | PathLike, Microstructure]
)


class Material:
    """One exported material. `link` gives each law's function its number in the file."""

    def __init__(self, name: str, given: Given, link: Link) -> None:
        (source, laws_and_load, *more), self.family = given, None
        network, case = as_network_or_family(source), as_case(laws_and_load)
        table = more[0] if more else None
        if isinstance(network, Family):
            network = _with_constants_fixed(network, table)
            self.family, self.input_table = network, InputTable.of(network, table)
            network = network.model
        elif table is not None:
            raise InputError(f"material {name} is one network, so it takes no table; give a family")
        self.name, self.mixture = name, case.mixture_in(network)
        self.dim, self.finite = network.dim, self.mixture.finite
        self.physics = self.mixture.physics
        self.symmetric = self.mixture.symmetric and not self.mixture.softens
        if self.dim == 2 and not self.mixture.plane_stress:
            self.physics = self.physics.with_thickness()
        with blaming(case.source):
            _check_laws(self.mixture)
            self._laws = LinkedMixture(self.mixture, self.physics, link)
            self._network = network.at(self.physics)
            self.system = self._system()
            for label in (label for label, law in self.mixture.laws.items() if not law.vectorized):
                check_translation(label, self.mixture)
        self.validity = validity_of(network, self.mixture, case.duration)
        self.warning_texts = list(self._warning_texts(case))
        # A family's conductivity and density differ from element to element, so it has no cards.
        laws, single = self.mixture.laws, self.family is None
        self.density = mean_density(laws, network.fractions) if single else None
        with blaming(case.source):
            self.conductivity = self._conductivity(network) if single else None
        self.outputs, self.output_names = self._outputs()
        self.energies = self._energies(link) if all(map(has_energy, laws.values())) else None
        self.output_names += ["ENERGY", "DISSIPATION"] * bool(self.energies)
        self.limits, names = limits_of(
            self._laws, self.physics, len(self.output_names), self._energies_end
        )
        self.output_names += names + ["E33"] * self.mixture.shell

    def _energies(self, link: Link) -> Energies:
        laws = LinkedMixture(self.mixture, self.physics, link, energy=True).materials(self.physics)
        unvisited = ~np.isin(self._network.point_phase, self.system.points.phase)
        folded = np.zeros((0, 0))
        if unvisited.any():
            folded = folded_energy(self._network, self._laws, self.physics, unvisited)
        return Energies(
            self.system._replace(materials=laws),
            self.mixture.solid,
            folded,
            (0,) * (1 + int(laws.state_size.max())),
            self.depends_on_temperature,
            self.mixture.softens
            or any(law.state_size(self.dim) for law in self.mixture.laws.values()),
            len(self.output_names),
            self._solver_size,
        )

    def _conductivity(self, network: Model) -> Array | None:
        """(3, 3). Along z, the phases of a 2D cell conduct in parallel."""
        if (phases := conductivities(self.mixture.laws, 3)) is None:
            return None
        in_cell = phases[:, : self.dim, : self.dim]
        self.warning_texts += filter(None, [conduction_warning(network, in_cell)])
        tensor = np.diag([0, 0, phases[:, 2, 2] @ [*network.fractions.values()]])
        tensor[: self.dim, : self.dim] = network.conductivity(
            with_insulators_filled(in_cell)[None]
        )[0]
        return tensor

    def _warning_texts(self, case: Case) -> Iterator[str]:
        reached, phases = _largest_strain(case), np.arange(len(self.mixture.laws))
        if warning := self.validity.warning_at(reached, case.largest_temperature):
            yield warning
        yield from instabilities(self.mixture, self.physics, None)
        flow = np.full(len(phases), reached)
        yield from extrapolations(self.mixture, phases, np.ones(len(phases)), flow)
        yield from filter(None, [angle_warning(case)])

    def _system(self) -> System:
        system = system_of(
            self._network, self._laws, self.physics, 1, self.mixture.fails_in_linear_phase
        )
        structure = system.structure
        self._coupling = (
            exported(structure, self.mixture.shell) if isinstance(structure, Coupling) else None
        )
        return system._replace(structure=self._coupling or structure)

    @property
    def state_size(self) -> int:
        return self.limits.end if self.limits else self._energies_end

    @property
    def _energies_end(self) -> int:
        return self._solver_size + (self.physics.size + 2) * bool(self.energies)

    @property
    def _solver_size(self) -> int:
        """The size of the state that `step.advance` keeps."""
        factors = factors_size(self._coupling, self.system.dims) if self._coupling else 0
        return 1 + 2 * self._solution_size + int(self.system.points.state_start[-1]) + factors

    @property
    def in_packs(self) -> bool:
        """Whether laws take several points at once."""
        structure = self.system.structure
        coupling = structure.coupling if isinstance(structure, MixedCoupling) else self._coupling
        return bool(coupling and coupling.in_packs.any())

    @property
    def inputs(self) -> list[str]:
        """The names of a family's inputs, which come before the outputs in the state."""
        return [name.upper() for name in self.family.input_names] if self.family else []

    @property
    def memory_size(self) -> int:
        return workspace_size(self.system) + 2 * self._solution_size

    @property
    def _solution_size(self) -> int:
        return self.physics.size + self.system.sizes.unknowns

    @property
    def temperatures(self) -> tuple[float, float]:
        """The range of temperature rises that the laws' tables cover."""
        limits = [(-1e300, 1e300), *(law.limits for law in self.mixture.tabulated.values())]
        low, high = max(pair[0] for pair in limits), min(pair[1] for pair in limits)
        margin = 1e-9 * (high - low)
        return low - margin, high + margin

    @property
    def depends_on_temperature(self) -> bool:
        """Whether the temperature matters."""
        laws = self.mixture.laws.values()
        return bool(self.mixture.tabulated) or any(any(law.alpha) for law in laws)

    @property
    def wave_moduli(self) -> tuple[float, float]:
        """A bulk and a shear modulus whose waves are no slower than any of the composite's, at any
        temperature."""
        laws, (low, high) = self.mixture.laws, self.temperatures
        corners = {0.0, *(rise for law in self.mixture.tabulated.values() for rise in law.corners)}
        solid = [
            Mixture({k: at_temperature(law, rise) for k, law in laws.items()}, 3, False).stiffness
            for rise in corners
            if low <= rise <= high
        ]
        means = np.einsum("fp,tpij->ftij", self._extreme_fractions(), solid).reshape(-1, 6, 6)
        trace = mechanics(3).identity
        deviatoric = np.eye(6) - np.outer(trace, trace) / 3
        shear = np.linalg.eigvalsh(deviatoric @ means @ deviatoric).max() / 2
        bulk = max((means @ trace @ trace).max() / 9, means.max() - 4 * shear / 3)
        return float(bulk), float(shear)

    @property
    def shear_modulus(self) -> float:
        """The composite's lowest shear modulus in any direction, at the stress-free temperature."""
        physics = mechanics(self.dim)
        stiffness = self._network.localize(self.mixture.stiffness)[0]
        shears = null_space(physics.identity[None])
        return float(np.linalg.eigvalsh(shears.T @ stiffness @ shears).min() / 2)

    @property
    def transverse_shear(self) -> Array:
        """The elastic moduli (2, 2) of the shears 13 and 23; of a family, those in mid-range."""
        return transverse_shear(self._network.localize(self.mixture.stiffness)[0])

    def _extreme_fractions(self) -> Array:
        if self.family is None:
            return np.array([[*self._network.fractions.values()]])
        inputs = self.family.inputs(self.family.ranges.middle).repeat(2, axis=0)
        inputs[:, 0] = self.family.ranges.numbers["fraction"]
        return self.family.fractions(inputs)

    @cached_property
    def layout(self) -> TensorLayout:
        component, scale = np.zeros((3, 3), dtype=int), np.zeros((3, 3))
        for k, (i, j) in enumerate(self.physics.pairs):
            for entry in [(i, j)] if self.finite else [(i, j), (j, i)]:
                component[entry], scale[entry] = k, 1 / self.physics.scale[k]
        return TensorLayout(component, scale, ~(self.physics.free_in_a_shell & self.mixture.shell))

    def _outputs(self) -> tuple[Outputs, list[str]]:
        """The outputs and their names. Phases are named by number, as a label may be any text."""
        names, starts, plastic = self.inputs, [], []
        fractions = np.array(list(self._network.fractions.values()))
        for phase, offset in enumerate(flow_variables(self._laws)[:, 0].tolist()):
            shown = self.mixture.solid[phase] and fractions[phase] > 0
            starts.append(len(names) if shown else -1)
            plastic.append(offset if shown else -1)
            keys = [f"S{i}{j}" for i, j in STRESS_PAIRS + 1]
            keys += ["PEEQ", "PEEQMAX"] * (offset >= 0)
            names += [f"P{phase + 1}_{key}" for key in keys if shown]
        checked = self.validity.strain or 0.0
        folded = np.array([self._folded(phase) for phase in range(len(fractions))])
        tables = np.array(starts), np.array(plastic), fractions, folded
        names += ["RANGE"] * bool(checked)
        return Outputs(*tables, len(names) - 1 if checked else -1, checked), names

    def _folded(self, phase: int) -> Array:
        m, points = self.physics.size, self._network.point_phase == phase
        if phase in self.system.points.phase or not points.any():
            return np.zeros((len(STRESS_PAIRS), self._solution_size + 1))
        stress = folded_response(self._network, self._laws, self.physics, points)[:, -m:].T
        component, scale = (table[*STRESS_PAIRS.T] for table in self.layout[:2])
        return scale[:, None] * stress[component]


def with_checked_names(materials: Mapping[str, Given]) -> dict[str, Given]:
    if not materials:
        raise InputError("there is no material to export")
    for name in materials:
        if not re.fullmatch(r"(?!(?i:abaqus))[A-Za-z]\w*", name, re.ASCII) or (
            len(name) > LONGEST_NAME
        ):
            raise InputError(
                f"{name!r} cannot name a material: use up to {LONGEST_NAME} letters, digits and "
                "underscores, start with a letter, and leave out the deck's prefix ABAQUS"
            )
    named = {name.upper(): given for name, given in materials.items()}
    if len(named) < len(materials):
        raise InputError("two materials' names differ only by their capitals")
    return named


def angle_warning(case: Case) -> str | None:
    if not case.load_angle.angle:
        return None
    return (
        f"the case's angle of {case.load_angle.angle:g} turns its load, so it is not exported; "
        "turn the material by an orientation in the structural solver"
    )


def _with_constants_fixed(family: Family, table: Microstructure | None) -> Family:
    """A parameter that has a default is an input only if it varies over the table."""
    defaults = family.ranges.defaults
    if table is not None and defaults:
        # This warns of any extrapolation, while the family still knows of it.
        family.inputs(table)
    for name, default in defaults.items():
        values = [default] if table is None else table.values.get(name, [default])
        family = family if np.ptp(values) else family.fixed(name, values[0])
    return family


def _largest_strain(case: Case) -> float:
    """The largest strain that the case's load prescribes."""
    at_rest = {"F11": 1, "F22": 1, "F33": 1}
    reached = [pair for segment in case.segments for pair in segment.increments.items()]
    for segment in case.segments:
        reached += [(name, value - at_rest.get(name, 0)) for name, value in segment.targets.items()]
    return max((abs(value) for name, value in reached if name[0] in "eF"), default=0.0)


def _check_laws(mixture: Mixture) -> None:
    if mixture.shell and mixture.finite:
        raise InputError("an export for shells is at small strain, in axes that the host rotates")
    for label, law in mixture.laws.items():
        if isinstance(law, Elastic) and len(law.matrix()) == 3 and not mixture.plane_stress:
            raise InputError(
                f"phase '{label}' has a 3 × 3 stiffness, which gives no σ33; give 6 × 6"
            )
