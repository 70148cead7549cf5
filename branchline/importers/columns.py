"""Named values to stations and links: the columns of a table and the attributes of a graph alike."""

import re
from collections.abc import Mapping

from branchline.files.tables import Columns
from branchline.files.timed import name_and_time, split_list
from branchline.importers.draft import Draft, number
from pta_mpc.model.errors import InputError

STATION_COLUMNS: Columns = {
    "id": ("station", "station id", "station no", "node", "node id", "machine", "machine id", "code"),
    "label": ("name", "station name", "machine name", "description", "bezeichnung"),
    "price": ("cost", "costs", "kosten"),
    "duration": ("time", "cycle time", "process time", "processing time", "dauer"),
    "capacity": ("slots", "kapazität"),
    "operations": ("operation", "ops", "skills", "capabilities", "processes"),
    "risk": (),
    "standby": ("redundant", "backup"),
    "mtbf": (),
    "mttr": (),
    "heartbeat": (),
    "timeout": ("time-out",),
    "queue": ("queue discipline",),
    "through": ("pass through",),
    "halt": ("may halt",),
    "setup": ("set-up time", "changeover", "changeover time", "rüstzeit"),
    "batch wait": (),
    "rejects": ("reject rate",),
    "dispatch": ("dispatch rule",),
    "resources": ("resource",),
    "x": ("pos x", "position x", "x position", "x pos"),
    "y": ("pos y", "position y", "y position", "y pos"),
    "position": ("pos",),
    "next": ("successors", "next stations", "links to"),
}
LINK_COLUMNS: Columns = {
    "from": ("source", "from station", "from id", "from node", "origin", "von"),
    "to": ("target", "to station", "to id", "to node", "destination", "nach"),
    "price": ("cost", "costs", "kosten"),
    "duration": ("time", "travel time", "transfer time", "transport time", "dauer"),
    "distance": ("length",),
    "speed": (),
    "standby": ("redundant", "backup"),
    "two-way": ("bidirectional", "both ways"),
    "resources": ("resource",),
}
RESOURCE_COLUMNS: Columns = {
    "id": ("resource", "resource id"),
    "stations": (),
    "links": (),
    "capacity": ("kapazität",),
    "shared": (),
}
SETTING_COLUMNS: Columns = {"setting": ("key",), "value": ()}
NUMERIC = {
    "price",
    "duration",
    "capacity",
    "risk",
    "mtbf",
    "mttr",
    "heartbeat",
    "timeout",
    "setup",
    "batch wait",
    "rejects",
    "x",
    "y",
    "distance",
    "speed",
}

_YES = {"true", "yes", "y", "1", "1.0", "x", "✓", "ja", "j", "wahr", "oui", "vrai"}
_NO = {"false", "no", "n", "0", "0.0", "-", "", "nein", "falsch", "non", "faux"}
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


def _measure(where: str, key: str, text: str, unit: str, units: dict[str, float]) -> float:
    digits = text.rstrip("abcdefghijklmnopqrstuvwxyz/ ")
    unit = text[len(digits) :].strip() or unit
    value = number(digits or text, where, key)
    if unit not in units:
        raise InputError(
            f"{where}: {key}: unknown unit {unit!r}; use one of {', '.join(filter(None, units))}"
        )
    return value * units[unit]


def _filled(draft: Draft, where: str, cells: dict[str, str]) -> dict[str, str]:
    blank = {key for key, text in cells.items() if text.lower() in _BLANK} - {"id", "from", "to"}
    if blank & NUMERIC:
        draft.assume("a dash or n/a in place of a number stands for the default", where)
    return {key: text for key, text in cells.items() if key not in blank}


def add_station(draft: Draft, where: str, cells: dict[str, str], units: Mapping[str, str] = {}) -> None:
    cells = _filled(draft, where, cells)
    fields: dict[str, object] = {k: v for k, v in cells.items() if k not in ("x", "y", "next", "resources")}
    fields["standby"] = _truth(where, "standby", cells.get("standby", ""))
    fields |= {key: _truth(where, key, cells[key]) for key in ("through", "halt") if key in cells}
    if cells.get("queue", "")[:1].isdecimal():
        draft.drop("numbers under `queue`, which is `any` or `fifo`; a queue's length is a `capacity`", where)
        del fields["queue"]
    fields["operations"] = _operations(where, cells.get("operations", ""), units.get("operations", ""))
    if wait := fields.pop("batch wait", None):
        fields["batch"] = {"wait": wait}
    if (share := cells.get("rejects", "")).endswith("%") or (share and units.get("rejects") == "%"):
        fields["rejects"] = number(share.rstrip("% "), where, "rejects") / 100
    if "position" in cells:
        fields["position"] = re.split(r"[,; ]+", cells["position"].strip("[]() "))
    if "x" in cells or "y" in cells:
        fields["position"] = [number(cells.get(axis, ""), where, axis) for axis in "xy"]
    draft.add_station(where, fields)
    for resource in _resources_in(draft, cells):
        draft.add_resource(where, {"id": resource, "stations": [cells["id"]]})


def _operations(where: str, text: str, unit: str) -> list[str] | dict[str, str | None]:
    try:
        timed = [name_and_time(item) for item in _names(text)]
    except ValueError as error:
        raise InputError(f"{where}: operations: {error}") from None
    if not any(time for _, time in timed):
        return [name for name, _ in timed]
    if len(dict(timed)) < len(timed):
        raise InputError(f"{where}: operations: one is listed twice")
    return {name: f"{time} {unit}" if time and time[-1].isdecimal() else time for name, time in timed}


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


def add_link(draft: Draft, where: str, cells: dict[str, str], units: dict[str, str]) -> None:
    for end in ("from", "to"):
        if end not in cells:
            raise InputError(f"{where}: {end!r} is missing")
    source, target = cells["from"], cells["to"]
    cells = _filled(draft, where, cells)
    fields: dict[str, object] = {key: cells[key] for key in ("price", "duration") if key in cells}
    fields["standby"] = _truth(where, "standby", cells.get("standby", ""))
    if "distance" in cells and "duration" not in cells:
        speed = _measure(where, "speed", cells.get("speed", "0"), units.get("speed", ""), _SPEED_UNITS)
        if not speed:
            speed = draft.options.speed
            draft.assume(f"distances are covered at {speed:g} m/s (--speed), and are metres unless marked")
        metres = _measure(where, "distance", cells["distance"], units.get("distance", ""), _METRES_PER)
        fields["duration"] = round(metres / speed, 3)
    two_way = _truth(where, "two-way", cells.get("two-way", "")) and source != target
    for ends in ((source, target), (target, source))[: 1 + two_way]:
        draft.add_link(where, *ends, fields)
        for resource in _resources_in(draft, cells) if source != target else ():
            draft.add_resource(where, {"id": resource, "links": ["->".join(ends)]})
