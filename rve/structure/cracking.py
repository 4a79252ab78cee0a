"""Substeps of a part that softens, where Newton's method alone would go wrong in four ways.

It finds no equilibrium where the part snaps. It takes a wild iteration for a solution, as broken
points are in equilibrium at any strain. It follows unstable branches, on which two bands soften
together. And in a long substep it starts to soften every point that passes its limit.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from dmn.base.errors import SolveError
from dmn.base.physics import Array
from dmn.online.failure import FailureState
from rve.mpi import MPI
from rve.structure.material import QuadratureMaterial


class _Tuning(NamedTuple):
    shortest: float = 2.0**-4
    """If a substep so short fails, the part is taken to snap."""
    opening: float = 0.25
    """No point may go further than this share of the way to its break in one solve."""
    settled_damage: float = 1e-3
    """A snap is over once no point's damage grows by more than this in a pass."""
    most_passes: int = 5000
    index_growth: tuple[float, float] = 0.004, 0.5
    """The most in a substep in which a point starts to soften: the part's first, or another."""
    shortest_approach: tuple[float, float] = 2.0**-16, 2.0**-3
    """A substep is not halved below this for that."""
    switches: int = 2
    """How often a substep tries to leave an unstable branch."""


_TUNING = _Tuning()


class CoarseOnset(Exception):
    """A point began to soften in a substep that is too long to locate that."""


class Cracking(NamedTuple):
    """What is needed of the part's solver. All of it is collective."""

    materials: Sequence[QuadratureMaterial]
    """Those that soften."""
    comm: Any
    equilibrate: Callable[..., list[float]]
    """Solves the substep's load. Its keywords replace the options of `Composite.update`."""
    destabilize: Callable[[], bool]
    """Moves the part along an unstable mode of its last tangent, if it has one."""
    checkpoint: Callable[[], Callable[[], None]]
    """Gives a function that returns to the present displacement and committed state."""
    commit: Callable[[], None]

    def solve(self, length: float) -> list[float]:
        """Solve a substep of this length, and leave it to be committed."""
        back = self.checkpoint()
        try:
            sizes = self._newton()
        except SolveError:
            if length > _TUNING.shortest:
                raise
            back()
            return self._snap(length)
        self._check_onset(length)
        for _ in range(_TUNING.switches):
            back = self.checkpoint()
            if not self.destabilize():
                break
            with suppress(SolveError):
                sizes += self._newton()
                continue
            back()
            return sizes + self.equilibrate()
        return sizes

    def _newton(self) -> list[float]:
        sizes = self.equilibrate()
        if self._growth(lambda state: state.opening) > _TUNING.opening:
            raise SolveError("a crack opens too fast")
        return sizes

    def _snap(self, length: float) -> list[float]:
        """Each pass has the last one's damage, and so a positive tangent. The first takes dt."""
        sizes = self.equilibrate(lagged=True)
        self._check_onset(length)
        for _ in range(_TUNING.most_passes):
            if self._growth(lambda state: state.damage) < _TUNING.settled_damage:
                return sizes
            self.commit()
            sizes += self.equilibrate(lagged=True, dt=0.0)
        raise SolveError("the damage does not stop growing")

    def _growth(self, measure: Callable[[FailureState], Array]) -> float:
        pairs = ((m.trial.failure, m.state.failure) for m in self.materials)
        growths = (
            (measure(new) - measure(old)).max(initial=0) for new, old in pairs if new and old
        )
        return float(self.comm.allreduce(max(growths), MPI.MAX))

    def _check_onset(self, length: float) -> None:
        pairs = [(m.state, m.trial) for m in self.materials]
        begun = self.comm.allreduce(any(old.damage.any() for old, _ in pairs), MPI.LOR)
        growths = (
            (new.failure_index - old.failure_index)[(new.damage > 0) & (old.damage == 0)]
            for old, new in pairs
        )
        coarse = any((growth > _TUNING.index_growth[begun]).any() for growth in growths)
        if self.comm.allreduce(coarse, MPI.LOR) and length > _TUNING.shortest_approach[begun]:
            raise CoarseOnset
