"""Points for a connected graph, such that distances on paper match distances along links.

This is stress majorisation (Gansner, Koren and North 2004), started from pivot MDS (Brandes and Pich 2006).
A large graph measures distances only to its pivots (Ortmann, Klimenta and Brandes 2016), so the work is
linear in its size. Links are then made level or upright where that does not clutter the picture.
A point is a complex number, and a link is about 1 long.
"""

import math
import random
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Points: TypeAlias = NDArray[np.complex128]
_Indices: TypeAlias = NDArray[np.intp]
_Lines: TypeAlias = tuple[_Indices, _Indices]
"""Each node's column and row. Nodes in one column share their x, and nodes in one row their y."""

_SEARCH_WORK = 300_000
_FEWEST_PIVOTS = 12
_RELAX_WORK = 12_000_000
_ROUNDS = (20, 200)
_MOMENTUM = 0.8
_CLUTTER_WORK = 400_000
_MOST_FOR_RESTARTS = 150
_TOO_CLOSE = 0.45
_TILTS = (math.pi / 4, math.pi / 7)
"""How far off an axis a link may be to be laid along it, in the first try and in the second."""


class Stress:
    def __init__(self, size: int, links: list[tuple[int, int]]) -> None:
        self._size = size
        graph: nx.Graph[int] = nx.Graph(links)
        degree = dict(graph.degree)
        for a, b, data in graph.edges(data=True):
            # The links of a hub are longer, so that its neighbours fit round it.
            data["weight"] = math.sqrt(max(4, degree[a], degree[b]) / 4)
        self._a, self._b = np.array(graph.edges, dtype=np.intp).T
        self._length = np.array([data["weight"] for *_, data in graph.edges(data=True)])
        self._measure(graph)

    def _measure(self, graph: "nx.Graph[int]") -> None:
        """Choose pivots, each as far as can be from those before, and weigh the distances to them."""
        count = min(self._size, max(_FEWEST_PIVOTS, _SEARCH_WORK // (self._size + len(self._a))))
        self._pivots, self._distance = np.zeros(count, np.intp), np.zeros((count, self._size))
        nearest = np.full(self._size, np.inf)
        for index, row in enumerate(self._distance):
            self._pivots[index] = pivot = int(nearest.argmax())
            found = nx.single_source_dijkstra_path_length(graph, pivot)
            row[list(found)] = list(found.values())
            nearest = np.minimum(nearest, row)
        region = self._distance.argmin(axis=0)
        self._weight = np.zeros_like(self._distance)
        for index, row in enumerate(self._distance):
            stands_for = np.searchsorted(np.sort(row[region == index]), row / 2, side="right")
            np.divide(stands_for, row**2, out=self._weight[index], where=row > 0)

    def solve(self) -> tuple[Points, bool]:
        """The points, and whether they form a grid."""
        free = min((self._relax(start) for start in self._starts()), key=self._cost)
        free = self._upright(free)
        clutter, stress = self._clutter(free), self._stress(free)
        for tilt in _TILTS:
            squared = self._relax(free, self._lines(free, tilt))
            if self._clutter(squared) <= clutter and self._stress(squared) <= 2 * stress + 0.03:
                along = squared[self._a] - squared[self._b]
                level = np.mean(np.minimum(abs(along.real), abs(along.imag)) < 1e-6)
                meshes = len(along) - self._size + 1
                return squared, bool(level > 0.95 and meshes >= max(4, self._size / 4))
        return free, False

    def _starts(self) -> list[Points]:
        """Views of the pivots' space along its main axes. A small graph tries several, as one may tangle."""
        squares = self._distance**2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
        axes = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :4].T @ centred
        axes /= np.sqrt(np.linalg.norm(axes, axis=1, keepdims=True)) + 1e-9
        chance = random.Random(0)
        # Nodes with the same neighbours would otherwise never part.
        noise = np.array([complex(chance.random(), chance.random()) for _ in range(self._size)]) / 10
        views = [(0, 1), (0, 2), (1, 2), (0, 3)] if 4 <= self._size <= _MOST_FOR_RESTARTS else [(0, 1)]
        starts = [axes[x] + 1j * axes[y] for x, y in views]
        return [start * self._distance.mean() / (self._apart(start).mean() or 1) + noise for start in starts]

    def _apart(self, points: Points) -> NDArray[np.float64]:
        return np.abs(points - points[self._pivots, None])

    def _relax(self, points: Points, lines: _Lines | None = None) -> Points:
        """Move each node to the weighted mean of where the others would have it."""
        ends, others = np.concatenate([self._a, self._b]), np.concatenate([self._b, self._a])
        length = np.tile(self._length, 2)
        total = self._weight.sum(axis=0) + np.bincount(ends, length**-2)
        reach, before = self._weight * self._distance, points
        rounds = int(np.clip(_RELAX_WORK // (self._weight.size + len(ends)), *_ROUNDS))
        for _ in range(rounds):
            ahead = points + _MOMENTUM * (points - before)
            away = ahead - ahead[self._pivots, None]
            wish = ahead * self._weight.sum(axis=0)
            wish += (away * (reach / (abs(away) + 1e-9) - self._weight)).sum(axis=0)
            along = ahead[ends] - ahead[others]
            pull = (ahead[others] + along * length / (abs(along) + 1e-9)) / length**2
            x, y = wish.real + np.bincount(ends, pull.real), wish.imag + np.bincount(ends, pull.imag)
            if lines:
                x, y = (
                    np.bincount(line, axis)[line] / np.bincount(line, total)[line]
                    for line, axis in zip(lines, (x, y), strict=True)
                )
            else:
                x, y = x / total, y / total
            # A full step makes the two ends of a link overshoot each other.
            before, points = points, 0.4 * ahead + 0.6 * (x + 1j * y)
            if abs(points - before).max() < 2e-4:
                break
        return np.asarray(x + 1j * y)

    def _upright(self, points: Points) -> Points:
        """Turn the picture so that its links lie along the axes or, if they favour none, its length does."""
        along = points[self._a] - points[self._b]
        favoured = np.mean((along / (abs(along) + 1e-9)) ** 4)
        points = points - points.mean()
        longest = np.mean(points**2)
        if abs(favoured) > 0.25:
            angle = np.angle(favoured) / 4
        elif abs(longest) > 0.02 * np.mean(abs(points) ** 2):
            angle = np.angle(longest) / 2
        else:
            angle = np.angle(along[0])
        return np.asarray(points * np.exp(-1j * angle))

    def _lines(self, points: Points, tilt: float) -> _Lines:
        """Join nodes into rows and columns along their links, the straightest first.

        A node takes one link on each of its four sides, and no two nodes share both row and column.
        """
        quarters = np.angle(points[self._b] - points[self._a]) / (math.pi / 2)
        # The bias sends links at exactly 45° the same way.
        sides = np.round(quarters + 1e-3).astype(int)
        off = np.round(abs(quarters - sides) * math.pi / 2, 2)
        cell = [[node, node] for node in range(self._size)]
        members = [{node: [node] for node in range(self._size)} for _ in range(2)]
        cells, used = {(node, node) for node in range(self._size)}, set[tuple[int, int]]()
        order = np.argsort(off, kind="stable")[: np.count_nonzero(off <= tilt + 0.01)]
        for a, b, side in np.stack([self._a, self._b, sides % 4], axis=1)[order].tolist():
            ports, axis = {(a, side), (b, (side + 2) % 4)}, 1 - side % 2
            few, many = sorted((cell[a][axis], cell[b][axis]), key=lambda line: len(members[axis][line]))
            if few == many or ports & used:
                continue
            moved = members[axis][few]
            wanted = {(cell[node][0], many) if axis else (many, cell[node][1]) for node in moved}
            if cells.isdisjoint(wanted):
                for node in moved:
                    cells.remove((cell[node][0], cell[node][1]))
                    cell[node][axis] = many
                cells |= wanted
                used |= ports
                members[axis][many] += members[axis].pop(few)
        columns, rows = np.array(cell, dtype=np.intp).T
        return columns, rows

    def _cost(self, points: Points) -> float:
        return round(self._clutter(points) / 100 + self._stress(points), 3)

    def _stress(self, points: Points) -> float:
        """The mean square of the distances' relative errors."""
        errors = self._weight * (self._apart(points) - self._distance) ** 2
        return float(errors.sum() / (self._weight * self._distance**2).sum())

    def _clutter(self, points: Points) -> int:
        """Pairs of links that cross and of nodes that touch. In a large graph, a sample of them."""
        step = 1 + len(self._a) ** 2 // _CLUTTER_WORK
        a, b = points[self._a], points[self._b]
        c, d = a[::step, None], b[::step, None]
        crossed = _either_side(a, b, c, d) & _either_side(c, d, a, b)
        touching = abs(points - points[::step, None]) < _TOO_CLOSE
        return int(crossed.sum() + touching.sum() - len(touching)) // 2


def _either_side(a: Points, b: Points, c: Points, d: Points) -> NDArray[np.bool_]:
    """Whether the line through a and b parts c from d."""
    across = (b - a).conjugate()
    return np.asarray(((c - a) * across).imag * ((d - a) * across).imag < -1e-9)
