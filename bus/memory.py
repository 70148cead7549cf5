"""A broker in memory, on any clock. `plant_sim.fault_network` puts faults in front of it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from bus.clock import Clock
from bus.routing import Router, matches
from bus.transport import Connection, Listener, Message, Session

MAX_SESSION_QUEUE = 100_000
"""Unacknowledged messages that a persistent session keeps; later ones are dropped."""
_MAX_CACHED_ROUTES = 50_000


@dataclass(eq=False)
class _Account:
    """What the broker knows of one client id."""

    session: Session
    connection: "MemoryConnection | None" = None
    will: tuple[str, bytes] | None = None
    unacknowledged: dict[int, Message] = field(default_factory=dict)


_Route = tuple[tuple[_Account, int], ...]


class MemoryConnection:
    def __init__(self, bus: "MemoryBus", session: Session, listener: Listener) -> None:
        self.session = session
        self.listener = listener
        self.backlog = 0
        self.line: object | None = None
        """New with every connect, so that nothing sent on an earlier line arrives; None while away."""
        self._bus = bus

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        if self.line is not None:
            self._bus.publish(topic, payload, retain=retain, qos=qos)

    def close(self) -> None:
        self._bus.kill(self, will=False)


class MemoryBus:
    """Retained messages, wills and persistent sessions as in MQTT. It is instant and loses nothing."""

    def __init__(self, clock: Clock) -> None:
        self.retained: dict[str, bytes] = {}
        self.connections: list[MemoryConnection] = []
        """All that are neither closed nor killed."""
        self.taps: list[Callable[[str, bytes], None]] = []
        """Called with every topic and payload as it is published."""
        self._clock = clock
        self._accounts: dict[str, _Account] = {}
        self._router: Router[_Account] = Router()
        self._routes: dict[str, _Route] = {}
        self._alike: dict[_Route, _Route] = {}
        """Most topics have the same subscribers, and share one route."""
        self._numbers = itertools.count()

    def connect(self, session: Session, listener: Listener) -> MemoryConnection:
        connection = MemoryConnection(self, session, listener)
        self.connections.append(connection)
        self._clock.call_soon(partial(self._attach, connection))
        return connection

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        """Publish at the broker itself, as a client that is always connected."""
        for tap in self.taps:
            tap(topic, payload)
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        route = self._routes.get(topic)
        if route is None:
            if len(self._routes) >= _MAX_CACHED_ROUTES:
                self._routes.clear()
            if not self._routes:
                self._alike.clear()
            route = tuple(self._router.find(topic).items())
            route = self._routes[topic] = self._alike.setdefault(route, route)
        message = Message(topic, payload)
        for account, granted in route:
            if qos and granted and account.session.persistent:
                self._keep(account, message)
            elif account.connection:
                self._send(account.connection, message)

    def kill(self, connection: Connection, *, will: bool = True) -> None:
        """The client dies: it hears nothing more, and its will goes out."""
        if isinstance(connection, MemoryConnection) and connection in self.connections:
            self.connections.remove(connection)
            self._detach(connection, will=will)

    def drop(self, connection: Connection, *, reconnect_after: float = 0.1) -> None:
        """The connection breaks: its will goes out, and the client connects again."""
        own = self._own(connection)
        self._break(own, will=True)
        self._clock.call_later(reconnect_after, partial(self._attach, own))

    @staticmethod
    def _own(connection: Connection) -> MemoryConnection:
        if not isinstance(connection, MemoryConnection):
            raise TypeError("not a connection to the in-memory bus")
        return connection

    def _attach(self, connection: MemoryConnection) -> None:
        if connection.line or connection not in self.connections:
            return
        session = connection.session
        if (old := self._accounts.get(session.client_id)) and (rival := old.connection):
            self._break(rival, will=not old.session.persistent)
            self._clock.call_later(1, partial(self._attach, rival), background=True)
        account = _Account(session, connection, session.will() if session.will else None)
        if old := self._accounts.get(session.client_id):
            self._discard(old)
            if session.persistent:
                account.unacknowledged = old.unacknowledged
        self._accounts[session.client_id] = account
        connection.line = object()
        for message in account.unacknowledged.values():
            self._send(connection, message)
        for topic_filter, qos in session.subscriptions.items():
            self._router.add(topic_filter, account, qos)
            for topic, payload in self.retained.items():
                if matches(topic_filter, topic):
                    self._send(connection, Message(topic, payload, retained=True))
        self._routes.clear()
        connection.listener.connected()

    def _detach(self, connection: MemoryConnection, *, will: bool) -> None:
        if connection.line is None:
            return
        connection.line = None
        account = self._accounts[connection.session.client_id]
        account.connection = None
        if not account.session.persistent:
            self._discard(account)
        if will and account.will:
            self.publish(*account.will, retain=True)

    def _break(self, connection: MemoryConnection, *, will: bool) -> None:
        def tell() -> None:
            if connection in self.connections:
                connection.listener.disconnected()

        if connection.line is not None:
            self._clock.call_soon(tell)
            self._detach(connection, will=will)

    def _discard(self, account: _Account) -> None:
        del self._accounts[account.session.client_id]
        for topic_filter in account.session.subscriptions:
            self._router.remove(topic_filter, account)
        self._routes.clear()

    def _keep(self, account: _Account, message: Message) -> None:
        kept, number = account.unacknowledged, next(self._numbers)

        def acknowledge() -> None:
            kept.pop(number, None)

        if len(kept) < MAX_SESSION_QUEUE:
            kept[number] = message = message._replace(ack=acknowledge)
            if account.connection:
                self._send(account.connection, message)

    def _send(self, connection: MemoryConnection, message: Message) -> None:
        # Each takes its own place among the timers, so that no message changes the order of others.
        self._clock.call_soon(partial(self._deliver, connection, connection.line, message))

    @staticmethod
    def _deliver(connection: MemoryConnection, line: object, message: Message) -> None:
        if connection.line is line:
            connection.listener.received(message)
