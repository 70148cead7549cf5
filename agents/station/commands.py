"""The way from station agents to equipment: repeats, and the last check before sending."""

import logging
import math
from collections.abc import Callable
from functools import partial

from agents.health_view import HealthView
from agents.interface import Services
from agents.port import Port
from agents.station.command_ids import CommandIds
from bus.clock import Timer
from bus.messages import Command, Result, ShadowCommand
from pta_mpc.model.layout import Layout

log = logging.getLogger("branchline.command")


def is_possible(view: HealthView, station: str, command: Command) -> bool:
    if not view.irregular:
        return True
    if command.to is not None:
        is_closed = view.closed and f"{station}->{command.to}" in view.closed
        return view.can_move(station, command.to) and not view.is_full(command.to) and not is_closed
    if command.action == "load":
        return view.can_enter(station) and not view.is_full(station)
    return view.can_work(station)


def duration_of(layout: Layout, station: str, command: Command) -> float:
    """The seconds that a command may be expected to take. Only the equipment knows what it is set up for."""
    if command.to:
        return layout.link[station, command.to].duration
    if command.action != "process":
        return 0
    here = layout.station[station]
    sets_up = command.type and here.is_work(command.operations)
    return command.work_time(here) + (here.longest_setup(command.type) if sets_up else 0)


class CommandSender:
    def __init__(
        self,
        services: Services,
        port: Port,
        ids: CommandIds,
        answer: Callable[[str, Result], None],
    ) -> None:
        self._services = services
        self._port = port
        self.next_id, self.keeps_id = ids.next_id, port.keeps_id
        self._answer = answer
        self._repeats: dict[tuple[str, int], Timer | None] = {}
        """The commands that may be sent. None is repeated where the bus loses nothing."""
        self._types: dict[str, str] = {}
        """What the stations of a shadow run would be set up for."""

    def possible(self, station: str, command: Command) -> bool:
        view = self._services.view
        return not view.irregular or is_possible(view, station, command)

    def issue(self, station: str, command: Command, attempt: int = 0) -> None:
        """Send once it is on disk, and again until `close`."""
        services, key = self._services, (station, command.id)
        if key in self._repeats:
            self.pause(station, command)
        if services.settings.shadow:
            self._pretend(station, command)
            return
        services.journal.after_commit(partial(self._send, station, command))
        self._repeats[key] = None
        if (wait := services.settings.repeat_after) < math.inf:
            again = partial(self.issue, station, command, attempt + 1)
            self._repeats[key] = services.wall.call_later(wait * 2 ** min(attempt, 3), again, background=True)

    def close(self, station: str, command: Command, answered: bool) -> None:
        self.pause(station, command)
        if not answered and not self._services.settings.shadow:
            self._port.withdraw(station, command)

    def pause(self, station: str, command: Command) -> None:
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
        duration, here = duration_of(services.layout, station, command), services.layout.station[station]
        if command.action == "process" and command.type and here.is_work(command.operations):
            duration = command.work_time(here) + here.setup_time(self._types.get(station), command.type)
            self._types[station] = command.type
        self._repeats[station, command.id] = services.clock.call_later(
            duration, lambda: self._answer(station, Result(id=command.id, outcome="done"))
        )
