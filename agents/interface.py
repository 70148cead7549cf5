"""All that an agent is handed by its host. Agents touch nothing else, so they run on any clock and bus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from agents.health_view import HealthView
from agents.messages import AgentMessage
from agents.settings import Settings
from agents.store.journal import Journal
from bus.clock import Clock, Timer
from bus.messages import Payload
from bus.topics import Topics
from pta_mpc.model.layout import Layout
from pta_mpc.planner import Planner
from pta_mpc.query import Work

Guard = Callable[[Callable[[], object]], None]


class Agent(Protocol):
    def decide(self) -> Work[None] | None:
        """Decide what to do next. Long work changes nothing before its last pause: it may be dropped."""


class Queues(Protocol):
    """What a product tells others of its place, and learns of theirs."""

    def place(self, product: str, stations: tuple[str, ...], waiting: bool) -> None: ...

    def expected_wait(self, product: str, route: Sequence[str], stay: float) -> float: ...


class Timers:
    """A clock whose callbacks end with the host, and stop it if they fail."""

    def __init__(self, clock: Clock, guard: Guard) -> None:
        self.now = clock.now
        self._clock = clock
        self._guard = guard

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        return self._clock.call_at(when, lambda: self._guard(callback), background=background)

    def call_later(self, delay: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        return self.call_at(self.now() + delay, callback, background=background)


@dataclass(frozen=True)
class Services:
    layout: Layout
    zones: dict[str, str]
    settings: Settings
    topics: Topics
    clock: Timers
    """The plant's time, which a simulation may speed up or pause."""
    wall: Timers
    """Real time, for repeats and heartbeats."""
    journal: Journal
    schedule: Callable[[Agent], None]
    """Have an agent decide afresh in the next turn, dropping what it was working on."""
    view: HealthView
    congestion: Queues
    planner: Planner
    is_active: Callable[[], bool]
    """Whether the host is connected and sure of holding its shard."""
    send: Callable[[AgentMessage], None]
    publish: Callable[[str, bytes, bool], None]
    """Topic, payload and whether to retain it; sent after the next commit."""

    def retain(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), True)

    def announce(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), False)
