"""`eegflow extract` from store to store, as a whole command with start-up, beside the yardstick's features alone."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

import eegflow
from benchmarks.long_recordings import write_long_corpus
from benchmarks.yardstick import peer_bank
from eegflow.features import get_bank

FILES = 10
YARDSTICK_WINDOWS = 20


def run_extract(workspace: Path, cube: str, *flags: str) -> tuple[float, int, float]:
    """Seconds, windows, and the peak memory of the largest worker in MB."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "eegflow", "extract", workspace, "--cube", cube, *flags]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while True:
            try:
                assert process.wait(0.5) == 0
                break
            except psutil.TimeoutExpired:
                with suppress(psutil.Error, OSError):
                    peak = max([peak, *(_peak_kib(child.pid) for child in process.children())])
    return time.perf_counter() - started, eegflow.open_cube(workspace, cube).sizes["window"], peak * 1024 / 1e6


def _peak_kib(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def yardstick_seconds_per_window(workspace: Path) -> float:
    """On windows from all over the real records that the corpus repeats."""
    signal = eegflow.open_signal(workspace, "tenth/chb01/chb01_01")[:, : 256 * 100 * YARDSTICK_WINDOWS].values
    windows = resample_poly(signal, 125, 128, axis=1).reshape(len(signal), -1, 2500).swapaxes(0, 1)[::10].copy()
    with threadpool_limits(1):
        peer_bank.bank(windows[0], 250)  # antropy compiles
        started = time.perf_counter()
        for window in windows:
            peer_bank.bank(window, 250)
        return (time.perf_counter() - started) / len(windows)


def main(hours: float = 6.0) -> None:
    get_bank("zhang2018").prepare()
    with tempfile.TemporaryDirectory() as folder:
        scratch, seconds = Path(folder), round(hours * 3600)
        eegflow.ingest(write_long_corpus(scratch / "tenth", 1, seconds), small := scratch / "small")
        eegflow.ingest(write_long_corpus(scratch / "whole", FILES, seconds), large := scratch / "large")
        peer = yardstick_seconds_per_window(small)
        tenth, _, _ = run_extract(small, "one", "--workers", "1")
        one, windows, peak = run_extract(large, "one", "--workers", "1")
        two, _, other_peak = run_extract(large, "two", "--workers", "2")
    print(f"{FILES} recordings of {hours:g} h, {windows} windows; the yardstick takes {peer * 1e3:.0f} ms a window")
    each = one / windows
    print(f"one worker: {one:.1f} s, {each * 1e3:.2f} ms a window, {peer / each:.1f} times the yardstick")
    print(f"two workers: {two:.1f} s, {one / two:.2f} times one")
    print(f"ten times the corpus: {one / tenth:.1f} times the {tenth:.1f} s of one recording")
    print(f"largest worker: {max(peak, other_peak):.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6.0, help="of each recording; at least 0.6")
    main(parser.parse_args().hours)
