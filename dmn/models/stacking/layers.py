"""The layers of a stack, as a file or a program gives them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, check_version, unknown_name, warning_about
from dmn.base.schema import Number, Positive, Record, canonical_keys, read_toml
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.provenance import stored
from dmn.models.tree.network import Network

VERSION = 1
_FAMILY_KEYS = {"fraction", "orientation", "aspect"}


class Layer(Record):
    """A `network`, or a family with its values, or one neat `phase`."""

    thickness: Positive
    angle: Number = 0.0
    """In degrees, anticlockwise about z."""
    network: Any = None
    phase: str | int | None = None
    fraction: Number | None = None
    orientation: Any = None
    aspect: Number | None = None
    phases: dict[str | int, str | int] = Field(default_factory=dict)
    """New labels for the network's phases."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        neat = self.phase is not None
        if neat == (self.network is not None):
            raise InputError("give either a network, or the label of one neat phase")
        if neat and (others := self.model_fields_set & {*_FAMILY_KEYS, "phases"}):
            raise InputError(f"a layer of one phase takes no '{min(others)}'")
        return self

    def model(self, folder: Path) -> Model:
        if self.phase is not None:
            return Network(3, (str(self.phase),), *([0], [1.0], [], []))  # type: ignore[arg-type]
        given = self.network
        if isinstance(given, str) and (folder / given).is_file():
            given = folder / given
        values = {
            name: value for name in _FAMILY_KEYS if (value := getattr(self, name)) is not None
        }
        if values:
            given = (given if isinstance(given, Family) else Family.load(given)).select(**values)
        if (model := as_network(given)).dim != 3:
            raise InputError("the network is 2D; a ply needs a 3D one, such as `fibres`")
        return _renamed(model, {str(old): str(new) for old, new in self.phases.items()})


def read_layers(given: PathLike | Sequence[Mapping[str, Any]]) -> list[tuple[Layer, Model]]:
    """Each layer with its network. Layers of one network share it."""
    file = Path(given) if isinstance(given, str | os.PathLike) else None
    with blaming(file):
        layers, models = [], dict[str, Model]()
        for number, table in enumerate(_tables(given), 1):
            with blaming(f"layer {number}"), warning_about(f"layer {number}"):
                layer = Layer(**table)
                source = layer.network if isinstance(layer.network, str) else id(layer.network)
                key = repr([source, layer.model_dump(exclude={"thickness", "angle", "network"})])
                if key not in models:
                    models[key] = layer.model(file.parent if file else Path())
            layers.append((layer, models[key]))
    return layers


def files_of(path: Path) -> list[Path]:
    """Any files that a stack's file may name."""
    with blaming(path):
        names = [value for table in _tables(path) for value in table.values()]
    return [path.parent / name for name in names if isinstance(name, str)]


def _tables(given: Any) -> Sequence[Mapping[str, Any]]:
    if isinstance(given, str | os.PathLike):
        content = canonical_keys(read_toml(given), ["version", "title", "layer"])
        check_version("stack", content.get("version", VERSION), VERSION)
        given = content.get("layer")
    tables = [given] if isinstance(given, Mapping) else given
    if not (isinstance(tables, Sequence) and {isinstance(t, Mapping) for t in tables} == {True}):
        raise InputError("give each layer as a [[layer]] table, with a network and a thickness")
    return tables


def _renamed(model: Any, labels: dict[str, str]) -> Model:
    labels = {model.aliases.get(old, old): new for old, new in labels.items()}
    for unknown in sorted(labels.keys() - set(model.phases)):
        raise unknown_name("phase", unknown, model.phases)
    phases = tuple(labels.get(label, label) for label in model.phases)
    if len(set(phases)) < len(phases):
        raise InputError("two of the network's phases would have the same label")
    if not labels:
        return model
    aliases = {name: labels.get(label, label) for name, label in model.aliases.items()}
    finite = getattr(model, "finite", None)
    more = {"finite": replace(finite, phases=phases)} if finite else {}
    # The record of which phases are fibres must follow their labels.
    known = {key: getattr(model.fibres, key) for key in ("isotropic", "axial")}
    renamed: dict[str, Any] = {
        key: [labels.get(old, old) for old in olds] for key, olds in known.items()
    }
    renamed["fibre_phase"] = labels.get(model.fibres.phase, model.fibres.phase)
    data = stored(model.provenance.source) | renamed
    meta = model.meta | {"aliases": aliases, "data": data}
    return replace(model, phases=phases, meta=meta, **more)
