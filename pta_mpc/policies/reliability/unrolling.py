"""A graph without cycles for the forecast, where the states have cycles or the order has clocks."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping

from pta_mpc.query import Query, Work
from pta_mpc.search.acyclic import Move
from pta_mpc.search.measures import is_timed
from pta_mpc.search.space import Exit, Space, State
from pta_mpc.search.timing import Timing
from pta_mpc.work import Meter, release


def unroll(
    space: Space, query: Query, hazard: Mapping[str, float], stranding_price: float
) -> Work[tuple[dict[State, int], list[list[Move]]]]:
    """Numbers for the states, the start last, and each one's moves to lower numbers."""
    start, stations = space.enter(query.at, 0), space.layout.station
    times, exits = yield from _reach(space, query, start)

    def burden(exit: Exit) -> float:
        station = stations[exit.target[0]]
        return (
            exit.link.price
            + station.price
            + stranding_price * min(1, hazard[station.id] * times[exit.target])
        )

    before: defaultdict[State, list[tuple[State, Exit]]] = defaultdict(list)
    for state, onward in exits.items():
        for exit in onward:
            before[exit.target].append((state, exit))
        if space.meter.spend(1):
            yield
    last = [state for state in times if space.is_last(state)]
    nearest_first = yield from _by_burden(last, before, burden, space.layout.standby != "always", space.meter)
    nearest_first.pop(start, None)

    # A state waits for all its exits. Only where a cycle leaves none ready does the nearest go ahead.
    missing = {}
    for state in nearest_first:
        missing[state] = sum(exit.target in nearest_first for exit in exits[state])
        if space.meter.spend(1):
            yield
    number: dict[State, int] = {}
    moves: list[list[Move]] = []
    for ready in ([state] for state in (*nearest_first, start)):
        for state in ready:
            if state in number:
                continue
            moves.append(
                [
                    _as_move(space, state, each, number)
                    for each in exits.get(state, ())
                    if each.target in number
                ]
            )
            number[state] = len(number)
            for earlier, _ in before[state]:
                if earlier != start:
                    missing[earlier] -= 1
                    if not missing[earlier]:
                        ready.append(earlier)
            if space.meter.spend(1 + len(moves[-1]) // 2):
                yield
    yield from release(space.meter, before, exits, times, nearest_first, missing)
    return number, moves


def _as_move(space: Space, state: State, exit: Exit, number: dict[State, int]) -> Move:
    link, station = exit.link, space.layout.station[exit.target[0]]
    return number[exit.target], link.price + station.price, exit.standby, space.seconds(state, exit)


def _reach(
    space: Space, query: Query, start: State
) -> Work[tuple[dict[State, float], dict[State, list[Exit]]]]:
    """The earliest end of each state's stay, and the exits that the clocks allow after that earliest way."""
    timing = Timing(space.layout, query) if is_timed(space.layout, query) else None
    first, order = timing.first() if timing else None, itertools.count()
    times: dict[State, float] = {}
    exits: dict[State, list[Exit]] = {}
    heap = [(0.0, next(order), start, first)] if first or not timing else []
    while heap:
        now, _, state, zone = heapq.heappop(heap)
        if state in times:
            continue
        times[state], exits[state] = now, []
        for exit in space.exits.get(state, ()):
            seconds = space.seconds(state, exit)
            after = timing.after(zone, exit.link, seconds - exit.link.duration) if timing and zone else None
            if exit.target != start and (after or not timing):
                exits[state].append(exit)
                heapq.heappush(heap, (now + seconds, next(order), exit.target, after))
        if space.meter.spend(1 + len(exits[state]) * (timing.steps_per_move if timing else 1)):
            yield
    return times, exits


def _by_burden(
    last: list[State],
    before: Mapping[State, list[tuple[State, Exit]]],
    burden: Callable[[Exit], float],
    standby_rule: bool,
    meter: Meter,
) -> Work[dict[State, None]]:
    """The states that can finish, by Dijkstra's algorithm; under the rule, those with a regular way first."""
    order = itertools.count()
    heap = [(False, 0.0, next(order), state) for state in last]
    found: dict[State, None] = {}
    while heap:
        irregular, total, _, state = heapq.heappop(heap)
        if state in found:
            continue
        found[state] = None
        for earlier, exit in before.get(state, ()):
            if earlier not in found:
                entry = (
                    irregular or (standby_rule and exit.standby),
                    total + burden(exit),
                    next(order),
                    earlier,
                )
                heapq.heappush(heap, entry)
        if meter.spend(1 + len(before.get(state, ())) // 2):
            yield
    return found
