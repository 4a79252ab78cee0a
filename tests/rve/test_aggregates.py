"""Generated aggregates: their fraction, their bound layer, and that they stay apart."""

import numpy as np
import pytest
from scipy import ndimage
from support import refusal, run

import rve


def labels_of(cell):
    return np.array(cell.labels, int)[cell.grid.phase]


def clusters(marked):
    """How many periodic clusters there are; each has a piece in every one of the tiles."""
    tiled, _ = ndimage.label(np.tile(marked, (3,) * marked.ndim))
    centres = np.array(ndimage.center_of_mass(tiled > 0, tiled, range(1, tiled.max() + 1)))
    return np.sum(np.all(centres // len(marked) == 1, axis=1))


@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (2, 1), (2, 2), (3, 0)])
def test_aggregates_have_their_fraction_stay_apart_and_are_coated(dim, seed):
    cell = rve.generate("aggregates", dim=dim, seed=seed, voxels=96 // dim)
    image = labels_of(cell)
    assert cell.fractions["1"] == pytest.approx(0.18, abs=1 / image.size)
    assert clusters(image == 1) == 4
    neighbours = ndimage.binary_dilation(np.pad(image == 1, 1, "wrap"))[(slice(1, -1),) * dim]
    assert np.mean(image[neighbours & (image != 1)] == 3) > 0.95


def test_a_finer_image_has_the_same_aggregates():
    coarse, fine = (labels_of(rve.generate("aggregates", voxels=n)) for n in (64, 192))
    assert np.mean(coarse == fine[1::3, 1::3]) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_has_the_fractions_of_a_fine_image(seed):
    mesh, image = (rve.generate("aggregates", seed=seed, voxels=n) for n in (None, 400))
    assert mesh.fractions["1"] == pytest.approx(0.18, abs=1e-4)
    assert mesh.fractions["3"] == pytest.approx(image.fractions["3"], rel=0.05)


def test_the_command_takes_the_counts_and_refuses_what_cannot_be_made(tmp_path):
    given = "rve", "mesh", "aggregates", "-o", tmp_path / "a.npz"
    run(*given, "--count", 7, "--particles", 2, "--coating", 0, "--voxels", 64)
    image = labels_of(rve.load_cell(tmp_path / "a.npz"))
    assert clusters(image == 1) == 7 and image.max() == 2
    assert "give --voxels" in refusal(*given, "--voxels", 12)
    assert "do not fit" in refusal(*given, "--fraction", 0.8, "--count", 2)
