"""The one timer of a traffic agent, which is always set for the earliest time that was asked for."""

import math
from collections.abc import Callable

from agents.interface import Timers
from agents.traffic.books import EQUAL
from agents.traffic.places import seconds
from agents.traffic.timetable import is_far
from bus.clock import Clock, Timer


class Alarm:
    def __init__(self, clock: Timers | Clock, wake: Callable[[], None]) -> None:
        self.has_rung = False
        self._clock, self._wake = clock, wake
        self._timer: Timer | None = None
        self._time: float = math.inf

    @property
    def is_set(self) -> bool:
        return self._timer is not None

    def ring_at(self, time: int, after: float = -math.inf) -> None:
        """Unless `time` is not after `after`, or is far beyond it."""
        if time >= self._time or time <= after + EQUAL or (after > -math.inf and is_far(time, int(after))):
            return
        if self._timer:
            self._timer.cancel()
        self._time, self._timer = time, self._clock.call_at(seconds(time), self._ring)

    def _ring(self) -> None:
        self._timer, self._time, self.has_rung = None, math.inf, True
        self._wake()
