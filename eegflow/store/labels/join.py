"""Lays the labels of tables over those of the corpora, and gives each window its value."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegflow.core.text import some
from eegflow.store.catalog import Catalog, Recording
from eegflow.store.labels.stored import Label, Stretch, read_labels
from eegflow.store.labels.values import GAPS, as_numbers, number_notes, usual_spellings
from eegflow.store.window_labels import TICKS

# What a cube has of its own.
RESERVED = frozenset(
    {"window", "channel", "feature", "features", "flat", "clipped", "type", "band", "family", "unit", "contact"}
    | {"recording", "subject", "corpus", "split", "onset", "time"}
    | {"seizure", "seizure_type", "to_seizure", "since_seizure"}
)
VALUES_SHOWN = 6


def label_name(title: str) -> str:
    """One name however a table spells it, and one that can stand in a list with commas."""
    return " ".join(title.replace(",", " ").lower().split())


@dataclass(frozen=True)
class JoinedLabel:
    """What each recording has, by its id. Those without a value are absent."""

    given: dict[str, str | list[Stretch]]
    origin: str
    name: str = ""
    notes: tuple[str, ...] = ()  # on the values that are not taken as written

    @property
    def values(self) -> set[str]:
        return set(counted_values(self.given.values()))

    @property
    def numbers(self) -> dict[str, float] | None:
        return as_numbers(self.name, self.values)

    def of_windows(
        self, listed: Sequence[Recording], counts: np.ndarray, onsets: np.ndarray, length: float
    ) -> np.ndarray:
        """Floats with NaN, or else strings with None, for windows that come as `counts` from each of `listed`."""
        texts, numbers = sorted(self.values), self.numbers
        code_of = {text: code for code, text in enumerate(texts)}
        table = np.array([*texts, None], object) if numbers is None else np.array([*map(numbers.get, texts), np.nan])
        given = [self.given.get(recording.id) for recording in listed]
        values = table[[code_of[own] if isinstance(own, str) else -1 for own in given]].repeat(counts)
        for own, stop, count in zip(given, np.cumsum(counts).tolist(), counts.tolist(), strict=True):
            if isinstance(own, list):
                codes, rows = np.array([code_of[stretch.value] for stretch in own]), slice(stop - count, stop)
                values[rows] = table[_covering(own, codes, onsets[rows], length)]
        return values


def joined_labels(catalog: Catalog) -> dict[str, JoinedLabel]:
    told, stored = _of_corpora(catalog.recordings.values()), read_labels(catalog)
    joined = {}
    for name in sorted(told.keys() | stored.keys()):
        origin = " and ".join(word for word, labels in (("corpus", told), ("table", stored)) if name in labels)
        joined[name] = _joined(name, {**told.get(name, {}), **by_recording(stored.get(name, Label()), catalog)}, origin)
    return joined


def counted_values(given: Iterable[str | list[Stretch]]) -> Counter[str]:
    return Counter(text for own in given for text in ([own] if isinstance(own, str) else (s.value for s in own)))


def _joined(name: str, given: dict[str, str | list[Stretch]], origin: str) -> JoinedLabel:
    """Corpora and tables may each spell a class in their own way."""
    counts = counted_values(given.values())
    usual = usual_spellings(sorted(counts, key=lambda text: (-counts[text], text)))
    if notes := [f"{text!r} is taken as {spelling!r}" for text, spelling in usual.items() if text != spelling]:
        given = {
            key: usual[own] if isinstance(own, str) else [part._replace(value=usual[part.value]) for part in own]
            for key, own in given.items()
        }
    return JoinedLabel(given, origin, name, (*notes, *number_notes(name, set(usual.values()))))


def by_recording(label: Label, catalog: Catalog) -> dict[str, str | list[Stretch]]:
    of_subjects = {
        key: label.subjects[recording.subject]
        for key, recording in catalog.recordings.items()
        if recording.subject in label.subjects
    }
    return {**of_subjects, **label.recordings, **label.stretches}


def describe_labels(catalog: Catalog) -> list[dict[str, Any]]:
    facts = []
    for name, label in joined_labels(catalog).items():
        numbers = sorted((label.numbers or {}).values())
        facts.append(
            {
                "name": name,
                "origin": label.origin,
                "n_recordings": len(label.given),
                "n_subjects": len({catalog.recordings[key].subject for key in label.given} - {""}),
                **({"range": [numbers[0], numbers[-1]]} if numbers else {"values": sorted(label.values)}),
                **({"notes": list(label.notes)} if label.notes else {}),
            }
        )
    return facts


def label_line(facts: dict[str, Any]) -> str:
    """An item of `describe_labels` in words."""
    values = "{:g} to {:g}".format(*facts["range"]) if "range" in facts else some(facts["values"], VALUES_SHOWN)
    reach = f"{facts['n_recordings']} recordings, {facts['n_subjects']} subjects"
    notes = f"; {some(facts['notes'], 3)}" if "notes" in facts else ""
    return f"Label {facts['name']}: {values} ({reach}; from the {facts['origin']}){notes}"


def _of_corpora(recordings: Iterable[Recording]) -> dict[str, dict[str, str]]:
    told: dict[str, dict[str, str]] = {}
    for recording in recordings:
        for title, value in recording.facts.items():
            name = label_name(title)
            if value not in GAPS:
                told.setdefault(f"corpus_{name}" if name in RESERVED else name, {})[recording.id] = value
    return told


def _covering(stretches: list[Stretch], codes: np.ndarray, onsets: np.ndarray, length: float) -> np.ndarray:
    """For each window, the code of the one value that covers half of it or more, else -1."""
    starts, width = np.rint(onsets * TICKS), round(length * TICKS)
    begins, ends = np.rint(np.array([stretch[:2] for stretch in stretches]).T * TICKS)
    firsts = starts.searchsorted(begins - width + 1)
    sizes = starts.searchsorted(ends) - firsts
    which = np.repeat(np.arange(len(sizes)), sizes)  # one item for each meeting of a stretch and a window
    rows = (firsts - np.cumsum(sizes) + sizes)[which] + np.arange(len(which))
    overlap = np.minimum(starts[rows] + width, ends[which]) - np.maximum(starts[rows], begins[which])
    meetings, pairs = pd.factorize(rows * (base := codes.max() + 1) + codes[which])
    covered_rows, covering = np.divmod(pairs[2 * np.bincount(meetings, overlap) >= width], base)
    found = np.full(len(starts), -1)
    found[covered_rows] = covering
    found[np.bincount(covered_rows, minlength=len(starts)) > 1] = -1  # half of one and half of another is neither
    return found
