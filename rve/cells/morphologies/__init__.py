"""Generated cells of side one. A new one is a module here and a line in `_GENERATORS`."""

import inspect
import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np

from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import Array, mechanics
from dmn.data.members import Symmetry
from dmn.data.parts.orientation import orientation_tensor
from rve.cells.cell import Cell
from rve.cells.meshes.mesh import check_size
from rve.cells.morphologies.aggregates import aggregate_image, aggregates
from rve.cells.morphologies.extrusion import extrude
from rve.cells.morphologies.foam import foam
from rve.cells.morphologies.inclusions import disc_image, discs
from rve.cells.morphologies.interfaces import mesh_interfaces
from rve.cells.morphologies.layered import layered, sheets
from rve.cells.morphologies.short_fibres import short_fibres
from rve.cells.morphologies.spheres import sphere_image, spheres
from rve.cells.morphologies.spinodal import spinodal, spinodal_voxels
from rve.cells.morphologies.weave import weave
from rve.cells.refinement import refined
from rve.cells.voxels import check_voxels


class _Generator(NamedTuple):
    """`make` takes the fraction, the size, a random generator and the morphology's options."""

    make: Callable[..., Cell]
    fraction: float
    size: float
    extruded: bool = False
    voxels: bool = False
    curves: bool = False
    """Whether `make` curves and grades its mesh, unless it is given `straight`."""
    image: Callable[..., Cell] | None = None
    """Makes an image in place of the mesh."""
    symmetry: Symmetry = Symmetry((0, 0, 0))
    """The cells' symmetry, unless an orientation is given."""


def _meshed(interfaces: Callable[..., list[Array]]) -> Callable[..., Cell]:
    """A generator of 2D meshes, from one of their interfaces."""

    @wraps(interfaces)
    def make(
        fraction: float, size: float, rng: np.random.Generator, straight: bool, **options: float
    ) -> Cell:
        return mesh_interfaces(interfaces(fraction, rng, **options), size, straight=straight)

    return make


def _porous(kind: _Generator) -> _Generator:
    """The same generator, with holes in place of phase 1."""

    @wraps(kind.make)
    def make(fraction: float, size: float, rng: np.random.Generator, **options: float) -> Cell:
        cell = kind.make(fraction, size, rng, **options)
        solid = cell.element_phase > 0
        elements, phase = cell.elements[solid], cell.element_phase[solid] - 1
        return Cell(cell.points, elements, cell.element_type, phase, cell.phases[1:])

    return kind._replace(make=make, image=None)


def _with_defaults(kind: _Generator, **defaults: float) -> _Generator:
    assert kind.image
    return kind._replace(make=partial(kind.make, **defaults), image=partial(kind.image, **defaults))


# These four have the fractions and the element sizes of the paper's cells.
_DISCS = _Generator(discs, 0.29, 0.0282, curves=True, image=partial(disc_image, False))
_SPINODAL = _Generator(_meshed(spinodal), 0.5, 0.0166, curves=True)
_LAYERED = _Generator(_meshed(layered), 0.64, 0.0238, curves=True, symmetry=Symmetry())
_UNIFORM = _Generator(_meshed(lambda fraction, rng: []), 1.0, 0.077, curves=True)

_SPHERES = _Generator(spheres, 0.2, 0.125, image=sphere_image)
_FIBRES = _Generator(discs, 0.4, 0.06, True, curves=True, image=partial(disc_image, True))
_GENERATORS = {
    "inclusions": {2: _DISCS, 3: _SPHERES},
    "spinodal": {2: _SPINODAL, 3: _Generator(spinodal_voxels, 0.5, 1 / 32, voxels=True)},
    "layered": {2: _LAYERED, 3: _Generator(sheets, 0.64, 0.125, symmetry=Symmetry())},
    "uniform": {2: _UNIFORM, 3: _UNIFORM._replace(size=0.25, extruded=True)},
    "coated": {
        2: _with_defaults(_DISCS, count=5, coating=0.3)._replace(fraction=0.2, size=0.035),
        3: _with_defaults(_SPHERES, count=2, coating=0.3)._replace(fraction=0.1, size=0.15),
    },
    "porous": {2: _porous(_DISCS), 3: _porous(_SPHERES)},
    "spheres": {3: _SPHERES},
    "fibres": {
        3: _with_defaults(_FIBRES, count=4)._replace(symmetry=Symmetry((0, 0, 1), prismatic=True))
    },
    "short-fibres": {3: _Generator(short_fibres, 0.15, 1 / 96, voxels=True)},
    "aggregates": {
        2: _Generator(aggregates, 0.18, 0.08, curves=True, image=partial(aggregate_image, 2)),
        3: _Generator(partial(aggregate_image, 3, coating=0.25), 0.18, 1 / 32, voxels=True),
    },
    "weave": {3: _Generator(weave, 0.6, 1 / 40, voxels=True, symmetry=Symmetry())},
    "foam": {
        3: _Generator(partial(foam, 3), 0.8, 1 / 64, voxels=True),
        2: _Generator(partial(foam, 2), 0.8, 1 / 128, voxels=True),
    },
}


def _generator(morphology: str, dim: int | None) -> tuple[_Generator, int]:
    """The morphology's generator, and its dimension."""
    by_dimension = _GENERATORS.get(morphology.replace("fibers", "fibres"))
    if by_dimension is None:
        raise unknown_name("morphology", morphology, _GENERATORS)
    dim = next(iter(by_dimension)) if dim is None else mechanics(dim).dim
    if dim not in by_dimension:
        raise InputError(f"{morphology} are 3D; their 2D counterpart is 'inclusions'")
    return by_dimension[dim], dim


def symmetry_of(
    morphology: str, dim: int | None = None, orientation: Any = None, **_: Any
) -> Symmetry:
    """The symmetry of the cells that `generate` makes with these options."""
    if orientation is None:
        return _generator(morphology, dim)[0].symmetry
    tensor = orientation_tensor(orientation).round(9)
    if np.count_nonzero(tensor - np.diag(tensor.diagonal())):
        raise InputError("give a family's orientation in its principal axes, as A11,A22,A33")
    return Symmetry(tuple(tensor.diagonal().tolist()))


def generate(
    morphology: str,
    *,
    fraction: float | None = None,
    size: float | None = None,
    seed: int = 0,
    dim: int | None = None,
    voxels: int | None = None,
    straight: bool = False,
    refinement: float = 1.0,
    **options: Any,
) -> Cell:
    """A periodic cell with `fraction` of phase 1, or of pores.

    It is 2D, unless it is a foam or only 3D exists. An image takes `voxels` a side, or a `size`.
    With `voxels`, discs, fibres, spheres and aggregates are images too. `straight` gives the meshes
    of earlier releases, whose triangles are neither curved nor graded to the gaps. With
    `refinement`, the same geometry has elements about that many times as small.
    """
    given = {"morphology": morphology, "fraction": fraction, "size": size, "seed": seed, "dim": dim}
    given |= {"voxels": voxels, "straight": straight or None, **options, "refinement": refinement}
    kind, dim = _generator(morphology, dim)
    fraction = kind.fraction if fraction is None else fraction
    if voxels is not None:
        if not (kind.voxels or kind.image) or size is not None or voxels < 2:
            raise InputError(
                "voxels, from 2 up, are for a cell that can be an image, in place of size"
            )
        size = 1 / voxels
    if size is not None and options.get("per_diameter") is not None:
        raise InputError("per_diameter sets the voxels, so leave out voxels and size")
    if options.get("composite_voxels") and kind.image and not voxels:
        raise InputError("composite voxels need an image; give the number of voxels too")
    size = kind.size if size is None else size
    if not (fraction == 1 if kind.fraction == 1 else 0.01 <= fraction <= 0.99):
        raise InputError(f"the fraction must be from 0.01 to 0.99 (1 if uniform), not {fraction}")
    if not 0 < size <= 0.5:
        raise InputError(f"the element size must be above 0 and at most 0.5, not {size}")
    if not 0.1 <= refinement <= 100:
        raise InputError(f"the refinement must be from 0.1 to 100, not {refinement}")
    flat, size = dim == 2 or kind.extruded, size / refinement
    if voxels or kind.voxels:
        check_voxels(1 / size / size / (1 if flat else size))
    else:
        check_size((2.4 if flat else (5 if kind.make is spheres else 1) / size) / size / size)
    make = kind.image if voxels and kind.image else kind.make
    if unknown := set(options) - set(inspect.signature(make).parameters):
        raise InputError(f"{morphology} cells in {dim}D have no option '{min(unknown)}'")
    rng = np.random.default_rng(seed)
    if voxels and kind.image:
        return _with_record(kind.image(fraction, size, rng, **options), given)
    meshing: dict[str, Any] = {"straight": straight} if kind.curves else {}
    if dim == 3 and "refinement" in inspect.signature(kind.make).parameters:
        meshing["refinement"] = refinement
    # Bends and gaps set the size of many triangles, so splitting refines them more evenly.
    splits = max(round(math.log2(refinement)), 0) if flat and not kind.voxels else 0
    unsplit = size * refinement if splits else size
    cell = kind.make(fraction, unsplit, rng, **options, **meshing)
    for _ in range(splits):
        cell = refined(cell)
    return _with_record(extrude(cell, size) if kind.extruded else cell, given)


def _with_record(cell: Cell, given: dict[str, Any]) -> Cell:
    """Keep the arguments of `generate` on the cell, as JSON would give them back."""
    with suppress(TypeError):
        # A seed may be a generator of random numbers, which cannot be recorded.
        text = json.dumps(given, default=_json_value)
        arguments = {name: value for name, value in json.loads(text).items() if value is not None}
        vars(cell).update(generator=arguments)
    return cell


def _json_value(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(value)
    return value.tolist()


def regenerate(cell: Cell, **changes: Any) -> Cell | None:
    """Regenerate a cell with another `seed`, or `refinement` times finer. None if not generated."""
    if not (arguments := cell.generator):
        return None
    try:
        refinement = arguments.get("refinement", 1) * changes.pop("refinement", 1)
        other = generate(**arguments | changes | {"refinement": refinement})
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the record of the cell's generator is damaged ({error})") from None
    # A 2D image that was saved as a mesh is read back as a mesh, so its copy is one too.
    return other if other.is_image == cell.is_image else replace(other, is_image=cell.is_image)
