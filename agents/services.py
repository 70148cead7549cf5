"""All that an agent is handed by its host. Agents touch nothing else, so they run on any clock and bus."""

from collections.abc import Callable
from dataclasses import dataclass

from agents.agenda import Agenda
from agents.crowd import Crowd
from agents.journal import Journal
from agents.letters import Letter
from agents.settings import Settings
from agents.view import View
from bus.clock import Clock, Timer
from bus.messages import Payload
from bus.topics import Topics
from pta_mpc.layout import Layout
from pta_mpc.planner import Planner

Guard = Callable[[Callable[[], object]], None]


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
    agenda: Agenda
    view: View
    crowd: Crowd
    planner: Planner
    is_active: Callable[[], bool]
    """Whether the host is connected and sure of holding its shard."""
    send: Callable[[Letter], None]
    publish: Callable[[str, bytes, bool], None]
    """Topic, payload and whether to retain it; sent after the next commit."""

    def retain(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), True)

    def announce(self, topic: str, payload: Payload) -> None:
        self.publish(topic, payload.encode(), False)
