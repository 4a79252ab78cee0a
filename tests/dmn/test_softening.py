"""The crack band, in `Composite` and in the exports."""

import ctypes

import numpy as np
import pytest
from hosts import EXPLICIT, Dyna, Library, Umat, Vumat, forks, stop_message
from networks import random_coupled, random_family, random_network, single_leaf
from numpy.testing import assert_allclose

import dmn

pytestmark = pytest.mark.filterwarnings("ignore:the (network|strain)", "error:an element")
ENERGY, CELL = 2.0, {"fraction": 0.2, "orientation": (0.6, 0.3, 0.1)}
LIMITS = {"equivalent_plastic_strain": 0.02, "triaxiality": [[0, 1.5], [2, 0.5]]}
DUCTILE = {
    "1": dmn.Elastic(E=3e3, nu=0.2, failure={"tension": 1e3}),
    "2": dmn.J2(
        E=1e3,
        nu=0.3,
        hardening=[[0, 10], [1, 110]],
        extrapolation="linear",
        failure=LIMITS | {"fracture_energy": ENERGY},
    ),
}
BRITTLE = {
    "1": dmn.Elastic(E=3e3, nu=0.2),
    "2": dmn.Elastic(E=1e3, nu=0.3, failure={"tension": 20.0, "fracture_energy": ENERGY}),
}
MODELS = {
    "tree": random_network(0, 6, 3),
    "coupled": random_coupled(0, dim=3),
    "family": random_family(0),
}
DIRECTION = np.array([1.0, -0.4, -0.4, 0.0, 0.1, 0.3])


def started(model, laws, count, **options):
    material = dmn.Composite(model, laws, **options)
    cell = dmn.Microstructure(**CELL) if material.family else None
    return material, material.initial_state(count, microstructure=cell)


def followed(material, state, strains, lengths):
    """The stresses (steps, points, m) and the states."""
    stresses, states = [], []
    for strain in strains:
        stress, _, state = material.update(np.tile(strain, (len(state), 1)), state, lengths=lengths)
        stresses.append(stress)
        states.append(state)
    return np.array(stresses), states


def work(stresses, strains):
    return np.einsum("snk,sk->n", stresses[1:] + stresses[:-1], np.diff(strains, axis=0)) / 2


def test_a_brittle_point_softens_linearly_and_unloads_to_the_origin():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 20.0, "fracture_energy": ENERGY})
    strains = np.outer([0.015, 0.05, 0.02, -0.01, 0.06, 0.11, 0.01], np.eye(6)[0])
    stresses, states = followed(*started(single_leaf(3), {"1": law}, 1), strains, 2.0)
    assert_allclose(stresses[:, 0, 0], [15, 12.5, 5, -2.5, 10, 0, 0], atol=1e-9)
    assert [state.damage[0] for state in states[::5]] == [0, 1]


@pytest.mark.parametrize("kind", MODELS)
def test_a_brittle_composite_dissipates_the_fracture_energy_at_any_length(kind):
    lengths, strains = (
        np.array([0.3, 0.45, 0.6]),
        np.outer(np.linspace(0, 0.7, 400) ** 2, DIRECTION),
    )
    stresses, states = followed(*started(MODELS[kind], BRITTLE, 3), strains, lengths)
    assert (states[-1].damage == 1).all()
    assert_allclose(work(stresses, strains) * lengths, ENERGY, 1e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_a_ductile_composite_dissipates_it_on_top_of_its_plastic_work(kind):
    """That work is the same for all lengths, so it is the slope over the length."""
    lengths, growth = np.array([0.3, 0.45, 0.6]), np.linspace(0, 1, 500) ** 2
    strains = np.outer(growth, DIRECTION) + np.outer(growth**2, [0, 0.1, -0.1, 0.3, 0, 0])
    stresses, states = followed(*started(MODELS[kind], DUCTILE, 3), strains, lengths)
    assert (states[-1].damage == 1).all()
    energies = work(stresses, strains) * lengths
    slope, at_no_length = np.polyfit(lengths, energies, 1)
    assert_allclose(at_no_length, ENERGY, 2e-3)
    onset = next(k for k, state in enumerate(states) if state.damage.any())
    model = MODELS[kind].select(**CELL) if kind == "family" else MODELS[kind]
    stress, stiffness = stresses[onset - 1, 0], dmn.homogenize(model, dmn.Case(DUCTILE)).stiffness
    plastic = (
        work(stresses[:onset], strains[:onset])[0] - stress @ np.linalg.solve(stiffness, stress) / 2
    )
    assert_allclose(slope, plastic, 0.06)


def test_a_rubber_dissipates_the_fracture_energy():
    law = dmn.NeoHooke(E=3, nu=0.3, failure={"tension": 1.5, "fracture_energy": ENERGY})
    material, state = started(single_leaf(2), {"1": law}, 2)
    strains, lengths = (
        np.array([1, 1, 0, 0]) + np.outer(np.linspace(0, 6, 600), [1, 0, 0.2, 0]),
        np.array([0.5, 2]),
    )
    stresses, states = followed(material, state, strains, lengths)
    assert (states[-1].damage == 1).all()
    assert_allclose(work(stresses, strains) * lengths, ENERGY, 0.01)


@pytest.mark.parametrize("finite", [False, True])
def test_the_softening_tangent_is_consistent(finite):
    material, state = started(MODELS["tree"], DUCTILE, 1, finite=finite)
    physics = material.notation
    direction = physics.to_vector(
        dmn.Composite(MODELS["tree"], DUCTILE).notation.to_tensor(DIRECTION)
    )
    strains = physics.undeformed + np.outer(np.linspace(0, 0.08, 9), direction)
    state, strain = (
        followed(material, state, strains, 0.5)[1][-1],
        strains[-1] + 0.01 * direction + 0.002,
    )

    def respond(change):
        return material.update([strain + change], state, lengths=0.5)

    assert 0 < state.damage[0] < respond(0)[2].damage[0] < 1 and not material.symmetric
    slopes = [(respond(h)[0] - respond(-h)[0])[0] / 2e-7 for h in 1e-7 * np.eye(physics.size)]
    assert_allclose(respond(0)[1][0], np.transpose(slopes), atol=1e-5 * np.abs(slopes).max())


def test_an_element_that_is_too_large_gets_a_warning_with_the_largest_length():
    law = dmn.Elastic(E=1e3, nu=0.0, failure={"tension": 20.0, "fracture_energy": ENERGY})
    material, state = started(single_leaf(3), {"1": law}, 2)
    strain = np.tile(0.021 * np.eye(6)[0], (2, 1))
    with pytest.raises(dmn.InputError, match="give the elements' lengths"):
        material.update(strain, state)
    with pytest.warns(
        UserWarning, match="length 30 is too large.* 3 times as much.* smaller than 10$"
    ):
        state = material.update(strain, state, lengths=[1, 30])[2]
    assert state.damage[0] < 0.1 and state.damage[1] == 1


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    """Compiling is slow, so the other hosts get one small material."""
    case, folder = dmn.Case(DUCTILE), tmp_path_factory.mktemp("softening")
    every = {kind: (model, case) for kind, model in MODELS.items() if kind != "tree"}
    every["large"] = MODELS["tree"], dmn.Case(DUCTILE, [{"F11": 1.01}])
    every["flat"] = random_network(0, 4), case
    small = {"tree": (MODELS["tree"], case)}
    return {
        kind: Library(folder, every if kind == "umat" else small, kind)
        for kind in ("umat", "vumat", "lsdyna", "c")
    }


def outputs(library, name, *wanted):
    """Where the state has these outputs, as the file's first lines say."""
    text = library.source.read_text().split(f", {name.upper()}: ")[1].split("Its outputs:")[1]
    places = dict(
        line[2:].split(", ")[::-1]
        for line in text.split("!\n")[0].strip().split("\n\n")[0].splitlines()
    )
    return [int(places[key]) - 1 for key in wanted]


STRAINS = np.outer(np.linspace(0, 0.6, 41)[1:] ** 2, DIRECTION)
TO_ABAQUS = [0, 1, 2, 5, 4, 3]
ROOTS = np.sqrt([1, 1, 1, 2, 2, 2])


@pytest.mark.parametrize("kind", ["coupled", "family"])
def test_a_umat_softens_as_the_composite_does_and_reports_the_dissipation(libraries, kind):
    stresses, states = followed(*started(MODELS[kind], DUCTILE, 1), STRAINS, 1.5)
    point = Umat(libraries["umat"], kind)
    point.length = 1.5
    if kind == "family":
        point.state[:4] = CELL["fraction"], *CELL["orientation"]
    names = "FAILURE", "P1_FAILURE", "DAMAGE", "STATUS"
    for strain, stress, state in zip(STRAINS, stresses[:, 0], states, strict=True):
        tangent = point(strain[TO_ABAQUS] * ROOTS)[0]
        assert_allclose(point.stress, stress[TO_ABAQUS] / ROOTS, atol=1e-4 * stresses.max())
        if state.damage[0] < 1:
            expected = state.failure_index[0], state.phase_failure_index[0, 0], state.damage[0], 1
            assert_allclose(point.state[outputs(point.library, kind, *names)], expected, 1e-4, 1e-5)
    assert list(point.state[outputs(point.library, kind, "DAMAGE", "STATUS")]) == [1, 0]
    assert np.linalg.eigvalsh(tangent).min() > 0
    done = work(np.pad(stresses, ((1, 0), (0, 0), (0, 0))), np.pad(STRAINS, ((1, 0), (0, 0))))[0]
    assert_allclose(point.energies, [0, done, 0], 1e-4, 1e-12)


def test_a_umat_asks_for_a_smaller_step_than_one_that_breaks_an_intact_point(libraries):
    point = Umat(libraries["umat"], "coupled")
    assert point.copy()(STRAINS[15, TO_ABAQUS] * ROOTS)[1] > 1
    assert point(STRAINS[-1, TO_ABAQUS] * ROOTS)[1] == 0.25


def test_a_umat_at_finite_strain_softens_as_the_composite_does(libraries):
    material, state = started(MODELS["tree"], DUCTILE, 1, finite=True)
    point, physics = Umat(libraries["umat"], "large"), material.notation
    point.length, gradient = 1.5, np.array([[1, 0.2, 0], [0.2, -0.4, 0], [0, 0, -0.4]])
    for F in np.eye(3) + np.multiply.outer(np.linspace(0, 0.07, 15)[1:], gradient):
        stress, _, state = material.update([physics.to_vector(F)], state, lengths=1.5)
        point(F=F)
        cauchy = physics.to_tensor(stress[0]) @ F.T / np.linalg.det(F)
        assert_allclose(point.stress[0], cauchy[0, 0], 2e-3)
    assert state.damage[0] > 0.2


def test_a_umat_in_plane_strain_has_the_index_of_the_curve(libraries):
    """The export solves for σ33, which `predict` finds from the phases' elasticity."""
    curve = dmn.predict(random_network(0, 4), dmn.Case(DUCTILE, [{"steps": 6, "e11": 0.015}]))
    point = Umat(libraries["umat"], "flat", 4)
    for e11, e22, e12 in curve.strain[1:]:
        point(np.array([e11, e22, 0, 2 * e12]))
    (index,) = point.state[outputs(point.library, "flat", "FAILURE")]
    assert 0.1 < index == pytest.approx(curve["failure_index"][-1], 1e-6)


def test_the_vumat_and_ls_dyna_delete_a_broken_element(libraries):
    stresses, states = followed(*started(MODELS["tree"], DUCTILE, 1), STRAINS, 1.5)
    block, point = Vumat(libraries["vumat"], "tree", 2), Dyna(libraries["lsdyna"], "tree")
    block.lengths[:], point.length = (1.5, 0.01), 1.5
    (status,) = outputs(block.library, "tree", "STATUS")
    assert f"*DEPVAR, DELETE={status + 1}\n" in block.library.source.read_text()
    assert "\n! 0, 1, 0, 0, 0\n" in point.library.source.read_text()
    changes = np.diff(STRAINS, axis=0, prepend=0 * STRAINS[:1])[:, TO_ABAQUS][:, EXPLICIT]
    for change, stress, state in zip(changes, stresses[:, 0], states, strict=True):
        expected = stress[TO_ABAQUS][EXPLICIT] / ROOTS
        assert_allclose(block(np.outer(change / ROOTS, [1, 1]), 1.0)[:, 0], expected, atol=1e-5)
        point(change * ROOTS, 1.0)
        assert_allclose(point.stress, expected, atol=1e-5)
        assert point.deleted == (state.damage[0] == 1) == (block.state[status, 0] == 0)
    assert point.deleted and block.state[status, 1] == 1


@forks
def test_an_export_needs_the_elements_length_and_warns_of_a_large_one(libraries, capfd):
    point, strain = Umat(libraries["umat"], "coupled"), STRAINS[12, TO_ABAQUS] * ROOTS
    assert "its fourth constant" in stop_message(capfd, lambda: point(strain, pnewdt=-1))
    point.constants = [20.0, 0.0, 0.0, 500.0]
    point(strain, pnewdt=-1)
    assert "length 5.00E+02 is too large" in capfd.readouterr().out
    library, nine = libraries["c"], np.zeros(9)
    state, (length,) = np.zeros(library.sizes["TREE"]), outputs(library, "tree", "LENGTH")
    given = (
        0,
        nine.ctypes,
        ctypes.c_double(1),
        ctypes.c_double(0),
        state.ctypes,
        nine.copy().ctypes,
        None,
    )
    assert library.functions.dmn_update(*given) == 7
    state[length] = 1.0
    assert library.functions.dmn_update(*given) == 0
