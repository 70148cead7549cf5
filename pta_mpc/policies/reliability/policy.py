"""The policy `reliability`: V = expected price + `stranding_price` × P(stranded)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pta_mpc.model.layout import Layout
from pta_mpc.policies.base import Policy
from pta_mpc.policies.cost import Cost
from pta_mpc.policies.reliability.chances import Forecast, Prospect, Risks, risks_of, without_reroutes
from pta_mpc.policies.reliability.unrolling import unroll
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.acyclic import (
    Graph,
    Move,
    Prices,
    price_and_kappa,
    priced_graph,
)
from pta_mpc.search.measures import is_timed, judge, measure, states_of
from pta_mpc.search.objective import PRICE
from pta_mpc.search.routing import MAX_FIRST_MOVES, uses_standby
from pta_mpc.search.space import Space
from pta_mpc.search.spaces import Spaces

MAX_FORECAST_STATES = 60_000
"""An order with more is given the safest of the cheapest routes by each first move, ways round aside."""


class Reliability(Policy):
    name = "reliability"
    uses_stranding_price = True
    uses_outlook = True

    def warning(self, layout: Layout) -> str | None:
        if any(station.mtbf for station in layout.stations):
            return None
        return "no station has an `mtbf`, so `reliability` equals `cost`"

    def plans(self, spaces: Spaces, query: Query, by_first_move: bool) -> Work[list[Plan]]:
        layout = spaces.layout
        risks = yield from spaces.keep(
            ("risks", query.outlook), len(layout.stations), partial(_risks, spaces, query)
        )
        if query.stranding_price is None:
            query = query._replace(stranding_price=risks.stranding_price)
        priced = (
            None if is_timed(layout, query) else (yield from priced_graph(spaces, query, MAX_FORECAST_STATES))
        )
        if priced and (plans := (yield from _in_graph(*priced, query, risks, by_first_move))):
            return plans
        if not (cheapest := (yield from Cost().plans(spaces, query, True))):
            return []
        return (
            yield from _anywhere(
                (yield from spaces.space(query.steps, query.failures)), query, risks, cheapest
            )
        )


def _risks(spaces: Spaces, query: Query) -> Work[Risks]:
    if spaces.meter.spend(len(spaces.layout.stations) // 4):
        yield
    return risks_of(spaces.layout, query.outlook)


def _in_graph(
    graph: Graph, prices: Prices, query: Query, risks: Risks, by_first_move: bool
) -> Work[list[Plan]]:
    """Without cycles or clocks. Empty for UNSAT, and where no move is left."""
    layout, start = graph.space.layout, graph.number.get(graph.space.enter(query.at, 0))
    if start is None or not prices.exits[start]:
        return []
    forecast = yield from _forecast(graph.space, query, risks, prices.exits, graph.stations[: start + 1])
    here, plans = layout.station[query.at], []
    stay = query.first_stay(layout)
    for prospect in forecast.prospects(MAX_FIRST_MOVES if by_first_move else 1):
        price, kappa = price_and_kappa(prices, prospect.states)
        route = tuple(graph.stations[state] for state in prospect.states)
        plan = Plan(route, 0, here.price + price, kappa, leave_after=stay)
        plans.append(_valued(plan, query, prospect, here.price, here.price + prices.overall[start]))
        if graph.space.meter.spend(len(route) // 4):
            yield
    return plans


def _anywhere(space: Space, query: Query, risks: Risks, cheapest: Sequence[Plan]) -> Work[list[Plan]]:
    """By each first move, the better of the cheapest candidate and the forecast's route, if that is one."""
    layout, candidates, forecast = space.layout, list(cheapest), None
    if space.size <= MAX_FORECAST_STATES:
        number, moves = yield from unroll(space, query, risks.hazard, query.stranding_price or 0)
        stations = [station for station, _ in number]
        forecast = yield from _forecast(space, query, risks, moves, stations)
        use_standby = layout.standby == "always" or uses_standby(space, cheapest[0].route)
        for prospect in forecast.prospects(MAX_FIRST_MOVES):
            route = [stations[state] for state in prospect.states]
            if (use_standby or not uses_standby(space, route)) and (
                plan := (yield from judge(space, query, PRICE, route))
            ):
                candidates.append(plan)
    best: dict[tuple[str, ...], Plan] = {}
    least = cheapest[0].price - cheapest[0].gap
    for plan in candidates:
        known = forecast and forecast.along([number.get(state, -1) for state in states_of(space, plan.route)])
        lateness = plan.price - (yield from measure(space, query, PRICE, plan.route, 0)).price
        prospect = known or without_reroutes(layout, query.steps, risks, plan.route)
        valued = _valued(plan, query, prospect, layout.station[query.at].price + lateness, least)
        best[plan.route[:2]] = min(best.get(plan.route[:2], valued), valued, key=lambda each: each.value)
        if space.meter.spend(2 * len(plan.route)):
            yield
    return list(best.values())


def _forecast(
    space: Space, query: Query, risks: Risks, moves: list[list[Move]], stations: list[str]
) -> Work[Forecast]:
    """The start is the last of `stations`."""
    hazard = list(map(risks.hazard.__getitem__, stations))
    standby_rule = space.layout.standby != "always"
    forecast = Forecast(moves, hazard, len(stations) - 1, query.stranding_price or 0, standby_rule)
    yield from forecast.compute(space.meter)
    return forecast


def _valued(plan: Plan, query: Query, prospect: Prospect, certain: float, least: float) -> Plan:
    value = certain + prospect.price + (query.stranding_price or 0) * (1 - prospect.chance)
    return replace(plan, value=value, chance=prospect.chance, exact=False, gap=max(0, value - least))
