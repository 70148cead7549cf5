"""What a given route is worth: its price, branch states, κ and V, and when to set out on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pta_mpc.model.layout import Layout
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.objective import PRICE, Objective
from pta_mpc.search.space import Level, Space, State
from pta_mpc.search.timing import schedule
from pta_mpc.search.to_go import REMEMBERED_FROM

DIGITS = 9
"""Values that agree to this many decimals are tied."""


class _Rest(NamedTuple):
    """The sums over a route's stations after one of them, and over the links between."""

    price: float
    seconds: float
    branches: int
    standby_exits: int
    risk: float
    freedom: int
    standby: int
    passes_closed: bool
    """It enters a station that is not `through` without doing a step there."""
    onward: "_Rest | None"
    """The same from the next station."""


_NOTHING = _Rest(0, 0, 0, 0, 0, 0, 0, False, None)


def kappa(length: float, branches: float, standby_routes: int) -> float:
    """The Path Commitment Measure: the mean length of a committed sub-path, over the route's length.

    >>> kappa(8, 3, 3)
    0.15625
    """
    return 1.0 if standby_routes < 2 else (length - branches) / ((branches + 1) * length)


def states_of(space: Space, route: Sequence[str]) -> list[State]:
    states, done = [], 0
    for station in route:
        states.append(space.enter(station, done))
        done = states[-1][1]
    return states


def committed_sub_paths(space: Space, route: Sequence[str]) -> list[tuple[str, ...]]:
    """The w + 1 stretches, some perhaps empty, that the route's w branch states cut it into."""
    stretches: list[list[str]] = [[route[0]]]
    for state in states_of(space, route)[1:]:
        if len(space.exits.get(state, ())) >= 2:
            stretches.append([])
        else:
            stretches[-1].append(state[0])
    return list(map(tuple, stretches))


def is_timed(layout: Layout, query: Query) -> bool:
    return layout.has_time_bounds or query.deadline is not None or query.due is not None


def rank(space: Space, plan: Plan) -> tuple[float, float, int, list[int]]:
    """Orders plans by V. Ties go to the lower price, then fewer stations, then the file's order."""
    places = list(map(space.network.number.__getitem__, plan.route))
    return round(plan.value, DIGITS), round(plan.price, DIGITS), len(plan.route), places


def measure(
    space: Space, query: Query, objective: Objective, route: Sequence[str], lateness: float
) -> Work[Plan]:
    """Value a route, clocks aside."""
    rest = yield from _rest(space, objective, tuple(route))
    return _plan(space, query, objective, tuple(route), rest, lateness, 0, math.inf)


def judge(space: Space, query: Query, objective: Objective, route: Sequence[str]) -> Work[Plan | None]:
    """Value a route and find when to leave. None if it is infeasible in time, or passes what it may not.

    O(route), and far less for the rest of a route that has just been judged, unless there are guards.
    """
    rest = yield from _rest(space, objective, tuple(route))
    if rest.passes_closed:
        return None
    times = yield from schedule(space.layout, query, route, rest.seconds, space.meter)
    return times and _plan(space, query, objective, tuple(route), rest, *times)


def seconds_along(space: Space, route: tuple[str, ...]) -> Work[float]:
    """From the end of the first stay, without waits."""
    return (yield from _rest(space, PRICE, route)).seconds


def _plan(
    space: Space,
    query: Query,
    objective: Objective,
    route: tuple[str, ...],
    rest: _Rest,
    lateness: float,
    leave_after: float,
    leave_by: float,
) -> Plan:
    level, first = space.start(route[0])
    station, (exits, standby_exits) = space.network.stations[first], level.count_exits(first)
    risk, freedom, standby = objective.visit(station, exits, standby_exits, True)
    price = station.price + rest.price + query.lateness_price * lateness
    value = objective.value(
        query.beta, price, risk + rest.risk, freedom + rest.freedom, standby + rest.standby
    )
    commitment = kappa(len(route), rest.branches, standby_exits + rest.standby_exits)
    return Plan(route, value, price, commitment, leave_after=leave_after, leave_by=leave_by)


def _rest(space: Space, objective: Objective, route: tuple[str, ...]) -> Work[_Rest]:
    level, _ = space.start(route[0])
    if len(route) < REMEMBERED_FROM:
        return (yield from _add_up(space, objective, level, route))
    recent = space.recent
    rest: _Rest = recent.get((objective, level.serial, route)) or (
        yield from _add_up(space, objective, level, route)
    )
    # A `_Rest` takes as much memory as 30 stations of a route, but the questions along one route share them.
    onward = level.landing.get(space.network.number[route[1]], level)
    recent.put((objective, level.serial, route), rest, 4 * len(route))
    recent.put((objective, onward.serial, route[1:]), rest.onward, 4 * len(route))
    return rest


def _add_up(space: Space, objective: Objective, level: Level, route: tuple[str, ...]) -> Work[_Rest]:
    network, links, visit = space.network, space.layout.link, objective.visit
    numbers, levels = list(map(network.number.__getitem__, route)), [level]
    for number in numbers[1:]:
        levels.append(level := level.landing.get(number, level))
    rest = _NOTHING
    price, seconds, branches, standby_exits, risk, freedom, standby, closed, _ = rest
    for index in range(len(route) - 1, 0, -1):
        station, level = network.stations[numbers[index]], levels[index]
        exits, spare = level.count_exits(numbers[index])
        own = visit(station, exits, spare, False)
        price, seconds = price + station.price, seconds + levels[index - 1].stay(numbers[index])
        # The path of a product that an operator has moved need not follow the links.
        if link := links.get((route[index - 1], route[index])):
            price, seconds = price + link.price, seconds + link.duration
        branches, standby_exits = branches + (exits > 1), standby_exits + spare
        risk, freedom, standby = risk + own[0], freedom + own[1], standby + own[2]
        closed = closed or (level is levels[index - 1] and not station.through)
        rest = _Rest(price, seconds, branches, standby_exits, risk, freedom, standby, closed, rest)
        if not index % 64 and space.meter.spend(32):
            yield
    if space.meter.spend(2 + len(route) % 64 // 2):
        yield
    return rest
