"""The banks `qeeg` and `catch22` against libraries that give the same values, on real windows and one core.

    python -m benchmarks.qeeg_catch22 [FOLDER]    a folder of CHB-MIT files; by default $EEGFLOW_TEST_DATA/chbmit-clips

The peers of catch22 are no dependencies. They are looked for in .tools/oracles too:

    .tools/bin/pip install --no-deps --target .tools/oracles pycatch22==1.0.2 pycatch22-rs==0.1.0

Times are CPU time for a window of 22 channels and 2500 samples, the best of three rounds.
"""

import argparse
import os
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bank_windows import SFREQ, real_windows
from eegflow.features import Bank, get_bank

CATCH22_PEERS: dict[str, Callable[[Any, np.ndarray], Any]] = {
    "pycatch22": lambda peer, rows: [peer.catch22_all(row)["values"] for row in rows],
    "pycatch22_rs": lambda peer, rows: [peer.compute_all(row) for row in rows],
}


def milliseconds(work: Callable[[], Any], rounds: int = 3) -> float:
    return 1e3 * min(timeit.repeat(work, timer=time.process_time, repeat=rounds, number=1))


def a_window(bank: Bank, x: np.ndarray) -> float:
    return milliseconds(lambda: bank.compute(x, SFREQ)) / len(x)


def prepared(name: str) -> Bank:
    bank = get_bank(name)
    print(f"\n== {name}: first compilation {milliseconds(bank.prepare, 1) / 1e3:.1f} s")
    return bank


def qeeg(x: np.ndarray) -> None:
    from benchmarks.yardstick.peer_qeeg import PARTS

    bank, rows, theirs, labels = prepared("qeeg"), x[:, 0], {}, {}
    print(f"{'':12}{'libraries':>10}{'eegflow':>9}{'ratio':>7}   error: median, largest")
    for part in PARTS:
        expected = part(rows, SFREQ)
        labels[part], own = list(expected), bank.select(expected)
        theirs[part], ours = milliseconds(lambda part=part: part(x[0], SFREQ)), a_window(own, x)
        wanted = np.transpose(list(expected.values()))
        errors = np.abs(own.compute(rows[None], SFREQ)[0] - wanted) / np.maximum(np.abs(wanted), 1e-30)
        cells = f"{theirs[part]:10.1f}{ours:9.2f}{theirs[part] / ours:7.0f}"
        print(f"{part.__name__:12}{cells}   {np.nanmedian(errors):.0e}, {np.nanmax(errors):.0e}")
    for title, parts in ("all", PARTS), ("but fuzzy", [part for part in PARTS if part.__name__ != "fuzzy"]):
        total = sum(theirs[part] for part in parts)
        ours = a_window(bank.select(label for part in parts for label in labels[part]), x)
        print(f"{title:12}{total:10.1f}{ours:9.2f}{total / ours:7.0f}")


def catch22(x: np.ndarray) -> None:
    bank, rows = prepared("catch22"), x.reshape(-1, x.shape[2])
    for name, compute in CATCH22_PEERS.items():
        try:
            peer = import_module(name)
        except ImportError:
            print(f"{name} is not installed")
            continue
        sides = [
            lambda peer=peer, compute=compute: compute(peer, rows),
            lambda: bank.compute(x, SFREQ),
            lambda: [bank.compute(window[None], SFREQ) for window in x],
        ]
        theirs, ours, singly = np.min([[milliseconds(side, 1) for side in sides] for _ in range(3)], axis=0) / len(x)
        print(f"{name} {theirs:.1f} ms, eegflow {ours:.2f} ms: {theirs / ours:.1f} times as fast", end="; ")
        print(f"one window a call, {theirs / singly:.1f}")
        if name == "pycatch22":  # the other follows the definitions before version 1
            same = np.isclose(bank.compute(rows[None], SFREQ)[0], compute(peer, rows), rtol=1e-6, atol=1e-6)
            print(f"  {same.sum()} of {same.size} values agree with it to 1e-6")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--windows", type=int, default=16)
    parser.add_argument("--bank", choices=["qeeg", "catch22"], help="only this one")
    arguments = parser.parse_args()
    if not (arguments.folder or "EEGFLOW_TEST_DATA" in os.environ):
        parser.error("give a folder of CHB-MIT files, or set EEGFLOW_TEST_DATA")
    x = real_windows(arguments.folder or Path(os.environ["EEGFLOW_TEST_DATA"], "chbmit-clips"), arguments.windows)
    sys.path.append(str(Path(__file__).parents[1] / ".tools" / "oracles"))
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["NUMBA_CACHE_DIR"] = cache
        for measure in qeeg, catch22:
            if arguments.bank in (None, measure.__name__):
                measure(x)


if __name__ == "__main__":
    main()
