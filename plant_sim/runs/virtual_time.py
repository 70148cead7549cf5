"""A clock that jumps from one timer to the next."""

import heapq
import math
from collections import deque
from collections.abc import Callable

from bus.clock import Clock, Timer


class VirtualClock(Clock):
    """Starts at zero. A run is as fast as its callbacks, and the same every time."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._soon: deque[Callable[[], object]] = deque()
        """What was set for the present moment or before. Nearly all is, and so never enters the heap."""
        self._running = False
        self.call_soon = self._soon.append  # type: ignore[method-assign, assignment]

    @property
    def idle(self) -> bool:
        """Only background timers are left."""
        return not (self.pending or self._soon)

    def now(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        if when > self._now:
            return Clock.call_at(self, when, callback, background=background)
        timer = Timer(self, callback, background)
        self.pending += not background
        self._soon.append(timer.fire)
        return timer

    def step(self, until: float = math.inf) -> bool:
        """Run the next timer, background or not. False if none is due by `until`."""
        timers = self._timers
        while timers and timers[0][0] <= (min(until, self._now) if self._soon else until):
            when, _, timer = heapq.heappop(timers)
            if timer.callback is not None:
                if when > self._now:
                    self._now = when
                timer.fire()
                return True
        if not self._soon or self._now > until:
            return False
        self._soon.popleft()()
        return True

    def run(self, until: float = math.inf) -> None:
        """Run until `stop`, until only background timers are left, or the next timer lies past `until`."""
        timers, soon, take = self._timers, self._soon, self._soon.popleft
        self._running = True
        while self._running and (self.pending or soon) and self.step(until):
            # What `step` would do, without a call for each.
            if not (timers and timers[0][0] <= self._now):
                while soon and self._running:
                    take()()

    def stop(self) -> None:
        """End `run` after the present callback."""
        self._running = False

    def advance(self, seconds: float) -> None:
        """Let time pass, with all the timers that fall into it."""
        self.advance_to(self._now + seconds)

    def advance_to(self, until: float) -> None:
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
