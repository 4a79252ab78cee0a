"""Failure in the DNS, and parts that break."""

from contextlib import nullcontext

import numpy as np
import pytest
from networks import single_leaf
from numpy.testing import assert_allclose
from support import ROOT, under_mpi

from rve.mpi import MPI  # isort: skip

import dolfinx

import dmn
import rve
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support
from rve.structure.cracking import Cracking

pytestmark = pytest.mark.filterwarnings(
    "ignore:the (network|strain)", "error:a crack", "error:an element"
)
LIMITS = {"equivalent_plastic_strain": 0.02, "triaxiality": [[0, 1.5], [2, 0.5]]}
LAWS = {
    "1": dmn.Elastic(E=5e3, nu=0.2, failure={"tension": 300.0}),
    "2": dmn.J2(E=1e3, nu=0.3, hardening=[[0, 10], [1, 110]], failure=LIMITS),
}
LAYERS = np.repeat([[1, 1, 2, 2, 2]], 3, axis=0)


@pytest.mark.parametrize("solver", ["fft", "fem"])
@pytest.mark.parametrize(
    ("load", "angle"),
    [({"e11": 0.2}, 0), ({"e11": 0.2}, 90), ({"s11": 40.0}, 40), ({"F11": 1.2}, 0)],
)
def test_the_dns_of_layers_fails_where_their_laminate_does(solver, load, angle):
    cell = rve.cell_from_array(LAYERS)
    normal = (
        [1, 0]
        if np.ptp(cell.centres(np.flatnonzero(cell.element_phase == 0))[:, 1])
        > 0.6 * np.ptp(cell.points[:, 1])
        else [0, 1]
    )
    laminate = dmn.Network(2, ("1", "2"), [0, 1], [0.4, 0.6], [[0, 1]], [normal])
    case = dmn.Case(LAWS, [{"steps": 40, "time": 3.0, **load}], angle=angle)
    found, expected = rve.simulate(cell, case, solver=solver), dmn.predict(laminate, case)
    assert found["failure_index"][-1] == 1 and found.failed_phase == expected.failed_phase
    for name, values in expected.columns().items():
        assert_allclose(found[name], values, atol=2e-3 * np.abs(values).max() + 1e-6, err_msg=name)


def test_holes_that_are_not_meshed_have_no_index():
    case = dmn.Case({"2": LAWS["2"]}, [{"steps": 4, "e11": 0.08}])
    cell = rve.generate("porous", count=1, fraction=0.1, size=0.3)
    curve = rve.simulate(cell, case)
    assert curve.failed_phase == "2" and curve["e11"][-1] < 0.08


def test_paths_to_fit_to_go_on_beyond_failure(tmp_path):
    case = dmn.Case(LAWS, [{"steps": 4, "e11": 0.2}])
    (path,) = rve.run_paths(rve.cell_from_array(LAYERS), case, tmp_path, 1)
    assert len(path.curve) == 1 + sum(segment.steps for segment in path.case.segments)
    assert path.case.laws["2"].failure is None


def pulled_bar(law, count, shape, pulls, narrow=(5,), **options):
    """A bar of 10 × 1 that is 3 % narrower in some places. Returns its travel and its force."""
    kind = getattr(dolfinx.mesh.CellType, shape)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [np.zeros(2), [10, 1]], (count, 1), kind)
    x = mesh.geometry.x
    x[np.abs(x[:, :1] - narrow).min(axis=1) < 6 / count, 1] *= 0.97
    u = dolfinx.fem.Function(displacement_space(mesh, 1))
    composite = dmn.Composite(single_leaf(), {"1": law}, plane_stress=True)
    material = QuadratureMaterial(composite, u)
    supports = [support(u, 0, 0, 0), support(u, 1, 0, 1), support(u, 0, 10, 0)]
    history = DisplacementSolver([material], u, supports).follow(
        [[0, 0, x] for x in pulls], **options
    )
    return history.displacements[:, 2], history.reactions[:, 2], material


@pytest.mark.parametrize(
    ("count", "shape"), [(5, "quadrilateral"), (45, "quadrilateral"), (15, "triangle")]
)
def test_a_bar_dissipates_its_fracture_energy_on_any_mesh(count, shape, tmp_path):
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 1.0})
    pulls = np.linspace(0, 0.22, 23)[1:]
    with pytest.warns(UserWarning, match="much wider than long") if count > 40 else nullcontext():
        travel, force, material = pulled_bar(law, count, shape, pulls, fields=tmp_path / "bar.pvd")
    assert abs(force[-1]) < 1e-6 and force.max() == pytest.approx(9.7, 0.04)
    assert np.diff(travel) @ (force[1:] + force[:-1]) / 2 == pytest.approx(0.97, 0.015)
    assert np.count_nonzero(material.state.damage) == len(material.state) // count
    text = sorted(tmp_path.glob("bar*_*.vtu"))[-1].read_text()
    assert 'Name="damage"' in text and 'Name="failure_index"' in text


def test_a_bar_that_snaps_back_breaks_in_one_step():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 0.2})
    _, force, material = pulled_bar(law, 15, "quadrilateral", [0.09, 0.105])
    assert force[1] > 8.9 and abs(force[2]) < 1e-6
    assert np.count_nonzero(material.state.damage > 0.05) == 4


def test_of_two_equal_bands_only_one_opens():
    """Both together are in equilibrium too, and would dissipate twice as much."""
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 1.0})
    travel, force, _ = pulled_bar(
        law, 10, "quadrilateral", np.linspace(0, 0.22, 23)[1:], narrow=(2.5, 7.5)
    )
    assert np.diff(travel) @ (force[1:] + force[:-1]) / 2 == pytest.approx(0.97, 0.03)


def test_a_long_step_does_not_break_the_whole_bar():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 1.0})
    _, force, material = pulled_bar(law, 15, "quadrilateral", [300.0])
    assert abs(force[-1]) < 1e-6 and np.count_nonzero(material.state.damage == 1) == 4


def test_an_iteration_that_breaks_a_softening_point_at_once_is_no_solution():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 1.0})
    material = pulled_bar(law, 5, "quadrilateral", [0.11])[2]

    def wild():
        material._u.x.array[:] *= 100
        material.update()
        return [0.0]

    cracking = Cracking([material], MPI.COMM_SELF, wild, lambda: False, lambda: None, None)
    with pytest.raises(dmn.SolveError, match="opens too fast"):
        cracking.solve(1.0)


def test_a_part_warns_of_an_element_that_is_too_large():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 10.0, "fracture_energy": 0.05})
    with pytest.warns(UserWarning, match="length 2 is too large.* smaller than 1"):
        pulled_bar(law, 5, "quadrilateral", [0.09, 0.105])


@pytest.mark.slow
def test_the_notched_plate_goes_from_its_tests_to_a_break(tmp_path):
    done = under_mpi(ROOT / "examples" / "notched_plate.py", tmp_path, "--quick")
    assert done.returncode == 0, done.stderr
    assert "then carries 0 N" in done.stdout
    assert abs(dmn.Case.load(tmp_path / "fitted.toml").laws["2"].E / 2600 - 1) < 0.05
    assert {"fit.png", "plate.png", "fields"} < {file.name for file in tmp_path.iterdir()}
