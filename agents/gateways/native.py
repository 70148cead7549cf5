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
        status_of: Iterable[str] | None = None,
        results_of: Iterable[str] | None = None,
    ) -> None:
        """`status_of` and `results_of` narrow the stations whose messages are read."""
        self._context = context
        self._results_of = set(context.stations if results_of is None else results_of)
        self._status_of = set(context.stations if status_of is None else status_of)
        self._watchdogs: dict[str, Timer] = {}

    def subscriptions(self) -> list[str]:
        return [self._context.topics.equipment_status(), self._context.topics.result()]

    def activated(self) -> None:
        """Nothing to do: statuses are retained, and station agents repeat their commands."""

    def receive(self, message: Message) -> None:
        match self._context.topics.split(message.topic):
            case ["equipment", station, "status"] if station in self._status_of:
                self._status(station, message)
            case ["equipment", station, "result"] if station in self._results_of and not message.retained:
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
        status = EquipmentStatus(state="offline", reason="its status was cleared")
        try:
            if message.payload:
                status = EquipmentStatus.decode(_bounded(message))
        except Unreadable as error:
            self._context.drop(message.topic, "malformed", str(error))
            return
        context = self._context
        heartbeat = context.stations[station].heartbeat
        if heartbeat and message.retained:
            return
        context.report_status(station, status)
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
