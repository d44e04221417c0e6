"""The detector's window AUROC on real EEG, beside the yardstick's baselines on the same folds, and on noise."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from sklearn.metrics import roc_auc_score

import eegflow
from benchmarks.long_recordings import real_data
from benchmarks.yardstick import baselines
from eegflow.detector.alarms import SMOOTHINGS, AlarmRule
from eegflow.steps.detection.cube_windows import CubeWindows

MONTAGES = {"chbmit-clips": "chbmit", "siena-in-tusz-layout": "tcp", "chbmit-onsets": "C3-P3,C4-P4"}

Scorer = Callable[[xr.Dataset, xr.Dataset], np.ndarray]  # from a training and a test cube to the test's scores


def real_cube(folder: Path, name: str) -> xr.Dataset:
    eegflow.ingest(real_data() / name, folder / name, workers=0)
    return eegflow.extract(folder / name, montage=MONTAGES[name], workers=0).compute()


def labels(cube: xr.Dataset) -> np.ndarray:
    return cube.seizure.values >= 0.5


def detector(train: xr.Dataset, test: xr.Dataset, **options: Any) -> np.ndarray:
    return eegflow.train(train, **options).predict_proba(test)


def baseline(name: str, train: xr.Dataset, test: xr.Dataset) -> np.ndarray:
    shape, steps = baselines.MODELS[name]
    return baselines.fit_and_score(steps, shape(train.features.values), labels(train), shape(test.features.values))


def held_out(scorer: Scorer, cube: xr.Dataset, seed: int) -> np.ndarray:
    scores = np.empty(cube.sizes["window"])
    for train, test in baselines.folds(cube.subject.values.astype(str), seed):
        scores[test] = scorer(cube.isel(window=train), cube.isel(window=test))
    return scores


def row(title: str, figures: Iterable[Iterable[float]]) -> None:
    """Each cell is the mean over seeds, with their range."""
    cells = [f"{np.mean(x):.3f}" + f" ({min(x):.2f}-{max(x):.2f})" * (len(x) > 1) for x in map(list, figures)]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def compare(title: str, scorer: Scorer, cubes: list[xr.Dataset], seeds: range, transfers: bool = True) -> None:
    figures = [[roc_auc_score(labels(cube), held_out(scorer, cube, seed)) for seed in seeds] for cube in cubes]
    row(title, figures + ([[roc_auc_score(labels(cubes[1]), scorer(cubes[0], cubes[1]))]] if transfers else []))


def noise_control(cube: xr.Dataset, seed: int) -> tuple[float, float]:
    """The AUROC before smoothing, and after the most that tuning could choose. Recordings, times and labels stay."""
    noise = np.random.default_rng(seed).standard_normal(cube.features.shape, np.float32)
    scores = held_out(detector, cube.assign(features=cube.features.copy(data=noise)), seed)
    timed = CubeWindows(cube).stretches(np.arange(len(scores)), cube.seizure.values, cube.subject.values)
    smoothed = AlarmRule(smoothing=max(SMOOTHINGS)).smoothed(timed.timeline, scores[timed.order])
    return roc_auc_score(labels(cube), scores), roc_auc_score(labels(cube)[timed.order], smoothed)


def main() -> None:
    parts = ["detector", "alone", "noise", "baselines"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--noise-seeds", type=int, default=15, help="one seed's AUROC strays by about 0.08")
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    with tempfile.TemporaryDirectory() as folder:
        cubes = [real_cube(Path(folder), name) for name in MONTAGES]
    print(f"| AUROC | {' | '.join(MONTAGES)} | clips to Siena |")
    if "detector" in arguments.only:
        compare("detector", detector, cubes, seeds)
    if "alone" in arguments.only:
        compare("detector, each window alone", partial(detector, context=0, background=0), cubes, seeds)
    if "noise" in arguments.only:
        figures = [[noise_control(cube, seed) for seed in range(arguments.noise_seeds)] for cube in cubes]
        plain, smoothed = np.moveaxis(figures, 2, 0)
        row("detector on noise", plain)
        row("detector on noise, smoothed", smoothed)
    if "baselines" in arguments.only:
        for name, (shape, _) in baselines.MODELS.items():
            compare(name, partial(baseline, name), cubes, seeds, transfers=shape is not baselines.flat)


if __name__ == "__main__":
    main()
