"""A cube as a step receives it, from `open_cube` or built by hand."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import UsageError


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
    return rest.assign(features=features.transpose("window", "channel", "feature"))


def window_values(cube: xr.Dataset, name: str, needed_for: str) -> np.ndarray:
    if name not in cube.variables:
        raise UsageError(f"the cube has no {name!r} for its windows, which {needed_for} needs")
    if not set(cube[name].dims) <= {"window"}:
        raise UsageError(f"the cube's {name!r} must have one value a window, but has dimensions {cube[name].dims}")
    return np.broadcast_to(cube[name].to_numpy(), cube.sizes["window"])


def names_of(cube: xr.Dataset, name: str, needed_for: str) -> np.ndarray:
    """A coordinate as strings, with "" for what is missing."""
    codes, names = pd.factorize(np.array(window_values(cube, name, needed_for)))
    return np.array([*map(str, names), ""], object)[codes]


def subjects_of(cube: xr.Dataset) -> np.ndarray:
    """Each window's subject. A recording that names none stands for one."""
    if "subject" not in cube.variables and "recording" in cube.variables:
        return names_of(cube, "recording", "evaluation")
    subjects = names_of(cube, "subject", "evaluation")
    if (unknown := subjects == "").any():
        subjects[unknown] = names_of(cube, "recording", "a window without a subject")[unknown]
    return subjects


def is_named(cube: xr.Dataset) -> np.ndarray:
    """Whether each window has a subject of its own, and not its recording in place of one."""
    return names_of(cube, "subject", "") != "" if "subject" in cube.variables else np.zeros(cube.sizes["window"], bool)
