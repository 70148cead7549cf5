"""The policy `reliability`: expected price + `stranding_price` × P(stranded).

A backward recursion over committed sub-paths and elapsed time. At a branch the product will see which
sub-paths have failed by then and take the best of the rest, regular ones before standby ones. The
alternatives are treated as independent, so the chance is an estimate.
"""

import math
from statistics import fmean
from typing import NamedTuple

from pta_mpc.labels import Labels
from pta_mpc.query import Outlook, Query, Work
from pta_mpc.space import Exit, State

DEGRADED_HAZARD = 10
"""A degraded station fails this many times as often."""
DEGRADED_MTBF = 600
"""Seconds, for a degraded station that has no figure of its own."""
DEFAULT_MTTR = 600
MAX_BRANCHES = 30
"""Branches looked ahead. Beyond them the cheapest route is taken to get through."""


class Prospect(NamedTuple):
    price: float
    chance: float
    route: tuple[str, ...]
    """The way taken if nothing fails."""


class Forecast:
    def __init__(self, overall: Labels, regular: Labels, query: Query, cyclic: bool) -> None:
        """The labels are those of `cost`, with standby links and under the standby rule."""
        self._overall, self._regular, self._cyclic = overall, regular, cyclic
        self._layout = layout = overall.space.layout
        self._outlook = outlook = query.outlook or Outlook()
        self._known: dict[tuple[State, float], Prospect] = {}
        self.stranding_price = query.stranding_price or 0.0
        if query.stranding_price is None:
            # Being stranded is priced as waiting for a repair, at one a second.
            repairs = [mttr for each in layout.stations if (mttr := outlook.mttr.get(each.id, each.mttr))]
            self.stranding_price = fmean(repairs) if repairs else DEFAULT_MTTR

    def worth(self, prospect: Prospect) -> float:
        return prospect.price + self.stranding_price * (1 - prospect.chance)

    def by(self, exit: Exit, now: float, seen_at: float = 0, depth: int = 0) -> Work[Prospect]:
        """Leaving at `now`, given that the committed sub-path was whole at `seen_at`."""
        price, exposure, route = 0.0, 0.0, []
        for step in self._committed(exit):
            station = self._layout.station[step.target[0]]
            now += step.link.duration + station.duration
            price += step.link.price + station.price
            exposure += self.hazard(station.id) * (now - seen_at)
            route.append(station.id)
        rest = yield from self._from(step.target, float(f"{now:.2g}"), depth + 1)
        return Prospect(price + rest.price, math.exp(-exposure) * rest.chance, (*route, *rest.route))

    def hazard(self, station: str) -> float:
        mtbf = self._outlook.mtbf.get(station, self._layout.station[station].mtbf)
        if station in self._outlook.degraded:
            return DEGRADED_HAZARD / mtbf if mtbf else 1 / DEGRADED_MTBF
        return 1 / mtbf if mtbf else 0

    def _exits(self, state: State) -> list[Exit]:
        exits = self._overall.exits.get(state, [])
        if not self._cyclic:
            return exits
        # Where there are cycles, only moves that get nearer are counted.
        cheapest = self._overall.cheapest
        return [exit for exit in exits if cheapest[exit.target][:2] < cheapest[state][:2]]

    def _committed(self, exit: Exit) -> list[Exit]:
        steps = [exit]
        while len(onward := self._exits(steps[-1].target)) == 1:
            steps += onward
        return steps

    def _from(self, state: State, now: float, depth: int) -> Work[Prospect]:
        if known := self._known.get((state, now)):
            return known
        if depth > MAX_BRANCHES or not (exits := self._exits(state)):
            return self._cheapest_from(state)
        ahead = [{step.target[0] for step in self._committed(exit)} for exit in exits]
        shared = set.intersection(*ahead)
        ranked = []
        for exit, stations in zip(exits, ahead, strict=True):
            prospect = yield from self.by(exit, now, now, depth)
            whole = math.exp(-now * math.fsum(map(self.hazard, stations - shared)))
            is_regular = exit in self._regular.exits[state] and exit.target in self._regular.cheapest
            ranked.append((not is_regular, self.worth(prospect), whole, prospect))
        ranked.sort()
        price = chance = 0.0
        none_yet = 1.0
        for *_, whole, prospect in ranked:
            price += none_yet * whole * prospect.price
            chance += none_yet * whole * prospect.chance
            none_yet *= 1 - whole
        # What all alternatives pass is no alternative to itself. A stranded product pays its way later.
        chance *= math.exp(-now * math.fsum(map(self.hazard, shared)))
        first = ranked[0][3]
        known = self._known[state, now] = Prospect(price + none_yet * first.price, chance, first.route)
        if len(self._known) % 50 == 0:
            yield
        return known

    def _cheapest_from(self, state: State) -> Prospect:
        price, route = 0.0, []
        while exit := self._overall.onward.get(state):
            state = exit.target
            price += exit.link.price + self._layout.station[state[0]].price
            route.append(state[0])
        return Prospect(price, 1, tuple(route))
