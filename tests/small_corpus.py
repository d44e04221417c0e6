"""A tiny simulated corpus in CHB-MIT's layout, and a bank that costs nothing, for tests of the store and the steps."""

import os
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import xarray as xr

from eegflow.features import Bank, feature
from eegflow.store.folder import open_folder

PAIRS = ("FP1-F7", "F7-T7", "T7-P7")


@feature(family="test", unit="µV", vectorized=True)
def level(x):
    return x.mean(-1)


@feature(family="test", unit="µV", vectorized=True)
def swing(x):
    return np.ptp(x, axis=-1)


BANK = Bank([level, swing], name="cheap", length=2, step=2, montage=",".join(PAIRS))


def write_edf(path, seed, seconds=20, start=None, labels=PAIRS, sfreq=256):
    noise = np.random.default_rng(seed).normal(0, 30, (len(labels), seconds * sfreq))
    signals = [
        edfio.EdfSignal(row, sfreq, label=label, physical_dimension="uV", physical_range=(-800, 800))
        for row, label in zip(noise, labels, strict=True)
    ]
    start = start or datetime(2010, 3, 2, 8)
    recording = edfio.Recording(startdate=start.date())
    patient = edfio.Patient(name="Simulated_Name")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, patient=patient, recording=recording, starttime=start.time()).write(path)


def write_summary(case, seizures):
    """`seizures` maps each file's stem to its (start, end) pairs."""
    lines = ["Data Sampling Rate: 256 Hz", ""]
    for stem, spans in seizures.items():
        lines += [f"File Name: {stem}.edf", f"Number of Seizures in File: {len(spans)}"]
        for start, end in spans:
            lines += [f"Seizure Start Time: {start} seconds", f"Seizure End Time: {end} seconds"]
        lines.append("")
    (case / f"{case.name}-summary.txt").write_text("\n".join(lines))


def write_small_corpus(root, cases=("chb01", "chb02"), files=2, seconds=20, seed=0):
    """The first file of each case has a seizure from 5 to 11 s. Files start an hour apart."""
    for case in cases:
        stems = [f"{case}_{number:02}" for number in range(1, files + 1)]
        for hour, stem in enumerate(stems):
            write_edf(root / case / f"{stem}.edf", [seed, int(case[3:]), hour], seconds, datetime(2010, 3, 2, hour))
        write_summary(root / case, {stem: [(5, 11)] if stem == stems[0] else [] for stem in stems})
    return root


def assert_same_cube(left, right):
    """The same windows with the same values, in whatever order they were added."""
    xr.testing.assert_equal(*(cube.compute().sortby(["recording", "onset"]) for cube in (left, right)))


def all_files(location):
    """Every file of a workspace, by its path inside it."""
    folder = open_folder(location)
    if "://" in folder.url:
        from s3fs import S3FileSystem

        fs = S3FileSystem(endpoint_url=os.environ["AWS_ENDPOINT_URL"], use_listings_cache=False)
        names = [path.removeprefix(folder.url.removeprefix("s3://") + "/") for path in fs.find(folder.url)]
    else:
        names = [str(path.relative_to(folder.url)) for path in Path(folder.url).rglob("*") if path.is_file()]
    return {name: folder.read(name) for name in sorted(names)}
