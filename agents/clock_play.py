"""Products are played through their stations one after another, to see whether they meet their bounds."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple, get_args

from agents.messages import AskStart, Stay
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.model.values import MAX_AMOUNT

MAX_PASSED = 16
"""Of the products that come to a station, a later one is taken to pass no more than these."""
_STAYS = get_args(Stay)


@dataclass(slots=True)
class Load:
    """What the products that have been played through do to one station."""

    type: str | None = None
    leaves: list[float] = field(default_factory=list)
    """When its slots come free, the latest last. Only as many are kept as it has."""
    turns: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By type: when its last set-up begins and ends."""
    works_until: float = -math.inf
    batch: tuple[object, float, int] = (None, -math.inf, 0)
    """The last batch's work, its start at the latest, and its size."""
    comers: tuple[tuple[float, float], ...] = ()
    """For each product: when it is ready for the station, and how much time it has to spare."""

    def copy(self) -> "Load":
        return replace(self, turns=dict(self.turns))

    def room_from(self, station: Station, ready: float, move: float, work: object) -> float:
        """When a product that is ready can set off for it."""
        if station.works_in_batches:
            return ready if self._joins(station, ready + move, work) else max((ready, *self.leaves))
        return max(ready, self.leaves[-int(station.slots)]) if len(self.leaves) >= station.slots else ready

    def batch_start(self, station: Station, arrives: float, work: object) -> float:
        if not (station.batch and station.works_in_batches):
            return arrives
        _, start, size = self.batch
        if not self._joins(station, arrives, work):
            start, size = arrives + (station.batch.wait if work else 0), 0
        self.batch = work, start, size + 1
        return start

    def work_end(self, station: Station, commanded: float, type: str | None, stay: float) -> float:
        if not (type and station.setup):
            return commanded + stay
        begins, ends = self.turns.get(type, (-math.inf, -math.inf))
        if type != self.type and commanded >= begins:
            begins = max(commanded, self.works_until)
            ends = begins + station.setup_time(self.type, type)
            self.type, self.turns[type] = type, (begins, ends)
        end = max(commanded, ends) + stay
        self.works_until = max(self.works_until, end)
        return end

    def _joins(self, station: Station, arrives: float, work: object) -> bool:
        last, start, size = self.batch
        return work is not None and work == last and size < station.slots and arrives <= start


Loads = defaultdict[str, Load]


class Outcome(NamedTuple):
    missed: float
    """By how much it would miss a bound. Negative if it would not."""
    ends: float
    too_soon: float
    """By how much it would get ahead of a product that has no time to wait for it."""


def foremost_first(asks: list[AskStart]) -> list[AskStart]:
    """The nearest to their bounds first, but each after those that stand in its way."""
    asks = sorted(asks, key=lambda ask: (len(ask.ways[0]), _STAYS.index(ask.stay), ask.ready))
    standing: dict[str | None, list[AskStart]] = {}
    for ask in asks:
        standing.setdefault(ask.at, []).append(ask)
    ordered: dict[str, AskStart] = {}
    seen, stack = set[str](), [(ask, False) for ask in reversed(asks)]
    while stack:
        ask, is_due = stack.pop()
        if is_due:
            ordered[ask.product] = ask
        elif ask.product not in seen:
            seen.add(ask.product)
            stack.append((ask, True))
            for name in (*ask.ways[0], *(name for twins in ask.tail for name in twins)):
                stack += ((other, False) for other in reversed(standing.pop(name, ())))
    return list(ordered.values())


def play(layout: Layout, ask: AskStart, now: float, loads: Loads, factor: float = 1) -> Outcome:
    """Add its way to `loads`, with stays that are `factor` times as long."""
    job, resets = ask.job, dict(ask.resets)
    source, ready, done, missed = ask.at, max(now, ask.ready), 0, -MAX_AMOUNT
    comes: dict[str, float] = {}
    too_soon = 0.0

    def work_at(station: Station) -> object:
        operations = station.operations_for(job.steps, done)
        return (operations, job.type if station.setup else None) if station.is_work(operations) else None

    def stay(station: Station, arrives: float, begun: bool = False) -> float:
        load, work = loads[station.id], work_at(station)
        commanded = arrives if begun else max(now, load.batch_start(station, arrives, work))
        time = station.visit_time(job.steps, done)
        end = load.work_end(station, commanded, job.type if work else None, time * factor)
        # What is done already takes no longer any more.
        return max(now, end - (factor - 1) * min(time, max(0, now + time * factor - end)))

    def way_into(station: Station) -> tuple[float, float, str]:
        """When it can set off, and how long the move takes."""
        link = layout.link.get((source or "", station.id))
        move = link.duration if link else 0
        return loads[station.id].room_from(station, turn(), move, work_at(station)), move, station.id

    def turn() -> float:
        return max((ready, *loads[source].leaves)) if source and layout.station[source].keeps_order else ready

    def leave(gone: float) -> None:
        if source and (capacity := layout.station[source].capacity) != "unlimited":
            loads[source].leaves = sorted((*loads[source].leaves, gone))[-capacity:]

    def overstay(time: float) -> float:
        bounds = layout.station[source].invariant.items() if source else ()
        return max(
            (time - resets[clock] - bound for clock, bound in bounds if clock in resets), default=missed
        )

    if source and ask.stay != "over":
        here = layout.station[source]
        ready, done = stay(here, ask.ready, ask.stay == "begun"), here.steps_done(job.steps, 0)
    for station in map(layout.station.__getitem__, ask.ways[0]):
        link = layout.link.get((source or "", station.id))
        guards = [(resets[c], window) for c, window in link.guard.items() if c in resets] if link else []
        move = link.duration if link else 0
        start = max((turn(), *(reset + window.min for reset, window in guards)))
        if station.capacity != "unlimited":
            comes[station.id] = start
            # Besides its stay, it costs a move in and out, and perhaps a set-up there and back.
            harm = station.visit_time(job.steps, done) + 2 * (move + station.longest_setup(job.type))
            harm += station.batch.wait if station.batch else 0
            passed = (time - start for time, spare in loads[station.id].comers if spare < harm)
            too_soon = max((too_soon, *passed))
        start = loads[station.id].room_from(station, start, move, work_at(station))
        leave(start + move)
        missed = max(missed, overstay(start))
        missed = max((missed, *(start - at - each.max for at, each in guards if each.max is not None)))
        resets |= dict.fromkeys(link.reset, start) if link else {}
        ready = stay(station, start + move)
        source, done = station.id, station.steps_done(job.steps, done)
    ends, missed = ready, max(missed, overstay(ready))
    for twins in ask.tail:
        start, move, name = min(way_into(layout.station[name]) for name in twins)
        leave(start + move)
        ready = stay(layout.station[name], start + move)
        source, done = name, layout.station[name].steps_done(job.steps, done)
    out = (layout.link[source or "", target].duration for target in layout.onward.get(source or "", ()))
    leave(ready + min(out, default=0))
    for name, time in comes.items() if -MAX_AMOUNT < missed <= 0 else ():
        loads[name].comers = (*loads[name].comers[-MAX_PASSED:], (time, -missed))
    return Outcome(missed, ends, too_soon)
