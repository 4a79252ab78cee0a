"""Results that Moldflow exports as XML: a dataset has blocks, each with a row for each element."""

import re
from xml.etree import ElementTree

import numpy as np

from dmn.base.console import note_once
from dmn.base.disk.files import PathLike, read_text
from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.parts.parameter_names import is_tensor

_COMPONENTS = "A11", "A22", "A33", "A12", "A13", "A23"
_NO_VALUE = 1e29
"""Moldflow writes a larger number where it has no result."""


def read_moldflow(path: PathLike) -> dict[str, Array]:
    """The elements' numbers and the tensor's components, as a table's columns."""
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        datasets = [*ElementTree.fromstring(text).iter("Dataset")]
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML ({error}); is the file whole?") from None
    names = [dataset.get("Name", "").strip() for dataset in datasets]
    tensors = [
        dataset
        for dataset, name in zip(datasets, names, strict=True)
        if is_tensor(name) and dataset.findtext("NumberOfComponents", "").strip() == "6"
    ]
    if len(tensors) != 1:
        raise InputError(
            "must hold one fibre orientation tensor, as Moldflow exports it, but has "
            f"{len(tensors)} (its results are {', '.join(names) or 'none'})"
        )
    block, when = _last_block(tensors[0])
    if not (entries := block.findall("Data/ElementData")):
        raise InputError(
            "has no values for elements, and those of nodes need the mesh; export the result "
            "'Fiber orientation tensor on elements'"
        )
    rows = np.array([_row(entry) for entry in entries])
    if (absent := np.abs(rows).max(axis=1) > _NO_VALUE).any():
        raise InputError(f"element {rows[absent][0, 0]:.0f} has no result; did the mould fill?")
    unused = [name for name, other in zip(names, datasets, strict=True) if other is not tensors[0]]
    note_once(
        f"{path}: the reader took '{tensors[0].get('Name')}'{when} for {', '.join(_COMPONENTS)}"
        + f". It did not use {', '.join(unused)}" * bool(unused)
    )
    return dict(zip(("element", *_COMPONENTS), rows.T, strict=True))


def _last_block(dataset: ElementTree.Element) -> tuple[ElementTree.Element, str]:
    """The block of the latest time and, if there are several, a phrase that says which it is."""
    if len(blocks := dataset.findall("Blocks/Block")) < 2:
        return blocks[0] if blocks else dataset, ""
    variables = {entry.get("Name", "").strip() for entry in dataset.iter("IndpVar")}
    for name in sorted(name for name in variables if not re.search("(?i)time|zeit", name)):
        raise InputError(
            f"has {len(blocks)} tensors for each element, over '{name}', but an element takes "
            "one; export the result of a 3D mesh, or one layer"
        )
    try:
        times = [
            float(entry.attrib["Value"]) for block in blocks for entry in block.iter("IndpVar")
        ]
    except (KeyError, ValueError):
        times = []
    if len(times) != len(blocks):
        return blocks[-1], f" in the last of its {len(blocks)} blocks"
    return blocks[int(np.argmax(times))], f" at the last time, {max(times):g},"


def _row(entry: ElementTree.Element) -> list[float]:
    values = (word for node in entry.iter("DeptValues") for word in (node.text or "").split())
    words = [entry.get("ID", ""), *values]
    try:
        if len(words) == 1 + len(_COMPONENTS):
            return [float(word.replace(",", ".")) for word in words]
    except ValueError:
        pass
    raise InputError(f"element {words[0]} does not have one tensor of six numbers")
