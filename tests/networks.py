"""Random networks and materials, and the paper's closed-form laminate as an oracle."""

from dataclasses import replace

import numpy as np
from scipy.stats import special_ortho_group

import dmn
from dmn.models.family.pattern import Pattern

HARDENING = [[0.0, 0.1], [0.008, 0.14], [0.108, 0.34]]
PLASTIC = {"1": dmn.Elastic(E=500, nu=0.19), "2": dmn.J2(E=100, nu=0.3, hardening=HARDENING)}
CARBON = dmn.Elastic(
    E_axial=2300,
    E_transverse=150,
    nu_axial=0.2,
    nu_transverse=0.3,
    G_axial=200,
    alpha=(-1e-6, 1e-5, 1e-5),
    conductivity=(10, 2, 2),
)
RUBBER = {
    "1": dmn.MooneyRivlin(A=1000, B=500, nu=0.49),
    "2": dmn.MooneyRivlin(A=100, B=50, nu=0.49),
}


def random_network(seed, leaves=12, dim=2, phases=("1", "2"), rotated=False):
    rng = np.random.default_rng(seed)
    loose, children = list(range(leaves)), []
    while len(loose) > 1:
        rng.shuffle(loose)
        children.append([loose.pop(), loose.pop()])
        loose.append(leaves + len(children) - 1)
    rotations = special_ortho_group.rvs(dim, leaves, random_state=seed) if rotated else None
    phase = np.arange(leaves) % len(phases)
    weights, normals = rng.uniform(0.2, 1, leaves), rng.normal(size=(leaves - 1, dim))
    return dmn.Network(dim, phases, phase, weights, children, normals, rotations)


def random_coupled(seed, points=43, dim=2, phases=("1", "2"), rotated=False, modes=11):
    rng = np.random.default_rng(seed)
    weights, gradients = rng.uniform(0.2, 1, points), rng.normal(size=(points, dim**2, modes)) / dim
    gradients -= np.average(gradients, 0, weights)
    rotations = special_ortho_group.rvs(dim, points, random_state=seed) if rotated else None
    phase = np.arange(points) * len(phases) // points
    return dmn.CoupledNetwork(dim, phases, phase, weights, gradients, rotations)


def with_pressure_modes(network, remainder, count=2):
    pressures = np.random.default_rng(count).normal(size=(network.points, count))
    return replace(network, pressures=pressures, remainder=remainder)


def random_family(seed, dim=3, oriented=True, leaves=5, phases=("1", "2"), **others):
    part, rng = random_network(seed, leaves, dim, phases), np.random.default_rng(seed)
    ranges = dmn.Ranges(numbers={"fraction": (0.1, 0.4), **others}, orientation=oriented)
    terms = ranges.polynomial(2)
    log_weights = 0.3 * rng.normal(size=(leaves, len(terms)))
    normals = 0.1 * rng.normal(size=(leaves - 1, len(terms), dim))
    normals[:, 0] = part.normals
    pattern = Pattern(part.leaf_phase, log_weights, part.children, normals, (1, 2)[: dim - 1], 0)
    return dmn.Family(phases, ranges, terms, pattern, {"data": {"any_orientation": oriented}})


def family_with_axes(seed, leaves=5):
    """Like the shipped short fibres: over the aspect ratio, and with an axis for each fibre."""
    family, rng = random_family(seed, leaves=leaves, aspect=(5, 60)), np.random.default_rng(seed)
    axes = 0.1 * rng.normal(size=(family.pattern.filling.sum(), len(family.terms), 3))
    axes[:, 0] *= 10
    more = {"logarithmic": ["aspect"], "defaults": {"aspect": 20}, "crowding": 30}
    return replace(
        family,
        ranges=dmn.Ranges(**dict(family.ranges) | more),
        pattern=replace(family.pattern, axes=axes),
        meta={"data": {"any_orientation": True, "fibre_axes": True}},
    )


def random_tensors(seed, count):
    """The first three have equal eigenvalues."""
    shares = np.random.default_rng(seed).dirichlet([1, 1, 1], count)
    shares[:3] = [0.8, 0.1, 0.1], [0.5, 0.5, 0], [1 / 3] * 3
    turns = special_ortho_group.rvs(3, count, random_state=seed)
    return turns * shares[:, None] @ turns.swapaxes(1, 2)


def single_leaf(dim=2):
    return dmn.Network(dim, ("1",), [0], [1.0], [], [])


def random_stiffness(seed, *shape, dim=2):
    m = 3 * dim - 3
    factor = np.random.default_rng(seed).normal(size=(*shape, m, m))
    scale = 10 ** np.random.default_rng(seed + 1).uniform(-1, 1, (*shape, 1, 1))
    return scale * (factor @ factor.swapaxes(-1, -2) + np.eye(m))


def paper_laminate(D1, D2, f1):
    """The compliance of two layers with their normal along axis 2."""
    f2 = 1 - f1
    gamma = f1 * D2[0, 0] + f2 * D1[0, 0]
    D = f1 * D1 + f2 * D2 - f1 * f2 * np.outer(D1[0] - D2[0], D1[0] - D2[0]) / gamma
    D[0] = D[:, 0] = (f1 * D1[0] * D2[0, 0] + f2 * D2[0] * D1[0, 0]) / gamma
    D[0, 0] = D1[0, 0] * D2[0, 0] / gamma
    return D


def paper_rotation(theta):
    c, s, r = np.cos(theta), np.sin(theta), np.sqrt(2)
    return np.array(
        [
            [c * c, s * s, r * s * c],
            [s * s, c * c, -r * s * c],
            [-r * s * c, r * s * c, c * c - s * s],
        ]
    )
