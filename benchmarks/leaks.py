"""The published protocol beside the subject-wise one, on data in which nothing can be learnt about a new patient.

The two simulated cubes have the shape of Zhang et al. (2018): 993 windows of 43 people, and 2794 features.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import eegflow
from eegflow.cluster.connect import connect
from eegflow.options.cluster import ClusterOptions

N_WINDOWS, N_POSITIVE, N_SUBJECTS, SHAPE = 993, 227, 43, (22, 127)


def cases(workspace: str | None) -> Iterator[tuple[str, xr.Dataset, dict[str, Any]]]:
    random = np.random.default_rng(0)
    subject = np.arange(N_WINDOWS) % N_SUBJECTS
    noise = random.standard_normal((N_WINDOWS, *SHAPE), np.float32)
    habits = random.standard_normal((N_SUBJECTS, *SHAPE), np.float32)

    def cube(features: np.ndarray, seizure: np.ndarray) -> xr.Dataset:
        labels = {"seizure": ("window", seizure.astype(float)), "subject": ("window", subject)}
        return xr.Dataset({"features": (("window", "channel", "feature"), features)}, labels)

    yield "Gaussian noise", cube(noise, random.permutation(N_WINDOWS) < N_POSITIVE), {}
    yield "Only identity predicts the label", cube(noise + habits[subject], subject < 10), {}
    if workspace:
        yield "Real EEG, labels shuffled", eegflow.open_cube(workspace), {"shuffle_labels": True}
        yield "Real EEG", eegflow.open_cube(workspace), {}


def describe(result: Any) -> str:
    low, high = result.intervals["balanced_accuracy"]
    return f"{result.protocol} {result.balanced_accuracy:.3f} ({low:.2f} to {high:.2f}; AUROC {result.auroc:.3f})"


def plot(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 1 + 0.6 * len(results)), layout="constrained")
    axes = figure.subplots()
    for offset, colour, side in (-0.12, "#d55e00", lambda r: r), (0.12, "#0072b2", lambda r: r.honest):
        sides = [side(result) for result in results.values()]
        places = np.arange(len(sides)) + offset
        axes.hlines(places, *np.transpose([s.intervals["balanced_accuracy"] for s in sides]), colour)
        axes.plot([s.balanced_accuracy for s in sides], places, "o", color=colour, label=sides[0].protocol)
    axes.axvline(0.5, color="grey", linestyle=":", label="chance")
    axes.set_yticks(range(len(results)), results)
    axes.set(xlabel="Balanced accuracy, with 95 % interval", ylim=(len(results) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workspace", help="also score this workspace's cube, with true and with shuffled labels")
    parser.add_argument("--rfe-step", type=float, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--plot", type=Path, help="draw the figures to this file")
    arguments = parser.parse_args()
    results = {}
    with connect(ClusterOptions(workers=arguments.workers)):
        for name, cube, options in cases(arguments.workspace):
            result = results[name] = eegflow.evaluate(
                cube, protocol="published", rfe_step=arguments.rfe_step, **options
            )
            print(f"{name}: balanced accuracy {describe(result)}, {describe(result.honest)}", flush=True)
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
