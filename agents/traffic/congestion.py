"""Where products are and where they are going, and the waits that follow from it. It is only advice.

A product announces its route as far as the next unlimited station. One that is in a limited station
gives the times at which it expects to reach and to leave each station. Those that queue in unlimited
stations can be very many, so only the sum of their work is kept, and it delays only others that queue.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heapreplace
from itertools import pairwise
from operator import attrgetter

from agents.interface import BLOCKED, HORIZON, Position
from agents.traffic.forks import offers_a_choice
from bus.clock import Clock, LiveClock
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Step, Steps

DRIFT = 3
"""Times are worked out again when a product is off by this many usual stays."""
LEAST_DRIFT = 0.25
"""Seconds. Messages take time even where stays do not."""
LEAST_VISIT = 0.02
"""Real seconds that the messages of a visit, and their writes to disk, take on a broker."""


@dataclass(slots=True)
class _Visit:
    arrives: float
    """When it asks for the station, or began to."""
    work: float
    """The seconds of its move there and of its stay."""
    lasts: float
    """The same, with its wait for the station after."""
    leaves: float
    onward: str | None
    type: str | None
    """Given where the visit may need a set-up."""

    def ends(self, free: float) -> float:
        """When it leaves a slot that is `free` from then on.

        A delay comes off its wait. If the waits of a queue were added up, each would count those before it
        again, and round a loop they would grow without end.
        """
        start = free if free > self.arrives else self.arrives
        if start + self.work >= self.leaves:
            return start + self.work
        return min(start + self.lasts, self.leaves)


_ARRIVES = attrgetter("arrives")


@dataclass(slots=True)
class _Announced:
    route: tuple[str, ...]
    """From the product's station on."""
    queued: bool
    ready: list[float] = field(default_factory=list)
    """For each station of the route, when the stay there should end."""
    blocked: bool = False
    work: list[float] = field(default_factory=list)
    """For each station of the route, the seconds of the move there and of the stay."""
    moves: int = 0
    """That it has made since its times were worked out."""


class Congestion:
    def __init__(self, layout: Layout, clock: Clock, nudge: Callable[[str], None]) -> None:
        """`nudge` is given a waiting product next to which a station has fallen idle or become blocked."""
        self._layout, self._now, self._nudge = layout, clock.now, nudge
        self._slots = {station.id: station.slots for station in layout.stations}
        self._stays = {station.id: station.duration for station in layout.stations}
        self._links = layout.link
        self._least = LEAST_VISIT * clock.speed if isinstance(clock, LiveClock) else 0
        self._announced: dict[str, _Announced] = {}
        self._present: defaultdict[str, dict[str, float]] = defaultdict(dict)
        """By station: when each product in it expects to leave."""
        self._visits: defaultdict[str, dict[str, _Visit]] = defaultdict(dict)
        self._queued: Counter[tuple[str, str]] = Counter()
        """How many of those that queue will take each link."""
        self._backlog: defaultdict[str, float] = defaultdict(float)
        self._remote: dict[int, Mapping[str, float]] = {}
        self._waiting: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._ready_since: dict[tuple[str, str], float] = {}
        """By product and station."""
        self._parked: dict[str, str] = {}
        self._parking: defaultdict[str, set[str]] = defaultdict(set)
        self._types: dict[str, str] = {}
        """What each station with set-ups is set up for."""
        self.is_needed = offers_a_choice(layout) or bool(layout.bounded_resets)
        self._has_forks = any(len(onward) > 1 for onward in layout.total.succ.values())
        durations = sorted(station.duration for station in layout.stations)
        self._drift = max(LEAST_DRIFT, DRIFT * durations[len(durations) // 2])

    def crowding(self) -> dict[str, int]:
        """How many of this host's products are in, or next bound for, each station."""
        return dict(Counter(station for each in self._announced.values() for station in each.route[:2]))

    def backlog(self) -> dict[str, float]:
        """Seconds for which this host's products will take up each station, for the other hosts."""
        now, totals = self._now(), defaultdict(float, self._backlog)
        for station, present in self._present.items():
            totals[station] += sum(max(0, until - now) for until in present.values())
        for each in self._announced.values():
            if not each.queued and len(each.route) > 1:
                totals[each.route[1]] += each.work[1]
        return {station: round(total, 3) for station, total in totals.items() if total > 0.001}

    def set_remote(self, shard: int, backlog: Mapping[str, float]) -> None:
        before, self._remote[shard] = self._remote.get(shard, {}), backlog
        for station in {**before, **backlog}:
            if (before.get(station, 0) > BLOCKED / 2) != (backlog.get(station, 0) > BLOCKED / 2):
                self._nudge_all_before(station)

    def expect(self, steps: Steps) -> None:
        """An order's own steps may name several stations, and so give a choice that the layout does not."""
        self.is_needed = self.is_needed or (self._has_forks and any(isinstance(each, Step) for each in steps))

    def cares_for(self, product: str) -> bool:
        """Whether it has a use for the position of a product that is not blocked."""
        return self.is_needed or product in self._parked or product in self._announced

    def announce(self, product: str, position: Position) -> None:
        route, ready, blocked = position.route, position.ready, position.blocked
        if not (self.is_needed or position.parking or blocked):
            self.withdraw(product)
            return
        if not position.parking:
            self._unpark(product)
        at, was = route[0], self._announced.get(product)
        if position.type and _sets_up(self._layout.station[at], position.steps, 0):
            self._types[at] = position.type
        left = was.route[0] if was and was.route[0] != at else None
        was_blocked = bool(was and was.blocked and not left)
        if was and left and not was.queued and was.route[1:2] == (at,) and len(was.route) > 2:
            self._leave(product, left)
            self._visits[at].pop(product, None)
            was.route, was.ready, was.work = was.route[1:], was.ready[1:], was.work[1:]
            was.moves += 1
        if not (was and self._still_holds(was, position)):
            self.withdraw(product, nudge=False)
            was = self._announced[product] = self._enter(product, position)
        if not was.queued:
            self._ready_since[product, at] = min(ready, position.since)
            onward = self._visits[route[1]].get(product) if len(route) > 1 else None
            until = max(ready, position.leaves, self._free(product, at, route[1], ready) if onward else 0)
            self._present[at][product] = self._now() + BLOCKED if blocked else until
            was.blocked = self._present[at][product] > self._now() + BLOCKED / 2
        if position.waiting:
            self._waiting[at][product] = None
        else:
            self._waiting[at].pop(product, None)
        if was.blocked != was_blocked:
            self._nudge_all_before(at)
        if left:
            self._nudge_one_before(left)

    def withdraw(self, product: str, nudge: bool = True) -> None:
        if nudge:
            self._unpark(product)
        if (was := self._announced.pop(product, None)) is None:
            return
        self._leave(product, was.route[0])
        for (source, target), work in zip(pairwise(was.route), was.work[1:], strict=True):
            if was.queued:
                self._queued[source, target] -= 1
                self._backlog[target] -= work
            else:
                self._visits[target].pop(product, None)
        if nudge:
            self._nudge_one_before(was.route[0])

    def park(self, product: str, places: Iterable[tuple[str, float]]) -> str | None:
        """The first of these stations, each with its room, that those in it or bound for it leave free."""
        self._unpark(product)
        for station, room in places:
            if (
                len(self._parking[station] | self._present[station].keys() - self._parked.keys() - {product})
                < room
            ):
                self._parking[station].add(product)
                self._parked[product] = station
                return station
        return None

    def entry(self, product: str, source: str, target: str, time: float, queued: bool) -> float:
        """When a product that is ready to go from `source` to `target` at `time` can expect to set off."""
        if self._slots[target] == math.inf:
            return time
        two_way = (target, source) in self._links
        work, oncoming = self._work(source, target) if two_way else 0, 0
        for other, visit in self._visits[target].items() if two_way else ():
            if visit.onward == source and other != product and abs(visit.arrives - time) <= 4 * work:
                oncoming += 1
        if not queued:
            return self._free(product, source, target, time) + min(oncoming, 2) * work
        backlog, oncoming = self._backlog[target], oncoming + self._queued[target, source]
        if (own := self._announced.get(product)) and own.queued:
            for index, ends in enumerate(pairwise(own.route), 1) if target in own.route else ():
                backlog -= own.work[index] if ends[1] == target else 0
                oncoming -= ends == (target, source)
        free = self._free(product, source, target, time, backlog if backlog > 1e-6 else 0)
        return free + min(oncoming, 2) * work

    def present(self, station: str) -> Mapping[str, float]:
        """When each of this host's products in a limited station expects to leave it."""
        return self._present[station]

    def type_at(self, station: str, time: float, product: str) -> str | None:
        """What the station will be set up for when this product comes at `time`."""
        visits = self._visits[station].items()
        before = (each for other, each in visits if each.type and each.arrives <= time and other != product)
        last = max(before, key=lambda each: each.arrives, default=None)
        return last.type if last else self._types.get(station)

    def is_wanted(self, station: str, product: str) -> int:
        """How many others are on their way to a station."""
        return len(self._visits[station]) - (product in self._visits[station])

    def _free(self, product: str, source: str, target: str, time: float, backlog: float = 0) -> float:
        room, now = self._slots[target], self._now()
        if room == math.inf:
            return time
        # One that should have left by now is still there, and will need a little longer.
        ahead = [
            until if until >= now else now + self._stays[target] / 2
            for other, until in self._present[target].items()
            if other != product
        ]
        # One that is waiting already is not passed by those that have come since.
        since = min(time, self._ready_since.get((product, source), time))
        visits, free = self._visits[target], now
        own = visits.get(product)
        if room == 1:
            # The same as below, at a third of the cost.
            free = max(ahead) if ahead else now
            for visit in sorted(visits.values(), key=_ARRIVES):
                if visit.arrives > since:
                    break
                if visit is not own:
                    free = visit.ends(free)
        elif len(ahead) + len(visits) >= room:
            slots = sorted(ahead + [now] * (int(room) - len(ahead)))[-int(room) :]
            queue = [each for each in visits.values() if each.arrives <= since and each is not own]
            for visit in sorted(queue, key=_ARRIVES):
                heapreplace(slots, visit.ends(slots[0]))
            free = slots[0]
        for remote in self._remote.values():
            backlog += remote.get(target, 0)
        return max(time, free + backlog / room)

    def _work(self, source: str, target: str) -> float:
        return self._links[source, target].duration + self._stays[target]

    def _still_holds(self, was: _Announced, position: Position) -> bool:
        route, length = position.route, len(was.route)
        if route[:length] != was.route:
            return False
        whole = length == len(route) or self._slots[was.route[-1]] == math.inf
        on_time = was.queued or position.ready - was.ready[0] <= self._drift
        # Times cost more to work out the longer the route, and those far ahead are the least sure.
        early = not was.queued and was.moves >= length // 4 and was.ready[0] - position.ready > self._drift
        return (
            on_time and not early and (length > HORIZON // 2 or (whole and (length > 1 or len(route) == 1)))
        )

    def _enter(self, product: str, position: Position) -> _Announced:
        route = _up_to_unlimited(self._layout, position.route)
        layout, steps, work = self._layout, position.steps, [0.0]
        done, types = layout.station[route[0]].steps_done(steps, 0), dict[int, str]()
        for source, target in pairwise(route):
            station = layout.station[target]
            if position.type and _sets_up(station, steps, done):
                types[len(work)] = position.type
            work.append(
                max(self._least, layout.link[source, target].duration + station.visit_time(steps, done))
            )
            done = station.steps_done(steps, done)
        if layout.station[route[0]].capacity == "unlimited":
            for index, (source, target) in enumerate(pairwise(route), 1):
                self._queued[source, target] += 1
                self._backlog[target] += work[index]
            return _Announced(route, True, work=work)
        ready, starts = [position.ready], []
        since = self._ready_since[product, route[0]] = min(position.ready, position.since)
        for source, target in pairwise(route):
            starts.append(self._free(product, source, target, max(ready[-1], position.leaves)))
            if new := types.get(len(ready)):
                old = self.type_at(target, starts[-1], product)
                work[len(ready)] += layout.station[target].setup_time(old, new)
            ready.append(starts[-1] + work[len(ready)])
        # Backwards, so that of two visits to one station the first is kept.
        for index in reversed(range(1, len(route))):
            onward = route[index + 1] if index + 1 < len(route) else None
            arrives = ready[index - 1] if index > 1 else since
            leaves = starts[index] if onward else ready[index]
            self._visits[route[index]][product] = _Visit(
                arrives, work[index], leaves - starts[index - 1], leaves, onward, types.get(index)
            )
        return _Announced(route, False, ready, work=work)

    def _leave(self, product: str, station: str) -> None:
        self._present[station].pop(product, None)
        self._waiting[station].pop(product, None)
        self._ready_since.pop((product, station), None)

    def _unpark(self, product: str) -> None:
        if (station := self._parked.pop(product, None)) is not None:
            self._parking[station].discard(product)

    def _nudge_one_before(self, station: str) -> None:
        # Only a real departure nudges: changes of mind could set each other off without end.
        if self._present[station] or self._slots[station] == math.inf:
            return
        for fork in self._layout.total.pred[station]:
            # The last to come has the most to gain.
            last = next(reversed(self._waiting[fork]), None)
            elsewhere = last is not None and self._announced[last].route[1:2] != (station,)
            if last and elsewhere and len(self._layout.total.succ[fork]) > 1:
                self._nudge(last)

    def _nudge_all_before(self, station: str) -> None:
        for source in self._layout.total.pred[station]:
            for product in list(self._waiting[source]):
                self._nudge(product)


def _sets_up(station: Station, steps: Steps, done: int) -> bool:
    return bool(station.setup) and station.is_work(station.operations_for(steps, done))


def _up_to_unlimited(layout: Layout, route: Sequence[str]) -> tuple[str, ...]:
    for index in range(1, min(len(route), HORIZON)):
        if layout.station[route[index]].capacity == "unlimited":
            return tuple(route[: index + 1])
    return tuple(route[: HORIZON + 1])
