"""When the batches of a zone start.

The timetable says who is expected in each batch, and has them all enter before any of them leaves. A batch
starts when it is full, or when its `wait` is over. Whoever is too late for that is put off to the next one,
and whoever stands ready at an open batch is taken into it. Both change the order of moves, and are done only
if a new order is found. A batch therefore waits for a latecomer who blocks its way out.
"""

import math
from collections.abc import Callable, Container, Mapping

from agents.interface import Services
from agents.messages import AskWay
from agents.traffic.books import EQUAL
from agents.traffic.itinerary import Itinerary, work_of
from agents.traffic.places import BatchPlace, Use, ticks
from agents.traffic.reordering import reorder, sequence
from agents.traffic.timetable import Timetable
from bus.clock import Timer

_ROUNDING = 1e-6


class Batches:
    def __init__(
        self,
        timetable: Timetable,
        services: Services,
        asks: Mapping[str, AskWay],
        wake: Callable[[], None],
        unbook: Callable[[], None],
    ) -> None:
        """`asks` are all the zone's open requests. `unbook` takes those outside off the timetable."""
        self.waiting: dict[str, AskWay] = {}
        """The requests to start."""
        self.changed = False
        """It has made the timetable's times out of date."""
        self._services, self._timetable = services, timetable
        self._asks, self._wake, self._unbook = asks, wake, unbook
        self._alarm: Timer | None = None
        self._tried: dict[str, set[object]] = {}
        """By station: the changes to its open batch. None is tried twice, as a revision may undo it."""

    @property
    def idle(self) -> bool:
        return not (self.waiting and self._alarm)

    def join(self, ask: AskWay) -> None:
        # The clock may have been set back since the product arrived.
        ask.since = min(ask.since, self._services.clock.now())
        self.waiting[ask.product] = ask

    def expects_others(self, itinerary: Itinerary) -> bool:
        """Whether the product waits for others to come into its batch."""
        place = self._timetable.places[itinerary.at or ""] if itinerary.product in self.waiting else None
        return isinstance(place, BatchPlace) and bool(place.expected())

    def due(self, ready: Container[str]) -> list[tuple[AskWay, int]]:
        """The requests that are met now, each with its batch's size. Those `ready` wait for their turn."""
        by_station: dict[str, list[AskWay]] = {}
        for ask in self.waiting.values():
            by_station.setdefault(ask.at or "", []).append(ask)
        now, wake_at = self._services.clock.now(), math.inf
        met: list[tuple[AskWay, int]] = []
        for station, asks in by_station.items():
            place = self._timetable.places[station]
            assert isinstance(place, BatchPlace)
            deadline = self._deadline(place, asks)
            if now + _ROUNDING < deadline:
                self._put_off(place, [use for use in place.expected() if _last_call(use, deadline) < now])
                self._take_in(place, asks, ready, ticks(deadline - now))
                calls = (_last_call(use, deadline) + _ROUNDING for use in place.expected())
                wake_at = min(wake_at, deadline, *(call for call in calls if call > now))
            elif self._put_off(place, place.expected()) and all(map(self._is_in, place.holders)):
                self._start(place, ticks(now))
                size = len(place.holders) - self._services.view.strangers.get(station, 0)
                met += ((ask, max(size, len(asks))) for ask in asks)
        if self._alarm:
            self._alarm.cancel()
        self._alarm = self._services.clock.call_at(wake_at, self._wake) if wake_at < math.inf else None
        return met

    def _deadline(self, place: BatchPlace, asks: list[AskWay]) -> float:
        itineraries = self._timetable.itineraries
        others = (use for use in place.holders if use.product not in self.waiting)
        has_started = any(use.work is None and itineraries[use.product].at == place.name for use in others)
        if has_started or len(place.holders) >= place.slots:
            return -math.inf
        return min(ask.since for ask in asks) + place.wait

    def _is_in(self, use: Use) -> bool:
        """It has arrived, and no word from it is on its way."""
        itinerary = self._timetable.itineraries[use.product]
        silent = use.work and use.product not in self._asks and not (itinerary.stalled or itinerary.moving)
        return itinerary.at == use.place.name and not silent

    def _start(self, place: BatchPlace, now: int) -> None:
        set_up = max(use.work.set_up if use.work else 0 for use in place.holders)
        for use in place.holders:
            if work := use.work:
                itinerary = self._timetable.itineraries[use.product]
                itinerary.due, use.work = now + set_up + work.stay, None
                del itinerary.works[work.step]
        self._tried.pop(place.name, None)
        self.changed = True

    def _put_off(self, place: BatchPlace, late: list[Use]) -> bool:
        """Whether they are out of the open batch."""
        itineraries = self._timetable.itineraries
        if late:
            place.closed = late[0].group
        if any(not itineraries[use.product].inside for use in late):
            self._unbook()
            self.changed = True
            late = [use for use in late if use.product in itineraries]
        # Where a product's way is not known, no order shows that it can get out past them.
        if not late or any(itineraries[use.product].routeless for use in place.holders):
            return not late
        return self._regroup(place, late, self._timetable.places.new_batch(), None)

    def _take_in(self, place: BatchPlace, asks: list[AskWay], ready: Container[str], time_left: int) -> None:
        work = asks[0].job and work_of(place.station, asks[0].job.steps, asks[0].job.type)
        group = place.holders[0].group
        for use in list(place.queue) if all(each.work for each in place.holders) else ():
            if len(place.holders) + len(place.expected()) >= place.slots:
                return
            at_door = use.product in ready and use.first == self._timetable.itineraries[use.product].done
            fits = use.work and use.work.kind == work and use.work.lead <= time_left + EQUAL
            if at_door and fits and use.group != group:
                self._regroup(place, [use], group, use.product)

    def _regroup(self, place: BatchPlace, uses: list[Use], group: str, first: str | None) -> bool:
        tried = self._tried.setdefault(place.name, set())
        change = place.holders[0].group, first, len(place.holders), *(use.product for use in uses)
        if change in tried:
            return False
        tried.add(change)
        before = [use.group for use in uses]
        for use in uses:
            use.group = group
        if reorder(self._timetable, first) or (first is None and sequence(self._timetable, {})):
            self.changed = True
            return True
        for use, old in zip(uses, before, strict=True):
            use.group = old
        return False


def _last_call(use: Use, deadline: float) -> float:
    """When it must have set off."""
    return deadline - ((use.work.lead if use.work else 0) - EQUAL) / ticks(1)
