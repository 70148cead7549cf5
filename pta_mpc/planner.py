"""The planner that a host's products share."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Generic

from pta_mpc.model.layout import Layout
from pta_mpc.policies.measures import DIGITS, is_timed, judge, measure
from pta_mpc.policies.reliability import Risks, risks_of
from pta_mpc.policies.reliable_plans import plans_anywhere, plans_in_graph
from pta_mpc.query import HEALTHY, Failures, Plan, Query, T, Unsatisfiable, Work
from pta_mpc.search.acyclic import Graph, Prices, best_routes, number_states, price_states
from pta_mpc.search.best_first import Search
from pta_mpc.search.labels import Labels, label
from pta_mpc.search.space import Space, State, update
from pta_mpc.search.unsat import explain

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


def _at_once(result: T) -> Work[T]:
    yield from ()
    return result


class Planner:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._position = {station: index for index, station in enumerate(layout.station)}
        tables = max(4, min(512, CACHED_STATIONS // len(layout.stations)))
        self._spaces: _Cache[Space] = _Cache(tables)
        self._labels: _Cache[Labels] = _Cache(tables)
        self._graphs: _Cache[Graph | None] = _Cache(tables)
        self._prices: _Cache[Prices] = _Cache(tables)
        self._risks: _Cache[Risks] = _Cache(2)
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

    def prices_to_go(
        self, steps: tuple[str, ...], failures: Failures, use_standby: bool
    ) -> Work[Mapping[State, float]]:
        """The least price from each state of `space(steps, failures)` to the end, without its own station's.

        A state from which the order cannot be completed is absent.
        """
        space = yield from self.space(steps, failures)
        labels = yield from self._labelled(space, Query("", steps, failures, "cost"), use_standby)
        station = self.layout.station
        return {state: rest.price - station[state[0]].price for state, rest in labels.cheapest.items()}

    def _answer(self, query: Query, by_exit: bool) -> Work[tuple[Plan, ...]]:
        if query.outlook and query.policy != "reliability":
            query = query._replace(outlook=None)
        answer = yield from self._plans.get((query, by_exit), lambda: self._solve(query, by_exit))
        if isinstance(answer, Unsatisfiable):
            raise answer.with_traceback(None)
        return answer

    def _solve(self, query: Query, by_exit: bool) -> Work[tuple[Plan, ...] | Unsatisfiable]:
        if query.policy == "reliability":
            plans = yield from self._by_reliability(query, by_exit)
        else:
            plans = (yield from self._in_corridor(query, by_exit)) or (
                yield from self._best_first(query, by_exit)
            )
        if plans:
            return tuple(sorted(plans, key=self._rank))
        return (yield from explain(self.layout, query, (yield from self.space(query.steps, HEALTHY))))

    def _by_reliability(self, query: Query, by_exit: bool) -> Work[list[Plan]]:
        risks = yield from self._risks.get(
            query.outlook, lambda: _at_once(risks_of(self.layout, query.outlook))
        )
        if query.stranding_price is None:
            query = query._replace(stranding_price=risks.stranding_price)
        if not is_timed(self.layout, query) and (graph := (yield from self._graph(query.steps))):
            prices = yield from self._priced(graph, query)
            if plans := (yield from plans_in_graph(graph, prices, query, risks, by_exit)):
                return plans
        by_price = query._replace(policy="cost", outlook=None, stranding_price=None)
        cheapest = yield from self._plans.get((by_price, True), lambda: self._solve(by_price, True))
        if isinstance(cheapest, Unsatisfiable):
            return []
        space = yield from self.space(query.steps, query.failures)
        return (yield from plans_anywhere(space, query, risks, cheapest))

    def _priced(self, graph: Graph, query: Query) -> Work[Prices]:
        return self._prices.get((query.steps, query.failures), partial(price_states, graph, query.failures))

    def _graph(self, steps: tuple[str, ...]) -> Work[Graph | None]:
        healthy = yield from self.space(steps, HEALTHY)
        return (yield from self._graphs.get(steps, lambda: number_states(healthy)))

    def _in_corridor(self, query: Query, by_exit: bool) -> Work[list[Plan]]:
        if query.policy not in ("pcm", "cost") or is_timed(self.layout, query):
            return []
        if (graph := (yield from self._graph(query.steps))) is None:
            return []
        prices = yield from self._priced(graph, query)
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
