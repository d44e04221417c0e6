"""Ingest's memory at ten times the length in each format, and its speed on EDF beside another version's.

    python -m benchmarks.formats [--released PYTHON] [--minutes 20] [--formats FIF,GDF]

The EEG is simulated: 19 channels at 256 Hz.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.corpora.formats import writers

LABELS = "FP1 FP2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 FZ CZ PZ".split()  # noqa: SIM905
WRITERS = {
    "EDF": writers.edf,
    "BrainVision": writers.brainvision,
    "EEGLAB with .fdt": writers.eeglab_with_fdt,
    "FIF": writers.fif,
    "Persyst": writers.persyst,
    "Nihon Kohden": writers.nihon,
    "GDF": writers.gdf,
    "EGI .raw": writers.egi_raw,
    "EEGLAB in one file (not lazy)": writers.eeglab,
}
# With workers=0 the tasks run in this one process, so its peak and its processor time are those of the whole step.
PEAK = """
import sys, eegflow
assert len(eegflow.ingest(sys.argv[1], sys.argv[2], workers=0).added) == 1
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
TIMES = """
import logging, shutil, sys, time, eegflow
logging.disable()
work = sys.argv[1]
for source in sys.argv[2:]:
    spent = []
    for _ in range(5):
        started = time.process_time(), time.perf_counter()
        assert eegflow.ingest(source, work, workers=0).added
        spent.append((time.process_time() - started[0], time.perf_counter() - started[1]))
        shutil.rmtree(work)
    print(*map(min, zip(*spent)))
"""


def output(python: str, program: str, *paths: Path) -> list[float]:
    """Away from the repository, whose package would hide another version's."""
    done = subprocess.run([python, "-c", program, *paths], capture_output=True, check=True, cwd=paths[0].parent)
    return [float(word) for word in done.stdout.split()]


def memory(scratch: Path, minutes: int, names: list[str]) -> None:
    values = writers.noise(600 * minutes, labels=LABELS)
    for name in names:
        writer, peaks = WRITERS[name], []
        for part in values[:, : values.shape[1] // 10], values:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                writer(Path(folder, "lab/a"), part, **({} if writer is writers.egi_raw else {"labels": LABELS}))
                peaks += output(sys.executable, PEAK, Path(folder, "lab"), Path(folder, "work"))
        print(
            f"{name}: {peaks[1] / 1e3:.0f} MB for {10 * minutes} min, {peaks[1] / peaks[0]:.2f} times that of a tenth"
        )


def speed(scratch: Path, released: str) -> None:
    corpora = {"2 files of 1 h": (2, 3600), "50 files of 10 s": (50, 10)}
    for name, (n_files, seconds) in corpora.items():
        for seed in range(n_files):
            writers.edf(scratch / name / f"r{seed}", writers.noise(seconds, seed, LABELS), labels=LABELS)
    sources = [scratch / name for name in corpora]
    ours, theirs = (
        np.reshape(output(p, TIMES, scratch / "work", *sources), (-1, 2)) for p in (sys.executable, released)
    )
    for name, (cpu, wall), (of_cpu, of_wall) in zip(corpora, ours, ours / theirs, strict=True):
        print(f"EDF, {name}: {wall:.2f} s, {of_wall:.2f} times the other's; processor {cpu:.2f} s, {of_cpu:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--released", help="the interpreter of the version to compare with")
    parser.add_argument("--minutes", type=int, default=20, help="of the shorter recording")
    parser.add_argument("--formats", default=",".join(WRITERS), help="those whose memory is measured; may be empty")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.released:
            speed(Path(scratch), arguments.released)
        if arguments.formats:
            memory(Path(scratch), arguments.minutes, arguments.formats.split(","))


if __name__ == "__main__":
    main()
