"""The one measure of a curve's error, and what `check` records with it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from networks import PLASTIC, random_network, random_stiffness
from support import run_json

import dmn

TRUTH, OTHER = random_network(4, 6), random_network(5, 6)
STIFFNESS = random_stiffness(0, 16, 2)
DATA = dmn.Dataset(TRUTH.phases, STIFFNESS, dmn.effective_stiffness(TRUTH, STIFFNESS))
VISCOUS = PLASTIC | {"2": dmn.Maxwell(E=100, nu=0.3, prony=[[0.6, 0.2, 1.0]])}
SWITCHING = [{"e11": 0.01}, {"s11": 0.0, "e22": 0.004}, {"s22": 0.0, "e12": 0.003}]


def example(laws, segments, name="own", network=TRUTH):
    case = dmn.Case(laws, segments)
    return dmn.Example(name, case, dmn.predict(network, case))


def entries(network, *examples):
    return dmn.check(network, examples).meta["checks"]


def relaxation(steps, time=5.0, load="e12"):
    return [{load: 0.01, "time": 0}, {"steps": steps, "time": time}]


@pytest.mark.parametrize("load", ["e12", "e11"])
@pytest.mark.parametrize(("reference", "other"), [(10, 50), (50, 10), (37, 100)])
def test_a_relaxation_is_compared_at_equal_times(reference, other, load):
    laws = dict.fromkeys("12", VISCOUS["2"])
    first, second = (example(laws, relaxation(n, load=load)) for n in (reference, other))
    # In tension the free strain is not linear in time, so the steps leave an error of their own.
    limit = 2e-4 if load == "e12" else 2e-3
    with warnings.catch_warnings(action="error"):
        assert dmn.compare(first.curve, second.curve).max_error < limit
    assert entries(TRUTH, first._replace(case=second.case))[0]["max_error"] < limit
    stiffer = replace(second.curve, stress=1.1 * second.curve.stress)
    with warnings.catch_warnings(action="error"):
        assert dmn.compare(first.curve, stiffer).max_error == pytest.approx(0.1, abs=limit)


def test_equal_steps_of_another_duration_are_not_matched_row_by_row():
    laws = dict.fromkeys("12", VISCOUS["2"])
    long, short = (example(laws, relaxation(20, time)).curve for time in (4.0, 2.0))
    with pytest.warns(UserWarning, match="do not cover the same path"):
        assert dmn.compare(long, short).max_error < 1e-9


def test_a_hold_without_times_is_refused_and_a_viscous_curve_always_has_them():
    first, second = (example(VISCOUS, [{"e12": 0.01}, {"steps": n}]) for n in (10, 50))
    assert first.curve["time"][-1] == 2
    bare = first._replace(curve=replace(first.curve, extras={}))
    with pytest.raises(dmn.InputError, match="time column"):
        dmn.compare(bare.curve, second.curve)
    with pytest.raises(dmn.InputError, match="time column"):
        entries(TRUTH, bare._replace(case=second.case))
    assert entries(TRUTH, bare)[0]["max_error"] == 0


def test_a_gauge_with_few_digits_is_not_taken_for_a_hold():
    coarse, fine = (example(PLASTIC, [{"steps": n, "e11": 0.01}]).curve for n in (10, 3000))
    measured = replace(fine, strain=fine.strain.round(5))
    assert dmn.compare(coarse, measured).error < 0.01


def test_times_that_no_law_depends_on_do_not_matter():
    slow = example(PLASTIC, [{"steps": 20, "e11": 0.01, "time": 120}])
    fast = example(PLASTIC, [{"steps": 20, "e11": 0.01, "time": 1}])
    with pytest.warns(UserWarning, match="compared at equal strain"):
        assert dmn.compare(slow.curve, fast.curve).max_error < 1e-9
    assert entries(TRUTH, slow._replace(case=fast.case))[0]["max_error"] < 1e-9


def test_free_expansion_is_compared_at_equal_temperatures():
    def heated(alpha, steps):
        laws = dict.fromkeys("12", dmn.Elastic(E=1, nu=0.3, alpha=alpha))
        return example(laws, [{"steps": steps, "temperature": 50}])

    reference, other = heated(1e-5, 4), heated(1.2e-5, 7)
    assert dmn.compare(reference.curve, other.curve).error == pytest.approx(0.2)
    assert entries(TRUTH, reference._replace(case=other.case))[0]["max_error"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "segments", [[{"s11": 0.25}], [{"e11": 0.01}, {"s11": 0.0}], SWITCHING], ids=str
)
def test_compare_and_check_agree_on_the_error_in_stress_or_strain(tmp_path, segments):
    reference = example(PLASTIC, [part | {"steps": 6} for part in segments])
    curve = dmn.predict(OTHER, reference.case)
    expected = max(
        np.abs(getattr(curve, kind) - getattr(reference.curve, kind)).max()
        / np.abs(getattr(reference.curve, kind)).max()
        for kind in ("strain", "stress")
    )
    assert expected > 0.02
    assert entries(OTHER, reference)[0]["max_error"] == pytest.approx(expected)
    reference.curve.save(tmp_path / "a.csv")
    curve.save(tmp_path / "b.csv")
    result = run_json("dmn", "compare", tmp_path / "a.csv", tmp_path / "b.csv")
    assert result["error"] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_paths_that_change_control_are_matched_in_any_steps(seed):
    rng, segments = np.random.default_rng(seed), []
    for free in rng.integers(0, 3, 4):
        names = enumerate(("11", "22", "12"))
        targets = ((f"s{n}", 0) if i == free else (f"e{n}", rng.normal(0, 0.004)) for i, n in names)
        segments.append(dict(targets))
    # Elastic laws make the result independent of the steps.
    laws = PLASTIC | {"2": dmn.Elastic(E=100, nu=0.3)}
    coarse, finer = (example(laws, [part | {"steps": n} for part in segments]) for n in (7, 11))
    (same,) = entries(OTHER, coarse)
    assert same["max_error"] > 0.005
    assert dmn.compare(coarse.curve, dmn.predict(OTHER, coarse.case)).error == same["max_error"]
    (other,) = entries(OTHER, coarse._replace(case=finer.case))
    assert other["max_error"] == pytest.approx(same["max_error"])


def test_a_stress_controlled_curve_in_other_steps_is_compared_at_equal_stress(tmp_path):
    coarse, fine = (example(PLASTIC, [{"steps": steps, "s11": 0.25}]) for steps in (10, 20))
    softer = coarse._replace(
        case=fine.case, curve=replace(fine.curve, strain=2 * fine.curve.strain)
    )
    halved = replace(softer.curve, strain=softer.curve.strain[::2], stress=softer.curve.stress[::2])
    assert entries(TRUTH, softer._replace(curve=halved))[0]["max_error"] == pytest.approx(0.5)
    for name, content in {"a.csv": halved, "b.csv": fine.curve, "c.toml": fine.case}.items():
        content.save(tmp_path / name)
    files = tmp_path / "a.csv", tmp_path / "b.csv", "--case", tmp_path / "c.toml"
    assert run_json("dmn", "compare", *files)["error"] == pytest.approx(0.5)


def test_steps_shared_out_differently_are_not_taken_for_the_same():
    laws = PLASTIC | {"2": dmn.Elastic(E=1, nu=0.3)}
    corners = [{"e11": 0.01}, {"e11": 0.002}, {"e11": 0.02}]
    first, second = (
        example(
            laws, [corner | {"steps": n} for corner, n in zip(corners, counts, strict=True)]
        ).curve
        for counts in ((5, 10, 5), (5, 5, 10))
    )
    assert dmn.compare(first, second).error < 1e-9


def test_only_the_strain_that_was_compared_is_certified():
    long = example(PLASTIC, [{"steps": 500, "e11": 0.05}])
    short = long._replace(case=dmn.Case(PLASTIC, [{"steps": 10, "e11": 0.001}]))
    with pytest.warns(UserWarning, match="only 11 of its 501 rows"):
        checked = dmn.check(TRUTH, [short])
    assert checked.meta["checks"][0]["strain"] == pytest.approx(0.001)
    with pytest.warns(UserWarning, match="checked up to 0.001"):
        dmn.predict(checked, long.case)


@pytest.mark.parametrize("steps", [10, 100])
def test_a_network_that_fails_early_is_wholly_wrong_whatever_the_steps(steps):
    flowing = dict.fromkeys("12", dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]]))
    hardening = dict.fromkeys("12", PLASTIC["2"])
    curve = example(hardening, [{"steps": 10, "s12": 0.07}]).curve
    reference = dmn.Example("own", dmn.Case(flowing, [{"steps": steps, "s12": 0.07}]), curve)
    (entry,) = entries(TRUTH, reference)
    assert (entry["max_error"], entry["strain"], entry["unfinished"]) == (1, 0, 1)
    # A reference that ends before the network does is followed in full.
    early = replace(curve, strain=curve.strain[:6], stress=curve.stress[:6])
    assert entries(TRUTH, reference._replace(curve=early))[0]["max_error"] < 1e-9


@pytest.fixture(scope="module")
def calibrated():
    fitted = example(PLASTIC, [{"steps": 8, "e11": 0.01}, {"steps": 4, "e12": 0.004}])
    with warnings.catch_warnings(action="ignore"):
        return dmn.calibrate(TRUTH.with_meta(aliases={"matrix": "2"}), [fitted], DATA), fitted


@pytest.mark.filterwarnings("ignore:.*only on paths that it was fitted to")
@pytest.mark.parametrize(
    ("laws", "segments", "held_out"),
    [
        (dict(reversed(PLASTIC.items())), [{"steps": 8, "e11": 0.01}, {"e12": 0.004}], False),
        ({"1": PLASTIC["1"], "matrix": PLASTIC["2"]}, [{"e11": 0.01}, {"e12": 0.004}], False),
        (PLASTIC, [{"steps": 3, "e11": 0.01, "s22": 0}, {}, {"e12": 0.004, "time": 9}], False),
        (PLASTIC, [{"e11": 0.003}, {"e11": 0.01}, {"e12": 0.004}], False),
        (PLASTIC, [{"e11": 0.012}, {"e11": 0.01}, {"e12": 0.004}], True),
        (PLASTIC, [{"e11": 0.01}, {"e12": -0.004}], True),
        (PLASTIC | {"1": dmn.Elastic(E=400, nu=0.19)}, [{"e11": 0.01}, {"e12": 0.004}], True),
    ],
)
def test_a_fitted_path_is_recognised_however_it_is_written(calibrated, laws, segments, held_out):
    network, _ = calibrated
    again = example(laws, segments, "renamed", network)
    assert entries(network, again)[-1]["held_out"] == held_out


@pytest.mark.filterwarnings("ignore:.*rows lie on its")
def test_a_fitted_curve_is_recognised_under_a_shorter_case(calibrated):
    network, fitted = calibrated
    shorter = fitted._replace(name="part", case=dmn.Case(PLASTIC, fitted.case.segments[:1]))
    assert not entries(network, shorter)[-1]["held_out"]


def test_a_check_replaces_only_the_one_that_it_repeats():
    stronger = PLASTIC | {"2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.2], [1, 1]])}
    tension, shear = [{"steps": 4, "e11": 0.01}], [{"steps": 4, "e12": 0.01}]
    network = OTHER
    for count, reference in [
        (1, example(PLASTIC, tension)),
        (2, example(stronger, tension)),
        (3, example(PLASTIC, shear)),
        (3, example(PLASTIC, tension)),
    ]:
        network = dmn.check(network, [reference])
        assert len(network.meta["checks"]) == count


def test_the_record_has_the_median_the_90th_percentile_and_the_worst():
    exact = example(PLASTIC, [{"steps": 4, "e11": 0.01}])
    errors = np.arange(11) / 100
    spoilt = [
        exact._replace(curve=replace(exact.curve, stress=exact.curve.stress / (1 - e)))
        for e in errors
    ]
    (entry,) = entries(TRUTH, *spoilt)
    figures = [entry[f"{kind}_error"] for kind in ("median", "p90", "max")]
    assert figures == pytest.approx([0.05, 0.09, 0.1])
