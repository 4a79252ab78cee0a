"""The parts, the instances and the assembly of a deck. Each has names and numbers of its own."""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from dmn.base.physics import Array
from rve.cells.directions.axes import axes_from
from rve.cells.readers.abaqus.syntax import Keyword, fields, reals
from rve.cells.readers.decks import integer

_PLANE = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"}
_IGNORED = re.compile(
    r"T[23]D|B[23]|R[23]D|RB[23]D|S[3489C]|STRI|M3D|SFM3D|MASS|SPRING|DASHPOT|ROTARYI|CONN|DCOUP"
)
"""Lines, shells and points, which often mark a face or carry a reference node."""
_CHANGE_THE_MESH = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "imperfection"}
_CHANGE_THE_MESH |= {"modelchange", "embeddedelement", "symmetricmodelgeneration"}
_KEPT = ("elset", "orientation", "distribution")


@dataclass(eq=False)
class Scope:
    """A part, an instance, or what lies outside all of those."""

    name: str = ""
    part: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    """Each element's type and nodes, by its number."""
    listed: list[tuple[Keyword, list[int]]] = field(default_factory=list)
    """Each *ELEMENT, with the numbers that it defines."""
    keywords: list[Keyword] = field(default_factory=list)
    """Sets, sections and orientations."""
    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    def placed(self, points: Array) -> Array:
        return points @ self.rotation.T + self.shift


def read_scopes(keywords: list[Keyword]) -> tuple[Scope, list[Scope]]:
    """The scope outside the parts, and the instances. With no assembly, every part is one."""
    model, parts, instances = Scope(), dict[str, Scope](), list[Scope]()
    scope, system = model, Scope()
    for keyword in keywords:
        if keyword.name in _CHANGE_THE_MESH:
            raise keyword.fault("is not supported; write the mesh out in full")
        if keyword.name in ("part", "instance", "endpart", "endinstance"):
            scope, system = model, Scope()
        if keyword.name == "part":
            name = keyword.options.get("name", "")
            scope = parts[name.lower()] = Scope(name, name)
        elif keyword.name == "instance":
            instances.append(scope := _instance(keyword, parts))
        elif keyword.name == "system":
            system = _system(keyword)
        elif keyword.name == "node":
            _read_nodes(keyword, scope, system)
        elif keyword.name == "element":
            _read_elements(keyword, scope)
        elif keyword.name in _KEPT or keyword.name.endswith("section"):
            scope.keywords.append(keyword)
    return model, instances or list(parts.values())


def _instance(keyword: Keyword, parts: dict[str, Scope]) -> Scope:
    """Place a part: it is translated first, and then rotated about an axis through two points."""
    if (part := parts.get(keyword.key("part"))) is None:
        raise keyword.fault(f"there is no part '{keyword.options['part']}'")
    copies = dict(part.nodes), dict(part.elements), [*part.listed], [*part.keywords]
    instance = Scope(keyword.options.get("name", part.name), part.name, *copies)
    for line in keyword.rows:
        if len(fields(line.text)) <= 3:
            instance.shift = np.array(reals(line, 3))
            continue
        start, end, (angle,) = np.split(np.array(reals(line, 7)), [3, 6])
        if not 0 < (length := np.linalg.norm(end - start)) < np.inf or not np.isfinite(angle):
            raise line.fault("the two points of the instance's axis of rotation must differ")
        rotation = Rotation.from_rotvec(np.radians(angle) * (end - start) / length).as_matrix()
        # Decks hold the axis to about eight digits, which would tilt the faces of a 90° rotation.
        square = np.allclose(rotation, rotation.round(), rtol=0, atol=1e-6)
        instance.rotation = rotation.round() if square else rotation
        instance.shift = start + instance.rotation @ (instance.shift - start)
    return instance


def _system(keyword: Keyword) -> Scope:
    """*SYSTEM gives an origin, a point on x and one in the xy plane, for the nodes that follow."""
    system = Scope()
    if keyword.rows:
        system.shift, on_x = np.reshape(reals(keyword.rows[0], 6), (2, 3))
        if len(keyword.rows) > 1:
            in_plane = reals(keyword.rows[1], 3)
            system.rotation = axes_from(on_x - system.shift, in_plane - system.shift)
        elif len(fields(keyword.rows[0].text)) > 3:
            level = (on_x - system.shift) * [1, 1, 0]
            system.rotation = axes_from(level, np.cross([0, 0, 1], level))
    return system


def _read_nodes(keyword: Keyword, scope: Scope, system: Scope) -> None:
    if keyword.choice("system", "r") not in ("r", "rectangular"):
        raise keyword.fault(
            f"SYSTEM={keyword.options['system']} is not supported; give rectangular coordinates"
        )
    numbers = [integer(line.text.partition(",")[0].strip(), line) for line in keyword.rows]
    points = np.reshape([reals(line, 3, 1) for line in keyword.rows], (-1, 3))
    scope.nodes.update(zip(numbers, system.placed(points).tolist(), strict=True))


def _read_elements(keyword: Keyword, scope: Scope) -> None:
    name, numbers, entries = keyword.choice("type").upper(), list[int](), list[int]()
    scope.listed.append((keyword, numbers))
    if _IGNORED.match(name):
        return
    if not (size := re.match(r"(?:CP(?:EG|E|S)|DC2D)([3468])|D?C3D(4|5|6|8|10|20)", name)):
        raise keyword.fault(
            f"type {name} is not supported; use CPE, CPS, C3D4, C3D6, C3D8, C3D10 or C3D20"
        )
    count = int(size[1] or size[2])
    kind = (_PLANE if size[1] else _SOLID)[count]
    for line in keyword.rows:
        entries += [integer(word, line) for word in fields(line.text) if word]
        cut_short = line is keyword.rows[-1] and 0 < len(entries) <= count
        if len(entries) > count + 1 or cut_short:
            raise line.fault(f"element {entries[0]} must have {count} nodes, as a {name}")
        if len(entries) == count + 1:
            if entries[0] in scope.elements:
                raise line.fault(f"there are two elements with the number {entries[0]}")
            scope.elements[entries[0]] = kind, entries[1:]
            numbers.append(entries[0])
            entries = []
