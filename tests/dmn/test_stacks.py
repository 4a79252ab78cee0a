"""Layers of networks, and 3D networks in plane stress."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hosts import Dyna, Library, Umat, Vumat
from networks import CARBON, PLASTIC, family_with_axes, random_coupled, random_network
from numpy.testing import assert_allclose
from support import ROOT, quietly, refusal, run

import dmn
from dmn.base.physics import IN_PLANE, mechanics
from dmn.data.cases.angle import LoadAngle

pytestmark = pytest.mark.filterwarnings("ignore:the (network|strain)")
EPOXY = dmn.Case.load(ROOT / "examples" / "cases" / "carbon-epoxy.toml")
FAMILY, FIBRES = (
    family_with_axes(0),
    {"fraction": 0.2, "orientation": (0.5, 0.3, 0.2, 0.1, 0.05, 0.1)},
)
MODELS = {"tree": random_network(0, dim=3), "coupled": random_coupled(0, dim=3), "family": FAMILY}
STRAINS = np.array([[2, 1, 0], [4, 2, 0.1], [6, 3, 0.2], [1, -3, 4]]) * 1e-3
SHELL = dmn.Case(PLASTIC, plane_stress=True).along(STRAINS)
needs_gfortran = pytest.mark.skipif(
    not shutil.which("gfortran"), reason="gfortran is not installed"
)


def about_z(angle):
    return mechanics(2).rotation(LoadAngle(angle=angle or 360).axes(2))


@pytest.mark.parametrize("ply", ["fibres", "fibres-coupled"])
@pytest.mark.parametrize("angles", [(0, 45, -45, 90, 90, -45, 45, 0), (0, 30, 30)])
def test_plies_in_plane_stress_follow_lamination_theory(tmp_path, ply, angles):
    dmn.load_network(ply).save(tmp_path / "ply.json")
    layers = (f'[[layer]]\nnetwork = "ply.json"\nthickness = 0.125\nangle = {a}\n' for a in angles)
    (tmp_path / "layers.toml").write_text("".join(layers))
    run("dmn", "stack", tmp_path / "layers.toml", "-o", tmp_path / "stack.json")
    # The ply's fibres run along z, and its cell's x becomes the laminate's y.
    compliance = np.linalg.inv(dmn.homogenize(ply, EPOXY).stiffness)[[2, 0, 4]][:, [2, 0, 4]]
    theory = np.mean([about_z(a) @ np.linalg.inv(compliance) @ about_z(a).T for a in angles], 0)
    material = dmn.Composite(tmp_path / "stack.json", EPOXY.laws, plane_stress=True)
    found = material.update(np.zeros((1, 3)), material.initial_state(1))[1][0]
    assert_allclose(found, theory, atol=1e-5 * theory.max())
    assert material.network.extent.get("leaves", 0) <= 4 * 64


def test_a_ply_s_case_serves_its_stack_and_axes_across_the_fibres_warn():
    network = dmn.stack(
        [{"network": "fibres", "thickness": 1, "angle": angle} for angle in (0, 90)]
    )

    def with_axis(axis):
        fibre = EPOXY.laws["1"].model_copy(update={"axis": axis})
        return dmn.homogenize(network, EPOXY.with_laws({**EPOXY.laws, "1": fibre})).stiffness

    assert_allclose(quietly(with_axis, (0, 0, 1)), dmn.homogenize(network, EPOXY).stiffness)
    with pytest.warns(UserWarning, match="lies across the fibres"):
        with_axis((1, 0, 0))


def test_a_tree_among_coupled_layers_responds_as_it_does_among_trees():
    tree, rigid = MODELS["tree"], dmn.CoupledNetwork(3, ("2",), [0], [1.0], np.zeros((1, 9, 0)))
    layers = [{"network": tree, "thickness": 1, "angle": angle} for angle in (0, 70)]
    stacks = [
        dmn.stack([*layers, core | {"thickness": 3}]) for core in ({"phase": 2}, {"network": rigid})
    ]
    assert [type(stack) for stack in stacks] == [dmn.Network, dmn.CoupledNetwork]
    case = dmn.Case(PLASTIC, [{"steps": 3, "e11": 0.006, "e13": 0.004}])
    assert_allclose(*(dmn.predict(stack, case).stress for stack in stacks), atol=1e-6)


def test_layers_of_other_materials_keep_their_laws_and_their_fibres_axes():
    skin = {"network": FAMILY, "thickness": 1, "phases": {"1": "carbon"}} | FIBRES
    network = dmn.stack([skin, {"network": "fibres", "thickness": 1e-9}])
    assert network.phases == ("carbon", "2", "1")
    laws = PLASTIC | {"carbon": CARBON}
    expected = dmn.homogenize(FAMILY.select(**FIBRES), dmn.Case(PLASTIC | {"1": CARBON}))
    assert_allclose(
        dmn.homogenize(network, dmn.Case(laws)).stiffness, expected.stiffness, atol=1e-4
    )
    with pytest.raises(dmn.InputError, match="only isotropic"):
        dmn.homogenize(network, dmn.Case(laws | {"2": CARBON}))
    assert not network.provenance.checks
    assert dmn.stack([{"network": "fibres-coupled", "thickness": 1}]).provenance.checks


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "as a [[layer]] table"),
        ('[[layer]]\nnetwork = "inclusions"\nthickness = 1', "layer 1: the network is 2D"),
        ('[[layer]]\nnetwork = "fibres"\nthickness = 0', "thickness"),
        ('[[layer]]\nnetwork = "fibres"\nthickness = 1\nphases = { 3 = "a" }', "unknown phase"),
        ('[[layer]]\nnetwork = "fibres"\nthickness = 1\nphases = { 1 = 2 }', "the same label"),
        ("[[layer]]\nthickness = 1", "either a network"),
    ],
)
def test_faulty_layers_are_refused(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    assert message in refusal("dmn", "stack", tmp_path / "a.toml", "-o", tmp_path / "a.json")


def one_network(kind):
    return FAMILY.select(**FIBRES) if kind == "family" else MODELS[kind]


@pytest.mark.parametrize("kind", MODELS)
def test_a_composite_in_plane_stress_follows_predict(kind):
    axes, material = LoadAngle(angle=25).axes(2), dmn.Composite(MODELS[kind], SHELL.laws)
    given = (
        {"microstructure": dmn.Microstructure(**FIBRES)}
        if kind == "family"
        else {"orientations": axes}
    )
    case = dmn.Case(SHELL.laws, SHELL.segments, angle=0 if kind == "family" else -25)
    curve, state = dmn.predict(one_network(kind), case), material.initial_state(1, **given)
    assert np.abs(curve.stress[:, 2:5]).max() < 1e-6
    for strain in STRAINS * mechanics(2).scale:
        before, (stress, tangent, state) = state, material.update(strain[None], state)
    assert_allclose(stress[0] / mechanics(2).scale, curve.stress[-1, IN_PLANE], atol=1e-5)
    assert material.thickness_strain(state) == pytest.approx(curve["e33"][-1], rel=1e-4)
    step = np.array([[1, -2, 3]]) * 1e-7
    change = material.update(strain + step, before)[0] - material.update(strain - step, before)[0]
    assert_allclose(tangent[0] @ step[0], change[0] / 2, rtol=2e-3)
    compliance = np.linalg.inv(dmn.homogenize(one_network(kind), case).voigt_stiffness)
    shear = material.transverse_shear_stiffness(state)[0]
    assert_allclose(np.linalg.inv(shear), compliance[[4, 3]][:, [4, 3]], rtol=1e-6)


def test_a_membrane_at_finite_strain_has_no_traction_on_its_faces():
    case = dmn.Case(PLASTIC, [{"steps": 1, "F11": 1.01, "F22": 1, "F12": 0.004}], plane_stress=True)
    curve, material = (
        dmn.predict(MODELS["tree"], case),
        dmn.Composite(MODELS["tree"], case.laws, finite=True),
    )
    assert_allclose([curve[name][-1] for name in ("P33", "P13", "P23", "F31", "F32")], 0, atol=1e-8)
    stress, _, state = material.update([[1.01, 1, 0.004, 0]], material.initial_state(1))
    assert_allclose(
        stress[0], [curve[name][-1] for name in material.notation.stress_names], atol=1e-7
    )
    assert material.thickness_strain(state) == pytest.approx(curve["F33"][-1] - 1)


def test_plane_stress_restricts_only_the_case_s_own_load():
    with pytest.raises(dmn.InputError, match="frees 33, 23 and 13"):
        dmn.predict(MODELS["tree"], SHELL.with_load([{"e33": 0.0}]))
    laws = PLASTIC | {
        "2": dmn.J2(**dict(PLASTIC["2"]) | {"failure": {"equivalent_plastic_strain": 0.01}})
    }
    cases = (dmn.Case(laws, plane_stress=plane) for plane in (True, False))
    found = [
        dmn.strength(random_network(0, 2, 3), case, angles=[0], envelopes=[]) for case in cases
    ]
    assert found[0].axes == found[1].axes


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    def library(host, *kinds):
        materials = {kind: (MODELS[kind], SHELL) for kind in kinds}
        return Library(tmp_path_factory.mktemp(host), materials, host)

    return library


@needs_gfortran
def test_a_umat_for_shells_has_the_stress_and_the_tangent_of_plane_stress(exports):
    library = exports("umat", "tree", "coupled")
    assert "*TRANSVERSE SHEAR STIFFNESS" in library.source.read_text()
    for kind in ("tree", "coupled"):
        point, curve = Umat(library, kind, 3), dmn.predict(MODELS[kind], SHELL)
        for strain in STRAINS:
            tangent = point(strain * [1, 1, 2])[0]
        assert_allclose(point.stress, curve.stress[-1, IN_PLANE], atol=1e-5)
        compliance = np.linalg.inv(curve.tangent[-1])[IN_PLANE][:, IN_PLANE]
        scale = np.outer(*[mechanics(2).scale] * 2)
        assert_allclose(tangent, np.linalg.inv(compliance) / scale, atol=1e-3 * tangent.max())


@needs_gfortran
def test_explicit_shells_get_their_change_of_thickness_and_transverse_shear(exports):
    curve, changes = dmn.predict(one_network("family"), SHELL), np.diff(STRAINS, axis=0, prepend=0)
    inputs = FAMILY.fixed("aspect", 20).inputs(dmn.Microstructure(**FIBRES))[0]
    block, point = (
        Vumat(exports("vumat", "family"), "family", 1, 4),
        Dyna(exports("lsdyna", "family"), "family"),
    )
    block.state[:7, 0] = point.state[:7] = inputs
    thickness = np.zeros(2)
    for a, b, shear in changes:
        block(np.array([[a], [b], [9.0], [shear]]), 1.0)
        point(np.array([a, b, 9.0, 2 * shear, 1e-3, 2e-3]), 1.0, element="shell")
        thickness += block.change[2, 0], point.change[2]
    assert_allclose(
        [block.stress[:, 0], point.stress[:4]], [curve.stress[-1, [0, 1, 2, 5]]] * 2, atol=1e-7
    )
    assert_allclose(thickness, curve["e33"][-1], rtol=1e-6)
    stiffness = dmn.homogenize(one_network("family"), SHELL).voigt_stiffness
    moduli = (stiffness - np.outer(stiffness[2], stiffness[2]) / stiffness[2, 2])[3:5, 3:5]
    assert_allclose(point.stress[4:], 5 / 6 * moduli @ [4e-3, 8e-3], rtol=1e-6)


def test_a_softening_shell_dissipates_its_fracture_energy():
    brittle = dmn.Elastic(E=100.0, nu=0.3, failure={"tension": 0.5, "fracture_energy": 0.02})
    network = replace(random_network(0, 2, 3), phases=("1", "2"))
    material = dmn.Composite(network, {"1": brittle, "2": brittle}, plane_stress=True)
    state, strains, stresses = material.initial_state(1), np.linspace(0, 0.05, 201), []
    for strain in strains:
        stress, tangent, state = material.update([[strain, -0.3 * strain, 0]], state, lengths=2.0)
        stresses.append(stress[0, 0])
        assert np.isfinite(tangent).all()
    assert state.damage[0] == 1 and 2 * np.trapezoid(stresses, strains) == pytest.approx(0.02, 0.01)
