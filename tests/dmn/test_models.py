"""A second kind of model needs nothing but the interface."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numba
import numpy as np
import pytest
from networks import PLASTIC, single_leaf
from numpy.testing import assert_allclose

import dmn
from dmn.kernels.lanes import zero
from dmn.kernels.system import Sizes
from dmn.models.interface import Arrangement, Model
from dmn.online import composite, prediction


class Parallel(NamedTuple):
    weight: np.ndarray

    def spread(self, dims, work):
        for point in range(len(self.weight)):
            for i in range(len(dims.strain)):
                work.strain[point, i] = work.strain[len(self.weight), i]

    def spread_step(self, dims, work):
        for point in range(len(self.weight)):
            for i in range(len(dims.strain)):
                work.strain_step[point, i] = work.strain_step[len(self.weight), i]

    def condense(self, dims, work, shift, anew, exact):
        w1, w2 = self.weight[0], self.weight[1]
        for i in range(len(dims.strain)):
            work.stress[2, i] = w1 * work.stress[0, i] + w2 * work.stress[1, i]
            for j in range(len(dims.strain)):
                work.tangent[2, i, j] = w1 * work.tangent[0, i, j] + w2 * work.tangent[1, i, j]
        return zero(dims.lanes)


@dataclass(frozen=True, eq=False)
class Voigt(Model):
    """Two phases at the same strain."""

    meta: dict = field(default_factory=dict)
    dim, phases, rotations, extent = 2, ("1", "2"), None, {"points": 2}
    weights, point_phase = np.array([0.25, 0.75]), np.arange(2)

    def arranged(self, mixture, space, every_point):
        sizes = Sizes(rows=3, unknowns=0, storage=0)
        return Arrangement(self.point_phase, self.weights, None, Parallel(self.weights), sizes)

    def stiffness(self, phases):
        return np.einsum("p,spij->sij", self.weights, phases)

    def localize(self, phases):
        return self.stiffness(phases[None])[0], np.array([np.eye(3)] * 2)

    def save(self, path):
        raise NotImplementedError


@pytest.mark.slow
def test_another_model_is_predicted_checked_and_put_in_a_structure(monkeypatch):
    # The cache on disk is for the package's own models: other processes could not import this one.
    for module, kernel in ((prediction, "follow_path"), (composite, "update_batch")):
        monkeypatch.setattr(module, kernel, numba.njit(getattr(module, kernel).py_func))
    load = [{"steps": 5, "e11": 0.01, "e22": -0.004, "e12": 0.002}]
    pure = [dmn.predict(single_leaf(), dmn.Case({"1": law}, load)) for law in PLASTIC.values()]
    expected = 0.25 * pure[0].stress + 0.75 * pure[1].stress
    case = dmn.Case(PLASTIC, load)
    curve = dmn.Curve(pure[0].notation, pure[0].strain, expected)
    model = dmn.check(Voigt(), [dmn.Example("own", case, curve)])
    assert model.provenance.checks[0].max_error < 1e-12
    assert_allclose(dmn.homogenize(model, case).stiffness, dmn.predict(model, case).tangent[0])
    material = dmn.Composite(model, PLASTIC)
    state = material.initial_state(1)
    for strain in curve.strain[1:]:
        stress, _, state = material.update(strain[None] * curve.notation.scale, state)
    assert stress[0] / curve.notation.scale == pytest.approx(expected[-1])
