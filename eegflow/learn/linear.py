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
from sklearn.utils.validation import check_array, check_non_negative, validate_data

from eegflow.learn.inputs import Matrix, class_labels, fit_input, fitted_input, gathered_if_wide, is_dask, unwrapped
from eegflow.learn.solvers.hinge import HingeSolver
from eegflow.learn.solvers.newton import Loss, NewtonSolver, logistic, squared_hinge
from eegflow.learn.solvers.online import OnlineSolver
from eegflow.learn.streaming.view import View

Solver = HingeSolver | NewtonSolver


class LinearModel(ClassifierMixin, BaseEstimator):
    _loss: Loss
    _free_bias = False  # whether the intercept goes unpenalised
    _memories: list[OnlineSolver]
    classes_: np.ndarray
    coef_: np.ndarray
    intercept_: np.ndarray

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
        solve(self, solvers_of(self, x, class_labels(self, x, y), sample_weight))
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn from one more block in memory, as dask-ml's `Incremental` asks. The first call needs `classes`.

        Earlier blocks are remembered by the curvature of their loss, so one round over blocks that each hold every
        class comes near `fit`. What `fit` learnt cannot be continued.
        """
        first = not hasattr(self, "_memories")
        if first and hasattr(self, "coef_"):
            warnings.warn("partial_fit cannot continue from fit, and starts afresh", stacklevel=2)
        if self.class_weight == "balanced":
            raise ValueError("one block cannot tell class_weight='balanced'; give the weights as a dict")
        x = validate_data(self, X, dtype=np.float64, reset=first)
        y = class_labels(self, x, y)
        if classes is None and not hasattr(self, "classes_"):
            raise ValueError("classes must be passed on the first call to partial_fit")
        known = self.classes_ if classes is None else np.unique(classes)
        if not np.isin(y, known).all() or not (first or np.array_equal(known, self.classes_)):
            raise ValueError("every call to partial_fit needs the same classes, and y no others")
        problems = problems_of(self, y, sample_weight, known)
        if first:
            self._memories = [OnlineSolver(x.shape[1], bias_of(self), self._loss, self._free_bias) for _ in problems]
        for memory, (signs, cost) in zip(self._memories, problems, strict=True):
            memory.learn(x, signs, cost, self.max_iter, self.tol)
        _adopt(self, self._memories, [memory.weights for memory in self._memories])
        return self

    def _solver(self, x: Matrix, signs: np.ndarray, cost: np.ndarray) -> Solver:
        settings: dict[str, Any] = {"loss": self._loss, "tol": self.tol, "free_bias": self._free_bias}
        return NewtonSolver(x, signs, cost, bias_of(self), self.max_iter, **settings)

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

    _loss = staticmethod(squared_hinge)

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

    def _solver(self, x: Matrix, signs: np.ndarray, cost: np.ndarray) -> Solver:
        if isinstance(x, View):
            return super()._solver(x, signs, cost)
        return HingeSolver(x, signs, cost, bias_of(self), self.max_iter)


class LogisticRegression(LinearModel):
    """scikit-learn's `LogisticRegression` for two classes, with its L2 penalty and free intercept."""

    _loss = staticmethod(logistic)
    _free_bias = True

    def predict_proba(self, X: Any) -> Any:
        return expit(self.decision_function(X)[:, None] * np.array([-1.0, 1.0]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def bias_of(model: LinearModel) -> float:
    """The value of the constant feature whose weight gives the intercept."""
    return float(model.fit_intercept * getattr(model, "intercept_scaling", 1))


def problems_of(
    model: LinearModel, y: np.ndarray, sample_weight: Any = None, classes: np.ndarray | None = None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each row's sign and cost: once for two classes, else for each class against the rest.

    Where `classes` are given, `y` need not hold them all.
    """
    for name, kind in ("C", Real), ("tol", Real), ("max_iter", Integral), ("intercept_scaling", Real):
        if not isinstance(value := getattr(model, name, 1), kind) or not 0 < float(value) < np.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}")
    if is_dask(sample_weight := unwrapped(sample_weight)):
        sample_weight = sample_weight.compute()
    weight = _sample_weights(sample_weight, len(y))
    if len(np.unique(y[weight > 0]) if classes is None else classes) < 2:
        raise ValueError("at least two classes are needed, but the weighted samples hold only one class")
    model.classes_ = classes = np.unique(y) if classes is None else classes
    codes = classes.searchsorted(y)
    of_class = compute_class_weight(model.class_weight, classes=classes, y=y, sample_weight=weight)
    if not (np.isfinite(of_class) & (of_class >= 0))[codes[weight > 0]].all():
        raise ValueError(f"class_weight must be finite and not negative, not {model.class_weight!r}")
    if len(classes) == 2:
        return [(2.0 * codes - 1, model.C * weight * of_class[codes])]
    if not model.__sklearn_tags__().classifier_tags.multi_class:
        raise ValueError(f"Only binary classification is supported. y has {len(classes)} classes.")
    return [  # as in liblinear, only the class that is set apart takes its weight
        (np.where(codes == k, 1.0, -1.0), model.C * weight * np.where(codes == k, of_class[k], 1.0))
        for k in range(len(classes))
    ]


def solvers_of(model: LinearModel, x: Matrix, y: np.ndarray, sample_weight: Any = None) -> list[Solver]:
    """This, then `solve`: `fit` in two halves, between which a selector may remove features."""
    if hasattr(model, "_memories"):  # of partial_fit
        del model._memories
    return [model._solver(x, signs, cost) for signs, cost in problems_of(model, y, sample_weight)]


def solve(model: LinearModel, solvers: Sequence[Solver]) -> None:
    _adopt(model, solvers, [solver.solve() for solver in solvers])


def _adopt(model: LinearModel, solvers: Sequence[Solver | OnlineSolver], solutions: list[np.ndarray]) -> None:
    weights = np.array(solutions)
    model.coef_, model.intercept_ = weights[:, :-1], weights[:, -1] * bias_of(model)
    model.n_features_in_ = model.coef_.shape[1]
    model.n_iter_ = max(solver.n_iter for solver in solvers)
    if not all(solver.converged for solver in solvers):
        warnings.warn(f"no convergence in {model.max_iter} steps; standardise the features", ConvergenceWarning, 4)


def own_version(estimator: Any) -> Any:
    """`LinearSVM` in place of None, or of a `LinearSVC` with the same objective. Anything else is left as it is."""
    if estimator is None:
        return LinearSVM()
    if type(estimator) is LinearSVC:
        given = estimator.get_params()
        if (given["penalty"], given["loss"], given["multi_class"]) == ("l2", "squared_hinge", "ovr"):
            return LinearSVM(**{key: given[key] for key in ("C", "class_weight", "fit_intercept", "intercept_scaling")})
    return estimator


def _sample_weights(given: Any, n_samples: int) -> np.ndarray:
    if given is None or isinstance(given, Real):
        given = np.full(n_samples, 1 if given is None else given)
    weight = check_array(given, ensure_2d=False, dtype=float, order="C", input_name="sample_weight")
    if weight.shape != (n_samples,):
        raise ValueError(f"sample_weight has the shape {weight.shape}, not ({n_samples},)")
    check_non_negative(weight, "`sample_weight`")
    if not weight.any():
        raise ValueError("every sample's weight is zero")
    return weight
