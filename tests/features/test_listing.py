import json
import subprocess
import sys

from eegflow.features import get_bank


def eegflow(*arguments):
    command = [sys.executable, "-c", "from eegflow.cli import main; main()", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_command_gives_every_feature_a_formula_and_a_rule():
    listed = {feature["name"]: feature for feature in json.loads(eegflow("features", "--json").stdout)["features"]}
    assert {entry.feature.name for entry in get_bank("zhang2018+molla2020").entries} <= listed.keys()
    assert [name for name, feature in listed.items() if not (feature["formula"] and feature["undefined"])] == []
    assert listed["variance"]["unit"] == "µV²"
    assert listed["sample_entropy"]["parameters"] == {"order": 2, "tolerance": 0.2}


def test_the_command_lists_one_bank_as_text(tmp_path):
    (tmp_path / "small.toml").write_text('features = ["skewness"]\nlength = 2')
    text = eegflow("features", "--bank", str(tmp_path / "small.toml")).stdout
    assert "skewness" in text and "NaN on a flat band" in text and "2 s every 2 s" in text
    assert "kurtosis" not in text


def test_finding_one_feature_imports_only_its_own_measures():
    code = "import sys, eegflow; eegflow.Bank(['skewness']); print([m for m in sys.modules if '.measures.' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "['eegflow.features.measures.moments']\n"


def test_a_bank_of_pairs_is_listed_as_one():
    assert "values a pair" in eegflow("features", "--bank", "connectivity").stdout
