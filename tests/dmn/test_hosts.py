"""Each host's routine with each kind of network, as users get it, under that host's conventions."""

import re
import shutil
from itertools import product

import numpy as np
import pytest
from hosts import (
    CHECKED,
    ENGINEERING,
    EXPLICIT,
    Dyna,
    Library,
    Umat,
    Vumat,
    forks,
    six,
    stop_message,
    tensor,
    tensors,
)
from laws import table
from networks import random_coupled, random_family, random_network
from numpy.testing import assert_allclose
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

import dmn

pytestmark = [
    pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed"),
    pytest.mark.filterwarnings("ignore:the network"),
]

# The matrix is 50 times as stiff when cold, and yields on cooling.
LAWS = {
    "1": dmn.Elastic(E=500, nu=0.19, alpha=1e-5),
    "2": dmn.J2(
        E=table(100, 2, temperature=(-300, 0)), nu=0.3, hardening=[[0, 0.1], [1, 5]], alpha=5e-5
    ),
}
COLD, TURN = -250.0, Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
FAMILY = random_family(0, oriented=False, leaves=3)
KINDS = {"tree": random_network(0, 8, 3), "coupled": random_coupled(0, 12, 3, modes=4)}
KINDS["family"] = FAMILY
MATERIALS = {
    f"{kind}_{regime}": (network, dmn.Case(LAWS, [{first: value}]))
    for kind, network in KINDS.items()
    for regime, first, value in (("small", "e11", 0.01), ("finite", "F11", 1.01))
}
LS_DYNA_FLAGS = [*CHECKED, "-fdefault-integer-8", "-fdefault-real-8"]
each = pytest.mark.parametrize("name", MATERIALS)


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    made = {}

    def library(kind):
        if kind not in made:
            flags = LS_DYNA_FLAGS if kind == "lsdyna" else [*CHECKED, "-cpp"]
            some = {"tree_finite": MATERIALS["tree_finite"]} if "16" in kind else MATERIALS
            made[kind] = Library(tmp_path_factory.mktemp(kind), some, kind, flags, ".F")
        return made[kind]

    return library


class Host:
    """One point, which is driven by the total strain or F in the cell's axes."""

    def __init__(self, library, name, temperature=0.0, stress=None):
        self.kind, self.finite = library.source.stem, "finite" in name
        make = {"umat": Umat, "vumat": lambda *given: Vumat(*given, 1)}.get(self.kind, Dyna)
        self.point, self.last = make(library, name), np.eye(3) * self.finite
        self.point.temperature = self.point.temperature + temperature
        self.order = slice(None) if self.kind == "umat" else EXPLICIT
        if "family" in name:
            self.point.state[0] = 0.3
        if stress is not None:
            self.point.stress.T[:] = stress[self.order]
        if "dyna" in self.kind:
            self.point(np.zeros(6), 0.0, temperature, np.eye(3))

    def __call__(self, strain, temperature):
        """Cauchy's stress, in Abaqus/Standard's order."""
        change, R = six(strain - self.last), np.eye(3)
        F, self.last = strain if self.finite else None, strain
        if self.kind == "umat":
            self.point(self.point.strain + change * ENGINEERING, 1.0, temperature, F)
        elif self.kind == "vumat":
            R, U = polar(strain) if self.finite else (R, R)
            self.point(change[EXPLICIT, None], 1.0, temperature, six(U)[EXPLICIT, None])
        else:
            self.tangent, _ = self.point((change * ENGINEERING)[EXPLICIT], 1.0, temperature, F)
        return six(R @ tensor(self.point.stress.ravel()[self.order]) @ R.T)


def network_of(name):
    return FAMILY.select(0.3) if "family" in name else MATERIALS[name][0]


def random_path(name, seed):
    """The strain or F, the temperatures, and Cauchy's stress by `predict`. F turns at random."""
    rng, finite = np.random.default_rng(seed), "finite" in name
    steps = 1e-3 * rng.normal(size=(4, 3, 3))
    strain = np.eye(3) * finite + (steps + steps.swapaxes(1, 2)).cumsum(axis=0)
    strain = Rotation.random(4, seed).as_matrix() @ strain if finite else strain
    heat, physics = (
        rng.uniform(COLD, 0, 4),
        dmn.Case(LAWS, MATERIALS[name][1].segments).loading(3)[0],
    )
    case = dmn.Case(LAWS).along(
        physics.to_vector(strain) / physics.scale, finite=finite, temperature=heat
    )
    stress = tensors(dmn.predict(network_of(name), case))[1, 1:]
    if finite:
        stress = stress @ strain.swapaxes(1, 2) / np.linalg.det(strain)[:, None, None]
    return strain, heat, six(stress)


def assert_close(found, wanted, tolerance=1e-5):
    assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("kind", "name"),
    [*product(["umat", "vumat", "lsdyna"], MATERIALS), ("lsdyna-16", "tree_finite")],
)
def test_it_agrees_with_predict_on_random_paths(libraries, kind, name):
    for seed in range(3):
        (strain, heat, wanted), host = random_path(name, seed), Host(libraries(kind), name)
        assert_close([host(*step) for step in zip(strain, heat, strict=True)], wanted)


@pytest.mark.skipif(not shutil.which("flang-new-19"), reason="flang is not installed")
def test_flang_compiles_it(tmp_path, name="coupled_small"):
    library = Library(tmp_path, {name: MATERIALS[name]}, flags=["-O0"], compiler="flang-new-19")
    (strain, heat, wanted), host = random_path(name, 0), Host(library, name)
    assert_close([host(*step) for step in zip(strain, heat, strict=True)], wanted)


@each
@pytest.mark.parametrize("kind", ["umat", "vumat", "lsdyna"])
@pytest.mark.parametrize("size", [0.0, 0.02])
def test_an_initial_stress_is_that_at_the_initial_temperature(libraries, kind, name, size):
    given = size * np.array([1, 0.3, -0.2, 0.1, 0, 0.4])
    host = Host(libraries(kind), name, COLD, given)
    assert_allclose(host(host.last, COLD), given, atol=1e-6)


def cold_stiffness(name):
    laws = LAWS | {"2": dmn.Elastic(E=2 + 98 * COLD / -300, nu=0.3)}
    order = [0, 1, 2, 5, 3, 4]
    return dmn.homogenize(network_of(name), dmn.Case(laws)).voigt_stiffness[order][:, order]


@each
def test_the_time_step_is_found_from_the_elastic_stiffness_at_the_temperature(libraries, name):
    block, wanted = Vumat(libraries("vumat"), name, 7), cold_stiffness(name)
    block.temperature[1:], block.state[0] = COLD, 0.3 * ("family" in name)
    found = block(np.eye(7)[1:] / ENGINEERING[:, None], 1.0, trying=True)
    assert_close(found[:, 1:], wanted, 0.03 if "finite" in name else 1e-3)
    text = libraries("lsdyna").source.read_text().split(f", {name.upper()}:")[1]
    bulk, shear = map(float, re.search(r"(?m)^! 0.0, \d, (\S+), (\S+), 0$", text).groups())
    assert bulk + 4 * shear / 3 >= wanted.max() and shear >= wanted[3:, 3:].max()


def test_a_vumat_s_energy_is_its_work(libraries, name="tree_small"):
    (strain, heat, stress), host = random_path(name, 0), Host(libraries("vumat"), name)
    for step in zip(strain, heat, strict=True):
        host(*step)
    means = stress + np.vstack([np.zeros(6), stress[:-1]])
    work = np.sum(means / 2 * ENGINEERING * np.diff(six(strain), axis=0, prepend=0))
    assert host.point.energy[0] == pytest.approx(work / 2)


@forks
def test_a_vumat_s_inelastic_energy_is_that_of_the_umat_over_the_density(
    libraries, name="tree_small"
):
    block, point = Vumat(libraries("vumat"), name, 1), Umat(libraries("umat"), name)
    change = np.array([0.02, -0.01, 0, 0.01, 0, 0])
    for step in range(1, 6):
        block(change[:, None], 0.1)
        point(step * change * ENGINEERING, 0.1)
    assert 0 < block.dissipation[0] == pytest.approx(point.energies[1:].sum() / 2)
    assert 2 * (block.energy - block.dissipation)[0] == pytest.approx(point.energies[0])


def test_a_vumat_is_told_that_four_components_are_not_a_shell_s(libraries, capfd):
    block, change = Vumat(libraries("vumat"), "tree_small", 1, 4), np.full((4, 1), 1e-4)
    assert "not for shells" in stop_message(capfd, lambda: block(change, 1.0))
    block.constants[1] = 1.0
    solid = Vumat(libraries("vumat"), "tree_small", 1)
    assert_close(block(change, 1.0), solid(np.pad(change, ((0, 2), (0, 0))), 1.0)[:4])


@pytest.mark.parametrize("name", [name for name in MATERIALS if "small" in name])
def test_a_state_is_imported_from_standard_to_explicit_and_back(libraries, name):
    strain, heat, wanted = random_path(name, 1)
    implicit, explicit = (Host(libraries(kind), name) for kind in ("umat", "vumat"))
    implicit(strain[0], heat[0])
    # The part rotates in Abaqus/Standard, and the later analyses start from the rotated axes.
    turned, wanted = (
        TURN @ strain @ TURN.T,
        [six(TURN @ tensor(stress) @ TURN.T) for stress in wanted],
    )
    implicit.point(six(turned[1]) * ENGINEERING, 1.0, heat[1], drot=TURN)
    explicit.point.state[:, 0], explicit.last = implicit.point.state, turned[1]
    assert_close(explicit(turned[2], heat[2]), wanted[2])
    implicit.point.state[:], implicit.last = explicit.point.state[:, 0], turned[2]
    implicit.point.strain = np.zeros(6)
    assert_close(implicit(turned[3], heat[3]), wanted[3])


@pytest.mark.parametrize("name", [name for name in MATERIALS if "finite" in name])
def test_ls_dyna_s_card_orients_the_cell_and_its_tangent_is_truesdell_s(libraries, name):
    text = libraries("lsdyna").source.read_text().split(f", {name.upper()}:")[1]
    assert re.search(r"41, 5, \d+, 1, 3, 4\n! 0, 0, 1, -1, 0\n", text.split("Material")[0])
    # The solver then passes F Q, where Q has the cell's axes as columns.
    given, point = np.array([0.01, 0, 0, 0.003, 0, 0]), Dyna(libraries("lsdyna"), name)
    point.state[0], point.stress[:] = 0.3 * ("family" in name), given
    point(np.zeros(6), 0.0, F=TURN)
    assert_close(point.stress, given)
    before, F = point.copy(), np.diag([1.05, 0.99, 1.0]) @ TURN
    tangent, _ = point(np.zeros(6), 1.0, F=F)

    def pulled_back(change):
        """Kirchhoff's stress after a small strain `change`, pulled back to the state before it."""
        other, step = before.copy(), np.eye(3) + tensor((change / ENGINEERING)[EXPLICIT])
        other(np.zeros(6), 1.0, F=step @ F)
        back = np.linalg.inv(step)
        stress = back @ tensor(other.stress[EXPLICIT]) @ back.T * np.linalg.det(step)
        return six(stress)[EXPLICIT]

    differences = [
        (pulled_back(change) - pulled_back(-change)) / 2e-4 for change in 1e-4 * np.eye(6)
    ]
    assert_close(tangent, np.transpose(differences), 1e-3)


@forks
def test_ls_dyna_is_told_of_a_failure(libraries, capfd):
    newer, older = (Dyna(libraries(kind), "tree_finite") for kind in ("lsdyna", "lsdyna-16"))
    step = {"change": np.zeros(6), "dt": 1.0, "F": -np.eye(3)}
    assert newer(**step)[1]
    assert "no equilibrium" in stop_message(capfd, lambda: older(**step))
    assert "not shell" in stop_message(capfd, lambda: newer(**step, element="shell"))


def test_abaqus_s_deck_has_the_hourglass_stiffness_of_the_composite(tmp_path):
    laws = dict.fromkeys("12", dmn.Elastic(E=260, nu=0.3))
    dmn.export_umat(KINDS["tree"], dmn.Case(laws), tmp_path / "umat.f")
    assert "! *HOURGLASS STIFFNESS\n! 0.5\n" in (tmp_path / "umat.f").read_text()
