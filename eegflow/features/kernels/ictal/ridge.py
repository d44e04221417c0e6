"""Follows a peak of the spectrum from frame to frame, by dynamic programming."""

import numpy as np

from eegflow.features.kernels.ictal.waves import F, SummingKernel

LOWEST, HIGHEST = 3, 47  # the bins in which a ridge may lie
TALLEST = 3.5  # nats: past this, one frame's peak cannot make up for the frames without one
COST_OF_A_MOVE = 0.3  # nats, for one bin from one frame to the next


@SummingKernel
def ridges(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From log power as (row, frame, bin): each bin's mean height above its surroundings; the mean height of the best
    path that ends in each bin; and, as (3, frame, row) along the best path of all, its place in bins, its log power
    and the height of its second harmonic."""
    n_rows, n_frames, n_bins = logs.shape
    heights, ends = np.zeros((2, n_rows, n_bins), F)
    along = np.zeros((3, n_frames, n_rows), F)
    above, best = np.zeros((n_frames, n_bins), F), np.full((n_frames, n_bins), -99, F)
    sums, floor, move = np.zeros(n_bins + 1, F), np.zeros(n_bins, F), F(COST_OF_A_MOVE)
    for row in range(n_rows):
        mean = heights[row]
        for frame in range(n_frames):
            for k in range(n_bins):
                mean[k] += logs[row, frame, k] / F(n_frames)
        for k in range(n_bins):
            sums[k + 1] = sums[k] + mean[k]
        for k in range(n_bins):
            side = min(max(3, k // 2), 8)
            low, high = max(k - side, LOWEST), min(k + side + 1, n_bins)
            floor[k] = (sums[high] - sums[low]) / F(high - low)
            mean[k] -= floor[k]
        for frame in range(n_frames):
            own, level = above[frame], F(0)
            for k in range(n_bins):
                own[k] = logs[row, frame, k] - floor[k]
            for k in range(LOWEST, n_bins):
                level += own[k]
            for k in range(n_bins):  # a burst lifts the whole spectrum, and is no peak
                own[k] -= level / F(n_bins - LOWEST)
            now, before = best[frame], best[frame - 1]
            for k in range(LOWEST, HIGHEST):
                so_far = max(before[k], max(before[k - 1], before[k + 1]) - move) if frame else F(0)
                now[k] = min(own[k], F(TALLEST)) + so_far
        k = LOWEST
        for other in range(n_bins):
            ends[row, other] = best[-1, other] / F(n_frames)
            k = other if best[-1, other] > best[-1, k] else k
        for frame in range(n_frames - 1, -1, -1):
            spectrum = logs[row, frame]
            peak = k - 1 if spectrum[k - 1] > spectrum[k + 1] else k + 1  # a path may run on a tall peak's flank
            peak = peak if spectrum[peak] > spectrum[k] else k
            left, top, right = spectrum[peak - 1], spectrum[peak], spectrum[peak + 1]
            bend = left - 2 * top + right
            place = peak + (min(max(0.5 * (left - right) / bend, -1.0), 1.0) if bend < 0 else 0.0)
            double = int(2 * place + 0.5)
            along[0, frame, row], along[1, frame, row] = place, top
            along[2, frame, row] = above[frame, double] if double < n_bins else 0
            before = best[frame - 1]
            other = k - 1 if before[k - 1] > before[k + 1] else k + 1
            k = other if before[other] - move > before[k] else k
    return heights, ends, along


@SummingKernel
def band_sums(power: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(row, frame, bin) to (frame, row, band), for bands given as their first bin and the one after their last."""
    out = np.zeros((power.shape[1], len(power), len(edges)), F)
    for row in range(len(power)):
        for frame in range(power.shape[1]):
            for band in range(len(edges)):
                total = F(0)
                for k in range(edges[band, 0], edges[band, 1]):
                    total += power[row, frame, k]
                out[frame, row, band] = total
    return out
