"""The way from station agents to equipment: command ids, repeats, and the last check before sending."""

import logging
import time
from collections.abc import Callable

from agents.health_view import HealthView
from agents.interface import Services
from agents.port import Port
from bus.clock import Timer
from bus.messages import MAX_COMMAND_ID, Command, Payload, Result, ShadowCommand
from pta_mpc.model.layout import Layout

log = logging.getLogger("branchline.command")

_ID_EPOCH = 1_790_000_000
_IDS_PER_SECOND = 2
_ID_BLOCK = 10_000


class IdReservation(Payload):
    """Left on the broker before the ids are used, for a successor that has no memory."""

    up_to: int


def is_possible(view: HealthView, station: str, command: Command) -> bool:
    if command.to is not None:
        return view.can_move(station, command.to)
    return view.can_enter(station) if command.action == "load" else view.can_work(station)


def duration_of(layout: Layout, station: str, command: Command) -> float:
    if command.to:
        return layout.link[station, command.to].duration
    return layout.station[station].duration if command.action == "process" else 0


class CommandSender:
    def __init__(
        self,
        services: Services,
        port: Port,
        answer: Callable[[str, Result], None],
    ) -> None:
        self._services = services
        self._port = port
        self._answer = answer
        self._repeats: dict[tuple[str, int], Timer] = {}
        # A station without a memory must not reuse an id that its equipment still knows.
        self._floor = (
            0 if services.settings.simulated else max(0, int((time.time() - _ID_EPOCH) * _IDS_PER_SECOND))
        )
        self._reserved = 0

    def start_above(self, reservation: IdReservation) -> None:
        """Take note of the ids that an earlier host on this shard may have used."""
        self._floor = max(self._floor, reservation.up_to)

    def next_id(self, last: int) -> int:
        new = (last or self._floor) % MAX_COMMAND_ID + 1
        if new > self._reserved:
            self._reserved = max(new, self._floor) + _ID_BLOCK
            self.publish_reservation()
        return new

    def publish_reservation(self) -> None:
        services = self._services
        if self._reserved and not services.settings.simulated:
            services.retain(services.topics.ids(services.settings.shard), IdReservation(up_to=self._reserved))

    def possible(self, station: str, command: Command) -> bool:
        return is_possible(self._services.view, station, command)

    def issue(self, station: str, command: Command, attempt: int = 0) -> None:
        """Send once it is on disk, and again until `close`."""
        services = self._services
        self._stop_repeats(station, command)
        if services.settings.shadow:
            self._pretend(station, command)
            return
        services.journal.after_commit(lambda: self._send(station, command))
        wait = services.settings.repeat_after * 2 ** min(attempt, 3)
        self._repeats[station, command.id] = services.wall.call_later(
            wait, lambda: self.issue(station, command, attempt + 1), background=True
        )

    def close(self, station: str, command: Command, answered: bool) -> None:
        self._stop_repeats(station, command)
        if not answered and not self._services.settings.shadow:
            self._port.withdraw(station, command)

    def _stop_repeats(self, station: str, command: Command) -> None:
        if timer := self._repeats.pop((station, command.id), None):
            timer.cancel()

    def _send(self, station: str, command: Command) -> None:
        # A repeat may be the first copy to arrive, so it must be as safe now as the original was.
        if (
            (station, command.id) in self._repeats
            and self._services.is_active()
            and self.possible(station, command)
        ):
            self._port.send(station, command)

    def _pretend(self, station: str, command: Command) -> None:
        services = self._services
        target = f" to {command.to}" if command.to else ""
        log.info("shadow: would tell %s to %s %s%s", station, command.action, command.product, target)
        services.announce(services.topics.shadow, ShadowCommand(station=station, **command.model_dump()))
        duration = duration_of(services.layout, station, command)
        self._repeats[station, command.id] = services.clock.call_later(
            duration, lambda: self._answer(station, Result(id=command.id, outcome="done"))
        )
