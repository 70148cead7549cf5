"""The traffic agent of one zone: it keeps the zone's timetable, and permits each move in its turn.

While all goes as booked, it only checks turns. When a product waits although there is room, because the
one whose turn it is has failed or is late, the agent revises the timetable: it brings all times up to date,
and lets those who wait go earlier where that hinders nobody. Each permit earns a fixed amount of work for
such revisions, so the cost of a move does not grow with the number of products.
"""

import math
from collections.abc import Iterable

from pydantic import BaseModel

from agents.dispatch import Dispatch
from agents.interface import Services
from agents.messages import AskWay, Booked, Permitted, Settle
from agents.store.journal import record_key
from agents.traffic.admission import Admission
from agents.traffic.batches import Batches
from agents.traffic.books import EQUAL, Books, Offer, best_offer
from agents.traffic.itinerary import SHORTEST_STAY, Itinerary
from agents.traffic.places import seconds, ticks
from agents.traffic.reordering import overtake, put_in, reorder, sequence
from agents.traffic.timetable import FAR, is_far
from agents.waiting_line import PATIENCE
from bus.clock import Timer

WORK_A_PERMIT = 40
"""Steps that may be fitted or retimed for each permit. A zone in which nothing moves revises for free."""
WORK_A_TURN = 10_000
"""Steps that are fitted before other agents have their turn."""
GIVEN_UP_AFTER = ticks(60)
"""A product that is later than this, and than ten times its stay, is not expected any more."""


class WayRequest(BaseModel):
    ask: AskWay


class TrafficAgent:
    def __init__(self, zone: str, services: Services) -> None:
        self.books = Books(zone, services)
        self._zone, self._services, self._timetable = zone, services, self.books.timetable
        self._asks: dict[str, AskWay] = {}
        self._unread: dict[str, None] = {}
        """Products inside whose request has yet to be looked at."""
        self._ways: dict[str, tuple[str, ...]] = {}
        """The way of each request that is booked, and waits for its turn."""
        self._unfitted: dict[str, bool] = {}
        """Products inside that cannot go on as booked, and whether a new order of all moves was tried."""
        self._told: dict[str, bool] = {}
        """Products that know that they have to wait, and whether for a repair."""
        self._admission = Admission(self.books, services, self._ring_at)
        self._batches = Batches(
            self._timetable, services, self._asks, lambda: services.schedule(self), self._admission.unbook
        )
        self._dispatch = Dispatch(services.layout, services.zones.stations_of(zone))
        self._disturbed = True
        """Something has stopped, resumed or vanished since the last revision."""
        self._drifted = False
        """Somebody has been later or earlier than booked."""
        self._changed = self._ringing = False
        self._credit = self._last_permit = 0
        self._alarm: Timer | None = None
        self._alarm_at: float = math.inf
        stays = [services.layout.station[name].duration for name in services.zones.stations_of(zone)]
        self._pace = max(2 * SHORTEST_STAY, ticks(sorted(stays or [0])[len(stays) // 2]))
        self._slack = self._pace // 10

    @property
    def products(self) -> Iterable[str]:
        """All that are on its books."""
        return self._timetable.itineraries.keys() | self._asks.keys()

    @property
    def idle(self) -> bool:
        return self._alarm is None and self._batches.idle

    def receive(self, message: AskWay | Settle) -> None:
        self._forget_request(message.product)
        now = ticks(self._services.clock.now())
        if isinstance(message, AskWay):
            self._note_request(message, now)
        else:
            self._settle(message, now)
        self._changed = True
        self._services.schedule(self)

    def health_changed(self) -> None:
        self._disturbed = True
        if self._asks:
            self._services.schedule(self)

    def decide(self) -> None:
        if not self._asks or not self._services.view.settled:
            self._timetable.touched.clear()
            self._admission.all_due()
            if not (self._asks or self._timetable.itineraries):
                self.books.most_products = math.inf
            return
        now, ringing, self._ringing = ticks(self._services.clock.now()), self._ringing, False
        if self._disturbed:
            self._revise(now)
        for product in list(self._unread):
            self._choose_way(self._asks[product], now)
        self._permit_turns(now)
        if ringing:
            self._check_waiting(now)
        self._admit(now)
        self._permit_turns(now)
        if self._batches.waiting:
            self._start_batches(now)
            self._permit_turns(now)
        if self._disturbed or self._admission.due:
            self._services.schedule(self)
        elif self._asks and not ringing:
            self._ring_at(now + self._slack)

    def _note_request(self, ask: AskWay, now: int) -> None:
        product, zones = ask.product, self._services.zones
        self._asks[product] = ask
        self._services.journal.save("way-request", record_key(self._zone, product), WayRequest(ask=ask))
        if ask.at and zones.at.get(ask.at) == self._zone:
            self._settle(Settle(self._zone, product, ask.at), now)
        if ask.to_start:
            self._batches.join(ask)
        elif itinerary := self._timetable.itineraries.get(product):
            self._unread[product] = None
            self._drifted |= itinerary.due - now > self._slack
        else:
            self._admission.join(ask)

    def _forget_request(self, product: str) -> None:
        if self._asks.pop(product, None) is None:
            return
        self._services.journal.save("way-request", record_key(self._zone, product), None)
        for waiting in (self._unread, self._ways, self._unfitted, self._told, self._batches.waiting):
            waiting.pop(product, None)
        self._admission.leave(product)

    def _settle(self, message: Settle, now: int) -> None:
        timetable, product, at = self._timetable, message.product, message.at
        itinerary = timetable.itineraries.get(product)
        if at is None:
            timetable.remove(product)
            if self.books.most_products < math.inf:
                self._admission.all_due()
            if itinerary and (itinerary.done < len(itinerary.claim) or is_far(itinerary.next_time, now)):
                self._disturbed = True
            elif itinerary:
                self._drifted |= abs(now - itinerary.next_time - itinerary.moves[-1]) > self._slack
        elif itinerary and itinerary.moving and at == itinerary.path[itinerary.done]:
            timetable.end_step(itinerary, now)
        elif itinerary and at == itinerary.at:
            if itinerary.moving:
                timetable.take_back_step(itinerary, now)
            elif itinerary.stalled == message.stalled:
                return
            if itinerary.stalled != message.stalled:
                itinerary.stalled, itinerary.due, self._disturbed = message.stalled, now, True
        else:
            self.books.place(product, (at, *message.also), message.entered)
            self._disturbed = True
        self.books.save(product)

    def _choose_way(self, ask: AskWay, now: int) -> None:
        """Book the best of the ways that a product inside asks for."""
        self.books.give_back_spare(ask)
        product, booked = ask.product, self._timetable.itineraries[ask.product]
        self._unread.pop(product, None)
        offers = self.books.offers(ask, now)
        offer = best_offer(ask, offers, now)
        if offers[0] or (offer and not is_far(offer.times[-1], now)):
            self._unfitted.pop(product, None)
        elif product not in self._unfitted:
            self._unfitted[product] = False
            self._disturbed |= offer is None
        if offer:
            if offer.itinerary is not booked:
                self._disturbed |= is_far(booked.times[-1], now)
                self._timetable.book_fitted(offer.itinerary, offer.times)
                self.books.save(product)
            self._await_turn(ask, offer, now, news=offer.itinerary is not booked)

    def _await_turn(self, ask: AskWay, offer: Offer, now: int, news: bool) -> None:
        itinerary = offer.itinerary
        claimed = len(itinerary.claim) - itinerary.done
        itinerary.beyond = offer.way[claimed] if len(offer.way) > claimed else None
        self._ways[ask.product] = offer.way
        if not self._try_turn(itinerary, now):
            self._tell(itinerary, now, news)

    def _tell(self, itinerary: Itinerary, now: int, news: bool = False) -> None:
        """Let a product know of a wait that is worth mentioning, and of the way that is now booked for it."""
        product, time = itinerary.product, itinerary.next_time
        far = is_far(itinerary.times[-1], now)
        if not news and (self._told.get(product) == far or (time - now <= self._slack and not far)):
            return
        self._told[product] = far
        cause = self._timetable.in_the_way(itinerary)
        resource = cause.place.name if cause and cause.place.name in self._services.layout.resource else None
        self._services.send(
            Booked(
                product,
                self._asks[product].ticket,
                self._zone,
                self._ways[product] if itinerary.inside else None,
                None if is_far(time, now) else seconds(max(time, now)),
                cause.product if cause else None,
                resource,
                far,
            )
        )

    def _permit_turns(self, now: int) -> None:
        touched, itineraries = self._timetable.touched, self._timetable.itineraries
        while touched:
            place, _ = touched.popitem()
            for use in (*place.queue[:1], *(place.holders[:1] if place.fifo else ())):
                if use.product in self._ways:
                    self._try_turn(itineraries[use.product], now)

    def _try_turn(self, itinerary: Itinerary, now: int) -> bool:
        product, timetable = itinerary.product, self._timetable
        ask, time = self._asks[product], itinerary.next_time
        if not timetable.may_go(itinerary):
            return False
        if not itinerary.inside and time > now + EQUAL and (not ask.hurried or is_far(time, now)):
            self._ring_at(time, now)
            return False
        held_up = is_far(itinerary.times[-1], now)
        if held_up and self._awaits_a_route():
            return False
        if self._dispatch.ruled and self._gives_way(itinerary, now):
            return False
        self._drifted |= now - time > self._slack
        if itinerary.done < len(itinerary.claim):
            self._dispatch.sent(ask.job, self._ways[product][:1])
            timetable.begin_step(itinerary, now)
            self.books.save(product)
        self._services.send(Permitted(product, ask.ticket, self._zone, self._ways[product], held_up))
        self._forget_request(product)
        self._credit, self._last_permit = min(self._credit + WORK_A_PERMIT, WORK_A_TURN), now
        return True

    def _gives_way(self, itinerary: Itinerary, now: int) -> bool:
        """Whether the dispatch rule of its next station has let another go first, who waits there too."""
        timetable, station = self._timetable, self._ways[itinerary.product][:1]
        if not itinerary.inside or itinerary.put_off >= PATIENCE or self._dispatch.ruled.isdisjoint(station):
            return False
        waiting = [each for each in self._turn_takers() if self._ways[each.product][:1] == station]
        able = [
            each
            for each in waiting
            if each.inside and each.product not in self._unfitted and timetable.has_room(each)
        ]
        best = min((itinerary, *able), key=lambda each: self._dispatch.rank(self._asks[each.product]))
        if best is itinerary or not reorder(timetable, best.product):
            return False
        for each in waiting:
            each.put_off += 1
        self._retime(now)
        self._drifted = True
        self.books.save_all()
        return self._try_turn(best, now)

    def _start_batches(self, now: int) -> None:
        for ask, size in self._batches.due(self._ways):
            self._services.send(Permitted(ask.product, ask.ticket, self._zone, (), batch=size))
            self._forget_request(ask.product)
        if self._batches.changed:
            self._batches.changed, self._disturbed = False, True
            self._retime(now)
            self.books.save_all()

    def _retime(self, now: int) -> None:
        self._timetable.retime(now, lambda each: self._expected_end(each, now), self._services.view.failures)

    def _awaits_a_route(self) -> bool:
        """Whether a product's way is not known. Those who might have to pass it could meet it head-on."""
        itineraries = self._timetable.itineraries.values()
        lost = (each for each in itineraries if each.routeless and not self._unfitted.get(each.product))
        return not all(map(self._batches.expects_others, lost))

    def _admit(self, now: int) -> None:
        if self._admission.due and self._drifted and self._credit >= 0:
            self._revise(now)
        for ask, offer in self._admission.admit(now, WORK_A_TURN):
            if offer:
                self._await_turn(ask, offer, now, news=False)
            elif not self._told.get(ask.product):
                self._told[ask.product] = True
                self._services.send(Booked(ask.product, ask.ticket, self._zone, None, None, None, None, True))

    def _turn_takers(self) -> list[Itinerary]:
        """Those that are booked, and wait for their turn."""
        itineraries = self._timetable.itineraries
        self._ways = {product: way for product, way in self._ways.items() if product in itineraries}
        return [itineraries[product] for product in self._ways]

    def _check_waiting(self, now: int) -> None:
        """Revise if somebody waits out of turn for longer than booked; else look again when they will."""
        timetable, overdue = self._timetable, bool(self._unfitted) and self._changed
        self._admission.all_due()
        for itinerary in self._turn_takers():
            if not itinerary.inside and self._try_turn(itinerary, now):
                continue
            if timetable.has_room(itinerary):
                time = itinerary.next_time
                overdue |= now + EQUAL >= time + self._slack or (self._changed and is_far(time, now))
                overdue |= self._changed and self._may_overtake(itinerary, now)
                self._ring_at(time + self._slack, now)
        if overdue and (self._credit >= 0 or now + EQUAL >= self._last_permit + self._pace):
            self._revise(now)
            self._ring_at(now + self._slack)
        elif overdue:
            self._ring_at(self._last_permit + self._pace)

    def _revise(self, now: int) -> None:
        timetable, failures = self._timetable, self._services.view.failures
        work, disturbed = timetable.work, self._disturbed
        if disturbed or self._unfitted:
            self._admission.unbook()
        before = {each.product: each.next_time for each in self._turn_takers()}
        self._retime(now)
        changed = self._fit_new_ways(now)
        for each in sorted(timetable.itineraries.values(), key=lambda each: each.next_time):
            waits = each.product in self._ways and timetable.has_room(each) and not timetable.may_go(each)
            if timetable.work - work < WORK_A_TURN and (waits or is_far(each.times[-1], now)):
                changed |= self._bring_forward(each, now)
        if changed:
            self._retime(now)
        for each in sorted(self._turn_takers(), key=lambda each: each.next_time):
            if (
                timetable.work - work < WORK_A_TURN
                and self._may_overtake(each, now)
                and overtake(timetable, each)
            ):
                self._retime(now)
                self._try_turn(each, now)
        for itinerary in reversed(self._turn_takers()):
            if not itinerary.inside and not self._asks[itinerary.product].hurried:
                times = list(itinerary.times)
                timetable.wait_outside(itinerary, times, failures)
                timetable.book(itinerary, times)
        for itinerary in self._turn_takers():
            if itinerary.product not in self._ways:
                continue
            if itinerary.inside and itinerary.next_time > before.get(itinerary.product, FAR + now):
                timetable.note_delay(itinerary, now)
            if not self._try_turn(itinerary, now):
                self._tell(itinerary, now)
        if self._unfitted and self._is_jammed():
            ask = self._asks[next(iter(self._unfitted))]
            self._services.send(
                Booked(ask.product, ask.ticket, self._zone, None, None, None, None, True, True)
            )
        self._admission.all_due()
        if disturbed or self._dispatch.ruled:
            self._admission.look_again()
        self.books.save_all()
        self._credit = max(self._credit, 0) - (timetable.work - work)
        self._disturbed = self._drifted = self._changed = False

    def _is_jammed(self) -> bool:
        """Whether all inside are ready to go on, and neither a move nor a repair will let any of them."""
        failures = self._services.view.failures
        return all(
            each.first_closed(failures) is None and not self._timetable.may_go(each)
            if each.product in self._ways
            else each.routeless and each.product in self._unfitted
            for each in self._timetable.itineraries.values()
            if each.inside
        )

    def _fit_new_ways(self, now: int) -> bool:
        """Whether any product that could not go on as booked now has another way."""
        waiting = len(self._unfitted)
        for product in list(self._unfitted):
            self._choose_way(self._asks[product], now)
        for ask in [self._asks[product] for product in self._unfitted]:
            for way in ask.ways if ask.product not in self._ways and self.books.has_new_steps(ask) else ():
                if (itinerary := self.books.itinerary(ask, way)) and put_in(self._timetable, itinerary):
                    del self._unfitted[ask.product]
                    self._await_turn(ask, Offer(way, itinerary, itinerary.times), now, news=True)
                    break
        asks = [self._asks[product] for product in self._unfitted]
        new = {ask.product: it for ask in asks if (it := self.books.itinerary(ask, ask.ways[0]))}
        trials = [new, *({product: new[product]} for product in list(new)[: 3 * (len(new) > 1)])]
        for product, itinerary in next(
            (each for each in trials if each and sequence(self._timetable, each)), {}
        ).items():
            del self._unfitted[product]
            ask = self._asks[product]
            self._await_turn(ask, Offer(ask.ways[0], itinerary, itinerary.times), now, news=True)
        self._unfitted = dict.fromkeys(self._unfitted, True)
        return len(self._unfitted) < waiting

    def _bring_forward(self, itinerary: Itinerary, now: int) -> bool:
        ready = self._expected_end(itinerary, now)
        if itinerary.moving or not itinerary.inside or is_far(ready, now) or itinerary.awaits_batch:
            return False
        times = self._timetable.fit(itinerary, ready, self._services.view.failures)
        step = itinerary.done
        if not times or (
            times[step] > itinerary.times[step] - EQUAL and times[-1] > itinerary.times[-1] - EQUAL
        ):
            return False
        self._timetable.book_fitted(itinerary, times)
        return True

    def _may_overtake(self, itinerary: Itinerary, now: int) -> bool:
        """Whether it waits only for a product that will not be ready before it could have made its move.

        Set-ups and batches leave no gaps for `fit` to find. Those on a clock count on not being passed.
        """
        layout, product = self._services.layout, itinerary.product
        if not layout.has_process or layout.has_time_bounds or not itinerary.inside:
            return False
        if product not in self._ways or product in self._unfitted or is_far(itinerary.times[-1], now):
            return False
        cause = self._timetable.in_the_way(itinerary) if self._timetable.has_room(itinerary) else None
        if cause is None or cause.product in self._ways or cause.place.promised:
            return False
        is_late = cause.start > now + itinerary.moves[itinerary.done] + self._slack
        return is_late and not any(each.routeless for each in self._timetable.itineraries.values())

    def _expected_end(self, itinerary: Itinerary, now: int) -> int:
        """When its move or its stay will end. One that is late is expected to take as long again."""
        product = itinerary.product
        if not itinerary.routeless and (product in self._ways or product in self._unread):
            return now
        if itinerary.stalled or itinerary.routeless or product in self._unfitted:
            return now + FAR
        if product in self._batches.waiting:
            return now
        late, usual = (
            now - itinerary.due,
            itinerary.spans[itinerary.done - 1] if itinerary.done else self._pace,
        )
        if late < self._slack:
            return max(now, itinerary.due)
        return now + (FAR if late > max(GIVEN_UP_AFTER, 10 * usual) else max(late, usual // 4))

    def _ring_at(self, time: int, after: float = -math.inf) -> None:
        """Look at those who wait at `time`, unless that is not after `after`, or far beyond it."""
        if (
            time >= self._alarm_at
            or time <= after + EQUAL
            or (after > -math.inf and is_far(time, int(after)))
        ):
            return
        if self._alarm:
            self._alarm.cancel()
        self._alarm_at = time
        self._alarm = self._services.clock.call_at(seconds(time), self._ring)

    def _ring(self) -> None:
        self._alarm, self._alarm_at, self._ringing = None, math.inf, True
        self._services.schedule(self)
