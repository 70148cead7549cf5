"""The best way by price and time, and the ways round each part of a route."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pta_mpc.query import Work
from pta_mpc.search.measures import states_of
from pta_mpc.search.network import NEVER, ByPriceAndTime, amount
from pta_mpc.search.space import Level, Space, State
from pta_mpc.search.to_go import ToGo

REACH = 64
"""Stations of a route, and of a way round, that are looked at."""
MAX_EXITS = 16
"""Of one station. The best are kept."""

Route = tuple[str, ...]


class WayRound(NamedTuple):
    """It leaves a route after the station at `start`, and joins it at `end`, unless that is its length."""

    start: int
    end: int
    stations: Route
    stays: tuple[float, ...]
    price: float
    """This and the seconds are beyond those of the stretch that it replaces."""
    seconds: float

    def crosses(self, other: "WayRound") -> bool:
        return self.start < other.end and other.start < self.end


class _Exit(NamedTuple):
    target: int
    price: float
    stay: float
    seconds: float
    """Of the move and the stay."""


def by_way_of(route: Route, ways: Sequence[WayRound]) -> Route:
    """No two of `ways` may cross."""
    for way in sorted(ways, reverse=True):
        route = (*route[: way.start + 1], *way.stations, *route[way.end :])
    return route


class Ways:
    def __init__(self, space: Space, waiting_price: float, use_standby: bool) -> None:
        self._space = space
        self._key = ByPriceAndTime(waiting_price), use_standby
        self._to_go = ToGo(space, use_standby, self._key[0])

    def prepare(self) -> Work["Ways"]:
        yield from self._to_go.compute()
        return self

    def best(self, at: str) -> Route | None:
        """Clocks and risks aside."""
        start = self._space.start(at)
        return None if self._to_go.leaving(*start) == NEVER else self._to_go.route(*start)

    def leads_on(self, state: State) -> bool:
        return state in self._to_go

    def least(self, at: str) -> float:
        """The price and priced time of the best way, without the station `at`."""
        return amount(self._to_go.leaving(*self._space.start(at)))

    def by_first_move(self, at: str) -> Iterator[Route]:
        """The best way on from each exit, unless that only comes back."""
        level, station = self._space.start(at)
        for target, *_ in self._exits(level, station) if level.left else ():
            route = (at, *self._to_go.route(level.landing.get(target, level), target))
            states = states_of(self._space, route[: route.index(at, 1) + 1]) if at in route[1:] else ()
            if not states or states[0] != states[-1]:
                yield route

    def round(self, route: Route, per_fork: int = MAX_EXITS) -> list[WayRound]:
        """Each leaves the route by another exit, and takes the best way from there. Nearest first."""
        space, network = self._space, self._space.network
        level, station = space.start(route[0])
        states, paid, took = [(level, station)], [0.0], [0.0]
        for ends in pairwise(route[: 2 * REACH]):
            station, link = network.number[ends[1]], space.layout.link.get(ends)
            paid.append(paid[-1] + network.stations[station].price + (link.price if link else 0))
            took.append(took[-1] + level.stay(station) + (link.duration if link else 0))
            states.append((level := level.landing.get(station, level), station))
        place = {state: index for index, state in enumerate(states)}
        found = []
        for start, (level, station) in enumerate(states[: min(len(states) - 1, REACH)]):
            exits = self._exits(level, station) if len(network.moves[station]) > 1 else ()
            for exit in [each for each in exits if each.target != states[start + 1][1]][:per_fork]:
                moves, end = self._follow(level, exit, place)
                if end > start and (end < len(states) or len(route) == len(states)):
                    last, own = min(end, len(states) - 1), moves[:-1] if end < len(states) else moves
                    stations, stays = (
                        tuple([network.ids[each.target] for each in own]),
                        tuple([each.stay for each in own]),
                    )
                    price = sum([each.price for each in moves]) - paid[last] + paid[start]
                    seconds = sum([each.seconds for each in moves]) - took[last] + took[start]
                    found.append(WayRound(start, end, stations, stays, price, seconds))
        space.meter.spend(len(states) // 4 + sum(1 + len(way.stations) for way in found) // 4)
        return found

    def _follow(
        self, level: Level, exit: _Exit, place: dict[tuple[Level, int], int]
    ) -> tuple[list[_Exit], int]:
        """The moves, and the place where they join the route: past its last if never, and -1 out of reach."""
        moves = [exit]
        while len(moves) <= REACH:
            station = moves[-1].target
            level = level.landing.get(station, level)
            if (level, station) in place:
                return moves, place[level, station]
            if not level.left:
                return moves, max(place.values()) + 1
            moves.append(self._exits(level, station)[0])
        return moves, -1

    def _exits(self, level: Level, station: int) -> list[_Exit]:
        """The one with the best way on first."""
        key, recent = (self._key, "exits", level.serial, station), self._space.recent
        exits: list[_Exit] | None = recent.get(key)
        if exits is None:
            moves = sorted((self._to_go.by_move(level, move), move) for move in level.exits(station))
            exits = [
                _Exit(target, price, level.stay(target), link.duration + level.stay(target))
                for distance, (target, price, _, link) in moves[:MAX_EXITS]
                if distance < NEVER
            ]
            recent.put(key, exits, 20 + 10 * len(exits))
        return exits
