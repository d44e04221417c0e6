import io

import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from eegflow import to_parquet, to_table
from eegflow.core.errors import EegflowError, UsageError
from eegflow.store import export


def cube_of(n_windows=7):
    values = np.arange(n_windows * 6, dtype="f4").reshape(n_windows, 2, 3)
    values[::3, 1] = np.nan
    late = np.arange(n_windows) >= 4
    coords = {
        "channel": ["C3-P3", "µ"],
        "feature": ["a.raw", "b.raw", "c.d1"],
        "band": ("feature", ["raw", "raw", "d1"]),
        "subject": ("window", np.array([f"00{n // 2}" for n in range(n_windows)], object)),
        "seizure": ("window", np.where(late, 0.25, np.nan)),
        "time": ("window", np.where(late, np.datetime64("2020-01-01", "us"), np.datetime64("NaT", "us"))),
    }
    return xr.Dataset({"features": (("window", "channel", "feature"), values)}, coords)


def test_a_table_has_the_labels_and_then_a_column_for_each_cell():
    cube = cube_of()
    table = to_table(cube.transpose("feature", "window", "channel"))
    assert list(table)[:5] == ["subject", "seizure", "time", "C3-P3:a.raw", "C3-P3:b.raw"]
    np.testing.assert_array_equal(table["µ:b.raw"], cube.features.sel(channel="µ", feature="b.raw"))
    assert table["subject"].tolist() == cube.subject.values.tolist()
    pd.testing.assert_frame_equal(to_table(cube.features, labels=False), table.iloc[:, 3:])


@pytest.mark.parametrize(
    "select, columns",
    [
        (lambda x: x.sel(channel="µ"), ["µ:a.raw", "µ:b.raw", "µ:c.d1"]),
        (lambda x: x.sel(channel="µ", feature="c.d1"), ["µ:c.d1"]),
        (lambda x: x.mean("channel"), ["a.raw", "b.raw", "c.d1"]),
        (lambda x: x.mean(["channel", "feature"]), ["value"]),
    ],
)
def test_a_selection_keeps_its_names(select, columns):
    assert list(to_table(select(cube_of().features), labels=False)) == columns


def test_changing_a_table_leaves_the_cube_alone():
    cube = cube_of()
    table = to_table(cube, labels=False)
    table.iloc[1, 0] = -1
    xr.testing.assert_identical(cube, cube_of())


@given(n_windows=st.integers(1, 12), chunk=st.none() | st.integers(1, 12), rows=st.integers(1, 6))
def test_a_file_is_the_table_however_it_is_cut(n_windows, chunk, rows):
    cube, file = cube_of(n_windows), io.BytesIO()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export, "GROUP_BYTES", rows * 24)
        to_parquet(cube.chunk(window=chunk) if chunk else cube, file)
    pd.testing.assert_frame_equal(pd.read_parquet(file), to_table(cube))
    metadata = pq.read_metadata(file)
    assert max(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)) <= rows


def test_an_empty_selection_gives_the_columns(tmp_path):
    to_parquet(cube_of().isel(window=[]), tmp_path / "a.parquet")
    assert pd.read_parquet(tmp_path / "a.parquet").shape == to_table(cube_of().isel(window=[])).shape == (0, 9)


def test_a_failed_export_leaves_the_earlier_file(tmp_path):
    def damaged(block):
        raise EegflowError("a chunk is damaged")

    cube, path = cube_of(), tmp_path / "a.parquet"
    to_parquet(cube, path)
    lazy = da.from_array(cube.features.values).map_blocks(damaged, meta=np.empty((0, 0, 0), "f4"))
    with pytest.raises(EegflowError, match="damaged"):
        to_parquet(cube.features.copy(data=lazy), path)
    assert list(tmp_path.iterdir()) == [path] and len(pd.read_parquet(path)) == 7


def test_an_open_file_takes_the_table_to_s3(s3):
    from os import environ

    files = fsspec.filesystem("s3", endpoint_url=environ["AWS_ENDPOINT_URL"])
    with files.open(f"{s3}/table.parquet", "wb") as file:
        to_parquet(cube_of(), file)
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(files.cat(f"{s3}/table.parquet"))), to_table(cube_of()))


def test_refusals(tmp_path):
    cube = cube_of()
    for message, call in {
        "not this str": lambda: to_table("workspace"),
        "needs the dimension window": lambda: to_table(cube.mean("window")),
        "two columns would be named 'µ:a.raw'": lambda: to_table(cube.sel(channel=["µ", "µ"])),
        "is a folder": lambda: to_parquet(cube, tmp_path),
        "takes a local path": lambda: to_parquet(cube, "s3://bucket/a.parquet"),
    }.items():
        with pytest.raises(UsageError, match=message):
            call()
    with pytest.raises(EegflowError, match=r"a\.parquet was not written: No such file"):
        to_parquet(cube, tmp_path / "absent" / "a.parquet")
