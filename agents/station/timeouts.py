"""How long a station waits for the answer to a command before it calls an operator."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agents.interface import Services
from agents.station.commands import duration_of, is_possible
from bus.clock import Timer
from bus.messages import Command

FACTOR, MARGIN = 3, 60.0
"""Without a `timeout` in the layout: this many times the expected time, and this many seconds more."""
LEAST_REAL_WAIT = 10.0
"""Real seconds that the default lasts at least, however fast a simulation's clock runs."""


@dataclass(slots=True)
class _Watch:
    command: Command
    since: float
    began: float
    """The same in real time."""
    due: float
    """When to look at it next. Its time-out is worked out only then."""


class Timeouts:
    """One timer serves all of a station's commands, as nearly all end long before it rings."""

    def __init__(self, station: str, services: Services, overdue: Callable[[Command, float], None]) -> None:
        self._station = station
        self._services = services
        self._overdue = overdue
        self._own = services.layout.station[station].timeout
        self._watched: dict[int, _Watch] = {}
        self._timer: Timer | None = None
        self._rings = math.inf

    def watch(self, command: Command, afresh: bool = False) -> None:
        if not afresh and command.id in self._watched:
            return
        now = self._services.clock.now()
        due = now + (self._own or MARGIN)
        self._watched[command.id] = _Watch(command, now, self._services.wall.now(), due)
        if due < self._rings:
            self._set_timer(due)

    def drop(self, command: Command) -> None:
        self._watched.pop(command.id, None)

    def _set_timer(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._rings = self._services.clock.call_at(when, self._ring, background=True), when

    def _ring(self) -> None:
        now = self._services.clock.now()
        for watch in [each for each in self._watched.values() if each.due <= now]:
            watch.due = watch.since + self._seconds(watch.command)
            if watch.due <= now:
                watch.due = math.inf
                self._expire(watch)
        self._set_timer(min((each.due for each in self._watched.values()), default=math.inf))

    def _expire(self, watch: _Watch) -> None:
        services, command = self._services, watch.command
        if self._watched.get(command.id) is not watch:
            return
        if not (services.is_active() and is_possible(services.view, self._station, command)):
            # A repair takes as long as it takes, and has its own alarm.
            self.watch(command, afresh=True)
        elif not self._own and (rest := watch.began + LEAST_REAL_WAIT - services.wall.now()) > 0:
            services.wall.call_later(rest, partial(self._expire, watch), background=True)
        else:
            self._overdue(command, self._seconds(command))

    def _seconds(self, command: Command) -> float:
        return self._own or FACTOR * duration_of(self._services.layout, self._station, command) + MARGIN
