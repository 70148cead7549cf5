"""The one reader of tables: from a sheet and the columns that are wanted, to rows that a model can read.

A new table only names its `Columns`. Merged cells, units, decimal commas, remarks and totals are dealt with
here, and whatever was skipped or had to be assumed is put into the table's `notes`.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from typing import Literal, NamedTuple

from branchline.files.cells import BadCell, NumberCell
from branchline.files.headings import (
    Columns,
    Header,
    Unit,
    find_header,
    is_unit_remark,
)
from branchline.files.numbers import DecimalMark, decimal_mark, plain_number
from branchline.files.sheets import Sheet
from branchline.files.timed import split_list
from branchline.files.units import KNOWN_UNITS, UNITS, measured, plain_unit
from pta_mpc.model.errors import InputError

TOTALS = frozenset({"total", "totals", "grand total", "subtotal", "sum", "summe", "zwischensumme", "gesamt"})

NoteKind = Literal["dropped", "assumed"]

_DITTO = frozenset({'"', "''", "〃", "„", "“", "”", '-"-', "ditto", "dito", "as above", "same as above"})
_FOOTNOTE = re.compile(r"[*#]+\)?\s+\S+\s+\S|(notes?|remarks?|source|hinweis|quelle):\s", re.IGNORECASE)
_TOTAL = re.compile(rf"({'|'.join(TOTALS)})\b|.*\stotal$", re.IGNORECASE)
_LONGEST_LABEL = 60
_LONGEST_SECTION = 200
"""The most rows that a subtotal is compared with, which bounds the work for many rows called Total."""


class Row(NamedTuple):
    where: str
    """The file and the row's number."""
    cells: dict[str, str]
    """The cells that are not empty, by column key."""


@dataclass
class Table:
    where: str
    columns: Columns
    """Those that the table has."""
    typed: Iterable[Row]
    """The rows with their cells as they were typed. Iterate over the table itself to read numbers."""
    units: dict[str, Unit]
    """By key, the unit of a number that has none of its own."""
    default_mark: DecimalMark | None
    ignored: list[str] = field(default_factory=list)
    """The headings that mean nothing to us."""
    notes: dict[tuple[NoteKind, str], list[str]] = field(default_factory=dict)
    """What was skipped or assumed, with the places. It is complete once the rows have been read."""

    def note(self, kind: NoteKind, message: str, *places: str) -> None:
        self.notes.setdefault((kind, message), []).extend(places)

    def __iter__(self) -> Iterator[Row]:
        """Yield the rows, with each number respelt for a program and followed by its unit."""
        numeric = {key for key, column in self.columns.items() if column.quantity}
        numbers = (cell for row in self.typed for key, cell in row.cells.items() if key in numeric)
        mark = (
            decimal_mark({cell for cell in numbers if not isinstance(cell, NumberCell)}) or self.default_mark
        )
        self._doubt_units()
        for where, cells in self.typed:
            plain = {}
            for key, cell in cells.items():
                try:
                    plain[key] = self._plain(where, key, cell, mark)
                except ValueError as error:
                    raise InputError(f"{where}: {key}: {error}") from None
            yield Row(where, plain)

    def _doubt_units(self) -> None:
        """Note the columns that have one clear meaning, but whose numbers suggest another."""
        times = [key for key, column in self.columns.items() if column.holds == "time" and key in self.units]
        has_longer_unit = any(self.units[key].name in ("min", "h", "d") for key in times)
        for key, unit in self.units.items():
            cells = (row.cells[key] for row in self.typed if key in row.cells)
            if unit.name == "%" and _look_like_fractions(list(cells)):
                self.note("assumed", f"{key} is in per cent, so 0.05 is 0.05% and not 5%", self.where)
            elif key in times and has_longer_unit and not unit.name and any(map(_lacks_unit, cells)):
                self.note("assumed", f"{key} has no unit, unlike other times, and is in seconds", self.where)

    def _plain(self, where: str, key: str, cell: str, mark: DecimalMark | None) -> str:
        if isinstance(cell, BadCell):
            raise ValueError(cell.cause)
        if not (quantity := self.columns[key].quantity):
            return str(cell)
        unit = self.units.get(key, Unit())
        text, doubt = measured(cell, quantity, unit.name, mark)
        if doubt:
            self.note("assumed", doubt, where)
        if " or " in unit.name and text.endswith(unit.name):
            raise ValueError(f"{cell!r} may be in {unit.name}; put the unit in the column's heading")
        if unit.told_by and text.endswith(f" {unit.name}"):
            self.notes.setdefault(("assumed", f"{key} is in {unit.name}, as {unit.told_by} says"), [])
        return text


def find_table(sheet: Sheet, columns: Columns, required: Collection[str]) -> Table | None:
    """Return the table under the row that has the required headings, or None if no row has them."""
    if (header := find_header(sheet, columns, required)) is None:
        return None
    table = Table(header.where, {key: columns[key] for key in header.places}, (), {}, sheet.mark)
    table.typed = body = _Body(header, table, required)
    for key, column in table.columns.items():
        table.units[key] = header.unit(key, column.quantity or "time", body.remarks)
    return table


class _Body:
    """The rows of values under a header. They are built on use, so that a long table stays small."""

    def __init__(self, header: Header, table: Table, required: Collection[str]) -> None:
        self._header, self._sheet, self._table = header, header.sheet, table
        self._required = set(required)
        self._starts = {key: place.start for key, place in header.places.items()}
        self._wide = {key: place for key, place in header.places.items() if len(place) > 1}
        self.remarks: list[tuple[str, str]] = []
        """The texts among the rows that are no values, each after its place."""
        self._rows = [row for row in header.sheet.rows[header.body :] if self._holds_values(*row)]
        self._unit_columns = self._find_unit_columns()
        self._drop_totals()
        self._note_the_rest()
        self._doubt_last_rows()

    def __iter__(self) -> Iterator[Row]:
        above: dict[str, str] = {}
        for number, cells in self._rows:
            where, found = f"{self._sheet.where}:{number}", self._by_key(number, cells)
            if not _DITTO.isdisjoint(found.values()):
                found = {key: above.get(key, "") if cell in _DITTO else cell for key, cell in found.items()}
                if "" in found.values():
                    raise InputError(f"{where}: a ditto mark has no value above it")
            if above := found:
                yield Row(where, found)

    def _by_key(self, number: int, own: list[str]) -> dict[str, str]:
        cells = self._sheet.filled(number, own)
        found = {key: cells[n] for key, n in self._starts.items() if n < len(cells) and cells[n]}
        for key, place in self._wide.items():
            if parts := list(dict.fromkeys(filter(None, cells[place.start : place.stop]))):
                found[key] = self._joined(key, parts)
        for key, index in self._unit_columns.items():
            if key in found and index < len(cells) and cells[index].strip("-"):
                found[key] = _with_unit(found[key], cells[index])
        return found

    def _joined(self, key: str, parts: list[str]) -> str:
        """Return the cells under one merged heading as one: a list, or a number and its unit."""
        if alone := next((part for part in parts if len(parts) == 1 or isinstance(part, BadCell)), None):
            return alone
        if self._table.columns[key].holds == "list":
            return "; ".join(item for part in parts for item in split_list(part))
        if len(parts) == 2 and plain_unit(parts[1]) in KNOWN_UNITS:
            return _with_unit(*parts)
        return "; ".join(parts)

    def _holds_values(self, number: int, cells: list[str]) -> bool:
        sheet, starts = self._sheet, self._starts
        if cells == sheet.rows[self._header.index][1]:
            return False
        if len(cells) - cells.count("") == 1:
            text, where = "".join(cells), f"{sheet.where}:{number}"
            merge = sheet.merge_at(number, cells.index(text))
            covered = sum(start in merge.columns for start in starts.values()) if merge else 0
            if covered > max(1, len(starts) / 2) or is_unit_remark(text) or _FOOTNOTE.match(text):
                self.remarks.append((where, text))
                self._table.note("dropped", "titles and remarks among the rows", where)
                return False
        if sheet.struck and (struck := {key for key, n in starts.items() if (number, n) in sheet.struck}):
            if struck >= {
                key for key, n in starts.items() if key in self._required and any(cells[n : n + 1])
            }:
                self._table.note("dropped", "rows that are struck through", f"{sheet.where}:{number}")
                return False
            self._table.note(
                "assumed", "single cells that are struck through count", f"{sheet.where}:{number}"
            )
        if number in sheet.hidden_rows:
            self._table.note("assumed", "hidden or filtered rows count too", f"{sheet.where}:{number}")
        return True

    def _find_unit_columns(self) -> dict[str, int]:
        """A column headed `Unit` may also name a department, so it counts only if it holds a unit."""
        found = {}
        for key, column in self._table.columns.items():
            index = self._header.unit_column(key)
            if index is None or column.quantity in (None, "number"):
                continue
            if self._header.units[key] and index != self._header.places[key].stop:
                continue
            cells = {cells[index] for _, cells in self._rows if index < len(cells)}
            if column.quantity and UNITS[column.quantity] & set(map(plain_unit, cells)):
                found[key] = index
        return found

    def _drop_totals(self) -> None:
        texts = {cell for _, cells in self._rows for cell in cells}
        labels = {cell for cell in texts if len(cell) < _LONGEST_LABEL and _TOTAL.match(cell)}
        kept: list[tuple[int, list[str]]] = []
        section = 0
        for row in self._rows if labels else ():
            if labels.isdisjoint(row[1]) or not self._adds_up(row, kept, section):
                kept.append(row)
            else:
                self._table.note("dropped", "rows of totals", f"{self._sheet.where}:{row[0]}")
                section = len(kept)
        self._rows = kept if labels else self._rows

    def _adds_up(self, row: tuple[int, list[str]], above: list[tuple[int, list[str]]], section: int) -> bool:
        """A station may be called Total, so the row must also lack a name or hold a column's sum.

        The sum is that of the rows from `section` on, or in the table's last row that of all.
        """
        cells, is_last = self._by_key(*row), row is self._rows[-1]
        is_plain_total = any(cell.lower().rstrip(":") in TOTALS for cell in row[1])
        names = [cell for key, cell in cells.items() if not self._table.columns[key].quantity]
        if len(names) > 1 and not (is_plain_total and is_last):
            return False
        if "".join(names).lower().startswith(("subtotal", "zwischensumme")):
            return True
        if not cells.keys() >= self._required and (is_plain_total or not names):
            return True
        spans = [above[max(section, len(above) - _LONGEST_SECTION) :], *[above] * is_last]
        return any(_summed(cells, [self._by_key(*each) for each in span]) > 1 for span in spans)

    def _doubt_last_rows(self) -> None:
        """A legend under a table looks like rows that have only a name."""
        alone = list(takewhile(lambda row: len(row[1]) - row[1].count("") == 1, reversed(self._rows)))
        for (above, _), (number, _) in pairwise(
            self._rows[-len(alone) - 1 :] if len(self._starts) > 1 else ()
        ):
            if number > above + 1:
                where = f"{self._sheet.where}:{number}"
                self._table.note("assumed", "lone cells after an empty row still belong to the table", where)

    def _note_the_rest(self) -> None:
        header = self._header
        used = {index for place in header.places.values() for index in place} | {*self._unit_columns.values()}
        self._table.ignored += (cell for n, cell in enumerate(header.cells) if cell and n not in used)
        headed = used | {index for index, cell in enumerate(header.cells) if cell}
        width = max(headed) + 1
        gaps = [index for index in range(width) if index not in headed]
        for number, cells in self._rows:
            if any(cells[width:]) and not self._sheet.from_workbook:
                raise InputError(
                    f"{self._sheet.where}:{number}: more cells than the header has; "
                    "put quotes round a value that holds the separator"
                )
            if any(cells[width:]) or (gaps and any(cells[n] for n in gaps if n < len(cells))):
                self._table.note("dropped", "cells under no heading", f"{self._sheet.where}:{number}")


def _look_like_fractions(cells: list[str]) -> bool:
    """Return whether all are below 1 and none has a per cent sign, as where CSV has lost the format."""
    return all(re.fullmatch(r"0?[.,]\d+|0", cell) for cell in cells) and any(
        cell.strip("0.,") for cell in cells
    )


def _lacks_unit(cell: str) -> bool:
    return not getattr(cell, "unit", "") and bool(re.fullmatch(r"[\d.,]+", cell) and cell.strip("0.,"))


def _with_unit(cell: str, unit: str) -> str:
    if isinstance(cell, NumberCell):
        return NumberCell(cell, cell.number, cell.unit or unit)
    return f"{cell} {unit}" if cell[-1].isdecimal() else cell


def _summed(cells: dict[str, str], others: list[dict[str, str]]) -> int:
    """Return how many numbers in the other rows are added up by these cells."""
    summed = 0
    for key, cell in cells.items():
        column = [
            each.number if isinstance(each, NumberCell) else each
            for each in (cell, *(row[key] for row in others if key in row))
        ]
        mark = decimal_mark(column) or "."
        with suppress(ValueError):
            total, *parts = (float(plain_number(text, mark)) for text in column)
            summed += len(parts) * (total != 0 and math.isclose(total, sum(parts), rel_tol=1e-4))
    return summed
