"""The files that describe a recording in BIDS, found by the inheritance principle."""

import json
import math
import posixpath
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.table import read_table
from eegflow.corpora.files import limits
from eegflow.corpora.files.listing import Listing
from eegflow.corpora.files.read import decode, read_small

Entities = dict[str, str]

_ENDINGS = ("events.tsv", "channels.tsv", "scans.tsv", "sessions.tsv", "events.json", "eeg.json")


def entities_of(stem: str) -> Entities:
    """`sub-01_run-02_eeg` has a `sub` and a `run`. Keys are in lower case."""
    pairs = (part.partition("-") for part in stem.split("_")[:-1])
    return {key.lower(): value for key, _, value in pairs}


def _comparable(key: str, value: str) -> str:
    return value.lstrip("0") if key == "run" else value.lower()


class Sidecars:
    """A sidecar holds for each recording at or below its folder whose name has all of its entities."""

    def __init__(self, listing: Listing, root: str) -> None:
        self._listing, self._root = listing, root
        # folder -> ending -> the keys of a name's entities -> their values -> names
        self._folders: dict[str, dict[str, dict[tuple[str, ...], dict[tuple[str, ...], list[str]]]]] = {}

    def applying(self, folder: str, entities: Entities, ending: str) -> Iterator[str]:
        """The places of those with this ending, such as `events.tsv`, from the most particular to the most general."""
        parts = folder.split("/") if folder else []
        for depth in range(len(parts), -1, -1):
            place = posixpath.join(self._root, *parts[:depth])
            found = [
                (len(keys), name)
                for keys, by_values in self._index(place).get(ending, {}).items()
                if all(key in entities for key in keys)
                for name in by_values.get(tuple(_comparable(key, entities[key]) for key in keys), ())
            ]
            found.sort(reverse=True)
            if len(found) > 1 and found[0][0] == found[1][0]:
                own = [item for item in found if entities_of(item[1]) == entities]  # run-1 beside run-01
                if len(own) != 1:
                    cause = f"both it and {found[1][1]} apply to one recording; BIDS allows one in a folder"
                    raise BadFileError(self._listing.path(posixpath.join(place, found[0][1])), cause)
                found = own
            yield from (posixpath.join(place, name) for _, name in found)

    def _index(self, place: str) -> dict[str, dict[tuple[str, ...], dict[tuple[str, ...], list[str]]]]:
        if place not in self._folders:
            index = self._folders[place] = {}
            for name in self._listing.names(place):
                if name.lower().endswith(_ENDINGS):
                    pairs = sorted(entities_of(name).items())
                    by_values = index.setdefault(name.rpartition("_")[2].lower(), {})
                    names = by_values.setdefault(tuple(key for key, _ in pairs), {})
                    names.setdefault(tuple(_comparable(*pair) for pair in pairs), []).append(name)
        return self._folders[place]


def read_json(path: UPath) -> dict[str, Any]:
    content = read_small(path)
    if len(content) > limits.SIDECAR_BYTES:
        raise BadFileError(path, f"{len(content)} bytes is past the limit of {limits.SIDECAR_BYTES}")
    try:
        found = json.loads(decode(content).lstrip("\ufeff"), strict=False, parse_int=float)
    except json.JSONDecodeError as error:
        raise BadFileError(path, f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        found, depth = None, math.inf
    else:
        depth = _depth(found)
    if depth > limits.SIDECAR_DEPTH:
        raise BadFileError(path, f"it is nested deeper than the limit of {limits.SIDECAR_DEPTH}")
    if not isinstance(found, dict):
        raise BadFileError(path, "not a JSON object")
    return found


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while level := [item for item in level if isinstance(item, dict | list)]:
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
        depth += 1
    return depth


def positive(sidecar: Mapping[str, Any], key: str) -> float | None:
    """A number above zero, which some data sets write as text."""
    try:
        number = float(sidecar.get(key, 0))
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def levels_in(sidecar: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """What an `events.json` says that the codes of each column stand for."""
    levels: dict[str, dict[str, str]] = {}
    for column, about in sidecar.items():
        if isinstance(about, dict) and isinstance(about.get("Levels"), dict):
            for code, level in about["Levels"].items():
                if isinstance(text := level.get("Description") if isinstance(level, dict) else level, str):
                    levels.setdefault(column, {})[code] = text
    return levels


def read_scans(path: UPath) -> dict[str, set[str]]:
    """The times given for each file, by its name in lower case and without the extension."""
    times: dict[str, set[str]] = {}
    for row in read_table(path, {"filename": "file ?name", "acq_time": "acq ?time"}, ["filename"]).rows:
        if row["acq_time"]:
            name = posixpath.basename(row["filename"].replace("\\", "/").rstrip("/")).lower().removesuffix(".gz")
            times.setdefault(posixpath.splitext(name)[0], set()).add(row["acq_time"])
    return times


def moment_of(text: str) -> datetime | None:
    """A date with a time of day. One with an offset is given in UTC, which a change of the clocks does not disturb."""
    try:
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None
    return moment if ":" in text else None
