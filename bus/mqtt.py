"""MQTT through paho, driven by the event loop.

Each attempt to connect has a client of its own, because paho would otherwise re-send what was
published before an outage, however old it is.
"""

import asyncio
import socket
import ssl
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from bus.broker import Broker
from bus.transport import BusError, Denied, Listener, Message, Refused, Session, Unreachable

KEEPALIVE = 10
CONNECT_TIMEOUT = 5
FIRST_BACKOFF, LONGEST_BACKOFF = 0.05, 2.0
FLUSH_TIMEOUT = 5
MAX_BACKLOG = 60_000
"""Unacknowledged publishes. Past it the connection is dropped, and all state is published afresh."""
READS_PER_TURN = 100
_BAD_LOGIN = (134, 135)


def tls_context(broker: Broker) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=broker.ca)
        if broker.certificate:
            context.load_cert_chain(broker.certificate, broker.key)
    except OSError as error:
        files = ", ".join(str(path) for path in (broker.ca, broker.certificate, broker.key) if path)
        raise Refused(f"cannot use the TLS files {files}: {error}") from None
    return context


class _Attempt:
    """One paho client, from connecting to losing its socket."""

    def __init__(self, broker: Broker, session: Session, deliver: Callable[[Message], None]) -> None:
        self.ready = asyncio.Event()
        self.ended = asyncio.Event()
        self.error: BusError | None = None
        self.backlog = 0
        self._loop = asyncio.get_running_loop()
        self._broker = broker
        self._session = session
        self._deliver = deliver
        self.on_ready: Callable[[], None] = lambda: None
        self._socket: Any = None
        self._heard = self._flush_due = False
        self.client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            session.client_id,
            clean_session=not session.persistent,
            manual_ack=True,
        )
        client.connect_timeout = CONNECT_TIMEOUT
        client.max_inflight_messages = 0
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_socket_close = lambda *_: self.end()
        self._unacknowledged: set[int] = set()
        if broker.tls:
            client.tls_set_context(tls_context(broker))
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if session.will:
            client.will_set(*session.will(), qos=1, retain=True)

    async def open(self) -> None:
        url = self._broker.url
        try:
            await asyncio.to_thread(self.client.connect, self._broker.host, self._broker.port, KEEPALIVE)
        except ssl.SSLError as error:
            raise Refused(f"TLS with {url} failed: {error}; check --ca and the certificates") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unreachable(
                f"cannot reach the broker at {url}: {cause}; start it, or name another with --broker"
            ) from None
        self._socket = self.client.socket()
        if self._socket is None:
            self.ended.set()
            return
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.on_socket_register_write = lambda *_: self._flush_soon()
        self._loop.add_reader(self._socket, self._read)
        self._flush()

    def publish(self, topic: str, payload: bytes, retain: bool, qos: int) -> None:
        if len(self._unacknowledged) >= MAX_BACKLOG:
            self.end()
            return
        sent = self.client.publish(topic, payload, qos, retain)
        if qos:
            self._unacknowledged.add(sent.mid)
            self.backlog = len(self._unacknowledged)

    def end(self) -> None:
        if self._socket is not None:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._loop.call_soon(self._socket.close)
            self._socket = None
        self.ended.set()

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if self._socket is not None:
            self.client.loop_write()
        if self._socket is not None and self.client.want_write():
            self._loop.add_writer(self._socket, self._writable)

    def _writable(self) -> None:
        self._loop.remove_writer(self._socket)
        self._flush()

    def _read(self) -> None:
        for _ in range(READS_PER_TURN):
            if self._socket is None:
                return
            self._heard = False
            self.client.loop_read()
            if not self._heard:
                break
        # TLS may hold bytes that it has already taken from the socket.
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._loop.call_soon(self._read)

    def _on_connect(
        self, client: paho.Client, _data: Any, _flags: Any, code: ReasonCode, _properties: Any
    ) -> None:
        if code.is_failure:
            kind = Refused if code.value in _BAD_LOGIN else Unreachable
            self.error = kind(
                f"the broker at {self._broker.url} refused the login: {code}; check BRANCHLINE_USER and BRANCHLINE_PASSWORD"
            )
            return
        if self._session.subscriptions:
            client.subscribe(list(self._session.subscriptions.items()))
        # The broker takes packets in order, so what is published from now on comes after the subscriptions.
        self.ready.set()
        self.on_ready()

    def _on_subscribe(
        self, _client: Any, _data: Any, _mid: int, codes: list[ReasonCode], _properties: Any
    ) -> None:
        for topic, code in zip(self._session.subscriptions, codes, strict=False):
            if code.is_failure:
                self.error = Denied(f"the broker at {self._broker.url} denied the subscription to {topic}")
                self.end()

    def _on_publish(self, _client: Any, _data: Any, mid: int, _code: Any, _properties: Any) -> None:
        self._heard = True
        self._unacknowledged.discard(mid)
        self.backlog = len(self._unacknowledged)

    def _on_message(self, client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        self._heard = True
        ack: Callable[[], None] | None = partial(self._ack, message.mid, message.qos) if message.qos else None
        if ack and not self._session.persistent:
            ack()
            ack = None
        self._deliver(Message(message.topic, message.payload, bool(message.retain), ack))

    def _ack(self, mid: int, qos: int) -> None:
        if self._socket is not None:
            self.client.ack(mid, qos)


class MqttConnection:
    def __init__(self, broker: Broker, session: Session, listener: Listener) -> None:
        self._broker = broker
        self._session = session
        self._listener = listener
        self._attempt: _Attempt | None = None
        self._closed = False
        self.task = asyncio.create_task(self._keep_connected())

    @property
    def backlog(self) -> int:
        return self._attempt.backlog if self._attempt else 0

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        attempt = self._attempt
        if attempt and attempt.ready.is_set() and not attempt.ended.is_set() and not self._closed:
            attempt.publish(topic, payload, retain, qos)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self.task.cancel()

    def _deliver(self, message: Message) -> None:
        if not self._closed:
            self._listener.received(message)

    def _connected(self) -> None:
        if not self._closed:
            self._listener.connected()

    async def _keep_connected(self) -> None:
        backoff = FIRST_BACKOFF
        while True:
            try:
                await self._connect_once()
            except BusError as error:
                self._listener.troubled(error)
            if self._attempt and self._attempt.ready.is_set() and not self._attempt.error:
                backoff = FIRST_BACKOFF
            await asyncio.sleep(backoff)
            backoff = min(LONGEST_BACKOFF, 2 * backoff)

    async def _connect_once(self) -> None:
        attempt = self._attempt = _Attempt(self._broker, self._session, self._deliver)
        attempt.on_ready = self._connected
        try:
            await attempt.open()
            while not attempt.ended.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await attempt.ended.wait()
                attempt.client.loop_misc()
        except asyncio.CancelledError:
            await _leave(attempt)
            raise
        finally:
            attempt.end()
        url = self._broker.url
        if attempt.ready.is_set():
            self._listener.disconnected()
            raise attempt.error or Unreachable(f"lost the broker at {url}; connecting again")
        if self._broker.tls:
            raise attempt.error or Refused(
                f"the broker at {url} hung up; it may want a client certificate (--cert)"
            )
        raise attempt.error or Unreachable(
            f"no MQTT broker answered at {url}; check the port, and whether it wants mqtts://"
        )


async def _leave(attempt: _Attempt) -> None:
    if attempt.ready.is_set():
        with suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_TIMEOUT):
                while attempt.backlog and not attempt.ended.is_set():
                    with suppress(TimeoutError):
                        await asyncio.wait_for(attempt.ended.wait(), 0.005)
                attempt.client.disconnect()
                await attempt.ended.wait()


class _Probe:
    def __init__(self) -> None:
        self.outcome: asyncio.Queue[BusError | None] = asyncio.Queue()
        self.troubled = self.outcome.put_nowait

    def connected(self) -> None:
        self.outcome.put_nowait(None)

    def disconnected(self) -> None:
        """The outcome is already known."""

    def received(self, message: Message) -> None:
        """It subscribes to nothing."""


class MqttBus:
    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._tasks: set[asyncio.Task[None]] = set()

    def connect(self, session: Session, listener: Listener) -> MqttConnection:
        connection = MqttConnection(self.broker, session, listener)
        self._tasks.add(connection.task)
        connection.task.add_done_callback(self._tasks.discard)
        return connection

    async def probe(self) -> None:
        """Raise a `BusError` unless the broker takes a connection."""
        probe = _Probe()
        connection = self.connect(Session(f"bl-{uuid.uuid4().hex[:20]}"), probe)  # type: ignore[arg-type]
        error = await probe.outcome.get()
        connection.close()
        await self.drain()
        if error:
            raise error

    async def drain(self) -> None:
        """Wait until the connections that were closed have sent what they had."""
        if closing := [task for task in self._tasks if task.cancelling()]:
            await asyncio.wait(closing)
