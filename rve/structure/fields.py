"""A part's displacement, stress and failure, as a series of files for ParaView."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rve.dns.fem import compat  # isort: skip

from dolfinx import fem

from dmn.base.disk.files import PathLike, check_output
from dmn.base.errors import InputError
from dmn.base.physics import Array, mechanics
from dmn.laws.failure import FAILURE_INDEX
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
    names = dict.fromkeys(name for material in materials for name in _cell_fields(material))
    fields = {name: fem.Function(space, name=name) for name in names}
    entries = compat.element_nodes(space)[:, 0]

    def write(time: float) -> None:
        displacement.x.array[:] = u.x.array
        for material in materials:
            for name, values in _cell_fields(material).items():
                fields[name].x.array[entries[material.cells]] = values
        file.write_function([displacement, *fields.values()], time)

    with importlib.import_module("dolfinx.io").VTKFile(mesh.comm, str(path), "w") as file:
        yield write


def _cell_fields(material: QuadratureMaterial) -> dict[str, Array]:
    """The mean stress, and any largest failure index and mean damage, of each element."""
    stress, state = material.cauchy_stress, material.state
    names = mechanics(material.composite.notation.dim).stress_names
    fields = dict(zip(names, stress.mean(axis=1).T, strict=True))
    if state.failure:
        fields[FAILURE_INDEX] = state.failure_index.reshape(stress.shape[:2]).max(axis=1)
    if material.composite.softens:
        fields["damage"] = state.damage.reshape(stress.shape[:2]).mean(axis=1)
    return fields
