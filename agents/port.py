"""The seam between station agents and whatever speaks to their equipment."""

from collections.abc import Callable, Mapping
from typing import Protocol

from pydantic import BaseModel

from agents.store.journal import Record
from bus.clock import Timer
from bus.messages import Command, EquipmentStatus, Result
from bus.topics import Topics
from bus.transport import Connection, Message, Session
from pta_mpc.model.station import Station


class PortContext(Protocol):
    """What the host offers a port."""

    @property
    def topics(self) -> Topics: ...

    @property
    def stations(self) -> Mapping[str, Station]:
        """The stations whose agents run on this host."""

    @property
    def shard(self) -> int: ...

    @property
    def shadow(self) -> bool:
        """The host only watches: `send` is never called, and the port must write nothing to the plant."""

    def now(self) -> float:
        """Real seconds on the host's clock."""

    def call_later(self, delay: float, callback: Callable[[], object]) -> Timer:
        """A background timer in real seconds, which ends with the host."""

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 1) -> None:
        """Publish, once all that was saved before is on disk."""

    def after_commit(self, callback: Callable[[], object]) -> None:
        """Call back once all that was saved before is on disk; for writes on a connection of one's own."""

    def connect(
        self,
        session: Session,
        received: Callable[[Message], None],
        connected: Callable[[], None],
        disconnected: Callable[[], None],
    ) -> Connection:
        """Open a further connection to the host's broker. The port closes it."""

    def permits(self, station: str, command: Command | None) -> bool:
        """Whether a command that has had to wait is safe to send now; for None, one that does nothing."""

    def holds(self, station: str, product: str) -> bool:
        """Whether the product has one of the station's slots."""

    def duration(self, station: str, command: Command) -> float:
        """Seconds that the layout gives this command."""

    def save(self, kind: str, key: str, record: BaseModel | None) -> None:
        """Keep a record across restarts; None deletes it."""

    def load(self, kind: str, model: type[Record]) -> Mapping[str, Record]:
        """The records of one kind, by key, as they were at the start."""

    def report_status(self, station: str, status: EquipmentStatus) -> None: ...

    def report_result(self, station: str, result: Result) -> None: ...

    def drop(self, topic: str, kind: str, cause: str) -> None:
        """Count a message that cannot be used under `kind`, and log it once per topic and kind."""


class Port(Protocol):
    """Turns equipment's messages into statuses and results, and commands into its messages."""

    def subscriptions(self) -> list[str]:
        """Topic filters for the host's connection. They must not overlap."""

    def activated(self) -> None:
        """The host holds its shard and may command equipment: at the start, and after each outage."""

    def receive(self, message: Message) -> None: ...

    def send(self, station: str, command: Command) -> None:
        """Called for a new command, and again and again until a result is reported or it is withdrawn.

        The calls pause while the station, or the target of a move, is not usable. A station that
        holds several products may have several commands open.
        """

    def keeps_id(self, station: str) -> bool:
        """Whether equipment sees the command's own id, and so knows a repeat without the port's help."""

    def withdraw(self, station: str, command: Command) -> None:
        """An operator has settled the matter: this command needs no answer any more."""

    def close(self) -> None: ...


PortFactory = Callable[[PortContext], Port]
