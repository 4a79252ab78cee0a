"""A network's nonlinear response along a case's load path."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from dmn.case import Case
from dmn.curve import Curve, LeafFields
from dmn.errors import SolveError, blaming
from dmn.kernels.newton import Tree, work_memory
from dmn.kernels.path import Trace, follow_path
from dmn.kernels.point import Materials, kernel_axes
from dmn.laws.mixture import Mixture
from dmn.load import Ramps
from dmn.network import Network
from dmn.notation import Notation
from dmn.scope import warn_if_outside


def predict(network: Network, case: Case, *, leaf_fields: bool = False) -> Curve:
    """The mean strain, stress and consistent tangent at each step, and each leaf's if asked.

    If a step fails, the SolveError holds the curve as far as it converged. It warns if the contrast
    or the strain is far outside what the network was checked on.
    """
    curve = predict_unchecked(network, case, leaf_fields)
    warn_if_outside(network, case.mixture(network.phases, network.aliases, network.dim), curve)
    return curve


def predict_unchecked(network: Network, case: Case, leaf_fields: bool = False) -> Curve:
    """`predict` without the warning, for callers that measure the error themselves."""
    space, path, extras = case.loading(network.dim)
    mixture = case.mixture(network.phases, network.aliases, network.dim)
    with blaming(case.source):
        materials = mixture.materials(space.finite)
    tree = solver_tree(network, mixture, space)
    trace, done = trace_path(tree, materials, space, path, leaf_fields)
    count = len(trace.strain)

    strain, stress = trace.strain[:done] / space.scale, trace.stress[:done] / space.scale
    leaves = None
    if leaf_fields:
        states = tuple(trace.state[:done, start:end] for start, end in pairwise(tree.state_start))
        leaves = LeafFields(strain[:, : network.leaves], stress[:, : network.leaves], states)
    curve = Curve(space, strain[:, -1], stress[:, -1], extras, trace.tangent[:done], leaves)
    if done < count:
        raise SolveError(
            f"the network found no equilibrium at step {done} of {count - 1}, even in smaller "
            "steps; a prescribed stress may be beyond the limit load, or the material unstable",
            curve,
        )
    return curve


def trace_path(
    tree: Tree, materials: Materials, space: Notation, path: Ramps, every_node: bool
) -> tuple[Trace, int]:
    """Follow a path. Returns its trace, and the number of rows in that which converged."""
    axes, leaves = kernel_axes(space, 1), len(tree.leaf_phase)
    count, m = sum(path.steps.tolist()) + 1, space.size
    nodes = 2 * leaves - 1 if every_node else 1
    trace = Trace(
        np.empty((count, nodes, m)),
        np.empty((count, nodes, m)),
        np.empty((count, m, m)),
        np.empty((count, tree.state_start[-1] if every_node else 0)),
    )
    jumps = np.zeros((leaves - 1) * space.dim)
    return trace, follow_path(axes, tree, materials, path, work_memory(axes, tree), jumps, trace)


@lru_cache(maxsize=16)
def solver_tree(network: Network, mixture: Mixture, space: Notation) -> Tree:
    """The network as the online solver reads it."""
    laws = list(mixture.laws.values())
    directional = np.array([not law.isotropic or len(set(law.alpha)) > 1 for law in laws])
    state_sizes = np.array([law.state_size(network.dim) for law in laws])[network.leaf_phase]
    weights, rotations = network.node_weights, network.rotations
    return Tree(
        children=network.children,
        leaf_phase=network.leaf_phase,
        weight=weights,
        fraction=weights[network.children[:, 0]] / weights[network.leaves :],
        jump_operator=space.jump_operator(network.normals),
        rotated=directional[network.leaf_phase] & (rotations is not None),
        rotation=space.rotation(np.eye(network.dim)[None] if rotations is None else rotations),
        state_start=np.concatenate([[0], np.cumsum(state_sizes)]),
        undeformed=space.undeformed,
        modulus=mixture.largest_modulus,
    )
