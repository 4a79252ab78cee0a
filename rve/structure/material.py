"""A network as the material at every quadrature point of a dolfinx problem."""

import warnings
from contextlib import nullcontext
from functools import cached_property
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem

from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array, mechanics
from dmn.data.parts.microstructure import Microstructure
from dmn.online.composite import Composite, State
from dmn.online.failure import OversizeWarning
from rve.dns.fem.forms import as_strain, quadrature_fields
from rve.dns.locking import NEARLY_INCOMPRESSIBLE, bulk_ratio, moduli
from rve.structure.dilatation import MeanDilatation

_FLATTEST = 3.5
"""The most that an element's diagonal may be of its length across a crack."""


class QuadratureMaterial:
    """A composite on the mesh of the displacement `u`, or on its local `cells` only.

    `residual` and `jacobian` are UFL forms of the internal forces. `update` computes them for the
    present `u`, and `commit` accepts that as the end of a step. `orientations` holds the cell's
    axes, once or for each of the cells, and a family's `microstructure` is given likewise. Any
    `elements` in it number the cells that the mesh was made from, starting at one.
    """

    def __init__(
        self,
        composite: Composite,
        u: Any,
        quadrature_degree: int = 2,
        *,
        cells: Array | None = None,
        orientations: Array | None = None,
        microstructure: Microstructure | None = None,
    ) -> None:
        self.composite, self._mesh, physics = composite, u.function_space.mesh, composite.notation
        shape = self._mesh.topology.cell_type.name
        fields = quadrature_fields(self._mesh, shape, quadrature_degree, physics.size)
        self._stress, self._tangent, C, dx = fields
        trial, test = ufl.TrialFunction(u.function_space), ufl.TestFunction(u.function_space)
        virtual = as_strain(ufl.grad(test), physics)
        self.residual = ufl.dot(self._stress, virtual) * dx
        self.jacobian = ufl.dot(C * as_strain(ufl.grad(trial), physics), virtual) * dx

        points = compat.quadrature_rule(shape, quadrature_degree)[0]
        self._gradient = fem.Expression(as_strain(ufl.grad(u), physics), points)
        self._u, self._rule = u, quadrature_degree
        self._elements: MeanDilatation | None = None
        self._warned = False
        self._layout = -1, len(points), physics.size
        self.cells = np.arange(len(self.stress)) if cells is None else np.asarray(cells)
        if orientations is not None and np.ndim(orientations) == 3:
            orientations = np.repeat(orientations, len(points), axis=0)
        if microstructure is not None:
            microstructure = self._at_points(microstructure, len(points))
        count = len(self.cells) * len(points)
        if composite.softens and compat.degree_of(u.function_space) > 1:
            warnings.warn(
                "a crack band can form in a part of a quadratic element, and then dissipates too "
                "little; use degree 1",
                stacklevel=2,
            )
        self.state = self._trial = composite.initial_state(count, orientations, microstructure)

    @property
    def stress(self) -> Array:
        """(local cells, points, m), in the composite's notation."""
        return self._stress.x.array.reshape(self._layout)

    @property
    def cauchy_stress(self) -> Array:
        """(this material's cells, points, components), in plain components, as s11, s22 and s12."""
        physics, stress = self.composite.notation, self.stress[self.cells]
        small = mechanics(physics.dim)
        if physics.finite:
            F = physics.to_tensor(self._strain().reshape(stress.shape))
            kirchhoff = small.to_vector(physics.to_tensor(stress) @ F.swapaxes(2, 3))
            stress = kirchhoff / np.linalg.det(F)[..., None]
        return stress / small.scale

    @property
    def temperature(self) -> Array | float:
        """That of each point in the last step."""
        return 0.0 if self.state.temperature is None else self.state.temperature

    def update(self, **options: Any) -> None:
        """Collective. `options` go to `Composite.update`; a failure is raised on every rank."""
        if self.composite.softens:
            options.setdefault("lengths", self._extents().repeat(self._layout[1]))
            self._lengths = np.broadcast_to(options["lengths"], len(self.state))

        def law(strain: Array) -> tuple[Array, Array]:
            # An iteration that is rejected must give no warning, so `commit` gives this one.
            with (
                warnings.catch_warnings(action="ignore", category=OversizeWarning)
                if self.composite.softens
                else nullcontext()
            ):
                stress, tangent, trial = self.composite.update(
                    strain, self.state, strict=False, **options
                )
            if failed := self._mesh.comm.allreduce(int(np.sum(~trial.converged))):
                raise SolveError(f"{failed} quadrature points are inverted or did not converge")
            self._trial = trial
            return stress, tangent

        (_, points, m), strain = self._layout, self._strain()
        stress, tangent = self._elements.respond(strain, law) if self._elements else law(strain)
        self.stress[self.cells], shape = stress.reshape(self._layout), (-1, points, m, m)
        self._tangent.x.array.reshape(shape)[self.cells] = tangent.reshape(shape)

    @property
    def trial(self) -> State:
        """The state that `commit` would accept."""
        return self._trial

    def commit(self) -> None:
        failure, begun = self._trial.failure, self._trial.damage > self.state.damage
        if failure and begun.any() and not self._warned:
            self._warned = failure.warn_of_oversize(self._lengths) or self._warn_of_flat_cells()
        self.state = self._trial

    def choose_dilatation(self, dilatation: str) -> MeanDilatation | None:
        """For `DisplacementSolver`, which must add the result's matrices to `jacobian`."""
        composite, stiffness = self.composite, self.composite.relaxed_stiffness
        needed = bulk_ratio(stiffness) > NEARLY_INCOMPRESSIBLE and not composite.plane_stress
        self._elements = None
        if dilatation == "mean" or (dilatation == "auto" and needed):
            shear = float(moduli(stiffness)[1])
            self._elements = MeanDilatation(
                self._u, composite.notation, self._rule, self.cells, shear
            )
        return self._elements

    def saved(self) -> tuple[Any, ...]:
        """What `restore` needs to return to the last committed step."""
        return self.state, self.stress.copy(), self._elements and self._elements.last

    def restore(self, saved: tuple[Any, ...]) -> None:
        self.state, self.stress[:], last = saved
        if self._elements:
            self._elements.last = last

    def _extents(self) -> Array:
        """Each cell's extent along its last principal stress of the largest size."""
        physics = self.composite.notation
        stress = physics.to_tensor(self.stress[self.cells].mean(axis=1))
        # The largest eigenvector of PᵀP is that direction in the undeformed mesh.
        normals = np.linalg.eigh(stress.swapaxes(1, 2) @ stress)[1][..., -1]
        return np.ptp(np.einsum("cni,ci->cn", self._nodes, normals), axis=1)

    def _warn_of_flat_cells(self) -> bool:
        diagonals = np.linalg.norm(np.ptp(self._nodes, axis=1), axis=1).repeat(self._layout[1])
        begun = (self._trial.damage > 0) & (self.state.damage == 0)
        if flat := bool((diagonals > _FLATTEST * self._lengths)[begun].any()):
            warnings.warn(
                "a crack starts in an element that is much wider than long, so it may spread over "
                "several rows, and dissipate too much; make the elements there square",
                stacklevel=3,
            )
        return flat

    @cached_property
    def _nodes(self) -> Array:
        """The positions (cells, nodes, dim) of each cell's nodes."""
        space = self._u.function_space
        places = space.tabulate_dof_coordinates()[:, : self.composite.notation.dim]
        return np.asarray(places[compat.element_nodes(space)[self.cells]])

    def _strain(self) -> Array:
        gradient = compat.evaluate(self._gradient, self._mesh).reshape(self._layout)[self.cells]
        return gradient.reshape(-1, self._layout[2]) + self.composite.notation.undeformed

    def _at_points(self, given: Microstructure, points: int) -> Microstructure:
        """The microstructure at each point. An error in one rank's cells is raised on all."""
        rows, message = np.arange(len(given)), ""
        try:
            if given.elements is not None:
                numbers = np.asarray(self._mesh.topology.original_cell_index)[self.cells]
                rows = given.rows_of(1 + numbers)
            elif len(given) not in (1, len(self.cells)):
                count = len(self.cells)
                raise InputError(f"give the microstructure once, or for each of the {count} cells")
            if self.composite.family:
                self.composite.family.inputs(given.take(rows))
        except InputError as error:
            message = str(error)
        for first in filter(None, self._mesh.comm.allgather(message)):
            raise InputError(first)
        return given.take(np.broadcast_to(rows, len(self.cells)).repeat(points))
