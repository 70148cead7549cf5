"""The best candidate for one question: first a feasible route, then a better one while the steps last."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from pta_mpc.query import Plan, Query, Undecided, Work
from pta_mpc.search.best_first import UNBOUNDED, BestFirst, Guide, Mode, Outcome, Rank
from pta_mpc.search.fronts import fronts_of
from pta_mpc.search.measures import DIGITS, is_timed, judge, rank, states_of
from pta_mpc.search.network import NEVER, by_seconds
from pta_mpc.search.objective import PRICE, Objective
from pta_mpc.search.space import Space
from pta_mpc.search.timing import Timing, next_bound
from pta_mpc.search.to_go import ToGo

BETTER_STEPS = 20_000
"""For each of the three modes, in the search for a better route."""
FIRST_TRY_STEPS = 5000
FEASIBLE_STEPS = 100_000
"""For each of the three modes, in the search for a route that meets the bounds on the clocks."""
STEPS_PER_STATE = 16
COUNTED_STATES = 20_000
"""The modes that are polynomial get more steps for each state of the order, up to this many states."""
MAX_FIRST_MOVES = 256
OPTIONS_STEPS = 80_000
"""For all the runners-up together."""


class Router:
    """Searches with or without the standby links."""

    def __init__(self, space: Space, query: Query, objective: Objective, use_standby: bool) -> None:
        self._space, self._query, self._objective = space, query, objective
        self._additive = objective if objective.additive else PRICE
        """What the table `to_go` is exact for."""
        self._timing = Timing(space.layout, query) if is_timed(space.layout, query) else None
        self.to_go = ToGo(space, use_standby, objective=objective, beta=query.beta)
        self.steps = 0
        """Spent in all its searches."""
        self.limit = math.inf
        """After that many steps it settles for the first route, and decides nothing that is hard."""
        self.undecided = False
        """Some search has ended with neither a route nor a proof."""

    def prepare(self) -> Work["Router"]:
        yield from self.to_go.compute()
        return self

    def best(self, prefix: Sequence[str]) -> Work[Plan | None]:
        """Among the routes that begin so. None if there is none, or if it is `undecided`."""
        if (route := (yield from self._untimed(prefix))) is None:
            return None
        plan = yield from self._judge(route)
        if plan and self._objective.additive and not self._may_be_late():
            return plan
        guide = yield from self._guide()
        if plan is None and (plan := (yield from self._feasible(guide, prefix))) is None:
            return None
        return (yield from self._improve(guide, prefix, plan))

    def by_first_move(self, best: Plan) -> Work[list[Plan]]:
        """`best`, and the best route by each other first move that has one."""
        level, station = self._space.start(self._query.at)
        moves = sorted((self.to_go.by_move(level, move), move[0]) for move in level.exits(station))
        plans, self.limit = [best], self.steps + self._allowance(OPTIONS_STEPS)
        for distance, target in moves[:MAX_FIRST_MOVES]:
            prefix = self._query.at, self._space.network.ids[target]
            if distance < NEVER and prefix != best.route[:2] and (plan := (yield from self.best(prefix))):
                plans.append(plan)
        return plans

    def _may_be_late(self) -> bool:
        return self._query.due is not None and self._query.lateness_price > 0

    def _judge(self, route: Sequence[str]) -> Work[Plan | None]:
        return judge(self._space, self._query, self._objective, route)

    def _allowance(self, steps: int, mode: Mode = Mode.QUICK) -> int:
        return steps + (0 if mode is Mode.ALL else STEPS_PER_STATE * min(self._space.size, COUNTED_STATES))

    def _untimed(self, prefix: Sequence[str]) -> Work[tuple[str, ...] | None]:
        """The best route by the table, clocks ignored. This is plain reachability, and needs no limit."""
        space, to_go = self._space, self.to_go
        if len(prefix) == 1:
            start = space.start(prefix[0])
            return None if to_go.leaving(*start) == NEVER else to_go.route(*start)
        guide = Guide(self._additive, to_go)
        search = BestFirst(space, self._query, guide, prefix)
        outcome = yield from search.run(Mode.QUICK, math.inf)
        self.steps += search.steps
        return self._completed(search.stations_of(outcome.path)) if outcome.path else None

    def _completed(self, stations: Sequence[str]) -> tuple[str, ...]:
        """A partial route or walk, carried on by the table, with its loops cut out."""
        space = self._space
        level = space.levels[len(space.steps) - states_of(space, stations)[-1][1]]
        walk = (*stations[:-1], *self.to_go.route(level, space.network.number[stations[-1]]))
        states = states_of(space, walk)
        last_visit, route, index = {state: index for index, state in enumerate(states)}, [], 0
        while index < len(walk):
            route.append(walk[index])
            index = last_visit[states[index]] + 1
        space.meter.spend(len(walk) // 4)
        return tuple(route)

    def _guide(self) -> Work[Guide]:
        guide = Guide(self._objective, self.to_go)
        if self._timing:
            seconds = yield from ToGo(self._space, self.to_go.use_standby, by_seconds).compute()
            guide = guide._replace(
                timing=self._timing, seconds=seconds.tables, zone_rows=self._space.network.zone_rows
            )
        return guide

    def _feasible(self, guide: Guide, prefix: Sequence[str]) -> Work[Plan | None]:
        """The cheap routes are tried first, for a short while. Then price no longer counts."""
        guide = guide._replace(objective=self._additive)
        cheapest = BestFirst(self._space, self._query, guide, prefix)
        earliest = BestFirst(self._space, self._query, guide._replace(objective=PRICE, earliest=True), prefix)
        for search, mode in ((cheapest, Mode.QUICK), *((earliest, mode) for mode in Mode)):
            steps = FIRST_TRY_STEPS if search is cheapest else self._allowance(FEASIBLE_STEPS, mode)
            outcome = yield from self._run(search, mode, steps, UNBOUNDED)
            if outcome.finished and outcome.path:
                if plan := (yield from self._judge(search.stations_of(outcome.path))):
                    return plan
            elif outcome.floor == UNBOUNDED:
                return None
        self.undecided = True
        return None

    def _improve(self, guide: Guide, prefix: Sequence[str], plan: Plan) -> Work[Plan]:
        space, objective, use_standby = self._space, self._objective, self.to_go.use_standby
        if not objective.additive:
            guide = guide._replace(
                bound=(yield from objective.bound(space, self._query.beta, use_standby, plan))
            )
            if objective.needs_fronts:
                guide = guide._replace(fronts=(yield from fronts_of(space, objective, use_standby)))
        search, least, modes = BestFirst(space, self._query, guide, prefix), 0.0, list(Mode)
        while modes:
            mode = modes.pop(0)
            outcome = yield from self._run(
                search, mode, self._allowance(BETTER_STEPS, mode), self._ceiling(plan)
            )
            route = search.stations_of(outcome.path) if outcome.path else plan.route
            if outcome.path and not outcome.finished:
                route = self._completed(route)
            if route != plan.route and route[: len(prefix)] == tuple(prefix):
                other = (yield from self._judge(route)) or plan
                plan = min(plan, other, key=partial(rank, space))
            if outcome.floor > self._ceiling(plan):
                return plan
            least = max(least, outcome.floor[0])
            if mode is Mode.QUICK and outcome.path and not outcome.finished:
                # The other modes would need yet more steps. Only a tighter bound can help.
                if objective.additive or guide.fronts or self.steps > self.limit:
                    break
                guide = guide._replace(fronts=(yield from fronts_of(space, objective, use_standby)))
                if 2 * sum(len(level.after) for level in guide.fronts) < space.size:
                    break
                search, modes = BestFirst(space, self._query, guide, prefix), list(Mode)
        gap = max(0.0, round(plan.value - least, DIGITS))
        return replace(plan, exact=not gap, gap=gap)

    def _ceiling(self, plan: Plan) -> Rank:
        return round(plan.value, DIGITS), round(plan.price, DIGITS), len(plan.route)

    def _run(self, search: BestFirst, mode: Mode, steps: int, ceiling: Rank) -> Work[Outcome]:
        """Where the best walk repeats states, it watches those and tries again."""
        before = search.steps
        allowed = min(steps, self.limit - self.steps)
        outcome = yield from search.run(mode, allowed, ceiling)
        while outcome.repeats and mode is Mode.WALKS and search.steps - before < allowed:
            for state in outcome.repeats:
                search.watched.setdefault(state, 1 << len(search.watched))
            again = yield from search.run(mode, allowed - (search.steps - before), ceiling)
            outcome = again._replace(floor=max(again.floor, outcome.floor))
        self.steps += search.steps - before
        return outcome


def first_candidate(space: Space, query: Query, objective: Objective) -> Work[tuple[Router, Plan] | None]:
    """The best candidate, and the router for the others. None is a proof of UNSAT. Raises `Undecided`."""
    undecided = False
    for use_standby in dict.fromkeys(
        (space.layout.standby == "always" or not space.network.has_standby, True)
    ):
        router = yield from Router(space, query, objective, use_standby).prepare()
        if plan := (yield from router.best([query.at])):
            # A standby route is better than none, although a regular one may exist.
            if undecided and uses_standby(space, plan.route):
                plan = replace(plan, exact=False, gap=plan.gap or plan.value)
            return router, plan
        undecided = router.undecided
    if undecided:
        cause = (
            f"the search from {query.at} to step {query.steps[-1]} used up its steps, with neither a route "
            "that meets the bounds on the clocks nor a proof that there is none"
        )
        raise Undecided(cause, str(query.steps[-1]), next_bound(space.layout, query))
    return None


def uses_standby(space: Space, route: Sequence[str]) -> bool:
    layout = space.layout
    return any(layout.is_standby(layout.link[ends]) for ends in pairwise(route))
