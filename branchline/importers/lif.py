"""VDMA's Layout Interchange Format, 1 and 2. Nodes become stations and edges links. Units are m and m/s."""

import math
from dataclasses import dataclass
from itertools import pairwise

from branchline.files.tree import Document, fold
from branchline.importers.draft import Draft, Tally, number
from branchline.importers.nurbs import sample_nurbs

Point = tuple[float, float]

_NODE_PROPERTIES = ("vehicleTypeNodeProperties", "mobileRobotTypeNodeProperties")
_EDGE_PROPERTIES = ("vehicleTypeEdgeProperties", "mobileRobotTypeEdgeProperties")
_ACTIONS = ("actions", "requiredActions", "feasibleActions")
_MAX_CONTROL_POINTS = 1000
_MAX_DEGREE = 10


@dataclass
class _Entry:
    """A JSON object that knows its place in the file."""

    document: Document
    place: tuple[str | int, ...]
    raw: object

    def __post_init__(self) -> None:
        if not isinstance(self.raw, dict):
            raise self.document.error(self.place, "expected keys with values")
        self.fields: dict[str, object] = {
            fold(key): value for key, value in self.raw.items() if value is not None
        }
        keys = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        self.where = f"{self.document.path}: {keys.lstrip('.')}"

    def has(self, key: str) -> bool:
        return self.fields.get(fold(key), "") != ""

    def text(self, *keys: str) -> str:
        """The value of the first of these keys that has one."""
        for key in filter(self.has, keys):
            if not isinstance(self.fields[fold(key)], str):
                raise self.document.error((*self.place, key), "expected text or a number")
            return str(self.fields[fold(key)]).strip()
        return ""

    def require(self, key: str) -> str:
        if not self.text(key):
            raise self.document.error(self.place, f"{key!r} is missing")
        return self.text(key)

    def values(self, key: str) -> list[object]:
        found = self.fields.get(fold(key), [])
        return found if isinstance(found, list) else [found]

    def all(self, *keys: str) -> list["_Entry"]:
        return [
            _Entry(self.document, (*self.place, key, index), value)
            for key in keys
            for index, value in enumerate(self.values(key))
        ]

    def point(self) -> Point:
        return number(self.require("x"), self.where, "x"), number(self.require("y"), self.where, "y")


def is_lif(root: object) -> bool:
    return isinstance(root, dict) and any(fold(key) in ("layouts", "origins") for key in root)


def read_lif(document: Document, draft: Draft) -> None:
    root = _Entry(document, (), document.root)
    draft.format = "LIF"
    for meta in root.all("metaInformation"):
        draft.format = f"LIF {meta.text('lifVersion')}".strip()
        draft.name = meta.text("lifId", "projectIdentification")
    origins = [root, *root.all("origins")]
    layouts = [(index, layout) for index, origin in enumerate(origins) for layout in origin.all("layouts")]
    _count([layout for _, layout in layouts])
    frames: dict[str, tuple[int, Point]] = {}
    for origin, layout in layouts:
        for node in layout.all("nodes"):
            if not node.has("nodePosition"):
                raise document.error(node.place, "'nodePosition' is missing")
            frames[node.require("nodeId")] = origin, node.all("nodePosition")[0].point()
    offsets = _level_offsets([layout for _, layout in layouts], frames, draft)
    for _, layout in layouts:
        for node in layout.all("nodes"):
            x, y = frames[node.require("nodeId")][1]
            _add_node(node, (x, y + offsets[layout.text("layoutLevelId")]), draft)
    edges, stations = ([e for _, layout in layouts for e in layout.all(key)] for key in ("edges", "stations"))
    for edge in _unique(edges, "edgeId"):
        _add_edge(edge, frames, draft)
    for station in _unique(stations, "stationId"):
        _add_place(station, draft)
    draft.found = {
        "layouts": len(layouts),
        "nodes": len(frames),
        "edges": len(edges),
        "stations": len(stations),
    }
    vehicles = {name for edge in edges for each in edge.all(*_EDGE_PROPERTIES) for name in _vehicles(each)}
    if len(vehicles) > 1:
        draft.assume("every product may use the edges and actions of all vehicle types", *sorted(vehicles))


def _count(layouts: list[_Entry]) -> None:
    """Raise if the plant is past a limit. The entries are read as they are, since wrapping them is slow."""
    tally = Tally()
    for layout in layouts:
        for key, names in (("nodes", ["nodeId"]), ("edges", ["startNodeId", "endNodeId"])):
            where, add = f"{layout.where}.{key}", tally.station if key == "nodes" else tally.link
            for entry in layout.values(key):
                if isinstance(entry, dict):
                    add(where, *(str(entry.get(name)) for name in names))


def _unique(entries: list[_Entry], key: str) -> list[_Entry]:
    seen: dict[str, _Entry] = {}
    for entry in entries:
        if entry.text(key) and seen.setdefault(entry.text(key), entry) is not entry:
            raise entry.document.error((*entry.place, key), f"{entry.text(key)!r} is defined twice")
    return entries


def _vehicles(properties: _Entry) -> list[str]:
    robots = (f"{r.text('manufacturer')} {r.text('seriesName')}" for r in properties.all("mobileRobotTypes"))
    return [name for name in (properties.text("vehicleTypeId"), *robots) if name]


def _level_offsets(
    layouts: list[_Entry], frames: dict[str, tuple[int, Point]], draft: Draft
) -> dict[str, float]:
    """How far to shift each level, where one would otherwise hide another in a picture."""
    levels = dict.fromkeys(layout.text("layoutLevelId") for layout in layouts)
    points = [point for _, point in frames.values()]
    if len(levels) == 1 or len(set(points)) == len(points):
        return dict.fromkeys(levels, 0)
    draft.assume("levels overlap, so each is drawn above the one before", *levels)
    height = max(y for _, y in points) - min(y for _, y in points)
    return {level: index * (math.ceil(height) + 5) for index, level in enumerate(levels)}


def _add_node(node: _Entry, position: Point, draft: Draft) -> None:
    id_, name, properties = node.require("nodeId"), node.text("nodeName"), node.all(*_NODE_PROPERTIES)
    actions = [action for each in properties for action in each.all(*_ACTIONS)]
    required = any(action.text("requirementType").upper() == "REQUIRED" for action in actions)
    if required or any(each.values("requiredActions") for each in properties):
        draft.assume("required actions are done only where an order names them", id_)
    if any(each.has("loadRestriction") for each in properties):
        draft.drop("load restrictions", id_)
    operations = list(dict.fromkeys(action.require("actionType") for action in actions))
    label = name if name not in ("", id_) else None
    draft.add_station(node.where, {"id": id_, "label": label, "operations": operations, "position": position})


def _add_edge(edge: _Entry, frames: dict[str, tuple[int, Point]], draft: Draft) -> None:
    source, target = edge.require("startNodeId"), edge.require("endNodeId")
    name = edge.text("edgeId") or f"{source}->{target}"
    for end in (source, target):
        draft.require(edge.where, end)
    (origin, start), (other_origin, stop) = frames[source], frames[target]
    straight = math.dist(start, stop) if origin == other_origin else 0
    if origin != other_origin:
        draft.assume("edges between origins take no time, as their coordinates cannot be compared", name)
    times = []
    for properties in edge.all(*_EDGE_PROPERTIES) or [edge]:
        if properties.has("loadRestriction"):
            draft.drop("load restrictions", name)
        if properties.all(*_ACTIONS):
            draft.drop("actions on edges", name)
        limit = number(properties.text("maximumSpeed", "maxSpeed") or 0, edge.where, "the speed")
        if limit <= 0:
            draft.assume(f"edges without a speed limit are driven at {draft.options.speed:g} m/s (--speed)")
        length = max([straight, *map(_trajectory_length, properties.all("trajectory"))])
        times.append(length / (limit if limit > 0 else draft.options.speed))
    draft.add_track(edge.where, source, target, min(times))


def _trajectory_length(trajectory: _Entry) -> float:
    where, controls = trajectory.where, trajectory.all("controlPoints")
    points = [control.point() for control in controls]
    weights = [number(control.text("weight") or 1, where, "a weight") for control in controls]
    knots = [number(knot, where, "a knot") for knot in trajectory.values("knotVector")]
    degree = len(knots) - len(points) - 1
    is_curve = 1 < degree < len(points) <= _MAX_CONTROL_POINTS and degree <= _MAX_DEGREE
    if is_curve and knots == sorted(knots) and min(weights) > 0:
        points = sample_nurbs(points, weights, knots)
    return sum(math.dist(*pair) for pair in pairwise(points))


def _add_place(station: _Entry, draft: Draft) -> None:
    id_, nodes = station.require("stationId"), [str(n).strip() for n in station.values("interactionNodeIds")]
    if not nodes:
        draft.drop("stations without an interaction node", id_)
        return
    draft.assume("a LIF station is an operation of its nodes, so its id can be a step of an order")
    name = id_
    if id_ in draft.stations and id_ not in nodes:
        name = f"station {id_}"
        draft.assume("stations that share their id with another node are renamed", name)
    draft.add_place(station.where, name, station.text("stationName") or id_, {node: [] for node in nodes})
