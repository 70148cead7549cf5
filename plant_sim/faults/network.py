"""A network between machines and the in-memory broker, on which anything can go wrong."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random
from typing import NamedTuple

from bus.clock import Clock
from bus.memory import MemoryBus
from bus.transport import BusError, Connection, Listener, Message, Session


class Weather(NamedTuple):
    """What befalls each message on its way to the broker, and again on its way to each subscriber."""

    loss: float = 0
    duplication: float = 0
    delay: float = 0
    """The longest usual delay. Each copy draws its own, so messages overtake each other."""
    stragglers: float = 0
    """The share that is late by seconds. On the way to a subscriber it may outlive its sender."""
    latency: float = 0
    """Without `delay`: the same for all, so that messages keep their order, as on TCP."""


LONGEST_STRAGGLE = 4.0


class Network:
    def __init__(self, clock: Clock, random: Random) -> None:
        self.weather = Weather()
        self.broker = MemoryBus(clock)
        self.clock = clock
        self._random = random
        self._machines: list[Machine] = []

    def machine(self, watch: Callable[[str, bytes], None] = lambda topic, payload: None) -> "Machine":
        """`watch` sees all that the machine publishes."""
        self._machines.append(Machine(self, watch))
        return self._machines[-1]

    def restart_broker(self, downtime: float) -> None:
        """The broker comes back with no session and no retained message, and sends no will."""
        self.broker = MemoryBus(self.clock)
        for machine in self._machines:
            machine.disconnect(will=False)
            self.clock.call_later(downtime * self._random.uniform(1, 1.5), machine.reconnect)

    def carry(self, arrive: Callable[[], None]) -> None:
        weather, chance = self.weather, self._random.random
        if chance() < weather.loss:
            return
        for _ in range(1 + (chance() < weather.duplication)):
            longest = LONGEST_STRAGGLE if chance() < weather.stragglers else weather.delay
            if longest:
                self.clock.call_later(longest * chance(), arrive)
            elif weather.latency:
                self.clock.call_later(weather.latency, arrive)
            else:
                arrive()


class Machine:
    """One process's `Bus`."""

    def __init__(self, network: Network, watch: Callable[[str, bytes], None]) -> None:
        self.network = network
        self.watch = watch
        self.deaf = self.mute = False
        """A partition that neither end has noticed, in one direction or both."""
        self.online = True
        self._sockets: list[_Socket] = []

    def connect(self, session: Session, listener: Listener) -> Connection:
        self._sockets.append(socket := _Socket(self, session, listener))
        if self.online:
            socket.open()
        return socket

    def disconnect(self, will: bool) -> None:
        self.online = False
        for socket in self._sockets:
            socket.drop(will)

    def reconnect(self) -> None:
        self.online = True
        for socket in self._sockets:
            socket.open()

    def power_off(self, will: bool) -> None:
        for socket in self._sockets:
            socket.closed = True
        self.disconnect(will)


class _Socket:
    backlog = 0

    def __init__(self, machine: Machine, session: Session, listener: Listener) -> None:
        self.closed = False
        self._machine = machine
        self._network = machine.network
        self._session = session
        self._listener = listener
        self._inner: Connection | None = None
        self._will: tuple[str, bytes] | None = None

    def open(self) -> None:
        if self._inner is None and not self.closed:
            self._will = self._session.will() if self._session.will else None
            self._inner = self._network.broker.connect(replace(self._session, will=None), self)

    def drop(self, will: bool) -> None:
        inner, self._inner = self._inner, None
        if inner is None:
            return
        if will and self._will:
            inner.publish(*self._will, retain=True)
        inner.close()
        self.disconnected()

    def close(self) -> None:
        self.closed = True
        self.drop(will=False)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        self._machine.watch(topic, payload)
        if self._inner and not self._machine.mute:
            self._network.carry(partial(self._inner.publish, topic, payload, retain=retain, qos=qos))

    def connected(self) -> None:
        self._listener.connected()

    def disconnected(self) -> None:
        if not self.closed:
            self._listener.disconnected()

    def troubled(self, error: BusError) -> None:
        self._listener.troubled(error)

    def received(self, message: Message) -> None:
        if not self._machine.deaf:
            self._network.carry(partial(self._hand_over, self._inner, message))

    def _hand_over(self, connection: Connection | None, message: Message) -> None:
        if connection is self._inner:
            self._listener.received(message)
