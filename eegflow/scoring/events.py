"""Scores of detections against annotated seizures, by the rules of SzCORE. timescoring does the counting."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from eegflow.core.text import count

Span = tuple[float, float]  # start and stop, in seconds

DAY = 86400
KINDS = ("event", "sample")
TITLES = {"sensitivity": "sensitivity", "precision": "precision", "f1": "F1", "false_alarms_per_day": "false a day"}

# With less, one false alarm moves the rate by dozens a day, and never being silent scores well.
LEAST_BACKGROUND = 3600
LEAST_MEAN_DURATION = 300
TOO_SHORT = "These recordings are too short to give a false-alarm rate, and even a constant alarm may score well."


class Counts(NamedTuple):
    reference: int
    true: int
    false: int
    seconds: float

    @classmethod
    def total(cls, parts: Iterable["Counts"]) -> "Counts":
        return cls(*map(sum, zip(*parts, strict=True)))

    def scores(self) -> dict[str, float | None]:
        ratios = (
            (self.true, self.reference),
            (self.true, self.true + self.false),
            (2 * self.true, self.true + self.false + self.reference),
            (self.false * DAY, self.seconds),
        )
        return {name: top / bottom if bottom else None for name, (top, bottom) in zip(TITLES, ratios, strict=True)}

    def to_json(self) -> dict[str, Any]:
        return self.scores() | {"n_reference": self.reference, "n_true": self.true, "n_false": self.false}


class Comparison(NamedTuple):
    event: Counts
    sample: Counts
    latencies: tuple[float, ...]  # from each detected seizure's onset to the start of its first detection


@dataclass(frozen=True)
class Reference:
    """What is known of one recording."""

    subject: str
    duration: float
    seizures: Sequence[Span]
    unseen: float = 0  # seconds of it in which no alarm could be raised

    def compare(self, detections: Sequence[Span]) -> Comparison:
        """Either side's events may come in any order, and may overlap."""
        seconds = int(self.duration)
        sides = [Annotation(whole_seconds(spans, seconds), 1, seconds) for spans in (self.seizures, detections)]
        if not seconds:
            return Comparison(Counts(0, 0, 0, 0), Counts(0, 0, 0, 0), ())
        by_event, by_sample = EventScoring(*sides), SampleScoring(*sides)
        event, sample = (
            Counts(int(scoring.refTrue), int(scoring.tp), int(scoring.fp), seconds - self.unseen)
            for scoring in (by_event, by_sample)
        )
        return Comparison(event, sample, _latencies(by_event.ref.events, sides[1].events))


def whole_seconds(spans: Iterable[Span], seconds: int) -> list[tuple[int, int]]:
    """The sorted union, after both ends are cut down to whole seconds as SzCORE does. timescoring needs that order."""
    union: list[tuple[int, int]] = []
    for start, stop in sorted((max(int(start), 0), min(int(stop), seconds)) for start, stop in spans):
        if start >= stop:
            continue
        if union and start <= union[-1][1]:
            union[-1] = union[-1][0], max(union[-1][1], stop)
        else:
            union.append((start, stop))
    return union


def _latencies(seizures: Sequence[Span], detections: Sequence[Span]) -> tuple[float, ...]:
    rules, found, before = EventScoring.Parameters(), [], None
    for start, stop in seizures:
        low, high = start - rules.toleranceStart, stop + rules.toleranceEnd
        first = next((max(on, low) for on, off in detections if off > low and on < high), None)
        if first is not None and start != before:  # the later pieces of a long seizure have no onset
            found.append(float(first - start))
        before = stop
    return tuple(found)


def background_seconds(references: Sequence[Reference]) -> float:
    in_seizures = sum(stop - start for reference in references for start, stop in reference.seizures)
    return sum(reference.duration - reference.unseen for reference in references) - in_seizures


def gives_false_alarm_rate(references: Sequence[Reference]) -> bool:
    """A short clip with a seizure forgives any alarm in it, but a short one without forgives none."""
    seen = sum(reference.duration - reference.unseen for reference in references)
    if seen / len(references) < LEAST_MEAN_DURATION:
        references = [reference for reference in references if not reference.seizures]
    return bool(background_seconds(references) >= LEAST_BACKGROUND)


def summarise(compared: Sequence[tuple[Reference, Comparison]], *, with_latency: bool) -> dict[str, Any]:
    """Counts are summed within a subject. Scores are averaged over the subjects for whom they are defined."""
    grouped: dict[str, list[Comparison]] = defaultdict(list)
    for reference, comparison in compared:
        grouped[reference.subject].append(comparison)
    subjects = [{"subject": name, **_pooled(grouped[name])} for name in sorted(grouped)]
    pooled = _pooled([comparison for _, comparison in compared])
    latencies = [latency for _, comparison in compared for latency in comparison.latencies]
    return {kind: _averaged([subject[kind] for subject in subjects]) for kind in KINDS} | {
        "latency": float(np.median(latencies)) if with_latency and latencies else None,
        "hours": pooled.pop("hours"),
        "too_short": not gives_false_alarm_rate([reference for reference, _ in compared]),
        "n_recordings": len(compared),
        "n_subjects": len(subjects),
        "scorer": f"timescoring {version('timescoring')}",
        "pooled": pooled,
        "subjects": subjects,
    }


def _pooled(comparisons: Sequence[Comparison]) -> dict[str, Any]:
    totals = {kind: Counts.total(getattr(comparison, kind) for comparison in comparisons) for kind in KINDS}
    return {"hours": totals["event"].seconds / 3600} | {kind: counts.to_json() for kind, counts in totals.items()}


def _averaged(subjects: Sequence[dict[str, Any]]) -> dict[str, float | None]:
    averages = {}
    for name in TITLES:
        values = [subject[name] for subject in subjects if subject[name] is not None]
        averages[name] = float(np.mean(values)) if values else None
        averages[f"{name}_std"] = float(np.std(values)) if values else None
    return averages


def describe(scores: dict[str, Any], unit: str = "subject") -> list[str]:
    """What `summarise` gave, as a few lines of text."""
    events = scores["pooled"]["event"]
    lines = [
        f"Found {events['n_true']:,} of {count(events['n_reference'], 'seizure event')}, with "
        f"{count(events['n_false'], 'false alarm')} in {scores['hours']:,.1f} h. "
        f"Means over {count(scores['n_subjects'], unit)}, by {scores['scorer']}:",
        " " * 10 + "".join(f"{title:>13}" for title in TITLES.values()),
    ]
    for kind, of_rate in zip(KINDS, ("alarms", "s"), strict=True):
        values = [(scores[kind][name], ",.1f" if name == "false_alarms_per_day" else ".3f") for name in TITLES]
        cells = ["undefined" if value is None else format(value, form) for value, form in values]
        if scores["too_short"]:
            cells[-1], of_rate = "unknown", ""
        lines.append(f"  {kind:8}{''.join(f'{cell:>13}' for cell in cells)} {of_rate}".rstrip())
    if events["n_reference"]:
        lines.append("By SzCORE's rules, seizures under 90 s apart are one event, and one over 5 min is several.")
    if scores["latency"] is not None:
        lines.append(f"Median latency from a seizure's onset to its first detection: {scores['latency']:g} s.")
    return lines
