"""One edge node's session as its host sees it: births, deaths, aliases and the order of messages."""

from collections.abc import Callable
from typing import NamedTuple

from agents.gateways.config import Sparkplug
from agents.gateways.machine import Machine
from agents.gateways.sparkplug.birth import Birth
from agents.gateways.sparkplug.wire import MAX_METRICS, Payload, decode
from agents.gateways.values import Reading, latest
from agents.port import PortContext
from bus.clock import Timer
from bus.messages import Unreadable
from bus.transport import Message
from pta_mpc.model.errors import unknown

SEQUENCE = 256
MAX_DEVICES = 10_000


class _Arrival(NamedTuple):
    kind: str
    device: str
    payload: Payload


class Node:
    def __init__(self, settings: Sparkplug, context: PortContext, ask_rebirth: Callable[[], None]) -> None:
        self.machines: dict[str, list[Machine]] = {}
        """By device; the node's own metrics are those of the device ''."""
        self.births: dict[str, Birth] = {}
        self._settings, self._context, self._ask_rebirth = settings, context, ask_rebirth
        self._expected: int | None = None
        """The next `seq`; None without a birth."""
        self._session: object = None
        self._early: dict[int, _Arrival] = {}
        self._seen: dict[int, int] = {}
        self._timers: dict[str, Timer] = {}

    def receive(self, kind: str, device: str, message: Message) -> None:
        """Raises `Unreadable`."""
        for machine in self.machines.get(device, ()):
            machine.latest = message
        if kind == "NDEATH":
            self._death(message.payload)
            return
        payload = decode(message.payload)
        if payload.seq is None:
            raise Unreadable("the payload has no seq")
        seq, arrival = payload.seq % SEQUENCE, _Arrival(kind, device, payload)
        if kind == "NBIRTH":
            self._node_birth(seq, payload)
        if self._expected is None:
            self.request_rebirth()
            return
        if seq == self._expected or self._seen.get(seq) != hash(message.payload):
            self._seen[seq] = hash(message.payload)
            self._early[seq] = arrival
        while self._expected in self._early:
            arrival = self._early.pop(self._expected)
            self._expected = (self._expected + 1) % SEQUENCE
            self._apply(*arrival)
        if not self._early:
            self._cancel("gap")
        elif "gap" not in self._timers:
            self._after("gap", self._settings.reorder_timeout, lambda: self.start_over("messages were lost"))

    def start_over(self, cause: str) -> None:
        self.end(f"{cause}; waiting for a birth")
        self.request_rebirth()

    def end(self, cause: str) -> None:
        self._expected = None
        self._early.clear()
        self.births.clear()
        self._cancel(*self._timers)
        for device in self.machines:
            self._lose(device, cause)

    def request_rebirth(self) -> None:
        """At most once for each time-out, which ends the session if no birth comes."""
        if "rebirth" not in self._timers:
            self._ask_rebirth()
            unanswered = "its node does not answer a request for a rebirth"
            self._after("rebirth", self._settings.rebirth_timeout, lambda: self.start_over(unanswered))

    def _death(self, payload: bytes) -> None:
        try:
            session = _session_of(decode(payload))
        except Unreadable:
            self.request_rebirth()
            raise
        if self._expected is None or session == self._session:
            self.end("its node has died")
        else:
            # Either the will of an earlier session, or a node that counts wrongly. Only a live one answers.
            self.request_rebirth()

    def _node_birth(self, seq: int, payload: Payload) -> None:
        self._cancel(*self._timers)
        self._expected, self._session = seq, _session_of(payload)
        for table in (self._early, self._seen, self.births):
            table.clear()
        # A rebirth is no failure, so devices get a moment to follow.
        self._after("devices", self._settings.reorder_timeout, self._lose_the_unborn)

    def _lose_the_unborn(self) -> None:
        for device in self.machines.keys() - self.births.keys():
            self._lose(device, f"no birth: {unknown('device', device, filter(None, self.births))}")

    def _apply(self, kind: str, device: str, payload: Payload) -> None:
        machines = self.machines.get(device, ())
        if kind == "DDEATH":
            self.births.pop(device, None)
            self._lose(device, "its device has died")
            return
        if kind.endswith("BIRTH") and (machines or len(self.births) < MAX_DEVICES):
            self.births[device] = Birth(payload.metrics if machines else [])
        if not machines:
            return
        if (readings := self._readings(device, payload)) is None:
            self.request_rebirth()
            return
        for machine in machines:
            found = {role: readings[tag] for role, (_, tag) in machine.tags.items() if tag in readings}
            if kind.endswith("BIRTH"):
                found = {
                    role: found.get(role) or _missing(tag, readings)
                    for role, (_, tag) in machine.tags.items()
                }
            machine.take(found, fresh=kind.endswith("BIRTH"))

    def _readings(self, device: str, payload: Payload) -> dict[str | None, Reading] | None:
        """None without a birth. A metric that the birth lacks brings a rebirth; the others still count."""
        if (birth := self.births.get(device)) is None:
            return None
        samples: dict[str | None, list[Reading]] = {}
        for number, (path, reading) in enumerate(birth.readings(payload.metrics)):
            if number > 2 * MAX_METRICS:  # A null template stands for all its members, each time it is named.
                self._lose(device, "a message of its holds too many metrics")
                return None
            samples.setdefault(path, []).append(reading)
        if samples.pop(None, None):
            self.request_rebirth()
        return {path: latest(readings) for path, readings in samples.items()}

    def _lose(self, device: str, cause: str) -> None:
        for machine in self.machines.get(device, ()):
            machine.lose(cause)

    def _after(self, name: str, delay: float, action: Callable[[], None]) -> None:
        def fire() -> None:
            del self._timers[name]
            action()

        self._timers[name] = self._context.call_later(delay, fire)

    def _cancel(self, *names: str) -> None:
        for name in names:
            if timer := self._timers.pop(name, None):
                timer.cancel()


def _session_of(payload: Payload) -> object:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)


def _missing(tag: str | None, readings: dict[str | None, Reading]) -> Reading:
    names = [name[:200] for name in readings if name][:1000]
    return Reading(None, f"not in the birth: {unknown('metric', tag or '', names)}")
