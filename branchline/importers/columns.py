"""Named values to stations and links: the columns of a table and the attributes of a graph alike."""

import re

from branchline.files.headings import Column, Columns
from branchline.files.timed import name_and_time, split_list
from branchline.importers.draft import Draft, number
from pta_mpc.model.errors import InputError

STATION_COLUMNS: Columns = {
    "id": Column(
        "text", ("station", "station id", "station no", "node", "node id", "machine", "machine id", "code")
    ),
    "label": Column("text", ("name", "station name", "machine name", "description", "bezeichnung")),
    "price": Column("number", ("cost", "costs", "kosten")),
    "duration": Column("time", ("time", "cycle time", "process time", "processing time", "dauer")),
    "capacity": Column("number", ("slots", "kapazität")),
    "operations": Column("list", ("operation", "ops", "skills", "capabilities", "processes")),
    "risk": Column("number"),
    "standby": Column("text", ("redundant", "backup")),
    "mtbf": Column("time"),
    "mttr": Column("time"),
    "heartbeat": Column("time"),
    "timeout": Column("time", ("time-out",)),
    "queue": Column("text", ("queue discipline",)),
    "through": Column("text", ("pass through",)),
    "halt": Column("text", ("may halt",)),
    "setup": Column("time", ("set-up time", "changeover", "changeover time", "rüstzeit")),
    "batch wait": Column("time"),
    "rejects": Column("number", ("reject rate",)),
    "dispatch": Column("text", ("dispatch rule",)),
    "resources": Column("list", ("resource",)),
    "x": Column("number", ("pos x", "position x", "x position", "x pos")),
    "y": Column("number", ("pos y", "position y", "y position", "y pos")),
    "position": Column("text", ("pos",)),
    "next": Column("list", ("successors", "next stations", "links to")),
}
LINK_COLUMNS: Columns = {
    "from": Column("text", ("source", "from station", "from id", "from node", "origin", "von")),
    "to": Column("text", ("target", "to station", "to id", "to node", "destination", "nach")),
    "price": Column("number", ("cost", "costs", "kosten")),
    "duration": Column("time", ("time", "travel time", "transfer time", "transport time", "dauer")),
    "distance": Column("length", ("length",)),
    "speed": Column("speed"),
    "standby": Column("text", ("redundant", "backup")),
    "two-way": Column("text", ("bidirectional", "both ways")),
    "resources": Column("list", ("resource",)),
}
RESOURCE_COLUMNS: Columns = {
    "id": Column("text", ("resource", "resource id")),
    "stations": Column("list"),
    "links": Column("text"),
    "capacity": Column("number", ("kapazität",)),
    "shared": Column("text"),
}
SETTING_COLUMNS: Columns = {"setting": Column("text", ("key",)), "value": Column("text")}
_NUMERIC = {key for key, column in (*STATION_COLUMNS.items(), *LINK_COLUMNS.items()) if column.quantity}

_YES = {"true", "yes", "y", "1", "1.0", "x", "✓", "ja", "j", "wahr", "oui", "vrai"}
_NO = {"false", "no", "n", "0", "0.0", "-", "", "nein", "falsch", "non", "faux"}
_NAME_WITH_TIME = re.compile(r"[^=:]{1,200}[ (][\d.,]{1,12} ?(s|sec|min|h)\)?")
_BLANK = {"-", "–", "—", "n/a"}
_METRES_PER = {"": 1, "m": 1, "mm": 0.001, "cm": 0.01, "km": 1000, "ft": 0.3048}
_SPEED_UNITS = {"": 1, "m/s": 1, "mm/s": 0.001, "m/min": 1 / 60, "km/h": 1 / 3.6}


def _truth(where: str, key: str, text: str) -> bool:
    if text.lower() not in _YES | _NO:
        raise InputError(f"{where}: {key}: expected yes or no, not {text!r}")
    return text.lower() in _YES


def _names(text: str) -> list[str]:
    if text.startswith("[") and text.endswith("]"):
        return [name.strip("'\"") for name in split_list(text[1:-1])]
    return split_list(text)


def _measure(where: str, key: str, text: str, units: dict[str, float]) -> float:
    digits = text.rstrip("abcdefghijklmnopqrstuvwxyz/ ")
    unit = text[len(digits) :].strip()
    value = number(digits or text, where, key)
    if unit not in units:
        raise InputError(
            f"{where}: {key}: unknown unit {unit!r}; use one of {', '.join(filter(None, units))}"
        )
    return value * units[unit]


def _filled(draft: Draft, where: str, cells: dict[str, str]) -> dict[str, str]:
    blank = {key for key, text in cells.items() if text.lower() in _BLANK} - {"id", "from", "to"}
    if blank & _NUMERIC:
        draft.assume("a dash or n/a in place of a number stands for the default", where)
    return {key: text for key, text in cells.items() if key not in blank}


def add_station(draft: Draft, where: str, cells: dict[str, str], unit: str = "") -> None:
    """Add a station. `unit` is that of the times in its list of operations."""
    cells = _filled(draft, where, cells)
    fields: dict[str, object] = {k: v for k, v in cells.items() if k not in ("x", "y", "next", "resources")}
    fields["standby"] = _truth(where, "standby", cells.get("standby", ""))
    fields |= {key: _truth(where, key, cells[key]) for key in ("through", "halt") if key in cells}
    if cells.get("queue", "")[:1].isdecimal():
        draft.drop("numbers under `queue`, which is `any` or `fifo`; a queue's length is a `capacity`", where)
        del fields["queue"]
    fields["operations"] = _operations(where, cells.get("operations", ""), unit)
    if timed := [name for name in _names(cells.get("operations", "")) if _NAME_WITH_TIME.fullmatch(name)]:
        draft.assume("these are names of operations; to give one a time, write it as in cut=5 min", *timed)
    if wait := fields.pop("batch wait", None):
        fields["batch"] = {"wait": wait}
    if "position" in cells:
        fields["position"] = re.split(r"[,; ]+", cells["position"].strip("[]() "))
    if "x" in cells or "y" in cells:
        fields["position"] = [number(cells.get(axis, ""), where, axis) for axis in "xy"]
    draft.add_station(where, fields)
    for resource in _resources_in(draft, cells):
        draft.add_resource(where, {"id": resource, "stations": [cells["id"]]})


def _operations(where: str, text: str, unit: str) -> list[str] | dict[str, str | None]:
    try:
        timed = [name_and_time(item, unit) for item in _names(text)]
    except ValueError as error:
        raise InputError(f"{where}: operations: {error}") from None
    if not any(time for _, time in timed):
        return [name for name, _ in timed]
    if len(dict(timed)) < len(timed):
        raise InputError(f"{where}: operations: one is listed twice")
    return dict(timed)


def _resources_in(draft: Draft, cells: dict[str, str]) -> list[str]:
    if names := _names(cells.get("resources", "")):
        draft.assume("a resource takes one product at a time, unless a table of resources says otherwise")
    return names


def add_resource(draft: Draft, where: str, cells: dict[str, str]) -> None:
    if "id" not in cells:
        raise InputError(f"{where}: 'id' is missing")
    cells = _filled(draft, where, cells)
    fields: dict[str, object] = {key: cells[key] for key in ("id", "capacity") if key in cells}
    fields["stations"] = _names(cells.get("stations", ""))
    links = cells.get("links", "")
    separator = next((mark for mark in ";|\n" if mark in links), ",")
    fields["links"] = [link for link in links.split(separator) if link.strip()]
    if (shared := cells.get("shared", "")).lower() not in _NO:
        fields["shared"] = "same-direction" if shared.lower() in _YES else shared
    draft.add_resource(where, fields)


def link_ends(cells: dict[str, str]) -> list[tuple[str, str]]:
    """Return the two ends of each link that a row stands for."""
    source, target = cells.get("from", ""), cells.get("to", "")
    two_way = cells.get("two-way", "").lower() in _YES and source != target
    return [(source, target), (target, source)] if two_way else [(source, target)]


def add_link(draft: Draft, where: str, cells: dict[str, str]) -> None:
    for end in ("from", "to"):
        if end not in cells:
            raise InputError(f"{where}: {end!r} is missing")
    source, target = cells["from"], cells["to"]
    cells = _filled(draft, where, cells)
    fields: dict[str, object] = {key: cells[key] for key in ("price", "duration") if key in cells}
    fields["standby"] = _truth(where, "standby", cells.get("standby", ""))
    if "distance" in cells and "duration" not in cells:
        speed = _measure(where, "speed", cells.get("speed", "0"), _SPEED_UNITS)
        if not speed:
            speed = draft.options.speed
            draft.assume(f"distances are covered at {speed:g} m/s (--speed), and are metres unless marked")
        metres = _measure(where, "distance", cells["distance"], _METRES_PER)
        fields["duration"] = round(metres / speed, 3)
    _truth(where, "two-way", cells.get("two-way", ""))
    for ends in link_ends(cells):
        draft.add_link(where, *ends, fields)
        for resource in _resources_in(draft, cells) if source != target else ():
            draft.add_resource(where, {"id": resource, "links": ["->".join(ends)]})
