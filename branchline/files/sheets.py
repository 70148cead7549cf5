"""CSV files and workbooks as grids of trimmed text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

from branchline.files.numbers import DecimalMark
from branchline.files.text import StrPath, as_keyed, decode, read_bytes
from pta_mpc.model.errors import InputError

MAX_CELLS = 3_000_000
MAX_UNPACKED_BYTES = 128 * 2**20

_DELIMITERS = ",;\t|"


class NumberCell(str):
    """A workbook's own number, whose point is decimal whatever the text cells use."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    where: str
    """The file, and the sheet's name if it is in a workbook."""
    rows: list[tuple[int, list[str]]]
    """The rows that are not empty, each with its number."""
    mark: DecimalMark | None
    """The decimal mark to take where the numbers themselves prove none."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(path: StrPath) -> list[Sheet]:
    data = read_bytes(path)
    return workbook_sheets(data, path) if is_workbook(data) else [csv_sheet(decode(data, path), path)]


def _trim(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff")
    # ="010" is how exports stop a spreadsheet from dropping zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def csv_sheet(text: str, path: StrPath) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text, candidate))
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    text = re.sub(rf'(?<=") +(?={re.escape(delimiter)}|$)', "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for row in reader:
            if any(cells := [_trim(cell) for cell in row]):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: not valid CSV: {error}; check the quotes") from None
    if not rows:
        raise InputError(f"{path}: the file is empty")
    return Sheet(str(path), rows, "." if delimiter == "," else None)


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows split into equally many cells, and into how many."""
    try:
        rows = islice(csv.reader(io.StringIO(text[:200_000]), delimiter=delimiter), 200)
        widths = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0, 0
    return max(((count + widths.total(), width) for width, count in widths.items()), default=(0, 0))


def workbook_sheets(data: bytes, path: StrPath) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets
                for computed in (True, False)
            )
            sheets = [
                _worksheet(sheet, written, f"{path}[{sheet.title}]")
                for sheet, written in zip(values, formulas, strict=True)
                if sheet.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind of error through from a damaged file.
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: not a readable workbook ({cause}); save it as .xlsx or CSV") from None
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path}: the workbook is empty")
    return [sheet for sheet in sheets if sheet.rows]


def _worksheet(sheet: Any, written: Any, where: str) -> Sheet:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    written.reset_dimensions()
    rows, cells_read = [], 0
    for number, (row, sources) in enumerate(zip(sheet.iter_rows(), written.iter_rows(), strict=True), 1):
        cells_read += len(row) + 1
        if cells_read > MAX_CELLS:
            raise InputError(f"{where}: more than the limit of {MAX_CELLS:,} cells")
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{where}:{number}: the formula in {source.coordinate} has no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )
        if any(cells := [_cell_text(cell) for cell in row]):
            rows.append((number, cells))
    return Sheet(where, rows, None)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return NumberCell(f"{value.total_seconds():.15g} s")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else _trim(as_keyed(str(value)))
    # An id that shows as 010 or 1.10 is a number with a format.
    if padded := re.fullmatch(r"(0+)(?:\.(0+))?", cell.number_format or ""):
        decimals = len(padded[2] or "")
        if round(value, decimals) == value:
            return NumberCell(f"{value:0{len(padded[0])}.{decimals}f}")
    return NumberCell(f"{value:.15g}")
