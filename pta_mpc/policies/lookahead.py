"""A graph without cycles for the forecast, where the states have cycles or the order has clocks."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping

from pta_mpc.policies.measures import is_timed
from pta_mpc.query import Query, Work
from pta_mpc.search.acyclic import Move, as_move
from pta_mpc.search.space import STATES_PER_SLICE, Exit, Space, State
from pta_mpc.search.timing import Timing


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
    last = [state for state in times if space.is_last(state)]
    nearest_first = yield from _by_burden(last, before, burden, space.layout.standby != "always")
    nearest_first.pop(start, None)

    # A state waits for all its exits. Only where a cycle leaves none ready does the nearest go ahead.
    missing = {state: sum(exit.target in nearest_first for exit in exits[state]) for state in nearest_first}
    number: dict[State, int] = {}
    moves: list[list[Move]] = []
    for ready in ([state] for state in (*nearest_first, start)):
        for state in ready:
            if state in number:
                continue
            moves.append(
                [as_move(space, each, number) for each in exits.get(state, ()) if each.target in number]
            )
            number[state] = len(number)
            for earlier, _ in before[state]:
                if earlier != start:
                    missing[earlier] -= 1
                    if not missing[earlier]:
                        ready.append(earlier)
            if len(number) % STATES_PER_SLICE == 0:
                yield
    return number, moves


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
            after = timing.after(zone, exit.link, False) if timing and zone else None
            if exit.target != start and (after or not timing):
                exits[state].append(exit)
                seconds = exit.link.duration + space.layout.station[exit.target[0]].duration
                heapq.heappush(heap, (now + seconds, next(order), exit.target, after))
        if len(times) % (STATES_PER_SLICE // 10 if timing else STATES_PER_SLICE) == 0:
            yield
    return times, exits


def _by_burden(
    last: list[State],
    before: Mapping[State, list[tuple[State, Exit]]],
    burden: Callable[[Exit], float],
    standby_rule: bool,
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
        if len(found) % STATES_PER_SLICE == 0:
            yield
    return found
