"""Laws as an export calls them, and the check that a user's law was translated faithfully."""

from collections.abc import Callable

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import IN_PLANE, Physics
from dmn.kernels.point import kernel_dims, respond_at_points
from dmn.laws.compiler import Target, address_as_exported
from dmn.laws.mixture import Mixture

Link = Callable[[Callable[..., None], tuple[int, ...], int], int]
_STRAINS = np.geomspace(1e-4, 0.3, 40)
"""The check has a path with steps of each of these sizes, to reach every branch of a law."""


class LinkedMixture(Mixture):
    """A mixture whose laws are called by their numbers in the export, in the host's `physics`."""

    def __init__(
        self, mixture: Mixture, physics: Physics, link: Link, energy: bool = False
    ) -> None:
        """With `energy`, each law's energy stands in for it."""
        super().__init__(mixture.laws, physics.of_laws.dim, mixture.plane_stress, mixture.finite)
        self._link, self._energy, self._void_modulus = link, energy, mixture._void_modulus
        self._initial_responses = mixture._initial_responses
        if physics.has_thickness:
            kept = [*IN_PLANE, 2]
            solid = Mixture(mixture.laws, 3, False)._initial_responses
            self._initial_responses = [(C[kept][:, kept], stress[kept]) for C, stress in solid]

    def _target(self, label: str, physics: Physics, width: int) -> Target:
        return super()._target(label, physics, width)._replace(link=self._link, energy=self._energy)


def check_translation(label: str, mixture: Mixture) -> None:
    """Refuse a user's law that the translator reads, but not as Python does."""
    original = Mixture({label: mixture.laws[label]}, 3, False, mixture.finite)
    physics, rng = original.physics, np.random.default_rng(0)
    translated = LinkedMixture(original, physics, address_as_exported)
    tables = [laws.materials(physics) for laws in (original, translated)]
    dims, phases = kernel_dims(physics, 1), np.zeros(len(_STRAINS), int)
    strain, state = physics.undeformed, np.zeros((len(phases), tables[0].state_size[0]))
    for _ in range(3):
        strain = strain + _STRAINS[:, None] * rng.uniform(-1, 1, (len(phases), physics.size))
        wanted, found = (respond_at_points(dims, t, phases, strain, state, 1, 0) for t in tables)
        valid, state = np.isfinite(wanted[0]).all(axis=1), np.nan_to_num(wanted[2])
        for a, b in zip(wanted, found, strict=True):
            if not np.allclose(a[valid], b[valid], 1e-5, 1e-5 * np.abs(a[valid]).max(initial=0)):
                raise InputError(
                    f"phase '{label}': its law cannot be exported, as its translation gives other "
                    "numbers. Look for a negative index, a loop's counter used after the loop, or "
                    "`and` and `or` between numbers"
                )
