"""Whether some choice of waits meets every bound, by zones (difference bound matrices)."""

import math
from collections.abc import Sequence
from itertools import pairwise

from pta_mpc.model.layout import AGE, Layout, Link
from pta_mpc.query import Query

Zone = list[list[float]]
"""`zone[i][j]` bounds clock i minus clock j. Clock 0 is always 0, and clock 1 is `age`."""
_ROUNDING = 1e-9


class Timing:
    """The zones of one query. A zone holds the clock values with which a stay can end."""

    def __init__(self, layout: Layout, query: Query) -> None:
        self._layout = layout
        self._query = query
        names = dict.fromkeys((AGE, *layout.clocks))
        self._index = {name: index for index, name in enumerate(names, 1)}
        now = dict(query.clocks)
        # The last clock is reset on leaving the first station, so age minus it is the age at that moment.
        self._start = [0.0, *(now.get(name, 0.0) for name in names), now.get(AGE, 0.0)]

    def first(self) -> Zone | None:
        zone = [[row - column for column in self._start] for row in self._start]
        return self._stay(zone, self._query.at, self._query.stay)

    def after(self, zone: Zone, link: Link, is_first: bool) -> Zone | None:
        zone = [row[:] for row in zone]
        for name, window in link.guard.items():
            clock = self._index[name]
            if not (_bound(zone, 0, clock, -window.min) and self._at_most(zone, clock, window.max)):
                return None
        for clock in (*map(self._index.__getitem__, link.reset), *([-1] if is_first else [])):
            zone[clock] = zone[0][:]
            for row in zone:
                row[clock] = row[0]
        return self._stay(zone, link.target, link.duration + self._layout.station[link.target].duration)

    def along(self, route: Sequence[str]) -> Zone | None:
        zone = self.first()
        for position, ends in enumerate(pairwise(route)):
            zone = zone and self.after(zone, self._layout.link[ends], position == 0)
        return zone

    def lateness(self, zone: Zone, still_to_go: float = 0) -> float | None:
        """The least seconds past `due`; None if the deadline cannot be met."""
        query, finish = self._query, still_to_go - zone[0][1]
        if query.deadline is not None and finish > query.deadline + query.slack + _ROUNDING:
            return None
        return 0 if query.due is None else max(0.0, finish - query.due)

    def leave_window(self, last: Zone, moves: bool) -> tuple[float, float]:
        """Seconds from now between which the first stay must end, given the zone of the route's last."""
        other, age = -1 if moves else 0, self._start[1]
        return max(0.0, -last[other][1] - age), max(0.0, last[1][other] - age)

    def _stay(self, zone: Zone, station: str, least: float | None) -> Zone | None:
        here = self._layout.station[station]
        for clock in range(1, len(zone)):
            zone[0][clock] -= here.duration if least is None else least
            zone[clock][0] = math.inf
        bounds = [(self._index[name], bound) for name, bound in here.invariant.items()]
        met = all(self._at_most(zone, clock, bound) for clock, bound in (*bounds, (1, self._query.deadline)))
        return zone if met else None

    def _at_most(self, zone: Zone, clock: int, bound: float | None) -> bool:
        return bound is None or _bound(zone, clock, 0, bound + self._query.slack)


def _bound(zone: Zone, first: int, second: int, bound: float) -> bool:
    """Require `first - second <= bound`. False if that leaves nothing."""
    if zone[second][first] + bound < -_ROUNDING:
        return False
    if bound < zone[first][second]:
        onward = zone[second][:]
        for row in zone:
            through = row[first] + bound
            row[:] = [min(direct, through + rest) for direct, rest in zip(row, onward, strict=True)]
    return True


def includes(outer: Zone, inner: Zone) -> bool:
    """Whether all that can follow `inner` can follow `outer`. The last clock constrains nothing."""
    return all(
        a >= b
        for wide, tight in zip(outer[:-1], inner, strict=False)
        for a, b in zip(wide[:-1], tight, strict=False)
    )
