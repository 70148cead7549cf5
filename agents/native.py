"""Equipment that speaks Branchline's own topics."""

from collections.abc import Iterable

from agents.port import PortContext
from bus.clock import Timer
from bus.messages import MAX_PAYLOAD, Command, EquipmentStatus, Result, Unreadable
from bus.transport import Message


class NativePort:
    def __init__(
        self,
        context: PortContext,
        stations: Iterable[str] | None = None,
        *,
        status_of: Iterable[str] | None = None,
    ) -> None:
        """Serve `stations`, by default all of the host's, and read the status of those in `status_of`."""
        self._context = context
        self._stations = set(context.stations if stations is None else stations)
        self._status_of = self._stations if status_of is None else set(status_of)
        self._watchdogs: dict[str, Timer] = {}

    def subscriptions(self) -> list[str]:
        return [self._context.topics.equipment_status(), self._context.topics.result()]

    def activated(self) -> None:
        """Nothing to do: statuses are retained, and station agents repeat their commands."""

    def receive(self, message: Message) -> None:
        match self._context.topics.split(message.topic):
            case ["equipment", station, "status"] if station in self._status_of:
                self._status(station, message)
            case ["equipment", station, "result"] if station in self._stations and not message.retained:
                try:
                    self._context.report_result(station, Result.decode(_bounded(message)))
                except Unreadable as error:
                    self._context.drop(message.topic, "malformed", str(error))

    def send(self, station: str, command: Command) -> None:
        self._context.publish(self._context.topics.command(station), command.encode())

    def withdraw(self, station: str, command: Command) -> None:
        """Nothing to do: the port keeps no commands."""

    def close(self) -> None:
        for watchdog in self._watchdogs.values():
            watchdog.cancel()

    def _status(self, station: str, message: Message) -> None:
        context = self._context
        heartbeat = context.stations[station].heartbeat
        if heartbeat and message.retained:
            return
        if not message.payload:
            context.report_status(station, EquipmentStatus(state="offline", reason="its status was cleared"))
            return
        try:
            context.report_status(station, EquipmentStatus.decode(_bounded(message)))
        except Unreadable as error:
            context.drop(message.topic, "malformed", str(error))
            return
        if heartbeat:
            if station in self._watchdogs:
                self._watchdogs[station].cancel()
            silent = EquipmentStatus(state="offline", reason=f"silent for more than {heartbeat:g} s")
            self._watchdogs[station] = context.call_later(
                heartbeat, lambda: context.report_status(station, silent)
            )


def _bounded(message: Message) -> bytes:
    if len(message.payload) > MAX_PAYLOAD:
        raise Unreadable(f"{len(message.payload)} bytes, where the limit is {MAX_PAYLOAD}")
    return message.payload
