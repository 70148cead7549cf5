"""How a product with the policy `forecast` chooses its route: it plays the plant forward with each.

A route's burden is its price, and at `waiting_price` the seconds until the product finishes, those that
failures ahead can be expected to cost, and those that it costs the others. A product changes its route
only if that lowers the burden, which all count alike. So one change does not call for its own undoing, and
whoever decides next already sees it, and does not follow the herd.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from agents.forecast.itinerary import Itinerary
from agents.forecast.loads import Loads
from agents.forecast.progress import UNKNOWN, Progress
from agents.forecast.scene import Outcome
from agents.interface import Services
from bus.journeys import Journey
from bus.messages import Choice, RouteTimes
from pta_mpc.policies.forecast.risk import may_fail
from pta_mpc.policies.forecast.ways import Route, WayRound, Ways, by_way_of
from pta_mpc.query import Plan, Query, Work, finish
from pta_mpc.search.measures import states_of
from pta_mpc.search.routing import uses_standby

LONGEST_WAIT = 86_400
"""Seconds. Nobody counts on a repair that takes longer."""
LEAST_GAIN = 1e-6
LEAST_TRIED, MAX_TRIED = 4, 25
MAX_SHOWN, SHOWN_STATIONS = 4, 32


class Verdict(NamedTuple):
    plan: Plan
    awaits: str | None
    """The failed station whose repair it waits for where it is."""
    rethink_at: float
    choice: Choice


class _Trial(NamedTuple):
    route: Route
    itinerary: Itinerary
    journey: Journey
    awaits: str | None
    waiting: float
    risk: float
    others: float
    """The seconds until they finish, added up."""
    outcome: Outcome
    burden: float


class Foresight:
    """One decision of a product that is ready to leave `query.at`."""

    def __init__(
        self,
        services: Services,
        progress: Progress,
        query: Query,
        relaxed: Query,
        allows: Callable[[Route], bool],
        onward: Route = (),
    ) -> None:
        """Routes may pass the failed stations that `relaxed` leaves out. `onward` follows each of them."""
        self._services, self._progress, self._query, self._relaxed = services, progress, query, relaxed
        self._allows, self._onward = allows, onward
        self._price = query.price_of_time(services.layout)
        self._is_risky = may_fail(services.layout, query)
        self._trials: dict[Route, _Trial] = {}
        self._best: tuple[_Trial, Plan] | None = None

    def choose(self, plan: Plan, kept: Plan | None, vary: bool) -> Work[Verdict | None]:
        """`plan` is the best on an empty floor. Without `vary`, the question is only whether to wait.

        None if the plant holds too many products for a forecast.
        """
        services, query, product = self._services, self._query, self._progress.order.id
        self._space = space = yield from services.planner.space(query.steps, query.failures)
        self._standby = services.layout.standby == "always" or uses_standby(space, plan.route)
        self._open = self._repaired = yield from Ways(space, self._price, self._standby).prepare()
        routes, spare = [each.route for each in (kept, plan) if each], None
        if self._relaxed is not query:
            repaired = yield from services.planner.space(query.steps, self._relaxed.failures)
            self._repaired = yield from Ways(repaired, self._price, self._standby).prepare()
            routes += filter(None, [self._repaired.best(query.at)])
        if space.network.has_standby and not self._standby:
            spare = yield from Ways(space, self._price, True).prepare()
        if services.board.is_crowded:
            yield
        # From here on nothing pauses, so that the next product to decide sees what this one has chosen.
        if (scene := services.board.scene([product])) is None:
            return None
        self._scene, self._loads = scene, Loads(scene, product)
        self._stuck = {each.holds for each in scene.journeys if each.blocked and each.product != product}
        self._standby |= not self._stuck.isdisjoint(plan.route[1:])
        for route in routes:
            self._try(route)
        if vary and self._best:
            troubled = self._standby or self._relaxed is not query
            self._vary(self._best[0], [self._open, *([self._repaired, spare] if troubled else ())])
        return self._verdict()

    def alternatives(self) -> list[str]:
        """The stations that it could go to next, instead."""
        firsts = dict.fromkeys(route[1] for route in self._trials)
        return [name for name in firsts if self._best and name != self._best[0].route[1]]

    def _vary(self, base: _Trial, tables: list[Ways | None]) -> None:
        found = dict.fromkeys(way for ways in dict.fromkeys(tables) if ways for way in ways.round(base.route))
        taken: list[WayRound] = []
        for way in self._loads.most_relieving(found, base.itinerary, base.journey):
            if len(self._trials) >= min(max(LEAST_TRIED, self._scene.plays), MAX_TRIED):
                break
            together = [way, *(each for each in taken if not each.crosses(way))]
            if self._try(by_way_of(base.route, together)):
                taken = together

    def _try(self, route: Route) -> bool:
        """Whether it is the best so far."""
        if route in self._trials or not (self._allows(route) and self._keeps_standby_rule(route)):
            return False
        scene, services, progress = (
            self._scene,
            self._services,
            self._progress._replace(route=route + self._onward),
        )
        plan, own = self._assess(route) if self._is_risky else None, scene.index[progress.order.id]
        if self._is_risky and plan is None:
            return False
        itinerary = Itinerary(services.board.plant, progress)
        journey = itinerary.journey(progress, scene.floor, services.view, scene.depth)
        if awaits := self._must_wait_for(route, itinerary):
            journey = journey._replace(ready=scene.floor.opens[awaits])
        scene.journeys[own] = journey
        ends, seconds = scene.play(), itinerary.seconds
        waiting, risk = (
            ends[own] - scene.floor.now - seconds,
            max(0, ((plan and plan.seconds) or 0) - seconds),
        )
        ends[own] += risk
        outcome = scene.outcome(ends, progress.order.priority, self._price)
        burden = itinerary.price / self._price + outcome.burden + self._loads.burden(journey, seconds + risk)
        others = outcome.total - seconds - waiting - risk
        trial = _Trial(route, itinerary, journey, awaits, waiting, risk, others, outcome, burden)
        if (is_best := self._is_best(trial)) and not (plan := plan or self._assess(route)):
            return False
        self._trials[route] = trial
        self._best = (trial, plan) if is_best and plan else self._best
        return is_best

    def _assess(self, route: Route) -> Plan | None:
        return finish(self._services.planner.assess(self._relaxed, route))

    def _is_best(self, trial: _Trial) -> bool:
        if self._best is None:
            return True
        best = self._best[0]
        # The last finish is given more weight than it has, and that must not be paid for with money.
        dearer = (trial.itinerary.price - best.itinerary.price) / self._price
        pays = dearer <= LEAST_GAIN or dearer < best.outcome.seconds - trial.outcome.seconds
        return pays and trial.burden < best.burden - LEAST_GAIN

    def _keeps_standby_rule(self, route: Route) -> bool:
        """It takes a standby link only from a station that has no open regular way on.

        It may head for such a station, on a regular line that is under repair: if that is not done by then,
        the standby link is what it will take.
        """
        layout = self._services.layout
        if self._standby or not self._space.network.has_standby:
            return True
        for index, ends in enumerate(pairwise(route)):
            if layout.is_standby(layout.link[ends]):
                state = states_of(self._space, route[: index + 1])[-1]
                return self._repaired.leads_on(state) and not self._open.leads_on(state)
        return True

    def _must_wait_for(self, route: Route, itinerary: Itinerary) -> str | None:
        """It does not give up its way round for a repair that is not expected before it gets there."""
        floor, zones = self._scene.floor, self._services.zones
        if floor.opens.keys().isdisjoint(route[1:]):
            return None
        exits = self._space.exits.get(self._space.enter(route[0], 0), ())
        keeps_way_round = any(exit.target[0] == route[1] for exit in exits)
        failed = [
            (-floor.opens[name], index) for index, name in enumerate(route) if index and name in floor.opens
        ]
        for _, index in sorted(failed):
            name = route[index]
            in_time = floor.now + itinerary.seconds - itinerary.stop(index - 1).left >= floor.opens[name]
            # A play has no queue at an unlimited station, and a traffic agent is only asked for open ways.
            unsure = index == 1 or floor.slots[name] == math.inf or zones.of_move(route[0], route[1])
            if unsure or not (in_time or keeps_way_round):
                return name
        return None

    def _verdict(self) -> Verdict | None:
        if self._best is None:
            return None
        (best, plan), scene = self._best, self._scene
        shown = {best.route[1]: best}
        for trial in sorted(self._trials.values(), key=lambda each: each.burden):
            if len(shown) < MAX_SHOWN:
                shown.setdefault(trial.route[1], trial)
        times = tuple(
            RouteTimes(
                route=each.itinerary.route[:SHOWN_STATIONS],
                price=each.itinerary.price,
                seconds=each.itinerary.seconds,
                waiting=_known(each.waiting),
                risk=round(each.risk, 3),
                others=_known(each.others - best.others),
                last_finish=_known(each.outcome.last) if scene.finishes_work else None,
            )
            for each in shown.values()
        )
        return Verdict(
            plan,
            best.awaits,
            self._rethink_at(best),
            Choice(at=best.route[0], time=scene.floor.now, options=times),
        )

    def _rethink_at(self, best: _Trial) -> float:
        """If it counts on a repair although it need not, it looks again when that may be running late."""
        floor = self._scene.floor
        if best.awaits:
            promised = self._services.view.irregular[best.awaits].back_at
            if promised and promised > floor.now:
                return promised
            return floor.now + max(1, (floor.opens[best.awaits] - floor.now) / 2)
        troubled = self._stuck | floor.opens.keys()
        if best.waiting > LONGEST_WAIT or troubled.isdisjoint(best.route[1:]):
            return math.inf
        need_not = any(troubled.isdisjoint(route[1:]) for route in self._trials)
        return floor.now + max(1, best.waiting / 2) if need_not else math.inf


def _known(seconds: float) -> float | None:
    return round(seconds, 3) + 0.0 if abs(seconds) < UNKNOWN / 2 else None
