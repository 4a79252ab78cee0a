"""Laws and cases that are valid, but easily give another answer than is meant."""

import numpy as np
import pytest
from laws import CARBON
from networks import single_leaf
from support import FAULTS, quietly

import dmn
from dmn.base.physics import mechanics
from dmn.base.schema import read_toml

pytestmark = pytest.mark.filterwarnings("ignore:.*its error here is unknown")


def fault(name, **keys):
    """The case `name` from tests/faults, with `keys` added to each phase's law."""
    table = read_toml(FAULTS / f"{name}.toml")
    table["phases"] = {label: law | keys for label, law in table["phases"].items()}
    return dmn.Case.from_table(table, FAULTS)


def alone(case, load=None):
    return dmn.predict(single_leaf(3), dmn.Case({"1": case.laws["1"]}, load or case.segments))


@pytest.fixture(scope="module")
def spheres():
    return dmn.load_network("spheres")


@pytest.fixture(scope="module")
def ply():
    return dmn.Family.load("fibres").select(0.6)


def test_a_long_pull_in_one_step_keeps_the_stretches_positive(spheres):
    curve = dmn.predict(spheres, fault("long-pull"))
    assert curve.strain[-1, :3] == pytest.approx([4, 0.5004, 0.5004], abs=1e-4)


def test_a_table_of_hardening_warns_beyond_its_end_unless_it_says_what_follows(spheres):
    with pytest.warns(UserWarning, match="ends at a plastic strain of 0.01, but the phase reaches"):
        assert dmn.predict(spheres, fault("short-table")).stress[-1, 0] == pytest.approx(448)
    for beyond, stress in (("constant", 280), ("Linear", 448)):
        curve = quietly(alone, fault("short-table", extrapolation=beyond))
        assert curve.stress[-1, 0] == pytest.approx(stress)
    quietly(alone, fault("short-table"), [{"e11": 0.014}])


def test_a_composite_warns_once_when_a_point_leaves_the_table():
    material = dmn.Composite(single_leaf(3), {"1": fault("short-table").laws["1"]})
    state, strain = material.initial_state(11), np.zeros((11, 6))
    strain[:, 5] = 0.005
    quietly(material.update, strain, state)
    strain[9, 5] = 0.05
    with pytest.warns(UserWarning, match="keeping the last slope"):
        material.update(strain, state)
    quietly(material.update, strain, state)


def test_an_unstable_rubber_is_named_where_the_load_may_reach_that():
    case = fault("unstable-rubber")
    with pytest.warns(UserWarning, match=r"unstable from a biaxial stretch of 1\.4"):
        alone(case)
    quietly(alone, case, [{"F11": 1.05}])
    with pytest.warns(UserWarning, match="unstable from"):
        dmn.Composite(single_leaf(3), {"1": case.laws["1"]})
    quietly(dmn.Composite, single_leaf(3), {"1": dmn.MooneyRivlin(A=0.6, B=0.15, nu=0.499)})


def test_a_rubber_that_gives_way_under_a_dilatation_is_named():
    case = dmn.Case({"1": dmn.MooneyRivlin(A=0.1, B=1, nu=0.1)})
    with pytest.warns(UserWarning, match="unstable from a volume ratio"):
        alone(case, [{"steps": 5, "F11": 1.5, "F22": 1.5, "F33": 1.5}])


def test_softening_is_allowed_while_the_back_stresses_make_up_for_it():
    assert quietly(alone, fault("cyclic-softening")).stress[-1, 0] == pytest.approx(
        592.55, abs=0.01
    )
    with pytest.raises(dmn.InputError, match="softening"):
        fault("cyclic-softening", kinematic=[[10.0, 1.0]])


def test_primary_creep():
    assert alone(fault("primary-creep")).strain[-1, 0] == pytest.approx(0.019996, abs=1e-6)


def test_a_melt_relaxes_to_nothing(spheres):
    case = fault("melt")
    ends = np.cumsum([segment.steps for segment in case.segments])
    assert dmn.predict(spheres, case).stress[ends, 5] == pytest.approx([7.6923, 2.8298], abs=1e-4)


def test_a_cell_has_one_temperature(spheres):
    with pytest.warns(UserWarning, match="150 in phase '1', 0 in phase '2'"):
        dmn.predict(spheres, fault("one-reference"))
    curve = quietly(dmn.predict, spheres, fault("one-reference", stress_free_temperature=150))
    assert curve.stress[-1, 0] == pytest.approx(5.5)


def test_a_handbook_counts_the_expansion_from_room_temperature(spheres, tmp_path):
    with pytest.warns(UserWarning, match="alpha_reference_temperature"):
        dmn.predict(spheres, fault("handbook-alpha"))
    fault("handbook-alpha", alpha_reference_temperature=20).save(tmp_path / "case.toml")
    curve = quietly(dmn.predict, spheres, dmn.Case.load(tmp_path / "case.toml"))
    assert curve.strain[-1, 0] == pytest.approx(-0.0048)


def test_a_load_that_turns_about_the_fibres_warns_unless_that_axis_was_named(ply):
    case = fault("ply-45")
    with pytest.warns(UserWarning, match="about z, which the fibres run along"):
        dmn.homogenize(ply, case.with_load([]))
    for about in ([0, 0, 1], [1, 0, 0]):
        quietly(dmn.homogenize, ply, dmn.Case(case.laws, angle=45, about=about))


def test_fibres_that_are_softer_than_their_matrix_are_doubted(ply, spheres):
    skin = dmn.Family.load("short-fibres").select(0.16, np.diag([0.8, 0.17, 0.03]))
    laws = fault("swapped").laws
    for network in (skin, ply, dmn.load_network("fibres-coupled")):
        with pytest.warns(UserWarning, match="phase '1' is the fibres.*wrong way round"):
            dmn.homogenize(network, dmn.Case(dict(laws)))
    quietly(dmn.homogenize, skin, dmn.Case({"1": laws["2"], "2": laws["1"]}))
    quietly(dmn.homogenize, spheres, dmn.Case(dict(laws)))


@pytest.mark.parametrize("name", ["fibres", "fibres-coupled"])
def test_a_turned_network_keeps_its_carbon_along_the_fibres(name, tmp_path):
    network = dmn.load_network(name)
    case = dmn.Case({"1": dmn.Elastic(**CARBON), "2": dmn.Elastic(E=3000, nu=0.35)})
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 3, 3)))[0]
    axes *= np.linalg.det(axes)[:, None, None]
    network.seen_from(axes[0]).seen_from(axes[1]).save(tmp_path / "turned.json")
    turned, total = dmn.load_network(tmp_path / "turned.json"), axes[0] @ axes[1]
    expected = dmn.homogenize(network, case).seen_from(total).stiffness
    assert dmn.homogenize(turned, case).stiffness == pytest.approx(expected, abs=1e-3)
    assert turned.fibres.direction == pytest.approx(total[2])


def test_an_export_says_what_it_leaves_out_and_where_its_laws_end(tmp_path):
    case = fault("short-table")
    turned = dmn.Case({"1": case.laws["1"]}, case.segments, angle=30)
    with pytest.warns(UserWarning) as caught:
        dmn.export_umat(single_leaf(3), turned, tmp_path / "u.f90")
    for words in ("angle of 30", "plastic strain of 0.01"):
        assert any(words in str(warning.message) for warning in caught)
    assert "Warning: " in (tmp_path / "u.f90").read_text()


def test_voigts_constants_are_given_as_such():
    cubic = dmn.Elastic(C11=168.4, C12=121.4, C44=75.4)
    matrix = dmn.Case.load(FAULTS / "copper-voigt.toml").laws["1"].stiffness
    assert dmn.Elastic(voigt_stiffness=matrix).matrix() == pytest.approx(cubic.matrix())
    assert cubic.matrix()[3, 3] == pytest.approx(2 * 75.4)
    zinc = dmn.Elastic(C11=165, C12=31, C13=50, C33=62, C44=40).matrix()
    turn = mechanics(3).rotation(np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]))
    assert turn @ zinc @ turn.T == pytest.approx(zinc)


def test_an_isotropic_stiffness_in_voigts_notation_is_doubted():
    mandel = dmn.Elastic(E=100, nu=0.3).matrix()
    voigt = mandel / np.outer(*[mechanics(3).scale] * 2)

    def read(matrix):
        phases = {"1": {"law": "elastic", "stiffness": matrix.tolist()}}
        return dmn.Case.from_table({"phases": phases}, FAULTS)

    quietly(read, mandel)
    with pytest.warns(UserWarning, match="voigt_stiffness"):
        read(voigt)
