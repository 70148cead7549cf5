"""Command ids, which never go back, and the mark that a host leaves on the broker before it uses one."""

import uuid
from dataclasses import dataclass

from agents.interface import Services
from bus.messages import MAX_COMMAND_ID, Payload

_ID_EPOCH = 1_790_000_000
_IDS_PER_SECOND = 2
_ID_BLOCK = 10_000


class IdReservation(Payload):
    """Retained, for a successor that has no memory or an old one."""

    up_to: int
    store: str = ""
    commands: int = 0
    """How many that memory had given when this was published, counting each step of a handshake."""


@dataclass(slots=True, kw_only=True)
class Lineage:
    name: str
    """What other hosts and the broker know this memory by. An old copy takes a new name."""
    commands: int = 0
    reserved: int = 0
    """The highest id of the latest mark, which a crash may have kept from the broker."""


class CommandIds:
    def __init__(self, services: Services, store: str) -> None:
        settings = services.settings
        self._services = services
        self._lineage = services.journal.fetch("lineage", "", Lineage) or Lineage(name=store)
        self._public = not (settings.simulated or settings.shadow)
        # The time of day helps where both the memory and the broker have forgotten, unless it is absurd.
        by_time = int((services.wall.now() - _ID_EPOCH) * _IDS_PER_SECOND)
        self._floor = by_time if self._public and 0 < by_time < MAX_COMMAND_ID // 2 else 0
        self._due = False

    @property
    def name(self) -> str:
        return self._lineage.name

    def start_above(self, mark: IdReservation) -> bool:
        """Take note of the ids that may have been used. Whether this memory has missed any commands."""
        if 0 < mark.up_to < MAX_COMMAND_ID:
            self._floor = max(self._floor, mark.up_to)
        return bool(mark.store) and (mark.store != self.name or mark.commands > self._lineage.commands)

    def rename(self) -> None:
        self._lineage.name = uuid.uuid4().hex
        self._changed()

    def next_id(self, last: int) -> int:
        new = (last if last > self._floor else self._floor) % MAX_COMMAND_ID + 1
        if new == 1:
            self._floor = self._lineage.reserved = 0
        if new > self._lineage.reserved:
            self._lineage.reserved = new + _ID_BLOCK
        self._lineage.commands += 1
        if self._public or self._services.journal.durable:
            self._changed()
        return new

    def note_write(self) -> None:
        """A port is about to write to a PLC, which an old memory must not do again either."""
        if self._public and self._services.is_active():
            self._lineage.commands += 1
            self._services.journal.save("lineage", "", self._lineage)
            self.publish()

    def publish(self) -> None:
        self._due = False
        if self._public:
            services, lineage = self._services, self._lineage
            up_to = max(lineage.reserved, self._floor)
            mark = IdReservation(up_to=up_to, store=lineage.name, commands=lineage.commands)
            services.retain(services.topics.ids(services.settings.shard), mark)

    def _changed(self) -> None:
        self._services.journal.save("lineage", "", self._lineage)
        # One mark for a whole commit, and ahead of that commit's commands.
        if self._public and not self._due:
            self._due = True
            self._services.journal.after_commit(self.publish)
