"""All that an agent is handed by its host. Agents touch nothing else, so they run on any clock and bus."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

from agents.forecast.board import Board
from agents.health_view import HealthView
from agents.messages import AgentMessage
from agents.settings import Settings
from agents.statuses import Statuses
from agents.store.journal import Journal
from bus.clock import Clock, Timer
from bus.messages import Payload, ProductStatus
from bus.topics import Topics
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Steps
from pta_mpc.planner import Planner
from pta_mpc.query import Work

Guard = Callable[[Callable[[], object]], None]

HORIZON = 32
"""Stations ahead whose queues count. Farther ones will have changed by the time they are reached."""
BLOCKED = 1e7
"""Seconds that a blocked product is expected to stay."""


class Agent(Protocol):
    def decide(self) -> Work[None] | None:
        """Decide what to do next. Long work changes nothing before its last pause: it may be dropped."""


class Zones(NamedTuple):
    """A zone is named after its least station id, or its least resource id if it has no station."""

    at: dict[str, str]
    """By station."""
    on: dict[tuple[str, str], str]
    """By link, for the moves that need a permit although their target may be in no zone."""

    @property
    def names(self) -> list[str]:
        return sorted({*self.at.values(), *self.on.values()})

    def stations_of(self, zone: str) -> list[str]:
        return [station for station, own in self.at.items() if own == zone]

    def of_move(self, source: str | None, target: str) -> str | None:
        """`source` is None for a load."""
        return self.at.get(target) or (self.on.get((source, target)) if source else None)

    def claim(self, zone: str, source: str | None, way: tuple[str, ...]) -> tuple[str, ...]:
        """The stretch of `way` whose moves need this zone's permits, before the product first leaves it."""
        for count, station in enumerate(way):
            if self.of_move(source, station) != zone or (count and self.at.get(source or "") != zone):
                return way[:count]
            source = station
        return way


class Position(NamedTuple):
    """What a product announces of itself."""

    route: tuple[str, ...]
    """From the station that it is in, or is moving into."""
    ready: float
    """When its stay there should end."""
    leaves: float = 0
    """When its traffic agent expects it to leave."""
    blocked: bool = False
    waiting: bool = False
    """It could yet go elsewhere."""
    parking: bool = False
    steps: Steps = ()
    """Those that it has yet to have done."""
    type: str | None = None
    since: float = math.inf
    """When its stay ended, if it has."""


class Queues(Protocol):
    """What a product tells others of its place, and learns of theirs. See `traffic.congestion`."""

    is_needed: bool
    """Some product has a choice of route."""

    def expect(self, steps: Steps) -> None: ...

    def cares_for(self, product: str) -> bool: ...

    def announce(self, product: str, position: Position) -> None: ...

    def withdraw(self, product: str) -> None: ...

    def park(self, product: str, places: Iterable[tuple[str, float]]) -> str | None: ...

    def entry(self, product: str, source: str, target: str, time: float, queued: bool) -> float: ...

    def present(self, station: str) -> Mapping[str, float]: ...

    def type_at(self, station: str, time: float, product: str) -> str | None: ...

    def is_wanted(self, station: str, product: str) -> int: ...


class Timers:
    """A clock whose callbacks end with the host, and stop it if they fail."""

    def __init__(self, clock: Clock, guard: Guard) -> None:
        self.now = clock.now
        self._clock = clock
        self._guard = guard

    def call_at(self, when: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        return self._clock.call_at(when, partial(self._guard, callback), background=background)

    def call_later(self, delay: float, callback: Callable[[], object], *, background: bool = False) -> Timer:
        return self.call_at(self.now() + delay, callback, background=background)

    def call_soon(self, callback: Callable[[], object]) -> None:
        self._clock.call_soon(partial(self._guard, callback))


@dataclass(frozen=True)
class Services:
    layout: Layout
    zones: Zones
    settings: Settings
    topics: Topics
    clock: Timers | Clock
    """The plant's time, which a simulation may speed up or pause."""
    wall: Timers | Clock
    """Real time, for repeats and heartbeats."""
    journal: Journal
    schedule: Callable[[Agent], None]
    """Have an agent decide afresh in the next turn, dropping what it was working on."""
    view: HealthView
    congestion: Queues
    board: Board
    planner: Planner
    is_active: Callable[[], bool]
    """Whether the host is connected and sure of holding its shard."""
    send: Callable[[AgentMessage], None]
    publish: Callable[[str, bytes, bool], None]
    """Topic, payload and whether to retain it; sent after the next commit."""
    statuses: Statuses
    sole_reader: Callable[[ProductStatus], None] | None = None
    """Where nobody on the bus reads products' statuses and events, this takes the few that end a run."""

    def retain(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), True)

    def announce(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), False)
