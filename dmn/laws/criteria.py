"""Failure indices from the phases' mean states, for the DNS, the networks and the exports."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dmn.base.physics import IN_PLANE, Array, Physics, mechanics
from dmn.kernels.algebra import copy, determinant, dot
from dmn.kernels.blocks import Block, rows, scratch, split, tail
from dmn.kernels.jit import inlined
from dmn.kernels.native import translated
from dmn.laws.base import Law, at_temperature, expansion_tensor, failure_of, tables_of
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.invariants import SPACE
from dmn.laws.elasticity.spectral import diagonalize
from dmn.laws.failure import FAILURE_INDEX, MOST_FACTORS
from dmn.laws.mixture import Mixture
from dmn.laws.pieces import fit_parabolas
from dmn.laws.state import total_size
from dmn.laws.wrappers.heat import evaluate_table

SCALAR_SUMS = 3
"""A phase's row of sums is Σ w, Σ w p, Σ w εp33, and then Σ w ε and Σ w σ."""
HISTORY = 4
"""A phase's history is its mean plastic strain p, the index from that, its index, and its largest
index so far."""
LARGEST_INDEX = 3
_LIMITS = (0,) * (11 + 4 * MOST_FACTORS)


class Criteria(NamedTuple):
    start: Array
    """Where each phase's limits over the temperature start in `tables`, or −1 if it has none."""
    tables: Array
    basis: Array
    """(m, 3, 3): the tensor of each component."""
    at_rest: Array
    """(3, 3): at finite strain, the part of F that is not among the components."""
    finite: bool


@lru_cache(maxsize=16)
def criteria_of(mixture: Mixture, physics: Physics) -> Criteria | None:
    """None if no phase has limits."""
    if not mixture.failures:
        return None
    plane_strain = physics.dim == 2 and not (mixture.plane_stress or physics.has_thickness)
    start, tables = [], list[float]()
    for law in mixture.laws.values():
        start.append(len(tables) if failure_of(law) else -1)
        if failure_of(law):
            over = tables_of(law)
            row = cache(lambda rise, law=law: _limits(at_temperature(law, rise), plane_strain))
            tables += fit_parabolas(row, over.corners if over else [0.0]).flat.tolist()
    basis = np.zeros((physics.size, 3, 3))
    for k, (i, j) in enumerate(physics.pairs):
        basis[k, i, j] = 1 / physics.scale[k]
        basis[k, j, i] += basis[k, i, j] * (physics.mandel and i != j)
    at_rest = np.eye(3) - np.tensordot(physics.identity, basis, 1)
    return Criteria(np.array(start), np.array(tables), basis, at_rest, physics.finite)


def _limits(law: Law, plane_strain: bool) -> Array:
    failure = failure_of(law)
    assert failure
    limits = failure.equivalent_plastic_strain, failure.tension, failure.compression
    rates = [(math.log(rate), factor) for rate, factor in failure.rate]
    return np.concatenate(
        [
            [value or 0.0 for value in (*limits, failure.fracture_energy)],
            _thickness_stress(law) if plane_strain else np.zeros(5),
            *([len(table), *np.ravel(table)] for table in (failure.triaxiality, rates)),
        ]
    )


def _thickness_stress(law: Law) -> Array:
    """The solvers keep no σ33 in plane strain. These factors give it from σ11, σ22, σ12, the
    plastic ε33 and the temperature."""
    if isinstance(law, Elastic) and len(law.matrix()) == 3:
        return np.zeros(5)
    compliance = np.linalg.inv(Mixture({"": law}, 3, False).stiffness[0])[2]
    in_plane = compliance[IN_PLANE] * mechanics(2).scale
    return -np.array([*in_plane, 1.0, expansion_tensor(law)[2, 2]]) / compliance[2]


@lru_cache(maxsize=16)
def flow_variables(mixture: Mixture) -> Array:
    """(phases, 2): the indices of p and of the plastic ε33 in each phase's state, or −1."""
    found = np.full((len(mixture.laws), 2), -1)
    for row, variables in zip(found, mixture.variables, strict=True):
        for k, variable in enumerate(variables):
            if variable.name == "equivalent_plastic_strain":
                row[0] = total_size(variables[:k])
            if variable.name == "plastic_strain" and variable.mandel:
                row[1] = total_size(variables[:k]) + 2
    return found


def histories_along(
    criteria: Criteria, sums: Array, dt: Array, rises: Array, start: Array | None = None
) -> Array:
    """The phases' histories (steps, phases, HISTORY), from their sums (steps, phases, columns)."""
    histories = np.zeros((len(sums) + 1, len(criteria.start), HISTORY))
    histories[0] = 0.0 if start is None else start
    given = (np.ascontiguousarray(values, float) for values in (sums, dt, rises))
    _along_path(criteria, *given, histories)
    return histories[1:]


def failure_columns(mixture: Mixture, histories: Array) -> dict[str, Array]:
    """The composite's failure index and its phases', as columns for a curve's `extras`."""
    indices = dict(zip(mixture.laws, histories[..., LARGEST_INDEX].T, strict=True))
    phases = {f"{FAILURE_INDEX}_phase_{label}": indices[label] for label in mixture.failures}
    return {FAILURE_INDEX: np.max([*phases.values()], axis=0)} | phases


@translated
def _along_path(criteria: Criteria, sums: Array, dt: Array, rises: Array, histories: Array) -> None:
    for step in range(len(sums)):
        old, new = rows(histories[step], 0.0, ()), rows(histories[step + 1], 0.0, ())
        copy(old, new, HISTORY * len(criteria.start))
        update_indices(criteria, rows(sums[step], 0.0, ()), dt[step], rises[step], new)


@inlined
def update_indices(
    criteria: Criteria, sums: Block, dt: float, rise: float, histories: Block
) -> tuple[float, float]:
    """Advance the phases' histories by a step, in place.

    Returns the largest index of the phases that have a fracture energy, and that phase's energy.
    """
    limits, stress = scratch(dt, (_LIMITS,)), scratch(dt, (SPACE, SPACE))
    axes, onset, energy = scratch(dt, (SPACE, SPACE)), 0.0 * dt, 0.0 * dt
    for phase in range(len(criteria.start)):
        row = tail(sums, phase * (SCALAR_SUMS + 2 * len(criteria.basis)))
        history = tail(histories, HISTORY * phase)
        if criteria.start[phase] < 0 or not row[0] > 0.0:
            continue
        evaluate_table(tail(rows(criteria.tables, dt, ()), criteria.start[phase]), rise, limits)
        strain, tension, compression, fracture_energy, thickness = split(limits, 4)
        _cauchy_stress(criteria, row, thickness, rise, stress)
        diagonalize(stress, axes)
        a, b, c, p = stress[0, 0], stress[1, 1], stress[2, 2], row[1] / row[0]
        if strain > 0.0:
            mises = math.sqrt(0.5 * ((a - b) * (a - b) + (b - c) * (b - c) + (c - a) * (c - a)))
            flow, by_triaxiality = max(p - history[0], 0.0), tail(thickness, 5)
            by_rate = tail(by_triaxiality, 1 + 2 * int(by_triaxiality[0]))
            strain *= _factor(by_triaxiality, (a + b + c) / max(3.0 * mises, 1e-150))
            strain *= _factor(by_rate, math.log(max(flow, 1e-150) / max(dt, 1e-150)))
            history[0], history[1] = history[0] + flow, history[1] + flow / strain
        index = history[1]
        if tension > 0.0:
            index = max(index, max(a, max(b, c)) / tension)
        if compression > 0.0:
            index = max(index, -min(a, min(b, c)) / compression)
        history[2], history[LARGEST_INDEX] = index, max(history[LARGEST_INDEX], index)
        if fracture_energy > 0.0 and index > onset:
            onset, energy = index, fracture_energy
    return onset, energy


@inlined
def _cauchy_stress(
    criteria: Criteria, sums: Block, thickness: Block, rise: float, stress: Block
) -> None:
    """From a phase's mean stress; at finite strain, from its mean P and its mean F."""
    F, P = scratch(rise, (SPACE, SPACE)), scratch(rise, (SPACE, SPACE))
    m, basis = len(criteria.basis), rows(criteria.basis, rise, (SPACE, SPACE))
    for i in range(3):
        for j in range(3):
            F[i, j], P[i, j] = criteria.at_rest[i, j] if criteria.finite else 1.0 * (i == j), 0.0
            for k in range(m):
                P[i, j] += basis[k, i, j] * sums[SCALAR_SUMS + m + k] / sums[0]
                if criteria.finite:
                    F[i, j] += basis[k, i, j] * sums[SCALAR_SUMS + k] / sums[0]
    J = determinant(F, stress)
    for i in range(3):
        for j in range(3):
            stress[i, j] = 0.5 * (dot(P[i], F[j]) + dot(P[j], F[i])) / J
    stress[2, 2] += thickness[0] * stress[0, 0] + thickness[1] * stress[1, 1]
    stress[2, 2] += thickness[2] * stress[0, 1]
    stress[2, 2] += (thickness[3] * sums[2] / sums[0] + thickness[4] * rise) / J


@inlined
def _factor(table: Block, x: float) -> float:
    """Interpolate linearly, and hold the ends. `table` is a count, and then rows of x and y."""
    y = table[2] if table[0] > 0.0 else 1.0
    for row in range(1, int(table[0])):
        x0, y0, x1, y1, _ = split(tail(table, 2 * row - 1), 4)
        y += (y1 - y0) * min(max((x - x0) / (x1 - x0), 0.0), 1.0)
    return y
