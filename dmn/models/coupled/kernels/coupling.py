"""A coupled network as compiled code reads it, and its part in Newton's method.

The unknowns a are the modes' amplitudes. With the force r = Σ w Bᵀ σ, a step solves

    H Δa = −r − K Δε̄        H = Σ w Bᵀ C B        K = Σ w Bᵀ C

`Work` has a row for each point, and then the mean. Points of linear phases may be folded into
constant matrices instead.
"""

from typing import NamedTuple

from dmn.base.notation import Array
from dmn.kernels.algebra import Real, copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined, shared
from dmn.kernels.lanes import WIDTH, all_lanes, where, zero
from dmn.kernels.point import Axes, Materials, at
from dmn.kernels.system import Load, System, Work
from dmn.models.coupled.kernels.dense import (
    combine,
    combine_several,
    contract,
    factorize,
    padded,
    project,
    solve,
)
from dmn.models.coupled.kernels.frame import is_finite, on_mean, on_modes, point_strain
from dmn.models.coupled.kernels.packs import respond_together
from dmn.models.coupled.kernels.pairs import DOUBLE, PAIRS, pair, pair_sum
from dmn.models.coupled.kernels.secants import mend_step, secants_size

_PLAIN, _DELICATE = 0, 1
"""Whether the factors are of these stiffnesses, with no shift; and need double precision."""
_SMALLEST_ROUGH_PIVOT = 1e-4
"""Over the size of the terms that are summed, which cancel in a nearly incompressible phase."""


class Coupling(NamedTuple):
    """`size` is the number of modes, padded."""

    weight: Array
    by_point: Array
    """(points · m, size): B."""
    by_pair: Array
    """The same in single precision, for two points in each row."""
    unit: float
    """Of stiffness, to stay in single precision's range."""
    reach: Array
    """The mean square of each point's B."""
    by_mode: Array
    """(modes, padded points · m): Bᵀ."""
    rounded: Array
    """The same in single precision, if one problem is to read that instead; or no rows."""
    folded: Array
    """(modes + m + 1, size + padded m): from a, ε̄ and the temperature to r and σ̄."""
    in_packs: Array
    """For each point, how many from it on have one law that takes them in lanes."""
    wide: Materials
    """Those laws."""

    def spread(self, axes: Axes, work: Work) -> None:
        own, mean = _carve(self, axes, work), work.strain[len(self.weight)]
        if len(axes.lanes) == 1 and len(self.rounded):
            combine(axes, work.unknowns, self.rounded, own.share)
        else:
            combine(axes, work.unknowns, self.by_mode, own.share)
        for point in range(len(self.weight)):
            point_strain(axes, mean, own.share[point], work.strain[point])

    def respond_in_packs(self, system: System, work: Work, load: Load, first: int) -> int:
        if len(system.axes.lanes) > 1 or not self.in_packs[first]:
            return 0
        spare = _carve(self, system.axes, work).panel
        respond_together(system, self.wide, work, load, (first, self.in_packs[first]), spare)
        return int(self.in_packs[first])

    def gather(self, axes: Axes, work: Work, weight: Array, heat: Real) -> tuple[Real, Real]:
        own, m, (count, size) = _carve(self, axes, work), axes.strain, _sizes(self)
        mean, stress = work.strain[len(weight)], tail(own.force, size)
        given, weighted, part = rows(own.panel, mean, ()), scratch(mean, (m,)), scratch(mean, (m,))
        copy(work.unknowns, given, count)
        copy(mean, tail(given, count), len(m))
        given[count + len(m)] = heat
        combine(axes, given, self.folded, own.force)
        energy, slope = zero(axes.lanes), zero(axes.lanes)
        for i in range(count):
            energy += abs(own.force[i] * given[i])
        for i in range(len(m)):
            energy += abs(stress[i] * mean[i])
        total = scratch(mean, (m,))
        copy(stress, total, len(m))
        for point in range(len(weight)):
            for i in range(len(m)):
                weighted[i] = weight[point] * work.stress[point, i]
            on_modes(axes, mean, weighted, own.panel[point])
            on_mean(axes, own.share[point], weighted, part)
            for i in range(len(m)):
                total[i] += part[i]
        if len(axes.lanes) == 1 and len(self.rounded):
            contract(axes, given, self.by_point, self.rounded, own.solution)
        else:
            contract(axes, given, self.by_point, self.by_mode, own.solution)
        for i in range(count):
            own.force[i] = own.force[i] + own.solution[i]
            slope += own.force[i] * work.step[i]
        for i in range(len(m)):
            stress[i] = total[i]
            slope += total[i] * work.strain_step[len(weight), i]
        return energy, slope

    def condense(self, axes: Axes, work: Work, shift: Real, anew: bool, exact: bool) -> Real:
        own, m, (count, size) = _carve(self, axes, work), axes.strain, _sizes(self)
        if anew:
            _linearize(self, axes, work, own, shift, exact)
        copy(own.force, own.solution, size)
        solve(axes, own.factors, count, size, own.solution)
        released, stress = zero(axes.lanes), scratch(shift, (m,))
        copy(tail(own.force, size), stress, len(m))
        for k in range(count):
            work.step[k] = -own.solution[k]
            released += own.force[k] * own.solution[k]
            for i in range(len(m)):
                stress[i] -= own.coupling[i * size + k] * own.solution[k]
        copy(stress, work.stress[len(self.weight)], len(m))
        return released

    def spread_step(self, axes: Axes, work: Work) -> None:
        own, (count, size) = _carve(self, axes, work), _sizes(self)
        for k in range(count):
            for i in range(len(axes.strain)):
                work.step[k] -= own.relief[i * size + k] * work.strain_step[len(self.weight), i]

    def mend(self, axes: Axes, work: Work, load: Load, history: tuple[int, Real, Real]) -> Real:
        own, (count, size) = _carve(self, axes, work), _sizes(self)
        excess = scratch(own.force, (axes.strain,))
        for i in range(len(excess)):
            excess[i] = own.force[size + i] - load.target[i]
        given = own.force, excess, work.step, work.strain_step[len(self.weight)]
        return mend_step(
            tail(own.factors, (2 * size + 1) * size), given, count, history[0], history[1]
        )


class _Spare(NamedTuple):
    share: Block
    """G of each point."""
    panel: Block
    stiffness: Block
    """What each point adds to H."""
    force: Block
    """r, then the mean stress."""
    solution: Block
    coupling: Block
    """Kᵀ"""
    relief: Block
    """(H⁻¹ K)ᵀ"""
    flags: Block
    factors: Block
    """And then the secants."""


def spare_size(coupling: Coupling, m: int) -> int:
    size, length = coupling.by_point.shape[1], coupling.by_mode.shape[1]
    matrices = (2 * size + 2 * m + 3) * size + padded(m) + WIDTH
    return length + _panel_size(length, size, m) + m * length + matrices + secants_size(size, m)


@shared
def _panel_size(length: int, size: int, m: int) -> int:
    return (WIDTH + m) * length + size + 2 * WIDTH


@inlined
def _sizes(coupling: Coupling) -> tuple[int, int]:
    return len(coupling.by_mode), coupling.by_point.shape[1]


@inlined
def _carve(coupling: Coupling, axes: Axes, work: Work) -> _Spare:
    m, size, length = axes.strain, coupling.by_point.shape[1], coupling.by_mode.shape[1]
    panel = tail(work.spare, length)
    stiffness = tail(panel, _panel_size(length, size, len(m)))
    force = tail(stiffness, len(m) * length)
    solution = tail(force, coupling.folded.shape[1])
    relief = tail(solution, (1 + len(m)) * size)
    return _Spare(
        rows(work.spare, force, (m,)),
        rows(panel, force, (m,)),
        rows(stiffness, force, (m, m)),
        force,
        solution,
        tail(solution, size),
        relief,
        tail(relief, len(m) * size),
        tail(relief, len(m) * size + WIDTH),
    )


@inlined
def _linearize(
    coupling: Coupling, axes: Axes, work: Work, own: _Spare, shift: Real, exact: bool
) -> None:
    """Factorise H, and fill in K and the mean's tangent."""
    if _new_terms(coupling, axes, work, own, shift):
        combine_several(axes, own.panel, coupling.by_point, own.coupling)
        _factorize(coupling, axes, own, shift, exact)
        _relieve(coupling, axes, work, own)


@inlined
def _new_terms(coupling: Coupling, axes: Axes, work: Work, own: _Spare, shift: Real) -> bool:
    """Each point's terms of H and, in the panel, of K. Returns whether they need new factors.

    If so, the mean's tangent becomes that at fixed amplitudes.
    """
    m, (count, size), points = axes.strain, _sizes(coupling), len(coupling.weight)
    tangent, changes = scratch(shift, (m, m)), scratch(shift, (m,))
    for i in range(len(m)):
        changes[i] = 0.0
        for j in range(len(m)):
            tangent[i, j] = coupling.folded[count + i, size + j]
    mixed, change = rows(own.panel, shift, (m, m)), shift + (1.0 - own.flags[_PLAIN])
    for point in range(points):
        results = own.stiffness[point], mixed[point], tangent
        weight = coupling.weight[point]
        if is_finite(axes):
            _finite_terms(axes, work, point, points, weight, own.share[point], results)
        else:
            _small_terms(work.tangent[point], weight, results, changes)
    for i in range(len(m)):
        change += changes[i]
    # Most of a structure is elastic most of the time.
    if all_lanes(change == 0.0) and not is_finite(axes):
        return False
    own.flags[_PLAIN] = where(shift == 0.0, 1.0, 0.0)
    for i in range(len(m)):
        copy(tangent[i], work.tangent[points, i], len(m))
    return True


@inlined
def _relieve(coupling: Coupling, axes: Axes, work: Work, own: _Spare) -> None:
    """From the points' part in K to all of it, H⁻¹ K, and the mean's tangent at free amplitudes."""
    m, (count, size), points = axes.strain, _sizes(coupling), len(coupling.weight)
    tangent = scratch(own.force, (m, m))
    for i in range(len(m)):
        copy(work.tangent[points, i], tangent[i], len(m))
        for k in range(size):
            own.coupling[i * size + k] += coupling.folded[count + i, k]
            own.relief[i * size + k] = own.coupling[i * size + k]
        solve(axes, own.factors, count, size, tail(own.relief, i * size))
    for k in range(count):
        for i in range(len(m)):
            for j in range(i + 1):
                tangent[i, j] -= own.coupling[i * size + k] * own.relief[j * size + k]
    for i in range(len(m)):
        for j in range(i + 1):
            work.tangent[points, i, j] = work.tangent[points, j, i] = tangent[i, j]


@inlined
def _factorize(coupling: Coupling, axes: Axes, own: _Spare, shift: Real, exact: bool) -> None:
    """From H in single precision, at half the cost, unless its round-off would rival a pivot."""
    (count, size), H = _sizes(coupling), own.factors
    single, summed = not exact and all_lanes(own.flags[_DELICATE] == 0.0), zero(axes.lanes)
    for point in range(len(coupling.weight)):
        for i in range(len(axes.strain)):
            summed += coupling.reach[point] * abs(own.stiffness[point, i, i])
    while True:
        if single:
            _project_roughly(coupling, axes, own)
        else:
            project(axes, DOUBLE, own.stiffness, coupling.by_point, own.panel, H)
        for k in range(count):
            for j in range(k + 1):
                H[k * size + j] += coupling.folded[k, j]
        robust = factorize(axes, H, count, size, shift) >= _SMALLEST_ROUGH_PIVOT * summed
        own.flags[_DELICATE] = where(robust, 0.0, 1.0)
        if not single or all_lanes(robust):
            return
        single = False


@inlined
def _project_roughly(coupling: Coupling, axes: Axes, own: _Spare) -> None:
    m, (count, size), points = axes.strain, _sizes(coupling), len(coupling.weight)
    H, scale = own.factors, 1.0 / coupling.unit
    C = rows(tail(rows(own.panel, H, ()), WIDTH * len(coupling.by_pair)), H, (m, m))
    for point in range(0, points, 2):
        first, second = own.stiffness[point], own.stiffness[min(point + 1, points - 1)]
        for i in range(len(m)):
            for j in range(len(m)):
                C[point // 2, i, j] = pair(scale * first[i, j], scale * second[i, j])
    project(axes, PAIRS, C, coupling.by_pair, own.panel, H)
    for k in range(count):
        for j in range(k + 1):
            H[k * size + j] = coupling.unit * pair_sum(H[k * size + j])


@inlined
def _small_terms(C: Block, w: float, results: tuple[Block, ...], changes: Block) -> None:
    """All three of `_finite_terms` are w C. How much that has changed is added, by columns."""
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
def _finite_terms(
    axes: Axes, work: Work, point: int, root: int, w: float, G: Block, results: tuple[Block, ...]
) -> None:
    """The energy's second derivatives by G and by the mean. Those by the mean alone are added."""
    (by_modes, mixed, by_mean), m, mean = results, axes.strain, work.strain[root]
    first, second = scratch(G, (m, m)), scratch(G, (m, m))
    given, part = scratch(G, (m,)), scratch(G, (m,))
    for i in range(len(m)):
        for j in range(len(m)):
            given[j] = w * work.tangent[point, i, j]
        on_modes(axes, mean, given, part)
        for j in range(len(m)):
            first[j, i] = part[j]
        on_mean(axes, G, given, part)
        for j in range(len(m)):
            second[j, i] = part[j]
    for i in range(len(m)):
        on_modes(axes, mean, first[i], part)
        copy(part, by_modes[i], len(m))
        on_mean(axes, G, first[i], mixed[i])
        on_mean(axes, G, second[i], part)
        for j in range(len(m)):
            by_mean[i, j] += part[j]
    for i in range(len(axes.space)):
        for j in range(len(axes.space)):
            for k in range(len(axes.space)):
                mixed[at(axes, k, j), at(axes, i, k)] += w * work.stress[point, at(axes, i, j)]
