"""Removes the squared-hinge SVM's weakest feature again and again, in compiled steps on one matrix.

With Z the rows times their signs, the weights are Zᵀa, where (ZZᵀ + 1/2C)·a = 1 on the rows inside the margin. That
matrix is kept swept on those rows (Goodnight, 1979), so its right side holds their a and the other rows' slacks. A row
that crosses the margin is one more sweep, and so is a feature that leaves. A sweep changes the right side by one
column; its rank-one change of the matrix waits, to be made with many others in one product.
"""

from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from eegflow.learn import kernels
from eegflow.learn.kernels import add_scaled

PENDING = 64  # sweeps that wait: more make the product quicker, and each column slower
SETTLED = 1e-11  # a row this near the margin may be on either side
MOST_RESIDUAL = 1e-9
BATCHES_A_CHECK = 8
MOST_IDLE_BATCHES = 40

compiled = partial(kernels.compiled, fastmath={"contract", "reassoc"})


def weakest_in_turn(z: np.ndarray, ridge: np.ndarray, active: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns of `z` in the order in which they leave, and the rows that are then about inside the margin.

    The last column, the bias, stays. Fewer than `count` come back if rounding errors grow: none of them is in doubt.
    """
    if (start := _swept(z, ridge, active)) is None:
        return np.empty(0, int), active
    (table, right), inside = start, active.copy()
    names, order = np.arange(z.shape[1]), np.empty(count, np.int64)  # a feature that has left is named -1
    pending, signs = np.empty((PENDING, len(z))), np.empty(PENDING)
    done = checked = batches = idle = 0
    while done < count and idle < MOST_IDLE_BATCHES:
        reached = _sweep(z, names, table, right, inside, pending, signs, order, done)
        done, idle, batches = reached, 0 if reached > done else idle + 1, batches + 1
        if done == count or batches % BATCHES_A_CHECK == 0:
            slack = 1 - z @ (((right * inside) @ z) * (names >= 0))  # from the data itself
            if not np.abs(slack - np.where(inside, ridge * right, right)).max() <= MOST_RESIDUAL:
                break
            checked, active = done, inside.copy()
        for sign in 1.0, -1.0:
            if done < count and len(changes := pending[signs == sign]):
                blas.dsyrk(-sign, changes.T, beta=1.0, c=table.T, overwrite_c=True)
        if np.mean(names >= 0) < 0.92:  # stop paying for those that have left
            z, names = z.compress(names >= 0, axis=1), names[names >= 0]
    return order[:checked], active


def _swept(z: np.ndarray, ridge: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrix, of which only the lower triangle counts, and the right side."""
    table = z @ z.T + np.diag(ridge)
    factor, failed = lapack.dpotrf(table[np.ix_(active, active)], lower=True) if active.any() else (None, True)
    if failed:
        return None
    sides = np.where(active, np.eye(len(z))[active], table[active])
    solved = lapack.dpotrs(factor, sides, lower=True)[0] * np.where(active, -1, 1)
    table[np.ix_(~active, ~active)] -= sides[:, ~active].T @ solved[:, ~active]
    table[active], table[:, active] = solved, solved.T
    return table, ~active - solved.sum(axis=0)


@compiled
def _sweep(
    z: np.ndarray, names: np.ndarray, table: np.ndarray, right: np.ndarray, inside: np.ndarray,
    pending: np.ndarray, signs: np.ndarray, order: np.ndarray, done: int,
) -> int:  # fmt: skip
    """Until `pending` or `order` is full. The true matrix is `table` less Σ sign · pending ⊗ pending."""
    for step in range(len(signs)):
        column, row = pending[step], _most_astray(right, inside)
        if row >= 0:
            pivot, value = _take_row(table, pending[:step], signs, row, column), right[row]
            turn = (-1.0 if inside[row] else 1.0) / pivot
            for i in range(row):
                table[row, i] = turn * column[i]
            for i in range(row + 1, len(right)):
                table[i, row] = turn * column[i]
            table[row, row], right[row], inside[row] = -1 / pivot, turn * value, not inside[row]
        else:
            feature, value = _weakest(z, names, right, inside)
            order[done], names[feature] = names[feature], -1
            pivot = _border(z[:, feature], table, pending[:step], signs, inside, column)
            done += 1
        move, scale = value / pivot, 1 / np.sqrt(abs(pivot))
        for i in range(len(right)):
            right[i] -= move * column[i]
            column[i] *= scale
        signs[step] = 1.0 if pivot > 0 else -1.0
        if done == len(order):
            break
    return done


@compiled
def _most_astray(right: np.ndarray, inside: np.ndarray) -> int:
    """The row furthest on the wrong side of the margin, or -1 at the optimum."""
    found, worst, largest = -1, SETTLED, 1e-300
    for i in range(len(right)):
        largest = max(largest, abs(right[i]) * inside[i])
    scale = -1 / largest
    for i in range(len(right)):
        wrong = right[i] * (scale if inside[i] else 1.0)
        if wrong > worst:
            found, worst = i, wrong
    return found


@compiled
def _weakest(z: np.ndarray, names: np.ndarray, right: np.ndarray, inside: np.ndarray) -> tuple[int, float]:
    weights = np.zeros(z.shape[1])
    for i in range(len(z)):
        if inside[i]:
            add_scaled(weights, right[i], z[i])
    found = -1
    for j in range(len(names) - 1):
        if names[j] >= 0 and (found < 0 or abs(weights[j]) < abs(weights[found])):
            found = j
    return found, weights[found]


@compiled
def _take_row(table: np.ndarray, pending: np.ndarray, signs: np.ndarray, row: int, column: np.ndarray) -> float:
    """Fill `column` with the row, and return its diagonal, which stays 0 there. Nothing is left pending for the row."""
    for i in range(row):
        column[i] = table[row, i]
    for i in range(row, len(column)):
        column[i] = table[i, row]
    for step in range(len(pending)):
        add_scaled(column, -signs[step] * pending[step, row], pending[step])
        pending[step, row] = 0
    pivot, column[row] = column[row], 0.0
    return pivot


@compiled
def _border(
    values: np.ndarray,
    table: np.ndarray,
    pending: np.ndarray,
    signs: np.ndarray,
    inside: np.ndarray,
    column: np.ndarray,
) -> float:
    """Fill `column` with what a feature would have as a column of the matrix, and return its diagonal."""
    own = np.empty(len(values))
    for i in range(len(values)):
        own[i], column[i] = (values[i], 0.0) if inside[i] else (0.0, -values[i])
    for i in range(len(own)):
        line = table[i, : i + 1]
        column[i] += _dot(line, own)
        if inside[i]:
            add_scaled(column[:i], own[i], line)
    for step in range(len(pending)):
        add_scaled(column, -signs[step] * _dot(pending[step], own), pending[step])
    return 1 + _dot(own, column)


@compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
