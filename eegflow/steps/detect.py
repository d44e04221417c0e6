"""The detect step: a model runs over recordings where they lie, and writes an SzCORE event file for each."""

import logging
import os
import pickle
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from operator import call
from typing import Any

import cloudpickle
import numpy as np
from distributed import Client, Future
from upath import UPath

from eegflow.core.errors import BadFileError, EegflowError, UsageError
from eegflow.core.progress import progress
from eegflow.core.recording import Header
from eegflow.core.words import count
from eegflow.corpora import SourceFile, open_recording, scan
from eegflow.corpora.files import PathLike
from eegflow.features import Bank
from eegflow.learn.events import Stage, Timeline
from eegflow.learn.surroundings import run_starts, surroundings
from eegflow.options.detector import DetectOptions
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.montage import AS_RECORDED, MONTAGES, missing_pairs, resolve_montage
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows
from eegflow.steps.cluster import connect, submit
from eegflow.steps.compute import window_features
from eegflow.steps.event_files import event_file, event_file_names, located
from eegflow.steps.model import Model, Place, load_model
from eegflow.steps.tasks import finished, map_files
from eegflow.store.folder import Folder, LocalFolder, open_folder

log = logging.getLogger(__name__)

WINDOWS_IN_A_TASK = 1024
NAMED_IN_A_SUMMARY = 20


@dataclass
class DetectResult:
    out: str
    files: dict[str, int] = field(default_factory=dict)  # an event file's path from `out` -> its detections
    hours: float = 0
    skipped: dict[str, str] = field(default_factory=dict)  # recording -> cause
    notes: dict[str, list[str]] = field(default_factory=dict)  # note -> recordings

    def to_json(self) -> dict[str, Any]:
        counts = {"n_recordings": len(self.files), "n_events": sum(self.files.values())}
        return counts | vars(self) | {"skipped": [{"file": path, "cause": why} for path, why in self.skipped.items()]}

    def summary(self) -> str:
        lines = [
            f"Detected {count(sum(self.files.values()), 'event')} in {count(len(self.files), 'recording')} "
            f"({self.hours:,.1f} h); the event files are in {self.out}"
        ]
        lines += [f"Skipped {path}: {cause}" for path, cause in list(self.skipped.items())[:NAMED_IN_A_SUMMARY]]
        if len(self.skipped) > NAMED_IN_A_SUMMARY:
            lines.append(f"{len(self.skipped) - NAMED_IN_A_SUMMARY:,} more skipped files are named by --json.")
        return "\n".join(lines)


@dataclass(frozen=True)
class _Input:
    path: UPath
    header: Header
    signal: SignalSettings
    name: str  # of its event file


def detect(model: Model | Place, source: PathLike, out: Place, **options: Any) -> DetectResult:
    """Write the seizures of a file, or of each file of a corpus, below `out`. A bad file is skipped and named.

    For one recording, `out` may name the event file itself, ending in `.tsv`.
    """
    settings = DetectOptions.parse(options)
    model = model if isinstance(model, Model) else load_model(model)
    bank, signal, stage = _recipe(model, settings)
    source = located(source)
    files = [file for corpus in scan(source) for file in corpus.files]
    folder, names = _destination(files, source, out)
    result = DetectResult(folder.url)
    with connect(settings, [source]) as client:
        inputs = []
        for path, header in map_files(client, _header, [file.path for file in files], [0] * len(files)):
            own = header if isinstance(header, str) else _signal_for(path, header, signal, settings, result)
            if isinstance(own, str):
                result.skipped[str(path)] = own
            else:
                inputs.append(_Input(path, header, own, names[path]))
        for item, probabilities in _probabilities(client, cloudpickle.dumps((bank, model.detector)), inputs):
            if isinstance(probabilities, str):
                result.skipped[str(item.path)] = probabilities
            else:
                _write(folder, item, probabilities, stage, result)
    return _finish(result)


def _recipe(model: Model, settings: DetectOptions) -> tuple[Bank, SignalSettings, Stage]:
    about = model.description
    if about.bank is None or about.signal is None:
        raise UsageError("this model cannot read recordings: its cube did not say how the features are computed")
    try:
        signal = SignalSettings(**about.signal)
    except TypeError as error:
        raise EegflowError(f"the model's signal settings are damaged: {error}") from None
    if (words := settings.montage) and len(words) == 1 and "-" not in words[0] and words[0] not in MONTAGES:
        resolve_montage(words, ())  # raises, with the choices
    stage = replace(about.stage, threshold=settings.threshold or about.stage.threshold)
    return Bank.from_dict(about.bank, exact=True), signal, stage


def _destination(files: list[SourceFile], source: UPath, out: Place) -> tuple[Folder, dict[UPath, str]]:
    names, folder = event_file_names(files, source), open_folder(out)
    usual = {file.path: posixpath.basename(name) for file, name in zip(files, names, strict=True)}
    if not source.is_dir() and folder.url.endswith(".tsv") and not os.path.isdir(folder.url):
        parent, name = posixpath.split(folder.url)
        folder, names = open_folder(parent), [name]
    if os.path.isfile(folder.url):
        raise UsageError(f"{out}: this is a file, not a folder for event files")
    for file, name in zip(files, names, strict=True):
        # There, under this name, it would replace the recording's annotations or be taken for them.
        if name.endswith(usual[file.path]) and (UPath(folder.locate(name)).parent / file.name).exists():
            raise UsageError(f"{out}: the event files would lie beside the recordings; give a folder of their own")
    return folder, {file.path: name for file, name in zip(files, names, strict=True)}


def _header(path: UPath) -> Header | str:
    try:
        with open_recording(path) as recording:
            return recording.header
    except BadFileError as error:
        return error.cause


def _signal_for(
    path: UPath, header: Header, trained: SignalSettings, settings: DetectOptions, result: DetectResult
) -> SignalSettings | str:
    """With the montage that was asked for, else the model's, else the usual one; or why the file cannot be used."""
    own = (AS_RECORDED,) if trained.montage == AS_RECORDED else trained.channels
    choices = [settings.montage] if settings.montage else [own, ("double-banana",)]
    for words in choices:
        try:
            name, channels = resolve_montage(words, [header.channels])
        except UsageError:
            continue
        missing = missing_pairs(header.channels, channels)
        if len(missing) == len(channels):
            continue
        signal = replace(trained, montage=name, channels=tuple(pair for pair in channels if pair not in missing))
        if not plan_windows(header, signal).n_windows:
            return f"no stretch of it lasts the {signal.length:g} s of one window"
        if words is not choices[0]:
            result.notes.setdefault(f"none of the model's pairs can be derived, so {name} is used", []).append(
                str(path)
            )
        elif missing:
            result.notes.setdefault(f"{', '.join(missing)} cannot be derived", []).append(str(path))
        return signal
    labels = ", ".join(channel.label for channel in header.channels[:4]) + ", ..." * (len(header.channels) > 4)
    return f"its channels ({labels}) give no pair of the montage; name others with --montage"


def _probabilities(client: Client, packed: bytes, inputs: list[_Input]) -> Iterator[tuple[_Input, np.ndarray | str]]:
    """Each recording as it is done, with its windows' probabilities or the cause of its failure."""
    counts = [plan_windows(item.header, item.signal).n_windows for item in inputs]
    job = client.submit(partial(bytes, packed), pure=False)  # sent once; unlike scattered data, it outlives a worker

    def submissions() -> Iterator[tuple[tuple[int, range], Future]]:
        for number, n_windows in enumerate(counts):
            for first in range(0, n_windows, WINDOWS_IN_A_TASK):
                wanted = range(first, min(first + WINDOWS_IN_A_TASK, n_windows))
                yield (number, wanted), submit(client, call, partial(_score, inputs[number], wanted), job)

    done: dict[int, dict[int, Any]] = {}
    with progress("Detecting in windows", sum(counts)) as advance:
        for (number, wanted), found in finished(client, submissions()):
            advance(len(wanted))
            done.setdefault(number, {})[wanted.start] = found
            if len(done[number]) * WINDOWS_IN_A_TASK >= counts[number]:
                parts = [part for _, part in sorted(done.pop(number).items())]
                causes = [part for part in parts if isinstance(part, str)]
                yield inputs[number], causes[0] if causes else np.concatenate(parts)


def _score(item: _Input, wanted: range, packed: bytes) -> np.ndarray | str:
    bank, detector = _unpack(packed)
    try:
        with open_recording(item.path) as recording:
            cutter = WindowCutter(item.header, recording.read, item.signal)
            around = surroundings(cutter.onsets, item.signal.step, detector.reach, np.array(wanted))
            runs = np.split(around.reads, np.flatnonzero(run_starts(around.reads, 1))[1:])
            computed = [window_features(cutter, bank, int(run[0]), int(run[-1]) + 1)[:2] for run in runs]
    except EegflowError as error:
        return error.cause if isinstance(error, BadFileError) else str(error)
    features, flat = (np.concatenate(parts) for parts in zip(*computed, strict=True))
    return detector.probabilities(features, flat, around)


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)  # it came over the cluster's own connections


def _write(folder: Folder, item: _Input, probabilities: np.ndarray, stage: Stage, result: DetectResult) -> None:
    target = folder.locate(item.name)
    if not probabilities.any():  # a row of background would say that the EEG was seen to be free of seizures
        result.skipped[str(item.path)] = "it is flat on every channel of the montage"
        return
    if isinstance(folder, LocalFolder) and not UPath(target).parent.resolve().is_relative_to(folder.url):
        result.skipped[str(item.path)] = f"a link would lead {target} out of {folder.url}"
        return
    onsets = plan_windows(item.header, item.signal).onsets
    found = stage.detect(
        Timeline(np.zeros(len(onsets), int), onsets, item.signal.length, item.signal.step), probabilities
    )
    content = event_file(zip(found.start, found.stop, found.confidence, strict=True), item.header)
    folder.replace(item.name, content)
    result.files[item.name] = content.count(b"\tsz\t")
    result.hours += sum(segment.duration for segment in item.header.segments) / 3600


def _finish(result: DetectResult) -> DetectResult:
    result.files, result.skipped = dict(sorted(result.files.items())), dict(sorted(result.skipped.items()))
    for note, paths in result.notes.items():
        paths.sort()
        log.warning("%s%s: %s", paths[0], f" and {len(paths) - 1} more" * (len(paths) > 1), note)
    return result
