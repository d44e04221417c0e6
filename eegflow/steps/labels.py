"""Which windows of a cube can be learnt from, and their labels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import EegflowError, UsageError
from eegflow.options.evaluate import LabelOptions
from eegflow.steps.covariates import coordinate_named, label_values
from eegflow.steps.cube_input import subjects_of, window_values

SEIZURE, SEIZURE_TYPE = "seizure", "seizure_type"


@dataclass(frozen=True)
class Labelled:
    """`labels` has a value for every row of the cube; only those at `rows` mean anything.

    They are places in `classes`, as booleans if those are two. A number has no classes, and its labels are floats.
    """

    rows: np.ndarray
    labels: np.ndarray
    left_out: dict[str, int]  # windows, by cause
    target: str
    classes: tuple[str, ...]
    level: Literal["within", "between"]  # people. Under either, some people may have one value and others several

    @property
    def kind(self) -> Literal["two", "several", "number"]:
        return "number" if not self.classes else "two" if len(self.classes) == 2 else "several"


def label_windows(
    cube: xr.Dataset,
    settings: LabelOptions,
    excluded: dict[str, np.ndarray] | None = None,
    may_be_one_class: bool = False,
) -> Labelled:
    """Raises, saying why, unless the target takes two values or more. `excluded` marks further windows, by cause."""
    if settings.target != SEIZURE:
        settings = settings.model_copy(update={"target": coordinate_named(cube, settings.target, "target")})
    is_seizure = settings.target == SEIZURE
    values, causes = _seizures(cube, settings) if is_seizure else _other_target(cube, settings)
    for name, most in ("flat", settings.max_flat), ("clipped", settings.max_clipped):
        if most < 1:
            if name not in cube.variables:
                raise UsageError(f"the cube has no {name!r} shares, which max_{name} needs")
            shares = cube[name]
            causes[name] = shares.mean([dim for dim in shares.dims if dim != "window"]).to_numpy() > most
    usable, left_out = np.ones(len(values), bool), {}
    for cause, windows in (causes | (excluded or {})).items():
        if count := int(np.count_nonzero(windows & usable)):
            left_out[cause] = count
        usable &= ~windows
    rows = np.flatnonzero(usable)
    codes, distinct = pd.factorize(values[rows], sort=True)
    if may_be_one_class and len(rows):
        codes, distinct = values[rows].astype(int), np.array([False, True])
    if len(distinct) < 2:
        raise EegflowError(_nothing_to_learn(distinct, len(rows), left_out, settings))
    is_number = values.dtype.kind == "f" and len(distinct) > 2
    labels = np.zeros(len(values), float if is_number else bool if len(distinct) == 2 else np.int32)
    labels[rows] = values[rows] if is_number else codes
    classes = () if is_number else tuple(map(_class_name, distinct))
    if is_seizure:
        classes = "background", "seizure" if settings.task == "detection" else "pre-seizure"
    return Labelled(rows, labels, left_out, settings.target, classes, _level(cube, rows, codes, is_seizure))


def _shares(cube: xr.Dataset) -> np.ndarray:
    given = window_values(cube, SEIZURE, "labelling")
    share = np.asarray(pd.to_numeric(given, errors="coerce"), float)
    if (np.isnan(share) & pd.notna(given)).any() or ((share < 0) | (share > 1)).any():
        raise UsageError("the cube's 'seizure' must be a share from 0 to 1, or NaN where a window is unlabelled")
    return share


def _seizures(cube: xr.Dataset, settings: LabelOptions) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    share = _shares(cube)
    causes = {"unlabelled": np.isnan(share)}
    if settings.task == "detection":
        return share >= settings.seizure_share, causes
    ahead, behind = (window_values(cube, name, "prediction") for name in ("to_seizure", "since_seizure"))
    causes |= {"in a seizure": share > 0, "inside the horizon": ahead < settings.horizon}
    causes["after a seizure"] = behind < settings.gap
    return (ahead >= settings.horizon) & (ahead < settings.horizon + settings.preseizure), causes


def _other_target(cube: xr.Dataset, settings: LabelOptions) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Floats for numbers, else strings."""
    if settings.task != "detection":
        raise UsageError(f"the task {settings.task} is about seizures, so it does not go with another target")
    values = label_values(cube, settings.target, "target")
    if values.dtype.kind == "f":
        return values, {"unlabelled": np.isnan(values)}
    causes = {"unlabelled": values == ""}
    if settings.target == SEIZURE_TYPE and SEIZURE in cube.variables:  # a window at a seizure's edge has a type too
        causes = {"outside a seizure": _shares(cube) < settings.seizure_share} | causes
    return values, causes


def _class_name(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _level(cube: xr.Dataset, rows: np.ndarray, codes: np.ndarray, is_seizure: bool) -> Literal["within", "between"]:
    """Within, if at least half of the people have several values. Many people have no seizure, so there two do."""
    if not {"subject", "recording"} & set(cube.variables):
        return "within"
    values = pd.Series(codes).groupby(subjects_of(cube)[rows])
    varies = values.min() != values.max()
    return "within" if varies.mean() >= 0.5 or (is_seizure and varies.sum() > 1) else "between"


def _nothing_to_learn(distinct: np.ndarray, n_windows: int, left_out: dict[str, int], settings: LabelOptions) -> str:
    fault = "the cube has no usable window"
    if n_windows and settings.target != SEIZURE:
        fault = f"{settings.target!r} is {_class_name(distinct[0])!r} in all the cube's {n_windows:,} usable windows"
    elif n_windows:
        positive = "seizure" if settings.task == "detection" else "pre-seizure window"
        fault = f"no {'background' if distinct[0] else positive} among the cube's {n_windows:,} usable windows"
    message = f"{fault}, so there is nothing to learn"
    if left_out:
        message += f" (left out: {', '.join(f'{count:,} {cause}' for cause, count in left_out.items())})"
    if settings.task == "prediction":
        message += "; short recordings need a shorter horizon, preseizure and gap"
    return message
