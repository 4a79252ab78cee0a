import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, refusal, run

import dmn
import rve
from rve.cells.voxels import voxel_axes

PLY = ROOT / "examples" / "cases" / "carbon-epoxy.toml"


@pytest.mark.parametrize(
    ("pattern", "on_top"), [("plain", 1 / 2), ("twill", 1 / 2), ("satin", 4 / 5)]
)
def test_a_weave_has_its_pattern_and_its_axes_follow_the_yarns(pattern, on_top):
    cell = rve.generate("weave", pattern=pattern, fraction=0.55, aspect=5, voxels=60)
    assert cell.fractions["1"] == pytest.approx(0.55, abs=0.01)
    along, yarn = voxel_axes(cell)[..., 0], cell.grid.phase == 0
    warp = yarn & (along[..., 0] > 0.5)
    assert warp.sum() / yarn.sum() == pytest.approx(0.5, abs=0.01)
    middle = (spacing := 60 // {"plain": 2, "twill": 4, "satin": 5}[pattern]) // 2
    assert warp[3 * len(warp) // 4, middle::spacing, middle::spacing].mean() == on_top
    # The first warp's middle rises as its axis says.
    inside, slopes = (
        warp[:, -1 - middle],
        along[:, -1 - middle, :, 2] / along[:, -1 - middle, :, 0].clip(0.1),
    )
    heights = np.arange(len(inside)) @ inside / inside.sum(axis=0) * cell.grid.sides[2]
    risen = np.cumsum((slopes * inside).sum(axis=0) / inside.sum(axis=0)) * cell.grid.sides[0]
    assert np.ptp(heights - risen) < 0.3 * np.ptp(heights)
    assert np.ptp(heights) == pytest.approx(cell.upper[2] / 2, rel=0.15)


@pytest.mark.filterwarnings("ignore:the network")
def test_a_flat_weave_of_a_ply_s_yarn_is_nearly_a_cross_ply_laminate(tmp_path):
    run("dmn", "homogenize", "fibres", PLY, "--weave", case := tmp_path / "weave.toml")
    run("rve", "mesh", "weave", "--aspect", 40, "--voxels", 12, "-o", tmp_path / "a.msh")
    cell = rve.load_cell(tmp_path / "a.msh")
    found, share = rve.homogenize(cell, dmn.Case.load(case)), cell.fractions["1"]
    plies = [{"network": "fibres", "thickness": share / 2, "angle": angle} for angle in (0, 90)]
    laminate = dmn.homogenize(dmn.stack([*plies, {"phase": "2", "thickness": 1 - share}]), PLY)
    moduli = [found.engineering[name] / laminate.engineering[name] for name in ("E1", "E2", "G12")]
    assert_allclose(moduli, 0.99, atol=0.03)
    assert_allclose(found.expansion[:3], laminate.expansion[:3], rtol=0.1)
    crimped = rve.homogenize(rve.generate("weave", aspect=4, voxels=12), dmn.Case.load(case))
    assert crimped.engineering["E1"] < 0.8 * found.engineering["E1"]
    assert "aligned fibres" in refusal(
        "dmn", "homogenize", "spheres", PLY.with_name("plastic.toml"), "--weave", case
    )
