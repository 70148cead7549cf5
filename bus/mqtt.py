"""The bus on a real broker: connections that come back by themselves."""

import asyncio
import os
import random
import socket
import ssl
import uuid
from collections import deque
from collections.abc import Callable

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import MQTTProtocolVersion

from bus.broker import Broker
from bus.limits import too_large
from bus.link import HungUp, Link, VersionRefused
from bus.transport import BusError, Listener, Message, Refused, Session, Unreachable

KEEPALIVE = 10
CONNECT_TIMEOUT = 5.0
LOGIN_TIMEOUT = 10.0
DRAIN_TIMEOUT = 5.0
FIRST_BACKOFF = 0.05
MAX_BACKOFF = 2.0
LARGE, STRIKES = 4096, 3
"""If this many connections in a row end soon, under one message of this size, the broker has a limit that
it does not announce."""


class MqttBus:
    """Speaks MQTT 5 where it is offered, since only there a denied publish shows, and else 3.1.1."""

    def __init__(
        self, broker: Broker, *, keepalive: int = KEEPALIVE, may_send: Callable[[], bool] | None = None
    ) -> None:
        """`may_send` is asked just before bytes go to the network. A no cuts the connection instead."""
        self._may_send = may_send or (lambda: True)
        self.broker = broker
        self._keepalive = keepalive
        self._modern = True
        self._connections: set[MqttConnection] = set()

    def connect(self, session: Session, listener: Listener) -> "MqttConnection":
        connection = MqttConnection(self, session, listener)
        self._connections.add(connection)
        connection.task.add_done_callback(lambda _: self._connections.discard(connection))
        return connection

    async def probe(self) -> None:
        """Log in once and leave. Raises `Unreachable` or `Refused`."""
        link = await self.open(Session(f"bl-probe-{uuid.uuid4().hex[:12]}"), Link.leave, _ignore, _ignore)
        await link.ended

    async def drain(self) -> None:
        """Wait until the connections that were closed have sent what they held, or given up."""
        if leaving := [connection.task for connection in self._connections if connection.closed]:
            await asyncio.wait(leaving)

    async def open(
        self,
        session: Session,
        on_ready: Callable[[Link], None],
        on_message: Callable[[Message], None],
        on_trouble: Callable[[BusError], None],
    ) -> Link:
        """One attempt at a connection that is logged in and subscribed."""

        async def attempt(version: MQTTProtocolVersion) -> Link:
            ready: asyncio.Future[BusError | None] = asyncio.get_running_loop().create_future()

            def became_ready(link: Link) -> None:
                ready.set_result(None)
                on_ready(link)

            link = Link(
                self.broker,
                session,
                version,
                self._keepalive,
                became_ready,
                on_message,
                on_trouble,
                self._may_send,
            )
            await _dial(self.broker, link)
            try:
                await asyncio.wait(
                    (ready, link.ended), timeout=LOGIN_TIMEOUT, return_when=asyncio.FIRST_COMPLETED
                )
            finally:
                if not link.ready:
                    link.abort()
            if link.ready:
                return link
            if link.ended.done():
                raise link.ended.result()
            raise Unreachable(f"{self.broker} does not answer the login; check that it is an MQTT broker")

        if self._modern:
            try:
                return await attempt(MQTTv5)
            except VersionRefused:
                self._modern = False
            except HungUp:
                pass  # Some brokers say no to MQTT 5 in this way.
        return await attempt(MQTTv311)


class MqttConnection:
    def __init__(self, bus: MqttBus, session: Session, listener: Listener) -> None:
        self.closed = False
        self._listener = listener
        self._link: Link | None = None
        self._loop = asyncio.get_running_loop()
        self.task = self._loop.create_task(self._stay_connected(bus, session))

    @property
    def backlog(self) -> int:
        return self._link.backlog if self._link else 0

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        if self._link and not self.closed:
            self._link.publish(topic, payload, qos, retain)

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        if self._link:
            self._link.leave()
            give_up = self._loop.call_later(DRAIN_TIMEOUT, self.task.cancel)
            self.task.add_done_callback(lambda _: give_up.cancel())
        else:
            self.task.cancel()

    def kill(self) -> None:
        """Vanish as in a crash: what is waiting is lost, and the broker sends the will."""
        self.closed = True
        if self._link:
            self._link.abort()
        self.task.cancel()

    async def _stay_connected(self, bus: MqttBus, session: Session) -> None:
        backoff = FIRST_BACKOFF
        suspects: deque[str | None] = deque(maxlen=STRIKES)
        while not self.closed:
            began = self._loop.time()
            try:
                link = await bus.open(session, self._ready, self._received, self._troubled)
                while not (await asyncio.wait((link.ended,), timeout=1))[0]:
                    link.keep_alive()
            except BusError as error:
                self._tell(self._listener.troubled, error)
            else:
                self._link = None
                self._tell(self._listener.disconnected)
                self._tell(self._listener.troubled, link.ended.result())
                size, topic = link.largest_in_flight
                suspects.append(topic if size >= LARGE and self._loop.time() - began < KEEPALIVE else None)
                if suspects.count(topic) == STRIKES:
                    self._troubled(too_large(bus.broker, size, topic))
                # A connection that is thrown off at once, as by a twin, does not earn a quick retry.
                if self._loop.time() - began > MAX_BACKOFF:
                    backoff = FIRST_BACKOFF
            finally:
                if self._link:
                    self._link.abort()
                    self._link = None
            if not self.closed:
                await asyncio.sleep(backoff * random.uniform(0.5, 1))
                backoff = min(2 * backoff, MAX_BACKOFF)

    def _tell(self, callback: Callable[..., None], *arguments: object) -> None:
        try:
            if not self.closed:
                callback(*arguments)
        except Exception as error:
            self._loop.call_exception_handler({"message": "a bus listener failed", "exception": error})

    def _ready(self, link: Link) -> None:
        if self.closed:
            link.leave()
        else:
            self._link = link
            self._listener.connected()

    def _received(self, message: Message) -> None:
        if not self.closed:
            self._listener.received(message)

    def _troubled(self, error: BusError) -> None:
        self._tell(self._listener.troubled, error)


def _ignore(_: object) -> None:
    """A probe subscribes to nothing and publishes nothing."""


async def _dial(broker: Broker, link: Link) -> None:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT):
            await asyncio.get_running_loop().create_connection(
                lambda: link, broker.host, broker.port, ssl=broker.tls
            )
    except ssl.SSLCertVerificationError as error:
        raise Refused(
            f"the certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}; "
            "check --ca-file and the host name"
        ) from None
    except ssl.SSLError as error:
        raise Refused(
            f"no TLS session with {broker} ({error.reason}); check the port and --cert-file"
        ) from None
    except socket.gaierror:
        raise Unreachable(f"cannot reach {broker}: unknown host; check the name in --broker") from None
    except TimeoutError:
        raise Unreachable(
            f"cannot reach {broker}: no answer in {CONNECT_TIMEOUT:g} s; check the address and the firewall"
        ) from None
    except OSError as error:
        if broker.tls and isinstance(error, ConnectionResetError):
            raise Unreachable(f"{broker} hung up on TLS; check the port, or write mqtt://") from None
        cause = os.strerror(error.errno).lower() if error.errno else "no connection"
        raise Unreachable(
            f"cannot reach {broker}: {cause}; start a broker there, or name another with --broker"
        ) from None
