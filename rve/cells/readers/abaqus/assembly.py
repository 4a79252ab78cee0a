"""All instances' elements in one numbering, and the sets that name them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dmn.base.physics import Array
from rve.cells.meshes.mesh import MAX_ELEMENTS, check_size
from rve.cells.readers.abaqus.scopes import Scope
from rve.cells.readers.abaqus.syntax import Keyword, cells
from rve.cells.readers.decks import Line, whole
from rve.cells.readers.tagged import dimension, positions

MAX_RANGE = 20 * MAX_ELEMENTS
_NONE = np.empty(0, dtype=int)


class Assembly:
    """An element is known by its place here. Those of a lower dimension have none."""

    def __init__(self, model: Scope, instances: list[Scope]) -> None:
        self.model, self.scopes = model, [*instances, model]
        check_size(sum(len(scope.elements) for scope in self.scopes))
        kinds = {kind for scope in self.scopes for kind, _ in scope.elements.values()}
        self.dim = max(map(dimension, kinds), default=2)
        self.kinds: list[str] = []
        self.nodes: list[Array] = []
        self._numbers: dict[Scope, tuple[int, Array]] = {}
        points = [np.empty((0, 3))]
        for scope in self.scopes:
            own = {n: e for n, e in sorted(scope.elements.items()) if dimension(e[0]) == self.dim}
            self._numbers[scope] = len(self.kinds), np.array([*own], dtype=int)
            wanted = np.array([node for _, nodes in own.values() for node in nodes], dtype=int)
            found = sum(map(len, points)) + positions(np.array([*scope.nodes], dtype=int), wanted)
            self.kinds += [kind for kind, _ in own.values()]
            self.nodes += np.split(found, np.cumsum([len(e[1]) for e in own.values()], dtype=int))[
                :-1
            ]
            points.append(scope.placed(np.reshape([*scope.nodes.values()], (-1, 3))))
        self.points = np.vstack(points)
        self.sets: dict[Scope, dict[str, Array]] = {scope: {} for scope in self.scopes}
        for scope in self.scopes:
            for keyword, members in self._definitions(scope):
                earlier = self.sets[scope].get(keyword.key("elset"), _NONE)
                self.sets[scope][keyword.key("elset")] = np.union1d(earlier, members)

    def places(self, scope: Scope, numbers: Array | list[int]) -> Array:
        """Numbers that no element here has are passed over, as Abaqus does."""
        start, known = self._numbers[scope]
        index = np.searchsorted(known, numbers).clip(max=len(known) - 1)
        return start + index[known[index] == numbers] if len(known) else _NONE

    def members(self, scope: Scope, name: str, line: Line) -> Array:
        """Of an element's number or a set's name, either of which may follow `Instance.`"""
        if name.lower() not in self.sets[scope]:
            scope, name = self.resolve(scope, name)
        if name.isdecimal() and name not in self.sets[scope]:
            return self.places(scope, [whole(name, line)])
        if name.lower() not in self.sets[scope]:
            raise line.fault(f"'{name}' is neither an element nor an earlier set")
        return self.sets[scope][name.lower()]

    def resolve(self, scope: Scope, name: str) -> tuple[Scope, str]:
        """The scope that a name belongs to, and the rest of it."""
        parts = name.replace('"', "").split(".")
        for instance in self.scopes[:-1] if scope is self.model else ():
            # The assembly's own name may come first.
            for start in (0, 1):
                head, rest = ".".join(parts[start:]), f"{instance.name}."
                if head.lower().startswith(rest.lower()):
                    return instance, head[len(rest) :]
        return scope, ".".join(parts)

    def _definitions(self, scope: Scope) -> Iterator[tuple[Keyword, Array]]:
        for keyword, numbers in scope.listed:
            if keyword.options.get("elset"):
                yield keyword, self.places(scope, numbers)
        for keyword in (own for own in scope.keywords if own.name == "elset"):
            home = scope
            if scope is self.model and "instance" in keyword.options:
                home = self.resolve(scope, f"{keyword.options['instance']}.")[0]
                if home is scope:
                    raise keyword.fault(f"there is no instance '{keyword.options['instance']}'")
            read = self._range if "generate" in keyword.options else partial(self._listed, scope)
            yield keyword, np.concatenate([_NONE, *(read(home, own) for own in keyword.rows)])

    def _listed(self, scope: Scope, home: Scope, line: Line) -> Array:
        names = [own.replace('"', "") for own in cells(line.text) if own]
        numbered = self.places(home, [whole(own, line) for own in names if own.isdecimal()])
        named = (
            self.members(home if own.lower() in self.sets[home] else scope, own, line)
            for own in names
            if not own.isdecimal()
        )
        return np.concatenate([numbered, *named])

    def _range(self, scope: Scope, line: Line) -> Array:
        first, last, step = [*(whole(own, line) for own in cells(line.text)), 0, 0, 0][:3]
        if step < 0 or not 0 <= (last - first) // (step := step or 1) <= MAX_RANGE:
            raise line.fault(f"GENERATE needs a rising range of at most {MAX_RANGE:,} elements")
        start, known = self._numbers[scope]
        within = np.arange(*np.searchsorted(known, [first, last + 1]))
        return start + within[(known[within] - first) % step == 0]
