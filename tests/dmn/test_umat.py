"""The exported materials, called as Abaqus/Standard and CalculiX call them."""

import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hosts import (
    ENGINEERING,
    Library,
    Umat,
    forks,
    six,
    stop_message,
    tensor,
    tensors,
)
from laws import FINITE, SMALL
from laws import RUBBERS as MORE_RUBBERS
from networks import (
    PLASTIC,
    random_coupled,
    random_network,
    random_stiffness,
    single_leaf,
    with_pressure_modes,
)
from numpy.testing import assert_allclose
from scipy.linalg import polar
from scipy.spatial.transform import Rotation
from support import ROOT, refusal, run

import dmn
from dmn.laws.registry import BUILT_IN

pytestmark = [
    pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed"),
    pytest.mark.filterwarnings("ignore:the network"),
]

MIXED = {
    "1": dmn.Elastic(stiffness=50 * random_stiffness(0, dim=3), alpha=(1e-5, 2e-5, 3e-5)),
    "2": dmn.J2(
        E=100, nu=0.3, hardening=dmn.Voce(initial=0.1, saturated=0.2, rate=50), kinematic=3
    ),
    "3": dmn.J2(E=70, nu=0.33, hardening=dmn.PowerLaw(initial=0.1, coefficient=0.5, exponent=0.4)),
    "x\nend module &\r\\/*": dmn.Maxwell(E=30, nu=0.35, prony=[[0.4, 0.1, 0.3]], alpha=5e-5),
}
LINEAR = {"1": MIXED["1"], "2": PLASTIC["1"]}
INCOMPRESSIBLE = {"1": PLASTIC["1"], "2": PLASTIC["2"].model_copy(update={"nu": 0.4999999})}
POROUS = SMALL | {"hole": dmn.Void()}
METALS = {name: law for name, law in FINITE.items() if not law.finite}
RUBBERS = {name: law for name, law in FINITE.items() if law.finite}
RUBBERS["mooney"] = dmn.MooneyRivlin(A=1, B=0.5, nu=0.45)
CYCLE = [
    {"steps": 6, "e11": 0.012, "temperature": 30},
    {"steps": 5, "e12": 0.004},
    {"steps": 8, "e11": -0.008, "e12": 0.0},
    {"steps": 2, "s11": 0.0},
]
LARGE_CYCLE = [
    {"steps": 6, "F11": 1.06, "F12": 0.0, "F21": 0.0, "temperature": 30},
    {"steps": 4, "F12": 0.04},
    {"steps": 5, "F11": 1.02, "F21": -0.02},
]
SLOTS = {"flat": [0, 1, 3], "thin": [0, 1, 2], "solid": [0, 1, 2, 5, 4, 3]}
TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()


def material(make, laws, kind):
    network = make(0, 24, 2 + (kind == "solid"), tuple(laws), rotated=laws in (MIXED, METALS))
    load = LARGE_CYCLE if laws in (METALS, RUBBERS) else CYCLE
    return network, dmn.Case(laws, [segment | {"tolerance": 0} for segment in load], kind == "thin")


def materials(makes, laws, kinds):
    return {
        f"{make.__name__[7:]}_{name}_{kind}": material(make, phase_laws, kind)
        for make in makes
        for name, phase_laws in laws.items()
        for kind in kinds
    }


BOTH = random_network, random_coupled
SMALL_ONES = materials(BOTH, {"mixed": MIXED}, SLOTS)
SMALL_ONES |= materials([random_network], {"plastic": PLASTIC, "porous": POROUS}, SLOTS)
FINITE_ONES = materials(BOTH, {"metals": METALS, "rubbers": RUBBERS}, ["flat", "solid"])
SMALL_ONES |= materials([random_coupled], {"linear": LINEAR}, ["flat"])
# With more modes than incompressible points, its factors need double precision.
SMALL_ONES["coupled_incompressible_flat"] = (
    random_coupled(0, 24, modes=16),
    material(random_coupled, INCOMPRESSIBLE, "flat")[1],
)
# Each law has enough points to fill all vector lanes once, with some left over.
SMALL_ONES["coupled_packs_thin"] = (
    random_coupled(0, 12 * len(SMALL), 2, tuple(SMALL)),
    material(random_coupled, SMALL, "thin")[1],
)
SMALL_ONES["one_leaf_flat"] = single_leaf(), dmn.Case({"1": PLASTIC["2"]}, CYCLE)
FINITE_ONES["coupled_porous_flat"] = (
    random_coupled(0, phases=("1", "void")),
    dmn.Case({"1": RUBBERS["mooney"]}, LARGE_CYCLE),
)
FILLED = {"1": RUBBERS["mooney"]} | {
    name: type(law)(**dict(law) | {"nu": 0.4999}) if "inelastic" in name else law
    for name, law in MORE_RUBBERS.items()
}
for dim, kind in enumerate(["flat", "solid"], 2):
    FINITE_ONES[f"mixed_filled_{kind}"] = (
        with_pressure_modes(random_coupled(0, 48, dim, tuple(FILLED)), [1, 1, 1, 0.02, 0.02, 1], 1),
        dmn.Case(FILLED, [segment | {"tolerance": 0} for segment in LARGE_CYCLE]),
    )
ALL = SMALL_ONES | FINITE_ONES


@pytest.fixture(scope="module", autouse=True)
def _coupled_networks_are_solved_as_closely_as_trees():
    effort = dmn.CoupledNetwork.effort._replace(tolerance=dmn.Network.effort.tolerance)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dmn.CoupledNetwork, "effort", effort)
        yield


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("umat"), ALL)


def steps(name):
    """The curve of `predict`, and each step's number, duration and temperature."""
    network, case = ALL[name]
    curve = dmn.predict(network, case)
    times = [1 / segment.steps for segment in case.segments for _ in range(segment.steps)]
    return curve, list(zip(range(1, len(curve)), times, curve["temperature"][1:], strict=True))


def cauchy(F, P):
    return six(P @ F.swapaxes(-1, -2)) / np.linalg.det(F)[..., None]


def assert_close(found, wanted, tolerance=1e-8):
    assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def test_these_materials_have_every_built_in_law():
    used = {law.name for _, case in ALL.values() for law in case.laws.values()}
    assert used == set(BUILT_IN) - {dmn.Conductor.name}


@pytest.mark.parametrize("name", SMALL_ONES)
def test_it_matches_predict_on_a_cyclic_path(library, name):
    (curve, path), slots = steps(name), SLOTS[name.split("_")[-1]]
    umat, scale = Umat(library, name, max(slots) + 1), curve.notation.scale
    for step, dt, temperature in path:
        strain = np.zeros(max(slots) + 1)
        strain[slots] = curve.strain[step] * scale**2
        ddsdde, pnewdt = umat(strain, dt, temperature)
        assert pnewdt > 1
        assert_allclose(
            umat.stress[slots], curve.stress[step], rtol=0, atol=1e-8 * np.abs(curve.stress).max()
        )
        tangent = ddsdde[np.ix_(slots, slots)] * np.outer(scale, scale)
        assert_allclose(tangent, curve.tangent[step], atol=1e-6 * tangent.max())


@pytest.mark.parametrize("name", FINITE_ONES)
def test_at_finite_strain_it_gives_cauchy_s_stress_and_jaumann_s_tangent(library, name):
    (curve, path), n = steps(name), 6 if "solid" in name else 4
    umat, (F, P), kept = Umat(library, name, n), tensors(curve), slice(6) if n == 6 else [0, 1, 3]
    turn = TURN if n == 6 else Rotation.from_rotvec([0, 0, 2]).as_matrix()
    wanted = cauchy(turn @ F, turn @ P)
    for step, dt, temperature in path:
        before = umat.copy()
        ddsdde, _ = umat(None, dt, temperature, turn @ F[step])
        assert_allclose(umat.stress[kept], wanted[step, kept], atol=1e-8 * np.abs(wanted).max())

    def kirchhoff(change):
        other, moved = before.copy(), (np.eye(3) + tensor(change / ENGINEERING)) @ umat.F
        other(None, dt, temperature, moved)
        return other.stress * np.linalg.det(moved)

    differences = [
        (kirchhoff(change) - kirchhoff(-change)) / 2e-6 for change in 1e-6 * np.eye(6)[:n]
    ]
    assert_close(ddsdde, np.transpose(differences) / np.linalg.det(umat.F), 1e-5)


def test_calculix_gets_the_second_piola_stress_of_green_s_strain(
    library, name="coupled_metals_solid"
):
    (curve, path), umat = steps(name), Umat(library, name)
    F, P = tensors(curve)
    green = six(F.swapaxes(1, 2) @ F - np.eye(3)) * ENGINEERING / 2
    for step, dt, temperature in path:
        before = umat.copy()
        ddsdde, pnewdt = umat(green[step], dt, temperature, TURN @ F[step], pnewdt=-1)
        assert pnewdt == -1
    assert_close(umat.stress, six(np.linalg.solve(F[-1], P[-1])))

    def stress(change):
        other, strain = before.copy(), green[-1] + change
        stretch = np.linalg.cholesky(np.eye(3) + 2 * tensor(strain / ENGINEERING)).T
        other(strain, dt, temperature, stretch, pnewdt=-1)
        return other.stress

    differences = [(stress(change) - stress(-change)) / 2e-6 for change in 1e-6 * np.eye(6)]
    assert_close(ddsdde, np.transpose(differences), 1e-5)


def test_axes_that_turn_with_the_material(library, capfd, name="network_rubbers_solid"):
    plain, oriented, unsaid = (Umat(library, name) for _ in range(3))
    oriented.constants[1], unsaid.constants[1] = 1.0, 0.0
    F = TURN @ [[1.2, 0.1, 0], [0, 0.9, 0.2], [0.1, 0, 1]]
    R, _ = polar(F)
    plain(F=F), oriented(F=R.T @ F @ R)
    assert_close(oriented.stress, six(R.T @ tensor(plain.stress) @ R))
    unsaid(F=F, drot=R)
    library.functions._gfortran_flush_i4(None)
    assert not capfd.readouterr().out
    unsaid(F=R.T @ F @ R @ R)
    library.functions._gfortran_flush_i4(None)
    assert "*ORIENTATION" in capfd.readouterr().out


def test_at_small_strain_the_cell_turns_with_drot(library, name="network_mixed_solid"):
    still, turned = Umat(library, name), Umat(library, name)
    strain = np.array([0.01, -0.002, 0.003, 0.004, 0, -0.001])
    still(strain), turned(strain)
    for R in (TURN, TURN @ TURN):
        strain = strain + np.array([0, 0.002, 0, 0, 0.001, 0])
        still(strain)
        turned(six(R @ tensor(strain / ENGINEERING) @ R.T) * ENGINEERING, drot=TURN)
        assert_close(turned.stress, six(R @ tensor(still.stress) @ R.T))


@pytest.mark.parametrize("finite", [False, True])
def test_a_2d_network_serves_six_components_with_the_stress_through_the_thickness(library, finite):
    name = "network_rubbers_flat" if finite else "network_plastic_flat"
    (flat, case), four, all_six = ALL[name], Umat(library, name, 4), Umat(library, name)
    normals = np.pad(flat.normals, ((0, 0), (0, 1)))
    solid = dmn.Network(3, flat.phases, flat.leaf_phase, flat.weights, flat.children, normals)
    load = {"F11": 1.1, "F22": 0.95, "F33": 1.01} if finite else {"e11": 0.01, "e33": 0.002}
    strain, stress = tensors(
        dmn.predict(solid, dmn.Case(case.laws, [load | {"time": 1, "tolerance": 0}]))
    )[:, -1]
    if finite:
        four(F=strain)
        ddsdde, _ = all_six(F=strain)
    else:
        four((six(strain) * ENGINEERING)[:4])
        ddsdde, _ = all_six(six(strain) * ENGINEERING)
    assert_close(all_six.stress, cauchy(strain, stress) if finite else six(stress))
    assert_close(four.stress, all_six.stress[:4])
    assert np.linalg.eigvalsh(ddsdde)[0] > 0


@pytest.mark.parametrize(
    "name",
    ["network_plastic_thin", "coupled_mixed_flat", "coupled_metals_solid", "network_rubbers_solid"],
)
def test_an_initial_stress_is_kept_and_counts_towards_yielding(library, name):
    umat = Umat(library, name, {"thin": 3, "flat": 4, "solid": 6}[name.split("_")[-1]])
    given = np.array([0.13, 0.02, 0.01, -0.02, 0.01, 0.02])[: len(umat.stress)]
    umat.stress[:] = given
    for _ in range(2):
        umat(dt=0)
        assert_close(umat.stress, given)
    if "plastic" in name:
        network, case = ALL[name]
        load = [{"s11": 0.13, "s22": 0.02, "s12": 0.01}, {"e11": 0.01, "e22": 0.0, "e12": 0.0}]
        curve = dmn.predict(network, dmn.Case(case.laws, load))
        umat((curve.strain[2] - curve.strain[1]) * [1, 1, 2])
        assert_close(umat.stress, curve.stress[2], 1e-7)
    elif "solid" in name:
        umat(dt=0, F=TURN)
        assert_close(umat.stress, six(TURN @ tensor(given) @ TURN.T))


@pytest.mark.parametrize(
    "name", ["coupled_mixed_solid", "coupled_mixed_flat", "network_metals_solid"]
)
def test_the_state_starts_with_each_phase_s_stress_and_plastic_strain(library, name):
    (network, case), (_, path) = ALL[name], steps(name)
    curve, umat = dmn.predict(network, case, leaf_fields=True), Umat(library, name)
    strain, _ = tensors(curve)
    for step, dt, temperature in path:
        given = {"F": strain[step]} if case.finite else {"strain": six(strain[step]) * ENGINEERING}
        umat(dt=dt, temperature=temperature, **given)
    listed = library.source.read_text().split(f", {name.upper()}:")[1].split("Material")[0]
    named = {
        label: umat.state[int(k) - 1] for k, label in re.findall(r"(?m)^! (\d+), (P\w+)$", listed)
    }
    physics, mean, flows = curve.notation, np.zeros(6), 0
    for phase in range(len(network.phases)):
        points = np.flatnonzero(network.point_phase == phase)
        weights = network.weights[points]
        F, P = (
            physics.to_tensor(field[-1, points] * physics.scale)
            for field in (curve.leaves.strain, curve.leaves.stress)
        )
        if case.finite:
            R, _ = polar(strain[-1])
            volume, P = weights @ np.linalg.det(F), R.T @ P @ F.swapaxes(1, 2) @ R
        else:
            volume = weights.sum()
        phase_stress = tensor([named[f"P{phase + 1}_S{ij}"] for ij in (11, 22, 33, 12, 13, 23)])
        assert_close(
            phase_stress[: physics.dim, : physics.dim], np.tensordot(weights, P, 1) / volume, 1e-7
        )
        mean += weights.sum() * six(phase_stress)
        if f"P{phase + 1}_PEEQ" in named:
            flow = np.array([curve.leaves.state[point][-1, 0] for point in points])
            found = named[f"P{phase + 1}_PEEQ"], named[f"P{phase + 1}_PEEQMAX"]
            assert_close(found, [np.average(flow, weights=weights), flow.max()], 1e-7)
            flows += flow.max() > 0
    assert flows >= 2
    if not case.finite:
        assert_close(mean, umat.stress, 1e-7)


@pytest.mark.parametrize(("pnewdt", "wanted"), [(1e36, 0.25), (0.1, 0.1), (-1, 0.25)])
def test_a_failure_asks_for_a_smaller_step_and_leaves_the_state(library, pnewdt, wanted):
    for name, step in (
        ("network_plastic_solid", {"strain": np.full(6, np.nan)}),
        ("coupled_rubbers_solid", {"strain": six(-0.6 * np.eye(3)), "F": -np.eye(3)}),
    ):
        umat = Umat(library, name)
        umat(np.array([0.0202, 0, 0, 0, 0, 0]), F=np.diag([1.02, 1, 1]))
        before = umat.copy()
        if pnewdt < 0 and "F" in step:
            step = {"strain": six(-0.5 * np.eye(3)), "F": np.zeros((3, 3))}
        ddsdde, found = umat(**step, pnewdt=pnewdt)
        assert found == wanted and np.linalg.eigvalsh(ddsdde)[0] > 0
        assert np.array_equal(umat.state, before.state)
        assert np.array_equal(umat.stress, before.stress)


def test_a_large_step_is_cut_as_predict_cuts_it(library, name="network_rubbers_solid"):
    (network, case), umat, F = ALL[name], Umat(library, name), np.diag([2.0, 0.7, 0.75])
    load = {f"F{i + 1}{j + 1}": F[i, j] for i in range(3) for j in range(3)}
    curve = dmn.predict(network, dmn.Case(case.laws, [load | {"time": 0.0}]))
    assert umat(dt=0, F=F)[1] > 1
    assert_close(umat.stress, cauchy(*tensors(curve)[:, -1]), 1e-7)


@forks
@pytest.mark.parametrize(
    ("name", "changes", "step", "message"),
    [
        ("network_plastic_solid", {"name": "STEEL"}, {}, "there is no material STEEL"),
        ("network_plastic_solid", {"state": np.zeros(9)}, {}, r"needs \d+ state variables, not 9"),
        ("network_plastic_thin", {}, {}, "is for plane stress"),
        ("network_plastic_solid", {"stress": np.zeros(3)}, {}, "is for solids"),
        ("network_plastic_flat", {}, {"strain": np.full(6, 1e-3)}, "2D"),
        ("network_porous_solid", {}, {"temperature": 101}, "beyond the tables"),
        ("network_rubbers_solid", {}, {"strain": np.full(6, 1e-3)}, "needs NLGEOM"),
        ("network_rubbers_solid", {}, {"strain": np.full(6, 1e-3), "pnewdt": -1}, "not ABAQUSNL"),
        ("network_plastic_flat", {"stress": np.ones(6)}, {}, "no strain gives the initial stress"),
    ],
)
def test_what_it_cannot_serve_stops_it(library, capfd, name, changes, step, message):
    umat = Umat(library, name)
    vars(umat).update(changes)
    umat.strain = np.zeros(len(umat.stress))
    assert re.search(message, stop_message(capfd, lambda: umat(**step)))


def reported(library, point):
    """The energy and the dissipation among the outputs that the file's first lines list."""
    text = library.source.read_text().partition(f", {point.name.upper()}:")[2]
    return [
        point.state[int(re.search(rf"(\d+), {name}", text)[1]) - 1]
        for name in ("ENERGY", "DISSIPATION")
    ]


@pytest.mark.parametrize("name", [name for name in SMALL_ONES if "incompressible" not in name])
def test_the_energy_is_what_a_sudden_unloading_of_each_point_would_give(library, name):
    (network, case), (curve, rows) = ALL[name], steps(name)
    slots = SLOTS[name.rpartition("_")[2]]
    point = Umat(library, name, {"flat": 4, "thin": 3, "solid": 6}[name.rpartition("_")[2]])
    for step, dt, rise in rows:
        strain = np.zeros(len(point.stress))
        strain[slots] = curve.strain[step] * curve.notation.scale**2
        point(strain, dt, rise)
    assert point.energies[0] == reported(library, point)[0] > 0
    assert point.energies[1 + case.laws.time_dependent] == reported(library, point)[1]
    if "linear" in name:
        assert not point.energies[1:].any()
    # In plane strain the leaves do not list the stress along z.
    if "plastic" in name and "flat" not in name:
        mixture = dmn.Laws(case.laws).mixture_in(network)
        leaves = dmn.predict(network, case, leaf_fields=True).leaves
        stress = leaves.stress[-1] * curve.notation.scale
        compliance = np.linalg.inv(mixture.stiffness)[network.point_phase]
        expected = network.weights @ np.einsum("pi,pij,pj->p", stress, compliance, stress) / 2
        assert point.energies[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "name", ["coupled_linear_flat", "coupled_mixed_flat", "network_porous_solid"]
)
def test_a_small_elastic_step_stores_all_its_work_and_heat_dissipates_nothing(library, name):
    point = Umat(library, name, 4 if "flat" in name else 6)
    strain = 1e-5 * np.array([1, -2, 0.5, 3, 1, 2])[: len(point.stress)]
    point(strain, dt=0)
    assert point.energies[0] == pytest.approx(point.stress @ strain / 2, rel=1e-7)
    stored = point.energies[0]
    point(strain, dt=0, temperature=0.5)
    assert abs(point.energies[1:].sum()) < 1e-3 * stored < 0.1 * abs(point.energies[0] - stored)


@pytest.mark.parametrize(
    "name",
    ["network_rubbers_solid", "mixed_filled_solid", "mixed_filled_flat", "coupled_metals_flat"],
)
def test_at_finite_strain_the_work_is_stored_or_dissipated(library, name):
    point, work, P = Umat(library, name), 0.0, np.zeros((3, 3))
    size = 1e-4 if "metals" in name else 0.3
    shears = size * np.sin(np.linspace(0, np.pi, 41))
    for step, (before, shear) in enumerate(pairwise(shears), 1):
        F = np.eye(3) + shear * np.outer([1, 0, 0], [0, 1, 0])
        point(F=F, dt=0 if "metals" in name else 0.05)
        last, P = P, tensor(point.stress) @ np.linalg.inv(F).T
        work += (last + P)[0, 1] * (shear - before) / 2
        if step == 20:
            peak = work
        assert point.energies.sum() == pytest.approx(
            work, abs=1e-4 * size**2 * abs(P).max() / size + 1e-12
        )
    lost = point.energies[1:].sum() / peak
    assert abs(lost) < 1e-6 if "metals" in name else 0.003 < lost < 0.6


@pytest.mark.parametrize("name", ["mixed_filled_solid", "mixed_filled_flat"])
def test_a_hybrid_element_s_volume_takes_the_place_of_det_f(library, name):
    F = np.array([[1.1, 0.05, 0], [0.02, 0.95, 0], [0, 0, 1]])
    J, volume = np.linalg.det(F), 1.002

    def hybrid(F, volume):
        point = Umat(library, name)
        point.constants = [20.0, -1.0, 1.0]
        return point, point(F=F, volume=volume)[0]

    (point, C), plain = hybrid(F, volume), Umat(library, name)
    plain(F=(volume / J) ** (1 / 3) * F)
    mean = np.array([1, 1, 1, 0, 0, 0]) * plain.stress[:3].mean()
    assert_close(point.stress, mean + volume / J * (plain.stress - mean))
    more, less = (hybrid(F, volume + h)[0].stress[:3].mean() for h in (1e-6, -1e-6))
    assert_close(point.bulk, [J * (more - less) / 2e-6, 0], 1e-5)
    assert C[:3, :3].mean() == pytest.approx(point.bulk[0])
    shear = np.array([[0, 5e-7, 0], [5e-7, 0, 0], [0, 0, 0]])
    more, less = (hybrid(F + sign * shear @ F, volume)[0].stress[3] for sign in (1, -1))
    assert C[3, 3] == pytest.approx((more - less) / 2e-6, rel=1e-4)
    assert "HYBRID FORMULATION=TOTAL" in library.source.read_text()


def test_a_name_is_found_in_any_case_and_after_calculix_s_prefix(library):
    points = [Umat(library, "network_plastic_solid") for _ in range(3)]
    for umat, prefix in zip(points, ("", "_", "Abaqus_"), strict=True):
        umat.name = prefix + umat.name
        umat(np.full(6, 0.01))
        assert umat.stress[0] == points[0].stress[0] > 0


@pytest.mark.slow
def test_the_largest_networks_are_safe_on_threads_with_the_stated_stack(tmp_path):
    case, large = dmn.Case(PLASTIC, CYCLE), dmn.Case(METALS, LARGE_CYCLE)
    both = {
        "tree": (random_network(0, 1024, 3, tuple(METALS)), large),
        "coupled": (random_coupled(0, 400, 3, modes=96), case),
    }
    library = Library(tmp_path, both, flags=["-O0"], suffix=".f")
    header = " ".join(library.source.read_text().splitlines()[:9]).replace("! ", "")
    strains = np.random.default_rng(0).normal(size=(24, 6)) * 0.003

    def solve(k):
        umat = Umat(library, list(both)[k % 4 // 2])
        return umat(strains[k], F=np.eye(3) + tensor(strains[k]))[0]

    alone = list(map(solve, range(len(strains))))
    # Python's own frames take the rest.
    usual = threading.stack_size(1024 * (int(re.search(r"(\d+) kB of stack", header)[1]) + 48))
    try:
        with ThreadPoolExecutor(4) as pool:
            assert np.array_equal(list(pool.map(solve, range(len(strains)))), alone)
    finally:
        threading.stack_size(usual)


C_PROGRAM = r"""
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>
#include "net.h"

int main(void) {
  double state[DMN_STATE_SIZE_RUBBER] = {0}, other[DMN_STATE_SIZE_PLASTIC] = {0};
  double F[9] = {1.2, 0.1, 0, 0, 0.9, 0, 0, 0, 1}, P[9], A[81], zero[9] = {0}, given[9] = {0.05};
  feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
  if (dmn_update(DMN_MATERIAL_RUBBER, F, 1, 0, state, P, A)) return 1;
  printf("%.17g %.17g %.17g %.17g %.17g ", P[1], P[3], A[9 * 1 + 0], A[9 * 1 + 3],
         state[DMN_RANGE_RUBBER]);
  if (dmn_update(DMN_MATERIAL_RUBBER, zero, 1, 0, state, P, NULL) != DMN_FAILED) return 2;
  if (dmn_update(2, F, 1, 0, state, P, NULL) != DMN_NO_MATERIAL) return 3;
  if (dmn_prestress(DMN_MATERIAL_PLASTIC, given, other)) return 4;
  if (dmn_update(DMN_MATERIAL_PLASTIC, zero, 1, 0, other, P, NULL)) return 5;
  printf("%.17g ", P[0]);
  if (dmn_prestress_at(DMN_MATERIAL_PLASTIC, given, 5, other) != DMN_NO_PRESTRESS) return 6;
  return !(fegetexcept() & FE_INVALID);
}
"""


def test_the_command_writes_functions_for_a_c_program_that_traps_nan(tmp_path):
    cases = [ROOT / "examples" / "cases" / f"{name}.toml" for name in ("plastic", "rubber")]
    given = "inclusions-coupled", cases[0], "--net", "inclusions-calibrated", "--case", cases[1]
    said = run("dmn", "export", *given, "--format", "c", "-o", tmp_path / "net.f90").stderr
    assert "PLASTIC needs" in said and "RUBBER needs" in said
    (tmp_path / "main.c").write_text(C_PROGRAM)
    script = "gfortran -c net.f90 && gcc -Wall -Werror main.c net.o -lgfortran -lm && ./a.out"
    printed = subprocess.check_output(script, shell=True, cwd=tmp_path, text=True)
    network, load = dmn.load_network(given[3]), {"F11": 1.2, "F22": 0.9, "F12": 0.1, "F21": 0.0}
    curve = dmn.predict(network, dmn.Case(dmn.Case.load(cases[1]).laws, [load]))
    *found, reach, initial = map(float, printed.split())
    assert_close(found, [*curve.stress[-1, 2:], *curve.tangent[-1, 2, [0, 3]]], 1e-7)
    assert 0.1 < reach < 0.5 and initial == pytest.approx(0.05)


def test_the_command_says_how_many_variables_its_umat_needs(tmp_path):
    random_network(1).save(tmp_path / "net.json")
    arguments = tmp_path / "net.json", ROOT / "examples/cases/plastic.toml", "--format", "umat"
    said = run("dmn", "export", *arguments, "-o", tmp_path / "umat.f90").stderr
    count = dmn.export_umat(random_network(1), dmn.Case(PLASTIC), tmp_path / "other.f90")
    assert f"DEPVAR {count}" in said
    assert f"! *DEPVAR\n! {count}\n" in (tmp_path / "umat.f90").read_text()
    output = "-o", tmp_path / "new.f90"
    assert "one --case for each" in refusal(
        "dmn", "export", *arguments, "--net", "inclusions", *output
    )
    twice = "--net", arguments[0], "--case", arguments[1]
    assert "--name of its own" in refusal("dmn", "export", *arguments, *twice, *output)


@pytest.mark.parametrize(
    ("names", "file", "kind", "message"),
    [
        (["a'b"], "a.f", "umat", "cannot name a material"),
        (["abaqus_a"], "a.f", "umat", "leave out the deck's prefix"),
        (["a", "A"], "a.f", "umat", "differ only"),
        (["a"], "a.f", "ansys", "format"),
        (["a"], "a.h", "c", "name it a.f90"),
        (["a"], "a.f", "lsdyna", "plane stress"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, names, file, kind, message):
    with pytest.raises(dmn.InputError, match=message):
        dmn.export_materials(
            dict.fromkeys(names, ALL["network_plastic_thin"]), tmp_path / file, kind
        )
    assert not list(tmp_path.iterdir())
