"""The sheets of an XLSX workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from datetime import time, timedelta
from itertools import islice
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.corpora.files import limits
from eegflow.corpora.files.read import plain

EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit

Cells = tuple[int, list[str]]  # with their line


def sheets(path: UPath, content: bytes) -> list[list[Cells]]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
                raise BadFileError(path, f"it unpacks to more than the limit of {limits.UNPACKED_WORKBOOK_BYTES} bytes")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return _rows(path, [pair for pair in pairs if pair[0].sheet_state == "visible"])
    except BadFileError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or cell code, each in its own way
        raise BadFileError(path, f"not a readable XLSX workbook ({type(error).__name__})") from error


def _rows(path: UPath, pairs: list[tuple[Any, Any]]) -> list[list[Cells]]:
    """Those of each sheet, which is given once with its values and once with its formulas."""
    found: list[list[Cells]] = []
    seen = 0
    for values, formulas in pairs:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        found.append([])
        width = 0
        for line, (row, written) in enumerate(zip(values.values, formulas.values, strict=True), 1):
            seen += max(len(row), width) + 10  # empty rows and cells take time too, and a sheet can claim billions
            if seen > limits.WORKBOOK_CELLS:
                raise BadFileError(path, f"its sheets span more cells than the limit of {limits.WORKBOOK_CELLS}")
            if row.count(None) == len(row) == written.count(None):
                continue
            if line > limits.TABLE_ROWS:
                raise BadFileError(path, f"more rows than the limit of {limits.TABLE_ROWS}")
            both = islice(zip(row, written, strict=True), limits.TABLE_COLUMNS + 1)
            # A formula that no spreadsheet has worked out has no value. It must not pass for an empty cell.
            if any(cells := [_cell_text(formula if value is None else value) for value, formula in both]):
                width = max(width, len(cells))
                found[-1].append((line, cells + [""] * (width - len(cells))))
    return found


def _cell_text(value: object) -> str:
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" if EITHER_MARK.fullmatch(text) else text  # a true number has no thousands mark
    return "" if value is None else plain(str(value)).strip()
