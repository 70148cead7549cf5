"""A clock that jumps from one timer to the next."""

import heapq
import math

from bus.clock import Clock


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
