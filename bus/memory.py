"""A broker in memory, on any clock: instant, in order, and without loss."""

from functools import partial

from paho.mqtt.matcher import MQTTMatcher

from bus.clock import Clock
from bus.transport import Listener, Message, Session

MAX_ROUTES = 100_000
"""Topics whose subscribers are remembered."""


class MemoryConnection:
    backlog = 0

    def __init__(self, bus: "MemoryBus", session: Session, listener: Listener) -> None:
        self.open = False
        self.listener = listener
        self._bus = bus
        self._filters = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic_filter in session.subscriptions:
            self._filters[topic_filter] = True
        self._opening = bus.clock.call_soon(partial(bus.admit, self))

    def wants(self, topic: str) -> bool:
        return any(self._filters.iter_match(topic))  # type: ignore[no-untyped-call]

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        if self.open:
            self._bus.route(topic, payload, retain)

    def deliver(self, message: Message) -> None:
        if self.open:
            self.listener.received(message)

    def close(self) -> None:
        self._opening.cancel()
        self.open = False


class MemoryBus:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.retained: dict[str, bytes] = {}
        self._connections: list[MemoryConnection] = []
        self._routes: dict[str, list[MemoryConnection]] = {}

    def connect(self, session: Session, listener: Listener) -> MemoryConnection:
        return MemoryConnection(self, session, listener)

    def admit(self, connection: MemoryConnection) -> None:
        connection.open = True
        self._connections = [*(other for other in self._connections if other.open), connection]
        self._routes.clear()
        for topic, payload in self.retained.items():
            if connection.wants(topic):
                self.clock.call_soon(partial(connection.deliver, Message(topic, payload, True)))
        connection.listener.connected()

    def route(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        if (receivers := self._routes.get(topic)) is None:
            if len(self._routes) >= MAX_ROUTES:
                self._routes.clear()
            receivers = self._routes[topic] = [each for each in self._connections if each.wants(topic)]
        for receiver in receivers:
            self.clock.call_soon(partial(receiver.deliver, Message(topic, payload)))
