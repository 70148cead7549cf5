"""When each product can be expected to finish, worked out from what is on the broker.

Whoever wants to know plays the plant forward, so the controller pays nothing for it, under any policy.
"""

from collections.abc import Iterable, Mapping
from weakref import WeakKeyDictionary

from agents.forecast.itinerary import Itinerary
from agents.forecast.loads import Loads
from agents.forecast.progress import UNKNOWN, Progress
from agents.forecast.scene import LEAST_DEPTH, Plant, Scene
from agents.forecast.type_turns import in_turn
from agents.health_view import HealthView
from agents.station.health import condition_of
from agents.traffic.zones import find_zones
from bus.messages import ProductStatus, StationHealth
from pta_mpc.model.layout import Layout
from pta_mpc.model.routes import steps_done_along
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.planner import Planner
from pta_mpc.policies.forecast.ways import Route, Ways, by_way_of
from pta_mpc.query import Failures, Query, Unsatisfiable, Work

MAX_PRODUCTS = 1000
"""Those that are in limited stations, and then those that were ordered first."""
MAX_VISITS = 20_000
"""Products share these. Beyond its share, a product's route only takes time."""
MAX_GUESSED = 200
"""Products whose later choices of a machine are guessed."""

_plants: WeakKeyDictionary[Planner, Plant] = WeakKeyDictionary()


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
    if (plant := _plants.get(planner)) is None:
        plant = _plants[planner] = Plant(layout, find_zones(layout).at)
    statuses = _under_way(layout, products)
    stations, links = view.failures
    # Health does not tell what an operator must clear; the products that it holds up do.
    filled = {name for each in statuses if each.waiting for name in each.waiting.obstructed}
    lasting = Failures(
        frozenset(name for name in stations if view.back_in(name, now) is None)
        | (filled & layout.station.keys()),
        links | {layout.link_names[name] for name in filled if name in layout.link_names},
    )
    types = {each.at: each.order.type for each in statuses if each.at and each.order.type}
    present = [_progress(layout, status, now, count) for count, status in enumerate(statuses)]
    present = in_turn(layout, present, types, now)
    floor, depth = plant.floor(view, now, types), max(LEAST_DEPTH, MAX_VISITS // (len(statuses) or 1))
    announced, unforeseen = [], set()
    for count, (status, progress) in enumerate(zip(statuses, present, strict=True)):
        whole = yield from _to_the_end(planner, progress, lasting)
        if whole is None or status.finished is not None:
            unforeseen.add(status.id)
        announced.append((whole or progress, Itinerary(plant, whole or progress)))
        if count % 32 == 31:
            yield
    scene = Scene(
        plant, floor, [each.journey(progress, floor, view, depth) for progress, each in announced], depth
    )
    loads = Loads(scene, None)
    for index, (progress, itinerary) in enumerate(announced[:MAX_GUESSED]):
        if route := (yield from _with_later_choices(planner, progress, itinerary, view.failures, loads)):
            guessed = progress._replace(route=route)
            scene.journeys[index] = Itinerary(plant, guessed).journey(guessed, floor, view, depth)
    return {
        each.product: round(end, 3)
        for each, end in zip(scene.journeys, scene.play(), strict=True)
        if end - now < UNKNOWN / 2 and each.product not in unforeseen
    }


def _under_way(layout: Layout, products: Iterable[ProductStatus]) -> list[ProductStatus]:
    stations = layout.station
    known = [
        each
        for each in products
        if (each.finished is None or each.inside)
        and {each.at or each.order.start, *each.route} <= stations.keys()
    ]
    known.sort(key=lambda each: (each.at is None or stations[each.at].capacity == "unlimited", each.accepted))
    return known[:MAX_PRODUCTS]


def _progress(layout: Layout, status: ProductStatus, now: float, place: int) -> Progress:
    at, moving = status.moving_to or status.at or status.order.start, status.moving_to is not None
    steps, done = status.steps_left if status.finished is None else (), status.processed and not moving
    ready = now + (0 if done else layout.station[at].visit_time(steps))
    return Progress(
        status.order,
        # The products of one lot keep their order in a zone.
        status.accepted + place * 1e-6,
        status.route[moving:] or (at,),
        steps,
        ready if status.ready is None else status.ready,
        done,
        status.inside,
        status.waiting,
        leaving=status.at if moving else None,
    )


def _to_the_end(planner: Planner, progress: Progress, lasting: Failures) -> Work[Progress | None]:
    """One that is cut off will go on once the repairs that can be expected are done."""
    done = steps_done_along(planner.layout, progress.steps, progress.route)
    if done == len(progress.steps):
        return progress
    try:
        rest = yield from planner.search(
            Query(progress.route[-1], progress.steps[done:], lasting, "cost", slack=MAX_AMOUNT)
        )
    except Unsatisfiable:
        return None
    return progress._replace(route=progress.route + rest.route[1:], advancing=len(progress.route) > 1)


def _with_later_choices(
    planner: Planner, progress: Progress, itinerary: Itinerary, failures: Failures, loads: Loads
) -> Work[Route | None]:
    """Other policies than `forecast` look at the queues only when they get there, and then spread out."""
    order, route, stations = progress.order, progress.route, planner.layout.station
    stores = {index for index, name in enumerate(route[:-1]) if stations[name].capacity == "unlimited"}
    if order.policy == "forecast" or not order.waiting_price or not stores - {0}:
        return None
    space = yield from planner.space(progress.steps, failures)
    ways = yield from Ways(space, order.waiting_price, planner.layout.standby == "always").prepare()
    later = [way for way in ways.round(route) if way.start and way.start in stores and way.price <= 0]
    return by_way_of(route, loads.evening_out(later, itinerary, None)) if later else None
