"""Best-first search over routes, bounded by the labels. With exact labels and no clocks it never strays."""

import heapq
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from pta_mpc.policies.measures import DIGITS, Tally, is_timed, judge, value, visit
from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.labels import Labels
from pta_mpc.search.space import Exit, State
from pta_mpc.search.timing import Timing, Zone, includes

BUDGET = 3000
"""Partial routes extended, beyond the length of the longest, before the best route so far is returned."""
WALK_BUDGET = 200_000
STEPS_PER_SLICE = 50


class _Partial(NamedTuple):
    rank: tuple[float, float, int]
    """The least V, price and length that it can end with."""
    positions: tuple[int, ...]
    """Of its stations in the file, which settles the last ties."""
    states: tuple[State, ...]
    tally: Tally
    zone: Zone | None


class Search:
    def __init__(self, labels: Labels, query: Query, position: dict[str, int], via: str | None) -> None:
        """`via` restricts the first move."""
        self._labels = labels
        self._space = labels.space
        self._query = query
        self._position = position
        self._via = via
        self._timing = Timing(self._space.layout, query) if is_timed(self._space.layout, query) else None

    def run(self) -> Work[Plan | None]:
        start = self._start()
        if start is None:
            return None
        heap, steps, longest = [start], 0, 0
        while heap:
            best = heapq.heappop(heap)
            if self._space.is_last(best.states[-1]):
                return self._plan(best)
            steps, longest = steps + 1, max(longest, len(best.states))
            if steps > BUDGET + longest:
                if not (yield from self._may_be_feasible(start)):
                    return None
                some_route = yield from self._any_route(start)
                if some_route:
                    other = yield from self._any_route(best)
                    plan = other if other and other.value < some_route.value else some_route
                    gap = max(0.0, round(plan.value - best.rank[0], DIGITS))
                    return replace(plan, exact=not gap, gap=gap)
                # Only the whole search can tell that there is no route.
                steps = -(2**62)
            for longer in self._extend(best):
                heapq.heappush(heap, longer)
            if steps % STEPS_PER_SLICE == 0:
                yield
        return None

    def _may_be_feasible(self, start: _Partial) -> Work[bool]:
        """False if the bounds cannot be met even with states repeated, which is far quicker to find out."""
        if not (self._timing and start.zone):
            return True
        heap = [(0.0, start.states[0], start.zone)]
        reached: defaultdict[State, list[Zone]] = defaultdict(list)
        for steps in range(WALK_BUDGET):
            if not heap:
                return False
            _, state, zone = heapq.heappop(heap)
            if self._space.is_last(state):
                return True
            if not any(includes(earlier, zone) for earlier in reached[state]):
                reached[state].append(zone)
                for exit in self._labels.exits[state]:
                    if not steps and self._via not in (None, exit.target[0]):
                        continue
                    if exit.target in self._labels.cheapest and (
                        later := self._timing.after(zone, exit.link, False)
                    ):
                        heapq.heappush(heap, (-later[0][1], exit.target, later))
            if steps % STEPS_PER_SLICE == 0:
                yield
        return True

    def _any_route(self, start: _Partial) -> Work[Plan | None]:
        """Depth first, skipping a state reached before with as much time. It may miss a route."""
        stack, steps = [start], 0
        reached: defaultdict[State, list[Zone | None]] = defaultdict(list)
        while stack:
            partial = stack.pop()
            state, zone = partial.states[-1], partial.zone
            if self._space.is_last(state):
                return self._plan(partial)
            if any(not zone or (earlier and includes(earlier, zone)) for earlier in reached[state]):
                continue
            reached[state].append(zone)
            cheapest = self._labels.onward.get(state)
            longer = sorted(self._extend(partial), reverse=True)
            if state not in self._labels.fronts and cheapest:
                longer.sort(key=lambda each: each.states[-1] == cheapest.target)
            stack += longer
            if (steps := steps + 1) % STEPS_PER_SLICE == 0:
                yield
        return None

    def _plan(self, partial: _Partial) -> Plan | None:
        return judge(self._space, self._query, [station for station, _ in partial.states])

    def _start(self) -> _Partial | None:
        state = self._space.enter(self._query.at, 0)
        zone = self._timing.first() if self._timing else None
        if (self._timing and zone is None) or not (
            self._space.is_last(state) or state in self._labels.cheapest
        ):
            return None
        return _Partial((0, 0, 0), (), (state,), visit(self._space, state, self._query.policy, True), zone)

    def _extend(self, partial: _Partial) -> list[_Partial]:
        labels, is_first = self._labels, len(partial.states) == 1
        longer = []
        for exit in labels.exits[partial.states[-1]]:
            target = exit.target
            if target not in labels.cheapest or (is_first and self._via not in (None, target[0])):
                continue
            if target not in labels.fronts and target in partial.states:
                continue
            zone, lateness = None, 0.0
            if self._timing and partial.zone:
                zone = self._timing.after(partial.zone, exit.link, is_first)
                if zone is None or (late := self._timing.lateness(zone, labels.least_time[target])) is None:
                    continue
                lateness = late
            tally = partial.tally.plus(visit(self._space, target, self._query.policy), exit.link.price)
            rank = self._rank(partial.tally, exit, lateness)
            positions = (*partial.positions, self._position[target[0]])
            longer.append(_Partial(rank, positions, (*partial.states, target), tally, zone))
        return longer

    def _rank(self, so_far: Tally, exit: Exit, lateness: float) -> tuple[float, float, int]:
        labels, policy, beta = self._labels, self._query.policy, self._query.beta
        paid, length, risk, freedom, standby = so_far
        paid += exit.link.price + self._query.lateness_price * lateness
        if front := labels.fronts.get(exit.target):
            return min(
                (
                    round(value(policy, beta, paid + p, risk + r, freedom + f, standby + s), DIGITS),
                    round(paid + p, DIGITS),
                    length + n,
                )
                for p, n, r, f, s in front
            )
        rest = labels.cheapest[exit.target]
        price = paid + rest.price
        if policy == "pcm":
            least = value(policy, beta, price, risk + 1, freedom + labels.most_branches, labels.most_standby)
        elif policy == "centrality":
            least = (1 + beta * min(risk / freedom, labels.least_ratio)) * price
        else:
            least = value(policy, beta, price, risk + rest.risk, 0, 0)
        return round(least, DIGITS), round(price, DIGITS), length + rest.length
