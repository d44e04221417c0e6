"""Connectivity against mne-connectivity and SciPy, on real EEG and on simulated signals."""

import itertools

import edfio
import mne_connectivity
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from eegflow.core.errors import UsageError
from eegflow.features import Bank, Rhythm, compute_features, engine, get_bank
from eegflow.features.framework.bands import RHYTHMS
from eegflow.features.measures.connectivity import amplitude, network, phase
from tests.features.windows import eeg_like

PHASE = {"coherence": "coh", "imaginary_coherence": "imcoh", "plv": "plv", "wpli": "wpli"}


@pytest.fixture(params=["real", "odd segments", "prime length", "short"])
def window(request):
    """(channel, sample), and its rate."""
    if request.param == "real":
        file = sorted((request.getfixturevalue("data") / "siena-in-tusz-layout").rglob("*.edf"))[0]
        return np.array([each.data[:5000] for each in edfio.read_edf(file).signals]), 500
    n, sfreq = {"odd segments": (1875, 125), "prime length": (1009, 200), "short": (256, 256)}[request.param]
    rng = np.random.default_rng(0)
    return rng.normal(size=(5, 5)) @ eeg_like(rng, (5, n)) + 1000, sfreq


def values_of(x, sfreq, bank="connectivity"):
    return compute_features(x[None], sfreq, bank)[0].to_pandas()


def above_diagonal(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def analytic(x, sfreq, rhythm):
    bins, n = np.arange(x.shape[1] // 2 + 1), x.shape[1]
    kept = (max(int(n * rhythm.low / sfreq), 1) <= bins) & (bins < int(n * rhythm.high / sfreq))
    return signal.hilbert(np.fft.irfft(np.fft.rfft(x) * kept, n))


@pytest.mark.filterwarnings("ignore:fmin=")
def test_phase_measures_equal_those_of_mne_connectivity(window):
    x, sfreq = window
    length = min(sfreq, x.shape[1] // 2)
    segments = sliding_window_view(x, length, axis=1)[:, :: length // 2].transpose(1, 0, 2)
    edges = {"fmin": [r.low - 1e-6 for r in RHYTHMS], "fmax": [r.high - 1e-6 for r in RHYTHMS]}
    results = mne_connectivity.spectral_connectivity_epochs(
        segments, method=[*PHASE.values()], sfreq=sfreq, mode="fourier", faverage=True, verbose="error", **edges
    )
    ours = values_of(x, sfreq)
    for name, result in zip(PHASE, results, strict=True):
        expected = np.abs(above_diagonal(result.get_data("dense").transpose(1, 0, 2)))
        np.testing.assert_allclose(ours[[f"{name}.{r.name}" for r in RHYTHMS]], expected, atol=1e-6)


def test_coherence_is_the_root_of_scipys(window):
    x, sfreq = window
    length = round(0.4 * sfreq)
    frequencies, squared = signal.coherence(x[0], x[1], sfreq, np.hanning(length))
    ours = values_of(x, sfreq, Bank([phase.coherence.on(Rhythm("mu", 7, 14), segment=0.4)]))
    expected = np.sqrt(squared[(frequencies >= 7) & (frequencies < 14)]).mean()
    assert ours.loc["0~1", "coherence.mu"] == pytest.approx(expected, rel=1e-6)


def test_correlations_equal_those_of_numpy_and_mne_connectivity(window):
    x, sfreq = window
    rhythms = [*RHYTHMS, Rhythm("all", 0, 1000)]
    envelope = amplitude.envelope_correlation
    bank = Bank(["correlation", envelope.on(*rhythms), envelope.on(*rhythms, name="orthogonal", orthogonal=True)])
    ours = values_of(x, sfreq, bank)
    np.testing.assert_allclose(ours["correlation.raw"], above_diagonal(np.corrcoef(x)), atol=1e-6)
    for rhythm, (name, how) in itertools.product(rhythms, [(envelope.name, False), ("orthogonal", "pairwise")]):
        result = mne_connectivity.envelope_correlation(analytic(x, sfreq, rhythm)[None], orthogonalize=how)
        expected = above_diagonal(result.get_data("dense")[0, :, :, 0])
        np.testing.assert_allclose(ours[f"{name}.{rhythm.name}"], expected, atol=1e-6)


def test_a_lag_tells_coupling_from_volume_conduction():
    source, other = np.random.default_rng(0).normal(size=(2, 2506))
    x = np.array([source[6:], source[:-6], -3.3 * source[6:], other[6:], np.full(2500, 7.7)])
    alpha = values_of(x, 250)[[f"{name}.alpha" for name in PHASE]]
    assert (alpha.loc["0~1"] > 0.95).all() and (alpha.loc["0~3"] < 0.35).all()
    np.testing.assert_allclose(alpha.loc["0~2"], [1, 0, 1, 0], atol=1e-6)
    undefined = values_of(x, 250).isna()
    assert list(undefined.index[undefined.any(axis=1)]) == list(undefined.index[undefined.all(axis=1)])
    assert list(undefined.index[undefined.all(axis=1)]) == ["0~4", "1~4", "2~4", "3~4"]
    assert values_of(x, 250, Bank([amplitude.envelope_correlation.on("alpha", orthogonal=True)])).loc["0~2"].item() == 0


def test_a_pair_depends_on_nothing_but_its_two_channels(monkeypatch):
    bank = get_bank("connectivity") + amplitude.envelope_correlation.on("theta", name="orthogonal", orthogonal=True)
    x = eeg_like(np.random.default_rng(1), (5, 11, 600))
    x[1, 3, 7], x[2, 0], x[2, 9], x[3, 1:], x[4, 5] = np.inf, np.nan, np.nan, np.nan, 0
    whole = bank.compute(x, 200)
    assert np.isfinite(whole).all(axis=2).sum(axis=1).tolist() == [55, 45, 36, 0, 45]
    for index, pair in enumerate(itertools.combinations(range(11), 2)):
        np.testing.assert_array_equal(bank.compute(x[:, pair], 200)[:, 0], whole[:, index])
    np.testing.assert_array_equal(bank.select(bank.labels[::4]).compute(x, 200), whole[..., ::4])
    monkeypatch.setattr(engine, "SAMPLES_IN_A_BLOCK", 1)
    np.testing.assert_array_equal(bank.compute(x, 200), whole)


@pytest.mark.parametrize("measure", network.MEASURES)
def test_summaries_are_those_of_the_network_of_defined_pairs(measure):
    x = eeg_like(np.random.default_rng(2), (7, 1000))
    x[5], x[6] = np.nan, 0
    weights = np.zeros((5, 5))
    weights[np.triu_indices(5, 1)] = np.abs(values_of(x[:5], 200, Bank([network.MEASURES[measure].on("alpha")]))).T
    weights += weights.T
    summaries = [each.on("alpha", measure=measure) for each in (network.strength, network.clustering)]
    ours = values_of(x, 200, Bank(["mean", *summaries]))
    np.testing.assert_allclose(ours["strength.alpha"][:5], weights.sum(axis=1) / 4, rtol=1e-5)
    triangles = np.diag(np.linalg.matrix_power(np.cbrt(weights), 3))
    np.testing.assert_allclose(ours["clustering.alpha"][:5], triangles / (4 * 3), rtol=1e-5)
    assert ours.iloc[5:, 1:].isna().all(axis=None)
    assert values_of(x[:1], 200, Bank(summaries)).isna().all(axis=None)


@pytest.mark.parametrize("bank", ["connectivity", "network"])
def test_bipolar_channels_that_share_an_electrode_are_warned_of(bank, caplog):
    x = np.random.default_rng(0).normal(size=(1, 5, 500))
    electrodes = ["F3", "F4", "C3", "C4", "O1"]
    for names in electrodes, [f"EEG {e}-LE" for e in electrodes], ["F3-C3", "F4-C4", "P3-O1", "P4-O2", "FZ-CZ"]:
        compute_features(x, 250, bank, channels=names)
    assert "electrode" not in caplog.text
    compute_features(x, 250, bank, channels=["FP1-F7", "F7-T3", "T7-P7", "F4-C4", "FZ-CZ"])
    assert caplog.text.count("FP1-F7 and F7-T3 share an electrode, and so does 1 other pair") == 1


def test_parameters_out_of_range_are_refused():
    for request in phase.plv.on(segment=0), network.strength.on(measure="pli"), network.clustering.on(segment=-1):
        with pytest.raises(UsageError, match="must be"):
            Bank([request])
