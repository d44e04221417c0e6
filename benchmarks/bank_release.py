"""`zhang2018` on arrays against a released eegflow, on real windows and one core.

    python -m benchmarks.bank_release RELEASED_PYTHON [--cold]

Each side is a process of its own, and they take turns. Times are CPU time, the best of the rounds. With --cold both
start without compiled kernels. The windows come from $EEGFLOW_TEST_DATA/chbmit-clips.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bank import ONE_THREAD, processor
from benchmarks.bank_windows import SFREQ, real_windows

SIDE = f"""
import sys, time
import numpy as np
from eegflow.features import get_bank
x, bank = np.load("x.npy"), get_bank("zhang2018")
started = time.process_time()
bank.prepare()
prepared = time.process_time() - started
np.save(sys.argv[1], bank.compute(x, {SFREQ}))
print(prepared, flush=True)
for count in map(int, sys.stdin):
    started = time.process_time()
    bank.compute(x[:count], {SFREQ})
    print((time.process_time() - started) / count, flush=True)
"""


def ask(side: subprocess.Popen, count: int) -> float:
    print(count, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("released", type=os.path.abspath, help="the interpreter that has the released eegflow")
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--rounds", type=int, default=40)
    arguments = parser.parse_args()
    x = real_windows(Path(os.environ["EEGFLOW_TEST_DATA"], "chbmit-clips"), 64)
    print(f"windows of {x.shape[1]} channels and {x.shape[2]} samples; processor: {processor()}")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "x.npy"), x)
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": ""}
        sides, prepared = [], []
        for name, python in ("released", arguments.released), ("ours", sys.executable):
            cache = {"NUMBA_CACHE_DIR": f"{folder}/{name}"} if arguments.cold else {}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            sides.append(subprocess.Popen([python, "-c", SIDE, name], cwd=folder, env=environment | cache, **pipes))
            prepared.append(float(sides[-1].stdout.readline()))
        print(f"{'compiling' if arguments.cold else 'loading'}: released {prepared[0]:.1f} s, now {prepared[1]:.1f} s")
        for count in 64, 16, 1:
            theirs, ours = 1e3 * np.min([[ask(side, count) for side in sides] for _ in range(arguments.rounds)], axis=0)
            print(f"{count:2} a call: released {theirs:.2f} ms a window, now {ours:.2f} ms: {theirs / ours:.2f} times")
        for side in sides:
            side.communicate()
        theirs, ours = (np.load(Path(folder, f"{name}.npy")) for name in ("released", "ours"))
    differing = (theirs != ours) & ~(np.isnan(theirs) & np.isnan(ours))
    print(f"{differing.sum()} of {ours.size:,} values differ, by at most {np.nanmax(np.abs(ours / theirs - 1)):.1e}")


if __name__ == "__main__":
    main()
