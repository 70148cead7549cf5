"""What a host offers the port that speaks to its equipment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pydantic import BaseModel

from agents.host.connections import Notice
from agents.interface import Services
from agents.station.commands import duration_of, is_possible
from agents.store.journal import Record
from bus.clock import Timer
from bus.messages import Command, EquipmentStatus, Result
from bus.topics import Topics
from bus.transport import Connection, Message, Session
from pta_mpc.model.station import Station


@dataclass(frozen=True)
class HostPortContext:
    """The host's `PortContext`."""

    services: Services
    stations: Mapping[str, Station]
    transmit: Callable[[str, bytes, bool, int], None]
    open_connection: Callable[[Session, Callable[[Message], None], Notice, Notice], Connection]
    on_status: Callable[[str, EquipmentStatus], None]
    report_result: Callable[[str, Result], None]
    on_drop: Callable[[str, str, str], None]
    has_slot: Callable[[str, str], bool]
    on_save: Callable[[], None]

    @property
    def topics(self) -> Topics:
        return self.services.topics

    @property
    def shard(self) -> int:
        return self.services.settings.shard

    @property
    def shadow(self) -> bool:
        return self.services.settings.shadow

    def now(self) -> float:
        return self.services.wall.now()

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        return self.services.wall.call_later(delay, callback, background=True)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        self.after_commit(lambda: self.transmit(topic, payload, retain, qos))

    @property
    def after_commit(self) -> Callable[[Callable[[], object]], None]:
        return self.services.journal.after_commit

    def connect(
        self, session: Session, received: Callable[[Message], None], connected: Notice, disconnected: Notice
    ) -> Connection:
        return self.open_connection(session, received, connected, disconnected)

    def permits(self, station: str, command: Command | None) -> bool:
        services = self.services
        safe = command is None or is_possible(services.view, station, command)
        return safe and services.is_active() and not self.shadow

    def holds(self, station: str, product: str) -> bool:
        return self.has_slot(station, product)

    def duration(self, station: str, command: Command) -> float:
        return duration_of(self.services.layout, station, command)

    def save(self, kind: str, key: str, record: BaseModel | None) -> None:
        self.services.journal.save(f"port {kind}", key, record)
        self.on_save()

    def load(self, kind: str, model: type[Record]) -> Mapping[str, Record]:
        return self.services.journal.load(f"port {kind}", model)

    def report_status(self, station: str, status: EquipmentStatus) -> None:
        self.on_status(station, status)

    def drop(self, topic: str, kind: str, cause: str) -> None:
        self.on_drop(topic, kind, cause)
