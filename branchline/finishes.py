"""When each product can be expected to finish, worked out from what is on the broker.

Whoever wants to know plays the plant forward, so the controller pays nothing for it, under any policy.
"""

from collections.abc import Iterable, Mapping

from agents.forecast.itinerary import Itinerary
from agents.forecast.progress import UNKNOWN, Progress
from agents.forecast.rollout import play
from agents.forecast.scene import LEAST_DEPTH, Plant
from agents.health_view import HealthView
from agents.station.health import condition_of
from bus.messages import ProductStatus, StationHealth
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.planner import Planner
from pta_mpc.query import Failures, Query, Unsatisfiable, Work

MAX_PRODUCTS = 1000
"""Those that are inside, and then those that were ordered first."""
MAX_VISITS = 20_000
"""Products share these. Beyond its share, a product's route only takes time."""


def view_of(layout: Layout, health: Mapping[str, StationHealth]) -> HealthView:
    view = HealthView(layout, lambda: None)
    view.update(
        {name: condition_of(health[name], each) for name, each in layout.station.items() if name in health}
    )
    return view


def expected_finishes(
    planner: Planner, products: Iterable[ProductStatus], health: Mapping[str, StationHealth], now: float
) -> Work[dict[str, float]]:
    """By id, if nothing more fails or is ordered. One that waits for what nobody can foresee is left out."""
    layout, view = planner.layout, view_of(planner.layout, health)
    stations, links = view.failures
    lasting = Failures(frozenset(name for name in stations if view.back_in(name, now) is None), links)
    known = (each for each in products if {each.at or each.order.start, *each.route} <= layout.station.keys())
    open = sorted(
        (each for each in known if each.finished is None or each.inside),
        key=lambda each: (each.at is None or layout.station[each.at].capacity == "unlimited", each.accepted),
    )[:MAX_PRODUCTS]
    types = {
        each.at: each.order.type for each in open if each.at and each.order.type and each.action != "load"
    }
    floor = Plant(layout).floor(view, now, types)
    journeys, unforeseen, depth = [], set(), max(LEAST_DEPTH, MAX_VISITS // (len(open) or 1))
    for count, status in enumerate(open):
        progress = _progress(layout, status, now)
        if (
            whole := (yield from _to_the_end(planner, progress, lasting))
        ) is None or status.finished is not None:
            unforeseen.add(status.id)
        progress = whole or progress
        journeys.append(Itinerary(layout, progress, progress.route).journey(progress, floor, view, depth))
        if count % 32 == 31:
            yield
    return {
        each.product: round(end, 3)
        for each, end in zip(journeys, play(floor, journeys), strict=True)
        if end - now < UNKNOWN / 2 and each.product not in unforeseen
    }


def _progress(layout: Layout, status: ProductStatus, now: float) -> Progress:
    at, steps = (
        status.moving_to or status.at or status.order.start,
        status.steps_left if status.finished is None else (),
    )
    route = status.route[1:] if status.moving_to else status.route
    done = status.processed and not status.moving_to
    ready = (
        now + (0 if done else layout.station[at].visit_time(steps)) if status.ready is None else status.ready
    )
    return Progress(
        status.order,
        status.accepted,
        route or (at,),
        steps,
        ready,
        done,
        status.inside,
        status.waiting,
        leaving=status.at if status.moving_to else None,
    )


def _to_the_end(planner: Planner, progress: Progress, lasting: Failures) -> Work[Progress | None]:
    """One that is cut off will go on once the repairs that can be expected are done."""
    done = 0
    for name in progress.route:
        done = planner.layout.station[name].steps_done(progress.steps, done)
    if done == len(progress.steps):
        return progress
    try:
        rest = yield from planner.search(
            Query(progress.route[-1], progress.steps[done:], lasting, "cost", slack=MAX_AMOUNT)
        )
    except Unsatisfiable:
        return None
    return progress._replace(route=progress.route + rest.route[1:], advancing=len(progress.route) > 1)
