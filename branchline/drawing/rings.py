"""A cell in which vehicles go from every stop to every other, as a ring with its machines outside.

Such links cannot all be drawn without crossing. But on a ring they cross only in the empty middle, and no
station stands in the way of any. A point is a complex number, in columns and rows.
"""

import cmath
import math
from typing import Any, NamedTuple, cast

import networkx as nx

_MOST_STOPS = 200
_DENSE = 0.4
"""The least share of all pairs of a cell's stops that are linked."""
_LARGEST_BAY = 3
_SPACING = 1.4
_CLEARANCE = 0.6
"""How far a link should pass from the centre of a station."""


class Cell(NamedTuple):
    stops: list[int]
    """The stations on the ring, clockwise from the left."""
    bays: list[set[int]]
    """Small groups of stations that hang on one stop or on two neighbours, such as a machine."""

    @property
    def stations(self) -> set[int]:
        return set(self.stops).union(*self.bays)


def find_cell(graph: "nx.DiGraph[int]") -> Cell | None:
    """Return a group of stations that are nearly all linked with each other, if the plant has one."""
    plain = graph.to_undirected(as_view=True)
    if not (stops := _dense_group(graph)):
        return None
    if nx.is_directed_acyclic_graph(graph):
        # Where products flow one way through stages of like machines, lanes show that better.
        longest_way = nx.dag_longest_path(cast("nx.DiGraph[Any]", graph))
        if len(stops.intersection(longest_way)) < 0.75 * len(stops):
            return None
    outside = {other for stop in stops for other in plain[stop]} - stops
    stops |= {station for station in outside if len(stops.intersection(plain[station])) > 2}
    for part in list(nx.connected_components(plain.subgraph(plain.nodes - stops))):
        if len(part) <= _LARGEST_BAY and len(nx.node_boundary(plain, part)) > 2:
            stops |= part & outside
    # Stops that belong together, as the two buffers of one machine do, stand side by side.
    pairs: nx.DiGraph[int] = nx.DiGraph()
    pairs.add_nodes_from(sorted(stops))
    bays, rest = [], list(nx.connected_components(plain.subgraph(plain.nodes - stops)))
    # A bay would stand in the way where the rest of the plant joins the cell.
    doors = {stop for part in rest if len(part) > _LARGEST_BAY for stop in nx.node_boundary(plain, part)}
    for bay in rest:
        held_by = nx.node_boundary(plain, bay)
        if len(bay) <= _LARGEST_BAY and len(held_by) <= 2 and not held_by <= doors:
            first, *second = sorted(held_by, key=lambda stop: (bay.isdisjoint(graph.succ[stop]), stop))
            if not second or _pair(pairs, first, second[0]):
                bays.append(bay)
            else:
                stops |= bay
                pairs.add_nodes_from(sorted(bay))
    for a, b in graph.edges(sorted(stops)):
        if b in stops and (len(graph.succ[a]) == 1 or len(graph.pred[b]) == 1):
            _pair(pairs, a, b)
    runs = sorted(nx.weakly_connected_components(pairs), key=min)
    return Cell([stop for run in runs for stop in nx.topological_sort(pairs.subgraph(run))], bays)


def _dense_group(graph: "nx.DiGraph[int]") -> set[int]:
    """Peel off the stations with the fewest links until a dense group is left."""
    plain = graph.to_undirected(as_view=True)
    depth = nx.core_number(plain)
    for least in sorted({each for each in depth.values() if each >= 3}):
        core = nx.Graph(plain.subgraph(station for station in graph if depth[station] >= least))
        groups: list[set[int]] = list(nx.biconnected_components(core))  # type: ignore[arg-type]
        for group in sorted(groups, key=min):
            is_dense = 4 <= len(group) <= _MOST_STOPS and nx.density(core.subgraph(group)) >= _DENSE
            if is_dense and not _is_wheel(graph.subgraph(group)):
                return set(group)
    return set()


def _is_wheel(group: "nx.DiGraph[int]") -> bool:
    """Return whether one station serves a loop of all the others. It belongs in their middle."""
    others = len(group) - 1
    has_hub = any(degree == 2 * others for _, degree in group.degree)
    return others > 3 and has_hub and group.to_undirected(as_view=True).number_of_edges() == 2 * others


def _pair(pairs: "nx.DiGraph[int]", first: int, second: int) -> bool:
    """Put one stop right after another if both have that side free. Return whether they are neighbours."""
    if not pairs.succ[first] and not pairs.pred[second] and not nx.has_path(pairs, second, first):
        pairs.add_edge(first, second)
    return pairs.has_edge(first, second) or pairs.has_edge(second, first)


def ring(cell: Cell, graph: "nx.DiGraph[int]") -> dict[int, complex]:
    """Return a point for each of the cell's stations, round the origin."""
    step = 2 * math.pi / len(cell.stops)
    snug, clear = _SPACING / (2 * math.sin(step / 2)), _CLEARANCE / (1 - math.cos(step))
    # A large ring would have to be huge for every link to clear its stops, so there the shortest ones bend.
    radius = max(snug, min(clear, 1.4 * snug))
    points = {stop: cmath.rect(radius, math.pi - index * step) for index, stop in enumerate(cell.stops)}
    plain = graph.to_undirected(as_view=True).subgraph(cell.stations)
    for depth, layer in enumerate(list(nx.bfs_layers(plain, cell.stops))[1:], 1):
        fans: dict[float, list[int]] = {}
        for station in sorted(layer):
            held_at = sum(points[other] for other in plain[station] if other in points)
            fans.setdefault(round(cmath.phase(held_at), 6), []).append(station)
        away = radius + depth * _SPACING
        for angle, fan in fans.items():
            for index, station in enumerate(fan):
                points[station] = cmath.rect(away, angle - (index - (len(fan) - 1) / 2) * _SPACING / away)
    return points
