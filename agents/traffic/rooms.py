"""A zone's rooms. Stations on a short circle, or with a common resource, are one; any other is its own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
from networkx.utils import UnionFind

from agents.traffic.places import Places


class Rooms(NamedTuple):
    of: dict[str, str]
    """By station."""
    most_products: int | None
    """With no more than this in the zone, no circle of rooms can be blocked. None: there is no circle."""


def find_rooms(places: Places, stations: list[str], short: float) -> Rooms:
    """A circle is short if fewer than `short` products can block it."""
    layout = places.layout
    room: UnionFind[str] = UnionFind(stations)
    for name in stations:
        for resource in layout.resources_at.get(name, ()):
            room.union(name, resource.stations[0])
    links = list(layout.total.subgraph(stations).edges)
    while True:
        blockers, belts = dict[str, float](), set[str]()
        for members in room.to_sets():
            name = room[min(members)]
            blockers[name] = _blockers(places, name) if len(members) == 1 else 1
            belts.update([name] if len(members) == 1 and layout.station[name].keeps_order else ())
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_weighted_edges_from(
            (room[a], room[b], blockers[room[b]]) for a, b in links if room[a] != room[b]
        )
        # Nobody can pass through a belt by taking one slot of it, so belts stay rooms of their own.
        circles = list(_circles(graph.subgraph(graph.nodes - belts), short))
        if not circles:
            least = min((weight for weight, _ in _circles(graph, math.inf)), default=None)
            return Rooms(
                {name: room[name] for name in stations}, None if least is None else max(1, int(least) - 1)
            )
        for _, circle in circles:
            room.union(*circle)


def _blockers(places: Places, name: str) -> float:
    """The fewest products that can keep another out of a station."""
    station = places.layout.station[name]
    if not station.halt:
        return 0
    return (
        1
        if station.works_in_batches or len(places.at(name)) > 1 or name in places.layout.resources_at
        else station.slots
    )


def _circles(graph: "nx.DiGraph[str]", below: float) -> Iterator[tuple[float, list[str]]]:
    """For each room where ways join, the lightest circle through it that weighs less than `below`."""
    for part in nx.strongly_connected_components(graph):
        inner = graph.subgraph(part).copy()
        for start in [name for name in inner if inner.in_degree[name] > 1] or [min(part)]:
            weights, paths = nx.single_source_dijkstra(inner, start, cutoff=below)
            assert isinstance(weights, dict) and isinstance(paths, dict)
            ends = (end for end in inner.pred[start] if end in weights)
            weight, end = min(
                ((weights[e] + inner[e][start]["weight"], e) for e in ends), default=(below, "")
            )
            if weight < below:
                yield weight, paths[end]
