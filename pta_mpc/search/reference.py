"""The paper's Algorithm 1: list every route, value each, take the best. The planner's yardstick."""

from collections.abc import Iterator

from pta_mpc.model.layout import Layout
from pta_mpc.policies.measures import DIGITS, judge
from pta_mpc.query import Plan, Query, finish
from pta_mpc.search.space import Space, State, update


def enumerate_plans(layout: Layout, query: Query) -> list[Plan]:
    """All candidates, best first; none means UNSAT. Exponential in the size of the layout."""
    space = finish(update(layout, query.steps, query.failures))
    position = {station: index for index, station in enumerate(layout.station)}
    for use_standby in (layout.standby == "always", True):
        routes = _routes(space, [space.enter(query.at, 0)], use_standby)
        if plans := [plan for route in routes if (plan := judge(space, query, route))]:
            break
    return sorted(
        plans,
        key=lambda plan: (
            round(plan.value, DIGITS),
            round(plan.price, DIGITS),
            len(plan.route),
            [position[station] for station in plan.route],
        ),
    )


def _routes(space: Space, states: list[State], use_standby: bool) -> Iterator[list[str]]:
    if space.is_last(states[-1]):
        yield [station for station, _ in states]
    for exit in space.exits.get(states[-1], ()):
        if exit.target not in states and (use_standby or not exit.standby):
            yield from _routes(space, [*states, exit.target], use_standby)
