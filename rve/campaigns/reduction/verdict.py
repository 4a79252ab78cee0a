"""Measuring a finished network on the tests, and recording that in its `meta`."""

import warnings
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import Array, mechanics
from dmn.data.examples import Example
from dmn.laws.viscosity import has_complex_moduli
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.provenance import Calibration, ElasticCheck, Reduction, stored
from dmn.online import dynamic
from dmn.validation.checks import check
from dmn.validation.elastic import compliance_errors
from dmn.validation.identity import example_hashes
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.dns_errors import recorded
from rve.campaigns.reduction.pressures import remainder_for
from rve.campaigns.reduction.snapshots import LinearSample, Snapshots
from rve.cells.directions.fibres import fibre_record
from rve.dns.dynamic import dynamic_moduli
from rve.dns.field_modes import FieldModes
from rve.dns.recovery import recovered


def with_errors(
    network: CoupledNetwork,
    all_dns: Sequence[Snapshots],
    built_on: Sequence[Sequence[Example]],
    tests: Sequence[Example],
    target: float,
    modes: Sequence[FieldModes],
    reference_error: float | None,
) -> CoupledNetwork:
    cell, seed = all_dns[0].setup.cell, all_dns[0].setup.seed
    network = network.with_meta(aliases=cell.aliases)
    seen = {
        mark for paths in built_on for example in paths for mark in example_hashes(network, example)
    }
    network = network.with_meta(
        method="reduce",
        seed=seed,
        data={"cell": cell.fingerprint()} | fibre_record(cell),
        errors={"validation": stored(_elastic_check(network, all_dns))},
        calibration=stored(Calibration(cases=tuple(sorted(seen)))),
    )
    network = check(network, tests)
    if tests:
        estimates = (dns.dns_errors for dns in all_dns)
        network = network.with_meta(dns_errors=recorded(network, estimates))
    case_samples = [(dns, dns.samples(Stream.FIELDS)[0]) for dns in all_dns]
    reduction = Reduction(
        target=target,
        worst_error=max((entry.max_error for entry in network.provenance.checks), default=None),
        paths=sum(map(len, built_on)),
        stiffness_error=float(_stiffness_errors(network, case_samples).max()),
        field_errors=_field_errors(all_dns, len(tests) // len(all_dns), modes),
        dynamic_errors=_dynamic_errors(network, all_dns) if tests else {},
        reference_error=reference_error,
    )
    return network.with_meta(reduction=stored(reduction) | {"met": reduction.met})


def missed_target(network: CoupledNetwork) -> str | None:
    reduction = network.provenance.reduction
    if reduction is None or reduction.worst_error is None or reduction.met:
        return None
    return (
        f"the target of {percent(reduction.target)} is missed: the worst error on the random paths "
        f"is {percent(reduction.worst_error)}"
    )


def advice_after_a_miss(network: CoupledNetwork, all_dns: Sequence[Snapshots]) -> str:
    reduction = network.provenance.reduction
    if reduction is None or reduction.reference_error is None:
        return "allow more paths, modes or points"
    cause = "the cell's fields are too varied, as when it buckles or forms bands; lower the strain"
    if any(dns.remainder is None and remainder_for([dns.mixture]) is not None for dns in all_dns):
        cause = "with --dilatation full the network locks; leave that out"
    return (
        f"more paths, modes or points will not help, as even the large reference model is "
        f"{percent(reduction.reference_error)} off in the median: {cause}"
    )


def _dynamic_errors(network: CoupledNetwork, all_dns: Sequence[Snapshots]) -> dict[str, float]:
    """Over a sweep of frequencies, for the cases whose viscosity is that of Prony series."""
    worst: dict[str, float] = {}
    for dns in all_dns:
        viscous = [law for law in dns.mixture.laws.values() if law.time_dependent]
        if viscous and all(map(has_complex_moduli, viscous)) and dns.setup.degree != 0:
            cell, (degree, solver, dilatation, _) = dns.setup.cell, dns.setup.method
            exact = dynamic_moduli(
                cell, dns.case, degree=degree, solver=solver, dilatation=dilatation
            )
            with warnings.catch_warnings(action="ignore"):
                errors = dynamic.largest_errors(dynamic.dynamic_moduli(network, dns.case), exact)
            worst = {name: max(error, worst.get(name, 0)) for name, error in errors.items()}
    return worst


def _stiffness_errors(
    network: CoupledNetwork, samples: Sequence[tuple[Snapshots, LinearSample]]
) -> Array:
    parts = (network.at(mechanics(network.dim, dns.case.finite)) for dns, _ in samples)
    predicted = [part.localize(s.phases)[0] for part, (_, s) in zip(parts, samples, strict=True)]
    return compliance_errors(np.array(predicted), np.array([s.stiffness for _, s in samples]))


def _elastic_check(network: CoupledNetwork, all_dns: Sequence[Snapshots]) -> ElasticCheck:
    samples = [(dns, sample) for dns in all_dns for sample in dns.samples(Stream.TESTS)]
    errors = _stiffness_errors(network, samples)
    moduli = [np.linalg.eigvalsh(sample.phases[dns.mixture.solid])[:, 0] for dns, sample in samples]
    return ElasticCheck(
        mean_error=float(errors.mean()),
        max_error=float(errors.max()),
        samples=len(errors),
        contrast=max(float(row.max() / row.min()) for row in moduli),
    )


def _field_errors(
    all_dns: Sequence[Snapshots], tests: int, modes: Sequence[FieldModes]
) -> dict[str, float]:
    """Each recovered field's worst relative RMS error over the solid, at the ends of some tests."""
    worst: dict[str, float] = {}
    for dns in all_dns if modes and tests else ():
        cell = dns.setup.cell
        volumes = cell.element_volumes * dns.mixture.solid[cell.element_phase]
        for example, exact in dns.fields_of_tests(tests):
            steps = recovered(cell, modes, example.case, dns.setup.solver)
            last = next(islice(steps, len(example.curve) - 1, None), None)
            for name, values in exact.items():
                rest = example.curve.notation.undeformed if name == "strain" else 0
                difference = values - (getattr(last, name) if last else rest)
                if size := volumes @ np.sum((values - rest) ** 2, axis=1):
                    error = float(np.sqrt(volumes @ np.sum(difference**2, axis=1) / size))
                    worst[name] = max(worst.get(name, 0.0), error)
    return worst
