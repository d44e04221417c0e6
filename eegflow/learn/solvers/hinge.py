"""The squared-hinge SVM in memory, solved exactly, and solved again cheaply after features are removed.

The objective is ½|w|² + Σ cost·max(0, 1 - y·x·w)². On a fixed set of active rows (those inside the margin) it is ridge
regression, so Newton's method ends once that set stands still (Keerthi and DeCoste, 2005). The inverse of the ridge
system is kept, and corrected by a few ranks when a feature leaves or a row crosses the margin.
"""

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack

from eegflow.learn.solvers.tableau import weakest_in_turn

ON_THE_MARGIN = 1e-9
MOST_DRIFT = 1e-6  # the relative error at which an updated inverse is computed afresh
DUAL_CONDITION = 1e10  # past this, the kernel matrix has lost the small features
FEWEST_FOR_A_TABLEAU = 100  # features to remove; fewer do not repay setting it up
TALLEST_TABLEAU = 1200  # rows; with more, and fewer features than rows, the primal system is the quicker


def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix, in Fortran order."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # collinear features so large that the ridge is lost to rounding
        factor, failed = lapack.dpotrf(matrix + np.diag(1e-12 * matrix.diagonal()), lower=True)
    if failed:
        raise LinAlgError("the features are too large to fit; standardise them first")
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return np.asfortranarray(lower + np.tril(lower, -1).T)


def _add_outer(matrix: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray) -> None:
    """matrix += sign · left · rightᵀ, in place."""
    blas.dgemm(sign, left, right, beta=1.0, c=matrix, trans_b=True, overwrite_c=True)


def _add_solved(matrix: np.ndarray, sign: float, sides: np.ndarray, core: np.ndarray) -> None:
    """matrix += sign · sides · core⁻¹ · sidesᵀ, in place."""
    inverse = np.linalg.inv(core)
    _add_outer(matrix, sign, sides @ ((inverse + inverse.T) / 2), sides)  # any asymmetry would grow with each update


def _remove(inverse: np.ndarray, indices: np.ndarray) -> None:
    """Make this the inverse of the system without `indices`, with zeros in their rows and columns."""
    sides = inverse[:, indices]
    _add_solved(inverse, -1.0, sides, sides[indices])
    inverse[indices] = 0
    inverse[:, indices] = 0


class _Primal:
    """For tall data. Coefficients are the weights; the system is I + 2·XᵀCX over the active rows."""

    def __init__(self, x: np.ndarray, y: np.ndarray, cost: np.ndarray) -> None:
        self.x, self.y, self.cost = np.ascontiguousarray(x), y, cost

    def factorise(self, active: np.ndarray) -> None:
        rows = self.x[active] * np.sqrt(2 * self.cost[active])[:, None]
        system = rows.T @ rows
        system.flat[:: len(system) + 1] += 1
        self.inverse = invert(system)
        self.right = (2 * self.cost * self.y * active) @ self.x

    def move(self, entering: np.ndarray, leaving: np.ndarray) -> None:
        changed = np.concatenate([entering, leaving])
        twice_cost = 2 * np.concatenate([self.cost[entering], -self.cost[leaving]])
        rows = self.x[changed]
        sides = self.inverse @ rows.T
        _add_solved(self.inverse, -1.0, sides, rows @ sides + np.diag(1 / twice_cost))
        self.right += (twice_cost * self.y[changed]) @ rows

    def drop(self, columns: np.ndarray) -> None:
        _remove(self.inverse, columns)
        self.x[:, columns] = self.right[columns] = 0

    def minimiser(self) -> np.ndarray:
        return self.inverse @ self.right

    def outputs(self, coefficients: np.ndarray) -> np.ndarray:
        return self.x @ coefficients

    def inner(self, first: np.ndarray, second: np.ndarray, second_outputs: np.ndarray) -> float:
        return first @ second

    def error(self, coefficients: np.ndarray, outputs: np.ndarray, active: np.ndarray) -> np.ndarray:
        return self.inverse @ (coefficients + (2 * self.cost * active * (outputs - self.y)) @ self.x)

    def weights(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients


class _Dual:
    """For wide data. The weights are Xᵀ·coefficients; the system is XXᵀ + 1/(2C) over the active rows."""

    def __init__(self, x: np.ndarray, y: np.ndarray, cost: np.ndarray) -> None:
        self.x, self.y, self.ridge = np.asfortranarray(x), y, 0.5 / cost
        self.kernel = np.asfortranarray(x @ x.T)

    def factorise(self, active: np.ndarray) -> None:
        square = np.ix_(active, active)
        self.inverse = np.zeros_like(self.kernel)
        self.inverse[square] = invert(self.kernel[square] + np.diag(self.ridge[active]))

    def move(self, entering: np.ndarray, leaving: np.ndarray) -> None:
        if len(leaving):
            _remove(self.inverse, leaving)
        if len(entering):
            border = self.kernel[:, entering]
            sides = self.inverse @ border
            core = border[entering] + np.diag(self.ridge[entering]) - border.T @ sides
            sides[entering, np.arange(len(entering))] = -1
            _add_solved(self.inverse, 1.0, sides, core)

    def drop(self, columns: np.ndarray) -> None:
        gone = self.x[:, columns]
        sides = self.inverse @ gone
        _add_solved(self.inverse, 1.0, sides, np.eye(len(columns)) - gone.T @ sides)
        _add_outer(self.kernel, -1.0, gone, gone)
        self.x[:, columns] = 0

    def minimiser(self) -> np.ndarray:
        return self.inverse @ self.y

    def outputs(self, coefficients: np.ndarray) -> np.ndarray:
        return self.kernel @ coefficients

    def inner(self, first: np.ndarray, second: np.ndarray, second_outputs: np.ndarray) -> float:
        return first @ second_outputs

    def error(self, coefficients: np.ndarray, outputs: np.ndarray, active: np.ndarray) -> np.ndarray:
        return self.inverse @ (active * (outputs + self.ridge * coefficients - self.y))

    def weights(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self.x


class HingeSolver:
    """`y` is ±1. `bias` is the value of an added constant feature, whose weight comes last; 0 fits no intercept."""

    def __init__(self, x: np.ndarray, y: np.ndarray, cost: np.ndarray, bias: float, max_iter: int) -> None:
        counted = cost > 0
        self._y, self._cost, self._max_iter = y[counted].astype(float), cost[counted], max_iter
        self._active = np.ones(len(self._y), bool)
        self._may_sweep = True
        self.n_iter = 0
        self.converged = True
        self._start(np.column_stack([x[counted], np.full(len(self._y), float(bias))]))

    def _start(self, x: np.ndarray) -> None:
        dual = x.shape[1] > len(x) and self._cost.max() * np.einsum("ij,ij->", x, x) < DUAL_CONDITION
        self._system: _Dual | _Primal = (_Dual if dual else _Primal)(x, self._y, self._cost)
        self._columns = np.arange(x.shape[1])  # those of the system that remain
        self._factorise()

    def _factorise(self) -> None:
        self._system.factorise(self._active)
        self._fresh = True

    def drop(self, features: np.ndarray) -> None:
        """Remove features, given as positions among those that remain."""
        remaining = np.delete(self._columns, features)
        if len(remaining) <= 0.92 * self._system.x.shape[1]:  # stop paying for the zeroed columns
            self._start(self._system.x[:, remaining])
        else:
            self._system.drop(self._columns[features])
            self._columns, self._fresh = remaining, False

    def drop_weakest(self, count: int) -> np.ndarray:
        """After `solve`: remove the feature of least weight and refit, up to `count` times, where that has a quick way.

        Returns their positions in the order of leaving, which may be none.
        """
        n_rows, n_columns = len(self._y), len(self._columns)
        if not self._may_sweep or count < FEWEST_FOR_A_TABLEAU or n_rows > max(TALLEST_TABLEAU, n_columns):
            return np.empty(0, int)
        self._may_sweep, x = False, self._system.x[:, self._columns]
        del self._system
        z = np.multiply(x, self._y[:, None], order="C")
        leaving, self._active = weakest_in_turn(z, 0.5 / self._cost, self._active, count)
        self._start(np.delete(x, leaving, axis=1))
        return leaving

    def solve(self) -> np.ndarray:
        """The weights of the remaining features, then the bias feature's."""
        system, y = self._system, self._y
        point = outputs = None
        for self.n_iter in range(1, self._max_iter + 1):  # noqa: B020
            target = system.minimiser()
            target_outputs = system.outputs(target)
            slack = 1 - y * target_outputs
            if np.where(self._active, -slack, slack).max() <= ON_THE_MARGIN:
                error = system.error(target, target_outputs, self._active)  # one round of iterative refinement
                if self._fresh or np.abs(error).max() <= MOST_DRIFT * np.abs(target).max():
                    point = target - error
                    break
                point, outputs = target, target_outputs
                self._factorise()
                continue
            if point is None or outputs is None:
                point, outputs = target, target_outputs
            else:
                step, change = target - point, target_outputs - outputs
                slope, curvature = system.inner(step, point, outputs), system.inner(step, step, change)
                length = _line_minimum(slope, curvature, 1 - y * outputs, y * change, self._cost)
                point, outputs = point + length * step, outputs + length * change
            if not self._activate(y * outputs < 1):  # only rounding is left
                if self._fresh:
                    break
                self._factorise()
        else:
            self.converged = False
        assert point is not None
        return system.weights(point)[self._columns]

    def _activate(self, active: np.ndarray) -> bool:
        entering, leaving = np.flatnonzero(active & ~self._active), np.flatnonzero(self._active & ~active)
        self._active = active
        n_changed = len(entering) + len(leaving)
        if n_changed > len(self._system.inverse) / 4:
            self._factorise()
        elif n_changed:
            self._system.move(entering, leaving)
            self._fresh = False
        return n_changed > 0


def _line_minimum(slope: float, curvature: float, slack: np.ndarray, gain: np.ndarray, cost: np.ndarray) -> float:
    """The t ≥ 0 that minimises slope·t + ½·curvature·t² + Σ cost·max(0, slack - t·gain)²."""
    pull, stiffness = 2 * cost * gain * slack, 2 * cost * gain**2
    active = slack > 0
    crossing = np.flatnonzero(np.where(active, gain > 0, gain < 0))
    times = slack[crossing] / gain[crossing]
    order = np.argsort(times)
    crossing, sign = crossing[order], np.where(active[crossing[order]], -1.0, 1.0)
    # The derivative is linear between the times at which a row crosses the margin.
    slopes = np.cumsum(np.concatenate([[slope - pull @ active], -sign * pull[crossing]]))
    curvatures = np.cumsum(np.concatenate([[curvature + stiffness @ active], sign * stiffness[crossing]]))
    piece = np.count_nonzero(slopes[:-1] + curvatures[:-1] * times[order] < 0)
    return max(0.0, -slopes[piece] / curvatures[piece]) if curvatures[piece] > 0 else 0.0
