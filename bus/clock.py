"""Time, handed to whoever needs it, so that the same code runs live and in virtual time."""

import asyncio
import heapq
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable


class Timer:
    """A callback that has yet to run."""

    __slots__ = ("_clock", "background", "callback")

    def __init__(self, clock: "Clock", callback: Callable[[], object] | None, background: bool) -> None:
        self._clock = clock
        self.callback = callback
        self.background = background

    def cancel(self) -> None:
        if self.callback is not None:
            self.callback = None
            self._clock.pending -= not self.background

    def fire(self) -> None:
        if (callback := self.callback) is not None:
            self.callback = None
            self._clock.pending -= not self.background
            callback()


class Clock(ABC):
    """A time source with timers. Timers with equal deadlines run in the order in which they were set."""

    def __init__(self) -> None:
        self.pending = 0
        """Timers still to run, without the background ones: at 0 nothing more happens by itself."""
        self._timers: list[tuple[float, int, Timer]] = []
        self._order = itertools.count()
        self._sweep_at = 1024

    @abstractmethod
    def now(self) -> float: ...

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        """Run `callback` at `when`; never, if that is infinite. Housekeeping sets `background`."""
        if when == math.inf:
            return Timer(self, None, background)
        timer = Timer(self, callback, background)
        self.pending += not background
        heapq.heappush(self._timers, (when, next(self._order), timer))
        if len(self._timers) > self._sweep_at:
            self._timers[:] = sorted(entry for entry in self._timers if entry[2].callback is not None)
            self._sweep_at = 1024 + 2 * len(self._timers)
        return timer

    def call_later(self, delay: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        return self.call_at(self.now() + delay, callback, background=background)

    def call_soon(self, callback: Callable[[], object]) -> None:
        """Run `callback` after what is already due."""
        self.call_at(self.now(), callback)


class LiveClock(Clock):
    """Real time on the running event loop: Unix seconds, or a simulation's seconds at some speed."""

    def __init__(self, *, speed: float = 1, origin: float = 0) -> None:
        """`origin` is the Unix time at which this clock reads 0; processes that share it agree."""
        super().__init__()
        self._loop = asyncio.get_running_loop()
        self._speed = speed
        self._reading = (time.time() - origin) * speed
        self._read_at = self._loop.time()
        self._alarm: asyncio.Handle | None = None
        self._alarm_for = math.inf

    @property
    def speed(self) -> float:
        return self._speed

    def set_speed(self, speed: float) -> None:
        """Go on from the present reading at another speed; 0 pauses."""
        self._reading, self._read_at, self._speed = self.now(), self._loop.time(), speed
        self._set_alarm()

    def now(self) -> float:
        return self._reading + (self._loop.time() - self._read_at) * self._speed

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        timer = super().call_at(when, callback, background=background)
        if when < self._alarm_for:
            self._set_alarm()
        return timer

    def _set_alarm(self) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
        self._alarm, self._alarm_for = None, math.inf
        if not self._timers:
            return
        self._alarm_for = self._timers[0][0]
        wait = self._alarm_for - self.now()
        if wait <= 0:
            self._alarm = self._loop.call_soon(self._ring)
        elif self._speed > 0:
            self._alarm = self._loop.call_later(wait / self._speed, self._ring)

    def _ring(self) -> None:
        # Timers set from here wait for the next ring, so that sockets get their turn.
        now, newest = self.now(), next(self._order)
        self._alarm_for = -math.inf
        try:
            while self._timers and self._timers[0][0] <= now and self._timers[0][1] < newest:
                heapq.heappop(self._timers)[2].fire()
        finally:
            self._set_alarm()
