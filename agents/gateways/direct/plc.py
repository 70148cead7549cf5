"""One endpoint and the stations behind it, without I/O. A driver has the connection."""

import importlib
import logging
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import NamedTuple, Protocol

from agents.gateways.config import Commands
from agents.gateways.config.commands import LATE_ROLES
from agents.gateways.config.tags import Address
from agents.gateways.direct.addresses import Endpoint, Point
from agents.gateways.direct.settings import Connection
from agents.gateways.machine import Machine
from agents.gateways.values import Reading
from agents.gateways.writes import Answer, Refusal, Values
from agents.port import PortContext
from bus.transport import Message
from pta_mpc.model.errors import InputError

log = logging.getLogger("branchline.gateway")

REPEAT = 0.5
"""Seconds between reports of unchanged tags, which feed heartbeats as a gateway's messages would."""
_LIBRARIES = {"opcua": "asyncua", "modbus": "pymodbus"}

Readings = Mapping[Point, Reading]


class Write(NamedTuple):
    id: Point
    """The channel's id tag, which need not be among the values."""
    values: Mapping[Point, int | str]
    answer: Answer


class Listener(Protocol):
    def read(self, readings: Readings) -> None:
        """These tags may have changed, and the PLC is alive."""

    def lost(self, cause: str) -> None:
        """Nothing that was read holds any more. The driver keeps trying."""


class Driver(Protocol):
    may_write: Callable[[], bool]

    def start(self, points: Collection[Point], written: Collection[Point], listener: Listener) -> None:
        """Keep reading `points`. The `written` ones are the controller's, and all others the PLC's."""

    def write(self, write: Write) -> None:
        """Write in place of what the channel has yet to write. Without a connection, nothing is kept."""

    def fetch(self, points: Collection[Point], take: Callable[[Readings], None]) -> None:
        """Read these tags with a request that is sent after this call. Without a connection, nothing is."""

    def close(self) -> None: ...


DriverFactory = Callable[[str, Endpoint, Connection], Driver]
"""Makes the driver of a format, or raises `InputError`."""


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
        for machine, points in self._points.items():
            machine.latest = Message(name, b"")
            for point in points.values():
                self._readers.setdefault(point, {})[machine] = None
        self._readings: dict[Point, Reading] = {}
        self._repeated_at: float | None = None
        self._news: deque[Callable[[], None]] = deque()
        self._started = False
        self._trouble: str | None = None

    def start(self) -> None:
        """Connect. The host calls this only once it holds its shard, as a PLC takes few connections."""
        if not self._started:
            self._started = True
            written = {
                machine.gateway.point(tag)
                for machine in self._points
                for commands in machine.gateway.channels.values()
                for tag in commands.written
            }
            self._driver.start(list(self._readers), written, self)

    def close(self) -> None:
        self._driver.close()

    def write(self, machine: Machine, tags: Commands, values: Values, answer: Answer) -> None:
        def answered(refusal: Refusal | None) -> None:
            if refusal:
                self._context.drop(self._name, "refused write", refusal.cause)
            answer(refusal)

        point = machine.gateway.point
        by_point = {point(tag): value for tag, value in values.items()}
        self._driver.write(Write(point(tags.id), by_point, lambda end: self._in_turn(partial(answered, end))))

    def fetch(self, machine: Machine, tags: Commands, take: Callable[[Mapping[str, Reading]], None]) -> None:
        """Read a channel's `result` and `verdict` afresh, and hand them over by role."""
        late = {role: tag for role, tag in tags.reads().items() if role in LATE_ROLES}
        points = {role: machine.gateway.point(Address.of(tag, "").tag or "") for role, tag in late.items()}

        def fetched(readings: Readings) -> None:
            by_role = {role: readings[point] for role, point in points.items() if point in readings}
            self._in_turn(partial(take, by_role))

        self._driver.fetch(list(points.values()), fetched)

    def read(self, readings: Readings) -> None:
        self._in_turn(partial(self._take, readings))

    def lost(self, cause: str) -> None:
        self._in_turn(partial(self._lose, f"{self._name}: {cause}"))

    def _in_turn(self, news: Callable[[], None]) -> None:
        """Handle news from a timer of the host's, so that an error stops the host and is not the PLC's."""

        def handle_all() -> None:
            while self._news:
                self._news.popleft()()

        if not self._news:
            self._context.call_later(0, handle_all)
        self._news.append(news)

    def _take(self, readings: Readings) -> None:
        now, known = self._context.now(), self._readings
        changed = [point for point, reading in readings.items() if known.get(point) != reading]
        known.update(readings)
        if self._repeated_at is None:
            log.info("connected to %s", self._name)
            self._repeated_at, self._trouble = now, None
        if 0 <= now - self._repeated_at < REPEAT:
            machines = list({machine: None for point in changed for machine in self._readers[point]})
        else:
            self._repeated_at, machines = now, list(self._points)
        for machine in machines:
            points = self._points[machine]
            # The first values may come in parts, which must not pass for a failure.
            if all(map(known.__contains__, points.values())):
                machine.take({role: known[point] for role, point in points.items()})

    def _lose(self, cause: str) -> None:
        self._readings.clear()
        self._repeated_at = None
        if cause != self._trouble:
            self._trouble = cause
            log.warning("%s", cause)
            for machine in self._points:
                machine.lose(cause)
