"""A finished study's results: each network's errors against the linear data and each DNS."""

import timeit
from functools import partial
from typing import Any

from dmn.base.errors import InputError
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example
from dmn.data.samples.dataset import Dataset
from dmn.models.interface import Model
from dmn.models.loading import load_network
from dmn.models.provenance import stored
from dmn.online.prediction import predict_as_far_as_possible
from dmn.validation.checks import check
from dmn.validation.elastic import evaluate
from dmn.validation.identity import materials_key
from dmn.validation.paths import measure
from rve.campaigns.dns_errors import Estimate, recorded
from rve.study.plan import Study
from rve.study.store import StudyStore


def collect_results(
    study: Study,
    store: StudyStore,
    tests: dict[str, list[Example]],
    errors: dict[str, list[Estimate]],
) -> dict[str, Any]:
    """Errors are fractions, and times are seconds on one core.

    It also saves the networks' curves, and copies of the networks that record their errors on
    the `tests` and the errors of the DNS.
    """
    cells = {}
    for name, cell in study.cells.items():
        networks = {key: load_network(store.network(name, key)) for key in study.plan.network_names}
        first = next(iter(networks.values()))
        dns_errors = recorded(first, errors[name])
        for key, network in networks.items() if dns_errors else ():
            networks[key] = check(network, tests[name]).with_meta(dns_errors=dns_errors)
            networks[key].save(store.checked(name, key))
        data = {kind: Dataset.load(store.data(name, kind)) for kind, n in study.plan.samples if n}
        cells[name] = {
            "elements": cell.element_count,
            "fractions": cell.fractions,
            "dns_errors": dns_errors,
            "materials": {
                materials_key(first, case): title
                for title, case in study.materials_of(name).items()
            },
            "networks": {
                key: _network_results(study, store, name, key, network, data)
                for key, network in networks.items()
            },
            "cases": {
                title: _case_results(store, name, title, case, networks)
                for title, case in study.cases_of(name).items()
            },
        }
    settings = {"samples": dict(study.plan.samples), "random_paths": study.plan.random_paths}
    settings["coupled"] = bool(study.plan.coupled)
    return {"title": study.plan.title, **settings, "cells": cells}


def _network_results(
    study: Study, store: StudyStore, cell: str, name: str, network: Model, data: dict[str, Dataset]
) -> dict[str, Any]:
    recipe, reduction = study.plan.networks.get(name), network.provenance.reduction
    published = recipe.published.get(cell) if recipe else None
    seconds = None if reduction else store.facts(store.network(cell, name))["seconds"]
    return {
        "leaves": len(network.weights),
        **network.extent,
        "fractions": network.fractions,
        "training_seconds": seconds,
        "reduction": network.meta.get("reduction"),
        "errors": {kind: evaluate(network, samples).summary() for kind, samples in data.items()},
        "published": dict(published) if published else None,
        "checks": [stored(path_check) for path_check in network.provenance.checks],
    }


def _case_results(
    store: StudyStore, cell: str, name: str, case: Case, networks: dict[str, Model]
) -> dict[str, Any]:
    dns, facts = Curve.load(store.curve(cell, name)), store.facts(store.curve(cell, name))
    results = {}
    for key, network in networks.items():
        curve, failure = predict_as_far_as_possible(network, case)
        curve.save(store.curve(cell, name, key))
        timed = partial(predict_as_far_as_possible, network, case)
        seconds = min(timeit.repeat(timed, number=1, repeat=20))
        complete = failure is None and facts["failure"] is None
        results[key] = {
            **_errors(network, Example(name, case, dns)),
            "seconds": seconds,
            "speed_up": facts["solve_seconds"] / seconds if complete else None,
            "failure": failure,
        }
    return {
        "dns_seconds": facts["solve_seconds"],
        "dns_steps": len(dns) - 1,
        "dns_failure": facts["failure"],
        "networks": results,
    }


def _errors(network: Model, example: Example) -> dict[str, float | None]:
    """The errors are None if the DNS converged in no loaded step."""
    keys = "error", "stress_error", "strain_error"
    try:
        result = measure(network, example).comparison
    except InputError:
        return dict.fromkeys(keys)
    return dict(zip(keys, (result.error, result.max_error, result.strain_error), strict=True))
