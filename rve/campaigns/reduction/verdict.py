"""Measuring a finished network on the tests, and recording that in its `meta`."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import Array, mechanics
from dmn.data.examples import Example
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.provenance import Calibration, ElasticCheck, Reduction, stored
from dmn.validation.checks import check
from dmn.validation.elastic import compliance_errors
from dmn.validation.identity import marks
from rve.campaigns.design.walks import Stream
from rve.campaigns.dns_errors import recorded
from rve.campaigns.reduction.snapshots import Linear, Snapshots
from rve.cells.directions.fibres import fibre_record
from rve.dns.field_modes import FieldModes
from rve.dns.recovery import recovered


def with_errors(
    network: CoupledNetwork,
    evidence: Sequence[Snapshots],
    built_on: Sequence[Sequence[Example]],
    tests: Sequence[Example],
    target: float,
    modes: Sequence[FieldModes],
) -> CoupledNetwork:
    cell, seed = evidence[0].source.cell, evidence[0].source.seed
    network = network.with_meta(aliases=cell.aliases)
    seen = {mark for own in built_on for example in own for mark in marks(network, example)}
    network = network.with_meta(
        method="reduce",
        seed=seed,
        data={"cell": cell.fingerprint()} | fibre_record(cell),
        errors={"validation": stored(_elastic_check(network, evidence))},
        calibration=stored(Calibration(cases=tuple(sorted(seen)))),
    )
    network = check(network, tests)
    if tests:
        network = network.with_meta(
            dns_errors=recorded(network, (own.dns_errors for own in evidence))
        )
    own_phases = [(own, own.samples(Stream.FIELDS)[0]) for own in evidence]
    reduction = Reduction(
        target=target,
        worst_error=max((own.max_error for own in network.provenance.checks), default=None),
        paths=sum(map(len, built_on)),
        stiffness_error=float(_errors(network, own_phases).max()),
        field_errors=_field_errors(evidence, len(tests) // len(evidence), modes),
    )
    return network.with_meta(reduction=stored(reduction) | {"met": reduction.met})


def missed_target(network: CoupledNetwork) -> str | None:
    own = network.provenance.reduction
    if own is None or own.worst_error is None or own.met:
        return None
    return (
        f"the target of {percent(own.target)} is missed: the worst error on the random walks is "
        f"{percent(own.worst_error)}"
    )


def _errors(network: CoupledNetwork, samples: Sequence[tuple[Snapshots, Linear]]) -> Array:
    parts = (network.at(mechanics(network.dim, own.case.finite)) for own, _ in samples)
    found = [part.localize(own.phases)[0] for part, (_, own) in zip(parts, samples, strict=True)]
    return compliance_errors(np.array(found), np.array([own.stiffness for _, own in samples]))


def _elastic_check(network: CoupledNetwork, evidence: Sequence[Snapshots]) -> ElasticCheck:
    samples = [(own, sample) for own in evidence for sample in own.samples(Stream.TESTS)]
    errors = _errors(network, samples)
    moduli = [np.linalg.eigvalsh(sample.phases[own.mixture.solid])[:, 0] for own, sample in samples]
    return ElasticCheck(
        mean_error=float(errors.mean()),
        max_error=float(errors.max()),
        samples=len(errors),
        contrast=max(float(own.max() / own.min()) for own in moduli),
    )


def _field_errors(
    evidence: Sequence[Snapshots], tests: int, modes: Sequence[FieldModes]
) -> dict[str, float]:
    """Root mean squares over the solid, against the field's own: the worst at some tests' ends."""
    worst: dict[str, float] = {}
    for own in evidence if modes and tests else ():
        cell = own.source.cell
        volumes = cell.element_volumes * own.mixture.solid[cell.element_phase]
        for example, exact in own.fields_of_tests(tests):
            steps = recovered(cell, modes, example.case, own.source.solver)
            found = next(islice(steps, len(example.curve) - 1, None), None)
            for name, values in exact.items():
                rest = example.curve.notation.undeformed if name == "strain" else 0
                miss = values - (getattr(found, name) if found else rest)
                if size := volumes @ np.sum((values - rest) ** 2, axis=1):
                    error = float(np.sqrt(volumes @ np.sum(miss**2, axis=1) / size))
                    worst[name] = max(worst.get(name, 0.0), error)
    return worst
