"""A network's errors on linear data: of elasticity, or of conduction."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.samples.dataset import Dataset, as_dataset
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.online.homogenization import effective_stiffness


@dataclass(frozen=True)
class Evaluation:
    """Each sample's relative error in compliance, ‖D − D_dns‖/‖D_dns‖.

    For a dataset's `conduction`, it is the largest relative error in any direction.
    """

    errors: Array

    @property
    def mean_error(self) -> float:
        return float(self.errors.mean())

    @property
    def max_error(self) -> float:
        return float(self.errors.max())

    def summary(self) -> dict[str, float]:
        return {
            "mean_error": self.mean_error,
            "max_error": self.max_error,
            "samples": len(self.errors),
        }


def evaluate(network: Model | PathLike, data: Dataset | PathLike) -> Evaluation:
    """The network's errors on a dataset."""
    network, data = as_network(network), as_dataset(data)
    if data.dim != network.dim:
        raise InputError(f"the dataset is {data.dim}D, but the network is {network.dim}D")
    solve = network.conductivity if data.scalar else partial(effective_stiffness, network)
    return Evaluation(sample_errors(solve(data.network_inputs(network.phases)), data))


def sample_errors(predicted: Array, data: Dataset) -> Array:
    if not data.scalar:
        return compliance_errors(predicted, data.homogenized)
    return np.abs(np.linalg.eigvals(np.linalg.solve(data.homogenized, predicted)) - 1).max(axis=1)


def error_record(network: Model, data: Dataset) -> dict[str, float]:
    return evaluate(network, data).summary() | {"contrast": float(data.contrasts().max())}


def error_records(network: Model, sets: Mapping[str, Dataset]) -> dict[str, Any]:
    """The entries of a network's `meta` for these datasets, which are named by their role."""
    parts = {name: data.conduction for name, data in sets.items() if data.conduction}
    return {
        key: {name: error_record(network, data) for name, data in group.items()}
        for key, group in (("errors", sets), ("conduction_errors", parts))
        if group
    }


def compliance_errors(predicted: Array, exact: Array) -> Array:
    """The relative errors in compliance, from two stacks of stiffness matrices."""
    predicted, exact = np.linalg.inv([predicted, exact])
    return np.divide(*np.linalg.norm([predicted - exact, exact], axis=(2, 3)))
