"""The detector inside an evaluation's folds, and the event scores of any classifier's test windows."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from eegflow.detector.alarms import AlarmRule
from eegflow.learn.folds import Fold
from eegflow.learn.pipeline.fit import FoldResult
from eegflow.options.evaluate import EvaluateOptions
from eegflow.scoring.events import TOO_SHORT, summarise
from eegflow.steps.detection.cube_reader import CubeReader
from eegflow.steps.detection.cube_windows import CubeWindows
from eegflow.steps.detection.training.fit import fit
from eegflow.steps.detection.training.targets import Targets
from eegflow.steps.engine import Engine


def run_detector(
    engine: Engine, labels: np.ndarray, folds: Sequence[Fold], settings: EvaluateOptions
) -> list[FoldResult]:
    cube, values = engine.cube, CubeReader(engine)
    truth_of = partial(Targets.of, events=_has_events(values.windows, settings), shuffled=settings.shuffle_labels)
    truth, results = truth_of(cube, labels), []
    for fold in folds:
        side = values, truth, fold.train
        if settings.protocol == "personal":  # or the last windows' context and background would come from the test side
            past = cube.isel(window=(rows := values.windows.until(fold.train)))
            side = CubeReader(replace(engine, cube=past)), truth_of(past, labels[rows]), rows.searchsorted(fold.train)
        fitted = fit(*side, settings, settings.sample_size, settings.seed)
        cells = (np.arange(cube.sizes["channel"])[:, None] * cube.sizes["feature"] + fitted.kept).ravel()
        scores = values.probabilities(fitted.detector, fold.test, fitted.kept)
        selected = cells if settings.max_features else None
        results.append(FoldResult(scores, selected, tuple(fitted.notes), {"stage": fitted.stage}))
    return results


def event_scores(
    cube: xr.Dataset,
    labels: np.ndarray,
    folds: Sequence[Fold],
    results: Sequence[FoldResult],
    settings: EvaluateOptions,
) -> dict[str, Any] | None:
    """Only the detector brings a tuned stage. For the others, each run of positive windows is a detection."""
    windows = CubeWindows(cube)
    if not _has_events(windows, settings):
        return None
    truth = Targets.of(cube, labels, events=True, shuffled=settings.shuffle_labels)
    stages = [result.extra.get("stage", AlarmRule()) for result in results]
    compared, detections = [], dict[str, list[list[float]]]()
    for fold, result, stage in zip(folds, results, stages, strict=True):
        tested = windows.stretches(fold.test, truth.shares, truth.subjects)
        found = stage.detect(tested.timeline, result.scores[tested.order]).by_recording(len(tested.names))
        for name, reference, spans in zip(tested.names, tested.references, found, strict=True):
            compared.append((reference, reference.compare(spans)))
            detections.setdefault(name, []).extend(map(list, spans))
    scores = summarise(compared, with_latency=stages[0].causal)
    return scores | {
        "n_recordings": len(detections),
        "stages": [asdict(stage) for stage in stages],
        "detections": {name: spans for name, spans in detections.items() if spans},
        "notes": [TOO_SHORT] if scores["too_short"] else [],
    }


def _has_events(windows: CubeWindows, settings: EvaluateOptions) -> bool:
    """The published protocol tests windows from here and there, which make no events."""
    return windows.timed and settings.task == "detection" and settings.protocol != "published"
