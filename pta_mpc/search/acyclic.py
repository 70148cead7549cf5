"""The states of an order without cycles, numbered so that one pass finds their exits after a failure."""

import math
from functools import partial
from itertools import count, pairwise, repeat
from typing import NamedTuple

from pta_mpc.query import HEALTHY, Failures, Query, Work
from pta_mpc.search.measures import kappa
from pta_mpc.search.network import by_price
from pta_mpc.search.space import OPEN, Level, Space, State
from pta_mpc.search.spaces import Spaces

# The target, the price of link and target, whether the link is standby, and the seconds of link and target.
Move = tuple[int, float, bool, float]
_SLICE = 256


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


def priced_graph(spaces: Spaces, query: Query, most_states: int) -> Work[tuple[Graph, Prices] | None]:
    """For a query without clocks. None if the states are too many, or form a cycle."""
    healthy = yield from spaces.space(query.steps, HEALTHY)
    if healthy.size > most_states:
        return None
    if graph := (
        yield from spaces.keep(("graph", query.steps), healthy.size, partial(number_states, healthy))
    ):
        key, compute = ("prices", query.steps, query.failures), partial(price_states, graph, query.failures)
        return graph, (yield from spaces.keep(key, healthy.size // 4, compute))
    return None


def number_states(space: Space) -> Work[Graph | None]:
    """None if the states form a cycle."""
    network, graph = space.network, Graph(space, {}, [], [], [])
    all_exits, moves, numbers = graph.exits, network.moves, list[list[int]]()

    def name(stations: list[int], level: Level) -> None:
        ids, first = [network.ids[each] for each in stations], len(graph.stations)
        graph.number.update(zip(zip(ids, repeat(len(space.steps) - level.left)), count(first)))
        graph.stations.extend(ids)
        graph.counts_standby.extend([not network.spare[each] for each in stations])

    for level in space.levels:
        number, access, landing = [-1] * len(moves), level.access, level.landing
        numbers.append(number)
        if not level.left:
            continue
        if (order := network.backwards or (yield from _last_to_first(level))) is None:
            return None
        for station, below in landing.items():
            if access[station] == OPEN:
                if numbers[below.left][station] < 0:
                    numbers[below.left][station] = len(all_exits)
                    all_exits.append([])
                    name([station], below)
                number[station] = numbers[below.left][station]
        stays = network.durations
        if level.stays:
            stays = [level.stay(station) for station in range(len(moves))]
        for first in range(0, len(order), _SLICE):
            added = []
            for station in order[first : first + _SLICE]:
                exits = []
                for target, price, standby, link in () if station in landing else moves[station]:
                    if access[target] == OPEN:
                        exits.append((number[target], price, standby, link.duration + stays[target]))
                if exits:
                    number[station] = len(all_exits)
                    all_exits.append(exits)
                    added.append(station)
            name(added, level)
            if space.meter.spend(1 + len(added) // 2):
                yield
    return graph


def _last_to_first(level: Level) -> Work[list[int] | None]:
    """Its stations, each after all its exits. A layout with cycles may yet leave none to an order."""
    into = yield from level.network.into(by_price, True)
    ready, missing = [each for each in level.landing if level.access[each] == OPEN], dict[int, int]()
    for station in ready:
        for source, _ in into[station] if level.access[station] == OPEN else ():
            if source not in level.landing:
                left = missing[source] = (missing.get(source) or level.count_exits(source)[0]) - 1
                if not left:
                    ready.append(source)
        if level.network.meter.spend(1):
            yield
    return None if any(missing.values()) else ready


def price_states(graph: Graph, failures: Failures) -> Work[Prices]:
    """The update operator and the backward pass in one. O(links)."""
    size, names, inf = len(graph.stations), graph.stations, math.inf
    prices = Prices(list(graph.exits), [0.0] * size, [0.0] * size, [0] * size, [0] * size)
    all_exits, regular, overall, standby_exits, most_branches = prices
    cut_sources = {source for source, _ in failures.links}
    closed = [name in failures.stations for name in names] if failures.stations else [False] * size
    for state, exits in enumerate(graph.exits):
        if not exits:
            continue
        if cut_sources and names[state] in cut_sources:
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
        if not state % 64 and graph.space.meter.spend(8):
            yield
    return prices


def price_and_kappa(prices: Prices, states: list[int]) -> tuple[float, float]:
    """Of a route; the price is without the first station's."""
    price = sum(
        move[1] for state, target in pairwise(states) for move in prices.exits[state] if move[0] == target
    )
    branches = sum(len(prices.exits[state]) > 1 for state in states[1:])
    return price, kappa(len(states), branches, sum(prices.standby_exits[state] for state in states))
