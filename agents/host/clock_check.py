"""Noticing that the machine's clock was set between two runs.

Within one run the plant's clock is steady. The host notes it beside the machine's uptime, which nobody
can set, and the next run compares the two.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from agents.interface import Services

LEAST_STEP = 1.0
LONGEST_UNCHECKED = 600.0
"""Seconds that a machine may seem to have been switched off for, and be believed."""
NOTE_EVERY = 60.0

Uptime = Callable[[], tuple[str, float] | None]
"""Names the machine's present boot, and gives the seconds since; None where that cannot be known."""


def machine_uptime() -> tuple[str, float] | None:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return boot, float(Path("/proc/uptime").read_text("ascii").split()[0])
    except (OSError, ValueError, IndexError):
        return None


class Reading(BaseModel):
    time: float
    uptime: tuple[str, float] | None = None


class Step(NamedTuple):
    seconds: float
    """Forward is positive."""
    certain: bool
    """If not, this time may really have passed."""

    def __str__(self) -> str:
        if self.certain:
            return (
                f"the clock was set {'forward' if self.seconds > 0 else 'back'} by {abs(self.seconds):.0f} s"
            )
        return f"either the machine was off for {self.seconds:.0f} s, or its clock was set forward"


class ClockCheck:
    def __init__(self, services: Services, uptime: Uptime) -> None:
        self._services = services
        self._uptime = uptime

    def begin(self, latest_stored: float) -> Step | None:
        """The step since the last run, if one shows. `latest_stored` is a time that has surely passed."""
        if self._services.settings.simulated:
            return None
        then, now = self._services.journal.fetch("clock", "", Reading), self._read()
        self._note()
        if then and then.uptime and now.uptime and then.uptime[0] == now.uptime[0]:
            step = (now.time - then.time) - (now.uptime[1] - then.uptime[1])
            return Step(step, certain=True) if abs(step) > LEAST_STEP else None
        gap = now.time - max(latest_stored, then.time if then else latest_stored)
        if gap < -LEAST_STEP:
            return Step(gap, certain=True)
        if then and now.uptime and gap - now.uptime[1] > LONGEST_UNCHECKED:
            return Step(gap - now.uptime[1], certain=False)
        return None

    def _read(self) -> Reading:
        return Reading(time=self._services.clock.now(), uptime=self._uptime())

    def _note(self) -> None:
        self._services.journal.save("clock", "", self._read())
        self._services.wall.call_later(NOTE_EVERY, self._note, background=True)
