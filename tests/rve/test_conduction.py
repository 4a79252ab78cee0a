"""Conductivity and density: by the DNS, by both kinds of network, and in exports."""

from dataclasses import replace

import numpy as np
import pytest
from cells import blobs, grid_cell, image
from networks import PLASTIC, random_network
from numpy.testing import assert_allclose
from support import public_data, quietly, run_json

import dmn
import rve
from dmn.training.fitting.draft import Draft
from dmn.training.growing.api import _on_samples
from rve.dns.fem import discretization

ANISOTROPIC = {
    "1": dmn.Conductor(conductivity=[30, 5, 9], axis=[1, 2, 0]),
    "2": dmn.Conductor(conductivity=[1, 2, 3]),
}


def conductors(first, second=1.0):
    values = {"1": first, "2": second}
    return dmn.Case({label: dmn.Conductor(conductivity=k) for label, k in values.items()})


def test_chfems_image_has_its_published_conductivity(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text("[phases.0]\nconductivity = 1\n[phases.255]\nconductivity = 10.0\n")
    found = run_json("rve", "homogenize", public_data("chfem-100x100.raw"), case, "--shape=100,100")
    assert set(found) == {"conductivity", "fractions"}
    assert_allclose(np.diag(found["conductivity"]), 1.175475, rtol=2e-5)


@pytest.mark.parametrize(
    ("fraction", "conducting", "holes"),
    [(0.3, 1.65204, 0.53758), (0.5, 2.41546, 0.32466), (0.6, 3.03704, 0.23037)],
)
def test_a_square_array_has_the_conductivity_of_perrins_formula(fraction, conducting, holes):
    cell = rve.generate("inclusions", fraction=fraction, count=1)
    for k, expected in ((10, conducting), (0, holes)):
        found = rve.homogenize(cell, conductors(k)).conductivity
        assert_allclose(found, expected * np.eye(2), atol=3e-3 * expected)


@pytest.mark.parametrize("shape", [(40, 90), pytest.param((12, 17, 20), marks=pytest.mark.slow)])
@pytest.mark.parametrize("laws", [ANISOTROPIC, ANISOTROPIC | {"1": dmn.Void()}])
def test_both_solvers_agree_on_an_image_with_uneven_sides(shape, laws, monkeypatch):
    cell = rve.cell_from_array(blobs(shape) + 1, spacing=(1.0, 1.7, 0.6)[: len(shape)])
    direct = rve.homogenize(cell, dmn.Case(laws), solver="fem").conductivity
    close = {"atol": 1e-6 * direct.max()}
    assert_allclose(
        rve.homogenize(cell, dmn.Case(laws), solver="fft").conductivity, direct, **close
    )
    limits = dict.fromkeys(discretization.DIRECT_LIMITS, 0)
    monkeypatch.setattr(discretization, "DIRECT_LIMITS", limits)
    assert_allclose(
        rve.homogenize(cell, dmn.Case(laws), solver="fem").conductivity, direct, **close
    )


@pytest.mark.filterwarnings("ignore:the network was fitted to stiffness alone")
@pytest.mark.parametrize("k", [7.0, 1e9, 1e-9])
def test_layers_conduct_in_parallel_and_in_series_at_any_angle(k):
    pattern = np.arange(4)[:, None].repeat(2, 1) > 0
    case = dmn.Case(conductors(k).laws, angle=90)
    tree = dmn.Network(2, ("1", "2"), [0, 1], [0.25, 0.75], [[0, 1]], [[0, 1]])
    results = [rve.homogenize(cell, case) for cell in (grid_cell(1 * pattern), image(pattern))]
    for result in (*results, dmn.homogenize(tree, case)):
        expected = 1 / (0.25 / k + 0.75), 0.25 * k + 0.75
        assert_allclose(result.conductivity.diagonal(), expected, rtol=1e-4)


@pytest.mark.slow
def test_fibres_conduct_as_their_section_across_and_as_their_mean_along():
    cell = rve.generate("fibres", fraction=0.3, count=1)
    found = rve.homogenize(cell, conductors(10)).conductivity
    assert_allclose(found, np.diag([1.65204, 1.65204, 3.7]), atol=5e-3)
    with pytest.warns(UserWarning, match=r"give it axis = \[0, 0, 1\]"):
        rve.homogenize(cell, conductors([10, 1, 1]))


@pytest.fixture(scope="module")
def cell():
    return rve.generate("spinodal", size=0.1, straight=True)


@pytest.fixture(scope="module")
def data(cell, tmp_path_factory):
    return rve.sample(cell, 15, conduction=32, output=tmp_path_factory.mktemp("data") / "data.npz")


@pytest.mark.parametrize("seed", range(3))
def test_a_large_error_in_conductivity_is_fitted_further_at_little_cost(data, seed, monkeypatch):
    tree = dmn.train(data, 16, seed=seed)
    monkeypatch.setattr("dmn.training.growing.api.closer_in_conduction", lambda draft, *_: draft)
    plain = dmn.train(data, 16, seed=seed)
    worst = [dmn.evaluate(each, data.conduction).max_error for each in (tree, plain)]
    assert worst[0] < 0.9 * worst[1], worst
    costs = [np.sum(_on_samples(data).residual(Draft.of(each)) ** 2) for each in (tree, plain)]
    assert costs[0] <= 1.3 * costs[1]


def test_of_two_starts_the_one_that_was_fitted_further_is_kept(data, monkeypatch):
    further = dmn.train(data, 16)
    monkeypatch.setattr("dmn.training.growing.api.closer_in_conduction", lambda draft, *_: draft)
    starts = iter(map(Draft.of, (dmn.train(data, 16), further)))
    monkeypatch.setattr("dmn.training.growing.api._stages", lambda *_: [next(starts)])
    assert_allclose(dmn.train(data, 16, restarts=2).weights, further.weights)


def test_calibration_ends_with_that_fit_too(cell, data, tmp_path, monkeypatch):
    case = dmn.Case(PLASTIC, [{"steps": 4, "e11": 0.003}])
    tree, paths = dmn.train(data, 16), rve.run_paths(cell, case, tmp_path, 4)
    fitted = dmn.calibrate(tree, paths, data, rounds=0)
    monkeypatch.setattr("dmn.training.calibration.closer_in_conduction", lambda draft, *_: draft)
    plain = dmn.calibrate(tree, paths, data, rounds=0)
    worst = [dmn.evaluate(each, data.conduction).max_error for each in (fitted, plain)]
    assert worst[0] < 0.9 * worst[1], worst


def test_a_tree_that_is_fitted_to_both_follows_the_cell_and_others_warn(cell, data, tmp_path):
    data.save(tmp_path / "data.npz")
    loaded = dmn.Dataset.load(tmp_path / "data.npz")
    assert_allclose(loaded.conduction.homogenized, data.conduction.homogenized)
    case, tree = conductors(300), dmn.train(loaded, 24)
    exact = rve.homogenize(cell, case).conductivity
    assert_allclose(
        quietly(dmn.homogenize, tree, case).conductivity, exact, atol=0.02 * exact.max()
    )
    with pytest.warns(UserWarning, match="fitted to stiffness alone"):
        other = dmn.homogenize(dmn.train(replace(data, conduction=None), 24), case).conductivity
    assert np.abs(other - exact).max() > 0.03 * exact.max()
    with pytest.warns(UserWarning, match=r"contrast is 1e\+05, but the network was checked up to"):
        dmn.homogenize(tree, conductors(1e5))
    with pytest.warns(UserWarning, match="never checked with an insulator as phase '1'"):
        dmn.homogenize(tree, conductors(0))


def test_a_coupled_network_gets_modes_of_conduction_and_keeps_them(cell, tmp_path):
    laws = {k: law.model_copy(update=ANISOTROPIC[k].model_dump()) for k, law in PLASTIC.items()}
    case = dmn.Case(laws, [{"steps": 2, "e11": 0.002}])
    rve.reduce(cell, case, tmp_path / "net.json", paths=2, modes=4, points=12, tests=0)
    network = dmn.load_network(tmp_path / "net.json")
    assert network.provenance.conduction["validation"].max_error < 0.01
    for other, tolerance in ((dmn.Case(ANISOTROPIC), 1e-5), (conductors(0.02), 1e-3)):
        exact = rve.homogenize(cell, other).conductivity
        found = quietly(dmn.homogenize, network, other).conductivity
        assert_allclose(found, exact, atol=tolerance * exact.max())
    axes = np.array([[0.6, -0.8], [0.8, 0.6]])
    turned = dmn.homogenize(network.seen_from(axes), other).conductivity
    assert_allclose(turned, axes.T @ found @ axes)


def test_a_coupled_network_without_those_modes_warns_and_is_near_at_a_low_contrast():
    exact = rve.homogenize(rve.load_cell("inclusions"), conductors(3)).conductivity
    with pytest.warns(UserWarning, match="fitted to stiffness alone"):
        found = dmn.homogenize("inclusions-coupled", conductors(3)).conductivity
    assert_allclose(found, exact, atol=0.05 * exact.max())


@pytest.mark.filterwarnings("ignore:.*(error here is unknown|stiffness alone)")
def test_density_and_conductivity_stand_beside_the_stiffness_and_in_exports(tmp_path):
    more = {"1": {"density": 2.5, "conductivity": 4.0}, "2": {"density": 1.0, "conductivity": 1.0}}
    case = dmn.Case({k: dmn.Elastic(E=1, nu=0.3, **values) for k, values in more.items()})
    tree = dmn.Network(2, ("1", "2"), [0, 1], [0.2, 0.8], [[0, 1]], [[1, 0]])
    case.save(file := tmp_path / "case.toml")
    result = dmn.homogenize(tree, file)
    assert result.density == pytest.approx(1.3) and result.engineering["G12"] == pytest.approx(
        1 / 2.6
    )
    dmn.export_umat(tree, case, source := tmp_path / "umat.f")
    cards = "! *DENSITY\n! 1.3\n! *CONDUCTIVITY, TYPE=ANISO\n! 1.1765, 0, 1.6, 0, 0, 1.6\n"
    assert cards in source.read_text()
    dmn.export_materials({"A": (tree, case)}, source, "lsdyna")
    assert "! 1, 1.3, 41," in source.read_text()
    assert "! HEAT_CAPACITY, 1.1765, 1.6, 1.6\n! 0, 0, 0, 1, 0, 0\n" in source.read_text()


def test_a_property_that_one_phase_lacks_is_left_out_with_a_warning():
    laws = PLASTIC | {"1": dmn.Elastic(E=5, nu=0.2, conductivity=3)}
    with pytest.warns(UserWarning, match="phase '2' has no conductivity"):
        assert dmn.homogenize(random_network(0), dmn.Case(laws)).conductivity is None


def test_a_users_law_keeps_its_own_field_of_that_name():
    class Own(dmn.Law):
        conductivity: float

    assert Own(conductivity=2.0).parameters(3).tolist() == [2.0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dmn.predict("layered", conductors(2).with_load([{"e11": 0.1}])), "no mechanical"),
        (lambda: dmn.homogenize("layered", conductors(0, 0)), "no phase conducts"),
        (lambda: dmn.homogenize("layered", conductors(1e15)), "1e\\+15 times apart"),
        (lambda: conductors([1, 0, 1]), "three positive values, or 0"),
        (lambda: conductors([1, 2]), "one number, or three"),
        (lambda: dmn.Case.from_table({"phases": {"1": {"condutcivity": 1}}}, None), "condutcivity"),
        (lambda: conductors(-1), "conductivity"),
        (
            lambda: rve.homogenize(
                grid_cell(np.pad([[-1]], 1)),
                dmn.Case({"1": dmn.Conductor(conductivity=1), "void": dmn.Void(conductivity=0.1)}),
            ),
            "holes have no elements",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(dmn.InputError, match=message):
        call()


def test_densities_in_mixed_units_are_warned_of():
    def density(*values):
        laws = {str(k): dmn.Conductor(conductivity=1, density=v) for k, v in enumerate(values, 1)}
        return dmn.homogenize("inclusions", dmn.Case(laws)).density

    assert 0.09 < quietly(density, 19300, 0.09) < 19300
    with pytest.warns(UserWarning, match="densities are 2.9e.11 times apart; check their units"):
        density(3.9e-9, 1140)
