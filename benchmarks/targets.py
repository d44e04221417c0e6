"""`evaluate` on the labels of two real data sets, and how often its intervals hold chance where nothing can be learnt.

DATA is a folder with `resting` and `arithmetic` unpacked. Each score is of the default pipeline with --rfe-step 0.5, on
zhang2018 over the double banana. The random labellings go to a part of the `resting` cube, so that they are quick.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import eegflow
from eegflow.cluster.connect import connect
from eegflow.options.cluster import ClusterOptions
from eegflow.scoring.evaluation import in_words

TARGETS = {"resting": ("eyes", "group"), "arithmetic": ("task", "age")}


def labelled_cube(source: Path, workspace: Path) -> xr.Dataset:
    eegflow.ingest(source, workspace, annotations=source / "seizures.csv")
    for table in "subjects.csv", "recordings.csv":
        eegflow.label(workspace, source / table)
    return eegflow.extract(workspace, montage="double-banana").load()


def score(cube: xr.Dataset, target: str, permutations: int) -> None:
    result = eegflow.evaluate(cube, target=target, permutations=permutations, rfe_step=0.5, curve=False)
    name = "auroc" if result.classes else "r2"
    confounds = ", ".join(f"{fact} {found['score']:.2f}" for fact, found in result.confounds.items())
    print(
        f"{target}, {result.n_subjects} people: {name} {in_words(result[name], result.intervals[name])} by window, "
        f"{in_words(result.person_metrics[name], result.person_intervals[name])} by person, p = {result.p_value}; "
        f"without the EEG: {confounds}",
        flush=True,
    )


def coverage(cube: xr.Dataset, n_labellings: int, target: str) -> None:
    """Under the name `seizure` the folds are dealt at random; under any other, their classes are balanced."""
    small = cube.isel(window=slice(None, None, 6), channel=slice(None, None, 5)).drop_attrs().drop_vars("onset")
    people, names = pd.factorize(small["subject"].to_numpy())
    random, held = np.random.default_rng(0), []
    for seed in range(n_labellings):
        drawn = small.assign_coords({target: ("window", random.permutation(len(names))[people] % 2)})
        result = eegflow.evaluate(drawn, target=target, keep=50, rfe_step=0.5, curve=False, seed=seed)
        held.append([low <= 0.5 <= high for low, high in (result.intervals["auroc"], result.person_intervals["auroc"])])
    by_window, by_person = np.mean(held, axis=0)
    print(
        f"{n_labellings} labellings of {len(names)} people as {target!r}, {result.n_windows} windows × "
        f"{result.n_features} features: the interval holds 0.5 in {by_window:.1%} by window and {by_person:.1%} by "
        "person (target 90 %)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--permutations", type=int, default=19)
    parser.add_argument("--labellings", type=int, default=200)
    parser.add_argument("--only", choices=["scores", "coverage"])
    parser.add_argument("--workspaces", type=Path, help="a folder that keeps the cubes between runs")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch, connect(ClusterOptions(workers=arguments.workers)):
        for name, targets in TARGETS.items():
            cube = labelled_cube(arguments.data / name, (arguments.workspaces or Path(scratch)) / name)
            for target in targets if arguments.only != "coverage" else ():
                score(cube, target, arguments.permutations)
            for target in ("drawn", "seizure") if name == "resting" and arguments.only != "scores" else ():
                coverage(cube, arguments.labellings, target)


if __name__ == "__main__":
    main()
