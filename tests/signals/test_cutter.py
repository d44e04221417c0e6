from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from eegflow.core.errors import UsageError
from eegflow.core.recording import Channel, Header, Segment
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.filters import design_filter
from eegflow.signals.quality import flat_samples_by_row
from eegflow.signals.resample import OFFSET_FREE
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows

GAIN, OFFSET = 0.25, 3.0


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    """So that these short signals span several."""
    monkeypatch.setattr("eegflow.signals.cutter.SAMPLES_IN_BLOCK", 8 * 256 * 40)


def cutter_of(signals, segments=None, pairs=("C3-P3",), **changes):
    """`signals` maps each label to its rate and integers."""
    channels = tuple(Channel(label, rate, GAIN, OFFSET, "uV", -2048, 2047) for label, (rate, _) in signals.items())
    rows = [np.asarray(values, np.int16) for _, values in signals.values()]
    header = Header(channels, segments or (Segment(0.0, len(rows[0]) / channels[0].sfreq),), "int16")

    def read(indices, start, stop):
        assert 0 <= start < stop <= len(rows[indices[0]])
        return np.array([rows[index][start:stop] for index in indices])

    chosen = {"sfreq": 250.0, "length": 10.0, "step": 10.0} | changes
    return WindowCutter(header, read, SignalSettings("custom", pairs, **chosen))


def everything(cutter):
    return cutter.cut(0, len(cutter.onsets))


def noise(n, seed=0):
    return np.random.default_rng(seed).integers(-1000, 1000, n)


@pytest.mark.parametrize(
    ("rate", "target"), [(256, 250), (500, 250), (400, 250), (1000, 200), (200, 250), (173.61, 250)]
)
def test_resampling_is_scipys(rate, target):
    x = noise(round(rate * 200))
    ratio = Fraction(target) / Fraction(str(rate))
    expected = signal.resample_poly(x * GAIN + OFFSET, ratio.numerator, ratio.denominator, padtype="reflect")
    windows = everything(cutter_of({"C3-P3": (rate, x)}, sfreq=target))
    np.testing.assert_allclose(windows.values.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize(("rate", "target"), [(256, 250), (2048, 250), (200, 250), (250, 64), (173.61, 128)])
def test_offset_free_resampling_is_scipys_divided_by_what_it_makes_of_a_constant(rate, target):
    x = noise(round(rate * 100))
    up, down = (Fraction(target) / Fraction(str(rate))).as_integer_ratio()
    plain, gain = signal.resample_poly([x * GAIN + OFFSET, np.ones(len(x))], up, down, axis=1, padtype="reflect")
    level, raised = (
        everything(cutter_of({"C3-P3": (rate, x + offset)}, sfreq=target, resampling=OFFSET_FREE)).values.ravel()
        for offset in (0, 30_000)
    )
    np.testing.assert_allclose(level, plain / gain, atol=1e-9)
    np.testing.assert_allclose(raised - 30_000 * GAIN, level, atol=1e-9)


@settings(max_examples=25)
@given(
    st.sampled_from([250, 256, 400]),
    st.sampled_from([0.3, 1.0, 7.0]),
    st.sampled_from([{}, {"highpass": 0.5}, {"lowpass": 40.0, "notch": 50.0}]),
    st.lists(st.floats(0.01, 0.99), max_size=3),
)
def test_values_do_not_depend_on_the_cuts(rate, step, filters, places):
    cutter = cutter_of(
        {"C3": (rate, noise(rate * 100)), "P3": (rate, noise(rate * 100, 1))}, length=2, step=step, **filters
    )
    count = len(cutter.onsets)
    cuts = sorted({0, count, *(int(place * count) for place in places)})
    parts = [cutter.cut(first, stop).values for first, stop in zip(cuts, cuts[1:])]  # noqa: B905, RUF007
    np.testing.assert_array_equal(np.concatenate(parts), everything(cutter).values)


def test_filters_are_a_zero_phase_convolution_of_the_whole_recording():
    x, taps = noise(250 * 200), design_filter(250.0, 1.0, 40.0, 50.0)
    expected = np.convolve(np.pad(x * GAIN + OFFSET, len(taps) // 2, "reflect"), taps, "valid")
    windows = everything(cutter_of({"C3-P3": (250, x)}, highpass=1.0, lowpass=40.0, notch=50.0))
    np.testing.assert_allclose(windows.values.ravel(), expected, atol=1e-9)
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-15)


@pytest.mark.parametrize(
    ("edges", "passed", "stopped"),
    [
        ((0.5, None, None), [0.5, 10, 100], [0]),
        ((None, 40, None), [0, 10, 40], [50, 100]),
        ((None, None, 60), [0, 58.5, 61.5], [59.5, 60, 60.5]),
        ((None, None, 127.8), [0, 100], [127.8]),
    ],
)
def test_filter_responses(edges, passed, stopped):
    _, response = signal.freqz(design_filter(256.0, *edges), worN=passed + stopped, fs=256)
    np.testing.assert_allclose(abs(response), [1] * len(passed) + [0] * len(stopped), atol=0.01)


def test_filters_above_nyquist_are_left_out():
    assert design_filter(100.0, None, 70.0, 60.0) is None


def test_a_pair_of_mixed_rates_is_the_difference_of_its_resampled_ends():
    slow, fast = noise(256 * 20), noise(512 * 20, 1)
    ends = [
        signal.resample_poly(x * GAIN + OFFSET, 125, down, padtype="reflect") for x, down in ((slow, 128), (fast, 256))
    ]
    values = everything(cutter_of({"C3": (256, slow), "P3": (512, fast)})).values
    np.testing.assert_allclose(values.ravel(), ends[0] - ends[1], atol=1e-9)


def test_a_pair_without_a_path_is_nan():
    cutter = cutter_of({"C3-P3": (250, noise(2500))}, pairs=("C4-P4", "P3-C3"))
    values, flat, _ = everything(cutter)
    assert np.isnan(values[:, 0]).all() and np.isnan(flat[:, 0]).all()
    np.testing.assert_array_equal(values[0, 1], -(noise(2500) * GAIN + OFFSET))


def test_flat_and_clipped_stretches_are_judged_on_recorded_values():
    x = noise(256 * 40)
    x[256 * 10 : 256 * 25] = 777
    x[256 * 30 : 256 * 32 : 2] = 2047
    values, flat, clipped = everything(cutter_of({"C3-P3": (256, x)}))
    np.testing.assert_allclose(flat[:, 0], [0, 1, 0.5, 0])
    np.testing.assert_allclose(clipped[:, 0], [0, 0, 0, 0.1])
    assert (values[1] == 777 * GAIN + OFFSET).all()  # where resampling alone leaves a ripple


def test_a_dead_or_bridged_electrode_marks_its_pairs():
    signals = {
        "C3": (256, noise(2560)),
        "P3": (256, np.full(2560, 5)),
        "CZ": (256, noise(2560)),
        "PZ": (256, noise(2560, 1)),
    }
    values, flat, _ = everything(cutter_of(signals, pairs=("C3-P3", "C3-CZ", "CZ-PZ")))
    assert flat.tolist() == [[1, 1, 0]] and values[0, 0].std() > 0 and not values[0, 1].any()


def test_no_window_spans_a_gap():
    x = np.concatenate([noise(256 * 15), noise(256 * 21, 1)])
    cutter = cutter_of({"C3-P3": (256, x)}, (Segment(0.0, 15.0), Segment(100.0, 21.0)))
    assert cutter.onsets.tolist() == [0, 100, 110]
    np.testing.assert_array_equal(
        cutter.cut(1, 3).values, everything(cutter_of({"C3-P3": (256, x[256 * 15 :])})).values
    )


@given(st.sampled_from([173.61, 250.0, 256.0]), st.integers(1, 9000), st.floats(0.1, 12), st.floats(0.05, 12))
def test_a_plan_has_every_window_that_fits_and_no_other(rate, n, length, step):
    header = Header((Channel("C3", rate, 1, 0, "uV", -9, 9),), (Segment(0.0, n / rate),), "int16")
    plan = plan_windows(header, SignalSettings("custom", ("C3",), None, length, step))
    fits = plan.first_samples(0, plan.n_windows + 1) + plan.n_samples <= n
    assert fits[:-1].all() and not fits[-1]


def test_a_nan_sample_costs_only_the_windows_within_reach_of_it():
    x = noise(256 * 60).astype(np.float32)
    header = Header((Channel("C3-P3", 256, 0.1, 0, "uV", -(2**31), 2**31),), (Segment(0.0, 60),), "float32")
    chosen = SignalSettings("custom", ("C3-P3",), 250, 10, 10, highpass=1)
    whole = everything(WindowCutter(header, lambda _, start, stop: x[None, start:stop], chosen)).values
    x[256 * 29] = np.nan
    holed = everything(WindowCutter(header, lambda _, start, stop: x[None, start:stop], chosen)).values
    assert np.isnan(holed[2:4]).all()
    np.testing.assert_allclose(holed[[0, 1, 4, 5]], whole[[0, 1, 4, 5]], atol=1e-9)


@given(st.integers(8, 60), st.integers(0, 99), st.integers(-1, 1))
def test_the_quick_look_misses_no_flat_run(shortest, start, extra):
    x = np.arange(200.0)[None]
    x[0, start : start + shortest + extra] = -1
    found = flat_samples_by_row(x, shortest)
    assert found[0].tolist() == list(range(start, start + shortest + extra)) if extra >= 0 else not found


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"highpass": 125.0}, "leaves nothing at a rate of 250 Hz"),
        ({"step": 0.001}, "less than one sample"),
        ({"resampling": "sinc"}, "unknown resampling 'sinc'"),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises(UsageError, match=message):
        cutter_of({"C3-P3": (250, noise(2500))}, **changes)
