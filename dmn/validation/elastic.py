"""A network's errors on linear-elastic data."""

from dataclasses import dataclass

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.samples.dataset import Dataset
from dmn.models.interface import Model
from dmn.online.homogenization import effective_stiffness


@dataclass(frozen=True)
class Evaluation:
    """Each sample's relative error in compliance, ‖D − D_dns‖/‖D_dns‖."""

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


def evaluate(network: Model, data: Dataset) -> Evaluation:
    """The network's errors on a dataset."""
    if data.dim != network.dim:
        raise InputError(f"the dataset is {data.dim}D, but the network is {network.dim}D")
    predicted = effective_stiffness(network, data.network_inputs(network.phases))
    return Evaluation(compliance_errors(predicted, data.homogenized))


def compliance_errors(predicted: Array, exact: Array) -> Array:
    """The relative errors in compliance, from two stacks of stiffness matrices."""
    predicted, exact = np.linalg.inv([predicted, exact])
    return np.divide(*np.linalg.norm([predicted - exact, exact], axis=(2, 3)))
