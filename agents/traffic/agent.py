"""The traffic agent of one zone: it permits a move only if all inside can still finish.

A product that is refused a new route may name its permitted one as a second choice. Some product can
always go on along its permitted route, so once all is repaired the zone keeps emptying.
"""

from collections import Counter

from pydantic import BaseModel

from agents.interface import Services
from agents.messages import AskWay, Permitted, Settle
from agents.store.journal import record_key
from agents.traffic.zones import Occupant, can_all_finish, claim_of
from agents.waiting_line import PATIENCE, WaitingLine

Turn = str | tuple[str, ...]
"""Who is waiting: a product inside, by its id, or the newcomers that share a claim."""


class WayRequest(BaseModel):
    ask: AskWay


class TrafficAgent:
    def __init__(self, zone: str, slots: dict[str, float], services: Services) -> None:
        self.zone = zone
        self.occupants: dict[str, Occupant] = {}
        self._slots = slots
        self._services = services
        self._held: Counter[str] = Counter()
        # One line per turn keeps a decision independent of how many products wait outside.
        self._lines: dict[Turn, WaitingLine[AskWay]] = {}
        self._turn_of: dict[str, Turn] = {}
        self._passed_over: Counter[Turn] = Counter()

    def receive(self, message: AskWay | Settle) -> None:
        self._forget_request(message.product)
        if isinstance(message, AskWay):
            self._note_request(message)
        else:
            self._settle(message)
        self._services.schedule(self)

    def book(self, product: str, occupant: Occupant | None) -> None:
        if before := self.occupants.pop(product, None):
            self._held.subtract(before.holds)
        if occupant:
            self.occupants[product] = occupant
            self._held.update(occupant.holds)
        self._services.journal.save("traveller", record_key(self.zone, product), occupant)

    def decide(self) -> None:
        while self._permit_some():
            pass

    def _note_request(self, ask: AskWay) -> None:
        turn = ask.product if ask.product in self.occupants else self._claim(ask.ways[0])
        if turn not in self._lines:
            self._lines[turn] = WaitingLine()
        self._lines[turn].join(ask)
        self._turn_of[ask.product] = turn
        self._services.journal.save("way-request", record_key(self.zone, ask.product), WayRequest(ask=ask))

    def _forget_request(self, product: str) -> None:
        if (turn := self._turn_of.pop(product, None)) is None:
            return
        self._lines[turn].leave(product)
        if not self._lines[turn].asks:
            del self._lines[turn], self._passed_over[turn]
        self._services.journal.save("way-request", record_key(self.zone, product), None)

    def _settle(self, message: Settle) -> None:
        if message.at is None:
            self.book(message.product, None)
            return
        before = self.occupants.get(message.product)
        claim = before.claim if before and message.at in before.holds else ()
        if claim and claim[0] == message.at:
            claim = claim[1:]
        self.book(
            message.product,
            Occupant(zone=self.zone, holds=(message.at,), claim=claim, stalled=message.stalled),
        )

    def _claim(self, way: tuple[str, ...]) -> tuple[str, ...]:
        return claim_of(way, self.zone, self._services.zones)

    def _permit_some(self) -> bool:
        """Go once through those who wait. Whether another pass may get further."""
        heads = {turn: line.head() for turn, line in self._lines.items()}
        starving = {turn for turn in heads if self._passed_over[turn] >= PATIENCE}
        reserved: set[str] = set()
        progress = False
        for turn in sorted(
            heads, key=lambda turn: (turn not in starving, -heads[turn].priority, heads[turn].since)
        ):
            newcomer = isinstance(turn, tuple)
            if newcomer and not reserved.isdisjoint(turn):
                continue
            if self._try(turn, heads[turn]):
                progress = True
                if newcomer:
                    self._count_passed_over(turn)
                    break
            elif turn in starving:
                reserved.update(self._claim(heads[turn].ways[0]))
        if reserved and not progress and self._at_standstill():
            # Keeping newcomers out has not helped: a failure is in the way, not the traffic.
            self._passed_over.clear()
            return True
        return progress

    def _count_passed_over(self, admitted: Turn) -> None:
        taken = set(admitted)
        for turn, line in self._lines.items():
            claim = turn if isinstance(turn, tuple) else self._claim(line.head().ways[0])
            if turn != admitted and not taken.isdisjoint(claim):
                self._passed_over[turn] += 1

    def _at_standstill(self) -> bool:
        return all(inside.stalled or product in self._turn_of for product, inside in self.occupants.items())

    def _try(self, turn: Turn, ask: AskWay) -> bool:
        before = self.occupants.get(ask.product)
        own = before.holds if before else ()
        for way in ask.ways:
            if way[0] in self._slots and not self._has_room(way[0], own):
                continue
            claim = self._claim(way)
            after = Occupant(zone=self.zone, holds=(*own, *claim[:1]), claim=claim)
            if self._is_safe(ask.product, after):
                self._lines[turn].serve()
                del self._passed_over[turn]
                self._forget_request(ask.product)
                self.book(ask.product, after)
                self._services.send(Permitted(ask.product, ask.ticket, self.zone, way))
                return True
        return False

    def _has_room(self, station: str, own: tuple[str, ...]) -> bool:
        return self._held[station] < self._slots[station] or station in own

    def _is_safe(self, product: str, after: Occupant) -> bool:
        # With a clear run it can leave first, and the rest could finish even with it inside.
        if all(self._has_room(station, after.holds) for station in after.claim):
            return True
        others = [occupant for other, occupant in self.occupants.items() if other != product]
        return can_all_finish([*others, after], self._slots)
