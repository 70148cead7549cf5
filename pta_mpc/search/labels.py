"""What the rest of a route can be worth from each state, by one backward pass.

V is not additive, but it is monotone in a few sums. Where no cycle lies ahead, a state's Pareto front
of those sums is exact. Elsewhere it has one optimistic label, from Dijkstra's algorithm.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable

from pta_mpc.policies.measures import DIGITS, Tally, visit
from pta_mpc.query import Work
from pta_mpc.search.space import Exit, Space, State

LABELS_PER_SLICE = 500
MAX_FRONT = 400
"""A state with more labels than this is treated like one on a cycle."""


class Labels:
    def __init__(self, space: Space, use_standby: bool) -> None:
        self.space = space
        self.exits = {
            state: [exit for exit in exits if use_standby or not exit.standby]
            for state, exits in space.exits.items()
        }
        self.before: defaultdict[State, list[tuple[State, Exit]]] = defaultdict(list)
        for state, exits in self.exits.items():
            for exit in exits:
                self.before[exit.target].append((state, exit))
        self.last = [state for state in self.before if space.is_last(state)]
        self.fronts: dict[State, list[Tally]] = {}
        """Exact, the state's own visit included; empty where the order cannot be completed."""
        self.cheapest: dict[State, Tally] = {}
        self.onward: dict[State, Exit] = {}
        """The first exit of that cheapest route."""
        self.least_time: dict[State, float] = {}
        self.most_branches = sum(len(exits) >= 2 for exits in space.exits.values())
        self.most_standby = min(2, sum(space.standby_exits.values()))
        stations = space.layout.station
        self.least_ratio = min(
            (stations[at].risk / len(exits) for (at, _), exits in space.exits.items()), default=0
        )


def label(space: Space, policy: str, beta: float, use_standby: bool) -> Work[Labels]:
    labels = Labels(space, use_standby)
    yield
    weight = beta if policy == "centrality-additive" else 0
    yield from _cheapest(labels, lambda state: visit(space, state, policy), weight)
    yield from _least_time(labels)
    if policy in ("pcm", "centrality"):
        yield from _fronts(labels, policy)
    return labels


def _cheapest(labels: Labels, visit_of: Callable[[State], Tally], weight: float) -> Work[None]:
    order = itertools.count()
    heap: list[tuple[float, float, int, int, State, Tally, Exit | None]] = []

    def push(state: State, tally: Tally, exit: Exit | None) -> None:
        worth = round(tally.price + weight * tally.risk, DIGITS)
        heapq.heappush(
            heap, (worth, round(tally.price, DIGITS), tally.length, next(order), state, tally, exit)
        )

    for state in labels.last:
        push(state, visit_of(state), None)
    while heap:
        *_, state, tally, exit = heapq.heappop(heap)
        if state in labels.cheapest:
            continue
        labels.cheapest[state] = tally
        if exit:
            labels.onward[state] = exit
        for earlier, way in labels.before.get(state, ()):
            if earlier not in labels.cheapest:
                push(earlier, visit_of(earlier).plus(tally, way.link.price), way)
        if len(labels.cheapest) % LABELS_PER_SLICE == 0:
            yield


def _least_time(labels: Labels) -> Work[None]:
    """Seconds from the end of a state's stay to the end of the last."""
    stations, times = labels.space.layout.station, labels.least_time
    heap = sorted((0.0, state) for state in labels.last)
    while heap:
        time, state = heapq.heappop(heap)
        if state in times:
            continue
        times[state] = time
        for earlier, way in labels.before.get(state, ()):
            if earlier not in times:
                heapq.heappush(heap, (time + stations[state[0]].duration + way.link.duration, earlier))
        if len(times) % LABELS_PER_SLICE == 0:
            yield


def _fronts(labels: Labels, policy: str) -> Work[None]:
    space, fronts = labels.space, labels.fronts
    live = {
        state: [exit for exit in exits if exit.target in labels.cheapest]
        for state, exits in labels.exits.items()
    }
    missing = {state: len(exits) for state, exits in live.items()}
    ready, work = list(labels.last), 0
    for state in ready:
        own = visit(space, state, policy)
        ahead = [
            own.plus(rest, exit.link.price) for exit in live.get(state, ()) for rest in fronts[exit.target]
        ]
        front = _pareto(ahead) if len(live.get(state, ())) > 1 else ahead or [own]
        if len(front) > MAX_FRONT:
            continue
        fronts[state] = front
        for earlier, _ in labels.before.get(state, ()):
            missing[earlier] -= 1
            if not missing[earlier]:
                ready.append(earlier)
        if (work := work + len(ahead) + 1) > LABELS_PER_SLICE:
            work = 0
            yield


def _pareto(tallies: list[Tally]) -> list[Tally]:
    """Drop a label where one that wins ties (lower price, then fewer stations) is no worse in the rest."""
    kept: list[Tally] = []
    least_risk: dict[tuple[int, int], float] = {}
    for tally in sorted(tallies, key=lambda tally: (round(tally.price, DIGITS), tally.length, tally.risk)):
        _, _, risk, freedom, standby = tally
        if least_risk.get((freedom, standby), math.inf) > risk and not any(
            other_risk <= risk and other[0] >= freedom and other[1] >= standby
            for other, other_risk in least_risk.items()
        ):
            kept.append(tally)
            least_risk[freedom, standby] = risk
    return kept
