# Written from the declarations by `make reference`. Do not edit.
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal
from eegflow.core.errors import EegflowError as EegflowError
from eegflow.core.paths import PathLike
from eegflow.features.bank import Bank as Bank
from eegflow.features.compute import compute_features as compute_features
from eegflow.features.framework.declaration import feature as feature
from eegflow.scoring.comparison import Comparison
from eegflow.scoring.evaluation import Evaluation
from eegflow.steps.detection.model import Model
from eegflow.steps.detection.model import load_model as load_model
from eegflow.steps.detection.score import score as score
from eegflow.steps.ingest.result import IngestResult
from eegflow.steps.mining.label import LabelResult
from eegflow.steps.prediction.model import LabelModel
from eegflow.store.cube_view import open_cube as open_cube
from eegflow.store.export import to_parquet as to_parquet
from eegflow.store.export import to_table as to_table
from eegflow.store.signal_view import open_signal as open_signal
from eegflow.store.tables import recordings as recordings
from eegflow.store.tables import seizures as seizures
import pandas as pd
import xarray as xr
from eegflow import features as features
from eegflow import learn as learn
from eegflow import plot as plot
from eegflow import flows as flows  # type: ignore[attr-defined, unused-ignore]  # a checkout has it apart

__version__: str

def compare(
    cubes: Mapping[str, xr.Dataset] | xr.Dataset,
    *,
    classifiers: str | Iterable[Any] = (),
    target: str = 'seizure',
    task: Literal['detection', 'prediction'] = 'detection',
    seizure_share: float = 0.5,
    horizon: float = 300,
    preseizure: float = 1800,
    gap: float = 3600,
    max_flat: float = 1,
    max_clipped: float = 1,
    variance_percentile: float = 70,
    variance_rule: Literal['raw', 'relative'] = 'raw',
    selector: str = 'rfe',
    keep: int | Literal['auto'] = 200,
    rfe_step: float | None = None,
    classifier: str | Any = 'svm',
    c: float | None = None,
    tune: bool = False,
    context: float = 20,
    background: float = 600,
    causal: bool = False,
    trees: int = 200,
    max_features: int | None = None,
    augment: int | None = None,
    false_alarms: float | None = None,
    protocol: Literal['subject-wise', 'official', 'personal', 'cross-corpus', 'published'] = 'subject-wise',
    folds: int | None = None,
    test_on: str | None = None,
    covariates: str | Iterable[str] = (),
    permutations: int = 0,
    curve: bool | None = None,
    sample_size: int = 20000,
    cache: bool = True,
    shuffle_labels: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> Comparison:
    """Evaluate each cube with each of `classifiers` on the same folds, and give their paired differences.

    `cubes` is one cube, or several by name. Their windows may differ; only recordings that all have are used.
    `classifiers` holds names or scikit-learn estimators, as a list or by name. The rest is as in `evaluate`.

    >>> print(eegflow.compare(cube, classifiers=["svm", "logistic"]).summary())

    Options:
    classifiers: The classifiers to compare, with commas between them.
    target: The label to explain: two classes, several, or a number. Default: seizure.
    task: Find seizures, or the time before them. One of detection, prediction. Default: detection.
    seizure_share: The share of a window that makes it a seizure window. Default: 0.5.
    horizon: Prediction: least seconds from a window's end to the onset. Default: 300.
    preseizure: Prediction: seconds before the horizon that are positive. Default: 1800.
    gap: Prediction: seconds after a seizure that are left out. Default: 3600.
    max_flat: Leave out windows with a larger flat share, over channels. Default: 1.
    max_clipped: Leave out windows with a larger clipped share. Default: 1.
    variance_percentile: Percent of features the variance filter keeps. Default: 70.
    variance_rule: Filter by standard deviation, as the paper does, or by its ratio to the root mean square. One of raw,
        relative. Default: raw.
    selector: rfe, backfs (RFE, then BackFS), mrmr, cfs, ged, bayes-error or none. Default: rfe.
    keep: Features that the selector keeps, or auto: as inner folds find best. Default: 200.
    rfe_step: Features that RFE removes a step, or a share. Default: 1, and 0.1 over 1000 windows.
    classifier: svm, logistic, naive-bayes, random-forest, gradient-boosting, knn or detector. Default: svm.
    c: C of the linear models. Default: 1 / the features kept.
    tune: Search for C, from a hundredth to a hundred times, in inner folds.
    context: Detector: seconds of neighbours on each side; 0 for none; 8 with the bank ictal. Default: 20.
    background: Detector: seconds on each side whose median is the background; 0 for none. Default: 600.
    causal: Detector: never look ahead, and report the latency.
    trees: Detector: boosted trees, after the linear model. Default: 200.
    max_features: Detector: keep this many features a channel, for speed.
    augment: Detector: examples to make from the signals, with the bank ictal. Default: 20000.
    false_alarms: Detector: the budget of false alarms a day. Default: tune to the best F1.
    protocol: How windows are split into training and test sides. One of subject-wise, official, personal, cross-corpus,
        published. Default: subject-wise.
    folds: Folds. Default: 5, and 10 under the published protocol.
    test_on: The one split, corpus or (if personal) subject to test on.
    covariates: Labels, such as age,sex, whose linear effect is taken out of the features.
    permutations: Runs with permuted labels, which give the score a p-value. Default: 0.
    curve: Also score other numbers of features. Default: where that is quick.
    sample_size: Most training windows for a step that cannot be streamed. Default: 20000.
    cache: Let workers keep a large cube's blocks, in memory and on scratch disk.
    shuffle_labels: The control for leaks: shuffle the labels, and expect chance.
    seed: Seed of the folds, samples, shuffle and intervals. Default: 0.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def detect(
    model: Model | LabelModel | PathLike,
    source: PathLike,
    out: PathLike | None = None,
    *,
    threshold: float | None = None,
    montage: str | Iterable[str] | None = None,
    edf: bool = False,
    workers: int | None = None,
    channels: str | os.PathLike[str] | None = None,
    review: bool = True,
    scheduler: str | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Find the seizures in a file, or in each file of a corpus. With `out`, write event files and a review page there.

    There is a row for each event: `recording`, `onset` and `duration` in seconds, `confidence`, and `channels`, the
    most ictal first. A file that cannot be used is logged, and listed in `attrs["skipped"]`. A model of another label
    gives a row for each recording instead.

    >>> eegflow.detect("starter", "night.edf")

    Options:
    threshold: The probability to exceed. Default: the model's.
    montage: As in extract: a name, or pairs as in C3-P3,C4-P4. Default: the model's.
    edf: Also write each recording's events as EDF+ annotations.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    channels: A table that corrects channels' names, units, types or status.
    review: Write review.html, which holds the EEG around each event.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def evaluate(
    cube: xr.Dataset,
    *,
    target: str = 'seizure',
    classifier: str | Any = 'svm',
    protocol: Literal['subject-wise', 'official', 'personal', 'cross-corpus', 'published'] = 'subject-wise',
    covariates: str | Iterable[str] = (),
    permutations: int = 0,
    task: Literal['detection', 'prediction'] = 'detection',
    seizure_share: float = 0.5,
    horizon: float = 300,
    preseizure: float = 1800,
    gap: float = 3600,
    max_flat: float = 1,
    max_clipped: float = 1,
    variance_percentile: float = 70,
    variance_rule: Literal['raw', 'relative'] = 'raw',
    selector: str = 'rfe',
    keep: int | Literal['auto'] = 200,
    rfe_step: float | None = None,
    c: float | None = None,
    tune: bool = False,
    context: float = 20,
    background: float = 600,
    causal: bool = False,
    trees: int = 200,
    max_features: int | None = None,
    augment: int | None = None,
    false_alarms: float | None = None,
    folds: int | None = None,
    test_on: str | None = None,
    curve: bool | None = None,
    sample_size: int = 20000,
    cache: bool = True,
    shuffle_labels: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Filter, select and classify inside folds that keep each person on one side, and pool the test scores.

    `cube` needs `features`, `subject` and the target, by default `seizure`. `classifier` may also be a scikit-learn
    estimator.

    >>> eegflow.evaluate(cube, classifier="logistic", keep=50).auroc

    Options:
    target: The label to explain: two classes, several, or a number. Default: seizure.
    classifier: svm, logistic, naive-bayes, random-forest, gradient-boosting, knn or detector. Default: svm.
    protocol: How windows are split into training and test sides. One of subject-wise, official, personal, cross-corpus,
        published. Default: subject-wise.
    covariates: Labels, such as age,sex, whose linear effect is taken out of the features.
    permutations: Runs with permuted labels, which give the score a p-value. Default: 0.
    task: Find seizures, or the time before them. One of detection, prediction. Default: detection.
    seizure_share: The share of a window that makes it a seizure window. Default: 0.5.
    horizon: Prediction: least seconds from a window's end to the onset. Default: 300.
    preseizure: Prediction: seconds before the horizon that are positive. Default: 1800.
    gap: Prediction: seconds after a seizure that are left out. Default: 3600.
    max_flat: Leave out windows with a larger flat share, over channels. Default: 1.
    max_clipped: Leave out windows with a larger clipped share. Default: 1.
    variance_percentile: Percent of features the variance filter keeps. Default: 70.
    variance_rule: Filter by standard deviation, as the paper does, or by its ratio to the root mean square. One of raw,
        relative. Default: raw.
    selector: rfe, backfs (RFE, then BackFS), mrmr, cfs, ged, bayes-error or none. Default: rfe.
    keep: Features that the selector keeps, or auto: as inner folds find best. Default: 200.
    rfe_step: Features that RFE removes a step, or a share. Default: 1, and 0.1 over 1000 windows.
    c: C of the linear models. Default: 1 / the features kept.
    tune: Search for C, from a hundredth to a hundred times, in inner folds.
    context: Detector: seconds of neighbours on each side; 0 for none; 8 with the bank ictal. Default: 20.
    background: Detector: seconds on each side whose median is the background; 0 for none. Default: 600.
    causal: Detector: never look ahead, and report the latency.
    trees: Detector: boosted trees, after the linear model. Default: 200.
    max_features: Detector: keep this many features a channel, for speed.
    augment: Detector: examples to make from the signals, with the bank ictal. Default: 20000.
    false_alarms: Detector: the budget of false alarms a day. Default: tune to the best F1.
    folds: Folds. Default: 5, and 10 under the published protocol.
    test_on: The one split, corpus or (if personal) subject to test on.
    curve: Also score other numbers of features. Default: where that is quick.
    sample_size: Most training windows for a step that cannot be streamed. Default: 20000.
    cache: Let workers keep a large cube's blocks, in memory and on scratch disk.
    shuffle_labels: The control for leaks: shuffle the labels, and expect chance.
    seed: Seed of the folds, samples, shuffle and intervals. Default: 0.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def extract(
    workspace: PathLike,
    *,
    bank: Any = None,
    length: float | None = None,
    step: float | None = None,
    montage: str | Iterable[str] | None = None,
    cube: str | None = None,
    workers: int | None = None,
    sfreq: float | Literal['native'] | None = None,
    highpass: float | None = None,
    lowpass: float | None = None,
    notch: float | None = None,
    sources: str | Iterable[str] | None = None,
    subjects: str | Iterable[str] | None = None,
    scheduler: str | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Compute what a cube lacks, creating it if need be, and return it.

    >>> cube = eegflow.extract("work/", cube="short", bank="qeeg", length=4, step=2)

    Options:
    bank: A bank's name, names joined by +, or a TOML file. Default: zhang2018.
    length: Seconds in a window. Default: the bank's (10).
    step: Seconds between window starts. Default: windows overlap as the bank's do (not at all).
    montage: tcp, chbmit, double-banana, average, laplacian, neighbours, as-recorded, or pairs as in C3-P3,C4-P4.
        Default: by corpus.
    cube: The cube's name. Default: 'default'.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    sfreq: The rate in Hz, or 'native'. Default: the bank's (250).
    highpass: High-pass edge in Hz; 0 for none.
    lowpass: Low-pass edge in Hz; 0 for none.
    notch: Mains frequency to remove, in Hz; 0 for none.
    sources: Only these sources.
    subjects: Only these subjects.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def ingest(
    source: PathLike,
    workspace: PathLike,
    *,
    annotations: str | os.PathLike[str] | None = None,
    channels: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    corpus: Literal['auto', 'tusz', 'chbmit', 'siena', 'bids', 'bonn', 'edf'] = 'auto',
    name: str | None = None,
    restore: bool = False,
    scheduler: str | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> IngestResult:
    """Bring a workspace up to date with a corpus, which is only read. Bad files are skipped and reported.

    >>> eegflow.ingest("/data/chbmit", "work/").skipped

    Options:
    annotations: A table of seizures for a lab's own folder.
    channels: A table that corrects channels' names, units, types or status.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    corpus: The source's layout. One of auto, tusz, chbmit, siena, bids, bonn, edf. Default: auto.
    name: The source's name in the workspace. Default: its folder's.
    restore: Take in again what `remove` took out of this source.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def label(
    workspace: PathLike,
    table: PathLike | pd.DataFrame | None = None,
    *,
    add: bool = False,
    remove: str | Iterable[str] = (),
    source: str | None = None,
) -> LabelResult:
    """Make each column of a table a label, which `open_cube` gives for every window.

    Rows are keyed by `subject`, by `file`, or by `file` with `onset` and `end` or `duration`. A label's earlier values
    in the sources that the table names are replaced, unless `add` is set. `remove` names labels to delete.

    >>> eegflow.label("work/", "subjects.csv")

    Options:
    add: Keep the values that a label has, and refuse a row that would change one.
    remove: Labels to delete, with commas between them.
    source: The one source that the table is about, if ids repeat in others.
    """

def rank(
    cube: xr.Dataset,
    target: str = 'seizure',
    *,
    covariates: str | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    task: Literal['detection', 'prediction'] = 'detection',
    seizure_share: float = 0.5,
    horizon: float = 300,
    preseizure: float = 1800,
    gap: float = 3600,
    max_flat: float = 1,
    max_clipped: float = 1,
    permutations: int = 1000,
    seed: int = 0,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Test each channel and feature against a label, with the person as the unit. The best row comes first.

    The columns are `channel`, `feature`, `effect` with its 95 % interval from `low` to `high`, `p`, `q` (false
    discovery rate), `p_family` (family-wise), `n_people`, `type`, `band`, `copy_of` (a better row that it nearly
    repeats) and, for classes, the one that is `highest`. Two classes within people also have `separation`, which says
    how far a feature moves where `effect` says how reliably. `attrs` has the test, the notes, a paragraph of `methods`,
    and the summaries `by_type`, `by_band` and `by_channel`.

    >>> eegflow.rank(cube, "group", covariates=["age"]).head()

    Options:
    covariates: Labels to adjust for, with commas between them.
    out: Also write the table to this .csv or .parquet, or the report to .html.
    task: Find seizures, or the time before them. One of detection, prediction. Default: detection.
    seizure_share: The share of a window that makes it a seizure window. Default: 0.5.
    horizon: Prediction: least seconds from a window's end to the onset. Default: 300.
    preseizure: Prediction: seconds before the horizon that are positive. Default: 1800.
    gap: Prediction: seconds after a seizure that are left out. Default: 3600.
    max_flat: Leave out windows with a larger flat share, over channels. Default: 1.
    max_clipped: Leave out windows with a larger clipped share. Default: 1.
    permutations: Permutations behind p_family; 0 leaves it out. Default: 1000.
    seed: Seed of the permutations. Default: 0.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """

def train(
    cube: xr.Dataset,
    *,
    from_: Any = None,
    false_alarms: float | None = None,
    target: str = 'seizure',
    variance_percentile: float = 70,
    variance_rule: Literal['raw', 'relative'] = 'raw',
    selector: str = 'rfe',
    keep: int | Literal['auto'] = 200,
    rfe_step: float | None = None,
    classifier: str | Any = 'svm',
    c: float | None = None,
    tune: bool = False,
    context: float = 20,
    background: float = 600,
    causal: bool = False,
    trees: int = 200,
    max_features: int | None = None,
    augment: int | None = None,
    seizure_share: float = 0.5,
    max_flat: float = 1,
    max_clipped: float = 1,
    sample_size: int = 20000,
    seed: int = 0,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> Model | LabelModel:
    """Fit the detector to a cube's labelled windows, and tune its event stage on subjects held out in turn.

    `cube` needs `features` and `seizure`; context, background and events need `recording` and `onset` too. With
    another `target`, the model is the pipeline of `evaluate`, and predicts that.

    >>> eegflow.train(cube, false_alarms=2).save("seizures.model")

    Options:
    from_: A model to adapt to these recordings, such as starter.
    false_alarms: Detector: the budget of false alarms a day. Default: tune to the best F1.
    target: The label to explain: two classes, several, or a number. Default: seizure.
    variance_percentile: Percent of features the variance filter keeps. Default: 70.
    variance_rule: Filter by standard deviation, as the paper does, or by its ratio to the root mean square. One of raw,
        relative. Default: raw.
    selector: rfe, backfs (RFE, then BackFS), mrmr, cfs, ged, bayes-error or none. Default: rfe.
    keep: Features that the selector keeps, or auto: as inner folds find best. Default: 200.
    rfe_step: Features that RFE removes a step, or a share. Default: 1, and 0.1 over 1000 windows.
    classifier: svm, logistic, naive-bayes, random-forest, gradient-boosting, knn or detector. Default: svm.
    c: C of the linear models. Default: 1 / the features kept.
    tune: Search for C, from a hundredth to a hundred times, in inner folds.
    context: Detector: seconds of neighbours on each side; 0 for none; 8 with the bank ictal. Default: 20.
    background: Detector: seconds on each side whose median is the background; 0 for none. Default: 600.
    causal: Detector: never look ahead, and report the latency.
    trees: Detector: boosted trees, after the linear model. Default: 200.
    max_features: Detector: keep this many features a channel, for speed.
    augment: Detector: examples to make from the signals, with the bank ictal. Default: 20000.
    seizure_share: The share of a window that makes it a seizure window. Default: 0.5.
    max_flat: Leave out windows with a larger flat share, over channels. Default: 1.
    max_clipped: Leave out windows with a larger clipped share. Default: 1.
    sample_size: Most training windows for a step that cannot be streamed. Default: 20000.
    seed: Seed of the folds, samples, shuffle and intervals. Default: 0.
    scheduler: Address of a running Dask scheduler. Default: a local cluster.
    workers: Worker processes. Default: one a core; 0 stays in-process.
    memory_limit: Memory for each worker, such as 1.5GB.
    cluster: The keys of a configuration file's [cluster] table, as for Slurm.
    """
