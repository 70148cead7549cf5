"""Which of the products that wait outside a zone get a place in its timetable.

A product is booked when its whole way through the zone fits if it sets off now. The timetable therefore
limits the work in progress by itself, and more work on offer only means more to choose from. At each entry
the first few in line are looked at, so one whose machine is busy does not hold up the others.

The first in line is also booked ahead of time, and nobody may then delay it. Where products wait at several
entries, that would have the entries take turns, and no convoy could form on a two-way track. There it is
booked ahead only if it has a higher priority, or once `PATIENCE` others have gone before it.
"""

from collections.abc import Callable, Iterator

from agents.interface import Services
from agents.messages import AskWay
from agents.traffic.books import EQUAL, Books, Offer, best_offer
from agents.traffic.entry import Entry, Kind
from agents.traffic.timetable import is_far
from agents.waiting_line import PATIENCE


class Admission:
    def __init__(self, books: Books, services: Services, look_at: Callable[[int, int], None]) -> None:
        """`look_at` is given a time at which `all_due` should be called, and the present one."""
        self.due: dict[str, None] = {}
        """The entries that are worth a look."""
        self._books, self._services, self._look_at = books, services, look_at
        self._entries: dict[str, Entry] = {}
        self._entry_of: dict[str, str] = {}
        self._admitted = 0

    def join(self, ask: AskWay) -> None:
        name = self._entry_of[ask.product] = ask.ways[0][0]
        if name not in self._entries:
            self._entries[name] = Entry(self._admitted)
        self._entries[name].join(ask, self._kind(ask))
        self.due[name] = None

    def leave(self, product: str) -> None:
        """It has been permitted to enter, or no longer asks."""
        if (name := self._entry_of.pop(product, None)) is None:
            return
        entry, timetable = self._entries[name], self._books.timetable
        entry.leave(product, served=False)
        itinerary = timetable.itineraries.get(product)
        if itinerary and not itinerary.inside:
            timetable.remove(product)
            entry.look_again(at_all=False)
        elif itinerary:
            self._admitted += 1
            if entry.was_first(product):
                entry.put_off, entry.since = 0, self._admitted
        entry.booked.pop(product, None)
        self.due[name] = None

    def all_due(self) -> None:
        self.due.update(dict.fromkeys(self._entries))

    def look_again(self, at_all: bool) -> None:
        for entry in self._entries.values():
            entry.look_again(at_all)
        self.all_due()

    def unbook(self, even_if_put_off: bool) -> None:
        """Make way for those inside, while the timetable is revised."""
        for entry in self._entries.values():
            if entry.booked and (even_if_put_off or entry.put_off < PATIENCE):
                self._unbook(entry)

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
            for name in sorted(names, key=ranks.__getitem__):
                rivals = [
                    rank[0] for other, rank in ranks.items() if other != name and self._entries[other].waits
                ]
                if found := self._admit_at(
                    self._entries[name], now, all(ranks[name][0] < each for each in rivals)
                ):
                    self.due[name] = None
                    yield found

    def _admit_at(self, entry: Entry, now: int, unrivalled: bool) -> tuple[AskWay, Offer | None] | None:
        timetable, failures = self._books.timetable, self._services.view.failures
        for position, (kind, ask) in enumerate(entry.candidates()):
            first = next(iter(entry.booked.values()), None)
            if first and ask.priority > first.priority and entry.put_off < PATIENCE:
                self._unbook(entry)
            ahead = not (position or entry.booked) and (
                unrivalled or self._admitted - entry.since >= PATIENCE
            )
            if not ahead and (start := entry.not_before.get(kind, now)) > now + EQUAL:
                self._look_at(start, now)
                continue
            offer = best_offer(ask, self._books.offers(ask, now), now)
            assert offer is not None, "a product that holds nothing can always come last"
            if not ask.hurried or is_far(offer.times[-1], now):
                timetable.wait_outside(offer.itinerary, offer.times, failures)
            start = offer.times[0]
            if is_far(start, now):
                entry.set_aside(kind)
                return ask, None
            if ahead or start <= now + EQUAL:
                entry.book(ask, first=not (position or entry.booked))
                timetable.book(offer.itinerary, offer.times)
                return ask, offer
            entry.not_before[kind] = start
            self._look_at(start, now)
        return None

    def _unbook(self, entry: Entry) -> None:
        entry.put_off += 1
        while entry.booked:
            product, ask = entry.booked.popitem()
            self._books.timetable.remove(product)
            entry.join(ask, self._kind(ask))

    def _kind(self, ask: AskWay) -> Kind:
        zones = self._services.zones
        return ask.at, ask.hurried, *(zones.claim(self._books.zone, ask.at, way) for way in ask.ways)
