"""Segmented images and stacks of them: one element a pixel or voxel."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.composite_voxels import PLAIN_VOXELS
from rve.cells.readers.cell_arrays import FEW_PHASES
from rve.cells.readers.image.coarsening import coarsened, distinct_values, numbered
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.image.values import TRANSPARENT, Values, pixel_values
from rve.cells.saving import recorded_generator
from rve.cells.voxels import voxel_cell

MAX_PHASES = 10_000


def cell_from_array(
    labels: Array, spacing: Sequence[float] | None = None, axes: Array | None = None
) -> Cell:
    """An image of labels ([slices,] rows, columns), as if it were read from a file.

    `spacing` is a voxel's size along those axes. `axes` has a matrix for each voxel, whose columns
    are its material axes.
    """
    labels = np.asarray(labels)
    if axes is not None:
        d, axes = labels.ndim, np.asarray(axes, dtype=float)
        if axes.shape != (*labels.shape, d, d):
            raise InputError(
                f"the axes must have the shape {(*labels.shape, d, d)}, not {axes.shape}"
            )
    picture = Picture(labels[..., None], spacing=spacing, axes=axes, labelled=True)
    return image_cell(picture, ImageOptions())


def image_cell(picture: Picture, options: ImageOptions) -> Cell:
    shape = picture.pixels.shape[:-1]
    if len(shape) not in (2, 3) or sorted(shape)[-2] < 2:
        raise InputError(f"must hold a 2D or 3D image, not one of the shape {shape}")
    window, sides = options.window(shape), options.sides(picture)
    if picture.axes is not None and options.coarsen > 1:
        raise InputError("has material axes, which --coarsen cannot merge")
    if picture.cuts and options.given:
        raise InputError(f"has composite voxels, which take no option for images; {PLAIN_VOXELS}")
    values = pixel_values(picture._replace(pixels=picture.pixels[window]), options)
    distinct = distinct_values(values.pixels, MAX_PHASES)
    _check_segmented(values.pixels, distinct, picture)
    phases = tuple(_label(value, values) for value in distinct.tolist())
    if options.coarsen == 1:
        phase = numbered(values.pixels, distinct)
    else:
        coarse, shares = coarsened(values.pixels, distinct, options.coarsen)
        counts = np.bincount(coarse.ravel(), minlength=len(phases))
        _report_change(phases, shares, counts / coarse.size)
        kept = np.flatnonzero(counts)
        phase, phases = numbered(coarse, kept), tuple(phases[index] for index in kept)
    axes = None if picture.axes is None else picture.axes[window]
    cell = voxel_cell(phase, phases, options.coarsen * sides, _aliases(phases, values), axes)
    if picture.fibres and options.coarsen == 1:
        numbers = picture.fibres.numbers.reshape(shape)[window].ravel()
        vars(cell).update(fibre_directions=picture.fibres._replace(numbers=numbers))
    if picture.cuts and (len(phases), len(shape)) != (2, 3):
        raise InputError("is damaged: composite voxels need a 3D image of two phases")
    vars(cell).update(composite_voxels=picture.cuts)
    if picture.generator and options == ImageOptions():
        found = recorded_generator(picture.generator, cell.element_count, cell.fractions)
        vars(cell).update(generator=found)
    return cell


def _label(value: float, values: Values) -> str:
    if value == values.transparent:
        return TRANSPARENT
    return str(int(value)) if value == int(value) else str(value)


def _aliases(phases: tuple[str, ...], values: Values) -> dict[str, str]:
    """The other names that belong to one phase only."""
    pairs = [(name, p) for p in phases if p.isdecimal() for name in values.other_names(int(p))]
    uses = Counter([*phases, *(name for name, _ in pairs)])
    return {name: label for name, label in pairs if uses[name] == 1}


def _check_segmented(pixels: Array, distinct: Array, picture: Picture) -> None:
    if len(distinct) <= (2 if picture.lossy else FEW_PHASES):
        return
    if len(distinct) <= MAX_PHASES and picture.labelled:
        return
    if len(distinct) > MAX_PHASES or picture.lossy or not _are_patches(pixels, distinct):
        count = len(distinct) if len(distinct) <= MAX_PHASES else f"over {MAX_PHASES:,}"
        raise InputError(
            f"is not segmented: it has {count} different values, from {distinct[0]} to "
            f"{distinct[-1]}; give --threshold to split it into the phases 0 and 1"
        )
    warnings.warn(
        f"took its {len(distinct)} values for as many phases; if they are grey levels, give "
        "--threshold",
        stacklevel=2,
    )


def _are_patches(pixels: Array, distinct: Array) -> bool:
    """Whether the values look like labels: integers whose pixels mostly have equal neighbours."""
    side = 1000 if pixels.ndim == 2 else 100
    middle = pixels[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in pixels.shape)]
    axes = [axis for axis, count in enumerate(middle.shape) if count > 1]
    alike = sum(middle == np.roll(middle, way, axis) for axis in axes for way in (-1, 1))
    value = np.unique(middle, return_inverse=True)[1].ravel()
    means = np.bincount(value, np.ravel(alike)) / np.bincount(value)
    return bool(not (distinct % 1).any() and np.median(means) >= 0.75 * len(axes))


def _report_change(labels: tuple[str, ...], before: Array, after: Array) -> None:
    change = np.abs(after - before)
    if len(changed := np.flatnonzero(change > np.minimum(0.002, 0.01 * before))):
        worst = changed[np.argsort(-change[changed], kind="stable")[:4]]
        listed = (f"'{labels[i]}' from {before[i]:.4g} to {after[i]:.4g}" for i in worst)
        lost = f", and loses {np.sum(after == 0)} of the phases" * bool((after == 0).any())
        warnings.warn(
            f"--coarsen changes the fractions of {', '.join(listed)}{lost}; coarsen less",
            stacklevel=2,
        )
