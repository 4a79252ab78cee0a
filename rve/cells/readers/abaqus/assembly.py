"""All instances' elements in one numbering, and the sets that name them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dmn.base.physics import Array
from rve.cells.meshes.mesh import MAX_ELEMENTS, check_size
from rve.cells.readers.abaqus.scopes import Scope
from rve.cells.readers.abaqus.syntax import Keyword, fields
from rve.cells.readers.decks import Line, integer
from rve.cells.readers.tagged import dimension, positions

MAX_RANGE = 20 * MAX_ELEMENTS
_EMPTY = np.empty(0, dtype=int)


class Assembly:
    """Elements are known by their index in the assembly. Those of a lower dimension have none."""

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
            kept = {n: e for n, e in sorted(scope.elements.items()) if dimension(e[0]) == self.dim}
            self._numbers[scope] = len(self.kinds), np.array([*kept], dtype=int)
            wanted = np.array([node for _, nodes in kept.values() for node in nodes], dtype=int)
            found = sum(map(len, points)) + positions(np.array([*scope.nodes], dtype=int), wanted)
            self.kinds += [kind for kind, _ in kept.values()]
            ends = np.cumsum([len(nodes) for _, nodes in kept.values()], dtype=int)
            self.nodes += np.split(found, ends)[:-1]
            points.append(scope.placed(np.reshape([*scope.nodes.values()], (-1, 3))))
        self.points = np.vstack(points)
        self.sets: dict[Scope, dict[str, Array]] = {scope: {} for scope in self.scopes}
        for scope in self.scopes:
            for keyword, members in self._definitions(scope):
                earlier = self.sets[scope].get(keyword.key("elset"), _EMPTY)
                self.sets[scope][keyword.key("elset")] = np.union1d(earlier, members)

    def indices(self, scope: Scope, numbers: Array | list[int]) -> Array:
        """The indices of the elements `numbers`. Unknown numbers are skipped, as in Abaqus."""
        start, known = self._numbers[scope]
        index = np.searchsorted(known, numbers).clip(max=len(known) - 1)
        return start + index[known[index] == numbers] if len(known) else _EMPTY

    def members(self, scope: Scope, name: str, line: Line) -> Array:
        """The indices for an element's number or a set's name; either may follow `Instance.`"""
        if name.lower() not in self.sets[scope]:
            scope, name = self.resolve(scope, name)
        if name.isdecimal() and name not in self.sets[scope]:
            return self.indices(scope, [integer(name, line)])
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
                yield keyword, self.indices(scope, numbers)
        for keyword in (keyword for keyword in scope.keywords if keyword.name == "elset"):
            owner = scope
            if scope is self.model and "instance" in keyword.options:
                owner = self.resolve(scope, f"{keyword.options['instance']}.")[0]
                if owner is scope:
                    raise keyword.fault(f"there is no instance '{keyword.options['instance']}'")
            read = self._range if "generate" in keyword.options else partial(self._listed, scope)
            yield keyword, np.concatenate([_EMPTY, *(read(owner, row) for row in keyword.rows)])

    def _listed(self, scope: Scope, owner: Scope, line: Line) -> Array:
        names = [word.replace('"', "") for word in fields(line.text) if word]
        numbered = self.indices(owner, [integer(word, line) for word in names if word.isdecimal()])
        named = (
            self.members(owner if word.lower() in self.sets[owner] else scope, word, line)
            for word in names
            if not word.isdecimal()
        )
        return np.concatenate([numbered, *named])

    def _range(self, scope: Scope, line: Line) -> Array:
        first, last, step = [*(integer(word, line) for word in fields(line.text)), 0, 0, 0][:3]
        if step < 0 or not 0 <= (last - first) // (step := step or 1) <= MAX_RANGE:
            raise line.fault(f"GENERATE needs a rising range of at most {MAX_RANGE:,} elements")
        start, known = self._numbers[scope]
        within = np.arange(*np.searchsorted(known, [first, last + 1]))
        return start + within[(known[within] - first) % step == 0]
