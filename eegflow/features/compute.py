"""Features of windows that are already in an array, without a workspace."""

import logging
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eegflow.core.errors import UsageError
from eegflow.features.bank import Bank
from eegflow.features.bank_lookup import get_bank
from eegflow.features.engine import FeatureError
from eegflow.features.framework.pairs import numbered

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

DIMENSIONS = ("window", "channel", "sample")
MNE_VOLTS = 107  # the FIFF code of the unit


def compute_features(
    x: Any,
    sfreq: float | None = None,
    bank: Bank | str | os.PathLike[str] = "zhang2018",
    *,
    channels: Sequence[str] | None = None,
) -> "xr.DataArray":
    """The bank's features of (window, channel, sample) in µV, as a DataArray of (window, channel, feature).

    `x` is a NumPy, Dask or xarray array, or MNE epochs, whose volts are converted and whose rate is known. The
    result is lazy if `x` is. The samples are used as they are: the bank's rate, filters and montage do not apply.
    With a bank of pairs, `channel` holds names such as `F3~F4`.

    >>> windows = np.random.default_rng(0).normal(size=(20, 3, 2500))
    >>> eegflow.compute_features(windows, 250).sel(feature="variance.raw")
    """
    import xarray as xr

    bank = get_bank(bank)
    coordinates: dict[Any, Any] = {}
    if hasattr(x, "get_data") and hasattr(x, "info"):
        x, sfreq, coordinates = _from_epochs(x, sfreq)
    elif isinstance(x, xr.DataArray):
        x, coordinates = _from_xarray(x)
    elif isinstance(x, np.ma.MaskedArray):
        x = np.ma.filled(x.astype(np.float64), np.nan)
    elif not hasattr(x, "dask"):
        x = np.asarray(x)
    if sfreq is None:
        raise UsageError("compute_features needs the sampling rate, `sfreq`")
    if x.ndim != 3:
        raise UsageError(f"expected (window, channel, sample), not shape {x.shape}; one window is x[None]")
    if any(math.isnan(size) for size in x.shape):
        raise UsageError("the Dask array's shape is unknown; call its compute_chunk_sizes() first")
    if channels is not None:
        coordinates["channel"] = ("channel", list(channels))
    names = [str(name) for name in coordinates["channel"][1]] if "channel" in coordinates else None
    for note in [*bank.check(x.shape[2], sfreq), *bank.check_channels(names or numbered(x.shape[1]))]:
        log.warning(note)
    values = _lazy(x, sfreq, bank, names) if hasattr(x, "dask") else bank.compute(x, sfreq, names)
    if bank.of_pairs:
        coordinates = {name: each for name, each in coordinates.items() if "channel" not in each[0]}
        coordinates["channel"] = ("channel", list(bank.output_channels(names or numbered(x.shape[1]))))
    columns = bank.columns
    coordinates["feature"] = [column.label for column in columns]
    for key in ("type", "band", "family", "unit"):
        coordinates[key] = ("feature", [getattr(column, key) for column in columns])
    attributes = {"bank": bank.name, "sfreq": float(sfreq)}
    return xr.DataArray(values, coordinates, ("window", "channel", "feature"), "features", attributes)


def _from_epochs(epochs: Any, sfreq: float | None) -> tuple[np.ndarray, float, dict[str, Any]]:
    own = epochs.info["sfreq"]
    if sfreq is not None and not math.isclose(sfreq, own):
        raise UsageError(f"sfreq is {sfreq:g} Hz, but the epochs were sampled at {own:g} Hz")
    scale = np.array([1e6 if channel["unit"] == MNE_VOLTS else 1.0 for channel in epochs.info["chs"]])
    return epochs.get_data() * scale[:, None], own, {"channel": ("channel", list(epochs.ch_names))}


def _from_xarray(x: "xr.DataArray") -> tuple[Any, dict[Any, Any]]:
    """Dimensions count by name where they have one of ours ("time" for the samples too), the others by position."""
    if x.ndim != 3:
        return x.data, {}
    named = {name: name for name in DIMENSIONS if name in x.dims}
    if "time" in x.dims:
        named.setdefault("sample", "time")
    rest = (dimension for dimension in x.dims if dimension not in named.values())
    order = [named.get(name) or next(rest) for name in DIMENSIONS]
    ours = dict(zip(order[:2], DIMENSIONS, strict=False))
    coordinates = {
        ours.get(name, name): (tuple(ours[dimension] for dimension in coordinate.dims), coordinate.data)
        for name, coordinate in x.coords.items()
        if order[2] not in coordinate.dims
    }
    return x.transpose(*order).data, coordinates


def _lazy(x: Any, sfreq: float, bank: Bank, channels: list[str] | None) -> Any:
    bank.compute(np.empty((0, *x.shape[1:]), x.dtype), sfreq, channels)  # what is wrong is refused now, not later
    bank.prepare()
    x = x.rechunk({1: -1, 2: -1})
    return x.map_blocks(
        _compute_block,
        bank=bank,
        sfreq=sfreq,
        channels=channels,
        chunks=(x.chunks[0], (len(bank.output_channels(numbered(x.shape[1]))),), (len(bank),)),
        meta=np.empty((0, 0, 0), np.float32),
    )


def _compute_block(
    x: np.ndarray, bank: Bank, sfreq: float, channels: list[str] | None, block_info: Any = None
) -> np.ndarray:
    try:
        return bank.compute(x, sfreq, channels)
    except FeatureError as error:
        raise error.shifted(block_info[0]["array-location"][0][0]) from error.__cause__
