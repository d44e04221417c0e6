"""Logesparan et al. (2012): 65 features, each by itself in a threshold detector, with its cost."""

import time
import tomllib
from collections.abc import Callable
from functools import reduce
from importlib.resources import files
from operator import add

import dask.array as da
import numpy as np
import pandas as pd

from eegflow.cluster.send import submit
from eegflow.features.banks.logesparan2012 import BANK
from eegflow.report.findings import Exhibit, Findings, Row
from eegflow.studies.methods.experiment import Experiment
from eegflow.studies.methods.history import TRANSFORMS, feature_of, peak_normalise
from eegflow.studies.methods.threshold_sweep import THRESHOLDS, Sweep, held_out

TITLE = "Logesparan et al. (2012)"
DATA = "172 hours from 24 adults at three hospitals"
STEP_IS_FIXED = True  # the transforms count epochs
PROTOCOLS = (
    "Published: the curve and the threshold, the highest that finds every seizure, come from all recordings. "
    "Honest: every threshold, also those along the curve, is set on the training side and scored on the test side."
)

_TABLES = tomllib.loads(files("eegflow.studies").joinpath("logesparan2012.toml").read_text("utf-8"))
PAPER = pd.concat(
    pd.DataFrame(rows, _TABLES["columns"]).T.assign(group=group, seizures=1.0)
    for group, rows in _TABLES["groups"].items()
).rename_axis("feature")
DECREASING = PAPER.index.isin(_TABLES["decreasing"])
TIMED_EPOCHS, TIMINGS = 512, 7


def detector_scores(values: np.ndarray, decreases: bool) -> np.ndarray:
    """From (epoch, channel) values, one score an epoch: it passes a threshold if any channel does."""
    shares = peak_normalise(values)
    return np.fmax.reduce(1 - shares if decreases else shares, axis=1)


def sweep_recording(shared: tuple[da.Array, int], job: tuple[slice, np.ndarray, np.ndarray]) -> Sweep:
    """The 65 features, and after them noise. A gap in the recording ends its history."""
    (cube, seed), (rows, onsets, labels) = shared, job
    random, scores = np.random.default_rng([seed, rows.start]), []
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - BANK.defaults.step) > 1e-3) + 1
    for values in np.split(cube[rows].compute(scheduler="synchronous"), gaps):
        stored = dict(zip(BANK.labels, np.moveaxis(values, 2, 0), strict=True))
        noise = np.where(np.isnan(values[:, :, 0]), np.nan, random.normal(size=values.shape[:2]))
        features = [*(feature_of(label, stored) for label in PAPER.index), noise]
        scores.append(np.column_stack(list(map(detector_scores, features, [*DECREASING, False]))))
    return Sweep.of(np.concatenate(scores), labels)


def sweep_folds(bench: Experiment) -> list[Sweep]:
    cube, labels = bench.cube, bench.cube["seizure"].values > 0  # an epoch with any part of a seizure counts
    recordings = pd.factorize(cube["recording"].values)[0]
    edges = np.flatnonzero(np.diff(recordings, prepend=-1, append=-1))
    sweeps = []
    for fold in bench.honest_folds(np.arange(len(labels)), labels, bench.settings.seed):
        spans = [slice(*edges[number : number + 2].tolist()) for number in np.unique(recordings[fold.test])]
        jobs = [(span, cube["onset"].values[span], labels[span]) for span in spans]
        shared = cube["features"].data, bench.settings.seed
        parts = bench.each(f"detecting in fold {fold.name}", sweep_recording, jobs, shared)
        sweeps.append(reduce(add, (sweep for _, sweep in parts)))
    return sweeps


def seconds() -> pd.Series:
    """CPU time of each feature by itself, with its transform, on epochs of noise.

    The features take turns in one task, so that all meet the same machine and the same state of its allocator.
    """
    sfreq = BANK.defaults.sfreq or 0
    epochs = np.random.default_rng(0).normal(0, 30, (TIMED_EPOCHS, 1, round(BANK.defaults.length * sfreq)))
    banks = {label: BANK.select(TRANSFORMS[label][1] if label in TRANSFORMS else [label]) for label in PAPER.index}

    def once(label: str) -> float:
        started = time.thread_time()
        values = np.moveaxis(banks[label].compute(epochs, sfreq), 2, 0)
        feature_of(label, dict(zip(banks[label].labels, values, strict=True)))
        return time.thread_time() - started

    return pd.DataFrame([list(map(once, PAPER.index)) for _ in range(TIMINGS)], columns=PAPER.index).min()


def compared(measure: str, sweeps: tuple[Sweep, Sweep], of: Callable[[Sweep], np.ndarray]) -> pd.DataFrame:
    """The paper's column beside ours under both protocols, without the noise."""
    published, honest = (of(sweep)[:-1] for sweep in sweeps)
    return pd.DataFrame({"paper": PAPER[measure], "published": published, "honest": honest})


def at_the_threshold(whole: Sweep, honest: Sweep) -> list[Exhibit]:
    place = whole.operating_point()
    points, threshold = (whole.at(place), honest), np.maximum(THRESHOLDS[place[:-1, 0]], 0)
    threshold = np.where(whole.seizures[:-1, 0] > 0, np.where(DECREASING, 1 - threshold, threshold), np.nan)
    tables = {
        "sensitivity": compared("sensitivity", points, lambda sweep: sweep.sensitivity[:, 1]),
        "specificity": compared("specificity", points, lambda sweep: sweep.specificity[:, 1]),
        "seizures": compared("seizures", points, lambda sweep: sweep.seizures_found[:, 1]),
        "threshold": pd.DataFrame({"paper": PAPER["threshold"], "published": threshold}),
    }
    titles = "Sensitivity at the threshold", "Specificity at the threshold", "Share of seizures found", "The threshold"
    return [Exhibit(name, title, table) for (name, table), title in zip(tables.items(), titles, strict=True)]


def run(bench: Experiment) -> Findings:
    folds = sweep_folds(bench)
    whole, (honest_point, honest_curve) = reduce(add, folds), held_out(folds)
    auc = compared("AUC", (whole, honest_curve), lambda sweep: sweep.auc)
    cost = submit(bench.client, seconds).result()
    cost /= cost.groupby(PAPER["group"]).transform("min")
    merit = auc.div(cost, axis=0).assign(paper=PAPER["merit"])
    best = list(merit["published"].fillna(0).groupby(PAPER["group"], sort=False).idxmax())
    curves, found = (trade_offs(whole, rate, best) for rate in (whole.sensitivity, whole.seizures_found))
    costs = PAPER[["group"]].assign(paper=PAPER["cost"], measured=cost)
    exhibits = [
        Exhibit("curves", "The best figure of merit in each group (Figure 2)", curves, "lines", "sensitivity"),
        Exhibit("seizure-curves", "The same features, by whole seizures (Figure 2)", found, "lines", "seizures found"),
        Exhibit("auc", "Area under the sensitivity-specificity curve (Tables 2 to 5)", auc, "dots", "AUC"),
        Exhibit("merit", "Figure of merit: AUC over relative cost", merit, "dots", "figure of merit"),
        Exhibit("cost", "Cost, relative to the cheapest in the group", costs),
        *at_the_threshold(whole, honest_point),
    ]
    notes = [
        f"Control: Gaussian noise through the same detector has an AUC of {whole.auc[-1]:.3f}. Where that is not 0.5, "
        "the peak detector is telling early epochs from late ones, which favours the decreasing features "
        f"({', '.join(PAPER.index[DECREASING])}) if seizures come late."
    ]
    if cold := list(auc.index[auc["published"].isna()]):
        notes.append(
            f"{len(cold)} features have no AUC, for want of seizure or background epochs on which they are defined: "
            f"{', '.join(cold)}. Relative power needs 4 minutes of history, relative derivative and variation 90 s."
        )
    rows = list(map(Row._make, auc.itertuples()))
    return Findings("AUC", rows, bench.cube.sizes["window"], False, PROTOCOLS, exhibits, notes)


def trade_offs(sweep: Sweep, rate: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """One of the sweep's rates against specificity, for these features and for noise."""
    specificity = pd.Index(np.linspace(0, 1, 101), name="specificity")
    places = {label: PAPER.index.get_loc(label) for label in labels} | {"noise": -1}
    curves = {name: np.interp(specificity, sweep.specificity[at], rate[at]) for name, at in places.items()}
    return pd.DataFrame(curves, specificity)
