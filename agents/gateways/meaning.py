"""From a tag's value to a station's health. Unknown is never up."""

import math

from agents.gateways.config import StateTag, ValueMap
from agents.gateways.formats import Reading
from bus.messages import EquipmentStatus

# A starved or blocked station counts as up: if nothing were routed to it, it would never get work.
_PACKML = ValueMap(up=(3, 4, 5, 6, 13, 14, 15, 16, 17))


def status_of(reading: Reading, state: StateTag) -> EquipmentStatus:
    value = _plain(reading.value)
    if reading.fault or value is None:
        return EquipmentStatus(state="offline", reason=reading.fault or "its state has no value")
    values = _PACKML if state.map == "packml" else state.map
    reason = f"its state is {value:g}" if isinstance(value, float) else f"its state is {value}"
    if value not in map(_plain, values.down):
        if value in map(_plain, values.degraded):
            return EquipmentStatus(state="degraded", reason=reason)
        if value in map(_plain, values.up):
            return EquipmentStatus(state="up")
    return EquipmentStatus(state="down", reason=reason)


def _plain(value: object) -> float | str | None:
    """One spelling for the many that PLCs have: true is 1, "6" is 6, and text is upper case."""
    if not isinstance(value, bool | int | float | str):
        return None
    text = str(value).partition("\0")[0].encode(errors="replace").decode().strip().strip('"').upper()
    try:
        number = float({"TRUE": "1", "FALSE": "0"}.get(text, text))
    except ValueError:
        return None if text in ("", "NULL") else text
    return number if math.isfinite(number) else None
