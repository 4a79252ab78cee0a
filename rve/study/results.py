"""A finished study's figures: each network against the data and against each DNS."""

import timeit
import warnings
from functools import partial
from typing import Any

from dmn.case import Case
from dmn.comparison import compare
from dmn.curve import Curve
from dmn.dataset import Dataset
from dmn.errors import InputError, SolveError
from dmn.homogenization import evaluate
from dmn.network import Network
from dmn.prediction import predict_unchecked
from rve.study.plan import Study
from rve.study.store import Store


def collect_results(study: Study, store: Store) -> dict[str, Any]:
    """Errors are fractions, and times are seconds on one core. Writes the networks' curves."""
    cells = {}
    for name, cell in study.cells.items():
        networks = {key: Network.load(store.network(name, key)) for key in study.plan.network_names}
        data = {kind: Dataset.load(store.data(name, kind)) for kind, n in study.plan.samples if n}
        cells[name] = {
            "elements": len(cell.elements),
            "fractions": cell.fractions,
            "networks": {
                key: _network_figures(study, store, name, key, network, data)
                for key, network in networks.items()
            },
            "cases": {
                title: _case_figures(store, name, title, case, networks)
                for title, case in study.cases_of(name).items()
            },
        }
    return {"title": study.plan.title, "samples": dict(study.plan.samples), "cells": cells}


def predict_as_far_as_possible(
    network: Network, case: Case, leaf_fields: bool = False
) -> tuple[Curve, str | None]:
    """The curve, and why it ends early if it does."""
    try:
        return predict_unchecked(network, case, leaf_fields), None
    except SolveError as error:
        assert error.curve is not None
        return error.curve, str(error)


def _network_figures(
    study: Study, store: Store, cell: str, name: str, network: Network, data: dict[str, Dataset]
) -> dict[str, Any]:
    recipe = study.plan.networks.get(name)
    published = recipe.published.get(cell) if recipe else None
    return {
        "leaves": network.leaves,
        "fractions": network.fractions,
        "training_seconds": store.facts(store.network(cell, name))["seconds"],
        "errors": {kind: evaluate(network, samples).summary() for kind, samples in data.items()},
        "published": dict(published) if published else None,
        "checks": network.meta.get("checks", []),
    }


def _case_figures(
    store: Store, cell: str, name: str, case: Case, networks: dict[str, Network]
) -> dict[str, Any]:
    dns, facts = Curve.load(store.curve(cell, name)), store.facts(store.curve(cell, name))
    figures = {}
    for key, network in networks.items():
        curve, failure = predict_as_far_as_possible(network, case)
        curve.save(store.curve(cell, name, key))
        timed = partial(predict_as_far_as_possible, network, case)
        seconds = min(timeit.repeat(timed, number=1, repeat=20))
        complete = failure is None and facts["failure"] is None
        figures[key] = {
            "error": _error(dns, curve),
            "seconds": seconds,
            "speed_up": facts["solve_seconds"] / seconds if complete else None,
            "failure": failure,
        }
    return {
        "dns_seconds": facts["solve_seconds"],
        "dns_steps": len(dns) - 1,
        "dns_failure": facts["failure"],
        "networks": figures,
    }


def _error(dns: Curve, curve: Curve) -> float | None:
    """None if no loaded step converged in both. The results say when a curve ends early."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return compare(dns, curve).max_error
    except InputError:
        return None
