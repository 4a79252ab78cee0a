"""A cell's mesh error and sample error, and the budget that a network keeps of them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cells import blobs, grid_cell, image, sphere
from networks import PLASTIC
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from support import FIRST_RELEASE, quietly, refusal, run, run_json

import dmn
import rve
from dmn.models.provenance import DnsErrors, PathCheck
from dmn.validation.budget import Budget
from rve.cells.refinement import refined, second_order
from rve.convergence import resolutions
from rve.dns.nonlinear import Method

ELASTIC = {"1": dmn.Elastic(E=30, nu=0.2), "2": dmn.Elastic(E=3, nu=0.35)}
PULL = dmn.Case(ELASTIC, [{"e11": 0.01}])
CELL, CASE = FIRST_RELEASE / "cell.msh", FIRST_RELEASE / "case.toml"


def hill(cell):
    """A case and its exact stress: at equal shear moduli, any geometry has Hill's bulk modulus."""
    ratios = np.array([-0.5, 0.4])
    laws = {
        label: dmn.Elastic(E=2 * (1 + nu), nu=nu) for label, nu in zip("12", ratios, strict=True)
    }
    longitudinal = 2 * (1 - ratios) / (1 - 2 * ratios)
    bulk = 1 / np.dot([*cell.fractions.values()], 1 / longitudinal) - 1
    return dmn.Case(laws, [{"e11": 0.01, "e22": 0.01, "e12": 0.0}]), 0.02 * bulk


@pytest.mark.parametrize(
    ("make", "degree"),
    [
        (lambda: grid_cell(np.array([[0, 1, 1], [0, 0, 1], [1, 1, 1]])), 1),
        (lambda: grid_cell(np.pad([[0]], 1, constant_values=1), triangles=False), 2),
        (lambda: rve.generate("inclusions", count=2, size=0.2), 1),
        (lambda: rve.generate("inclusions", count=2, voxels=16), None),
        (lambda: image(blobs((12, 12))), None),
    ],
)
def test_the_mesh_error_on_cells_with_an_exact_answer(make, degree):
    case, exact = hill(cell := make())
    result = quietly(rve.converge, cell, case, degree, cells=0)
    true = np.abs(result.curve.stress[1] - [exact, exact, 0]).max() / exact
    assert true > 1e-3 and 0.67 < result.mesh_error / true < 1.5
    assert abs(result.mesh.limit["s11"][1] / exact - 1) < 0.3 * true


@pytest.mark.parametrize(
    "make",
    [
        lambda: rve.generate("porous", count=1, size=0.3),
        lambda: grid_cell(np.eye(2, dtype=int), triangles=False, warp=0.05),
        lambda: rve.generate("fibres", count=1, size=0.3),
        lambda: rve.generate("spheres", count=1, size=0.3),
        lambda: rve.generate("layered", dim=3, size=0.5),
        lambda: image(sphere(4)),
    ],
)
def test_a_refined_cell_has_the_same_geometry(make):
    cell = make()
    fine = quietly(refined, cell)
    assert fine.element_count == cell.element_count << cell.dim and not fine.contacts
    assert fine.fractions == pytest.approx(cell.fractions, abs=1e-12)
    old, new = (mesh.points[mesh.elements[mesh.element_phase == 0]] for mesh in (cell, fine))
    assert KDTree(new.reshape(-1, cell.dim)).query(old)[0].max() < 1e-12


def test_a_refined_cell_keeps_its_material_axes():
    turns = np.random.default_rng(0).random((4, 1)).repeat(4, axis=1) * np.pi
    axes = np.stack([np.cos(turns), -np.sin(turns), np.sin(turns), np.cos(turns)], -1)
    layers = rve.cell_from_array(np.ones((4, 4), int), axes=axes.reshape(4, 4, 2, 2))
    case = dmn.Case({"1": dmn.Elastic(stiffness=np.diag([9.0, 2, 1]))}, PULL.segments)
    for cell in (layers, replace(layers, is_image=False)):
        assert rve.converge(cell, case, 1, cells=0).mesh_error < 1e-6


def test_generated_triangles_are_curved_and_two_span_every_gap():
    cell = quietly(rve.generate, "inclusions", count=8, fraction=0.6, size=0.1, seed=1)
    corners, phase = cell.elements[:, :3], cell.element_phase
    on_discs = np.isin(corners, np.intersect1d(corners[phase == 0], corners[phase == 1]))
    assert not on_discs.all(axis=1).any() and cell.fractions["1"] == pytest.approx(0.6, abs=1e-4)
    straight = second_order(rve.Cell(cell.points, corners, "triangle", phase, cell.phases))
    assert straight.element_volumes[phase == 0].sum() < 0.595
    old = rve.generate("inclusions", straight=True)
    assert (old.element_type, old.fractions) == (
        "triangle",
        pytest.approx(rve.load_cell("inclusions").fractions),
    )


def test_a_cell_too_large_to_refine_is_coarsened_or_cut_or_left_unknown(monkeypatch):
    generated, scan = rve.generate("inclusions", count=2, voxels=48), image(blobs((48, 48)))
    expected = [rve.converge(cell, PULL, cells=0).mesh_error for cell in (generated, scan)]
    monkeypatch.setitem(resolutions._MOST_UNKNOWNS, (2, "fft"), 9000)
    coarse, part = (resolutions.resolutions(cell, Method(), True) for cell in (generated, scan))
    assert coarse[1].element_count == 24**2 and part[1].element_count < 1.05 * 4500
    found = [rve.converge(cell, PULL, cells=0).mesh_error for cell in (generated, scan)]
    assert_allclose(np.log2(np.divide(found, expected)), 0, atol=1)
    monkeypatch.setitem(resolutions._MOST_UNKNOWNS, (2, "fem"), 10)
    with pytest.warns(
        UserWarning, match="mesh error is unknown, as a finer one would be too large"
    ):
        assert rve.converge(rve.load_cell(CELL), PULL).mesh_error is None


def test_a_record_of_another_geometry_is_not_taken_for_a_finer_one():
    cell = rve.generate("inclusions", count=2, voxels=16)
    cell.generator["seed"] = 5
    assert np.array_equal(
        resolutions.resolutions(cell, Method(), False)[1].grid.phase, refined(cell).grid.phase
    )


def test_the_sample_error_is_the_scatter_of_other_cells():
    def scatter(cells):
        stresses = [rve.simulate(cell, PULL)["s11"][1] for cell in cells]
        return np.std(stresses, ddof=1) / np.mean(stresses)

    scans = [image(np.random.default_rng(seed).random((48, 48)) < 0.6) for seed in range(12)]
    found = [rve.converge(scan, PULL) for scan in scans[:3]]
    assert 0.6 < np.mean([result.sample_error for result in found]) / scatter(scans) < 1.7
    needs = found[0].needs(found[0].sample_error / 2.9)
    assert (needs["cells"], needs["side"]) == (9, pytest.approx(2.9))
    cells = [rve.generate("inclusions", count=3, voxels=24, seed=seed) for seed in range(12)]
    # The measure also counts the strains, whose scatter is somewhat larger.
    assert 0.7 < rve.converge(cells[0], PULL).sample_error / scatter(cells) < 3
    assert rve.converge(rve.load_cell(CELL), PULL).sample_error is None


@pytest.mark.parametrize(("name", "options"), [("a.msh", {"size": 0.2}), ("a.npz", {"voxels": 16})])
def test_a_file_keeps_its_generator_until_it_is_changed(tmp_path, name, options):
    cell = rve.generate("inclusions", count=2, seed=np.int64(3), **options)
    cell.save(file := tmp_path / name)
    assert rve.load_cell(file).generator == cell.generator and cell.generator["seed"] == 3
    assert replace(cell, element_phase=1 - cell.element_phase).generator is None
    if name == "a.npz":
        assert rve.load_cell(file, crop="0:8,:").generator is None
        np.savez(file, **dict(np.load(file)) | {"labels": 1 + np.eye(16, dtype="u2")})
    else:
        file.write_text(file.read_text().replace('"elements": ', '"elements": 1'))
    assert rve.load_cell(file).generator is None
    assert all(rve.load_cell(shipped).generator for shipped in ("inclusions", "spheres"))


@pytest.mark.parametrize(("name", "degree"), [("a.npz", None), ("a.msh", 2)])
def test_saved_pixels_are_compared_with_cells_of_their_own_kind(tmp_path, name, degree):
    cell = rve.generate("inclusions", count=2, voxels=12)
    cell.save(tmp_path / name)
    found = rve.converge(rve.load_cell(tmp_path / name), PULL, cells=2)
    expected = rve.converge(cell, PULL, degree, cells=2)
    assert found.sample_error == pytest.approx(expected.sample_error, rel=1e-4)
    assert degree or found.mesh_error == pytest.approx(expected.mesh_error, rel=1e-4)


def test_the_command(tmp_path):
    cell = tmp_path / "cell.msh"
    run("rve", "mesh", "inclusions", "--count", 2, "--size", 0.25, "-o", cell)
    files = "-o", tmp_path / "limit.csv", "--plot", tmp_path / "a.png"
    found = run_json("rve", "converge", cell, CASE, "--cells", 3, *files)
    errors = [level["error"] for level in found["levels"]]
    assert errors == sorted(errors, reverse=True) and errors[0] == found["mesh_error"]
    curve = rve.simulate(rve.load_cell(cell), dmn.Case.load(CASE))
    limit = dmn.Curve.load(tmp_path / "limit.csv")
    assert dmn.compare(limit, curve).error == pytest.approx(found["mesh_error"], rel=1e-3)
    assert found["sample_error"] > 0 and (tmp_path / "a.png").stat().st_size > 10_000
    dmn.Case(ELASTIC).save(elastic := tmp_path / "elastic.toml")
    text = run("rve", "converge", CELL, elastic, "--plot", tmp_path / "b.png").stdout
    assert "times as small" in text and "unknown; it needs a generated cell" in text
    assert "tolerance must be a fraction" in refusal(
        "rve", "converge", CELL, CASE, "--tolerance", 2
    )


@pytest.mark.slow
def test_a_reduction_records_the_budget_and_warns_of_a_coarse_mesh(tmp_path):
    cell = rve.generate("inclusions", count=2, voxels=12)
    case = dmn.Case(PLASTIC, [{"steps": 5, "e11": 0.01}])
    with pytest.warns(UserWarning, match=r"mesh error, about .* is larger than the target of 2 %"):
        network = rve.reduce(cell, case, tmp_path / "a.json", paths=4, tests=2, modes=8)
    (errors,), alone = network.provenance.dns_errors.values(), rve.converge(cell, case)
    assert 0.5 < errors.mesh / alone.mesh_error < 2 and 0.5 < errors.sample / alone.sample_error < 2
    text = run("dmn", "info", tmp_path / "a.json").stdout
    assert all(word in text for word in ("Typical errors", "mesh ", "sample ", "is the largest"))
    assert "larger than the target" in text


def test_a_study_of_trees_records_it_too(tmp_path):
    for name in ("study.toml", "cell.msh", "case.toml"):
        shutil.copy(CELL.with_name(name), tmp_path)
    with pytest.warns(UserWarning):
        rve.run_study(tmp_path / "study.toml", tmp_path / "out")
    results = json.loads((tmp_path / "out/results.json").read_text())["cells"]["square"]
    tree = dmn.load_network(tmp_path / "out/square/grown.checked.json")
    assert tree.meta["dns_errors"] == results["dns_errors"] and results["dns_errors"][0]["mesh"] > 0
    assert (
        "the typical errors are: network unknown, mesh"
        in (tmp_path / "out/report.html").read_text()
    )


def test_a_family_is_not_blamed_for_the_scatter_of_its_cells():
    figures = {"laws": [], "moduli": [], "finite": False, "strain": 0, "strain_error": 0}
    check = PathCheck(
        **figures, materials="a", held_out=True, paths=["a"], median_error=0.05, max_error=0.09
    )
    dns = DnsErrors(materials="a", mesh=0.01, sample=0.04)
    assert Budget.of(dns, [check]).largest == "network"
    family = Budget.of(dns, [check.model_copy(update={"scatter": (0.057, 0.1)})])
    assert family.network == pytest.approx(0.03) and family.largest == "sample"
