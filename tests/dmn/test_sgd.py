import numpy as np
import pytest
from networks import paper_laminate, paper_rotation, random_network, random_stiffness
from numpy.linalg import inv
from numpy.testing import assert_allclose

import dmn
from dmn.base.physics import mechanics
from dmn.kernels.lanes import WIDTH
from dmn.kernels.point import kernel_dims
from dmn.training.paper.compression import compress
from dmn.training.paper.descent import Parameters, cost_and_gradient
from dmn.training.paper.sgd import initial_tree, to_network

PHASES = random_stiffness(0, 20, 2)
DATA = dmn.Dataset(("1", "2"), PHASES, dmn.effective_stiffness(random_network(0, 4), PHASES))
TARGET = inv(DATA.homogenized)


def backpropagate(tree, xi):
    dims = kernel_dims(mechanics(2), WIDTH)
    return cost_and_gradient(dims, tree, DATA.stiffness, TARGET, np.arange(20), xi, True)


def papers_compliance(tree, D):
    nodes, weights = list(D[tree.leaf_phase]), list(np.maximum(tree.z, 0))
    for index, theta in enumerate(tree.theta):
        if index >= len(tree.z):
            a, b = tree.children[index - len(tree.z)]
            weights.append(weights[a] + weights[b])
            f1 = weights[a] / weights[-1] if weights[-1] else 0.5
            nodes.append(paper_laminate(nodes[a], nodes[b], f1))
        nodes[index] = paper_rotation(-theta) @ nodes[index] @ paper_rotation(theta)
    return nodes[-1]


def papers_cost(tree, xi):
    D = np.array([papers_compliance(tree, sample) for sample in inv(PHASES)])
    squares = np.sum((D - TARGET) ** 2, axis=(1, 2)) / np.sum(TARGET**2, axis=(1, 2))
    return squares.mean() / 2 + 0.01 / xi**2 * (np.maximum(tree.z, 0).sum() - xi) ** 2


def test_cost_is_the_papers_and_gradient_matches_finite_differences():
    tree = initial_tree(3, 2, np.random.default_rng(0))
    assert len(tree.z) + len(tree.theta) == 3 * 2**3 - 1
    tree.z[2] = -0.1
    cost, *gradients = backpropagate(tree, 4.0)
    assert cost == pytest.approx(papers_cost(tree, 4.0), rel=1e-12)
    for name, gradient in zip(("z", "theta"), gradients, strict=True):
        for slope, step in zip(gradient, 1e-6 * np.eye(len(gradient)), strict=True):
            ends = [tree._replace(**{name: getattr(tree, name) + s}) for s in (step, -step)]
            change = papers_cost(ends[0], 4.0) - papers_cost(ends[1], 4.0)
            assert slope == pytest.approx(change / 2e-6, abs=1e-8)


def test_gradient_matches_the_papers_derivative_formulas():
    f1, f2, theta = 0.3, 0.7, 0.6
    tree = Parameters(np.array([[0, 1]]), np.arange(2), np.array([f1, f2]), np.array([0, 0, theta]))

    def R_prime(t):
        s, c = np.sin(2 * t), np.sqrt(2) * np.cos(2 * t)
        return np.array([[-s, s, c], [s, -s, -c], [-c, c, -2 * s]])

    by_f1 = by_theta = 0
    R = paper_rotation(theta)
    for (D1, D2), target in zip(inv(PHASES), TARGET, strict=True):
        Dr, gamma, jump = paper_laminate(D1, D2, f1), f1 * D2[0, 0] + f2 * D1[0, 0], D1[0] - D2[0]
        slope = D1 - D2 + (f1**2 * D2[0, 0] - f2**2 * D1[0, 0]) * np.outer(jump, jump) / gamma**2
        slope[0] = slope[:, 0] = (jump[0] * Dr[0] + D1[0] * D2[0, 0] - D2[0] * D1[0, 0]) / gamma
        delta = (R.T @ Dr @ R - target) / np.sum(target**2) / 20
        by_f1 += np.sum(delta * (R.T @ slope @ R))
        by_theta += np.sum(delta * (-R_prime(-theta) @ Dr @ R + R.T @ Dr @ R_prime(theta)))
    _, by_z, by_angles = backpropagate(tree, 1.0)
    assert_allclose([*by_z, by_angles[2]], [f2 * by_f1, -f1 * by_f1, by_theta], rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_reordering_and_deletion_leave_the_output_unchanged(seed):
    tree = initial_tree(4, 2, np.random.default_rng(seed))
    tree.z[[0, 1, 6, 11]] = -0.2
    network = to_network(compress(tree, tolerance=0), ("1", "2"))
    assert network.leaves == 12
    assert (np.diff(network.node_weights[network.children]) <= 0).all()
    expected = papers_compliance(tree, inv(PHASES[0]))
    assert_allclose(inv(dmn.effective_stiffness(network, PHASES[0])), expected, atol=1e-12)


def test_merging_across_the_wrap_of_the_angle_and_within_a_phase_only():
    angles = np.array([0.01, np.pi - 0.01, 0.5])
    tree = Parameters(np.array([[0, 1]]), np.array([1, 1]), np.array([0.6, 0.4]), angles)
    merged = compress(tree)
    assert_allclose([*merged.z, *merged.theta], [1.0, 0.5])
    assert len(compress(tree._replace(leaf_phase=np.array([0, 1]))).z) == 2


def test_similar_subtrees_merge():
    tree = initial_tree(2, 2, np.random.default_rng(0))
    tree.z[:], tree.theta[:] = [0.6, 0.2, 0.3, 0.101], [0.1, 0.9, 0.1, 0.9, 1.5, 1.5 - np.pi, 0.2]
    merged = compress(tree)
    assert_allclose([*merged.z, *merged.theta], [0.9, 0.301, 0.1, 0.9, 1.7])


@pytest.mark.parametrize("depth", [3, 7])
def test_a_uniform_cell_ends_with_one_leaf(depth):
    network = dmn.train_sgd(dmn.Dataset(("1",), PHASES[:, :1], PHASES[:, 0]), depth, epochs=3000)
    assert network.leaves == 1
    assert network.meta["errors"]["training"]["max_error"] < 1e-6


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_an_interrupted_training_resumes_to_the_same_network(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    settings = {"epochs": 500, "restarts": 2, "checkpoint": tmp_path / "state"}
    with pytest.raises(KeyboardInterrupt):
        dmn.train_sgd(DATA, 3, progress=interrupt, **settings)
    with pytest.raises(dmn.InputError, match="seed"):
        dmn.train_sgd(DATA, 3, seed=1, **settings)
    reports = []
    resumed = dmn.train_sgd(DATA, 3, progress=lambda done, _: reports.append(done), **settings)
    whole = dmn.train_sgd(DATA, 3, epochs=500, restarts=2)
    assert reports == [400, 500]
    assert np.array_equal(resumed.weights, whole.weights)
    assert resumed.meta["history"] == whole.meta["history"]
    assert whole.meta["history"]["training"][-1] < whole.meta["history"]["training"][0] / 3
