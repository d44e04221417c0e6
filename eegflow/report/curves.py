"""The charts of an evaluation's scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.metrics import precision_recall_curve, roc_curve

from eegflow.report.figures import BLUE, GREY, ORANGE
from eegflow.report.text import literal
from eegflow.scoring.evaluation import Evaluation
from eegflow.scoring.windows import CHANCE, TITLES

RESOLUTION = 400  # a curve keeps a point for each cell of a grid this fine that it enters
MOST_POINTS = 2000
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
    axes.axhline(results[0].windows["label"].mean(), color=GREY, linestyle="--", linewidth=1, label="chance")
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


def draw_sizes(axes: Axes, result: Evaluation, metric: str) -> None:
    assert result.curve is not None
    sizes, scores, lows, highs = (result.curve[name] for name in ("n_features", "score", "low", "high"))
    axes.fill_between(sizes, lows, highs, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(sizes, scores, color=BLUE, marker="o", markersize=4.5)
    axes.axhline(CHANCE[metric], color=GREY, linestyle="--", linewidth=1, label="chance")
    axes.set(xscale="log", xlabel="Features kept", ylabel=TITLES[metric])
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.legend(loc="best")


def draw_permutations(axes: Axes, result: Evaluation, metric: str) -> None:
    assert result.permuted is not None
    axes.hist(result.permuted[np.isfinite(result.permuted)], bins=20, color=GREY, label="permuted labels")
    axes.axvline(result.metrics[metric], color=BLUE, linewidth=2, label="real labels")
    axes.set(xlabel=TITLES[metric], ylabel="Permutations")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.margins(y=0.25)
    axes.legend(loc="best")


def draw_people(axes: Axes, result: Evaluation) -> None:
    people = result.people
    if not result.classes:
        draw_scatter(axes, people, result.target)
        return
    places = people["label"] + np.random.default_rng(0).uniform(-0.18, 0.18, len(people))
    axes.scatter(places, people["score"], s=22, c=np.where(people["label"], ORANGE, BLUE), alpha=0.7, linewidths=0)
    axes.axhline(result.threshold, color=GREY, linestyle="--", linewidth=1)
    axes.set_xticks([0, 1], [literal(name, 24) for name in result.classes])
    axes.set(xlim=(-0.5, 1.5), xlabel=literal(result.target, 50), ylabel="Mean score")


def draw_scatter(axes: Axes, table: pd.DataFrame, target: str) -> None:
    shown = table.sample(min(len(table), MOST_POINTS), random_state=0)
    few = len(shown) <= 200
    axes.scatter(
        shown["label"], shown["score"], s=22 if few else 7, color=BLUE, alpha=0.7 if few else 0.3, linewidths=0
    )
    ends = table["label"].min(), table["label"].max()
    axes.plot(ends, ends, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel=literal(target, 50), ylabel="Predicted")


def draw_differences(axes: Axes, pairs: pd.DataFrame, title: str) -> None:
    places = np.arange(len(pairs))
    axes.axvline(0, color=GREY, linestyle="--", linewidth=1)
    axes.hlines(places, pairs["low"], pairs["high"], color=BLUE, alpha=0.4, linewidth=5)
    axes.plot(pairs["difference"], places, "o", color=BLUE)
    names = zip(pairs["first"], pairs["second"], strict=True)
    axes.set_yticks(places, [f"{literal(first, 30)} − {literal(second, 30)}" for first, second in names])
    axes.set(ylim=(len(pairs) - 0.5, -0.5), xlabel=f"Difference in {title}")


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
