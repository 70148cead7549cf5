"""A sheet that holds several tables, side by side or one under the other, cut into a part for each."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise

from branchline.files.headings import MAX_TITLE_ROWS, Columns, heading_keys, is_unit_remark, split_heading
from branchline.files.sheets import Sheet
from branchline.files.units import units_in

KindOf = Callable[[set[str]], str | None]
"""Returns the kind of table whose header has these folded headings, or None if they are no header."""

_MOST_TITLES = 3
_MOST_BLOCKS = 50


def parts_of(sheet: Sheet, kinds: Mapping[str, Columns], kind_of: KindOf) -> list[tuple[str | None, Sheet]]:
    """Return each part with its kind. `kinds` has the columns of every kind that `kind_of` knows."""
    headers = _Headers(kinds, kind_of)
    return [part for block in _side_by_side(sheet, headers) for part in _stacked(block, headers)]


class _Headers:
    def __init__(self, kinds: Mapping[str, Columns], kind_of: KindOf) -> None:
        self.kinds, self._kind_of = kinds, kind_of
        headings = {name for columns in kinds.values() for name in heading_keys(columns)}
        self._known = cache(lambda cell: name if (name := split_heading(cell)[0]) in headings else "")

    def in_rows(self, sheet: Sheet) -> Iterator[tuple[int, str]]:
        """Yield the index and the kind of each row that looks like a header, and is not one by chance.

        A row of values may look like one, as a link from `source` to `target` does. So a second table of
        one kind must repeat a heading of the first.
        """
        seen: dict[str, set[str]] = {}
        for index, (number, cells) in enumerate(sheet.rows):
            if not any(map(self._known, cells)):
                continue
            names = self.names(sheet.filled(number, cells))
            if (kind := self._kind_of(names)) and not seen.setdefault(kind, names).isdisjoint(names):
                yield index, kind

    def names(self, cells: list[str]) -> set[str]:
        return set(map(self._known, cells)) - {""}


def _side_by_side(sheet: Sheet, headers: _Headers) -> list[Sheet]:
    """Cut the sheet at each empty column that has a header on both sides."""
    top = replace(sheet, rows=sheet.rows[: 2 * MAX_TITLE_ROWS])
    used = sorted({index for _, cells in top.rows for index, cell in enumerate(cells) if cell})
    starts = [0, *(right for left, right in pairwise(used) if right > left + 1)]
    if len(starts) == 1 or len(starts) > _MOST_BLOCKS:
        return [sheet]
    cuts, seen = list[int](), dict[str, set[str]]()
    for start, stop in pairwise([*starts, None]):
        block = _columns(top, start or 0, stop)
        if first := next(headers.in_rows(block), None):
            names = headers.names(block.rows[first[0]][1])
            if not seen.setdefault(first[1], names).isdisjoint(names):
                cuts.append(start or 0)
    if len(cuts) < 2:
        return [sheet]
    sheet = replace(sheet, captions=(*_unit_remarks(top), *sheet.captions))
    return [_columns(sheet, start or 0, stop) for start, stop in pairwise([0, *cuts[1:], None])]


def _columns(sheet: Sheet, start: int, stop: int | None) -> Sheet:
    """Return the sheet with only these columns, each still in its place."""
    rows = [
        (number, [""] * start + cells[start:stop]) for number, cells in sheet.rows if any(cells[start:stop])
    ]
    merges = {
        number: own
        for number, merges in sheet.merges.items()
        if (own := [each for each in merges if start <= each.columns.start < (stop or each.columns.stop)])
    }
    return replace(sheet, rows=rows, merges=merges)


def _stacked(sheet: Sheet, headers: _Headers) -> list[tuple[str | None, Sheet]]:
    """Cut the sheet above each further header, and above the titles that belong to it."""
    found: list[tuple[int, int, str]] = []
    for index, kind in headers.in_rows(sheet):
        number, cells = sheet.rows[index]
        if not found:
            found.append((0, index, kind))
        elif index == found[-1][1] + 1 and any(merge.top < number for merge in sheet.merges.get(number, ())):
            found[-1] = found[-1][0], index, kind
        else:
            start = _first_title(sheet, index, found[-1][1], headers)
            # A header that is only repeated, as on a new page, leaves the units as they were.
            if start < index or cells != sheet.rows[found[-1][1]][1]:
                found.append((start, index, kind))
    if not found:
        return [(None, sheet)]
    captions = (*_unit_remarks(replace(sheet, rows=sheet.rows[: found[0][1]])), *sheet.captions)
    return [
        (kind, replace(sheet, rows=sheet.rows[start:stop], captions=captions))
        for (start, _, kind), stop in zip(found, [*(start for start, *_ in found[1:]), None], strict=True)
    ]


def _first_title(sheet: Sheet, header: int, earlier_header: int, headers: _Headers) -> int:
    """Return the index of the first row that belongs to this header and not to the table above."""
    rows, start = sheet.rows, header
    first_column = next(index for index, cell in enumerate(rows[earlier_header][1]) if cell)
    while start > max(earlier_header + 1, header - _MOST_TITLES):
        number, cells = rows[start - 1]
        texts = [cell for cell in cells if cell]
        is_group = not any(sheet.filled(number, cells)[: first_column + 1]) and any(map(units_in, texts))
        # After an empty row, a lone cell is a title. In a table with many empty rows, it may be a name.
        stands_apart = (
            rows[start - 2][0] < number - 1 and rows[earlier_header + 1][0] == rows[earlier_header][0] + 1
        )
        is_title = len(texts) == 1 and (
            stands_apart
            or is_unit_remark(texts[0])
            or any(len(merge.columns) > 1 for merge in sheet.merges.get(number, ()))
            or split_heading(texts[0].strip("#:[]"))[0] in headers.kinds
        )
        if not (is_group or is_title):
            break
        start -= 1
    return start


def _unit_remarks(sheet: Sheet) -> list[tuple[str, str]]:
    return [(f"{sheet.where}:{n}", cell) for n, cells in sheet.rows for cell in cells if is_unit_remark(cell)]
