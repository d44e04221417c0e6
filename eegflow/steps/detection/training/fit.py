"""Fits a detector to all of a cube's windows while holding only a sample of them, and tunes its event stage."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegflow.cluster.tasks import map_jobs
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError, UsageError
from eegflow.detector.alarms import AlarmRule, tune
from eegflow.detector.context import ContextSpan
from eegflow.detector.network import Network
from eegflow.detector.tiers import Detector
from eegflow.learn.folds import stratified_sample
from eegflow.options.detector import DetectorOptions
from eegflow.scoring.events import LEAST_BACKGROUND, background_seconds, summarise
from eegflow.signals.filters import design_filter
from eegflow.steps.detection.cube_reader import CubeReader
from eegflow.steps.detection.cube_windows import CubeWindows
from eegflow.steps.detection.training.learners import NetworkLearner, Sample, Side, TreeLearner
from eegflow.steps.detection.training.made import make_examples
from eegflow.steps.detection.training.signals import catalog_of
from eegflow.steps.detection.training.targets import Targets

OWN_BANK, AMPLITUDE = "ictal", "sustained_amplitude.raw"
NETWORK_CONTEXT = 8.0  # seconds on each side
NETWORK_SHORTEST_BACKGROUND = 176.0  # the windows of three minutes, which few seizures fill
MADE_EXAMPLES, MADE_EXAMPLES_TO_ADAPT, TREES_TO_ADAPT = 20_000, 2000, 30
HARD_SHARE = 0.25  # of the sample's background; some of the hardest is seizure that nobody marked
NOBODY = np.empty(0, int)

Learner = TreeLearner | NetworkLearner


@dataclass
class Fitted:
    detector: Detector | Network
    kept: np.ndarray  # places among the cube's features
    stage: AlarmRule
    held_out: dict[str, Any] | None = None  # the scores that the stage was tuned to
    notes: list[str] = field(default_factory=list)


def fit(
    reader: CubeReader,
    truth: Targets,
    rows: np.ndarray,
    options: DetectorOptions,
    size: int,
    seed: int,
    start: Fitted | None = None,
) -> Fitted:
    """At most `size` of these rows are held. The stage is tuned on all, each held out once; that of `start`, which is
    adapted to the rows, stays unless a budget is given."""
    notes: list[str] = []
    learner = _learner(reader, truth, rows, options, seed, start.detector if start else None, notes)
    _read(learner, reader, truth, rows[stratified_sample(truth.labels[rows], size, seed)])
    if len(rows) > size:
        first = reader.probabilities(_fit(reader, learner, [])[0], rows, learner.kept)
        _read(learner, reader, truth, rows[hard_sample(truth.labels[rows], first, size, seed)])
    budget = options.false_alarms
    tunable = truth.events and (start is None or budget is not None)
    if (
        tunable
        and background_seconds(reader.windows.stretches(rows, truth.shares, truth.subjects).references)
        < LEAST_BACKGROUND
    ):
        tunable = budget is not None
        result = "the budget may not hold" if tunable else "the event stage is not tuned"
        notes.append(f"The training recordings are too short to show false alarms, so {result}.")
    held_out, sides = [], []
    for fold in truth.folds(rows, seed) if tunable else []:
        barred = np.unique(truth.people[fold.test])
        if learner.can_fit(side := learner.usable & np.isin(learner.sample.rows, fold.train)):
            held_out.append(fold.test)
            sides.append(Side(side, barred))
    detector, *inner = _fit(reader, learner, sides)
    causal, delay = detector.reach.causal, _look_ahead(CubeAttributes.of(reader.engine.cube).signal)
    fitted = Fitted(
        detector, learner.kept, start.stage if start else AlarmRule(causal=causal, delay=delay * causal), notes=notes
    )
    del learner

    if any(truth.labels[test].any() for test in held_out):
        scores = [reader.probabilities(model, test, fitted.kept) for model, test in zip(inner, held_out, strict=True)]
        _tune(fitted, reader.windows, truth, np.concatenate(held_out), np.concatenate(scores), budget)
    elif tunable and budget is not None:
        raise EegflowError("a budget of false alarms needs seizures in two subjects or recordings, to hold one out")
    elif tunable:
        fitted.notes.append("The event stage is not tuned: no subject or recording with a seizure could be held out.")
    return fitted


def hard_sample(labels: np.ndarray, scores: np.ndarray, size: int, seed: int) -> np.ndarray:
    """A stratified sample, in which part of the background gives way to that which a first model scores highest.

    Rare background that looks like seizure so counts for more than its share, at which it would teach nothing.
    Seizure windows are drawn blindly, since the hard ones mostly show no seizure.
    """
    blind, background = stratified_sample(labels, size, seed), np.flatnonzero(~labels)
    ordinary = np.random.default_rng(seed).permutation(blind[~labels[blind]])
    hardest = background[np.argsort(-scores[background], kind="stable")[: int(HARD_SHARE * len(ordinary))]]
    others = ordinary[~np.isin(ordinary, hardest)][: len(ordinary) - len(hardest)]
    return np.sort(np.concatenate([blind[labels[blind]], hardest, others]))


def _learner(
    reader: CubeReader,
    truth: Targets,
    rows: np.ndarray,
    options: DetectorOptions,
    seed: int,
    start: Detector | Network | None,
    notes: list[str],
) -> Learner:
    """The network for the detector's own bank, and trees for any other or where their options are given."""
    cube, given = reader.engine.cube, options.model_fields_set
    about = CubeAttributes.of(cube)
    features = cube["feature"].to_numpy().tolist()
    is_own = (
        about.bank.get("name") == OWN_BANK
        and AMPLITUDE in features
        and "trees" not in given
        and not options.max_features
    )
    if isinstance(start, Detector) or (start is None and not is_own):
        if options.augment:
            raise UsageError(f"augment is for the network, which takes a cube of the bank {OWN_BANK} and no trees")
        reach = ContextSpan(options.context, options.background, options.causal)
        reach = start.reach if start else reach if reader.windows.timed else ContextSpan(0, 0, options.causal)
        trees = TREES_TO_ADAPT if start and "trees" not in given else options.trees
        return TreeLearner(reach, trees, options.max_features, seed, start)
    context = options.context if "context" in given else NETWORK_CONTEXT
    reach = (
        start.reach if start else ContextSpan(context, options.background, options.causal, NETWORK_SHORTEST_BACKGROUND)
    )
    count = options.augment if options.augment is not None else MADE_EXAMPLES_TO_ADAPT if start else MADE_EXAMPLES
    # Made examples take their labels from the signals' seizures, and their features from the bank.
    catalog = catalog_of(cube) if truth.events and about.bank and about.signal["sfreq"] else {}
    if count and not catalog:
        notes.append("No examples were made: that takes seizure detection, one rate, and the cube's workspace.")
    made = make_examples(reader, truth, rows, catalog, reach, count, seed) if count and catalog else None
    return NetworkLearner(reach, start.amplitude if start else features.index(AMPLITUDE), made, seed, start)


def _read(learner: Learner, reader: CubeReader, truth: Targets, rows: np.ndarray) -> None:
    labels = truth.labels[rows]
    learner.read(reader, Sample(rows, labels, truth.people[rows]))
    if not learner.can_fit(learner.usable):
        lacking = "background" if labels[learner.usable].any() else "seizure"
        if lacking == "seizure" and not labels.any():
            raise EegflowError("adapting this model needs some seizures beside the background")
        raise EegflowError(f"every {lacking} window to train on is flat or missing on all channels")


def _fit(reader: CubeReader, learner: Learner, sides: list[Side]) -> list[Detector | Network]:
    """On the whole sample, and then on each side."""
    jobs = [Side(learner.usable, NOBODY), *sides]
    return map_jobs(reader.engine.client, type(learner).fit, jobs, learner, "Fitting the detector")


def _look_ahead(signal: dict[str, Any]) -> float:
    """Seconds past a window's end that its zero-phase filters read. That hardly depends on the rate."""
    sfreq = signal.get("sfreq") or 256.0
    taps = design_filter(sfreq, signal.get("highpass"), signal.get("lowpass"), signal.get("notch"))
    return 0.0 if taps is None else round(len(taps) // 2 / sfreq, 2)


def _tune(
    fitted: Fitted, windows: CubeWindows, truth: Targets, rows: np.ndarray, scores: np.ndarray, budget: float | None
) -> None:
    held = windows.stretches(rows, truth.shares, truth.subjects)
    scores = scores[held.order]
    # The network has its context within. Asking for more time would drown short seizures, which clips cannot show.
    over_time = isinstance(fitted.detector, Detector)
    fitted.stage = tune(held.timeline, scores, held.references, fitted.stage, budget, over_time)
    found = fitted.stage.detect(held.timeline, scores).by_recording(len(held.references))
    compared = [(reference, reference.compare(own)) for reference, own in zip(held.references, found, strict=True)]
    fitted.held_out = summarise(compared, with_latency=fitted.stage.causal)
    if not fitted.held_out["pooled"]["event"]["n_true"]:
        within = "" if budget is None else f" within {budget:g} false alarms a day"
        fitted.notes.append(f"No event stage found any held-out seizure{within}.")
