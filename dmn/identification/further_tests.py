"""The standard tests that a fit may suggest, sized like those that it was given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.experiments import Experiment
from dmn.identification.targets import Target
from dmn.laws.base import tables_of

_RAMP = np.linspace(0, 1, 21)


def further_tests(targets: Sequence[Target], case: Case, turns: bool) -> Iterator[Experiment]:
    """Their stresses are not known yet, and only say which component is loaded."""
    physics = targets[0].physics
    reach = max(target.curve.largest_strain() for target in targets)
    duration = float(np.median([target.case.duration for target in targets]))

    def test(
        name: str, strain: Array, time: Array = _RAMP, loaded: str = "11", also: str = ""
    ) -> Experiment:
        return Experiment(_curve(physics, strain, time * duration, loaded, also), name=name)

    tension, shortened = test("tension", reach * _RAMP), -reach / (1 + reach * physics.finite)
    for angle in (0, 45, 90) if turns else ():
        yield replace(tension, angle=angle, name=f"tension at {angle}°")
    yield from [tension] * (not turns)
    yield test("tension with the transverse strain measured", reach * _RAMP, also="22")
    further = min(3 * reach, reach + 0.5)
    yield test(f"tension to a strain of {further:.2g}", further * _RAMP, further / reach * _RAMP)
    yield test("compression", shortened * _RAMP)
    yield test("shear", reach * _RAMP, loaded="12")
    there_and_back = np.append(reach * _RAMP, np.linspace(reach, shortened, 41)[1:])
    yield test("tension and then compression", there_and_back, np.linspace(0, 3, 61))
    for kind in ("biaxial", "planar"):
        yield replace(tension, kind=kind, name=f"{kind} tension to a strain of {reach:.2g}")
    for factor, speed in ((0.01, "fast"), (100, "slow")):
        yield test(f"tension, 100 times as {speed}", reach * _RAMP, factor * _RAMP)
    held = np.append(0.01 * _RAMP, np.geomspace(0.02, 100, 20))
    yield test(
        f"relaxation for a time of {100 * duration:.2g}", reach * np.minimum(100 * held, 1), held
    )
    rises = set[float]()
    for tables in filter(None, map(tables_of, case.laws.values())):
        rises |= {-20.0, 20.0} if tables.shift else {*tables.corners}
    for rise in sorted(rises - {0.0}):
        yield replace(tension, temperature=rise, name=f"tension at a temperature rise of {rise:g}")


def _curve(physics: Physics, strain: Array, time: Array, loaded: str, also: str) -> Curve:
    strains, stresses = np.full((2, len(strain), physics.size), np.nan)
    for k in (physics.components.index(name) for name in (loaded, also) if name):
        strains[:, k] = physics.undeformed[k] + strain
    stresses[:, physics.components.index(loaded)] = strain
    return Curve(physics, strains, stresses, {"time": time})
