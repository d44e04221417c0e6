"""Linear models from sums over blocks, in few passes.

Each pass gives the exact loss and gradient. The Hessian costs hundreds of times more, so it comes from a sample of the
rows, is corrected by L-BFGS, and is measured again, on a larger sample, only when progress slows. The sample changes
how soon the minimum is reached, not where it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, blas, cho_factor, cho_solve, lapack
from scipy.special import expit

from eegflow.learn.inputs import Matrix, take_columns
from eegflow.learn.streaming.view import View

Loss = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]  # margins → values, slopes, curvatures

FIRST_ROWS_PER_FEATURE = 8
ROWS_A_SWEEP = 512
CHEAP_HESSIAN = 2e9  # operations; up to here it is exact in every pass
SLOW_PROGRESS = 0.1  # a pass that leaves this share of the Newton decrement calls for a new Hessian
SETTLED = 0.1  # if fewer of the curved rows came or went since the last Hessian, its sample was at fault
ROUNDING = 1e-7  # a share of the loss that single precision may hide


def squared_hinge(margins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    slack = np.maximum(1 - margins, 0)
    return slack**2, -2 * slack, 2.0 * (slack > 0)


def logistic(margins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    wrong = expit(-margins)
    return np.logaddexp(0, -margins), -wrong, wrong * (1 - wrong)


class _Gram:
    """The lower triangle of Σ row·rowᵀ. Rows wait until there are enough to pay for a sweep over the matrix."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self._matrix = np.zeros((size, size), dtype, order="F")
        self._waiting: list[np.ndarray] = []

    def add(self, rows: np.ndarray) -> None:
        self._waiting.append(rows)
        if sum(map(len, self._waiting)) >= ROWS_A_SWEEP:
            self.matrix()

    def matrix(self) -> np.ndarray:
        if self._waiting:
            rows, self._waiting = np.concatenate(self._waiting), []
            blas.get_blas_funcs("syrk", [rows])(1.0, rows.T, beta=1.0, c=self._matrix, lower=True, overwrite_c=True)
        return self._matrix

    def __getstate__(self) -> tuple[int, np.ndarray]:
        """Only the triangle travels."""
        matrix = self.matrix()
        return len(matrix), lapack.get_lapack_funcs("trttp", [matrix])(matrix, uplo="L")[0]

    def __setstate__(self, state: tuple[int, np.ndarray]) -> None:
        size, packed = state
        self._matrix, self._waiting = lapack.get_lapack_funcs("tpttr", [packed])(size, packed, uplo="L")[0], []

    def __add__(self, other: "_Gram") -> "_Gram":
        total = object.__new__(_Gram)
        total._matrix, total._waiting = self.matrix() + other.matrix(), []
        return total


@dataclass
class _Sums:
    loss: float
    n_curved: int  # rows that have a part in the Hessian
    curvature: float  # the sum of their weights in it
    gradient: np.ndarray
    hessian: _Gram | None

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.loss + other.loss,
            self.n_curved + other.n_curved,
            self.curvature + other.curvature,
            self.gradient + other.gradient,
            self.hessian and other.hessian and self.hessian + other.hessian,
        )


def _add_block(
    loss: Loss, weights: np.ndarray, bias: float, rate: float,
    total: _Sums | None, x: np.ndarray, signed_cost: np.ndarray, lots: np.ndarray | None = None,
) -> _Sums:  # fmt: skip
    """The rows that draw a low enough lot stand for all in the Hessian; without lots, none is computed."""
    size = len(weights)
    if total is None:
        total = _Sums(0.0, 0, 0.0, np.zeros(size), None if lots is None else _Gram(size, x.dtype))
    outputs = x @ weights[:-1].astype(x.dtype) + np.float64(weights[-1] * bias)
    if not np.isfinite(outputs).all():
        raise ValueError("Input X contains NaN or infinity")
    values, slopes, curvatures = loss(np.sign(signed_cost) * outputs)
    cost, pull = np.abs(signed_cost), signed_cost * slopes
    curvatures = cost * curvatures
    total.loss += cost @ values
    total.n_curved += int(np.count_nonzero(curvatures))
    total.curvature += curvatures.sum()
    total.gradient[:-1] += pull.astype(x.dtype) @ x
    total.gradient[-1] += bias * pull.sum()
    if total.hessian is not None and lots is not None:
        chances = _chances(x, curvatures, rate)
        if len(drawn := np.flatnonzero(lots < chances)):
            rows = np.empty((len(drawn), size), x.dtype)
            rows[:, :-1], rows[:, -1] = x[drawn], bias
            rows *= np.sqrt(curvatures[drawn] / chances[drawn]).astype(x.dtype)[:, None]
            total.hessian.add(rows)
    return total


def _chances(x: np.ndarray, curvatures: np.ndarray, rate: float) -> np.ndarray:
    """A row is drawn in proportion to its part in the Hessian, so that rare seizures and artefacts are not missed."""
    if rate == np.inf:
        return np.sign(curvatures)
    squares = np.einsum("ij,ij->i", x, x) + 1.0
    return np.minimum(1, rate * curvatures * (1 + squares / squares.mean()) / 2)


class NewtonSolver:
    """Minimises ½|w|² + Σ cost·loss(y·x·w), like `HingeSolver` but to a tolerance.

    It stops when the Newton decrement, about twice the distance to the lowest loss, is under `tol`² of the loss.
    """

    def __init__(
        self, x: Matrix, y: np.ndarray, cost: np.ndarray, bias: float, max_iter: int,
        *, loss: Loss, tol: float, free_bias: bool = False,
    ) -> None:  # fmt: skip
        self._x = x if isinstance(x, View) else np.asarray(x, float)
        self._signed_cost = (y * cost).astype(self._x.dtype)
        self._bias, self._max_iter, self._loss, self._tol = bias, max_iter, loss, tol
        self._weights = np.zeros(x.shape[1] + 1)
        self._ridge = np.append(np.ones(x.shape[1]), 0.0 if free_bias and bias else 1.0)
        self._lots = np.random.default_rng(0).random(len(x), np.float32)
        self._n_curved, self._n_curved_then = len(x), 0
        self._curvature = float(cost @ loss(np.zeros(len(x)))[2])
        self._factor: Any = None
        self._n_sampled = FIRST_ROWS_PER_FEATURE * len(self._weights)
        self._hessian: np.ndarray | None = None
        self.n_iter = 0
        self.converged = True

    def drop(self, features: np.ndarray) -> None:
        """Remove features, and move the others to where the quadratic model puts the new minimum."""
        assert self._hessian is not None
        kept = np.delete(np.arange(len(self._weights)), features)
        gone = np.zeros(len(self._weights), self._hessian.dtype)
        gone[features] = self._weights[features]
        pull = (self._hessian @ gone + gone @ self._hessian)[kept]  # only the lower triangle is held
        self._x, self._ridge = take_columns(self._x, kept[:-1]), self._ridge[kept]
        self._factor = None
        self._hessian = self._hessian.T[np.ix_(kept, kept)].T
        self._use(self._hessian)
        self._weights = self._weights[kept] + self._divide(pull)

    def solve(self) -> np.ndarray:
        """The weights of the remaining features, then the bias feature's."""
        cheap = len(self._x) * len(self._weights) ** 2 <= CHEAP_HESSIAN
        if cheap:
            self._n_sampled = len(self._x)
        self.n_iter = 0
        loss, gradient = self._measure(self._weights, cheap or self._hessian is None)
        history: list[tuple[np.ndarray, np.ndarray]] = []
        previous = np.inf
        while True:
            step = self._step(gradient, history)
            decrement = -gradient @ step
            if decrement <= self._tol**2 * loss:
                self._weights = self._weights + step
                return self._weights
            if self.n_iter >= self._max_iter:
                self.converged = False
                return self._weights
            renew = cheap or decrement > SLOW_PROGRESS * previous
            previous = np.inf if renew else decrement
            for _ in range(30):
                new_loss, new_gradient = self._measure(self._weights + step, renew)
                if new_loss <= loss + 1e-4 * gradient @ step + ROUNDING * loss:
                    break
                # The minimum of the parabola through both losses and the first slope.
                step *= np.clip(-gradient @ step / (2 * (new_loss - loss - gradient @ step)), 0.01, 0.5)
                renew = True
            change = new_gradient - gradient
            history = [] if renew or step @ change <= 0 else [*history, (step, change)]
            self._weights, loss, gradient = self._weights + step, new_loss, new_gradient

    def _measure(self, weights: np.ndarray, with_hessian: bool) -> tuple[float, np.ndarray]:
        self.n_iter += 1
        if with_hessian:
            self._hessian = self._factor = None  # several folds' Hessians add up
            if abs(self._n_curved - self._n_curved_then) < SETTLED * self._n_curved:
                self._n_sampled = min(2 * self._n_sampled, len(self._x))
        rate = self._n_sampled / self._curvature if self._n_sampled < self._n_curved else np.inf
        add = partial(_add_block, self._loss, weights, self._bias, rate)
        per_row = (self._signed_cost, self._lots) if with_hessian else (self._signed_cost,)
        sums = self._x.reduce(add, *per_row) if isinstance(self._x, View) else add(None, self._x, *per_row)
        self._n_curved, self._curvature = sums.n_curved, sums.curvature
        if sums.hessian is not None:
            self._use(sums.hessian.matrix())
            self._n_curved_then = sums.n_curved
        return sums.loss + 0.5 * weights @ (self._ridge * weights), sums.gradient + self._ridge * weights

    def _use(self, hessian: np.ndarray) -> None:
        self._hessian = hessian
        jitter = 0.0
        while True:  # rounding can leave collinear features with a negative eigenvalue larger than the ridge
            system = hessian.copy(order="F")
            np.fill_diagonal(system, hessian.diagonal() * np.float64(1 + jitter) + self._ridge + 1e-12)
            try:
                self._factor = cho_factor(system, lower=True, overwrite_a=True, check_finite=False)
                return
            except LinAlgError:
                if jitter > 1:
                    raise
                jitter = max(10 * jitter, 10 * float(np.finfo(hessian.dtype).eps))

    def _divide(self, vector: np.ndarray) -> np.ndarray:
        return cho_solve(self._factor, vector.astype(self._factor[0].dtype), check_finite=False).astype(float)

    def _step(self, gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The two loops of L-BFGS, around the sampled Hessian."""
        step, shares = -gradient, []
        for move, change in reversed(history):
            shares.append(move @ step / (move @ change))
            step = step - shares[-1] * change
        step = self._divide(step)
        for (move, change), share in zip(history, reversed(shares), strict=True):
            step += (share - change @ step / (move @ change)) * move
        return step
