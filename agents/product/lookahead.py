"""What a product with the policy `forecast` does between its decisions, and when it takes one."""

import math
from collections.abc import Callable, Sequence

from agents.forecast.itinerary import Itinerary
from agents.forecast.loads import Loads
from agents.forecast.progress import Progress
from agents.interface import Services
from agents.product.foresight import LEAST_GAIN, LONGEST_WAIT, Foresight, Verdict
from agents.product.memory import Memory
from agents.product.parking import Parking
from bus.messages import Wait
from pta_mpc.model.routes import steps_done_along
from pta_mpc.policies.forecast.ways import Route, Ways, by_way_of
from pta_mpc.query import Plan, Query, Unsatisfiable, Work

Keep = Callable[[Query, Sequence[str]], Work[Plan | None]]


def progress_of(
    memory: Memory, services: Services, wait: Wait | None, onward: Route | None = None
) -> Progress:
    """`onward` is given for a product that is cut off and moves up: the rest of its way, after the repair."""
    layout, board, task, reservation = services.layout, services.board, memory.task, memory.reservation
    order, steps, now = memory.order, memory.steps_left(layout.scrap), services.clock.now()
    route = (memory.route or (memory.at,)) + (onward or ())
    going = reservation and (reservation.granted or board.granted.get(order.id) == reservation.ticket)
    ready, done, leaving = memory.ready_since, memory.processed, None
    if (
        memory.inside
        and reservation
        and going
        and (link := layout.link.get((memory.at, reservation.station)))
    ):
        route = route[1:] if route[1:2] == (link.target,) else (link.target,)
        ready = (task.since if task else now) + link.duration + layout.station[link.target].visit_time(steps)
        done, leaving, wait = False, memory.at, wait if wait and wait.kind != "slot" else None
    elif not done:
        ready = (task.since if task and memory.inside else now) + layout.station[memory.at].visit_time(steps)
        ready += board.set_ups.get(order.id, 0)
    placed = memory.inside or bool(going)
    return Progress(
        order, memory.accepted, route, steps, ready, done, placed, wait, onward is not None, leaving
    )


class Lookahead:
    __slots__ = ("_as_of", "_evened", "_given_up", "_memory", "_rethink_at", "_services", "_timed")

    def __init__(self, memory: Memory, services: Services, timed: bool) -> None:
        """A product that is `timed` has bounds to meet, and counts on no repair."""
        self._memory, self._services, self._timed = memory, services, timed
        self._as_of: object = None
        self._given_up: tuple[str, ...] = ()
        """Stations that it has turned away from. It turns back only if a failure or a repair gives cause."""
        self._rethink_at = math.inf
        self._evened = -1

    def carry_on(self, query: Query, route: Sequence[str], keep: Keep) -> Work[Plan | None]:
        """Between two forks it keeps a route through a failed station, which may be back in time.

        Raises `Unsatisfiable` once it has no other, so that it is treated as any product that is cut off.
        """
        memory, services, failed = self._memory, self._services, query.failures.stations
        if not failed or failed.isdisjoint(route[1:]) or (relaxed := self._hopeful(query)) is query:
            return None
        in_zone = memory.permitted or query.at in services.zones.at
        if in_zone or (memory.processed and not memory.task and route[1] in failed):
            return None
        yield from services.planner.search(query)
        return (yield from keep(relaxed, route))

    def even_out(self, query: Query, plan: Plan) -> Work[Plan | None]:
        """A new product's route, changed wherever that relieves the busiest stations and costs no more.

        It announces this when it is ordered and when it is loaded. If all began by announcing the quickest
        machines, the first to choose would flee to slow ones from a crowd that never comes.
        """
        memory, services, visits = self._memory, self._services, len(self._memory.path)
        layout, board, product = services.layout, services.board, memory.order.id
        is_new = visits <= 1 and visits != self._evened and not memory.task
        if not (is_new and board.plant.finishes_work and query.waiting_price):
            return None
        if self._zone_is_near(query.at) or not board.sees(product):
            return None
        space = yield from services.planner.space(query.steps, query.failures)
        ways = yield from Ways(space, query.waiting_price, layout.standby == "always").prepare()
        free = [way for way in ways.round(plan.route) if way.price <= LEAST_GAIN]
        self._evened, scene = visits, board.scene() if free else None
        if scene is None or len(scene.journeys) < 2 or not scene.finishes_work:
            return None
        progress = progress_of(memory, services, None)._replace(route=plan.route)
        itinerary = Itinerary(board.plant, progress)
        own = itinerary.journey(progress, scene.floor, services.view, scene.depth)
        taken = Loads(scene, product).evening_out(free, itinerary, own)
        return (yield from services.planner.assess(query, by_way_of(plan.route, taken))) if taken else None

    def choose(
        self,
        query: Query,
        plan: Plan,
        previous: Route,
        keep: Keep,
        circles: Callable[[Route], bool],
        onward: Route = (),
    ) -> Work[Verdict | None]:
        """None where queues are better left to a traffic agent, or are too long to be played."""
        memory, services, board = self._memory, self._services, self._services.board
        relaxed, in_zone = query if onward else self._hopeful(query), self._zone_is_near(query.at)
        product, now = memory.order.id, services.clock.now()
        if not (memory.inside and query.waiting_price and board.sees(product)) or (
            in_zone and relaxed is query
        ):
            return None
        as_of = len(memory.path), query.failures
        given_up = self._given_up if as_of == self._as_of and now < self._rethink_at else ()

        def allows(route: Route) -> bool:
            return route == previous or (
                route[1] not in given_up and (route == plan.route or not circles(route))
            )

        kept = yield from keep(relaxed, previous)
        foresight = Foresight(services, progress_of(memory, services, None), query, relaxed, allows, onward)
        verdict = yield from foresight.choose(plan, kept, vary=not in_zone)
        if verdict is None or (in_zone and not verdict.awaits):
            return None
        if as_of == self._as_of and previous[1:2] != verdict.plan.route[1:2]:
            given_up += previous[1:2]
        self._as_of, self._given_up, self._rethink_at = as_of, given_up, verdict.rethink_at
        board.tempt(product, foresight.alternatives())
        return verdict

    def move_up(
        self, query: Query, parking: Parking, previous: Route, keep: Keep, choosing: bool
    ) -> Work[Parking]:
        """A product that is cut off, and will wait in an unlimited station, still chooses its way there."""
        layout, zones, end = self._services.layout, self._services.zones, parking.route[-1]
        if self._timed or layout.station[end].capacity != "unlimited" or zones.at or zones.on:
            return parking

        def steps_done(route: Route) -> int:
            return steps_done_along(layout, query.steps, route)

        done = steps_done(parking.route)
        query = query._replace(steps=(*query.steps[:done], end), due=None, clocks=())
        previous = previous if previous[-1:] == (end,) and steps_done(previous) == done else ()
        try:
            plan = (yield from keep(query, previous)) or (yield from self._services.planner.search(query))
        except Unsatisfiable:
            return parking
        if choosing and len(plan.route) > 1:
            verdict = yield from self.choose(query, plan, previous, keep, lambda route: False, parking.onward)
            plan = verdict.plan if verdict else plan
        return (
            parking._replace(route=plan.route)
            if len(plan.route) > 1 and steps_done(plan.route) == done
            else parking
        )

    def _hopeful(self, query: Query) -> Query:
        """The same question, as if the repairs that can be expected were done."""
        view, now, failed = self._services.view, self._services.clock.now(), query.failures.stations
        if self._timed or not failed:
            return query
        lasting = frozenset(name for name in failed if (view.back_in(name, now) or math.inf) > LONGEST_WAIT)
        return (
            query if lasting == failed else query._replace(failures=query.failures._replace(stations=lasting))
        )

    def _zone_is_near(self, at: str) -> bool:
        zones = self._services.zones
        onward = self._services.layout.total.succ[at]
        return bool(zones.at or zones.on) and (at in zones.at or any(zones.of_move(at, to) for to in onward))
