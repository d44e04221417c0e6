"""The gaps and seizures of a recording that MNE reads, from its markers. None of their text is kept."""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from eegflow.core.recording import Segment, Seizure
from eegflow.corpora.annotations.free_text import Mark, Meaning, seizures_of, understood
from eegflow.corpora.annotations.seizures import tidy
from eegflow.corpora.files import limits
from eegflow.corpora.formats.mne_formats import FormatError, Opened

_JOIN = re.compile(r"((bad|edge)[ _])?boundary|-99(\.0)?|new segment", re.IGNORECASE)
_KIND_OF_MARKER = re.compile(r"^(Comment|Stimulus|Response|Marker|Event|Annotation)/|/$")  # BrainVision's


@dataclass(frozen=True)
class Stretch:
    """Samples `first` to `stop`, as MNE counts them, which begin `onset` seconds into the recording."""

    first: int
    stop: int
    onset: float


def read_timeline(
    opened: Opened, sfreq: float, with_pauses: bool, notes: list[str]
) -> tuple[list[Stretch], tuple[Segment, ...], tuple[Seizure, ...] | None]:
    """Without `with_pauses`, time stands still while the recording does, as it does for MNE."""
    raw, rate = opened.raw, opened.raw.info["sfreq"]
    if len(raw.annotations) > limits.EMBEDDED_ANNOTATIONS:
        raise FormatError(f"more annotations than the limit of {limits.EMBEDDED_ANNOTATIONS}")
    cuts, skipped, marked = {0, raw.n_times, *opened.resumptions}, [], []
    annotations = raw.annotations
    for onset, duration, whole in zip(annotations.onset, annotations.duration, annotations.description, strict=True):
        first = (onset - raw.first_time) * rate
        stop = first + (duration * rate if math.isfinite(duration) else 0)
        text = _KIND_OF_MARKER.sub("", str(whole))
        if text.upper() == "BAD_ACQ_SKIP":  # filled with zeros
            skipped.append((round(first), round(stop)))
            cuts.update(skipped[-1])
        elif _JOIN.fullmatch(text):
            cuts.add(math.floor(first + 0.75))  # some formats put it halfway between two samples
        elif (found := understood(text[:500]))[0] is not Meaning.OTHER:
            marked.append((first, stop, *found))
    if len(cuts) > limits.SEGMENTS + 1:
        raise FormatError(f"{len(cuts) - 2} gaps is past the limit of {limits.SEGMENTS}")
    bounds = sorted(int(cut) for cut in cuts if 0 <= cut <= raw.n_times)
    stretches = _placed(bounds, opened.resumptions if with_pauses else {}, sfreq, notes)
    kept = _recorded(stretches, skipped)
    if not kept:
        raise FormatError("it holds no samples")
    segments = tuple(Segment(round(s.onset, 9), (s.stop - s.first) / sfreq) for s in kept)
    duration = segments[-1].onset + segments[-1].duration
    if duration > limits.RECORDING_SECONDS:
        raise FormatError(f"a recording of {duration:.0f} s is past the limit of {limits.RECORDING_SECONDS}")

    def seconds(sample: float, is_end: bool) -> float:
        """A mark that ends where a pause begins does not last through it."""
        own = stretches[max(bisect_right(bounds, sample + (-0.25 if is_end else 0.25), hi=len(stretches)) - 1, 0)]
        return round(float(own.onset + (sample - own.first) / sfreq), 6)

    marks = []
    for first, stop, meaning, type in marked:
        onset = seconds(first, meaning is Meaning.END)
        marks.append(Mark(onset, meaning, round(seconds(stop, True) - onset, 6) if stop > first else 0.0, type))
    seizures = seizures_of(marks, segments, notes)
    return kept, segments, None if seizures is None else tidy(seizures, duration, notes)


def _placed(bounds: list[int], times: dict[int, float | None], sfreq: float, notes: list[str]) -> list[Stretch]:
    stretches, paused, origin = [], 0.0, times.get(0)
    for first, stop in pairwise(bounds):
        if origin is not None and (time := times.get(first)) is not None:
            late = time - origin - first / sfreq - paused
            paused += late if late > 1 / sfreq else 0
        stretches.append(Stretch(first, stop, first / sfreq + paused))
    if paused:
        notes.append(
            f"it was paused for {paused:.10g} s in all; its times count the pauses, as a table of its seizures must, "
            "although MNE's do not"
        )
    return stretches


def _recorded(stretches: list[Stretch], skipped: list[tuple[int, int]]) -> list[Stretch]:
    waiting, until, kept = sorted(skipped, reverse=True), 0, []
    for stretch in stretches:
        while waiting and waiting[-1][0] <= stretch.first:
            until = max(until, waiting.pop()[1])
        if stretch.first >= until:
            kept.append(stretch)
    return kept
