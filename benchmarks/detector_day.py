"""`eegflow detect` on one simulated recording of 24 h, beside one of 6 h: its memory must not grow with the length."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from eegflow.corpora.simulate import write_corpus
from eegflow.steps.score import score


def run(*words: str | Path) -> tuple[float, float]:
    """CPU seconds and peak MB of a command that does all its work in one process."""
    command = [sys.executable, "-m", "eegflow", *words, "--workers", "0"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"eegflow {words[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of the longer recording; the other has a quarter")
    parser.add_argument("--model", type=Path, help="default: one trained on eight simulated hours")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = arguments.model or folder / "model"
        if not arguments.model:
            run("ingest", write_corpus(folder / "training", 8, 1, 3600, seizure_share=0.035), folder / "workspace")
            run("extract", folder / "workspace")
            run("train", folder / "workspace", model)
        for hours in arguments.hours / 4, arguments.hours:
            corpus = write_corpus(folder / f"corpus{hours}", 1, 1, round(hours * 3600), seed=3, seizure_share=0.005)
            seconds, peak = run("detect", model, corpus, folder / f"events{hours}")
            size = sum(path.stat().st_size for path in corpus.rglob("*.edf")) / 1e6
            print(f"{hours:g} h, {size:.0f} MB of EDF: {seconds:.0f} s of CPU, at most {peak:.0f} MB of memory")
            print(score(corpus, folder / f"events{hours}").summary(), flush=True)


if __name__ == "__main__":
    main()
