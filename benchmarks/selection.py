"""RFE and backward elimination beside scikit-learn's, on standardised noise with 227 positives in 993 rows.

Both sides get one core, and are timed in CPU seconds. Ours run to the end. scikit-learn's would take from minutes to
hours, so its selectors are timed at evenly spaced steps of the same elimination, and their mean is scaled up.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
from sklearn import feature_selection
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

from eegflow.learn import RFE, BackwardElimination

N_ROWS, N_POSITIVE, N_WIDE, N_KEPT, N_FOLDS = 993, 227, 1956, 200, 10
TIMED = f"""
import time, numpy as np
from sklearn.preprocessing import scale
from eegflow.learn import RFE
random = np.random.default_rng(0)
x, y = scale(random.standard_normal(({N_ROWS}, {N_WIDE}))), random.permutation({N_ROWS}) < {N_POSITIVE}
RFE(n_features_to_select=1).fit(x[:50, :150], y[:50])
started = time.process_time()
order = RFE(n_features_to_select={N_KEPT}).fit(x, y).order_
print(time.process_time() - started, order.tolist())
"""


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def midpoints(low: int, high: int, count: int) -> np.ndarray:
    return np.round(low + (np.arange(count) + 0.5) * (high - low) / count).astype(int)


def report(name: str, ours: float, theirs: float, sample: str, target: int) -> None:
    print(
        f"{name}: eegflow {ours:.1f} s, scikit-learn {theirs:.0f} s ({sample}): {theirs / ours:.0f}× (target {target}×)"
    )


def time_rfe(x: np.ndarray, y: np.ndarray, n_steps: int) -> None:
    RFE(n_features_to_select=1).fit(x[:50, :150], y[:50])  # loads the compiled kernel
    rfe = RFE(n_features_to_select=N_KEPT, step=1)
    ours = seconds(lambda: rfe.fit(x, y))

    def one_step(size: int) -> float:
        """Asked to remove nothing, the peer makes exactly one fit, which is what a step costs."""
        peer = feature_selection.RFE(LinearSVC(), n_features_to_select=size)
        return seconds(lambda: peer.fit(x[:, np.sort(rfe.order_[:size])], y))

    n_fits = N_WIDE - N_KEPT + 1
    theirs = n_fits * np.mean([one_step(size) for size in midpoints(N_KEPT, N_WIDE, n_steps)])
    report(f"RFE, {N_ROWS} × {N_WIDE} to {N_KEPT}", ours, theirs, f"from {n_steps} of its {n_fits} fits", 50)


def beside_release(python: str) -> None:
    """Each side runs in a process of its own, in turns, and its best of three counts."""

    def run(interpreter: str) -> tuple[float, str]:
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.check_output([interpreter, "-P", "-c", TIMED], env=one_thread, text=True)
        took, order = printed.split(maxsplit=1)
        return float(took), order

    ours, theirs = map(min, zip(*((run(sys.executable), run(python)) for _ in range(3)), strict=True))
    print(
        f"RFE, {N_ROWS} × {N_WIDE} to {N_KEPT}: eegflow {ours[0]:.2f} s, released {theirs[0]:.2f} s: "
        f"{theirs[0] / ours[0]:.1f}× (bar 2×, goal 4×), in {'the same' if ours[1] == theirs[1] else 'ANOTHER'} order"
    )


def time_backward(x: np.ndarray, y: np.ndarray, n_steps: int, n_candidates: int = 2) -> None:
    BackwardElimination().fit(x[:, :3], y)  # loads the compiled kernel
    backward = BackwardElimination(cv=N_FOLDS)
    ours = seconds(lambda: backward.fit(x, y))

    def one_step(size: int) -> float:
        """`SequentialFeatureSelector` makes this call for each of a step's candidates."""
        left = np.delete(x, backward.removed_[: N_KEPT - size], axis=1)

        def candidate(index: int) -> float:
            rest = np.delete(left, index, axis=1)
            return seconds(lambda: cross_val_score(LinearSVC(), rest, y, cv=N_FOLDS, scoring="balanced_accuracy"))

        return size * float(np.mean([candidate(index) for index in midpoints(0, size - 1, n_candidates)]))

    theirs = (N_KEPT - 1) * np.mean([one_step(size) for size in midpoints(2, N_KEPT, n_steps)])
    sample = f"from {n_candidates} candidates at each of {n_steps} of its {N_KEPT - 1} steps"
    report(f"BackFS, {N_ROWS} × {N_KEPT}, {N_FOLDS} folds", ours, theirs, sample, 30)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=16, help="steps at which scikit-learn is timed")
    parser.add_argument("--only", choices=["rfe", "backfs"])
    parser.add_argument("--released", metavar="PYTHON", help="time only RFE, beside this interpreter's eegflow")
    arguments = parser.parse_args()
    if arguments.released:
        beside_release(arguments.released)
        return
    random = np.random.default_rng(0)
    x, y = scale(random.standard_normal((N_ROWS, N_WIDE))), random.permutation(N_ROWS) < N_POSITIVE
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        if arguments.only != "backfs":
            time_rfe(x, y, arguments.steps)
        if arguments.only != "rfe":
            time_backward(x[:, :N_KEPT], y, arguments.steps)


if __name__ == "__main__":
    main()
