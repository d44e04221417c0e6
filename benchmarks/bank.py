"""The bank against the yardstick, on real windows and one core.

    python -m benchmarks.bank [FOLDER]    a folder of CHB-MIT files; by default $EEGFLOW_TEST_DATA/chbmit-clips

Each part runs in a fresh process with an empty kernel cache. Times are CPU time, the best of three rounds, with both
sides on the same windows in turn.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.bank_windows import SFREQ, real_windows

ROUNDS = 3
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
PARTS = {"native": {}, "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}}
KERNELS = {
    "_count_matches": "sample entropy",
    "power_spectrum": "Fourier transform",
    "entropy_of_weights": "Shannon sums (spectral, SVD and permutation entropy)",
    "relative_singular_values": "singular values",
    "rescaled_ranges": "Hurst exponent",
    "curve_lengths": "Higuchi's dimension",
    "fluctuations": "DFA",
    "decompose": "wavelet transform",
    "measure_differences": "differences",
    "measure_moments": "moments",
    "count_triples": "ordinal patterns",
}


def seconds(work: Callable[[], Any]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def compile_time() -> None:
    from eegflow.features import get_bank

    bank, started = get_bank("zhang2018"), time.perf_counter()
    cpu = seconds(bank.prepare)
    print(f"first compilation: {cpu:.1f} s of CPU, {time.perf_counter() - started:.1f} s in all")


def whole_bank(x: np.ndarray) -> None:
    from benchmarks.yardstick import peer_bank
    from eegflow.features import get_bank

    bank, reference = get_bank("zhang2018"), []
    sides = [
        lambda: reference.append([peer_bank.bank(window, SFREQ) for window in x]),
        lambda: bank.compute(x, SFREQ),
        lambda: [bank.compute(window[None], SFREQ) for window in x],
    ]
    theirs, ours, singly = np.min([[seconds(side) for side in sides] for _ in range(ROUNDS)], axis=0) / len(x) * 1e3
    expected = np.array([[values[tuple(label.split("."))] for label in bank.labels] for values in reference[0]])
    scale = np.maximum(np.abs(expected), expected.std(axis=(0, 2), keepdims=True))
    error = np.max(np.abs(bank.compute(x, SFREQ).transpose(0, 2, 1) - expected) / scale)
    print(f"a window: yardstick {theirs:.0f} ms, eegflow {ours:.2f} ms: {theirs / ours:.0f} times as fast")
    print(f"one window a call: {singly:.2f} ms: {theirs / singly:.0f} times as fast")
    print(f"largest error, relative to the value or its column's spread: {error:.1e}")


def where_the_time_goes(x: np.ndarray) -> None:
    from eegflow.features import get_bank
    from eegflow.features.kernels.compiler import Kernel

    spent: Counter[str] = Counter()
    call = Kernel.__call__

    def timed(kernel: Any, *arguments: Any) -> None:
        spent[KERNELS.get(kernel.__name__, "other kernels")] += seconds(lambda: call(kernel, *arguments))

    with patch.object(Kernel, "__call__", timed):
        total = seconds(lambda: [get_bank("zhang2018").compute(x, SFREQ) for _ in range(10)])
    spent["Python and NumPy, with this timing"] = total - spent.total()
    print("\nwhere the time goes")
    for name, part in spent.most_common():
        print(f"{part / total:6.1%}  {name}")


def by_feature(x: np.ndarray) -> None:
    from benchmarks.bank_peers import PEERS
    from eegflow.features import Bank

    def best(work: Callable[[np.ndarray], Any]) -> float:
        """Milliseconds a window. What takes over 50 ms a window is timed once, on the first."""
        work(x[:1, :1].copy())
        once = seconds(lambda: work(x[:1]))
        rounds = ROUNDS if once > 0.002 else 10 * ROUNDS
        return 1e3 * (once if once > 0.05 else min(seconds(lambda: work(x)) for _ in range(rounds)) / len(x))

    print("\neach feature alone on the raw band, in ms a window; the ratio is to the quickest peer")
    print(f"{'':20}{'eegflow':>9}{'antropy':>10}{'mne-features':>14}{'yardstick':>11}{'ratio':>8}")
    for name, peers in PEERS.items():
        bank = Bank([name])
        ours = best(lambda x, bank=bank: bank.compute(x, SFREQ))
        theirs = [best(lambda x, peer=peer: peer(x.reshape(-1, x.shape[2]))) if peer else np.nan for peer in peers]
        cells = "".join(f"{t:{width}.3f}" for t, width in zip(theirs, (10, 14, 11), strict=True)).replace("nan", "  -")
        print(f"{name:20}{ours:9.3f}{cells}{np.nanmin(theirs) / ours:8.1f}")


def processor() -> str:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    widest = next((name for name in ("avx512f", "avx2", "neon") if features.get(name)), "no wide vectors")
    return f"{platform.machine()}, {binding.get_host_cpu_name()}, {widest}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--windows", type=int, default=16)
    parser.add_argument("--part", choices=PARTS, help="run only this part, in this process and with its cache")
    arguments = parser.parse_args()
    if not (arguments.folder or "EEGFLOW_TEST_DATA" in os.environ):
        parser.error("give a folder of CHB-MIT files, or set EEGFLOW_TEST_DATA")
    x = real_windows(arguments.folder or Path(os.environ["EEGFLOW_TEST_DATA"], "chbmit-clips"), arguments.windows)
    if arguments.part:
        compile_time()
        whole_bank(x)
        if arguments.part == "native":
            where_the_time_goes(x)
            by_feature(x)
        return
    print(f"{len(x)} windows of {x.shape[1]} channels and {x.shape[2]} samples; processor: {processor()}")
    for part in PARTS if "avx" in processor() else ["native"]:
        print(f"\n== {part}", flush=True)
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | ONE_THREAD | PARTS[part] | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-m", "benchmarks.bank", *sys.argv[1:], "--part", part], env=environment, check=True
            )


if __name__ == "__main__":
    main()
