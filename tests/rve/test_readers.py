from rve.mpi import MPI  # isort: skip

import dolfinx.io
import meshio
import numpy as np
import pytest
from cells import grid_cell
from numpy.testing import assert_allclose
from PIL import Image
from support import public_data, run_json

import dmn
import rve

PATTERN = np.array([[0, 0, 1, 0], [0, 1, 1, 0]])
CELL = grid_cell(PATTERN)
DECK = """*Heading
** a comment
*Part, name=Cell
*Node
10, 0, 0
11, 1, 0
12, 3, 0
20, 0, 1
21, 1, 1
22, 3, 1
99, 50, 50
*Element, type=CPE4R, elset=All
1, 10, 11, 21, 20
*Element, type=CPS3, elset=All
2, 11, 12, 22
3, 11, 21, 22
*Elset, elset=Fibre
1,
*Elset, elset=Matrix, generate
2, 3, 1
*End Part
*Assembly
*Instance, name=Cell-1, part=Cell
*End Instance
*Node
10, 7, 7, 0
*End Assembly
"""


def as_meshio(**cell_data):
    points = np.pad(CELL.points, ((0, 0), (0, 1)))
    data = {name: [np.array([7, 7]), values] for name, values in cell_data.items()}
    return meshio.Mesh(points, [("line", [[0, 1], [1, 2]]), ("triangle", CELL.elements)], {}, data)


@pytest.mark.parametrize("name", ["c.vtu", "c.vtk", "c.mesh"])
def test_mesh_formats(tmp_path, name):
    as_meshio(tags=CELL.element_phase + 1).write(tmp_path / name)
    assert rve.load_cell(tmp_path / name).fractions == pytest.approx({"1": 5 / 8, "2": 3 / 8})


def test_xdmf_with_mixed_elements_in_the_file_itself(tmp_path):
    (tmp_path / "c.xdmf").write_text("""<Xdmf><Domain><Grid>
        <Geometry><DataItem Dimensions="6 2">0 0 1 0 3 0 0 1 1 1 3 1</DataItem></Geometry>
        <Topology TopologyType="Mixed">
          <DataItem Dimensions="17">2 2 0 1  5 0 1 4 3  4 1 2 5  4 1 5 4</DataItem></Topology>
        <Attribute Name="phase" Center="Cell"><DataItem Dimensions="4">9 1 2 2</DataItem>
        </Attribute></Grid></Domain></Xdmf>""")
    assert rve.load_cell(tmp_path / "c.xdmf").fractions == pytest.approx({"1": 1 / 3, "2": 2 / 3})


def test_xdmf_with_hdf5_as_dolfinx_writes_it(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    mesh.topology.create_connectivity(2, 2)
    cells = np.arange(32, dtype=np.int32)
    values = 1 + (dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0.25)
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, values.astype(np.int32))
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, str(tmp_path / "c.xdmf"), "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(
            tags, *([] if dolfinx.__version__.startswith("0.5") else [mesh.geometry])
        )
    assert rve.load_cell(tmp_path / "c.xdmf").fractions == pytest.approx({"1": 0.25, "2": 0.75})


def test_ambiguous_cell_arrays_are_refused(tmp_path):
    for arrays, cause in (
        ({}, "untagged"),
        ({"a": CELL.element_phase, "b": CELL.element_phase}, "several"),
    ):
        as_meshio(**arrays).write(tmp_path / "c.vtu")
        with pytest.raises(dmn.InputError, match=cause):
            rve.load_cell(tmp_path / "c.vtu")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_abaqus_deck_with_mixed_elements_and_unused_nodes(tmp_path, encoding):
    (tmp_path / "c.inp").write_text(DECK, encoding, newline="\r\n")
    cell = rve.load_cell(tmp_path / "c.inp")
    assert cell.fractions == pytest.approx({"Fibre": 1 / 3, "Matrix": 2 / 3})
    assert cell.upper.tolist() == [3, 1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*Assembly", "*Part, name=Other\n*Assembly", r"several parts \(Cell, Other\)"),
        ("CPS3", "C3D6", "C3D6 is not supported"),
        ("Fibre\n1,", "Fibre\n1, 2", "two groups"),
        ("\n2, 3, 1", "\n2, 2, 1", "1 elements are untagged"),
        ("*Heading", "*Include, input=more.inp", "INCLUDE"),
        ("22, 3, 1\n", "", "node 22"),
    ],
)
def test_ambiguous_decks_are_refused(tmp_path, old, new, cause):
    (tmp_path / "c.inp").write_text(DECK.replace(old, new))
    with pytest.raises(dmn.InputError, match=cause):
        rve.load_cell(tmp_path / "c.inp")


def test_images_are_laid_out_as_seen(tmp_path):
    grey = (255 * PATTERN).astype(np.uint8)
    np.save(tmp_path / "a.npy", grey)
    np.savez(tmp_path / "a.npz", image=grey.astype(float), pitch=0.1)
    Image.fromarray(grey).save(tmp_path / "a.png")
    Image.fromarray(grey).convert("RGB").save(tmp_path / "a.tif")
    for path in tmp_path.iterdir():
        cell = rve.load_cell(path)
        assert cell.phases == ("0", "255")
        centres = cell.points[cell.elements[cell.element_phase == 1]].mean(axis=1)
        assert centres.tolist() == [[2.5, 1.5], [1.5, 0.5], [2.5, 0.5]]


@pytest.mark.parametrize("mode", ["RGB", "P"])
def test_colours_name_their_phases(tmp_path, mode):
    colours = np.array([[255, 0, 0], [0, 0, 255]], dtype=np.uint8)[PATTERN]
    Image.fromarray(colours).convert(mode).save(tmp_path / "a.png")
    cell = rve.load_cell(tmp_path / "a.png")
    assert cell.fractions[cell.aliases["#0000ff"]] == 3 / 8


def test_thresholding_and_coarsening(tmp_path):
    noise = np.random.default_rng(0).integers(0, 40, (8, 16))
    np.save(tmp_path / "a.npy", 200 * np.kron(PATTERN, np.ones((4, 4))) + noise)
    with pytest.raises(dmn.InputError, match="--threshold"):
        rve.load_cell(tmp_path / "a.npy")
    with pytest.raises(dmn.InputError, match="must divide"):
        rve.load_cell(tmp_path / "a.npy", threshold=100, coarsen=3)
    cell = rve.load_cell(tmp_path / "a.npy", threshold=100, coarsen=4)
    assert cell.element_phase.tolist() == PATTERN.ravel().tolist()


def test_chfems_image(tmp_path):
    image, case = public_data("chfem-100x100.raw"), tmp_path / "case.toml"
    dmn.Case({"0": dmn.Elastic(E=1, nu=0.3), "255": dmn.Elastic(E=10, nu=0.1)}).save(case)
    C = np.array(run_json("rve", "homogenize", image, case, "--shape", "100,100")["stiffness"])
    expected = [1.510875, 1.510872, 0.634290, 0.444851]
    assert_allclose([C[0, 0], C[1, 1], C[0, 1], C[2, 2] / 2], expected, rtol=2e-5)


@pytest.mark.parametrize(
    ("strain", "value", "stress", "expected"),
    [("e11", 0.05, "s11", 1.032), ("e12", 0.025, "s12", 0.440)],
)
def test_crates_plastic_image(strain, value, stress, expected):
    cell = rve.load_cell(public_data("crate-Disk_50_0.3_100_100.npy"))
    matrix = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.5], [0.04, 0.7], [2, 4.62]])
    case = dmn.Case({"1": matrix, "2": dmn.Elastic(E=500, nu=0.19)}, [{"steps": 8, strain: value}])
    assert rve.simulate(cell, case)[stress][-1] == pytest.approx(expected, rel=0.05)
    name = "uniaxial" if strain == "e11" else "shear"
    published = dmn.Curve.load(public_data(f"crate-dns-{name}.dat"))
    assert np.interp(value, published[strain], published[stress]) == pytest.approx(
        expected, rel=5e-3
    )
