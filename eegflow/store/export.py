"""A cube, or any selection from one, as a table with a row for each window."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from eegflow.core.errors import EegflowError, UsageError
from eegflow.store.cube_view import DIMENSIONS

GROUP_BYTES = 64 * 2**20  # of the values in a row group; a few times this is in memory at once

_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
# True and False are left alone: a spreadsheet keeps their meaning, and pandas reads them as they are.
_NOT_TEXT = re.compile(
    r"[-=+@\s]"  # a formula
    r"|\(?[$€£¥]? ?[\d.][-\d.,:/ %]*(e[-+]?\d+|[$€£¥]|(?<= )[ap]m?)?\)?$"  # a number, a sum of money or a time
    rf"|{_MONTH}[-/ ]?\d[-\d,/ ]*$|\d+[-/ ]?{_MONTH}[-\d,/ ]*$",  # a date
    re.IGNORECASE,
)


def to_table(cube: xr.Dataset | xr.DataArray, *, labels: bool = True) -> pd.DataFrame:
    """Load the values into a DataFrame, with columns named as in `FP1-F7:variance.raw`.

    The windows' coordinates come first. Without `labels` only the features are left: an `X` for scikit-learn.

    >>> table = eegflow.to_table(cube.sel(feature=["variance.raw"]))
    """
    features = _features(cube)
    columns = _column_names(features)
    table = pd.DataFrame(features.to_numpy().reshape(len(features), len(columns)), columns=columns)
    return pd.concat([pd.DataFrame(_labels(features), table.index), table], axis=1) if labels else table


def to_parquet(cube: xr.Dataset | xr.DataArray, path: str | os.PathLike[str] | BinaryIO) -> None:
    """Write `to_table(cube)` a part at a time, to an open file or to a path, where it appears whole or not at all.

    >>> eegflow.to_parquet(cube, "features.parquet")
    """
    features = _features(cube)
    if not isinstance(path, str | os.PathLike):
        return _write(features, path)
    if "://" in str(path):
        raise UsageError(f"{path}: to_parquet takes a local path, or an open file such as fsspec.open gives")
    with whole_file(path) as file:
        _write(features, file)


def to_csv(table: pd.DataFrame) -> bytes:
    """Without the index. Text that a spreadsheet would run, or turn into a number or a date, gets an apostrophe."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell

    text = table.astype(object).map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")  # Excel knows UTF-8 only by its mark


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file to write, which appears whole or not at all."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise UsageError(f"{path} is a folder; name the file to write")
    staged = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with staged.open("xb") as file:
            yield file
        staged.replace(target)
    except OSError as error:
        raise EegflowError(f"{path} was not written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            staged.unlink()


def _write(features: xr.DataArray, file: BinaryIO) -> None:
    names = _column_names(features)
    # The types come from all the windows, since a part may hold only missing values.
    labels = {name: pa.array(values, from_pandas=True).type for name, values in _labels(features).items()}
    labels = {name: pa.string() if pa.types.is_null(kind) else kind for name, kind in labels.items()}
    schema = pa.schema([*labels.items(), *((name, pa.from_numpy_dtype(features.dtype)) for name in names)])
    # Measured values never repeat, so a dictionary of them would only cost time.
    with pq.ParquetWriter(file, schema, use_dictionary=list(labels), write_statistics=list(labels)) as writer:
        for rows in _groups(features):
            part = features.isel(window=rows)
            values = part.to_numpy().reshape(len(part), len(names)).T
            columns = [pa.array(column, from_pandas=True) for column in (*_labels(part).values(), *values)]
            writer.write_table(pa.table(columns, schema=schema), row_group_size=len(part))


def _groups(features: xr.DataArray) -> Iterator[slice]:
    """Runs of windows that end where a chunk does if they can, so that none is read twice."""
    n_windows, first = len(features), 0
    ends = np.cumsum(features.chunks[0]) if features.chunks else np.array([], int)
    most = max(1, GROUP_BYTES * n_windows // max(features.nbytes, 1))
    while first < n_windows:
        stop = int(max(ends[(ends > first) & (ends <= first + most)], default=min(first + most, n_windows)))
        yield slice(first, stop)
        first = stop


def _features(cube: object) -> xr.DataArray:
    features = cube.get("features") if isinstance(cube, xr.Dataset) else cube
    if not isinstance(features, xr.DataArray):
        raise UsageError(
            f"a table is made of a cube with 'features', as open_cube gives, not this {type(cube).__name__}"
        )
    if "window" not in features.dims or not set(features.dims) <= set(DIMENSIONS):
        raise UsageError(
            f"a table needs the dimension window, and no others but channel and feature, not {features.dims}; "
            "xarray's .to_dataframe() takes any"
        )
    return features.transpose(*DIMENSIONS, missing_dims="ignore")


def _column_names(features: xr.DataArray) -> list[str]:
    parts = [np.atleast_1d(features[name]) for name in DIMENSIONS[1:] if name in (*features.dims, *features.coords)]
    names = [":".join(map(str, cell)) for cell in pd.MultiIndex.from_product(parts)] if parts else ["value"]
    everything = pd.Index([*_labels(features), *names])
    if everything.has_duplicates:
        raise UsageError(f"two columns would be named {everything[everything.duplicated()][0]!r}")
    return names


def _labels(features: xr.DataArray) -> dict[str, np.ndarray]:
    return {
        str(name): value.to_numpy() for name, value in features.coords.variables.items() if value.dims == ("window",)
    }
