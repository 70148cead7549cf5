"""A host's one view of the plant's health, which all its products plan on."""

from collections.abc import Callable, Mapping

from agents.strangers import closed_by
from bus.messages import USABLE, Condition
from pta_mpc.model.layout import Layout
from pta_mpc.query import Failures, Outlook

UP = Condition(state="up")
OFFLINE = Condition(state="offline")
LATE = 2
"""A repair that is late is expected to take this many times as long again."""


class HealthView:
    def __init__(self, layout: Layout, changed: Callable[[], None]) -> None:
        self.version = 0
        """Rises with every change."""
        self.settled = False
        """False while the first reports are coming in, when a plan would be a guess."""
        self.irregular: dict[str, Condition] = dict.fromkeys(layout.station, OFFLINE)
        """The stations that are anything but plainly up."""
        self.resources: dict[str, Condition] = {}
        """Those heard of so far. Plans need not look here: what a resource serves goes out with it."""
        self.strangers: dict[str, int] = {}
        """How many each station holds, if any. They stay while its host is silent."""
        self.closed: dict[str, str] = {}
        """The stations and links that strangers close, each with the station or resource that they fill."""
        self.resource_changed: Callable[[str], None] = lambda resource: None
        self._resource_names, self._stations = layout.resource.keys(), layout.station
        self._layout, self._changed = layout, changed
        self._out_of_reach: frozenset[str] = frozenset()
        self._failures: tuple[Failures, Failures] | None = None
        self._outlook: Outlook | None = None

    def update(self, conditions: Mapping[str, Condition]) -> None:
        for station, condition in conditions.items():
            if station in self._resource_names:
                if self.resources.get(station) != condition:
                    self.resources[station] = condition
                    self.resource_changed(station)
                    self._touch()
            elif self.irregular.get(station, UP) != condition:
                if condition == UP:
                    del self.irregular[station]
                else:
                    self.irregular[station] = condition
                if condition is not OFFLINE and condition.strangers != self.strangers.get(station, 0):
                    counts = self.strangers | {station: condition.strangers}
                    self.strangers = {name: count for name, count in counts.items() if count}
                    self.closed = closed_by(self._layout, self.strangers)
                self._touch()

    def set_out_of_reach(self, stations: frozenset[str]) -> None:
        """Avoid these however healthy they are, as their traffic agent is silent."""
        if stations != self._out_of_reach:
            self._out_of_reach = stations
            self._touch()

    def settle(self) -> None:
        if not self.settled:
            self.settled = True
            # Its host alone knows whether a resource is out for maintenance.
            self.update({name: OFFLINE for name in self._resource_names if name not in self.resources})
            self._touch()

    def _touch(self) -> None:
        self.version += 1
        self._failures = self._outlook = None
        self._changed()

    def state(self, station: str) -> str:
        return self.irregular.get(station, UP).state

    def back_in(self, station: str, now: float) -> float | None:
        """Seconds until a station that is out of use can be expected back. None if nothing is known."""
        condition = self.irregular.get(station, UP)
        if (since := condition.since) is None or condition.obstructed or station in self._out_of_reach:
            return None
        if (promised := condition.back_at) is not None:
            return (
                promised - now if now < promised else max(LATE * (now - promised), (promised - since) / 4, 1)
            )
        # Of repairs that vary as widely as most do, one that has gone on for a while is no nearer its end.
        mttr = condition.mttr or self._stations[station].mttr
        return mttr and max(mttr, LATE * (now - since - mttr))

    def is_resource_out(self, resource: str) -> bool:
        return self.resources.get(resource, UP).state not in USABLE

    def can_enter(self, station: str) -> bool:
        return station not in self.irregular or self.irregular[station].state in USABLE

    def is_obstructed(self, station: str) -> bool:
        """Whether it works, but has no slot until an operator clears it."""
        return (self.irregular.get(station, UP).obstructed or station in self.closed) and self.can_enter(
            station
        )

    def is_out_of_reach(self, station: str) -> bool:
        """Whether it works, but its traffic agent is silent."""
        return station in self._out_of_reach and self.can_enter(station)

    def is_full(self, station: str) -> bool:
        """Whether even a product that was promised a slot would find none."""
        return self.irregular.get(station, UP).full or station in self.closed

    def can_work(self, station: str) -> bool:
        """Whether a product inside can be processed and sent on."""
        condition = self.irregular.get(station)
        return condition is None or condition.state in USABLE or condition.draining

    def can_move(self, source: str, target: str) -> bool:
        links_down = self.irregular.get(source, UP).links_down
        return self.can_work(source) and self.can_enter(target) and target not in links_down

    @property
    def failures(self) -> Failures:
        """The failures in force."""
        return self._summary()[0]

    @property
    def obstacles(self) -> Failures:
        """The failures, and whatever else a route must avoid."""
        return (self._failures or self._summary())[1]

    def _summary(self) -> tuple[Failures, Failures]:
        if self._failures is None:
            listed = self.irregular.items()
            failed = frozenset(station for station, now in listed if now.state not in USABLE)
            links = frozenset((station, to) for station, now in listed for to in now.links_down)
            avoided = failed.union(self._out_of_reach, (station for station, now in listed if now.obstructed))
            shut = (self._layout.link_names[each] for each in self.closed if each not in self._stations)
            avoided = avoided.union(each for each in self.closed if each in self._stations)
            self._failures = Failures(failed, links), Failures(avoided, links.union(shut))
        return self._failures

    @property
    def outlook(self) -> Outlook:
        if self._outlook is None:
            listed = self.irregular.items()
            self._outlook = Outlook(
                mtbf={station: now.mtbf for station, now in listed if now.mtbf},
                mttr={station: now.mttr for station, now in listed if now.mttr},
                degraded=frozenset(station for station, now in listed if now.state == "degraded"),
            )
        return self._outlook
