"""The exact probability that one product is stranded, where stations fail at random and for good.

A situation is a state and the stations that still lie on some way from it to the end. Small plants
have few of them, so a recursion can visit them all. Clocks and other products are left out.
"""

import math
from collections import defaultdict
from functools import cache

from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.chances import risks_of
from pta_mpc.query import HEALTHY, Failures, Query, finish
from pta_mpc.search.acyclic import number_states

MAX_STATES = 200
MAX_WAY_SEARCHES = 300_000
MAX_STEPS = 3_000_000
"""The outcomes that are followed up, and the planner's steps."""


class TooLarge(Exception):
    """The states form a cycle, or there are too many situations."""


def exact_stranding(planner: Planner, query: Query, *, best: bool = False) -> float:
    """From the moment of leaving `query.at`, with all stations up then.

    It follows the query's policy, or with `best` the least stranding that the standby rule allows.
    """
    layout = planner.layout
    space = finish(planner.space(query.steps, HEALTHY))
    if space.is_last(first := space.enter(query.at, 0)):
        return 0
    if space.size > MAX_STATES + 1 or (graph := finish(number_states(space))) is None:
        raise TooLarge
    if first not in graph.number:
        return 1
    hazard, states = risks_of(layout, None).hazard, list(graph.number)
    bits = {name: 1 << index for index, name in enumerate(dict.fromkeys(graph.stations))}
    bit = [bits[name] for name in graph.stations]

    outcomes_seen, steps_before = 0, planner.steps

    @cache
    def useful(state: int, up: int, use_standby: bool = True) -> int:
        """The stations of `up` on some way from the state to the end, or 0."""
        if useful.cache_info().currsize > MAX_WAY_SEARCHES:
            raise TooLarge
        found = 0
        for target, _, standby, _ in graph.exits[state]:
            if up & bit[target] and (use_standby or not standby):
                rest = useful(target, up & ahead[target], use_standby)
                found |= bit[target] | rest if rest or not graph.exits[target] else 0
        return found

    ahead: list[int] = []
    for exits in graph.exits:
        ahead.append(0)
        for target, *_ in exits:
            ahead[-1] |= bit[target] | ahead[target]

    @cache
    def on_entering(state: int, up: int, seconds: float) -> float:
        nonlocal outcomes_seen
        survives = math.exp(-hazard[graph.stations[state]] * seconds)
        if not graph.exits[state]:
            return 1 - survives
        outcomes = {up: 1.0}
        for name, station in bits.items():
            if up & station and station != bit[state] and (fails := -math.expm1(-hazard[name] * seconds)):
                after: defaultdict[int, float] = defaultdict(float)
                for left, probability in outcomes.items():
                    after[left] += probability * (1 - fails)
                    after[useful(state, left & ~station)] += probability * fails
                outcomes = after
                outcomes_seen += len(after)
                if outcomes_seen + planner.steps - steps_before > MAX_STEPS:
                    raise TooLarge
        return 1 - survives * (1 - sum(share * on_leaving(state, left) for left, share in outcomes.items()))

    @cache
    def on_leaving(state: int, up: int) -> float:
        if not up:
            return 1
        use_standby = layout.standby == "always" or not useful(state, up, False)
        moves = [
            (target, seconds)
            for target, _, standby, seconds in graph.exits[state]
            if up & bit[target]
            and (use_standby or not standby)
            and (not graph.exits[target] or useful(target, up, use_standby))
        ]
        if len(moves) > 1 and not best:
            at, done = states[state]
            failed = frozenset(name for name, station in bits.items() if ahead[state] & station & ~up)
            asked = query._replace(at=at, steps=query.steps[done:], failures=Failures(failed))
            chosen = finish(planner.search(asked)).route[1]
            moves = [move for move in moves if graph.stations[move[0]] == chosen]
        return min(on_entering(target, useful(target, up), seconds) for target, seconds in moves)

    return on_leaving(graph.number[first], ahead[graph.number[first]])
