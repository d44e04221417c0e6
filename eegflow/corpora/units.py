"""Units of voltage, as files and people write them."""

import re
from collections.abc import Iterable
from functools import lru_cache

from eegflow.core.recording import BRAIN_TYPES, Channel
from eegflow.core.text import some
from eegflow.corpora.files.read import quoted

_MICROVOLTS = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}
_PREFIXES = {"nV": "n|nano", "uV": "u|μ|âμ|\x83ê|ƒê|mc|micro", "mV": "m|milli", "V": ""}  # ƒÊ: µ in Shift JIS
_SPELLINGS = {name: re.compile(rf"({prefix}) ?v(olts?)?") for name, prefix in _PREFIXES.items()}
_OTHER_UNITS = {"%", "s", "sec", "ms", "hz", "bpm", "brst/min", "mm", "mmhg", "cmh2o", "degc", "°c", "boolean", "ohm"}
NOT_USED = "not used as EEG, since "


@lru_cache(256)
def voltage_of(unit: str) -> str | None:
    """One of nV, uV, mV and V, however it is spelt."""
    return next((name for name, spellings in _SPELLINGS.items() if spellings.fullmatch(unit.casefold())), None)


def microvolts_in(unit: str) -> float | None:
    return _MICROVOLTS.get(voltage_of(unit) or "")


def is_unit(text: str) -> bool:
    return bool(voltage_of(text)) or text.lower() in _OTHER_UNITS


def unit_notes(channels: Iterable[Channel]) -> list[str]:
    unknown: dict[str, list[str]] = {}
    for channel in channels:
        if not is_unit(channel.unit) and channel.type in BRAIN_TYPES:
            what = f"the unit {quoted(channel.unit)} is unknown" if channel.unit else "the unit is blank"
            unknown.setdefault(what, []).append(channel.label)
    return [f"{some(labels, 5)}: {NOT_USED}{what}" for what, labels in list(unknown.items())[:10]]
