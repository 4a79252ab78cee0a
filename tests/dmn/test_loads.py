"""Increments, blocks, logarithmic steps, tables and angles."""

import numpy as np
import pytest
from networks import PLASTIC, RUBBER, random_coupled, random_network, single_leaf
from numpy.testing import assert_allclose
from support import FAULTS, quietly, refusal, run

import dmn
from dmn.base.physics import mechanics
from dmn.models.coupled.adjoint import path_derivatives
from dmn.models.interface import system_of
from dmn.online.prediction import trace_path
from dmn.training.fitting.path_misfit import PathMisfit

pytestmark = pytest.mark.filterwarnings("ignore:the network")
SPRING = '[phases.1]\nlaw = "elastic"\nE = 100\nnu = 0.25\n'
ANCHORED = [
    {"steps": 3, "s11": 0.12},
    {"steps": 3, "de11": 0.002, "e12": 0.002},
    {"steps": 2, "de11": -0.001, "ds12": -0.02},
    {"steps": 2, "e22": 0.001},
]


def curve_of(folder, load):
    (folder / "a.toml").write_text(SPRING + load)
    return dmn.predict(single_leaf(3), dmn.Case.load(folder / "a.toml"))


def test_an_increment_counts_from_where_cooling_left_the_strain(tmp_path):
    text = (FAULTS / "cool-then-pull.toml").read_text()
    (tmp_path / "a.toml").write_text(text.replace("e11 =", "de11 ="))
    strain = dmn.predict(dmn.load_network("spheres"), dmn.Case.load(tmp_path / "a.toml"))["e11"]
    assert strain[6] < -0.008
    assert_allclose(strain[6:] - strain[6], np.linspace(0, 0.005, 11), atol=1e-15)


def test_increments_add_up_and_hold_and_give_way_to_a_value():
    case = dmn.Case(PLASTIC, [*ANCHORED, {"e11": 0.0}, {"de11": 0.001}])
    curve = dmn.predict(random_network(0), case)
    assert_allclose(curve["e11"][[6, 8, 10]] - curve["e11"][3], [0.002, 0.001, 0.001])
    assert_allclose(curve["s12"][[8, 12]], curve["s12"][6] - 0.02)
    assert_allclose(curve["e11"][-2:], [0, 0.001], atol=1e-18)
    rubber = dmn.predict(random_network(0), dmn.Case(RUBBER, [{"dF11": 0.1}, {"dF22": 0.01}]))
    assert_allclose(rubber.strain[-1, :2], [1.1, rubber["F22"][1] + 0.01])


def test_curves_with_their_own_anchors_are_compared_step_by_step():
    case = dmn.Case(PLASTIC, ANCHORED)
    first, second = (dmn.predict(random_network(seed), case) for seed in (0, 1))
    expected = np.abs(first.stress - second.stress).max() / np.abs(first.stress).max()
    assert dmn.compare(first, second, case).max_error == pytest.approx(expected)
    misfit = PathMisfit(dmn.Example("a", case, first), random_network(0))
    assert not misfit.path.anchored.any()
    assert np.abs(misfit.residual(misfit.solve(random_network(0)))).max() < 1e-9


def test_a_coupled_network_s_derivatives_follow_the_anchors():
    network, case, physics = random_coupled(0), dmn.Case(PLASTIC, ANCHORED), mechanics(2)
    path, mixture = case.loading(2).ramps, case.mixture_in(network)

    def solved(model):
        system = system_of(model, mixture, physics, 1, True)
        system = system._replace(options=dmn.Network.effort)
        return system, trace_path(system, path, True).trace

    change = random_coupled(1).gradients
    change = change - np.average(change, 0, network.weights)
    ends = [
        solved(
            dmn.CoupledNetwork(
                2, network.phases, network.phase, network.weights, network.gradients + step * change
            )
        )[1].stress[-1, -1, 0]
        for step in (1e-6, -1e-6)
    ]
    (system, trace), sums = solved(network), np.zeros((1, 11, 3))
    sums[0, -1, 0] = 1
    by_modes = path_derivatives(system, physics, network.strain_modes(physics), path, trace, sums)[
        1
    ]
    slope = np.einsum("p,pin,pin", network.weights, by_modes[..., 0], physics.of_gradient @ change)
    assert slope == pytest.approx(np.subtract(*ends) / 2e-6, rel=1e-3)


def test_blocks_repeat_and_nest_and_are_saved_written_out(tmp_path):
    inner = "{ repeat = 2, segments = [{ de11 = 1e-3 }] }"
    curve = curve_of(tmp_path, f"[[load]]\nrepeat = 3\nsegments = [{inner}, {{ de11 = -1e-3 }}]")
    assert_allclose(1e3 * curve["e11"], [0, 1, 2, 1, 2, 3, 2, 3, 4, 3])
    (case := dmn.Case.load(tmp_path / "a.toml")).save(tmp_path / "b.toml")
    assert dmn.Case.load(tmp_path / "b.toml").fingerprint() == case.fingerprint()


def test_logarithmic_steps_ramp_linearly_in_time(tmp_path):
    load = "[[load]]\ns11 = 1\n[[load]]\nsteps = 4\ntime = 1e3\nfirst_step = 1\ne11 = 0.03"
    curve = curve_of(tmp_path, load + "\ntemperature = 50")
    times = np.array([0, 1, 10, 100, 1000])
    assert_allclose(curve["time"][1:], 1 + times)
    assert_allclose(curve["e11"][1:], 0.01 + 0.02 * times / 1000)
    assert_allclose(curve["temperature"][1:], times / 20)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,e11,s22\n0,0,0\n2,0.01,0.5\n5,-0.01,0\n", ""),
        ("Time (s);E11 (%);S22 (MPa)\r\n2;1,0;0,5\r\n5;-1;0\r\n", ""),
        (
            "step,e11,s11,s22,time\n1,0.01,9,0.5,2\n2,-0.01,9,0,5\n",
            'columns = ["e11", "s22", "time"]',
        ),
    ],
)
def test_a_path_is_read_from_a_table(tmp_path, text, options):
    (tmp_path / "path.csv").write_text(text)
    curve = curve_of(tmp_path, f'[[load]]\nfile = "path.csv"\nsteps = 2\n{options}')
    assert_allclose(curve["time"], [0, 1, 2, 3.5, 5])
    assert_allclose(curve["s11"][::2], [0, 1.125, -1])


@pytest.mark.parametrize(
    ("load", "table", "message"),
    [
        ("e11 = 0.1\nde11 = 0.1", "", "e11 and de11 are both given"),
        ("ds11 = 0.1\nde11 = 0.1", "", "are both given"),
        ("de11 = 0.1\ndF22 = 0.1", "", "mixes small-strain"),
        ("dF11 = -1", "", "det F must be positive"),
        ("steps = 5\nfirst_step = 2", "", "first_step needs a longer time"),
        ("repeat = 2\ne11 = 0.1", "", "segments"),
        ("repeat = 2\nsegments = []", "", "no segments"),
        ("repeat = 1000000000\nsegments = [{ e11 = 0.1 }]", "", "the limit here"),
        ("repeat = 2\nsegments = [{ e1 = 0.1 }]", "", "load segment 1: unknown key 'e1'"),
        ('file = "absent.csv"', "", "absent.csv"),
        ('file = "path.csv"', "e11,s11\n1,1\n2,2", "a strain and its stress"),
        ('file = "path.csv"', "e11,e21\n1,1\n2,2", "the column 'e21'"),
        ('file = "path.csv"', "time,e11\n2,0.1\n1,0.2", "falls in row 2"),
        ('file = "path.csv"\ncolumns = ["e11", "s22"]', "e11,a\n1,1\n2,2", "no column 's22'"),
    ],
)
def test_bad_loads_are_refused(tmp_path, load, table, message):
    (tmp_path / "path.csv").write_text(table)
    with pytest.raises(dmn.InputError, match=message):
        curve_of(tmp_path, f"[[load]]\n{load}")


def test_a_ply_at_an_angle_has_its_off_axis_modulus():
    law = dmn.Elastic(
        E_axial=100, E_transverse=10, nu_axial=0.3, nu_transverse=0.4, G_axial=5, axis=[0, 0, 1]
    )
    case = dmn.Case({"1": law}, [{"s33": 1}], angle=30, about=[0, 1, 0])
    compliance = 9 / 16 / 100 + 1 / 16 / 10 + 3 / 16 * (1 / 5 - 0.6 / 100)
    assert dmn.predict(single_leaf(3), case)["e33"][-1] == pytest.approx(compliance)
    assert dmn.homogenize(single_leaf(3), case).engineering["E3"] == pytest.approx(1 / compliance)
    along = dmn.Case({"1": law.model_copy(update={"axis": (3**0.5, 1, 0)})}, angle=30)
    assert dmn.homogenize(single_leaf(3), along).engineering["E1"] == pytest.approx(100)


@pytest.mark.parametrize("make", [random_network, random_coupled])
@pytest.mark.parametrize(("laws", "load"), [(PLASTIC, {"e11": 0.01}), (RUBBER, {"F11": 1.2})])
def test_a_load_at_an_angle_is_its_strain_turned_to_the_cell(make, laws, load):
    network, case = make(0), dmn.Case(laws, [{"steps": 4} | load], angle=25)
    curve = dmn.predict(network, case)
    physics, R = curve.notation, case.axes(2)
    strain, stress = (
        physics.to_vector(R @ physics.to_tensor(rows * physics.scale) @ R.T) / physics.scale
        for rows in (curve.strain, curve.stress)
    )
    again = dmn.predict(network, dmn.Case(laws, [load]).along(strain))
    assert_allclose(again.stress, stress, atol=1e-5 * np.abs(stress).max())
    misfit = PathMisfit(dmn.Example("a", case, curve), network)
    assert np.abs(misfit.residual(misfit.solve(network))).max() < 1e-5


def test_phase_means_add_up_and_labels_stay_text(tmp_path):
    labels = ("=a,b", "2")
    network = random_network(0, phases=labels)
    network.save(tmp_path / "net.json")
    dmn.Case(dict(zip(labels, PLASTIC.values(), strict=True)), ANCHORED).save(tmp_path / "a.toml")
    files = [tmp_path / name for name in ("net.json", "a.toml", "a.csv", "a.png")]
    run("dmn", "predict", *files[:2], "-o", files[2], "--phase-means", "--plot", files[3])
    assert ',"e11_phase_=a,b",' in files[2].read_text()
    curve = dmn.predict(network, dmn.Case.load(files[1]), phase_means=True)
    assert_allclose(dmn.Curve.load(files[2]).stress, curve.stress, atol=1e-12)
    assert curve.leaves is None
    for name in ("e12", "s11"):
        parts = (
            share * curve[f"{name}_phase_{label}"] for label, share in network.fractions.items()
        )
        assert_allclose(sum(parts), curve[name], atol=1e-9)
    shear = curve["e12_phase_2"] - curve["plastic_strain_12_phase_2"]
    assert_allclose(curve["s12_phase_2"], 100 / 1.3 * shear, atol=1e-12)


def test_an_angle_out_of_the_plane_is_refused_in_2d(tmp_path):
    dmn.Case(PLASTIC, ANCHORED, angle=10, about=[1, 0, 0]).save(tmp_path / "a.toml")
    assert "only turn about z" in refusal("dmn", "homogenize", "inclusions", tmp_path / "a.toml")


@pytest.mark.parametrize("time", [1e-2, 1e2])
def test_a_coupled_network_warns_far_from_its_checked_rates(time):
    laws = PLASTIC | {"2": dmn.Creep(E=100, nu=0.3, coefficient=0.01, exponent=3)}
    checked, near, far = (
        dmn.Case(laws, [{"steps": 2, "e11": 0.01, "time": duration}])
        for duration in (1, time**0.5, time)
    )
    network = random_coupled(0)
    network = dmn.check(network, [dmn.Example("a", checked, dmn.predict(network, checked))])
    quietly(dmn.predict, network, near)
    with pytest.warns(UserWarning, match="rate is from"):
        dmn.predict(network, far)
