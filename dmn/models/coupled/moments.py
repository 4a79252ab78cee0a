"""A linear problem on a few modes, by Galerkin's method: conduction, or complex elasticity.

With D (d × (modes + d)) a point's gradient or strain, in its material axes, per unit of the
amplitudes and of the mean, the problem is linear in each phase's moments T = Σ w D ⊗ D. So these
stand for all points, exactly, whatever the phases' constants.
"""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, symmetric
from dmn.models.coupled.linear import with_mean

_LEAST_EIGENVALUE = 1e-11
"""A mix of the modes with a smaller mean square, over the largest, is round-off."""
_BATCH = 200


def moments_of(
    phase: Array, weights: Array, gradients: Array, rotations: Array | None, phases: int
) -> Array:
    """T (phases, d, modes + d, d, modes + d), of points whose modes are (points, d, modes)."""
    D = with_mean(gradients)
    D = D if rotations is None else rotations.swapaxes(1, 2) @ D
    scaled = np.sqrt(weights)[:, None, None] * D
    parts = (scaled[phase == k] for k in range(phases))
    return np.array([np.tensordot(part, part, (0, 0)) for part in parts])


def check_moments(moments: Array, phases: int, dim: int) -> None:
    size = max((*moments.shape[-1:], dim))
    if moments.shape != (phases, dim, size, dim, size) or not np.isfinite(moments).all():
        raise InputError("'conduction' must hold finite numbers in the shape (phases, d, n, d, n)")
    matrices = moments.reshape(phases, dim * size, -1)
    gram = np.einsum("piaib->ab", moments)[:-dim, :-dim]
    semidefinite = (
        np.allclose(matrices, symmetric(matrices)) and np.linalg.eigvalsh(matrices).min() > -1e-4
    )
    if not (semidefinite and np.allclose(gram, np.eye(size - dim), atol=1e-3)):
        raise InputError(
            "'conduction' does not hold the moments of orthonormal modes; was it edited?"
        )


def orthonormalized(moments: Array) -> Array:
    """The moments of an orthonormal basis of the same modes."""
    dim = moments.shape[1]
    squares, vectors = np.linalg.eigh(np.einsum("piaib->ab", moments)[:-dim, :-dim])
    kept = squares > _LEAST_EIGENVALUE * squares.max(initial=1)
    return transformed(moments, vectors[:, kept] / np.sqrt(squares[kept]), np.eye(dim))


def transformed(moments: Array, modes: Array, axes: Array) -> Array:
    """The moments for new modes and new axes of the mean, which are the columns of these two."""
    both = np.zeros(np.add(modes.shape, axes.shape))
    both[: len(modes), : modes.shape[1]], both[len(modes) :, modes.shape[1] :] = modes, axes
    return np.einsum("piajb,ac,bd->picjd", moments, both, both, optimize=True)


def effective_matrix(moments: Array, phases: Array) -> Array:
    """(samples, d, d), from the phases' conductivity or stiffness (samples, phases, d, d)."""
    d, results = moments.shape[1], []
    for batch in np.array_split(phases, 1 + len(phases) // _BATCH):
        H = np.tensordot(batch, moments, ((1, 2, 3), (0, 1, 3)))
        coupling = H[:, :-d, -d:]
        relaxed = coupling.swapaxes(1, 2) @ np.linalg.solve(H[:, :-d, :-d], coupling)
        results.append(H[:, -d:, -d:] - relaxed)
    return symmetric(np.concatenate(results))
