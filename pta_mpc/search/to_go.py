"""The least still to pay from each state, clocks ignored, by Dijkstra's algorithm on each level."""

from collections.abc import Iterator, Mapping
from functools import partial

from pta_mpc.query import Work
from pta_mpc.search.network import (
    LENGTH_BITS,
    NEVER,
    SCALE,
    ByPriceAndTime,
    Metric,
    Move,
    Network,
    amount,
    by_price,
    by_seconds,
)
from pta_mpc.search.objective import PRICE, Objective
from pta_mpc.search.space import OPEN, Level, Space, State

REMEMBERED_FROM = 24
"""Stations. A shorter route is worked out again rather than remembered."""
_VALUE_SHIFT = 130
"""Where risk counts, a distance has V above these bits, which hold price and length to settle ties."""
_LOW = (1 << _VALUE_SHIFT) - 1
_LENGTH = (1 << LENGTH_BITS) - 1


def _by_value(network: Network, move: Move) -> int:
    return (round(move[1] * SCALE) << _VALUE_SHIFT) + by_price(network, move)


class ToGo(Mapping[State, float]):
    """As a mapping: the least amount, without the state's own station, where there is a way at all."""

    def __init__(
        self,
        space: Space,
        use_standby: bool,
        metric: Metric = by_price,
        objective: Objective = PRICE,
        beta: float = 0,
    ) -> None:
        """With an additive `objective`, the route is the one of least V."""
        self._space, self._objective = space, objective
        self._beta = beta if objective.additive and objective.has_risk else 0
        self._metric = _by_value if self._beta else metric
        self._time = (
            ByPriceAndTime(1)
            if metric is by_seconds
            else metric
            if isinstance(metric, ByPriceAndTime)
            else None
        )
        """How seconds count, if they do."""
        self.use_standby = use_standby or not space.network.has_standby
        self._key = self._metric, self.use_standby, self._beta and (objective, beta)
        self.tables: list[list[int]] = []
        """By steps left and station: the distance after entering it. NEVER if it cannot be entered."""

    def compute(self) -> Work["ToGo"]:
        self.tables = yield from self._space.tables(self._key, self._table)
        return self

    def _table(self, level: Level, below: list[list[int]]) -> Work[list[int]]:
        if not level.left:
            return []
        network = level.network
        into = yield from network.into(self._metric, self.use_standby)
        known = {
            station: self._leaving(landing, station, below) if level.access[station] == OPEN else NEVER
            for station, landing in level.landing.items()
        }
        toll = partial(self._toll, level) if self._has_toll(level) else None
        return (yield from network.distances(into, known, network.closed, toll))

    def _has_toll(self, level: Level) -> bool:
        return bool(level.stays if self._time else self._beta)

    def _toll(self, level: Level, station: int) -> int:
        """What entering a station adds to the metric, which is the same in all levels."""
        if time := self._time:
            return time.of_seconds(level.stay(station)) - time.of_seconds(
                level.network.stations[station].duration
            )
        counts = level.landing.get(station, level).count_exits(station)
        risk = self._objective.visit(level.network.stations[station], *counts, False)[0]
        return round(self._beta * risk * SCALE) << _VALUE_SHIFT

    def by_move(self, level: Level, move: Move, tables: list[list[int]] | None = None) -> int:
        """The distance to the end of a route that goes on with this move."""
        ahead = (tables or self.tables)[level.left][move[0]]
        if ahead == NEVER or (move[2] and not self.use_standby):
            return NEVER
        toll = self._toll(level, move[0]) if self._has_toll(level) else 0
        return ahead + self._metric(level.network, move) + toll

    def _leaving(self, level: Level, station: int, tables: list[list[int]]) -> int:
        if not level.left:
            return 0
        if (known := tables[level.left][station]) < NEVER:
            return known
        return min(
            (self.by_move(level, move, tables) for move in level.network.moves[station]), default=NEVER
        )

    def leaving(self, level: Level, station: int) -> int:
        """The distance for a product that is inside the station, even one that it could not enter."""
        return self._leaving(level, station, self.tables)

    def split(self, distance: int) -> tuple[float, float, int]:
        """A distance's V, price and number of moves."""
        price = amount(distance & _LOW)
        return (distance >> _VALUE_SHIFT) / SCALE if self._beta else price, price, distance & _LENGTH

    def route(self, level: Level, station: int) -> tuple[str, ...]:
        """The best route from a state that has one. Ties go to fewer stations, then to the file's order."""
        space, tables = self._space, self.tables
        ids, moves = space.network.ids, space.network.moves
        route = space.recent.get((self._key, level.serial, station))
        if route is None:
            names, here, at, distance = [ids[station]], level, station, self.leaving(level, station)
            while here.left:
                table = tables[here.left]
                for move in moves[at]:
                    if table[move[0]] < distance and self.by_move(here, move) == distance:
                        break
                at = move[0]
                here, distance = here.landing.get(at, here), table[at]
                names.append(ids[at])
            route = tuple(names)
            space.meter.spend(len(route) // 4)
        if len(route) >= REMEMBERED_FROM:
            # The next question is most likely from the next station.
            onward = space.network.number[route[1]]
            space.recent.put(
                (self._key, level.landing.get(onward, level).serial, onward), route[1:], len(route)
            )
        return route  # type: ignore[no-any-return]

    def __getitem__(self, state: State) -> float:
        space = self._space
        level, station = space.levels[len(space.steps) - state[1]], space.network.number[state[0]]
        if station in level.landing or (distance := self.leaving(level, station)) == NEVER:
            raise KeyError(state)
        return amount(distance & _LOW)

    def __iter__(self) -> Iterator[State]:
        space = self._space
        yield from (state for state in space.exits if state in self)
        yield from ((space.network.ids[station], len(space.steps)) for station in space.levels[1].landing)

    def __bool__(self) -> bool:
        return any(self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
