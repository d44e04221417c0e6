"""Recordings' scores over time, as SVG paths whose size does not depend on how long a recording is."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.report.text import time_unit
from eegflow.scoring.evaluation import Evaluation
from eegflow.store.catalog import Recording

WIDTH, HEIGHT = 500, 100
_WHOLE, _TOP = (-20, HEIGHT + 10), (-14, -8)  # from and to which height a bar reaches
SHOWN = {True: 6, False: 2}  # recordings with positive windows, and without
FOLDED = 12  # of each kind


@dataclass(frozen=True)
class Timeline:
    recording: str
    rank: int  # 1 is the best of its kind
    positives: int
    found: int
    negatives: int
    false_alarms: int
    scores: str  # these four are SVG paths
    seizures: str
    before: str
    detections: str
    ticks: list[tuple[float, str]]  # percent of the width, and the label


@dataclass(frozen=True)
class Group:
    has_positives: bool
    n_recordings: int
    shown: list[Timeline]
    folded: list[Timeline]


def timelines(result: Evaluation, cube: xr.Dataset, recordings: Mapping[str, Recording]) -> list[Group]:
    """Recordings at even steps from the best to the worst, so that nobody picks the ones that are shown."""
    tested = result.windows["row"].to_numpy()
    windows = result.windows.assign(**{name: cube[name].to_numpy()[tested] for name in ("recording", "onset")})
    about = CubeAttributes.of(cube)
    length, step = about.length, about.step
    detections = result.events["detections"] if result.events else {}
    label, alarm = windows["label"], windows["score"] > result.threshold
    tallies = pd.DataFrame(
        {"positives": label, "found": label & alarm, "negatives": ~label, "false_alarms": ~label & alarm}
    ).groupby(windows["recording"])
    counts, rows = tallies.sum(), tallies.indices
    counts = counts[counts.index.isin(list(recordings))]  # one may have been removed while the folds ran
    errors = (1 - counts["found"] / counts["positives"]).fillna(0)
    errors += (counts["false_alarms"] / counts["negatives"]).fillna(0)
    counts = counts.loc[errors.sort_values(kind="stable").index]

    def timeline(ranked: pd.DataFrame, place: int) -> Timeline:
        recording = recordings[ranked.index[place]]
        own, span = windows.iloc[rows[recording.id]], recording.header.duration
        middles, reach = own["onset"].to_numpy() + length / 2, min(length, step) / 2
        spans = np.column_stack([middles - reach, middles + reach]) / span
        seizures = [(seizure.onset, seizure.onset + seizure.duration) for seizure in recording.seizures or ()]
        return Timeline(
            recording.id,
            place + 1,
            **ranked.iloc[place].to_dict(),
            scores=envelope(spans, own["score"].to_numpy()),
            seizures=bars(np.array(seizures) / span, *_WHOLE),
            before=bars(spans[own["label"]], *_WHOLE) if result.task == "prediction" else "",
            detections=bars(np.array(detections.get(recording.id, ())) / span, *_TOP),
            ticks=_ticks(span),
        )

    groups = []
    for kind, most in SHOWN.items():
        ranked = counts[(counts["positives"] > 0) == kind]
        if len(ranked):
            shown = _spread(np.arange(len(ranked)), most)
            folded = _spread(np.setdiff1d(np.arange(len(ranked)), shown), FOLDED)
            groups.append(Group(kind, len(ranked), *([timeline(ranked, i) for i in part] for part in (shown, folded))))
    return groups


def envelope(spans: np.ndarray, scores: np.ndarray) -> str:
    """Each column spans the lowest to the highest score in it, so one window's alarm shows in a day of EEG.

    `spans` has each window's start and end, as shares of the width. Where no window was tested there is a gap.
    """
    starts, ends = spans.T
    first = np.clip(np.rint(starts * WIDTH), 0, WIDTH - 1).astype(int)
    widths = np.clip(np.rint(ends * WIDTH), first + 1, WIDTH).astype(int) - first
    columns = np.repeat(first - np.cumsum(widths) + widths, widths) + np.arange(widths.sum())
    heights = np.repeat(np.rint(HEIGHT * (1 - scores)), widths)
    top, bottom = np.full((2, WIDTH), np.nan)
    np.fmin.at(top, columns, heights)
    np.fmax.at(bottom, columns, heights)
    tested = np.flatnonzero(np.isfinite(top))
    path = []
    for run in np.split(tested, np.flatnonzero(np.diff(tested) > 1) + 1) if len(tested) else ():
        there, back = _steps(top[run], run + 1), _steps(bottom[run[::-1]], run[::-1])
        path.append(f"M{run[0]} {top[run[0]]:.0f}{there}{back}Z")
    return "".join(path)


def _steps(heights: np.ndarray, until: np.ndarray) -> str:
    level = groupby(zip(heights.tolist(), until.tolist(), strict=True), key=lambda step: step[0])
    return "".join(f"V{height:.0f}H{list(steps)[-1][1]}" for height, steps in level)


def bars(spans: np.ndarray, top: int, bottom: int) -> str:
    """A bar over each span, given as shares of the width. Those under half a column apart become one."""
    joined: list[list[float]] = []
    for start, end in sorted((WIDTH * spans).tolist()):
        if joined and start < joined[-1][1] + 0.5:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return "".join(f"M{start:.1f} {top}H{end:.1f}V{bottom}H{start:.1f}Z" for start, end in joined)


def _ticks(seconds: float) -> list[tuple[float, str]]:
    size, unit = time_unit(seconds)
    marks = np.array(MaxNLocator(7, steps=[1, 2, 3, 5, 10]).tick_values(0, seconds / size))
    return [
        (round(100 * mark * size / seconds, 2), f"{mark:g} {unit}") for mark in marks if mark * size < 0.9 * seconds
    ]


def _spread(places: np.ndarray, most: int) -> list[int]:
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).round().astype(int)].tolist()
