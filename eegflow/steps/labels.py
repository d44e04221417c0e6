"""Which windows of a cube can be learnt from, and their labels."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import EegflowError, UsageError
from eegflow.options.evaluate import LabelOptions

_NEEDED = {"bank": "columns", "settings": "channels"}  # an attribute in JSON -> a key that it has


@dataclass(frozen=True)
class Labelled:
    """`labels` has a value for every row of the cube; only those at `rows` mean anything."""

    rows: np.ndarray
    labels: np.ndarray
    left_out: dict[str, int]  # windows, by cause


def checked_cube(cube: Any) -> xr.Dataset:
    """The cube with `features` as (window, channel, feature)."""
    if isinstance(cube, xr.DataArray):
        cube = cube.to_dataset(name="features", promote_attrs=True)
    if not isinstance(cube, xr.Dataset) or "features" not in cube:
        raise UsageError(f"expected a cube with 'features', as open_cube gives, not this {type(cube).__name__}")
    features = cube["features"]
    if "window" not in features.dims or not set(features.dims) <= {"window", "channel", "feature"}:
        raise UsageError(f"'features' must have the dimensions window, channel and feature, not {features.dims}")
    features = features.expand_dims([dim for dim in ("channel", "feature") if dim not in features.dims])
    if not features.sizes["channel"] * features.sizes["feature"]:
        raise UsageError("the cube has no channel or no feature")
    rest = cube.drop_vars([name for name in ("features", "channel", "feature") if name in cube.variables])
    checked = rest.assign(features=features.transpose("window", "channel", "feature"))
    checked.attrs = {key: value for key, value in cube.attrs.items() if key not in _NEEDED or _is_ours(key, value)}
    return checked


def _is_ours(key: str, value: Any) -> bool:
    """A cube built by hand may use the names of our attributes for something else."""
    try:
        content = json.loads(value)
    except (TypeError, ValueError):
        return False
    return isinstance(content, dict) and _NEEDED[key] in content


def window_values(cube: xr.Dataset, name: str, needed_for: str) -> np.ndarray:
    if name not in cube.variables:
        raise UsageError(f"the cube has no {name!r} for its windows, which {needed_for} needs")
    if not set(cube[name].dims) <= {"window"}:
        raise UsageError(f"the cube's {name!r} must have one value a window, but has dimensions {cube[name].dims}")
    return np.broadcast_to(cube[name].to_numpy(), cube.sizes["window"])


def label_windows(cube: xr.Dataset, settings: LabelOptions) -> Labelled:
    """Raises, saying why, unless both classes are left."""
    given = window_values(cube, "seizure", "labelling")
    share = np.asarray(pd.to_numeric(given, errors="coerce"), float)
    if (np.isnan(share) & pd.notna(given)).any() or ((share < 0) | (share > 1)).any():
        raise UsageError("the cube's 'seizure' must be a share from 0 to 1, or NaN where a window is unlabelled")
    causes = {"unlabelled": np.isnan(share)}
    if settings.task == "detection":
        labels = share >= settings.seizure_share
    else:
        ahead, behind = (window_values(cube, name, "prediction") for name in ("to_seizure", "since_seizure"))
        labels = (ahead >= settings.horizon) & (ahead < settings.horizon + settings.preseizure)
        causes |= {"in a seizure": share > 0, "inside the horizon": ahead < settings.horizon}
        causes["after a seizure"] = behind < settings.gap
    for name, most in ("flat", settings.max_flat), ("clipped", settings.max_clipped):
        if most < 1:
            if name not in cube.variables:
                raise UsageError(f"the cube has no {name!r} shares, which max_{name} needs")
            shares = cube[name]
            causes[name] = shares.mean([dim for dim in shares.dims if dim != "window"]).to_numpy() > most
    usable, left_out = np.ones(len(share), bool), {}
    for cause, windows in causes.items():
        if count := int(np.count_nonzero(windows & usable)):
            left_out[cause] = count
        usable &= ~windows
    labelled = Labelled(np.flatnonzero(usable), labels & usable, left_out)
    _need_both_classes(labelled, settings)
    return labelled


def _need_both_classes(labelled: Labelled, settings: LabelOptions) -> None:
    n_windows, n_positive = len(labelled.rows), np.count_nonzero(labelled.labels)
    if 0 < n_positive < n_windows:
        return
    positive = "seizure" if settings.task == "detection" else "pre-seizure window"
    fault = f"no {'background' if n_positive else positive} among the cube's {n_windows:,} usable windows"
    message = f"{fault if n_windows else 'the cube has no usable window'}, so there is nothing to learn"
    if labelled.left_out:
        message += f" (left out: {', '.join(f'{count:,} {cause}' for cause, count in labelled.left_out.items())})"
    if settings.task == "prediction":
        message += "; short recordings need a shorter horizon, preseizure and gap"
    raise EegflowError(message)
