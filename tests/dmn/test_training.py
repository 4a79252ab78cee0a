from dataclasses import replace

import numpy as np
import pytest
from networks import random_network, random_stiffness
from numpy.testing import assert_allclose

import dmn
from dmn.data.samples.probes import Probes
from dmn.training.fitting.draft import Draft
from dmn.training.fitting.moment_misfit import MomentMisfit
from dmn.training.fitting.sample_misfit import Objective
from dmn.training.growing.growth import grow


def data_of(network, samples=60, seed=0):
    C = random_stiffness(seed, samples, len(network.phases), dim=network.dim)
    homogenized = dmn.effective_stiffness(network, C)
    return dmn.Dataset(network.phases, C, homogenized, {"fractions": network.fractions})


def draft_of(network):
    arrays = network.leaf_phase, network.weights, network.children, network.normals
    return Draft(*map(np.array, arrays))


@pytest.mark.parametrize("dim", [2, 3])
def test_jacobian_matches_finite_differences(dim):
    objective = Objective(data_of(random_network(0, 6, dim), 9))
    draft = draft_of(random_network(1, 6, dim))
    jacobian = objective.linearize(draft)[1]
    for row, step in zip(jacobian, 1e-6 * np.eye(len(jacobian)), strict=True):
        change = objective.residual(draft.moved(step)) - objective.residual(draft.moved(-step))
        assert_allclose(row, change / 2e-6, atol=1e-7)


@pytest.mark.parametrize("node", range(9))
def test_a_thin_layer_changes_the_residual_as_promised_and_can_be_removed(node):
    objective, draft = Objective(data_of(random_network(0), 8)), draft_of(random_network(1, 5))
    normal = np.array([0.6, 0.8])
    residual, _, changes = objective.try_layers(draft, np.array([[node, 1]]), normal[None], 1e-7)
    grown = draft.with_layer(node, 1, normal, 1e-7)
    assert_allclose(changes[0], objective.residual(grown) - residual, rtol=1e-3, atol=1e-11)
    assert np.array_equal(grown.without_leaf(5).children, draft.children)


@pytest.mark.parametrize(("dim", "phases"), [(2, "12"), (2, "abc"), (3, "12")])
@pytest.mark.parametrize("seed", range(3))
def test_growing_recovers_a_small_network(dim, phases, seed):
    truth = random_network(4, 4, dim, tuple(phases))
    network = dmn.train(data_of(truth), 10, seed=seed, validation=data_of(truth, seed=5))
    assert network.meta["errors"]["validation"]["max_error"] < 1e-4
    assert network.fractions == pytest.approx(truth.fractions, abs=1e-4)


def test_training_repeats_and_ignores_the_validation_data():
    data = data_of(random_network(0, 20))
    first = dmn.train(data, 12, seed=3)
    second = dmn.train(data, 12, seed=3, validation=data_of(random_network(1), seed=7))
    assert first.leaves == 12
    assert np.array_equal(first.weights, second.weights)


def test_one_phase_needs_one_leaf():
    assert dmn.train(data_of(random_network(0, 3, phases=("1",))), 16).leaves == 1


def test_training_samples_are_refused_as_validation():
    data = data_of(random_network(0))
    with pytest.raises(dmn.InputError, match="not held out"):
        dmn.train(data, 4, validation=data[:5])


def test_swapped_phases_and_voigt_notation_are_named():
    data = data_of(dmn.Network(2, ("1", "2"), [0, 1], [0.2, 0.8], [[0, 1]], [[0, 1]]))
    with pytest.warns(UserWarning, match="phases are swapped"):
        dmn.train(replace(data, stiffness=data.stiffness[:, ::-1]), 2)
    shear = np.outer([1, 1, 2**0.5], [1, 1, 2**0.5])
    with pytest.warns(UserWarning) as caught:
        dmn.train(replace(data, homogenized=data.homogenized / shear), 2)
    assert "cell's stiffness is in Voigt" in str(caught[0].message)
    assert "fit is poor" in str(caught[1].message)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_derivatives_of_the_strain_moments(dim):
    C, rng = random_stiffness(0, 5, 3, dim=dim), np.random.default_rng(0)
    probes = Probes(C, rng.normal(size=C.shape[::2]), rng.uniform(1, 2, (5, 3, 2)))
    term = MomentMisfit(dmn.Dataset(("1", "2", "3"), C, C[:, 0]), probes)
    draft = Draft.of(random_network(0, 9, dim, ("1", "2", "3")))
    jacobian = term.derivatives(draft)
    jacobian[:9] *= draft.weights[:, None]
    step = 1e-6 * rng.normal(size=len(jacobian))
    change = (term.residual(draft.moved(step)) - term.residual(draft.moved(-step))) / 2
    assert_allclose(step @ jacobian, change, atol=1e-4 * np.abs(change).max())


@pytest.mark.parametrize("samples", [1, 9, 15])
def test_every_sample_counts_once(samples):
    data, network = data_of(random_network(0), samples), random_network(1, 5)
    objective, draft = Objective(data), Draft.of(network)
    layers, normals = np.array([[3, 1]]), np.array([[0.6, 0.8]])
    residual, *slopes = objective.try_layers(draft, layers, normals, 1e-3)
    assert residual @ residual == pytest.approx(np.sum(dmn.evaluate(network, data).errors ** 2))
    assert objective.samples == samples
    backwards = Objective(data[::-1]).try_layers(draft, layers, normals, 1e-3)[1:]
    for slope, other in zip(slopes, backwards, strict=True):
        assert_allclose(slope @ slope.T, other @ other.T, atol=1e-12)


def test_restarts_keep_the_tree_that_fits_the_training_data_best():
    phases = random_stiffness(0, 40, 2)
    data = dmn.Dataset(("1", "2"), phases, dmn.effective_stiffness(random_network(3, 30), phases))
    costs = [
        np.sum(dmn.evaluate(dmn.train(data, 10, restarts=count), data).errors ** 2)
        for count in (1, 2, 4)
    ]
    assert costs[0] >= costs[1] >= costs[2] and costs[2] < 0.999 * costs[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_growth_does_not_stall_on_conduction_at_a_high_contrast(seed):
    data = dmn.Dataset.load("spheres")
    *_, draft = grow(Objective(data), 28, np.random.default_rng(seed))
    assert dmn.evaluate(dmn.Network(3, data.phases, *draft), data).mean_error < 0.0075
