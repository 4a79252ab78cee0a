"""Scans, grains and parts as other programs write them, and solids that are not periodic."""

import shutil
import zlib

import meshio
import nrrd
import numpy as np
import pytest
from laws import CARBON
from PIL import Image
from scipy.spatial.transform import Rotation
from support import FAULTS, quietly, run_json

import dmn
import rve

SKIN = np.diag([0.8, 0.15, 0.05])


def case(name):
    return dmn.Case.load(FAULTS / f"{name}.toml")


def tensors(path, **options):
    return rve.read_microstructure(path, **options).values["orientation"]


def young(result):
    return 1 / np.linalg.inv(result.stiffness).diagonal()[:3]


def test_a_part_is_numbered_by_its_own_array():
    table = rve.read_microstructure(FAULTS / "numbered.vtu")
    assert table.values["orientation"][table.rows_of(np.array([1]))][0, 1, 1] == pytest.approx(0.8)


@pytest.mark.parametrize("name", ["filling.xdmf", "nodal.vtu"])
def test_the_last_time_and_the_mean_of_the_nodes_are_taken(name):
    assert tensors(FAULTS / name)[0] == pytest.approx(SKIN)


def test_the_names_of_components_decide_their_order():
    (tensor,) = tensors(FAULTS / "named-components.vtu")
    assert tensor[:2, 2] == pytest.approx([0.08, 0.01])
    with pytest.raises(dmn.InputError, match="leave --order out"):
        tensors(FAULTS / "named-components.vtu", order="11,22,33,12,23,13")


POINTS, TETRAHEDRON = np.vstack([np.zeros(3), np.eye(3)]), [("tetra", np.array([[0, 1, 2, 3]]))]


def test_a_series_of_meshio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("series.xdmf", data_format="XML") as writer:
        writer.write_points_cells(POINTS, TETRAHEDRON)
        for time, tensor in enumerate([np.eye(3) / 3, SKIN]):
            writer.write_data(time, cell_data={"orientation": [tensor.reshape(1, 9)]})
    assert tensors("series.xdmf")[0] == pytest.approx(SKIN)


@pytest.mark.parametrize(
    ("name", "entries", "count"),
    [
        ("all.pvd", '<DataSet timestep="0" file="0.vtu"/><DataSet timestep="2" file="1.vtu"/>', 1),
        ("all.vtm", '<DataSet index="0" file="0.vtu"/><DataSet index="1" file="1.vtu"/>', 2),
        ("all.pvtu", '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>', 2),
    ],
)
def test_the_collections_of_vtk(tmp_path, name, entries, count):
    for number, tensor in enumerate([np.eye(3) / 3, SKIN]):
        arrays = {"orientation": [tensor.reshape(1, 9)]}
        meshio.write(tmp_path / f"{number}.vtu", meshio.Mesh(POINTS, TETRAHEDRON, cell_data=arrays))
    (tmp_path / name).write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    found = tensors(tmp_path / name)
    assert len(found) == count and found[-1] == pytest.approx(SKIN)


def test_a_grey_scan_in_a_vtk_file_needs_a_threshold():
    with pytest.raises(dmn.InputError, match="--threshold"):
        rve.load_cell(FAULTS / "grey-scan.vtk")
    assert rve.load_cell(FAULTS / "grey-scan.vtk", threshold=100).fractions["1"] == 0.25


def test_slices_are_stacked_in_the_order_of_their_numbers(tmp_path):
    cell = rve.load_cell(FAULTS / "slices")
    assert cell.upper.tolist() == [6, 5, 12] and cell.fractions["1"] == pytest.approx(0.25)
    for number in range(8, 12):
        Image.fromarray(np.full((2, 3), number, "u1")).save(tmp_path / f"Scan2_{number}.PNG")
    cell = rve.load_cell(tmp_path)
    assert [cell.phases[index] for index in cell.grid.phase[:, 0, 0]] == ["8", "9", "10", "11"]
    (tmp_path / "Scan2_10.PNG").unlink()
    with pytest.raises(dmn.InputError, match=r"doubled between Scan2_9\.PNG and Scan2_11"):
        rve.load_cell(tmp_path)


def test_nrrd_has_its_first_axis_along_x():
    cell = rve.load_cell(FAULTS / "layers.nrrd")
    assert cell.upper.tolist() == [8, 5, 8] and cell.fractions["1"] == pytest.approx(0.25)
    assert not np.ptp(cell.grid.phase, axis=(0, 1)).any()


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr", "turned.nrrd", "a.mha", "a.mhd"])
def test_a_marked_voxel_of_a_volume_lies_where_its_header_says(tmp_path, name):
    values, path = np.zeros((4, 3, 2), ">i2"), tmp_path / name
    values[3, 0, 1] = 7
    if name == "turned.nrrd":
        steps = [[0, -2, 0], [1, 0, 0], [0, 0, 3]]
        nrrd.write(str(path), values[:, ::-1].swapaxes(0, 1), {"space directions": steps})
    elif "n" in name:
        nrrd.write(str(path), values, {"spacings": [1, 2, 3]})
    else:
        data, local = values.tobytes("F"), name == "a.mha"
        header = "NDims = 3\nDimSize = 4 3 2\nElementSpacing = 1 2 3\nElementType = MET_SHORT\n"
        header += f"BinaryDataByteOrderMSB = True\nCompressedData = {local}\n"
        header += f"ElementDataFile = {'LOCAL' if local else 'a.raw'}\n"
        path.write_bytes(header.encode() + zlib.compress(data) * local)
        (tmp_path / "a.raw").write_bytes(data)
    cell = rve.load_cell(path)
    (marked,) = cell.elements[cell.element_phase == cell.phases.index("7")]
    assert cell.points[marked].mean(axis=0) == pytest.approx([3.5, 1, 4.5])


def test_a_cell_function_of_dolfinx_gives_the_phases(tmp_path):
    for name in ("fn.xdmf", "fn.h5"):
        shutil.copy(FAULTS / name, tmp_path)
    assert rve.load_cell(tmp_path / "fn.xdmf").fractions == pytest.approx({"1": 0.5, "2": 0.5})


def test_nepers_orientations_turn_the_grains():
    result = rve.homogenize(rve.load_cell(FAULTS / "grains.msh"), case("grains"), 1)
    assert young(result)[0] == pytest.approx(130.34, abs=0.01)


def test_nepers_descriptors_agree():
    from rve.cells.readers.neper import crystal_axes

    def axes(title, values, version=b"2.3"):
        section = f"1 {title}\n1 {' '.join(map(str, values))}".encode()
        return crystal_axes(section, version, np.array([1]))[0]

    # Turned by 30° about z, the crystal's first axis lies between x and y.
    assert axes("euler-bunge:passive", [30, 0, 0])[:, 0] == pytest.approx([0.75**0.5, 0.5, 0])
    expected = axes("euler-bunge:passive", [30, 50, 110])
    turn = Rotation.from_matrix(expected)
    x, y, z, w = turn.as_quat()
    for title, values in {
        "euler-kocks": [-60, 50, -20],
        "euler-roe": [-60, 50, 200],
        "rodrigues": [x / w, y / w, z / w],
        "quaternion": [w, x, y, z],
        "axis-angle": [*turn.as_rotvec(), np.degrees(turn.magnitude())],
        "rotmat": expected.T.ravel(),
    }.items():
        assert axes(f"{title}:passive", values) == pytest.approx(expected)
        assert axes(f"{title}:active", values) == pytest.approx(expected.T)
        assert axes(f"{title}:active", values, b"2.2.3") == pytest.approx(expected)


def test_a_solid_that_does_not_join_across_the_faces_is_cured_by_mirroring():
    pores = case("pores")
    whole = quietly(rve.homogenize, rve.load_cell(FAULTS / "lattice-whole.npy"), pores)
    assert whole.stiffness[0, 0] == pytest.approx(120.3, abs=0.1)
    with pytest.warns(UserWarning, match="does not join across the faces.*--mirror"):
        cut = rve.homogenize(rve.load_cell(FAULTS / "lattice-cut.npy"), pores)
    cell = rve.load_cell(FAULTS / "lattice-cut.npy", mirror=True)
    assert quietly(rve.homogenize, cell, pores).stiffness[0, 0] > 4 * cut.stiffness[0, 0]


def test_a_mirrored_mesh_mirrors_its_material_axes():
    cell = rve.load_cell(FAULTS / "grains.msh", mirror=True)
    assert cell.upper.tolist() == [2, 2, 2] and not cell.contacts
    stiffness = rve.homogenize(cell, case("grains"), 1).stiffness
    assert stiffness[:3, 3:] == pytest.approx(0, abs=1e-6)


def test_a_solid_that_does_not_span_the_cell_is_named():
    with pytest.warns(UserWarning, match="does not span the cell along x and y.*--crop"):
        rve.homogenize(rve.load_cell(FAULTS / "core.npy"), case("pores"))


@pytest.mark.filterwarnings("ignore:the solid does not")
def test_a_solver_that_gives_up_on_a_thin_solid_names_that(monkeypatch):
    monkeypatch.setattr("rve.dns.fft.balance.MOST_ITERATIONS", 30)
    with pytest.raises(dmn.SolveError, match=r"the solid between the pores is thin.*--degree 1"):
        rve.homogenize(rve.load_cell(FAULTS / "sparse.npy"), case("pores"), 0)


def test_convergence_shows_the_scatter_of_a_micrographs_parts():
    files = FAULTS / "micrograph.png", FAULTS / "glass-epoxy.toml"
    found = run_json("rve", "converge", *files, "--threshold", 125, "--crop", "0:64,0:64")
    assert found["sample_error"] > 0.05


@pytest.mark.filterwarnings("ignore:a fibre is only")
@pytest.mark.parametrize("suffix", [".npz", ".msh"])
def test_each_short_fibre_has_its_own_axis(tmp_path, suffix):
    planar = {"orientation": [0.5, 0.5, 0], "aspect": 5, "fraction": 0.15, "voxels": 40}
    rve.generate("short-fibres", **planar).save(tmp_path / f"cell{suffix}")
    cell = rve.load_cell(tmp_path / f"cell{suffix}")
    laws = {"1": dmn.Elastic(**CARBON), "2": dmn.Elastic(E=3100, nu=0.39)}
    E1, E2, E3 = young(rve.homogenize(cell, dmn.Case(laws), 0))
    assert pytest.approx(E2, rel=0.1) == E1 and E1 > 1.05 * E3
    curve = rve.simulate(cell, dmn.Case(laws, [{"e11": 0.01}]), 0)
    assert curve.stress[-1, 0] == pytest.approx(0.01 * E1, rel=1e-3)


def test_the_dns_keeps_stretches_positive_and_warns_beyond_a_table():
    cell = rve.load_cell(FAULTS / "slices", crop="2:4,0:2,0:2")
    law = case("long-pull").laws["1"]
    curve = rve.simulate(cell, dmn.Case(dict.fromkeys(cell.phases, law), [{"F11": 4}]))
    assert curve.strain[-1, 1:3] == pytest.approx(0.5004, abs=1e-4)
    short = case("short-table")
    with pytest.warns(UserWarning, match="keeping the last slope"):
        rve.simulate(cell, dmn.Case(dict.fromkeys(cell.phases, short.laws["1"]), [{"e11": 0.05}]))
