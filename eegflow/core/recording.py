"""What a corpus reader hands to the store: plain descriptions of a recording, without its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache, wraps
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

Reader = Callable[[Sequence[int], int, int], np.ndarray]  # channels of one rate, start, stop -> samples
BRAIN_TYPES = ("", "EEG", "SEEG", "ECOG", "DBS")  # of a channel that may be EEG

P = ParamSpec("P")
T = TypeVar("T")
_WIRING = attrgetter("label", "sfreq", "unit", "type", "bad")


@dataclass(frozen=True, order=True)
class Seizure:
    """Times are seconds from the start of the recording, gaps included."""

    onset: float
    duration: float
    type: str = "sz"  # SzCORE's name where the corpus has a known vocabulary, else the annotation's own word


@dataclass(frozen=True)
class Channel:
    """One recorded signal. Its value is `digital * gain + offset`, in `unit`."""

    label: str
    sfreq: float
    gain: float
    offset: float
    unit: str  # "uV" for every voltage; anything else is the file's own text, and is never used as EEG
    digital_min: int  # a sample at or past either limit is clipped
    digital_max: int
    type: str = ""  # BIDS's, in capitals: EEG, SEEG, ECOG, DBS, ECG...; "" is unknown
    bad: bool = False
    unit_factor: float = 1.0  # µV in the unit that the file states. `gain` and `offset` include it


def cached_by_wiring(
    function: Callable[Concatenate[tuple[Channel, ...], P], T],
) -> Callable[Concatenate[tuple[Channel, ...], P], T]:
    """For what does not depend on the channels' scales, which many exporters choose anew for each file."""

    @lru_cache(maxsize=1024)
    def cached(wiring: tuple[tuple[Any, ...], ...], *args: Any, **kwargs: Any) -> T:
        unscaled = (Channel(label, sfreq, 1.0, 0.0, unit, 0, 0, kind, bad) for label, sfreq, unit, kind, bad in wiring)
        return function(tuple(unscaled), *args, **kwargs)

    @wraps(function)
    def by_wiring(recorded: tuple[Channel, ...], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return cached(tuple(map(_WIRING, recorded)), *args, **kwargs)  # type: ignore[arg-type]

    return by_wiring


@dataclass(frozen=True)
class Segment:
    """A stretch without gaps. Samples of successive segments are stored end to end."""

    onset: float
    duration: float


@dataclass(frozen=True)
class Header:
    """All that is kept of a signal file besides its samples. It holds no name or birth date."""

    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    dtype: str  # "int16", "int32", "float32" or "float64"
    start: datetime | None = None  # None unless both date and time are readable
    clock: time | None = None  # the time of day, which may be readable where the date is not
    seizures: tuple[Seizure, ...] | None = None  # from the file's own annotations; None where it has none
    notes: tuple[str, ...] = ()  # what was odd about the file

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self.segments[-1].onset + self.segments[-1].duration


@dataclass(frozen=True)
class Labels:
    """What a corpus says about one recording."""

    subject: str
    subject_is_global: bool  # True where the id names the same person in every source
    seizures: tuple[Seizure, ...] | None  # sorted, disjoint, inside the recording; None is unlabelled, () seizure-free
    split: str = ""
    start_trusted: bool = False  # whether the header's start orders this person's recordings
    notes: tuple[str, ...] = ()
