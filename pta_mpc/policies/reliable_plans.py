"""From a forecast to the plans of the policy `reliability`. The query's `stranding_price` must be set."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from pta_mpc.model.layout import Layout
from pta_mpc.policies.lookahead import unroll
from pta_mpc.policies.measures import judge, measure, states_of
from pta_mpc.policies.reliability import Forecast, Prospect, Risks, without_reroutes
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.acyclic import Graph, Move, Prices, price_and_kappa
from pta_mpc.search.space import Space


def plans_in_graph(
    graph: Graph, prices: Prices, query: Query, risks: Risks, by_exit: bool
) -> Work[list[Plan]]:
    """Without cycles or clocks. Empty for UNSAT, and where no move is left."""
    layout, start = graph.space.layout, graph.number.get(graph.space.enter(query.at, 0))
    if start is None or not prices.exits[start]:
        return []
    forecast = yield from _forecast(layout, query, risks, prices.exits, graph.stations[: start + 1])
    here, plans = layout.station[query.at], []
    stay = here.duration if query.stay is None else query.stay
    for prospect in forecast.prospects()[: None if by_exit else 1]:
        price, kappa = price_and_kappa(prices, prospect.states)
        route = tuple(graph.stations[state] for state in prospect.states)
        plan = Plan(route, 0, here.price + price, kappa, leave_after=stay)
        plans.append(_valued(plan, query, prospect, here.price, here.price + prices.overall[start]))
    return plans


def plans_anywhere(space: Space, query: Query, risks: Risks, cheapest: Sequence[Plan]) -> Work[list[Plan]]:
    """By each first move, the better of the cheapest candidate and the forecast's route, if that is one."""
    layout, by_price = space.layout, query._replace(policy="cost")
    number, moves = yield from unroll(space, query, risks.hazard, query.stranding_price or 0)
    stations = [station for station, _ in number]
    forecast = yield from _forecast(layout, query, risks, moves, stations)
    use_standby = layout.standby == "always" or _uses_standby(layout, cheapest[0].route)
    candidates = list(cheapest)
    for prospect in forecast.prospects():
        route = [stations[state] for state in prospect.states]
        if (use_standby or not _uses_standby(layout, route)) and (plan := judge(space, by_price, route)):
            candidates.append(plan)
    best: dict[tuple[str, ...], Plan] = {}
    for plan in candidates:
        known = forecast.along([number.get(state, -1) for state in states_of(space, plan.route)])
        lateness = plan.price - measure(space, by_price, plan.route, 0).price
        prospect = known or without_reroutes(layout, risks, plan.route)
        valued = _valued(plan, query, prospect, layout.station[query.at].price + lateness, cheapest[0].price)
        best[plan.route[:2]] = min(best.get(plan.route[:2], valued), valued, key=lambda each: each.value)
        yield
    return list(best.values())


def _forecast(
    layout: Layout, query: Query, risks: Risks, moves: list[list[Move]], stations: list[str]
) -> Work[Forecast]:
    """The start is the last of `stations`."""
    hazard = list(map(risks.hazard.__getitem__, stations))
    forecast = Forecast(
        moves, hazard, len(stations) - 1, query.stranding_price or 0, layout.standby != "always"
    )
    yield from forecast.compute()
    return forecast


def _valued(plan: Plan, query: Query, prospect: Prospect, certain: float, least: float) -> Plan:
    value = certain + prospect.price + (query.stranding_price or 0) * (1 - prospect.chance)
    return replace(plan, value=value, chance=prospect.chance, exact=False, gap=max(0, value - least))


def _uses_standby(layout: Layout, route: Sequence[str]) -> bool:
    return any(layout.is_standby(layout.link[ends]) for ends in pairwise(route))
