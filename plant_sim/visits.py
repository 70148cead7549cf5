"""The record of a run: where each product was and when, and what was out of use. Times are seconds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from bus.messages import ProductStatus

MAX_VISITS = 2_000_000
MAX_OUTAGES = 1_000_000

OutageKind = Literal["failure", "maintenance"]


@dataclass(slots=True)
class Visit:
    """One stay of a product at a station. A time is None if the run ended before it."""

    product: str
    station: str
    entered: float
    """The arrival."""
    started: float
    """This and `ended` enclose the stay or the work, without set-up or waiting for a batch."""
    ended: float | None
    left: float | None = None
    """When the move out or the unloading began."""
    operations: tuple[str, ...] = ()
    approached: float = 0
    """When the move in or the loading began."""
    gone: float | None = None
    """When the move out or the unloading ended."""
    type: str | None = None
    setup_started: float | None = None
    setup_ended: float | None = None

    def times(self, end: float) -> dict[str, float | None]:
        """As tables give them, for a run that lasted until `end`."""
        started = self.started if self.ended is not None or self.started < end else None
        return {"entered": self.entered, "started": started, "ended": self.ended, "left": self.left}

    def end_work(self, now: float) -> None:
        """Even if its set-up is not over."""
        if self.setup_started is not None and (self.setup_ended is None or self.setup_ended > now):
            self.setup_ended = self.started = now
        if self.ended is None:
            self.ended = now


def as_of(now: float, visits: Iterable[Visit], statuses: Mapping[str, ProductStatus]) -> list[Visit]:
    """The same, but work that still waits for a batch or for another type starts no sooner than `now`.

    In a log it is a stay of no time, which would count as done and blocked.
    """
    waiting = {
        product
        for product, status in statuses.items()
        if status.action == "process"
        or ((wait := status.waiting) and wait.kind == "batch" and wait.station in (None, status.at))
    }
    return [
        replace(each, started=now, ended=None)
        if each.left is None and each.ended == each.entered and each.product in waiting
        else each
        for each in visits
    ]


@dataclass(slots=True)
class Outage:
    """A time in which a station, a link (`a->b`) or a resource was out of use."""

    name: str
    kind: OutageKind
    start: float
    end: float | None = None


class VisitLog:
    def __init__(self, limit: int = MAX_VISITS) -> None:
        self.visits: list[Visit] = []
        """In the order of arrival."""
        self.outages: list[Outage] = []
        self.full_at: float | None = None
        """When the limit was reached. Later visits and outages are not kept."""
        self.current: dict[str, Visit] = {}
        """The visit that each product inside the plant is on."""
        self._limit = limit
        self._open: dict[tuple[str, OutageKind], Outage] = {}

    def arrive(self, product: str, station: str, now: float, approached: float) -> Visit:
        """End the product's last visit and begin the next, as a stay of no time until work starts."""
        before = self.leave(product, now)
        visit = Visit(
            product, station, now, now, now, approached=approached, type=before.type if before else None
        )
        self.current[product] = visit
        if self._has_room(len(self.visits), self._limit, now):
            self.visits.append(visit)
        return visit

    def leave(self, product: str, now: float) -> Visit | None:
        """The product is no longer where it was, even if it was taken away in the middle of its work."""
        if visit := self.current.pop(product, None):
            visit.gone = now
            visit.end_work(now)
            if visit.left is None:
                visit.left = now
        return visit

    def set_out(self, name: str, kind: OutageKind, out: bool, now: float) -> None:
        if not out:
            if outage := self._open.pop((name, kind), None):
                outage.end = now
        elif (name, kind) not in self._open and self._has_room(len(self.outages), MAX_OUTAGES, now):
            outage = self._open[name, kind] = Outage(name, kind, now)
            self.outages.append(outage)

    def _has_room(self, count: int, limit: int, now: float) -> bool:
        if count >= limit and self.full_at is None:
            self.full_at = now
        return self.full_at is None
