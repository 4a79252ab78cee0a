"""Laws by the names that case files use."""

import importlib.util
import inspect
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from dmn.base.disk.files import read_bytes
from dmn.base.errors import InputError, unknown_name
from dmn.base.schema import Record
from dmn.laws.base import Law, failure_of, tables_of
from dmn.laws.conduction import Conductor
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.hyperelastic import MooneyRivlin, NeoHooke
from dmn.laws.elasticity.maxwell import Maxwell
from dmn.laws.elasticity.ogden import Ogden
from dmn.laws.elasticity.polynomial import ArrudaBoyce, ViscoHyperelastic, Yeoh
from dmn.laws.elasticity.void import Void
from dmn.laws.flow.hardening import HardeningTable
from dmn.laws.flow.j2 import J2
from dmn.laws.flow.plastic import Creep, Plastic

_SMALL_STRAIN = (Elastic, J2, Plastic, Creep, Maxwell)
_FINITE_STRAIN = (MooneyRivlin, NeoHooke, Yeoh, ViscoHyperelastic, Ogden, ArrudaBoyce)
BUILT_IN = {law.name: law for law in (*_SMALL_STRAIN, *_FINITE_STRAIN, Void, Conductor)}
_BUILT_IN_FOLDER = Path(__file__).resolve().parent


def law_from_table(table: Any, folder: Path) -> Law:
    """The law of a `[phases.LABEL]` table. A user's law file is looked for in `folder`."""
    if not isinstance(table, Mapping):
        raise InputError('expected a table such as [phases.1], with law = "elastic" in it')
    constants = {key: value for key, value in table.items() if key.lower() != "law"}
    names = [str(value).strip() for key, value in table.items() if key.lower() == "law"]
    # A misspelt conductivity counts too, so that the message names it.
    conducting = {key for key in constants if key.lower().startswith("cond")}
    others = {key.lower() for key in constants.keys() - conducting}
    if not names and conducting and others <= set(Conductor.model_fields):
        return Conductor(**constants)
    if len(names) != 1:
        raise InputError(f"give 'law' once, as one of {', '.join(BUILT_IN)}")
    file, _, class_name = names[0].rpartition(":")
    if file.endswith(".py"):
        # A folder of paths keeps a copy, for when it is moved away from the original.
        path, copy = (folder / file).resolve(), (folder / Path(file).name).resolve()
        found = copy if copy.exists() and not path.exists() else path
        return _user_law(found, class_name)(**constants)
    name = unicodedata.normalize("NFKC", names[0]).lower().replace("_", "-").rstrip(".")
    if name not in BUILT_IN:
        raise unknown_name("law", names[0], BUILT_IN)
    return _class_for_keys(BUILT_IN[name], constants)(**constants)


def _class_for_keys(kind: type[Law], constants: Mapping[str, Any]) -> type[Law]:
    """`kind`, or its more general law if the constants have keys that only that one takes."""
    given = {key.lower(): value for key, value in constants.items()}
    if kind is J2 and (
        given.keys() & {"surface", "rate"} or isinstance(given.get("kinematic"), list)
    ):
        return Plastic
    return ViscoHyperelastic if kind is Yeoh and "prony" in given else kind


def constants_of(law: Law) -> dict[str, Any]:
    """The keywords that make the law again, without those that have their defaults."""
    tables = tables_of(law)
    return dict(_constants(tables.as_given() if tables else law))


def without_failure(law: Law) -> Law:
    if failure_of(law) is None:
        return law
    return type(law)(**{k: v for k, v in constants_of(law).items() if k.lower() != "failure"})


def law_to_table(law: Law) -> dict[str, Any]:
    """The table that `law_from_table` reads back."""
    table = {"law": law_name(law), **constants_of(law)}
    if type(law) is ViscoHyperelastic and not tables_of(law):
        # The order decides a case's fingerprint, by which folders of results resume.
        table["prony"] = table.pop("prony")
    return table


def law_name(law: Law) -> str:
    kind = type(law)
    return kind.name if kind in BUILT_IN.values() else f"{law_source(law)}:{kind.__name__}"


def short_name(law: Law) -> str:
    """`law_name`, without the folder of a user's file."""
    return Path(law_name(law)).name


def law_source(law: Law) -> Path:
    """The file that defines a law's class, which may have inherited its `update`."""
    try:
        return Path(inspect.getfile(type(law))).resolve()
    except (TypeError, OSError):
        return Path(inspect.getfile(law.update)).resolve()


def law_files(law: Law) -> list[Path]:
    """The user's files that define a law. Built-in laws and laws from notebooks have none."""
    files = dict.fromkeys([law_source(law), Path(inspect.getfile(law.update)).resolve()])
    return [file for file in files if file.is_file() and _BUILT_IN_FOLDER not in file.parents]


def code_without_file(law: Law) -> bytes:
    """Bytes that identify the `update` of a law from a notebook; empty for a law with a file."""
    if type(law) in BUILT_IN.values() or Path(inspect.getfile(law.update)).is_file():
        return b""
    code = law.update.__code__
    return code.co_code + repr((code.co_consts, code.co_names)).encode()


def check_can_be_saved(laws: Iterable[Law]) -> None:
    """A case's file names a user's law by its file and its class."""
    for law in laws:
        kind, source = type(law), law_source(law)
        in_file = source in law_files(law) and source.suffix == ".py"
        if kind not in BUILT_IN.values() and not (in_file and kind.__qualname__ == kind.__name__):
            raise InputError(
                f"the law {kind.__name__} cannot be saved, as it is defined in a notebook or "
                "inside a function; put it at the top level of a .py file, and import it"
            )


def _constants(value: Any) -> Any:
    if isinstance(value, HardeningTable):
        return value.points
    if isinstance(value, dict):
        return {name: _constants(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list):
        return [*map(_constants, value)]
    if not isinstance(value, Record):
        return value
    return {
        name: _constants(entry)
        for name, entry in value
        if name == "type" or entry != type(value).model_fields[name].default
    }


def _user_law(path: Path, class_name: str) -> type[Law]:
    module = _import_file(path, sha256(read_bytes(path)).hexdigest())
    laws = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Law) and value.update is not Law.update
    }
    if class_name not in laws:
        raise unknown_name(f"law in {path}:", class_name, laws)
    return laws[class_name]


@cache
def _import_file(path: Path, digest: str) -> ModuleType:
    specification = importlib.util.spec_from_file_location(f"dmn_user_law_{digest[:16]}", path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path} cannot be imported: {type(error).__name__}: {error}") from None
    return module
