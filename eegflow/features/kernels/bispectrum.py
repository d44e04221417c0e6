"""Sums over the bispectrum of one segment, without forming it.

|B(f1, f2)| is the product of three magnitudes, so its logarithm is the sum of three logarithms. Those are taken once a
frequency, not once a pair, and the loop over pairs is left with products and sums.
"""

import numpy as np

from eegflow.features.kernels.compiler import kernel


@kernel
def triple_sums(weights: np.ndarray, logs: np.ndarray, highest: int, diagonal: float) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the sums of b and of b log b, where b = w[f1] w[f2] w[f1 + f2] and `logs` holds log w.

    They run over 1 <= f2 <= f1 <= highest, as far as f1 + f2 lies in the row. A pair with f1 = f2 is weighted by
    `diagonal`.
    """
    totals, logged = np.zeros(len(weights)), np.zeros(len(weights))
    last = weights.shape[1] - 1
    for row in range(len(weights)):
        w, log_w = weights[row], logs[row]
        # One running sum for each f1 - f2: independent sums fill vector lanes, as a single one cannot.
        sums, log_sums = np.zeros(highest), np.zeros(highest)
        for f2 in range(1, min(highest, last // 2) + 1):
            w1, log_w1, w3, log_w3 = w[f2:], log_w[f2:], w[2 * f2 :], log_w[2 * f2 :]
            w2, log_w2 = w[f2], log_w[f2]
            for gap in range(min(highest, last - f2) - f2 + 1):
                b = w1[gap] * w2 * w3[gap]
                sums[gap] += b
                log_sums[gap] += b * (log_w1[gap] + log_w2 + log_w3[gap])
        for gap in range(highest):
            share = 1.0 if gap else diagonal
            totals[row] += share * sums[gap]
            logged[row] += share * log_sums[gap]
    return totals, logged
