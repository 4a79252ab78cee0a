import numpy as np
import pytest
from networks import PLASTIC, random_network, random_stiffness
from numpy.testing import assert_allclose
from support import refusal, run

import dmn
from dmn.base.physics import mechanics
from dmn.base.tabular.table import write_table

MATRICES = random_stiffness(0, 3, 5)


def table(matrices, indices="123"):
    return {
        f"{label}_C{indices[i]}{indices[j]}": matrix[:, i, j]
        for label, matrix in zip(("1", "2", "cell"), matrices, strict=True)
        for i, j in zip(*np.triu_indices(3), strict=True)
    }


@pytest.mark.parametrize(
    ("quantity", "convention", "shear"),
    [
        ("stiffness", "mandel", 1),
        ("stiffness", "voigt", 2**-0.5),
        ("compliance", "mandel", 1),
        ("compliance", "voigt", 2**0.5),
    ],
)
def test_every_convention_gives_the_mandel_stiffness(tmp_path, quantity, convention, shear):
    given = MATRICES if quantity == "stiffness" else np.linalg.inv(MATRICES)
    write_table(tmp_path / "t.csv", table(given * np.outer([1, 1, shear], [1, 1, shear]), "126"))
    data = dmn.import_table(tmp_path / "t.csv", quantity, convention)
    assert_allclose([*data.stiffness.swapaxes(0, 1), data.homogenized], MATRICES, atol=1e-11)


def test_the_import_command_reads_a_spreadsheets_export(tmp_path):
    path, output = tmp_path / "t.csv", tmp_path / "data.npz"
    write_table(path, table(MATRICES))
    text = "Prüfung\n\n" + path.read_text().upper().replace(",", ";").replace(".", ",")
    path.write_text(text, "utf-16", newline="\r\n")
    options = ["-o", output, "--quantity", "stiffness", "--notation", "mandel"]
    run("dmn", "import", path, *options, "--fraction", "1=0.25")
    data = dmn.Dataset.load(output)
    assert_allclose(data.homogenized, MATRICES[2])
    assert data.fractions.tolist() == [0.25, 0.75]
    path.write_text(text.replace("2_C12", "remark"), "cp1252")
    assert "2_C12 is missing" in refusal("dmn", "import", path, *options)


def polyline(corners, counts):
    pieces = [
        np.linspace(a, b, n + 1)[1:] for a, b, n in zip(corners, corners[1:], counts, strict=False)
    ]
    strain, stress = np.vstack([corners[0], *pieces]).T
    blank = np.full((len(strain), 2), np.nan)
    return dmn.Curve(mechanics(2), *(np.column_stack([v, blank]) for v in (strain, stress)))


CYCLE = np.array([[0, 0], [1, 10], [5, 12], [3, -8], [5, 12], [7, 13]]) * [1e-3, 1]


@pytest.mark.parametrize("counts", [[1, 2, 1, 1, 1], [7, 31, 13, 17, 9]])
def test_curves_with_other_steps_are_matched_branch_by_branch(counts):
    result = dmn.compare(polyline(CYCLE, counts), polyline(CYCLE * [1, 1.1], [3, 5, 4, 2, 6]))
    assert (result.max_error, result.rows) == (pytest.approx(0.1), sum(counts) + 1)
    assert dmn.compare(polyline(CYCLE, counts), polyline(CYCLE, [3, 5, 4, 2, 6])).max_error < 1e-12


def test_noise_in_a_measured_strain_does_not_confuse_the_branches():
    measured = polyline(CYCLE, [200] * 5)
    measured.strain[:, 0] += np.random.default_rng(0).normal(0, 4e-6, len(measured))
    assert dmn.compare(measured, polyline(CYCLE, [5] * 5)).max_error < 0.02


def test_nothing_is_extrapolated():
    with pytest.warns(UserWarning, match="7 of the reference's 10 rows"):
        assert (
            dmn.compare(
                polyline(CYCLE[:3], [3, 6]), polyline(np.array([*CYCLE[:2], [3e-3, 11]]), [2, 2])
            ).max_error
            < 1e-12
        )


def test_a_path_that_turns_a_corner_in_strain_space():
    def curve(steps):
        corners = [{"e11": 0.01, "e12": 0}, {"e12": 0.005}, {"e11": 0, "e12": 0}]
        laws = {"1": PLASTIC["1"], "2": dmn.Elastic(E=1, nu=0.3)}
        return dmn.predict(
            random_network(0), dmn.Case(laws, [c | {"steps": steps} for c in corners])
        )

    assert dmn.compare(curve(7), curve(3)).max_error < 1e-9
