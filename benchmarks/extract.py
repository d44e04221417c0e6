"""`eegflow extract` from store to store as a whole command on one worker, beside another installation's, beside the
bank alone, and beside what `--dry-run` predicts."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import eegflow
from benchmarks.long_recordings import write_long_corpus
from benchmarks.yardstick import peer_bank
from eegflow.core.allocator import keep_freed_memory
from eegflow.features import get_bank
from eegflow.signals.cutter import WindowCutter
from eegflow.signals.settings import SignalSettings
from eegflow.steps.extract.worker import window_features
from eegflow.store.catalog import read_catalog
from eegflow.store.signals import StoredSignal
from eegflow.store.workspace import Workspace

FILES = 5
TIMED_WINDOWS = 360
YARDSTICK_WINDOWS = 10


def command(python: str, *words: object) -> tuple[float, float, dict[str, Any]]:
    """Seconds on the clock and of the processor, and what it printed."""
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    line = [python, "-P", "-m", "eegflow", *map(str, words), "--json"]
    printed = subprocess.run(line, check=True, capture_output=True).stdout
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    return time.perf_counter() - started, used, json.loads(printed)


def store_to_store(python: str, corpus: Path, workspace: Path) -> tuple[float, float, float]:
    """The whole command's seconds on the clock and of the processor, and the processor's for each further window."""
    command(python, "ingest", corpus, workspace)
    command(python, "extract", workspace, "--cube", "compiled", "--step", 3600, "--workers", 0)
    _, start_up, few = command(python, "extract", workspace, "--cube", "few", "--step", 36000, "--workers", 1)
    clock, processor, made = command(python, "extract", workspace, "--workers", 1)
    return clock, processor, (processor - start_up) / (made["n_windows"] - few["n_windows"])


def parts(workspace: Path) -> dict[str, float]:
    """Seconds a window in this process, at best of three."""
    space, bank = Workspace.open(workspace), get_bank("zhang2018")
    recording = next(iter(read_catalog(space).recordings.values()))
    settings = SignalSettings(**json.loads(eegflow.open_cube(workspace).attrs["settings"]))
    header, span = recording.header, 256 * 10 * TIMED_WINDOWS

    def read() -> Any:
        return StoredSignal(space, recording.signal, header).read

    def cutter() -> WindowCutter:
        return WindowCutter(header, read(), settings)

    windows = cutter().cut(0, TIMED_WINDOWS).values.copy()
    works = {
        "reading": lambda: read()(range(len(header.channels)), 0, span),
        "reading to windows": lambda: sum(1 for _ in cutter().blocks(0, TIMED_WINDOWS)),
        "the bank alone": lambda: bank.compute(windows, 250.0),
        "reading to features": lambda: window_features(cutter(), bank, 0, TIMED_WINDOWS),
    }
    keep_freed_memory()
    best = dict.fromkeys(works, float("inf"))
    with threadpool_limits(1):
        for name, work in [*works.items()] * 3:
            started = time.process_time()
            work()
            best[name] = min(best[name], (time.process_time() - started) / TIMED_WINDOWS)
        peer_bank.bank(windows[0], 250)  # antropy compiles
        started, some = time.process_time(), windows[:: TIMED_WINDOWS // YARDSTICK_WINDOWS]
        for window in some:
            peer_bank.bank(window, 250)
    return best | {"the yardstick's features": (time.process_time() - started) / len(some)}


def main(released: str | None, hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        corpus, work = write_long_corpus(Path(folder, "corpus"), FILES, round(hours * 3600 / FILES)), Path(folder, "w")
        clock, processor, each = store_to_store(sys.executable, corpus, work)
        theirs = store_to_store(released, corpus, Path(folder, "released")) if released else None
        guess = command(sys.executable, "extract", work, "--cube", "again", "--workers", 1, "--dry-run")[2]
        disk = sum(file.stat().st_size for file in (work / "cubes" / "default").rglob("*") if file.is_file())
        two = command(sys.executable, "extract", work, "--cube", "two", "--workers", 2)[0]
        timed = parts(work)
    print(f"{hours:g} h, {guess['n_windows']} windows: {clock:.1f} s, {processor:.1f} s of processor")
    print(f"a further window: {each * 1e3:.2f} ms, {each / timed['the bank alone']:.2f} times the bank alone")
    print("; ".join(f"{name} {seconds * 1e3:.2f} ms" for name, seconds in timed.items()))
    peer = timed["the yardstick's features"] * guess["n_windows"]
    print(f"one worker is {peer / clock:.0f} times as fast as the yardstick, and two are {clock / two:.2f} times one")
    if theirs:
        ratios = [old / new for old, new in zip(theirs, (clock, processor, each), strict=True)]
        print(
            "times as fast as the release: {:.2f} by the clock, {:.2f} by the processor, {:.2f} a window".format(
                *ratios
            )
        )
    print(
        f"the dry run predicts {guess['seconds'] / clock:.2f} of the time, {guess['disk_bytes'] / disk:.2f} of the disk"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", nargs="?", help="the Python interpreter of the installation to compare with")
    parser.add_argument("--hours", type=float, default=20.0, help="in all; at least 5")
    main(**vars(parser.parse_args()))
