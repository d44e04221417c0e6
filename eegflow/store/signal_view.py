"""A stored recording as a lazy, labelled array."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import DamagedStoreError, EegflowError, UsageError
from eegflow.core.paths import PathLike
from eegflow.store.catalog import Recording, read_catalog
from eegflow.store.signals import StoredSignal, channels_by_rate, main_channels, n_samples
from eegflow.store.workspace import Workspace


def open_signal(workspace: PathLike, recording: str, *, sfreq: float | None = None) -> xr.DataArray:
    """A recording's voltages as they were recorded: (channel, time) in µV, with `time` in seconds.

    Of channels with one label the first is given. Where rates differ, `sfreq` picks another than the commonest.

    >>> eegflow.open_signal("work/", "chb01_03").sel(time=slice(60, 70))
    """
    space = Workspace.open(workspace)
    entry = read_catalog(space).find(recording)
    header = entry.header
    rates = channels_by_rate(header)
    if sfreq is not None and sfreq not in rates:
        raise UsageError(f"{entry.id} has no channel at {sfreq:g} Hz, only at {', '.join(f'{r:g}' for r in rates)}")
    by_label: dict[str, int] = {}
    for index in main_channels(header) if sfreq is None else rates[sfreq]:
        if header.channels[index].unit == "uV":
            by_label.setdefault(header.channels[index].label, index)
    if not by_label:
        units = sorted({repr(channel.unit) for channel in header.channels})
        raise EegflowError(f"{entry.id} has no such channel in a known unit of voltage; its units: {', '.join(units)}")
    channels = list(by_label.values())
    rate = header.channels[channels[0]].sfreq
    width = StoredSignal(space, entry.signal, header).chunk_width(channels[0])
    chunks = da.core.normalize_chunks((-1, width), (len(channels), n_samples(header, rate)))
    meta = np.empty((0, 0))
    values = da.map_blocks(partial(_microvolts, space, entry, channels), chunks=chunks, meta=meta)
    time = np.concatenate([s.onset + np.arange(round(s.duration * rate)) / rate for s in header.segments])
    return xr.DataArray(
        values,
        coords={"channel": list(by_label), "time": pd.Index(time, copy=False)},
        dims=("channel", "time"),
        name=entry.id,
        attrs={"units": "µV", "sfreq": rate},
    )


def _microvolts(workspace: Workspace, entry: Recording, channels: list[int], block_info: dict) -> np.ndarray:
    header = entry.header
    try:
        digital = StoredSignal(workspace, entry.signal, header).read(channels, *block_info[None]["array-location"][1])
    except DamagedStoreError:
        catalog = read_catalog(workspace)
        if any(recording.signal == entry.signal for recording in catalog.recordings.values()):
            raise
        fate = catalog.fate_of(entry.id, entry.fingerprint)
        raise EegflowError(f"{workspace.url} has changed since this signal was opened: {fate}") from None
    gain, offset = np.array([(header.channels[index].gain, header.channels[index].offset) for index in channels]).T
    return digital * gain[:, None] + offset[:, None]
