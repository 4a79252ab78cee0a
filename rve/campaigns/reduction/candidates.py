"""From the DNS snapshots to the modes, and to the stresses that the cubature must integrate.

The modes are a proper orthogonal decomposition (POD), and the choice of points that follows is
hyper-reduction. The files are read one at a time, so memory does not grow with their number.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from dmn.base.physics import Array, Physics
from dmn.data.cases.load import each_step
from dmn.data.examples import Example
from dmn.kernels.point import kernel_dims, respond_at_points
from dmn.laws.mixture import Mixture
from dmn.training.coupled.basis import ModeBasis
from dmn.training.coupled.cubature import Candidates
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.reduction.pressures import PressureSnapshots, with_mean_stress
from rve.campaigns.reduction.quadrature_sample import QuadratureSample
from rve.campaigns.reduction.snapshots import Regime, Snapshots, read_part
from rve.dns.orientation import Orientation


class _Tuning(NamedTuple):
    case_weight: float = 3.0
    """The weight of the linear fields with the case's stiffness, relative to a load step's."""
    perturbed_weight: float = 0.5
    """The weight of the linear fields with a perturbed stiffness."""
    stress_mixes: int = 192
    """The stress snapshots are too many to keep, so this many random combinations replace them."""
    most_incompatible: float = 0.6
    """At most this share of any combination of modes may be a shear that no displacement gives."""


_TUNING = _Tuning()


def candidates_of(
    regime: Regime, paths: int, most_modes: int, pressure_share: float, rng: np.random.Generator
) -> tuple[Candidates, Array]:
    """The candidate points from each case's first `paths`, and the modes (modes, places, dim)."""
    sample, basis, files = regime[0].quadrature(), ModeBasis(most_modes), list[Path]()
    remainder, pressures = regime[0].remainder, None
    if remainder is not None:
        pressures = PressureSnapshots(sample.phase, sample.weights, remainder, most_modes // 2 + 1)
    for _, example, file in _paths(regime, paths):
        fields = _scaled_fields(sample, file)
        basis.add(fields, _steps_and_increments(fields, example, sample.physics))
        files.append(file)
        if pressures:
            steps = read_part(file, "pressure")
            pressures.add(np.vstack([steps[1:], np.diff(steps, axis=0)]))
    for dns in regime:
        for linear in dns.samples(Stream.FIELDS):
            fields = _scaled_fields(sample, linear.file)
            sizes = np.sqrt(1 + np.sum(fields**2, axis=1))
            weight = _TUNING.case_weight if linear.exact else _TUNING.perturbed_weight
            basis.add(fields, np.diag(weight / sizes))
            files.append(linear.file)
            if pressures:
                pressures.add(read_part(linear.file, "pressure"), weight)
    modes, strengths, mixes = basis.modes()

    displacements, start = np.zeros((len(modes), *sample.mesh.places.shape), np.float32), 0
    flat = displacements.reshape(len(modes), sample.mesh.places.size)
    for file in files:
        nodal = read_part(file, "nodal")
        flat += mixes[:, start : start + len(nodal)].astype("f4") @ nodal.reshape(len(nodal), -1)
        start += len(nodal)
    gradients = np.empty((len(sample.phase), sample.physics.dim**2, len(modes)))
    for mode, displacement in enumerate(displacements):
        gradients[..., mode] = sample.gradient(displacement)
    if sample.physics.finite and not pressures:
        gradients = _with_mean_dilatation(sample, modes, gradients)
        kept = gradients.shape[2]
        modes, strengths, displacements = modes[:kept], strengths[:kept], displacements[:kept]

    stresses = np.zeros((modes.shape[1], _TUNING.stress_mixes), np.float32)
    for dns, example, file in _paths(regime, paths):
        projected = _scaled_fields(sample, file) @ modes.T @ modes
        fields = projected.reshape(len(example.curve), len(sample.phase), -1)
        means = None
        if remainder is not None:
            means = np.where(remainder[sample.phase] < 1, read_part(file, "pressure"), np.nan)
        rows = _stresses(
            sample, dns.mixture, example, fields / np.sqrt(sample.weights)[:, None], means
        )
        stresses += rows.T @ rng.standard_normal((len(rows), _TUNING.stress_mixes), np.float32)
    points = sample.phase, sample.weights, sample.rotations, gradients
    by_point = stresses.reshape(len(sample.phase), -1, _TUNING.stress_mixes)
    fractions = regime[0].setup.cell.fractions
    last = strengths, by_point, pressures.candidates(pressure_share) if pressures else None
    return Candidates(sample.physics, fractions, *points, *last), displacements


def _with_mean_dilatation(sample: QuadratureSample, modes: Array, gradients: Array) -> Array:
    """The leading strain modes, to replace their displacements' `gradients`, which would lock.

    F-bar is nonlinear, so the two differ by more than a dilatation, especially in weak modes. The
    difference lets a network relax as no cell can, so the modes are cut off where it grows large.
    """
    roots, one = np.sqrt(sample.weights)[:, None, None], sample.physics.identity
    strains = modes.T.reshape(gradients.shape) / roots
    deviator = np.eye(len(one)) - np.outer(one, one) / sample.physics.dim
    excess = (deviator @ (strains - gradients) * roots).reshape(modes.shape[::-1])
    if not len(modes):
        return strains
    failed = dpotrf(_TUNING.most_incompatible**2 * np.eye(len(modes)) - excess.T @ excess)[1]
    return strains[..., : failed - 1 if failed else None]


def _paths(regime: Regime, count: int) -> Iterator[tuple[Snapshots, Example, Path]]:
    for dns in regime:
        for index, example in enumerate(dns.examples(Stream.FIELDS, count)):
            yield dns, example, dns.fields(Stream.FIELDS, index)


def _scaled_fields(sample: QuadratureSample, file: Path) -> Array:
    """The strain fields as rows, weighted so that a dot product is an integral over the cell."""
    strain = read_part(file, "strain") * np.sqrt(sample.weights, dtype="f4")[:, None]
    return strain.reshape(len(strain), -1)


def _steps_and_increments(fields: Array, example: Example, physics: Physics) -> Array:
    """The combinations that give a path's steps and increments, each normalised by total strain."""
    mean, unit = physics.strain_measure(example.curve.strain * physics.scale), np.eye(len(fields))
    mixes = []
    for rows in (unit[1:], np.diff(unit, axis=0)):
        sizes = np.hypot(*(np.linalg.norm(rows @ part, axis=1) for part in (fields, mean)))
        # A very small increment is mostly the DNS's error, and must not be scaled up.
        mixes.append(rows / np.maximum(sizes, 0.1 * np.median(sizes) + 1e-30)[:, None])
    return np.vstack(mixes)


def _stresses(
    sample: QuadratureSample, mixture: Mixture, example: Example, fields: Array, means: Array | None
) -> Array:
    """The stresses conjugate to the modes, a row for each step of the projected `fields`.

    Those fields do not keep the volume, so the DNS's mean stresses, where given, replace the laws'.
    """
    physics, axes = sample.physics, Orientation(sample.rotations, slice(None), sample.physics)
    materials, dims = mixture.materials(physics), kernel_dims(physics, 1)
    steps = each_step(example.case.loading(physics.dim).ramps)
    state, rows = np.zeros((len(sample.phase), materials.state_size.max())), []
    for step, mean in enumerate(example.curve.strain * physics.scale):
        strain, times_F = mean + fields[step], np.eye(physics.size)
        if physics.finite:
            times_F = physics.to_vector(physics.to_tensor(mean) @ physics.basis)
            strain = mean + fields[step] @ times_F
        points = sample.phase, np.ascontiguousarray(axes.to_material(strain)), state
        stress, _, state = respond_at_points(
            dims, materials, *points, steps.dt[step], steps.temperature[step]
        )
        stress = axes.to_cell(stress)
        if means is not None:
            stress = with_mean_stress(physics, strain, stress, means[step])
        rows.append(np.nan_to_num(stress @ times_F.T))
    sizes = np.sqrt(np.sum(np.square(rows), axis=2) @ sample.weights)
    sizes = np.maximum(sizes, 0.2 * np.median(sizes) + 1e-300)
    return (np.reshape(rows, (len(rows), -1)) / sizes[:, None]).astype(np.float32)
