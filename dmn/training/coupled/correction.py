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

from dmn.base.notation import Array, Notation, notation
from dmn.data.case import Case
from dmn.data.curve import Curve
from dmn.data.examples import Example
from dmn.kernels.system import Effort
from dmn.laws.elastic import Elastic
from dmn.models.coupled.adjoint import path_derivatives
from dmn.models.coupled.network import CoupledNetwork
from dmn.training.coupled.cubature import with_fractions
from dmn.training.path_misfit import PathMisfit

ROUGH = Effort(tolerance=1e-8, contraction=0.1, exact_tangent=False, most_cuts=4)
"""Enough for errors of a percent."""
_WINDOWS, _MOMENTUM, _LIGHTEST = 8, 0.5, 0.2
_TYPICAL, _DECIMALS = 0.003, 7


class Term(NamedTuple):
    """A curve's part in a batch."""

    misfit: PathMisfit
    weight: float = 1.0
    windows: int = _WINDOWS
    """Its residuals are taken in so many runs, each by its length alone."""


class Batch(NamedTuple):
    terms: Sequence[Term]
    damping: float
    """Over the residuals' typical squared gradient."""


def curve_term(example: Example, network: CoupledNetwork) -> Term:
    return Term(PathMisfit(example, network, ROUGH, most_rows=64, strain_weight=1))


def elastic_term(network: CoupledNetwork, phases: Array, stiffness: Array, weight: float) -> Term:
    """A linear sample, as a path through each unit strain and each unit stress."""
    space = notation(network.dim)
    unit, compliance = 1e-3 * np.eye(space.size), np.linalg.inv(stiffness)
    # Strain-controlled steps set the scale of stress, and the others that of strain.
    stiff, soft = 1 / np.abs(stiffness).max(), 1 / np.abs(compliance).max()
    strain = np.vstack([0 * unit[0], stiff * soft * unit, soft * unit @ compliance])
    strain, stress = strain / space.scale, strain @ stiffness / space.scale
    load = [dict(zip(space.strain_names, own, strict=True)) for own in strain[1 : space.size + 1]]
    load += [dict(zip(space.stress_names, own, strict=True)) for own in stress[space.size + 1 :]]
    laws = {
        label: Elastic(stiffness=own) for label, own in zip(network.phases, phases, strict=True)
    }
    example = Example("sample", Case(laws, load), Curve(space, strain, stress))
    return Term(PathMisfit(example, network, strain_weight=1), weight, 2 * space.size)


def corrections(
    network: CoupledNetwork, space: Notation, batches: Iterable[Batch], pool: Executor
) -> Iterator[CoupledNetwork]:
    """The network after each batch. Only the modes' components in `space` change."""
    step = np.zeros(network.points * (1 + space.size * network.modes), np.float32)
    for terms, damping in batches:
        parts = list(pool.map(_linearize, terms, [network] * len(terms), [space] * len(terms)))
        residual, jacobian = (np.concatenate(own) for own in zip(*parts, strict=True))
        if len(residual):
            gram, step = (jacobian @ jacobian.T).astype(float), _MOMENTUM * step
            typical = np.median(gram.diagonal()) + 1e-30
            # The second term keeps it definite in single precision.
            gram += np.diag(damping * typical + 1e-3 * gram.diagonal())
            step -= cho_solve(cho_factor(gram), residual + jacobian @ step).astype("f4") @ jacobian
            network = _moved(network, space, step)
        yield network


def averaged(networks: Sequence[CoupledNetwork]) -> CoupledNetwork:
    """The mean of some steps has less of their batches' noise. It is rounded for a short file."""
    weights = np.mean([own.weights for own in networks], axis=0)
    gradients = np.mean([own.gradients for own in networks], axis=0)
    centred = gradients - np.tensordot(weights, gradients, 1)
    return replace(networks[0], weights=weights, gradients=centred.round(_DECIMALS))


def _ease(network: CoupledNetwork) -> Array:
    """A point's modes move by this times their parameters, which measures a step by volume."""
    return (network.weights + _LIGHTEST / network.points) ** -0.5


def _moved(network: CoupledNetwork, space: Notation, step: Array) -> CoupledNetwork:
    logs, change = np.split(step.astype(float), [network.points])
    weights = network.weights * np.exp(np.clip(logs * network.points**0.5, -0.5, 0.5))
    weights = with_fractions(weights, network.phase, np.array([*network.fractions.values()]))
    change = change.reshape(network.modes, network.points, space.size).transpose(1, 2, 0)
    gradients = network.gradients + space.of_gradient.T @ change * _ease(network)[:, None, None]
    return replace(
        network, weights=weights, gradients=gradients - np.tensordot(weights, gradients, 1)
    )


def _linearize(term: Term, network: CoupledNetwork, space: Notation) -> tuple[Array, Array]:
    """The windows' residuals, and their gradients by the parameters of `_moved`."""
    misfit, w, (points, modes) = term.misfit, network.weights, (network.points, network.modes)
    solution = misfit.solve(network)
    residual, sums = misfit.in_windows(solution, term.windows)
    # Longer residuals count more, as it is the worst path that matters.
    weight = term.weight * np.clip(np.linalg.norm(residual) / _TYPICAL, 0.5, 3) ** 0.5
    jacobian = np.empty((len(residual), points * (1 + space.size * modes)), np.float32)
    if not len(residual):
        return residual, jacobian
    B, system = network.strain_modes(misfit.space), misfit.system(network)
    found = path_derivatives(system, misfit.space, B, misfit.path, solution.trace, weight * sums)
    stresses = found.stresses.reshape(*found.stresses.shape[:2], -1)
    by_modes = (found.amplitudes.swapaxes(1, 2) @ stresses).reshape(len(sums), modes, points, -1)
    by_mean = w.astype(np.float32) @ by_modes
    by_modes -= by_mean[:, :, None]
    by_weight = w * (found.by_weight - np.tensordot(by_mean, B, ((1, 2), (2, 1))))
    within = network.phase[:, None] == np.unique(network.phase)
    by_weight -= w * ((by_weight @ within / (w @ within)) @ within.T)
    if misfit.space != space:
        by_modes = by_modes @ misfit.space.of_gradient.astype(np.float32)
    jacobian[:, :points] = by_weight * points**0.5
    scale = (w * _ease(network)).repeat(space.size).astype(np.float32)
    jacobian[:, points:] = (by_modes.reshape(len(sums), modes, -1) * scale).reshape(len(sums), -1)
    sound = np.isfinite(jacobian.sum(axis=1))
    return weight * residual[sound], jacobian[sound]
