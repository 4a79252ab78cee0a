"""Every way of using a network warns outside what it was checked on, and only there."""

import warnings

import numpy as np
import pytest
from networks import PLASTIC, RUBBER, random_network
from support import FAULTS, ROOT, run

import dmn

pytestmark = pytest.mark.filterwarnings("error")
TENSION = [{"steps": 2, "e11": 0.002}]
VOID = {"1": dmn.Void(), "2": dmn.Elastic(E=69e3, nu=0.33)}
GLASS_IN_RUBBER = {"1": dmn.Elastic(E=72e3, nu=0.22), "2": dmn.Elastic(E=5, nu=0.499)}
USES = {
    "predict": lambda network, case, _: dmn.predict(network, case),
    "Composite": lambda network, case, _: dmn.Composite(network, case.laws),
    "export": lambda network, case, folder: dmn.export_umat(network, case, folder / "umat.f90"),
    "homogenize": lambda network, case, _: dmn.homogenize(network, case),
}


def checked(laws, segments=TENSION, truth=None):
    network, case = random_network(0), dmn.Case(laws, segments)
    with warnings.catch_warnings(action="ignore"):
        return dmn.check(network, [dmn.Example("own", case, dmn.predict(truth or network, case))])


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("laws", "cause"), [(VOID, "with a void as phase '1'"), (GLASS_IN_RUBBER, "contrast is 1.77e")]
)
def test_phases_beyond_the_data(tmp_path, use, laws, cause):
    network = dmn.Network.load("inclusions-calibrated")
    with pytest.warns(UserWarning, match=cause) as caught:
        USES[use](network, dmn.Case(laws, TENSION), tmp_path)
    assert caught[0].filename == __file__
    USES[use](network, dmn.Case(PLASTIC, TENSION), tmp_path)


@pytest.mark.parametrize("use", list(USES)[:3])
def test_nonlinear_laws_that_were_never_checked(tmp_path, use):
    elastic = PLASTIC | {"2": dmn.Elastic(E=100, nu=0.3)}
    case = dmn.Case(PLASTIC, TENSION)
    for network, cause in [
        (random_network(0), "response was never checked,"),
        (checked(elastic), "response was never checked,"),
        (checked(RUBBER, [{"F11": 1.1}]), "at finite strain only"),
        (checked(PLASTIC, [{"s12": 0.09}], random_network(2, 2)), "median error was"),
    ]:
        with pytest.warns(UserWarning, match=cause):
            USES[use](network, case, tmp_path)
        USES[use](network, dmn.Case(elastic, TENSION), tmp_path)
        dmn.homogenize(network, case)
    USES[use](checked(PLASTIC), case, tmp_path)


def test_a_void_that_was_checked_is_in_range_and_a_solid_in_its_place_is_not():
    dmn.homogenize(checked(VOID), dmn.Case(VOID))
    porous = random_network(0, phases=("void", "2")).with_meta(errors={"training": {"contrast": 1}})
    dmn.homogenize(porous, dmn.Case({"2": VOID["2"]}))
    with pytest.warns(UserWarning, match="with a solid as phase 'void'"):
        dmn.homogenize(porous, dmn.Case({"2": VOID["2"], "void": VOID["2"]}))


def test_a_composite_warns_once_of_a_strain_far_beyond_the_checked_ones():
    material = dmn.Composite(checked(PLASTIC), PLASTIC)
    strain, state = np.tile([0.002, 0, 0], (11, 1)), material.initial_state(11)
    material.update(strain, state)
    strain[9, 2] = 0.01 * 2**0.5
    with pytest.warns(UserWarning, match="reaches 0.01, but the network was checked up to 0.002"):
        material.update(strain, state)
    material.update(strain, state)


def test_an_exported_file_says_what_is_known_of_its_error(tmp_path):
    dmn.export_umat(checked(PLASTIC), dmn.Case(PLASTIC, TENSION), tmp_path / "umat.f90")
    assert "1 held-out paths: median 0 %" in (tmp_path / "umat.f90").read_text()
    with pytest.warns(UserWarning, match="the strain reaches 0.1"):
        dmn.export_umat(checked(PLASTIC), dmn.Case(PLASTIC, [{"e11": 0.1}]), tmp_path / "umat.f90")
    assert "Warning: the strain reaches 0.1" in (tmp_path / "umat.f90").read_text()


def test_the_homogenize_command_warns(tmp_path):
    dmn.Case(VOID).save(tmp_path / "void.toml")
    result = run("dmn", "homogenize", "spheres-calibrated", tmp_path / "void.toml")
    assert result.stderr.startswith("warning: the network was never checked with a void")


def test_walks_do_not_hide_a_failure_on_other_paths():
    case = dmn.Case.load(ROOT / "examples/cases/rubber.toml")
    network = dmn.load_network("layered")
    benign = {"median_error": 0.02, "max_error": 0.04}
    checks = [check | benign if check.get("random") else check for check in network.meta["checks"]]
    worst = max(check["max_error"] for check in checks if check["held_out"])
    with pytest.warns(UserWarning, match=f"its worst {100 * worst:.3g} %"):
        dmn.predict(network.with_meta(checks=checks), case)


def warning_texts(network, case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dmn.predict(network, case)
    return [str(warning.message) for warning in caught if "unknown" in str(warning.message)]


def fault(name):
    return dmn.Case.load(FAULTS / f"{name}.toml")


def test_a_metal_is_judged_by_the_check_with_a_metal():
    discs, case = dmn.Family.load("inclusions").select(0.55), fault("al-sic-shear")
    *others, _ = discs.meta["checks"]
    without_aluminium = discs.with_meta(checks=others)
    (warning,) = warning_texts(without_aluminium, case)
    assert "the strain reaches 0.05" in warning
    assert not warning_texts(without_aluminium, case.with_load([{"e12": 0.01}]))
    # The last check's aluminium flows further than this one, whose hardening table runs out.
    assert not warning_texts(discs, case)
    with pytest.warns(UserWarning, match="the hardening of phase '2' ends"):
        dmn.predict(discs, case)


def test_one_law_under_two_names_is_judged_alike():
    skin = dmn.Family.load("short-fibres").select(0.16, np.diag([0.8, 0.17, 0.03]))
    for case in map(fault, ("pa66-j2", "pa66-plastic")):
        assert not warning_texts(skin, case)
        assert warning_texts(skin, case.with_load([{"steps": 10, "e11": 0.09}]))


def test_a_coupled_network_serves_other_laws_that_soften_as_its_own_do():
    network, case = dmn.load_network("inclusions-coupled"), fault("al-sic")
    dmn.predict(network, case)
    metal = {"E": 69e3, "nu": 0.33}
    for matrix in (
        dmn.J2(**metal, hardening=[[0, 276]]),
        dmn.Plastic(
            **metal, hardening=[[0, 276], [1, 900]], surface={"type": "paraboloid", "ratio": 1.3}
        ),
    ):
        assert warning_texts(network, dmn.Case({"1": case.laws["1"], "2": matrix}, case.segments))


def test_the_predict_command_gives_the_error_that_was_measured_with_such_laws(tmp_path):
    case, output = FAULTS / "al-sic.toml", tmp_path / "curve.csv"
    said = run("dmn", "predict", "inclusions-coupled", case, "-o", output).stderr
    assert "Error with such laws, on 24 held-out random paths: median 0." in said


def test_equal_phases_are_exact_and_get_no_warning():
    for name in ("spheres", "spheres-coupled"):
        assert not warning_texts(dmn.load_network(name), fault("two-grids"))


def test_a_viscous_law_is_judged_by_how_far_it_relaxes_in_the_loads_time():
    laws = PLASTIC | {"2": dmn.Maxwell(E=100, nu=0.3, prony=[[0.99, 0, 1e3]])}
    network = checked(PLASTIC)
    dmn.predict(network, dmn.Case(laws, [{"e11": 0.002, "time": 1.0}]))
    assert warning_texts(network, dmn.Case(laws, [{"e11": 0.002, "time": 1e6}]))
    material = dmn.Composite(network, laws)
    strain, state = [[0.002, 0, 0]], material.initial_state(1)
    material.update(strain, state, dt=0.1)
    with pytest.warns(UserWarning, match="laws that soften, relax or dilate"):
        material.update(strain, state, dt=1e5)


def test_a_check_with_a_nearly_linear_law_covers_plasticity_only_until_it_yields():
    network = checked(PLASTIC | {"2": dmn.Maxwell(E=100, nu=0.3, prony=[[0.5, 0, 1]])})
    assert warning_texts(network, dmn.Case(PLASTIC, TENSION))
    assert not warning_texts(network, dmn.Case(PLASTIC, [{"e11": 0.0005}]))


def test_the_checks_of_earlier_releases_are_judged_by_the_laws_names():
    network = checked(PLASTIC)
    (check,) = network.meta["checks"]
    del check["signature"]
    wider = dmn.Plastic(E=100, nu=0.3, hardening=[[0, 1]])
    assert not warning_texts(network, dmn.Case(PLASTIC | {"2": wider}, TENSION))
    viscous = dmn.Maxwell(E=100, nu=0.3, prony=[[0.5, 0, 1]])
    assert warning_texts(network, dmn.Case(PLASTIC | {"2": viscous}, TENSION))
