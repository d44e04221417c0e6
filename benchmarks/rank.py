"""`rank` on simulated values of 2794 features: its speed beside SciPy, and its time and memory on a stored cube.

    python -m benchmarks.rank permutations [--people 700] [--permutations 1000]
    python -m benchmarks.rank cube [--windows 50000] [--workspace FOLDER]

`--windows 500000` is the size of TUSZ, and needs 5 GB of disk. Peak memory is Linux's own count for each process.
"""

import argparse
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import eegflow
from benchmarks.simulated_cube import planted_noise, write_cube
from eegflow.cluster.connect import connect
from eegflow.options.cluster import ClusterOptions
from eegflow.steps.mining.rank import rank_workspace

SHAPE = (22, 127)
PLANTED = np.sort(np.random.default_rng(0).choice(np.prod(SHAPE), 20, replace=False))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def permutations(n_people: int, n_permutations: int) -> None:
    """SciPy gets the ranks ready-made and the cheapest statistic there is. `rank` is timed whole."""
    values = np.random.default_rng(0).standard_t(3, (n_people, *SHAPE))
    group = np.arange(n_people) % 2
    values.reshape(n_people, -1)[np.ix_(group == 1, PLANTED)] += 0.5
    coords = {"subject": ("window", np.arange(n_people).astype(str)), "group": ("window", group)}
    cube = xr.Dataset({"features": (("window", "channel", "feature"), values)}, coords)
    eegflow.rank(cube.isel(channel=[0]), "group", permutations=1)  # imports
    runs = [timed(lambda: eegflow.rank(cube, "group", permutations=n_permutations)) for _ in range(3)]
    ours, table = np.median([seconds for seconds, _ in runs]), runs[0][1]
    ranks = np.ascontiguousarray(stats.rankdata(values.reshape(n_people, -1), axis=0).T)
    samples = ranks[:, group == 1], ranks[:, group == 0]
    theirs, result = timed(
        lambda: stats.permutation_test(
            samples,
            lambda first, _, axis: first.sum(axis),
            vectorized=True,
            n_resamples=n_permutations,
            batch=10,
            axis=-1,
            rng=0,
        )
    )
    centre = samples[0].shape[1] * (n_people + 1) / 2
    largest = np.abs(result.null_distribution - centre).max(1)
    n_theirs = (
        (1 + (largest[:, None] >= np.abs(result.statistic - centre)).sum(0)) / (1 + n_permutations) < 0.05
    ).sum()
    print(f"{n_people} simulated people, {len(table)} features, {n_permutations} permutations")
    print(f"rank {ours:.2f} s, SciPy {theirs:.2f} s: {theirs / ours:.1f} times as fast (target: 10)")
    print(f"Of {len(PLANTED)} planted, p_family < 0.05 for {table.attrs['n_family']}; by SciPy's null, for {n_theirs}")


def peak_bytes() -> int:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return 1024 * int(found[1]) if found else 0


def stored_cube(workspace: Path) -> None:
    """Both run on one cluster that is already up, and include opening the cube. Reading is a sum over all values."""
    with connect(ClusterOptions(workers=2, memory_limit="1.5GB")) as client:
        cube = eegflow.open_cube(workspace)
        client.compute(cube["features"].data.sum()).result()  # the page cache, and the workers' imports
        eegflow.rank(cube.isel(feature=slice(32), window=slice(5000)), permutations=1)
        reading, _ = timed(lambda: client.compute(eegflow.open_cube(workspace)["features"].data.sum()).result())
        ranking, table = timed(lambda: eegflow.rank(eegflow.open_cube(workspace)))
        saving, _ = timed(lambda: rank_workspace(workspace))
        peaks = client.run(peak_bytes).values()
    channels, features = np.unravel_index(PLANTED, SHAPE)
    planted = set(zip(cube["channel"].values[channels], cube["feature"].values[features], strict=True))
    passed = set(table.loc[table["p_family"] < 0.05, ["channel", "feature"]].itertuples(index=False, name=None))
    print(f"Simulated cube {cube['features'].shape} of {table.attrs['n_people']} people, two workers of 1.5 GB")
    print(
        f"reading {reading:.1f} s, rank {ranking:.1f} s: {ranking / reading:.2f} times the reading (target: at most 2)"
    )
    print(f"with its report and files {saving:.1f} s: {saving / reading:.2f} times")
    print(f"peak memory: workers {max(peaks) / 1e6:.0f} MB, client {peak_bytes() / 1e6:.0f} MB")
    print(f"p_family < 0.05: {len(passed & planted)} of {len(planted)} planted, and {len(passed - planted)} others")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["permutations", "cube"])
    parser.add_argument("--people", type=int, default=700)
    parser.add_argument("--permutations", type=int, default=1000)
    parser.add_argument("--windows", type=int, default=50_000)
    parser.add_argument("--workspace", type=Path, help="keep the cube here, and reuse it if it exists")
    options = parser.parse_args()
    if options.part == "permutations":
        return permutations(options.people, options.permutations)
    with tempfile.TemporaryDirectory() as scratch:
        workspace = options.workspace or Path(scratch) / "workspace"
        if not workspace.exists():
            write_cube(workspace, options.windows, max(10, options.windows // 714), planted_noise(PLANTED.tolist()))
        stored_cube(workspace)


if __name__ == "__main__":
    main()
