"""Whether some choice of waits meets every bound, by zones (difference bound matrices)."""

import math
from collections.abc import Sequence
from itertools import pairwise
from operator import ge

from pta_mpc.model.layout import AGE, Layout, Link
from pta_mpc.query import Query, Work
from pta_mpc.work import Meter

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
        self.steps_per_move = 3 + len(self._start) ** 2 // 8

    def first(self) -> Zone | None:
        zone = [[row - column for column in self._start] for row in self._start]
        return self._stay(zone, self._query.at, self._query.first_stay(self._layout))

    def after(self, zone: Zone, link: Link, stay: float, is_first: bool = False) -> Zone | None:
        """After the move, and a visit of at least `stay` seconds."""
        zone = [row[:] for row in zone]
        for name, window in link.guard.items():
            clock = self._index[name]
            if not (_bound(zone, 0, clock, -window.min) and self._at_most(zone, clock, window.max)):
                return None
        for clock in (*map(self._index.__getitem__, link.reset), *([-1] if is_first else [])):
            zone[clock] = zone[0][:]
            for row in zone:
                row[clock] = row[0]
        return self._stay(zone, link.target, link.duration + stay)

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

    def _stay(self, zone: Zone, station: str, least: float) -> Zone | None:
        here = self._layout.station[station]
        for clock in range(1, len(zone)):
            zone[0][clock] -= least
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
            for column, rest in enumerate(onward):
                if through + rest < row[column]:
                    row[column] = through + rest
    return True


def includes(outer: Zone, inner: Zone, rows: Sequence[int]) -> bool:
    """Whether all that can follow `inner` can follow `outer`. The last clock constrains nothing."""
    for row in rows:  # noqa: SIM110, as this is the search's innermost loop
        if not all(map(ge, outer[row][:-1], inner[row])):
            return False
    return True


def rows_that_matter(layout: Layout) -> list[int]:
    """A clock that no guard waits for is best when least, so its upper bounds in a zone do not count."""
    waited_for = {name for link in layout.links for name, window in link.guard.items() if window.min}
    names = dict.fromkeys((AGE, *layout.clocks))
    return [0, *(index for index, name in enumerate(names, 1) if name in waited_for)]


def schedule(
    layout: Layout, query: Query, route: Sequence[str], seconds: float, meter: Meter
) -> Work[tuple[float, float, float] | None]:
    """A route's least lateness, and the seconds from now between which its first stay must end.

    None if no choice of waits meets every bound. It takes `seconds` from the end of that stay, without waits.
    """
    if not layout.has_time_bounds:
        stay = query.first_stay(layout)
        finish = dict(query.clocks).get(AGE, 0.0) + stay + seconds
        spare = math.inf if query.deadline is None else query.deadline + query.slack - finish
        lateness = 0 if query.due is None else max(0.0, finish - query.due)
        return None if spare < -_ROUNDING else (lateness, stay, max(0.0, stay + spare))
    timing = Timing(layout, query)
    zone, done = timing.first(), layout.station[route[0]].steps_done(query.steps, 0)
    for position, ends in enumerate(pairwise(route)):
        if zone is None:
            return None
        station = layout.station[ends[1]]
        zone = timing.after(zone, layout.link[ends], station.visit_time(query.steps, done), position == 0)
        done = station.steps_done(query.steps, done)
        if meter.spend(timing.steps_per_move):
            yield
    return None if zone is None else (timing.lateness(zone) or 0, *timing.leave_window(zone, len(route) > 1))


def next_bound(layout: Layout, query: Query) -> float:
    """Seconds until a clock that is not reset meanwhile passes one of its upper bounds."""
    bounds = [(AGE, query.deadline)]
    bounds += (bound for station in layout.stations for bound in station.invariant.items())
    bounds += ((name, window.max) for link in layout.links for name, window in link.guard.items())
    now = dict(query.clocks)
    waits = (bound + query.slack - now.get(name, 0) for name, bound in bounds if bound is not None)
    return min((wait for wait in waits if wait >= 0), default=math.inf)
