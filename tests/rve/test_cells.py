from dataclasses import replace

import numpy as np
import pytest
from cells import grid_cell
from PIL import Image
from support import public_data, refusal, run, run_json

import dmn
import rve
from rve.cells.meshes.elements import ELEMENTS


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("morphology", "fraction", "options"),
    [
        ("inclusions", 0.1, {"count": 1}),
        ("inclusions", 0.6, {}),
        ("inclusions", 0.6, {"aspect": 2.5}),
        ("spinodal", 0.5, {}),
        ("spinodal", 0.3, {}),
        ("layered", 0.64, {}),
        ("layered", 0.2, {"waviness": 0}),
        ("uniform", 1, {}),
    ],
)
def test_generated_cells_are_valid_and_have_their_fraction(morphology, fraction, options, seed):
    cell = rve.generate(morphology, fraction=fraction, size=0.06, seed=seed, **options)
    assert cell.fractions["1"] == pytest.approx(fraction, abs=0.002)
    assert "void" not in cell.labels


def test_shipped_cells():
    for name, fraction in {
        "inclusions": 0.29,
        "spinodal": 0.5,
        "layered": 0.64,
        "uniform": 1,
    }.items():
        assert rve.load_cell(name).fractions["1"] == pytest.approx(fraction, abs=0.002)


def test_mesh_and_info_commands_repeat(tmp_path):
    run("rve", "mesh", "inclusions", "-o", tmp_path / "a.msh", "--size", 0.1, "--seed", 4)
    info = run_json("rve", "info", tmp_path / "a.msh", "--plot", tmp_path / "a.png")
    assert info["fractions"] == pytest.approx({"1": 0.29, "2": 0.71}, abs=0.002)
    assert info["elements"] == len(rve.generate("inclusions", size=0.1, seed=4).elements)
    message = refusal("rve", "mesh", "inclusions", "-o", tmp_path / "b.msh", "--fraction", 1.2)
    assert "fraction" in message
    assert not (tmp_path / "b.msh").exists()


@pytest.mark.parametrize(
    ("name", "label", "radius_squared"),
    [("micmacs-mesh_micro.msh", "0", 0.04), ("sfepy-circle_in_square_small.mesh", "2", 0.2585**2)],
)
def test_other_peoples_meshes(name, label, radius_squared):
    fraction = rve.load_cell(public_data(name)).fractions[label]
    # A coarse inscribed polygon is a little smaller than its circle.
    assert 0.97 < fraction / (np.pi * radius_squared) < 1


def moved(cell, node, offset):
    points = cell.points.copy()
    points[node] += offset
    return replace(cell, points=points)


def test_broken_cells_are_refused_with_their_cause():
    cell = grid_cell(np.zeros((4, 4), dtype=int))
    with pytest.raises(dmn.InputError, match="inverted"):
        moved(cell, 6, (0.4, 0.0))
    with pytest.raises(dmn.InputError, match="NaN"):
        moved(cell, 6, np.nan)
    moat = np.pad(np.pad([[1]], 1, constant_values=-1), 1)
    with pytest.raises(dmn.InputError, match="loose island of 2 elements"):
        grid_cell(moat)


def test_curved_edges_count_in_the_fractions():
    cell = grid_cell(np.array([[0, 0], [1, 1]]), triangles=False, warp=1e-30)
    middle = cell.elements[0, 6]
    assert ELEMENTS["quad9"].reference_nodes[6].tolist() == [0.5, 1]
    assert moved(cell, middle, (0, 0.06)).fractions["1"] == pytest.approx(0.5 + 0.02)


def test_a_truncated_mesh_is_refused(tmp_path):
    path = tmp_path / "cell.msh"
    grid_cell(np.zeros((4, 4), dtype=int)).save(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(dmn.InputError, match=r"cell\.msh: is cut short"):
        rve.load_cell(path)


def test_a_plot_never_replaces_the_image_that_it_shows(tmp_path):
    path = tmp_path / "cell.png"
    Image.fromarray(255 * np.eye(4, dtype=np.uint8)).save(path)
    before = path.read_bytes()
    assert "also an input" in refusal("rve", "info", path, "--plot", path)
    assert path.read_bytes() == before
