"""A table's header: which row it is, which column holds what, and in which unit."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple
from unicodedata import normalize

from branchline.files.sheets import Sheet
from branchline.files.tree import fold
from branchline.files.units import KNOWN_UNITS, UNITS, Quantity, is_rate, plain_unit, units_in
from pta_mpc.model.errors import InputError

MAX_TITLE_ROWS = 30

_IN_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.+?)(?:[\s_,/]+(?:in\s+)?([^\s_,]+)|(%))")
_OTHER_UNITS = frozenset({"", "-", "$", "€", "£", "#", "eur", "usd", "pcs", "kg"})
_UNIT_HEADINGS = frozenset({"unit", "units", "uom", "einheit", "timeunit", "zeiteinheit"})


class Column(NamedTuple):
    """What a column holds, and the headings that mean it besides its key, the closest first."""

    holds: Quantity | Literal["text", "list"] = "text"
    headings: tuple[str, ...] = ()

    @property
    def quantity(self) -> Quantity | None:
        return None if self.holds == "text" or self.holds == "list" else self.holds


Columns = Mapping[str, Column]
"""A table's columns by their keys."""


class Unit(NamedTuple):
    name: str = ""
    """Its short spelling. If remarks contradict each other, all that they name, joined by ` or `."""
    told_by: str = ""
    """The place of the title or remark that gave it, which may not have meant this column."""


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    index: int
    """The header's place among the sheet's rows."""
    cells: list[str]
    places: dict[str, range]
    """Each key's column, or its columns if the heading is merged."""
    units: dict[str, str]
    """The unit in each key's heading, or in a row of units below it."""
    body: int
    """The place of the first row of values."""

    @property
    def where(self) -> str:
        return f"{self.sheet.where}:{self.sheet.rows[self.index][0]}"

    def unit_column(self, key: str) -> int | None:
        """Return where each row may give its unit: under no heading beside the key, or under `Unit`."""
        found = [index for index, cell in enumerate(self.cells) if fold(cell) in _UNIT_HEADINGS]
        if not found and not any(self.cells[(beside := self.places[key].stop) : beside + 1]):
            return beside
        return next(
            (index for index in found if index > self.places[key].start), found[-1] if found else None
        )

    def unit(self, key: str, quantity: Quantity, remarks: Iterable[tuple[str, str]]) -> Unit:
        """Return the nearest unit: the heading's, its group's, a title's or remark's, or a caption's."""
        if self.units[key]:
            return Unit(self.units[key])
        sheet, column, wanted = self.sheet, self.places[key].start, UNITS[quantity]
        first = min(place.start for place in self.places.values())
        titles = list(remarks)
        for number, cells in reversed(sheet.rows[: self.index]):
            where, filled = f"{sheet.where}:{number}", [index for index, cell in enumerate(cells) if cell]
            if filled and filled[0] <= first and (len(filled) == 1 or is_unit_label(cells[filled[0]], cells)):
                titles.append((where, " ".join(filter(None, cells))))
                continue
            group, is_over = _group(sheet, number, cells, column)
            if found := (units_in(group) | ({plain_unit(group)} if is_over else set())) & wanted:
                if is_over or quantity != "number":
                    return Unit(" or ".join(sorted(found)), "" if is_over else where)
            else:
                titles += ((where, cell) for cell in cells if is_unit_remark(cell))
        for texts in (titles, *([caption] for caption in sheet.captions)) if quantity != "number" else ():
            if named := {unit: where for where, text in texts for unit in units_in(text) & wanted}:
                return Unit(" or ".join(sorted(named)), " and ".join(dict.fromkeys(named.values())))
        return Unit()


def is_unit_label(cell: str, row: list[str]) -> bool:
    """Return whether a row says `Time unit` in this cell, and the unit in its only other one."""
    return fold(cell).rstrip(":") in _UNIT_HEADINGS and len(row) - row.count("") == 2


def is_unit_remark(cell: str) -> bool:
    """Return whether a cell speaks of the whole table, as `All times in minutes` does."""
    speaks_of_all = re.search(r"\b(all|alle|times|durations|distances|zeiten|units?)\b", cell.lower())
    return bool(speaks_of_all and units_in(cell, brackets=False))


@lru_cache(maxsize=4096)
def split_heading(cell: str) -> tuple[str, str]:
    """Return a heading's folded name and its unit.

    >>> [split_heading(cell) for cell in ("Cycle time (sec)", "MTBF in hours", "% Rejects", "Pos X")]
    [('cycletime', 's'), ('mtbf', 'h'), ('rejects', '%'), ('posx', '')]
    """
    text = " ".join(normalize("NFKC", cell[:200]).lower().split()).strip("#:* ")
    if text.startswith("%"):
        return fold(text[1:]), "%"
    if found := _IN_BRACKETS.fullmatch(text):
        return fold(found[1].rstrip("*: ")), plain_unit(found[2])
    if (found := _LAST_WORD.fullmatch(text)) and (unit := plain_unit(found[2] or found[3])) in KNOWN_UNITS:
        return fold(found[1]), unit
    return fold(text), ""


def heading_keys(columns: Columns) -> dict[str, str]:
    """Return the key for each folded heading."""
    return {fold(name): key for key, column in columns.items() for name in (*column.headings, key)}


def find_header(sheet: Sheet, columns: Columns, required: Collection[str]) -> Header | None:
    """Return the header in the row that has the required headings, and the most known ones."""
    keys, best = heading_keys(columns), None
    for index, (number, _) in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
        cells = _with_upper_row(sheet, index)
        headings = [_heading(sheet, index, cells, column, keys) for column in range(len(cells))]
        known = {keys[name] for name, _ in headings if name}
        # Of a header in two rows, the lower is the last that a merged heading reaches.
        is_lower = any(merge.top < number for merge in sheet.merges.get(number, ()))
        if known >= set(required) and (best is None or len(known) + is_lower > best[0]):
            best = len(known), index, cells, headings
    if best is None:
        return None
    _, index, cells, headings = best
    number = sheet.rows[index][0]
    starts = _positions(cells, [name for name, _ in headings], columns, f"{sheet.where}:{number}")
    units = {key: headings[start][1] for key, start in starts.items()}
    below = _units_below(sheet, index, [starts[key] for key in required if not columns[key].quantity])
    for key in (key for key, start in starts.items() if start < len(below)):
        units[key] = below[starts[key]] or units[key]
    places = {
        key: merge.columns if (merge := sheet.merge_at(number, start)) else range(start, start + 1)
        for key, start in starts.items()
    }
    return Header(sheet, index, cells, places, units, index + 1 + bool(below))


def _units_below(sheet: Sheet, index: int, name_columns: list[int]) -> list[str]:
    """Return the units in the row under a header, or nothing if that is a row of values."""
    for number, cells in sheet.rows[index + 1 : index + 2]:
        if is_units_row(cells, name_columns):
            shown = enumerate(sheet.filled(number, cells))
            return [
                "" if n in name_columns or not _is_unit(cell) else plain_unit(cell).strip("-")
                for n, cell in shown
            ]
    return []


def _is_unit(cell: str) -> bool:
    return plain_unit(cell) in KNOWN_UNITS | _OTHER_UNITS


def is_units_row(cells: list[str], name_columns: list[int]) -> bool:
    """Return whether a row holds only units. Where the names stand it is empty, or says `Unit`."""
    names = {fold(cell) for index, cell in enumerate(cells) if index in name_columns} - {""}
    units = {plain_unit(cell) for index, cell in enumerate(cells) if index not in name_columns}
    is_labelled = names <= _UNIT_HEADINGS and bool(units & KNOWN_UNITS)
    return (not names or is_labelled) and units <= KNOWN_UNITS | _OTHER_UNITS


def _with_upper_row(sheet: Sheet, index: int) -> list[str]:
    """Return a row of headings, whose gaps are filled with those that stand alone in the row above."""
    number, own = sheet.rows[index]
    cells = dict(enumerate(own))
    above = sheet.rows[index - 1][1] if index and sheet.rows[index - 1][0] == number - 1 else []
    if len(above) - above.count("") > 1:
        cells |= {
            n: cell for n, cell in enumerate(above) if not cells.get(n) and not sheet.merge_at(number, n)
        }
    cells |= {merge.columns.start: merge.cell for merge in sheet.merges.get(number, ())}
    return [cells.get(column, "") for column in range(max(cells, default=-1) + 1)]


def _group(sheet: Sheet, number: int, cells: list[str], column: int) -> tuple[str, bool]:
    """Return the text in this row that heads a column, and whether it stands right over it.

    CSV has no merges, so there a group reaches to the right until the next one starts.
    """
    if merge := sheet.merge_at(number, column):
        return merge.cell, True
    start = next((index for index in range(min(column, len(cells) - 1), -1, -1) if cells[index]), None)
    if start is None or sheet.merge_at(number, start):
        return "", False
    return cells[start], start == column


def _heading(
    sheet: Sheet, index: int, cells: list[str], column: int, keys: Mapping[str, str]
) -> tuple[str, str]:
    """Return a column's folded heading and its unit. The heading is empty if it means nothing to us."""
    name, unit = split_heading(cells[column])
    names = [name]
    if name and name not in keys and index:
        # Under `Times`, the heading `Cycle` means `Cycle time`.
        group = split_heading(_group(sheet, *sheet.rows[index - 1], column)[0])[0]
        names += name + group.removesuffix("s"), group + name
    found = next((each for each in names if each in keys), "")
    # Beside `Cycle time max`, the heading `Cycle time min` is a minimum and not minutes.
    is_minimum = found and unit == "min" and any(fold(cell).strip("()[].") == f"{name}max" for cell in cells)
    return ("", "") if is_minimum or is_rate(unit) else (found, unit)


def _positions(cells: list[str], names: list[str], columns: Columns, where: str) -> dict[str, int]:
    """Return each key's column. Of two that could give it, as `Name` and `Description`, the closer does."""
    keys = heading_keys(columns)
    ranked: dict[str, dict[int, int]] = {}
    for index, name in enumerate(names):
        if key := keys.get(name):
            rank = [fold(each) for each in (key, *columns[key].headings)].index(name)
            if (twin := ranked.setdefault(key, {}).setdefault(rank, index)) != index:
                raise InputError(
                    f"{where}: the columns {cells[twin]!r} and {cells[index]!r} both give {key!r}"
                )
    return {key: by_rank[min(by_rank)] for key, by_rank in ranked.items()}
