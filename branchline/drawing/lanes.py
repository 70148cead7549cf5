"""Points for a plant without loops: columns along the flow, and a straight lane for each line.

These are the steps of layered drawing (Sugiyama, Tagawa and Toda 1981), with stations aligned in blocks as
by Brandes and Köpf (2001).
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice, permutations
from statistics import fmean, median

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from branchline.drawing.stress import Points

_MOST_SORTED = 6


def lanes(graph: "nx.DiGraph[int]", sketch: Points | None) -> Points:
    """Nodes count from 0, and links say whether they belong to a `crossover`, a lone standby station.

    The sketch orders the lanes."""
    column = _columns(graph)
    across = -np.arange(len(graph), dtype=float)
    if sketch is not None:
        flow = np.sum((column - column.mean()) * sketch)
        across = (sketch * flow.conjugate()).imag
    main, *others = lines = _lines(graph, column)
    height = _heights(graph, lines, across)
    row, cell = np.zeros(len(graph)), np.round(column * 2).astype(int)
    for side in (1, -1):
        # How many lanes deep this side of the main line is, at every half column.
        depth = np.zeros(cell.max() + 3)
        beside = [line for line in others if (height[line[0]] > height[main[0]]) == (side > 0)]
        for line in sorted(beside, key=lambda line: side * height[line[0]]):
            first, last = cell[line[0]], cell[line[-1]]
            lane = depth[first : last + 3].max() + 1
            depth[first + 1 : last + 2] = lane
            row[line] = side * lane
    for end in (column == 0, column == column.max()):
        if end.sum() == 1:
            row[end] = median(row[other] for other in nx.all_neighbors(graph, int(end.argmax())))
    return column + 1j * row


def _columns(graph: "nx.DiGraph[int]") -> NDArray[np.float64]:
    """The longest way to each station. A crossover needs half the room, and a feeder starts late."""
    order = list(nx.topological_sort(graph))
    column, branched = np.zeros(len(graph)), set[int]()
    for node in order:
        for before, link in graph.pred[node].items():
            column[node] = max(column[node], column[before] + (0.5 if link["crossover"] else 1))
            if before in branched or len(graph[before]) > 1:
                branched.add(node)
    for node in reversed(order):
        if node not in branched and len(graph[node]) == 1:
            column[node] = column[next(iter(graph[node]))] - 1
    for node in order:
        if len(graph.pred[node]) == len(graph[node]) == 1:
            column[node] = fmean(column[other] for other in nx.all_neighbors(graph, node))
    column = np.round(column * 2 + 1e-6) / 2
    return np.asarray(column - column.min())


def _lines(graph: "nx.DiGraph[int]", column: NDArray[np.float64]) -> list[list[int]]:
    """Chains that cover the stations, the longest first. Each follows the most direct links in daily use."""
    following, followed = dict[int, int](), set[int]()
    for a, b in sorted(
        graph.edges, key=lambda link: (column[link[1]] - column[link[0]] > 1, abs(link[1] - link[0]))
    ):
        if (
            not graph[a][b]["crossover"]
            and a not in following
            and b not in followed
            and column[b] - column[a] >= 1
        ):
            following[a] = b
            followed.add(b)
    lines = [[node] for node in graph if node not in followed]
    for line in lines:
        while line[-1] in following:
            line.append(following[line[-1]])
    return sorted(lines, key=len, reverse=True)


def _heights(
    graph: "nx.DiGraph[int]", lines: list[list[int]], across: NDArray[np.float64]
) -> dict[int, float]:
    """Each line's place from bottom to top, by its first station. A crossover lies between its ends."""
    height, twins = dict[int, float](), defaultdict(list)
    for line in lines:
        twins[*graph.pred[line[0]], *graph[line[-1]]].append(line)

    def lay(lines: list[list[int]], places: Iterable[float]) -> None:
        for line, place in zip(lines, sorted(places), strict=True):
            height.update(dict.fromkeys(line, place))

    # Lines between the same stations keep the file's order, from the top.
    for alike in twins.values():
        lay(sorted(alike, reverse=True), (float(across[line].mean()) for line in alike))
    long = sorted((line for line in lines[:_MOST_SORTED] if len(line) > 1), key=lambda line: height[line[0]])
    lay(_best_order(graph, long), (height[line[0]] for line in long))
    for ends, alike in twins.items():
        if len(ends) == 2 and height[ends[0]] != height[ends[1]]:
            height.update({line[0]: fmean(height[end] for end in ends) for line in alike if len(line) == 1})
    return height


def _best_order(graph: "nx.DiGraph[int]", lines: list[list[int]]) -> list[list[int]]:
    """The order in which the ways between these lines pass over the fewest others."""
    home = {node: index for index, line in enumerate(lines) for node in line}
    ways = Counter(
        (home[node], home[end])
        for node in home
        for after in (graph[node] if graph.pred[node] else ())
        for end in ([after] if after in home else islice(graph[after], 1))
        if end in home and graph[end]
    )
    order = min(
        permutations(range(len(lines))),
        key=lambda order: sum(n * abs(order.index(a) - order.index(b)) for (a, b), n in ways.items()),
    )
    return [lines[index] for index in order]
