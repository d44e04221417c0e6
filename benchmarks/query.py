"""One subject's mean features, opening included, against a full scan of a simulated cube.

    python -m benchmarks.query [--windows 5000000] [--subjects 700] [--channels 1] [--workspace FOLDER]

One channel is the hardest case: opening costs the same for any number, and the scan is then at its cheapest.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.simulated_cube import write_cube
from eegflow import open_cube

QUERIES = 5


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    bytes_read: int  # all that the process read, whether from the disk or from its cache (Linux only)


def cost_of(work: Callable[..., Any], *arguments: Any) -> tuple[Cost, Any]:
    def now() -> tuple[float, float, int]:
        return time.perf_counter(), time.process_time(), psutil.Process().io_counters().read_chars

    before = now()
    result = work(*arguments)
    return Cost(*(late - early for early, late in zip(before, now(), strict=True))), result


def one_subject(workspace: Path, subject: str) -> np.ndarray:
    cube = open_cube(workspace)
    return cube.features.sel(window=cube.subject == subject).mean("window").to_numpy()


def measure(workspace: Path) -> None:
    cube = open_cube(workspace)
    subjects = sorted(set(cube.subject.values))
    stored = sum(path.stat().st_size for path in workspace.rglob("*") if path.is_file())
    print(f"Simulated cube {cube.features.shape} of {len(subjects)} subjects, {stored / 1e6:,.0f} MB stored")
    cube.features[0].compute()  # Dask imports parts of itself on first use
    scan, _ = cost_of(lambda: cube.features.mean("window").compute())
    asked = subjects[:: -(-len(subjects) // QUERIES)]
    costs = {
        "full scan, of an open cube": [scan],
        "opening alone": [cost_of(open_cube, workspace)[0] for _ in asked],
        "one subject, opening included": [cost_of(one_subject, workspace, subject)[0] for subject in asked],
    }
    print(f"{'':32}{'seconds':>9}{'CPU s':>9}{'MB read':>10}")
    for name, runs in costs.items():
        cost = Cost(*map(statistics.median, zip(*runs, strict=True)))
        print(f"{name:32}{cost.seconds:9.2f}{cost.cpu_seconds:9.2f}{cost.bytes_read / 1e6:10.1f}")
    seconds, cpu, read = (100 * part / whole for part, whole in zip(cost, scan, strict=True))
    print(f"One subject (median of {len(asked)}): {read:.2f} % of the scan's bytes (target: under 1 %), ", end="")
    print(f"{seconds:.1f} % of its time (target: under 10 %), {cpu:.1f} % of its CPU time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--windows", type=int, default=5_000_000)
    parser.add_argument("--subjects", type=int, default=700)
    parser.add_argument("--channels", type=int, default=1)
    parser.add_argument("--workspace", type=Path, help="keep the cube here, and reuse it if it exists")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        workspace = options.workspace or Path(scratch) / "workspace"
        if not workspace.exists():
            write_cube(workspace, options.windows, options.subjects, n_channels=options.channels)
        measure(workspace)


if __name__ == "__main__":
    main()
