"""Banks in TOML files."""

import re

import numpy as np
import pytest

from eegflow.core.errors import UsageError
from eegflow.features import Bank, Rhythm, get_bank
from eegflow.features.measures import entropy, moments, rhythms
from tests.docs.reference import ROOT


def read(folder, text, name="mine.toml"):
    (folder / name).write_text(text, "utf-8")
    return get_bank(folder / name)


def test_a_file_says_what_python_does(tmp_path):
    text = """
        wavelet = "sym5"
        level = 2
        bands = ["raw", "wavelet"]
        sfreq = "native"
        length = 4
        rhythms = { mu = [8, 12] }
        features = [
            "variance",
            { feature = "sample_entropy", name = "sampen3", bands = ["d2"], order = 3 },
            { name = "psi", bands = ["mu", "alpha"] },
        ]
    """
    requests = [
        moments.variance,
        entropy.sample_entropy.on("d2", name="sampen3", order=3),
        rhythms.psi.on(Rhythm("mu", 8, 12), "alpha"),
    ]
    expected = Bank(
        requests, name="mine", bands=["raw", "d1", "d2", "a2"], wavelet="sym5", sfreq=None, length=4, step=4
    )
    assert read(tmp_path, text).to_dict() == expected.to_dict()


def test_a_file_includes_selects_and_joins(tmp_path):
    small = read(tmp_path, 'include = "molla2020"\nselect = ["permutation_entropy"]', "a+b.toml")
    assert small.defaults == get_bank("molla2020").defaults
    assert (small.name, get_bank("molla2020").name) == ("a+b", "molla2020")
    masked = read(tmp_path, 'include = ["a+b.toml"]\nfeatures = ["rms"]\n[select]\n"rms.raw" = ["C3-P3"]')
    assert [(entry.label, entry.channels) for entry in masked.entries] == [("rms.raw", ("C3-P3",))]
    assert get_bank(f"molla2020+{tmp_path / 'mine.toml'}").labels[-1] == "rms.raw"


def test_a_written_file_gives_the_same_bank(tmp_path):
    (tmp_path / "own.py").write_text("import eegflow\n@eegflow.feature\ndef third(x, k=None, at=(3,)): return x[at[0]]")
    bank = get_bank("molla2020+logesparan2012") + read(tmp_path, 'modules = ["own.py"]\nfeatures = ["third"]')
    bank = bank.select_cells({label: ["C3-P3", 'odd "µ\\\n\x7f😀'] for label in bank.labels})
    copy = read(tmp_path, bank.to_toml(), "selection.toml")
    assert copy.to_dict() == bank.to_dict()
    assert copy.compute(np.arange(2000.0)[None, None], 200, ["C3-P3"])[0, 0, -1] == 3


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(python|toml)\n(.*?)```", (ROOT / "docs/custom-features.md").read_text("utf-8"), re.S)
    (tmp_path / "my_features.py").write_text(blocks[0][1], "utf-8")
    names = {"windows": np.random.default_rng(0).normal(size=(2, 3, 2500))}
    for language, text in blocks:
        if language == "python" and "extract(" not in text:
            exec(text, names)
        elif language == "toml" and "entry-points" not in text:
            assert "roughness.raw" in read(tmp_path, text).labels
    assert np.isfinite(names["values"]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("features = [", "Invalid value"),
        ("", "needs `features` or `include`"),
        ('features = ["maen"]', "unknown feature 'maen'"),
        ('features = ["mean"]\nwavlet = "db2"', "no setting 'wavlet'"),
        ('features = ["mean"]\nlevel = "four"', "level must be a whole number"),
        ('features = ["mean"]\nreconstructed = "no"', "must be true or false"),
        ('features = ["mean"]\nrhythms = { mu = 8 }', r"mu = \[low, high\]"),
        ("features = [3]", "needs feature ="),
        ("features = [{ order = 3 }]", "needs feature ="),
        ('include = "mine.toml"', "includes itself"),
        ('include = "zhang2018"\nwavelet = "haar"', "wavelet applies to `features`"),
        ('include = "gone.toml"', "cannot read the bank .*gone.toml"),
        ('modules = ["gone.py"]', "gone.py is not a Python file"),
        ('modules = ["broken.py"]', "broken.py failed: ZeroDivisionError"),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(tmp_path, text, message):
    (tmp_path / "broken.py").write_text("1 / 0")
    with pytest.raises(UsageError, match=f"mine.toml: .*{message}"):
        read(tmp_path, text)
