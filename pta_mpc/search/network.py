"""A layout with its stations as numbers, less what has failed, and Dijkstra's algorithm on it."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from heapq import heapify, heappop, heappush

from pta_mpc.model.layout import Layout, Link
from pta_mpc.model.steps import Step
from pta_mpc.query import Failures, Work
from pta_mpc.search.timing import rows_that_matter
from pta_mpc.work import Cache, Meter

SCALE = 720_720 * 10**6
"""Distances are whole numbers of 1/SCALE, so that equal sums of decimals and of fractions tie exactly."""
LENGTH_BITS = 24
"""A distance has the number of moves in its lowest bits, where it settles ties."""
NEVER = 1 << 400
_STATION_BITS = 16

Move = tuple[int, float, bool, Link]
"""The target, the price of link and target, whether the link is standby, and the link."""
Into = list[list[tuple[int, int]]]
"""By station: the sources of the links that lead there, each with the move's distance."""
Toll = Callable[[int], int] | None
Metric = Callable[["Network", Move], int]


def by_price(network: "Network", move: Move) -> int:
    return (round(move[1] * SCALE) << LENGTH_BITS) + 1


def by_seconds(network: "Network", move: Move) -> int:
    return (
        (round(move[3].duration * SCALE) + round(network.stations[move[0]].duration * SCALE)) << LENGTH_BITS
    ) + 1


@dataclass(frozen=True)
class ByPriceAndTime:
    waiting_price: float

    def __call__(self, network: "Network", move: Move) -> int:
        stay = self.of_seconds(network.stations[move[0]].duration)
        return by_price(network, move) + self.of_seconds(move[3].duration) + stay

    def of_seconds(self, seconds: float) -> int:
        return round(self.waiting_price * seconds * SCALE) << LENGTH_BITS


def amount(distance: int) -> float:
    """The price or the seconds of a distance."""
    return (distance >> LENGTH_BITS) / SCALE


class Network:
    """A station's number is its place in the file."""

    def __init__(self, layout: Layout, meter: Meter) -> None:
        self.layout, self.meter, self.stations = layout, meter, layout.stations
        self.ids = list(layout.station)
        self.number = number = dict(zip(self.ids, range(len(self.ids)), strict=True))
        self.moves: list[list[Move]] = [[] for _ in self.ids]
        """By station, in the order of their targets."""
        self.sources: list[list[int]] = [[] for _ in self.ids]
        """By station, those with a link to it."""
        self.standby_moves: list[tuple[int, int]] = []
        """The ends of the standby links that leave stations which are not standby."""
        self.has_standby = False
        prices, spare = [each.price for each in self.stations], [each.standby for each in self.stations]
        self.spare, self.durations = spare, [each.duration for each in self.stations]
        moves, sources = self.moves, self.sources
        for link in layout.links:
            source, target = number[link.source], number[link.target]
            standby = link.standby or spare[source] or spare[target]
            moves[source].append((target, link.price + prices[target], standby, link))
            sources[target].append(source)
            if standby:
                self.has_standby = True
                if not spare[source]:
                    self.standby_moves.append((source, target))
        for onward in moves:
            if len(onward) > 1:
                onward.sort()
        self.offering: defaultdict[str, list[int]] = defaultdict(list)
        """The stations that list each operation."""
        for index, station in enumerate(self.stations):
            for operation in station.operations:
                self.offering[operation].append(index)
        self.failed: frozenset[int] = frozenset()
        self.closed = [index for index, station in enumerate(self.stations) if not station.through]
        """The stations that no route passes on its way to a step."""
        self.links_per_station = 1 + len(layout.links) // len(self.ids)
        self.zone_rows = rows_that_matter(layout) if layout.has_time_bounds else [0]
        self.backwards = _last_to_first(moves, sources)
        """The stations in an order in which every link leads to an earlier one. Empty if there is a cycle."""
        self.healthy = self
        self._cut: list[tuple[int, int]] = []
        self._into: Cache[Into] = Cache(8)

    def without(self, failures: Failures) -> "Network":
        left, number = copy.copy(self), self.number
        left.failed = frozenset(number[name] for name in failures.stations if name in number)
        left.closed = [*self.closed, *left.failed]
        left._cut = [(number[a], number[b]) for a, b in failures.links if (a, b) in self.layout.link]
        if left._cut:
            left.moves, left.sources, left._into = list(self.moves), list(self.sources), Cache(8)
            for source, target in left._cut:
                left.moves[source] = [move for move in left.moves[source] if move[0] != target]
                left.sources[target] = [each for each in left.sources[target] if each != source]
        return left

    def offers(self, step: str | Step) -> list[int]:
        if isinstance(step, Step) and step.times:
            return [self.number[name] for name in step.times if name in self.number]
        step = str(step)
        named = [self.number[step]] if step in self.number else []
        return [*named, *self.offering.get(step, ())]

    @cached_property
    def least_entry_prices(self) -> list[float]:
        """By station, the least price of a move into it."""
        prices = [math.inf] * len(self.ids)
        for moves in self.moves:
            for target, price, _, _ in moves:
                if price < prices[target]:
                    prices[target] = price
        return prices

    def into(self, metric: Metric, use_standby: bool) -> Work[Into]:
        use_standby |= not self.has_standby
        return self._into.get((metric, use_standby), partial(self._reverse, metric, use_standby))

    def _reverse(self, metric: Metric, use_standby: bool) -> Work[Into]:
        if self._cut:
            into = list((yield from self.healthy.into(metric, use_standby)))
            for source, target in self._cut:
                into[target] = [each for each in into[target] if each[0] != source]
            return into
        into = [[] for _ in self.ids]
        for source, moves in enumerate(self.moves):
            for move in moves:
                if use_standby or not move[2]:
                    into[move[0]].append((source, metric(self, move)))
            if source % 32 == 31 and self.meter.spend(4 * self.links_per_station):
                yield
        return into

    def distances(
        self,
        into: Into,
        known: Mapping[int, int],
        closed: Iterable[int],
        toll: Toll = None,
    ) -> Work[list[int]]:
        """From each station to the `known` ones, through none that is `closed`; else NEVER. O(links × log).

        `toll` gives a further distance for entering a station.
        """
        found, fixed = [NEVER] * len(into), [*closed, *known]
        for station in fixed:
            found[station] = -1
        yield from (self._in_order if self.backwards else self._nearest_first)(into, known, found, toll)
        for station in fixed:
            found[station] = known.get(station, NEVER)
        if self.meter.spend(2 + (len(into) + len(fixed)) // 64):
            yield
        return found

    def _in_order(self, into: Into, known: Mapping[int, int], found: list[int], toll: Toll) -> Work[None]:
        for first in range(0, len(into), 128):
            for station in self.backwards[first : first + 128]:
                if (distance := found[station]) < 0:
                    distance = known.get(station, NEVER)
                if distance < NEVER:
                    if toll:
                        distance += toll(station)
                    for source, length in into[station]:
                        if (total := distance + length) < found[source]:
                            found[source] = total
            if self.meter.spend((64 if toll else 2) + 3 * self.links_per_station):
                yield

    def _nearest_first(
        self, into: Into, known: Mapping[int, int], found: list[int], toll: Toll
    ) -> Work[None]:
        mask, meter = (1 << _STATION_BITS) - 1, self.meter
        # A heap of plain numbers is twice as fast as one of pairs.
        heap = [
            distance << _STATION_BITS | station for station, distance in known.items() if distance < NEVER
        ]
        heapify(heap)
        settled, count = bytearray(len(into)), 0
        while heap:
            entry = heappop(heap)
            if settled[station := entry & mask]:
                continue
            settled[station] = 1
            distance = (entry >> _STATION_BITS) + toll(station) if toll else entry >> _STATION_BITS
            for source, length in into[station]:
                if (total := distance + length) < found[source]:
                    found[source] = total
                    heappush(heap, total << _STATION_BITS | source)
            if not (count := count + 1) % 32 and meter.spend(
                (32 if toll else 4) + 2 * self.links_per_station
            ):
                yield


def _last_to_first(moves: list[list[Move]], sources: list[list[int]]) -> list[int]:
    leaving = list(map(len, moves))
    order = [station for station, count in enumerate(leaving) if not count]
    for station in order:
        for source in sources[station]:
            leaving[source] -= 1
            if not leaving[source]:
                order.append(source)
    return order if len(order) == len(moves) else []
