"""The open requests of a zone, and the permit that each is given when its turn has come."""

from collections.abc import Callable

from agents.dispatch import Dispatch
from agents.interface import Services
from agents.messages import AskWay, Booked, Permitted
from agents.store.journal import record_key
from agents.traffic.admission import Admission
from agents.traffic.alarm import Alarm
from agents.traffic.batches import Batches
from agents.traffic.books import EQUAL, Books, Offer
from agents.traffic.itinerary import SHORTEST_STAY, Itinerary
from agents.traffic.places import seconds, ticks
from agents.traffic.reordering import reorder
from agents.traffic.timetable import FAR, is_far
from agents.waiting_line import PATIENCE

WORK_A_PERMIT = 20
"""Steps that may be fitted or retimed for each permit. A zone in which nothing moves revises for free."""
WORK_A_TURN = 10_000
"""Steps that are fitted before other agents have their turn."""
GIVEN_UP_AFTER = ticks(60)
"""A product that is later than this, and than ten times its stay, is not expected any more."""


class Permits:
    def __init__(self, books: Books, services: Services, wake: Callable[[], None]) -> None:
        self._books, self._zone, self._timetable = books, books.zone, books.timetable
        self._services = services
        self.asks: dict[str, AskWay] = {}
        self.unread: dict[str, None] = {}
        """Products inside whose request has yet to be looked at."""
        self.ways: dict[str, tuple[str, ...]] = {}
        """The way of each request that is booked, and waits for its turn."""
        self.unfitted: dict[str, bool] = {}
        """Products inside that cannot go on as booked, and whether a new order of all moves was tried."""
        self.told: dict[str, bool] = {}
        """Products that know that they have to wait, and whether for a repair."""
        self.alarm = Alarm(services.clock, wake)
        self.admission = Admission(books, services, self.alarm.ring_at)
        self.batches = Batches(books.timetable, services, self.asks, wake, self.admission.unbook)
        stations = services.zones.stations_of(books.zone)
        self.dispatch = Dispatch(services.layout, stations)
        self.disturbed = True
        """Something has stopped, resumed or vanished since the last revision."""
        self.drifted = False
        """Somebody has been later or earlier than booked."""
        self.credit = self.last_permit = 0
        stays = sorted(services.layout.station[name].duration for name in stations) or [0]
        self.pace = max(2 * SHORTEST_STAY, ticks(stays[len(stays) // 2]))
        """The usual stay."""
        self.slack = self.pace // 10
        """A difference from the booked times that is not worth a revision."""

    def forget_request(self, product: str) -> None:
        if self.asks.pop(product, None) is None:
            return
        self._services.journal.save("way-request", record_key(self._zone, product), None)
        for waiting in (self.unread, self.ways, self.unfitted, self.told, self.batches.waiting):
            waiting.pop(product, None)
        self.admission.leave(product)

    def await_turn(self, ask: AskWay, offer: Offer, now: int, news: bool) -> None:
        itinerary = offer.itinerary
        claimed = len(itinerary.claim) - itinerary.done
        itinerary.beyond = offer.way[claimed] if len(offer.way) > claimed else None
        self.ways[ask.product] = offer.way
        if not self.try_turn(itinerary, now):
            self.tell(itinerary, now, news)

    def tell(self, itinerary: Itinerary, now: int, news: bool = False) -> None:
        """Let a product know of a wait that is worth mentioning, and of the way that is now booked for it."""
        product, time = itinerary.product, itinerary.next_time
        far = is_far(itinerary.times[-1], now)
        if not news and (self.told.get(product) == far or (time - now <= self.slack and not far)):
            return
        self.told[product] = far
        cause = self._timetable.in_the_way(itinerary)
        resource = cause.place.name if cause and cause.place.name in self._services.layout.resource else None
        self._services.send(
            Booked(
                product,
                self.asks[product].ticket,
                self._zone,
                self.ways[product] if itinerary.inside else None,
                None if is_far(time, now) else seconds(max(time, now)),
                cause.product if cause and cause.product not in self._books.strangers else None,
                resource,
                far,
            )
        )

    def permit_turns(self, now: int) -> None:
        touched, itineraries = self._timetable.touched, self._timetable.itineraries
        while touched:
            place, _ = touched.popitem()
            for use in (*place.queue[:1], *(place.holders[:1] if place.fifo else ())):
                if use.product in self.ways:
                    self.try_turn(itineraries[use.product], now)

    def try_turn(self, itinerary: Itinerary, now: int) -> bool:
        product, timetable = itinerary.product, self._timetable
        ask, time = self.asks[product], itinerary.next_time
        if not timetable.may_go(itinerary):
            return False
        if not itinerary.inside and time > now + EQUAL and (not ask.hurried or is_far(time, now)):
            self.alarm.ring_at(time, now)
            return False
        held_up = is_far(itinerary.times[-1], now)
        if held_up and self._awaits_a_route():
            return False
        if self.dispatch.ruled and self._gives_way(itinerary, now):
            return False
        self.drifted |= now - time > self.slack
        if itinerary.done < len(itinerary.claim):
            self.dispatch.sent(ask.job, self.ways[product][:1])
            timetable.begin_step(itinerary, now)
            self._books.save(product)
        self._services.send(Permitted(product, ask.ticket, self._zone, self.ways[product], held_up))
        self.forget_request(product)
        self.credit, self.last_permit = min(self.credit + WORK_A_PERMIT, WORK_A_TURN), now
        return True

    def turn_takers(self) -> list[Itinerary]:
        """Those that are booked, and wait for their turn."""
        itineraries = self._timetable.itineraries
        self.ways = {product: way for product, way in self.ways.items() if product in itineraries}
        return [itineraries[product] for product in self.ways]

    def retime(self, now: int) -> None:
        self._timetable.retime(now, lambda each: self.expected_end(each, now), self._services.view.failures)

    def expected_end(self, itinerary: Itinerary, now: int) -> int:
        """When its move or its stay will end. One that is late is expected to take as long again."""
        product = itinerary.product
        if not itinerary.routeless and (product in self.ways or product in self.unread):
            return now
        if itinerary.stalled or itinerary.routeless or product in self.unfitted:
            return now + FAR
        if product in self.batches.waiting:
            return now
        late, usual = (
            now - itinerary.due,
            itinerary.spans[itinerary.done - 1] if itinerary.done else self.pace,
        )
        if late < self.slack:
            return max(now, itinerary.due)
        return now + (FAR if late > max(GIVEN_UP_AFTER, 10 * usual) else max(late, usual // 4))

    def _gives_way(self, itinerary: Itinerary, now: int) -> bool:
        """Whether the dispatch rule of its next station has let another go first, who waits there too."""
        timetable, station = self._timetable, self.ways[itinerary.product][:1]
        if not itinerary.inside or itinerary.put_off >= PATIENCE or self.dispatch.ruled.isdisjoint(station):
            return False
        waiting = [each for each in self.turn_takers() if self.ways[each.product][:1] == station]
        able = [
            each
            for each in waiting
            if each.inside and each.product not in self.unfitted and timetable.has_room(each)
        ]
        best = min((itinerary, *able), key=lambda each: self.dispatch.rank(self.asks[each.product]))
        if best is itinerary or not reorder(timetable, best.product):
            return False
        for each in waiting:
            each.put_off += 1
        self.retime(now)
        self.drifted = True
        self._books.save_all()
        return self.try_turn(best, now)

    def _awaits_a_route(self) -> bool:
        """Whether a product's way is not known. Those who might have to pass it could meet it head-on."""
        itineraries = self._timetable.itineraries.values()
        lost = (each for each in itineraries if each.routeless and not self.unfitted.get(each.product))
        return not all(map(self.batches.expects_others, lost))
