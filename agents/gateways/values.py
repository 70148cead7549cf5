"""A tag's value, in one spelling for the many that PLCs have."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*|\.[0-9]+)(E[+-]?[0-9]+)?")
_NOTHING = re.compile(r"|NULL|UNDEFINED|[+-]?(NAN|INF|INFINITY)")
_ENUMERATION = re.compile(r"(.+)_(-?[0-9]{1,10})")
_GOOD_QUALITIES = range(192, 220)
"""OPC DA's good codes, among which are Ignition's provisional, initial, overload and backfill."""
MAX_TEXT = 1000
"""Characters in a value; a longer one is no state, id or name."""


class Reading(NamedTuple):
    value: object
    fault: str | None = None
    """Why the gateway says that the value is not to be trusted."""
    time: float | None = None
    """Seconds on the gateway's clock. They put its messages in order, and count for nothing else."""

    @property
    def trusted(self) -> float | str | None:
        return None if self.fault else normalise(self.value)

    @property
    def code(self) -> float | str | None:
        """Where a number is expected: that of an enumeration such as `Done_1`."""
        return parts[1] if (parts := enumeration(self.trusted)) else self.trusted


def latest(readings: Sequence[Reading]) -> Reading:
    """Of one tag in one batch: by the gateway's times where all have one, and else the last."""
    if all(each.time for each in readings):
        return max(reversed(readings), key=lambda each: each.time or 0)
    return readings[-1]


def as_text(value: object) -> str:
    # A PLC pads its fixed-width strings with a NUL and whatever was there before.
    text = str(value).partition("\0")[0].encode(errors="replace").decode().strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def normalise(value: object) -> float | str | None:
    """None where there is no value.

    >>> [normalise(each) for each in (True, ' "6" ', "run", "NaN")]
    [1.0, 6.0, 'RUN', None]
    """
    if not isinstance(value, bool | int | float | str):
        return None
    text = as_text(value).upper()
    text = {"TRUE": "1", "FALSE": "0"}.get(text, text)
    if len(text) > MAX_TEXT or _NOTHING.fullmatch(text):
        return None
    if not _NUMBER.fullmatch(text):
        return text
    return number if math.isfinite(number := float(text)) else None


def enumeration(value: object) -> tuple[str, float] | None:
    """The name and number, as OPC UA's JSON joins them.

    >>> enumeration("PRODUCE_1"), enumeration("RUN")
    (('PRODUCE', 1.0), None)
    """
    found = _ENUMERATION.fullmatch(value) if isinstance(value, str) else None
    return (found[1], float(found[2])) if found else None


def is_good_quality(quality: object) -> bool:
    value = normalise(quality)
    if isinstance(value, str):
        return value == "OK" or value.startswith(("GOOD", "STATUSGOOD"))
    return value in _GOOD_QUALITIES


def shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
