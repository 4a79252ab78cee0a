"""From the DNS's fields to the modes, and to the stresses that points must integrate.

The files are read one at a time, twice, so memory does not grow with their number.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.linalg.lapack import dpotrf

from dmn.base.physics import Array, Physics
from dmn.data.cases.load import each_step
from dmn.data.examples import Example
from dmn.kernels.point import kernel_dims, respond_at_points
from dmn.laws.mixture import Mixture
from dmn.training.coupled.basis import ModeBasis
from dmn.training.coupled.cubature import Candidates
from rve.campaigns.design.walks import Stream
from rve.campaigns.reduction.quadrature_sample import QuadratureSample
from rve.campaigns.reduction.snapshots import Snapshots, read_part
from rve.dns.orientation import Orientation

_OWN_PHASES, _OTHER_PHASES = 3.0, 0.5
"""The weights of linear samples' fields, beside a step's."""
_STRESS_MIXES = 192
_MOST_INCOMPATIBLE = 0.6
"""The share of any mix of the modes that may be a shear which no displacement has."""


def candidates_of(
    evidence: Sequence[Snapshots], paths: int, most_modes: int, rng: np.random.Generator
) -> tuple[Candidates, Array]:
    """From each case's first `paths`; and the modes' displacements (modes, places, dim)."""
    probe, basis, files = evidence[0].probe(), ModeBasis(most_modes), list[Path]()
    for _, example, file in _paths(evidence, paths):
        fields = _scaled_fields(probe, file)
        basis.add(fields, _steps_and_increments(fields, example, probe.physics))
        files.append(file)
    for own in evidence:
        for index, sample in enumerate(own.samples(Stream.FIELDS)):
            fields = _scaled_fields(probe, sample.file)
            sizes = np.sqrt(1 + np.sum(fields**2, axis=1))
            basis.add(fields, np.diag((_OTHER_PHASES if index else _OWN_PHASES) / sizes))
            files.append(sample.file)
    modes, strengths, mixes = basis.modes()

    displacements, start = np.zeros((len(modes), *probe.mesh.places.shape), np.float32), 0
    flat = displacements.reshape(len(modes), probe.mesh.places.size)
    for file in files:
        nodal = read_part(file, "nodal")
        flat += mixes[:, start : start + len(nodal)].astype("f4") @ nodal.reshape(len(nodal), -1)
        start += len(nodal)
    gradients = np.empty((len(probe.phase), probe.physics.dim**2, len(modes)))
    for mode, own_displacement in enumerate(displacements):
        gradients[..., mode] = probe.gradient(own_displacement)
    if probe.physics.finite:
        gradients = _with_mean_dilatation(probe, modes, gradients)
        modes, strengths, displacements = (
            own[: gradients.shape[2]] for own in (modes, strengths, displacements)
        )

    stresses = np.zeros((modes.shape[1], _STRESS_MIXES), np.float32)
    for own, example, file in _paths(evidence, paths):
        fields = (_scaled_fields(probe, file) @ modes.T @ modes).reshape(
            len(example.curve), len(probe.phase), -1
        )
        found = _stresses(probe, own.mixture, example, fields / np.sqrt(probe.weights)[:, None])
        stresses += found.T @ rng.standard_normal((len(found), _STRESS_MIXES), np.float32)
    points = probe.phase, probe.weights, probe.rotations, gradients
    by_point = stresses.reshape(len(probe.phase), -1, _STRESS_MIXES)
    fractions = evidence[0].source.cell.fractions
    return Candidates(probe.physics, fractions, *points, strengths, by_point), displacements


def _with_mean_dilatation(probe: QuadratureSample, modes: Array, gradients: Array) -> Array:
    """The first modes themselves, in place of their displacements' `gradients`, which would lock.

    F-bar is not linear, so the two differ by more than a dilatation, and more so in weak modes.
    That part lets a network relax as no cell can, so the modes end where it grows large.
    """
    roots, one = np.sqrt(probe.weights)[:, None, None], probe.physics.identity
    found = modes.T.reshape(gradients.shape) / roots
    deviator = np.eye(len(one)) - np.outer(one, one) / probe.physics.dim
    excess = (deviator @ (found - gradients) * roots).reshape(modes.shape[::-1])
    if not len(modes):
        return found
    failed = dpotrf(_MOST_INCOMPATIBLE**2 * np.eye(len(modes)) - excess.T @ excess)[1]
    return found[..., : failed - 1 if failed else None]


def _paths(evidence: Sequence[Snapshots], count: int) -> Iterator[tuple[Snapshots, Example, Path]]:
    for own in evidence:
        for index, example in enumerate(own.examples(Stream.FIELDS, count)):
            yield own, example, own.fields(Stream.FIELDS, index)


def _scaled_fields(probe: QuadratureSample, file: Path) -> Array:
    """Rows, whose dot product is the integral of the strains' product."""
    strain = read_part(file, "strain") * np.sqrt(probe.weights, dtype="f4")[:, None]
    return strain.reshape(len(strain), -1)


def _steps_and_increments(fields: Array, example: Example, physics: Physics) -> Array:
    """Mixes of a path's fields, each over the size of its whole strain."""
    mean, unit = physics.strain_measure(example.curve.strain * physics.scale), np.eye(len(fields))
    mixes = []
    for own in (unit[1:], np.diff(unit, axis=0)):
        sizes = np.hypot(*(np.linalg.norm(own @ part, axis=1) for part in (fields, mean)))
        # What barely moves is mostly the DNS's own error.
        mixes.append(own / np.maximum(sizes, 0.1 * np.median(sizes) + 1e-30)[:, None])
    return np.vstack(mixes)


def _stresses(probe: QuadratureSample, mixture: Mixture, example: Example, shares: Array) -> Array:
    """What works on the modes, along a path whose fields are cut down to those: a row a step."""
    physics, turn = probe.physics, Orientation(probe.rotations, slice(None), probe.physics)
    materials, dims = mixture.materials(physics), kernel_dims(physics, 1)
    steps = each_step(example.case.loading(physics.dim).ramps)
    state, rows = np.zeros((len(probe.phase), materials.state_size.max())), []
    for step, mean in enumerate(example.curve.strain * physics.scale):
        strain, back = mean + shares[step], np.eye(physics.size)
        if physics.finite:
            back = physics.to_vector(physics.to_tensor(mean) @ physics.basis)
            strain = mean + shares[step] @ back
        given = probe.phase, np.ascontiguousarray(turn.to_material(strain)), state
        stress, _, state = respond_at_points(
            dims, materials, *given, steps.dt[step], steps.temperature[step]
        )
        rows.append(np.nan_to_num(turn.to_cell(stress) @ back.T))
    sizes = np.sqrt(np.sum(np.square(rows), axis=2) @ probe.weights)
    sizes = np.maximum(sizes, 0.2 * np.median(sizes) + 1e-300)
    return (np.reshape(rows, (len(rows), -1)) / sizes[:, None]).astype(np.float32)
