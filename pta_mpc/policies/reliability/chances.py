"""A product's expected price and its chance of getting through, where stations fail at random.

One backward pass gives each state its prospect for a product that ends its stay there at the earliest
time it can, and the rate at which the chance falls for one that comes later. Time counts from leaving
the present station, as the choice is made afresh until then.

At a branch the product will take the best way on, regular before standby, unless a station that this
way cannot avoid has failed by then. Stations that no way avoids, the branch's post-dominators, leave
no choice. Apart from those the ways are treated as independent, so the chance is an estimate.

On a loop, a way round counts only if it does not lead back through a part of the route that is already
counted. With clocks, a way round is judged as if the product reached the branch as early as it can.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Steps
from pta_mpc.query import Outlook, Work
from pta_mpc.search.acyclic import Move
from pta_mpc.work import Meter

DEGRADED_FACTOR = 10
DEGRADED_MTBF = 600
"""A degraded station fails ten times as often as it did, and at least once in this many seconds."""
DEFAULT_MTTR = 600
_END = -1
"""Follows every last state, so that any two states have a post-dominator in common."""
_TINY = 1e-300

# Not regular, worth if it is whole on arrival, target, expected price, chance, and the chance's decay rate.
_Way = tuple[bool, float, int, float, float, float]


class Risks(NamedTuple):
    hazard: dict[str, float]
    """Failures a second, by station."""
    stranding_price: float
    """The default: waiting for a mean repair, at one a second."""


def hazard_of(station: Station, outlook: Outlook) -> float:
    rate = 1 / max(outlook.mtbf.get(station.id) or station.mtbf or math.inf, 1e-9)
    return max(DEGRADED_FACTOR * rate, 1 / DEGRADED_MTBF) if station.id in outlook.degraded else rate


def risks_of(layout: Layout, outlook: Outlook | None) -> Risks:
    outlook = outlook or Outlook()
    hazard = {station.id: hazard_of(station, outlook) for station in layout.stations}
    repairs = [mttr for each in layout.stations if (mttr := outlook.mttr.get(each.id, each.mttr))]
    return Risks(hazard, fmean(repairs) if repairs else DEFAULT_MTTR)


class Prospect(NamedTuple):
    price: float
    """Expected, without the present station's. A stranded product pays its way later."""
    chance: float
    states: list[int]
    """The way taken if nothing fails."""


def without_reroutes(layout: Layout, steps: Steps, risks: Risks, route: Sequence[str]) -> Prospect:
    """For a route that the forecast does not know."""
    price = now = exposure = 0.0
    done = layout.station[route[0]].steps_done(steps, 0)
    for ends in pairwise(route):
        link, station = layout.link[ends], layout.station[ends[1]]
        price += link.price + station.price
        now += link.duration + station.visit_time(steps, done)
        done = station.steps_done(steps, done)
        exposure += risks.hazard[station.id] * now
    return Prospect(price, math.exp(-exposure), [])


class Forecast:
    def __init__(
        self,
        moves: Sequence[Sequence[Move]],
        hazard: Sequence[float],
        start: int,
        stranding_price: float,
        standby_rule: bool,
    ) -> None:
        """States are numbers. Every move leads to a lower one, from which the order can be completed."""
        self._moves, self._hazard, self._start = moves, hazard, start
        self._stranding_price, self._standby_rule = stranding_price, standby_rule
        # One entry more than there are states, which is that of _END.
        size = start + 2
        self._time = [math.inf] * size
        self._price, self._chance, self._decay = [0.0] * size, [1.0] * size, [0.0] * size
        self._regular = [True] * size
        self._best = [_END] * size
        self._gate = [_END] * size
        """The next state that no way avoids."""
        self._exposed = [0.0] * size
        """The hazard of a state and of all that no way from it avoids."""

    def compute(self, meter: Meter) -> Work[None]:
        """O(links), but for the search for common post-dominators."""
        moves, time, hazard, exp = self._moves, self._time, self._hazard, math.exp
        price, chance, decay, exposed = self._price, self._chance, self._decay, self._exposed
        regular, best, gate, rule = self._regular, self._best, self._gate, self._standby_rule
        time[self._start] = 0.0
        for state in range(self._start, -1, -1):
            if (now := time[state]) < math.inf:
                for target, _, _, seconds in moves[state]:
                    if now + seconds < time[target]:
                        time[target] = now + seconds
            if not state % 256 and meter.spend(16):
                yield
        for state in range(self._start):
            if not state % 256 and meter.spend(32):
                yield
            if (now := time[state]) == math.inf:
                continue
            onward = moves[state]
            if len(onward) == 1:
                # As `_ways` and `_choose` would have it, but most states are of this kind.
                target, cost, standby, seconds = onward[0]
                then, rate = now + seconds, decay[target]
                price[state] = cost + price[target]
                chance[state] = chance[target] * exp(rate * (time[target] - then) - hazard[target] * then)
                decay[state] = rate + hazard[target]
                regular[state] = regular[target] and not (standby and rule)
                best[state] = gate[state] = target
            elif onward:
                ways = self._ways(state, now)
                regular[state], best[state] = not ways[0][0], ways[0][2]
                price[state], chance[state], decay[state], gate[state] = self._choose(ways, now)
            exposed[state] = hazard[state] + exposed[gate[state]]
            if len(onward) > 1 and meter.spend(len(onward)):
                yield

    def prospects(self, count: int) -> list[Prospect]:
        """By the best first moves that the standby rule allows."""
        ways = self._ways(self._start, 0)
        found = []
        for irregular, _, target, price, chance, _ in ways[:count]:
            if irregular == ways[0][0]:
                states = [self._start, target]
                while (target := self._best[target]) != _END:
                    states.append(target)
                found.append(Prospect(price, chance, states))
        return found

    def along(self, states: Sequence[int]) -> Prospect | None:
        """For a product that keeps to this way while it is whole. None if it has a move that is not known."""
        legs, now = [], 0.0
        for state, target in pairwise(states):
            if (move := next((move for move in self._moves[state] if move[0] == target), None)) is None:
                return None
            legs.append((state, now, move))
            now += move[3]
        price, chance = 0.0, 1.0
        for state, now, (target, cost, _, seconds) in reversed(legs):
            kept = (
                False,
                0,
                target,
                price + cost,
                chance * math.exp(-self._hazard[target] * (now + seconds)),
                0,
            )
            others = [way for way in self._ways(state, now) if way[2] != target]
            price, chance, *_ = self._choose([kept, *others], now)
        return Prospect(price, chance, list(states))

    def _ways(self, state: int, now: float) -> list[_Way]:
        """Best first."""
        ways = []
        for target, cost, standby, seconds in self._moves[state]:
            then, rate, hazard = now + seconds, self._decay[target], self._hazard[target]
            exponent = rate * (self._time[target] - then) - hazard * then
            chance = self._chance[target] * math.exp(exponent)
            if_whole = self._chance[target] * math.exp(min(exponent + self._exposed[target] * now, 700))
            price = cost + self._price[target]
            irregular = not self._regular[target] or (standby and self._standby_rule)
            ways.append(
                (irregular, price - self._stranding_price * if_whole, target, price, chance, rate + hazard)
            )
        ways.sort()
        return ways

    def _choose(self, ways: list[_Way], now: float) -> tuple[float, float, float, int]:
        """Price, chance, decay and gate where each way falls back on those after it."""
        exposed, gates = self._exposed, self._gate
        _, _, gate, price, chance, decay = ways[-1]
        for _, _, target, own_price, own_chance, own_decay in ways[-2::-1]:
            other = target
            while other != gate:
                if other > gate:
                    other = gates[other]
                else:
                    gate = gates[gate]
            avoidable = exposed[target] - exposed[gate]
            whole = math.exp(-avoidable * now)
            saved = (1 - whole) * chance
            loss = own_decay * own_chance + decay * saved - avoidable * whole * chance
            price = whole * own_price + (1 - whole) * price
            chance = min(own_chance + saved, 1)
            decay = max(loss / (chance + _TINY), exposed[gate])
        return price, chance, decay, gate
