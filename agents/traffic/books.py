"""A zone's timetable in the words of messages and records: ways, stations and products."""

from collections.abc import Mapping
from typing import NamedTuple

from agents.interface import Services
from agents.messages import AskWay
from agents.store.journal import record_key
from agents.traffic.itinerary import Booking, Itinerary
from agents.traffic.places import MOMENT, Places, ticks
from agents.traffic.sequencing import MAX_TRIES, Sequencing
from agents.traffic.timetable import Timetable

EQUAL = MOMENT - 1
"""Times that differ by less are the same."""
MAX_DRAFTS = 1000


class Offer(NamedTuple):
    """When a product could take one of the ways that it asks for."""

    way: tuple[str, ...]
    itinerary: Itinerary
    times: list[int]


class Books:
    def __init__(self, zone: str, services: Services) -> None:
        self.zone = zone
        self.timetable = Timetable(Places(services.layout))
        self._services = services
        self.drafts: dict[str, dict[tuple[str, ...], Itinerary]] = {}
        """For products outside, which are tried again and again: the itinerary of each way."""

    def restore(self, bookings: Mapping[str, Booking]) -> bool:
        """False if they have no order of moves, and none is found. The products then count as routeless."""
        timetable = self.timetable
        for product, booking in bookings.items():
            itinerary = Itinerary(
                timetable.places,
                product,
                booking.source,
                booking.claim,
                booking.beyond,
                booking.holds,
                booking.came_from,
            )
            itinerary.stalled, itinerary.routeless = booking.stalled, booking.routeless
            itinerary.ranks = dict(booking.ranks)
            timetable.book(itinerary, list(booking.times) or itinerary.times)
            if booking.moving:
                timetable.begin_step(itinerary, 0)
                itinerary.ranks |= booking.ranks
            itinerary.due = ticks(self._services.clock.now())
        timetable.sort_holders()
        if all(booking.times for booking in bookings.values()) or self.sequence({}, 100 * MAX_TRIES):
            return True
        for product, itinerary in list(timetable.itineraries.items()):
            ends = itinerary.path[itinerary.done - itinerary.moving : itinerary.done + 1]
            self.place(product, tuple(filter(None, ends)))
        return False

    def save(self, product: str) -> None:
        """A booking for a product that is still outside binds nobody, and is not kept."""
        journal, itinerary = self._services.journal, self.timetable.itineraries.get(product)
        if journal.durable:
            booking = itinerary.booking(self.zone) if itinerary and itinerary.inside else None
            journal.save("booking", record_key(self.zone, product), booking)

    def save_all(self) -> None:
        if self._services.journal.durable:
            for product in self.timetable.itineraries:
                self.save(product)

    def place(self, product: str, stations: tuple[str, ...]) -> None:
        """The product is in one of `stations`, whatever was booked, and its way on is not known.

        In the order it goes first, as it may yet be taken out. In time it goes last, so that nobody sets
        off who would have to pass it.
        """
        places, zones = self.timetable.places, self._services.zones
        here = [station for station in stations if zones.at.get(station) == self.zone]
        holds = {place.name: product for station in here for place in places.at(station)}
        for target in stations[1:]:
            if zones.of_move(stations[0], target) == self.zone:
                holds |= {place.name: product for place in places.on(stations[0], target)}
        itinerary = Itinerary(places, product, stations[0], (), holds=holds)
        itinerary.routeless = True
        self.timetable.remove(product)
        self.timetable.book(itinerary, itinerary.times)

    def is_booked(self, itinerary: Itinerary, way: tuple[str, ...]) -> bool:
        claim = itinerary.claim[itinerary.done :]
        if itinerary.routeless or way[: len(claim)] != claim:
            return False
        zones, last = self._services.zones, itinerary.path[-1]
        return (
            len(way) == len(claim)
            or zones.of_move(last, way[len(claim)]) != self.zone
            or (bool(claim) and zones.at.get(last or "") != self.zone)
        )

    def itinerary(self, ask: AskWay, way: tuple[str, ...]) -> Itinerary | None:
        """None if the product would turn back in an aisle that it shares."""
        before = self.timetable.itineraries.get(ask.product)
        source, holds, came_from = ask.at, None, None
        if before and before.inside:
            source, holds = before.at, before.held()
            came_from = before.path[before.done - 1] if before.done else before.came_from
        elif draft := self.drafts.get(ask.product, {}).get(way):
            return draft
        claim = self._services.zones.claim(self.zone, source, way)
        beyond = way[len(claim)] if len(way) > len(claim) else None
        new = Itinerary(self.timetable.places, ask.product, source, claim, beyond, holds, came_from)
        if not holds:
            if len(self.drafts) >= MAX_DRAFTS:
                self.drafts.clear()
            self.drafts.setdefault(ask.product, {})[way] = new
        elif before:
            new.ranks, new.due, new.put_off = before.ranks, before.due, before.put_off
            for use in new.uses[: len(holds)]:
                if use.group != holds[use.place.name] and len(use.place.holders) > 1:
                    return None
        return new

    def offers(self, ask: AskWay, now: int) -> list[Offer | None]:
        """For each way, until one needs no waiting; None where it does not fit."""
        timetable, failures = self.timetable, self._services.view.failures
        booked = timetable.itineraries.get(ask.product)
        offers: list[Offer | None] = []
        for way in ask.ways:
            if booked and self.is_booked(booked, way):
                offers.append(Offer(way, booked, booked.times))
            elif (new := self.itinerary(ask, way)) and (times := timetable.fit(new, now, failures)):
                offers.append(Offer(way, new, times))
                if new.lost_time(times, now) < EQUAL:
                    break
            else:
                offers.append(None)
        return offers

    def sequence(self, changed: Mapping[str, Itinerary], max_tries: float = MAX_TRIES) -> bool:
        """Try to order all steps anew, with these itineraries in place of their products' own."""
        timetable = self.timetable
        sequencing = Sequencing(list({**timetable.itineraries, **changed}.values()), max_tries)
        times = sequencing.run()
        timetable.work += sequencing.tries
        if times:
            for itinerary, own in times.items():
                timetable.book(itinerary, own)
        return times is not None


def best_offer(ask: AskWay, offers: list[Offer | None], now: int) -> Offer | None:
    """By the product's own measure: the time lost, plus what it says each way costs it beyond the first."""
    best, least = None, 0
    for index, offer in enumerate(offers):
        if offer:
            extra = ticks(ask.extras[index]) if ask.extras else 0
            burden = offer.itinerary.lost_time(offer.times, now) + extra
            if best is None or burden < least - EQUAL:
                best, least = offer, burden
    return best
