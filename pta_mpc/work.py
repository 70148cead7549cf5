"""Computations that pause, so that an event loop can run in between, and that callers share.

Work is counted in steps, never in seconds, so the same input always pauses at the same places.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic

from pta_mpc.query import T, Work

STEPS_PER_SLICE = 400
"""A step is one partial route made, or as much other work: about five microseconds."""
MAX_LONG_WORKS = 4
LONG_WORK_SLICES = 8
MAX_UNFINISHED = 128


class Meter:
    """Counts the steps of all that one planner does, so that many short searches pause as one long one."""

    __slots__ = ("_pause_at", "steps")

    def __init__(self) -> None:
        self.steps = 0
        self._pause_at = STEPS_PER_SLICE

    def spend(self, steps: int) -> bool:
        """Whether it is time to pause."""
        self.steps += steps
        if self.steps < self._pause_at:
            return False
        self._pause_at = self.steps + STEPS_PER_SLICE
        return True


def release(meter: Meter, *containers: list[Any] | dict[Any, Any]) -> Work[None]:
    """Empty them bit by bit. Freeing a long search's memory at once would take many slices' time."""
    for container in containers:
        take = container.popitem if isinstance(container, dict) else container.pop
        while len(container) > 256:
            for _ in range(256):
                take()
            if meter.spend(64):
                yield


class _Entry(Generic[T]):
    __slots__ = ("error", "result", "slices", "weight", "work")

    def __init__(self, work: Work[T], weight: int) -> None:
        self.work: Work[T] | None = work
        self.weight = weight
        self.slices = 0
        self.error: BaseException | None = None
        self.result: T


class Cache(Generic[T]):
    """The results last used, up to a total weight. Whoever asks for unfinished work carries it on."""

    def __init__(self, capacity: int, weigh: Callable[[T], int] = lambda _: 1, least: int = 2) -> None:
        """The `least` latest entries stay, whatever they weigh."""
        self._capacity, self._weigh, self._least = capacity, weigh, least
        self._entries: OrderedDict[Hashable, _Entry[T]] = OrderedDict()
        self._weight = 0

    def known(self, key: Hashable) -> T | None:
        """The result, if it needs no more work."""
        if (entry := self._entries.get(key)) is None or entry.work or entry.error:
            return None
        self._entries.move_to_end(key)
        return entry.result

    def get(self, key: Hashable, compute: Callable[[], Work[T]]) -> Work[T]:
        if entry := self._entries.get(key):
            self._entries.move_to_end(key)
        else:
            entry = self._entries[key] = _Entry(compute(), 0)
        while entry.work:
            self._advance(key, entry)
            if entry.work:
                yield
        if entry.error:
            raise entry.error
        return entry.result

    def _advance(self, key: Hashable, entry: _Entry[T]) -> None:
        assert entry.work
        try:
            next(entry.work)
        except StopIteration as end:
            entry.work, entry.result = None, end.value
            self._set_weight(key, entry, self._weigh(end.value))
        except BaseException as error:
            # Those who wait for it hear of the error, and the next to ask starts afresh.
            entry.work, entry.error = None, error
            self._forget(key, entry)
            if not isinstance(error, Exception):
                raise
        else:
            entry.slices += 1
            if entry.slices == 1:
                self._set_weight(key, entry, self._capacity // MAX_UNFINISHED)

    def _set_weight(self, key: Hashable, entry: _Entry[T], weight: int) -> None:
        if self._entries.get(key) is entry:
            self._weight += weight - entry.weight
            entry.weight = weight
        while self._weight > self._capacity and len(self._entries) > self._least:
            self._weight -= self._entries.popitem(last=False)[1].weight

    def _forget(self, key: Hashable, entry: _Entry[T]) -> None:
        if self._entries.get(key) is entry:
            self._weight -= self._entries.pop(key).weight


class SearchCache(Cache[T]):
    """A long search holds much memory, so only a few go on at once. The others lend them their turns."""

    def __init__(self, capacity: int, weigh: Callable[[T], int]) -> None:
        super().__init__(capacity, weigh)
        self._long: dict[_Entry[T], Hashable] = {}

    def _advance(self, key: Hashable, entry: _Entry[T]) -> None:
        if entry.slices >= LONG_WORK_SLICES and entry not in self._long:
            if len(self._long) < MAX_LONG_WORKS:
                self._long[entry] = key
            else:
                entry, key = next(iter(self._long.items()))
        try:
            super()._advance(key, entry)
        finally:
            if not entry.work:
                self._long.pop(entry, None)


class Recent:
    """Facts about the routes that products are following. The oldest go when they name too many stations."""

    def __init__(self, stations: int) -> None:
        self._room = stations
        self._facts: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        return self._facts.get(key, (None,))[0]

    def put(self, key: Hashable, fact: object, stations: int) -> None:
        self._room += self._facts.pop(key, (None, 0))[1] - stations
        self._facts[key] = fact, stations
        while self._room < 0:
            self._room += self._facts.popitem(last=False)[1][1]
