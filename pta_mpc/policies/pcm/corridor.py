"""The short cut for `pcm` where there are neither cycles nor clocks: three times as fast as the search.

V is at least the price, so the V of the cheapest route confines the best one to a narrow corridor.
A new failure costs one linear pass for exits and prices, and Pareto labels inside the corridor only.
"""

import heapq
import math

from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.acyclic import Graph, Prices
from pta_mpc.search.measures import DIGITS, kappa
from pta_mpc.search.routing import MAX_FIRST_MOVES

MAX_STATES = 20_000
MAX_STEPS = 500_000
"""With more of either, the question is left to the search."""

# Price, length, the stations' positions in the file, branch states and standby routes (up to 2).
Label = tuple[float, int, tuple[int, ...], int, int]


def best_routes(graph: Graph, prices: Prices, query: Query, by_first_move: bool) -> Work[list[Plan]]:
    """The best candidate, or the best by each first move. Empty where this cannot tell."""
    start = graph.number.get(graph.space.enter(query.at, 0))
    if start is None or not prices.exits[start]:
        return []
    use_standby = graph.space.layout.standby == "always" or prices.regular[start] == math.inf
    corridor = _Corridor(graph, prices, query, use_standby)
    moves = corridor.moves(start)
    plans: list[Plan] = []
    for first_moves in [[move] for move in moves] if by_first_move else [moves]:
        if (
            len(plans) == MAX_FIRST_MOVES
            or (plan := (yield from corridor.search(start, first_moves))) is None
        ):
            return []
        plans.append(plan)
    return plans


class _Corridor:
    def __init__(self, graph: Graph, prices: Prices, query: Query, use_standby: bool) -> None:
        self._graph, self._prices, self._query, self._position = (
            graph,
            prices,
            query,
            graph.space.network.number,
        )
        self._use_standby = use_standby
        self._ahead = prices.overall if use_standby else prices.regular
        self._beta = query.beta
        self._steps = 0

    def moves(self, state: int) -> list[tuple[int, float]]:
        return [
            (target, price)
            for target, price, standby, _ in self._prices.exits[state]
            if (self._use_standby or not standby) and self._ahead[target] < math.inf
        ]

    def search(self, start: int, first_moves: list[tuple[int, float]]) -> Work[Plan | None]:
        layout, prices, beta = self._graph.space.layout, self._prices, self._beta
        here = layout.station[self._query.at]
        first: Label = (here.price, 1, (self._position[here.id],), 0, prices.standby_exits[start])
        limit = self._worth(self._cheapest(first, first_moves)) * (1 + 1e-9) + 1e-9
        fronts, waiting, finished = {start: [first]}, [-start], []
        while waiting:
            state = -heapq.heappop(waiting)
            front = fronts.pop(state)
            steps = len(front) * (1 + len(front) // 32 + front[0][1] // 64)
            front = _pareto(front) if len(front) > 1 else front
            if not prices.exits[state]:
                finished += front
            for target, price in first_moves if state == start else self.moves(state):
                rest, more = price + self._ahead[target], prices.most_branches[target]
                for label in front:
                    # At best, every station to come is a branch state but the last.
                    if (label[0] + rest) * (
                        1 + beta * kappa(label[1] + more + 1, label[3] + more, 2)
                    ) <= limit:
                        if target not in fronts:
                            fronts[target] = []
                            heapq.heappush(waiting, -target)
                        fronts[target].append(self._extend(label, target, price))
            self._steps += steps
            if self._steps > MAX_STEPS:
                return None
            if self._graph.space.meter.spend(steps):
                yield
        best = min(finished, key=lambda label: (round(self._worth(label), DIGITS), *_tie_break(label)))
        price, length, positions, branches, standby = best
        route = tuple(layout.stations[position].id for position in positions)
        stay = self._query.first_stay(layout)
        return Plan(route, self._worth(best), price, kappa(length, branches, standby), leave_after=stay)

    def _cheapest(self, label: Label, moves: list[tuple[int, float]]) -> Label:
        while moves:
            target, price = min(moves, key=lambda move: move[1] + self._ahead[move[0]])
            label, moves = self._extend(label, target, price), self.moves(target)
        return label

    def _extend(self, label: Label, target: int, price: float) -> Label:
        paid, length, positions, branches, standby = label
        prices = self._prices
        return (
            paid + price,
            length + 1,
            (*positions, self._position[self._graph.stations[target]]),
            branches + (len(prices.exits[target]) > 1),
            min(2, standby + prices.standby_exits[target]),
        )

    def _worth(self, label: Label) -> float:
        return (1 + self._beta * kappa(label[1], label[3], label[4])) * label[0]


def _tie_break(label: Label) -> tuple[float, int, tuple[int, ...]]:
    return round(label[0], DIGITS), label[1], label[2]


def _pareto(labels: list[Label]) -> list[Label]:
    """Drop a label where one that wins ties has no more non-branch stations, and no less of the rest."""
    kept: list[Label] = []
    for label in sorted(labels, key=_tie_break):
        _, length, _, branches, standby = label
        for _, other_length, _, other_branches, other_standby in kept:
            if (
                other_branches >= branches
                and other_standby >= standby
                and other_length - other_branches <= length - branches
            ):
                break
        else:
            kept.append(label)
    return kept
