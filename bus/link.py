"""One TCP connection to a broker: paho speaks MQTT, and asyncio moves the bytes.

Every connection has a paho client of its own, so nothing published on one is sent on the next.
"""

import asyncio
import ssl
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from bus.broker import PASSWORD_VARIABLE, Broker
from bus.limits import Limits, needs, too_large
from bus.sockets import discard_on_close, resend_for
from bus.transport import BusError, Denied, Message, Refused, Session, Unreachable

MAX_BACKLOG_BYTES = 256 * 2**20
"""Waiting to be sent on one connection. Beyond it the connection is dropped and made afresh."""
SEND_WINDOW = 256
"""QoS 1 messages on their way at once, unless the broker asks for fewer."""
RECEIVE_WINDOW = 20_000
"""Unacknowledged messages that an MQTT 5 broker may send, which keeps a burst out of its short queue."""
SESSION_EXPIRY = 7 * 86400
_BYTES_PER_ENTRY = 200
_GOODBYE_TIMEOUT = 2.0
_READ_SLICE = 32 * 1024

_UNSUPPORTED_VERSION = 0x84
_NOT_AUTHORISED = 0x87
_TOO_LARGE = 0x95
_LACKING = {0x9A: "retain", 0x9B: "qos"}
_BAD_LOGIN = (0x86, _NOT_AUTHORISED, 0x8A, 0x8C)


class VersionRefused(Unreachable):
    """The broker does not speak this version of MQTT."""


class HungUp(Unreachable):
    """The broker closed the connection before it answered the login."""


class _Pipe:
    """Stands in for paho's socket, so that a burst costs one system call and not three a message."""

    def __init__(self) -> None:
        self.incoming = bytearray()
        self.outgoing = bytearray()
        self.closed = False

    def recv(self, size: int) -> bytearray:
        if not self.incoming:
            raise BlockingIOError
        data = self.incoming[:size]
        del self.incoming[:size]
        return data

    def send(self, data: bytes) -> int:
        self.outgoing += data
        return len(data)

    def close(self) -> None:
        self.closed = True

    def fileno(self) -> int:
        return -1

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""


class _PipedClient(paho.Client):
    pipe: _Pipe

    def _create_socket(self) -> Any:
        return self.pipe


class Link(asyncio.BufferedProtocol):
    def __init__(
        self,
        broker: Broker,
        session: Session,
        version: MQTTProtocolVersion,
        keepalive: int,
        on_ready: Callable[["Link"], None],
        on_message: Callable[[Message], None],
        on_trouble: Callable[[BusError], None],
        may_send: Callable[[], bool],
    ) -> None:
        self._may_send = may_send
        self._loop = asyncio.get_running_loop()
        self.ready = False
        """Logged in and subscribed."""
        self.ended: asyncio.Future[BusError] = self._loop.create_future()
        self._broker, self._session, self._keepalive = broker, session, keepalive
        self._on_ready, self._on_message, self._on_trouble = on_ready, on_message, on_trouble
        self._modern = version == paho.MQTTv5
        self._transport: asyncio.Transport
        self._buffer = memoryview(bytearray(_READ_SLICE))
        self._pipe = _Pipe()
        self._events: deque[Callable[[], object]] = deque()
        self._early: list[Message] = []
        self._queue: deque[tuple[str, bytes, int, bool]] = deque()
        self._queued_bytes = 0
        self._in_flight: dict[int, tuple[int, str]] = {}
        """The size and topic of each message that the broker has yet to acknowledge."""
        self._limits = Limits()
        self._subscribing: dict[int | None, list[str]] = {}
        self._window = SEND_WINDOW
        self._cause: BusError | None = None
        self._answered = self._subscribed = self._flush_due = self._paused = self._leaving = False
        self._client = client = _PipedClient(
            CallbackAPIVersion.VERSION2,
            session.client_id,
            clean_session=None if self._modern else not session.persistent,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=session.persistent,
        )
        client.pipe = self._pipe
        client.max_inflight_messages = 0
        client.on_connect, client.on_subscribe = self._connack, self._suback
        client.on_message, client.on_publish = self._publication, self._puback
        client.on_disconnect = self._disconnection
        # With this set, paho leaves the writing to `_flush`, once for a whole burst.
        client.on_socket_register_write = lambda *_: None
        if broker.username:
            client.username_pw_set(broker.username, broker.password)

    @property
    def backlog(self) -> int:
        return len(self._queue) + len(self._in_flight)

    @property
    def largest_in_flight(self) -> tuple[int, str]:
        return max(self._in_flight.values(), default=(0, ""))

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        if problem := self._limits.problem(self._broker, topic, payload, qos, retain):
            self._loop.call_soon(self._on_trouble, problem)
            return
        self._queue.append((topic, payload, qos, retain))
        self._queued_bytes += len(payload) + _BYTES_PER_ENTRY
        if self._queued_bytes > MAX_BACKLOG_BYTES:
            self.abort(Unreachable(f"{self._broker} takes messages too slowly; connecting afresh"))
        self._flush_soon()

    def leave(self) -> None:
        """Disconnect once the broker has taken all that is waiting."""
        self._leaving = True
        self._flush_soon()

    def abort(self, cause: BusError | None = None) -> None:
        self._cause = self._cause or cause
        self._queue.clear()
        self._queued_bytes = 0
        self._transport.abort()

    def keep_alive(self) -> None:
        self._client.loop_misc()
        self._flush()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # asyncio sets TCP_NODELAY on every TCP transport.
        self._transport = cast(asyncio.Transport, transport)
        discard_on_close(transport)
        broker, session = self._broker, self._session
        if session.will:
            self._client.will_set(*session.will(), qos=1, retain=True)
        options: dict[str, Any] = {}
        if self._modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_WINDOW
            properties.SessionExpiryInterval = SESSION_EXPIRY if session.persistent else 0
            options = {"clean_start": not session.persistent, "properties": properties}
        self._client.connect(broker.host, broker.port, self._keepalive, **options)
        self._flush()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        pipe = self._pipe
        pipe.incoming += self._buffer[:nbytes]
        self._flush_due = True
        try:
            while pipe.incoming and not pipe.closed:
                self._client.loop_read()
        except Exception:  # paho has no one class for bytes that it cannot parse.
            self.abort(Unreachable(f"{self._broker} does not answer in MQTT; check the port"))
        # Listeners run outside paho, so that their errors cannot leave it halfway through a packet.
        while self._events:
            try:
                self._events.popleft()()
            except Exception as error:
                self._loop.call_exception_handler({"message": "a bus listener failed", "exception": error})
        self._flush()

    def pause_writing(self) -> None:
        self._paused = True

    def resume_writing(self) -> None:
        self._paused = False
        self._flush_soon()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(self._cause or self._explain_loss(exc))

    def _explain_loss(self, error: Exception | None) -> BusError:
        broker = self._broker
        if self._answered:
            return Unreachable(f"lost the connection to {broker}")
        if isinstance(error, ssl.SSLError):
            return Refused(f"{broker} refused the TLS session ({error.reason}); check --cert-file")
        hint = "a client certificate (--cert-file)" if broker.tls else "TLS (mqtts://)"
        return HungUp(f"{broker} hung up before the login; check the port, and whether it needs {hint}")

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if self._transport.is_closing():
            return
        queue, pipe = self._queue, self._pipe
        while queue and not self._paused and (len(self._in_flight) < self._window or not queue[0][2]):
            topic, payload, qos, retain = queue.popleft()
            self._queued_bytes -= len(payload) + _BYTES_PER_ENTRY
            try:
                sent = self._client.publish(topic, payload, qos, retain)
            except ValueError as error:
                self._on_trouble(BusError(f"cannot publish to {topic[:200]!r}: {error}"))
                continue
            if qos:
                self._in_flight[sent.mid] = len(payload), topic
        if self._leaving and not self.backlog:
            self._client.disconnect()
        if self._client.want_write():
            self._client.loop_write()
        if pipe.outgoing:
            data, pipe.outgoing = pipe.outgoing, bytearray()
            if not self._may_send():
                self.abort(
                    Unreachable(f"left {self._broker}, as this host may no longer speak for the plant")
                )
                return
            self._transport.write(data)
        if pipe.closed and self._leaving:
            # The goodbye must arrive, or the broker would send the will.
            discard_on_close(self._transport, False)
            resend_for(self._transport, _GOODBYE_TIMEOUT)
            self._transport.close()
        elif pipe.closed:
            self.abort()

    def _connack(
        self, client: paho.Client, _data: None, _flags: object, reason: ReasonCode, properties: object
    ) -> None:
        self._answered = True
        broker = self._broker
        if reason.value == _UNSUPPORTED_VERSION:
            self._cause = VersionRefused(f"{broker} speaks neither MQTT 5 nor 3.1.1")
        elif reason.value in _BAD_LOGIN:
            who = f"of {broker.username!r}" if broker.username else "without a user name"
            self._cause = Refused(
                f"{broker} refused the login {who} ({reason}); "
                f"check --username, and {PASSWORD_VARIABLE} or --password-file"
            )
        elif reason.value in _LACKING:
            self._cause = needs(broker, _LACKING[reason.value])
        elif reason.is_failure:
            self._cause = Unreachable(f"{broker} turned the connection down: {reason}")
        else:
            self._window = min(SEND_WINDOW, getattr(properties, "ReceiveMaximum", SEND_WINDOW))
            self._limits = Limits.of(properties)
            for filters in self._limits.in_packets(self._session.subscriptions):
                _, number = client.subscribe([(each, self._session.subscriptions[each]) for each in filters])
                self._subscribing[number] = filters
            if not self._subscribing:
                self._events.append(self._become_ready)

    def _suback(
        self, _client: paho.Client, _data: None, number: int, reasons: list[ReasonCode], _properties: object
    ) -> None:
        filters = self._subscribing.pop(number, [])
        if filters and not self._subscribing:
            self._subscribed = True
            self._events.append(self._become_ready)
        for topic_filter, reason in zip(filters, reasons, strict=False):
            if reason.is_failure:
                self._deny(f"the subscription to {topic_filter}")
            elif self._session.persistent and reason.value < self._session.subscriptions[topic_filter]:
                # MQTT 3.1.1 has no other way to say it.
                self._events.append(partial(self._on_trouble, needs(self._broker, "qos")))

    def _become_ready(self) -> None:
        self.ready = True
        self._events.extendleft(partial(self._on_message, message) for message in reversed(self._early))
        self._early.clear()
        self._on_ready(self)

    def _publication(self, _client: paho.Client, _data: None, received: paho.MQTTMessage) -> None:
        ack = partial(self._ack, received.mid) if received.qos and self._session.persistent else None
        message = Message(received.topic, bytes(received.payload), bool(received.retain), ack)
        if self._subscribed or not self._session.subscriptions:
            self._events.append(partial(self._on_message, message))
        else:
            self._early.append(message)

    def _ack(self, number: int) -> None:
        self._client.ack(number, 1)
        self._flush_soon()

    def _puback(
        self, _client: paho.Client, _data: None, number: int, reason: ReasonCode, _properties: object
    ) -> None:
        size, topic = self._in_flight.pop(number, (0, ""))
        if reason.value == _NOT_AUTHORISED:
            self._deny(f"publishing to {topic}")
        elif reason.value == _TOO_LARGE:
            self._events.append(partial(self._on_trouble, too_large(self._broker, size, topic)))
        elif reason.is_failure:
            error = BusError(f"{self._broker} did not take a message on {topic}: {reason}")
            self._events.append(partial(self._on_trouble, error))

    def _deny(self, what: str) -> None:
        who = repr(self._broker.username) if self._broker.username else "this client"
        error = Denied(f"{self._broker} denied {who} {what}; check the broker's access rules")
        self._events.append(partial(self._on_trouble, error))

    def _disconnection(
        self, _client: paho.Client, _data: None, flags: paho.DisconnectFlags, reason: ReasonCode, _: object
    ) -> None:
        if self._cause is None and reason.value in _LACKING:
            self._cause = needs(self._broker, _LACKING[reason.value])
        elif self._cause is None and reason.value == _TOO_LARGE and self._in_flight:
            self._cause = too_large(self._broker, *self.largest_in_flight)
        elif self._cause is None and flags.is_disconnect_packet_from_server:
            kind = Denied if reason.value == _NOT_AUTHORISED else Unreachable
            self._cause = kind(f"{self._broker} ended the connection: {reason}")
        elif self._cause is None and reason == "Keep alive timeout":
            self._cause = Unreachable(f"{self._broker} has stopped answering")
