"""Why a product goes where it goes, worked out again from what is on the broker."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel

from agents.product.mpc import order_query
from branchline.finishes import view_of
from branchline.waits import holders_of, waits_for
from bus.messages import USABLE, ProductStatus
from bus.observer import PlantState
from pta_mpc.model.layout import AGE, Layout
from pta_mpc.planner import Planner
from pta_mpc.query import Failures, Plan, PolicyFailed, Query, Unsatisfiable, Work
from pta_mpc.search.measures import committed_sub_paths, is_timed, states_of
from pta_mpc.search.routing import uses_standby

MAX_OPTIONS = 8
MAX_REPAIRS = 20
MAX_LOOK_AHEAD = 200
MAX_CHOICES_TRIED = 20
"""Branch states at which all exits but one turn out to have no route."""


class Option(BaseModel):
    kind: Literal["plan", "runner-up", "standby"]
    """`standby`: allowed only when no regular route is left."""
    route: tuple[str, ...]
    price: float
    kappa: float
    value: float
    chance: float | None


class Why(BaseModel):
    product: ProductStatus
    stretches: list[tuple[str, ...]] = []
    """The committed sub-paths of its plan."""
    choice_at: str | None = None
    """The next station with more than one way on. The options start there."""
    options: list[Option] = []
    expected_finish: float | None = None
    """If nothing more fails or is ordered."""
    waits_for: str | None = None
    in_the_way: list[str] = []
    """Failed stations, and links as `a->b`."""
    freed_by: list[str] = []
    """The repairs of which any one is enough."""


def explain(planner: Planner, state: PlantState, product: ProductStatus, now: float) -> Work[Why]:
    why, layout = Why(product=product), planner.layout
    if product.waiting:
        why.waits_for = waits_for(product, holders_of(state.products.values()))
    route = product.route[1:] if product.moving_to else product.route
    query = _query(layout, state, product, now)
    if product.finished is not None or not query.steps or not {query.at, *route} <= layout.station.keys():
        return why
    if product.waiting and product.waiting.repairs:
        why.in_the_way = list(product.waiting.repairs)
        try:
            yield from planner.search(query)
        except Unsatisfiable as unsat:
            why.in_the_way += (name for name in unsat.repairs if name not in product.waiting.repairs)
        own = state.health.get(product.at or "")
        # A product may leave a station that is only out for maintenance.
        draining = {own.station} if own and own.equipment in USABLE else set()
        why.freed_by = yield from _freeing(planner, query, {query.at, product.at} - draining, why.in_the_way)
    if len(route) > 1:
        space = yield from planner.space(query.steps, query.failures)
        why.stretches = [each for each in committed_sub_paths(space, route) if each]
        states = states_of(space, route)
        tries = 0
        # Further on, the clocks' values are not known.
        for index, here in enumerate(states[: 1 if is_timed(layout, query) else MAX_LOOK_AHEAD]):
            if len(exits := space.exits.get(here, ())) > 1:
                there = query._replace(at=here[0], steps=query.steps[here[1] :])
                options = yield from _options(
                    planner, there, [each.target[0] for each in exits], route[index:]
                )
                if len(options) > 1:
                    why.choice_at, why.options = here[0], options
                if len(options) > 1 or (tries := tries + 1) == MAX_CHOICES_TRIED:
                    break
    return why


def _query(layout: Layout, state: PlantState, product: ProductStatus, now: float) -> Query:
    view = view_of(layout, state.health)
    query = order_query(product.order)._replace(
        at=product.moving_to or product.at or product.order.start,
        steps=product.steps_left,
        failures=view.failures,
    )
    if is_timed(layout, query):
        clocks = (
            (name, max(0, now - product.resets.get(name, product.accepted))) for name in (AGE, *layout.clocks)
        )
        query = query._replace(clocks=tuple(clocks), stay=0)
    return query._replace(outlook=view.outlook)


def _search(planner: Planner, query: Query) -> Work[Plan | None]:
    try:
        return (yield from planner.search(query))
    except Unsatisfiable:
        return None


def _freeing(
    planner: Planner, query: Query, must_work: set[str | None], repairs: list[str]
) -> Work[list[str]]:
    stations, links = query.failures
    found = []
    # Whether a route exists does not depend on the policy, and by price it is found soonest.
    query = query._replace(policy="cost")
    for name in repairs[:MAX_REPAIRS]:
        left = Failures(stations - {name}, links - {planner.layout.link_names.get(name, ("", ""))})
        if left.stations.isdisjoint(must_work) and (
            yield from _search(planner, query._replace(failures=left))
        ):
            found.append(name)
    return found


def _options(
    planner: Planner, query: Query, targets: list[str], planned: tuple[str, ...]
) -> Work[list[Option]]:
    try:
        plans = {plan.route[1]: plan for plan in (yield from planner.options(query))}
    except Unsatisfiable:
        return []
    regular, space = set(plans), (yield from planner.space(query.steps, query.failures))
    missing = [each for each in targets if each not in regular]
    for target in missing[:MAX_OPTIONS] if space.network.has_standby else ():
        others = query.failures.links | {(query.at, each) for each in targets if each != target}
        plan = yield from _search(planner, query._replace(failures=query.failures._replace(links=others)))
        if plan and uses_standby(space, plan.route):
            # Shutting the other exits has changed κ, so the route is valued again.
            with suppress(PolicyFailed):
                valued = plan if plan.chance is not None else (yield from planner.assess(query, plan.route))
                plans[target] = valued or plan
    return sorted(_labelled(plans, regular, planned), key=lambda each: each.kind)[:MAX_OPTIONS]


def _labelled(plans: dict[str, Plan], regular: set[str], planned: tuple[str, ...]) -> Iterator[Option]:
    for target, plan in plans.items():
        kind = "plan" if (target,) == planned[1:2] else "runner-up" if target in regular else "standby"
        figures = {name: getattr(plan, name) for name in Option.model_fields if name != "kind"}
        yield Option.model_validate({"kind": kind, **figures})
