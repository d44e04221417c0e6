"""What the catalog says about each window. It is joined on reading, so a corrected annotation recomputes nothing."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from eegflow.store.catalog import Recording

TICKS = 10_000  # in a second; whole numbers keep a share of exactly one half exact at any distance along the axis


def window_labels(
    catalog: Iterable[Recording], listed: Sequence[Recording], counts: np.ndarray, onsets: np.ndarray, length: float
) -> dict[str, np.ndarray]:
    """The coordinates of windows that come as `counts` from each of `listed`."""
    labels = {
        name: np.repeat(np.array([getattr(recording, field) for recording in listed], object), counts)
        for name, field in {"recording": "id", "subject": "subject", "corpus": "corpus", "split": "split"}.items()
    }
    # Millions of windows make each new array cost more than the arithmetic on it, so there are few.
    starts = np.rint(onsets * TICKS, out=np.empty(len(onsets), np.int64), casting="unsafe")
    width = round(length * TICKS)
    share, kind = _shares(listed, counts, starts, width)
    to_seizure, since_seizure = _distances(catalog, listed, counts, starts, width)
    inside = np.flatnonzero(share > 0)
    to_seizure[inside] = since_seizure[inside] = 0
    share[np.repeat(np.array([recording.seizures is None for recording in listed], bool), counts)] = np.nan
    time = np.repeat(np.array([_trusted_start(recording) for recording in listed], "datetime64[us]"), counts)
    time += starts.view(f"timedelta64[{1_000_000 // TICKS}us]")
    return labels | {
        "onset": onsets,
        "seizure": share,
        "seizure_type": kind,
        "to_seizure": to_seizure,
        "since_seizure": since_seizure,
        "time": time,
    }


def _shares(
    listed: Sequence[Recording], counts: np.ndarray, starts: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's share inside seizures, and the type of the seizure that covers most of it."""
    reaches, types = [], []
    for recording, stop, count in zip(listed, np.cumsum(counts).tolist(), counts.tolist(), strict=True):
        for seizure in recording.seizures or ():
            onset, end = _ticks(seizure.onset), _ticks(seizure.onset + seizure.duration)
            first, past = starts[stop - count : stop].searchsorted((onset - width + 1, end)).tolist()
            reaches.append((stop - count + first, past - first, onset, end))
            types.append(seizure.type)
    firsts, sizes, onsets, ends = np.array(reaches, np.int64).reshape(-1, 4).T
    which = np.repeat(np.arange(len(sizes)), sizes)  # one item for each meeting of a seizure and a window
    rows = (firsts - np.cumsum(sizes) + sizes)[which] + np.arange(len(which))
    overlap = np.minimum(starts[rows] + width, ends[which]) - np.maximum(starts[rows], onsets[which])
    ranked = np.lexsort((-overlap, rows))  # stable, so a tie goes to the earlier seizure
    leads = np.flatnonzero(np.diff(rows[ranked], prepend=-1))
    share, kind = np.zeros(len(starts)), np.array([""], object).repeat(len(starts))
    share[rows[ranked[leads]]] = np.add.reduceat(overlap[ranked], leads) / width
    winners = ranked[leads][overlap[ranked[leads]] > 0]
    kind[rows[winners]] = np.array(types, object)[which[winners]]
    return share, kind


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
    # The NaN sorts last, so it is what a search finds both past the last onset and before the first end.
    edges = {timeline: np.sort(np.array([*spans, (np.nan, np.nan)]).T) for timeline, spans in events.items()}
    ahead, behind = np.empty(len(starts)), np.empty(len(starts))
    for recording, stop, count in zip(listed, np.cumsum(counts).tolist(), counts.tolist(), strict=True):
        rows, (timeline, origin) = slice(stop - count, stop), _place(recording)
        if timeline not in edges or recording.seizures is None:
            ahead[rows] = behind[rows] = np.nan
            continue
        onsets, ends = edges[timeline]
        opens = starts[rows] + float(origin)
        closes = opens + width
        np.divide(onsets[onsets.searchsorted(closes)] - closes, TICKS, out=ahead[rows])
        np.divide(opens - ends[ends.searchsorted(opens, "right") - 1], TICKS, out=behind[rows])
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
