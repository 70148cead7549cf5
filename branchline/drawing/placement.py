"""Where each station stands: where the layout says, or else in columns along the flow."""

import math
from collections import defaultdict
from itertools import count
from statistics import fmean, median

import networkx as nx

from pta_mpc.model.layout import Layout

Point = tuple[float, float]

_COLUMN_WIDTH = 1.3
_SWEEPS = 4


def positions(layout: Layout) -> dict[str, Point]:
    """A position for every station, in the file's order. x runs right and y runs up."""
    given = {station.id: station.position for station in layout.stations if station.position}
    placed = _complete(layout, given) if len(set(given.values())) > 1 else _columns(layout)
    return {station: placed[station] for station in layout.station}


def typical_link(layout: Layout, placed: dict[str, Point]) -> float:
    """The median distance between linked stations."""
    lengths = [math.dist(placed[a], placed[b]) for a, b in layout.link if a in placed and b in placed]
    extent = max(max(axis) - min(axis) for axis in zip(*placed.values(), strict=True))
    return median([length for length in lengths if length] or [extent / math.sqrt(len(placed)) or 1])


def _complete(layout: Layout, given: dict[str, Point]) -> dict[str, Point]:
    """Put each station without a position near its placed neighbours, or below the plant."""
    placed, graph = dict(given), layout.total.to_undirected(as_view=True)
    step = typical_link(layout, given)
    taken = set(given.values())
    for layer in nx.bfs_layers(graph, list(given)):
        for station in (station for station in layer if station not in given):
            around = [placed[other] for other in graph[station] if other in placed]
            x, y = fmean(x for x, _ in around), fmean(y for _, y in around)
            placed[station] = next(spot for n in count() if (spot := (x, y - n * step * 0.7)) not in taken)
            taken.add(placed[station])
    left, bottom = min(x for x, _ in taken), min(y for _, y in taken)
    for index, station in enumerate([station for station in graph if station not in placed]):
        placed[station] = left + index % 12 * step, bottom - (1 + index // 12) * step
    return placed


def _ranks(layout: Layout) -> dict[str, int]:
    """Each station's column: the longest way to it, over links that lead away from the entries."""
    graph = layout.total
    if nx.is_directed_acyclic_graph(graph):
        return {node: rank for rank, nodes in enumerate(nx.topological_generations(graph)) for node in nodes}
    ranks: dict[str, int] = {}
    for entry in sorted(graph, key=lambda station: graph.in_degree[station] > 0):
        frontier, rank = [entry] if entry not in ranks else [], 0
        while frontier:
            ranks.update(dict.fromkeys(frontier, rank))
            frontier = list(dict.fromkeys(n for node in frontier for n in graph[node] if n not in ranks))
            rank += 1
    return ranks


def _columns(layout: Layout) -> dict[str, Point]:
    """Sugiyama's layers: within a column, stations are sorted by the mean row of their neighbours."""
    graph, ranks = layout.total, _ranks(layout)
    columns: dict[int, list[str]] = defaultdict(list)
    for station in graph:
        columns[ranks[station]].append(station)
    row: dict[str, float] = {}
    for sweep in range(2 * _SWEEPS + 1):
        neighbours = graph.succ if sweep % 2 else graph.pred
        for rank in sorted(columns, reverse=bool(sweep % 2)):
            wish = {
                station: fmean([row[n] for n in neighbours[station] if n in row] or [row.get(station, 0)])
                for station in columns[rank]
            }
            columns[rank].sort(key=wish.__getitem__)
            rows: list[float] = []
            for station in columns[rank]:
                rows.append(max(wish[station], rows[-1] + 1) if rows else wish[station])
            drift = fmean(rows) - fmean(wish.values())
            row.update(
                {s: round((r - drift) * 2 + 1e-6) / 2 for s, r in zip(columns[rank], rows, strict=True)}
            )
    return {station: (ranks[station] * _COLUMN_WIDTH, 0.0 - row[station]) for station in graph}
