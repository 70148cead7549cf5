"""What a zone keeps in hand, so that no verdict can wedge it.

A verdict changes a product's way when it is too late to refuse. The zone is therefore divided into `rooms`.

1. A product's step out of a station that may give a verdict also takes a slot in each station of that room
   which the verdict could send it to. At that point in the order it could go round alone, as often as it
   has tries, so its new way can be put in there. Without a verdict the slots are given back at once.
   To be sure of getting back into a batch station, or through a belt, it has that to itself.
2. If the new way could lead on into other rooms, the zone takes fewer products than a circle of rooms needs
   to be blocked. Each room can be emptied in its booked order once its exits are free, so one always can.

A mending spur thus costs a loop nothing, and rework that goes all the way round costs it one place.
Any division will do for the proof, so each product takes the one that costs less.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from agents.interface import Services
from agents.rework import way_after_verdict
from agents.traffic.places import Places
from agents.traffic.rooms import Rooms, find_rooms
from pta_mpc.model.steps import MAX_REWORK_DEPTH, Step, Steps
from pta_mpc.query import finish

SHORT_CIRCLE = 4
"""For large rooms, a third of the zone's stations if that is more, and always more than a full batch."""
MOST_SPARE = 6
"""To keep more stations free than this holds others up more than a limit on their number does."""


class Precautions(NamedTuple):
    spare: dict[int, tuple[str, ...]]
    """By step: the further stations that it takes."""
    most_products: int | None
    """That the zone may hold."""


class Verdicts:
    def __init__(self, zone: str, places: Places, services: Services) -> None:
        self._zone, self._places, self._services, self._layout = zone, places, services, services.layout

    def precautions(self, steps: Steps, way: tuple[str, ...], claimed: int) -> Precautions:
        """For a product that has these steps before it, and the first `claimed` of `way` in the zone."""
        zone_at = self._services.zones.at
        judged = [
            each for each in self._judged(steps, way, claimed) if zone_at.get(way[each[0]]) == self._zone
        ]
        found, least = Precautions({}, None), math.inf
        for rooms in self._rooms if judged else ():
            spare: dict[int, dict[str, None]] = {}
            goes_on = False
            for index, step, rest in judged:
                goes_on |= self._reach(rooms.of, step, rest, way[index:], spare.setdefault(index + 1, {}))
            if (size := max(map(len, spare.values()))) < least:
                kept = {step: tuple(names) for step, names in spare.items() if names}
                found, least = Precautions(kept, rooms.most_products if goes_on else None), size
            if least <= MOST_SPARE:
                break
        return found

    def _judged(self, steps: Steps, way: tuple[str, ...], count: int) -> Iterator[tuple[int, Step, Steps]]:
        """Where on the way a verdict may come, on which step, and the steps after that."""
        done = 0
        for index, name in enumerate(way[:count]):
            before, done = done, self._layout.station[name].steps_done(steps, done)
            for number, step in enumerate(steps[before:done], before + 1):
                if isinstance(step, Step) and step.verdicts:
                    yield index, step, steps[number:]

    def _reach(
        self,
        rooms: dict[str, str],
        step: Step,
        rest: Steps,
        booked: tuple[str, ...],
        found: dict[str, None],
        depth: int = 0,
    ) -> bool:
        """Add the stations of its room that verdicts may send it to. True if it may go on to other rooms."""
        scrap, at = self._layout.scrap, booked[0]
        outcomes = [rework + rest for verdict in step.verdicts if (rework := step.rework(verdict))]
        if scrap and any(str(each) == step.do for listed in step.verdicts.values() for each in listed):
            outcomes.append((scrap,))
        goes_on = False
        for steps in outcomes:
            way = finish(way_after_verdict(self._services.planner, steps, booked))
            new = len(way) - len(booked) + 1 if way[-len(booked) :] == booked else len(way)
            count = next((n for n, name in enumerate(way[:new]) if rooms.get(name) != rooms[at]), new)
            goes_on |= count < new and way[count] in rooms
            found.update(dict.fromkeys(way[1:count]))
            for index, inner, after in self._judged(steps, way, count) if depth < MAX_REWORK_DEPTH else ():
                if (way[index], inner.do) != (at, step.do):
                    goes_on |= self._reach(rooms, inner, after, way[index:], found, depth + 1)
        return goes_on

    @cached_property
    def _rooms(self) -> tuple[Rooms, Rooms]:
        """Large ones, and small ones."""
        stations = self._services.zones.stations_of(self._zone)
        batches = [each.slots + 1 for each in map(self._layout.station.__getitem__, stations) if each.batch]
        large = find_rooms(self._places, stations, max(SHORT_CIRCLE, len(stations) / 3, *batches))
        return large, find_rooms(self._places, stations, SHORT_CIRCLE)
