"""A part's displacement and stress, as a series of files for ParaView."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rve.dns.fem import compat  # isort: skip

from dolfinx import fem

from dmn.base.disk.files import PathLike, check_output
from dmn.base.errors import InputError
from dmn.base.physics import mechanics
from rve.structure.material import QuadratureMaterial


@contextmanager
def field_series(
    path: PathLike | None, u: Any, materials: Sequence[QuadratureMaterial]
) -> Iterator[Callable[[float], None]]:
    """Gives a function that writes the present step, with its time. Collective."""
    if path is None:
        yield lambda time: None
        return
    if Path(path).suffix != ".pvd":
        raise InputError(f"{path}: a part's fields are a series for ParaView; name it .pvd")
    check_output(path)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    mesh, space = u.function_space.mesh, compat.cellwise_space(u.function_space.mesh)
    displacement = fem.Function(u.function_space, name="displacement")
    stresses = [fem.Function(space, name=name) for name in mechanics(len(u)).stress_names]
    entries = compat.element_nodes(space)[:, 0]

    def write(time: float) -> None:
        displacement.x.array[:] = u.x.array
        for material in materials:
            for field, values in zip(stresses, material.cauchy_stress.mean(axis=1).T, strict=True):
                field.x.array[entries[material.cells]] = values
        file.write_function([displacement, *stresses], time)

    with importlib.import_module("dolfinx.io").VTKFile(mesh.comm, str(path), "w") as file:
        yield write
