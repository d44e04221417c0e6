"""Users' own features."""

import os
import pickle
import subprocess
import sys
import textwrap
from unittest import mock

import numba
import numpy as np
import pytest
import pywt

from eegflow.core.errors import UsageError
from eegflow.features import Bank, FeatureError, feature, get_bank, registry

X = np.random.default_rng(0).normal(size=(4, 3, 256))


@pytest.fixture(autouse=True)
def own_registry():
    with mock.patch.dict(registry.user_features, clear=True):
        yield


def in_notebook(source):
    names = {"__name__": "__main__", "feature": feature, "np": np, "numba": numba}
    exec(compile(textwrap.dedent(source), "<cell>", "exec"), names)
    return names


def test_a_feature_gets_its_inputs_and_parameters():
    @feature(family="mine", unit="Hz", outputs=["hertz", "detail", "rate"], bands=["raw"])
    def several(signal, sfreq, spectrum, frequencies, d2, gain=1.0):
        """Three things."""
        return {"rate": sfreq * gain, "hertz": frequencies[spectrum.argmax()], "detail": d2[5] + signal[0]}

    bank = Bank([several.on(gain=2)], wavelet="sym4")
    assert bank.columns[0][:5] == ("several_hertz.raw", "several", "raw", "mine", "Hz")
    assert several.formula == "Three things."
    found = bank.compute(X, 128)
    np.testing.assert_array_equal(found[..., 0], np.abs(np.fft.rfft(X)).argmax(-1) / 2)
    np.testing.assert_allclose(found[..., 1], pywt.wavedec(X, "sym4", level=2)[1][..., 5] + X[..., 0], rtol=1e-6)
    assert (found[..., 2] == 256).all()


def test_numba_vectorized_and_library_functions_serve_alike():
    @feature
    @numba.njit("f8(f8[::1], f8)")
    def compiled(x, gain=1.0):
        return gain * (x.max() - x.min())

    vectorized = feature(lambda x: np.ptp(x, axis=1), name="rows", vectorized=True)
    found = Bank([compiled, vectorized, feature(np.ptp)]).compute(X, 128)
    np.testing.assert_array_equal(found, np.ptp(X, axis=2, keepdims=True).repeat(3, 2).astype(np.float32))
    assert compiled(X[0, 0], 1.0) == np.ptp(X[0, 0])


def test_a_feature_can_spoil_neither_the_input_nor_another_feature():
    @feature
    def mean(x, spectrum):  # nor a built-in one, by taking its name
        x[:] = spectrum[:] = 0
        return np.inf

    x = X.copy()
    found = (
        Bank(["mean", feature(lambda spectrum: spectrum[0], name="dc")]) + get_bank("zhang2018").select("mean.raw")
    ).compute(x, 128)
    np.testing.assert_array_equal(x, X)
    assert np.isnan(found[..., 0]).all()
    np.testing.assert_allclose(found[..., 1:], np.stack([np.abs(X.sum(-1)), X.mean(-1)], -1), rtol=1e-6)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_failure_names_the_feature_and_the_window(vectorized, dtype, monkeypatch):
    @feature(vectorized=vectorized)
    def fussy(x):
        if (x == 99).any():
            raise ArithmeticError("too\nhigh")
        return x.sum(-1)

    monkeypatch.setattr("eegflow.features.engine.SAMPLES_IN_A_BLOCK", 1)
    x = X.astype(dtype)
    x[3, 1, 7], x[3, 0] = 99, np.nan
    with pytest.raises(FeatureError) as caught:
        Bank(["rms", fussy]).compute(x, 128)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.feature, error.window) == ("fussy", 3)
    assert str(error) == "the feature fussy failed on window 3: ArithmeticError: too high (band raw)"


@pytest.mark.parametrize(
    ("result", "message"),
    [(None, "not None"), ("1", "not '1'"), (1j, "real numbers"), ((1, 2), r"1 value .* \(2,\)"), ({"a": 1}, "outputs")],
)
def test_a_wrong_result_is_a_failure(result, message):
    with pytest.raises(FeatureError, match=message):
        Bank([feature(lambda x: result, name="wrong")]).compute(X, 128)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: feature(lambda x: 0), "'<lambda>' cannot name a feature"),
        (lambda: feature(lambda x, rate: 0, name="f"), "'rate' has no default and is none of x, sfreq, spectrum"),
        (lambda: feature(lambda x, k=1, sfreq=250: 0, name="f"), "'sfreq' must be a positional argument, before"),
        (lambda: feature(lambda x: 0, name="f", parameters={"k": 1}), "no such argument"),
        (lambda: feature(lambda x: 0, name="f", outputs=["a", "a"]), "names an output twice"),
        (lambda: feature("name"), "decorates a function"),
    ],
)
def test_a_wrong_declaration_is_refused(declare, message):
    with pytest.raises(UsageError, match=message):
        declare()


CELL = """
    POWER, SETTINGS, CACHE, CALLS = 2, {"gain": 1}, {}, []
    def helper(x):
        return x ** POWER
    @feature(version=1)
    def energy(x, floor=0.0):
        "Energy."
        CALLS.append(1)
        CACHE[len(x)] = floor
        return sum(v for v in helper(x)) * SETTINGS["gain"]
"""


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("version=1", "version=2", True),
        ("v for v", "-v for v", True),
        ("x ** POWER", "x * POWER", True),
        ("= 2,", "= 3,", True),
        ('"gain": 1', '"gain": 2', True),
        ("floor=0.0", "floor=1.0", True),
        ('"Energy."', '"Other words."  # and a comment\n', False),
        ("version=1", "version=1, unit='µV²'", False),
    ],
)
def test_the_identity_notices_an_edit(old, new, changes):
    before, after = (Bank([in_notebook(cell)["energy"]]) for cell in (CELL, CELL.replace(old, new)))
    after.compute(X, 128)  # fills the cache, which is no edit
    assert (before.columns[0].identity != after.columns[0].identity) == changes
    if changes and "floor" not in old:
        with pytest.raises(UsageError, match="energy has changed"):
            Bank.from_dict(before.to_dict(), exact=True)


def test_a_saved_bank_needs_its_features_to_be_defined():
    bank = Bank([in_notebook(CELL)["energy"]])
    assert Bank.from_dict(bank.to_dict(), exact=True).columns == bank.columns
    with pytest.raises(UsageError, match="cannot refer to the feature energy"):
        bank.to_toml()
    registry.user_features.clear()
    with pytest.raises(UsageError, match="'energy', which is not defined in this process"):
        Bank.from_dict(bank.to_dict())


def test_features_from_a_notebook_and_from_files_reach_the_workers(client, tmp_path, monkeypatch):
    (tmp_path / "neighbour.py").write_text("def double(x): return 2 * x")
    source = "import eegflow, neighbour\ndef top(x): return x.max()\n"
    source += "@eegflow.feature\ndef {}(x): return neighbour.double(top(x))"
    (tmp_path / "imported.py").write_text(source.format("imported"))
    (tmp_path / "listed.py").write_text(source.format("listed"))
    (tmp_path / "bank.toml").write_text('modules = ["listed.py"]\nfeatures = ["listed"]')
    monkeypatch.syspath_prepend(tmp_path)
    cell = in_notebook("""
        from eegflow.features import shared
        @shared
        def doubled(x): return 2 * x
        @feature
        @numba.njit
        def typed(doubled): return doubled.max()
    """)
    bank = get_bank(tmp_path / "bank.toml") + __import__("imported").imported + cell["typed"]
    found = client.submit(Bank.compute, bank, X, 128).result()
    np.testing.assert_array_equal(found, 2 * X.max(-1, keepdims=True).repeat(3, 2).astype(np.float32))
    assert client.submit(getattr, bank, "columns").result() == bank.columns


def test_a_plugin_brings_features_and_banks_and_a_broken_one_does_no_harm(tmp_path):
    (tmp_path / "lab-1.0.dist-info").mkdir()
    (tmp_path / "lab-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    (tmp_path / "lab-1.0.dist-info/entry_points.txt").write_text("[eegflow.features]\nbroken = gone\nlab = lab:BANK\n")
    (tmp_path / "lab.py").write_text(
        "import eegflow\n@eegflow.feature\ndef last(x): return x[-1]\nBANK = eegflow.Bank([last, 'mean'], name='lab')"
    )
    code = (
        "from eegflow.features import *; bank = Bank(['last']) + get_bank('lab');"
        "print(bank.labels, bank.compute([[[1, 5]]], 1).tolist())"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.stdout == "('last.raw', 'mean.raw') [[[5.0, 3.0]]]\n", result.stderr
    assert "the plug-in broken cannot be loaded" in result.stderr
