"""Changes to a zone's timetable, when things do not go as booked.

When a product waits although there is room, because the one whose turn it is has failed or is late, the
timetable is revised: all times are brought up to date, and those who wait go earlier where that hinders
nobody. Each permit earns a fixed amount of work for such revisions, so the cost of a move does not grow with
the number of products.
"""

from agents.interface import Services
from agents.messages import AskWay, Booked
from agents.traffic.books import EQUAL, Books, Offer, best_offer
from agents.traffic.itinerary import Itinerary
from agents.traffic.permits import WORK_A_TURN, Permits
from agents.traffic.reordering import overtake, put_in, sequence
from agents.traffic.timetable import FAR, is_far


class Revision:
    def __init__(self, books: Books, permits: Permits, services: Services) -> None:
        self.changed = False
        """A message has come that no revision has taken in."""
        self._books, self._zone, self._timetable = books, books.zone, books.timetable
        self._permits, self._services = permits, services

    def choose_way(self, ask: AskWay, now: int) -> None:
        """Book the best of the ways that a product inside asks for."""
        permits = self._permits
        self._books.give_back_spare(ask)
        product, booked = ask.product, self._timetable.itineraries[ask.product]
        permits.unread.pop(product, None)
        offers = self._books.offers(ask, now)
        offer = best_offer(ask, offers, now)
        if offers[0] or (offer and not is_far(offer.times[-1], now)):
            permits.unfitted.pop(product, None)
        elif product not in permits.unfitted:
            permits.unfitted[product] = False
            permits.disturbed |= offer is None
        if offer:
            if offer.itinerary is not booked:
                permits.disturbed |= is_far(booked.times[-1], now)
                self._timetable.book_fitted(offer.itinerary, offer.times)
                self._books.save(product)
            permits.await_turn(ask, offer, now, news=offer.itinerary is not booked)

    def check_waiting(self, now: int) -> None:
        """Revise if somebody waits out of turn for longer than booked; else look again when they will."""
        permits = self._permits
        timetable, overdue = self._timetable, bool(permits.unfitted) and self.changed
        permits.admission.all_due()
        for itinerary in permits.turn_takers():
            if not itinerary.inside and permits.try_turn(itinerary, now):
                continue
            if timetable.has_room(itinerary):
                time = itinerary.next_time
                overdue |= now + EQUAL >= time + permits.slack or (self.changed and is_far(time, now))
                overdue |= self.changed and self._may_overtake(itinerary, now)
                permits.alarm.ring_at(time + permits.slack, now)
        if overdue and (permits.credit >= 0 or now + EQUAL >= permits.last_permit + permits.pace):
            self.revise(now)
            permits.alarm.ring_at(now + permits.slack)
        elif overdue:
            permits.alarm.ring_at(permits.last_permit + permits.pace)

    def revise(self, now: int) -> None:
        permits = self._permits
        timetable, failures = self._timetable, self._services.view.failures
        work, disturbed = timetable.work, permits.disturbed
        if disturbed or permits.unfitted:
            permits.admission.unbook()
        before = {each.product: each.next_time for each in permits.turn_takers()}
        permits.retime(now)
        changed = self._fit_new_ways(now)
        for each in sorted(timetable.itineraries.values(), key=lambda each: each.next_time):
            waits = each.product in permits.ways and timetable.has_room(each) and not timetable.may_go(each)
            if timetable.work - work < WORK_A_TURN and (waits or is_far(each.times[-1], now)):
                changed |= self._bring_forward(each, now)
        if changed:
            permits.retime(now)
        for each in sorted(permits.turn_takers(), key=lambda each: each.next_time):
            if (
                timetable.work - work < WORK_A_TURN
                and self._may_overtake(each, now)
                and overtake(timetable, each)
            ):
                permits.retime(now)
                permits.try_turn(each, now)
        for itinerary in reversed(permits.turn_takers()):
            if not itinerary.inside and not permits.asks[itinerary.product].hurried:
                times = list(itinerary.times)
                timetable.wait_outside(itinerary, times, failures)
                timetable.book(itinerary, times)
        for itinerary in permits.turn_takers():
            if itinerary.product not in permits.ways:
                continue
            if itinerary.inside and itinerary.next_time > before.get(itinerary.product, FAR + now):
                timetable.note_delay(itinerary, now)
            if not permits.try_turn(itinerary, now):
                permits.tell(itinerary, now)
        if permits.unfitted and self._is_jammed():
            ask = permits.asks[next(iter(permits.unfitted))]
            self._services.send(
                Booked(ask.product, ask.ticket, self._zone, None, None, None, None, True, True)
            )
        permits.admission.all_due()
        if disturbed or permits.dispatch.ruled:
            permits.admission.look_again()
        self._books.save_all()
        permits.credit = max(permits.credit, 0) - (timetable.work - work)
        permits.disturbed = permits.drifted = False
        self.changed = bool(permits.unread)

    def _is_jammed(self) -> bool:
        """Whether all inside are ready to go on, and neither a move nor a repair will let any of them."""
        failures = self._services.view.failures
        return all(
            each.first_closed(failures) is None and not self._timetable.may_go(each)
            if each.product in self._permits.ways
            else each.routeless and each.product in self._permits.unfitted
            for each in self._timetable.itineraries.values()
            if each.inside
        )

    def _fit_new_ways(self, now: int) -> bool:
        """Whether any product that could not go on as booked now has another way."""
        permits = self._permits
        waiting = len(permits.unfitted)
        for product in list(permits.unfitted):
            self.choose_way(permits.asks[product], now)
        for ask in [permits.asks[product] for product in permits.unfitted]:
            for way in ask.ways if ask.product not in permits.ways and self._books.has_new_steps(ask) else ():
                if (itinerary := self._books.itinerary(ask, way)) and put_in(self._timetable, itinerary):
                    del permits.unfitted[ask.product]
                    permits.await_turn(ask, Offer(way, itinerary, itinerary.times), now, news=True)
                    break
        asks = [permits.asks[product] for product in permits.unfitted]
        new = {ask.product: it for ask in asks if (it := self._books.itinerary(ask, ask.ways[0]))}
        trials = [new, *({product: new[product]} for product in list(new)[: 3 * (len(new) > 1)])]
        for product, itinerary in next(
            (each for each in trials if each and sequence(self._timetable, each)), {}
        ).items():
            del permits.unfitted[product]
            ask = permits.asks[product]
            permits.await_turn(ask, Offer(ask.ways[0], itinerary, itinerary.times), now, news=True)
        permits.unfitted = dict.fromkeys(permits.unfitted, True)
        return len(permits.unfitted) < waiting

    def _bring_forward(self, itinerary: Itinerary, now: int) -> bool:
        ready = self._permits.expected_end(itinerary, now)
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
        permits = self._permits
        layout, product = self._services.layout, itinerary.product
        if not layout.has_process or layout.has_time_bounds or not itinerary.inside:
            return False
        if product not in permits.ways or product in permits.unfitted or is_far(itinerary.times[-1], now):
            return False
        cause = self._timetable.in_the_way(itinerary) if self._timetable.has_room(itinerary) else None
        if cause is None or cause.product in permits.ways or cause.place.promised:
            return False
        is_late = cause.start > now + itinerary.moves[itinerary.done] + permits.slack
        return is_late and not any(each.routeless for each in self._timetable.itineraries.values())
