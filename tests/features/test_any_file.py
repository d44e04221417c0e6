"""Any bank file gives a bank or one clear line, quickly and in little memory."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eegflow.core.errors import UsageError
from eegflow.features import Bank, bank_toml, get_bank
from tests.fuzz import capped, damaged, outcome, refusal

FUZZ = settings(max_examples=250, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
BY_HAND = """
name = "mine"
include = ["molla2020"]
wavelet = "sym5"
level = 3
length = 4.0
montage = ["C3-P3", "C4-P4"]
bands = ["raw", "wavelet"]
rhythms = { mu = [8, 12.5] }
features = [
    "variance",
    { feature = "sample_entropy", name = "sampen3", bands = ["d2"], order = 3, tolerance = 0.3 },
    { name = "rir", bands = ["mu", "rhythms"], parameters = { low = 1 } },
]
select = { "rir.mu" = ["C3-P3"], variance = "C4-P4", "sampen3.d2" = ["C3-P3"] }
"""
VALUES = [0, -1, 10**30, 10**400, 1e308, 0.5, True, "", "x\ny", "d99", "raw", "\0.toml", [], [[1]], ["a", 1], {"a": 1}]


def written():
    bank = get_bank("zhang2018+logesparan2012+miao2019")
    kinds = {(type(entry.band), bool(entry.other_bands), bool(entry.parameters)): entry.label for entry in bank.entries}
    return bank.select_cells({label: ["C3-P3"] for label in kinds.values()}).to_toml()


def check(folder, content):
    (path := folder / "mine.toml").write_bytes(content)
    bank = outcome(lambda: get_bank(path), path)
    if isinstance(bank, Bank):  # then it can be saved, and it computes or says why not
        assert Bank.from_dict(bank.to_dict(), exact=True).columns == bank.columns
        try:
            bank.compute(np.random.default_rng(0).normal(size=(1, 2, 512)), 128, ["C3-P3", "C4-P4"])
        except UsageError as error:
            assert "too short" in str(error)
    return bank


@pytest.fixture(scope="module", params=["by hand", "written"])
def good(request, tmp_path_factory):
    text = BY_HAND if request.param == "by hand" else written()
    assert isinstance(check(tmp_path_factory.mktemp("bank"), text.encode()), Bank)
    return text


@FUZZ
@given(st.data())
def test_damaged_bytes(good, tmp_path, draw):
    check(tmp_path, draw.draw(damaged(good.encode())))


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


@FUZZ
@given(st.data())
def test_a_wrong_value_anywhere(good, tmp_path, draw):
    table = tomllib.loads(good)
    parent, key = draw.draw(st.sampled_from(list(places(table))))
    parent[key] = draw.draw(st.sampled_from(VALUES))
    check(tmp_path, bank_toml._lines(table).encode())


def rhythms(count):
    return "[rhythms]\n" + "".join(f"r{n} = [1, {n + 2}]\n" for n in range(count))


def features(count):
    return "features = [" + "".join(f'{{ feature = "mean", name = "m{n}" }},' for n in range(count)) + "]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "#" * (4 << 20) + "\n", "at most 4,194,304 bytes"),
        (lambda: "features = " + "[" * 17 + "]" * 17, "nested more than 16 deep"),
        (lambda: "select = " + "{a=" * 500_000, "nested more than 16 deep"),
        (lambda: 'a."b,".' * 200_000 + "c = 1", "nested more than 16 deep"),
        (lambda: 'a = """\n\'"""\nb = ' + "[" * 5000, "nested more than 16 deep"),
        (lambda: features(10_001), "at most 10,000 columns"),
        (lambda: f"level = 20\nbands = {['wavelet'] * 20_000}\n{features(5000)}", "at most 10,000 columns"),
        (lambda: "[[columns]]\n" * 10_001, "at most 10,000 columns"),
        (lambda: features(1) + rhythms(101), "at most 100 rhythms"),
        (lambda: f"include = {['molla2020'] * 65}", "at most 64 included banks"),
        (lambda: f"include = '{'+'.join(['molla2020'] * 100_000)}'", "at most 64 included banks"),
        (lambda: f"features = ['{'x' * 10**6}']", "unknown feature 'xxx"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text())
    assert message in refusal(lambda: get_bank(path), path)


@pytest.mark.parametrize(("width", "message"), [(1, "included more than 16 deep"), (4, "at most 64 included banks")])
def test_includes_neither_nest_nor_multiply_without_end(tmp_path, width, message):
    depth = 17 if width == 1 else 15
    for n in range(depth):
        (tmp_path / f"{n}.toml").write_text(f"include = {[f'{n + 1}.toml'] * width}")
    (tmp_path / f"{depth}.toml").write_text(features(1))
    assert re.search(message, refusal(lambda: get_bank(tmp_path / "0.toml"), "0.toml"))


def test_a_file_at_the_limits_is_read(tmp_path):
    (path := tmp_path / "mine.toml").write_text(f'name = "{"[" * 99}" # {"a." * 99}\n' + features(10_000))
    with capped():
        assert len(get_bank(path)) == 10_000
