"""The squared-hinge SVM refitted without each feature in turn, exactly, at a fraction of the cost of a fit.

Leaving a feature out moves few rows across the margin. With M the inverse Hessian of the full fit, the new weights are
the constrained Newton step plus M·Zᵀ·u, where u is zero but for those rows. So each refit is Newton's method on a
system with one unknown for each such row. Rows of Z are multiplied by their label; the training rows come first.
"""

from functools import partial

import numpy as np

from eegflow.learn import kernels
from eegflow.learn.kernels import add_scaled
from eegflow.learn.solvers.hinge import ON_THE_MARGIN, invert

MOST_STEPS = 200

compiled = partial(kernels.compiled, fastmath={"contract", "reassoc"})


def margins_without_each(z: np.ndarray, cost: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The test rows' margins, with a row for each feature left out. The last column of `z`, the bias, always stays."""
    margins = z @ weights
    active = margins[: len(cost)] < 1
    rows = z[: len(cost)][active] * np.sqrt(2 * cost[active])[:, None]
    inverse = invert(rows.T @ rows + np.eye(len(weights)))
    z_t = np.ascontiguousarray(z.T)
    return _refit_each(z_t, inverse @ z_t, inverse.diagonal().copy(), weights, margins, cost, active)


@compiled
def _refit_each(
    z_t: np.ndarray, reach: np.ndarray, diagonal: np.ndarray, weights: np.ndarray,
    margins: np.ndarray, cost: np.ndarray, active: np.ndarray,
) -> np.ndarray:  # fmt: skip
    n_train, n_rows = len(cost), len(margins)
    out = np.empty((len(weights) - 1, n_rows - n_train))
    coupling, known = np.empty((n_train, n_rows)), np.zeros(n_train, np.bool_)  # rows of Z·M·Zᵀ, filled on demand
    start, now, target = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    u, target_u, crossed = np.empty(n_train), np.empty(n_train), np.empty(n_train, np.int64)
    for feature in range(len(out)):
        lever, softness = reach[feature], 1 / diagonal[feature]
        for i in range(n_rows):
            now[i] = start[i] = margins[i] - lever[i] * (weights[feature] * softness)
        u[:] = 0
        for _ in range(MOST_STEPS):
            n_crossed = 0
            for i in range(n_train):
                if (now[i] < 1) != active[i] and cost[i] > 0:
                    crossed[n_crossed] = i
                    n_crossed += 1
                    if not known[i]:
                        _fill_coupling(z_t, reach, i, coupling[i])
                        known[i] = True
            _minimise(crossed[:n_crossed], coupling, lever, softness, start, cost, active, target_u, target)
            length = _step_length(now, target, u, target_u, cost, active)
            for i in range(n_rows):
                now[i] += min(length, 1.0) * (target[i] - now[i])
            if length > 1:
                break
            for i in range(n_train):
                u[i] += length * (target_u[i] - u[i])
        for i in range(n_train, n_rows):
            out[feature, i - n_train] = now[i]
    return out


@compiled
def _fill_coupling(z_t: np.ndarray, reach: np.ndarray, row: int, out: np.ndarray) -> None:
    out[:] = 0
    for feature in range(len(z_t)):
        add_scaled(out, reach[feature, row], z_t[feature])


@compiled
def _minimise(
    crossed: np.ndarray, coupling: np.ndarray, lever: np.ndarray, softness: float, start: np.ndarray,
    cost: np.ndarray, active: np.ndarray, u: np.ndarray, margins: np.ndarray,
) -> None:  # fmt: skip
    """Fill `u` and `margins` with the minimum, were the `crossed` rows to stay across the margin."""
    size = len(crossed)
    system = np.empty((size, size + 1))  # its upper triangle, then the right side
    for a, i in enumerate(crossed):
        for b in range(a, size):
            system[a, b] = coupling[i, crossed[b]] - lever[i] * softness * lever[crossed[b]]
        system[a, a] += (-0.5 if active[i] else 0.5) / cost[i]
        system[a, size] = 1 - start[i]
    for a in range(size):  # the matrix is quasi-definite, so it needs no pivoting
        for b in range(a + 1, size):
            add_scaled(system[b, b:], -system[a, b] / system[a, a], system[a, b:])
    u[:] = 0
    for i in range(len(start)):
        margins[i] = start[i]
    pull = 0.0
    for a in range(size - 1, -1, -1):
        value = system[a, size]
        for b in range(a + 1, size):
            value -= system[a, b] * u[crossed[b]]
        u[crossed[a]] = value = value / system[a, a]
        add_scaled(margins, value, coupling[crossed[a]])
        pull += value * lever[crossed[a]]
    add_scaled(margins, -pull * softness, lever)


@compiled
def _step_length(
    now: np.ndarray, target: np.ndarray, u: np.ndarray, target_u: np.ndarray, cost: np.ndarray, active: np.ndarray
) -> float:
    """The best share of the way to the target, or 2 if no row crosses on the way, so that it is the solution."""
    crossing, n_crossing = np.empty(len(cost), np.int64), 0
    curvature, settled = 0.0, True
    for i in range(len(cost)):
        change = target[i] - now[i]
        curvature += (target_u[i] - u[i]) * change
        if (now[i] < 1) != active[i]:
            curvature += (-2 if active[i] else 2) * cost[i] * change * change
        if (now[i] < 1) != (target[i] < 1) and cost[i] > 0:
            crossing[n_crossing] = i
            n_crossing += 1
            settled &= abs(1 - target[i]) < ON_THE_MARGIN
    if settled:
        return 2.0
    low, high = 0.0, 1.0
    for _ in range(24):
        length = (low + high) / 2
        slope = curvature * (length - 1)  # of the quadratic whose minimum is the target
        for i in crossing[:n_crossing]:
            change = target[i] - now[i]
            beyond = now[i] + length * change - 1
            if beyond * change > 0:
                slope -= 2 * cost[i] * abs(change) * beyond
        low, high = (length, high) if slope < 0 else (low, length)
    return high
