"""A change to anything that a user's feature uses is noticed, or it is said that it cannot be."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eegflow
from eegflow.core.errors import UsageError
from eegflow.features import Bank
from eegflow.features.framework.fingerprint import fingerprint
from tests.small_corpus import write_small_corpus

HEAD = """
import array, collections, dataclasses, datetime, decimal, enum, functools, logging, math, operator, pathlib, re
import contextlib, sqlite3, threading, types, typing
import numpy as np, pandas as pd, scipy.interpolate, scipy.sparse, xarray as xr
from eegflow.features import Rhythm, feature
"""
FEATURE = "\n@feature\ndef own(x):\n    return x.mean() if K is not None else 0\n"
# Each is tried with 1 and with 2 for the @.
CONSTANTS = [
    "K = slice(@, 9)",
    "K = range(@, 9)",
    "K = Rhythm('mu', @, 12)",
    "K = types.SimpleNamespace(gain=@)",
    "K = pd.Series([@, 5])",
    "K = pd.Series([5], ['a@'])",
    "K = pd.DataFrame({'a': ['x@'], 'b': [1.5]})",
    "K = pd.Index([@])",
    "K = xr.DataArray([@], dims='x')",
    "K = {'bands': [types.SimpleNamespace(part=slice(@))]}",
    "K = np.array([None, @])",
    "K = np.dtype('i@')",
    "K = np.random.default_rng(@)",
    "K = np.poly1d([@, 3])",
    "K = scipy.sparse.csr_array([[@]])",
    "K = scipy.interpolate.CubicSpline([0, 1, 2], [0, @, 0])",
    "K = collections.deque([@])",
    "K = array.array('i', [@])",
    "K = bytearray([@])",
    "K = decimal.Decimal(@)",
    "K = datetime.timedelta(@)",
    "K = pathlib.PurePosixPath('weights@.npy')",
    "K = re.compile('F@')",
    "K = operator.itemgetter(@)",
    "K = types.MappingProxyType({'a': @})",
    "K = {'a': @}.get",
    "K = {'a': @}.values()",
    "K = [[0, 1, 2][:@], [0, 1, 2][@:]]",
    "K = np.arange(12).reshape(-1, @ + 1).tolist()",
    "K = {'groups': np.arange(12).reshape(@, -1).tolist()}",
    "K = collections.namedtuple('N', ['low high', 'high low'][@ - 1])(1, 4)",
    "K = np.vectorize(lambda v: v * @)",
    "@contextlib.contextmanager\ndef K(): yield @",
    "def K(): return K.gain\nK.gain = @",
    "class C:\n def m(self): return @\nK = C().m",
    "class C:\n def m(self): return self._m()\n def _m(self): return @\nK = C()",
    "class C:\n _GAIN = @\n def m(self): return self._GAIN\nK = C()",
    "class C:\n @property\n def p(self): return @\nK = C()",
    "class K:\n @staticmethod\n def m(): return @",
    "class K:\n def __init__(self): self.gain = @",
    "class B:\n GAIN = @\nclass K(B): pass",
    "@dataclasses.dataclass(slots=True)\nclass C:\n gain: int\nK = C(@)",
    "B = {1: slice(8, 13), 2: slice(13, 30)}\nT = B[@]\ndef K(): return B, T",
    "A, B = [1], [2]\nK = A, B, (A, B)[@ - 1]",
    "A = [1]\nK = [(A, A, 5), (A, 5, A)][@ - 1]",
    "class A: pass\nclass B: pass\nK = A(), B(), (A, B)[@ - 1]()",
    "class E(enum.Enum):\n A = 1\n B = 2\nT = E(@)\ndef K(): return E.A is T",
    "A, B = [1, 2, 3, 4][:@], [1, 2, 3, 4][@:]\ndef K(): return A, B",
    "A, B = {*[1, 2, 3, 4][:@]}, {*[1, 2, 3, 4][@:]}\ndef K(): return A, B",
    "I = [*enumerate('abcd')]\nA, B = dict(I[:@]), dict(I[@:])\ndef K(): return A, B",
    "W = pd.Series([@, 2])\ndef K(x): return W.add(x)",
    "class C:\n def update(self): return @\nW = C()\ndef K(): return W.update()",
    "class C(typing.NamedTuple):\n a: int\n def m(self): return @\nK = C(1)",
    "class C(typing.NamedTuple):\n a: int\n @property\n def p(self): return @\nK = [C(1)]",
    "class C(dict):\n def __missing__(self, key): return @\nK = C()",
    "class B(list):\n GAIN = @\nclass C(B): pass\nK = C()",
    "class C(list): pass\nK = C()\nK.gain = @",
    "class C(float):\n def m(self): return @\nK = C(1)",
    "class E(enum.IntEnum):\n A = 1\n def m(self): return @\nK = E.A",
    "K = collections.defaultdict(lambda: @)",
    "D = collections.defaultdict(lambda: @)\ndef K():\n D[0] = 0\n return D[1]",
]
# The digests of the first release under Python 3.11, which stored cubes and models hold.
COVERED = {
    "K = 2.5, 'a', None, {3, 4}, np.float32(1)": "fae7268e810f5c4a",
    "K = {'alpha': (8, 13), 'gains': [1, 2, 3]}": "938fb0a9693e3f9f",
    "K = [(1, 4), (4, 8)]": "4ad009d19bb49582",
    "K = np.arange(6).reshape(2, 3)": "86aff504e21129b3",
    "K = np.mean, np.log, math.sqrt, len, float, np.linalg.norm, scipy.interpolate.splev, np": "359d8f713d91761f",
    "K = functools.partial(np.quantile, q=0.5)": "cb509b194b3d01e9",
    "@functools.cache\ndef K(v): return v[..., 1:]": "1c49362dd4075290",
    "K = logging.getLogger('lab'), threading.Lock()": "2af2f25f1111ffde",
    "@dataclasses.dataclass(frozen=True)\nclass C:\n gain: int = 1\nK = C(2)": "d0f787db69462000",
    "class C:\n def __init__(self): self.a = 1\n def m(self): return self.a\nK = C(), C": "8ae2449031cb4baa",
    "class E(enum.Enum):\n A = 1\nK = E.A": "a83b4a6a1464e0f3",
}


def declared(constant, value=1):
    names = {"__name__": "__main__"}
    exec(HEAD + re.sub(r"@(?![a-z])", str(value), constant) + FEATURE, names)
    return Bank([names["own"]])


def identity(constant, value=1):
    return declared(constant, value).columns[0].identity


@pytest.mark.parametrize("constant", CONSTANTS)
def test_a_change_to_a_constant_is_noticed(constant, caplog):
    assert identity(constant, 1) == identity(constant, 1) != identity(constant, 2)
    assert not caplog.text


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the released digest is that of Python 3.11")
def test_a_namedtuple_keeps_the_outline_that_released_models_hold():
    function = declared("K = collections.namedtuple('N', 'a b')(1, 2)").entries[0].feature.function
    assert fingerprint(function).outline == "895d5b70d460a255"


def test_another_process_gives_the_same_identities():
    code = "from tests.features.test_fingerprints import *; print([identity(constant) for constant in CONSTANTS])"
    theirs = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=Path(__file__).parents[2])
    assert theirs == f"{[identity(constant) for constant in CONSTANTS]}\n"


@pytest.mark.parametrize(("constant", "released"), COVERED.items())
def test_what_was_always_covered_keeps_its_fingerprint(constant, released):
    found = fingerprint(declared(constant).entries[0].feature.function)
    assert (found.content, found.opaque) == ("", ())
    assert found.outline == released or sys.version_info[:2] != (3, 11)


@pytest.mark.parametrize(
    "constant",
    [
        "W = [1, 2]\ndef h(): return np.sum(W)\ndef g(): return h() + np.max(W)\ndef K(): return g(), h(), K",
        "W, V = [1, 2, 3], {'a': 1}\ndef K(a=1, b=2, *, c=3): return W, V",
        "@dataclasses.dataclass\nclass B:\n low: int\nK = B(1), B(4)",
        "class E(enum.IntEnum):\n A = 1\n B = 2\nK = E.A",
        "C = {}\ndef K(n):\n if n not in C: C[n] = np.hanning(n)\n return C[n]",
        "M = None\ndef K():\n global M\n M = M or 1\n return M",
        "N, L = 5, [1]\ndef K():\n global N\n N += 1\n L.append(1)",
    ],
)
def test_the_outline_says_all_of_shared_helpers_empty_caches_and_counters(constant):
    assert fingerprint(declared(constant).entries[0].feature.function)[1:] == ("", ())


@pytest.mark.parametrize(
    "constant",
    [
        "K = (n for n in range(3))",
        "K = [sqlite3.connect(':memory:')]",
        "K = np.frompyfunc(abs, 1, 1)",
        "C = {'gain': 2}\ndef K(): return C.setdefault('gain', 1)",
        "C = {'gain': 2}\ndef K(x):\n C['n'] = len(x)\n return C['gain']",
        "G = 2\ndef K():\n global G\n G = abs(G)\n return G",
        "def K(): return globals()['G']",
    ],
)
def test_what_cannot_be_fingerprinted_is_said_and_never_taken_for_unchanged(constant, caplog):
    bank = declared(constant)
    assert bank.columns[0].identity != bank.columns[0].identity
    assert caplog.text.count("own uses an object that cannot be fingerprinted") == 1
    model = Bank.from_dict(bank.to_dict(), exact=True)
    assert "may have changed since the bank was saved" in caplog.text
    assert model.compute(np.ones((1, 1, 9)), 1).item() == 1


def test_a_bank_that_was_saved_with_the_outline_alone_loads_with_a_warning(caplog):
    bank = declared("K = slice(1, 9)")
    saved = bank.to_dict()
    declared("K = slice(2, 9)")
    with pytest.raises(UsageError, match="own has changed"):
        Bank.from_dict(saved, exact=True)
    saved["columns"][0]["identity"] = bank.entries[0].identity(outline=True)
    Bank.from_dict(saved, exact=True)
    assert "a change in them since then cannot be noticed" in caplog.text


def test_modules_of_the_users_count_however_they_are_reached(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_package").mkdir()
    (tmp_path / "lab_package/__init__.py").touch()
    (settings := tmp_path / "lab_package/settings.py").write_text("GAIN = 1")
    late = "def K():\n from lab_package.settings import GAIN\n return GAIN"
    dotted = "import lab_package.settings\ndef K(): return lab_package.settings.GAIN"
    before = identity(late), identity(dotted)
    settings.write_text("GAIN = 2")
    sys.modules["lab_package.settings"].GAIN = 2
    assert identity(late) != before[0] and identity(dotted) != before[1]


@pytest.mark.parametrize("init", [True, False])
@pytest.mark.parametrize(
    "source",
    [
        "import own_lab.settings\ndef K(): return own_lab.settings.GAIN",
        "import own_lab.settings\ndef h(): return own_lab.settings.GAIN\ndef K(): return own_lab.__name__, h()",
        "import own_lab.settings\ndef h(c): return c.GAIN\ndef K(): return h(own_lab.settings)",
        "from own_lab import settings\ndef K(): return getattr(settings, 'GAIN', 1)",
        "from own_lab import settings\ndef K(): return settings.__dict__['GAIN']",
        "from own_lab import settings\ndef K(c=settings): return c.GAIN",
        "def K():\n import own_lab.settings\n return own_lab.settings.GAIN",
        "from own_lab.relative import K",
    ],
)
def test_a_constant_in_a_users_module_is_noticed(tmp_path, monkeypatch, caplog, source, init):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package := tmp_path / "own_lab").mkdir()
    (package / "relative.py").write_text("def K():\n from .settings import GAIN\n return GAIN")
    if init:
        (package / "__init__.py").touch()
    found = []
    for gain in 1, 1, 2:
        (package / "settings.py").write_text(f"GAIN = {gain}")
        found.append(identity(source))
        for name in [name for name in sys.modules if name.startswith("own_lab")]:
            del sys.modules[name]
    assert found[0] == found[1] != found[2] and not caplog.text


def test_extract_recomputes_what_a_changed_or_unreadable_constant_may_have_made_stale(tmp_path, cluster):
    def extracted(source):
        names = {"__name__": "__main__"}
        exec(f"{HEAD}{source}\n@feature\ndef own(x): return K.stop", names)
        return set(eegflow.extract(tmp_path / "work", bank=Bank([names["own"]], length=2)).features[0, :2, 0].values)

    eegflow.ingest(write_small_corpus(tmp_path / "chbmit"), tmp_path / "work")
    assert [extracted(f"K = slice({n})") for n in (1, 2)] == [{1}, {2}]
    hidden = "K = types.SimpleNamespace(stop=3, memory=memoryview(b'a'))"  # cloudpickle carries it, pickle does not
    extracted(hidden)
    before = set((tmp_path / "work").rglob("*.zarr"))
    assert extracted(hidden) == {3} and set((tmp_path / "work").rglob("*.zarr")) != before


def test_a_feature_with_a_cache_that_starts_empty_is_not_recomputed(tmp_path, cluster, caplog):
    declared("C = {}\ndef K(n): return C.setdefault(n, 1)\n@feature\ndef cached(x): return K(len(x))")
    bank = Bank(["cached"], length=2)
    eegflow.ingest(write_small_corpus(tmp_path / "chbmit"), tmp_path / "work")
    first, second = (eegflow.extract(tmp_path / "work", bank=bank).encoding["source"] for _ in range(2))
    assert first == second and "fingerprinted" not in caplog.text
