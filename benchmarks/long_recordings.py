"""Long EDF files made of real EEG: the records of the CHB-MIT clips, laid end to end and repeated."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

SIGNALS = 23  # the corpus's standard layout
HEADER_BYTES = 256 * (SIGNALS + 1)
RECORD_COUNT = slice(236, 244)


def real_data() -> Path:
    folder = os.environ.get("EEGFLOW_TEST_DATA")
    if not folder:
        sys.exit("This benchmark needs real EEG: set EEGFLOW_TEST_DATA to the folder that holds chbmit-clips.")
    return Path(folder)


def write_long_corpus(root: Path, n_files: int, seconds: int) -> Path:
    """A corpus in CHB-MIT's layout, whose files each start at another record, so that none repeats another."""
    header, records = _real_records()
    header[RECORD_COUNT] = str(seconds).ljust(8).encode()
    for number in range(n_files):
        case = f"chb{number // 99 + 1:02}"
        path = root / case / f"{case}_{number % 99 + 1:02}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        header[8:88] = f"X X X {number}".ljust(80).encode()
        with path.open("wb") as file:
            file.write(header)
            for second in range(seconds):
                file.write(records[(37 * number + second) % len(records)])
        with (root / case / f"{case}-summary.txt").open("a") as summary:
            summary.write(f"File Name: {path.name}\nNumber of Seizures in File: 0\n\n")
    return root


@cache
def _real_records() -> tuple[bytearray, np.ndarray]:
    files = [path.read_bytes() for path in sorted((real_data() / "chbmit-clips").rglob("*.edf"))]
    standard = [content for content in files if int(content[252:256]) == SIGNALS]
    records = np.frombuffer(b"".join(content[HEADER_BYTES:] for content in standard), "<i2")
    return bytearray(standard[0][:HEADER_BYTES]), records.reshape(-1, SIGNALS * 256)
