"""What products take turns at: a station's slots, a resource, or the entry of a belt.

Times are whole nanoseconds. Estimates are in milliseconds, and the digits below those only put the steps of
one moment in order, as when products move up nose to tail.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from operator import attrgetter

from pta_mpc.model.layout import Layout

HELD = -1
"""The start of a use that has begun."""
MOMENT = 1_000_000
SPACING = 1024
"""Between the steps of one moment, so that another can be put between them later."""
_ALONE = "\nalone"
"""Ends the name of a place that all on a belt share, unless one leaves it and is back without a halt."""
_START, _END = attrgetter("start"), attrgetter("end")


def ticks(seconds: float) -> int:
    return round(seconds * 1000) * MOMENT


def seconds(ticks: int) -> float:
    return ticks // MOMENT / 1000


@dataclass(slots=True, eq=False)
class Use:
    """One product has a place from the start of its step `first` to the end of its step `last`."""

    place: "Place"
    product: str
    group: str
    """Uses of one group count as one. It is the product's id, or its direction in an aisle."""
    first: int
    last: int
    start: int = HELD
    leaves: int = 0
    """When step `last` starts."""
    end: int = 0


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


class Places:
    """One zone's places, each made when it is first needed."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._places: dict[str, Place] = {}
        self._at: dict[str, tuple[Place, ...]] = {}
        self._on: dict[tuple[str | None, str], tuple[Place, ...]] = {}

    def __getitem__(self, name: str) -> Place:
        if (place := self._places.get(name)) is None:
            place = self._places[name] = Place(name)
            if station := self.layout.station.get(name):
                place.capacity, place.fifo = station.slots, station.keeps_order
            elif resource := self.layout.resource.get(name):
                place.capacity, place.by_direction = resource.capacity, resource.shared is not None
            else:
                place.by_direction = name.endswith(_ALONE)
            place.single = place.capacity == 1 and not place.by_direction
        return place

    def at(self, name: str) -> tuple[Place, ...]:
        """What a product holds while it is in a station."""
        if (places := self._at.get(name)) is None:
            station = self.layout.station[name]
            own = (name,) if station.capacity != "unlimited" or station.keeps_order else ()
            shared = [resource.id for resource in self.layout.resources_at.get(name, ())]
            shared += [name + _ALONE] if station.keeps_order and self._returns_through_gates(name) else []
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
        stations, onward = self.layout.station, self.layout.total.succ
        reached, todo = set[str](), [name]
        while todo:
            new = onward[todo.pop()].keys() - reached
            reached |= new
            todo += [each for each in new if not stations[each].halt]
        return name in reached
