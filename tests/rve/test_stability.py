"""Rubber reaches the end of its path, and a cell that buckles says so."""

import numpy as np
import pytest
from cells import grid_cell
from networks import RUBBER
from support import FAULTS, quietly

import dmn
import rve
from rve.dns.fem.finite import FiniteBody
from rve.dns.iteration import newton

LAYERS = {"1": dmn.NeoHooke(E=100, nu=0.3), "2": dmn.NeoHooke(E=1, nu=0.45)}
SQUEEZED = dmn.Case(LAYERS, [{"steps": 6, "F11": 0.85}])


def layers(warp):
    return grid_cell(np.repeat([[1], [1], [0], [1], [1]], 6, axis=1), triangles=False, warp=warp)


def test_nearly_incompressible_rubber_needs_few_steps_of_newton(monkeypatch):
    cell, steps, step = rve.generate("inclusions", count=2, size=0.12), [], FiniteBody.step
    laws = {"1": dmn.NeoHooke(E=30, nu=0.4999), "2": dmn.NeoHooke(E=3, nu=0.4999)}
    monkeypatch.setattr(FiniteBody, "step", lambda *args: steps.append(step(*args)) or steps[-1])
    quietly(rve.simulate, cell, dmn.Case(laws, [{"steps": 5, "F11": 1.5}]))
    assert len([*filter(None, steps)]) <= 5 * 6


def test_flat_layers_that_would_buckle_are_not_passed_over():
    with pytest.warns(UserWarning, match="loses stability by step"):
        rve.simulate(layers(0), SQUEEZED)
    quietly(rve.simulate, layers(0), SQUEEZED.with_load([{"steps": 2, "F11": 0.99}]))
    quietly(rve.simulate, layers(0), SQUEEZED.with_load([{"steps": 3, "F11": 1.3}]))


def test_a_campaign_names_the_paths_on_which_the_cell_buckles(tmp_path, capsys):
    upright = grid_cell(np.repeat([[1, 1, 0, 1, 1]], 6, axis=0), triangles=False)
    far = SQUEEZED.with_load([{"steps": 6, "F11": 0.7}])
    rve.run_paths(upright, far, tmp_path, 2, design="random")
    assert "path-002.toml: the cell loses stability by step" in capsys.readouterr().err


def test_soft_discs_fold_and_the_path_goes_on():
    cell = rve.generate("inclusions", count=3, size=0.07)
    laws = RUBBER | {"1": dmn.MooneyRivlin(A=2.0, B=1.0, nu=0.49)}
    with pytest.warns(UserWarning, match="loses stability by step"):
        curve = rve.simulate(cell, dmn.Case(laws, [{"steps": 12, "F11": 2.2}]))
    assert len(curve) == 13 and (np.diff(curve["P11"]) > 0).all()


def test_a_cell_that_may_rotate_is_not_taken_for_unstable():
    cell = rve.generate("inclusions", count=1, size=0.25)
    case = dmn.Case(RUBBER, [{"steps": 2, "F11": 0.9, "P12": 0.0, "P21": 0.0}])
    assert np.abs(quietly(rve.simulate, cell, case)["F12"]).max() < 0.01


def test_a_failure_of_the_solver_is_not_called_an_instability(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    cell = rve.generate("inclusions", count=1, size=0.25)
    with pytest.raises(dmn.SolveError, match="though the cell showed no loss of stability"):
        rve.simulate(cell, dmn.Case(RUBBER, [{"F11": 1.5}]))


def test_a_hard_path_names_the_place_where_rubber_is_overstretched():
    cell = rve.generate("inclusions", count=3, fraction=0.5, size=0.1)
    laws = dmn.Case.load(FAULTS / "carbon-black.toml").laws
    with pytest.warns(UserWarning, match=r"Phase '2' is stretched .*-fold near"):
        rve.simulate(cell, dmn.Case(laws, [{"steps": 10, "F11": 2.0}]))
