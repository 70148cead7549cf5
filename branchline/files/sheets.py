"""CSV files and workbooks as grids of trimmed text."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import NamedTuple

from branchline.files.cells import BadCell
from branchline.files.numbers import DecimalMark
from branchline.files.text import StrPath
from pta_mpc.model.errors import InputError

MAX_CELLS = 3_000_000
TOO_MANY_CELLS = f"more than the limit of {MAX_CELLS:,} cells"

_DELIMITERS = ",;\t|"
_SAVED_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#NV", "#BEZUG!"}
)


class Merge(NamedTuple):
    """A value that is shown across several cells."""

    top: int
    """The number of its first row."""
    columns: range
    cell: str


@dataclass(frozen=True)
class Sheet:
    where: str
    """The file, and the sheet's name if it is in a workbook."""
    rows: list[tuple[int, list[str]]]
    """The rows that are not empty, each with its number. A merged value stands in its first cell only."""
    mark: DecimalMark | None
    """The decimal mark to take where the numbers themselves prove none."""
    captions: tuple[tuple[str, str], ...] = ()
    """Texts outside these rows that may give their unit, each after its place, the nearest first."""
    merges: dict[int, list[Merge]] = field(default_factory=dict)
    """By the number of each row that they reach."""
    struck: set[tuple[int, int]] = field(default_factory=set)
    """The row's number and the column of each cell that is struck through."""
    hidden_rows: set[int] = field(default_factory=set)
    hidden: bool = False
    from_workbook: bool = False

    def filled(self, number: int, cells: list[str]) -> list[str]:
        """Return a row with each merged value in all the cells that it covers."""
        if number not in self.merges:
            return cells
        filled = cells + [""] * (max(merge.columns.stop for merge in self.merges[number]) - len(cells))
        for _, columns, cell in self.merges[number]:
            filled[columns.start : columns.stop] = [cell] * len(columns)
        return filled

    def merge_at(self, number: int, column: int) -> Merge | None:
        return next((merge for merge in self.merges.get(number, ()) if column in merge.columns), None)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def trim(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff")
    # ="010" is how exports stop a spreadsheet from dropping zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _csv_cell(text: str) -> str:
    cell = trim(text)
    return BadCell(cell, f"the cell holds the error {cell}") if cell in _SAVED_ERRORS else cell


def csv_sheet(text: str, path: StrPath) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text, candidate))
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise InputError(f"{path}: {TOO_MANY_CELLS}")
    text = re.sub(rf'(?<=") +(?={re.escape(delimiter)}|$)', "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    # Most values recur, and sharing them keeps a long sheet small.
    rows, line, shared = [], 1, cache(_csv_cell)
    try:
        for row in reader:
            if any(cells := list(map(shared, row))):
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
