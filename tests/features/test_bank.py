import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from eegflow.core.errors import UsageError
from eegflow.features import Bank, Rhythm, feature, get_bank, shared
from eegflow.features.measures import entropy, fractal
from tests.features.windows import SFREQ, eeg_like

ZHANG = get_bank("zhang2018")
X = eeg_like(np.random.default_rng(0), (2, 3, 1000))
CHANNELS = ["A", "B", "C"]


def test_zhang2018_has_127_values_of_24_types():
    columns = ZHANG.columns
    assert len({c.label for c in columns}) == len({c.identity for c in columns}) == 127
    assert len({c.type for c in columns}) == 24
    assert {c.family for c in columns} == {"statistical", "fractal", "entropy", "spectral"}
    assert columns[ZHANG.labels.index("sample_entropy.d3")][:4] == (
        "sample_entropy.d3",
        "sample_entropy",
        "d3",
        "entropy",
    )


def test_the_identity_follows_what_the_values_depend_on():
    def identity(request=entropy.sample_entropy, bands=("d2",), **settings):
        return Bank([request], bands=bands, **settings).columns[0].identity

    same = [
        identity(),
        identity(level=5),
        identity(name="other", length=3),
        identity(entropy.sample_entropy.on(name="s")),
    ]
    same.append(identity(entropy.sample_entropy.on(order=np.int64(2))))
    assert set(same) == {ZHANG.select("sample_entropy.d2").columns[0].identity}
    different = [
        identity(),
        identity(bands=["d3"]),
        identity(wavelet="sym5"),
        identity(reconstructed=True),
        identity(entropy.sample_entropy.on(order=3)),
        identity(bands=[Rhythm("mu", 8, 12)]),
        identity(bands=[Rhythm("mu", 8, 13)]),
        ZHANG.select_cells({"sample_entropy.d2": ["A"]}).columns[0].identity,
    ]
    assert len(set(different)) == len(different)


def test_a_selection_keeps_the_order_given_and_takes_a_features_name():
    assert ZHANG.select(["psi.alpha", "mean.a4"]).labels == ("psi.alpha", "mean.a4")
    assert ZHANG.select(["dfa"]).labels == ("dfa.raw", "dfa.d2", "dfa.d3", "dfa.d4", "dfa.a4")


def test_joining_drops_equal_columns_and_keeps_different_ones_apart():
    other = Bank(["mean", "variance"], name="other", bands=["raw", "d1", "d2"], wavelet="haar", length=2)
    joined = ZHANG + other
    assert joined.labels[127:] == ("mean.d1", "mean.d2@other", "variance.d1", "variance.d2@other")
    assert (joined.name, joined.defaults) == ("zhang2018+other", ZHANG.defaults)
    assert (joined + other).labels == joined.labels
    np.testing.assert_array_equal(joined.compute(X, SFREQ)[..., -1], other.compute(X, SFREQ)[..., -1])


def test_masked_cells_are_nan_and_the_others_unchanged():
    masked = ZHANG.select_cells({"dfa.d3": ["C", "A"]}) + ZHANG.select_cells({"dfa.d3": ["Z"], "psi.delta": ["B"]})
    expected = ZHANG.select(masked.labels).compute(X, SFREQ)
    expected[:, 1, 0] = expected[:, [0, 2], 1] = np.nan
    np.testing.assert_array_equal(masked.compute(X, SFREQ, CHANNELS), expected)
    np.testing.assert_array_equal(masked.compute(X[:, ::-1], SFREQ, CHANNELS[::-1]), expected[:, ::-1])
    with pytest.raises(UsageError, match="needs the channels' names"):
        masked.compute(X, SFREQ)


def test_only_what_is_asked_for_is_computed_and_a_shared_step_once():
    calls = []

    @shared
    def magnitudes(x):
        calls.append(len(x))
        return np.abs(x)

    @feature
    def largest(magnitudes):
        return magnitudes.max()

    @feature
    def smallest(magnitudes):
        return magnitudes.min()

    bank = Bank([largest, smallest, "mean"])
    np.testing.assert_allclose(bank.compute(X, SFREQ)[..., 1], np.abs(X).min(-1), rtol=1e-6)
    bank.select(["mean"]).compute(X, SFREQ)
    bank.select_cells({"largest": ["B"], "mean": CHANNELS}).compute(X, SFREQ, CHANNELS)
    assert calls == [6, 2]


def test_a_bank_survives_json_and_pickling():
    bank = get_bank("zhang2018+logesparan2012+molla2020")
    bank = bank.select(bank.labels[::2]) + bank.select_cells({bank.labels[1]: ["B"]})
    for copy in Bank.from_dict(json.loads(json.dumps(bank.to_dict())), exact=True), pickle.loads(pickle.dumps(bank)):
        assert (copy.name, copy.defaults, copy.columns) == (bank.name, bank.defaults, bank.columns)
        np.testing.assert_array_equal(copy.compute(X, SFREQ, CHANNELS), bank.compute(X, SFREQ, CHANNELS))


def test_threads_can_share_a_bank():
    inputs = [X * scale for scale in range(1, 17)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: ZHANG.compute(x, SFREQ), inputs))
    np.testing.assert_array_equal(results, [ZHANG.compute(x, SFREQ) for x in inputs])


def test_a_short_window_is_refused_with_the_length_that_would_do():
    with pytest.raises(
        UsageError, match=r"500 samples \(2 s\) is too short for dfa\.\w4.* needs 823 samples \(3\.292 s"
    ):
        ZHANG.check(500, SFREQ)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: get_bank("zhang"), "unknown bank 'zhang'; choose from zhang2018"),
        (lambda: get_bank("zhang2018+"), "unknown bank ''"),
        (lambda: get_bank(3), "is not a bank"),
        (lambda: Bank([]), "has no features"),
        (lambda: Bank(["maen"]), "unknown feature 'maen'"),
        (lambda: Bank([np.mean]), "needs the decorator"),
        (lambda: Bank(["mean", "mean"]), "lists mean.raw twice"),
        (lambda: Bank(["mean"], bands=["d5"]), "unknown band 'd5'; at level 4"),
        (lambda: Bank(["mean"], bands=["d1"], wavelet="morl"), "unknown wavelet 'morl'"),
        (lambda: Bank(["mean"], lenght=3), "no setting 'lenght'"),
        (lambda: Bank(["mean"], length=-1), "length must be a number above 0"),
        (lambda: Bank([fractal.higuchi_fd.on(k=3)]), "no parameter 'k'; it has kmax"),
        (lambda: Bank([fractal.higuchi_fd.on(kmax=2.5)]), "kmax must be a whole number"),
        (lambda: Bank([entropy.svd_entropy.on(delay=0)]), "delay must be a whole number"),
        (lambda: Bank([entropy.sample_entropy.on(tolerance=0)]), "tolerance must be at least"),
        (lambda: Bank([entropy.sample_entropy.on(tolerance="wide")]), "must be a number"),
        (lambda: Bank([ZHANG.entries[-1].feature.on(low=-5)]), "0 <= low < high"),
        (lambda: Rhythm("mu", 12, 8), "0 <= low < high"),
        (lambda: ZHANG.select(["mean.d1"]), "no column or feature 'mean.d1'"),
        (lambda: ZHANG.compute(X, 0), "rate must be above 0"),
        (lambda: ZHANG.compute(X, SFREQ, ["A"]), "1 names for 3 channels"),
        (lambda: ZHANG.compute(X * 1j, SFREQ), "expected real numbers"),
        (lambda: Bank.from_dict({"format": 1}), "damaged"),
        (lambda: Bank.from_dict({"format": 99}), "format 99"),
        (lambda: Bank.from_dict(with_parameter(ZHANG.select("svd_entropy.raw"), delay=-9)).prepare(), "delay must be"),
    ],
)
def test_a_mistake_gets_one_clear_line(mistake, message):
    with pytest.raises(UsageError, match=message):
        mistake()


def with_parameter(bank, **parameters):
    saved = bank.to_dict()
    saved["columns"][0]["parameters"] |= parameters
    return saved
