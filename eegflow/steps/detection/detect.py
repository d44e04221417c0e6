"""The detect step: a model runs over recordings where they lie, and gives their events and a page to review them."""

import logging
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client, Future
from upath import UPath

from eegflow.cluster.connect import connect
from eegflow.cluster.send import share, submit
from eegflow.cluster.tasks import finished
from eegflow.core.errors import EegflowError, UsageError
from eegflow.core.layout import OWN_MONTAGES
from eegflow.core.paths import PathLike
from eegflow.core.progress import progress
from eegflow.core.recording import Channel
from eegflow.core.text import count
from eegflow.corpora import SourceFile, scan
from eegflow.detector.alarms import AlarmRule
from eegflow.features import Bank
from eegflow.options.detector import DetectOptions
from eegflow.options.keywords import takes
from eegflow.report.review.contents import Event, Reviewed, plan_excerpts, timeline_of
from eegflow.report.review.page import review_page
from eegflow.signals.montage import MONTAGES, resolve_montage
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.detection.event_files import (
    EDF_ENDING,
    annotation_file,
    event_file,
    event_file_names,
    is_folder,
    located,
    path_from,
)
from eegflow.steps.detection.events import events_of
from eegflow.steps.detection.inputs import Input, signal_for
from eegflow.steps.detection.model import Model, load_model
from eegflow.steps.detection.worker import Job, Scored, cut_excerpts, score_windows
from eegflow.steps.prediction.model import LabelModel
from eegflow.steps.prediction.predict import Predictions, predict
from eegflow.steps.source_headers import log_notes, read_headers
from eegflow.store.folder import Folder, LocalFolder, open_folder

log = logging.getLogger(__name__)

WINDOWS_IN_A_TASK = 4096
EXCERPTS_IN_A_TASK = 50
BRIEF_BYTES = 30 << 20  # less is sooner read than a cluster is started
NAMED_IN_A_SUMMARY = 20
REVIEW = "review.html"


@dataclass
class DetectResult:
    out: str | None
    files: dict[str, int] = field(default_factory=dict)  # an event file's path from `out` -> its detections
    hours: float = 0
    skipped: dict[str, str] = field(default_factory=dict)  # recording -> cause
    notes: dict[str, list[str]] = field(default_factory=dict)  # note -> recordings
    review: str | None = None
    events: dict[str, list[Event]] = field(default_factory=dict)  # by the recording's path from the source

    def to_json(self) -> dict[str, Any]:
        counts = {"n_recordings": len(self.files), "n_events": sum(self.files.values())}
        skipped = [{"file": path, "cause": why} for path, why in self.skipped.items()]
        return counts | vars(self) | {"skipped": skipped, "events": self.table().to_dict("records")}

    def table(self) -> pd.DataFrame:
        rows = [
            (name, event.start, round(event.stop - event.start, 2), event.confidence, ",".join(event.channels))
            for name, events in self.events.items()
            for event in events
        ]
        kinds = {"recording": str, "onset": float, "duration": float, "confidence": float, "channels": str}
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)

    def summary(self) -> str:
        lines = [
            f"Detected {count(sum(self.files.values()), 'event')} in {count(len(self.files), 'recording')} "
            f"({self.hours:,.1f} h); the event files are in {self.out}"
        ]
        lines += [f"Review them in {self.review}"] * bool(self.review and any(self.files.values()))
        lines += [f"Skipped {path}: {cause}" for path, cause in list(self.skipped.items())[:NAMED_IN_A_SUMMARY]]
        if len(self.skipped) > NAMED_IN_A_SUMMARY:
            lines.append(f"{len(self.skipped) - NAMED_IN_A_SUMMARY:,} more skipped files are named by --json.")
        return "\n".join(lines)


@takes(DetectOptions)
def detect(
    model: Model | LabelModel | PathLike, source: PathLike, out: PathLike | None = None, **options: Any
) -> pd.DataFrame:
    """Find the seizures in a file, or in each file of a corpus. With `out`, write event files and a review page there.

    There is a row for each event: `recording`, `onset` and `duration` in seconds, `confidence`, and `channels`, the
    most ictal first. A file that cannot be used is logged, and listed in `attrs["skipped"]`. A model of another label
    gives a row for each recording instead.

    >>> eegflow.detect("starter", "night.edf")
    """
    result = run_model(model, source, out, **options)
    for path, cause in result.skipped.items():
        log.warning("skipped %s: %s", path, cause)
    table = result.recordings if isinstance(result, Predictions) else result.table()
    if result.skipped and not (len(table) if isinstance(result, Predictions) else result.files):
        raise EegflowError("{}: {}".format(*next(iter(result.skipped.items()))))  # no row would say "no seizures"
    table.attrs["skipped"] = result.skipped
    return table


def run_model(
    model: Model | LabelModel | PathLike, source: PathLike, out: PathLike | None, **options: Any
) -> DetectResult | Predictions:
    settings = DetectOptions.parse(options)
    model = model if isinstance(model, Model | LabelModel) else load_model(model)
    if isinstance(model, LabelModel):
        return predict(model, located(source), out, settings)
    return find_seizures(model, located(source), out, settings)


def find_seizures(
    model: Model, source: UPath, out: PathLike | None, settings: DetectOptions, channels: tuple[Channel, ...] = ()
) -> DetectResult:
    """A bad file is skipped and named. For one recording, `out` may name the event file itself, ending in `.tsv`.

    `channels` are those of the one recording, as a workspace has corrected them.
    """
    bank, trained, stage = _recipe(model, settings)
    corpora = scan(source, channels=settings.channels)
    files = [file for corpus in corpora for file in corpus.files]
    folder, names, is_one_file = _destination(files, source, out)
    result, reviewed = DetectResult(folder.url if folder else None), {}
    with connect(settings, [source], brief=sum(file.size for file in files) < BRIEF_BYTES) as client:
        headers, result.skipped, result.notes = read_headers(client, corpora)
        inputs = []
        for path, header in headers.items():
            header = replace(header, channels=channels) if len(channels) == len(header.channels) else header
            if isinstance(own := signal_for(header, trained, model.description.rates, settings.montage), str):
                result.skipped[str(path)] = own
                continue
            inputs.append(Input(path, header, own[0]))
            for note in own[1]:
                result.notes.setdefault(note, []).append(str(path))
        for item, scored in _scored(client, share(client, Job(bank, model.detector, stage.threshold)), inputs):
            if isinstance(scored, str) or (cause := _refusal(folder, names[item.path], scored)):
                result.skipped[str(item.path)] = scored if isinstance(scored, str) else cause
                continue
            name, header = path_from(source, item.path), item.header
            onsets = plan_windows(header, item.signal).onsets
            events = events_of(item, onsets, scored, stage, bank.output_channels(item.signal.channels), bank.labels)
            if folder:
                _write(folder, names[item.path], item, events, settings.edf)
            result.files[names[item.path]], result.events[name] = len(events), events
            result.hours += sum(segment.duration for segment in header.segments) / 3600
            timeline = timeline_of(onsets + trained.length / 2, scored.probabilities, header.duration, len(inputs))
            reviewed[name] = item, Reviewed(name, header.duration, header.start, item.signal.channels, timeline, events)
        _tidy(result)
        if folder and settings.review and reviewed and not is_one_file:
            shown = [reviewed[name] for name in result.events]
            _add_excerpts(client, shown)
            page = review_page([recording for _, recording in shown], source.name, stage.threshold, result.skipped)
            folder.replace(REVIEW, page)
            result.review = folder.locate(REVIEW)
    return result


def _recipe(model: Model, settings: DetectOptions) -> tuple[Bank, SignalSettings, AlarmRule]:
    about = model.description
    if about.bank is None or about.signal is None:
        raise UsageError("this model cannot read recordings: its cube did not say how the features are computed")
    try:
        signal = SignalSettings(**about.signal)
    except TypeError as error:
        raise EegflowError(f"the model's signal settings are damaged: {error}") from None
    if (
        (words := settings.montage)
        and len(words) == 1
        and "-" not in words[0]
        and words[0] not in (*MONTAGES, *OWN_MONTAGES)
    ):
        resolve_montage(words, ())  # raises, with the choices
    stage = replace(about.stage, threshold=settings.threshold or about.stage.threshold)
    return Bank.from_dict(about.bank, exact=True), signal, stage


def _destination(
    files: list[SourceFile], source: UPath, out: PathLike | None
) -> tuple[Folder | None, dict[UPath, str], bool]:
    """The folder, each recording's event file in it, and whether `out` named that one file."""
    names = dict(zip((file.path for file in files), event_file_names(files, source), strict=True))
    if out is None:
        return None, names, False
    folder, usual = open_folder(out), {path: posixpath.basename(name) for path, name in names.items()}
    if is_one_file := not is_folder(source) and folder.url.endswith(".tsv") and not os.path.isdir(folder.url):
        parent, name = posixpath.split(folder.url)
        folder, names = open_folder(parent), dict.fromkeys(names, name)
    if os.path.isfile(folder.url):
        raise UsageError(f"{out}: this is a file, not a folder for event files")
    for path, name in names.items():
        # There, under this name, it would replace the recording's annotations or be taken for them.
        if name.endswith(usual[path]) and (UPath(folder.locate(name)).parent / path.name).exists():
            raise UsageError(f"{out}: the event files would lie beside the recordings; give a folder of their own")
    return folder, names, is_one_file


def _scored(client: Client, job: Any, inputs: list[Input]) -> Iterator[tuple[Input, Scored | str]]:
    """Each recording as it is done, with its windows' scores or the cause of its failure."""
    counts = [plan_windows(item.header, item.signal).n_windows for item in inputs]

    def submissions() -> Iterator[tuple[tuple[int, range], Future]]:
        for number, n_windows in enumerate(counts):
            for first in range(0, n_windows, WINDOWS_IN_A_TASK):
                wanted = range(first, min(first + WINDOWS_IN_A_TASK, n_windows))
                yield (number, wanted), submit(client, score_windows, inputs[number], wanted, job)

    done: dict[int, dict[int, Any]] = defaultdict(dict)
    with progress("Detecting in windows", sum(counts)) as advance:
        for (number, wanted), found in finished(client, submissions()):
            advance(len(wanted))
            done[number][wanted.start] = found
            if len(done[number]) * WINDOWS_IN_A_TASK >= counts[number]:
                parts = [part for _, part in sorted(done.pop(number).items())]
                if causes := [part for part in parts if isinstance(part, str)]:
                    yield inputs[number], causes[0]
                else:
                    peaks = {window: peak for part in parts for window, peak in part.peaks.items()}
                    yield inputs[number], Scored(np.concatenate([part.probabilities for part in parts]), peaks)


def _refusal(folder: Folder | None, name: str, scored: Scored) -> str:
    if not scored.probabilities.any():  # a row of background would say that the EEG was seen to be free of seizures
        return "it is flat on every channel of the montage"
    if isinstance(folder, LocalFolder) and not UPath(folder.locate(name)).parent.resolve().is_relative_to(folder.url):
        return f"a link would lead {folder.locate(name)} out of {folder.url}"
    return ""


def _write(folder: Folder, name: str, item: Input, events: list[Event], edf: bool) -> None:
    folder.replace(name, event_file(events, item.header))
    if edf:
        folder.replace(name.removesuffix(".tsv") + EDF_ENDING, annotation_file(events, item.header))


def _add_excerpts(client: Client, shown: list[tuple[Input, Reviewed]]) -> None:
    rate, plan = plan_excerpts([recording for _, recording in shown])
    if unseen := sum(len(recording.events) for _, recording in shown) - len(plan):
        log.warning("the review page has no room for the EEG of %s; detect in fewer recordings", count(unseen, "event"))
    wanted: dict[int, list[tuple[Event, tuple[float, float]]]] = defaultdict(list)
    for (number, place), spans in sorted(plan.items()):
        wanted[number] += [(shown[number][1].events[place], span) for span in spans]

    def submissions() -> Iterator[tuple[list[Event], Future]]:
        for number, own in wanted.items():
            for first in range(0, len(own), EXCERPTS_IN_A_TASK):
                events, spans = zip(*own[first : first + EXCERPTS_IN_A_TASK], strict=True)
                yield list(events), submit(client, cut_excerpts, shown[number][0], spans, rate)

    with progress("Drawing events", sum(map(len, wanted.values()))) as advance:
        for events, excerpts in finished(client, submissions()):
            advance(len(events))
            for event, excerpt in zip(events, excerpts, strict=True):
                event.excerpts = sorted([*event.excerpts, *filter(None, [excerpt])], key=lambda part: part.start)


def _tidy(result: DetectResult) -> None:
    for name in "files", "skipped", "events":
        setattr(result, name, dict(sorted(getattr(result, name).items())))
    log_notes(result.notes)
