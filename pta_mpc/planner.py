"""The planner that a host's products share. Every answer takes a bounded number of steps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Steps
from pta_mpc.policies.base import Policy
from pta_mpc.policies.registry import PCM, find_policy
from pta_mpc.query import HEALTHY, Failures, Plan, Query, Undecided, Unsatisfiable, Work
from pta_mpc.search.approach import approach, dead_ends
from pta_mpc.search.measures import is_timed, measure, rank
from pta_mpc.search.space import Level, Space
from pta_mpc.search.spaces import Spaces
from pta_mpc.search.unsat import explain
from pta_mpc.work import Cache, SearchCache

CACHED_STATIONS = 600_000
"""In the routes of the plans that are kept: about 10,000 plans of an ordinary length."""
CACHED_APPROACHES = 1000
LONG_ORDER = 32
"""Steps. With more to go, a product that is on its last plan keeps it, if a new one would take a search."""

_OUTLOOK = Query._fields.index("outlook")
_Answer = tuple[Plan, ...] | Unsatisfiable


class Planner:
    def __init__(self, layout: Layout, *, keep_long_plans: bool = False) -> None:
        """With `keep_long_plans`, following an order of any policy takes time in proportion to its length."""
        self.layout = layout
        self._keep_long_plans = keep_long_plans
        self._spaces = Spaces(layout)
        self._plans: SearchCache[_Answer] = SearchCache(CACHED_STATIONS, _weight)
        self._appraisals: Cache[Plan] = Cache(CACHED_STATIONS // 20, lambda plan: _weight((plan,)))
        self._approaches: Cache[tuple[tuple[str, ...], frozenset[str]]] = Cache(CACHED_APPROACHES)

    @property
    def steps(self) -> int:
        """The work done so far."""
        return self._spaces.meter.steps

    def search(self, query: Query) -> Work[Plan]:
        """The candidate with the least V. Raises `Unsatisfiable`, which says whether that is `proven`."""
        if self._keep_long_plans and len(query.steps) > LONG_ORDER:
            return (yield from self._follow(query))
        return (yield from self._answer(query, False))[0]

    def options(self, query: Query) -> Work[tuple[Plan, ...]]:
        """The best candidate by each first move that is found to have one, best first."""
        return self._answer(query, True)

    def assess(self, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        """Value a given route in O(route); None if it uses what it may not, or is infeasible in time."""
        stations, links = query.failures
        if (stations and not stations.isdisjoint(route[1:])) or (
            links and not links.isdisjoint(pairwise(route))
        ):
            return None
        policy = find_policy(query.policy)
        return (yield from policy.assess((yield from self.space(query.steps, query.failures)), query, route))

    def appraise(self, query: Query, path: Sequence[str], lateness: float) -> Work[Plan]:
        """The `pcm` V of a finished path, under the query's failures."""

        def compute() -> "Work[Plan]":
            space = yield from self.space(query.steps, query.failures)
            return (yield from measure(space, query, PCM, path, lateness))

        return self._appraisals.get((query, tuple(path), lateness), compute)

    def space(self, steps: Steps, failures: Failures) -> Work[Space]:
        """Its states are (station, how many of these `steps` are done)."""
        return self._spaces.space(steps, failures)

    def approach(self, query: Query) -> Work[tuple[tuple[str, ...], frozenset[str]]]:
        """For a product that is cut off: how far it can go on, and the dead ends that the failures make."""

        def compute() -> Work[tuple[tuple[str, ...], frozenset[str]]]:
            route = yield from approach(query, (yield from self.space(query.steps, HEALTHY)))
            return route, dead_ends(self.layout, query.failures)

        return self._approaches.get((query.at, query.steps, query.failures), compute)

    def _answer(self, query: Query, by_first_move: bool) -> Work[tuple[Plan, ...]]:
        policy = find_policy(query.policy)
        if query.stay and not (policy.uses_outlook or is_timed(self.layout, query)):
            # The products in one station then share a search, however long each has yet to stay.
            plans = yield from self._answer(query._replace(stay=0.0), by_first_move)
            return tuple(replace(plan, leave_after=query.stay) for plan in plans)
        asked = query if policy.uses_outlook else query[:_OUTLOOK] + query[_OUTLOOK + 1 :]
        key = asked, by_first_move, policy
        if (answer := self._plans.known(key)) is None:
            query = query if policy.uses_outlook else query._replace(outlook=None)
            answer = yield from self._plans.get(key, partial(self._solve, query, by_first_move, policy))
        if isinstance(answer, Unsatisfiable):
            raise answer.with_traceback(None)
        return answer

    def _solve(self, query: Query, by_first_move: bool, policy: Policy) -> Work[_Answer]:
        try:
            plans = yield from policy.plans(self._spaces, query, by_first_move)
        except Undecided as undecided:
            return undecided.with_traceback(None)
        if len(plans) == 1:
            return (plans[0],)
        space = yield from self.space(query.steps, query.failures)
        if plans:
            return tuple(sorted(plans, key=partial(rank, space)))
        return (yield from explain(query, space, (yield from self.space(query.steps, HEALTHY))))

    def _follow(self, query: Query) -> Work[Plan]:
        policy, space = find_policy(query.policy), (yield from self.space(query.steps, query.failures))
        if policy.is_additive(space, query):
            return (yield from self._answer(query, False))[0]

        def key(level: Level, station: int) -> object:
            outlook = query.outlook if policy.uses_outlook else None
            return (
                policy,
                query.beta,
                query.stranding_price,
                query.waiting_price,
                outlook,
                level.serial,
                station,
            )

        level, station = space.start(query.at)
        route = space.recent.get(key(level, station))
        if route and (kept := (yield from policy.assess(space, query, route))):
            plan = replace(kept, exact=False, gap=math.inf)
        else:
            plan = (yield from self._answer(query, False))[0]
        if len(plan.route) > 1:
            onward = space.network.number[plan.route[1]]
            space.recent.put(key(level.landing.get(onward, level), onward), plan.route[1:], len(plan.route))
        return plan


def _weight(answer: _Answer) -> int:
    return 50 + (0 if isinstance(answer, Unsatisfiable) else sum(len(plan.route) for plan in answer))
