"""What MQTT and the in-memory bus have in common.

A bus promises little: a message may be lost, doubled, late or out of order. What is published
without a connection is dropped, never sent later. Whoever needs an answer repeats the question.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol


class BusError(Exception):
    """The broker cannot be used. The message is one line with the address, the cause and what to try."""


class Unreachable(BusError):
    """No connection. The bus keeps trying."""


class Refused(BusError):
    """The broker turned down the login or the certificate, or its own certificate is not trusted."""


class Denied(BusError):
    """The broker's access rules forbid a publish or a subscription."""


class Unsuitable(BusError):
    """The broker lacks retained messages or QoS 1, so trying again cannot help."""


class TooLarge(BusError):
    """A message is past the broker's limit on size, and was not delivered."""

    def __init__(self, text: str, topic: str = "") -> None:
        super().__init__(text)
        self.topic = topic


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    """Handed over on subscribing, from the broker's memory: it may be of any age."""
    ack: Callable[[], None] | None = None
    """In a persistent session: call it once the message is stored, or the broker will send it again."""


@dataclass(frozen=True)
class Session:
    client_id: str
    subscriptions: Mapping[str, int] = field(default_factory=dict)
    """Topic filters and their QoS, renewed on every connect."""
    will: Callable[[], tuple[str, bytes]] | None = None
    """Gives the topic and payload of a retained QoS 1 will; asked at every connect."""
    persistent: bool = False
    """The broker keeps QoS 1 messages while this client is away."""


class Listener(Protocol):
    def connected(self) -> None:
        """Connected and subscribed, for the first time or again. Comes before any message."""

    def disconnected(self) -> None: ...

    def received(self, message: Message, /) -> None: ...

    def troubled(self, error: BusError, /) -> None:
        """Something went wrong that the user should hear of. The bus goes on trying."""


def _ignore(*_: object) -> None:
    """For news that is of no interest."""


@dataclass
class Callbacks:
    """A `Listener` made of functions."""

    received: Callable[[Message], None]
    connected: Callable[[], None] = _ignore
    disconnected: Callable[[], None] = _ignore
    troubled: Callable[[BusError], None] = _ignore


class Connection(Protocol):
    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None: ...

    @property
    def backlog(self) -> int:
        """Messages published that the broker has yet to take."""

    def close(self) -> None:
        """Send what is waiting, then leave without a will. The listener hears nothing more."""


class Bus(Protocol):
    def connect(self, session: Session, listener: Listener) -> Connection:
        """Start connecting, and keep connected until closed. The listener is called only later."""
