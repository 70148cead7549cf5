"""The paper's Algorithm 1: list every route, value each, take the best. The planner's yardstick."""

from collections.abc import Iterator

from pta_mpc.model.layout import Layout
from pta_mpc.planner import Planner
from pta_mpc.query import Plan, Query, finish
from pta_mpc.search.measures import rank
from pta_mpc.search.space import State


def enumerate_plans(layout: Layout, query: Query) -> list[Plan]:
    """All candidates, best first; none means UNSAT. Exponential, and so only for tests and benchmarks."""
    planner, start = Planner(layout), (query.at, layout.station[query.at].steps_done(query.steps, 0))
    for use_standby in (layout.standby == "always", True):
        routes = _routes(layout, query, [start], use_standby)
        if plans := [plan for route in routes if (plan := finish(planner.assess(query, route)))]:
            break
    space = finish(planner.space(query.steps, query.failures))
    return sorted(plans, key=lambda plan: rank(space, plan))


def _routes(layout: Layout, query: Query, states: list[State], use_standby: bool) -> Iterator[list[str]]:
    here, done = states[-1]
    if done == len(query.steps):
        yield [station for station, _ in states]
        return
    for target in layout.total.succ[here]:
        station = layout.station[target]
        state = target, station.steps_done(query.steps, done)
        if (
            state not in states
            and (station.through or state[1] > done)
            and target not in query.failures.stations
            and (here, target) not in query.failures.links
            and (use_standby or not layout.is_standby(layout.link[here, target]))
        ):
            yield from _routes(layout, query, [*states, state], use_standby)
