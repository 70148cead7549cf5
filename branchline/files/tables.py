"""Tables with a header row, wherever in the sheet it stands."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from unicodedata import normalize

from branchline.files.numbers import DecimalMark, decimal_mark, plain_number
from branchline.files.sheets import NumberCell, Sheet
from branchline.files.tree import fold
from pta_mpc.model.errors import InputError

MAX_TITLE_ROWS = 30

Columns = Mapping[str, Collection[str]]
"""Each column's key, with the other headings that mean it."""

TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt"})

_UNIT_CELL = re.compile(r"[(\[]?(-|[$€£%#]|eur|usd|pcs|ms|s|sec|min|h|mm|cm|m|km|ft|kg|m/s|m/min)?[)\]]?")
_TIME_COLUMNS = frozenset(
    {"duration", "mtbf", "mttr", "heartbeat", "timeout", "setup", "batch wait", "deadline", "due"}
)
_BARE_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_UNIT = re.compile(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]|(.+?)[ _](?:in )?(ms|s|sec|min|h|mm|m)")


@dataclass(frozen=True)
class Row:
    where: str
    """The file and the row's number."""
    cells: dict[str, str]
    """The cells that are not empty, by column key."""


@dataclass(frozen=True)
class Table:
    where: str
    rows: list[Row]
    units: dict[str, str]
    """Each column that is present, with the unit in its heading, as in `Duration (min)`, or ''."""
    ignored: list[str]
    """Headings that mean nothing to us."""
    default_mark: DecimalMark | None
    totals: Row | None = None
    """A last row that adds up the others. It is not among `rows`."""

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def with_plain_numbers(self, numeric: Collection[str]) -> Iterator[Row]:
        """The rows, with the numbers in these columns respelt for a program."""
        typed = (cell for row in self for key, cell in row.cells.items() if key in numeric)
        mark = decimal_mark(cell for cell in typed if not isinstance(cell, NumberCell)) or self.default_mark
        for row in self:
            cells = {key: str(cell) for key, cell in row.cells.items()}
            for key in (key for key in cells if key in numeric):
                try:
                    own_mark = "." if isinstance(row.cells[key], NumberCell) else mark
                    cells[key] = plain_number(cells[key], own_mark)
                except ValueError as error:
                    raise InputError(f"{row.where}: {key}: {error}") from None
                if self.units[key] and key in _TIME_COLUMNS and _BARE_NUMBER.fullmatch(cells[key]):
                    cells[key] = f"{Decimal(cells[key]):f}"
                    cells[key] += " s" if ":" in row.cells[key] else f" {self.units[key]}"
            yield Row(row.where, cells)


def heading_keys(columns: Columns) -> dict[str, str]:
    return {fold(name): key for key, others in columns.items() for name in (*others, key)}


def read_heading(cell: str, keys: Mapping[str, str]) -> tuple[str | None, str]:
    cell = normalize("NFKC", cell).strip("#:* ").lower()
    if fold(cell) not in keys and (found := _UNIT.fullmatch(cell[:200])):
        return keys.get(fold(found[1] or found[3])), found[2] or found[4] or ""
    return keys.get(fold(cell)), ""


def find_table(sheet: Sheet, columns: Columns, required: Collection[str]) -> Table | None:
    """The table under the row that has the required headings, and the most known ones."""
    keys = heading_keys(columns)
    candidates = [[read_heading(cell, keys) for cell in cells] for _, cells in sheet.rows[:MAX_TITLE_ROWS]]
    known = [{key for key, _ in headings if key} for headings in candidates]
    start = max(range(len(known)), key=lambda index: (known[index] >= set(required), len(known[index])))
    if not known[start] >= set(required):
        return None
    (line, header), headings = sheet.rows[start], candidates[start]
    position = _positions(header, headings, columns, f"{sheet.where}:{line}")
    width = max(index for index, cell in enumerate(header) if cell) + 1
    units = {key: headings[index][1] for key, index in position.items()}
    body = sheet.rows[start + 1 :]
    if body and is_units_row(body[0][1], [position[key] for key in required]):
        below = dict(enumerate(cell.lower().strip("()[]-") for cell in body.pop(0)[1]))
        units = {key: below.get(position[key]) or unit for key, unit in units.items()}
    rows = []
    for number, cells in body:
        if cells == header:
            continue
        if any(cells[width:]):
            raise InputError(
                f"{sheet.where}:{number}: more cells than the header has; "
                "put quotes round a value that holds the separator"
            )
        found = {key: cells[index] for key, index in position.items() if index < len(cells) and cells[index]}
        if found:
            rows.append(Row(f"{sheet.where}:{number}", found))
    totals = rows.pop() if rows and _adds_up(rows[-1], rows[:-1], required) else None
    ignored = [cell for index, cell in enumerate(header) if cell and index not in position.values()]
    return Table(f"{sheet.where}:{line}", rows, units, ignored, sheet.mark, totals)


def _positions(
    header: list[str], headings: list[tuple[str | None, str]], columns: Columns, where: str
) -> dict[str, int]:
    """Each key's column. Of two that could give it, as `Name` and `Description`, the closer one does."""
    ranked: dict[str, dict[int, int]] = {}
    for index, (key, _) in enumerate(headings):
        if key:
            names = (key, *columns[key])
            rank = next(
                n for n, name in enumerate(names) if read_heading(header[index], {fold(name): key})[0]
            )
            if (twin := ranked.setdefault(key, {}).setdefault(rank, index)) != index:
                raise InputError(
                    f"{where}: the columns {header[twin]!r} and {header[index]!r} both give {key!r}"
                )
    return {key: by_rank[min(by_rank)] for key, by_rank in ranked.items()}


def is_units_row(cells: list[str], name_columns: list[int]) -> bool:
    named = any(cell.strip("-") for index, cell in enumerate(cells) if index in name_columns)
    return not named and all(_UNIT_CELL.fullmatch(cell.lower()) for cell in cells)


def _adds_up(last: Row, others: list[Row], required: Collection[str]) -> bool:
    """A station may be called Total, so the row must also lack a name or hold a column's sum."""
    if not any(cell.lower().rstrip(":") in TOTALS for cell in last.cells.values()):
        return False
    summed = 0
    for key, cell in last.cells.items():
        column = [row.cells[key] for row in others if key in row.cells]
        mark = decimal_mark([cell, *column]) or "."
        with suppress(ValueError):
            total, *parts = (float(plain_number(text, mark)) for text in (cell, *column))
            summed += len(parts) * math.isclose(total, sum(parts), rel_tol=1e-4)
    return summed > 1 or not last.cells.keys() >= set(required)
