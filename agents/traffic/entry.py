"""The products that wait to enter a zone at one station."""

import math
from itertools import count
from typing import NamedTuple

from agents.dispatch import Dispatch
from agents.messages import AskWay
from agents.waiting_line import WaitingLine

LOOKAHEAD = 8
"""Different requests at one entry that are looked at."""

Kind = tuple[object, ...]
"""Requests of one kind have the same way through the zone, so only the first of them is looked at."""


class Prospect(NamedTuple):
    cost: float
    """The least is booked first."""
    start: int


UNTRIED = Prospect(-math.inf, 0)


class Entry:
    def __init__(self, dispatch: Dispatch) -> None:
        self._dispatch = dispatch
        self.booked: dict[str, AskWay] = {}
        """The requests that are booked and have yet to be permitted."""
        self.first_since: dict[str, int] = {}
        """For each product that has been first in line or booked: how many the zone had admitted by then."""
        self.prospects: dict[Kind, Prospect] = {}
        """From the last try. Bookings since then can only have made them worse."""
        self._kinds: dict[Kind, WaitingLine[AskWay]] = {}
        self._kind_of: dict[str, Kind] = {}
        self._arrivals = count()
        self._turns: dict[str, int] = {}
        """A product whose booking is taken back keeps its place among those that came at the same time."""
        self._line: WaitingLine[AskWay] = WaitingLine(dispatch)
        """The first request of each kind."""
        self._shown: dict[Kind, str] = {}
        self._set_aside: dict[Kind, None] = {}

    def __bool__(self) -> bool:
        return bool(self._kind_of or self.booked)

    @property
    def waits(self) -> bool:
        """Whether any request here could be met without a repair."""
        return bool(self._line.asks or self.booked)

    @property
    def out_of_patience(self) -> bool:
        return self._line.out_of_patience

    def rank(self) -> tuple[int, bool, float, float]:
        """Of the first in line; the least goes first."""
        first = next(iter(self.booked.values()), None) or (self._line.head() if self._line.asks else None)
        if first is None:
            return 0, True, 0, 0
        _, other_type, urgency = self._dispatch.rank(first)
        return -first.priority, other_type, urgency, first.since

    def book(self, ask: AskWay) -> None:
        self.booked[ask.product] = ask
        self.leave(ask.product, served=True)

    def join(self, ask: AskWay, kind: Kind) -> None:
        if kind not in self._kinds:
            self._kinds[kind] = WaitingLine(self._dispatch, self._turns)
        self._turns.setdefault(ask.product, next(self._arrivals))
        self._kinds[kind].join(ask)
        self._kind_of[ask.product] = kind
        self._show(kind)

    def leave(self, product: str, served: bool) -> None:
        if not served:
            self._turns.pop(product, None)
        if (kind := self._kind_of.pop(product, None)) is None:
            return
        line = self._kinds[kind]
        for each in (line, self._line):
            if served and product in each.asks:
                each.serve(each.asks[product])
            each.leave(product)
        if not line.asks:
            del self._kinds[kind]
            self.prospects.pop(kind, None)
            self._set_aside.pop(kind, None)
        self._show(kind)

    def candidates(self) -> list[tuple[Kind, AskWay]]:
        return [(self._kind_of[ask.product], ask) for ask in self._line.first(LOOKAHEAD)]

    def set_aside(self, kind: Kind) -> None:
        """It waits for a repair, and must not keep those behind it from being looked at."""
        self._set_aside[kind] = None
        self._show(kind)

    def look_again(self, at_all: bool) -> None:
        """The timetable has changed; `at_all` takes back those that were set aside."""
        self.prospects.clear()
        while at_all and self._set_aside:
            self._show(self._set_aside.popitem()[0])

    def _show(self, kind: Kind) -> None:
        head = self._kinds[kind].head() if kind in self._kinds and kind not in self._set_aside else None
        if head and self._line.asks.get(head.product) is head:
            return
        if (before := self._shown.pop(kind, None)) is not None:
            self._line.leave(before)
        if head:
            self._line.join(head)
            self._shown[kind] = head.product
