"""The six classifiers of Zhang et al. (2018), by name."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.special import expit, softmax
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import Tags

from eegflow.learn.linear import LinearSVM, LogisticRegression
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.streaming.view import View


class NaiveBayes(GaussianNB):
    """`GaussianNB` that also fits a streamed view, from each class's moments."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not isinstance(X, View):
            return super().fit(X, y, sample_weight)
        self.classes_, counts = np.unique(y, return_counts=True)
        moments = [X.take_rows(np.flatnonzero(y == label)).moments() for label in self.classes_]
        self.n_features_in_ = X.shape[1]
        self.epsilon_ = self.var_smoothing * sum(moments[1:], moments[0]).variance.max()
        self.theta_ = np.array([part.mean for part in moments])
        self.var_ = np.array([part.variance for part in moments]) + self.epsilon_
        self.class_count_ = counts.astype(float)
        self.class_prior_ = counts / len(y) if self.priors is None else np.asarray(self.priors)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds per feature. Hundreds of dependent features drive the plain odds to exactly 0 or 1."""
        joint = self.predict_joint_log_proba(X)
        odds = joint[:, 1] - joint[:, 0] if len(self.classes_) == 2 else joint - joint.max(axis=1, keepdims=True)
        return np.arcsinh(odds / self.n_features_in_)


class EvenNaiveBayes(NaiveBayes):
    """The classes are equally likely, however many the training side has."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        super().fit(X, y, sample_weight)
        self.class_prior_ = np.full(len(self.classes_), 1 / len(self.classes_))
        return self


class BalancedNeighbours(KNeighborsClassifier):
    """A neighbour's vote counts in inverse proportion to the size of its class."""

    n_neighbors: int

    def fit(self, X: Any, y: Any) -> Self:
        self.class_count_ = np.unique(y, return_counts=True)[1]
        self.n_neighbors = min(self.n_neighbors, max(1, len(y) // 2))
        return super().fit(X, y)

    def predict_proba(self, X: Any) -> np.ndarray:
        votes = super().predict_proba(X) / self.class_count_
        return votes / votes.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class EachAgainstTheRest(LogisticRegression):
    """For several classes."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = True
        return tags


def _class_weight(recipe: Recipe) -> str | None:
    return "balanced" if recipe.balanced else None


def svm(recipe: Recipe) -> LinearSVM:
    return LinearSVM(C=recipe.c, class_weight=_class_weight(recipe), tol=recipe.tol)


def _logistic(recipe: Recipe) -> Any:
    kind = LogisticRegression if recipe.n_classes == 2 else EachAgainstTheRest
    return kind(C=recipe.c, class_weight=_class_weight(recipe), tol=recipe.tol)


def _naive_bayes(recipe: Recipe) -> Any:
    return (EvenNaiveBayes if recipe.balanced else NaiveBayes)()


def _random_forest(recipe: Recipe) -> Any:
    from sklearn.ensemble import RandomForestClassifier

    leaf = 5 if recipe.balanced else 1  # a leaf of one window would ignore the class weights
    return RandomForestClassifier(min_samples_leaf=leaf, class_weight=_class_weight(recipe), random_state=recipe.seed)


def _gradient_boosting(recipe: Recipe) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier

    # The depth and rate of scikit-learn's exact GradientBoostingClassifier, which is far slower on large samples.
    return HistGradientBoostingClassifier(
        max_depth=3,
        min_samples_leaf=5,
        early_stopping=False,
        class_weight=_class_weight(recipe),
        random_state=recipe.seed,
    )


def _neighbours(recipe: Recipe) -> Any:
    return BalancedNeighbours(15) if recipe.balanced else KNeighborsClassifier()


CLASSIFIERS: dict[str, Callable[[Recipe], Any]] = {
    "svm": svm,
    "logistic": _logistic,
    "naive-bayes": _naive_bayes,
    "random-forest": _random_forest,
    "gradient-boosting": _gradient_boosting,
    "knn": _neighbours,
}
LINEAR = "svm", "logistic"


def seizure_scores(classifier: Any, x: np.ndarray) -> np.ndarray:
    """Scores from 0 to 1, above 0.5 where the classifier says positive. They rank; they are not calibrated."""
    if hasattr(classifier, "decision_function"):
        return expit(np.asarray(classifier.decision_function(x), float))
    if hasattr(classifier, "predict_proba"):
        return classifier.predict_proba(x)[:, 1]
    return np.asarray(classifier.predict(x), float)


def predictions(model: Any, n_classes: int, x: np.ndarray) -> np.ndarray:
    """Numbers; or `seizure_scores`; or for several classes a column each, with 0 for one that training lacked."""
    if not n_classes:
        return np.ravel(model.predict(x)).astype(float)
    if n_classes == 2:
        return seizure_scores(model, x)
    scores = np.zeros((len(x), n_classes))
    if len(model.classes_) == 2:
        scores[:, model.classes_] = np.column_stack([1 - (second := seizure_scores(model, x)), second])
    elif hasattr(model, "decision_function"):
        scores[:, model.classes_] = softmax(np.asarray(model.decision_function(x), float), axis=1)
    elif hasattr(model, "predict_proba"):
        scores[:, model.classes_] = model.predict_proba(x)
    else:
        scores[np.arange(len(x)), model.predict(x)] = 1
    return scores
