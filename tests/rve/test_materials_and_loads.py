"""The DNS and the campaigns with fibres, finite plasticity, rates and richer loads."""

import shutil

import meshio
import numpy as np
import pytest
from networks import PLASTIC
from numpy.testing import assert_allclose
from support import FAULTS, ROOT, public_data, quietly, run, run_json

import dmn
import rve
from rve.campaigns.design.pace import pace_of
from rve.campaigns.design.random_paths import random_load_paths
from rve.campaigns.store import STAGES

LAMINATE = dmn.Network(2, ("1", "2"), [0, 1], [0.25, 0.75], [[0, 1]], [[0, 1]])
LAYERS = np.repeat([[1], [2], [2], [2]], 3, axis=1)
HEATED = {
    "1": dmn.Elastic(
        E_axial=900,
        E_transverse=200,
        nu_axial=0.2,
        nu_transverse=0.3,
        G_axial=90,
        axis=[1, 1, 0],
        alpha=[0, 1e-5, 1e-5],
    ),
    "2": dmn.Plastic(
        E={"temperature": [-100, 0], "values": [130, 100]},
        nu=0.3,
        alpha=5e-5,
        hardening=[[0, 0.1]],
        kinematic=[[30, 200], [5, 0]],
        surface=dmn.Paraboloid(ratio=1.2),
        rate=dmn.Norton(coefficient=10, exponent=3),
    ),
}
CYCLE = [
    {"steps": 2, "temperature": -80},
    {"repeat": 2, "segments": [{"steps": 2, "de11": 0.005}, {"de11": -0.002}]},
    {"steps": 3, "ds11": 0, "time": 2, "first_step": 0.1},
]
VISCOUS = {
    "1": dmn.Elastic(E=30, nu=0.3),
    "2": dmn.ViscoHyperelastic(C10=1, C20=0.1, nu=0.45, alpha=2e-4, prony=[[0.4, 0, 1]]),
}


def disc(size):
    x = (np.arange(size) + 0.5) / size - 0.5
    return 1 + (x[:, None] ** 2 + x**2 > 0.09)


@pytest.mark.filterwarnings("ignore:the network")
@pytest.mark.parametrize("solver", ["fft", "fem"])
@pytest.mark.parametrize(
    "case",
    [
        dmn.Case(HEATED, CYCLE, angle=20),
        dmn.Case(HEATED, [{"temperature": -50}, {"steps": 3, "dF11": 0.05}], angle=-35),
        dmn.Case(PLASTIC, [{"steps": 4, "F11": 1.1}, {"steps": 2, "F12": 0.1}]),
        dmn.Case(VISCOUS, [{"steps": 3, "F11": 1.3, "temperature": 40}, {"time": 5}], angle=30),
    ],
)
def test_a_laminate_s_dns_is_its_network_with_each_phase_s_means(case, solver):
    dns = rve.simulate(rve.cell_from_array(LAYERS), case, solver=solver, phase_means=True)
    exact = dmn.predict(LAMINATE, case, phase_means=True)
    assert dns.columns().keys() == exact.columns().keys()
    for name, values in exact.columns().items():
        assert_allclose(dns[name], values, atol=1e-5 * np.abs(values).max() + 1e-6, err_msg=name)


@pytest.mark.parametrize(
    "cell",
    [lambda: rve.generate("inclusions", count=2, size=0.06), lambda: rve.cell_from_array(disc(48))],
)
def test_inexact_steps_keep_the_control_at_an_angle(cell):
    cell, case = cell(), dmn.Case(PLASTIC, [{"steps": 4, "e11": 0.005}], angle=30)
    curve, R = rve.simulate(cell, case), case.axes(2)
    physics = curve.notation
    strain, stress = (
        physics.to_vector(R @ physics.to_tensor(rows * physics.scale) @ R.T) / physics.scale
        for rows in (curve.strain, curve.stress)
    )
    again = rve.simulate(cell, dmn.Case(PLASTIC).along(strain))
    assert_allclose(again.stress, stress, atol=2e-4 * stress.max())


@pytest.mark.parametrize(
    "laws",
    [
        PLASTIC | {"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1], [1, 0.3]])},
        {"1": dmn.NeoHooke(E=100, nu=0.3), "2": dmn.MooneyRivlin(A=0.3, B=0.05, nu=0.499)},
    ],
)
def test_pixels_do_not_lock_at_finite_strain(laws):
    case = dmn.Case(laws, [{"steps": 10, "F11": 1.1}])
    pixels = quietly(rve.simulate, rve.cell_from_array(disc(32)), case)["P11"][-1]
    mesh = rve.generate("inclusions", count=1, fraction=np.mean(disc(32) == 1), size=0.05)
    assert pixels == pytest.approx(rve.simulate(mesh, case)["P11"][-1], rel=0.06)


def test_finite_plasticity_meets_the_published_curve():
    stretch, stress = np.loadtxt(public_data("crate-finite-uniaxial.dat"), skiprows=1).T
    hardening = dmn.PowerLaw(initial=5, coefficient=0.3, exponent=0.4)
    laws = {"1": dmn.J2(E=100, nu=0.3, hardening=hardening), "2": dmn.Elastic(E=500, nu=0.19)}
    case = dmn.Case(laws, [{"steps": 10, "F11": 1.2, "F22": 1}])
    curve = quietly(rve.simulate, rve.load_cell(public_data("crate-200_200.npy")), case)
    assert_allclose(curve["P11"], np.interp(curve["F11"], stretch, stress), rtol=0.01)


@pytest.mark.slow
def test_carbon_black_reaches_its_stretch_without_a_hard_step():
    case = dmn.Case.load(FAULTS / "carbon-black.toml")
    curve = quietly(rve.simulate, rve.load_cell("inclusions"), case)
    assert curve["F11"][-1] == 1.5 and (np.diff(curve["P11"]) > 0).all()
    assert_allclose(curve["F11"] * curve["F22"], 1, atol=0.01)


def test_fields_name_the_state(tmp_path):
    case = dmn.Case(PLASTIC, [{"e12": 0.01}])
    rve.simulate(rve.cell_from_array(LAYERS), case, fields=tmp_path / "a.vtu")
    fields = {name: blocks[0] for name, blocks in meshio.read(tmp_path / "a.vtu").cell_data.items()}
    assert_allclose(fields["equivalent_plastic_strain"], 2 / 3**0.5 * fields["plastic_strain_12"])
    assert np.array_equal(fields["equivalent_plastic_strain"] > 0, fields["phase"] == 2)


def test_cells_and_networks_know_their_fibres():
    along_x = np.moveaxis(np.repeat(disc(8)[None], 3, 0), 0, 2)
    assert rve.cell_from_array(along_x).fibres.direction == (1, 0, 0)
    assert run_json("rve", "info", "fibres")["fibre_direction"] == [0, 0, 1]
    assert "Fibre direction" in run("dmn", "info", "fibres").stdout
    for name in ("fibres", "fibres-calibrated", "fibres-coupled", "spheres", "spheres-coupled"):
        assert dmn.load_network(name).fibres.direction == ((0, 0, 1) if "fib" in name else None)
    for cell in (
        rve.load_cell("spheres"),
        rve.generate("layered", dim=3),
        rve.load_cell("inclusions"),
    ):
        assert cell.fibres.direction is None
    network = dmn.train(rve.sample(rve.cell_from_array(along_x), 20), leaves=8)
    assert network.meta["data"]["fibre_direction"] == [1, 0, 0]


def test_a_data_sheet_s_axis_across_the_fibres_is_told(tmp_path):
    text = (FAULTS / "carbon-datasheet.toml").read_text()
    for program in ("dmn", "rve"):
        told = run(program, "homogenize", "fibres", FAULTS / "carbon-datasheet.toml").stderr
        assert "phase '1' lies across the fibres" in told and "axis = [0, 0, 1]" in told
    (tmp_path / "a.toml").write_text(text.replace("E1 =", "axis = [0, 0, 1]\nE1 ="))
    for case in map(
        dmn.Case.load, (tmp_path / "a.toml", ROOT / "examples/cases/carbon-epoxy.toml")
    ):
        result = quietly(rve.homogenize, rve.load_cell("fibres"), case)
        assert result.engineering["E3"] == pytest.approx(0.4 * 230e3 + 0.6 * 3500, rel=2e-3)
        network = quietly(dmn.homogenize, dmn.load_network("fibres"), case)
        assert network.engineering["E3"] == pytest.approx(result.engineering["E3"], rel=0.01)


def test_walks_cover_the_case_s_cooling_rates_holds_and_temperatures():
    load = [
        {"temperature": -80},
        {"e11": 0.01, "time": 0.1},
        {"steps": 5, "time": 1000, "first_step": 1},
        {"e11": 0.0, "time": 10, "temperature": -20},
    ]
    walks = random_load_paths(dmn.Case(HEATED, load), 2, 0.01, 24, 0)
    assert all(walk.segments[0].temperature == -80 for walk in walks)
    later = [segment for walk in walks for segment in walk.segments[1:]]
    ramps, holds = (
        [segment for segment in later if bool(segment.first_step) == kind] for kind in (0, 1)
    )
    assert all(ramp.increments and not any(ramp.targets.values()) for ramp in ramps)
    assert min(ramp.time for ramp in ramps) < 0.1 and max(ramp.time for ramp in ramps) > 10
    assert min(hold.time for hold in holds) < 1000 < max(hold.time for hold in holds)
    assert {-80, -20} < {ramp.temperature for ramp in ramps}


def test_finished_paths_keep_the_loads_that_they_were_run_with(tmp_path):
    cell, case = rve.cell_from_array(LAYERS), dmn.Case(PLASTIC, [{"e11": 0.01}])
    rve.run_paths(cell, case, tmp_path, 1)
    # An earlier release kept no digests, and may have designed another load.
    shutil.rmtree(tmp_path / STAGES)
    (earlier := dmn.Case(PLASTIC, [{"e22": 0.003}])).save(tmp_path / "path-001.toml")
    assert rve.run_paths(cell, case, tmp_path, 1)[0].case.table() == earlier.table()


def test_holding_the_stress_that_was_reached_is_a_hold_and_a_slow_ramp():
    load = [{"e11": 0.01, "time": 2}, {"ds11": 0, "time": 500}]
    pace = pace_of(dmn.Case(HEATED, load), 2)
    assert (pace.times.tolist(), pace.holds.tolist()) == ([2, 500], [500])
