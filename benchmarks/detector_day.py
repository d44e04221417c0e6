"""`eegflow detect` on 24 simulated hours: its memory beside that for 6 h, its time beside the release's."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from eegflow.corpora.simulation.write import write_corpus
from eegflow.steps.detection.score import score


def run(python: str, folder: Path, *words: str | Path) -> tuple[float, float, float]:
    """Seconds by the clock and of CPU, and peak MB, of a command that does all its work in one process."""
    command, start = [python, "-m", "eegflow", *words, "--workers", "0"], time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=folder)  # where no checkout is on the path
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"eegflow {words[0]} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", help="the Python of an environment that has the release")
    parser.add_argument("--hours", type=float, default=24, help="of the longer recording; the other has a quarter")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, ours, theirs = Path(name), sys.executable, arguments.released
        training = write_corpus(folder / "training", 4, 1, 1800, seizure_share=0.035)
        for words in ("ingest", training, "workspace"), ("extract", "workspace"), ("train", "workspace", "trees"):
            run(theirs, folder, *words)
        for model in "trees", "starter":  # so that the kernels are compiled
            run(ours, folder, "detect", model, min(training.rglob("*.edf")), "warm")
        for hours, runs in (
            (arguments.hours / 4, [(ours, "starter")]),
            (arguments.hours, [(ours, "starter"), (ours, "trees"), (theirs, "trees")]),
        ):
            corpus = write_corpus(folder / f"corpus{hours}", 1, 1, round(hours * 3600), seed=3, seizure_share=0.005)
            for number, (python, model) in enumerate(runs):
                clock, cpu, peak = run(python, folder, "detect", model, corpus, f"events{hours}-{number}")
                counts = score(corpus, folder / f"events{hours}-{number}")["pooled"]["event"]
                print(
                    f"{hours:g} h, {model}, {'today' if python == ours else 'release'}: "
                    f"{clock:.1f} s, {cpu:.1f} s of CPU, "
                    f"{peak:.0f} MB; {counts['n_true']} of {counts['n_reference']} found, {counts['n_false']} false",
                    flush=True,
                )


if __name__ == "__main__":
    main()
