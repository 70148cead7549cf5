"""Tables of recipes and of set-up times."""

from collections import defaultdict
from itertools import groupby
from unicodedata import normalize

from branchline.files.conform import validate_at
from branchline.files.headings import Column, Columns
from branchline.files.tables import Row, Table
from branchline.files.timed import split_list
from branchline.importers.draft import Draft, number
from pta_mpc.model.errors import InputError, Misfit
from pta_mpc.model.layout import MAX_RECIPES, Layout
from pta_mpc.model.steps import Recipe, Step

RECIPE_COLUMNS: Columns = {
    "recipe": Column("text"),
    "operation": Column("text", ("do",)),
    "step": Column("number", ("sequence", "step no")),
    "station": Column("text", ("machine",)),
    "duration": Column("time", ("time", "cycle time", "process time", "processing time")),
    "verdicts": Column("text"),
    "tries": Column("number"),
}
SETUP_COLUMNS: Columns = {
    "station": Column("text", ("machine",)),
    "from": Column("text", ("from type",)),
    "to": Column("text", ("to type",)),
    "setup": Column("time", ("set-up time", "changeover", "changeover time", "time", "duration")),
}


def setups_by_station(tables: list[Table]) -> dict[str, tuple[str, dict[str, dict[str, str]]]]:
    """Each station's table, with the place of its first row."""
    found: dict[str, tuple[str, dict[str, dict[str, str]]]] = {}
    for row in (row for table in tables for row in table):
        station, old, new, time = (_cell(row, key) for key in SETUP_COLUMNS)
        times = found.setdefault(station, (row.where, {}))[1].setdefault(old, {})
        if new in times:
            raise InputError(f"{row.where}: the set-up of {station!r} from {old!r} to {new!r} is given twice")
        times[new] = time
    return found


def add_recipes(draft: Draft, table: Table) -> None:
    """Call it once the stations are in."""
    by_recipe: defaultdict[str, list[Row]] = defaultdict(list)
    name, spellings = "", dict[str, str]()
    for row in table:
        # People name a recipe only in its first row.
        name = row.cells.get("recipe", name) or _cell(row, "recipe")
        # A slip of the hand would take a step out of the recipe.
        if (first := spellings.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            raise InputError(
                f"{row.where}: the recipe {name!r} is spelt {first!r} at {by_recipe[first][0].where}"
            )
        # Likewise, they name a step only in the row of its first station.
        if by_recipe[name] and "station" in row.cells and "operation" not in row.cells:
            above = by_recipe[name][-1].cells
            if row.cells.get("step", above.get("step")) == above.get("step"):
                row.cells.update({key: above[key] for key in ("step", "operation") if key in above})
        by_recipe[name].append(row)
        if len(by_recipe) > MAX_RECIPES:
            raise InputError(f"{row.where}: more than the limit of {MAX_RECIPES:,} recipes")
    numbered = "step" in table.columns
    if "station" in table.columns and not numbered:
        draft.assume("rows in a row with one operation and different stations are one step's alternatives")
    stations = Layout(stations=tuple(draft.stations.values()))
    for name, rows in by_recipe.items():
        if name in draft.recipes:
            raise InputError(f"{rows[0].where}: the recipe {name!r} is defined twice")
        if numbered:
            rows.sort(key=_place)
        groups = groupby(rows, _place if numbered else _alternatives)
        steps = [_step(list(group), stations, draft) for _, group in groups]
        draft.recipes[name] = validate_at(rows[0].where, Recipe, {"steps": steps})


def _cell(row: Row, key: str) -> str:
    if key not in row.cells:
        raise InputError(f"{row.where}: {key!r} is missing")
    return row.cells[key]


def _place(row: Row) -> float:
    return number(_cell(row, "step"), row.where, "step")


def _alternatives(row: Row) -> tuple[str, str]:
    return _cell(row, "operation"), "" if "station" in row.cells else row.where


def _step(rows: list[Row], stations: Layout, draft: Draft) -> str | Step:
    fields: dict[str, object] = {}
    times: dict[str, str | float] = {}
    for row in rows:
        own = {"do": _cell(row, "operation"), "verdicts": _verdicts(row), "tries": row.cells.get("tries")}
        if station := row.cells.get("station"):
            if station in times:
                raise InputError(f"{row.where}: the step has a time for {station!r} already")
            times[station] = row.cells.get("duration") or _usual_time(row, draft)
        elif len(rows) > 1:
            raise InputError(f"{row.where}: several rows have this step's number, so each needs a station")
        else:
            own["time"] = row.cells.get("duration")
        for key, value in own.items():
            if value and fields.setdefault(key, value) != value:
                column = "operation" if key == "do" else key
                raise InputError(f"{row.where}: {column}: {rows[0].where} is the same step, and has another")
    untimed = times and not any("duration" in row.cells for row in rows)
    offering = {each.id for each in stations.stations if each.offers(str(fields["do"]))} if untimed else None
    # Naming the stations that offer the operation anyway adds nothing, and their times should stay their own.
    if times.keys() == offering:
        times = {}
    step = validate_at(rows[0].where, Step, fields | ({"times": times} if times else {}))
    try:
        stations.check_steps((step,))
    except Misfit as misfit:
        row = next((row for row in rows if row.cells.get("station") == misfit.path[-1]), rows[0])
        raise InputError(f"{row.where}: {misfit}") from None
    return step if len(fields) > 1 or times else step.do


def _usual_time(row: Row, draft: Draft) -> float:
    draft.assume("a step with a station and no time takes that station's time for the operation", row.where)
    return draft.require(row.where, row.cells["station"]).visit_time([row.cells["operation"]])


def _verdicts(row: Row) -> dict[str, list[str]]:
    verdicts = {}
    for part in filter(str.strip, row.cells.get("verdicts", "").replace("\n", ";").split(";")):
        verdict, colon, steps = part.partition(":")
        if not colon or verdict.strip() in verdicts:
            raise InputError(f"{row.where}: verdicts: write each once, as in `reject: mend > inspect`")
        verdicts[verdict.strip()] = split_list(steps)
    return verdicts
