"""A linear model that learns a block at a time, and remembers the earlier blocks as a quadratic about its weights."""

import numpy as np

from eegflow.learn.solvers.newton import Loss

FREE_RIDGE = 1e-6  # keeps an unpenalised intercept finite on a block of one class


class OnlineSolver:
    """The first block is solved as `NewtonSolver` would. The bias feature's weight comes last."""

    def __init__(self, n_features: int, bias: float, loss: Loss, free_bias: bool) -> None:
        self._bias, self._loss = bias, loss
        self._curvature = np.diag(np.append(np.ones(n_features), FREE_RIDGE if free_bias else 1.0))
        self.weights = np.zeros(n_features + 1)
        self.n_iter = 0
        self.converged = True

    def learn(self, x: np.ndarray, signs: np.ndarray, cost: np.ndarray, max_iter: int, tol: float) -> None:
        z = np.column_stack([x, np.full(len(x), self._bias)]) * signs[:, None]
        weights = start = self.weights

        def objective(point: np.ndarray) -> float:
            return (point - start) @ self._curvature @ (point - start) / 2 + cost @ self._loss(z @ point)[0]

        self.n_iter, self.converged = 0, False
        while not self.converged and self.n_iter < max_iter:
            _, slopes, curvatures = self._loss(z @ weights)
            rows = z * np.sqrt(cost * curvatures)[:, None]
            hessian = self._curvature + rows.T @ rows
            gradient = self._curvature @ (weights - start) + (cost * slopes) @ z
            step, value = -np.linalg.solve(hessian, gradient), objective(weights)
            while -gradient @ step > tol**2 * value and objective(weights + step) > value + 1e-4 * gradient @ step:
                step /= 2
            weights = weights + step
            self.n_iter, self.converged = self.n_iter + 1, bool(-gradient @ step <= tol**2 * value)
        self.weights, self._curvature = weights, hessian
