"""Fits the detector to a cube, and runs it over one, a piece at a time. Only a sample of the windows is ever held."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, futures_of

from eegflow.core.errors import EegflowError
from eegflow.core.progress import progress
from eegflow.learn.detector import Detector, best_features, fit_detector
from eegflow.learn.event_scores import gives_false_alarm_rate, summarise
from eegflow.learn.events import Stage, tune
from eegflow.learn.folds import Fold, grouped_folds, has_both_classes, stratified_sample
from eegflow.learn.pooling import PARTS, QUANTILES, Inputs, compress, inputs_of, pool
from eegflow.learn.surroundings import Reach
from eegflow.options.detector import DetectorOptions
from eegflow.signals.filters import design_filter
from eegflow.steps.labels import window_values
from eegflow.steps.protocols import subjects_of
from eegflow.steps.tasks import finished
from eegflow.steps.windows import Piece, Windows

INNER_FOLDS = 3
MOST_BYTES_HELD = 48 << 20


class Values:
    """A cube's features and flat shares. Lazy ones are read on `client`, or without one in this process."""

    def __init__(self, cube: xr.Dataset, client: Client | None) -> None:
        self.windows, self.client, self.n_features = Windows(cube), client, cube.sizes["feature"]
        self.look_ahead = _look_ahead(json.loads(cube.attrs.get("settings", "{}")))
        has_flat = "flat" in cube.variables and set(cube["flat"].dims) == {"window", "channel"}
        self._arrays = [cube["features"].data, cube["flat"].transpose("window", ...).data if has_flat else None]
        if is_small(cube):
            persisted = futures_of(self._arrays)  # which only their own cluster can read
            self._arrays = list(dask.compute(*self._arrays, scheduler=persisted[0].client if persisted else "threads"))

    def map(self, work: Callable[..., Any], rows: np.ndarray, reach: Reach, title: str) -> Iterator[tuple[Any, Any]]:
        """Places in `rows`, which are sorted, each with `work(piece, features, flat)` for its windows."""

        def read(piece: Piece) -> list[Any]:
            return [None if array is None else array[piece.reads] for array in self._arrays]

        pieces = self.windows.pieces(rows, reach)
        if self.client and dask.is_dask_collection(self._arrays[0]):
            tasks = ((piece.rows, dask.delayed(partial(work, piece))(*read(piece))) for piece in pieces)
            results = finished(self.client, ((own, self.client.compute(task)) for own, task in tasks))
        else:
            results = ((piece.rows, work(piece, *dask.compute(*read(piece)))) for piece in pieces)
        with progress(title, len(rows)) as advance:
            for own, result in results:
                yield rows.searchsorted(own), result
                advance(len(own))

    def inputs(self, rows: np.ndarray, reach: Reach) -> Inputs:
        shape = len(rows), len(PARTS), len(QUANTILES), self.n_features
        inputs = Inputs(np.empty(shape, np.float32), np.empty(len(rows), int))
        for places, found in self.map(_inputs, rows, reach, "Reading training windows"):
            inputs.values[places], inputs.parts[places] = found
        return inputs

    def probabilities(self, detector: Detector, rows: np.ndarray, kept: Any = slice(None)) -> np.ndarray:
        """`kept` are the places of the detector's features among the cube's."""
        if not self.windows.timed:  # no window has neighbours
            detector = replace(detector, tiers=detector.tiers[:1])
        probabilities = np.empty(len(rows))
        for places, found in self.map(partial(_probabilities, detector, kept), rows, detector.reach, "Scoring windows"):
            probabilities[places] = found
        return probabilities


def is_small(cube: xr.Dataset) -> bool:
    return cube["features"].nbytes <= MOST_BYTES_HELD


def _look_ahead(signal: dict[str, Any]) -> float:
    """Seconds past a window's end that its zero-phase filters read. That hardly depends on the rate."""
    sfreq = signal.get("sfreq") or 256.0
    taps = design_filter(sfreq, signal.get("highpass"), signal.get("lowpass"), signal.get("notch"))
    return 0.0 if taps is None else round(len(taps) // 2 / sfreq, 2)


def _inputs(piece: Piece, features: np.ndarray, flat: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    found = []
    for own, dead, around in piece.split(features, flat):
        values = compress(own, dead)
        found.append(inputs_of(values, pool(values), around))
    return np.concatenate([inputs.values for inputs in found]), np.concatenate([inputs.parts for inputs in found])


def _probabilities(detector: Detector, kept: Any, piece: Piece, features: np.ndarray, flat: Any) -> np.ndarray:
    return np.concatenate([detector.probabilities(*part) for part in piece.split(features[..., kept], flat)])


@dataclass(frozen=True)
class Truth:
    """A value for each row of the cube."""

    labels: np.ndarray
    shares: np.ndarray
    subjects: np.ndarray
    recordings: np.ndarray
    events: bool  # whether the rows can be scored as events

    @classmethod
    def of(cls, cube: xr.Dataset, labels: np.ndarray, *, events: bool, shuffled: bool = False) -> "Truth":
        shares = labels if shuffled else window_values(cube, "seizure", "events")
        subjects = subjects_of(cube) if {"subject", "recording"} & set(cube.variables) else np.full(len(labels), "")
        recordings = window_values(cube, "recording", "events") if events else subjects
        return cls(labels, shares.astype(float), subjects, recordings, events)


@dataclass
class Fitted:
    detector: Detector
    kept: np.ndarray  # places among the cube's features
    stage: Stage
    held_out: dict[str, Any] | None = None  # the scores that the stage was tuned to
    notes: list[str] = field(default_factory=list)


def fit(values: Values, truth: Truth, rows: np.ndarray, options: DetectorOptions, size: int, seed: int) -> Fitted:
    """Fit the trees to at most `size` of these rows, and tune the event stage on all of them, each held out once."""
    reach = Reach(options.context, options.background, options.causal)
    reach = reach if values.windows.timed else Reach(0, 0, options.causal)
    sample = rows[stratified_sample(truth.labels[rows], size, seed)]
    inputs, labels = values.inputs(sample, reach), truth.labels[sample]
    usable = inputs.parts > 0
    if not has_both_classes(labels[usable]):
        lacking = "background" if labels[usable].any() else "seizure"
        raise EegflowError(f"every {lacking} window to train on is flat or missing on all channels")
    kept = np.arange(values.n_features)
    if options.max_features and options.max_features < len(kept):
        kept = best_features(inputs, labels, options.max_features)
        inputs = Inputs(inputs.values[..., kept], inputs.parts)
    tunable, notes = truth.events, []
    if tunable and not gives_false_alarm_rate(values.windows.stretches(rows, truth.shares, truth.subjects).references):
        tunable = options.false_alarms is not None
        result = "the budget may not hold" if tunable else "the event stage is not tuned"
        notes.append(f"The training recordings are too short to show false alarms, so {result}.")
    folds = _inner_folds(truth, rows, seed) if tunable else []
    sides = [(fold, usable & np.isin(sample, fold.train)) for fold in folds]
    sides = [(fold, side) for fold, side in sides if has_both_classes(labels[side])]
    fit_on = partial(_fit, labels=labels, reach=reach, trees=options.trees, seed=seed)
    detector, *inner = _fit_all(values.client, fit_on, inputs, [usable, *(side for _, side in sides)])
    del inputs

    fitted = Fitted(detector, kept, Stage(causal=options.causal, delay=values.look_ahead * options.causal), notes=notes)
    held_out = [fold.test for fold, _ in sides]
    if any(truth.labels[test].any() for test in held_out):
        scores = [values.probabilities(model, test, kept) for model, test in zip(inner, held_out, strict=True)]
        _tune(fitted, values.windows, truth, np.concatenate(held_out), np.concatenate(scores), options.false_alarms)
    elif tunable and options.false_alarms is not None:
        raise EegflowError("a budget of false alarms needs seizures in two subjects or recordings, to hold one out")
    elif tunable:
        fitted.notes.append("The event stage is not tuned: no subject or recording with a seizure could be held out.")
    return fitted


def _inner_folds(truth: Truth, rows: np.ndarray, seed: int) -> list[Fold]:
    """By subject; by recording where only one person has seizures, as for a personal model."""
    labels = truth.labels[rows]
    for groups in truth.subjects, truth.recordings:
        codes = pd.factorize(groups[rows], use_na_sentinel=False)[0]
        if len(np.unique(codes[labels])) > 1:
            folds = grouped_folds(codes, labels, INNER_FOLDS, seed)
            return [Fold(fold.name, rows[fold.train], rows[fold.test]) for fold in folds]
    return []


def _fit(values: np.ndarray, parts: np.ndarray, side: np.ndarray, **settings: Any) -> Detector:
    return fit_detector(Inputs(values, parts), rows=np.flatnonzero(side), **settings)


def _fit_all(
    client: Client | None, fit_on: Callable[..., Detector], inputs: Inputs, sides: Sequence[np.ndarray]
) -> list[Detector]:
    results: Iterator[tuple[int, Detector]]
    if client:
        values = client.scatter(inputs.values, hash=False)
        futures = (client.submit(fit_on, values, inputs.parts, side, pure=False) for side in sides)
        results = finished(client, enumerate(futures))
    else:
        results = enumerate(fit_on(inputs.values, inputs.parts, side) for side in sides)
    detectors = {}
    with progress("Fitting trees", len(sides)) as advance:
        for number, detector in results:
            detectors[number] = detector
            advance(1)
    return [detectors[number] for number in range(len(sides))]


def _tune(
    fitted: Fitted, windows: Windows, truth: Truth, rows: np.ndarray, scores: np.ndarray, budget: float | None
) -> None:
    held = windows.stretches(rows, truth.shares, truth.subjects)
    scores = scores[held.order]
    fitted.stage = tune(held.timeline, scores, held.references, fitted.stage, budget)
    found = fitted.stage.detect(held.timeline, scores).by_recording(len(held.references))
    compared = [(reference, reference.compare(own)) for reference, own in zip(held.references, found, strict=True)]
    fitted.held_out = summarise(compared, with_latency=fitted.stage.causal)
    if not fitted.held_out["pooled"]["event"]["n_true"]:
        within = "" if budget is None else f" within {budget:g} false alarms a day"
        fitted.notes.append(f"No event stage found any held-out seizure{within}.")
