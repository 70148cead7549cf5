"""Routes for a product with bounds to meet, past set-ups and batches, whose times the planner leaves out."""

from contextlib import suppress

from agents.clock_play import Load, Loads, play
from agents.interface import Services
from agents.product.clearances import start_request
from agents.product.memory import Memory
from pta_mpc.model.layout import AGE
from pta_mpc.query import Plan, Query, Unsatisfiable, Work
from pta_mpc.search.measures import states_of
from pta_mpc.search.routing import uses_standby

MAX_SEARCHES = 8
MAX_TRAILS, MAX_VARIANTS = 500, 32
_ROUNDING = 1e-6


class TimedWays:
    def __init__(self, memory: Memory, services: Services) -> None:
        self._memory, self._services = memory, services
        self._variants: tuple[object, list[Plan]] = None, []

    def in_time(self, query: Query, plan: Plan) -> Work[Plan]:
        """`plan`, unless its set-ups and batches would break a bound that a way round them meets."""
        best, missed, tried = plan, self._missed(plan), {query.at}
        while missed > _ROUNDING and len(tried) <= MAX_SEARCHES:
            station = next((name for name in self._machines(best.route) if name not in tried), None)
            if station is None:
                break
            tried.add(station)
            avoided = query.failures.stations | tried.difference(best.route) | {station}
            with suppress(Unsatisfiable):
                other = yield from self._services.planner.search(
                    query._replace(failures=query.failures._replace(stations=avoided))
                )
                if (its := self._missed(other)) <= missed + _ROUNDING:
                    best, missed = other, its
        if best is plan or missed > _ROUNDING:
            return plan
        return (yield from self._services.planner.assess(query, best.route)) or plan

    def variants(self, query: Query, plan: Plan, length: int) -> Work[list[Plan]]:
        """All other routes that differ within the first `length` stations. None where there are too many."""
        if self._variants[0] != (key := (plan.route, length, query.steps, query.failures)):
            routes = (
                (yield from self._routes(query, plan, length)) if self._machines(plan.route[:length]) else []
            )
            plans = []
            for route in routes:
                plans.append((yield from self._services.planner.assess(query, route)))
            self._variants = key, [each for each in plans if each and each.route != plan.route]
        return self._variants[1]

    def _routes(self, query: Query, plan: Plan, length: int) -> Work[list[tuple[str, ...]]]:
        space = yield from self._services.planner.space(query.steps, query.failures)
        states, routes = states_of(space, plan.route), []
        rests = {state: plan.route[n + 1 :] for n, state in enumerate(states) if n >= length - 1}
        standby = self._services.layout.standby == "always" or uses_standby(space, plan.route)
        trails = [tuple(states[:1])]
        for trail in trails:
            if trail[-1] in rests or space.is_last(trail[-1]):
                routes.append((*(station for station, _ in trail), *rests.get(trail[-1], ())))
            else:
                exits = space.exits.get(trail[-1], ())
                trails += (
                    (*trail, to) for to, _, spare in exits if to not in trail and (standby or not spare)
                )
            if len(trails) > MAX_TRAILS or len(routes) > MAX_VARIANTS:
                return []
        return routes

    def _machines(self, route: tuple[str, ...]) -> list[str]:
        return [name for name in route if name in self._services.layout.with_hidden_times]

    def _missed(self, plan: Plan) -> float:
        """By how much, alone in the plant. It does not count on a batch filling up."""
        memory, services, route = self._memory, self._services, plan.route
        if not (machines := self._machines(route)):
            return 0
        now, order, layout = services.clock.now(), memory.order, services.layout
        ask = start_request(memory, services, route[0] if memory.inside else None, route[memory.inside :])
        ask.resets = dict.fromkeys((AGE, *layout.clocks), memory.accepted) | ask.resets
        loads = {name: Load(services.congestion.type_at(name, now, order.id)) for name in machines}
        missed, ends, _ = play(layout, ask, now, Loads(Load, loads))
        return missed if order.deadline is None else max(missed, ends - memory.accepted - order.deadline)
