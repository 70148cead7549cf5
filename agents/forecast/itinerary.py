"""From what a product's status tells to the journey that a forecast plays."""

import math
from typing import NamedTuple

from agents.dispatch import urgency
from agents.forecast.progress import UNKNOWN, Progress
from agents.forecast.rollout import SAME_TIME, Floor
from agents.forecast.scene import Plant
from agents.health_view import HealthView
from bus.journeys import Journey, Visit
from pta_mpc.model.layout import Layout


class Stop(NamedTuple):
    """At one station of a route."""

    stay: float
    clear: float
    """The move on, if that is into an unlimited station."""
    after: float | None
    visits: int
    """How many are still to come."""
    left: float
    """Seconds from the end of the stay."""
    steps: int
    """How many are left after it."""


class Itinerary:
    """A route with its times. It serves for every later part of the route too."""

    __slots__ = ("_stops", "price", "route", "visits")

    def __init__(self, plant: Plant, progress: Progress) -> None:
        """O(route)."""
        layout, route = plant.layout, progress.route
        order, steps, stations = progress.order, progress.steps, [*map(layout.station.__getitem__, route)]
        due, done, stays = progress.due, [0], []
        for station in stations:
            done.append(station.steps_done(steps, done[-1]))
            stays.append(station.visit_time(steps, done[-2]) if done[-1] > done[-2] else station.duration)
        self.route, self.price = route, sum(station.price for station in stations)
        self._stops: list[Stop] = []
        """From the last station back."""
        visits: list[Visit] = []
        clear, left = 0.0, 0.0
        after: float | None = 0.0
        for index in reversed(range(len(route))):
            station, stay = stations[index], stays[index]
            link = layout.link.get((route[index - 1], route[index])) if index else None
            move, self.price = (link.duration, self.price + link.price) if link else (0, self.price)
            if in_zone := station.id in plant.zoned:
                # A timetable has products wait where they are in nobody's way, and keeps their order.
                after = after or 0.0
            if station.batch:
                stay += station.batch.wait / 2
            self._stops.append(Stop(stay, clear, after, len(visits), left, len(steps) - done[index + 1]))
            left += move + stay
            if station.capacity == "unlimited":
                clear, after = move, stay + clear + (after or 0)
                continue
            works = station.setup and (done[index + 1] > done[index] or not station.operations)
            rank = progress.accepted if in_zone else urgency(layout.dispatch_at(station.id), due, stay, left)
            visits.append(
                Visit(station.id, move, move + stay + clear, after, rank, order.type if works else None, left)
            )
            clear, after = 0, None
        self.visits = tuple(reversed(visits))

    @property
    def seconds(self) -> float:
        """From the end of the first stay, without waits."""
        return self._stops[-1].left

    def stop(self, index: int) -> Stop:
        return self._stops[~index]

    def serves(self, layout: Layout, progress: Progress) -> bool:
        route, steps = progress.route, progress.steps
        return self.route[-len(route) :] == route and self._stops[len(route) - 1].steps == len(
            steps
        ) - layout.station[route[0]].steps_done(steps, 0)

    def journey(self, progress: Progress, floor: Floor, view: HealthView, depth: int) -> Journey:
        """Of its next `depth` visits. The rest only take time."""
        at, now, order = progress.route[0], floor.now, progress.order
        stop, limited = self._stops[len(progress.route) - 1], floor.slots[at] < math.inf
        ready, count, after = progress.ready, stop.visits, stop.after
        if not progress.done and ready < now - SAME_TIME:
            # One that should have finished by now will need a little longer.
            ready = now + min(now - ready, stop.stay) / 2
        if at in floor.opens and not (progress.placed and view.can_work(at)):
            ready = floor.opens[at] + max(0, ready - now)
        if wait := progress.wait:
            if wait.kind == "operator":
                ready = now + UNKNOWN
            elif wait.kind == "repair" and at not in wait.repairs and not progress.advancing:
                repairs = (floor.opens.get(name, now + UNKNOWN * ("->" in name)) for name in wait.repairs)
                ready = max(ready, min(repairs, default=wait.until or now + UNKNOWN))
            elif wait.kind == "clock":
                ready = max(ready, wait.until or 0)
        if limited and not progress.placed:
            count, after = count + 1, None
        elif stop.clear:
            ready = max(ready, now) + stop.clear
        visits = self.visits[len(self.visits) - count :][:depth]
        if count > depth:
            last = visits[-1]
            visits = (*visits[:-1], last._replace(after=last.left - last.time))
        holds, blocked = (
            at if limited and progress.placed else None,
            bool(wait and wait.kind in ("repair", "operator") and not progress.advancing),
        )
        arrives, source = progress.ready - stop.stay, progress.leaving
        clears = (source, arrives) if source and arrives > now else None
        return Journey(
            order.id,
            ready,
            holds,
            after,
            visits,
            order.priority,
            progress.due,
            order.lateness_price,
            blocked,
            clears,
        )
