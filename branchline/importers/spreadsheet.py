"""A plant from tables and from-to charts, in any mix of sheets and files."""

from dataclasses import replace
from itertools import chain

from branchline.files.conform import validate_at
from branchline.files.sheets import Sheet
from branchline.files.tables import MAX_TITLE_ROWS, Row, Table, find_table, heading_keys, read_heading
from branchline.files.timed import split_list
from branchline.files.tree import fold
from branchline.importers.chart import find_chart, is_chart_header
from branchline.importers.columns import (
    LINK_COLUMNS,
    NUMERIC,
    RESOURCE_COLUMNS,
    SETTING_COLUMNS,
    STATION_COLUMNS,
    add_link,
    add_resource,
    add_station,
)
from branchline.importers.draft import Draft
from branchline.importers.process_tables import RECIPE_COLUMNS, SETUP_COLUMNS, add_recipes, setups_by_station
from pta_mpc.model.errors import InputError
from pta_mpc.model.station import Station

# Without an id column, the names are the ids.
_NAMED_STATIONS = {
    **STATION_COLUMNS,
    "id": ("name", "station name", "machine name"),
    "label": ("description",),
}
_LINK_KEYS, _STATION_KEYS = heading_keys(LINK_COLUMNS), heading_keys(STATION_COLUMNS)
_RESOURCE_KEYS, _SETTING_KEYS = heading_keys(RESOURCE_COLUMNS), heading_keys(SETTING_COLUMNS)
_TITLES = ("links", "stations", "resources", "settings", "recipes", "setups")
_RECIPE_KEYS, _SETUP_KEYS = heading_keys(RECIPE_COLUMNS), heading_keys(SETUP_COLUMNS)
_ONLY_OF_SETUPS = {
    word: key for word, key in _SETUP_KEYS.items() if key != "station" and word not in _LINK_KEYS
}
_FURTHER_TABLES = {
    "resources": (RESOURCE_COLUMNS, ("id",)),
    "recipes": (RECIPE_COLUMNS, ("recipe", "operation")),
    "setups": (SETUP_COLUMNS, ("station", "from", "to")),
}


def read_spreadsheets(sheets: list[Sheet], draft: Draft) -> None:
    stations: list[Table] = []
    links: list[Table] = []
    further: dict[str, list[Table]] = {kind: [] for kind in _FURTHER_TABLES}
    charted: list[tuple[str, str]] = []
    for sheet in (part for whole in sheets for part in _stacked(whole)):
        if table := find_table(sheet, SETTING_COLUMNS, ("setting", "value")):
            for row in table:
                if "value" in row.cells:
                    draft.add_setting(row.where, row.cells.get("setting", ""), str(row.cells["value"]))
            continue
        kind = next(filter(None, (_kind(cells) for _, cells in sheet.rows[:MAX_TITLE_ROWS])), "")
        if kind in further and (table := find_table(sheet, *_FURTHER_TABLES[kind])):
            further[kind].append(table)
            continue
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
    draft.drop(
        "columns that a layout has no place for",
        *(c for t in chain(stations, links, *further.values()) for c in t.ignored),
    )
    draft.drop("rows of totals", *(t.totals.where for t in stations + links if t.totals))
    for table in stations:
        for row in table.with_plain_numbers(NUMERIC):
            add_station(draft, row.where, row.cells, table.units)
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
    for name, (where, setup) in setups_by_station(further["setups"]).items():
        if (station := draft.require(where, name)).setup:
            raise InputError(f"{where}: {name!r} has a set-up time in the table of stations already")
        draft.stations[name] = validate_at(
            where, Station, station.model_dump(exclude_defaults=True) | {"setup": setup}
        )
    for table in further["recipes"] if draft.stations else ():
        add_recipes(draft, table)
    for table in further["resources"]:
        for row in table.with_plain_numbers(NUMERIC):
            add_resource(draft, row.where, row.cells)
    draft.found = {"stations": len(draft.stations), "links": sum(len(table.rows) for table in links)}


def _successors(stations: Table) -> Table:
    rows = [
        Row(row.where, {"from": row.cells["id"], "to": target})
        for row in stations
        for target in split_list(row.cells.get("next", "").strip("-–—"))
    ]
    return replace(stations, rows=rows)


def _kind(cells: list[str]) -> str | None:
    """The table that has this row as its header."""
    folded = {fold(cell) for cell in cells[:30] if cell}
    if {"recipe", "operation"} <= {_RECIPE_KEYS.get(cell) for cell in folded}:
        return "recipes"
    if {"station", "from", "to"} <= {_SETUP_KEYS.get(cell) for cell in folded} and any(
        read_heading(cell, _ONLY_OF_SETUPS)[0] for cell in cells[:30]
    ):
        return "setups"
    if {"from", "to"} <= {_LINK_KEYS.get(cell) for cell in folded}:
        return "links"
    if {"setting", "value"} <= {_SETTING_KEYS.get(cell) for cell in folded}:
        return "settings"
    station = {_STATION_KEYS[cell] for cell in folded if cell in _STATION_KEYS}
    resource = {_RESOURCE_KEYS[cell] for cell in folded if cell in _RESOURCE_KEYS}
    named_twice = {"id", "resources"} <= station
    fits = "id" in resource and not named_twice and station <= {"id", "resources", "capacity", "label"}
    if fits and (resource & {"stations", "links", "shared"} or station == {"resources", "capacity"}):
        return "resources"
    return "stations" if "id" in station and len(station) > 1 else None


def _stacked(sheet: Sheet) -> list[Sheet]:
    """The sheet, cut where a table of another kind starts under the one before."""
    parts, start, kinds = [], 0, set[str]()
    for index, (_, cells) in enumerate(sheet.rows):
        if (kind := _kind(cells)) and kind not in kinds:
            if kinds:
                titled = fold("".join(sheet.rows[index - 1][1])).strip("#:[]") in _TITLES
                parts.append(replace(sheet, rows=sheet.rows[start : index - titled]))
                start = index
            kinds.add(kind)
    return [*parts, replace(sheet, rows=sheet.rows[start:])]
