"""How long a station waits for the answer to a command before it calls an operator."""

from collections.abc import Callable

from agents.interface import Services
from agents.station.commands import duration_of, is_possible
from bus.clock import Timer
from bus.messages import Command

FACTOR, MARGIN = 3, 60.0
"""Without a `timeout` in the layout: this many times the expected time, and this many seconds more."""
LEAST_REAL_WAIT = 10.0
"""Real seconds that the default lasts at least, however fast a simulation's clock runs."""


class Timeouts:
    def __init__(self, station: str, services: Services, overdue: Callable[[Command, float], None]) -> None:
        self._station = station
        self._services = services
        self._overdue = overdue
        self._timers: dict[int, Timer] = {}

    def watch(self, command: Command, afresh: bool = False) -> None:
        if command.id in self._timers and not afresh:
            return
        self.drop(command)
        services, began = self._services, self._services.wall.now()
        own = services.layout.station[self._station].timeout
        seconds = own or FACTOR * duration_of(services.layout, self._station, command) + MARGIN

        def expire() -> None:
            if not (services.is_active() and is_possible(services.view, self._station, command)):
                # A repair takes as long as it takes, and has its own alarm.
                self.watch(command, afresh=True)
            elif not own and (rest := began + LEAST_REAL_WAIT - services.wall.now()) > 0:
                self._timers[command.id] = services.wall.call_later(rest, expire, background=True)
            else:
                self._overdue(command, seconds)

        self._timers[command.id] = services.clock.call_later(seconds, expire, background=True)

    def drop(self, command: Command) -> None:
        if timer := self._timers.pop(command.id, None):
            timer.cancel()
