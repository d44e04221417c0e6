"""Each channel's place in the network that a measure of pairs draws."""

from functools import partial

import numpy as np

from eegflow.features.framework.declaration import feature
from eegflow.features.framework.pairs import pair_indices
from eegflow.features.framework.series import Series
from eegflow.features.framework.step import shared
from eegflow.features.kernels.connectivity.pairs import mean_triangles
from eegflow.features.measures.connectivity import amplitude, phase
from eegflow.features.measures.connectivity.electrodes import shared_electrodes

PHASE_MEASURES = (phase.coherence, phase.imaginary_coherence, phase.plv, phase.wpli)
MEASURES = {each.name: each for each in (*PHASE_MEASURES, amplitude.envelope_correlation, amplitude.correlation)}


@shared
def edge_weights(series: Series, measure: str = "wpli", segment: float = phase.SEGMENT) -> np.ndarray:
    """(window, channel, channel): the measure's absolute value, with NaN on the diagonal."""
    n, chosen = len(series.channels), MEASURES[measure]
    values = chosen(series, segment) if chosen in PHASE_MEASURES else chosen(series)
    matrices = np.full((series.n_rows // n, n, n), np.nan)
    first, second = pair_indices(n)
    matrices[:, first, second] = matrices[:, second, first] = np.abs(values).reshape(len(matrices), len(first))
    return matrices


def _of_the_measure(measure: str, segment: float) -> int:
    if measure not in list(MEASURES):
        raise ValueError(f"measure must be one of {', '.join(MEASURES)}, not {measure!r}")
    return phase.three_segments(segment)


summary = partial(
    feature,
    family="connectivity",
    across="channels",
    note=shared_electrodes,
    bands=["rhythms"],
    min_samples=_of_the_measure,
    vectorized=True,
)


@summary(
    formula="mean of w = |`measure`| over the channel's pairs",
    undefined="undefined pairs are left out; NaN if none remains",
)
def strength(series: Series, measure: str = "wpli", segment: float = phase.SEGMENT) -> np.ndarray:
    weights = series.get(edge_weights, measure=measure, segment=segment)
    return np.nansum(weights, axis=2) / np.isfinite(weights).sum(axis=2)


@summary(
    formula="mean over the channel's triangles of the geometric mean of their three w (Onnela et al. 2005)",
    undefined="undefined pairs are left out; NaN if no triangle remains",
)
def clustering(series: Series, measure: str = "wpli", segment: float = phase.SEGMENT) -> np.ndarray:
    return mean_triangles(np.cbrt(series.get(edge_weights, measure=measure, segment=segment)))
