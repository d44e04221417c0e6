"""The commands and the configuration file that repeat an evaluation."""

import json
import shlex
from collections.abc import Iterable
from typing import Any, NamedTuple

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.features import Bank, get_bank
from eegflow.features.bank_lookup import bank_names
from eegflow.report.corpus import CorpusFacts
from eegflow.scoring.evaluation import Evaluation
from eegflow.signals.montage import CUSTOM
from eegflow.store.catalog import Catalog

CONFIG, WORKSPACE, BANK_FILE = "repeat.toml", "repeat-workspace", "bank.toml"


class Recipe(NamedTuple):
    config: str
    commands: str
    own_bank: bool  # whether the bank has no name that finds it again
    bank: str | None  # then its file, if it can be written


def recipe(catalog: Catalog, corpus: CorpusFacts, about: CubeAttributes, result: Evaluation) -> Recipe:
    signal, bank = about.signal, about.bank
    own_bank = not _is_named(bank)
    extract = {
        "bank": BANK_FILE if own_bank else bank["name"],
        "montage": signal["channels"] if signal["montage"] == CUSTOM else signal["montage"],
        "sfreq": signal["sfreq"] or "native",
        **{name: signal[name] or 0 for name in ("length", "step", "highpass", "lowpass", "notch")},
    }
    names = {tally.source for tally in corpus.sources}
    subjects = {recording.subject for recording in corpus.recordings.values()}
    if "" not in subjects:  # the root may hold others: never ingested, removed since, or added since
        extract["subjects"] = sorted(subjects)
    commands = []
    for name in sorted(names):
        source = catalog.sources[name]
        flags = {"name": name, "corpus": source.corpus, "annotations": source.annotations}
        commands.append(["ingest", source.root, WORKSPACE, *(f"--{k}={v}" for k, v in flags.items() if v)])
    commands += [[step, WORKSPACE, "--config", CONFIG] for step in ("extract", "evaluate")]
    return Recipe(
        "\n\n".join([_table("extract", extract.items()), _table("evaluate", result.settings.items())]),
        "\n".join(shlex.join(["eegflow", *words]) for words in commands),
        own_bank,
        _bank_file(bank) if own_bank else None,
    )


def _is_named(bank: dict[str, Any]) -> bool:
    """A selection or a user's bank may carry a known name and yet hold other columns."""
    name = bank["name"] or ""
    return set(name.split("+")) <= set(bank_names()) and get_bank(name).to_dict()["columns"] == bank["columns"]


def _bank_file(bank: dict[str, Any]) -> str | None:
    try:
        return Bank.from_dict(bank, exact=True).to_toml()
    except EegflowError:  # a feature from a notebook, or one that has changed since
        return None


def _table(name: str, settings: Iterable[tuple[str, Any]]) -> str:
    # JSON's numbers, strings, booleans and lists are TOML's too. What is unset has no key.
    lines = (
        f"{key} = {json.dumps(value, ensure_ascii=False, default=repr)}"
        for key, value in settings
        if value not in (None, ())
    )
    return "\n".join([f"[{name}]", *lines])
