"""The package as it is installed: what it needs, what its wheel holds, and how it is laid out."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = sorted(
    path.relative_to(ROOT)
    for top in ("eegflow", "flows")
    for path in (ROOT / top).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
)
SOURCES = [path for path in FILES if path.suffix == ".py"]
MOST_SOURCES_IN_A_FOLDER = 15
NEEDED_BY_ANOTHER = {"aiobotocore", "defusedxml", "mffpy"}  # by s3fs and by MNE


@pytest.fixture(scope="module")
def imports():
    """Each dotted name that the package imports from others, anywhere in a file."""
    names = set()
    for node in (node for path in SOURCES for node in ast.walk(ast.parse((ROOT / path).read_bytes()))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {name for name in names if name.partition(".")[0] not in {*sys.stdlib_module_names, "eegflow"}}


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_exactly_what_is_used_is_declared_and_each_has_a_floor(imports):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [item for items in project["optional-dependencies"].values() for item in items]
    requirements, providers = project["dependencies"] + extras, packages_distributions()
    used = {normalised(providers.get(top, [top])[0]) for top in {name.partition(".")[0] for name in imports}}
    assert set(map(normalised, requirements)) == used | NEEDED_BY_ANOTHER
    assert [item for item in requirements if ">=" not in item] == []


def test_no_private_name_of_a_library_is_imported(imports):
    assert [name for name in imports if re.search(r"\._(?!_)", name)] == []


def test_the_wheel_holds_every_source_template_and_data_file(tmp_path):
    for path in *FILES, "pyproject.toml", "README.md", "LICENSE":  # a checkout may hold a stale list of files
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, tmp_path / path)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {re.sub("^flows/", "eegflow/flows/", path.as_posix()) for path in FILES}


def test_no_folder_is_crowded():
    counts = Counter(str(path.parent) for path in SOURCES)
    assert {folder: count for folder, count in counts.items() if count > MOST_SOURCES_IN_A_FOLDER} == {}


def test_a_plain_import_is_light_and_leads_to_the_subpackages():
    script = """
import sys, eegflow
assert "run" in eegflow.flows.__all__
assert not {"dask", "numba", "numpy", "prefect", "xarray"} & sys.modules.keys()
assert eegflow.features.Bank is eegflow.Bank
"""
    subprocess.run([sys.executable, "-c", script], check=True)
