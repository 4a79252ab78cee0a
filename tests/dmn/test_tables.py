"""Testing machines' exports, and the slips that people make in cases."""

import numpy as np
import pytest
from support import FAULTS, ROOT, quietly, refusal, run, run_json

import dmn
from dmn.base.physics import mechanics

PREDICTION = FAULTS / "prediction.csv"
EXPECTED = {"e11": [0, 0.005, 0.01], "s11": [0, 950.5, 1234.5]}


def load(folder, text, **options):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    curve = dmn.Curve.load(folder / "a.csv", **options)
    return {name: pytest.approx(values.tolist()) for name, values in curve.columns().items()}


def test_a_machines_export_is_read_as_it_is():
    result = run_json("dmn", "compare", FAULTS / "machine-export.csv", PREDICTION)
    assert (result["rows"], result["error"]) == (600, pytest.approx(0.005, abs=0.001))


@pytest.mark.parametrize(
    "text",
    [
        "Stress strain curve\nStrain (%)\tStress (MPa)\n0\t0\n0.5\t950.5\n1\t1,234.5",
        "Tensile strain at break,2.5\n\nStrain,Strain rate,Stress\n"
        'mm/mm,1/s,MPa\n0,1,0\n.005,1,950.5\n.01,1,"1,234.5"',
        "Probe;1\nDehnung;Spannung\n%;N/mm²\n0;0\n0,5;950,5\n1;1.234,5",
        "Axial strain [µm/m];Eng. stress\n0;0\n5 000;950,5\n10\u202f000;1'234,5",
        "Tensile strain   Tensile stress   Ext\n0 0 7\n0.005 950.5 8\n0.01 1234.5 9",
        '"Strain\n(%)",Stress,remark\n0,0,"two\nlines"\n0.5,950.5,3" wide\n1,1234.5,4" wide',
        "strain stress\n[%] [MPa]\n0 0\n0.5 950.5\n1 1234.5",
        "e11,s11,True strain,remark\n0,0,0,\n0.005,950.5,9,max\n0.01,1234.5,9,\n# the end",
        "note\n" * 300 + "strain_xx,stress_xx\n0,0\n5e-3,950.5\n1e-2,1234.5",
    ],
)
def test_names_units_and_thousands(tmp_path, text):
    assert quietly(load, tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("e11,s11\n0,0\n0.005,950.5\n0.01,1234.5\nEnd of test", "left out the text from line 5"),
        (
            "n,e11,s11\n1,0,0\n2,0.005,950.5\n3,0.01,1234.5\nMean,0.005,728",
            "left out the row 'Mean'",
        ),
        ("n,e11,s11\n1,0,0\n#9,0.002,5\n2,0.005,950.5\n3,0.01,1234.5", "line 3: left out a row"),
        ("e11,s11\n0,0\ne11,s11\n0.005,950.5\n0.01,1234.5", "the header comes again"),
        ("time,e11,s11\n12:00:01,0,0\n12:00:02,0.005,950.5\n12:00:03,0.01,1234.5", "time of day"),
    ],
)
def test_no_row_is_left_out_in_silence(tmp_path, text, remark):
    with pytest.warns(UserWarning, match=f"a.csv: .*{remark}"):
        assert load(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ((FAULTS / "error-cell.csv").read_text(), "line 2, column time: '#DIV/0!'"),
        ("e11,s11\n#N/A,#N/A\n0,0", "line 2"),
        ("e11,s11\nnan,nan\n0,0", "line 2"),
        ("e11,s11\n0,0\n0.1,1\n0.2,\n", "line 4, column s11: the value is missing"),
        ("Strain 1,Strain 2,Stress\n0,0,0", "'Strain 1' and 'Strain 2'.*--column"),
        ("Shear strain,Shear stress\n0,0", "--column"),
        ("Dehnung;Spannung\nmm;MPa\n0;0", "is in mm, so it is no strain"),
        ('e11,s11\n0,"1,234"', "could be decimal or separate thousands"),
        ("e11\ts11\n0.5\t12,34.5", "not a finite number"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, text, cause):
    with pytest.raises(dmn.InputError, match=cause):
        load(tmp_path, text)


def test_options_choose_the_columns(tmp_path):
    text = "Width,25\n\nStrain 1,Strain 2,Force\n(%),(%),(kN)\n0,0,0\n9,0.5,0.9505\n9,1,1.2345"
    assert load(tmp_path, text, columns={"e11": "strain 2", "s11": "Force*1000"}) == EXPECTED
    assert load(tmp_path, text, columns={"e11": 2, "s11": "3*1e3"}) == EXPECTED
    options = "--column", "gamma_xy=2", "--column", "s12=3", "--rows", "2:"
    run("dmn", "curve", tmp_path / "a.csv", "-o", tmp_path / "b.csv", *options)
    assert dmn.Curve.load(tmp_path / "b.csv")["e12"].tolist() == [0.0025, 0.005]
    assert "no column 'Load'" in refusal(
        "dmn", "compare", tmp_path / "a.csv", PREDICTION, "--column=s11=Load", "--column=e11=2"
    )


def test_compression_counts_as_negative(tmp_path):
    with pytest.warns(UserWarning, match="as negative"):
        found = load(tmp_path, "Compressive strain,Compressive stress\n0,0\n0.01,5")
    assert found == {"e11": [0, -0.01], "s11": [0, -5]}


def test_rows_after_fracture_are_warned_of_and_can_be_left_out(tmp_path):
    with pytest.warns(UserWarning, match="--rows 1:600"):
        dmn.Curve.load(FAULTS / "broken-specimen.csv")
    result = run_json(
        "dmn", "compare", FAULTS / "broken-specimen.csv", PREDICTION, "--rows", "1:600"
    )
    assert result["error"] < 0.006
    for unloading_or_relaxation in ("0.008,0", "0.01,1"):
        quietly(load, tmp_path, f"e11,s11\n0,0\n0.01,10\n{unloading_or_relaxation}")


@pytest.mark.parametrize("label", ["Total", ""])
def test_a_row_of_totals_is_no_sample(tmp_path, label):
    (tmp_path / "a.csv").write_text((FAULTS / "total-row.csv").read_text().replace("Total", label))
    with pytest.warns(UserWarning, match="left out the (row 'Total'|last row, the sum)"):
        data = dmn.import_table(tmp_path / "a.csv", "stiffness", "voigt")
    assert len(data) == 6 and np.isclose(data.homogenized[-1, 0, 0], 48808.898)


@pytest.mark.parametrize(
    ("old", "new", "remark"),
    [
        ("E = 3000.0", "E = 3.0", "phase '2' yields at a strain of 17"),
        ("E = 3000.0", "E = 3e9", "yields at a strain of 1.7e-08"),
        ("E = 72000.0", "E = 72e9", "2.4e\\+07 times as stiff"),
        ("nu = 0.22", "nu = 0.22\nalpha = 5.4", "expands by 5.4"),
        ("e11 = 0.02", "e11 = 2", "no small strain"),
        ("e11 = 0.02", "s11 = 50e6", "above every modulus"),
    ],
)
def test_implausible_units(tmp_path, old, new, remark):
    text = (FAULTS / "gpa-mpa.toml").read_text().replace("72.0", "72000.0").replace("3.0", "3000.0")
    (tmp_path / "a.toml").write_text(text)
    quietly(dmn.Case.load, tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(text.replace(old, new))
    with pytest.warns(UserWarning, match=f"{remark}.*units"):
        dmn.Case.load(tmp_path / "a.toml")


def test_real_materials_are_plausible():
    for path in [*(ROOT / "examples/cases").glob("*.toml"), FAULTS / "carbon-black.toml"]:
        assert quietly(dmn.Case.load, path).laws


def test_swapped_hardening_columns_are_named():
    with pytest.raises(dmn.InputError, match=r"columns are swapped.*\[0, 50.0\]"):
        dmn.Case.load(FAULTS / "abaqus-plastic.toml")


def test_a_phase_s_name_with_line_breaks_leaves_its_curve_readable(tmp_path):
    label = "glass\n" * 8 + "fibre"
    laws = {label: dmn.Elastic(E=7, nu=0.2), "2": dmn.Elastic(E=1, nu=0.3)}
    network = dmn.Network(2, tuple(laws), [0, 1], [0.5, 0.5], [[0, 1]], [[1.0, 0.0]])
    curve = dmn.predict(network, dmn.Case(laws, [{"e11": 0.01}]), phase_means=True)
    curve.save(tmp_path / "a.csv")
    assert np.array_equal(dmn.Curve.load(tmp_path / "a.csv").stress, curve.stress)


def test_the_limit_on_the_lines_above_a_header_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("note\n\n" * 501 + "e11,s11\n0,0\n1,1\n")
    with pytest.raises(dmn.InputError, match="in its first 1,000 lines"):
        dmn.Curve.load(tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore:the curves do not cover")
@pytest.mark.parametrize("noise", [0, 2e-6])
def test_long_curves_are_compared_through_their_cycles(noise):
    def cycles(rows, noise=0):
        """The stress depends on the direction, so a row that is matched wrongly shows."""
        turn = np.linspace(0, 40 * np.pi, rows)
        strain, zero = 0.01 * (1 - np.cos(turn)), np.zeros((2, rows))
        strain += noise * np.random.default_rng(0).normal(size=rows)
        stress = 2 - np.cos(turn) + np.sin(turn) ** 3
        return dmn.Curve(mechanics(2), np.transpose([strain, *zero]), np.transpose([stress, *zero]))

    found = dmn.compare(cycles(15_001, noise), cycles(20_001))
    assert found.rows == 15_001 and found.error < 1e-4 + 1e3 * noise


def test_a_block_has_the_limit_on_steps_that_any_load_has():
    block = {"repeat": 500_001, "segments": [{"e11": 0.01}, {"e11": 0.0}]}
    assert len(dmn.Case({"1": dmn.Elastic(E=1, nu=0.3)}, [block]).segments) == 1_000_002
