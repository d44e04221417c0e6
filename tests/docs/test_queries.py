"""Runs docs/queries.md, and holds each line's answer to NumPy and pandas."""

import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import GroupKFold, cross_val_score

import eegflow
from benchmarks.simulated_cube import write_cube
from eegflow.store.folder import LocalFolder
from tests.small_corpus import BANK, write_small_corpus

PAGE = (Path(__file__).parents[2] / "docs" / "queries.md").read_text()
LINES = [line for block in re.findall(r"```python\n(.*?)```", PAGE, re.S) for line in block.splitlines() if line]


@pytest.fixture(scope="module")
def answers(demo):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    names = {}
    with chdir(Path(demo.attrs["workspace"]).parent):
        for line in LINES:  # one at a time, so each is a line
            exec(line, names)
    names["n_figures"] = len(pyplot.get_fignums())
    pyplot.close("all")
    return names


@pytest.fixture(scope="module")
def values(demo):
    return demo.features.to_numpy()


@pytest.fixture(scope="module")
def windows(demo):
    return pd.DataFrame({name: coordinate.values for name, coordinate in demo.window.coords.items()})


@pytest.mark.parametrize(
    "name, query",
    {
        "subject": "subject == 'simaaaaa'",
        "subjects": "subject < 'simaaaac'",
        "recording": "recording.str.endswith('simaaaaj_s001_t000')",
        "second_minute": "onset >= 60",
        "ictal": "seizure >= 0.5",
        "interictal": "seizure == 0",
        "preictal": "0 < to_seizure <= 30",
        "focal": "seizure_type in ('sz_foc', 'sz_foc_ia')",
    }.items(),
)
def test_selections_of_windows(answers, windows, values, name, query):
    rows = windows.query(query).index
    assert 0 < len(rows) < len(windows)
    np.testing.assert_array_equal(answers[name].features, values[rows])


def test_selection_by_quality(answers, demo, values):
    np.testing.assert_array_equal(answers["clean"].features, values[np.nanmax(demo.flat.values, 1) < 0.1])


def test_selection_by_the_clock(answers, cluster, tmp_path):
    assert answers["night"].sizes["window"] == 0  # the layout of TUSZ has no trusted starts
    eegflow.ingest(write_small_corpus(tmp_path / "corpus", ["chb01"], files=7, seconds=12), tmp_path / "w")
    names = {"cube": eegflow.extract(tmp_path / "w", bank=BANK)}
    exec(next(line for line in LINES if line.startswith("night =")), names)
    assert sorted({name[-2:] for name in names["night"].recording.values}) == ["01", "02", "03", "04", "05", "06"]


@pytest.mark.parametrize(
    "name, pattern",
    {
        "family": r"(sample|permutation|svd|spectral)_entropy\..*",
        "one_type": r"variance\..*",
        "band": r".*\.d3",
    }.items(),
)
def test_selections_of_features(answers, demo, values, name, pattern):
    columns = [place for place, label in enumerate(demo.feature.values) if re.fullmatch(pattern, label)]
    assert len(columns) >= 5
    np.testing.assert_array_equal(answers[name].features, values[:, :, columns])


def test_selections_by_label(answers, demo, values):
    np.testing.assert_array_equal(answers["channels"].features, values[:, 1:3])
    column = values[:, :, list(demo.feature.values).index("sample_entropy.d3")]
    np.testing.assert_array_equal(answers["feature"].features, column)
    np.testing.assert_array_equal(answers["long"]["features"], column.ravel())


def test_group_means(answers, demo, windows, values):
    flat, seizure = pd.DataFrame(values.reshape(len(values), -1).astype(float)), windows.seizure >= 0.5
    spread = flat.std(ddof=0).to_numpy()
    for name, rows, key in ("by_subject", flat, "subject"), ("by_seizure_type", flat[seizure], "seizure_type"):
        expected = rows.groupby(windows[key]).mean()
        given = answers[name].sel({key: list(expected.index)}).transpose(key, ...).values.reshape(expected.shape)
        np.testing.assert_allclose(given / spread, expected / spread, rtol=1e-4, atol=1e-4)
    variance = values[:, :, list(demo.feature.values).index("variance.d3")]
    assert answers["by_band"].sel(band="d3").item() == pytest.approx(np.nanmean(variance), rel=1e-4)
    contrast = (flat[seizure].mean() - flat[windows.seizure == 0].mean()) / spread
    np.testing.assert_allclose(answers["contrast"].values.ravel(), contrast, atol=2e-3)


def test_tables_and_plots(answers, demo, values):
    assert answers["table"].shape == (360, 10 + 22 * 20)
    forest = ExtraTreesClassifier(20, random_state=0)
    x, y, groups = (answers[name] for name in ("X", "y", "groups"))
    plain = values[:, :, demo.band.values == "d3"].reshape(360, -1)
    np.testing.assert_array_equal(x, plain)
    scores = [cross_val_score(forest, given, y, groups=groups, cv=GroupKFold(2)) for given in (x, plain)]
    np.testing.assert_array_equal(*scores)
    assert np.isfinite(scores).all()
    exported = pd.read_parquet(Path(demo.attrs["workspace"]).parent / "features.parquet")
    np.testing.assert_array_equal(exported.iloc[:, 10:], values.reshape(360, -1))
    assert answers["n_figures"] == 4


def test_a_query_reads_only_the_chunks_that_it_needs(tmp_path, monkeypatch, pyplot):
    write_cube(tmp_path, 2400, 6, recordings_per_subject=2)  # 5 × 8 chunks of 512 windows and 16 features
    read, original = [], LocalFolder.read
    monkeypatch.setattr(LocalFolder, "read", lambda self, name: read.append(self.locate(name)) or original(self, name))

    def chunks_read():
        found = [re.search(r"(\w+)/c/(\d+)(?:/0/(\d+))?", path) for path in read]
        read.clear()
        return sorted((match[1], int(match[2]), int(match[3] or 0)) for match in found if match)

    cube = eegflow.open_cube(tmp_path)
    subject = cube.sel(window=cube.subject == "p0001")  # rows 400 to 799
    spectral = cube.sel(feature=cube.family == "spectral")  # columns 115 to 126
    means = spectral.features.groupby("subject").mean()
    repr(cube), cube._repr_html_()
    assert chunks_read() == []

    subject.features.mean("window").compute()
    assert chunks_read() == [("features", row, column) for row in (0, 1) for column in range(8)]
    means.compute()
    assert chunks_read() == [("features", row, 7) for row in range(5)]
    cube.features.sel(window=cube.subject.isin(["p0000", "p0003"]), feature="mean.raw", channel="C3-CZ").compute()
    assert chunks_read() == [("features", 0, 0), ("features", 2, 0), ("features", 3, 0)]
    eegflow.to_table(subject.sel(feature=["mean.raw", "rir.gamma"]))
    assert chunks_read() == [("features", row, column) for row in (0, 1) for column in (0, 7)]
    eegflow.to_parquet(spectral, tmp_path / "spectral.parquet")
    assert chunks_read() == [("features", row, 7) for row in range(5)]
    eegflow.plot.over_time(cube, "mean.raw", "r000000")
    assert chunks_read() == [("features", 0, 0)]
