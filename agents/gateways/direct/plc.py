"""One endpoint and the stations behind it, without I/O. A driver has the connection."""

import importlib
import logging
from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Protocol

from agents.gateways.config import Commands
from agents.gateways.config.commands import LATE_ROLES, role_in
from agents.gateways.direct.addresses import Endpoint, Point
from agents.gateways.direct.settings import Connection
from agents.gateways.machine import Machine
from agents.gateways.values import Reading
from agents.gateways.writes import Values
from agents.port import PortContext
from bus.transport import Message
from pta_mpc.model.errors import InputError

log = logging.getLogger("branchline.gateway")

REPEAT = 0.5
"""Seconds between reports of unchanged tags, which feed heartbeats as a gateway's messages would."""
RESULT_LAG = 2.0
"""A `result` or `verdict` may be sampled after its `done`. For this long, an unchanged one may be the old."""
_LIBRARIES = {"opcua": "asyncua", "modbus": "pymodbus"}

Step = Mapping[Point, int | str]


class Listener(Protocol):
    def read(self, readings: Mapping[Point, Reading]) -> None:
        """These may have changed, and the PLC is alive."""

    def lost(self, cause: str) -> None:
        """Nothing that was read holds any more. The driver keeps trying."""

    def refused(self, cause: str) -> None:
        """A write was not carried out."""


class Driver(Protocol):
    may_write: Callable[[], bool]

    def start(self, points: Collection[Point], listener: Listener) -> None: ...

    def write(self, channel: Hashable, steps: Sequence[Step]) -> None:
        """Each step once the one before has succeeded, in place of what the channel has yet to write.

        Without a connection it is dropped, never sent later.
        """

    def close(self) -> None: ...


DriverFactory = Callable[[str, Endpoint, Connection], Driver]
"""By format. Raises `InputError`."""


def import_driver(format: str, module: str | None = None) -> ModuleType:
    """Raises `InputError` if the format's extra is not installed."""
    try:
        return importlib.import_module(f"{__package__}.{module or format}")
    except ImportError as error:
        raise InputError(
            f"the format {format} needs {_LIBRARIES[format]} ({error}); "
            f"install it with: pip install 'branchline[{format}]'"
        ) from None


def real_driver(format: str, endpoint: Endpoint, connection: Connection) -> Driver:
    driver: Driver = import_driver(format).Driver(endpoint, connection)
    return driver


class Plc:
    def __init__(self, name: str, driver: Driver, machines: Sequence[Machine], context: PortContext) -> None:
        self._name, self._driver, self._context = name, driver, context
        self._points = {
            machine: {role: machine.gateway.point(tag or "") for role, (_, tag) in machine.tags.items()}
            for machine in machines
        }
        self._readers: dict[Point, dict[Machine, None]] = {}
        self._results: dict[Machine, dict[str, str]] = {}
        """The role of each `result` and `verdict`, and that of its `done`."""
        for machine, points in self._points.items():
            machine.latest = Message(name, b"")
            for point in points.values():
                self._readers.setdefault(point, {})[machine] = None
            pairs = (
                (role_in(each, role), role_in(each, "done"))
                for each in machine.gateway.channels
                for role in LATE_ROLES
            )
            self._results[machine] = {result: done for result, done in pairs if result in points}
        self._readings: dict[Point, Reading] = {}
        self._changed_at: dict[Point, float] = {}
        self._repeated_at: float | None = None
        self._news: deque[Callable[[], None]] = deque()
        self._started = False
        self._trouble: str | None = None

    def start(self) -> None:
        """Only once the host holds its shard, as a PLC takes few connections."""
        if not self._started:
            self._started = True
            self._driver.start(list(self._readers), self)

    def close(self) -> None:
        self._driver.close()

    def write(self, machine: Machine, tags: Commands, values: Values) -> None:
        """The id goes in a request of its own, once the PLC has taken the parameters."""
        point = machine.gateway.point
        parameters = {point(tag): value for tag, value in values.items() if tag != tags.id}
        id = {point(tags.id): values[tags.id]} if tags.id in values else {}
        self._driver.write(point(tags.id), [step for step in (parameters, id) if step])

    def read(self, readings: Mapping[Point, Reading]) -> None:
        self._in_turn(partial(self._take, readings))

    def lost(self, cause: str) -> None:
        self._in_turn(partial(self._lose, f"{self._name}: {cause}"))

    def refused(self, cause: str) -> None:
        self._in_turn(partial(self._context.drop, self._name, "refused write", cause))

    def _in_turn(self, news: Callable[[], None]) -> None:
        """From a timer of the host's, so that an error stops the host and is not taken for the PLC's."""

        def handle_all() -> None:
            while self._news:
                self._news.popleft()()

        if not self._news:
            self._context.call_later(0, handle_all)
        self._news.append(news)

    def _take(self, readings: Mapping[Point, Reading]) -> None:
        now, known = self._context.now(), self._readings
        changed = {point: now for point, reading in readings.items() if known.get(point) != reading}
        known.update(readings)
        self._changed_at.update(changed)
        if self._repeated_at is None:
            log.info("connected to %s", self._name)
            self._repeated_at, self._trouble = now, None
        if 0 <= now - self._repeated_at < REPEAT:
            touched = {machine: None for point in changed for machine in self._readers[point]}
            # The first values may come in parts, which must not pass for a failure.
            machines = [each for each in touched if all(map(known.__contains__, self._points[each].values()))]
        else:
            self._repeated_at, machines = now, list(self._points)
        for machine in machines:
            points = self._points[machine]
            roles = {role: known[point] for role, point in points.items() if point in known}
            for result, done in self._results[machine].items():
                since_done = now - self._changed_at.get(points[done], now)
                if points[result] not in changed and 0 <= since_done < RESULT_LAG:
                    roles.pop(result, None)
            machine.take(roles)

    def _lose(self, cause: str) -> None:
        self._readings.clear()
        self._repeated_at = None
        if cause != self._trouble:
            self._trouble = cause
            log.warning("%s", cause)
            for machine in self._points:
                machine.lose(cause)
