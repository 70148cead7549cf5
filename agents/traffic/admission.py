"""Which of the products that wait outside a zone get a place in its timetable.

A product is booked for its whole way through the zone, and sets off at its time. The timetable therefore
limits the work in progress by itself, and more work on offer only means more to choose from. Of the first few
in line at an entry, the one that would lose the least time is booked next, so one whose machine is busy does
not hold up the others. Once `PATIENCE` have gone before the first in line, it is booked come what may.
That holds too for one whose booking was taken back, wherever the dispatch rule or its priority then puts it.

A few are booked ahead of time, and others only if they can set off at once. Where products wait at several
entries, booking ahead would have the entries take turns, and no convoy could form on a two-way track. There
only a higher priority is booked ahead.

Under a dispatch rule nobody is booked ahead, and the rule chooses among those who can set off at once,
at whichever entry. Products whose clocks are running are booked ahead in any case, in the order in which they
came, as they were let go on that understanding.
"""

import math
from collections.abc import Callable, Iterator

from agents.dispatch import Dispatch
from agents.interface import Services
from agents.messages import AskWay
from agents.traffic.books import EQUAL, Books, Offer, best_offer
from agents.traffic.entry import UNTRIED, Entry, Kind, Prospect
from agents.traffic.itinerary import Itinerary
from agents.traffic.places import MOMENT, ticks
from agents.traffic.timetable import is_far
from agents.waiting_line import PATIENCE

BOOKED_AHEAD = 4
"""Products at one entry."""
HEAD_START = 0.5
"""This share of a way's own time counts in its favour, since long ways are the hardest to fit in later."""


class Admission:
    def __init__(self, books: Books, services: Services, look_at: Callable[[int, int], None]) -> None:
        """`look_at` is given a time at which `all_due` should be called, and the present one."""
        self.due: dict[str, None] = {}
        """The entries that are worth a look."""
        self._books, self._services, self._look_at = books, services, look_at
        self._entries: dict[str, Entry] = {}
        self._entry_of: dict[str, str] = {}
        self._admitted = 0
        stations = services.zones.stations_of(books.zone)
        self._dispatch = Dispatch(services.layout, stations)
        self._has_batches = any(services.layout.station[name].works_in_batches for name in stations)

    def join(self, ask: AskWay) -> None:
        name = self._entry_of[ask.product] = ask.ways[0][0]
        if name not in self._entries:
            self._entries[name] = Entry(self._dispatch)
        entry = self._entries[name]
        entry.join(ask, self._kind(ask))
        # The newcomer may fill a batch, if those that are booked after it make room.
        lower = [each for each in entry.booked.values() if each.priority < ask.priority or self._has_batches]
        self._unbook(entry, [each for each in lower if not self._is_overdue(entry, each)])
        self.due[name] = None

    def leave(self, product: str) -> None:
        """It has been permitted to enter, or no longer asks."""
        if (name := self._entry_of.pop(product, None)) is None:
            return
        entry, timetable = self._entries[name], self._books.timetable
        entry.leave(product, served=False)
        self._books.drafts.pop(product, None)
        itinerary = timetable.itineraries.get(product)
        if itinerary and not itinerary.inside:
            timetable.remove(product)
            entry.look_again(at_all=False)
        elif itinerary:
            self._admitted += 1
        entry.booked.pop(product, None)
        entry.first_since.pop(product, None)
        self.due[name] = None

    def all_due(self) -> None:
        self.due.update(dict.fromkeys(self._entries))

    def look_again(self) -> None:
        """Room has appeared in the timetable."""
        for entry in self._entries.values():
            entry.look_again(at_all=True)
        self.all_due()

    def unbook(self) -> None:
        """Make way for those inside, while the timetable is revised."""
        for entry in self._entries.values():
            self._unbook(entry, list(entry.booked.values()))

    def admit(self, now: int, most_work: int) -> Iterator[tuple[AskWay, Offer | None]]:
        """The requests that it books, and with None those that must wait for a repair or an operator."""
        timetable = self._books.timetable
        until = timetable.work + most_work
        while self.due and timetable.work < until:
            names, self.due = list(self.due), {}
            for name in names:
                if not self._entries.get(name, True):
                    del self._entries[name]
            names = [name for name in names if name in self._entries]
            ranks = {name: self._entries[name].rank() for name in self._entries}
            names.sort(key=ranks.__getitem__)
            if self._books.most_products < math.inf:
                names.sort(key=lambda name: not self._has_overdue(self._entries[name]))
            for name in names:
                rivals = [
                    rank[0] for other, rank in ranks.items() if other != name and self._entries[other].waits
                ]
                if found := self._admit_at(
                    self._entries[name], now, all(ranks[name][0] < each for each in rivals)
                ):
                    self.due[name] = None
                    yield found

    def _admit_at(self, entry: Entry, now: int, unrivalled: bool) -> tuple[AskWay, Offer | None] | None:
        if not (candidates := entry.candidates()):
            return None
        candidates.sort(key=lambda each: not self._is_overdue(entry, each[1]))
        first, prospects = candidates[0][1], entry.prospects
        entry.first_since.setdefault(first.product, self._admitted)
        ruled = self._dispatch.has_rule_for(first)
        if (overdue := self._is_overdue(entry, first)) or (ruled and entry.out_of_patience):
            candidates, overdue = candidates[:1], True
        timed = bool(first.job and first.job.on_the_clock)
        ahead = overdue or ((timed or (unrivalled and not ruled)) and len(entry.booked) < BOOKED_AHEAD)
        ranks = {kind: (self._dispatch.rank(ask), (ruled or timed) and ask.since) for kind, ask in candidates}
        tried: dict[Kind, Offer] = {}
        while able := [
            each for each in candidates if ahead or prospects.get(each[0], UNTRIED).start <= now + EQUAL
        ]:
            if self._books.is_full:
                return None
            kind, ask = min(able, key=lambda each: (ranks[each[0]], prospects.get(each[0], UNTRIED).cost))
            if offer := tried.get(kind):
                entry.book(ask)
                entry.first_since.setdefault(ask.product, self._admitted)
                self._dispatch.sent(ask.job, offer.itinerary.claim)
                self._books.timetable.book_fitted(offer.itinerary, offer.times)
                return ask, offer
            offer = tried[kind] = self._try(ask, now)
            if is_far(offer.times[0], now):
                entry.set_aside(kind)
                return ask, None
            cost = offer.times[-1] - sum(offer.itinerary.spans) - HEAD_START * self._length(offer.itinerary)
            prospects[kind] = Prospect(cost // MOMENT, offer.times[0])
        self._look_at(min(prospects[kind].start for kind, _ in candidates), now)
        return None

    def _try(self, ask: AskWay, now: int) -> Offer:
        offer = best_offer(ask, self._books.offers(ask, now), now)
        assert offer is not None, "a product that holds nothing can always come last"
        if not ask.hurried or is_far(offer.times[-1], now):
            self._books.timetable.wait_outside(offer.itinerary, offer.times, self._services.view.failures)
        return offer

    def _length(self, itinerary: Itinerary) -> int:
        """The time of its way, apart from the product's own work: that is no reason to pass others."""
        if itinerary.job is None:
            return sum(itinerary.spans)
        stations = self._services.layout.station
        return sum(itinerary.moves) + ticks(sum(stations[name].duration for name in itinerary.claim))

    def _is_overdue(self, entry: Entry, ask: AskWay) -> bool:
        return self._admitted - entry.first_since.get(ask.product, self._admitted) >= PATIENCE

    def _has_overdue(self, entry: Entry) -> bool:
        return any(self._is_overdue(entry, ask) for _, ask in entry.candidates())

    def _unbook(self, entry: Entry, asks: list[AskWay]) -> None:
        for ask in asks:
            del entry.booked[ask.product]
            self._books.timetable.remove(ask.product)
            entry.join(ask, self._kind(ask))
            entry.look_again(at_all=False)

    def _kind(self, ask: AskWay) -> Kind:
        zones = self._services.zones
        job = ask.job if self._has_batches or self._dispatch.ruled else None
        claims = frozenset(zones.claim(self._books.zone, ask.at, way) for way in ask.ways)
        return ask.at, ask.hurried, claims, job and (job.steps, job.type)
