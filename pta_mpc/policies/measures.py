"""What a route is worth: exits, branch states, κ and each policy's V."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from pta_mpc.model.layout import Layout
from pta_mpc.query import Plan, Query
from pta_mpc.search.space import Space, State
from pta_mpc.search.timing import Timing

DIGITS = 9
"""Values that agree to this many decimals are tied."""


class Tally(NamedTuple):
    """The sums over a stretch of stations that V is a function of."""

    price: float = 0
    length: int = 0
    risk: float = 0
    """Lower is better. `pcm`: non-branch stations. `centrality`: Σh. `centrality-additive`: Σ h·P/x."""
    freedom: int = 0
    """Higher is better. `pcm`: branch stations. `centrality`: Σx."""
    standby: int = 0
    """`pcm`: active standby routes, counted up to 2."""

    def plus(self, other: "Tally", link_price: float = 0) -> "Tally":
        price, length, risk, freedom, standby = other
        return Tally(
            self.price + link_price + price,
            self.length + length,
            self.risk + risk,
            self.freedom + freedom,
            min(2, self.standby + standby),
        )


def visit(space: Space, state: State, policy: str, is_first: bool = False) -> Tally:
    """What one visit adds."""
    station, exits = space.layout.station[state[0]], len(space.exits.get(state, ()))
    if policy == "pcm":
        branch = exits >= 2 and not is_first
        return Tally(station.price, 1, not branch, branch, min(2, space.standby_exits.get(state, 0)))
    if policy == "centrality":
        return Tally(station.price, 1, station.risk, exits)
    if policy == "centrality-additive" and exits:
        return Tally(station.price, 1, station.risk * station.price / exits)
    return Tally(station.price, 1)


def kappa(length: float, branches: float, standby_routes: int) -> float:
    """The Path Commitment Measure: the mean length of a committed sub-path, over the route's length.

    >>> kappa(8, 3, 3)
    0.15625
    """
    return 1.0 if standby_routes < 2 else (length - branches) / ((branches + 1) * length)


def value(policy: str, beta: float, price: float, risk: float, freedom: float, standby: int) -> float:
    if policy == "pcm":
        return (1 + beta * kappa(risk + freedom, freedom, standby)) * price
    if policy == "centrality":
        return (1 + beta * risk / freedom) * price if freedom else price
    return price + beta * risk


def states_of(space: Space, route: Sequence[str]) -> list[State]:
    states, done = [], 0
    for station in route:
        states.append(space.enter(station, done))
        done = states[-1][1]
    return states


def committed_sub_paths(space: Space, route: Sequence[str]) -> list[tuple[str, ...]]:
    """The w + 1 stretches, some perhaps empty, that the route's w branch states cut it into."""
    stretches: list[tuple[str, ...]] = [(route[0],)]
    for state in states_of(space, route)[1:]:
        if len(space.exits.get(state, ())) >= 2:
            stretches.append(())
        else:
            stretches[-1] += (state[0],)
    return stretches


def measure(space: Space, query: Query, route: Sequence[str], lateness: float) -> Plan:
    """Value a route, clocks aside."""
    tallies = dict.fromkeys((query.policy, "pcm"), Tally())
    for position, state in enumerate(states_of(space, route)):
        for policy, tally in tallies.items():
            tallies[policy] = tally.plus(visit(space, state, policy, position == 0))
    own, pcm = tallies[query.policy], tallies["pcm"]
    links = filter(None, map(space.layout.link.get, pairwise(route)))
    price = own.price + sum(link.price for link in links) + query.lateness_price * lateness
    worth = value(query.policy, query.beta, price, own.risk, own.freedom, own.standby)
    return Plan(tuple(route), worth, price, kappa(pcm.length, pcm.freedom, pcm.standby))


def is_timed(layout: Layout, query: Query) -> bool:
    return layout.has_time_bounds or query.deadline is not None or query.due is not None


def judge(space: Space, query: Query, route: Sequence[str]) -> Plan | None:
    """Value a route and find when to leave; None if no choice of waits makes it feasible."""
    lateness, window = (
        0.0,
        (space.layout.station[route[0]].duration if query.stay is None else query.stay, math.inf),
    )
    if is_timed(space.layout, query):
        timing = Timing(space.layout, query)
        if (zone := timing.along(route)) is None:
            return None
        lateness, window = timing.lateness(zone) or 0, timing.leave_window(zone, len(route) > 1)
    return replace(measure(space, query, route, lateness), leave_after=window[0], leave_by=window[1])
