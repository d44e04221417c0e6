"""Banks by name, and banks from TOML files."""

import hashlib
import importlib.util
import operator
import os
import sys
import tomllib
from functools import reduce
from pathlib import Path
from typing import Any

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.features import registry, toml_text
from eegflow.features.bands import Band, Rhythm
from eegflow.features.bank import Bank, checked_defaults
from eegflow.features.declaration import Request


def get_bank(spec: "Bank | str | os.PathLike[str]") -> Bank:
    """A bank from its name, the path of a TOML file, or several of these joined by "+"."""
    return _get(spec, Path(), ())


def bank_names() -> list[str]:
    return [*registry.BUILT_IN_BANKS, *_plugin_banks()]


def _plugin_banks() -> dict[str, Bank]:
    return {name: value for name, value in registry.plugins().items() if isinstance(value, Bank)}


def _get(spec: object, folder: Path, reading: tuple[Path, ...]) -> Bank:
    if isinstance(spec, Bank):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise UsageError(f"{spec!r} is not a bank, a bank's name or the path of a TOML file")
    text = os.fspath(spec)
    path = folder / os.path.expanduser(text)
    if text in registry.BUILT_IN_BANKS:
        return registry.built_in_bank(text)
    if "+" in text and not os.path.isfile(path):
        return reduce(operator.add, (_get(part.strip(), folder, reading) for part in text.split("+")))
    if text.lower().endswith(".toml"):
        return _read(path, reading)
    if text in _plugin_banks():
        return _plugin_banks()[text]
    raise unknown_choice("bank", text, [*bank_names(), "or a .toml file"])


def _read(path: Path, reading: tuple[Path, ...]) -> Bank:
    if path.resolve() in reading:
        raise UsageError(f"{path} includes itself")
    try:
        return _compose(tomllib.loads(path.read_text("utf-8-sig")), path, (*reading, path.resolve()))
    except OSError as error:
        raise UsageError(f"cannot read the bank {path}: {error.strerror}") from None
    except (ValueError, TypeError) as error:  # a UsageError too, which gains the file's name
        raise UsageError(f"{path}: {error}") from None


def _compose(table: dict[str, Any], path: Path, reading: tuple[Path, ...]) -> Bank:
    for module in _list(table.pop("modules", [])):
        _run(path.parent / module)
    if "columns" in table:  # written by `Bank.to_toml`
        return Bank.from_dict(toml_text.restore_nulls(table))
    included = [_get(spec, path.parent, reading) for spec in _list(table.pop("include", []))]
    rhythms = {name: _rhythm(name, edges) for name, edges in dict(table.pop("rhythms", {})).items()}
    requests = [_request(item, rhythms) for item in _list(table.pop("features", []))]
    selected = table.pop("select", None)
    name = str(table.pop("name", path.stem))
    if "bands" in table:
        table["bands"] = _bands(table["bands"], rhythms)
    if included:  # the first one's defaults hold, unless the file gives its own
        inherited = dict(vars(included[0].defaults))
        if "length" in table:
            del inherited["step"]
        table = inherited | table
    if not (requests or included):
        raise UsageError("a bank needs `features` or `include`")
    for key in () if requests else table.keys() & {"bands", "wavelet", "level", "reconstructed"}:
        raise UsageError(f"{key} applies to `features`; an included bank keeps its own")
    own = [Bank(requests, name=name, **table)] if requests else []
    bank = reduce(operator.add, included + own)
    if isinstance(selected, dict):
        bank = bank.select_cells(selected)
    else:  # a copy in any case, since the included bank must keep its name
        bank = bank.select(bank.labels if selected is None else _list(selected))
    bank.name, bank.defaults = name, own[0].defaults if own else checked_defaults(table)
    return bank


def _request(item: Any, rhythms: dict[str, Rhythm]) -> Request:
    table = dict(item) if isinstance(item, dict) else {"feature": item}
    label = table.pop("name", None) if "feature" in table else None
    name = table.pop("feature", None) or table.pop("name", None)
    if not isinstance(name, str):
        raise UsageError('each table in `features` needs feature = "its name"')
    bands = _bands(table.pop("bands", []), rhythms)
    parameters = dict(table.pop("parameters", {}))
    return Request(registry.find_feature(name), bands, label, parameters | table)


def _rhythm(name: str, edges: Any) -> Rhythm:
    if [type(edge) in (int, float) for edge in _list(edges)] != [True, True]:
        raise UsageError(f"a rhythm is written as {name} = [low, high], in Hz")
    return Rhythm(name, *edges)


def _bands(names: Any, rhythms: dict[str, Rhythm]) -> tuple[str | Band, ...]:
    return tuple(rhythms.get(name, name) for name in _list(names))


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _run(file: Path) -> None:
    """Run a Python file for the features that it declares."""
    name = f"eegflow_features_{hashlib.sha256(os.fsencode(file.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file.resolve())
    if spec is None or not file.is_file():
        raise UsageError(f"{file} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, folder := str(file.resolve().parent))  # as for a script, so that it can import its neighbours
    try:
        # Not through the loader, whose bytecode cache misses an edit of the same size within the same second.
        exec(compile(file.read_bytes(), file.resolve(), "exec"), vars(module))
    except Exception as error:
        raise UsageError(f"{file} failed: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
