"""A zone's timetable in the words of messages and records: ways, stations and products."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from agents.interface import Services
from agents.messages import AskWay, Job
from agents.store.journal import record_key
from agents.traffic.itinerary import Booking, Itinerary
from agents.traffic.places import MOMENT, BatchPlace, Places, ticks
from agents.traffic.reordering import sequence
from agents.traffic.sequencing import MAX_TRIES
from agents.traffic.timetable import Timetable
from agents.traffic.verdicts import Verdicts
from pta_mpc.model.steps import Step

EQUAL = MOMENT - 1
"""Times that differ by less are the same."""
MAX_DRAFTS = 1000
MAX_STRANGERS = 100
"""In one station, that are put in the timetable."""
SET_UP_HARM = 3
"""What a set-up costs others, in its own length: they wait for it, and then for the one back."""


class Offer(NamedTuple):
    """When a product could take one of the ways that it asks for."""

    way: tuple[str, ...]
    itinerary: Itinerary
    times: list[int]


class Books:
    def __init__(self, zone: str, services: Services) -> None:
        self.zone = zone
        # Batches are numbered from the time, so that none has the name of one that was stored.
        self.timetable = Timetable(Places(services.layout, ticks(services.clock.now())))
        self.most_products = math.inf
        """A product's `Precautions` limit the number of products, from then on until the zone is idle."""
        self._services = services
        self._verdicts = Verdicts(zone, self.timetable.places, services)
        self.drafts: dict[str, dict[tuple[str, ...], Itinerary]] = {}
        """For products outside, which are tried again and again: the itinerary of each way."""
        self.strangers: dict[str, str] = {}
        """Their stations, by a name that no product can have. Equipment tells of them, so none is stored."""

    def restore(self, bookings: Mapping[str, Booking]) -> bool:
        """False if they have no order of moves, and none is found. The products then count as routeless."""
        timetable = self.timetable
        for product, booking in bookings.items():
            itinerary = self._as_booked(product, booking)
            timetable.book(itinerary, list(booking.times) or itinerary.times)
            if booking.moving:
                timetable.begin_step(itinerary, 0)
                itinerary.ranks |= booking.ranks
            itinerary.due = ticks(self._services.clock.now())
        timetable.sort_holders()
        if all(booking.times for booking in bookings.values()) or sequence(timetable, {}, 100 * MAX_TRIES):
            return True
        for product, itinerary in list(timetable.itineraries.items()):
            ends = itinerary.path[itinerary.done - itinerary.moving : itinerary.done + 1]
            self.place(product, tuple(filter(None, ends)))
        return False

    @property
    def is_full(self) -> bool:
        return len(self.timetable.itineraries) >= self.most_products

    def _limit(self, itinerary: Itinerary, most_products: int | None) -> None:
        itinerary.most_products = most_products
        self.most_products = min(self.most_products, most_products or math.inf)

    def _as_booked(self, product: str, booking: Booking) -> Itinerary:
        itinerary = Itinerary(
            self.timetable.places,
            product,
            booking.source,
            booking.claim,
            booking.beyond,
            booking.holds,
            booking.came_from,
            booking.job,
            booking.spare,
        )
        itinerary.stalled, itinerary.routeless = booking.stalled, booking.routeless
        itinerary.ranks = dict(booking.ranks)
        self._limit(itinerary, booking.most_products)
        for step, batch in booking.batches.items():
            if step in itinerary.works:
                itinerary.works[step].group = batch
        return itinerary

    def save(self, product: str) -> None:
        """A booking for a product that is still outside binds nobody, and is not kept."""
        journal, itinerary = self._services.journal, self.timetable.itineraries.get(product)
        if journal.durable and product not in self.strangers:
            booking = itinerary.booking(self.zone) if itinerary and itinerary.inside else None
            journal.save("booking", record_key(self.zone, product), booking)

    def save_all(self) -> None:
        if self._services.journal.durable:
            for product in self.timetable.itineraries:
                self.save(product)

    def place(self, product: str, stations: tuple[str, ...], entered: float | None = None) -> None:
        """The product is in one of `stations`, whatever was booked, and its way on is not known.

        In the order it goes first, as it may yet be taken out. In time it goes last, so that nobody sets
        off who would have to pass it. On a belt it is last, unless it is known when it `entered`.
        """
        places, zones = self.timetable.places, self._services.zones
        now = ticks(self._services.clock.now())
        here = [station for station in stations if zones.at.get(station) == self.zone]
        holds = {place.name: product for station in here for place in places.at(station)}
        for station in here:
            if isinstance(batch := places[station], BatchPlace) and product not in self.strangers:
                holds[station] = batch.holders[0].group if batch.holders else batch.last_batch or product
        for target in stations[1:]:
            if zones.of_move(stations[0], target) == self.zone:
                holds |= {place.name: product for place in places.on(stations[0], target)}
        itinerary = Itinerary(places, product, stations[0], (), holds=holds)
        itinerary.routeless = True
        for station in here:
            since = entered if station == stations[0] else None
            itinerary.ranks[station] = (
                ticks(since) - 1 if since is not None else self.timetable.next_rank(now)
            )
        self.timetable.remove(product)
        self.timetable.book(itinerary, itinerary.times)
        if any(places[station].fifo for station in here):
            self.timetable.sort_holders()

    def place_strangers(self) -> None:
        """Each holds its station and that station's resources, as does a product whose way is not known."""
        services, before = self._services, self.strangers
        self.strangers = {
            f"\t{number} {station}": station
            for station, count in services.view.strangers.items()
            if services.zones.at.get(station) == self.zone
            for number in range(min(count, MAX_STRANGERS))
        }
        for name in before:
            if name not in self.strangers:
                self.timetable.remove(name)
        for name, station in self.strangers.items():
            if name not in before:
                self.place(name, (station,))

    def has_new_steps(self, ask: AskWay) -> bool:
        """Whether a verdict or a clock has changed what the product was booked for."""
        steps = self.timetable.itineraries[ask.product].steps_left
        return steps is not None and ask.job is not None and steps != ask.job.steps

    def give_back_spare(self, ask: AskWay) -> None:
        """Its work is over, so if nothing has come of that, it needs no more than its booked way."""
        booked = self.timetable.itineraries[ask.product]
        if booked.done in booked.spare and not self.has_new_steps(ask):
            booking = booked.booking(self.zone)
            del booking.spare[0]
            new = self._as_booked(ask.product, booking)
            new.due, new.put_off = booked.due, booked.put_off
            if new.held() == booked.held():
                self.timetable.book(new, list(booking.times))
                self.save(ask.product)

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
        job = self.job_of(ask)
        spare, most = self._verdicts.precautions(job.steps, way, len(claim)) if job else ({}, None)
        new = Itinerary(
            self.timetable.places, ask.product, source, claim, beyond, holds, came_from, job, spare
        )
        self._limit(new, most)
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

    def job_of(self, ask: AskWay) -> Job | None:
        """None where it has no bearing on the itinerary."""
        job = ask.job
        return job if job and (self._services.layout.has_process or Step in map(type, job.steps)) else None

    def offers(self, ask: AskWay, now: int) -> list[Offer | None]:
        """For each way, until one needs no waiting; None where it does not fit."""
        timetable, failures = self.timetable, self._services.view.failures
        booked = timetable.itineraries.get(ask.product)
        offers: list[Offer | None] = []
        for way in ask.ways:
            if booked and self.is_booked(booked, way) and not (booked.job and self.has_new_steps(ask)):
                offers.append(Offer(way, booked, booked.times))
            elif (new := self.itinerary(ask, way)) and (times := timetable.fit(new, now, failures)):
                offers.append(Offer(way, new, times))
                if new.lost_time(times, now) < EQUAL:
                    break
            else:
                offers.append(None)
        return offers


def best_offer(ask: AskWay, offers: list[Offer | None], now: int) -> Offer | None:
    """By the time lost, what the product says each way costs it beyond the first, and the harm of set-ups."""
    best, least = None, 0
    for index, offer in enumerate(offers):
        if offer:
            extra = ticks(ask.extras[index]) if ask.extras else 0
            harm = SET_UP_HARM * offer.itinerary.set_ups(offer.times)
            burden = offer.itinerary.lost_time(offer.times, now) + extra + harm
            if best is None or burden < least - EQUAL:
                best, least = offer, burden
    return best
