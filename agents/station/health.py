"""A station's health: what its equipment reports, what operators decide, and what history suggests.

A resource's health is kept in the same way, by one host. While it is out, so are the stations and links
that it serves, on every host.
"""

import logging
from collections import Counter, deque
from collections.abc import Callable

from pydantic import BaseModel

from agents.interface import Services
from bus.clock import Timer
from bus.messages import USABLE, Condition, EquipmentStatus, Health, Maintenance, StationEvent, StationHealth
from pta_mpc.model.station import Station

log = logging.getLogger("branchline.station")

FLAPS, FLAP_WINDOW, FLAP_HOLD = 5, 10.0, 5.0
"""After this many failures within this many seconds, a station must stay up for this long to count as up."""
LINK_STRIKES, LINK_REST = 3, 30.0
"""After this many failed moves in a row, a link is avoided for this many seconds."""
PRIOR_WEIGHT = 2
"""The layout's MTBF and MTTR count as this many observations."""
LEAST_FAILURES = 3
"""Before an estimate without a figure from the layout is planned on."""
REFRESH = 60
"""Seconds between updates of the estimates while nothing happens, at the least."""
SAME_PROMISE = 0.1
"""A `back_in` that moves the repair by less than this share of itself is a countdown, and no news."""
REMEMBERED_REQUESTS = 16
_UNREPORTED = EquipmentStatus(state="offline", reason="its equipment has not reported")


class History(BaseModel):
    uptime: float = 0
    downtime: float = 0
    failures: int = 0
    repairs: int = 0
    broken: bool = False
    """The equipment's latest failure is not yet repaired."""
    out_of_use: bool = False
    """A failure event was published, and no repair since."""
    back_in: float | None = None
    """As the equipment last said it. A retained status is heard again after a restart, and is no news."""
    repaired_at: float | None = None
    maintenance: str | None = None
    maintained_until: float | None = None
    requests: tuple[str, ...] = ()


class HealthMonitor:
    def __init__(
        self, station: Station, history: History, services: Services, changed: Callable[[], None]
    ) -> None:
        self.reported = False
        self._station = station
        self._history = history
        self._services = services
        self._changed = changed
        self._status = _UNREPORTED
        self._resource_links: set[str] = set()
        """The stations that this one cannot send to, as a resource of the link is out."""
        self._obstructed = self._full = False
        self._strangers = 0
        self._alarm: str | None = None
        self._counted_to = services.clock.now()
        self._recent_failures: deque[float] = deque(maxlen=FLAPS)
        self._flapping = False
        self._hold: Timer | None = None
        self._refresh: Timer | None = None
        self._strikes: Counter[str] = Counter()
        self._resting: set[str] = set()
        self._shown = StationHealth(station=station.id, state="offline", since=self._counted_to)
        self._shown = self._assess()

    @property
    def idle(self) -> bool:
        return self._hold is None and not self._resting

    def report(self, status: EquipmentStatus) -> None:
        if self.reported and status == self._status:
            return
        self._count_time()
        history, usable = self._history, status.state in USABLE
        if usable and history.broken:
            history.repairs += 1
            history.broken = False
        elif not usable and self._status.state in USABLE:
            self._note_failure()
        self._note_promise(None if usable else status.back_in)
        self.reported, self._status = True, status
        if self._hold and not usable:
            self._hold.cancel()
            self._hold = None
        elif self._flapping and usable and not self._hold:
            self._hold = self._services.clock.call_later(FLAP_HOLD, self._steady_again)
        self._update()

    def maintain(self, request: Maintenance) -> None:
        history = self._history
        if request.request in history.requests:
            return
        if request.request:
            history.requests = (*history.requests, request.request)[-REMEMBERED_REQUESTS:]
        self._count_time()
        history.maintenance = (request.reason or "") if request.active else None
        back_in = request.active and request.back_in
        history.maintained_until = self._services.clock.now() + back_in if back_in else None
        self._update()

    def recall(self) -> None:
        """For a resource: one that was out before a restart is out from the first moment after it."""
        if self._history.out_of_use:
            self._update()

    def presume(self) -> None:
        """For a resource, which need not report: it is up, unless it was broken when last heard of."""
        if not self.reported:
            unheard = EquipmentStatus(state="offline", reason="it had failed, and has not reported since")
            self.report(unheard if self._history.broken else EquipmentStatus(state="up"))

    def resources_changed(self) -> None:
        layout, view, name = self._services.layout, self._services.view, self._station.id
        self._resource_links = {
            target
            for target in layout.total[name]
            if any(view.is_resource_out(each.id) for each in layout.resources_on.get((name, target), ()))
        }
        if self._assess() != self._shown:
            self._update()

    def set_load(self, obstructed: bool, full: bool, strangers: int, alarm: str | None) -> None:
        """What follows from the products that are in the station."""
        if alarm and alarm != self._alarm:
            log.warning("station %s: %s", self._station.id, alarm, extra={"station": self._station.id})
        if (obstructed, full, strangers, alarm) != (
            self._obstructed,
            self._full,
            self._strangers,
            self._alarm,
        ):
            self._obstructed, self._full, self._strangers, self._alarm = obstructed, full, strangers, alarm
            self._update()

    def note_move(self, target: str, succeeded: bool) -> None:
        """Notice a broken link that the equipment does not report."""
        if succeeded:
            self._strikes.pop(target, None)
            return
        self._strikes[target] += 1
        if self._strikes[target] >= LINK_STRIKES and target not in self._resting:
            self._resting.add(target)
            self._services.clock.call_later(LINK_REST, lambda: self._rested(target))
            self._update()

    def publish(self) -> None:
        self._services.retain(self._services.topics.health(self._station.id), self._shown)

    def _note_failure(self) -> None:
        # Equipment that is switched off for its maintenance says nothing about its reliability.
        if self._history.maintenance is None:
            self._history.failures += 1
            self._history.broken = True
        recent = self._recent_failures
        recent.append(self._services.clock.now())
        self._flapping |= len(recent) == FLAPS and recent[-1] - recent[0] <= FLAP_WINDOW

    def _note_promise(self, back_in: float | None) -> None:
        history, now = self._history, self._services.clock.now()
        if back_in is None:
            history.repaired_at = None
        elif back_in != history.back_in:
            known = history.repaired_at
            if known is None or abs(now + back_in - known) > max(1, SAME_PROMISE * back_in):
                history.repaired_at = now + back_in
        history.back_in = back_in

    def _steady_again(self) -> None:
        self._flapping, self._hold = False, None
        self._recent_failures.clear()
        self._update()

    def _rested(self, target: str) -> None:
        self._resting.discard(target)
        self._update()

    def _count_time(self) -> None:
        now, history = self._services.clock.now(), self._history
        if self.reported and history.maintenance is None:
            if self._status.state in USABLE:
                history.uptime += now - self._counted_to
            elif history.broken:
                history.downtime += now - self._counted_to
        self._counted_to = now

    def _assess(self) -> StationHealth:
        station, history, status = self._station, self._history, self._status
        state: Health = status.state
        reason, maintenance, equipment = status.reason, history.maintenance is not None, status.state
        back_at = history.repaired_at
        if history.maintenance is not None:
            back_at = history.maintained_until and max(history.maintained_until, back_at or 0)
            state, reason = "down", ": ".join(filter(None, ("maintenance", history.maintenance)))
        elif self._flapping and state in USABLE:
            state, reason = "down", f"flapping: back in use after {FLAP_HOLD:g} s without a failure"
        if (state in USABLE or (maintenance and equipment in USABLE)) and (out := self._resource_out()):
            name, condition = out
            state = "down"
            back_at = condition.back_at and (
                max(condition.back_at, back_at or 0) if back_at or not maintenance else None
            )
            if not condition.draining:
                reason, equipment = f"the resource {name} is {condition.state}", "down"
            elif not maintenance:
                reason, maintenance = f"maintenance of the resource {name}", True
        links = self._services.layout.link
        shut = {*status.links_down, *self._resting, *self._resource_links}
        return StationHealth(
            station=station.id,
            state=state,
            reason=reason,
            since=self._shown.since if state == self._shown.state else self._services.clock.now(),
            back_at=back_at,
            maintenance=maintenance,
            equipment=equipment if maintenance else None,
            links_down=tuple(sorted(to for to in shut if (station.id, to) in links)),
            mtbf=_estimate(station.mtbf, history.uptime, history.failures),
            mttr=_estimate(station.mttr, history.downtime, history.repairs),
            failures=history.failures,
            alarm=self._alarm,
        )

    def _resource_out(self) -> tuple[str, Condition] | None:
        """One that has failed comes before one that is only maintained."""
        view, resources = self._services.view, self._services.layout.resources_at.get(self._station.id, ())
        out = [(each.id, view.resources[each.id]) for each in resources if view.is_resource_out(each.id)]
        return min(out, key=lambda each: each[1].draining, default=None)

    def _update(self) -> None:
        self._count_time()
        before, self._shown = self._shown, self._assess()
        shown, station, services = self._shown, self._station, self._services
        self.publish()
        self._announce_changes(before)
        services.journal.save("history", station.id, self._history)
        services.view.update(
            {station.id: condition_of(shown, station, self._obstructed, self._full, self._strangers)}
        )
        if self._refresh:
            self._refresh.cancel()
        if shown.state in USABLE and shown.mtbf:
            self._refresh = services.clock.call_later(
                max(REFRESH, shown.mtbf / 10), self._update, background=True
            )
        self._changed()

    def _announce_changes(self, before: StationHealth) -> None:
        shown, history = self._shown, self._history
        events: list[dict[str, str]] = []
        if (self.reported or shown.maintenance) and history.out_of_use == (shown.state in USABLE):
            history.out_of_use = not history.out_of_use
            events.append({"event": "failure" if history.out_of_use else "repair"})
        if shown.state == "degraded" != before.state:
            events.append({"event": "degraded"})
        elif (before.state, shown.state) == ("degraded", "up"):
            events.append({"event": "recovered"})
        events += (
            {"event": "link_failure", "to": to} for to in shown.links_down if to not in before.links_down
        )
        events += (
            {"event": "link_repair", "to": to} for to in before.links_down if to not in shown.links_down
        )
        for fields in events:
            facts = {"station": shown.station, "state": shown.state, "reason": shown.reason}
            planned = shown.maintenance != before.maintenance and fields["event"] in ("failure", "repair")
            event = StationEvent.model_validate(
                {**facts, **fields, "maintenance": planned, "time": self._services.clock.now()}
            )
            self._services.announce(self._services.topics.station_events(shown.station), event)
            detail = " ".join(
                filter(None, (event.to and f"to {event.to}", event.reason and f"({event.reason})"))
            )
            log.info(
                "station %s: %s %s", event.station, event.event, detail, extra={"station": event.station}
            )


def _estimate(prior: float | None, total: float, count: int) -> float | None:
    if prior is not None:
        return (PRIOR_WEIGHT * prior + total) / (PRIOR_WEIGHT + count)
    return total / count if count and total > 0 else None


def condition_of(
    health: StationHealth, station: Station, obstructed: bool = False, full: bool = False, strangers: int = 0
) -> Condition:
    under_repair = health.state == "down" and not health.maintenance
    return Condition(
        state=health.state,
        draining=health.equipment in USABLE,
        obstructed=obstructed,
        full=full,
        strangers=strangers,
        links_down=health.links_down,
        mtbf=_for_planning(health.mtbf, station.mtbf, health.failures),
        mttr=_for_planning(health.mttr, station.mttr, health.failures),
        since=health.since if under_repair or health.back_at else None,
        back_at=health.back_at,
    )


def _for_planning(estimate: float | None, prior: float | None, failures: int) -> float | None:
    """Leave out an estimate within 10% of the layout's, and round the rest, so that plans stay cached."""
    if estimate is None or (failures < LEAST_FAILURES if prior is None else abs(estimate / prior - 1) < 0.1):
        return None
    return float(f"{estimate:.2g}")
