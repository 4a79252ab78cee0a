"""*ORIENTATION and *DISTRIBUTION."""

import numpy as np
from scipy.spatial.transform import Rotation

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.directions.axes import axes_from
from rve.cells.readers.abaqus.assembly import Assembly
from rve.cells.readers.abaqus.scopes import Scope
from rve.cells.readers.abaqus.syntax import Keyword, fields, reals
from rve.cells.readers.decks import Line, integer, real

_SYSTEMS = {"r": "rectangular", "z": "zrectangular", "c": "cylindrical"}


class Orientations:
    """A part's orientations rotate with its instance. The others are in the assembly's axes."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._named = {
            (scope, keyword.name, keyword.key("name")): keyword
            for scope in assembly.scopes
            for keyword in scope.keywords
            if keyword.name in ("orientation", "distribution")
        }
        self._tables: dict[tuple[Scope, Line], Array] = {}

    def axes(self, scope: Scope, section: Keyword, members: Array) -> Array:
        """The material axes (members, 3, 3) of the elements of a section."""
        name = section.options["orientation"]
        scope, keyword = self._find(scope, "orientation", name, section.line)
        system = keyword.choice("system", "r") or "r"
        if not _SYSTEMS.get(system[0], "").startswith(system):
            raise keyword.fault("SYSTEM must be RECTANGULAR, Z RECTANGULAR or CYLINDRICAL")
        if not keyword.rows:
            raise keyword.fault("its data are missing")
        points = np.broadcast_to(self._points(scope, keyword, members), (len(members), 9))
        a, b, c = scope.placed(points.reshape(-1, 3, 3)).swapaxes(0, 1)
        try:
            if system[0] == "c":
                nodes, places = self._assembly.nodes, self._assembly.points
                centres = np.array([places[nodes[element]].mean(axis=0) for element in members])
                axes = axes_from(b - a, centres - a)[..., [1, 2, 0]]
            else:
                axes = axes_from(a - c, b - c)[..., [1, 2, 0] if system[0] == "z" else [0, 1, 2]]
        except InputError as error:
            raise keyword.fault(error) from None
        if keyword.rows[1:]:
            return axes @ self._further_rotation(scope, keyword.rows[1], members)
        return axes

    def _points(self, scope: Scope, keyword: Keyword, members: Array) -> Array:
        """The points a, b and the origin c in one row, given once or for each member."""
        line, definition = keyword.rows[0], keyword.choice("definition", "coordinates")
        if definition == "nodes":
            numbers = [integer(word, line) for word in fields(line.text)[:3]]
            if not set(numbers) <= scope.nodes.keys() or len(numbers) < 2:
                raise line.fault("the orientation needs two or three nodes that exist")
            return np.ravel([*(scope.nodes[number] for number in numbers), [0.0] * 3][:3])
        if not "coordinates".startswith(definition):
            raise keyword.fault("DEFINITION must be COORDINATES or NODES")
        if len(given := fields(line.text)) > 1:
            return np.array(reals(line, 9))
        return np.pad(self._distributed(scope, given[0], line, members, 6), ((0, 0), (0, 3)))

    def _further_rotation(self, scope: Scope, line: Line, members: Array) -> Array:
        """The additional rotation, by an angle in degrees about one of the local axes."""
        number, angle = [*fields(line.text), "", ""][:2]
        if (axis := integer(number, line) or 1) not in (1, 2, 3):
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
            for row in sorted(keyword.rows, key=lambda row: not row.text.startswith(",")):
                label, entries = fields(row.text)[0], reals(row, 6, 1)
                table[self._assembly.members(scope, label, row) if label else ...] = entries
            self._tables[scope, keyword.line] = table
        if not np.isfinite(values := self._tables[scope, keyword.line][members, :width]).all():
            raise keyword.fault("some elements have no row in it, and it has no default")
        return values

    def _find(self, scope: Scope, kind: str, name: str, line: Line) -> tuple[Scope, Keyword]:
        name = name.replace('"', "")
        resolved = self._assembly.resolve(scope, name)
        for owner, key in ((scope, name), resolved, (self._assembly.model, name)):
            if keyword := self._named.get((owner, kind, key.lower())):
                return owner, keyword
        raise line.fault(f"there is no {kind} '{name}'")
