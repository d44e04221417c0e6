"""What the catalog says about each window. It is joined on reading, so a corrected annotation recomputes nothing."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from eegflow.store.catalog import Recording

TICKS = 10_000  # in a second; whole numbers keep a share of exactly one half exact at any distance along the axis
_FAR = 2**62


def window_labels(
    catalog: Iterable[Recording], listed: Sequence[Recording], counts: np.ndarray, onsets: np.ndarray, length: float
) -> dict[str, np.ndarray]:
    """The coordinates of windows that come as `counts` from each of `listed`."""
    labels = {
        name: np.repeat(np.array([getattr(recording, field) for recording in listed], object), counts)
        for name, field in {"recording": "id", "subject": "subject", "corpus": "corpus", "split": "split"}.items()
    }
    starts, width = np.rint(onsets * TICKS).astype(np.int64), round(length * TICKS)
    share, kind = _shares(listed, counts, starts, width)
    to_seizure, since_seizure = _distances(catalog, listed, counts, starts, width)
    unlabelled = np.repeat(np.array([recording.seizures is None for recording in listed], bool), counts)
    inside = share > 0
    for values in to_seizure, since_seizure:
        values[inside] = 0
    for values in share, to_seizure, since_seizure:
        values[unlabelled] = np.nan
    began = np.array([_trusted_start(recording) for recording in listed], "datetime64[us]")
    return labels | {
        "onset": onsets,
        "seizure": share,
        "seizure_type": kind,
        "to_seizure": to_seizure,
        "since_seizure": since_seizure,
        "time": np.repeat(began, counts) + (starts * (1_000_000 // TICKS)).view("timedelta64[us]"),
    }


def _shares(
    listed: Sequence[Recording], counts: np.ndarray, starts: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's share inside seizures, and the type of the seizure that covers most of it."""
    share, most = np.zeros(len(starts)), np.zeros(len(starts), np.int32)
    types = [""]
    for recording, stop, count in zip(listed, np.cumsum(counts).tolist(), counts.tolist(), strict=True):
        longest: dict[int, int] = {}  # only a window at a seizure's end can meet another
        own = starts[stop - count : stop]
        for seizure in recording.seizures or ():
            onset, end = _ticks(seizure.onset), _ticks(seizure.onset + seizure.duration)
            first, past = own.searchsorted([onset - width + 1, end])
            overlap = np.minimum(own[first:past] + width, end) - np.maximum(own[first:past], onset)
            rows = np.arange(first, past) + stop - count
            share[rows] += overlap
            wins = overlap > np.array([longest.get(row, 0) for row in rows.tolist()])
            most[rows[wins]] = len(types)
            longest |= dict(zip(rows[wins].tolist(), overlap[wins].tolist(), strict=True))
            types.append(seizure.type)
    return share / width, np.array(types, object)[most]


def _distances(
    catalog: Iterable[Recording], listed: Sequence[Recording], counts: np.ndarray, starts: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds to the next onset and since the last end, across a person's files where their starts can be trusted."""
    events: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for recording in catalog:
        timeline, origin = _place(recording)
        for seizure in recording.seizures or ():
            span = origin + _ticks(seizure.onset), origin + _ticks(seizure.onset + seizure.duration)
            events.setdefault(timeline, []).append(span)
    edges = {
        timeline: np.sort(np.array([(-_FAR, -_FAR), *spans, (_FAR, _FAR)]).T) for timeline, spans in events.items()
    }
    ahead, behind = np.full((2, len(starts)), np.nan)
    for recording, stop, count in zip(listed, np.cumsum(counts).tolist(), counts.tolist(), strict=True):
        timeline, origin = _place(recording)
        if timeline in edges:
            rows, (onsets, ends) = slice(stop - count, stop), edges[timeline]
            at = starts[rows] + origin
            ahead[rows] = onsets[onsets.searchsorted(at + width)] - (at + width)
            behind[rows] = at - ends[ends.searchsorted(at, "right") - 1]
    for values in ahead, behind:
        values[values > _FAR / 2] = np.nan
        values /= TICKS
    return ahead, behind


def _place(recording: Recording) -> tuple[tuple[str, str], int]:
    """The timeline that a recording lies on, and where on it."""
    start = _trusted_start(recording)
    if start is None or not recording.subject:
        return ("recording", recording.id), 0
    return ("subject", recording.subject), _ticks((start - datetime(2000, 1, 1)).total_seconds())


def _trusted_start(recording: Recording) -> datetime | None:
    return recording.header.start if recording.start_trusted else None


def _ticks(seconds: float) -> int:
    return round(seconds * TICKS)
