"""What a released version saved must open for good. The stored models are of simulated data, and never regenerated."""

import io
import json
import os
import zipfile
from pathlib import Path

import edfio
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import eegflow
from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.events_tsv import read_events
from eegflow.detector import model_file
from eegflow.detector.model_file import decode, encode
from eegflow.steps.detection.detect import run_model
from tests.fuzz import damaged, outcome, refusal
from tests.steps.detection.nights import write_night

STORED = Path(__file__).with_name("model-format-1.zip")
HEAD = json.loads(zipfile.ZipFile(STORED).read("model.json"))


def cube(n_windows):
    """Made by a formula, since a random generator's stream may change."""
    values = np.exp(np.sin(np.arange(n_windows * 12) ** 1.3).reshape(-1, 4, 3) / 9) * [22, 3.8, 6.3]
    values[20:26, :2] *= [2, 1.1, 0.9]
    return xr.Dataset(
        {"features": (("window", "channel", "feature"), values.astype("f4"))},
        {"feature": HEAD["features"], "recording": "one", "onset": ("window", np.arange(n_windows) * 10.0)},
    )


def changed(path, members=None, **keys):
    members = {"model.json": json.dumps(HEAD | keys)} | (members or {})
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            if (content := members.get(name, old.read(name))) is not None:
                new.writestr(name, content)
    return path


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("n_windows", "expected"),
    [
        (3, [0.21044, 0.27879, 0.25158]),
        (5, [0.16791, 0.19063, 0.11288]),
        (30, [0.1412, 0.4754, 0.18744]),
        (200, [0.14053, 0.48014, 0.21974]),
    ],
)
def test_format_1_gives_the_probabilities_that_it_gave(n_windows, expected):
    probabilities = eegflow.load_model(STORED).predict_proba(cube(n_windows))
    np.testing.assert_allclose(probabilities[[0, 22 % n_windows, -1]], expected, atol=1e-4)


def test_format_1_detects(tmp_path):
    t = np.arange(300 * 250) / 250
    hiss = np.sin(np.arange(len(t)) ** 2 % 10007)
    calm = 40 * np.convolve(hiss, 0.9 ** np.arange(40) / 3, "same")
    waves = {"C3-P3": calm + 150 * np.sin(25 * t) * ((t >= 100) & (t < 160)), "C4-P4": calm, "T3-T5": calm}
    signals = [edfio.EdfSignal(wave, 250, label=pair, physical_dimension="uV") for pair, wave in waves.items()]
    edfio.Edf(signals).write(tmp_path / "one.edf")
    run_model(STORED, tmp_path / "one.edf", tmp_path / "one.tsv", workers=0)
    (found,) = read_events(tmp_path / "one.tsv").seizures
    assert (found.onset, found.onset + found.duration) == pytest.approx((100, 160), abs=10)


def test_numpy_alone_can_run_it_as_the_manual_says():
    with np.load(STORED, allow_pickle=False) as archive:
        tier = {name[6:]: archive[name] for name in archive if name.startswith("tier0/")}
    windows, expected = cube(30).drop_vars("onset"), []
    for window in windows.features.values:
        x = np.quantile(np.arcsinh(window), [0.1, 0.5, 0.9], axis=0).ravel()
        z = ((x - tier["center"]) * tier["gain"]).clip(-4, 4)
        odds = z @ tier["weights"][:-1] + tier["weights"][-1]
        for columns, thresholds, leaves in zip(tier["columns"], tier["thresholds"], tier["leaves"], strict=True):
            node = 0
            while node < len(columns):
                node = 2 * node + 1 + (z[columns[node]] > thresholds[node])
            odds += leaves[node - len(columns)]
        expected.append(expit(odds))
    np.testing.assert_allclose(eegflow.load_model(STORED).predict_proba(windows), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("members", "keys", "message"),
    [
        ({}, {"format": 3}, r"a newer eegflow saved this model \(format 3\)"),
        ({}, {"kind": "other"}, "not an eegflow model"),
        ({"model.json": None}, {}, "not an eegflow model"),
        ({"model.json": "{"}, {}, "damaged"),
        ({}, {"format": "one"}, "damaged"),
        ({}, {"features": ["one"]}, "do not fit its features"),
        ({}, {"tiers": []}, "no tier"),
        ({}, {"tiers": [[0], [0, 1.0]]}, "damaged"),
        ({}, {"stage": {"threshold": 7}}, "out of range"),
        ({}, {"reach": HEAD["reach"] | {"context": -5}}, "out of range"),
        ({"tier1/leaves.npy": None}, {}, "tier1/leaves.npy"),
        ({"tier0/gain.npy": npy(np.ones(2))}, {}, "do not fit together"),
        ({"tier0/gain.npy": npy(np.full(9, np.nan))}, {}, "not finite"),
        ({"tier0/columns.npy": npy(np.full((5, 31), 9))}, {}, "names a column"),
        ({"tier0/gain.npy": npy(np.ones(9, object))}, {}, "allow_pickle"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(tmp_path, members, keys, message):
    with pytest.raises(BadFileError, match=f"odd-model.*{message}"):
        eegflow.load_model(changed(tmp_path / "odd-model", members, **keys))


@given(st.integers(0, STORED.stat().st_size - 1), st.booleans())
def test_a_cut_file_or_a_flipped_byte_is_refused_or_changes_nothing(place, cut):
    whole = STORED.read_bytes()
    try:
        model = decode(whole[:place] + (b"" if cut else bytes([whole[place] ^ 0xFF]) + whole[place + 1 :]), "model")
    except BadFileError:
        return
    assert encode(*model) == encode(*decode(whole, "model"))


def format_2(kind):
    return Path(__file__).with_name(f"model-format-2-{kind}.zip")


@pytest.mark.parametrize(
    ("kind", "expected", "event"),
    [("network", [0.20907, 0.22383, 0.2108], [118, 44]), ("trees", [0.0127, 0.12729, 0.02868], [120, 40])],
)
def test_format_2_gives_the_probabilities_and_events_that_it_gave(tmp_path, kind, expected, event):
    model = eegflow.load_model(format_2(kind))
    probabilities = model.predict_proba(cube(60).assign_coords(feature=model.description.features))
    np.testing.assert_allclose(probabilities[[0, 22, -1]], expected, atol=1e-4)
    found = eegflow.detect(model, write_night(tmp_path / "night.edf", [(120, 160)]))
    assert found[["onset", "duration"]].values.tolist() == [event] and found["channels"][0].startswith("T7-P7")


def test_format_2_predicts_the_label_that_it_did(tmp_path):
    found = eegflow.detect(format_2("label"), write_night(tmp_path / "night.edf", [(120, 160)]), workers=0)
    assert found["predicted"][0] == "calm" and found["score_ictal"][0] == pytest.approx(0.3486, abs=1e-3)


@pytest.mark.parametrize("kind", ["network", "trees", "label"])
@given(st.data())
def test_any_damage_to_a_member_gives_a_model_or_an_error_that_names_the_file(tmp_path_factory, kind, draw):
    path = tmp_path_factory.getbasetemp() / "fuzzed.model"
    with zipfile.ZipFile(format_2(kind)) as old, zipfile.ZipFile(path, "w") as new:
        target = draw.draw(st.sampled_from(["model.json", *old.namelist()[:4]]))
        for name in old.namelist():
            new.writestr(name, draw.draw(damaged(old.read(name))) if name == target else old.read(name))
    outcome(lambda: eegflow.load_model(path), path)


def test_a_model_past_the_limits_is_refused_at_once(tmp_path, monkeypatch):
    path = tmp_path / "odd-model"
    huge = npy(np.ones(9)).replace(b"(9,), }" + b" " * 11, b"(900000000000,), }")
    for members in {"model.json": "[" * 200_000}, {"tier0/gain.npy": huge}:
        assert "damaged" in refusal(lambda: eegflow.load_model(path), changed(path, members))
    monkeypatch.setattr(model_file, "MOST_BYTES", 1000)
    assert "unpacks to more" in refusal(lambda: eegflow.load_model(path), changed(path))
    os.truncate(path, (1 << 30) + 1)
    assert "far too large" in refusal(lambda: eegflow.load_model(path), path)
