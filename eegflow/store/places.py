"""Cubes whose people each have contacts of their own. Their channels are places, which mean nothing across people."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegflow.core.layout import is_place, own_names
from eegflow.store.catalog import Recording
from eegflow.store.generation import CubeSpec

SUMMARIES = {"low": 0.1, "median": 0.5, "high": 0.9}  # quantiles over a window's contacts
DEAD_SHARE = 0.5


def has_places(channels: Sequence[Any]) -> bool:
    return len(channels) > 0 and all(is_place(end) for channel in channels for end in str(channel).split("~"))


def contact_names(spec: CubeSpec, recordings: list[Recording], counts: np.ndarray, like: da.Array) -> xr.Variable:
    """What each window's recording calls each place, or pair of places; "" where it has none. Lazy, as `like` is."""
    channels = tuple(spec.settings["channels"])
    layouts: dict[Any, int] = {}
    rows = np.array([layouts.setdefault(recording.header.channels, len(layouts)) for recording in recordings], int)
    table = np.full((len(layouts), like.shape[1]), "", object)
    for recorded, row in layouts.items():
        names = own_names(recorded, channels, spec.settings["montage"])
        table[row] = [f"{a}~{b}" if a and b else "" for a, b in combinations(names, 2)] if spec.pairs else names
    codes = da.from_array(np.repeat(rows, counts), chunks=like.chunks[:1])
    shared = da.from_array(table, chunks=table.shape)
    lazy = da.blockwise(_look_up, "wc", codes, "w", shared, "lc", concatenate=True, meta=np.empty((0, 0), object))
    return xr.Variable(("window", "channel"), lazy)


def across_places(cube: xr.Dataset) -> xr.Dataset:
    """For models that compare a column between people: quantiles over each window's live contacts, as the channels
    low, median and high. Any other cube comes back as it is."""
    if "channel" not in cube.dims or not has_places(cube["channel"].to_numpy().tolist()):
        return cube
    live = cube["features"].where(~(cube["flat"] >= DEAD_SHARE)) if "flat" in cube else cube["features"]
    shares = {name: cube[name] for name in ("flat", "clipped") if name in cube}
    pooled = {name: _pooled(values) for name, values in ({"features": live} | shares).items()}
    return cube.drop_dims("channel").assign(pooled).assign_coords(channel=list(SUMMARIES))


def _look_up(codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[codes]


def _pooled(values: xr.DataArray) -> xr.Variable:
    axis, data = values.get_axis_num("channel"), values.data
    if not isinstance(data, da.Array):
        return xr.Variable(values.dims, _quantiles(data, axis))
    data = data.rechunk({axis: -1})
    chunks = (*data.chunks[:axis], (len(SUMMARIES),), *data.chunks[axis + 1 :])
    return xr.Variable(values.dims, data.map_blocks(_quantiles, axis, chunks=chunks, meta=data._meta))


def _quantiles(values: np.ndarray, axis: int) -> np.ndarray:
    """`np.nanquantile`, which would loop in Python over whatever has a NaN."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1) - 1, 0)
    place = last[..., None] * np.array(list(SUMMARIES.values()))
    low, high = (np.take_along_axis(ordered, end(place).astype(np.intp), -1) for end in (np.floor, np.ceil))
    return np.moveaxis(low + (high - low) * (place % 1), -1, axis).astype(values.dtype)
