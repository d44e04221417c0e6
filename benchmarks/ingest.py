"""Ingest: its speed beside MNE with `to_zarr`, the store's size, its memory, and how it scales."""

import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import mne
import xarray as xr

import eegflow
from benchmarks.long_recordings import real_data, write_long_corpus
from eegflow.cluster.connect import connect
from eegflow.options.cluster import ClusterOptions
from eegflow.store.workspace import Workspace

# With workers=0 the tasks run in this one process, so its peak and its opened files are those of the whole step.
WATCHED_INGEST = """
import sys, eegflow
opened = []
sys.addaudithook(lambda event, args: event == "open" and str(args[0]).endswith(".edf") and opened.append(args[0]))
eegflow.ingest(sys.argv[1], sys.argv[2], workers=0)
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(peak, len(set(opened)))
"""


def seconds_to_ingest(source: Path, workspace: Path) -> float:
    os.sync()  # the files were only just written, and flushing them is no part of ingest
    started = time.perf_counter()
    result = eegflow.ingest(source, workspace)
    assert len(result.added) == len(list(source.rglob("*.edf")))
    return time.perf_counter() - started


def seconds_for_peer(source: Path, out: Path) -> float:
    os.sync()
    started = time.perf_counter()
    for path in source.rglob("*.edf"):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
        xr.Dataset({"signal": (("channel", "time"), raw.get_data())}).to_zarr(out / path.stem, consolidated=False)
    return time.perf_counter() - started


def watched_ingest(source: Path, workspace: Path) -> tuple[float, int]:
    """Peak memory in MB, and the number of EDF files opened."""
    done = subprocess.run([sys.executable, "-c", WATCHED_INGEST, source, workspace], capture_output=True, check=True)
    peak, opened = done.stdout.split()
    return int(peak) * 1024 / 1e6, int(opened)


def main(scratch: Path) -> None:
    logging.getLogger("eegflow").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    with connect(ClusterOptions(workers=1)):
        tiny = write_long_corpus(scratch / "tiny", 1, 10)
        seconds_to_ingest(tiny, scratch / "warm"), seconds_for_peer(tiny, scratch / "warm-peer")
        corpora = {name: real_data() / name for name in ("chbmit-clips", "siena-in-tusz-layout")}
        for name, source in (corpora | {"4 files of 1 h": write_long_corpus(scratch / "hours", 4, 3600)}).items():
            ours, peer = seconds_to_ingest(source, scratch / name), seconds_for_peer(source, scratch / f"peer {name}")
            share = Workspace.open(scratch / name).signals.size() / sum(p.stat().st_size for p in source.rglob("*.edf"))
            print(f"{name}: {ours:.2f} s, MNE {peer:.2f} s, {peer / ours:.1f} times as fast; store {share:.0%} of EDF")
    with connect(ClusterOptions()):
        seconds_to_ingest(scratch / "hours", scratch / "warm-again")
        few, many = (
            seconds_to_ingest(write_long_corpus(scratch / f"n{n}", n, 2), scratch / f"w{n}") for n in (700, 7000)
        )
        print(f"7000 recordings: {many:.1f} s, {many / few:.1f} times the {few:.1f} s of 700")
    sources = [write_long_corpus(scratch / f"long{seconds}", 1, seconds) for seconds in (8640, 86400)]
    (short, _), (long, first) = (watched_ingest(source, scratch / f"w-{source.name}") for source in sources)
    print(
        f"24 h: a peak of {long:.0f} MB, {long / short:.2f} times the {short:.0f} MB of 2.4 h; {first} EDF file opened"
    )
    print(f"7000 recordings, nothing new: {watched_ingest(scratch / 'n7000', scratch / 'w7000')[1]} EDF files opened")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
