"""A stack is a laminate of its layers' networks, so it needs no fit."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.data.cases.angle import LoadAngle
from dmn.laws.axes import frame
from dmn.models.interface import Model
from dmn.models.provenance import TrainingData, stored
from dmn.models.stacking.joining import laminate_of
from dmn.models.stacking.layers import read_layers

_ALONG_X = (1.0, 0.0, 0.0)
_RECORDS = "errors", "conduction_errors", "checks", "dns_errors"


def stack(layers: PathLike | Sequence[Mapping[str, Any]]) -> Model:
    """One network from layers along z: a file, or the tables of one. Equal labels are one phase.

    A network that has a fibre direction is first laid with that along x. The result is a tree,
    unless a layer is a coupled network.
    """
    given, thickness = read_layers(layers), defaultdict[tuple[Model, float], float](float)
    # The order of layers does not change a laminate's mean response, so equal ones are merged.
    for layer, model in given:
        thickness[model, layer.angle % 360] += layer.thickness
    models = list(dict.fromkeys(model for model, _ in thickness))
    directions = [_fibres_in_laws(model) for model in models]
    has_own_axes = any(model.fibres.own_axes for model in models)
    common = _ALONG_X if has_own_axes else next(filter(None, directions), None)
    placed = [_placed(model, angle, common) for model, angle in thickness]
    network = laminate_of(placed, np.array([*thickness.values()]))
    listed = [{"thickness": layer.thickness, "angle": layer.angle} for layer, _ in given]
    return network.with_meta(**_meta(network, models, common), layers=listed)


def _fibres_in_laws(model: Model) -> Any:
    """The fibres' direction in the axes that the network's laws are given in."""
    fibres = model.fibres
    return _ALONG_X if fibres.own_axes else fibres.in_cell or fibres.direction


def _placed(model: Any, angle: float, common: Any) -> Model:
    """The layer in the stack's axes. Its laws' axes have the fibres along `common`."""
    about_z = LoadAngle(angle=-angle).axes(3)
    turned = model.seen_from(model.fibres.laying_axes @ (np.eye(3) if about_z is None else about_z))
    if (direction := _fibres_in_laws(model)) is None:
        return turned
    change, finite = frame(direction) @ frame(common).T, getattr(turned, "finite", None)
    more = {"finite": replace(finite, rotations=finite.rotations @ change)} if finite else {}
    return replace(turned, rotations=turned.rotations @ change, **more)


def _meta(network: Model, models: list[Model], common: Any) -> dict[str, Any]:
    """The layers' measured errors hold for the stack only if all layers have the same."""
    source = TrainingData(
        local_fibres=common,
        turned=True,
        fibre_phase=next((model.fibres.phase for model in models if model.fibres.phase), None),
        isotropic=tuple(sorted({label for model in models for label in model.fibres.isotropic})),
        axial=tuple(sorted({label for model in models for label in model.fibres.axial})),
    )
    first = models[0].meta if all(model.phases == network.phases for model in models) else {}
    alike = [key for key in _RECORDS if all(m.meta.get(key) == first.get(key) for m in models)]
    meta = {key: first[key] for key in alike if key in first}
    if network.specialised:
        # The layers' modes of the temperature are not kept, and at finite strain the layers' modes
        # follow the stack's mean F instead of their own.
        meta.pop("conduction_errors", None)
        meta["checks"] = [check for check in meta.get("checks", ()) if not check.get("finite")]
    names = {(name, label) for model in models for name, label in model.aliases.items()}
    aliases = {name: label for name, label in names if sum(n == name for n, _ in names) == 1}
    return meta | {"data": stored(source), "aliases": dict(sorted(aliases.items()))}
