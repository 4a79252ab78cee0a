"""Recognising laws and load paths again, however a case spells them."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain, islice, permutations

import numpy as np

from dmn.base.disk.files import read_bytes
from dmn.base.physics import Array
from dmn.base.sources import digest
from dmn.data.cases.case import Case
from dmn.data.cases.load import known_targets, ramp_starts
from dmn.data.examples import Example, RandomPath
from dmn.laws.base import Law, material_axes, over_temperature
from dmn.laws.registry import law_files, short_name
from dmn.models.interface import Model

_MOST_PERMUTATIONS = 120


def materials_key(model: Model, case: Case) -> str:
    """A hash of the laws, whatever the phases' order or aliases, and wherever a user's law lies."""
    mixture = case.mixture_in(model)
    laws = [
        [
            short_name(law),
            _rounded(np.concatenate([_constants(row, model.dim) for row in over_temperature(law)])),
            [hashlib.sha256(read_bytes(file)).hexdigest() for file in law_files(law)],
        ]
        for law in mixture.laws.values()
    ]
    corners = [table.corners for table in mixture.tabulated.values()]
    hencky = mixture.finite and not any(law.finite for law in mixture.laws.values())
    return digest([mixture.plane_stress, laws, *corners, *["hencky"] * hencky])


def _constants(law: Law, dim: int) -> list[float]:
    axes = material_axes(law)
    return [*law.parameters(dim), *law.alpha, *([] if axes is None else axes.ravel())]


def load_key(model: Model, case: Case) -> str:
    """A hash of the laws and the path's corners, whatever the steps and however ramps are split."""
    physics, path, _ = case.loading(model.dim)
    time = path.duration * case.laws.time_dependent
    increments = known_targets(path) - ramp_starts(path, physics)
    moves = np.column_stack([increments, np.diff(path.temperature, prepend=0), time])
    ends = np.column_stack([path.strain_controlled, path.target, path.temperature, time.cumsum()])
    corners: list[Array] = []
    last = None
    for move, end in zip(moves, ends, strict=True):
        if not move.any():
            continue
        if last is not None and _same_direction(last, move):
            corners.pop()
        corners.append(end)
        last = move
    axes, anchored = case.axes(model.dim), path.anchored[path.anchored.any(axis=1)]
    more = [_rounded(part.ravel()) for part in (axes, anchored) if part is not None and part.size]
    return digest([materials_key(model, case), [_rounded(corner) for corner in corners], *more])


def example_hashes(model: Model, example: Example) -> set[str]:
    """The hashes by which a calibration records an example: of its load, and of its curve alone."""
    curve = np.hstack([example.curve.strain, example.curve.stress]).astype("<f4")
    return {load_key(model, example.case), hashlib.sha256(curve.tobytes()).hexdigest()[:16]}


def seen_hashes(model: Model) -> set[str]:
    """The hashes of the examples that calibrations fitted the model to, or used to stop."""
    return set(model.provenance.calibration.cases)


def was_seen(model: Model, example: Example) -> bool:
    seen = seen_hashes(model)
    if not seen:
        return False
    if not seen.isdisjoint(chain(example_hashes(model, example), _legacy_hashes(example.case))):
        return True
    # Release 0.1 hashed the steps too, so with other steps only the recorded names can tell.
    moduli = example.case.mixture_in(model).moduli
    return not isinstance(example, RandomPath) and any(
        example.name in check.paths and np.allclose(check.moduli, moduli, rtol=1e-9, atol=0)
        for check in model.provenance.checks
        if check.materials is None and not check.held_out
    )


def _legacy_hashes(case: Case) -> Iterator[str]:
    """The hashes that release 0.1 recorded, which depend on the order of the phases."""
    for laws in islice(permutations(case.laws.items()), _MOST_PERMUTATIONS):
        yield Case(dict(laws), case.segments, case.laws.plane_stress).fingerprint(with_folders=True)


def _same_direction(first: Array, second: Array) -> bool:
    lead = np.abs(first).argmax()
    ratio = second[lead] / first[lead]
    return bool(ratio > 0 and np.allclose(second, ratio * first, rtol=1e-6, atol=0))


def _rounded(values: Iterable[float]) -> list[str]:
    return [f"{value + 0.0:.9g}" for value in values]
