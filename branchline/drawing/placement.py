"""Where each station stands: where the layout says, or else where its links put it."""

import math
from collections import Counter
from statistics import fmean, median

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from branchline.drawing.boxes import boxes_of, pitch
from branchline.drawing.lanes import lanes
from branchline.drawing.rings import Cell, find_cell, ring
from branchline.drawing.spurs import attach, spurs_of
from branchline.drawing.stress import Points, Stress
from pta_mpc.model.layout import Layout

Point = tuple[float, float]

FRAME = 1.7
"""The width over the height of the picture that placement aims for."""
_FLAT = 0.4
"""A part that would fill less than this share of the frame's height is folded."""
_WIDEST_ROW = 1500
"""Pixels. A narrower plant is never folded."""
_MOST_CELLS = 12
_MOST_PARTS = 20
"""Of a plant's unconnected parts, this many of the largest are placed by stress, and the rest in lanes."""


def positions(layout: Layout) -> dict[str, Point]:
    """A position for every station, in the file's order. x runs right and y runs up."""
    given = given_positions(layout)
    placed = _complete(layout, given) if given else _arranged(layout)
    return {station: placed[station] for station in layout.station}


def given_positions(layout: Layout) -> dict[str, Point]:
    """None at all, unless they tell two places apart."""
    given = {station.id: station.position for station in layout.stations if station.position}
    return given if len(set(given.values())) > 1 else {}


def typical_link(layout: Layout, placed: dict[str, Point]) -> float:
    """The median distance between linked stations."""
    lengths = [math.dist(placed[a], placed[b]) for a, b in layout.link if a in placed and b in placed]
    extent = max(max(axis) - min(axis) for axis in zip(*placed.values(), strict=True))
    return median([length for length in lengths if length] or [extent / math.sqrt(len(placed)) or 1])


def _complete(layout: Layout, given: dict[str, Point]) -> dict[str, Point]:
    """Put each station without a position near its placed neighbours, or below the plant."""
    placed, graph = dict(given), layout.total.to_undirected(as_view=True)
    step = typical_link(layout, given)
    taken, drops = set(given.values()), Counter[Point]()
    for layer in nx.bfs_layers(graph, list(given)):
        for station in (station for station in layer if station not in given):
            around = [placed[other] for other in graph[station] if other in placed]
            x, y = fmean(x for x, _ in around), fmean(y for _, y in around)
            while (spot := (x, y - drops[x, y] * step * 0.7)) in taken and drops[x, y] < len(placed):
                drops[x, y] += 1
            placed[station] = spot
            taken.add(spot)
    left, bottom = min(x for x, _ in taken), min(y for _, y in taken)
    for index, station in enumerate([station for station in graph if station not in placed]):
        placed[station] = left + index % 12 * step, bottom - (1 + index // 12) * step
    return placed


def _arranged(layout: Layout) -> dict[str, Point]:
    """Each connected part on its own, and then side by side. The unit is the distance between rows."""
    room = pitch(boxes_of(layout))
    column = room.real / room.imag
    parts = []
    for index, (stations, graph) in enumerate(_parts(layout)):
        points = _shape(graph, column, by_stress=index < _MOST_PARTS) if graph.edges else np.zeros(1, complex)
        parts.append((stations, _folded(points, list(graph.edges), column, _WIDEST_ROW / room.imag)))
    sizes = [_size(points) + complex(column, 1) * 1.3 for _, points in parts]
    width = max(*(size.real for size in sizes), math.sqrt(FRAME * sum(s.real * s.imag for s in sizes)))
    placed, corner, bottom = {}, 0j, 0.0
    for (stations, points), size in zip(parts, sizes, strict=True):
        if corner.real + size.real > width * 1.01:
            corner = bottom * 1j
        moved = points + corner - complex(points.real.min(), points.imag.max())
        for station, point in zip(stations, moved.tolist(), strict=True):
            placed[station] = round(point.real, 3) + 0.0, round(point.imag, 3) + 0.0
        corner, bottom = corner + size.real, min(bottom, corner.imag - size.imag)
    return placed


def _parts(layout: Layout) -> "list[tuple[list[str], nx.DiGraph[int]]]":
    """The largest first: the stations in the file's order, and their links by that order's numbers."""
    groups = sorted(nx.weakly_connected_components(layout.total), key=len, reverse=True)
    parts: list[tuple[list[str], nx.DiGraph[int]]] = [([], nx.DiGraph()) for _ in groups]
    home = {station: part for part, group in zip(parts, groups, strict=True) for station in group}
    number, total = {}, layout.total
    for station in layout.station:
        stations, graph = home[station]
        number[station] = len(stations)
        graph.add_node(len(stations))
        stations.append(station)
    crossovers = {each.id for each in layout.stations if each.standby and total.degree[each.id] == 2}
    for link in layout.link:
        home[link[0]][1].add_edge(number[link[0]], number[link[1]], crossover=not crossovers.isdisjoint(link))
    return parts


def _shape(graph: "nx.DiGraph[int]", column: float, by_stress: bool, cells: int = _MOST_CELLS) -> Points:
    """Cells go on rings, loops and grids go by stress, and what only flows one way goes in lanes."""
    flows, sketch = nx.is_directed_acyclic_graph(graph), None
    if by_stress and cells and (cell := find_cell(graph)):
        return _with_cell(graph, cell, column, cells - 1)
    if by_stress and len(graph) > 2:
        sketch, is_grid = _by_stress(graph.to_undirected(as_view=True))
        if is_grid or not flows:
            return _stretched(_facing(sketch, graph), column, 1.3)
    if not flows:
        graph = nx.DiGraph((min(a, b), max(a, b), link) for a, b, link in graph.edges(data=True))
    return _stretched(lanes(graph, sketch), column, 4)


def _with_cell(graph: "nx.DiGraph[int]", cell: Cell, column: float, cells: int) -> Points:
    """Place the plant with the cell as one station, and then move the rest aside for its ring."""
    own, points = ring(cell, graph), np.zeros(len(graph), complex)
    inside, outside = list(own), [node for node in graph if node not in own]
    circle = np.array(list(own.values()))
    if outside:
        kept = {node: index for index, node in enumerate(sorted([*outside, min(inside)]))}
        number = dict.fromkeys(inside, kept[min(inside)]) | kept
        smaller: nx.DiGraph[int] = nx.DiGraph()
        smaller.add_nodes_from(kept.values())
        links = ((number[a], number[b], link) for a, b, link in graph.edges(data=True))
        smaller.add_edges_from(link for link in links if link[0] != link[1])
        placed = _shape(smaller, column, by_stress=True, cells=cells)
        away = placed[[number[node] for node in outside]] - placed[number[inside[0]]]
        plain = away.real / column + 1j * away.imag
        plain *= 1 + abs(circle).max() / np.maximum(abs(plain), 1e-9)
        points[outside] = plain
        doors = [(a, b) if a in own else (b, a) for a, b in graph.edges if (a in own) != (b in own)]
        if len({door for door, _ in doors}) == 1:
            # The one stop that leads out stays in its place, and the ring stands on its clearest side.
            door = own[doors[0][0]]
            sides = [side * (abs(door) - circle * abs(door) / door) for side in (1j, -1j, -1, 1)]
            circle = max(sides, key=lambda side: round(abs(side.mean() - plain).min(), 3))
        else:
            # The ring is turned so that the stops that lead out face where they lead.
            circle = circle * np.exp(
                1j * np.angle(sum(own[door].conjugate() * points[to] for door, to in doors))
            )
    points[inside] = circle
    return points.real * column + 1j * points.imag


def _by_stress(graph: "nx.Graph[int]") -> tuple[Points, bool]:
    spurs = spurs_of(graph)
    track = {node: index for index, node in enumerate(node for node in graph if node not in spurs)}
    links = [(track[a], track[b]) for a, b in graph.edges if a in track and b in track]
    points = np.zeros(len(graph), complex)
    points[list(track)], is_grid = Stress(len(track), links).solve()
    if spurs:
        attach(points, graph, spurs)
        # A spur inside a grid needs a wider mesh.
        tightest = min(np.partition(_steps(points - points[node]), 1)[1] for node in spurs)
        points *= np.clip(0.7 / (tightest + 1e-9), 1, 1.5)
    return points, is_grid


def _steps(away: Points) -> NDArray[np.float64]:
    return np.maximum(abs(away.real), abs(away.imag))


def _facing(points: Points, graph: "nx.DiGraph[int]") -> Points:
    """Lying on its long side, with the entry on the left and towards the top."""
    entry = next((node for node in graph if not graph.pred[node]), 0)
    size, away = _size(points), points[entry] - points.mean()
    if size.imag > size.real * (0.8 if abs(away.imag) > 2 * abs(away.real) else 1.1):
        points, away = points * 1j, away * 1j
    return np.asarray(
        points.real * (-1 if away.real > 0 else 1) + points.imag * (-1j if away.imag < 0 else 1j)
    )


def _stretched(points: Points, column: float, most: float) -> Points:
    """With columns as wide as the boxes need. To fill the frame, they widen up to `most` times."""
    size = _size(points)
    tall = FRAME * size.imag / (size.real * column or 1)
    # A flat picture grows taller instead, unless it is flat enough to be folded.
    row = min(1.4, 1 / tall) if _FLAT < tall < 1 and size.imag > 3 else 1
    return points.real * column * min(most, max(1, 0.9 * tall)) + points.imag * row * 1j


def _size(points: Points) -> complex:
    return complex(np.ptp(points.real), np.ptp(points.imag))


def _folded(points: Points, links: list[tuple[int, int]], column: float, widest: float) -> Points:
    """A long, thin part in rows that run to and fro, cut where the fewest links cross."""
    size = _size(points)
    rows = round(math.sqrt(size.real / (size.imag + 1.5) / FRAME))
    if size.real <= widest or rows < 2 or FRAME * size.imag > _FLAT * size.real:
        return points
    xs = np.round(points.real, 3)
    marks = np.unique(xs)
    gaps = (marks[1:] + marks[:-1]) / 2
    starts, ends = np.sort(np.sort(xs[np.array(links)], axis=1), axis=0).T
    crossing = np.searchsorted(starts, gaps) - np.searchsorted(ends, gaps)
    cuts, length = [marks[0] - column / 2], (size.real + column) / rows
    for row in range(1, rows):
        off = abs(gaps - marks[0] + column / 2 - row * length) / length
        best = int(np.argmin(np.where(off < 0.45, crossing + off, np.inf)))
        if off[best] < 0.45 and crossing[best] <= 2 + size.imag / 2:
            cuts.append(gaps[best])
    row_of = np.searchsorted(cuts, xs) - 1
    folded, edge, top = points.copy(), 0.0, 0.0
    for row in range(len(cuts)):
        # Every other row is turned right round, so that its loops keep their sense and its lanes their side.
        part = points[row_of == row] * (-1) ** row
        start, end = (part.real.min(), part.real.max())[:: (-1) ** row]
        folded[row_of == row] = part + complex(edge - start, top - part.imag.max())
        edge, top = edge + end - start, top - np.ptp(part.imag) - 1.5
    return folded
