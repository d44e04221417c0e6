"""How near the main kernels of `zhang2018` come to the processor's limit.

    python -m benchmarks.bank_limit

The limit is the rate at which this core does independent additions and fused multiply-adds on vectors of 64 bytes.
A kernel's work is the vector arithmetic that its method needs, without reads, writes and shuffles. Sample entropy's is
its comparisons of templates alone, while its time takes in the sorting too.
"""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.bank import KERNELS, processor, seconds
from benchmarks.bank_windows import SFREQ, real_windows
from eegflow.features import get_bank
from eegflow.features.kernels.compiler import Kernel, lane_kernel
from eegflow.features.kernels.simd import AVX512, LANES, accumulators, fma, vectors

CHAINS = 16 if AVX512 else 7  # as many as stay in registers
TURNS = 1_000_000


@lane_kernel
def multiply_and_add(values: np.ndarray) -> None:
    sums, factor = accumulators(), vectors(values)[CHAINS]
    for k in range(CHAINS):
        sums[k] = vectors(values)[k]
    for _ in range(TURNS):
        for k in range(CHAINS):
            sums[k] = fma(sums[k], factor, factor) if k % 2 else sums[k] + factor
    for k in range(CHAINS):
        vectors(values)[k] = sums[k]


def comparisons(lanes: np.ndarray) -> float:
    """Two subtractions and two comparisons for every 32 pairs that match in their first sample."""
    rows = np.sort(lanes.transpose(0, 2, 1).reshape(-1, lanes.shape[1]))
    return sum((np.searchsorted(row, row + 0.2 * row.std()) - np.arange(1, len(row) + 1)).sum() for row in rows) / 8


WORK = {  # vector operations, from the lanes that the kernel is given
    "_count_matches": comparisons,
    "power_spectrum": lambda lanes: lanes.size / LANES * 2.5 * math.log2(lanes.shape[1]),
    "rescaled_ranges": lambda lanes: lanes.size / LANES * 4 * (lanes.shape[1] // 16).bit_length(),
    "curve_lengths": lambda lanes: lanes.size / LANES * 3 * 10,
    "decompose": lambda lanes: lanes.size / LANES * 16,
}


def main() -> None:
    x, bank = real_windows(Path(os.environ["EEGFLOW_TEST_DATA"], "chbmit-clips"), 16), get_bank("zhang2018")
    limit = CHAINS * TURNS / min(seconds(lambda: multiply_and_add(np.ones((CHAINS + 1) * LANES))) for _ in range(30))
    print(f"{processor()}: {limit / 1e9:.1f} billion vector operations a second")
    work, rounds, call = Counter[str](), [], Kernel.__call__

    def timed(kernel: Any, *arguments: Any) -> None:
        if len(rounds) == 1 and kernel.__name__ in WORK:
            work[kernel.__name__] += WORK[kernel.__name__](arguments[0])
        rounds[-1][kernel.__name__] += seconds(lambda: call(kernel, *arguments))

    with patch.object(Kernel, "__call__", timed):
        for _ in range(30):
            rounds.append(Counter())
            bank.compute(x, SFREQ)
    for name in WORK:
        best = min(spent[name] for spent in rounds)
        print(
            f"{KERNELS[name]:22}{best / len(x) * 1e6:6.0f} µs a window, {work[name] / best / limit:4.0%} of the limit"
        )


if __name__ == "__main__":
    main()
