"""Tables and measured curves as other programs write them."""

import re

import numpy as np
import pytest
from networks import single_leaf
from support import FAULTS, quietly, refusal, run

import dmn


def written(folder, text, name="table.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def test_a_first_row_of_numbers_is_no_row_of_units():
    case = dmn.Case.load(FAULTS / "squeeze.toml")
    curve = dmn.predict(dmn.load_network("spheres"), case)
    assert curve.stress[1:, 0] == pytest.approx([-200, 200])
    assert len(dmn.Microstructure.load(FAULTS / "no-leading-zero.csv")) == 2


@pytest.mark.parametrize("first", ["1,1", "-1,-.5", ".5,1", "+1,1e0", "1,-1"])
def test_no_row_of_numbers_is_dropped(tmp_path, first):
    path = written(tmp_path, f"e11,s11\n{first}\n2,3\n{first}\n")
    assert len(dmn.Curve.load(path)) == 3


@pytest.mark.parametrize(
    ("header", "strain"),
    [
        ("Strain (%),Stress 50% RH (MPa)", 0.002),
        ("Strain 50% RH,Stress (MPa)", 0.2),
        ("Strain 1 %,Stress PA6-GF30% [MPa]", 0.002),
        ("Strain,Stress\n(%),(MPa)", 0.002),
        ("Strain,Stress\n-,MPa", 0.2),
        ("Strain,Stress\n1,N/mm²", 0.2),
        ("Dehnung [µm/m],Spannung [MPa]", 2e-7),
        ("Strain（％），Stress", 0.002),
        ("Strain (1e-3),Stress", 2e-4),
        ("Strain (×10⁻⁶),Stress", 2e-7),
        ("Strain at 50% RH (%),Stress at 23 °C (MPa)", 0.002),
        ("Strain_23_C,Stress 23°C", 0.2),
        ("ε (%),σ (MPa)", 0.002),
        ("Elongation (%),Stress", 0.002),
        ("Dehnung,Standardkraft\n%,MPa", 0.002),
    ],
)
def test_only_the_unit_of_a_ratio_divides(tmp_path, header, strain):
    curve = dmn.Curve.load(written(tmp_path, f"{header}\n0,0\n0.2,80\n"))
    assert (curve.strain[-1, 0], curve.stress[-1, 0]) == pytest.approx((strain, 80))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Strain,Stress (%)", "cannot be a ratio"),
        ("Strain (%),Stress\nmm/m,MPa", "two units"),
        ("Strain (10^3),Stress", "multiply or divide"),
        ("Strain x100,Stress", "multiply or divide"),
        ("Strain (mm),Stress", "no strain or stress"),
        ("Dehnung,Standardkraft\n%,N", "no strain or stress"),
        ("Elongation,Stress", "no unit of a strain"),
        ("Strain 1,Strain 2,Stress", "--column"),
    ],
)
def test_an_ambiguous_title_is_refused_with_the_cure(tmp_path, header, cause):
    row = ",".join(["0.1"] * (header.splitlines()[0].count(",") + 1))
    with pytest.raises(dmn.InputError, match=f"table.csv.*{cause}"):
        dmn.Curve.load(written(tmp_path, f"{header}\n{row}\n{row}\n"))


@pytest.mark.parametrize("header", ["exx,eyy,Stress", "epsilon X,epsilon Y,Stress (MPa)"])
def test_a_stress_with_no_axis_is_not_put_across_the_test(tmp_path, header):
    path = written(tmp_path, f"{header}\n0,0,0\n-0.003,0.01,80\n")
    with pytest.raises(dmn.InputError, match="--column 's22=Stress"):
        dmn.Curve.load(path)
    assert dmn.Curve.load(path, columns={"s22": "Stress"})["s22"][-1] == 80


@pytest.mark.parametrize(("title", "marks"), [("Specimen", "111222"), ("Time", "012012")])
def test_several_tests_in_one_file_are_not_taken_for_one(tmp_path, title, marks):
    rows = "".join(f"{mark},{i % 3 / 100},{i % 3}\n" for i, mark in enumerate(marks))
    path = written(tmp_path, f"{title},Strain,Stress\n{rows}")
    with pytest.warns(UserWarning, match="another test seems to start after 3 rows"):
        dmn.Curve.load(path)
    assert len(quietly(dmn.Curve.load, path, rows=(4, 6))) == 3


def test_a_thermometers_readings_are_doubted_as_a_load(tmp_path):
    path = written(tmp_path, "time,e11,Temperature (°C)\n0,0,23\n1,0.01,80\n")
    with pytest.warns(UserWarning, match="starts at 23, but a load's temperature is the rise"):
        dmn.Case({"1": dmn.Elastic(E=1.0, nu=0.3)}, [{"file": str(path)}])


@pytest.mark.parametrize("row", ["(0.5),(80)", "0.5-,80-", "-0.5 %,-80 MPa", "(0.5%),80- MPa"])
def test_a_sign_or_a_unit_may_stand_as_spreadsheets_put_it(tmp_path, row):
    curve = dmn.Curve.load(written(tmp_path, f"Strain (%),Stress (MPa)\n{row}\n{row}\n"))
    assert (*curve["e11"], *curve["s11"]) == (-0.005, -0.005, -80, -80)


def test_a_cell_in_another_unit_than_its_column_is_refused(tmp_path):
    with pytest.raises(dmn.InputError, match=r"line 3.*'0.08 GPa' is not"):
        dmn.Curve.load(written(tmp_path, "Strain,Stress (MPa)\n0,0\n0.01,0.08 GPa\n"))


def test_a_case_that_was_pasted_with_quoted_numbers(tmp_path):
    clean = (FAULTS / "warm-back-stress.toml").read_text()
    quoted = re.sub(r"(?<=[ \[])([-\d][-\d.e]*)(?=[],\n])", r'"\1"', clean)
    pasted = written(tmp_path, f"```toml\n{quoted}```\n".replace("plastic", "ｐlastic."), "a.toml")
    cases = (quietly(dmn.Case.load, file) for file in (pasted, FAULTS / "warm-back-stress.toml"))
    stresses = [dmn.predict(dmn.load_network("spheres"), case)["s11"][-1] for case in cases]
    assert quoted.count('"') > 30 and stresses[0] == stresses[1]


def test_the_reader_says_what_it_took(tmp_path):
    said = run("dmn", "curve", FAULTS / "humid.csv", "-o", tmp_path / "clean.csv").stderr
    assert "e11 is 'Strain (%)', divided by 100; s11 is 'Stress 50% RH (MPa)'" in said
    assert dmn.Curve.load(tmp_path / "clean.csv").stress[-1, 0] == 80


def test_columns_that_are_chosen_by_number_need_no_titles():
    curve = dmn.Curve.load(FAULTS / "no-titles.txt", columns={"e11": 1, "s11": 2})
    assert curve.stress[:, 0].tolist() == [0, 70, 205, 230]


RISE = np.linspace(0, 1, 40)


@pytest.mark.parametrize(
    ("strain", "stress", "broken"),
    [
        ([1], [0], True),
        ([1, 1, 1], [0.5, 0.02, 0.01], True),
        ([1.01], [0.6], True),
        ([0.4], [0.01], True),
        (1 + RISE[1:7] / 10, [0.92, 0.93, 0.85, 0.86, 0.78, 0.79], True),
        ([1.05, 1.1, 1.2], [0.3, 0.01, 0], True),
        (1 - RISE[1:] / 2, 1 - RISE[1:], False),
        (1 + 0 * RISE, 0.5 + 0.5 * np.exp(-20 * RISE), False),
        (1 + RISE, 1 - 0.2 * RISE, False),
    ],
)
def test_fracture_is_told_from_unloading_relaxation_and_softening(tmp_path, strain, stress, broken):
    rows = zip(0.02 * np.r_[RISE, strain], 80 * np.r_[RISE**0.6, stress], strict=True)
    path = written(tmp_path, "Strain,Stress\n" + "".join(f"{e},{s}\n" for e, s in rows))
    if broken:
        with pytest.warns(UserWarning, match="--rows 1:40"):
            dmn.Curve.load(path)
    else:
        quietly(dmn.Curve.load, path)


def test_a_test_that_stops_at_the_break_is_compared_up_to_there():
    with pytest.warns(UserWarning, match="--rows 1:21"):
        dmn.Curve.load(FAULTS / "snap.csv")
    measured = quietly(dmn.Curve.load, FAULTS / "snap.csv", rows=(1, 21))
    assert dmn.compare(measured, dmn.Curve.load(FAULTS / "unbroken.csv")).error < 1e-3


@pytest.mark.filterwarnings("ignore:.*(true stress|left out)")
def test_nominal_and_true_measures_meet_a_curve_at_finite_strain(tmp_path):
    case = dmn.Case.load(FAULTS / "rubber-test.toml")
    curve = dmn.predict(single_leaf(3), dmn.Case({"1": case.laws["1"]}, case.segments))
    assert dmn.compare(dmn.Curve.load(FAULTS / "rubber-test.csv"), curve).error < 1e-3
    F, P = curve.strain[:, 0], curve.stress[:, 0]
    rows = "".join(f"{e},{s}\n" for e, s in zip(np.log(F), P * F, strict=True))
    true = written(tmp_path, f"True strain (-),True stress\n{rows}")
    with pytest.warns(UserWarning):
        assert dmn.compare(dmn.Curve.load(true), curve).error < 1e-6


def test_a_fraction_by_weight_needs_the_densities(tmp_path):
    table = dmn.Microstructure.load(FAULTS / "by-weight.csv", densities=(2.55, 1.14))
    assert table.values["fraction"] == pytest.approx([0.1005], abs=1e-4)
    export = ["export", "short-fibres", FAULTS / "glass.toml", "-o", tmp_path / "u.f", "--table"]
    assert "needs the densities" in refusal("dmn", *export, FAULTS / "by-weight.csv")
    laws = dmn.Case.load(FAULTS / "glass.toml").laws
    heavy = {
        label: laws[label].model_copy(update={"density": density})
        for label, density in {"2": 1.14, "1": 2.55}.items()
    }
    assert dmn.Family.load("short-fibres").densities(dmn.Case(heavy).laws) == (2.55, 1.14)


def test_a_column_that_changes_the_answer_is_used_or_refused(tmp_path):
    family = dmn.Family.load("short-fibres")
    with pytest.raises(dmn.InputError, match="aspect is 45, but all of the family's cells have 20"):
        family.inputs(dmn.Microstructure.load(FAULTS / "long-fibres.csv"))
    text = (FAULTS / "long-fibres.csv").read_text()
    family.inputs(dmn.Microstructure.load(written(tmp_path, text.replace("45", "20"))))
    with pytest.raises(dmn.InputError, match="'Fibre length' changes the answer"):
        dmn.Microstructure.load(written(tmp_path, text.replace("Aspect ratio", "Fibre length")))
    with pytest.warns(UserWarning, match="did not use 'Porosity'"):
        dmn.Microstructure.load(written(tmp_path, text.replace("Aspect ratio", "Porosity")))
    with pytest.raises(dmn.InputError, match="by volume or by weight"):
        dmn.Microstructure.load(written(tmp_path, text.replace("Vf", "Fibre content")))
    with pytest.raises(dmn.InputError, match="needs the densities"):
        dmn.Microstructure.load(written(tmp_path, text.replace("Vf", "GF content (wt.-%)")))
    angles = text.replace("Vf", "phi").replace("Aspect ratio", "theta")
    with pytest.raises(dmn.InputError, match="could be an angle"):
        dmn.Microstructure.load(written(tmp_path, angles))


@pytest.mark.parametrize("form", ["A({0},{0})", "a[{0}][{0}]", "Fiber orientation ({1}{1})"])
def test_a_tensors_indices_may_stand_in_brackets(tmp_path, form):
    titles = ";".join(form.format(*indices) for indices in zip("123", "XYZ", strict=True))
    table = dmn.Microstructure.load(written(tmp_path, f"Element;{titles}\n1;0.6;0.3;0.1\n"))
    assert table.values["orientation"][0].diagonal().tolist() == [0.6, 0.3, 0.1]


@pytest.mark.parametrize("trace", [0.98, 1.02])
def test_a_tensor_that_is_rounded_to_two_digits_is_repaired(trace):
    with pytest.warns(UserWarning, match="repaired"):
        table = dmn.Microstructure(orientation=np.diag([0.7, 0.2, trace - 0.9]))
    assert np.trace(table.values["orientation"][0]) == pytest.approx(1)


def test_the_tensors_of_moulding_programs(tmp_path):
    (tensor,) = dmn.Microstructure.load(FAULTS / "foam-columns.csv").values["orientation"]
    assert tensor.tolist() == [[0.6, 0.1, 0], [0.1, 0.25, 0], [0, 0, 0.15]]
    text = (FAULTS / "moulding.xml").read_text()
    for path in (FAULTS / "moulding.xml", written(tmp_path, text, "M.XML", "utf-16")):
        first, _ = dmn.Microstructure.load(path).values["orientation"]
        assert first[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.2, 0.05, 0.02])
    with pytest.raises(dmn.InputError, match="is the file whole"):
        dmn.Microstructure.load(written(tmp_path, text[:-40], "cut.xml"))
