"""The kernels' disk cache, through real processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import eegflow
from eegflow.features.kernels import compiler

CODE = """
import logging; logging.basicConfig(level="INFO")
from eegflow.features import Bank
bank = Bank(["mean"])
bank.prepare()
print(bank.compute([[[1, 2, 6]]], 1).item())
"""


@pytest.fixture
def start(tmp_path):
    def start(**variables):
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        environment = inherited | {"XDG_CACHE_HOME": str(tmp_path / "cache")} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", CODE], env=environment, cwd=tmp_path, text=True, **pipes)

    return start


def compiled(process):
    output, log = process.communicate()
    assert output == "3.0\n", log
    return "compiling the feature kernels" in log


def test_one_process_compiles_for_all_with_its_processor_and_a_damaged_cache_heals(start, tmp_path):
    assert sorted(map(compiled, [start(), start(), start()])) == [False, False, True]
    assert compiled(start(NUMBA_CPU_NAME="generic"))
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert compiled(start())
    assert not compiled(start())


def test_an_edit_to_an_inlined_file_is_noticed_and_nothing_is_written_to_the_install(start, tmp_path):
    install = shutil.copytree(Path(eegflow.__file__).parent, tmp_path / "eegflow")
    before = set(install.rglob("*"))
    (tmp_path / "file").touch()
    homeless = {"XDG_CACHE_HOME": str(tmp_path / "file"), "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert compiled(start(**homeless))
    assert not compiled(start(**homeless))
    with open(install / "features/kernels/simd.py", "a") as file:
        file.write("# edited\n")
    assert compiled(start(**homeless))
    assert set(install.rglob("*")) == before


def test_the_cache_depends_on_every_kernel_file_that_is_imported_in_any_way(tmp_path):
    (tmp_path / "new.py").write_text(
        "from eegflow.features.kernels import (\n lanes,\n wavelet,\n)\nfrom eegflow.features.kernels.ranks import x"
    )
    found = {file.stem for file in compiler._sources(tmp_path / "new.py", set())}
    assert {"new", "lanes", "wavelet", "ranks", "simd", "compiler"} <= found
    assert "bispectrum" not in found
