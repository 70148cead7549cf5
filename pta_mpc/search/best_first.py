"""One best-first pass over partial routes, with a limit on its steps.

Of two partial routes that end in the same state, one *dominates* the other if it is no worse in any sum
and its zone of clock values includes the other's. Dropping the dominated keeps the pass polynomial, but
is only sound if a route may repeat states. The three modes differ in what they do about that.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from heapq import heappop, heappush
from typing import NamedTuple

from pta_mpc.query import Query, Work
from pta_mpc.search.dead_ends import dead_ends
from pta_mpc.search.fronts import Fronts
from pta_mpc.search.measures import DIGITS
from pta_mpc.search.network import NEVER, amount
from pta_mpc.search.objective import Bound, Objective, Sums
from pta_mpc.search.space import Level, Space
from pta_mpc.search.timing import Timing, Zone, includes
from pta_mpc.search.to_go import ToGo
from pta_mpc.work import release

MAX_HELD = 100_000
"""Partial routes in memory, at about 500 bytes. One with clocks, or of a long order, counts for several."""
MAX_REPEATS = 3
"""A walk with more repeats ends the pass, since a cycle that costs nothing could be driven for ever."""

Rank = tuple[float, float, float]
"""The least V, price and length that a partial route can end with."""
UNBOUNDED: Rank = (math.inf, 0, 0)

Path = tuple[str, ...]
"""A piece for each level, with a character for each station's number. The station that ends one piece also
begins the next. So paths share their past, and compare in the order of the file."""

# Rank, path, level, station, price, length, the three sums, zone, watched states passed, states repeated.
_Label = tuple[
    float, float, float, Path, Level, int, float, int, float, int, int, Zone | None, int, tuple[int, ...]
]


class Mode(Enum):
    QUICK = auto()
    """Repeats no state, and still drops the dominated. It notes where that may have lost a route."""
    WALKS = auto()
    """May repeat all but the watched states. No route is better than the best such walk."""
    ALL = auto()
    """Repeats no state, and drops a route only where a level begins. Exponential."""


class Outcome(NamedTuple):
    path: Path | None
    """The first to reach the end, or else the most promising when the pass stopped."""
    finished: bool
    """`path` is a whole route."""
    floor: Rank
    """No route that the pass has missed ranks lower. UNBOUNDED if it has missed none that counts."""
    repeats: tuple[int, ...] = ()
    """The states that a walk passed twice."""


class Guide(NamedTuple):
    """What a pass minimises."""

    objective: Objective
    to_go: ToGo
    bound: Bound | None = None
    """For an objective that is not additive."""
    fronts: Sequence[Fronts] = ()
    timing: Timing | None = None
    seconds: Sequence[Sequence[int]] = ()
    """The tables of the least time to go."""
    zone_rows: Sequence[int] = ()
    earliest: bool = False
    """Price aside, find any route that meets the bounds on the clocks, trying the earliest first."""


class BestFirst:
    def __init__(self, space: Space, query: Query, guide: Guide, prefix: Sequence[str]) -> None:
        """All routes begin with `prefix`, whose moves must be exits."""
        self._space, self._query, self._guide, self._prefix = space, query, guide, prefix
        self._sums: dict[int, Sums] = {}
        self._stations = len(space.network.ids)
        self.watched: dict[int, int] = {}
        """The states that no walk may repeat, each with a bit of its own."""
        self.steps = 0

    def stations_of(self, path: Path) -> tuple[str, ...]:
        ids = self._space.network.ids
        return tuple([ids[ord(each)] for each in path[0] + "".join(piece[1:] for piece in path[1:])])

    def run(self, mode: Mode, steps: float, ceiling: Rank = UNBOUNDED) -> Work[Outcome]:
        """Stop after that many more steps. Routes that rank above `ceiling` do not count."""
        if (first := (yield from self._first())) is None:
            return Outcome(None, False, UNBOUNDED)
        heap, expanded = [first], dict[int, list[_Label]]()
        outcome = yield from self._search(mode, steps, ceiling, heap, expanded)
        yield from release(self._space.meter, heap, expanded)
        return outcome

    def _search(
        self, mode: Mode, steps: float, ceiling: Rank, heap: list[_Label], expanded: dict[int, list[_Label]]
    ) -> Work[Outcome]:
        space, guide, meter, first = self._space, self._guide, self._space.meter, heap[0]
        # Without clocks an additive V has the best way on in its table, which repeats nothing in a new level.
        plain = guide.objective.additive and not guide.timing
        per_move = guide.timing.steps_per_move if guide.timing else 1
        room = MAX_HELD / (1 + per_move // 4 + len(space.steps) // 64 + self._stations // 4096)
        limit, floor, held = self.steps + steps, UNBOUNDED, 0
        useless: dict[int, set[tuple[int, int]]] = {}
        while heap:
            label = heappop(heap)
            path, level, station, repeats = label[3], label[4], label[5], label[13]
            if not level.left or (plain and level is not first[4]) or len(repeats) > MAX_REPEATS:
                return Outcome(path, not repeats, min(floor, label[:3]) if repeats else floor, repeats)
            if self.steps > limit or (len(heap) + held > room and not plain):
                return Outcome(path, False, min(floor, label[:3]))
            spent, goes_on = 1, True
            if mode is not Mode.ALL or len(path[-1]) == 1:
                rivals = expanded.setdefault(level.left * self._stations + station, [])
                spent += len(rivals) * per_move // 16
                if rivals and self._is_dominated(label, rivals, mode is Mode.WALKS):
                    goes_on = False
                elif repeats and mode is Mode.QUICK:
                    floor, goes_on = min(floor, label[:3]), False
                else:
                    rivals.append(label)
                    held += 1
            if goes_on:
                if mode is not Mode.QUICK and level.left not in useless:
                    useless[level.left] = yield from dead_ends(guide.to_go, level)
                made = self._extend(label, mode, first, useless.get(level.left), ceiling, heap, plain)
                spent += made * per_move
            self.steps += spent
            if meter.spend(spent):
                yield
        return Outcome(None, False, floor)

    def _first(self) -> Work[_Label | None]:
        space, timing, objective = self._space, self._guide.timing, self._guide.objective
        level, station = space.start(self._prefix[0])
        here = space.network.stations[station]
        risk, freedom, standby = objective.visit(here, *level.count_exits(station), True)
        price, path, zone = here.price, [chr(station)], timing.first() if timing else None
        for name in self._prefix[1:]:
            link, station = space.layout.link[space.network.ids[station], name], space.network.number[name]
            zone = timing.after(zone, link, level.stay(station)) if timing and zone else None
            path[-1] += chr(station)
            if station in level.landing:
                level = level.landing[station]
                path.append(chr(station))
            own = self._visit(level, station)
            price += link.price + space.network.stations[station].price
            risk, freedom, standby = risk + own[0], freedom + own[1], min(2, standby + own[2])
            if space.meter.spend(timing.steps_per_move if timing else 1):
                yield
        if timing and zone is None:
            return None
        length = len(self._prefix)
        return 0, 0, 0, tuple(path), level, station, price, length, risk, freedom, standby, zone, 0, ()

    def _visit(self, level: Level, station: int) -> Sums:
        state = level.left * self._stations + station
        if (sums := self._sums.get(state)) is None:
            exits, standby_exits = level.count_exits(station)
            here = level.network.stations[station]
            sums = self._sums[state] = self._guide.objective.visit(here, exits, standby_exits, False)
        return sums

    def _is_dominated(self, label: _Label, rivals: list[_Label], walks: bool) -> bool:
        _, _, _, path, _, _, price, length, risk, freedom, standby, zone, watched, _ = label
        guide, came_from = self._guide, path[-1][-2:-1]
        tie_break, one_way_back = (round(price, DIGITS), length, path), None
        for rival in rivals:
            if rival[8] > risk or rival[9] < freedom or rival[10] < standby or rival[12] & ~watched:
                continue
            if not guide.earliest and (round(rival[6], DIGITS), rival[7], rival[3]) > tie_break:
                continue
            if zone and rival[11] and not includes(rival[11], zone, guide.zone_rows):
                continue
            # A walk never turns straight back, so it takes two rivals that came by other ways to replace it.
            back = rival[3][-1][-2:-1]
            if not walks or back in ("", came_from) or one_way_back not in (None, back):
                return True
            one_way_back = back
        return False

    def _extend(
        self,
        label: _Label,
        mode: Mode,
        first: _Label,
        useless: set[tuple[int, int]] | None,
        ceiling: Rank,
        heap: list[_Label],
        plain: bool,
    ) -> int:
        """Push the label's continuations, and return how many were worked out."""
        _, _, _, path, level, station, paid, length, risk, freedom, standby, zone, watched, repeats = label
        objective, to_go, bound, fronts, timing, seconds, _, earliest = self._guide
        query, table, here, made = self._query, to_go.tables[level.left], path[-1], 0
        barred = first[3][-1] if level is first[4] else ""
        for target, price, is_standby, link in level.network.moves[station]:
            if (distance := table[target]) == NEVER or (is_standby and not to_go.use_standby):
                continue
            value_ahead, to_pay, moves = to_go.split(distance)
            price += paid
            if price + to_pay > ceiling[0] + 1e-6 or (useless and (station, target) in useless):
                continue
            mark, landing = chr(target), level.landing.get(target, level)
            state, again = landing.left * self._stations + target, repeats
            passed = self.watched.get(state, 0) if mode is Mode.WALKS else 0
            if landing is level:
                if mark in here:
                    turns_back = mode is Mode.WALKS and mark == here[-2]
                    if plain or mode is Mode.ALL or mark in barred or passed or turns_back:
                        continue
                    again = (*repeats, state)
                passed |= watched
            made += 1
            own = self._visit(landing, target)
            sums = risk + own[0], freedom + own[1], min(2, standby + own[2])
            later, due = None, price
            if timing and zone:
                if (later := timing.after(zone, link, level.stay(target))) is None:
                    continue
                to_take = amount(seconds[level.left][target])
                if (lateness := timing.lateness(later, to_take)) is None:
                    continue
                due += query.lateness_price * lateness
            rank: Rank
            if earliest and later:
                finish = round(to_take - later[0][1], DIGITS)
                rank = (-length, finish, 0) if mode is Mode.ALL else (finish, -length, 0)
            elif fronts and (front := fronts[level.left].after.get(target)):
                made += len(front) // 8
                rank = min(
                    (
                        round(
                            objective.value(query.beta, due + p, sums[0] + r, sums[1] + f, sums[2] + s),
                            DIGITS,
                        ),
                        round(due + p, DIGITS),
                        length + 1 + n,
                    )
                    for p, n, r, f, s in front
                )
            else:
                if bound and landing.left:
                    least = bound(landing, target, due, to_pay, *sums)
                else:
                    least = objective.value(query.beta, due + value_ahead, *sums)
                rank = round(least, DIGITS), round(due + to_pay, DIGITS), length + 1 + moves
            if rank <= ceiling:
                longer = (*path[:-1], here + mark) if landing is level else (*path[:-1], here + mark, mark)
                heappush(
                    heap, (*rank, longer, landing, target, price, length + 1, *sums, later, passed, again)
                )
        return made
