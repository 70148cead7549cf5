"""A plant from station tables, link tables and from-to charts, in any mix of sheets and files."""

from dataclasses import replace

from branchline.files.sheets import Sheet
from branchline.files.tables import Row, Table, find_table, heading_keys, split_list
from branchline.files.tree import fold
from branchline.importers.chart import find_chart, is_chart_header
from branchline.importers.columns import LINK_COLUMNS, NUMERIC, STATION_COLUMNS, add_link, add_station
from branchline.importers.draft import Draft
from pta_mpc.model.errors import InputError

# Without an id column, the names are the ids.
_NAMED_STATIONS = {
    **STATION_COLUMNS,
    "id": ("name", "station name", "machine name"),
    "label": ("description",),
}
_LINK_KEYS, _STATION_KEYS = heading_keys(LINK_COLUMNS), heading_keys(STATION_COLUMNS)


def read_spreadsheets(sheets: list[Sheet], draft: Draft) -> None:
    stations: list[Table] = []
    links: list[Table] = []
    charted: list[tuple[str, str]] = []
    for sheet in (part for whole in sheets for part in _stacked(whole)):
        table = (
            find_table(sheet, LINK_COLUMNS, ("from", "to"))
            or find_table(sheet, STATION_COLUMNS, ("id",))
            or find_table(sheet, _NAMED_STATIONS, ("id",))
        )
        if table and not is_chart_header(sheet, table.where):
            (links if "from" in table.units else stations).append(table)
        elif chart := find_chart(sheet, draft):
            charted += ((chart[1].where, name) for name in chart[0])
            links.append(chart[1])
            draft.assume(
                f"the chart leads from rows to columns, and holds each link's {draft.options.chart} "
                "(--chart); 0 or an empty cell is no link"
            )
        else:
            draft.drop("sheets with no table of stations or links", sheet.where)
    if not stations and not links:
        raise InputError(
            f"{sheets[0].where}: no table found; expected a header with `id` for stations, "
            "one with `from` and `to` for links, or a from-to chart"
        )
    draft.format = "from-to chart" if charted else "tables"
    draft.drop("columns that a layout has no place for", *(c for t in stations + links for c in t.ignored))
    draft.drop("rows of totals", *(t.totals.where for t in stations + links if t.totals))
    for table in stations:
        for row in table.with_plain_numbers(NUMERIC):
            add_station(draft, row.where, row.cells)
    links += (_successors(table) for table in stations if "next" in table.units)
    if not stations:
        draft.assume("there is no station table, so every station has the default values")
        ends = [(r.where, r.cells[end]) for t in links for r in t for end in ("from", "to") if end in r.cells]
        for where, name in charted + ends:
            if name not in draft.stations:
                draft.add_station(where, {"id": name})
    if not links:
        draft.assume("there are no links; to add them, name the link table's file as well")
    for table in links:
        for row in table.with_plain_numbers(NUMERIC):
            add_link(draft, row.where, row.cells, table.units)
    draft.found = {"stations": len(draft.stations), "links": sum(len(table.rows) for table in links)}


def _successors(stations: Table) -> Table:
    rows = [
        Row(row.where, {"from": row.cells["id"], "to": target})
        for row in stations
        for target in split_list(row.cells.get("next", "").strip("-–—"))
    ]
    return replace(stations, rows=rows)


def _stacked(sheet: Sheet) -> list[Sheet]:
    """The sheet, cut in two if it has a station table and a link table one under the other."""
    first = None
    for index, (_, cells) in enumerate(sheet.rows):
        folded = [fold(cell) for cell in cells[:30]]
        is_links = {"from", "to"} <= {_LINK_KEYS.get(cell) for cell in folded}
        keys = {_STATION_KEYS[cell] for cell in folded if cell in _STATION_KEYS}
        if not is_links and not ("id" in keys and len(keys) > 1):
            continue
        if first is None:
            first = is_links
        elif first != is_links:
            titled = fold("".join(sheet.rows[index - 1][1])).strip("#:[]") in ("links", "stations")
            return [
                replace(sheet, rows=sheet.rows[: index - titled]),
                replace(sheet, rows=sheet.rows[index:]),
            ]
    return [sheet]
