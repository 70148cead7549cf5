"""From tags' values to a station's health. Unknown is never up."""

from collections.abc import Iterable, Mapping

from agents.gateways.config import Gateway
from agents.gateways.config.commands import role_in
from agents.gateways.config.tags import ModeTag, QualityTag, Sensor
from agents.gateways.values import Reading, enumeration, is_good_quality, normalise, shown
from bus.messages import EquipmentStatus

_PACKML = (
    "Undefined", "Clearing", "Stopped", "Starting", "Idle", "Suspended", "Execute", "Stopping", "Aborting",
    "Aborted", "Holding", "Held", "Unholding", "Suspending", "Unsuspending", "Resetting", "Completing",
    "Complete",
)  # fmt: skip
_PACKML_NAMES: dict[object, str] = {
    key: name
    for number, name in enumerate(_PACKML)
    for key in (number, name.upper(), f"{name.upper()}_{number}")
}
_PACKML_NAMES |= dict.fromkeys(("COMPLETED", "COMPLETED_17"), "Complete")
# A starved or blocked station counts as up: if nothing were routed to it, it would never get work.
_PACKML_UP = {_PACKML[number] for number in (3, 4, 5, 6, 13, 14, 15, 16, 17)}


_WITH_ENUMERATIONS = ("opcua-json", "hivemq-edge", "opcua")
"""In other formats `Fault_1` may be just a word, which must not pass for the 1 that means up."""


class Meaning:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._mode = gateway.mode if isinstance(gateway.mode, ModeTag) else ModeTag()
        self._quality = gateway.quality if isinstance(gateway.quality, QualityTag) else QualityTag()
        self._needed = [role for role in ("state", "mode", "quality") if getattr(gateway, role)]
        self._tripped: set[int] = set()
        self._handshake = {
            role_in(channel, role): role in ("ack", "done")
            for channel, commands in gateway.channels.items()
            for role in commands.reads()
        }
        """The handshake's tags by role, each with whether it must always hold a number."""

    def status(self, readings: Mapping[str, Reading]) -> EquipmentStatus:
        """`readings` are by role."""
        for role in self._needed:
            reading = readings.get(role, Reading(None, "not reported"))
            if reading.trusted is None:
                cause = f"its {role}: {reading.fault or 'no value'}"
                return EquipmentStatus(state="offline", reason=cause)
        values = {role: readings[role].trusted for role in self._needed}
        if "quality" in values and not self._is_good(values["quality"]):
            return EquipmentStatus(state="offline", reason=f"bad quality: {shown(values['quality'])}")
        status = self._of_state(values["state"])
        if status.state == "down":
            return status
        if "mode" in values and not self._among(values["mode"], self._mode.produce):
            return EquipmentStatus(state="down", reason=f"its mode is {shown(values['mode'])}")
        if unreadable := self._unreadable(readings):
            return EquipmentStatus(state="offline", reason=unreadable)
        sensors = enumerate(self._gateway.sensors, 1)
        alarms = [self._alarm(n, sensor, readings.get(f"sensor {n}")) for n, sensor in sensors]
        if any(alarms):
            return EquipmentStatus(state="degraded", reason="; ".join(filter(None, alarms)))
        return status

    def _unreadable(self, readings: Mapping[str, Reading]) -> str | None:
        """Return why the PLC's answer to a command could not be read, if that is so."""
        for role, is_id in self._handshake.items():
            reading = readings.get(role, Reading(None, "not reported" if is_id else None))
            if reading.fault or (is_id and not isinstance(reading.trusted, float)):
                return f"its {role}: {reading.fault or 'no number'}"
        return None

    def _among(self, value: object, values: Iterable[object]) -> bool:
        """An enumeration such as `Produce_1` goes by its name if names are listed, and else by its number."""
        listed = [normalise(each) for each in values]
        if value in listed or (parts := enumeration(value)) is None:
            return value in listed
        name, number = parts
        if self._gateway.format not in _WITH_ENUMERATIONS:
            return name in listed and number in listed
        return name in listed if any(isinstance(each, str) for each in listed) else number in listed

    def _is_good(self, quality: object) -> bool:
        by_default = "good" not in self._quality.model_fields_set
        return self._among(quality, self._quality.good) or (by_default and is_good_quality(quality))

    def _of_state(self, value: object) -> EquipmentStatus:
        values, reason = self._gateway.state.map, f"its state is {shown(value)}"
        if values == "packml":
            name = _PACKML_NAMES.get(value)
            if name in _PACKML_UP:
                return EquipmentStatus(state="up")
            return EquipmentStatus(state="down", reason=f"{reason} ({name or 'no PackML state'})")
        if not self._among(value, values.down):
            if self._among(value, values.degraded):
                return EquipmentStatus(state="degraded", reason=reason)
            if self._among(value, values.up):
                return EquipmentStatus(state="up")
        return EquipmentStatus(state="down", reason=reason)

    def _alarm(self, number: int, sensor: Sensor, reading: Reading | None) -> str | None:
        # The reason leaves out the value, or each sample would be a change of health.
        name, value = sensor.tag or sensor.topic, reading and reading.trusted
        if not isinstance(value, float):
            return f"{name} is unknown"
        margin = sensor.hysteresis if number in self._tripped else 0
        self._tripped.add(number)
        if sensor.above is not None and value > sensor.above - margin:
            return f"{name} is above {sensor.above:g}"
        if sensor.below is not None and value < sensor.below + margin:
            return f"{name} is below {sensor.below:g}"
        self._tripped.remove(number)
        return None
