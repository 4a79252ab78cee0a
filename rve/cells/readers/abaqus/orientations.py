"""*ORIENTATION and *DISTRIBUTION."""

import numpy as np
from scipy.spatial.transform import Rotation

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.directions.axes import axes_from
from rve.cells.readers.abaqus.assembly import Assembly
from rve.cells.readers.abaqus.scopes import Scope
from rve.cells.readers.abaqus.syntax import Keyword, cells, reals
from rve.cells.readers.decks import Line, real, whole

_SYSTEMS = {"r": "rectangular", "z": "zrectangular", "c": "cylindrical"}


class Orientations:
    """Those of a part turn with its instance; the others are in the assembly's axes."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._named = {
            (scope, own.name, own.key("name")): own
            for scope in assembly.scopes
            for own in scope.keywords
            if own.name in ("orientation", "distribution")
        }
        self._tables: dict[tuple[Scope, Line], Array] = {}

    def axes(self, scope: Scope, section: Keyword, members: Array) -> Array:
        """(members, 3, 3)"""
        scope, keyword = self._find(
            scope, "orientation", section.options["orientation"], section.line
        )
        system = keyword.choice("system", "r") or "r"
        if not _SYSTEMS.get(system[0], "").startswith(system):
            raise keyword.fault("SYSTEM must be RECTANGULAR, Z RECTANGULAR or CYLINDRICAL")
        if not keyword.rows:
            raise keyword.fault("its data are missing")
        points = self._points(scope, keyword, members)
        a, b, c = scope.placed(
            np.broadcast_to(points, (len(members), 9)).reshape(-1, 3, 3)
        ).swapaxes(0, 1)
        try:
            if system[0] == "c":
                nodes, places = self._assembly.nodes, self._assembly.points
                centres = np.array([places[nodes[own]].mean(axis=0) for own in members])
                axes = axes_from(b - a, centres - a)[..., [1, 2, 0]]
            else:
                axes = axes_from(a - c, b - c)[..., [1, 2, 0] if system[0] == "z" else [0, 1, 2]]
        except InputError as error:
            raise keyword.fault(error) from None
        return (
            axes @ self._further_turn(scope, keyword.rows[1], members) if keyword.rows[1:] else axes
        )

    def _points(self, scope: Scope, keyword: Keyword, members: Array) -> Array:
        """a, b and the origin c in a row, once or for each member."""
        line, definition = keyword.rows[0], keyword.choice("definition", "coordinates")
        if definition == "nodes":
            numbers = [whole(own, line) for own in cells(line.text)[:3]]
            if not set(numbers) <= scope.nodes.keys() or len(numbers) < 2:
                raise line.fault("the orientation needs two or three nodes that exist")
            return np.ravel([*(scope.nodes[own] for own in numbers), [0.0] * 3][:3])
        if not "coordinates".startswith(definition):
            raise keyword.fault("DEFINITION must be COORDINATES or NODES")
        if len(given := cells(line.text)) > 1:
            return np.array(reals(line, 9))
        return np.pad(self._distributed(scope, given[0], line, members, 6), ((0, 0), (0, 3)))

    def _further_turn(self, scope: Scope, line: Line, members: Array) -> Array:
        """By an angle in degrees, about one of the local axes."""
        number, angle = [*cells(line.text), "", ""][:2]
        if (axis := whole(number, line) or 1) not in (1, 2, 3):
            raise line.fault("the axis of the further rotation must be 1, 2 or 3")
        if angle[:1].isalpha() or angle[:1] in ('"', "_"):
            angles = self._distributed(scope, angle, line, members, 1)
        else:
            angles = np.array([[real(angle, line)]])
        return np.array(Rotation.from_rotvec(np.radians(angles) * np.eye(3)[axis - 1]).as_matrix())

    def _distributed(
        self, scope: Scope, name: str, line: Line, members: Array, width: int
    ) -> Array:
        """A row without a label is the default, and of two rows for an element the later holds."""
        scope, keyword = self._find(scope, "distribution", name, line)
        if keyword.choice("location", "element") != "element":
            raise keyword.fault("LOCATION must be ELEMENT")
        if (scope, keyword.line) not in self._tables:
            table = np.full((len(self._assembly.kinds), 6), np.nan)
            for row in sorted(keyword.rows, key=lambda own: not own.text.startswith(",")):
                label = cells(row.text)[0]
                table[self._assembly.members(scope, label, row) if label else ...] = reals(
                    row, 6, 1
                )
            self._tables[scope, keyword.line] = table
        if not np.isfinite(values := self._tables[scope, keyword.line][members, :width]).all():
            raise keyword.fault("some elements have no row in it, and it has no default")
        return values

    def _find(self, scope: Scope, kind: str, name: str, line: Line) -> tuple[Scope, Keyword]:
        name = name.replace('"', "")
        for home, own in (
            (scope, name),
            self._assembly.resolve(scope, name),
            (self._assembly.model, name),
        ):
            if keyword := self._named.get((home, kind, own.lower())):
                return home, keyword
        raise line.fault(f"there is no {kind} '{name}'")
