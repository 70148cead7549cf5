"""A from-to chart: a square of numbers, with the sources down its side and the targets along its top."""

import re
from itertools import count

from branchline.files.headings import MAX_TITLE_ROWS, Unit, is_unit_remark, is_units_row
from branchline.files.sheets import Sheet
from branchline.files.tables import TOTALS, Row, Table
from branchline.files.tree import fold
from branchline.files.units import UNITS, units_in
from branchline.importers.columns import LINK_COLUMNS
from branchline.importers.draft import Draft, Tally
from pta_mpc.model.errors import InputError

_CORNER = re.compile(r"(from|von)\W*(to|nach)\b|(to|nach)\W*(from|von)\b", re.IGNORECASE)
_NO_LINK = re.compile(r"[-–—]*|0+([.,]0*)?|n/a|inf|∞|no|false", re.IGNORECASE)
_TICKS = {"x", "✓", "yes", "true"}


def _header(sheet: Sheet) -> tuple[int, int] | None:
    """The header's index among the rows, and the column that names the sources."""
    for side in range(4):
        names = [cells[side] if side < len(cells) else "" for _, cells in sheet.rows]
        last = {fold(name): index for name, index in dict(zip(names, count())).items() if name}
        lowest = max(last.values(), default=0)
        for index, (_, cells) in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
            targets = set(filter(None, cells[side + 1 :]))
            shared = sum(last.get(name, 0) > index for name in set(map(fold, targets)))
            marked = _CORNER.match(names[index]) and len(targets) > 1
            mostly_shared = shared >= max(2, len(targets) / 2) and names[index] not in targets
            has_corner = shared and len(targets) > 1 and not names[index]
            if index < lowest and (marked or mostly_shared or has_corner):
                return index, side
    return None


def is_chart_header(sheet: Sheet, where: str) -> bool:
    """A chart of stations named `source` and `target` starts much like a link table."""
    found = _header(sheet)
    return found is not None and where == f"{sheet.where}:{sheet.rows[found[0]][0]}"


def find_chart(sheet: Sheet, draft: Draft) -> tuple[list[str], Table] | None:
    """The chart's stations, and its links as a link table would give them."""
    if (found := _header(sheet)) is None:
        return None
    (start, side), options = found, draft.options
    line, header = sheet.rows[start]
    targets = {n: name for n, name in enumerate(header) if n > side and name}
    above = [*(cell for _, cells in sheet.rows[:start] for cell in cells), *header[: side + 1]]
    body = []
    for number, cells in sheet.rows[start + 1 :]:
        if len(cells) - cells.count("") == 1 and is_unit_remark("".join(cells)):
            above += cells
        elif any(cells[side:]):
            body.append((f"{sheet.where}:{number}", sheet.filled(number, cells)))
    if body and is_units_row(body[0][1], [side]):
        above += (f"({unit})" for unit in body.pop(0)[1])
    for where, cells in body:
        if not cells[side]:
            raise InputError(f"{where}: this row of the chart names no station")
    sources = [cells[side] for _, cells in body]
    spelt = {fold(name): name for name in sorted(set(sources) - set(targets.values()))}
    for column, name in targets.items():
        if name not in sources and fold(name) in spelt:
            draft.assume("columns that differ from a row only in case or spacing are that station", name)
            targets[column] = spelt[fold(name)]
    for names in (sources, list(targets.values())):
        if len(set(names)) < len(names):
            twin = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{sheet.where}:{line}: the chart names {twin!r} twice on one side")
    rows, tally = [], Tally()
    for where, cells in body:
        for column, cell in enumerate(cells[side + 1 :], side + 1):
            if _NO_LINK.fullmatch(cell):
                continue
            if column not in targets:
                raise InputError(f"{where}: {cell!r} has no station above it")
            ends = {"from": cells[side], "to": targets[column]}
            if ends["from"] != ends["to"] and not TOTALS & {end.lower() for end in ends.values()}:
                tally.link(where, *ends.values())
                valued = options.chart != "flow" and cell.lower() not in _TICKS
                rows.append(Row(where, ends | ({options.chart: cell} if valued else {})))
    captions = [text for _, text in sheet.captions]
    named = next(filter(None, (set[str]().union(*map(units_in, each)) for each in (above, captions))), set())
    lengths, times = named & UNITS["length"], named & UNITS["time"]
    if options.chart == "duration" and lengths and not times:
        raise InputError(f"{sheet.where}:{line}: the chart is in {min(lengths)}; add --chart distance")
    unit = Unit(" or ".join(sorted({"duration": times, "distance": lengths}.get(options.chart, ()))))
    stations = [name for name in dict.fromkeys([*sources, *targets.values()]) if name.lower() not in TOTALS]
    return stations, Table(f"{sheet.where}:{line}", LINK_COLUMNS, rows, {options.chart: unit}, sheet.mark)
