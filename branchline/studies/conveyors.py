"""Where a new standby conveyor could go, and the layout with one."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

import networkx as nx

from pta_mpc.model.layout import AGE, Layout, Link
from pta_mpc.model.station import Station
from pta_mpc.query import Query

Ends = tuple[str, str]


class SkipRule:
    """Whether a conveyor would let a product miss work, a guard or a reset that all regular routes have."""

    def __init__(self, layout: Layout, order: Query) -> None:
        self._layout, self._start = layout, order.at
        self._goals = [each.id for each in layout.stations if each.steps_done(order.steps[-1:], 0)]
        # Where no station names an operation, each one that is not standby is taken to do one.
        offering = [
            {each.id for each in layout.stations if operation in each.operations}
            for operation in layout.operations
        ] or [set(layout.original)]
        timed = [
            {ends for ends, link in layout.link.items() if clock in getattr(link, use)}
            for clock in (AGE, *layout.clocks)
            for use in ("guard", "reset")
        ]
        self._timed_links = set().union(*timed)
        self._counts = [self._least(stations, set()) for stations in offering]
        self._counts += [self._least(set(), links) for links in timed if links]

    def _least(
        self, stations: set[str], links: set[Ends]
    ) -> tuple[dict[str, float], dict[str, float], float]:
        """How few of these a product can pass: up to each station, from each station on, and in all."""

        def count(source: str, target: str, _: object = None) -> int:
            return (target in stations) + ((source, target) in links)

        before: dict[str, float] = {}
        after: dict[str, float] = {}
        # Regular routes set the standard where there are any: a standby one may itself skip something.
        for graph in (self._layout.total, self._layout.original):
            if self._start in graph:
                before |= nx.single_source_dijkstra_path_length(graph, self._start, weight=count)
            if goals := {goal for goal in self._goals if goal in graph}:
                back = graph.reverse(copy=False)
                after |= nx.multi_source_dijkstra_path_length(back, goals, weight=lambda b, a, _: count(a, b))
        after = {name: rest + (name in stations) for name, rest in after.items()}
        return before, after, min(before.get(goal, math.inf) for goal in self._goals)

    def skips(self, source: str, target: str) -> bool:
        if any(source == start or target == end for start, end in self._timed_links) or any(
            before.get(source, math.inf) + after.get(target, math.inf) < least
            for before, after, least in self._counts
        ):
            return True
        # A short cut along a longer line leaves as many stations as the shortest line has, and still skips.
        regular = self._layout.original
        return (
            not self._layout.operations
            and source in regular
            and target in regular
            and not regular.has_edge(source, target)
            and nx.has_path(regular, source, target)
            and not nx.has_path(regular, target, source)
        )


def nearby_pairs(layout: Layout, sources: Iterable[str], reach: float | None) -> list[Ends]:
    """New links onwards between stations that are not standby, the shortest first."""
    acyclic, found = nx.is_directed_acyclic_graph(layout.total), []
    for source in sources:
        barred = {
            source,
            *layout.total.succ[source],
            *(nx.ancestors(layout.total, source) if acyclic else ()),
        }
        for target in layout.original:
            if target not in barred:
                distance = length(layout, (source, target))
                if reach is None or (distance is not None and distance <= reach):
                    found.append((distance or 0, (source, target)))
    return [ends for _, ends in sorted(found, key=lambda each: each[0])]


def most_promising(
    layout: Layout, pairs: list[Ends], routes: Sequence[Sequence[str]], count: int
) -> list[Ends]:
    """The best few out of each station, by nearness to the end.

    Those out of a planned route come first, as any other is used only after two failures.
    """
    planned = {name for route in routes for name in route}
    hops = nx.multi_source_dijkstra_path_length(
        layout.total.reverse(copy=False), {route[-1] for route in routes}
    )
    taken: Counter[str] = Counter()
    turns = {}
    for source, target in sorted(pairs, key=lambda ends: hops.get(ends[1], math.inf)):
        taken[source] += 1
        turns[source, target] = source not in planned, taken[source]
    kept = set(sorted(turns, key=turns.__getitem__)[:count])
    return [ends for ends in pairs if ends in kept]


def length(layout: Layout, ends: Ends) -> float | None:
    first, second = (layout.station[end].position for end in ends)
    return math.dist(first, second) if first and second else None


def with_conveyor(layout: Layout, ends: Ends) -> Layout:
    """Like the layout's own standby stations if it has any, or else like its links."""
    source, target = ends
    stations: Sequence[Station] = ()
    if peers := [each for each in layout.stations if each.standby]:
        name = next(name for name in _names() if name not in layout.station)
        here, there = (layout.station[end].position for end in ends)
        figures = {
            key: median(known)
            for key in ("price", "duration", "mtbf", "mttr")
            if (known := [getattr(each, key) for each in peers if getattr(each, key) is not None])
        }
        middle = ((here[0] + there[0]) / 2, (here[1] + there[1]) / 2) if here and there else None
        stations = [
            Station(
                id=name, standby=True, position=middle, invariant=layout.station[source].invariant, **figures
            )
        ]
        links = [Link(source=source, target=name), Link(source=name, target=target)]
    else:
        duration, price = (
            median([getattr(each, key) for each in layout.links] or [0]) for key in ("duration", "price")
        )
        links = [Link(source=source, target=target, standby=True, duration=duration, price=price)]
    return with_parts(layout, (*layout.stations, *stations), (*layout.links, *links))


def with_parts(layout: Layout, stations: tuple[Station, ...], links: tuple[Link, ...]) -> Layout:
    """Built anew, as `model_copy` would keep the cached graphs of the old parts."""
    fields = {name: getattr(layout, name) for name in Layout.model_fields}
    return Layout(**fields | {"stations": stations, "links": links})


def _names() -> Iterator[str]:
    yield "new"
    yield from (f"new-{number}" for number in range(2, 10**6))
