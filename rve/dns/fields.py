"""A DNS step's local fields, and their files for ParaView."""

from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import meshio
import numpy as np

from dmn.base.errors import unknown_name
from dmn.base.files import atomic_output, check_output, write_text
from dmn.base.notation import Array, Notation
from rve.cells.cell import Cell
from rve.dns.newton import Solution
from rve.dns.operator import CellOperator


@dataclass(frozen=True)
class Snapshot:
    """Fields on the cell's nodes and elements; tensors are in plain components."""

    _mesh: CellOperator
    _space: Notation
    _solution: Solution

    @property
    def displacement(self) -> Array:
        fluctuation, mean = np.split(self._solution.unknowns, [self._mesh.size])
        gradient, cell = self._space.to_tensor(mean - self._space.undeformed), self._mesh.cell
        return (cell.points - cell.lower) @ gradient.T + self._mesh.nodal_values(fluctuation)

    @property
    def strain(self) -> Array:
        return self._mesh.element_means(self._solution.strain) / self._space.scale

    @property
    def stress(self) -> Array:
        return self._mesh.element_means(self._solution.stress) / self._space.scale

    @property
    def state(self) -> Array:
        return self._mesh.element_means(self._solution.state)


class FieldWriter:
    """Writes the last step to a .vtu file, or every step to a series that a .pvd file lists."""

    def __init__(self, path: Path, cell: Cell, space: Notation) -> None:
        if path.suffix not in (".vtu", ".pvd"):
            raise unknown_name(f"format of {path}:", path.suffix, (".vtu", ".pvd"))
        check_output(path)
        self._path, self._cell, self._space = path, cell, space
        self._entries: list[str] = []

    def __call__(self, step: int, snapshot: Snapshot) -> None:
        self._last = snapshot
        if self._path.suffix == ".pvd":
            name = f"{self._path.stem}-steps/{step:04}.vtu"
            self._write(self._path.parent / name, snapshot)
            self._entries.append(f'<DataSet timestep="{step}" file={quoteattr(name)}/>\n')

    def close(self) -> None:
        if self._path.suffix == ".vtu":
            self._write(self._path, self._last)
            return
        collection = f"<Collection>\n{''.join(self._entries)}</Collection>"
        write_text(self._path, f'<VTKFile type="Collection">{collection}</VTKFile>\n')

    def _write(self, path: Path, snapshot: Snapshot) -> None:
        cell, names = self._cell, self._space.strain_names + self._space.stress_names
        fields = dict(zip(names, np.hstack([snapshot.strain, snapshot.stress]).T, strict=True))
        fields |= {f"state{i}": values for i, values in enumerate(snapshot.state.T)}
        fields["phase"] = cell.element_phase + 1
        to_3d = ((0, 0), (0, 3 - cell.dim))
        mesh = meshio.Mesh(
            np.pad(cell.points, to_3d),
            [(cell.element_type, cell.elements)],
            {"displacement": np.pad(snapshot.displacement, to_3d)},
            {name: [values] for name, values in fields.items()},
        )
        with atomic_output(path) as temporary:
            mesh.write(temporary)
