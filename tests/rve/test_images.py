import base64
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps
from support import FAULTS, public_data, quietly, run_json

import dmn
import rve

PATTERN = np.array([[0, 0, 1, 0], [0, 1, 1, 0]])
VOLUME = np.random.default_rng(0).integers(0, 2, (5, 6, 7)).astype(np.uint8)


def labels(cell):
    """The label of each voxel's phase, as an array that is laid out as the image is seen."""
    shape = [len(np.unique(coordinates)) - 1 for coordinates in cell.points.T[::-1]]
    return np.array(cell.phases)[cell.element_phase].reshape(shape)


def assert_reads(path, expected, **options):
    assert (
        labels(rve.load_cell(path, **options)).tolist() == np.asarray(expected).astype(str).tolist()
    )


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


@pytest.mark.parametrize("threshold", [10, 50, 151])
def test_a_threshold_that_leaves_one_phase_is_refused_with_the_images_range(threshold, tmp_path):
    np.save(tmp_path / "a.npy", 50 + 100 * np.eye(4, dtype=np.uint8))
    with pytest.raises(dmn.InputError, match="above 50, and at most 150"):
        rve.load_cell(tmp_path / "a.npy", threshold=threshold)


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


@pytest.mark.parametrize(
    ("name", "options", "fractions"),
    [
        ("mask8.tif", {}, {"0": 0.75, "255": 0.25}),
        ("mask16.tif", {}, {"0": 0.75, "255": 0.25}),
        ("voxels.vti", {}, {"1": 0.5, "2": 0.5}),
        ("micrograph.jpg", {"threshold": 128}, {"0": 0.75, "1": 0.25}),
    ],
)
def test_images_that_are_easily_misread(name, options, fractions):
    assert quietly(rve.load_cell, FAULTS / name, **options).fractions == pytest.approx(fractions)


@pytest.mark.parametrize(
    ("name", "remark", "shares"),
    [
        ("alpha.png", "alpha channel", [0.75, 0.25]),
        ("one-hot.npy", "mask of each phase", [0.25, 0.75]),
        ("twenty-grains.npy", "20 values", [0.05] * 20),
    ],
)
def test_guesses_are_told(name, remark, shares):
    with pytest.warns(UserWarning, match=f"{name}: .*{remark}"):
        cell = rve.load_cell(FAULTS / name)
    assert cell.dim == 2 and [*cell.fractions.values()] == pytest.approx(shares)


@pytest.mark.parametrize("suffix", [".tif", ".png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_as_a_viewer_turns_it(tmp_path, suffix, orientation):
    image, path = Image.fromarray(VOLUME[0]), tmp_path / f"a{suffix}"
    image.getexif()[0x0112] = orientation
    image.save(path, exif=image.getexif())
    assert_reads(path, ImageOps.exif_transpose(image))


def test_a_turned_tiff_keeps_its_straight_edge():
    bright = labels(rve.load_cell(FAULTS / "turned.tif")) == "255"
    assert bright[:, 0].all() != bright[:, -1].all() and bright.sum() == len(bright)


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "miniswhite"},
        {"compression": "lzw", "byteorder": ">"},
        {"tile": (16, 16), "bigtiff": True},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "TYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", 300 * VOLUME.astype(np.uint16), **options)
    quietly(assert_reads, tmp_path / "a.tif", 300 * VOLUME.astype(int))


def test_a_stack_that_is_cut_short_is_refused(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for page in VOLUME:
            file.write(page)
    assert_reads(path, VOLUME)
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(dmn.InputError, match="cut short"):
        rve.load_cell(path)


def test_channels_are_not_slices(tmp_path):
    path, both = tmp_path / "a.tif", np.stack([VOLUME, 5 * VOLUME[::-1]], axis=1)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(dmn.InputError, match=r"2 channels.*--channel"):
        rve.load_cell(path)
    assert_reads(path, 5 * VOLUME[::-1], channel=1)
    tifffile.imwrite(path, both[:, :, None].repeat(2, 2), imagej=True, metadata={"axes": "TZCYX"})
    with pytest.raises(dmn.InputError, match="save one volume"):
        rve.load_cell(path)
    planes = np.array([[255], [0], [9]], dtype=np.uint8)[..., None] * VOLUME[0]
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    assert_reads(path, 0xFF0009 * VOLUME[0].astype(int))


def test_each_slice_has_its_own_palette(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for index, page in enumerate(VOLUME):
            palette = np.zeros((3, 256), dtype=np.uint16)
            palette[0, (1 + index) % 2] = 65535
            file.write((page + index) % 2, photometric="palette", colormap=palette, metadata=None)
    assert_reads(tmp_path / "a.tif", 0xFF0000 * VOLUME.astype(int))


def test_a_threshold_compares_a_palettes_brightness():
    bright = np.asarray(Image.open(FAULTS / "palette-grey.png").convert("L")) >= 128
    assert_reads(FAULTS / "palette-grey.png", bright.astype(int), threshold=128)


def test_spacing(tmp_path):
    with pytest.warns(UserWarning, match="1 × 1 × 4"):
        cell = rve.load_cell(FAULTS / "spacing.tif")
    true = rve.load_cell(FAULTS / "spacing-true.npy")
    assert cell.upper.tolist() == true.upper.tolist()
    assert np.array_equal(labels(cell).repeat(4, axis=0), labels(true))
    assert run_json("rve", "info", FAULTS / "spacing.tif", "--spacing", "1,2,3")["upper"] == [
        24,
        16,
        2,
    ]
    sizes = {
        "PhysicalSizeX": 1,
        "PhysicalSizeY": 2,
        "PhysicalSizeZ": 3000,
        "PhysicalSizeZUnit": "nm",
    }
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, ome=True, metadata={"axes": "ZYX"} | sizes)
    with pytest.warns(UserWarning, match="1 × 2 × 3"):
        assert_allclose(rve.load_cell(tmp_path / "a.tif").upper, [7, 12, 15])


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bit_colours_keep_their_lower_bits(tmp_path, suffix):
    colours, path = (
        np.array([[1, 0, 0], [2, 0, 0]], dtype=np.uint16)[PATTERN],
        tmp_path / f"a{suffix}",
    )
    imagecodecs.imwrite(path, colours)
    cell = rve.load_cell(path)
    assert cell.fractions[cell.aliases["#000200000000"]] == 3 / 8
    imagecodecs.imwrite(path, 30000 * colours)
    cell = rve.load_cell(path)
    assert cell.fractions[cell.aliases["#ea0000"]] == 3 / 8


def test_transparent_pixels_are_a_phase_whatever_colour_they_hide(tmp_path):
    pixels = np.dstack([9 * PATTERN, 255 * (np.indices(PATTERN.shape)[1] > 0)]).astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    with pytest.warns(UserWarning, match="transparent"):
        fractions = rve.load_cell(tmp_path / "a.png").fractions
    assert fractions == {"0": 3 / 8, "9": 3 / 8, "transparent": 2 / 8}


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_one_hot_arrays(tmp_path, axis, dtype):
    for phase in (VOLUME[0] + 2 * VOLUME[1], VOLUME + 2 * VOLUME[::-1]):
        np.save(tmp_path / "a.npy", np.moveaxis(np.eye(4, dtype=dtype)[phase], -1, axis))
        with pytest.warns(UserWarning, match="mask of each phase"):
            assert_reads(tmp_path / "a.npy", phase)
    layer = np.zeros((4, 4, 4), dtype=int)
    layer[0] = 1
    np.save(tmp_path / "a.npy", layer)
    quietly(assert_reads, tmp_path / "a.npy", layer)


@pytest.mark.parametrize(("appended", "method"), [(False, b"ZLib"), (True, b"LZ4")])
def test_a_packed_vti_with_hundreds_of_grains(tmp_path, appended, method):
    grains = np.arange(5 * 6 * 10).reshape(5, 6, 10)
    packed = (imagecodecs.lz4_encode if appended else zlib.compress)(grains.astype("<i8").tobytes())
    header = np.array([1, 32768, grains.nbytes, len(packed)], dtype="<u4").tobytes()
    data = b'format="binary">\n' + base64.b64encode(header) + base64.b64encode(packed)
    tail = b'<AppendedData encoding="raw">\n_' + header + packed + b"\n</AppendedData>"
    (tmp_path / "a.vti").write_bytes(
        b"""<VTKFile type="ImageData" byte_order="LittleEndian" compressor="vtk%sDataCompressor">
        <ImageData WholeExtent="0 10 0 6 0 5" Spacing="1e-6 2e-6 1e-6">
        <FieldData><Array type="String" Name="comments" format="binary">AAAA</Array></FieldData>
        <Piece Extent="0 10 0 6 0 5"><CellData><DataArray type="Int64" Name="material" %s
        </DataArray></CellData></Piece></ImageData>%s</VTKFile>"""
        % (method, *((b'format="appended" offset="0">', tail) if appended else (data, b"")))
    )
    cell = quietly(rve.load_cell, tmp_path / "a.vti")
    x, y, z = (cell.centres(slice(None)) // [1e-6, 2e-6, 1e-6]).astype(int).T
    assert np.array_equal(cell.element_phase, grains[z, y, x])
    equal = dmn.Case(dict.fromkeys(cell.phases, dmn.Elastic(E=100, nu=0.3)))
    assert rve.homogenize(cell, equal).stiffness[0, 0] == pytest.approx(134.615, abs=1e-3)


def test_blurred_edges_are_not_labels(tmp_path):
    radii = np.hypot(*np.indices((60, 60)) - 29.3)
    np.save(tmp_path / "a.npy", (255 * np.clip(20 - radii, 0, 1)).astype(np.uint8))
    with pytest.raises(dmn.InputError, match="is not segmented"):
        rve.load_cell(tmp_path / "a.npy")


def test_coarsening_reports_what_it_changes():
    with pytest.warns(UserWarning, match="'1' from 0.25 to 0, and loses 1"):
        rve.load_cell(FAULTS / "thin-layers.npy", coarsen=4)


def test_cropping(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME)
    assert_reads(tmp_path / "a.npy", VOLUME[1:4, :, 2:], crop="1:4,:,2:")
    for crop, cause in [
        ("1:4,:", "each of the sides"),
        ("1:4,:,2:8", "beyond"),
        ("2:2,:,:", "empty"),
    ]:
        with pytest.raises(dmn.InputError, match=cause):
            rve.load_cell(tmp_path / "a.npy", crop=crop)


@pytest.mark.parametrize("suffix", [".npz", ".tif"])
@pytest.mark.parametrize("options", [{"coarsen": 16}, {"crop": ":16,:16,:16", "threshold": 1}])
def test_a_scan_takes_a_few_bytes_a_voxel(tmp_path, suffix, options):
    coarse = np.random.default_rng(0).integers(0, 2, (16, 16, 16), dtype=np.uint8)
    scan = coarse.repeat(16, 0).repeat(16, 1).repeat(16, 2)
    scan[0, 0, 0] = 1 - scan[0, 0, 0]
    (np.savez if suffix == ".npz" else tifffile.imwrite)(path := tmp_path / f"a{suffix}", scan)
    tracemalloc.start()
    try:
        assert_reads(path, coarse if "coarsen" in options else scan[:16, :16, :16], **options)
        assert tracemalloc.get_traced_memory()[1] < 4 * scan.size
    finally:
        tracemalloc.stop()
