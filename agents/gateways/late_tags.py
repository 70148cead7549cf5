"""The `result` and `verdict` of one command. They carry no id, so a value may be the last command's."""

from collections.abc import Mapping

from agents.gateways.config.commands import LATE_ROLES
from agents.gateways.values import Reading

OLD_SAMPLE_WAIT = 10.0
"""Seconds after `done` for which a value is ignored if the gateway dates it before the command's `ack`.

A gateway that samples the tag slowly has caught up by then. One that still reports the old time has missed
the change to 0 and back, as it does in a short job, and its value holds.
"""


class LateTags:
    def __init__(self) -> None:
        self._values: dict[str, Reading | None] = {}
        """The readings that count, by role. None stands for a tag that has been seen cleared."""
        self._ack_time: float | None = None
        self._done_since: float | None = None

    def get(self, role: str) -> Reading | None:
        return self._values.get(role)

    def note_ack(self, ack: Reading) -> None:
        """Note the reading that first showed the command's id, for the time that the gateway gave it."""
        self._ack_time = self._ack_time or ack.time

    def take_reported(
        self, readings: Mapping[str, Reading], acknowledged: bool, done: bool, now: float
    ) -> None:
        """Take what a gateway has sent. A value counts with or after `done`, or after a 0 was seen."""
        if done and self._done_since is None:
            self._done_since = now
        caught_up = self._done_since is not None and now - self._done_since >= OLD_SAMPLE_WAIT
        for role in LATE_ROLES:
            if (reading := readings.get(role)) is None:
                continue
            if reading.fault:
                if role in self._values:
                    self._values[role] = None
            elif reading.code in (0, None):
                self._values[role] = None
            elif reading.time and reading.time < (self._ack_time or 0) and not caught_up:
                continue
            elif done or (acknowledged and role in self._values):
                self._values[role] = reading

    def take_fetched(self, readings: Mapping[str, Reading]) -> None:
        """Take what was read from the PLC itself after its `done` was seen."""
        self._values = {role: None if each.code in (0, None) else each for role, each in readings.items()}
