"""What products take turns at: a station's slots, a resource, or the entry of a belt.

Times are whole nanoseconds. Estimates are in milliseconds, and the digits below those only put the steps of
one moment in order, as when products move up nose to tail.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import count
from operator import attrgetter

from pta_mpc.model.layout import Layout
from pta_mpc.model.routes import reachable
from pta_mpc.model.station import Station

HELD = -1
"""The start of a use that has begun."""
MOMENT = 1_000_000
SPACING = 1024
"""Between the steps of one moment, so that another can be put between them later."""
_ALONE = "\nalone"
"""Ends the name of a place that all on a belt share, unless one leaves it and is back without a halt, or
must be sure of getting through it after a verdict."""
_START, _END = attrgetter("start"), attrgetter("end")


def ticks(seconds: float) -> int:
    return round(seconds * 1000) * MOMENT


def seconds(ticks: int) -> float:
    return ticks // MOMENT / 1000


@dataclass(slots=True)
class Work:
    """A visit whose length depends on other products: by a set-up, or by a batch that has yet to start."""

    step: int
    """That of the move there."""
    kind: object
    """Products of one kind can share a batch."""
    type: str | None
    lead: int
    """From taking the place to arriving."""
    stay: int
    source: str | None
    onward: str | None
    arrived: int = 0
    """This and `set_up` are known once the place is taken."""
    set_up: int = 0

    def is_like(self, other: "Work") -> bool:
        """Whether the two can change places between batches."""
        return (self.kind, self.source, self.onward) == (other.kind, other.source, other.onward)

    def goes_with(self, other: "Work") -> bool:
        """One that came the other way would block the way out of a batch that it is late for."""
        return self.kind == other.kind and not (other.source and self.onward == other.source != self.source)


@dataclass(slots=True, eq=False)
class Use:
    """One product has a place from the start of its step `first` to the end of its step `last`."""

    place: "Place"
    product: str
    group: str
    """Uses of one group count as one. It is the product's id, its direction in an aisle, or its batch."""
    first: int
    last: int
    start: int = HELD
    leaves: int = 0
    """When step `last` starts."""
    end: int = 0
    work: Work | None = None

    @property
    def arrives(self) -> int:
        if self.work is None:
            return 0
        return self.work.arrived if self.start == HELD else self.start // MOMENT * MOMENT + self.work.lead


@dataclass(slots=True, eq=False)
class Place:
    name: str
    capacity: float = 1
    fifo: bool = False
    by_direction: bool = False
    holders: list[Use] = field(default_factory=list)
    """In the order in which they came."""
    queue: list[Use] = field(default_factory=list)
    """Those to come, in the order in which they must."""
    promised: Use | None = None
    """The use of a product that has been put off too often. Nobody is booked ahead of it."""
    single: bool = True
    """It takes one product at a time, as most places do."""
    one_way: bool = False
    """A product that turns back in it shares it with nobody."""

    def has_room(self, use: Use, holders: list[Use] | None = None) -> bool:
        holders = self.holders if holders is None else holders
        if self.by_direction:
            return len({use.group, *(each.group for each in holders)}) <= self.capacity
        return len(holders) < self.capacity

    def enqueue(self, use: Use) -> None:
        queue, index = self.queue, bisect_left(self.queue, use.start, key=_START)
        while index < len(queue) and queue[index].start == use.start and queue[index].product < use.product:
            index += 1
        queue.insert(index, use)

    def later_start(self, use: Use, start: int, end: int) -> int | None:
        """None if `use` fits from `start` to `end` among the others' uses; else a time it cannot precede."""
        product, promised = use.product, self.promised
        if promised and promised.product != product and HELD < start <= promised.start:
            return promised.start + 1
        if not self.single:
            return self._crowded_until(use, start, end) or self._overtaken_until(use, start, end)
        if start != HELD:
            for other in self.holders:
                if other.end >= start and other.product != product:
                    return other.end + 1
        queue = self.queue
        for index in range(bisect_left(queue, start, key=_END), len(queue)):
            if (other := queue[index]).start > end:
                break
            if other.product != product:
                return other.end + 1
        return None

    def earliest_exit(self, use: Use, start: int) -> int:
        """On a belt: when all that entered earlier are gone."""
        return max((other.end + 1 for other in self._split(use, start)[0]), default=0)

    def next_start(self, product: str, after: int) -> float:
        queue = self.queue
        for index in range(bisect_right(queue, after, key=_START), len(queue)):
            if queue[index].product != product:
                return queue[index].start
        return math.inf

    def _crowded_until(self, use: Use, start: int, end: int) -> int | None:
        others = [
            other
            for other in (*self.holders, *self.queue)
            if other.end >= start and other.start <= end
            if other.product != use.product and other.group != use.group
        ]
        if len(others) < self.capacity:
            return None
        until, present = None, dict[str, int]()
        for other in others:
            present[other.group] = max(other.end, present.get(other.group, 0))
            if len(present) >= self.capacity:
                present = {group: leaves for group, leaves in present.items() if leaves >= other.start}
            # More than fit may be here by an operator's word. That is no reason not to leave.
            if len(present) >= self.capacity and (start != HELD or other.start != HELD):
                until = min(present.values()) + 1
        return until

    def _overtaken_until(self, use: Use, start: int, end: int) -> int | None:
        if not self.fifo:
            return None
        behind = self._split(use, start)[1]
        return max((max(other.start, 0) + 1 for other in behind if other.leaves <= end), default=None)

    def _split(self, use: Use, start: int) -> tuple[list[Use], list[Use]]:
        """The others that enter before `use`, and those that enter after it."""
        ahead: list[Use] = []
        behind: list[Use] = []
        passed = False
        for other in (*self.holders, *self.queue):
            if other.product == use.product:
                passed = start == HELD
            else:
                (behind if passed or other.start > start else ahead).append(other)
        return ahead, behind


@dataclass(slots=True, eq=False, kw_only=True)
class Machine(Place):
    """A station with set-ups or batches."""

    station: Station
    type: str | None = None
    """That of the last product that took it for work."""

    def set_up(self, use: Use, start: int) -> int:
        """The time that it needs if it comes at `start`."""
        if use.work is None or not self.station.setup:
            return 0
        if start == HELD:
            return use.work.set_up
        earlier = reversed(self.queue[: bisect_left(self.queue, start, key=_START)])
        types = (each.work.type for each in earlier if each.work and each.product != use.product)
        return ticks(self.station.setup_time(next(filter(None, types), self.type), use.work.type))

    def begins(self, use: Use, start: int, arrives: int) -> int:
        """When its work would begin."""
        return arrives + self.set_up(use, start)


@dataclass(slots=True, eq=False, kw_only=True)
class BatchPlace(Machine):
    """It takes one group at a time. All of a group enter before any of them leaves."""

    last_batch: str | None = None
    """That of the last product to be taken off the books."""
    closed: str | None = None
    """A batch that somebody has been too late for. Nobody is booked into it any more."""

    @property
    def slots(self) -> float:
        return self.station.slots

    @property
    def wait(self) -> float:
        return self.station.batch.wait if self.station.batch else 0

    def expected(self) -> list[Use]:
        """Those that are booked for the batch which is in it."""
        groups = {use.group for use in self.holders}
        return [use for use in self.queue if use.group in groups]

    def joins(self, use: Use, start: int) -> list[Use]:
        """The others of the batch that it gets into if it comes at `start`."""
        batches = (each for each in self._batches(use.product) if each[0].start < start)
        return next((each for each in batches if self._admits(each, use, start)), [])

    def begins(self, use: Use, start: int, arrives: int) -> int:
        """It does not count on the batch filling up, so that coming later never means beginning sooner."""
        others = self.joins(use, start)
        arrivals, first = [arrives, *(each.arrives for each in others)], others[0] if others else None
        set_up = self.set_up(first, first.start) if first else self.set_up(use, start)
        return max(min(arrivals) + ticks(self.wait), *arrivals) + set_up

    def _batches(self, but_for: str) -> list[list[Use]]:
        batches: dict[str, list[Use]] = {}
        for use in (*self.holders, *self.queue):
            if use.product != but_for:
                batches.setdefault(use.group, []).append(use)
        return list(batches.values())

    def _admits(self, batch: list[Use], use: Use, start: int) -> bool:
        return (
            use.work is not None
            and len(batch) < self.slots
            and batch[0].group != self.closed
            and all(each.work and each.work.goes_with(use.work) for each in batch)
            and start + use.work.lead < batch[0].arrives + ticks(self.wait) + MOMENT
            and start + MOMENT < min(each.leaves for each in batch)
        )

    def _crowded_until(self, use: Use, start: int, end: int) -> int | None:
        own = self.joins(use, start)
        for batch in self._batches(use.product):
            first, last = batch[0].start, max(each.end for each in batch)
            shared = first == HELD or batch[0].group == use.group if start == HELD else batch == own
            if not shared and last >= start and first <= end:
                return first + 1 if first >= start and self._admits(batch, use, first + 1) else last + 1
        return None


class Places:
    """One zone's places, each made when it is first needed."""

    def __init__(self, layout: Layout, first_batch: int = 0) -> None:
        self.layout = layout
        self._batches = count(first_batch)
        self._places: dict[str, Place] = {}
        self._at: dict[str, tuple[Place, ...]] = {}
        self._on: dict[tuple[str | None, str], tuple[Place, ...]] = {}

    def __getitem__(self, name: str) -> Place:
        if (place := self._places.get(name)) is None:
            place = Place(name)
            if (station := self.layout.station.get(name)) and station.works_in_batches:
                place = BatchPlace(name, fifo=station.keeps_order, by_direction=True, station=station)
            elif station:
                place = Machine(name, station=station) if station.setup else place
                place.capacity, place.fifo = station.slots, station.keeps_order
            elif resource := self.layout.resource.get(name):
                place.capacity, place.by_direction = resource.capacity, resource.shared is not None
                place.one_way = place.by_direction
            else:
                place.by_direction = name.endswith(_ALONE)
                place.one_way = place.by_direction and self._returns_through_gates(name.removesuffix(_ALONE))
            place.single = place.capacity == 1 and not place.by_direction
            self._places[name] = place
        return place

    def new_batch(self) -> str:
        return f"\n{next(self._batches)}"

    def at(self, name: str) -> tuple[Place, ...]:
        """What a product holds while it is in a station."""
        if (places := self._at.get(name)) is None:
            station = self.layout.station[name]
            own = (name,) if station.capacity != "unlimited" or station.keeps_order else ()
            shared = [resource.id for resource in self.layout.resources_at.get(name, ())]
            # Only a resource puts a belt in one room with other stations.
            alone = station.keeps_order and (shared or self._returns_through_gates(name))
            shared += [name + _ALONE] if alone else []
            places = self._at[name] = tuple(self[each] for each in (*own, *shared))
        return places

    def on(self, source: str | None, target: str) -> tuple[Place, ...]:
        """What it holds only during a move."""
        if (places := self._on.get((source, target))) is None:
            names = [resource.id for resource in self.layout.resources_on.get((source or "", target), ())]
            # One at a time enters a belt, so that they arrive in the order of their permits.
            names += [f"{target}\nentry"] if self.layout.station[target].keeps_order else []
            places = self._on[source, target] = tuple(self[name] for name in names)
        return places

    def _returns_through_gates(self, name: str) -> bool:
        layout = self.layout
        return name in reachable(layout, layout.onward[name], lambda each: not layout.station[each].halt)
