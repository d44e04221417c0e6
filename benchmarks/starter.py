"""Rebuilds the starter model from the public sets in EEGFLOW_TEST_DATA: `make starter`."""

import argparse
import re
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import eegflow
from benchmarks.long_recordings import real_data

# Each set's site. Bonn is left out: its terms are narrower, and it has one channel.
SITES = {
    "chbmit-clips": "CHB-MIT",
    "chbmit-onsets": "CHB-MIT",
    "siena-in-tusz-layout": "Siena",
    "resting": "resting",
    "arithmetic": "arithmetic",
}
CREDIT = (
    "Trained on clips of CHB-MIT (Guttag 2010, Shoeb 2009, PhysioNet; ODC-By 1.0) and Siena (Detti 2020; CC BY 4.0), "
    "on waking EEG of Mumtaz 2016 and Zyma et al. 2019, and on simulated patterns. That is 11 hours and under 100 "
    "seizures, without a night's sleep. It is a research tool, not a medical device."
)
RECIPE: dict[str, Any] = {"false_alarms": 12}


def folder_of(name: str, home: Path) -> Path:
    if (real_data() / name).is_dir():
        return real_data() / name
    if not (home / name).is_dir():
        with tarfile.open(real_data() / f"{name}.tar.xz") as archive:
            archive.extractall(home, filter="data")
    return home / name


def shared_cube(home: Path, **where: Any) -> xr.Dataset:
    """All the sets, with `site`. A person has one name in all of them."""
    for name in SITES:
        table = folder_of(name, home) / "seizures.csv"
        eegflow.ingest(
            table.parent, home / "workspace", name=name, **{"annotations": table} if table.exists() else {}, **where
        )
    cube = eegflow.extract(home / "workspace", bank="ictal", **where)
    listed = eegflow.recordings(home / "workspace").set_index("recording").loc[cube["recording"].to_numpy()]
    subjects = [re.sub(".*/", "", name).replace("H30", "H27") for name in listed["subject"]]  # H30 repeats H27
    known = {"site": listed["source"].map(SITES), "set": listed["source"], "subject": subjects}
    return cube.assign_coords({name: ("window", np.array(values, object)) for name, values in known.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(eegflow.__file__).parent / "detector" / "starter.zip")
    parser.add_argument("--home", type=Path, help="a folder for the workspace; default: a temporary one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        model = eegflow.train(shared_cube(arguments.home or Path(temporary)), **RECIPE)
    model.description.training["notes"].append(CREDIT)
    model.save(arguments.out)
    print(model.summary())


if __name__ == "__main__":
    main()
