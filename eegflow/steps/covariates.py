"""A cube's labels as numbers or classes, and as the columns that an analysis adjusts for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.errors import UsageError, unknown_choice
from eegflow.core.text import some
from eegflow.steps.cube_input import window_values
from eegflow.store.labels.join import label_name
from eegflow.store.labels.values import as_numbers, capped, is_age, number_notes, stray_words

MOST_CLASSES = 200


def coordinate_named(cube: xr.Dataset, name: str, what: str) -> str:
    """The label's name in the cube, which need not have the letter case of the table that gave it."""
    for spelling in name, label_name(name):
        if spelling in cube.variables:
            return spelling
    raise unknown_choice(what, name, [str(key) for key in cube.coords if cube[key].dims == ("window",)])


def label_values(cube: xr.Dataset, name: str, what: str) -> np.ndarray:
    """For each window, floats with NaN for a number, else strings with "" for what is missing."""
    given = np.array(window_values(cube, name, "labelling" if what == "target" else "adjusting"))
    if given.dtype.kind in "mM":
        raise UsageError(f"the {what} {name!r} holds times; give classes or numbers")
    if pd.api.types.infer_dtype(given) in ("integer", "floating", "mixed-integer-float"):
        values = np.asarray(pd.to_numeric(given), float)
        return np.where(np.isfinite(values), values, np.nan)
    codes, found = pd.factorize(given)
    texts = [*map(str, found), ""]
    distinct = set(texts) - {""}
    # Other numerals that come as text are meant as classes.
    if (is_age(name) or capped(distinct)) and (numbers := as_numbers(name, distinct)):
        return np.array([numbers.get(text, np.nan) for text in texts])[codes]
    if words := stray_words(name, distinct):
        raise UsageError(
            f"the {what} {name!r} is mostly numbers, but has {some(list(map(repr, words)), 3)}; write a number or "
            "nothing there, or if these are classes, put a letter before each"
        )
    return np.array(texts, object)[codes]


def reading_notes(cube: xr.Dataset, names: Sequence[str]) -> list[str]:
    """On the texts that `label_values` does not take as they are written."""
    notes = []
    for name in (name if name in cube.variables else label_name(name) for name in names):
        if name in cube.variables and cube[name].dtype.kind in "OU":
            texts = {str(value) for value in pd.factorize(cube[name].to_numpy().ravel())[1]} - {""}
            notes += [f"In {name}, {note}." for note in number_notes(name, texts)]
    return notes


def read_covariates(cube: xr.Dataset, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
    """(row, column), with NaN where a label is missing. A number is a column, and so is each class but the first."""
    columns = []
    for name in dict.fromkeys(coordinate_named(cube, name, "covariate") for name in names):
        values = label_values(cube, name, "covariate")[rows]
        if values.dtype.kind == "f":
            columns.append(values)
            continue
        codes, texts = pd.factorize(values)
        classes = sorted(set(texts) - {""})
        if len(classes) > MOST_CLASSES:
            raise UsageError(
                f"the covariate {name!r} has {len(classes)} classes; if it is a number, it holds some text"
            )
        for kind in classes[1:] or classes or [""]:  # a lone class still says where the label is missing
            columns.append(np.where(texts == "", np.nan, texts == kind)[codes])
    return np.column_stack([*columns, np.empty((len(rows), 0))])
