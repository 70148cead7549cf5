"""The fast path: `pcm` and `cost` without cycles or clocks.

V is at least the price, so the V of the cheapest route confines the best one to a narrow corridor.
A new failure costs one linear pass for exits and prices, and Pareto labels inside the corridor only.
"""

import heapq
import math
from itertools import pairwise
from typing import NamedTuple

from pta_mpc.policies.measures import DIGITS, kappa
from pta_mpc.query import Failures, Plan, Query, Work
from pta_mpc.search.space import STATES_PER_SLICE, Exit, Space, State

LABELS_PER_SLICE = 500

# Price, length, the stations' positions in the file, branch states and standby routes (up to 2).
Label = tuple[float, int, tuple[int, ...], int, int]
# The target, the price of link and target, whether the link is standby, and the seconds of link and target.
Move = tuple[int, float, bool, float]


class Graph(NamedTuple):
    """A healthy plant's states as numbers, each exit leading to a lower one."""

    space: Space
    number: dict[State, int]
    stations: list[str]
    exits: list[list[Move]]
    counts_standby: list[bool]


class Prices(NamedTuple):
    """By state, under some failures."""

    exits: list[list[Move]]
    regular: list[float]
    """The least price still to pay without standby links."""
    overall: list[float]
    standby_exits: list[int]
    most_branches: list[int]


def as_move(space: Space, exit: Exit, number: dict[State, int]) -> Move:
    link, station = exit.link, space.layout.station[exit.target[0]]
    return number[exit.target], link.price + station.price, exit.standby, link.duration + station.duration


def number_states(space: Space) -> Work[Graph | None]:
    """None if the states form a cycle."""
    before: dict[State, list[State]] = {}
    for count, (state, exits) in enumerate(space.exits.items(), 1):
        for exit in exits:
            before.setdefault(exit.target, []).append(state)
        if count % STATES_PER_SLICE == 0:
            yield
    missing = {state: len(exits) for state, exits in space.exits.items()}
    graph, stations = Graph(space, {}, [], [], []), space.layout.station
    ready = [state for state in before if space.is_last(state)]
    for state in ready:
        graph.number[state] = len(graph.stations)
        graph.stations.append(state[0])
        graph.counts_standby.append(not stations[state[0]].standby)
        graph.exits.append([as_move(space, exit, graph.number) for exit in space.exits.get(state, ())])
        for earlier in before.get(state, ()):
            missing[earlier] -= 1
            if not missing[earlier]:
                ready.append(earlier)
        if len(graph.stations) % STATES_PER_SLICE == 0:
            yield
    return None if any(missing.values()) else graph


def price_states(graph: Graph, failures: Failures) -> Work[Prices]:
    """The update operator and the backward pass in one. O(links)."""
    size, names, inf = len(graph.stations), graph.stations, math.inf
    prices = Prices(list(graph.exits), [0.0] * size, [0.0] * size, [0] * size, [0] * size)
    all_exits, regular, overall, standby_exits, most_branches = prices
    cut_sources = {source for source, _ in failures.links}
    closed = [name in failures.stations for name in names]
    for state, exits in enumerate(graph.exits):
        if not exits:
            continue
        if names[state] in cut_sources:
            exits = all_exits[state] = [
                exit for exit in exits if (names[state], names[exit[0]]) not in failures.links
            ]
        least_regular = least = inf
        branches = standby = live = 0
        for target, price, is_standby, _ in exits:
            if closed[target]:
                continue
            live += 1
            if (total := price + overall[target]) < least:
                least = total
            if is_standby:
                standby += 1
            elif (total := price + regular[target]) < least_regular:
                least_regular = total
            if most_branches[target] > branches:
                branches = most_branches[target]
        if live < len(exits):
            all_exits[state] = [exit for exit in exits if not closed[exit[0]]]
        regular[state], overall[state], most_branches[state] = least_regular, least, branches + (live > 1)
        if not live:
            closed[state] = True
        elif standby and graph.counts_standby[state]:
            standby_exits[state] = standby
        if not state % (2 * STATES_PER_SLICE):
            yield
    return prices


def price_and_kappa(prices: Prices, states: list[int]) -> tuple[float, float]:
    """Of a route; the price is without the first station's."""
    price = sum(
        move[1] for state, target in pairwise(states) for move in prices.exits[state] if move[0] == target
    )
    branches = sum(len(prices.exits[state]) > 1 for state in states[1:])
    return price, kappa(len(states), branches, sum(prices.standby_exits[state] for state in states))


def best_routes(
    graph: Graph, prices: Prices, query: Query, by_exit: bool, position: dict[str, int]
) -> Work[list[Plan]]:
    """The best candidate, or the best by each first move. Empty for UNSAT, and where no move is left."""
    start = graph.number.get(graph.space.enter(query.at, 0))
    if start is None or not prices.exits[start]:
        return []
    use_standby = graph.space.layout.standby == "always" or prices.regular[start] == math.inf
    corridor = _Corridor(graph, prices, query, use_standby, position)
    moves = corridor.moves(start)
    plans = []
    for first_moves in [[move] for move in moves] if by_exit else [moves]:
        plans.append((yield from corridor.search(start, first_moves)))
    return plans


class _Corridor:
    def __init__(
        self, graph: Graph, prices: Prices, query: Query, use_standby: bool, position: dict[str, int]
    ) -> None:
        self._graph, self._prices, self._query, self._position = graph, prices, query, position
        self._use_standby = use_standby
        self._ahead = prices.overall if use_standby else prices.regular
        self._beta = query.beta if query.policy == "pcm" else 0

    def moves(self, state: int) -> list[tuple[int, float]]:
        return [
            (target, price)
            for target, price, standby, _ in self._prices.exits[state]
            if (self._use_standby or not standby) and self._ahead[target] < math.inf
        ]

    def search(self, start: int, first_moves: list[tuple[int, float]]) -> Work[Plan]:
        layout, prices, beta = self._graph.space.layout, self._prices, self._beta
        here = layout.station[self._query.at]
        first: Label = (here.price, 1, (self._position[here.id],), 0, prices.standby_exits[start])
        limit = self._worth(self._cheapest(first, first_moves)) * (1 + 1e-9) + 1e-9
        fronts, waiting, finished, work = {start: [first]}, [-start], [], 0
        while waiting:
            state = -heapq.heappop(waiting)
            front = fronts.pop(state)
            front = _pareto(front, beta > 0) if len(front) > 1 else front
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
            if (work := work + len(front)) > LABELS_PER_SLICE:
                work = 0
                yield
        best = min(finished, key=lambda label: (round(self._worth(label), DIGITS), *_tie_break(label)))
        price, length, positions, branches, standby = best
        route = tuple(layout.stations[position].id for position in positions)
        stay = here.duration if self._query.stay is None else self._query.stay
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


def _pareto(labels: list[Label], risk_counts: bool) -> list[Label]:
    """Drop a label where one that wins ties has no more non-branch stations, and no less of the rest."""
    if not risk_counts:
        return [min(labels, key=_tie_break)]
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
