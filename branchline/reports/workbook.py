"""The results as an Excel workbook, in which every id is a text cell."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from branchline.reports import sheets
from branchline.reports.summary import STATES
from plant_sim.figures.results import Results
from pta_mpc.model.errors import InputError

MAX_ROWS = 1_000_000
"""In one sheet. Further rows go on in `visits 2`, and so on."""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTHS = {
    "finding": 160,
    "scenario": 24,
    "figure": 30,
    "product": 20,
    "station": 20,
    "name": 20,
    "operations": 20,
    "reason": 30,
    "path": 60,
}
_SECONDS, _SHARE = '#,##0.0" s"', "0.0%"
_UNIT_FORMATS = {"s": _SECONDS, "share": _SHARE}
_PLAIN = re.compile(r"[A-Za-z][ -~]*")


def write_workbook(path: Path, results: Results) -> None:
    tables = {
        "summary": sheets.summary_rows(results),
        "products": sheets.product_rows(results),
        "stations": sheets.station_rows(results),
        "visits": sheets.visit_rows(results),
        "outages": sheets.outage_rows(results),
    }
    write_sheets(path, tables)


def write_sheets(path: Path, tables: Mapping[str, Iterable[sheets.Row]]) -> None:
    """Write a sheet for each table, whose first row has the headings."""
    book, data = Workbook(write_only=True), io.BytesIO()
    for name, rows in tables.items():
        _add(book, name, iter(rows))
    book.save(data)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.getvalue())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _add(book: Workbook, name: str, rows: Iterator[sheets.Row]) -> None:
    headers = [str(each) for each in next(rows)]
    formats = [_format(name, header) for header in headers]
    for number in count(1):
        part = list(islice(rows, MAX_ROWS))
        if number > 1 and not part:
            return
        sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
        sheet.freeze_panes = "B2"
        for column, header in enumerate(headers, 1):
            width = _WIDTHS.get(header, max(14, min(60, len(header) + 4)))
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(headers))}{len(part) + 1}"
        titles = [_text(sheet, header) for header in headers]
        for title in titles:
            title.font = Font(bold=True)
        sheet.append(titles)
        for row in part:
            own = [_UNIT_FORMATS.get(str(row[1]))] * len(row) if name == "summary" else formats
            sheet.append([_cell(sheet, value, shown) for value, shown in zip(row, own, strict=False)])


def _format(sheet: str, header: str) -> str | None:
    """Return a column's number format. Times stay seconds for formulas, and their format says so."""
    if sheet == "stations" and header in (*STATES, "busy"):
        return _SHARE
    return _SECONDS if header in sheets.TIME_COLUMNS else None


def _cell(sheet: Any, value: str | float | None, shown: str | None) -> object:
    if isinstance(value, str):
        return value if _PLAIN.fullmatch(value) else _text(sheet, value)
    if not shown or value is None:
        return value
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = shown
    return cell


def _text(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", text))
    cell.data_type, cell.number_format = "s", "@"
    return cell
