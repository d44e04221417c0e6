"""What each part of the detector adds, on simulated hour-long recordings of people that it was not trained on."""

import argparse
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from scipy.special import expit
from sklearn.metrics import average_precision_score, roc_auc_score

import eegflow
from eegflow.corpora.simulation.write import write_corpus
from eegflow.detector import boosting
from eegflow.detector.alarms import AlarmRule
from eegflow.detector.inputs import compress, pool
from eegflow.options.detector import DetectorOptions
from eegflow.scoring.events import summarise
from eegflow.steps.detection.cube_windows import CubeWindows
from eegflow.steps.detection.model import Model

SEIZURE_SHARE = 0.035
VARIANTS: dict[str, dict[str, Any]] = {
    "no context": {"context": 0},
    "no background": {"background": 0},
    "neither": {"context": 0, "background": 0},
    "no trees": {"trees": 0},
    "20 features": {"max_features": 20},
    "budget of 2 false alarms a day": {"false_alarms": 2},
    "causal": {"causal": True},
}


def overlapping_cube(folder: Path, subjects: int, seed: int) -> xr.Dataset:
    """Windows of 10 s every 5 s. What `folder` already holds is reused."""
    corpus, workspace = folder / f"corpus-{subjects}-{seed}", folder / f"workspace-{subjects}-{seed}"
    if not workspace.exists():
        eegflow.ingest(write_corpus(corpus, subjects, 1, 3600, seed, seizure_share=SEIZURE_SHARE), workspace, workers=0)
    return eegflow.extract(workspace, step=5, workers=0).compute()


def without_overlap(cube: xr.Dataset) -> xr.Dataset:
    return cube.isel(window=cube.onset.values % 10 == 0).assign_attrs(step=10.0)


def row(title: str, cube: xr.Dataset, probabilities: np.ndarray, stage: AlarmRule | None) -> None:
    labels = cube.seizure.values >= 0.5
    cells = [f"{score(labels, probabilities):.3f}" for score in (roc_auc_score, average_precision_score)]
    if stage:
        timed = CubeWindows(cube).stretches(np.arange(len(labels)), cube.seizure.values, cube.subject.values)
        found = stage.detect(timed.timeline, probabilities[timed.order]).by_recording(len(timed.references))
        compared = [(known, known.compare(own)) for known, own in zip(timed.references, found, strict=True)]
        scores = summarise(compared, with_latency=stage.causal)
        event = scores["pooled"]["event"]
        cells += [f"{event['n_true']} of {event['n_reference']}", f"{event['false_alarms_per_day']:.1f}"]
        cells += [f"{event['f1']:.2f}", f"{scores['latency']:g} s" if scores["latency"] is not None else ""]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def trained(title: str, train: xr.Dataset, test: xr.Dataset, **options: Any) -> Model:
    model = eegflow.train(train, workers=0, **options)
    row(title, test, model.predict_proba(test), model.description.stage)
    return model


def side_by_side(train: xr.Dataset, test: xr.Dataset) -> None:
    """The same trees on each window alone, with a column for every channel in place of the quantiles over them."""
    x, unseen = (compress(cube.features.values, cube.flat.values) for cube in (train, test))
    for title, shape in ("pooled", pool), ("not pooled", np.copy):
        columns = shape(x).reshape(len(x), -1)
        booster = boosting.fit_booster(columns, train.seizure.values >= 0.5, DetectorOptions().trees, 0)
        odds = booster.log_odds(shape(unseen).reshape(len(unseen), -1))
        row(f"neither, {title}", test, expit(odds), None)


def all_seizure(model: Model, test: xr.Dataset) -> None:
    """Each person's seizure windows, repeated for 20 minutes, as a recording of their own."""
    ictal, subjects, count = test.seizure.values == 1, test.subject.values, 120
    rows = [np.resize(np.flatnonzero(ictal & (subjects == name)), count) for name in np.unique(subjects[ictal])]
    onsets = np.tile(np.arange(count) * 10.0, len(rows))
    status = test.isel(window=np.concatenate(rows)).assign_coords(onset=("window", onsets))
    usual = model.predict_proba(test)[np.concatenate(rows)]
    for title, probabilities in ("amid background", usual), ("alone", model.predict_proba(status)):
        above = probabilities.reshape(-1, count) > model.description.stage.threshold
        print(f"Seizures {title}: {above.mean():.0%} of windows and {above.any(1).sum()} of {len(rows)} people pass")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=int, default=24, help="people, with an hour each")
    parser.add_argument("--test", type=int, default=36)
    parser.add_argument("--folder", type=Path, help="keep the corpora and cubes here, for the next run")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        overlapping = overlapping_cube(folder, arguments.train, 1), overlapping_cube(folder, arguments.test, 2)
    train, test = map(without_overlap, overlapping)
    print(f"{(test.seizure >= 0.5).mean().item():.1%} of the {test.sizes['window']:,} test windows are seizure")
    print("| Detector | AUROC | Average precision | Seizures found | False alarms a day | Event F1 | Latency |")
    model = trained("default", train, test)
    probabilities, stage = model.predict_proba(test), model.description.stage
    row("no event stage", test, probabilities, AlarmRule())
    row("only the tuned threshold", test, probabilities, replace(AlarmRule(), threshold=stage.threshold))
    half = test.isel(channel=slice(None, None, 2))
    row("tested on half the channels", test, model.predict_proba(half), stage)
    for title, options in VARIANTS.items():
        trained(title, train, test, **options)
    with patch.object(boosting, "class_weights", lambda labels: np.ones(len(labels))):
        trained("no class weights", train, test)
    side_by_side(train, test)
    trained("windows every 5 s", *overlapping)
    print(f"The default's {stage}")
    all_seizure(model, test)


if __name__ == "__main__":
    main()
