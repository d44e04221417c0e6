"""The catalog as tables for users."""

import pandas as pd

from eegflow.core.paths import PathLike
from eegflow.store.catalog import read_catalog
from eegflow.store.signals import main_channels
from eegflow.store.workspace import Workspace

_RECORDING_COLUMNS = {
    **dict.fromkeys(["recording", "subject", "corpus", "source", "split"], "str"),
    "duration": "float64",
    "sfreq": "float64",
    "n_channels": "int64",
    "start": "datetime64[us]",
    "start_trusted": "bool",
    "labelled": "bool",
    "n_seizures": "int64",
    "path": "str",
    "notes": "str",
}
_SEIZURE_COLUMNS = {"recording": "str", "onset": "float64", "duration": "float64", "type": "str"}


def recordings(workspace: PathLike) -> pd.DataFrame:
    """One row for each recording. `labelled` is False where there is no annotation, which is not seizure-free.

    >>> eegflow.recordings("work/").groupby("subject").duration.sum()
    """
    rows = []
    for r in read_catalog(Workspace.open(workspace)).recordings.values():
        channels = main_channels(r.header)
        signal = r.header.duration, r.header.channels[channels[0]].sfreq, len(channels), r.header.start
        labels = r.start_trusted, r.seizures is not None, len(r.seizures or ())
        notes = "; ".join(r.header.notes + r.notes)
        rows.append((r.id, r.subject, r.corpus, r.source, r.split, *signal, *labels, r.path, notes))
    return pd.DataFrame(rows, columns=list(_RECORDING_COLUMNS)).astype(_RECORDING_COLUMNS)


def seizures(workspace: PathLike) -> pd.DataFrame:
    """One row for each seizure, with its onset in seconds from the start of its recording.

    >>> eegflow.seizures("work/").duration.median()
    """
    rows = [
        (recording.id, seizure.onset, seizure.duration, seizure.type)
        for recording in read_catalog(Workspace.open(workspace)).recordings.values()
        for seizure in recording.seizures or ()
    ]
    return pd.DataFrame(rows, columns=list(_SEIZURE_COLUMNS)).astype(_SEIZURE_COLUMNS)
