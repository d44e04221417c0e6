"""Makes training examples on the workers, from stretches of the stored signals behind a cube."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegflow.cluster.tasks import map_jobs
from eegflow.core.allocator import keep_freed_memory
from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.recording import Header
from eegflow.detector.augment.canvas import Canvas
from eegflow.detector.augment.scenes import Composer, Stretch
from eegflow.detector.context import ContextSpan, run_starts
from eegflow.detector.inputs import DEAD_SHARE, compress
from eegflow.detector.network_fit import Examples
from eegflow.features import Bank
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.settings import SignalSettings
from eegflow.steps.cube_input import window_values
from eegflow.steps.detection.cube_reader import CubeReader
from eegflow.steps.detection.training.targets import Targets
from eegflow.store.catalog import Recording
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace

SCENES_IN_A_TASK, SCENES_AT_ONCE = 1000, 8
PEOPLE_OF_A_SITE, MOST_PEOPLE = 16, 64  # in one task
STRETCHES_OF_A_PERSON, LONGEST_STRETCH = 3, 100  # of each class; seconds
DOUBT = 0.05  # a marked seizure has stretches that show nothing on the scalp


class Span(NamedTuple):
    """Successive windows of one class."""

    signal: str
    header: Header
    onset: float
    n_windows: int
    person: int
    site: int
    seizure: bool


@dataclass(frozen=True)
class Recipe:
    workspace: str
    settings: SignalSettings
    bank: Bank
    reach: ContextSpan


def make_examples(
    reader: CubeReader,
    truth: Targets,
    rows: np.ndarray,
    catalog: dict[str, Recording],
    reach: ContextSpan,
    count: int,
    seed: int,
) -> tuple[Examples, np.ndarray]:
    """The examples, and the two people whose signal is in each. Nothing is read but the windows at `rows`."""
    cube = reader.engine.cube
    about, random = CubeAttributes.of(cube), np.random.default_rng(seed)
    settings = replace(SignalSettings(**about.signal), channels=tuple(reader.channels))
    bank = Bank.from_dict(about.bank, exact=True).select(list(map(str, cube["feature"].to_numpy())))
    runs = _runs(truth, rows, window_values(cube, "onset", "training"), settings.step)
    sizes = np.diff(np.append(np.arange(0, count, SCENES_IN_A_TASK), count)).tolist()
    jobs = [(_spans(runs, catalog, settings.step, random), size, random.integers(2**32)) for size in sizes]
    recipe = Recipe(about.workspace, settings, bank, reach)
    made = map_jobs(reader.engine.client, _scenes, jobs, recipe, "Making examples")
    values, kinds, people = (np.concatenate(parts) for parts in zip(*made, strict=True))
    return Examples(
        values, np.char.endswith(kinds, "seizure"), DOUBT * (kinds == "seizure"), np.ones(len(kinds))
    ), people


def _runs(truth: Targets, rows: np.ndarray, onsets: np.ndarray, step: float) -> pd.DataFrame:
    """Windows that are wholly seizure or wholly background, in unbroken runs."""
    rows = rows[np.where(truth.labels[rows], truth.shares[rows] > 0.7, truth.shares[rows] == 0)]
    known = {"recording": truth.recordings, "person": truth.people, "site": truth.sites, "seizure": truth.labels}
    table = pd.DataFrame({name: values[rows] for name, values in (known | {"onset": onsets}).items()})
    table = table.sort_values(["recording", "onset"])
    starts = run_starts(table["onset"].to_numpy(), step) | table[list(known)].ne(table[list(known)].shift()).any(axis=1)
    return table[starts].assign(count=np.diff(np.append(np.flatnonzero(starts), len(table))))


def _spans(runs: pd.DataFrame, catalog: dict[str, Recording], step: float, random: np.random.Generator) -> list[Span]:
    """Some people of each site, those with seizures first, and some stretches of each."""
    most, spans = max(1, int(LONGEST_STRETCH / step)), []
    for _, site in runs.groupby("site"):
        ill = site.groupby("person")["seizure"].any().sample(frac=1, random_state=random)
        room = max(2, min(PEOPLE_OF_A_SITE, MOST_PEOPLE // runs["site"].nunique()))
        people = [*ill.index[ill][: room // 2], *ill.index[~ill][: room // 2], *ill.index]
        for _, own in site[site["person"].isin(list(dict.fromkeys(people))[:room])].groupby(["person", "seizure"]):
            for run in own.sample(min(len(own), STRETCHES_OF_A_PERSON), random_state=random).to_dict("records"):
                recording, count = catalog[run["recording"]], min(run["count"], most)
                onset = run["onset"] + step * int(random.integers(run["count"] - count + 1))
                spans.append(
                    Span(recording.signal, recording.header, onset, count, run["person"], run["site"], run["seizure"])
                )
    return spans


def _scenes(recipe: Recipe, job: tuple[list[Span], int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    keep_freed_memory()
    (spans, count, seed), settings, reach = job, recipe.settings, recipe.reach
    assert settings.sfreq
    workspace = Workspace.open(recipe.workspace)
    stretches = [_stretch(workspace, settings, span) for span in spans]
    stretches = [stretch for stretch in stretches if np.isfinite(stretch.samples).any()]
    side = max(1, round(reach.context / settings.step)) if reach.context else 0
    length, step = (round(seconds * settings.sfreq) for seconds in (settings.length, settings.step))
    lead_in = length + step  # two windows stand for the background
    starts = [0, step, *(lead_in + step * np.arange(side + 1 if reach.causal else 2 * side + 1))]
    own = [-1] if reach.causal else sorted({2, 2 + side, 2 + 2 * side})  # near a recording's ends it is off centre
    canvas = Canvas(
        settings.channels, (starts[-1] + length) / settings.sfreq, settings.sfreq, np.random.default_rng(seed)
    )
    composer, parts, scenes = Composer(stretches, canvas, lead_in), [], []
    for first in range(0, count, SCENES_AT_ONCE):
        some = [composer.scene() for _ in range(min(SCENES_AT_ONCE, count - first))]
        windows = np.array([scene.samples[:, start : start + length] for scene in some for start in starts])
        values = compress(recipe.bank.compute(windows, settings.sfreq, settings.channels), None)
        values = values.reshape(len(some), len(starts), *values.shape[1:])
        values[[not scene.has_background for scene in some], :2] = np.nan
        means = (part.mean(axis=1, keepdims=True) for part in (values[:, 2:], values[:, :2]))
        parts.append(np.concatenate([*means, values[:, own]], axis=1).astype(np.float16))
        scenes += [(scene.kind, scene.people) for scene in some]
    kinds, people = map(np.array, zip(*scenes, strict=True))
    return np.concatenate(parts), kinds, people


def _stretch(workspace: Workspace, settings: SignalSettings, span: Span) -> Stretch:
    """A channel that is dead or missing anywhere in it is missing throughout."""
    cutter = WindowCutter(span.header, StoredSignal(workspace, span.signal, span.header).read, settings)
    first = int(cutter.onsets.searchsorted(span.onset - settings.step / 2))
    windows = cutter.cut(first, first + (span.n_windows if settings.step <= settings.length else 1))
    step = round(settings.step * cutter.sfreq)
    samples = np.hstack([*windows.values[:-1, :, :step], windows.values[-1]]).astype(np.float32)
    samples[(windows.flat >= DEAD_SHARE).any(axis=0) | ~np.isfinite(samples).all(axis=1)] = np.nan
    return Stretch(samples, span.person, span.site, span.seizure)
