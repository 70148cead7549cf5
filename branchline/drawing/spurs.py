"""Spurs and sidings, which are placed last so that they do not bend the track that they hang on."""

import cmath
import math
from collections import Counter

import networkx as nx
import numpy as np

from branchline.drawing.stress import Points

_MOST_STATIONS = 3000
_MOST_ON_A_STATION = 2
_DIRECTIONS = np.array([cmath.rect(1, turn * math.pi / 4) for turn in (2, 6, 0, 4, 1, 3, 5, 7)])


def spurs_of(graph: "nx.Graph[int]") -> dict[int, list[int]]:
    """Stations that hang on one other, or on both ends of a link, with what they hang on."""
    found, held = dict[int, list[int]](), set[int]()
    for node in graph if len(graph) <= _MOST_STATIONS else ():
        ends = list(graph[node])
        hangs = len(ends) == 1 or (len(ends) == 2 and graph.has_edge(*ends))
        if hangs and node not in held and found.keys().isdisjoint(ends):
            found[node] = ends
            held.update(ends)
    load = Counter(end for ends in found.values() for end in ends)
    found = {
        node: ends for node, ends in found.items() if max(map(load.__getitem__, ends)) <= _MOST_ON_A_STATION
    }
    return found if len(graph) - len(found) >= 3 else {}


def attach(points: Points, graph: "nx.Graph[int]", spurs: dict[int, list[int]]) -> None:
    """Give each spur the clearest spot beside its track, by preference square to it and outside a loop."""
    placed = np.array([node not in spurs for node in range(len(points))])
    a, b = np.array([link for link in graph.edges if placed[list(link)].all()]).T
    track = (points[a] + points[b]) / 2
    for node, ends in sorted(spurs.items(), key=lambda spur: -len(spur[1])):
        foot, along = points[ends].mean(), points[ends[-1]] - points[ends[0]]
        if along:
            spots, bonus = foot + np.array([1j, -1j]) * along / abs(along), np.zeros(2)
        else:
            spots = foot + np.concatenate([_DIRECTIONS, _DIRECTIONS[4:] * 0.75])
            bonus = np.repeat([0.3, 0, -0.02], 4)
        others = points[placed]
        apart = abs(spots[:, None] - others)
        clear = np.minimum(apart.min(axis=1), 1.4 * abs(spots[:, None] - track).min(axis=1))
        # More of the track is near the inside of a loop than near its outside.
        crowd = np.exp(-abs(spots[:, None] - track) / 3).sum(axis=1)
        score = np.minimum(clear, 0.8) + bonus * (clear > 0.7) - crowd / crowd.max() / 5
        points[node], placed[node] = spots[np.round(score, 3).argmax()], True
