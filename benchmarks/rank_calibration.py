"""How often `rank` finds something in labels that are drawn at random for the people of a real cube.

    python -m benchmarks.rank_calibration WORKSPACE [--cube NAME] [--labellings 200]

The cube is held in memory. For the `resting` recordings: `eegflow ingest`, then `eegflow extract --bank qeeg`.
"""

import argparse

import numpy as np
import pandas as pd

import eegflow
from eegflow.options.mining import RankOptions
from eegflow.steps.cube_input import subjects_of
from eegflow.steps.mining.rank import rank_cube


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workspace")
    parser.add_argument("--cube")
    parser.add_argument("--labellings", type=int, default=200)
    options = parser.parse_args()
    cube = eegflow.open_cube(options.workspace, options.cube).compute()
    person, names = pd.factorize(subjects_of(cube))
    nth_recording = pd.Series(cube["recording"]).groupby(person).transform(lambda own: pd.factorize(own)[0])
    rng, n = np.random.default_rng(0), len(names)
    draws = {
        "two classes of people": lambda: rng.permutation(n)[person] % 2,
        "three classes of people": lambda: np.array(list("abc"))[rng.permutation(n)[person] % 3],
        "a number for each person": lambda: rng.random(n)[person],
        "two classes of each person's recordings": lambda: (
            (nth_recording.to_numpy(int) + rng.integers(0, 2, n)[person]) % 2
        ),
    }
    print(f"{n} people, {cube['features'][0].size} features, {options.labellings} labellings of each kind")
    for kind, draw in draws.items():
        counts = pd.DataFrame(
            rank_cube(cube.assign_coords(drawn=("window", draw())), RankOptions(target="drawn", seed=seed)).counts
            for seed in range(options.labellings)
        )
        family, q = (100 * (counts[name] > 0).mean() for name in ("n_family", "n_q"))
        print(f"{kind}: some p_family < 0.05 in {family:.1f} % (target: at most 8 %), some q < 0.05 in {q:.1f} %")


if __name__ == "__main__":
    main()
