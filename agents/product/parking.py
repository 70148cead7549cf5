"""Where a product that is cut off goes to wait for the repair."""

from typing import NamedTuple

from agents.interface import Services
from pta_mpc.model.routes import steps_done_along
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.query import Query, Unsatisfiable, Work


class Parking(NamedTuple):
    route: tuple[str, ...]
    """From the product's station to where it will wait."""
    onward: tuple[str, ...]
    """The rest of a route for after the repair, which a traffic agent needs to know."""


def find_parking(services: Services, product: str, query: Query) -> Work[Parking | None]:
    """The farthest place that has room and is in nobody's way. None: it stays where it is.

    Such a place is a dead end for as long as the failure lasts, or a buffer that keeps a slot free for
    those that pass. Inside a dead end the product simply queues.
    """
    layout, planner = services.layout, services.planner
    route, dead_ends = yield from planner.approach(query)

    def room(name: str) -> float:
        station = layout.station[name]
        if not station.halt or name in layout.resources_at:
            return 0
        return station.slots if name in dead_ends else 0 if station.keeps_order else station.slots - 1

    places = [(name, room(name)) for name in reversed(route)]
    found = services.congestion.park(product, places)
    end = len(route) - 1 - route[::-1].index(found) if found else 0
    while end + 1 < len(route) and route[end + 1] in dead_ends and room(route[end + 1]):
        end += 1
    if not end:
        return None
    done = steps_done_along(layout, query.steps, route[: end + 1])
    try:
        rest = yield from planner.search(
            Query(route[end], query.steps[done:], policy="cost", slack=MAX_AMOUNT)
        )
    except Unsatisfiable:
        return None
    return Parking(route[: end + 1], rest.route[1:])
