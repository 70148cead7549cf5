"""The model predictive control of one product: from its memory and the latest health to a route."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from agents.interface import BLOCKED, Services
from agents.product.clearances import Clearances
from agents.product.delays import Delay, rather_waits
from agents.product.detours import LEAST_PRICE, Detours, Option
from agents.product.lookahead import Lookahead
from agents.product.memory import Memory
from agents.product.parking import Parking, find_parking
from agents.product.timed_ways import TimedWays
from agents.rework import way_after_verdict
from bus.messages import Choice
from pta_mpc.model.layout import AGE
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.routes import completes
from pta_mpc.model.steps import Steps
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.policies.registry import BUILT_IN
from pta_mpc.query import HEALTHY, Failures, Outlook, Plan, Query, Undecided, Unsatisfiable, Work

ROUNDING = 1e-7
"""Seconds that sums of durations may be off by."""
MAX_WAYS = 3
"""That a traffic agent is given to choose from, beside the one that it has booked."""


@dataclass(slots=True)
class Decision:
    """What the MPC loop found. Times are on the plant's clock."""

    plan: Plan | None = None
    unsat: Unsatisfiable | None = None
    expired: bool = False
    leave_at: float = -math.inf
    review_at: float = math.inf
    """When the plan, or the last hope of one, runs out."""
    options: Sequence[Option] = ()
    """The routes that it would take now, where there is more than one."""
    parking: Parking | None = None
    """Without a plan: where it goes to wait."""
    detour: bool = False
    """The plan is not the policy's own, because of other products."""
    weighed: bool = False
    """Other products were taken into account just now."""
    choice: Choice | None = None
    """The times that decided, where it has just played the plant forward."""
    awaits: Delay | None = None
    """It has a way round a failure, and would rather wait where it is."""
    rethink_at: float = math.inf
    """When a repair that it counts on should be done."""
    variants: Sequence[Plan] = ()
    """Other routes for the agent of the clocks to choose from."""


class Mpc:
    """Plans from the product's station, or from the far end of a move that is under way."""

    __slots__ = (
        "_ahead",
        "_clearances",
        "_memory",
        "_obstacles",
        "_services",
        "_timed",
        "_ways",
        "detoured",
        "look_around",
        "pinned",
        "unchecked",
    )

    def __init__(self, memory: Memory, services: Services, clearances: Clearances | None) -> None:
        self._memory, self._clearances = memory, clearances
        self._services = services
        self._obstacles: Failures | None = None
        self.detoured = False
        """Its route was chosen because of other products, and is kept until the next choice."""
        self.unchecked = True
        """Its route is not that of its last plan, and may stop short of the last step."""
        self.look_around = False
        """It has a reason to doubt the way that its zone has booked for it."""
        self.pinned = 0
        """Others count on its route until its path is this long, or until something fails."""
        order = memory.order
        self._timed = services.layout.has_time_bounds or order.deadline is not None
        self._ways = (
            TimedWays(memory, services) if self._timed and services.layout.with_hidden_times else None
        )
        policy = BUILT_IN.get(order.policy or "")
        self._ahead = Lookahead(memory, services, self._timed) if policy and policy.looks_ahead else None

    def steps(self) -> Steps:
        return self._memory.steps_left(self._services.layout.scrap)

    def query(self, now: float) -> Query:
        memory, services = self._memory, self._services
        order, layout = memory.order, services.layout
        at, stay, steps = memory.at, None, memory.steps_left(layout.scrap)
        if memory.task and (target := memory.moving_to):
            link = layout.link[at, target]
            at, now = target, max(now, memory.task.since + link.duration)
        elif memory.processed:
            stay = 0.0
        elif memory.task and memory.task.action == "process":
            stay = max(0.0, memory.task.since + layout.station[at].visit_time(steps) - now)
        clocks: tuple[tuple[str, float], ...] = ()
        if self._timed or order.due is not None:
            names, resets = dict.fromkeys((AGE, *layout.clocks)), memory.resets_with_move(layout)
            clocks = tuple((name, max(0.0, now - resets.get(name, memory.accepted))) for name in names)
        view, obstacles = services.view, services.view.obstacles
        # It is not in its own way. Otherwise it would ask for an operator and take that back without end.
        if at in obstacles.stations and view.is_obstructed(at) and at not in view.closed:
            obstacles = obstacles._replace(stations=obstacles.stations - {at})
        if memory.expired is not None:
            return Query(at, steps, obstacles, "cost", clocks=clocks, stay=stay, slack=MAX_AMOUNT)
        return order_query(order, at, steps, obstacles, clocks, stay, view.outlook)

    def needs_review(self, decision: Decision) -> bool:
        """Whether a decision can go out of date even though health has not changed."""
        return self._timed or decision.plan is None or bool(decision.options)

    def outlasts_stay(self, decision: Decision) -> bool:
        """Whether the stay is over, and planning again would only repeat what was decided on arrival."""
        memory, order = self._memory, self._memory.order
        if decision.plan is None or not memory.processed or self._timed or order.due is not None:
            return False
        policy = BUILT_IN.get(order.policy or "")
        if policy is None or policy.uses_outlook or self.detoured or decision.options or self._has_choice():
            return False
        return memory.at not in self._services.zones.at or decision.plan.route[1:] == memory.permitted

    def plan(self, afresh: bool) -> Work[Decision]:
        """Choose a route; without `afresh`, keep the present one for as long as it is feasible."""
        memory, services = self._memory, self._services
        now = services.clock.now()
        query = self.query(now)
        if query.failures != self._obstacles:
            afresh, self.pinned = True, 0
            self.look_around |= self._obstacles is not None
        try:
            try:
                decision = yield from self._choose(query, afresh, now)
            except Unsatisfiable as unsat:
                if not unsat.timing:
                    raise
                # Plans aim at the true bounds, so that all of the tolerance is left for delays.
                decision = yield from self._choose(self._tolerant(query), afresh, now)
        except Unsatisfiable as unsat:
            decision = yield from self._without_route(query, unsat, now)
            if self._ahead and (parking := decision.parking):
                choosing = afresh and self._has_choice()
                decision.parking = yield from self._ahead.move_up(
                    query, parking, self._previous(), self._keep, choosing
                )
        if query.failures != self._obstacles:
            self._obstacles = query.failures
            memory.seen.clear()
        self.detoured, self.unchecked = decision.detour, decision.plan is None or bool(decision.options)
        self.look_around &= not decision.weighed
        return decision

    def _previous(self) -> tuple[str, ...]:
        memory = self._memory
        return memory.route[1:] if memory.moving_to else memory.route

    def _tolerant(self, query: Query) -> Query:
        return query._replace(slack=query.slack + self._services.settings.tolerance + ROUNDING)

    def _choose(self, query: Query, afresh: bool, now: float) -> Work[Decision]:
        memory, services = self._memory, self._services
        previous, choosing = self._previous(), afresh and self._has_choice()
        # At a gate the next slot is already in hand.
        bound = not afresh or (self.detoured and not choosing) or not services.layout.station[query.at].halt
        if ahead := self._ahead if memory.expired is None else None:
            services.board.open()
        pinned = self.pinned and len(memory.path) < self.pinned
        if pinned and (plan := (yield from self._keep(query, previous))):
            decision, ahead = Decision(plan, detour=True), None
        elif ahead and not choosing and (plan := (yield from ahead.carry_on(query, previous, self._keep))):
            decision = Decision(plan, detour=True)
        elif bound and (plan := (yield from self._keep(query, previous))):
            decision = Decision(plan, detour=self.detoured)
        else:
            decision = Decision((yield from self._search(query, previous)))
            if choosing and not (ahead and (yield from self._look_ahead(ahead, query, decision, previous))):
                yield from self._weigh_waiting(query, decision, previous, now)
        assert decision.plan
        if ahead and not choosing and (plan := (yield from ahead.even_out(query, decision.plan))):
            decision.plan, decision.detour = plan, True
        if self._ways and not pinned and memory.expired is None:
            yield from self._mind_hidden_times(self._ways, query, decision)
        decision.leave_at, decision.review_at = (
            self._leave_at(decision.plan, now),
            min(now + decision.plan.leave_by, decision.rethink_at),
        )
        if memory.processed and not memory.task and not decision.awaits:
            if memory.permitted or (memory.judged and memory.at in services.zones.at):
                yield from self._offer_booked_way(query, decision, now)
            elif memory.inside and memory.at in services.zones.at:
                yield from self._offer_other_exits(query, decision, now)
        return decision

    def _mind_hidden_times(self, ways: TimedWays, query: Query, decision: Decision) -> Work[None]:
        memory, first = self._memory, int(self._memory.inside)
        assert decision.plan
        # At a gate the next slot is already in hand.
        if not self._services.layout.station[query.at].halt:
            return
        if (plan := (yield from ways.in_time(query, decision.plan))) is not decision.plan:
            decision.plan, decision.options, decision.detour = plan, (), True
        clearances, way = self._clearances if memory.order.waiting_price else None, plan.route[first:]
        ready = way and not memory.task and (memory.processed or not first)
        if ready and clearances and (stretch := clearances.timed_stretch(way)):
            decision.variants = yield from ways.variants(query, plan, first + len(stretch))
            decision.options = () if decision.variants else decision.options

    def _search(self, query: Query, previous: Sequence[str]) -> Work[Plan]:
        planner = self._services.planner
        try:
            plan = yield from planner.search(query)
        except Undecided:
            if kept := (yield from self._keep(query, previous)):
                return kept
            raise
        if previous and previous != plan.route and self._circles(query, plan.route):
            return (yield from planner.assess(query, previous)) or plan
        return plan

    def _keep(self, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        assess = self._services.planner.assess
        if not route or (self.unchecked and not completes(self._services.layout, query.steps, route)):
            return None
        return (yield from assess(query, route)) or (yield from assess(self._tolerant(query), route))

    def _has_choice(self) -> bool:
        """Whether it is about to take a fork or to enter a zone, or doubts its way through the zone."""
        memory, zones = self._memory, self._services.zones
        if not memory.inside:
            return not memory.task and memory.at in zones.at
        if memory.task or not memory.processed:
            return False
        if memory.permitted and zones.of_move(memory.at, memory.permitted[0]) == zones.at.get(memory.at):
            return self.look_around
        onward = self._services.layout.onward[memory.at]
        return len(onward) > 1 or bool(onward and zones.of_move(memory.at, onward[0]))

    def _look_ahead(
        self, ahead: Lookahead, query: Query, decision: Decision, previous: tuple[str, ...]
    ) -> Work[bool]:
        assert decision.plan
        verdict = yield from ahead.choose(
            query, decision.plan, previous, self._keep, partial(self._circles, query)
        )
        if verdict:
            decision.plan, awaits, decision.rethink_at, decision.choice = verdict
            decision.awaits, decision.detour = rather_waits(awaits, verdict.choice) if awaits else None, True
        return verdict is not None

    def _weigh_waiting(
        self, query: Query, decision: Decision, previous: Sequence[str], now: float
    ) -> Work[None]:
        memory, plan = self._memory, decision.plan
        assert plan
        kept = None if tuple(previous) == plan.route else (yield from self._keep(query, previous))
        detours = Detours(self._services, memory.order, query, memory.inside)
        options = yield from detours.options(plan, kept, partial(self._circles, query))
        best = options[0]
        decision.plan, decision.detour, decision.weighed = best.plan, best.plan is not plan, True
        if (zone := detours.zone(best.plan.route)) is not None:
            ready = [each for each in options if self._leave_at(each.plan, now) <= now + ROUNDING]
            decision.options = [each for each in ready if detours.zone(each.plan.route) == zone][:MAX_WAYS]

    def _offer_booked_way(self, query: Query, decision: Decision, now: float) -> Work[None]:
        """The booked way is sure to come free, so a product that wants another names it too."""
        memory, plan = self._memory, decision.plan
        booked = (memory.at, *memory.permitted)
        assert plan
        if memory.judged:
            # The traffic agent has kept this one open for the case, even if the booked one would still do.
            booked = (yield from way_after_verdict(self._services.planner, query.steps, booked)) or booked
            memory.permitted, memory.judged = booked[1:], False
        if plan.route == booked and not decision.options:
            return
        if not completes(self._services.layout, query.steps, booked):
            return
        kept = yield from self._services.planner.assess(self._tolerant(query), booked)
        if kept is None:
            return
        if (ready := self._leave_at(kept, now)) > now + ROUNDING:
            decision.review_at = min(decision.review_at, ready)
            return
        decision.review_at = min(decision.review_at, now + kept.leave_by)
        options = decision.options = list(decision.options) or [Option(plan, 0, 0)]
        if all(option.plan.route != booked for option in options):
            worse = max(0, kept.value - plan.value) / max(memory.order.waiting_price or 0, LEAST_PRICE)
            least = min(option.burden - option.wait_in_zone for option in options)
            options.append(Option(kept, least + (worse if memory.order.waiting_price else BLOCKED / 10), 0))
        # Only the traffic agent knows whether a detour really saves time, so until then nothing changes.
        if decision.detour and self._services.zones.of_move(*plan.route[:2]):
            decision.plan, decision.leave_at = kept, now

    def _offer_other_exits(self, query: Query, decision: Decision, now: float) -> Work[None]:
        """One that was found in a zone has no booked way, and may face others who have. So it names all."""
        assert decision.plan
        if len(decision.plan.route) < 2 or not self._services.zones.of_move(*decision.plan.route[:2]):
            return
        options = list(decision.options) or [Option(decision.plan, 0, 0)]
        named, least = {each.plan.route[1] for each in options}, min(each.burden for each in options)
        with suppress(Unsatisfiable):
            for plan in (yield from self._services.planner.options(query))[: MAX_WAYS + 1]:
                if plan.route[1] not in named and self._leave_at(plan, now) <= now + ROUNDING:
                    options.append(Option(plan, least + BLOCKED / 10, 0))
        if len(options) > 1:
            decision.options = options

    def _leave_at(self, plan: Plan, now: float) -> float:
        leave_at = now + plan.leave_after
        if self._timed and len(plan.route) > 1:
            for clock, window in self._services.layout.link[plan.route[0], plan.route[1]].guard.items():
                leave_at = max(leave_at, self._memory.latest_resets.get(clock, -math.inf) + window.min)
        return leave_at

    def _circles(self, query: Query, route: Sequence[str]) -> bool:
        """Whether the route returns to a state that the product has left since the last change of health."""
        memory = self._memory
        if query.failures != self._obstacles or not (memory.seen or memory.moving_to):
            return False
        seen = set(memory.seen)
        if memory.moving_to:
            seen.add((memory.at, memory.steps_done))
        stations, done = self._services.layout.station, 0
        for position, station in enumerate(route):
            done = stations[station].steps_done(query.steps, done)
            if position and (station, memory.steps_done + done) in seen:
                return True
            if done and memory.expired is None:
                return False
        return False

    def _without_route(self, query: Query, unsat: Unsatisfiable, now: float) -> Work[Decision]:
        """Blocked while repairs could still come in time; expired once it is proven that they cannot."""
        if self._memory.expired is not None:
            return Decision(unsat=unsat)
        if not self._timed:
            return Decision(unsat=unsat, parking=(yield from self._parking(query, unsat)))
        at_best = self._tolerant(query)._replace(failures=HEALTHY, policy="cost")
        try:
            hope = yield from self._services.planner.search(at_best)
        except Undecided as undecided:
            return Decision(unsat=unsat, review_at=now + undecided.ask_again_after)
        except Unsatisfiable as final:
            return Decision(unsat=final, expired=final.timing)
        # A clock that is running may yet send it to the scrap station, so it keeps its way there.
        parking = None if hope.leave_by < math.inf else (yield from self._parking(query, unsat))
        return Decision(unsat=unsat, review_at=now + hope.leave_by, parking=parking)

    def _parking(self, query: Query, unsat: Unsatisfiable) -> Work[Parking | None]:
        layout = self._services.layout
        would_take_a_place = not self._memory.inside and layout.max_products is not None
        if layout.when_blocked == "stay" or unsat.timing or not unsat.repairs or would_take_a_place:
            return None
        return (yield from find_parking(self._services, self._memory.order.id, query))


def order_query(
    order: WorkOrder,
    at: str | None = None,
    steps: Steps = (),
    failures: Failures = HEALTHY,
    clocks: tuple[tuple[str, float], ...] = (),
    stay: float | None = None,
    outlook: Outlook | None = None,
) -> Query:
    """The question that an order puts: by default a new one, to a healthy plant."""
    return Query(
        order.start if at is None else at,
        order.steps if at is None else steps,
        failures,
        order.policy or "pcm",
        1 if order.beta is None else order.beta,
        order.deadline,
        order.due,
        order.lateness_price,
        clocks,
        stay,
        0,
        order.stranding_price,
        outlook,
        order.waiting_price,
    )
