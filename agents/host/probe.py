"""A gateway port without agents behind it, for commissioning."""

import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress

from pydantic import BaseModel

from agents.gateways.config import GatewayFile
from agents.gateways.ledger import Ledger, ledger_key
from agents.gateways.tag_port import GatewayPort
from agents.health_view import HealthView
from agents.host.input_limits import InputLimits
from agents.settings import Settings
from agents.station.commands import duration_of, is_possible
from agents.store.journal import Record
from bus.clock import Clock, Timer
from bus.messages import Command, Condition, EquipmentStatus, Presence, Result, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Callbacks, Connection, Message, Session
from pta_mpc.model.layout import Layout

MAX_TOPICS = 10_000


class Probe:
    """A `PortContext` that notes what the port finds. It writes only to the station being exercised."""

    shard = 0

    def __init__(
        self, layout: Layout, file: GatewayFile, bus: Bus, wall: Clock, topics: Topics, exercise: str | None
    ) -> None:
        self.topics, self.stations, self.shadow = topics, layout.station, exercise is None
        self.statuses: dict[str, EquipmentStatus] = {}
        self.result: Result | None = None
        channels = file.stations[exercise].channels if exercise else {}
        self._ledgers = {ledger_key(exercise or "", name): Ledger(unclean=True) for name in channels}
        """Each channel of the station being exercised begins with the command that does nothing."""
        self.topics_seen: set[str] = set()
        self.trouble: BusError | None = None
        self.controller_seen = False
        self.controller_expected = False
        """The broker remembers a host that has not said goodbye, which may be alive but slow."""
        self._layout, self._bus, self._wall, self._exercise = layout, bus, wall, exercise
        self._view = HealthView(layout, lambda: None)
        self._armed = False
        self._limits = InputLimits(Settings.max_rate, wall.now)
        self.port = GatewayPort(file, self, explain=True)
        self._main = self._open([topics.presence(), *self.port.subscriptions()], self._received)
        self._survey = self._open(["#"], self._note_topic)

    def arm(self) -> None:
        self._armed = True
        self.port.activated()

    def close(self) -> None:
        self.port.close()
        self._main.close()
        self._survey.close()

    def now(self) -> float:
        return self._wall.now()

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        return self._wall.call_later(delay, callback, background=True)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        self._main.publish(topic, payload, retain=retain, qos=qos)

    def after_commit(self, callback: Callable[[], object]) -> None:
        callback()

    def connect(
        self,
        session: Session,
        received: Callable[[Message], None],
        connected: Callable[[], None],
        disconnected: Callable[[], None],
    ) -> Connection:
        return self._bus.connect(session, Callbacks(received, connected, disconnected, self._troubled))

    def permits(self, station: str, command: Command | None) -> bool:
        safe = command is None or is_possible(self._view, station, command)
        return safe and station == self._exercise and self._armed and not self.controller_seen

    def holds(self, station: str, product: str) -> bool:
        return False

    def duration(self, station: str, command: Command) -> float:
        return duration_of(self._layout, station, command)

    def save(self, kind: str, key: str, record: BaseModel | None) -> None:
        """A probe keeps nothing."""

    def load(self, kind: str, model: type[Record]) -> Mapping[str, Record]:
        return {key: ledger for key, ledger in self._ledgers.items() if isinstance(ledger, model)}

    def report_status(self, station: str, status: EquipmentStatus) -> None:
        self.statuses[station] = status
        self._view.update({station: Condition(state=status.state, links_down=status.links_down)})

    def report_result(self, station: str, result: Result) -> None:
        if station == self._exercise:
            self.result = result

    def drop(self, topic: str, kind: str, cause: str) -> None:
        self._limits.drop(topic, kind, cause)

    def _open(self, filters: list[str], received: Callable[[Message], None]) -> Connection:
        session = Session(f"bl-gw-{uuid.uuid4().hex[:16]}", dict.fromkeys(filters, 0))
        return self.connect(session, received, lambda: None, lambda: None)

    def _received(self, message: Message) -> None:
        if self.topics.split(message.topic)[::2] == ["hosts", "presence"]:
            with suppress(Unreadable):
                there = Presence.decode(message.payload).phase != "gone"
                self.controller_expected |= there
                self.controller_seen |= there and not message.retained
        elif self._limits.admits(message):
            self.port.receive(message)

    def _note_topic(self, message: Message) -> None:
        if len(self.topics_seen) < MAX_TOPICS and not message.topic.startswith(self.topics.root):
            self.topics_seen.add(message.topic[:1000])

    def _troubled(self, error: BusError) -> None:
        self.trouble = error
