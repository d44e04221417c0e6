"""The charts of an evaluation's scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.metrics import precision_recall_curve, roc_curve

from eegflow.learn.evaluation import Evaluation
from eegflow.report.figures import BLUE, GREY, ORANGE

RESOLUTION = 400  # a curve keeps a point for each cell of a grid this fine that it enters
_UNIT = (-0.02, 1.02)


def draw_roc(axes: Axes, results: Sequence[Evaluation]) -> None:
    for result in results:
        false, true, _ = roc_curve(result.windows["label"], result.windows["score"])
        _draw_curve(
            axes, result, false, true, f"AUROC {result.auroc:.3f}", (1 - result.specificity, result.sensitivity)
        )
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1, label="chance")
    axes.set(xlim=_UNIT, ylim=_UNIT, xlabel="False alarms (1 − specificity)", ylabel="Sensitivity")
    axes.legend(loc="lower right")


def draw_precision_recall(axes: Axes, results: Sequence[Evaluation]) -> None:
    for result in results:
        label, score = result.windows["label"], result.windows["score"]
        precision, recall, _ = precision_recall_curve(label, score)
        precision[-1] = precision[-2]  # scikit-learn ends on a precision of 1 that no threshold gives
        point = result.sensitivity, label[score > result.threshold].mean()
        # Average precision is the area under these steps; a straight line between the points would flatter.
        steps = np.repeat(recall, 2)[1:], np.repeat(precision, 2)[:-1]
        _draw_curve(axes, result, *steps, f"AP {result.average_precision:.3f}", point)
    axes.axhline(results[0].n_positive / results[0].n_windows, color=GREY, linestyle="--", linewidth=1, label="chance")
    axes.set(xlim=_UNIT, ylim=_UNIT, xlabel="Recall (sensitivity)", ylabel="Precision")
    axes.legend(loc="lower left" if results[0].average_precision > 0.5 else "upper right")


def draw_subjects(axes: Axes, subjects: pd.DataFrame) -> None:
    """Every subject's two scores, each sorted, so that the share of subjects below any level can be read off."""
    for name, colour, marker in ("sensitivity", ORANGE, "o"), ("specificity", BLUE, "s"):
        values = np.sort(subjects[name].dropna())
        shares = 100 * (np.arange(len(values)) + 0.5) / max(len(values), 1)
        dots = marker if len(values) <= 60 else ""
        axes.plot(shares, values, color=colour, marker=dots, markersize=4.5, label=f"{name} ({len(values):,})")
    axes.set(xlim=(0, 100), ylim=(-0.03, 1.03), xlabel="Rank, from the worst to the best (%)", ylabel="Score")
    axes.grid(axis="y", color="#eef1f4")
    axes.legend(loc="best")


def thinned(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    moved = np.diff(np.rint(np.array([x, y]) * RESOLUTION)).any(axis=0)
    keep = np.append(True, moved)
    keep[-1] = True
    return x[keep], y[keep]


def _draw_curve(
    axes: Axes, result: Evaluation, x: np.ndarray, y: np.ndarray, area: str, point: tuple[float, float]
) -> None:
    colour = ORANGE if result.protocol == "published" else BLUE
    axes.plot(*thinned(x, y), color=colour, linewidth=1.8, label=f"{result.protocol}: {area}")
    axes.plot(*point, "o", color=colour, markeredgecolor="white", markersize=8)
