"""The planner that a host's products share."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Generic

from pta_mpc.corridor import Graph, Prices, best_routes, number_states, price_states
from pta_mpc.labels import Labels, label
from pta_mpc.layout import Layout
from pta_mpc.measures import DIGITS, is_timed, judge, measure, states_of
from pta_mpc.query import HEALTHY, Failures, Plan, Query, T, Unsatisfiable, Work
from pta_mpc.reliability import Forecast, Prospect
from pta_mpc.search import Search
from pta_mpc.space import Space, update
from pta_mpc.unsat import explain

CACHED_STATIONS = 50_000
"""The tables kept cover about this many stations in all."""
CACHED_PLANS = 10_000


class _Cache(Generic[T]):
    """The results last used. Unfinished work is shared too, and whoever asks next carries it on."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: OrderedDict[Hashable, tuple[Work[T], list[T]]] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Work[T]]) -> Work[T]:
        if entry := self._entries.get(key):
            self._entries.move_to_end(key)
        else:
            entry = self._entries[key] = compute(), []
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
        work, result = entry
        while not result:
            try:
                next(work)
            except StopIteration as end:
                result.append(end.value)
            except BaseException:
                # Work that has failed or was interrupted cannot be carried on.
                self._entries.pop(key, None)
                raise
            else:
                yield
        return result[0]


class Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._position = {station: index for index, station in enumerate(layout.station)}
        tables = max(4, min(512, CACHED_STATIONS // len(layout.stations)))
        self._spaces: _Cache[Space] = _Cache(tables)
        self._labels: _Cache[Labels] = _Cache(tables)
        self._graphs: _Cache[Graph | None] = _Cache(tables)
        self._prices: _Cache[Prices] = _Cache(tables)
        self._plans: _Cache[tuple[Plan, ...] | Unsatisfiable] = _Cache(CACHED_PLANS)

    def search(self, query: Query) -> Work[Plan]:
        """The candidate with the least V. Raises `Unsatisfiable` if there is none."""
        return (yield from self._answer(query, False))[0]

    def options(self, query: Query) -> Work[tuple[Plan, ...]]:
        """The best candidate by each first move, best first."""
        return self._answer(query, True)

    def assess(self, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        """Value a given route; None if it uses what has failed, or is infeasible in time."""
        failures = query.failures
        if not failures.stations.isdisjoint(route[1:]) or not failures.links.isdisjoint(pairwise(route)):
            return None
        return judge((yield from self.space(query.steps, failures)), query, route)

    def appraise(self, query: Query, path: Sequence[str], lateness: float) -> Work[Plan]:
        """The `pcm` V of a finished path, under the query's failures."""
        space = yield from self.space(query.steps, query.failures)
        return measure(space, query._replace(policy="pcm"), path, lateness)

    def space(self, steps: tuple[str, ...], failures: Failures) -> Work[Space]:
        return self._spaces.get((steps, failures), lambda: update(self.layout, steps, failures))

    def _answer(self, query: Query, by_exit: bool) -> Work[tuple[Plan, ...]]:
        answer = yield from self._plans.get((query, by_exit), lambda: self._solve(query, by_exit))
        if isinstance(answer, Unsatisfiable):
            raise answer.with_traceback(None)
        return answer

    def _solve(self, query: Query, by_exit: bool) -> Work[tuple[Plan, ...] | Unsatisfiable]:
        if query.policy == "reliability":
            plans = yield from self._by_reliability(query)
        else:
            plans = (yield from self._in_corridor(query, by_exit)) or (
                yield from self._best_first(query, by_exit)
            )
        if plans:
            return tuple(sorted(plans, key=self._rank))
        return (yield from explain(self.layout, query, (yield from self.space(query.steps, HEALTHY))))

    def _by_reliability(self, query: Query) -> Work[list[Plan]]:
        """The cheapest candidate by each first move, or the forecast's route if that is a candidate."""
        by_price = query._replace(policy="cost", outlook=None, stranding_price=None)
        cheapest = yield from self._plans.get((by_price, True), lambda: self._solve(by_price, True))
        if isinstance(cheapest, Unsatisfiable):
            return []
        layout, space = self.layout, (yield from self.space(query.steps, query.failures))
        overall = yield from self._labelled(space, by_price, True)
        regular = yield from self._labelled(space, by_price, layout.standby == "always")
        forecast = Forecast(overall, regular, query, cyclic=(yield from self._graph(query.steps)) is None)
        exits = {exit.target[0]: exit for exit in space.exits.get(space.enter(query.at, 0), ())}
        plans = []
        for plan in cheapest:
            prospect = Prospect(0, 1, ())
            if len(plan.route) > 1:
                prospect = yield from forecast.by(exits[plan.route[1]], plan.leave_after)
            route = (query.at, *prospect.route)
            simple = len(set(states_of(space, route))) == len(route)
            allowed = layout.standby == "always" or self._uses_standby(route) <= self._uses_standby(
                plan.route
            )
            chosen = (simple and allowed and judge(space, by_price, route)) or plan
            lateness = chosen.price - measure(space, by_price, chosen.route, 0).price
            worth = layout.station[query.at].price + forecast.worth(prospect) + lateness
            plans.append(
                replace(
                    chosen,
                    value=worth,
                    chance=prospect.chance,
                    exact=False,
                    gap=max(0, worth - cheapest[0].price),
                )
            )
        return plans

    def _uses_standby(self, route: Sequence[str]) -> bool:
        return any(self.layout.is_standby(self.layout.link[ends]) for ends in pairwise(route))

    def _graph(self, steps: tuple[str, ...]) -> Work[Graph | None]:
        healthy = yield from self.space(steps, HEALTHY)
        return (yield from self._graphs.get(steps, lambda: number_states(healthy)))

    def _in_corridor(self, query: Query, by_exit: bool) -> Work[list[Plan]]:
        if query.policy not in ("pcm", "cost") or is_timed(self.layout, query):
            return []
        if (graph := (yield from self._graph(query.steps))) is None:
            return []
        prices = yield from self._prices.get(
            (query.steps, query.failures), partial(price_states, graph, query.failures)
        )
        return (yield from best_routes(graph, prices, query, by_exit, self._position))

    def _best_first(self, query: Query, by_exit: bool) -> Work[list[Plan]]:
        space = yield from self.space(query.steps, query.failures)
        start = space.enter(query.at, 0)
        moves: list[str | None] = [exit.target[0] for exit in space.exits.get(start, ()) if by_exit]
        for use_standby in dict.fromkeys((self.layout.standby == "always", True)):
            labels = yield from self._labelled(space, query, use_standby)
            plans = []
            for via in moves or [None]:
                if plan := (yield from Search(labels, query, self._position, via).run()):
                    plans.append(plan)
            if plans:
                break
        return plans

    def _labelled(self, space: Space, query: Query, use_standby: bool) -> Work[Labels]:
        beta = query.beta if query.policy == "centrality-additive" else 0
        key = query.steps, query.failures, query.policy, beta, use_standby
        return self._labels.get(key, lambda: label(space, query.policy, beta, use_standby))

    def _rank(self, plan: Plan) -> tuple[float, float, int, list[int]]:
        positions = [self._position[station] for station in plan.route]
        return round(plan.value, DIGITS), round(plan.price, DIGITS), len(plan.route), positions
