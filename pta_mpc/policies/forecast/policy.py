"""The policy `forecast`: V = price + `waiting_price` × expected seconds to the finish, with lateness.

Here the floor is empty, and the seconds are those of the route and those that failures can be expected to
cost. A running product adds queues and the repairs under way: see `agents.product.foresight`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

from pta_mpc.policies.base import Policy
from pta_mpc.policies.cost import Cost
from pta_mpc.policies.forecast.risk import may_fail, seconds_at_risk
from pta_mpc.policies.forecast.ways import Route, WayRound, Ways, by_way_of
from pta_mpc.query import Plan, Query, Undecided, Work
from pta_mpc.search.measures import DIGITS, judge, seconds_along
from pta_mpc.search.objective import PRICE
from pta_mpc.search.space import Space
from pta_mpc.search.spaces import Spaces

MAX_EXITS_TRIED, MAX_TRIED = 6, 8
"""Exits from the present station, and ways round further on, that are tried for being safer."""


class Forecast(Policy):
    name = "forecast"
    uses_outlook = True
    looks_ahead = True

    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        space, layout = (yield from spaces.space(query.steps, query.failures)), spaces.layout
        price, risky = query.price_of_time(layout), may_fail(layout, query)
        for use_standby in dict.fromkeys((layout.standby == "always", True)):
            ways = yield from Ways(space, price, use_standby).prepare()
            if quickest := ways.best(query.at):
                break
        else:
            return []
        firsts = islice(ways.by_first_move(query.at), None if by_first_move else MAX_EXITS_TRIED * risky)
        routes = dict.fromkeys((quickest, *firsts))
        plans = yield from self._feasible(space, query, routes)
        level, station = space.start(query.at)
        lacks_exits = by_first_move and len(routes) < level.count_exits(station)[0] <= MAX_EXITS_TRIED
        if lacks_exits or len(plans) < len(routes) or (query.due is not None and query.lateness_price):
            plans += yield from self._by_price(spaces, space, query, bool(plans))
        if plans and risky:
            plans.append((yield from self._safer(space, query, ways, min(plans, key=_value))))
        least = layout.station[query.at].price + price * query.first_stay(layout) + ways.least(query.at)
        best: dict[Route, Plan] = {}
        for plan in sorted(plans, key=_value):
            gap = max(0.0, round(plan.value - least, DIGITS - 3))
            best.setdefault(plan.route[:2], replace(plan, exact=not gap, gap=gap))
        return list(best.values())

    def assess(self, space: Space, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        if (plan := (yield from judge(space, query, PRICE, route))) is None:
            return None
        seconds = plan.leave_after + (yield from seconds_along(space, plan.route))
        if may_fail(space.layout, query):
            seconds += yield from seconds_at_risk(space, query, plan.route)
        return replace(plan, value=plan.price + query.price_of_time(space.layout) * seconds, seconds=seconds)

    def _feasible(self, space: Space, query: Query, routes: Iterable[Route]) -> Work[list[Plan]]:
        plans = []
        for route in routes:
            plans.append((yield from self.assess(space, query, route)))
        return list(filter(None, plans))

    def _by_price(self, spaces: Spaces, space: Space, query: Query, have_one: bool) -> Work[list[Plan]]:
        """The tables know no clocks, nor how to go on from an exit whose best way leads back."""
        try:
            routes = [plan.route for plan in (yield from Cost().plans(spaces, query, True))]
        except Undecided:
            if not have_one:
                raise
            routes = []
        return (yield from self._feasible(space, query, routes))

    def _safer(self, space: Space, query: Query, ways: Ways, plan: Plan) -> Work[Plan]:
        """The first move is settled. Each later fork is tried in turn."""
        route, price = plan.route, query.price_of_time(space.layout)
        at_risk = yield from seconds_at_risk(space, query, route)

        def after(start: int) -> list[WayRound]:
            return [
                way
                for way in ways.round(route)
                if way.start > start and way.price / price + way.seconds < at_risk
            ]

        later = after(0)
        for _ in range(MAX_TRIED):
            if not later:
                break
            way = later.pop(0)
            other = yield from self.assess(space, query, by_way_of(route, [way]))
            if other and _value(other) < _value(plan):
                plan = other
            if plan.route != route and not (later and later[0].start == way.start):
                route = plan.route
                later = after(way.start)
        return plan


def _value(plan: Plan) -> float:
    return round(plan.value, DIGITS)
