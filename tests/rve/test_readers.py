from rve.mpi import MPI  # isort: skip

import dolfinx.io
import gmsh
import meshio
import numpy as np
import pytest
from cells import corner_ball, grid_cell
from numpy.testing import assert_allclose
from support import FAULTS, quietly

import dmn
import rve
from rve.cells.morphologies.meshing import gmsh_model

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
        ("CPS3", "CAX3", "CAX3 is not supported"),
        ("Fibre\n1,", "Fibre\n1, 2", "two groups"),
        ("\n2, 3, 1", "\n2, 2, 1", "1 elements are untagged"),
        ("*Heading", "*Include, input=more.inp", "'more.inp' is missing"),
        ("22, 3, 1\n", "", "node 22"),
    ],
)
def test_ambiguous_decks_are_refused(tmp_path, old, new, cause):
    (tmp_path / "c.inp").write_text(DECK.replace(old, new))
    with pytest.raises(dmn.InputError, match=cause):
        rve.load_cell(tmp_path / "c.inp")


@pytest.mark.parametrize(
    ("name", "share"),
    [("partitioned.msh", 0.25), ("faulty-periodic-2.2.msh", 0.25), ("no-final-newline.vtk", 0.5)],
)
def test_sound_files_are_not_called_damaged(name, share):
    assert [*quietly(rve.load_cell, FAULTS / name).fractions.values()] == pytest.approx(
        [share, 1 - share]
    )


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_partitioned_meshes_with_a_view_of_axes(tmp_path, version, binary):
    whole = corner_ball(tmp_path, 2, 0.2, ratio=1)
    with gmsh_model(MshFileVersion=version, Binary=binary, PartitionCreateGhostCells=1) as model:
        gmsh.merge(str(tmp_path / "ball.msh"))
        model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
        view, elements = gmsh.view.add("axes"), model.mesh.getElements(2)[1][0]
        gmsh.view.addModelData(view, 0, "", "ElementData", elements, [[0, 1, 0]] * len(elements))
        gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
        gmsh.view.write(view, str(tmp_path / "a.msh"), append=True)
    cell = rve.load_cell(tmp_path / "a.msh")
    assert cell.fractions == pytest.approx(whole.fractions)
    assert_allclose(cell.axes, [[[0, -1], [1, 0]]] * len(whole.elements))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("c.vtu", {"binary": False}),
        ("c.vtu", {"compression": None}),
        ("c.vtu", {"compression": "lzma", "header_type": "UInt64"}),
        ("c.vtk", {"binary": False}),
        ("c.vtk", {"file_format": "vtk42"}),
        ("c.vtk", {"file_format": "vtk42", "binary": False}),
    ],
)
def test_vtks_encodings(tmp_path, name, options):
    as_meshio(tags=CELL.element_phase + 1).write(tmp_path / name, **options)
    assert rve.load_cell(tmp_path / name).fingerprint() == CELL.fingerprint()


def piece(start, dim, phase, code):
    """One pixel or voxel, from x = `start`."""
    nodes = [f"{start + x} {y} {z}" for z in range(dim - 1) for y in (0, 1) for x in (0, 1)]
    arrays = {"connectivity": " ".join(map(str, range(2**dim))), "offsets": 2**dim, "types": code}
    cells = "".join(
        f'<DataArray type="Int32" Name="{k}">{v}</DataArray>' for k, v in arrays.items()
    )
    return f"""<Piece><Cells>{cells}</Cells>
        <Points><DataArray type="Float32" NumberOfComponents="3">
          {" ".join(nodes)}</DataArray></Points>
        <CellData><DataArray type="UInt8" Name="phase">{phase}</DataArray></CellData></Piece>"""


@pytest.mark.parametrize(("dim", "code"), [(2, 8), (3, 11)])
def test_pixel_and_voxel_cells_in_several_pieces(tmp_path, dim, code):
    def load(*codes):
        pieces = "".join(piece(i, dim, 1 + (i > 0), cell_type) for i, cell_type in enumerate(codes))
        path = tmp_path / "c.vtu"
        path.write_text(f"<VTKFile><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>")
        return rve.load_cell(path)

    with pytest.warns(UserWarning, match="merged"):
        assert load(*[code] * 4).fractions == pytest.approx({"1": 0.25, "2": 0.75})
    with pytest.raises(dmn.InputError, match="VTK's type 6"):
        load(code, 6, code)


def test_point_data(tmp_path):
    with pytest.warns(UserWarning, match="only point data"):
        assert rve.load_cell(FAULTS / "point-data.vtk").fractions == {"1": 0.5, "2": 0.5}
    mesh = as_meshio()
    mesh.point_data["phase"] = np.ones(len(CELL.points), dtype=int)
    mesh.write(tmp_path / "c.vtu")
    with pytest.raises(dmn.InputError, match="phase as point data"):
        rve.load_cell(tmp_path / "c.vtu")
