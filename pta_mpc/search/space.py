"""The update operator: what is left of the layout for one order, as a graph of (station, steps done).

The states with equally many steps to go form a *level*. A level depends only on those steps and on the
failures, so orders that end alike share their levels, and so does one order as it goes on.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from pta_mpc.model.layout import Link
from pta_mpc.model.steps import Step, Steps
from pta_mpc.query import T, Work
from pta_mpc.search.network import Move, Network
from pta_mpc.work import Cache, Recent

State = tuple[str, int]
TABLES_PER_LEVEL = 12
REMEMBERED_EXITS = 2000
OPEN, _BARRED = 1, 2


class Exit(NamedTuple):
    target: State
    link: Link
    standby: bool


class Level:
    __slots__ = ("access", "landing", "left", "network", "serial", "states", "stays", "steps", "tables")

    def __init__(self, network: Network, steps: Steps, serial: int) -> None:
        self.network = network
        self.steps = steps
        """Those still to do."""
        self.left = len(steps)
        self.serial = serial
        """Names the level in a key, without keeping it in memory."""
        self.landing: dict[int, Level] = {}
        """The stations that offer the next step, each with the level that a visit leads to."""
        self.stays: dict[int, float] = {}
        """For those of them where the visit does not take the station's `duration`."""
        self.access = bytearray(len(network.ids))
        """OPEN for a station that may be entered, and from which the order can be completed."""
        self.states = 0
        """How many are OPEN here and in the levels below."""
        self.tables: Cache[Any] = Cache(TABLES_PER_LEVEL)

    def stay(self, station: int) -> float:
        """The time of a visit that begins in this level."""
        return self.stays.get(station, self.network.durations[station])

    def exits(self, station: int) -> list[Move]:
        access = self.access
        return [move for move in self.network.moves[station] if access[move[0]] == OPEN]

    def count_exits(self, station: int) -> tuple[int, int]:
        """All, and the standby ones unless the station is standby itself."""
        access, exits, standby = self.access, 0, 0
        for target, _, is_standby, _ in self.network.moves[station]:
            if access[target] == OPEN:
                exits += 1
                standby += is_standby
        return exits, 0 if standby and self.network.stations[station].standby else standby

    def open_stations(self) -> list[int]:
        """Those that are OPEN and do not offer the next step."""
        landing = self.landing
        return [each for each, access in enumerate(self.access) if access == OPEN and each not in landing]


def level_before(after: Level, step: str | Step, serial: int) -> Work[Level]:
    """Work backwards from the stations that offer `step`. O(links)."""
    network = after.network
    level = Level(network, (step, *after.steps), serial)
    access, sources, reached = level.access, network.sources, []
    timed = not all(isinstance(each, str) for each in level.steps)
    for station in network.closed:
        access[station] = _BARRED
    for station in dict.fromkeys(network.offers(step)):
        # A visit does all the next steps on offer.
        landing = level.landing[station] = after.landing.get(station, after)
        here = network.stations[station]
        if (timed or isinstance(here.operations, dict)) and (
            stay := here.visit_time(level.steps)
        ) != here.duration:
            level.stays[station] = stay
        if station not in network.failed and (not landing.left or landing.exits(station)):
            access[station] = OPEN
            reached.append(station)
        else:
            access[station] = _BARRED
    for count, station in enumerate(reached, 1):
        for source in sources[station]:
            if not access[source]:
                access[source] = OPEN
                reached.append(source)
        if not count % 128 and network.meter.spend(2 * network.links_per_station):
            yield
    level.states = after.states + len(reached)
    if network.meter.spend(2 + len(level.landing) // 4 + len(network.closed) // 128):
        yield
    return level


class Space:
    """One order's states under some failures.

    A station that has failed, or is not `through`, has exits for a product that is inside it.
    """

    def __init__(self, steps: Steps, levels: Sequence[Level], recent: Recent) -> None:
        self.steps = steps
        self.levels = levels
        """By the number of steps left, from none."""
        self.network = levels[0].network
        self.layout, self.meter = self.network.layout, self.network.meter
        self.recent = recent
        self.size = levels[-1].states
        """About the number of states."""
        self.exits: Mapping[State, list[Exit]] = _Exits(self.network, levels)
        """The links after which the order can still be completed, clocks ignored. No list is empty."""
        self._tables: dict[Hashable, list[Any]] = {}

    def enter(self, station: str, done: int) -> State:
        return station, self.layout.station[station].steps_done(self.steps, done)

    def seconds(self, state: State, exit: Exit) -> float:
        """Of the move and of the visit that follows."""
        level = self.levels[len(self.steps) - state[1]]
        return exit.link.duration + level.stay(self.network.number[exit.target[0]])

    def is_last(self, state: State) -> bool:
        return state[1] == len(self.steps)

    def start(self, station: str) -> tuple[Level, int]:
        """The level and the station's number, for a product that is there with the whole order to do."""
        number, top = self.network.number[station], self.levels[-1]
        return top.landing.get(number, top), number

    def after_first_step(self) -> "Space":
        rest = Space(self.steps[1:], self.levels[:-1], self.recent)
        rest._tables = {key: tables[:-1] for key, tables in self._tables.items()}
        return rest

    def tables(self, key: Hashable, compute: Callable[[Level, list[T]], Work[T]]) -> Work[list[T]]:
        """A table for each level, by steps left. `compute` is given those of the levels below."""
        if (tables := self._tables.get(key)) is None:
            tables = []
            for level in self.levels:
                tables.append((yield from level.tables.get(key, partial(compute, level, tables))))
            if len(self._tables) >= TABLES_PER_LEVEL:
                self._tables.clear()
            self._tables[key] = tables
        return tables


class _Exits(Mapping[State, list[Exit]]):
    """Made when asked for, as most states of a long order never are."""

    def __init__(self, network: Network, levels: Sequence[Level]) -> None:
        self._network, self._levels = network, levels
        self._known: dict[State, list[Exit]] = {}

    def __getitem__(self, state: State) -> list[Exit]:
        if (exits := self._known.get(state)) is None:
            if len(self._known) >= REMEMBERED_EXITS:
                self._known.clear()
            exits = self._known[state] = self._make(state)
        if not exits:
            raise KeyError(state)
        return exits

    def _make(self, state: State) -> list[Exit]:
        network, steps = self._network, len(self._levels) - 1
        station, level = network.number[state[0]], self._levels[steps - state[1]]
        if station in level.landing:
            return []
        return [
            Exit((network.ids[target], steps - level.landing.get(target, level).left), link, standby)
            for target, _, standby, link in level.exits(station)
        ]

    def __iter__(self) -> Iterator[State]:
        ids, closed = self._network.ids, sorted(set(self._network.closed))
        for done, level in enumerate(reversed(self._levels)):
            inside = [each for each in closed if each not in level.landing and level.exits(each)]
            yield from ((ids[station], done) for station in (*level.open_stations(), *inside))

    def __bool__(self) -> bool:
        return any(self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
