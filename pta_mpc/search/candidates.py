"""The candidates one by one, cheapest first, by Lawler's method.

A route that has been handed out splits the remaining ones by the move with which they first leave it.
Each such set waits in a heap under the least price that it could have, and is searched only at its turn.
"""

import itertools
from heapq import heappop, heappush
from typing import NamedTuple

from pta_mpc.query import Plan, Query, Work
from pta_mpc.search.dead_ends import dead_ends
from pta_mpc.search.measures import DIGITS
from pta_mpc.search.network import NEVER
from pta_mpc.search.objective import PRICE
from pta_mpc.search.routing import Router, first_candidate
from pta_mpc.search.space import Space

LISTING_STEPS = 200_000


class Candidates(NamedTuple):
    plans: list[Plan]
    """Valued by price. Empty for UNSAT."""
    complete: bool


# The least price and length, whether it is still to be searched, a serial number, the plan or the one that
# it leaves, how many of that plan's stations it keeps, and its next station.
_Waiting = tuple[float, int, bool, int, Plan, int, str]


def cheapest_candidates(space: Space, query: Query, count: int) -> Work[Candidates]:
    """Up to `count`, and fewer if the steps run out. Raises `Undecided`."""
    if (first := (yield from first_candidate(space, query, PRICE))) is None:
        return Candidates([], True)
    router, plan = first
    router.limit = router.steps + LISTING_STEPS
    plans: list[Plan] = []
    heap: list[_Waiting] = [(0, 0, False, 0, plan, 1, "")]
    serials = itertools.count(1)
    while heap:
        _, _, unsearched, _, plan, kept, onward = heappop(heap)
        if plans and router.steps > router.limit:
            return Candidates(plans, False)
        if unsearched:
            router.steps += len(plan.route)
            if found := (yield from router.best((*plan.route[:kept], onward))):
                price = round(found.price, DIGITS)
                heappush(heap, (price, len(found.route), False, next(serials), found, kept + 1, ""))
        elif len(plans) == count:
            return Candidates(plans, False)
        else:
            plans.append(plan)
            for price, length, stations, onward in (yield from _turnings(space, router, plan, kept)):
                heappush(heap, (price, length, True, next(serials), plan, stations, onward))
    return Candidates(plans, not router.undecided and all(plan.exact for plan in plans))


def _turnings(space: Space, router: Router, plan: Plan, kept: int) -> Work[list[tuple[float, int, int, str]]]:
    """The moves that leave a plan after its first `kept` stations or later, and repeat no state."""
    network, to_go, found = space.network, router.to_go, []
    level, station = space.start(plan.route[0])
    paid, passed = network.stations[station].price, {station}
    useless = yield from dead_ends(to_go, level)
    for count, name in enumerate(plan.route[1:], 1):
        planned, moves = network.number[name], network.moves[station]
        for move in moves if count >= kept else ():
            target = move[0]
            if target == planned or target in passed or (station, target) in useless:
                continue
            if (distance := to_go.by_move(level, move)) < NEVER:
                _, price, length = to_go.split(distance)
                found.append((round(paid + price, DIGITS), count + length, count, network.ids[target]))
        paid += next(move[1] for move in moves if move[0] == planned)
        if planned in level.landing:
            level, passed = level.landing[planned], set()
            useless = yield from dead_ends(to_go, level)
        passed.add(station := planned)
        router.steps += 1 + len(moves) // 2
        if space.meter.spend(1 + len(moves) // 2):
            yield
    return found
