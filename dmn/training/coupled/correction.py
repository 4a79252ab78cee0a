"""Fitting a coupled network's modes and weights to curves, by damped Gauss-Newton steps.

There are far more parameters than a batch has residuals, so a step is solved for in the residuals'
space. The phases' fractions stay as they are, and so does the modes' zero mean.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dmn.base.physics import Array, Physics, mechanics
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example
from dmn.kernels.system import NewtonOptions
from dmn.laws.elasticity.elastic import Elastic
from dmn.models.coupled.adjoint import path_derivatives
from dmn.models.coupled.network import CoupledNetwork
from dmn.training.coupled.cubature import with_fractions
from dmn.training.fitting.path_misfit import PathMisfit

ROUGH = NewtonOptions(tolerance=1e-8, contraction=0.25, exact_tangent=False, most_cuts=4)
"""These loose tolerances are enough to measure errors of a percent."""


class _Tuning(NamedTuple):
    windows: int = 8
    momentum: float = 0.5
    """Each step starts from this share of the last one."""
    weight_floor: float = 0.2
    """This share of the mean weight is added to each point's, so light points do not move far."""
    longest_step: float = 0.15
    """There is no line search, so a step's norm is limited."""
    typical_norm: float = 0.003
    """A curve with a larger residual counts more, and one with a smaller residual counts less."""
    decimals: int = 7
    norm_order: int = 4
    """The reported error is a largest difference, which a high order approaches."""
    strain_weight: float = 1.5
    """Strains count more, as a drift in strain turns into stress once the strain is held."""


_TUNING = _Tuning()


class CurveTerm(NamedTuple):
    """One curve of a batch."""

    misfit: PathMisfit
    weight: float = 1.0
    windows: int = _TUNING.windows
    """The curve's residuals are split into so many windows, and only each window's norm is fit."""


class CurveBatch(NamedTuple):
    terms: Sequence[CurveTerm]
    damping: float
    """The damping is relative to the median of the residuals' squared gradients."""


def drawn(
    kinds: Iterable[tuple[Sequence[CurveTerm], int]], rng: np.random.Generator
) -> list[CurveTerm]:
    """For each pair (terms, count), draw up to `count` of the terms at random."""
    return [terms[i] for terms, count in kinds for i in rng.permutation(len(terms))[:count]]


def curve_term(example: Example, network: CoupledNetwork) -> CurveTerm:
    misfit = PathMisfit(example, network, ROUGH, most_rows=64, strain_weight=_TUNING.strain_weight)
    return CurveTerm(misfit)


def elastic_term(
    network: CoupledNetwork, phases: Array, stiffness: Array, weight: float
) -> CurveTerm:
    """A linear sample, as a path through each unit strain and each unit stress."""
    physics = mechanics(network.dim)
    unit, compliance = 1e-3 * np.eye(physics.size), np.linalg.inv(stiffness)
    # Strain-controlled steps set the scale of stress, and the others that of strain.
    stiff, soft = 1 / np.abs(stiffness).max(), 1 / np.abs(compliance).max()
    strain = np.vstack([0 * unit[0], stiff * soft * unit, soft * unit @ compliance])
    strain, stress = strain / physics.scale, strain @ stiffness / physics.scale
    strain_rows, stress_rows = strain[1 : physics.size + 1], stress[physics.size + 1 :]
    load = [dict(zip(physics.strain_names, row, strict=True)) for row in strain_rows]
    load += [dict(zip(physics.stress_names, row, strict=True)) for row in stress_rows]
    laws = {label: Elastic(stiffness=C) for label, C in zip(network.phases, phases, strict=True)}
    example = Example("sample", Case(laws, load), Curve(physics, strain, stress))
    return CurveTerm(PathMisfit(example, network, strain_weight=1), weight, 2 * physics.size)


def corrections(
    network: CoupledNetwork, physics: Physics, batches: Iterable[CurveBatch], pool: Executor
) -> Iterator[CoupledNetwork]:
    """The network after each batch. Only the modes' components in `physics` change."""
    step = np.zeros(network.points * (1 + physics.size * network.modes), np.float32)
    for terms, damping in batches:
        parts = list(pool.map(_linearize, terms, [network] * len(terms), [physics] * len(terms)))
        residual, jacobian = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        if len(residual):
            gram, step = (jacobian.T @ jacobian).astype(float), _TUNING.momentum * step
            typical = np.median(gram.diagonal()) + 1e-30
            # The second term keeps the matrix definite in single precision.
            gram += np.diag(damping * typical + 1e-3 * gram.diagonal())
            step -= jacobian @ cho_solve(cho_factor(gram), residual + step @ jacobian).astype("f4")
            step *= min(_TUNING.longest_step / (float(np.linalg.norm(step)) + 1e-30), 1.0)
            network = _moved(network, physics, step)
        yield network


def averaged(networks: Sequence[CoupledNetwork]) -> CoupledNetwork:
    """The mean of several iterates, which has less batch noise. It is rounded for a short file."""
    weights = np.mean([network.weights for network in networks], axis=0)
    gradients = np.mean([network.gradients for network in networks], axis=0)
    centred = gradients - np.tensordot(weights, gradients, 1)
    return replace(networks[0], weights=weights, gradients=centred.round(_TUNING.decimals))


def _step_scale(network: CoupledNetwork) -> Array:
    """A point's modes move by this times their parameters, so a step's norm weighs by volume."""
    return (network.weights + _TUNING.weight_floor / network.points) ** -0.5


def _moved(network: CoupledNetwork, physics: Physics, step: Array) -> CoupledNetwork:
    logs, change = np.split(step.astype(float), [network.points])
    weights = network.weights * np.exp(np.clip(logs * network.points**0.5, -0.5, 0.5))
    weights = with_fractions(weights, network.phase, np.array([*network.fractions.values()]))
    change = change.reshape(network.points, physics.size, network.modes)
    scale = _step_scale(network)[:, None, None]
    gradients = network.gradients + physics.of_gradient.T @ change * scale
    return replace(
        network, weights=weights, gradients=gradients - np.tensordot(weights, gradients, 1)
    )


def _linearize(term: CurveTerm, network: CoupledNetwork, physics: Physics) -> tuple[Array, Array]:
    """The windows' residuals, and a column for each: its gradient by `_moved`'s parameters."""
    misfit, w, points = term.misfit, network.weights, network.points
    solution = misfit.solve(network)
    residual, sums = misfit.in_windows(solution, term.windows, _TUNING.norm_order)
    if not len(residual):
        return residual, np.empty((points * (1 + physics.size * network.modes), 0), np.float32)
    # Larger residuals count more, as it is the worst path that matters.
    weight = term.weight * np.clip(np.linalg.norm(residual) / _TUNING.typical_norm, 0.5, 3) ** 0.5
    B, system = network.fluctuations(misfit.physics), misfit.system(network)
    by_weight, by_modes = path_derivatives(
        system,
        misfit.physics,
        B,
        misfit.path,
        solution.trace,
        weight * sums,
        network.pressure_basis,
    )
    by_mean = np.tensordot(w.astype("f4"), by_modes, 1)
    by_modes -= by_mean
    by_weight -= np.tensordot(B, by_mean, 2)
    within = w * (network.phase == np.unique(network.phase)[:, None])
    by_weight -= (within > 0).T @ (within @ by_weight / within.sum(axis=1, keepdims=True))
    if misfit.physics != physics:
        by_modes = np.einsum("ij,pi...->pj...", misfit.physics.of_gradient.astype("f4"), by_modes)
    by_modes *= (w * _step_scale(network)).astype("f4")[:, None, None, None]
    by_weight *= w[:, None] * points**0.5
    jacobian = np.vstack([by_weight.astype("f4"), by_modes.reshape(-1, len(residual))])
    return weight * residual, jacobian if np.isfinite(jacobian.sum()) else np.zeros_like(jacobian)
