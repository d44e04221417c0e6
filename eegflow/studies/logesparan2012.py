"""Logesparan et al. (2012): 65 features, each by itself in a threshold detector, with its cost."""

import time
import timeit
import tomllib
from collections.abc import Callable
from functools import reduce
from importlib.resources import files
from operator import add

import dask.array as da
import numpy as np
import pandas as pd

from eegflow.features.logesparan2012 import BANK
from eegflow.learn.history import TRANSFORMS, feature_of, peak_normalise
from eegflow.learn.threshold_sweep import THRESHOLDS, Sweep, held_out
from eegflow.report.findings import Exhibit, Findings, Row
from eegflow.studies.bench import Bench

TITLE = "Logesparan et al. (2012)"
DATA = "172 hours from 24 adults at three hospitals"
STEP_IS_FIXED = True  # the transforms count epochs
PROTOCOLS = (
    "Published: the curve and the threshold, the highest that finds every seizure, come from all recordings. "
    "Honest: every threshold, also those along the curve, is set on the training side and scored on the test side."
)

_TABLES = tomllib.loads(files("eegflow.studies").joinpath("logesparan2012.toml").read_text("utf-8"))
PAPER = pd.concat(
    pd.DataFrame(rows, _TABLES["columns"]).T.assign(group=group) for group, rows in _TABLES["groups"].items()
).rename_axis("feature")
DECREASING = PAPER.index.isin(_TABLES["decreasing"])
TIMED_EPOCHS = 512


def detector_scores(values: np.ndarray, decreases: bool) -> np.ndarray:
    """From (epoch, channel) values, one score an epoch: it passes a threshold if any channel does."""
    shares = peak_normalise(values)
    return np.fmax.reduce(1 - shares if decreases else shares, axis=1)


def sweep_recording(seed: int, job: tuple[int, da.Array, np.ndarray, np.ndarray]) -> Sweep:
    """The 65 features, and after them noise. A gap in the recording ends its history."""
    number, lazy, onsets, labels = job
    random, scores = np.random.default_rng([seed, number]), []
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - BANK.defaults.step) > 1e-3) + 1
    for values in np.split(lazy.compute(scheduler="synchronous"), gaps):
        stored = dict(zip(BANK.labels, np.moveaxis(values, 2, 0), strict=True))
        noise = np.where(np.isnan(values[:, :, 0]), np.nan, random.normal(size=values.shape[:2]))
        features = [*(feature_of(label, stored) for label in PAPER.index), noise]
        scores.append(np.column_stack(list(map(detector_scores, features, [*DECREASING, False]))))
    return Sweep.of(np.concatenate(scores), labels)


def sweep_folds(bench: Bench) -> list[Sweep]:
    cube, labels = bench.cube, bench.cube["seizure"].values > 0  # an epoch with any part of a seizure counts
    recordings = pd.factorize(cube["recording"].values)[0]
    edges = np.flatnonzero(np.diff(recordings, prepend=-1, append=-1))
    sweeps = []
    for fold in bench.honest_folds(np.arange(len(labels)), labels, bench.settings.seed):
        spans = {int(n): slice(edges[n], edges[n + 1]) for n in np.unique(recordings[fold.test])}
        jobs = [(n, cube["features"].data[s], cube["onset"].values[s], labels[s]) for n, s in spans.items()]
        parts = bench.each(f"detecting in fold {fold.name}", sweep_recording, jobs, bench.settings.seed)
        sweeps.append(reduce(add, (sweep for _, sweep in parts)))
    return sweeps


def seconds(_: None, label: str) -> float:
    """CPU time of one feature by itself, with its transform, on epochs of noise."""
    sfreq = BANK.defaults.sfreq or 0
    epochs = np.random.default_rng(0).normal(0, 30, (TIMED_EPOCHS, 1, round(BANK.defaults.length * sfreq)))
    bank = BANK.select(TRANSFORMS[label][1] if label in TRANSFORMS else [label])

    def compute() -> None:
        feature_of(label, dict(zip(bank.labels, np.moveaxis(bank.compute(epochs, sfreq), 2, 0), strict=True)))

    return min(timeit.repeat(compute, timer=time.thread_time, number=1, repeat=7))


def run(bench: Bench) -> Findings:
    folds = sweep_folds(bench)
    whole = reduce(add, folds)
    place = whole.operating_point()
    points = {"published": whole.at(place), "honest": (held := held_out(folds))[0]}
    curves = {"published": whole, "honest": held[1]}
    cost = pd.Series(bench.map("timing the features", seconds, list(PAPER.index), None), PAPER.index)
    cost /= cost.groupby(PAPER["group"]).transform("min")

    def columns(measure: str, sweeps: dict[str, Sweep], of: Callable[[Sweep], np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(
            {"paper": PAPER.get(measure), **{p: of(sweep)[:-1] for p, sweep in sweeps.items()}}, cost.index
        )

    auc = columns("AUC", curves, lambda sweep: sweep.auc)
    merit = auc.div(cost, axis=0).assign(paper=PAPER["merit"])
    threshold = np.maximum(THRESHOLDS[place[:-1, 0]], 0)
    at_threshold = {
        "sensitivity": columns("sensitivity", points, lambda sweep: sweep.sensitivity[:, 1]),
        "specificity": columns("specificity", points, lambda sweep: sweep.specificity[:, 1]),
        "seizures found": columns("", points, lambda sweep: sweep.seizures_found[:, 1]).assign(paper=1.0),
        "threshold": pd.DataFrame(
            {"paper": PAPER["threshold"], "published": np.where(DECREASING, 1 - threshold, threshold)}
        ),
    }
    detector = pd.concat([table.add_prefix(f"{name}, ") for name, table in at_threshold.items()], axis=1)
    best = merit["published"].fillna(0).groupby(PAPER["group"], sort=False).idxmax()
    exhibits = [
        Exhibit(
            "curves",
            "The best figure of merit in each group (Figure 2)",
            trade_offs(whole, list(best)),
            "lines",
            "sensitivity",
        ),
        Exhibit("auc", "Area under the sensitivity-specificity curve (Tables 2 to 5)", auc, "dots", "AUC"),
        Exhibit("merit", "Figure of merit: AUC over relative cost", merit, "dots", "figure of merit"),
        Exhibit("detector", "At the highest threshold that finds every seizure", detector),
        Exhibit(
            "cost",
            "Cost, relative to the cheapest in the group",
            PAPER[["group"]].assign(paper=PAPER["cost"], measured=cost),
        ),
    ]
    notes = [f"Control: Gaussian noise through the same detector has an AUC of {whole.auc[-1]:.3f}."]
    if cold := list(auc.index[auc["published"].isna()]):
        notes.append(
            f"{len(cold)} features have no AUC, for want of seizure or background epochs on which they are defined: "
            f"{', '.join(cold)}. Relative power needs 4 minutes of history, relative derivative and variation 90 s."
        )
    return Findings(
        "AUC", [Row(*row) for row in auc.itertuples()], bench.cube.sizes["window"], False, PROTOCOLS, exhibits, notes
    )


def trade_offs(sweep: Sweep, labels: list[str]) -> pd.DataFrame:
    """Sensitivity against specificity, for these features and for noise."""
    specificity = pd.Index(np.linspace(0, 1, 101), name="specificity")
    places = {label: PAPER.index.get_loc(label) for label in labels} | {"noise": -1}
    curves = {name: np.interp(specificity, sweep.specificity[at], sweep.sensitivity[at]) for name, at in places.items()}
    return pd.DataFrame(curves, specificity)
