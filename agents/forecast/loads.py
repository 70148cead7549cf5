"""How a way round shifts work between stations. That is known without a play, and so is cheap."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

from agents.forecast.itinerary import Itinerary
from agents.forecast.progress import UNKNOWN
from agents.forecast.scene import Scene
from bus.journeys import Journey
from pta_mpc.policies.forecast.ways import WayRound

POWER = 5
"""Loads are added up as this norm: mostly the busiest station counts, but relieving the second does too."""
BUSIEST = 20
"""What a second of that counts for, against one second of every other product's time."""


class Loads:
    """The seconds of work that the others have announced for each station, by slot."""

    def __init__(self, scene: Scene, product: str | None) -> None:
        self._scene, self._slots, now = scene, scene.floor.slots, scene.floor.now
        loads = self._loads = defaultdict[str, float](float)
        self._longest = 0.0
        for journey in scene.journeys:
            if journey.holds and now < journey.ready < now + UNKNOWN / 2:
                loads[journey.holds] += (journey.ready - now) / self._slots[journey.holds]
            if journey.product != product and journey.visits:
                self._longest = max(self._longest, journey.visits[0].left)
                for visit in journey.visits:
                    loads[visit.station] += visit.time / self._slots[visit.station]

    def burden(self, own: Journey, seconds: float) -> float:
        """The work in hand takes as long as the busiest station needs, or the longest route.

        A play shows that too, but is swayed by chance meetings that will not come about.
        """
        if not self._scene.finishes_work:
            return 0
        loads = (*self._with(own).values(), self._longest, seconds)
        norm: float = sum([load**POWER for load in loads]) ** (1 / POWER)
        return (len(self._scene.journeys) - 1) * BUSIEST * norm

    def most_relieving(self, ways: Iterable[WayRound], itinerary: Itinerary, own: Journey) -> list[WayRound]:
        """The other exits from the present station come first."""
        loads = self._with(own)
        return sorted(ways, key=lambda way: (way.start > 0, _strain(self._shift(way, itinerary), loads)))

    def evening_out(
        self, ways: Iterable[WayRound], itinerary: Itinerary, own: Journey | None
    ) -> list[WayRound]:
        """At each fork in turn, the one that most relieves the busiest stations, if any does.

        Without `own`, the route is among the others, and the changes are kept.
        """
        loads, taken = self._with(own) if own else self._loads, list[WayRound]()
        for _, at_fork in groupby(ways, lambda way: way.start):
            shifts = {
                way: self._shift(way, itinerary) for way in at_fork if not (taken and way.crosses(taken[-1]))
            }
            best = min(shifts, key=lambda way: _strain(shifts[way], loads), default=None)
            if best and _strain(shifts[best], loads) < 0:
                taken.append(best)
                for station, more in shifts[best].items():
                    loads[station] += more
        return taken

    def _with(self, own: Journey) -> defaultdict[str, float]:
        loads = self._loads.copy()
        for visit in own.visits:
            loads[visit.station] += visit.time / self._slots[visit.station]
        return loads

    def _shift(self, way: WayRound, itinerary: Itinerary) -> dict[str, float]:
        shift: dict[str, float] = {}
        left = [
            (itinerary.route[index], -itinerary.stop(index).stay) for index in range(way.start + 1, way.end)
        ]
        for station, stay in (*zip(way.stations, way.stays, strict=True), *left):
            shift[station] = shift.get(station, 0) + stay / self._slots[station]
        return shift


def _strain(shift: dict[str, float], loads: defaultdict[str, float]) -> float:
    return sum(
        [(loads[station] + more) ** POWER - loads[station] ** POWER for station, more in shift.items()]
    )
