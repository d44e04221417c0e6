"""Banks by name, and banks from TOML files."""

import hashlib
import importlib.util
import logging
import operator
import os
import pkgutil
import sys
from dataclasses import replace
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.features import bank_toml, banks, registry
from eegflow.features.bank import Bank, checked_defaults
from eegflow.features.columns import ColumnSpec
from eegflow.features.framework.bands import RHYTHMS, Rhythm
from eegflow.features.framework.declaration import Feature, Request
from eegflow.features.framework.series import Band

log = logging.getLogger(__name__)

LONGEST_CAUSE = 1000  # characters of a message, which may quote the file
FOLLOWERS = ("eegflow.features.measures.qeeg.", "eegflow.features.measures.connectivity.")

# Every module of `banks` has a BANK of its own name. The default one comes first.
BUILT_IN_BANKS = tuple(dict.fromkeys(["zhang2018", *(bank.name for bank in pkgutil.iter_modules(banks.__path__))]))


def get_bank(spec: "Bank | str | os.PathLike[str]") -> Bank:
    """A bank from its name, the path of a TOML file, or several of these joined by "+".

    >>> eegflow.features.get_bank("qeeg+catch22").labels
    """
    return _get(spec, Path(), (), bank_toml.Budget())


def bank_names() -> list[str]:
    return [*BUILT_IN_BANKS, *_plugin_banks()]


def _plugin_banks() -> dict[str, Bank]:
    return {name: value for name, value in registry.plugins().items() if isinstance(value, Bank)}


def _get(spec: object, folder: Path, reading: tuple[Path, ...], budget: bank_toml.Budget) -> Bank:
    if isinstance(spec, Bank):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise UsageError(f"{spec!r} is not a bank, a bank's name or the path of a TOML file")
    text = os.fspath(spec)
    path = folder / os.path.expanduser(text)
    if "+" in text and not os.path.isfile(path):
        return reduce(operator.add, (_get(part.strip(), folder, reading, budget) for part in text.split("+")))
    budget.spend(parts=bool(reading))
    if text.lower().endswith(".toml"):
        return _read(path, reading, budget)
    if text not in BUILT_IN_BANKS and text not in _plugin_banks():
        raise unknown_choice("bank", text, [*bank_names(), "or a .toml file"])
    bank = built_in_bank(text) if text in BUILT_IN_BANKS else _plugin_banks()[text]
    budget.spend(columns=len(bank) if reading else 0)
    return bank


def _read(path: Path, reading: tuple[Path, ...], budget: bank_toml.Budget) -> Bank:
    real = Path(os.path.realpath(path))
    if real in reading:
        raise UsageError(f"{path} includes itself")
    if len(reading) > bank_toml.DEEPEST:
        raise UsageError(f"{path} is included more than {bank_toml.DEEPEST} deep")
    try:
        return _compose(bank_toml.read_table(path, budget), path, (*reading, real), budget)
    except OSError as error:
        raise UsageError(f"cannot read the bank {path}: {error.strerror}") from None
    except (ValueError, TypeError, OverflowError) as error:  # a UsageError too, which gains the file's name
        cause = " ".join(str(error).split())
        cause = (
            cause if len(cause) <= LONGEST_CAUSE else f"{cause[: LONGEST_CAUSE // 2]} … {cause[-LONGEST_CAUSE // 2 :]}"
        )
        raise UsageError(f"{path}: {cause}") from None


def _compose(table: dict[str, Any], path: Path, reading: tuple[Path, ...], budget: bank_toml.Budget) -> Bank:
    for module in _list(table.pop("modules", [])):
        budget.spend(parts=1)
        _run(path.parent / module)
    if "columns" in table:  # written by `Bank.to_toml`
        budget.spend(columns=len(_list(table["columns"])))
        return Bank.from_dict(bank_toml.restore_nulls(table))
    included = [_get(spec, path.parent, reading, budget) for spec in _list(table.pop("include", []))]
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
    budget.spend(rhythms=len(rhythms))
    for request in requests:
        budget.spend(columns=_count_columns(request, table))
    own = [Bank(requests, name=name, **table)] if requests else []
    # Before they are joined, so that a column which both have is still one.
    parts = [part._with(_with_edges(entry, rhythms) for entry in part.entries) for part in included]
    parts += [part._with(_on_rhythm(entry, rhythms) for entry in part.entries) for part in own]
    bank = reduce(operator.add, parts)
    for rhythm in rhythms.values():
        _warn_if_unused(path, bank, rhythm)
    if isinstance(selected, dict):
        bank = bank.select_cells(selected)
    else:  # a copy in any case, since the included bank must keep its name
        bank = bank.select(bank.labels if selected is None else _list(selected))
    bank.name, bank.defaults = name, own[0].defaults if own else checked_defaults(table)
    return bank


def _count_columns(request: Request, table: dict[str, Any]) -> int:
    level = table.get("level", 4)
    sizes = {"rhythms": len(RHYTHMS), "wavelet": 1 + (level if level in range(1, 21) else 4)}
    bands = request.bands or request.feature.bands or table.get("bands", ["raw"])
    return sum(sizes.get(str(band), 1) for band in bands) * (len(request.feature.outputs) or 1)


def _follows_rhythms(feature: Feature) -> bool:
    """Whether a file's `rhythms` reach it unasked. Files of the first release count on the others keeping theirs."""
    return feature.built_in and feature.function.__module__.startswith(FOLLOWERS)


def _edges(feature: Feature, rhythms: dict[str, Rhythm]) -> dict[str, tuple[float, float]]:
    """The parameters that are ranges of frequencies, and have the name of one of the rhythms."""
    ranges = [key for key, default in feature.parameters.items() if key in rhythms and isinstance(default, tuple)]
    return {key: (rhythms[key].low, rhythms[key].high) for key in ranges} if _follows_rhythms(feature) else {}


def _on_rhythm(entry: ColumnSpec, rhythms: dict[str, Rhythm]) -> ColumnSpec:
    if _follows_rhythms(entry.feature) and isinstance(entry.band, Rhythm):
        return replace(entry, band=rhythms.get(entry.band.name, entry.band))
    return entry


def _with_edges(entry: ColumnSpec, rhythms: dict[str, Rhythm]) -> ColumnSpec:
    return replace(_on_rhythm(entry, rhythms), parameters=entry.parameters | _edges(entry.feature, rhythms))


def _warn_if_unused(path: Path, bank: Bank, rhythm: Rhythm) -> None:
    advice = "list it in a feature's `bands`"
    if kept := next((e.label for e in bank.entries if e.band.name == rhythm.name and e.band != rhythm), None):
        log.warning("%s: %s keeps its own edges of %s; for this file's, %s", path, kept, rhythm.name, advice)
    elif not any(entry.band == rhythm or _edges(entry.feature, {rhythm.name: rhythm}) for entry in bank.entries):
        log.warning("%s: no feature uses the rhythm %s; %s", path, rhythm.name, advice)


def _request(item: Any, rhythms: dict[str, Rhythm]) -> Request:
    table = dict(item) if isinstance(item, dict) else {"feature": item}
    label = table.pop("name", None) if "feature" in table else None
    name = table.pop("feature", None) or table.pop("name", None)
    if not isinstance(name, str):
        raise UsageError('each table in `features` needs feature = "its name"')
    bands = _bands(table.pop("bands", []), rhythms)
    parameters = dict(table.pop("parameters", {}))
    feature = registry.find_feature(name)
    return Request(feature, bands, label, _edges(feature, rhythms) | parameters | table)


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


def built_in_bank(name: str) -> Bank:
    return import_module(f"eegflow.features.banks.{name}").BANK
