"""A plant from tables and from-to charts, in any mix of sheets and files."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice

from branchline.files.conform import validate_at
from branchline.files.headings import Column, Columns, heading_keys, split_heading
from branchline.files.parts import parts_of
from branchline.files.sheets import Sheet
from branchline.files.tables import Row, Table, find_table
from branchline.files.timed import split_list
from branchline.importers.chart import find_chart, is_chart_header
from branchline.importers.columns import (
    LINK_COLUMNS,
    RESOURCE_COLUMNS,
    SETTING_COLUMNS,
    STATION_COLUMNS,
    add_link,
    add_resource,
    add_station,
    link_ends,
)
from branchline.importers.draft import Draft, Tally
from branchline.importers.process_tables import RECIPE_COLUMNS, SETUP_COLUMNS, add_recipes, setups_by_station
from pta_mpc.model.errors import InputError
from pta_mpc.model.station import Station

_TABLES: dict[str, tuple[Columns, tuple[str, ...]]] = {
    "recipes": (RECIPE_COLUMNS, ("recipe", "operation")),
    "setups": (SETUP_COLUMNS, ("station", "from", "to", "setup")),
    "links": (LINK_COLUMNS, ("from", "to")),
    "settings": (SETTING_COLUMNS, ("setting", "value")),
    "resources": (RESOURCE_COLUMNS, ("id",)),
    "stations": (STATION_COLUMNS, ("id",)),
}
"""Each kind of table, with its columns and those that it must have. A header is of the first that fits."""
_KEYS = {kind: heading_keys(columns) for kind, (columns, _) in _TABLES.items()}
_NAMED_STATIONS = {
    **STATION_COLUMNS,
    "id": Column("text", ("name", "station name", "machine name")),
    "label": Column("text", ("description",)),
}
"""Without an id column, the names are the ids."""


def read_spreadsheets(sheets: list[Sheet], draft: Draft) -> None:
    tables, charted = _tables_in(sheets, draft)
    stations, links = tables["stations"], tables["links"]
    if not stations and not links:
        raise InputError(
            f"{sheets[0].where}: no table found; expected a header with `id` for stations, "
            "one with `from` and `to` for links, or a from-to chart"
        )
    draft.format = "from-to chart" if charted else "tables"
    rows_of_links = _count(stations, links)
    for row in chain(*tables["settings"]):
        if "value" in row.cells:
            draft.add_setting(row.where, row.cells.get("setting", ""), row.cells["value"])
    for table in stations:
        unit = table.units["operations"].name if "operations" in table.units else ""
        for row in table:
            add_station(draft, row.where, row.cells, unit)
    if not stations:
        draft.assume("there is no station table, so every station has the default values")
        for where, name in chain(charted, _ends(links)):
            if name not in draft.stations:
                draft.add_station(where, {"id": name})
    if not links and not any("next" in table.columns for table in stations):
        draft.assume("there are no links; to add them, name the link table's file as well")
    for row in chain(*links, _successors(stations)):
        add_link(draft, row.where, row.cells)
    for name, (where, setup) in setups_by_station(tables["setups"]).items():
        if (station := draft.require(where, name)).setup:
            raise InputError(f"{where}: {name!r} has a set-up time in the table of stations already")
        draft.stations[name] = validate_at(
            where, Station, station.model_dump(exclude_defaults=True) | {"setup": setup}
        )
    for table in tables["recipes"] if draft.stations else ():
        add_recipes(draft, table)
    for row in chain(*tables["resources"]):
        add_resource(draft, row.where, row.cells)
    for table in chain(*tables.values()):
        draft.drop("columns that a layout has no place for", *table.ignored)
        for (kind, message), places in table.notes.items():
            (draft.drop if kind == "dropped" else draft.assume)(message, *places)
    draft.found = {"stations": len(draft.stations), "links": rows_of_links}


def _tables_in(sheets: list[Sheet], draft: Draft) -> tuple[dict[str, list[Table]], list[tuple[str, str]]]:
    """Return the tables by kind, and the place and name of each station in a chart."""
    tables: defaultdict[str, list[Table]] = defaultdict(list)
    charted: list[tuple[str, str]] = []
    draft.drop("hidden sheets", *(sheet.where for sheet in sheets if sheet.hidden))
    kinds = {kind: columns for kind, (columns, _) in _TABLES.items()}
    for kind, part in (each for sheet in sheets if sheet.rows for each in parts_of(sheet, kinds, _kind)):
        if kind and kind not in ("stations", "links") and (table := find_table(part, *_TABLES[kind])):
            tables[kind].append(table)
            continue
        table = (
            find_table(part, *_TABLES["links"])
            or find_table(part, *_TABLES["stations"])
            or find_table(part, _NAMED_STATIONS, ("id",))
        )
        if table and not is_chart_header(part, table.where):
            _check_direction(table)
            tables["links" if "from" in table.columns else "stations"].append(table)
        elif chart := find_chart(part, draft):
            charted += ((chart[1].where, name) for name in chart[0])
            tables["links"].append(chart[1])
            draft.assume(
                f"the chart leads from rows to columns, and holds each link's {draft.options.chart} "
                "(--chart); 0 or an empty cell is no link"
            )
        else:
            draft.drop("sheets with no table of stations or links", part.where)
    return tables, charted


def _check_direction(table: Table) -> None:
    """In a table that is turned on its side, the headings would be taken for the stations' names."""
    names = {split_heading(row.cells.get("id", ""))[0] for row in islice(table.typed, 3)}
    if len(table.columns) == 1 and table.ignored and names and names <= _KEYS["stations"].keys():
        raise InputError(f"{table.where}: the headings run down the first column; put them in a row")


def _count(stations: list[Table], links: list[Table]) -> int:
    """Return the number of rows that give links, or raise if the plant is past a limit."""
    tally, rows = Tally(), 0
    for row in chain(*(table.typed for table in stations)):
        tally.station(row.where, row.cells.get("id", ""))
    for row in chain(*(table.typed for table in links), _successors(stations)):
        rows += 1
        for ends in link_ends(row.cells):
            tally.link(row.where, *ends)
    for where, name in () if stations else _ends(links):
        tally.station(where, name)
    return rows


def _ends(links: list[Table]) -> Iterator[tuple[str, str]]:
    for where, cells in chain(*(table.typed for table in links)):
        yield from ((where, str(cells[end])) for end in ("from", "to") if end in cells)


def _successors(stations: list[Table]) -> Iterator[Row]:
    for where, cells in chain(*(table.typed for table in stations if "next" in table.columns)):
        for target in split_list(cells.get("next", "").strip("-–—")):
            yield Row(where, {"from": str(cells.get("id", "")), "to": target})


def _kind(headings: set[str]) -> str | None:
    """Return the kind of table that has these folded headings."""
    keys = {kind: {known[each] for each in headings if each in known} for kind, known in _KEYS.items()}
    station, resource = keys["stations"], keys["resources"]
    further = {
        # Links may have a machine and a time too, so set-ups need a heading of their own.
        "setups": any(
            _KEYS["setups"].get(each, "station") != "station" for each in headings - _KEYS["links"].keys()
        ),
        "resources": not {"id", "resources"} <= station
        and station <= {"id", "resources", "capacity", "label"}
        and bool(resource & {"stations", "links", "shared"} or station == {"resources", "capacity"}),
        "stations": len(station) > 1,
    }
    fitting = (kind for kind, (_, required) in _TABLES.items() if keys[kind] >= set(required))
    return next((kind for kind in fitting if further.get(kind, True)), None)
