"""A package's flat namespace, and the module paths of its earlier releases."""

import glob
import importlib
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import lazy_loader


def namespace(
    package: str, file: str, moved: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__`, which load submodules and names on first use.

    `moved` gives, for each earlier module, the present ones that hold its names. An entry that ends
    in a dot stands for all the modules of a folder. `old=module:new` adds a name that has changed.
    A module that only moved into a subfolder needs no entry.
    """
    public, listing, names = lazy_loader.attach_stub(package, file)
    sys.meta_path.append(_Forwarder(Path(file).parent, moved))

    def attribute(name: str) -> Any:
        if name in names or not name.isidentifier() or not find_spec(f"{package}.{name}"):
            return public(name)
        return importlib.import_module(f"{package}.{name}")

    return attribute, listing, names


class _Forwarder:
    """Finds and loads earlier module paths. It comes last, so it sees only those without a file."""

    def __init__(self, root: Path, moved: Mapping[str, str]) -> None:
        self._root, self._package, self._moved = root, root.name, moved

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != self._package:
            return None
        folder, dot, module = old.partition(".")
        targets = self._moved.get(old) or self._in_subfolder(old)
        if targets is None and f"{folder}." in self._moved:
            targets = self._moved[f"{folder}."].removesuffix(".") + dot + module
            if not find_spec(f"{package}.{targets}"):
                return None
        if targets is None:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, loader_state=targets.split(), is_package=True)

    def _in_subfolder(self, old: str) -> str | None:
        *folders, module = old.split(".")
        found = self._root.joinpath(*folders).glob(f"*/{glob.escape(module)}.py") if folders else ()
        return next((".".join([*folders, file.parent.name, module]) for file in found), None)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        for target in module.__spec__.loader_state:
            old, _, place = target.rpartition("=")
            path, _, new = place.partition(":")
            present = vars(importlib.import_module(f"{self._package}.{path}"))
            if module.__spec__.loader_state == [path] and "__path__" not in present:
                # A module that moved whole keeps its identity, so that patching it has an effect.
                sys.modules[module.__name__] = sys.modules[present["__name__"]]
            names = {old: present[new]} if old else present
            vars(module).update({key: value for key, value in names.items() if key[:2] != "__"})
