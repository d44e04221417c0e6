"""Principal components of the windows' own samples.

A window has thousands of samples and a study few windows, so all the work is done on their inner products. Those
involve no fitting: each fold centres and decomposes its own rows of them.
"""

from dataclasses import replace

import numpy as np
from sklearn.decomposition import KernelPCA

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.settings import SignalSettings
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace
from eegflow.studies.methods.experiment import Experiment


def inner_products(bench: Experiment, rows: np.ndarray) -> np.ndarray:
    """Of each pair of these windows, over all channels. A missing channel counts as zeros."""
    settings = SignalSettings(**CubeAttributes.of(bench.cube).signal)
    recordings = read_catalog(Workspace.open(bench.workspace)).recordings
    names, onsets = (bench.cube[name].values[rows] for name in ("recording", "onset"))
    windows = [(recordings[name], onset) for name, onset in zip(names, onsets, strict=True)]
    one_channel = [replace(settings, channels=(channel,)) for channel in settings.channels]
    return np.sum(bench.map("reading windows", _of_channel, one_channel, (bench.workspace, windows)), axis=0)


def _of_channel(shared: tuple[str, list[tuple[Recording, float]]], settings: SignalSettings) -> np.ndarray:
    workspace, samples = Workspace.open(shared[0]), []
    for recording, onset in shared[1]:
        signal = StoredSignal(workspace, recording.signal, recording.header)
        cutter = WindowCutter(recording.header, signal.read, settings)
        place = int(np.abs(cutter.onsets - onset).argmin())
        samples.append(cutter.cut(place, place + 1).values.ravel())
    x = np.nan_to_num(np.array(samples), copy=False)
    return x @ x.T


def principal_components(products: np.ndarray, fitted_on: np.ndarray, share: float) -> np.ndarray:
    """Every row's scores on the fewest components of the rows `fitted_on` that hold `share` of their variance."""
    pca = KernelPCA(kernel="precomputed").fit(products[np.ix_(fitted_on, fitted_on)])
    explained = np.cumsum(pca.eigenvalues_)
    return pca.transform(products[:, fitted_on])[:, : np.searchsorted(explained, share * pca.eigenvalues_.sum()) + 1]
