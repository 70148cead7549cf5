"""A from-to chart: a square of numbers, with the sources down its side and the targets along its top."""

import re

from branchline.files.sheets import Sheet
from branchline.files.tables import MAX_TITLE_ROWS, TOTALS, Row, Table, is_units_row
from branchline.files.tree import fold
from branchline.importers.draft import Draft
from pta_mpc.model.errors import InputError

_CORNER = re.compile(r"(from|von)\W*(to|nach)\b|(to|nach)\W*(from|von)\b", re.IGNORECASE)
_UNIT = re.compile(r"(?:[(\[]|\bin )(ms|s|sec|seconds|min|minutes|h|hours|mm|cm|m|km|ft)\b", re.IGNORECASE)
_NO_LINK = re.compile(r"[-–—]*|0+([.,]0*)?|n/a|inf|∞|no|false", re.IGNORECASE)
_TICKS = {"x", "✓", "yes", "true"}


def _header(sheet: Sheet) -> tuple[int, int] | None:
    """The header's index among the rows, and the column that names the sources."""
    for side in range(4):
        names = [cells[side] if side < len(cells) else "" for _, cells in sheet.rows]
        for index, (_, cells) in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
            targets, sources = (set(filter(None, each)) for each in (cells[side + 1 :], names[index + 1 :]))
            shared = len({fold(name) for name in targets} & {fold(name) for name in sources})
            marked = _CORNER.match(names[index]) and len(targets) > 1
            mostly_shared = shared >= max(2, len(targets) / 2) and names[index] not in targets
            if sources and (marked or mostly_shared or (shared and len(targets) > 1 and not names[index])):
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
    body = [
        (f"{sheet.where}:{number}", cells) for number, cells in sheet.rows[start + 1 :] if any(cells[side:])
    ]
    above = [cell for _, cells in sheet.rows[: start + 1] for cell in cells[: side + 1]]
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
    rows = []
    for where, cells in body:
        for column, cell in enumerate(cells[side + 1 :], side + 1):
            if _NO_LINK.fullmatch(cell):
                continue
            if column not in targets:
                raise InputError(f"{where}: {cell!r} has no station above it")
            ends = {"from": cells[side], "to": targets[column]}
            if ends["from"] != ends["to"] and not TOTALS & {end.lower() for end in ends.values()}:
                valued = options.chart != "flow" and cell.lower() not in _TICKS
                rows.append(Row(where, ends | ({options.chart: cell} if valued else {})))
    unit = _UNIT.search(" ".join(above))
    units: dict[str, str] = {options.chart: unit[1].lower() if unit else ""}
    if options.chart == "duration" and units["duration"] in ("mm", "cm", "m", "km", "ft"):
        raise InputError(f"{sheet.where}:{line}: the chart is in {units['duration']}; add --chart distance")
    stations = [name for name in dict.fromkeys([*sources, *targets.values()]) if name.lower() not in TOTALS]
    return stations, Table(f"{sheet.where}:{line}", rows, units, [], sheet.mark)
