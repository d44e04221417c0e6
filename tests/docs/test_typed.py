"""What help(), an editor and a type checker know of the public functions."""

import importlib.util
import inspect
import pickle
import re
import shutil
import subprocess
import sys
from typing import get_type_hints

import pytest

import eegflow
from eegflow.core.errors import UsageError
from eegflow.features.framework import declaration
from eegflow.options.evaluate import EvaluateOptions
from eegflow.options.keywords import takes
from tests.docs.reference import ROOT

FUNCTIONS = {
    f"{module.__name__}.{name}": value
    for module in (eegflow, eegflow.plot)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_shows_its_keywords_its_result_and_an_example(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert signature.return_annotation is not signature.empty
    assert re.search(rf">>> .*{name}\(", function.__doc__)
    assert pickle.loads(pickle.dumps(function)) is function
    if "options" in signature.parameters:
        assert signature.parameters.keys() >= function.options.model_fields.keys()
        assert f"{function.options.__name__}.parse(" in inspect.getsource(sys.modules[function.__module__])
        assert all(map(function.options.help, function.options.model_fields))


def test_the_keywords_of_a_feature_are_typed_as_they_are_declared():
    declared = get_type_hints(declaration._declare)
    del declared["function"], declared["return"]
    assert get_type_hints(declaration.Declaration) == declared
    assert inspect.signature(eegflow.feature).parameters.keys() > declared.keys()


def test_defaults_that_a_caller_passes_on_are_not_given():
    @takes(EvaluateOptions)
    def step(cube, **options):
        """Says what was given."""
        return EvaluateOptions.parse(options).given()

    call = inspect.signature(step).bind("cube", seed=0, folds=None)
    call.apply_defaults()
    assert repr(call.kwargs["trees"]) == "200"
    assert step(*call.args, **call.kwargs) == {"seed": 0, "folds": None}


def test_a_misspelt_keyword_is_wrong_usage(tmp_path):
    with pytest.raises(UsageError, match=r"lenght.*length"):
        eegflow.extract(tmp_path, lenght=4)


RIGHT = """
import pathlib, numpy as np, eegflow
cube = eegflow.extract(pathlib.Path("w"), montage=["C3-P3"], sfreq="native", cluster={"kind": "slurm"})
eegflow.ingest("s", "w", annotations=pathlib.Path("a.csv"))
eegflow.train(cube, from_="starter").predict_proba(cube).mean()
eegflow.load_model("m").predict_proba(cube)
eegflow.evaluate(cube, classifier=eegflow.learn.LinearSVM(), covariates="age,sex", keep="auto")
"""
WRONG = """
eegflow.extract("w", lenght=4)
eegflow.extract("w", length="long")
eegflow.evaluate(cube).summary().lowr()
eegflow.extrakt("w")
eegflow.feature(unti="s")
eegflow.learn.RFE(kep=3)
eegflow.features.get_bank(4)
eegflow.plot.scalp({}, lable="")
eegflow.flows.run.nmae
"""


def test_a_user_of_the_installed_package_has_its_types(tmp_path):
    environment = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (site,) = environment.glob("lib/*/site-packages")
    for folder, place in ("eegflow", "eegflow"), ("flows", "eegflow/flows"):  # as in the wheel
        shutil.copytree(ROOT / folder, site / place, ignore=shutil.ignore_patterns("__pycache__"))
    (site / "prefect").symlink_to(importlib.util.find_spec("prefect").submodule_search_locations[0])
    examples = [line for each in FUNCTIONS.values() for line in re.findall(r"(?m)^ *(?:>>>|\.\.\.) (.*)", each.__doc__)]
    right = RIGHT + "\n".join(examples)
    (tmp_path / "program.py").write_text(right + WRONG, "utf-8")
    mypy = [sys.executable, "-m", "mypy", "--python-executable", environment / "bin/python", "--ignore-missing-imports"]
    said = subprocess.run([*mypy, "program.py"], cwd=tmp_path, capture_output=True, text=True).stdout
    lines = (right + WRONG).splitlines()
    flagged = {lines[int(number) - 1] for number in re.findall(r"program.py:(\d+): error", said)}
    assert flagged == set(WRONG.strip().splitlines()), said
    assert 'did you mean "length"' in said
