"""What a zone keeps in hand, so that no verdict can wedge it.

A verdict changes a product's way when it is too late to refuse. The zone is therefore divided into *rooms*:
stations that lie on a short circle, or share a resource, are one room, and any other station is its own.

1. A product's step out of a station that may give a verdict also takes a slot in each station of that room
   which the verdict could send it to. At that point in the order it could go round alone, as often as it
   has tries, so its new way can be put in there. Without a verdict the slots are given back at once.
   To be sure of getting back into a batch station, it has that to itself.
2. If the new way could lead on into other rooms, the zone takes fewer products than a circle of rooms needs
   to be blocked. Each room can be emptied in its booked order once its exits are free, so one always can.

A mending spur thus costs a loop nothing, and rework that goes all the way round costs it one place.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import networkx as nx
from networkx.utils import UnionFind

from agents.interface import Services
from agents.rework import way_after_verdict
from agents.traffic.places import Places
from pta_mpc.model.steps import MAX_REWORK_DEPTH, Step, Steps
from pta_mpc.query import finish

SHORT_CIRCLE = 4
"""A circle is short if fewer products than this block it, or than a third of the zone's stations."""


class Precautions(NamedTuple):
    spare: dict[int, tuple[str, ...]]
    """By step: the further stations that it takes."""
    limited: bool
    """It needs the zone to keep to its `most_products`."""


class Verdicts:
    def __init__(self, zone: str, places: Places, services: Services) -> None:
        self._places = places
        self._zone, self._services, self._layout = zone, services, services.layout

    @property
    def most_products(self) -> float:
        return max(1, self._rooms[1] - 1)

    def precautions(self, steps: Steps, way: tuple[str, ...], claimed: int) -> Precautions:
        """For a product that has these steps before it, and the first `claimed` of `way` in the zone."""
        spare: dict[int, dict[str, None]] = {}
        limited = False
        for index, step, rest in self._judged(steps, way, claimed):
            if way[index] in self._rooms[0]:
                limited |= self._reach(step, rest, way[index:], spare.setdefault(index + 1, {}), 0)
        return Precautions({step: tuple(names) for step, names in spare.items() if names}, limited)

    def _judged(self, steps: Steps, way: tuple[str, ...], count: int) -> Iterator[tuple[int, Step, Steps]]:
        """Where on the way a verdict may come, on which step, and the steps after that."""
        done = 0
        for index, name in enumerate(way[:count]):
            before, done = done, self._layout.station[name].steps_done(steps, done)
            for number, step in enumerate(steps[before:done], before + 1):
                if isinstance(step, Step) and step.verdicts:
                    yield index, step, steps[number:]

    def _reach(
        self, step: Step, rest: Steps, booked: tuple[str, ...], found: dict[str, None], depth: int
    ) -> bool:
        """Add the stations of its room that verdicts may send it to. True if it may go on to other rooms."""
        rooms, scrap, at = self._rooms[0], self._layout.scrap, booked[0]
        outcomes = [rework + rest for verdict in step.verdicts if (rework := step.rework(verdict))]
        if scrap and any(str(each) == step.do for listed in step.verdicts.values() for each in listed):
            outcomes.append((scrap,))
        goes_on = False
        for steps in outcomes:
            way = finish(way_after_verdict(self._services.planner, steps, booked))
            new = len(way) - len(booked) + 1 if way[-len(booked) :] == booked else len(way)
            count = next((n for n, name in enumerate(way[:new]) if rooms.get(name) != rooms[at]), new)
            goes_on |= count < new and way[count] in rooms
            found.update(dict.fromkeys(way[1:count]))
            for index, inner, after in self._judged(steps, way, count) if depth < MAX_REWORK_DEPTH else ():
                if (way[index], inner.do) != (at, step.do):
                    goes_on |= self._reach(inner, after, way[index:], found, depth + 1)
        return goes_on

    @cached_property
    def _rooms(self) -> tuple[dict[str, str], float]:
        """Each station's room, and the fewest products that block a circle of rooms."""
        layout, names = self._layout, self._services.zones.stations_of(self._zone)
        room: UnionFind[str] = UnionFind(names)
        for name in names:
            for resource in layout.resources_at.get(name, ()):
                room.union(name, resource.stations[0])
        links = list(layout.total.subgraph(names).edges)
        short = max(SHORT_CIRCLE, len(names) / 3)
        while True:
            graph, belts = self._graph(room, links)
            # Nobody can pass through a belt by taking one slot of it, so belts stay rooms of their own.
            circles = list(_circles(graph.subgraph(graph.nodes - belts), short))
            if not circles:
                least = min((weight for weight, _ in _circles(graph, math.inf)), default=math.inf)
                return {name: room[name] for name in names}, least
            for _, circle in circles:
                room.union(*circle)

    def _graph(
        self, room: "UnionFind[str]", links: list[tuple[str, str]]
    ) -> "tuple[nx.DiGraph[str], set[str]]":
        """The rooms, with the products that block each as the weight of the links into it; and the belts."""
        weights: dict[str, float] = {}
        belts = set()
        for members in room.to_sets():
            station = self._layout.station[room[min(members)]]
            # Where products can exclude each other, one is enough to block it.
            plain = len(members) == len(self._places.at(station.id)) == 1 and not station.works_in_batches
            weights[station.id] = (station.slots if plain else 1) if station.halt or len(members) > 1 else 0
            if station.keeps_order and len(members) == 1:
                belts.add(station.id)
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_weighted_edges_from(
            (room[a], room[b], weights[room[b]]) for a, b in links if room[a] != room[b]
        )
        return graph, belts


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
