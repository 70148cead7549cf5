"""A clock that jumps from one timer to the next."""

import heapq
import math
from collections.abc import Callable

from bus.clock import Clock, Timer


class VirtualClock(Clock):
    """Starts at zero. A run is as fast as its callbacks, and the same every time."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def step(self, until: float = math.inf) -> bool:
        """Run the next timer, background or not. False if none is due by `until`."""
        timers = self._timers
        while timers and timers[0][0] <= until:
            when, _, timer = heapq.heappop(timers)
            if timer.callback is not None:
                if when > self._now:
                    self._now = when
                self._fire(timer)
                return True
        return False

    def run(self, until: float = math.inf) -> None:
        """Run until only background timers are left, or the next timer lies past `until`."""
        while self.pending and self.step(until):
            pass

    def advance(self, seconds: float) -> None:
        """Let time pass, with all the timers that fall into it."""
        until = self._now + seconds
        while self.step(until):
            pass
        self._now = until


class SetClock(Clock):
    """A machine's clock, which is ahead of the true time by `offset`."""

    def __init__(self, true: Clock, offset: float) -> None:
        super().__init__()
        self._true, self._offset = true, offset

    def now(self) -> float:
        return self._true.now() + self._offset

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        due = when - self._offset
        # Rounding must not make a timer ring before its time by this clock.
        while due + self._offset < when:
            due = math.nextafter(due + math.ulp(when), math.inf)
        return self._true.call_at(due, callback, background=background)
