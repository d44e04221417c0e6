"""What each plot draws, read back from its axes."""

import edfio
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Circle, PathPatch

import eegflow
from eegflow import plot
from eegflow.core.errors import UsageError
from eegflow.report.scalp import position
from tests.small_corpus import BANK, PAIRS, write_small_corpus

pytestmark = [pytest.mark.usefixtures("pyplot"), pytest.mark.filterwarnings("error")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_small_corpus(tmp_path_factory.mktemp("plots"))


@pytest.fixture(scope="module")
def cube(folder):
    """Windows of 2 s, in which no recording has C3-P3. Each first file has a seizure from 5 to 11 s."""
    eegflow.ingest(folder, folder / "w", workers=0)
    return eegflow.extract(folder / "w", bank=BANK, montage=[*PAIRS, "C3-P3"], sfreq="native", workers=0)


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_feature_over_time(cube):
    own = cube.features.sel(window=cube.recording.str.endswith("chb02_01"), feature="swing.raw").values
    ax = plot.over_time(cube, "swing.raw", "chb02_01")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[np.arange(1, 20, 2), np.median(own[:, :3], axis=1)])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*own[:, :3].min(1), *own[:, :3].max(1)}
    assert (shaded(ax), legend(ax)) == ([(5, 11)], ["median", "range over channels", "seizure"])
    ax = plot.over_time(cube, "swing.raw", "chb02_01", "F7-T7")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), own[:, 1])
    assert ax.get_ylabel() == "swing.raw (µV), F7-T7"
    assert shaded(plot.over_time(cube, "swing.raw", "chb02_02")) == []


def test_a_deep_id_is_shortened_from_its_start(demo):
    assert (
        plot.over_time(demo, "rms.raw", "simaaaac_s001_t000").get_title()
        == "simaaaac/s001_2020/01_tcp_ar/simaaaac_s001_t000"
    )


def test_no_line_crosses_windows_that_were_left_out(cube):
    ax = plot.over_time(cube.sel(window=cube.seizure == 0), "level.raw", "chb01_01")
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [1, 3, np.nan, 13, 15, 17, 19])


def test_the_eeg_is_the_files_own(cube, folder):
    seizure = cube.sel(window=(cube.seizure >= 0.5) & (cube.subject == "chb02"))
    ax = plot.eeg(seizure.sel(channel=["T7-P7", "C3-P3", "FP1-F7"]), 0, spacing=100)
    signals = edfio.read_edf(folder / "chb02/chb02_01.edf").signals
    for line, signal, level in (ax.lines[0], signals[2], 0), (ax.lines[2], signals[0], -200):
        samples = signal.data[4 * 256 : 6 * 256]
        np.testing.assert_allclose(line.get_ydata(), samples - np.median(samples) + level, atol=1e-6)
        np.testing.assert_allclose(line.get_xdata(), 4 + np.arange(512) / 256)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["T7-P7", "C3-P3 (missing)", "FP1-F7"]
    assert (ax.get_xlim(), shaded(ax), legend(ax)) == ((4, 6), [(5, 11)], ["seizure"])


def test_a_single_window_or_channel_will_do(cube):
    assert plot.eeg(cube.isel(window=3)).get_xlim() == (6, 8)
    assert len(plot.eeg(cube.sel(channel="F7-T7"), -1).lines) == 1
    assert len(plot.over_time(cube.isel(window=3), "swing.raw").lines[0].get_xdata()) == 1
    one = cube.sel(channel="F7-T7", feature="swing.raw")
    assert plot.seizure_vs_background(one, "swing.raw").get_xlabel() == "swing.raw (µV)"


def test_each_class_has_its_own_histogram_and_unlabelled_windows_are_in_neither(cube):
    cube = cube.assign_coords(seizure=cube.seizure.where(~cube.recording.str.endswith("chb02_02")))
    values = cube.features.sel(feature="swing.raw", channel="F7-T7").values
    ax = plot.seizure_vs_background(cube, "swing.raw", "F7-T7")
    assert legend(ax) == ["background (22 windows)", "seizure (8 windows)"]
    for patch, rows in zip(ax.patches, (cube.seizure < 0.5, cube.seizure >= 0.5), strict=True):
        shares, edges, _ = patch.get_data()
        counts = np.histogram(values[rows], [-np.inf, *edges[1:-1], np.inf])[0]
        np.testing.assert_allclose(shares, 100 * counts / counts.sum())


def test_values_that_span_decades_get_a_logarithmic_axis(cube):
    spread = cube.assign(features=np.exp(cube.features.astype(float) / 4))
    assert [plot.seizure_vs_background(each, "swing.raw").get_xscale() for each in (cube, spread)] == ["linear", "log"]
    assert [plot.over_time(each, "swing.raw", "chb01_01").get_yscale() for each in (cube, spread)] == ["linear", "log"]


def test_electrodes_lie_where_mne_has_them():
    import mne

    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    checked = 0
    for name, (x, y, z) in places.items():
        if ours := position(name.upper()):
            arc = np.arctan2(np.hypot(x, y), z) / np.radians(115)  # this cap has Fpz and T7 at 92°
            np.testing.assert_allclose(ours, arc * np.array([x, y]) / max(np.hypot(x, y), 1e-9), atol=0.1, err_msg=name)
            checked += 1
    assert checked > 60


def test_a_pair_is_a_line_and_a_referential_channel_a_disc():
    ax = plot.scalp(pd.Series({"F7-T3": 1.0, "F8-T4": 9.0, "CZ-PZ": np.nan, "EEG O2-REF": 9.0, "$ECG$": 1.0}), "x")
    left, right, unknown = (patch for patch in ax.patches if isinstance(patch, PathPatch))
    assert {tuple(point) for point in left.get_path().vertices[::2]} == {position("F7"), position("T7")}
    assert sum(left.get_edgecolor()) > sum(right.get_edgecolor()) and unknown.get_linestyle() == ":"
    discs = [p.center for p in ax.patches if isinstance(p, Circle) and p.get_facecolor() == right.get_edgecolor()]
    assert discs == [position("O2")]
    assert {"T3", "T4", "Cz", r"Not drawn: \$ECG\$"} <= {text.get_text() for text in ax.texts}
    ax.figure.canvas.draw()


def test_a_plot_goes_on_the_axes_that_it_is_given(cube, pyplot):
    figure, axes = pyplot.subplots(4)
    assert plot.over_time(cube, "swing.raw", "chb01_01", ax=axes[0]) is axes[0]
    assert plot.eeg(cube, ax=axes[1]) is axes[1]
    assert plot.seizure_vs_background(cube, "swing.raw", ax=axes[2]) is axes[2]
    assert plot.scalp(cube.features.isel(window=0, feature=0), ax=axes[3]) is axes[3]
    assert pyplot.get_fignums() == [figure.number]
    figure.canvas.draw()


def test_refusals_say_what_to_do_and_leave_no_figure(cube, pyplot):
    for message, call in {
        "name one recording; 4 fit": lambda: plot.over_time(cube, "swing.raw"),
        "no recording 'chb09_01'": lambda: plot.over_time(cube, "swing.raw", "chb09_01"),
        "no feature 'swing'; it has swing.raw": lambda: plot.over_time(cube, "swing", "chb01_01"),
        "no channel 'F7-T3'; it has F7-T7": lambda: plot.seizure_vs_background(cube, "swing.raw", "F7-T3"),
        "no labelled window has a value": lambda: plot.seizure_vs_background(cube, "swing.raw", "C3-P3"),
        "holds no window": lambda: plot.eeg(cube.sel(window=cube.subject == "nobody")),
        "window 40 is not among the cube's 40": lambda: plot.eeg(cube, 40),
        "positive number": lambda: plot.eeg(cube, spacing=0),
        "knows its workspace": lambda: plot.eeg(cube.drop_attrs()),
        "not a DataArray": lambda: plot.eeg(cube.features),
        "average first": lambda: plot.scalp(cube.features),
        "no places on the scalp: EEG": lambda: plot.scalp({"EEG": 1}),
    }.items():
        with pytest.raises(UsageError, match=message):
            call()
    assert not pyplot.get_fignums()
