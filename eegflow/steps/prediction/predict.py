"""A model of a label runs over recordings where they lie, and gives a table of windows and one of recordings."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from upath import UPath

from eegflow.cluster.connect import connect
from eegflow.cluster.tasks import map_files
from eegflow.core.errors import BadFileError, EegflowError, UsageError
from eegflow.core.paths import PathLike
from eegflow.core.progress import progress
from eegflow.core.recording import Header
from eegflow.core.text import count
from eegflow.corpora import open_recording, scan
from eegflow.features import Bank
from eegflow.options.detector import DetectOptions
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.montage import missing_pairs, resolve_montage
from eegflow.signals.settings import SignalSettings
from eegflow.steps.extract.worker import window_features
from eegflow.steps.labels import SEIZURE_TYPE
from eegflow.steps.prediction.model import LabelModel, scores_of, verdicts
from eegflow.steps.source_headers import log_notes, read_headers
from eegflow.store.export import to_csv
from eegflow.store.folder import open_folder
from eegflow.store.places import DEAD_SHARE, across_places

log = logging.getLogger(__name__)

FILES = {"recordings": "predictions.csv", "windows": "window_predictions.csv"}
WINDOWS_AT_ONCE = 1024
NAMED_IN_A_SUMMARY = 20
ONLY_IN_SEIZURES = (
    "A model of seizure types knows no background, so a recording gets no verdict. "
    "Read the windows' predictions only where a seizure is marked or detected."
)


@dataclass(eq=False)
class Predictions:
    target: str
    recordings: pd.DataFrame  # recording, n_windows, predicted, and the classes' mean scores
    windows: pd.DataFrame  # recording, onset, predicted, and the classes' scores
    skipped: dict[str, str]  # recording → cause
    saved: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        skipped = [{"file": path, "cause": cause} for path, cause in self.skipped.items()]
        recordings = self.recordings.to_dict("records")
        return {"target": self.target, "recordings": recordings, "skipped": skipped, "saved": self.saved}

    def summary(self) -> str:
        lines = [f"Predicted {self.target!r} for {count(len(self.recordings), 'recording')}"]
        if self.target == SEIZURE_TYPE:
            lines.append(ONLY_IN_SEIZURES)
        for name, verdict in self.recordings[["recording", "predicted"]].dropna().to_numpy()[:NAMED_IN_A_SUMMARY]:
            lines.append(f"  {name}: {verdict if isinstance(verdict, str) else format(verdict, '.4g')}")
        lines += [f"Skipped {path}: {cause}" for path, cause in list(self.skipped.items())[:NAMED_IN_A_SUMMARY]]
        if len(self.skipped) > NAMED_IN_A_SUMMARY:
            lines.append(f"{len(self.skipped) - NAMED_IN_A_SUMMARY:,} more skipped files are named by --json.")
        return "\n".join(lines + [f"Saved {path}" for path in self.saved.values()])


def predict(model: LabelModel, source: UPath, out: PathLike | None, settings: DetectOptions) -> Predictions:
    """A recording's prediction is the mean over its windows. A bad file is skipped and named."""
    about = model.description
    if about.bank is None or about.signal is None:
        raise UsageError("this model cannot read recordings: its cube did not say how the features are computed")
    if settings.montage or settings.threshold:
        raise UsageError(f"a model of {model.target!r} takes neither another montage nor a threshold")
    bank, signal = Bank.from_dict(about.bank, exact=True), SignalSettings(**about.signal)
    corpora, found = scan(source, channels=settings.channels), {}
    n_files = sum(len(corpus.files) for corpus in corpora)
    with connect(settings, [source]) as client, progress("Predicting recordings", n_files) as advance:
        headers, skipped, notes = read_headers(client, corpora)
        log_notes(notes)
        inputs = list(headers.items())
        sizes = [round(2 * header.duration * sum(channel.sfreq for channel in header.channels)) for _, header in inputs]
        for (path, header), outcome in map_files(client, _scores, inputs, sizes, model, bank, signal):
            advance(1)
            if isinstance(outcome, str):
                skipped[str(path)] = outcome
                continue
            found[path.name if path == source else str(path).removeprefix(str(source)).lstrip("/")] = outcome
            if not about.by_places and (missing := missing_pairs(header.channels, signal.channels, signal.montage)):
                log.warning("%s: %s cannot be derived, and count as the training mean", path, ", ".join(missing))
    if model.target == SEIZURE_TYPE:
        log.warning("%s", ONLY_IN_SEIZURES)
    result = Predictions(model.target, *_tables(model, dict(sorted(found.items()))), dict(sorted(skipped.items())))
    if out is not None:
        folder = open_folder(out)
        for table, name in FILES.items():
            folder.replace(name, to_csv(getattr(result, table)))
            result.saved[name] = folder.locate(name)
    return result


def _scores(
    item: tuple[UPath, Header], model: LabelModel, bank: Bank, signal: SignalSettings
) -> tuple[np.ndarray, np.ndarray] | str:
    """The onsets and scores of the windows that have any, or why there are none."""
    path, header = item
    try:
        if model.description.by_places:
            signal = replace(signal, channels=resolve_montage([signal.montage], [header.channels])[1])
        with open_recording(path) as recording:
            cutter = WindowCutter(header, recording.read, signal)
            if not (n_windows := len(cutter.onsets)):
                return f"no stretch of it lasts the {signal.length:g} s of one window"
            starts = range(0, n_windows, WINDOWS_AT_ONCE)
            x = np.concatenate([_cells(model, bank, cutter, k, min(k + WINDOWS_AT_ONCE, n_windows)) for k in starts])
    except EegflowError as error:
        return error.cause if isinstance(error, BadFileError) else str(error)
    if not (usable := np.isfinite(x).any(axis=1)).any():
        return "the model's channels are all missing or flat in it"
    return cutter.onsets[usable], scores_of(model.description, x[usable])


def _cells(model: LabelModel, bank: Bank, cutter: WindowCutter, first: int, stop: int) -> np.ndarray:
    features, flat, _ = window_features(cutter, bank, first, stop)
    features[~(flat < DEAD_SHARE).any(axis=1)] = np.nan  # there is no EEG to judge
    channels = list(bank.output_channels(cutter.channels))
    cube = xr.Dataset(
        {"features": (("window", "channel", "feature"), features), "flat": (("window", "channel"), flat)},
        {"channel": channels, "feature": list(bank.labels)},
    )
    if model.description.by_places:
        cube = across_places(cube.assign_coords(channel=[f"#{place + 1}" for place in range(len(channels))]))
    wanted = (xr.DataArray(names, dims="cell") for names in np.array(model.description.cells).T)
    return cube["features"].sel(channel=next(wanted), feature=next(wanted)).transpose("window", ...).to_numpy()


def _tables(model: LabelModel, found: dict[str, tuple[np.ndarray, np.ndarray]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    def columns(parts: list[np.ndarray]) -> dict[str, np.ndarray]:
        scores = np.concatenate([*parts, scores_of(model.description, np.empty((0, len(model.description.cells))))])
        each = scores.T if scores.ndim == 2 else (1 - scores, scores)
        return {"predicted": verdicts(model, scores)} | {
            f"score_{k}": v for k, v in zip(model.classes, each, strict=False)
        }

    counts = [len(onsets) for onsets, _ in found.values()]
    means = columns([scores.mean(axis=0, keepdims=True) for _, scores in found.values()])
    if model.target == SEIZURE_TYPE:
        means = {"predicted": np.full(len(found), None)}
    where = {"recording": np.repeat(list(found), counts), "onset": [t for onsets, _ in found.values() for t in onsets]}
    windows = pd.DataFrame(where | columns([scores for _, scores in found.values()]))
    return pd.DataFrame({"recording": list(found), "n_windows": counts} | means), windows
