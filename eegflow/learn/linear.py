"""Linear classifiers with scikit-learn's objectives and parameter names."""

import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import _check_sample_weight

from eegflow.learn.hinge import HingeSolver
from eegflow.learn.inputs import Matrix, class_labels, fit_input, fitted_input, gathered_if_wide, is_dask, unwrapped
from eegflow.learn.newton import NewtonSolver, logistic, squared_hinge
from eegflow.learn.view import View

Solver = HingeSolver | NewtonSolver


class LinearModel(ClassifierMixin, BaseEstimator):
    """`solvers`, then `adopt`: `fit` in two halves, between which a selector may remove features."""

    def __init__(
        self,
        *,
        C: float = 1.0,
        class_weight: dict[Any, float] | str | None = None,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        self.C = C
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        x = gathered_if_wide(fit_input(self, X))
        return self.adopt(self.solvers(x, class_labels(self, x, y), sample_weight))

    def solvers(self, x: Matrix, y: np.ndarray, sample_weight: Any = None) -> list[Solver]:
        return [self._solver(x, signs, cost) for signs, cost in self.problems(y, sample_weight)]

    def problems(self, y: np.ndarray, sample_weight: Any = None) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each row's sign and cost: once for two classes, else for each class against the rest."""
        for name, kind in ("C", Real), ("tol", Real), ("max_iter", Integral), ("intercept_scaling", Real):
            if not isinstance(value := getattr(self, name, 1), kind) or not 0 < float(value) < np.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if is_dask(sample_weight := unwrapped(sample_weight)):
            sample_weight = sample_weight.compute()
        weight = _check_sample_weight(sample_weight, np.empty((len(y), 0)), dtype=float, ensure_non_negative=True)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(np.unique(codes[weight > 0])) < 2:
            raise ValueError("at least two classes are needed, but the weighted samples hold only one class")
        of_class = compute_class_weight(self.class_weight, classes=self.classes_, y=y, sample_weight=weight)
        if not (np.isfinite(of_class) & (of_class >= 0))[np.bincount(codes, weight) > 0].all():
            raise ValueError(f"class_weight must be finite and not negative, not {self.class_weight!r}")
        if len(self.classes_) == 2:
            return [(2.0 * codes - 1, self.C * weight * of_class[codes])]
        if not self.__sklearn_tags__().classifier_tags.multi_class:
            raise ValueError(f"Only binary classification is supported. y has {len(self.classes_)} classes.")
        return [  # as in liblinear, only the class that is set apart takes its weight
            (np.where(codes == k, 1.0, -1.0), self.C * weight * np.where(codes == k, of_class[k], 1.0))
            for k in range(len(self.classes_))
        ]

    def adopt(self, solvers: Sequence[Solver]) -> Self:
        weights = np.array([solver.solve() for solver in solvers])
        self.coef_, self.intercept_ = weights[:, :-1], weights[:, -1] * self.bias
        self.n_features_in_ = self.coef_.shape[1]
        self.n_iter_ = max(solver.n_iter for solver in solvers)
        if not all(solver.converged for solver in solvers):
            warnings.warn(f"no convergence in {self.max_iter} steps; standardise the features", ConvergenceWarning, 3)
        return self

    @property
    def bias(self) -> float:
        """The value of the constant feature whose weight gives the intercept."""
        return float(self.fit_intercept)

    def _solver(self, x: Matrix, signs: np.ndarray, cost: np.ndarray) -> Solver:
        raise NotImplementedError

    def decision_function(self, X: Any) -> Any:
        scores = fitted_input(self, X) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.coef_) == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        codes = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        if is_dask(codes):
            return codes.map_blocks(self.classes_.take, meta=self.classes_[:0])
        return self.classes_[codes]


class LinearSVM(LinearModel):
    """scikit-learn's `LinearSVC` with its default squared hinge and penalised intercept.

    NumPy input is solved exactly. Dask input is streamed until the loss is within about `tol`² of its minimum.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        class_weight: dict[Any, float] | str | None = None,
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        super().__init__(C=C, class_weight=class_weight, fit_intercept=fit_intercept, tol=tol, max_iter=max_iter)
        self.intercept_scaling = intercept_scaling

    @property
    def bias(self) -> float:
        return float(self.fit_intercept * self.intercept_scaling)

    def _solver(self, x: Matrix, signs: np.ndarray, cost: np.ndarray) -> Solver:
        if isinstance(x, View):
            return NewtonSolver(x, signs, cost, self.bias, self.max_iter, loss=squared_hinge, tol=self.tol)
        return HingeSolver(x, signs, cost, self.bias, self.max_iter)


class LogisticRegression(LinearModel):
    """scikit-learn's `LogisticRegression` for two classes, with its L2 penalty and free intercept."""

    def _solver(self, x: Matrix, signs: np.ndarray, cost: np.ndarray) -> Solver:
        return NewtonSolver(x, signs, cost, self.bias, self.max_iter, loss=logistic, tol=self.tol, free_bias=True)

    def predict_proba(self, X: Any) -> Any:
        return expit(self.decision_function(X)[:, None] * np.array([-1.0, 1.0]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def own_version(estimator: Any) -> Any:
    """`LinearSVM` in place of None, or of a `LinearSVC` with the same objective. Anything else is left as it is."""
    if estimator is None:
        return LinearSVM()
    if type(estimator) is LinearSVC:
        given = estimator.get_params()
        if (given["penalty"], given["loss"], given["multi_class"]) == ("l2", "squared_hinge", "ovr"):
            return LinearSVM(**{key: given[key] for key in ("C", "class_weight", "fit_intercept", "intercept_scaling")})
    return estimator
