"""One topic of one gateway, and the stations that it serves. Each message is parsed once."""

from collections import defaultdict

from agents.gateways.config.entry import Format
from agents.gateways.formats import parse
from agents.gateways.formats.record import Record
from agents.gateways.machine import Machine
from agents.gateways.values import Reading, latest
from bus.messages import Unreadable
from bus.transport import Message
from pta_mpc.model.errors import unknown


class Feed:
    def __init__(self, format: Format, tags_on_topic: int, explain: bool) -> None:
        """`tags_on_topic` counts those of other hosts too. `explain` notes why tags were not found."""
        self.roles: defaultdict[Machine, dict[str, str | None]] = defaultdict(dict)
        """For each machine, its tags on this topic by role."""
        self._format, self._shared, self._explain = format, tags_on_topic > 1, explain
        self._names: set[str] = set()
        self._sources: dict[tuple[Machine, str | None], str] = {}
        self._next: dict[Machine, int | None] = {}
        """The next number of the source of a machine's state; None once a message may have been missed."""

    def receive(self, message: Message) -> None:
        """Raises `Unreadable`, and then changes nothing."""
        for machine in self.roles:
            machine.latest = message
        try:
            records = parse(self._format, message.payload)
        except Unreadable as error:
            for machine, roles in self.roles.items():
                machine.remarks.update(dict.fromkeys(roles, str(error)))
            raise
        for machine, roles in self.roles.items():
            own = [record for record in records or () if record.matches(machine.gateway.match)]
            if records is None:
                readings = dict.fromkeys(roles, Reading(None))
            else:
                readings = self._readings(machine, records, own)
            if readings:
                machine.take(readings, retained=message.retained)
            if "state" in roles:
                self._follow_source(machine, roles["state"], own, message.retained)
            if self._explain and message.retained and "state" in readings.keys() - machine.readings.keys():
                machine.remarks["state"] = "only a retained message has come, which is no sign of life"

    def _readings(self, machine: Machine, records: list[Record], own: list[Record]) -> dict[str, Reading]:
        readings = {}
        for role, tag in self.roles[machine].items():
            if found := [reading for record in own if (reading := self._find(machine, record, tag))]:
                readings[role] = latest(found)
            elif self._explain and role not in machine.readings:
                machine.remarks[role] = _why_not(records, own, tag or "", set(self.roles[machine].values()))
        return readings

    def _follow_source(self, machine: Machine, tag: str | None, own: list[Record], retained: bool) -> None:
        """A source that sends only changes shows by its other messages that the state still holds."""
        for record in own:
            if not record.renews or record.source != self._sources.get((machine, tag)):
                continue
            numbers = record.sequence
            unbroken = tag in record.tags or (
                numbers is not None and numbers.start == self._next.get(machine)
            )
            self._next[machine] = numbers.stop if unbroken and numbers is not None else None
            if retained and tag in record.tags:
                self._sources.pop((machine, tag))
            elif not retained and tag not in record.tags:
                machine.renew(unbroken)

    def _find(self, machine: Machine, record: Record, tag: str | None) -> Reading | None:
        if record.source is not None:
            if tag in record.tags:
                self._sources[machine, tag] = record.source
            elif self._sources.get((machine, tag), record.source) == record.source:
                return record.nameless
            return record.tags.get(tag or "")
        if record.nameless:
            # Among several tags it could be any one's, except where a topic can carry only one.
            return record.nameless if self._format == "plain" or not self._shared else None
        if tag is not None:
            return record.find(tag, machine.gateway.timestamp)
        [(name, reading)] = record.tags.items()
        if len(self._names) < 2:
            self._names.add(name)
        return reading if len(self._names) == 1 else Reading(None, "its topic carries several tags; name one")


def _why_not(records: list[Record], matching: list[Record], tag: str, in_use: set[str | None]) -> str:
    if records and not matching:
        return "the message does not fit `match`"
    if any(record.nameless for record in matching):
        return "the message names no tag, and several are read from its topic"
    return unknown(
        "tag", tag, (str(name) for record in matching[:50] for name in record.names() if name not in in_use)
    )
