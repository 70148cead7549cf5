"""One station behind a gateway: its latest tags, and the health that follows from them."""

from collections.abc import Callable, Mapping

from agents.gateways.channels import Channels
from agents.gateways.config import Gateway
from agents.gateways.meaning import Meaning
from agents.gateways.time_order import PATIENCE, TimeOrder
from agents.gateways.values import Reading
from agents.port import PortContext
from bus.clock import Timer
from bus.messages import USABLE, EquipmentStatus
from bus.transport import Message

_EVERY_SAMPLE = {
    "kepware": "set its items to publish every scan",
    "hivemq-edge": "turn off publishChangedDataOnly where the adapter has it",
    "opcua-json": "have it send keep-alives or key frames",
}
_IN_DOUBT = "an older message with another state came last: the gateway's cache, or its clock was set back"


class Machine:
    def __init__(self, station: str, gateway: Gateway, context: PortContext) -> None:
        self.station, self.gateway = station, gateway
        self.tags = gateway.tags()
        self.readings: dict[str, Reading] = {}
        self.channels: Channels | None = None
        self.latest: Message | None = None
        """This and the next are for commissioning."""
        self.remarks: dict[str, str] = {}
        """Why a role has no reading."""
        self.refresh: Callable[[], None] = lambda: None
        """Asks the gateway to report all tags again, if it can."""
        self._context = context
        self._order = TimeOrder()
        self._doubt: Timer | None = None
        self._in_doubt = False
        self._meaning = Meaning(gateway)
        self._heartbeat = gateway.heartbeat or context.stations[station].heartbeat
        self._watchdog: Timer | None = None
        self._silence = self._heartbeat and "no sign of life yet; a retained message is none"
        self._lost: str | None = None

    def take(self, readings: Mapping[str, Reading], *, retained: bool = False, fresh: bool = False) -> None:
        """The tags of one message, by role. `fresh` ones are the present, whatever their times."""
        if fresh:
            self._order.forget()
        readings = self._order.current(readings, self._context.now())
        self._watch_older_readings()
        if retained and self._heartbeat and not self.gateway.pulse:
            # Were it kept, the next sign of life would vouch for it.
            readings = {role: reading for role, reading in readings.items() if role != "state"}
        if self._heartbeat and not retained and self._shows_life(readings):
            self._feed_watchdog(self._heartbeat)
        self._lost = None
        self.readings.update(readings)
        if "state" in self.readings or self.gateway.device:
            self.report()
        if self.channels:
            hindrance = self.channels.hindrance
            self.channels.take(readings)
            if self.channels.hindrance != hindrance:
                self.report()

    def renew(self, unbroken: bool) -> None:
        """The gateway says that the state still holds. After a silence, no message may be missing."""
        if self._heartbeat and not self.gateway.pulse and (unbroken or not self._silence):
            self._feed_watchdog(self._heartbeat)
            self.report()

    def lose(self, cause: str) -> None:
        """Nothing that was read holds any more."""
        self._lost = cause
        self.readings.clear()
        self._order.forget()
        if self.channels:
            self.channels.take(dict.fromkeys(self.tags, Reading(None, cause)))
        self.report()

    def _watch_older_readings(self) -> None:
        """A gateway that sends only changes may never show which it was, and the last may be a fault."""

        def doubt() -> None:
            self._in_doubt = True
            self.report()
            if not self._context.shadow:
                self.refresh()

        if self._order.set_aside:
            self._doubt = self._doubt or self._context.call_later(2 * PATIENCE, doubt)
        elif self._doubt:
            self._doubt.cancel()
            self._doubt, self._in_doubt = None, False

    def _shows_life(self, readings: Mapping[str, Reading]) -> bool:
        if not self.gateway.pulse:
            return "state" in readings or self.gateway.device is not None
        now, before = (each.get("pulse", Reading(None)).trusted for each in (readings, self.readings))
        return None not in (now, before) and now != before

    def _feed_watchdog(self, heartbeat: float) -> None:
        def starve() -> None:
            self._silence = f"silent for more than {heartbeat:g} s; {self._remedy_for_silence()}"
            self.report()

        if self._watchdog:
            self._watchdog.cancel()
        self._silence, self._watchdog = None, self._context.call_later(heartbeat, starve)

    def _remedy_for_silence(self) -> str:
        if self.gateway.pulse:
            return "its pulse tag has not changed"
        if self.gateway.endpoint:
            return "the heartbeat must be longer than a second, and than the connection's `interval`"
        setting = _EVERY_SAMPLE.get(self.gateway.format, "have it publish on an interval")
        return f"if its gateway sends only changes, {setting}, or add a `pulse` tag, or remove `heartbeat`"

    def report(self) -> None:
        """Work out the station's health, and tell the host."""
        cause = self._lost or self._silence
        status = (
            EquipmentStatus(state="offline", reason=cause) if cause else self._meaning.status(self.readings)
        )
        if self._in_doubt and status.state in USABLE:
            otherwise = Meaning(self.gateway).status(self.readings | self._order.set_aside)
            if otherwise.state not in USABLE:
                status = EquipmentStatus(state="offline", reason=_IN_DOUBT)
        if channels := self.channels:
            if status.state in USABLE and channels.hindrance:
                status = EquipmentStatus(state="down", reason=channels.hindrance)
            channels.set_health(status.state)
            # Sparkplug knows by itself when it has missed something.
            if status.state == "offline" and not self.gateway.device:
                channels.interrupt()
        self._context.report_status(self.station, status)
