"""Giving a coupled network the modes of conduction, if a case has conductivities."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.data.cases.case import Case
from dmn.data.samples.dataset import Dataset
from dmn.laws.conduction import conductivities
from dmn.models.coupled.network import CoupledNetwork
from dmn.validation.elastic import error_record
from rve.campaigns.design.designs import conduction_design
from rve.campaigns.reduction.snapshots import DnsSetup
from rve.dns.linear import LinearProblem
from rve.dns.operator import Phases

_SAMPLES, _TESTS = 16, 24
"""Each sample, and each case, gives a mode for each direction of the mean gradient."""


def with_conduction(
    network: CoupledNetwork, setup: DnsSetup, cases: Sequence[Case]
) -> CoupledNetwork:
    cell, labels = setup.cell, setup.cell.labels
    given = (conductivities(case.mixture_in(cell).laws, cell.dim) for case in cases)
    if not (wanted := [phases for phases in given if phases is not None]):
        return network
    problem = LinearProblem(cell, setup.degree, setup.solver, scalar=True)
    tests = conduction_design(labels, _TESTS, setup.seed + 1, cell.dim)
    with threadpool_limits(1):
        samples = *wanted, *conduction_design(labels, _SAMPLES, setup.seed, cell.dim)
        moments = problem.solution_moments([Phases(phases, repeated=True) for phases in samples])
        data = Dataset(labels, tests, np.array([*map(problem.stiffness, tests)]), scalar=True)
    network = replace(network, conduction=moments)
    return network.with_meta(conduction_errors={"validation": error_record(network, data)})
