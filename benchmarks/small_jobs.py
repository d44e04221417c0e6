"""Short commands from start to exit, beside those of another installation, with a warm and a cold cache of kernels."""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.long_recordings import real_data


def seconds(python: str, cache: Path, *commands: list[object]) -> tuple[float, float]:
    """On the clock, and of the processor in all processes that were waited for."""
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    for words in commands:
        line = [python, "-P", "-m", "eegflow", *map(str, words)]
        subprocess.run(line, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True, capture_output=True)
    return time.perf_counter() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def measure(python: str, corpus: Path, scratch: Path) -> dict[str, tuple[float, float]]:
    cache, file = scratch / "kernels", min(corpus.rglob("*.edf"))
    return {
        "run, cold": seconds(python, cache, ["run", corpus, scratch / "cold"]),
        "run, warm": seconds(python, cache, ["run", corpus, scratch / "warm"]),
        "ingest and extract": seconds(python, cache, ["ingest", file, scratch / "one"], ["extract", scratch / "one"]),
        "info": min(seconds(python, cache, ["info", scratch / "warm"]) for _ in range(2)),
        "--help": min(seconds(python, cache, ["--help"]) for _ in range(3)),
    }


def main(released: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # `run` needs two files to hold one out. These last about two minutes each.
        (case := Path(folder, "corpus", "chb01")).mkdir(parents=True)
        for name in "chb01_01.edf", "chb01_02.edf", "chb01-summary.txt":
            shutil.copy(real_data() / "chbmit-onsets" / "chb01" / name, case)
        ours = measure(sys.executable, case.parent, Path(folder, "ours"))
        theirs = measure(released, case.parent, Path(folder, "theirs")) if released else {}
    for name, (clock, processor) in ours.items():
        line = f"{name}: {clock:.2f} s ({processor:.1f} s of processor)"
        if theirs:
            line += f"; {clock / theirs[name][0]:.2f} ({processor / theirs[name][1]:.2f}) of the release's"
        print(line)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", nargs="?", help="the Python interpreter of the installation to compare with")
    main(parser.parse_args().released)
