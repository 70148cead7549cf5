"""What a product needs besides a slot and a permit: its carrier, and leave to start a clock.

None of this is stored. After a restart the product says again how it stands.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from agents.interface import BLOCKED, Services
from agents.messages import CARRIERS, CLOCKS, AskCarrier, AskStart, Permitted, Settle, Stay, Tail
from agents.product.memory import Memory
from agents.product.tails import tail_of


class _Report(NamedTuple):
    at: str
    stay: Stay
    stopped: bool
    stretch: tuple[str, ...]
    tail: Tail


class Clearances:
    __slots__ = (
        "_asked",
        "_listed",
        "_memory",
        "_new_ticket",
        "_offered",
        "_reported",
        "_services",
        "_tickets",
    )

    def __init__(self, memory: Memory, services: Services, new_ticket: Callable[[], int]) -> None:
        self._memory, self._services, self._new_ticket = memory, services, new_ticket
        self._tickets: dict[str, int] = {}
        """By agent: that of the open request, or 0 once it is met."""
        self._asked: tuple[str | None, tuple[str, ...]] | None = None
        """From where, and on which way, it has asked to start a clock."""
        self._offered: dict[tuple[str, ...], tuple[str, ...]] = {}
        """Where it has left the agent a choice: the whole way of each stretch."""
        self._reported: _Report | None = None
        """How it last said that it stands, since it started one."""
        self._listed = bool(memory.version)
        """The agent of the clocks may have it on its books."""

    @property
    def zones(self) -> list[str]:
        return [
            *([CARRIERS] if self._memory.order.carrier else ()),
            *([CLOCKS] if self._asked or self._reported else ()),
        ]

    def answered(self, message: Permitted) -> tuple[str, ...] | None:
        """Returns the way that was chosen for it, if there was a choice."""
        if self._tickets.get(message.zone) != message.ticket:
            return None
        self._tickets[message.zone] = 0
        if self._asked and (way := self._offered.get(message.way)):
            self._asked = self._asked[0], message.way
            return way
        return None

    def has_carrier(self) -> bool:
        """Whether all earlier orders on its carrier have ended. If not, it asks."""
        memory, order = self._memory, self._memory.order
        if order.carrier and CARRIERS not in self._tickets:
            holds = bool(memory.places)
            ticket = self._tickets[CARRIERS] = 0 if holds else self._new_ticket()
            self._services.send(AskCarrier(CARRIERS, order.id, ticket, order.carrier, memory.accepted, holds))
        return not self._tickets.get(CARRIERS)

    def timed_stretch(self, way: tuple[str, ...]) -> tuple[str, ...]:
        """`way` as far as the bounds on the clocks that it is about to start."""
        memory, services = self._memory, self._services
        if not services.layout.bounded_resets or self.is_on_the_clock():
            return ()
        at = memory.at if memory.inside else None
        zone = services.zones.of_move(at, way[0])
        return self._stretch(at, way, set(), len(services.zones.claim(zone, at, way)) if zone else 1)

    def may_start(
        self, way: tuple[str, ...], others: Mapping[tuple[str, ...], float], now_or_never: bool
    ) -> bool:
        """Whether the queue ahead lets it meet the clocks that it is about to start. If not, it asks.

        `others` are ways that it would take too, each with the seconds that it must save.
        """
        memory, zones = self._memory, self._services.zones
        if not (stretch := self.timed_stretch(way)):
            if self._asked and not self.is_on_the_clock():
                self._withdraw()
            return True
        at = memory.at if memory.inside else None
        # Inside the zone it holds a place in the order of moves, so others would have to wait with it.
        going = now_or_never or (at in zones.at and zones.of_move(at, way[0]) == zones.at[at])
        if self._asked != (at, stretch) or (going and self._tickets.get(CLOCKS)):
            self._asked, self._reported = (at, stretch), None
            offered = {own: each for each in (way, *others) if (own := self.timed_stretch(each))}
            self._offered = offered | {stretch: way} if others and not going else {}
            route = (at, *way) if at else way
            ask = start_request(memory, self._services, at, stretch)
            ask.tail = tail_of(memory, self._services, route, len(stretch) + bool(at), None)
            if offers := self._offered:
                ask.ways, ask.extras = tuple(offers), tuple(others.get(each, 0) for each in offers.values())
            self._tell(ask, going)
        return not self._tickets.get(CLOCKS)

    def is_on_the_clock(self) -> bool:
        """Whether a bound lies ahead on a clock that it has started."""
        return self._running() is not None

    def tell_of(self, stopped: bool) -> None:
        """Keep the agent of the clocks up to date."""
        memory = self._memory
        if not self._services.layout.bounded_resets:
            return
        if (report := self._report(stopped)) is None:
            if stopped or not self._asked:
                self._withdraw()
        elif report != self._reported:
            self._asked, self._reported = None, report
            ask = start_request(memory, self._services, report.at, report.stretch)
            ask.tail, ask.ready = report.tail, ask.ready + BLOCKED * stopped
            self._tell(ask, going=True)

    def restate(self) -> None:
        self._tickets.clear()
        self._asked, self._reported, self._listed = None, None, True
        self.has_carrier()

    def give_up(self) -> None:
        if self._memory.order.carrier:
            self._services.send(Settle(CARRIERS, self._memory.order.id, None))
        self._withdraw()

    def _report(self, stopped: bool) -> _Report | None:
        memory, services, last = self._memory, self._services, self._reported
        at, stretch, most = memory.moving_to or memory.at, self._running(), None
        if stretch is None:
            # Past its last bound it still takes up the stations that those behind it need.
            if last is None or memory.expired is not None:
                return None
            stretch, most = (), len(last.stretch) + len(last.tail) - (at != last.at)
            if most < 0:
                return None
        route = (at, *memory.route[1 + bool(memory.moving_to) :])
        tail = tail_of(memory, services, route, 1 + len(stretch), most)
        return _Report(at, _stay_of(memory, services)[0], stopped, stretch, tail)

    def _running(self) -> tuple[str, ...] | None:
        memory, layout = self._memory, self._services.layout
        if not layout.bounded_resets or memory.expired is not None or not memory.inside:
            return None
        route = memory.route[1:] if memory.moving_to else memory.route
        clocks = set(memory.resets_with_move(layout))
        if not route or not clocks:
            return None
        stretch = self._stretch(route[0], route[1:], clocks, 0)
        return stretch if stretch or clocks & layout.station[route[0]].invariant.keys() else None

    def _stretch(
        self, at: str | None, way: tuple[str, ...], running: set[str], ahead: int
    ) -> tuple[str, ...]:
        """`way` as far as the last bound on the clocks that run, or that its first `ahead` moves start."""
        layout = self._services.layout
        # Under an invariant it is safe only once the next station has taken it.
        length = int(at is not None and not running.isdisjoint(layout.station[at].invariant))
        for count, (source, target) in enumerate(pairwise((at or "", *way)), 1):
            if link := layout.link.get((source, target)):
                if any(clock in running and window.max is not None for clock, window in link.guard.items()):
                    length = count
                running = running.union(link.reset) if count <= ahead else running.difference(link.reset)
            if not running.isdisjoint(layout.station[target].invariant):
                length = count + 1
            if count >= ahead and not running:
                break
        return way[:length]

    def _tell(self, ask: AskStart, going: bool) -> None:
        ask.ticket = self._tickets[CLOCKS] = 0 if going else self._new_ticket()
        ask.job.on_the_clock, ask.going = self.is_on_the_clock(), going
        self._services.send(ask)
        self._listed = True

    def _withdraw(self) -> None:
        if self._listed and self._services.layout.bounded_resets:
            self._services.send(Settle(CLOCKS, self._memory.order.id, None))
        self._asked, self._reported, self._listed = None, None, False
        self._tickets.pop(CLOCKS, None)


def start_request(memory: Memory, services: Services, at: str | None, way: tuple[str, ...]) -> AskStart:
    """For `way` on from `at`, which the product is in or moving into."""
    order, layout, (stay, ready) = memory.order, services.layout, _stay_of(memory, services)
    job, resets = memory.job(layout, False, at if stay == "over" else None), memory.resets_with_move(layout)
    return AskStart(
        CLOCKS, order.id, 0, order.priority, memory.ready_since, (way,), at, ready, job, resets, False, stay
    )


def _stay_of(memory: Memory, services: Services) -> tuple[Stay, float]:
    task = memory.task
    if task and (target := memory.moving_to):
        return "due", task.since + services.layout.link[memory.at, target].duration
    if memory.processed or not memory.inside:
        return "over", services.clock.now()
    return ("begun", task.since) if task and not task.deferred else ("due", memory.ready_since)
