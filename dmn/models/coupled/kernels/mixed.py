"""A coupled network with modes ψ of the pressure, at finite strain: a mixed method.

A point's law is given F̃ = (J̃/J)^(1/d) F; see `dmn.models.coupled.pressure`. The projected volume
t = Σ w ψ (J − 1) would make the pressure swing at every iteration, by the bulk modulus times a
step's second-order change of volume. So t is an unknown, after the amplitudes, which follows the
linearised volume; its gap ρ to the true value is closed by the next step.

`Coupling` sees each point's stress and tangent by F at fixed t. The rest of the tangent has a low
rank. With V the derivative of (1 − α) t by the amplitudes and the mean, it is Zᵀ V + Vᵀ R.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, column_dot, copy, determinant, dot
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import zero
from dmn.kernels.point import Dims, component, is_symmetric
from dmn.kernels.system import (
    Load,
    System,
    Workspace,
    condense,
    gather,
    respond_in_packs,
    spread,
    spread_step,
)
from dmn.models.coupled.kernels import coupling as plain
from dmn.models.coupled.kernels.coupling import Coupling
from dmn.models.coupled.kernels.dense import factorize, project
from dmn.models.coupled.kernels.frame import on_mean, on_modes
from dmn.models.coupled.kernels.pairs import DOUBLE

_VOLUME, _GIVEN, _SCALE, _MEAN_STRESS, _PRESSURE = range(5)
"""Each point has J, J̃, (J̃/J)^(1/d), its law's mean Cauchy stress, and the mean stress on J."""
_SCALARS = (0,) * 5


class MixedCoupling(NamedTuple):
    coupling: Coupling
    shapes: Array
    """ψ (points, q)"""
    spans: Array
    """(points, 2): the first mode of each point's phase, and the one after its last."""
    remainder: Array
    """α of each point."""
    of_modes: Array
    """α of each mode."""
    start: int
    """The size of the coupling's own storage, which comes first."""

    def spread(self, dims: Dims, work: Workspace) -> None:
        own, weight, count = (
            _storage_in(self, dims, work),
            self.coupling.weight,
            len(self.coupling.by_mode),
        )
        spread(self.coupling, dims, work)
        for k in range(len(self.of_modes)):
            own.gap[k] = 0.0
        for point in range(len(weight)):
            J = own.scalars[point, _VOLUME] = _volume(dims, work.strain[point], own.cofactor[point])
            for k in range(self.spans[point, 0], self.spans[point, 1]):
                own.gap[k] += weight[point] * self.shapes[point, k] * (J - 1.0)
        for k in range(len(self.of_modes)):
            own.amplitudes[k] = work.unknowns[count + k] - self.of_modes[k] * own.gap[k]
            own.gap[k] -= work.unknowns[count + k]
        for point in range(len(weight)):
            volume = own.scalars[point, _VOLUME]
            given = (
                1.0
                + self.remainder[point] * (volume - 1.0)
                + _at_point(self, point, own.amplitudes)
            )
            scale = math.exp(math.log(given / volume) / len(dims.space))
            own.scalars[point, _GIVEN], own.scalars[point, _SCALE] = given, scale
            for i in range(len(dims.space) * len(dims.space)):
                work.strain[point, i] *= scale

    def respond_in_packs(self, system: System, work: Workspace, load: Load, first: int) -> int:
        return int(respond_in_packs(self.coupling, system, work, load, first))

    def gather(
        self, dims: Dims, work: Workspace, weight: Array, temperature: Real
    ) -> tuple[Real, Real]:
        own, d = _storage_in(self, dims, work), len(dims.space)
        for k in range(len(self.of_modes)):
            own.amplitudes[k] = 0.0
        for point in range(len(weight)):
            kirchhoff = zero(dims.lanes)
            for i in range(d * d):
                kirchhoff += work.stress[point, i] * work.strain[point, i]
            own.scalars[point, _MEAN_STRESS] = mean = kirchhoff / (d * own.scalars[point, _GIVEN])
            for k in range(self.spans[point, 0], self.spans[point, 1]):
                own.amplitudes[k] += weight[point] * self.shapes[point, k] * mean
        for point in range(len(weight)):
            scalars, share = own.scalars[point], self.remainder[point]
            projected = _at_point(self, point, own.amplitudes)
            scalars[_PRESSURE] = share * scalars[_MEAN_STRESS] + (1.0 - share) * projected
            excess = scalars[_PRESSURE] - scalars[_MEAN_STRESS] * scalars[_GIVEN] / scalars[_VOLUME]
            for i in range(len(dims.strain)):
                scaled = _scale(dims, scalars, i) * work.stress[point, i]
                own.stress[point, i] = scaled + excess * own.cofactor[point, i]
        energy, slope = gather(
            self.coupling, dims, _as_coupling_sees(work, own), weight, temperature
        )
        copy(plain.storage_in(self.coupling, dims, work).force, own.force, _length(self, dims))
        return energy, slope

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        own, length, modes = _storage_in(self, dims, work), _length(self, dims), len(self.of_modes)
        inner, force = (
            _as_coupling_sees(work, own),
            plain.storage_in(self.coupling, dims, work).force,
        )
        if anew:
            _linearize(self, dims, work, own, shift)
        copy(own.force, force, length)
        released = zero(dims.lanes)
        for k in range(modes):
            _add(own.gap[k], tail(own.left, k * length), length, force)
            for j in range(modes):
                released += own.gap[k] * own.bulk[k * modes + j] * own.gap[j]
        decrement = condense(self.coupling, dims, inner, shift, False, exact)
        mean, m = len(self.coupling.weight), len(dims.strain)
        copy(own.stress[mean], work.stress[mean], m)
        for i in range(m):
            copy(own.tangent[mean, i], work.tangent[mean, i], m)
        # A gap that no amplitude can close would otherwise go unnoticed.
        return decrement + abs(released)

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        own, length, m = _storage_in(self, dims, work), _length(self, dims), len(dims.strain)
        spread_step(self.coupling, dims, work)
        count, mean_step = len(self.coupling.by_mode), work.strain_step[len(self.coupling.weight)]
        for k in range(len(self.of_modes)):
            row, change = tail(own.volume, k * length), zero(dims.lanes)
            for j in range(count):
                change += row[j] * work.step[j]
            for i in range(m):
                change += row[length - m + i] * mean_step[i]
            work.step[count + k] = own.gap[k] + change / (1.0 - self.of_modes[k])


class _Storage(NamedTuple):
    """A row over the unknowns has the amplitudes, padded, and then the mean."""

    stress: Block
    tangent: Block
    """These two are by F, with a last row for the mean."""
    cofactor: Block
    scalars: Block
    gap: Block
    amplitudes: Block
    """Those of the volume or of the pressure."""
    bulk: Block
    """The second derivatives of the energy by (1 − α) t."""
    force: Block
    row: Block
    volume: Block
    """V"""
    left: Block
    """Z"""
    right: Block
    """R"""


def mixed_storage_size(points: int, m: int, size: int, modes: int) -> int:
    by_point = (points + 1) * (m * m + 2 * m + len(_SCALARS))
    return by_point + modes * (modes + 2) + (3 * modes + 2) * (size + m)


@inlined
def _length(mixed: MixedCoupling, dims: Dims) -> int:
    return int(mixed.coupling.by_point.shape[1]) + len(dims.strain)


@inlined
def _storage_in(mixed: MixedCoupling, dims: Dims, work: Workspace) -> _Storage:
    m, count, modes = dims.strain, len(mixed.coupling.weight) + 1, len(mixed.of_modes)
    real, length = zero(dims.lanes), _length(mixed, dims)
    stress = rows(tail(work.storage, mixed.start), real, (m,))
    tangent = rows(tail(stress, count), real, (m, m))
    cofactor = rows(tail(tangent, count), real, (m,))
    scalars = rows(tail(cofactor, count), real, (_SCALARS,))
    gap = rows(tail(scalars, count), real, ())
    force = tail(gap, modes * (modes + 2))
    volume = tail(force, 2 * length)
    small = gap, tail(gap, modes), tail(gap, 2 * modes), force, tail(force, length)
    low_rank = volume, tail(volume, modes * length), tail(volume, 2 * modes * length)
    return _Storage(stress, tangent, cofactor, scalars, *small, *low_rank)


@inlined
def _as_coupling_sees(work: Workspace, own: _Storage) -> Workspace:
    others = (
        work.strain_step,
        work.unknowns,
        work.step,
        work.storage,
        work.old_state,
        work.new_state,
    )
    return Workspace(work.strain, own.stress, own.tangent, *others)


@inlined
def _volume(dims: Dims, F: Block, cofactor: Block) -> Real:
    """J and its derivative. In 2D they are those of the plane, as all points share any F33."""
    matrix, result = scratch(F, (dims.space, dims.space)), scratch(F, (dims.space, dims.space))
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = F[component(dims, i, j)]
    J, cofactor[len(F) - 1] = determinant(matrix, result), 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            cofactor[component(dims, i, j)] = result[i, j]
    return J


@inlined
def _scale(dims: Dims, scalars: Block, i: int) -> Real:
    return scalars[_SCALE] if i < len(dims.space) * len(dims.space) else 1.0 + 0.0 * scalars[_SCALE]


@inlined
def _at_point(mixed: MixedCoupling, point: int, amplitudes: Block) -> Real:
    total = 0.0 * amplitudes[0]
    for k in range(mixed.spans[point, 0], mixed.spans[point, 1]):
        total += mixed.shapes[point, k] * amplitudes[k]
    return total


@inlined
def _add(factor: Real, row: Block, count: int, target: Block) -> None:
    for i in range(count):
        target[i] += factor * row[i]


@inlined
def _linearize(
    mixed: MixedCoupling, dims: Dims, work: Workspace, own: _Storage, shift: Real
) -> None:
    coupling, inner = mixed.coupling, _as_coupling_sees(work, own)
    storage = plain.storage_in(coupling, dims, work)
    count, size = len(coupling.by_mode), coupling.by_point.shape[1]
    length, H, mean = _length(mixed, dims), storage.factors, len(coupling.weight)
    _low_rank_terms(mixed, dims, work, own, storage.fluctuation)
    plain.new_terms(coupling, dims, inner, storage, shift)
    plain.project_terms(coupling, dims, storage)
    project(dims, DOUBLE, storage.stiffness, coupling.by_point, storage.panel, H)
    for k in range(len(mixed.of_modes)):
        V, Z, R = (
            tail(own.volume, k * length),
            tail(own.left, k * length),
            tail(own.right, k * length),
        )
        # H is stored transposed.
        for j in range(count):
            _add(V[j], Z, j + 1 if is_symmetric(dims) else count, tail(H, j * size))
            _add(R[j], V, j + 1 if is_symmetric(dims) else count, tail(H, j * size))
        for i in range(len(dims.strain)):
            _add(Z[size + i], V, count, tail(storage.coupling, i * size))
            _add(V[size + i], R, count, tail(storage.coupling, i * size))
            if not is_symmetric(dims):
                _add(V[size + i], Z, count, tail(storage.modes_per_strain, i * size))
                _add(R[size + i], V, count, tail(storage.modes_per_strain, i * size))
            _add(Z[size + i], tail(V, size), len(dims.strain), own.tangent[mean, i])
            _add(V[size + i], tail(R, size), len(dims.strain), own.tangent[mean, i])
    factorize(dims, H, count, size, shift)
    plain.condense_modes(coupling, dims, inner, storage)


@inlined
def _low_rank_terms(
    mixed: MixedCoupling, dims: Dims, work: Workspace, own: _Storage, fluctuation: Block
) -> None:
    """Fill in each point's tangent at fixed t, and V, Z and R."""
    weight, length, modes = mixed.coupling.weight, _length(mixed, dims), len(mixed.of_modes)
    vectors, mean = scratch(own.gap, ((0, 0, 0), dims.strain)), work.strain[len(weight)]
    for i in range(3 * modes * length):
        own.volume[i] = 0.0
    for i in range(modes * modes):
        own.bulk[i] = 0.0
    for point in range(len(weight)):
        law = work.strain[point], work.stress[point], work.tangent[point]
        given = own.scalars[point], own.cofactor[point], mixed.remainder[point]
        bulk = _point_tangent(dims, law, given, own.tangent[point], vectors)
        first, last = mixed.spans[point, 0], mixed.spans[point, 1]
        for kind in range(0 if first == last else 2 if is_symmetric(dims) else 3):
            _by_unknowns(
                mixed.coupling, dims, (mean, fluctuation[point]), point, vectors[kind], own.row
            )
            target = tail(own.volume, (3 - kind if kind else 0) * modes * length)
            for k in range(first, last):
                _add(
                    weight[point] * mixed.shapes[point, k],
                    own.row,
                    length,
                    tail(target, k * length),
                )
        for k in range(first, last):
            factor = weight[point] * mixed.shapes[point, k] * bulk
            for j in range(first, last):
                own.bulk[k * modes + j] += factor * mixed.shapes[point, j]
    if is_symmetric(dims):
        copy(own.right, own.left, modes * length)
    for k in range(modes):
        for j in range(modes):
            _add(
                own.bulk[k * modes + j],
                tail(own.volume, j * length),
                length,
                tail(own.left, k * length),
            )


@inlined
def _by_unknowns(
    coupling: Coupling, dims: Dims, frame: tuple[Block, Block], point: int, by_F: Block, row: Block
) -> None:
    """From a derivative by a point's F to that by the unknowns. `frame` is the mean F, and G."""
    m, size, part = len(by_F), coupling.by_point.shape[1], scratch(by_F, (by_F,))
    on_modes(dims, frame[0], by_F, part)
    for k in range(size):
        total = part[0] * coupling.by_point[point * m, k]
        for i in range(1, m):
            total += part[i] * coupling.by_point[point * m + i, k]
        row[k] = total
    on_mean(dims, frame[1], by_F, part)
    copy(part, tail(row, size), m)


@called
def _point_tangent(
    dims: Dims,
    law: tuple[Block, Block, Block],
    given: tuple[Block, Block, float],
    result: Block,
    vectors: Block,
) -> Real:
    """The energy's second derivatives by F and by θ = J̃ − α J. Returns that by θ alone.

    `vectors` gets (1 − α) ∂J/∂F, the mean stress's derivative by F, and the stress's by θ.
    """
    (F, P, A), (scalars, cofactor, share), d = law, given, len(dims.space)
    J, volume = scalars[_VOLUME], scalars[_GIVEN]
    kirchhoff, kept = scalars[_MEAN_STRESS] * volume, share * J / volume
    h, in_plane, left, right = (
        scratch(F, (F,)),
        scratch(F, (F,)),
        scratch(F, (F,)),
        scratch(F, (F,)),
    )
    for i in range(len(F)):
        h[i], in_plane[i] = cofactor[i] / J, F[i] if i < d * d else 0.0 * J
    for i in range(len(F)):
        own = P[i] if i < d * d else 0.0 * J
        left[i], right[i] = (dot(A[i], in_plane) + own) / d, (column_dot(A, i, in_plane) + own) / d
    stiffness = dot(right, in_plane) / d
    along = stiffness * (kept - 1.0) - kirchhoff * kept
    geometric = scalars[_PRESSURE] * J - kirchhoff
    square = stiffness * (kept - 1.0) * (kept - 1.0) + kirchhoff * (1.0 - kept * kept) + geometric
    for i in range(len(F)):
        left[i], right[i] = _scale(dims, scalars, i) * left[i], _scale(dims, scalars, i) * right[i]
        vectors[0, i] = (1.0 - share) * cofactor[i]
        vectors[1, i] = (right[i] + along * h[i]) / volume
        vectors[2, i] = (left[i] + along * h[i]) / volume
    for i in range(len(F)):
        for j in range(len(F)):
            entry = (
                _scale(dims, scalars, i) * _scale(dims, scalars, j) * A[i, j] + square * h[i] * h[j]
            )
            result[i, j] = entry + (kept - 1.0) * (left[i] * h[j] + h[i] * right[j])
    for i in range(d):
        for j in range(d):
            for k in range(d):
                for n in range(d):
                    crossed = h[component(dims, i, n)] * h[component(dims, k, j)]
                    result[component(dims, i, j), component(dims, k, n)] -= geometric * crossed
    return (stiffness - kirchhoff) / (volume * volume)
