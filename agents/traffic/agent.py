"""The traffic agent of one zone: it keeps the zone's timetable, and permits each move in its turn.

While all goes as booked, it only checks turns, in `permits`. Otherwise `revision` changes the timetable.
"""

import math
from collections.abc import Iterable

from pydantic import BaseModel

from agents.interface import Services
from agents.messages import AskWay, Booked, Permitted, Settle
from agents.store.journal import record_key
from agents.traffic.books import Books
from agents.traffic.permits import WORK_A_TURN, Permits
from agents.traffic.places import ticks
from agents.traffic.revision import Revision
from agents.traffic.timetable import is_far


class WayRequest(BaseModel):
    ask: AskWay


class TrafficAgent:
    def __init__(self, zone: str, services: Services) -> None:
        self.books = Books(zone, services)
        self._zone, self._services, self._timetable = zone, services, self.books.timetable
        self._permits = Permits(self.books, services, lambda: services.schedule(self))
        self._revision = Revision(self.books, self._permits, services)

    @property
    def products(self) -> Iterable[str]:
        """All that are on its books."""
        return (self._timetable.itineraries.keys() - self.books.strangers.keys()) | self._permits.asks.keys()

    @property
    def idle(self) -> bool:
        return not self._permits.alarm.is_set and self._permits.batches.idle

    def receive(self, message: AskWay | Settle) -> None:
        self._permits.forget_request(message.product)
        now = ticks(self._services.clock.now())
        if isinstance(message, AskWay):
            self._note_request(message, now)
        else:
            self._settle(message, now)
        self._revision.changed = True
        self._services.schedule(self)

    def health_changed(self) -> None:
        self._permits.disturbed = True
        self.books.place_strangers()
        if self._permits.asks:
            self._services.schedule(self)

    def decide(self) -> None:
        permits = self._permits
        if not permits.asks or not self._services.view.settled:
            self._timetable.touched.clear()
            permits.admission.all_due()
            if not (permits.asks or self._timetable.itineraries):
                self.books.most_products = math.inf
            return
        now = ticks(self._services.clock.now())
        ringing, permits.alarm.has_rung = permits.alarm.has_rung, False
        if permits.disturbed:
            self._revision.revise(now)
        for product in list(permits.unread):
            self._revision.choose_way(permits.asks[product], now)
        permits.permit_turns(now)
        if ringing:
            self._revision.check_waiting(now)
        self._admit(now)
        permits.permit_turns(now)
        if permits.batches.waiting:
            self._start_batches(now)
            permits.permit_turns(now)
        if permits.disturbed or permits.admission.due:
            self._services.schedule(self)
        elif permits.asks and not ringing:
            permits.alarm.ring_at(now + permits.slack)

    def _note_request(self, ask: AskWay, now: int) -> None:
        permits = self._permits
        product, zones = ask.product, self._services.zones
        permits.asks[product] = ask
        self._services.journal.save("way-request", record_key(self._zone, product), WayRequest(ask=ask))
        if ask.at and zones.at.get(ask.at) == self._zone:
            self._settle(Settle(self._zone, product, ask.at), now)
        if ask.to_start:
            permits.batches.join(ask)
        elif itinerary := self._timetable.itineraries.get(product):
            permits.unread[product] = None
            permits.drifted |= itinerary.due - now > permits.slack
        else:
            permits.admission.join(ask)

    def _settle(self, message: Settle, now: int) -> None:
        permits = self._permits
        timetable, product, at = self._timetable, message.product, message.at
        itinerary = timetable.itineraries.get(product)
        if at is None:
            timetable.remove(product)
            if self.books.most_products < math.inf:
                permits.admission.all_due()
            if itinerary and (itinerary.done < len(itinerary.claim) or is_far(itinerary.next_time, now)):
                permits.disturbed = True
            elif itinerary:
                permits.drifted |= abs(now - itinerary.next_time - itinerary.moves[-1]) > permits.slack
        elif itinerary and itinerary.moving and at == itinerary.path[itinerary.done]:
            timetable.end_step(itinerary, now)
        elif itinerary and at == itinerary.at:
            if itinerary.moving:
                timetable.take_back_step(itinerary, now)
            elif itinerary.stalled == message.stalled:
                return
            if itinerary.stalled != message.stalled:
                itinerary.stalled, itinerary.due, permits.disturbed = message.stalled, now, True
        else:
            self.books.place(product, (at, *message.also), message.entered)
            permits.disturbed = True
        self.books.save(product)

    def _start_batches(self, now: int) -> None:
        permits = self._permits
        for ask, size in permits.batches.due(permits.ways):
            self._services.send(Permitted(ask.product, ask.ticket, self._zone, (), batch=size))
            permits.forget_request(ask.product)
        if permits.batches.changed:
            permits.batches.changed, permits.disturbed = False, True
            permits.retime(now)
            self.books.save_all()

    def _admit(self, now: int) -> None:
        permits = self._permits
        if permits.admission.due and permits.drifted and permits.credit >= 0:
            self._revision.revise(now)
        for ask, offer in permits.admission.admit(now, WORK_A_TURN):
            if offer:
                permits.await_turn(ask, offer, now, news=False)
            elif not permits.told.get(ask.product):
                permits.told[ask.product] = True
                self._services.send(Booked(ask.product, ask.ticket, self._zone, None, None, None, None, True))
