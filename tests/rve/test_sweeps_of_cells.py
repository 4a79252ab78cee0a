"""A family's study, and its parameters from a part's mesh."""

import json
from dataclasses import replace

from rve.mpi import MPI  # isort: skip

import dolfinx
import meshio
import numpy as np
import pytest
from networks import PLASTIC, random_family, random_tensors
from numpy.testing import assert_allclose
from support import ROOT, SECOND_RELEASE, under_mpi

import dmn
import rve
from dmn.base.physics import mechanics
from dmn.data.parts.orientation import crowding
from rve.campaigns.design.sweep_design import sweep_design
from rve.campaigns.sweep import run_sweep
from rve.dns.linear import LinearProblem
from rve.structure import QuadratureMaterial, displacement_space
from rve.study.family_plan import read_any_plan

STUDY = """
title = "<b>Discs</b>"
[family]
cell = {{ morphology = "inclusions", count = 2, voxels = 16 }}
sweep = {{ fraction = [0.15, 0.3] }}
cells = {cells}
test_pairs = 1
samples = 2
leaves = 16
order = 1
rounds = 0
[cases.pull]
file = "{root}/examples/cases/plastic.toml"
load = [{{ steps = 2, e11 = 0.003 }}]
"""


def write_study(folder, cells=2, old="", new=""):
    (folder / "study.toml").write_text(STUDY.format(cells=cells, root=ROOT).replace(old, new))
    return folder / "study.toml"


def test_a_family_is_fitted_and_checked_on_conduction_too(tmp_path):
    def family(samples):
        settings = f"conduction_samples = {samples}\npaths = 0\n[family]"
        study = write_study(tmp_path, 4, "[family]", settings)
        study.write_text(study.read_text().partition("[cases")[0].replace("count = 2", "count = 1"))
        rve.run_study(study, tmp_path)
        return dmn.Family.load(tmp_path / "family.json")

    stiffness_alone, both = family(0), family(6)
    errors = both.select(0.2).provenance.conduction
    assert (errors["training"].samples, errors["validation"].samples) == (24, 12)
    cells = map(dmn.Dataset.load, tmp_path.glob("cells-*/fit-*/conduction-*.npz"))
    before = [dmn.evaluate(stiffness_alone.select(**data.meta["values"]), data) for data in cells]
    assert errors["training"].mean_error < 0.5 * np.mean([found.mean_error for found in before])


@pytest.mark.slow
def test_a_sweep_runs_on_two_ranks_and_goes_on_with_more_cells(tmp_path):
    out = tmp_path / "out"
    done = under_mpi("-m", "rve", "run", write_study(tmp_path), "-o", out)
    assert done.returncode == 0 and done.stdout.count("Scatter between") == 2, done.stderr
    first = {file: file.stat().st_mtime_ns for file in out.glob("cells-*/*/*")}
    lost = next(out.glob("cells-*/fit-002/*.csv"))
    curve = lost.read_text()
    lost.unlink()
    results = rve.run_study(write_study(tmp_path, cells=3), out)
    again = {file.stem for file, time in first.items() if file.stat().st_mtime_ns != time}
    assert again == {lost.stem} and lost.read_text() == curve

    samples = next(lost.parent.glob("*.npz"))
    replace(data := dmn.Dataset.load(samples), meta=data.meta | {"cell": "other"}).save(samples)
    lost.unlink()
    with pytest.raises(dmn.InputError, match="fit-002: holds results of another cell"):
        rve.run_study(write_study(tmp_path), out)

    family = dmn.Family.load(out / "family.json")
    a, b = (dmn.Dataset.load(file) for file in sorted(out.glob("cells-*/test-*/*.npz")))
    tree, known = family.select(**a.meta["values"]), results["errors"]["validation"]
    assert len(tree.provenance.source.cells) == 3 and a.cell not in tree.provenance.source.cells
    assert known["max_error"] == pytest.approx(
        max(dmn.evaluate(tree, dataset).max_error for dataset in (a, b))
    )
    D, other = np.linalg.inv([a.homogenized, b.homogenized])
    apart = np.linalg.norm(D - other, axis=(1, 2)) / np.linalg.norm(D, axis=(1, 2))
    assert a.cell != b.cell and known["scatter"] == pytest.approx([apart.mean(), apart.max()])
    assert results == json.loads((out / "results.json").read_text())
    assert "&lt;b&gt;Discs" in (out / "report.html").read_text()


def test_further_samples_join_the_last_calibration_and_no_test(tmp_path):
    study = write_study(tmp_path, old="order", new="further_samples = { soft = 3 }\norder")
    rve.run_study(study, out := tmp_path / "out")
    first, last = (
        dmn.Family.load(out / name).model.provenance.elastic
        for name in ("calibrated.json", "family.json")
    )
    assert [first["training"].samples, last["training"].samples] == [4, 10]
    assert last["validation"].samples == 4
    family, errors = dmn.Family.load(out / "family.json"), []
    for file in out.glob("cells-*/fit-*/*.npz"):
        data = dmn.Dataset.load(file)
        errors += [*dmn.evaluate(family.select(**data.meta["values"]), data).errors]
        assert file.stem != "soft-3" or (abs(data.contrasts() - 170) < 90).all()
    assert last["training"].mean_error == pytest.approx(np.mean(errors))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fraction = [0.15, 0.3]", "aspect = [1, 2]", "the fraction needs a range"),
        ("fraction = [0.15, 0.3]", "fraction = [15, 30]", "between 0 and 1"),
        ("0.3] }", "0.3], count = [2, 4] }", "unknown key 'count'"),
        ("0.3] }", "0.3], aspect = [1, 2] }", "at least 4 cells"),
        ("count = 2", "fraction = 0.2", "is swept"),
        ("count = 2", "seed = 2", "no seed"),
        ("leaves = 16", "leaves = 18", "multiple of 4"),
        ("rounds = 0", "further_samples = { paper = 1 }", "the study's own space"),
        ("rounds = 0", "further_samples = { hard = 1 }", "hard"),
    ],
)
def test_a_faulty_study_is_refused_before_any_dns(tmp_path, old, new, message):
    with pytest.raises(dmn.InputError, match=message):
        rve.run_study(write_study(tmp_path, old=old, new=new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_design_has_the_corners_and_its_tests_are_elsewhere():
    ranges = dmn.Ranges(numbers={"fraction": (0.08, 0.2)}, orientation=True)
    fitted, tests = (sweep_design(ranges, 40, 0, held_out) for held_out in (False, True))
    assert fitted[:20] == sweep_design(ranges, 20, 0, False)
    assert {(values["fraction"], round(values["orientation"][0], 2)) for values in fitted[:6]} == {
        (fraction, first) for fraction in (0.08, 0.2) for first in (1, 0.5, 0.33)
    }
    assert not {values["fraction"] for values in fitted} & {values["fraction"] for values in tests}
    shares = np.array([values["orientation"] for values in fitted + tests])
    assert (np.diff(shares) <= 0).all() and np.allclose(shares.sum(axis=1), 1)


@pytest.mark.parametrize(("kind", "aspect"), [("inclusions", 3), ("fibres", 3), ("coated", 2)])
def test_an_image_has_the_inclusions_of_the_mesh(kind, aspect):
    options = {"fraction": 0.15, "count": 2, "aspect": aspect}
    case = dmn.Case(PLASTIC | ({"3": dmn.Elastic(E=30, nu=0.3)} if kind == "coated" else {}))
    image, mesh = (rve.generate(kind, voxels=voxels, **options) for voxels in (128, None))
    assert image.is_image and image.fractions == pytest.approx(mesh.fractions, abs=1e-3)
    ours, theirs = (rve.homogenize(cell, case).stiffness for cell in (image, mesh))
    assert_allclose(ours, theirs, rtol=0.015, atol=0.15)
    assert abs(theirs[0, -1]) > 0.3


def test_an_image_of_spheres_shows_their_surface():
    phase = rve.generate("spheres", fraction=0.2, count=2, voxels=40).grid.phase
    faces = [np.count_nonzero(phase != np.roll(phase, 1, axis)) for axis in range(3)]
    assert np.mean(phase == 0) == 0.2
    assert_allclose(faces, 4 * np.pi * (40 * (0.075 / np.pi) ** (1 / 3)) ** 2, rtol=0.03)


def xdmf(topology, arrays):
    def item(values):
        shape, text = (
            " ".join(map(str, numbers)) for numbers in (np.shape(values), np.ravel(values))
        )
        return f'<DataItem Dimensions="{shape}">{text}</DataItem>'

    parts = (
        f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'
        for name, values in arrays.items()
    )
    cells = f'<Topology Type="Mixed">{item(topology)}</Topology>'
    return f"<Xdmf><Grid>{cells}{''.join(parts)}</Grid></Xdmf>"


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf"])
def test_a_mesh_s_cell_arrays_are_read_for_its_solids(tmp_path, suffix):
    tensors, file = random_tensors(0, 4), tmp_path / f"part{suffix}"
    six = tensors[:, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
    arrays = {"Fiber_Orientation": six, "vf": [0.0, 0.1, 0.2, 0.3], "label": [1.0, 30, 20, 10]}
    blocks = [("triangle", [[0, 1, 2]]), ("tetra", [[0, 1, 2, 3]] * 3)]
    split = {name: np.split(np.array(values), [1]) for name, values in arrays.items()}
    if suffix == ".xdmf":
        file.write_text(xdmf([4, 0, 1, 2, *[6, 0, 1, 2, 3] * 3], arrays))
    else:
        meshio.Mesh(np.eye(4, 3), blocks, cell_data=split).write(file)
    with pytest.raises(dmn.InputError, match="give their order"):
        rve.read_microstructure(file)
    read = rve.read_microstructure(file, order="xx,yy,zz,xy,yz,xz", numbers="label")
    assert read.elements.tolist() == [30, 20, 10]
    assert_allclose(read.values["orientation"], tensors[1:], atol=1e-14)
    assert_allclose(read.values["fraction"], [0.1, 0.2, 0.3])


def test_a_full_tensor_needs_no_order():
    read = rve.read_microstructure(SECOND_RELEASE / "part.vtk")
    assert read.elements.tolist() == [1, 2] and read.values["fraction"].tolist() == [0.125, 0.25]
    assert read.values["orientation"][1, 0, 1] == pytest.approx(0.25)


def test_each_element_of_a_structure_gets_its_own_row():
    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1)
    u, family = dolfinx.fem.Function(displacement_space(cube, 1)), random_family(0)
    u.interpolate(lambda x: x * np.array([[0.004], [0], [0]]))
    numbers = 1 + np.array(cube.topology.original_cell_index)
    assert (np.diff(numbers) < 0).any()
    fractions, tensors = np.linspace(0.1, 0.4, 24), random_tensors(0, 24)
    table = dmn.Microstructure(np.arange(24, 0, -1), fraction=fractions, orientation=tensors)
    material = QuadratureMaterial(dmn.Composite(family, PLASTIC), u, microstructure=table)
    material.update()
    case = dmn.Case(
        PLASTIC,
        [dict.fromkeys(mechanics(3).strain_names, 0) | {"e11": 0.004, "steps": 1}],
    )
    for stress, row in zip(material.stress, 24 - numbers, strict=True):
        expected = dmn.predict(family.select(fractions[row], tensors[row]), case)["s11"][-1]
        assert_allclose(stress[:, 0], expected, rtol=1e-8)
    with pytest.raises(dmn.InputError, match=r"no row for element 1$"):
        QuadratureMaterial(material.composite, u, microstructure=table.take(np.arange(23)))


def test_a_design_of_short_fibres_keeps_to_those_that_pack():
    numbers = {"fraction": (0.03, 0.35), "aspect": (5, 60)}
    ranges = dmn.Ranges(numbers=numbers, orientation=True, logarithmic=["aspect"], crowding=3)
    fitted, tests = (sweep_design(ranges, 200, 0, tests) for tests in (False, True))
    for values, on_the_limit in ((fitted, True), (tests, False)):
        found = [crowding(v["fraction"], v["aspect"], np.diag(v["orientation"])) for v in values]
        assert max(found) <= 3 and (np.mean(np.greater(found, 2.85)) > 0.2) == on_the_limit
    assert {"fraction": 0.35, "aspect": 60, "orientation": (1, 0, 0)} in fitted
    every = sweep_design(ranges.model_copy(update={"crowding": None}), 200, 0, True)
    assert np.median([values["aspect"] for values in every]) == pytest.approx(300**0.5, rel=0.05)


def test_a_sweep_extrapolates_in_the_voxels_and_draws_larger_tests_anew(tmp_path):
    options = "coarsening = 2\ncounts = [1, 2]\ntest_size = 2\nsegment_steps = 1\ncells ="
    study = write_study(tmp_path, old="cells =", new=options)
    study.write_text(study.read_text().replace("count = 2, voxels = 16", "voxels = 24"))
    plan = read_any_plan(study)
    case = plan.distinct_cases(study)["pull"]
    fitted, tests = run_sweep(plan.sweep, [case], plan.counts, tmp_path, lambda *_: None)

    seed = int(np.random.SeedSequence([0, 0, 1, 0]).generate_state(1)[0])
    cells = [
        rve.generate("inclusions", fraction=0.3, count=2, voxels=n, seed=seed) for n in (24, 12)
    ]
    (example,), data, share = fitted[1].examples, fitted[1].data, 1 / (2**1.2 - 1)
    assert {segment.steps for segment in example.case.segments} == {1}
    fine, coarse = (rve.simulate(cell, example.case).stress for cell in cells)
    assert_allclose(example.curve.stress, fine + share * (fine - coarse), atol=1e-3 * fine.max())
    fine, coarse = (LinearProblem(cell).stiffness(data.stiffness[0]) for cell in cells)
    assert_allclose(data.homogenized[0], fine + share * (fine - coarse), atol=1e-5 * fine.max())

    assert plan.sweep.cell({"fraction": 0.3}, 0, True).generator["count"] == 4
    others = run_sweep(
        plan.sweep._replace(test_seed=1), [case], plan.counts, tmp_path, lambda *_: None
    )
    assert others[0][0].data.cell == fitted[0].data.cell and others[1][0].values != tests[0].values
