"""A cube's windows in order of time: who their neighbours are, and which seizures lie among them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.detector.alarms import Timeline, seizures_in
from eegflow.detector.context import ContextRows, ContextSpan, surroundings
from eegflow.scoring.events import Reference
from eegflow.steps.cube_input import window_values

WINDOWS_IN_A_PIECE = 2048


@dataclass(frozen=True)
class WindowBatch:
    """Some windows of one or more recordings, few enough for one task."""

    rows: np.ndarray  # of the cube: the windows themselves
    reads: np.ndarray  # and those that are read for them
    recordings: tuple[ContextRows, ...]

    def split(
        self, features: np.ndarray, flat: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None, ContextRows]]:
        """What was read, a recording at a time."""
        first = 0
        for around in self.recordings:
            own = slice(first, first := first + len(around.reads))
            yield features[own], None if flat is None else flat[own], around


@dataclass(frozen=True)
class EventInputs:
    """Some windows as the event stage sees them. The timeline numbers the recordings as `references` does."""

    order: np.ndarray  # puts the rows, as they were given, in the timeline's order
    timeline: Timeline
    references: list[Reference]
    names: list[str]


class CubeWindows:
    """Any subset of a cube, in any order. Without `recording` and `onset`, every window stands alone."""

    def __init__(self, cube: xr.Dataset) -> None:
        count = cube.sizes["window"]
        self.timed = all(name in cube.variables for name in ("recording", "onset"))
        self._codes, self._names, self._onsets = np.zeros(count, int), np.array([""]), np.zeros(count)
        if self.timed:
            self._codes, self._names = pd.factorize(window_values(cube, "recording", "events"), use_na_sentinel=False)
            self._onsets = window_values(cube, "onset", "events").astype(float)
            self.timed = bool((self._onsets >= 0).all())
        self._order = np.lexsort((self._onsets, self._codes))
        self._places = np.argsort(self._order)
        self._edges = self._codes[self._order].searchsorted(np.arange(len(self._names) + 1))
        about = CubeAttributes.of(cube)
        self.step = about.step or self._least_step() or about.length or 1.0
        self.length = about.length or self.step

    def _least_step(self) -> float:
        steps = np.diff(self._onsets[self._order])[np.diff(self._codes[self._order]) == 0]
        return min(steps[steps > 0].tolist(), default=0)

    def until(self, rows: np.ndarray) -> np.ndarray:
        """These rows, and all that come before one of them in its recording."""
        if not self.timed:
            return rows
        last = np.full(len(self._names), -np.inf)
        np.maximum.at(last, self._codes[rows], self._onsets[rows])
        return np.flatnonzero(self._onsets <= last[self._codes])

    def pieces(self, rows: np.ndarray, reach: ContextSpan) -> Iterator[WindowBatch]:
        members: list[tuple[np.ndarray, ContextRows]] = []
        size = 0
        for reads, around in self._surroundings(rows, reach if self.timed else ContextSpan(0, 0, reach.causal)):
            if members and size + len(reads) > WINDOWS_IN_A_PIECE:
                yield _piece(members)
                members, size = [], 0
            members.append((reads, around))
            size += len(reads)
        if members:
            yield _piece(members)

    def _surroundings(self, rows: np.ndarray, reach: ContextSpan) -> Iterator[tuple[np.ndarray, ContextRows]]:
        places = np.sort(self._places[rows])
        for code, (low, high) in enumerate(pairwise(places.searchsorted(self._edges))):
            own = self._order[self._edges[code] : self._edges[code + 1]]
            wanted = places[low:high] - self._edges[code]
            for part in np.split(wanted, np.flatnonzero(np.diff(wanted // WINDOWS_IN_A_PIECE)) + 1):
                if len(part):
                    around = surroundings(self._onsets[own], self.step, reach, part)
                    yield own[around.reads], around

    def stretches(self, rows: np.ndarray, shares: np.ndarray, subjects: np.ndarray) -> EventInputs:
        """`shares` and `subjects` are the whole cube's. A seizure counts if it lies between a recording's `rows`."""
        order = np.argsort(self._places[rows])
        rows = rows[order]
        codes, firsts, counts = np.unique(self._codes[rows], return_index=True, return_counts=True)
        timeline, lasts = self._timeline(rows, codes), firsts + counts - 1
        spans = zip(self._places[rows[firsts]], self._places[rows[lasts]], strict=True)
        between = np.concatenate([self._order[first : last + 1] for first, last in spans])
        seizures = seizures_in(self._timeline(between, codes), shares[between]).by_recording(len(codes))
        ends = timeline.onsets[lasts] + self.length
        holes = np.diff(timeline.onsets, prepend=0) - max(self.length, self.step)
        holes[firsts] = timeline.onsets[firsts]
        unseen = np.add.reduceat(np.maximum(holes, 0), firsts).round(3)
        facts = zip(map(str, subjects[rows[firsts]]), ends.round(3).tolist(), seizures, unseen.tolist(), strict=True)
        return EventInputs(order, timeline, [Reference(*fact) for fact in facts], list(map(str, self._names[codes])))

    def _timeline(self, rows: np.ndarray, codes: np.ndarray) -> Timeline:
        return Timeline(codes.searchsorted(self._codes[rows]), self._onsets[rows], self.length, self.step)


def _piece(members: list[tuple[np.ndarray, ContextRows]]) -> WindowBatch:
    rows = np.concatenate([reads[around.own] for reads, around in members])
    return WindowBatch(rows, np.concatenate([reads for reads, _ in members]), tuple(around for _, around in members))
