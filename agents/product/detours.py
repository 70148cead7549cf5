"""Whether another route than the policy's own is worth taking, because of other products.

A route's burden is its V, plus `waiting_price` times the seconds that it costs: the expected waiting, its
own time beyond that of the policy's route, and the time that it takes from others by passing through
machines. Without any expected waiting the policy's route stands, so a lone product behaves as in the paper.
Only where stations differ in their time for a step does it take the quickest of the routes of equal V.
"""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count, pairwise
from typing import NamedTuple

from agents.interface import BLOCKED, HORIZON, Services
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.station import Station
from pta_mpc.query import Plan, Query, Unsatisfiable, Work
from pta_mpc.search.network import by_seconds
from pta_mpc.search.space import State
from pta_mpc.search.to_go import ToGo

MAX_STATES = 500
"""States that one search for a detour looks at."""
LEAST_PRICE = 1e-3
"""For a second behind a blocked product, which is avoided even where waiting has no price."""


Route = tuple[str, ...]


class Option(NamedTuple):
    plan: Plan
    burden: float
    """In seconds."""
    wait_in_zone: float
    """The part of it that the traffic agent of the first move knows better."""


class Detours:
    """One decision of one product that is ready to leave `query.at`, or to be loaded there."""

    def __init__(self, services: Services, order: WorkOrder, query: Query, inside: bool) -> None:
        self._services, self._product, self._query, self._inside = services, order.id, query, inside
        self._type, price = order.type, order.waiting_price or 0
        self._price = max(price, LEAST_PRICE)
        self._least_wait = 1e-6 if price else BLOCKED / 2
        self._start = services.clock.now() + (0 if inside else query.first_stay(services.layout))

    def options(self, plan: Plan, kept: Plan | None, circles: Callable[[Route], bool]) -> Work[list[Option]]:
        """The routes worth a thought, least burden first. `kept` is the product's present one.

        No other is taken if it `circles`.
        """
        services, query = self._services, self._query
        wait = self._waits(plan.route)[0] if services.congestion.is_needed else 0
        varies = yield from self._times_vary()
        if wait < self._least_wait and not varies:
            return [Option(plan, 0, 0)]
        plans = [*([kept] if kept else ()), plan]
        standby = wait > BLOCKED / 2 or services.layout.standby == "always" or self._uses_standby(plan)
        if route := (yield from self._search(standby)):
            plans += filter(None, [(yield from services.planner.assess(query, route))])
        # The search goes by price. Where the policy's own runners-up are cheap to have, they count too.
        at_a_fork = self._inside and len(services.layout.total.succ[query.at]) > 1
        if at_a_fork and not (self.zone(plan.route) and services.zones.at.get(query.at)):
            with suppress(Unsatisfiable):
                plans += yield from services.planner.options(query)
        eligible: dict[Route, Plan] = {}
        for each in plans:
            worthwhile = wait >= self._least_wait or each.value <= plan.value + 1e-9
            if worthwhile and (each in (plan, kept) or not circles(each.route)):
                eligible.setdefault(each.route, each)
        apart = self._while_apart(list(eligible), unlimited=True)
        own, harm = self._own_time(apart[plan.route])
        options, least = [], math.inf
        for each in eligible.values():
            dearer = (each.value - plan.value) / self._price
            # Even without a queue it would lose, and no traffic agent is to be offered it.
            if not varies and dearer > least + 1e-5 and self.zone(each.route) is None:
                continue
            (wait, in_zone), (time, taken) = self._waits(apart[each.route]), self._own_time(apart[each.route])
            longer = time - own if varies else max(0, time - own)
            # A policy that prices time has it in V already.
            longer *= each.seconds is None
            extra = dearer + longer + max(0, taken - harm)
            options.append(Option(each, wait + extra, in_zone))
            least = min(least, wait + extra)
        options.sort(key=lambda option: round(option.burden, 6))
        # A queue further on can make routes equal. Then the one that gets there first leaves the most room.
        if (tied := sum(option.burden <= options[0].burden + 1e-6 for option in options)) > 1:
            near = self._while_apart([option.plan.route for option in options[:tied]], unlimited=False)
            seconds = {whole: self._waits(part)[0] + self._own_time(part)[0] for whole, part in near.items()}
            options[:tied] = sorted(options[:tied], key=lambda option: round(seconds[option.plan.route], 6))
        return options

    def zone(self, route: Route) -> str | None:
        """That of the first move."""
        zones = self._services.zones
        if self._inside and len(route) < 2:
            return None
        return zones.of_move(route[0], route[1]) if self._inside else zones.at.get(route[0])

    def _while_apart(self, routes: list[Route], unlimited: bool) -> dict[Route, Route]:
        """Each route up to the station in which they all meet again, with the same steps done.

        In an `unlimited` one the product chooses anew, so what lies beyond does not count now.
        """
        stations, steps = self._services.layout.station, self._query.steps
        stops: list[dict[State, int]] = [{} for _ in routes]
        for route, own in zip(routes, stops, strict=True):
            done = 0
            for index, name in enumerate(route[: HORIZON + 1]):
                done = stations[name].steps_done(steps, done)
                if index and (not unlimited or stations[name].capacity == "unlimited"):
                    own.setdefault((name, done), index + 1)
        meeting = next((stop for stop in stops[0] if all(stop in own for own in stops)), None)
        return {route: route[: meeting and own[meeting]] for route, own in zip(routes, stops, strict=True)}

    def _times_vary(self) -> Work[bool]:
        """Whether stations differ in the time that they take for one of its steps."""
        if self._least_wait > 1:
            return False
        space = yield from self._services.planner.space(self._query.steps, self._query.failures)
        return any(level.stays and len({*map(level.stay, level.landing)}) > 1 for level in space.levels)

    def _uses_standby(self, plan: Plan) -> bool:
        layout = self._services.layout
        return any(layout.is_standby(layout.link[ends]) for ends in pairwise(plan.route))

    def _waits(self, route: Route) -> tuple[float, float]:
        """In all, and in the zone of the first move."""
        layout, entry, zones = self._services.layout, self._services.congestion.entry, self._services.zones
        zone, time, wait, in_zone = self.zone(route), self._start, 0.0, 0.0
        queued = layout.station[route[0]].capacity == "unlimited"
        steps = self._query.steps
        done = layout.station[route[0]].steps_done(steps, 0)
        for source, target in pairwise(route[: HORIZON + 1]):
            station = layout.station[target]
            start = entry(self._product, source, target, time, queued)
            start += self._set_up(station, done, start) if station.setup else 0
            zone = zone if zones.of_move(source, target) == zone else None
            wait, in_zone = wait + start - time, in_zone + (start - time if zone else 0)
            time = start + layout.link[source, target].duration + station.visit_time(steps, done)
            done = station.steps_done(steps, done)
            queued |= station.capacity == "unlimited"
        return wait, in_zone

    def _set_up(self, station: Station, done: int, time: float) -> float:
        """It counts as waiting, since it depends on who goes before."""
        if not station.is_work(station.operations_for(self._query.steps, done)):
            return 0
        return station.setup_time(
            self._services.congestion.type_at(station.id, time, self._product), self._type
        )

    def _own_time(self, route: Route) -> tuple[float, float]:
        """Without waiting, and what it takes from others."""
        layout, steps = self._services.layout, self._query.steps
        time = harm = 0.0
        done = layout.station[route[0]].steps_done(steps, 0)
        for source, target in pairwise(route):
            station = layout.station[target]
            time += layout.link[source, target].duration + station.visit_time(steps, done)
            before, done = done, station.steps_done(steps, done)
            harm += self._harm(target) if done == before else 0
        return time, harm

    def _harm(self, name: str) -> float:
        """Passing through a machine takes its time from all who need it."""
        station = self._services.layout.station[name]
        if not station.operations:
            return 0
        return (
            station.duration * (1 + self._services.congestion.is_wanted(name, self._product)) / station.slots
        )

    def _search(self, standby: bool) -> Work[Route | None]:
        """A* by price and priced time, as far as queues can be foreseen; the policy does the rest."""
        services, query, price = self._services, self._query, self._price
        stations, entry = services.layout.station, services.congestion.entry
        space = yield from services.planner.space(query.steps, query.failures)
        prices = yield from ToGo(space, standby).compute()
        seconds = yield from ToGo(space, standby, by_seconds).compute()
        start, tie = space.enter(query.at, 0), count()
        queued = stations[query.at].capacity == "unlimited"
        heap: list[tuple[float, float, int, float, tuple[State, ...]]] = [(0, 0, 0, self._start, (start,))]
        seen: set[State] = set()
        while heap and len(seen) < MAX_STATES:
            _, spent, _, time, trail = heapq.heappop(heap)
            if (state := trail[-1]) in seen:
                continue
            seen.add(state)
            if space.is_last(state):
                return tuple(station for station, _ in trail)
            if len(trail) > HORIZON or (len(trail) > 1 and stations[state[0]].capacity == "unlimited"):
                return (yield from self._complete(trail))
            for exit in space.exits.get(state, ()):
                target, link, is_standby = exit
                if target in seen or (is_standby and not standby) or (rest := prices.get(target)) is None:
                    continue
                station = stations[link.target]
                ready = entry(self._product, state[0], station.id, time, queued) + space.seconds(state, exit)
                ready += self._set_up(station, state[1], time) if station.setup else 0
                harm = self._harm(station.id) if target[1] == state[1] else 0
                cost = link.price + station.price + price * (ready - time + harm) - spent
                bound = round(cost + rest + price * seconds[target], 6)
                # Of equal bounds the farthest goes first, or a grid would be searched in its whole width.
                heapq.heappush(heap, (bound, -cost, next(tie), ready, (*trail, target)))
            if space.meter.spend(8):
                yield
        return None

    def _complete(self, trail: tuple[State, ...]) -> Work[Route | None]:
        query, (at, done) = self._query, trail[-1]
        onward = Query(at, query.steps[done:], query.failures, "cost", slack=BLOCKED)
        try:
            rest = yield from self._services.planner.search(onward)
        except Unsatisfiable:
            return None
        return (*(station for station, _ in trail), *rest.route[1:])
