"""The annotations inside an EDF+ or BDF+ file: when each record starts, and which entries mark seizures.

Their text may name the patient, so none of it is kept, not even in a note.
"""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, time

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Segment, Seizure
from eegflow.corpora.annotations.free_text import Mark, Meaning, seizures_of, understood
from eegflow.corpora.annotations.seizures import tidy
from eegflow.corpora.files import limits
from eegflow.corpora.files.read import ByteFile, decode
from eegflow.corpora.formats.edf_header import Layout, read_layout

_BLOCK_BYTES = 4 << 20
_TIMES = re.compile(rb"([-+]\d{1,12}(?:[.,]\d{0,30})?)(?:\x15(\d{1,12}(?:[.,]\d{0,30})?)?)?\x14")


@dataclass(frozen=True)
class Timeline:
    first_record: float  # seconds after the header's start time; every other time here counts from it
    segments: tuple[Segment, ...]
    seizures: tuple[Seizure, ...] | None


@dataclass(frozen=True)
class MarkFile:
    """An EDF+ file without signals, which annotates another. Its marks count from its own start."""

    day: date | None
    clock: time | None
    marks: tuple[Mark, ...]


def read_mark_file(path: UPath) -> MarkFile:
    with ByteFile(path) as file:
        layout = read_layout(file, needs_signals=False)
        if layout.channels:
            raise BadFileError(path, "it holds signals, not only annotations")
        _, marks, unreadable = _entries(file, layout)
    if unreadable:
        raise BadFileError(path, f"{unreadable} of its annotations are malformed")
    return MarkFile(layout.day, layout.clock, tuple(marks))


def read_timeline(file: ByteFile, layout: Layout, notes: list[str]) -> Timeline:
    stamps, marks, unreadable = _entries(file, layout)
    first, segments = _segments(file, layout, stamps, notes)
    if unreadable:
        notes.append(f"{unreadable} of its annotations are malformed, so none is used as a label")
        return Timeline(first, segments, None)
    seizures = seizures_of([replace(mark, onset=round(mark.onset - first, 9)) for mark in marks], segments, notes)
    duration = segments[-1].onset + segments[-1].duration
    return Timeline(first, segments, None if seizures is None else tidy(seizures, duration, notes))


def _entries(file: ByteFile, layout: Layout) -> tuple[NDArray[np.float64], list[Mark], int]:
    """When each record starts (NaN where it does not say), the marks, and the number of malformed entries."""
    size = layout.records * layout.sample_bytes * sum(slot.samples for slot in layout.annotation_slots)
    if size > limits.EMBEDDED_ANNOTATION_BYTES:
        raise BadFileError(
            file.path, f"{size} bytes of annotations is past the limit of {limits.EMBEDDED_ANNOTATION_BYTES}"
        )
    stamps, marks = array("d"), list[Mark]()
    entries = unreadable = 0
    for index in range(len(layout.annotation_slots)):
        for content in _contents(file, layout, index):
            stamp = np.nan
            for place, entry in enumerate(filter(None, content.rstrip(b"\0").split(b"\0"))):
                times = _TIMES.match(entry)
                texts = entry[times.end() :] if times else entry
                if times and place == 0 and texts[:1] in (b"\x14", b""):
                    stamp = _seconds(times[1])
                if texts == b"\x14":
                    continue
                entries += max(1, texts.count(b"\x14"))
                if entries > limits.EMBEDDED_ANNOTATIONS:
                    raise BadFileError(file.path, f"more annotations than the limit of {limits.EMBEDDED_ANNOTATIONS}")
                if times:
                    marks += _marks(times, texts)
                else:
                    unreadable += 1
            if index == 0:
                stamps.append(stamp)
    return np.array(stamps), marks, unreadable


def _contents(file: ByteFile, layout: Layout, index: int) -> Iterator[bytes]:
    slot = layout.annotation_slots[index]
    step = max(1, _BLOCK_BYTES // layout.record_bytes)
    for first in range(0, layout.records, step):
        offset = layout.header_bytes + first * layout.record_bytes + slot.offset * layout.sample_bytes
        width = slot.samples * layout.sample_bytes
        block = file.read_rows(offset, width, layout.record_bytes, min(step, layout.records - first)).tobytes()
        yield from (block[start : start + width] for start in range(0, len(block), width))


def _seconds(text: bytes | None) -> float:
    return float(text.replace(b",", b".")) if text else 0.0


def _marks(times: re.Match[bytes], texts: bytes) -> Iterator[Mark]:
    for text in texts.split(b"\x14"):
        if later := _TIMES.fullmatch(text + b"\x14"):  # some writers leave out the zero byte between two entries
            times = later
        elif text:
            meaning, type = understood(decode(text[:500]))
            if meaning is not Meaning.OTHER:
                yield Mark(_seconds(times[1]), meaning, _seconds(times[2]), type)


def _leads(stamps: NDArray[np.float64], seconds: float) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The records that say when they start, and how much later that is than without gaps."""
    known = np.flatnonzero(~np.isnan(stamps))
    return known, stamps[known] - known * seconds


def _filled(stamps: NDArray[np.float64], seconds: float, tolerance: float) -> NDArray[np.float64]:
    """A record between two others that leave no room for a gap need not say when it starts."""
    known, leads = _leads(stamps, seconds)
    for place in np.flatnonzero((np.diff(known) > 1) & (np.abs(np.diff(leads)) <= tolerance)):
        silent = np.arange(known[place] + 1, known[place + 1])
        stamps[silent] = leads[place] + silent * seconds
    return stamps


def _segments(
    file: ByteFile, layout: Layout, stamps: NDArray[np.float64], notes: list[str]
) -> tuple[float, tuple[Segment, ...]]:
    seconds = layout.record_seconds
    whole = (Segment(0.0, round(layout.records * seconds, 9)),)
    tolerance = min(max(0.5 / max(channel.sfreq for channel in layout.channels), 0.0011), seconds / 2)
    stamps = _filled(stamps, seconds, tolerance)
    jumps = np.diff(stamps) - seconds
    fault = None
    if not len(stamps):
        fault = "it has no annotation signal to say when its records start"
    elif np.isnan(stamps).any():
        fault = f"record {np.isnan(stamps).argmax() + 1} does not say when it starts"
    elif (jumps < -tolerance).any():
        fault = f"record {(jumps < -tolerance).argmax() + 2} starts before the one before it ends"
    elif max(abs(stamps[0]), stamps[-1] - stamps[0]) > limits.RECORDING_SECONDS:
        fault = f"its records span more than the limit of {limits.RECORDING_SECONDS} s"
    if fault and layout.discontinuous and (np.diff(_leads(stamps, seconds)[1]) > tolerance).any():
        raise BadFileError(file.path, f"the file is marked as having gaps, but {fault}")
    if fault:
        if layout.discontinuous:
            notes.append(f"read as continuous, although it is marked as having gaps: {fault}")
        elif len(stamps):
            notes.append(f"read as continuous, as it is marked, although {fault}")
        return float(stamps[0]) if len(stamps) and 0 <= stamps[0] < 1 else 0.0, whole
    firsts = np.flatnonzero(np.r_[True, jumps > tolerance])
    if len(firsts) > limits.SEGMENTS:
        raise BadFileError(file.path, f"{len(firsts) - 1} gaps is past the limit of {limits.SEGMENTS}")
    if len(firsts) > 1 and not layout.discontinuous:
        notes.append("the file is marked continuous, but the times of its records show gaps, which were kept")
    segments, end = [], 0.0
    for onset, count in zip(stamps[firsts] - stamps[0], np.diff(firsts, append=len(stamps)), strict=True):
        segments.append(Segment(round(max(float(onset), end), 9), round(int(count) * seconds, 9)))
        end = segments[-1].onset + segments[-1].duration
    return float(stamps[0]), tuple(segments)
