"""Telling old messages out of a gateway's store-and-forward cache from a clock that was set back.

Both bring a reading that is older than the tag's latest, which is set aside. A cache is emptied between live
messages, and faster than it was filled. So if older readings keep coming at the pace of the host's clock,
with nothing newer between them, the gateway's clock was set back, and they count.
"""

from collections.abc import Mapping

from agents.gateways.values import Reading

PATIENCE = 5.0
"""Seconds for which older readings must keep coming."""
MAX_PACE = 3
"""Seconds on the gateway's clock for each on the host's, beyond which it is a cache."""


class TimeOrder:
    def __init__(self) -> None:
        self.set_aside: dict[str, Reading] = {}
        """Older readings, by role, since the last that was newer."""
        self._latest: dict[str, float] = {}
        self._runs: dict[str | None, tuple[float, float]] = {}
        """When older readings began, on the host's clock and the gateway's: for each role, as tags may have
        clocks of their own, and under None for all, as one tag may seldom change."""

    def current(self, readings: Mapping[str, Reading], now: float) -> dict[str, Reading]:
        """The readings that count."""
        older = {}
        for role, reading in readings.items():
            latest = self._latest.get(role, 0)
            if reading.time and reading.time < latest:
                older[role] = reading
                continue
            self._runs.pop(role, None)
            self.set_aside.pop(role, None)
            if reading.time and reading.time > latest:
                self._latest[role] = reading.time
                self._runs.pop(None, None)
                self.set_aside.clear()
        self.set_aside |= older
        times = {role: reading.time or 0 for role, reading in older.items()}
        runs = [*times.items(), (None, max(times.values()))] if times else []
        lasted = [self._has_lasted(key, time, now) for key, time in runs]
        if not any(lasted):
            return {role: reading for role, reading in readings.items() if role not in older}
        accepted = {**self.set_aside, **readings}
        self.forget()
        self._latest = {role: reading.time for role, reading in accepted.items() if reading.time}
        return accepted

    def forget(self) -> None:
        for table in (self.set_aside, self._latest, self._runs):
            table.clear()

    def _has_lasted(self, run: str | None, time: float, now: float) -> bool:
        began, first_time = self._runs.setdefault(run, (now, time))
        if not 0 <= time - first_time <= MAX_PACE * max(now - began, PATIENCE):
            self._runs[run] = now, time
            return False
        return now - began >= PATIENCE
