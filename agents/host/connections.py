"""A host's connections to the broker: its own, the one for orders, and those that its port opens."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass

from agents.interface import Guard
from agents.settings import Settings
from bus.topics import Topics
from bus.transport import Bus, BusError, Connection, Message, Session, TooLarge, Unreachable, Unsuitable

log = logging.getLogger("branchline.host")

Notice = Callable[[], None]


@dataclass
class _Listener:
    guard: Guard
    is_vital: Callable[[str], bool]
    on_message: Callable[[Message], None]
    on_connect: Notice
    on_disconnect: Notice
    complaint: str = ""

    def connected(self) -> None:
        self.complaint = ""
        self.guard(self.on_connect)

    def disconnected(self) -> None:
        self.guard(self.on_disconnect)

    def received(self, message: Message) -> None:
        self.guard(lambda: self.on_message(message))

    def troubled(self, error: BusError) -> None:
        def stop() -> None:
            raise error

        if isinstance(error, Unsuitable) or (isinstance(error, TooLarge) and self.is_vital(error.topic)):
            self.guard(stop)
        elif str(error) != self.complaint:
            self.complaint = str(error)
            log.log(logging.WARNING if isinstance(error, Unreachable) else logging.ERROR, "%s", error)


class Connections:
    def __init__(self, bus: Bus, guard: Guard, topics: Topics) -> None:
        self.all: list[Connection] = []
        self.main: Connection | None = None
        """What the host publishes goes out on this one."""
        self.orders: Connection | None = None
        self._bus = bus
        self._guard = guard
        self._topics = topics

    def open(
        self, session: Session, received: Callable[[Message], None], connected: Notice, disconnected: Notice
    ) -> Connection:
        listener = _Listener(self._guard, self._is_vital, received, connected, disconnected)
        self.all.append(self._bus.connect(session, listener))
        return self.all[-1]

    def _is_vital(self, topic: str) -> bool:
        """Without these nothing works. One product's status, by contrast, must not stop the plant."""
        return topic == self._topics.layout or self._topics.split(topic)[:1] == ["hosts"]

    def open_orders(
        self, topics: Topics, settings: Settings, received: Callable[[Message], None], connected: Notice
    ) -> None:
        """Only for a host that holds its shard: two under this client id throw each other off the broker."""
        name = hashlib.sha256(f"{topics.root} {settings.shard}".encode()).hexdigest()[:16]
        real = not (settings.shadow or settings.simulated)
        session = Session(f"bl-{'in' if real else 'try'}-{name}", {topics.orders: 1}, persistent=real)
        self.orders = self.open(session, received, connected, lambda: None)

    def discard(self, connection: Connection) -> None:
        self.all.remove(connection)
        connection.close()

    def transmit(self, topic: str, payload: bytes, retain: bool, qos: int) -> None:
        if self.main:
            self.main.publish(topic, payload, retain=retain, qos=qos)

    def close(self) -> None:
        for connection in self.all:
            connection.close()
