"""Equipment that speaks Branchline's own topics."""

import json
from collections.abc import Iterable
from contextlib import suppress

from pydantic import JsonValue, ValidationError

from agents.port import PortContext
from bus.clock import Timer
from bus.messages import MAX_PAYLOAD, USABLE, Command, EquipmentStatus, Payload, Result, Unreadable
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

    def keeps_id(self, station: str) -> bool:
        return True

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
            salvaged = _salvage(message)
            # A station that is out of use says why in its health.
            if salvaged is None or salvaged.state in USABLE:
                self._context.drop(message.topic, "malformed", str(error))
            if salvaged is None:
                return
            status = salvaged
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


class _AnyStatus(Payload):
    state: JsonValue
    reason: JsonValue = None
    links_down: JsonValue = None


def _salvage(message: Message) -> EquipmentStatus | None:
    """What can be made of a status with a wrong field. A state that is not understood is not up."""
    try:
        told = _AnyStatus.decode(_bounded(message))
    except Unreadable:
        return None
    reason = told.reason if told.reason is None or isinstance(told.reason, str) else json.dumps(told.reason)
    with suppress(ValidationError):
        return EquipmentStatus.model_validate(
            {"state": told.state, "reason": reason, "links_down": told.links_down or ()}
        )
    try:
        EquipmentStatus.model_validate({"state": told.state})
        cause = f"its links_down {json.dumps(told.links_down)[:100]} is not a list of stations"
    except ValidationError:
        cause = f"its state {json.dumps(told.state, ensure_ascii=False)[:100]} is not understood"
    return EquipmentStatus(state="down", reason=f"{cause} ({reason})" if reason else cause)


def _bounded(message: Message) -> bytes:
    if len(message.payload) > MAX_PAYLOAD:
        raise Unreadable(f"{len(message.payload)} bytes, where the limit is {MAX_PAYLOAD}")
    return message.payload
