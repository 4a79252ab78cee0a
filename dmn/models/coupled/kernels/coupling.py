"""A coupled network as compiled code reads it, and its part in Newton's method.

The unknowns a are the modes' amplitudes. With the force r = Σ w Bᵀ σ, a step solves

    H Δa = −r − K Δε̄        H = Σ w Bᵀ C B        K = Σ w Bᵀ C

and changes the mean stress by Lᵀ Δa, where L = Σ w Bᵀ Cᵀ is K if the tangents are symmetric.
`Workspace` has a row for each point, and then the mean. Points of linear phases may be folded into
constant matrices instead.
"""

from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy, newton_decrement
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined, shared
from dmn.kernels.lanes import WIDTH, all_lanes, where, zero
from dmn.kernels.point import Dims, Materials, component, is_finite, is_symmetric
from dmn.kernels.system import Load, System, Workspace
from dmn.models.coupled.kernels.dense import (
    combine,
    combine_several,
    contract,
    factorize,
    padded,
    project,
    solve,
)
from dmn.models.coupled.kernels.frame import on_mean, on_modes, point_strain
from dmn.models.coupled.kernels.packs import respond_together
from dmn.models.coupled.kernels.pairs import DOUBLE, PAIRS, pair, pair_sum
from dmn.models.coupled.kernels.secants import bfgs_step, secants_size

_CURRENT = 0
"""The index of the flag that says that the factors are of the stored stiffnesses, with no shift."""
_ILL_CONDITIONED = 1
"""The index of the flag that says that H needs double precision."""
_SMALLEST_SINGLE_PIVOT = 1e-4
"""Single precision needs pivots of at least this share of the terms that are summed into H. Those
terms cancel in a nearly incompressible phase."""


class Coupling(NamedTuple):
    """A coupled network's tables. `size` is the number of modes, padded."""

    weight: Array
    by_point: Array
    """(points · m, size): B."""
    by_pair: Array
    """B in single precision, with two points in each row."""
    unit: float
    """The unit of stiffness that keeps H within the range of single precision."""
    mean_square: Array
    """The mean square of each point's B."""
    by_mode: Array
    """(modes, padded points · m): Bᵀ."""
    rounded: Array
    """Bᵀ in single precision, if a single problem is to read that instead; or no rows."""
    folded: Array
    """(modes + m + 1, size + padded m): maps a, ε̄ and the temperature to the folded r and σ̄."""
    in_packs: Array
    """For each point, the size of the pack that starts there and is evaluated in lanes, or 0."""
    packed_laws: Materials
    """The laws, compiled for such packs."""

    def spread(self, dims: Dims, work: Workspace) -> None:
        storage, mean = storage_in(self, dims, work), work.strain[len(self.weight)]
        if len(dims.lanes) == 1 and len(self.rounded):
            combine(dims, work.unknowns, self.rounded, storage.fluctuation)
        else:
            combine(dims, work.unknowns, self.by_mode, storage.fluctuation)
        for point in range(len(self.weight)):
            point_strain(dims, mean, storage.fluctuation[point], work.strain[point])

    def respond_in_packs(self, system: System, work: Workspace, load: Load, first: int) -> int:
        if len(system.dims.lanes) > 1 or not self.in_packs[first]:
            return 0
        panel = storage_in(self, system.dims, work).panel
        respond_together(system, self.packed_laws, work, load, (first, self.in_packs[first]), panel)
        return int(self.in_packs[first])

    def gather(
        self, dims: Dims, work: Workspace, weight: Array, temperature: Real
    ) -> tuple[Real, Real]:
        storage, m, (count, size) = storage_in(self, dims, work), dims.strain, _sizes(self)
        mean, stress = work.strain[len(weight)], tail(storage.force, size)
        given, weighted, part = (
            rows(storage.panel, mean, ()),
            scratch(mean, (m,)),
            scratch(mean, (m,)),
        )
        copy(work.unknowns, given, count)
        copy(mean, tail(given, count), len(m))
        given[count + len(m)] = temperature
        combine(dims, given, self.folded, storage.force)
        energy, slope = zero(dims.lanes), zero(dims.lanes)
        for i in range(count):
            energy += abs(storage.force[i] * given[i])
        for i in range(len(m)):
            energy += abs(stress[i] * mean[i])
        total = scratch(mean, (m,))
        copy(stress, total, len(m))
        for point in range(len(weight)):
            for i in range(len(m)):
                weighted[i] = weight[point] * work.stress[point, i]
            on_modes(dims, mean, weighted, storage.panel[point])
            on_mean(dims, storage.fluctuation[point], weighted, part)
            for i in range(len(m)):
                total[i] += part[i]
        if len(dims.lanes) == 1 and len(self.rounded):
            contract(dims, given, self.by_point, self.rounded, storage.solution)
        else:
            contract(dims, given, self.by_point, self.by_mode, storage.solution)
        for i in range(count):
            storage.force[i] = storage.force[i] + storage.solution[i]
            slope += storage.force[i] * work.step[i]
        for i in range(len(m)):
            stress[i] = total[i]
            slope += total[i] * work.strain_step[len(weight), i]
        return energy, slope

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        storage, m, (count, size) = storage_in(self, dims, work), dims.strain, _sizes(self)
        if anew:
            _linearize(self, dims, work, storage, shift, exact)
        copy(storage.force, storage.solution, size)
        solve(dims, storage.factors, count, size, storage.solution)
        stress = scratch(shift, (m,))
        copy(tail(storage.force, size), stress, len(m))
        for k in range(count):
            work.step[k] = -storage.solution[k]
            for i in range(len(m)):
                stress[i] -= storage.coupling[i * size + k] * storage.solution[k]
        copy(stress, work.stress[len(self.weight)], len(m))
        return newton_decrement(storage.force, storage.solution, count, is_symmetric(dims))

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        storage, (count, size) = storage_in(self, dims, work), _sizes(self)
        for k in range(count):
            for i in range(len(dims.strain)):
                work.step[k] -= (
                    storage.modes_per_strain[i * size + k] * work.strain_step[len(self.weight), i]
                )

    def bfgs_update(
        self, dims: Dims, work: Workspace, load: Load, history: tuple[int, Real, Real]
    ) -> Real:
        storage, (count, size) = storage_in(self, dims, work), _sizes(self)
        excess = scratch(storage.force, (dims.strain,))
        for i in range(len(excess)):
            excess[i] = storage.force[size + i] - load.target[i]
        given = storage.force, excess, work.step, work.strain_step[len(self.weight)]
        return bfgs_step(
            tail(storage.factors, (2 * size + 1) * size), given, count, history[0], history[1]
        )


class _Storage(NamedTuple):
    fluctuation: Block
    """G of each point."""
    panel: Block
    stiffness: Block
    """What each point adds to H."""
    transposed: Block
    """What each point adds to L, if that is not K."""
    force: Block
    """The force r, and then the mean stress."""
    solution: Block
    coupling: Block
    """Lᵀ"""
    modes_per_strain: Block
    """(H⁻¹ K)ᵀ"""
    flags: Block
    factors: Block
    """The factors of H, and then the vectors of the BFGS update."""


def storage_size(coupling: Coupling, m: int, symmetric: bool) -> int:
    size, length = coupling.by_point.shape[1], coupling.by_mode.shape[1]
    matrices = (2 * size + 2 * m + 3) * size + padded(m) + WIDTH
    terms = m * length * (1 if symmetric else 2)
    return length + _panel_size(length, size, m) + terms + matrices + secants_size(size, m)


@shared
def _panel_size(length: int, size: int, m: int) -> int:
    return (WIDTH + m) * length + size + 2 * WIDTH


@inlined
def _sizes(coupling: Coupling) -> tuple[int, int]:
    return len(coupling.by_mode), coupling.by_point.shape[1]


@inlined
def storage_in(coupling: Coupling, dims: Dims, work: Workspace) -> _Storage:
    m, size, length = dims.strain, coupling.by_point.shape[1], coupling.by_mode.shape[1]
    panel = tail(work.storage, length)
    stiffness = tail(panel, _panel_size(length, size, len(m)))
    transposed = tail(stiffness, len(m) * length)
    force = tail(transposed, 0 if is_symmetric(dims) else len(m) * length)
    solution = tail(force, coupling.folded.shape[1])
    modes_per_strain = tail(solution, (1 + len(m)) * size)
    return _Storage(
        rows(work.storage, force, (m,)),
        rows(panel, force, (m,)),
        rows(stiffness, force, (m, m)),
        rows(transposed, force, (m, m)),
        force,
        solution,
        tail(solution, size),
        modes_per_strain,
        tail(modes_per_strain, len(m) * size),
        tail(modes_per_strain, len(m) * size + WIDTH),
    )


@inlined
def _linearize(
    coupling: Coupling, dims: Dims, work: Workspace, storage: _Storage, shift: Real, exact: bool
) -> None:
    """Factorise H, and fill in K and the mean's tangent."""
    if new_terms(coupling, dims, work, storage, shift):
        project_terms(coupling, dims, storage)
        _factorize(coupling, dims, storage, shift, exact)
        condense_modes(coupling, dims, work, storage)


@inlined
def project_terms(coupling: Coupling, dims: Dims, storage: _Storage) -> None:
    """Sum the points' terms of L and, if it differs, of K."""
    if is_symmetric(dims):
        combine_several(dims, storage.panel, coupling.by_point, storage.coupling)
    else:
        transposed = rows(storage.transposed, storage.force, (dims.strain,))
        combine_several(dims, transposed, coupling.by_point, storage.coupling)
        combine_several(dims, storage.panel, coupling.by_point, storage.modes_per_strain)


@inlined
def new_terms(
    coupling: Coupling, dims: Dims, work: Workspace, storage: _Storage, shift: Real
) -> bool:
    """Store each point's terms of H and, in the panel, of K. Returns whether H needs new factors.

    If so, the mean's tangent becomes that at fixed amplitudes.
    """
    m, (count, size), points = dims.strain, _sizes(coupling), len(coupling.weight)
    tangent, changes = scratch(shift, (m, m)), scratch(shift, (m,))
    for i in range(len(m)):
        changes[i] = 0.0
        for j in range(len(m)):
            tangent[i, j] = coupling.folded[count + i, size + j]
    mixed, change = rows(storage.panel, shift, (m, m)), shift + (1.0 - storage.flags[_CURRENT])
    for point in range(points):
        results = storage.stiffness[point], mixed[point], tangent
        weight, C = coupling.weight[point], work.tangent[point]
        given = work.strain[points], storage.fluctuation[point], work.stress[point]
        if is_finite(dims):
            _finite_terms(dims, C, weight, given, results)
        else:
            _small_terms(C, weight, results, changes)
        if not is_symmetric(dims):
            _transposed_term(dims, C, weight, given, storage.transposed[point])
    for i in range(len(m)):
        change += changes[i]
    # Most of a structure is elastic most of the time.
    if all_lanes(change == 0.0) and not is_finite(dims):
        return False
    storage.flags[_CURRENT] = where(shift == 0.0, 1.0, 0.0)
    for i in range(len(m)):
        copy(tangent[i], work.tangent[points, i], len(m))
    return True


@inlined
def condense_modes(coupling: Coupling, dims: Dims, work: Workspace, storage: _Storage) -> None:
    """Add the folded part to K and L, and find H⁻¹ K and the mean's tangent at free amplitudes."""
    m, (count, size), points = dims.strain, _sizes(coupling), len(coupling.weight)
    tangent = scratch(storage.force, (m, m))
    for i in range(len(m)):
        copy(work.tangent[points, i], tangent[i], len(m))
        for k in range(size):
            K = storage.coupling if is_symmetric(dims) else storage.modes_per_strain
            storage.modes_per_strain[i * size + k] = K[i * size + k] + coupling.folded[count + i, k]
            storage.coupling[i * size + k] += coupling.folded[count + i, k]
        solve(dims, storage.factors, count, size, tail(storage.modes_per_strain, i * size))
    for k in range(count):
        for i in range(len(m)):
            for j in range(i + 1 if is_symmetric(dims) else len(m)):
                tangent[i, j] -= (
                    storage.coupling[i * size + k] * storage.modes_per_strain[j * size + k]
                )
    for i in range(len(m)):
        for j in range(len(m)):
            mirrored = is_symmetric(dims) and j > i
            work.tangent[points, i, j] = tangent[j, i] if mirrored else tangent[i, j]


@inlined
def _factorize(coupling: Coupling, dims: Dims, storage: _Storage, shift: Real, exact: bool) -> None:
    """Factorise H. Single precision halves its cost, if the round-off is far below every pivot."""
    (count, size), H = _sizes(coupling), storage.factors
    single, scale = (
        not exact and all_lanes(storage.flags[_ILL_CONDITIONED] == 0.0),
        zero(dims.lanes),
    )
    for point in range(len(coupling.weight)):
        for i in range(len(dims.strain)):
            scale += coupling.mean_square[point] * abs(storage.stiffness[point, i, i])
    while True:
        if single:
            _project_in_single_precision(coupling, dims, storage)
        else:
            project(dims, DOUBLE, storage.stiffness, coupling.by_point, storage.panel, H)
        for k in range(count):
            for j in range(k + 1 if is_symmetric(dims) else count):
                H[k * size + j] += coupling.folded[k, j]
        robust = factorize(dims, H, count, size, shift) >= _SMALLEST_SINGLE_PIVOT * scale
        storage.flags[_ILL_CONDITIONED] = where(robust, 0.0, 1.0)
        if not single or all_lanes(robust):
            return
        single = False


@inlined
def _project_in_single_precision(coupling: Coupling, dims: Dims, storage: _Storage) -> None:
    m, (count, size), points = dims.strain, _sizes(coupling), len(coupling.weight)
    H, scale = storage.factors, 1.0 / coupling.unit
    C = rows(tail(rows(storage.panel, H, ()), WIDTH * len(coupling.by_pair)), H, (m, m))
    for point in range(0, points, 2):
        first, second = storage.stiffness[point], storage.stiffness[min(point + 1, points - 1)]
        for i in range(len(m)):
            for j in range(len(m)):
                C[point // 2, i, j] = pair(scale * first[i, j], scale * second[i, j])
    project(dims, PAIRS, C, coupling.by_pair, storage.panel, H)
    for k in range(count):
        for j in range(k + 1 if is_symmetric(dims) else count):
            H[k * size + j] = coupling.unit * pair_sum(H[k * size + j])


@inlined
def _small_terms(C: Block, w: float, results: tuple[Block, ...], changes: Block) -> None:
    """At small strain, all three results are w C. Its change is added to `changes`, by columns."""
    (by_modes, mixed, by_mean), row, before = results, scratch(C, (C,)), scratch(C, (C,))
    for i in range(len(C)):
        for j in range(len(C)):
            row[j], before[j] = w * C[i, j], by_modes[i, j]
        for j in range(len(C)):
            changes[j] += abs(row[j] - before[j])
            by_mean[i, j] += row[j]
        copy(row, by_modes[i], len(C))
        copy(row, mixed[i], len(C))


@inlined
def _transposed_term(
    dims: Dims, C: Block, w: float, point: tuple[Block, Block, Block], result: Block
) -> None:
    """A point's term of L, which is that of K with the transposed tangent."""
    transposed, unused = scratch(C, (C, C)), scratch(C, (C, C))
    for i in range(len(C)):
        for j in range(len(C)):
            transposed[i, j], unused[i, j], result[i, j] = C[j, i], 0.0, w * C[j, i]
    if is_finite(dims):
        _finite_terms(dims, transposed, w, point, (unused, result, unused))


@inlined
def _finite_terms(
    dims: Dims, C: Block, w: float, point: tuple[Block, Block, Block], results: tuple[Block, ...]
) -> None:
    """The energy's second derivatives by G and by the mean. Those by the mean alone are added.

    `point` holds the mean F, and the point's G and stress.
    """
    (by_modes, mixed, by_mean), (mean, G, stress), m = results, point, dims.strain
    first, second = scratch(G, (m, m)), scratch(G, (m, m))
    given, part = scratch(G, (m,)), scratch(G, (m,))
    for i in range(len(m)):
        for j in range(len(m)):
            given[j] = w * C[j, i]
        on_modes(dims, mean, given, part)
        for j in range(len(m)):
            first[j, i] = part[j]
        on_mean(dims, G, given, part)
        for j in range(len(m)):
            second[j, i] = part[j]
    for i in range(len(m)):
        on_modes(dims, mean, first[i], part)
        copy(part, by_modes[i], len(m))
        on_mean(dims, G, first[i], mixed[i])
        on_mean(dims, G, second[i], part)
        for j in range(len(m)):
            by_mean[i, j] += part[j]
    for i in range(len(dims.space)):
        for j in range(len(dims.space)):
            for k in range(len(dims.space)):
                mixed[component(dims, k, j), component(dims, i, k)] += (
                    w * stress[component(dims, i, j)]
                )
