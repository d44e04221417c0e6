"""Small simulated problems, and the oracle that the linear SVM is held to."""

import numpy as np
from sklearn.svm import LinearSVC


def problem(n_rows, n_features, seed=0):
    """Correlated features, of which the first two predict a label that a third of the rows have."""
    random = np.random.default_rng(seed)
    y = np.arange(n_rows) % 3 == 0
    x = random.standard_normal((n_rows, n_features)) + 0.5 * random.standard_normal((n_rows, 1))
    x[y, :2] += [1.5, -0.7][:n_features]
    return x, y


def converged_svc(**parameters):
    return LinearSVC(dual=False, tol=1e-12, max_iter=100_000, **parameters)
