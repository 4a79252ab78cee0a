"""Measuring a finished network on the tests, and recording that in its `meta`."""

from collections.abc import Sequence

import numpy as np

from dmn.base.console import percent
from dmn.base.notation import Array
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.provenance import Calibration, ElasticCheck, Reduction, stored
from dmn.validation.checks import check
from dmn.validation.elastic import compliance_errors
from dmn.validation.identity import marks
from rve.campaigns.reduction.evidence import Evidence, Linear
from rve.campaigns.walks import Stream
from rve.dns.fields import Snapshot
from rve.dns.recovery import FieldModes, recovered

_FIELDS = ("strain", "stress", "state")


def with_errors(
    network: CoupledNetwork,
    evidence: Sequence[Evidence],
    paths: Sequence[int],
    tests: int,
    target: float,
    modes: Sequence[FieldModes],
) -> CoupledNetwork:
    """`paths` is how many each case was built on."""
    cell, seed = evidence[0].source.cell, evidence[0].source.seed
    network = network.with_meta(aliases=cell.aliases)
    built_on = (own.examples(Stream.FIELDS, n) for own, n in zip(evidence, paths, strict=True))
    seen = {mark for own in built_on for example in own for mark in marks(network, example)}
    network = network.with_meta(
        method="reduce",
        seed=seed,
        data={"cell": cell.fingerprint()},
        errors={"validation": stored(_elastic_check(network, evidence))},
        calibration=stored(Calibration(cases=tuple(sorted(seen)))),
    )
    if tests:
        network = check(network, [w for own in evidence for w in own.examples(Stream.TESTS, tests)])
    own_phases = [own.samples(Stream.FIELDS)[0] for own in evidence]
    reduction = Reduction(
        target=target,
        worst_error=max((own.max_error for own in network.provenance.checks), default=None),
        paths=sum(paths),
        stiffness_error=float(_errors(network, own_phases).max()),
        field_errors=_field_errors(evidence, tests, modes),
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


def _errors(network: CoupledNetwork, samples: Sequence[Linear]) -> Array:
    phases, stiffness, _ = map(np.array, zip(*samples, strict=True))
    return compliance_errors(network.stiffness(phases), stiffness)


def _elastic_check(network: CoupledNetwork, evidence: Sequence[Evidence]) -> ElasticCheck:
    samples = [(own, sample) for own in evidence for sample in own.samples(Stream.TESTS)]
    errors = _errors(network, [sample for _, sample in samples])
    moduli = [np.linalg.eigvalsh(sample.phases[own.mixture.solid])[:, 0] for own, sample in samples]
    return ElasticCheck(
        mean_error=float(errors.mean()),
        max_error=float(errors.max()),
        samples=len(errors),
        contrast=max(float(own.max() / own.min()) for own in moduli),
    )


def _field_errors(
    evidence: Sequence[Evidence], tests: int, modes: Sequence[FieldModes]
) -> dict[str, float]:
    """Root mean squares over the solid, against the field's own, at the worst of some tests' ends."""
    worst: dict[str, float] = {}
    for own in evidence if modes and tests else ():
        cell = own.source.cell
        volumes = cell.element_volumes * own.mixture.solid[cell.element_phase]
        for example, exact in own.fields_of_tests(tests):
            snapshot: Snapshot | None = None
            for step, found in enumerate(recovered(cell, modes, example.case, own.source.solver)):
                if step == len(example.curve) - 1:
                    snapshot = found
                    break
            rest = {"strain": example.curve.notation.undeformed}
            for name in _FIELDS:
                size = volumes @ np.sum((exact[name] - rest.get(name, 0)) ** 2, axis=1)
                if size > 0:
                    miss = (
                        volumes @ np.sum((getattr(snapshot, name) - exact[name]) ** 2, axis=1)
                        if snapshot
                        else size
                    )
                    worst[name] = max(worst.get(name, 0.0), float(np.sqrt(miss / size)))
    return worst
