"""The agent that keeps a product from starting a clock which the queue ahead would make it miss.

A product asks before the link that resets the clock, or before the zone that the link lies in. Once it is
let go, it tells of each station that it reaches, until it has left the last that a bound concerns. The agent
plays all such products through their stations in the order in which they were let go, and the one that asks
after them. This is only advice: an estimate that is wrong can cost a product or time, but never safety.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydantic import BaseModel

from agents.dispatch import Dispatch
from agents.interface import BLOCKED, Services
from agents.messages import CLOCKS, AgentMessage, AskStart, Permitted
from agents.waiting_line import WaitingLine
from bus.clock import Timer
from pta_mpc.model.layout import Station
from pta_mpc.model.values import MAX_AMOUNT

MARGIN = 1.1
"""The stays of the products ahead are taken to last this much longer than they should."""
RESERVE = 1 / 3
"""This share of the time that a product has to spare in an empty plant is not spent on queues."""
LEAST_WAIT = 0.01
MAX_PLAYED = 500
"""Of more products on the clock, only the last so many count."""
_ROUNDING = 1e-6


class StartRequest(BaseModel):
    ask: AskStart


@dataclass(slots=True)
class _Load:
    """What the products that have been played through do to one station."""

    leaves: list[float] = field(default_factory=list)
    """When its slots come free, the latest last. Only as many are kept as it has."""
    type: str | None = None
    batch: tuple[object, float, int] = (None, -math.inf, 0)
    """The last batch's work, its start at the latest, and its size."""


class ClockStarts:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._dispatch = Dispatch(services.layout)
        self._going: dict[str, AskStart] = {}
        """In the order in which they were let go."""
        self._lines: dict[tuple[str, ...], WaitingLine[AskStart]] = {}
        self._way_of: dict[str, tuple[str, ...]] = {}
        self._alarm: Timer | None = None
        self._types: dict[str, str | None] = {}
        for request in services.journal.load("start-request", StartRequest).values():
            self._note(request.ask)

    @property
    def products(self) -> Iterable[str]:
        return self._going.keys() | self._way_of.keys()

    @property
    def idle(self) -> bool:
        return self._alarm is None

    def receive(self, message: AgentMessage) -> None:
        product, ask = message.product, message if isinstance(message, AskStart) else None
        if (way := self._way_of.pop(product, None)) is not None:
            self._lines[way].leave(product)
        if not (ask and ask.going):
            self._going.pop(product, None)
        if ask:
            self._note(ask)
        self._services.journal.save("start-request", product, ask and StartRequest(ask=ask))
        self.health_changed()

    def health_changed(self) -> None:
        if self._lines:
            self._services.schedule(self)

    def decide(self) -> None:
        services, wake_at = self._services, math.inf
        self._lines = {way: line for way, line in self._lines.items() if line.asks}
        now, loads = services.clock.now(), None
        for ask in sorted((line.head() for line in self._lines.values()), key=lambda ask: ask.since):
            loads = loads or self._play_all(now)
            if wait := self._wait(ask, now, loads):
                wake_at = min(wake_at, now + max(wait, LEAST_WAIT))
                continue
            self._lines[self._way_of.pop(ask.product)].serve(ask)
            self._dispatch.sent(ask.job, ask.ways[0])
            ask.going, self._going[ask.product] = True, ask
            services.journal.save("start-request", ask.product, StartRequest(ask=ask))
            services.send(Permitted(ask.product, ask.ticket, CLOCKS, ()))
            self.health_changed()
            break
        if self._alarm:
            self._alarm.cancel()
        self._alarm = services.clock.call_at(wake_at, self.health_changed) if wake_at < math.inf else None

    def _note(self, ask: AskStart) -> None:
        if ask.going:
            self._going[ask.product] = ask
            if ask.at and ask.job.type and self._services.layout.station[ask.at].setup:
                self._types[ask.at] = ask.job.type
        else:
            way = self._way_of[ask.product] = ask.ways[0]
            self._lines.setdefault(way, WaitingLine(self._dispatch)).join(ask)

    def _wait(self, ask: AskStart, now: float, loads: defaultdict[str, _Load]) -> float:
        """0 if it may go now. Infinite if it waits for another to set off, or for a repair."""
        way, layout = ask.ways[0], self._services.layout
        others = self._going.values()
        stands_in = ask.at if ask.at and layout.station[ask.at].capacity != "unlimited" else None
        if any(stands_in in other.ways[0] for other in others):
            return 0
        # The rest wait here, so that the dispatch rule has all of them to choose from.
        before = [other for other in others if other.ways[0][:1] == way[:1] and not other.job.on_the_clock]
        if len(before) >= layout.station[way[0]].slots:
            return math.inf
        copies = defaultdict(_Load)
        for name in way:
            copies[name] = _Load(loads[name].leaves[:], loads[name].type, loads[name].batch)
        # What it would miss even alone, waiting cannot mend.
        alone = self._play(ask, now, defaultdict(_Load), 1)
        missed = self._play(ask, now, copies, 1) - max(alone, RESERVE * alone)
        is_ahead = any(loads[name].leaves and loads[name].leaves[-1] > now for name in way)
        if missed <= _ROUNDING or not is_ahead:
            return 0
        return missed if missed < BLOCKED / 2 else math.inf

    def _play_all(self, now: float) -> defaultdict[str, _Load]:
        services, loads = self._services, defaultdict[str, _Load](_Load)
        for name in {name for way in self._lines for name in way}:
            present = services.congestion.present(name)
            strangers = (present[each] for each in present if each not in self._going)
            loads[name] = _Load(
                sorted(until for until in strangers if 0 < until - now < BLOCKED / 2), self._types.get(name)
            )
        for ask in list(self._going.values())[-MAX_PLAYED:]:
            self._play(ask, now, loads, MARGIN)
        return loads

    def _play(self, ask: AskStart, now: float, loads: defaultdict[str, _Load], factor: float) -> float:
        """Add its way to `loads`. Returns by how much it would miss a bound; negative if it would not."""
        layout, job, resets = self._services.layout, ask.job, dict(ask.resets)
        source, done, missed = ask.at, 0, -MAX_AMOUNT
        ready = max(now, ask.ready + (factor - 1) * max(0, ask.ready - now))

        def leave(time: float, gone: float) -> float:
            if source is None:
                return missed
            station = layout.station[source]
            if station.capacity != "unlimited":
                loads[source].leaves = sorted((*loads[source].leaves, gone))[-station.capacity :]
            bounds = station.invariant.items()
            return max(
                (time - resets[clock] - bound for clock, bound in bounds if clock in resets), default=missed
            )

        for station in map(layout.station.__getitem__, ask.ways[0]):
            link, load = layout.link.get((source or "", station.id)), loads[station.id]
            guards = [(resets[c], window) for c, window in link.guard.items() if c in resets] if link else []
            move = link.duration if link else 0
            start = max((ready, *(reset + window.min for reset, window in guards)))
            operations = station.operations_for(job.steps, done)
            works = station.is_work(operations)
            start, begins = _enter(station, load, start, move, (operations, job.type) if works else None)
            missed = max(missed, leave(start, start + move))
            missed = max((missed, *(start - at - each.max for at, each in guards if each.max is not None)))
            resets |= dict.fromkeys(link.reset, start) if link else {}
            stay = station.visit_time(job.steps, done)
            if works and job.type:
                stay, load.type = stay + station.setup_time(load.type, job.type), job.type
            source, ready, done = station.id, begins + stay * factor, station.steps_done(job.steps, done)
        return max(missed, leave(ready, ready))


def _enter(station: Station, load: _Load, ready: float, move: float, work: object) -> tuple[float, float]:
    """When a product that is ready can set off for the station, and when its stay there begins."""
    if station.batch and station.works_in_batches and work:
        last_work, begins, size = load.batch
        if work != last_work or size >= station.slots or ready + move > begins:
            ready = max((ready, *load.leaves))
            begins, size = ready + move + station.batch.wait, 0
        load.batch = work, begins, size + 1
        return max(ready, begins - station.batch.wait - move), begins
    if len(load.leaves) >= station.slots:
        ready = max(ready, load.leaves[-int(station.slots)])
    return ready, ready + move
