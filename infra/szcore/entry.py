"""The SzCORE benchmark's entry point: the starter model on the file DATA/$INPUT, into the event file OUTPUT/$OUTPUT."""

import argparse
import os
import sys
from pathlib import Path

from eegflow import EegflowError, load_model
from eegflow.corpora import open_recording
from eegflow.steps.detection.detect import run_model
from eegflow.steps.detection.event_files import event_file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    folders = parser.parse_args()
    if not (os.environ.get("INPUT") and os.environ.get("OUTPUT", "").endswith(".tsv")):
        parser.error("set INPUT to the name of an EDF file, and OUTPUT to that of a .tsv file")
    source, target = folders.data / os.environ["INPUT"], folders.output / os.environ["OUTPUT"]
    with open_recording(source) as recording:
        header = recording.header
    for cause in run_model(load_model("starter"), source, target, workers=0).skipped.values():
        # The benchmark wants a file for every recording, and scores a missing one as no detections all the same.
        print(f"{source}: no detection, since {cause}", file=sys.stderr)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(event_file([], header))


if __name__ == "__main__":
    try:
        main()
    except (EegflowError, OSError) as error:
        sys.exit(f"eegflow: {error}")
