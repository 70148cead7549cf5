"""openTCS plant models, 0.0.2 to 7. Units are mm and mm/s.

Points become stations, paths become links, and blocks become resources.
"""

import math
from collections.abc import Iterable

from branchline.files.markup import Element
from branchline.importers.draft import Draft, Tally, number
from pta_mpc.model.errors import InputError, unknown

_NEWEST_MAJOR = 7
_DOES_NOTHING = "NOP"
_ONE_AT_A_TIME = "SINGLE_VEHICLE_ONLY"
_SHARING = {_ONE_AT_A_TIME: None, "SAME_DIRECTION_ONLY": "same-direction"}


def count_opentcs(elements: Iterable[Element], tally: Tally) -> None:
    """Count the points and the directions of open paths, from the start tags alone."""
    for element in elements:
        if element.tag == "point":
            tally.station(element.where, element.get("name"))
        elif element.tag == "path" and not _is_locked(element):
            source, target = element.get("sourcePoint"), element.get("destinationPoint")
            if element.get("maxVelocity").strip("0.,-"):
                tally.link(element.where, source, target)
            if element.get("maxReverseVelocity").strip("0.,-"):
                tally.link(element.where, target, source)


def read_opentcs(model: Element, draft: Draft) -> None:
    version = model.get("version")
    draft.format, draft.name = f"openTCS {version}".strip(), model.get("name")
    major = version.partition(".")[0]
    if not major.isdecimal() or len(major) > 1 or int(major) > _NEWEST_MAJOR:
        draft.assume(f"model version {version!r} is read like version {_NEWEST_MAJOR}")
    points, paths, locations = (_named(model, tag) for tag in ("point", "path", "location"))
    positions = _positions(model, points)
    for name, point in points.items():
        draft.add_station(point.where, {"id": name, "position": positions[name]})
    directions = [_add_path(path, positions, draft) for path in paths.values()]
    reporting = [name for name, point in points.items() if point.get("type").upper() == "REPORT_POSITION"]
    if trapped := draft.forbid_halts(reporting):
        draft.assume("a product may halt at report points from which no other kind can be reached", *trapped)
    types = {name: _operations(element) for name, element in _named(model, "locationType").items()}
    for location in locations.values():
        _add_location(location, types, draft)
    for block in _named(model, "block").values():
        _add_block(block, paths, locations, draft)
    draft.found = {
        "points": len(points),
        "paths": len(paths),
        "one-way paths": directions.count(1),
        "two-way paths": directions.count(2),
        "locked paths": sum(map(_is_locked, paths.values())),
        "locations": len(locations),
        "unlinked locations": sum(not location.all("link") for location in locations.values()),
        "blocks": len(model.all("block")),
    }
    for tag, message in (
        ("vehicle", "vehicles, with their speed limits and sizes; each product moves on its own"),
        ("staticRoute", "static routes"),
    ):
        draft.drop(message, *(element.get("name") for element in model.all(tag)))


def _named(model: Element, tag: str) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in model.all(tag):
        first = named.setdefault(element.require("name"), element)
        if first is not element:
            raise InputError(
                f"{element.where}: {first.get('name')!r} is defined twice, first at {first.where}"
            )
    return named


def _metres(element: Element, *names: str) -> float:
    for name in names:
        if element.get(name):
            return number(element.get(name), element.where, name) / 1000
    return 0


def _position(element: Element) -> tuple[float, float]:
    return _metres(element, "positionX", "xPosition"), _metres(element, "positionY", "yPosition")


def _positions(model: Element, points: dict[str, Element]) -> dict[str, tuple[float, float]]:
    """The points' coordinates, or where the editor drew them if they were never given any."""
    positions = {name: _position(point) for name, point in points.items()}
    if len(set(positions.values())) > 1:
        return positions
    for name, point in points.items():
        positions.update((name, _position(drawn)) for drawn in point.all("pointLayout"))
    for drawn in model.below("modelLayoutElement"):
        values = {entry.get("name"): entry for entry in drawn.all("property")}
        if {"POSITION_X", "POSITION_Y"} <= values.keys():
            x, y = _metres(values["POSITION_X"], "value"), _metres(values["POSITION_Y"], "value")
            positions[drawn.get("visualizedObjectName")] = x, y
    return positions


def _is_locked(element: Element) -> bool:
    locked = element.get("locked", "false").lower()
    if locked not in ("true", "1", "false", "0"):
        raise InputError(f"{element.where}: locked must be true or false, not {locked!r}")
    return locked in ("true", "1")


def _add_path(path: Element, positions: dict[str, tuple[float, float]], draft: Draft) -> int:
    """Add a link for each direction in which the path runs, and say how many those are."""
    name, source, target = path.get("name"), path.require("sourcePoint"), path.require("destinationPoint")
    for end in (source, target):
        draft.require(path.where, end)
    path.require("maxVelocity")
    speeds = (
        (source, target, _metres(path, "maxVelocity")),
        (target, source, _metres(path, "maxReverseVelocity")),
    )
    directions = [(start, end, abs(speed)) for start, end, speed in speeds if speed]
    if _is_locked(path):
        draft.drop("locked paths", name)
        return len(directions)
    if not directions:
        draft.drop("paths with no velocity in either direction", name)
    length = _metres(path, "length")
    if length <= 0.001:  # The editor's placeholder is 1 mm.
        length = math.dist(positions[source], positions[target])
        draft.assume("paths without a length are straight", name)
    if path.all("peripheralOperation"):
        draft.drop("peripheral operations, such as opening a door, on paths", name)
    if path.get("routingCost", "1") not in ("0", "1"):
        draft.drop("routing costs of paths", name)
    for start, end, speed in directions:
        draft.add_track(path.where, start, end, length / speed)
    return len(directions)


def _add_block(
    block: Element, paths: dict[str, Element], locations: dict[str, Element], draft: Draft
) -> None:
    name, kind = block.get("name"), block.get("type", _ONE_AT_A_TIME).upper()
    if kind not in _SHARING:
        raise InputError(f"{block.where}: {unknown('block type', kind, _SHARING)}")
    stations: list[str] = []
    links: list[str] = []
    for member in (each.require("name") for each in block.all("member")):
        if member in draft.stations:
            stations.append(member)
        elif member in paths:
            ends = paths[member].get("sourcePoint"), paths[member].get("destinationPoint")
            links += ("->".join(way) for way in (ends, ends[::-1]) if draft.has_link(*way))
        elif member in locations:
            draft.assume("a location in a block stands for the points that it is linked to", member)
            stations += (link.require("point") for link in locations[member].all("link"))
        else:
            draft.drop("members of blocks that are no point, path or location", member)
    if not stations and not links:
        draft.drop("blocks without a point or an open path", name)
        return
    if name in draft.stations:
        draft.assume("a block with the name of a point gets `(block)` after it", name)
        name += " (block)"
    draft.add_resource(
        block.where, {"id": name, "stations": stations, "links": links, "shared": _SHARING[kind]}
    )


def _operations(element: Element) -> list[str]:
    return [operation.require("name") for operation in element.all("allowedOperation")]


def _add_location(location: Element, types: dict[str, list[str]], draft: Draft) -> None:
    name, kind = location.get("name"), location.require("type")
    if kind not in types:
        raise InputError(f"{location.where}: {unknown('location type', kind, types)}")
    if not location.all("link"):
        draft.drop("locations that are linked to no point", name)
    elif _is_locked(location):
        draft.drop("locked locations", name)
    else:
        draft.assume("a location is an operation of its points, so its name can be a step of an order")
        operations = {
            link.require("point"): [o for o in _operations(link) or types[kind] if o != _DOES_NOTHING]
            for link in location.all("link")
        }
        draft.add_place(location.where, name, name, operations)
