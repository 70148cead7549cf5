"""The model predictive control of one product: from its memory and the latest health to a route."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from agents.interface import Services
from agents.product.memory import Memory
from pta_mpc.model.layout import AGE
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.query import HEALTHY, Failures, Plan, Query, Undecided, Unsatisfiable, Work

ROUNDING = 1e-7
"""Seconds that sums of durations may be off by."""


@dataclass(slots=True)
class Decision:
    """What the MPC loop found. Times are on the plant's clock."""

    plan: Plan | None = None
    unsat: Unsatisfiable | None = None
    expired: bool = False
    leave_at: float = -math.inf
    review_at: float = math.inf
    """When the plan, or the last hope of one, runs out."""
    fallback: tuple[str, ...] = ()
    """The permitted way, if it is another than the plan's and can be taken now."""


class Mpc:
    """Plans from the product's station, or from the far end of a move that is under way."""

    __slots__ = ("_memory", "_obstacles", "_services", "_timed")

    def __init__(self, memory: Memory, services: Services) -> None:
        self._memory = memory
        self._services = services
        self._obstacles: Failures | None = None
        order = memory.order
        self._timed = services.layout.has_time_bounds or order.deadline is not None

    def steps(self) -> tuple[str, ...]:
        return self._memory.steps_left(self._services.layout.scrap)

    def query(self, now: float) -> Query:
        memory, services = self._memory, self._services
        order, layout = memory.order, services.layout
        at, stay, resets = memory.at, None, memory.resets
        if (target := memory.moving_to) and memory.task:
            link = layout.link[at, target]
            resets = resets | dict.fromkeys(link.reset, memory.task.since)
            at, now = target, max(now, memory.task.since + link.duration)
        elif memory.processed:
            stay = 0.0
        elif memory.task and memory.task.action == "process":
            stay = max(0.0, memory.task.since + layout.station[at].duration - now)
        clocks: tuple[tuple[str, float], ...] = ()
        if self._timed or order.due is not None:
            names = dict.fromkeys((AGE, *layout.clocks))
            clocks = tuple((name, max(0.0, now - resets.get(name, memory.accepted))) for name in names)
        if memory.expired is not None:
            return Query(
                at, self.steps(), services.view.obstacles, "cost", clocks=clocks, stay=stay, slack=MAX_AMOUNT
            )
        return order_query(memory.order)._replace(
            at=at,
            steps=self.steps(),
            failures=services.view.obstacles,
            clocks=clocks,
            stay=stay,
            outlook=services.view.outlook,
        )

    def needs_review(self, decision: Decision) -> bool:
        """Whether a decision can go out of date even though health has not changed."""
        return self._timed or decision.plan is None or bool(decision.fallback)

    def plan(self, afresh: bool) -> Work[Decision]:
        """Choose a route; without `afresh`, keep the present one for as long as it is feasible."""
        memory, services = self._memory, self._services
        now = services.clock.now()
        query = self.query(now)
        if query.failures != self._obstacles:
            afresh = True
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
        if query.failures != self._obstacles:
            self._obstacles = query.failures
            memory.seen.clear()
        return decision

    def _tolerant(self, query: Query) -> Query:
        return query._replace(slack=query.slack + self._services.settings.tolerance + ROUNDING)

    def _choose(self, query: Query, afresh: bool, now: float) -> Work[Decision]:
        memory, planner = self._memory, self._services.planner
        previous = memory.route[1:] if memory.moving_to else memory.route
        plan = None
        if previous and not afresh:
            plan = yield from self._keep(query, previous)
        if plan is None:
            try:
                plan = yield from planner.search(query)
            except Undecided:
                if not previous or (plan := (yield from self._keep(query, previous))) is None:
                    raise
            circling = self._circles(query, plan.route)
            if circling and previous:
                plan = (yield from planner.assess(query, previous)) or plan
            plan = yield from self._weigh_waiting(query, plan)
        decision = Decision(plan, leave_at=self._leave_at(plan, now), review_at=now + plan.leave_by)
        if memory.processed and not memory.task and memory.permitted not in ((), plan.route[1:]):
            kept = yield from planner.assess(self._tolerant(query), (memory.at, *memory.permitted))
            if kept and (ready := self._leave_at(kept, now)) > now + ROUNDING:
                decision.review_at = min(decision.review_at, ready)
            elif kept:
                decision.fallback = memory.permitted
                decision.review_at = min(decision.review_at, now + kept.leave_by)
        return decision

    def _keep(self, query: Query, route: Sequence[str]) -> Work[Plan | None]:
        assess = self._services.planner.assess
        return (yield from assess(query, route)) or (yield from assess(self._tolerant(query), route))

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

    def _weigh_waiting(self, query: Query, plan: Plan) -> Work[Plan]:
        """Of the best routes by each exit, take the one with the least V plus priced waiting."""
        memory, services = self._memory, self._services
        price = memory.order.waiting_price
        if not price or not memory.inside or len(services.layout.total.succ[query.at]) < 2:
            return plan
        stay = services.layout.station[query.at].duration if query.stay is None else query.stay

        def burden(option: Plan) -> float:
            return option.value + price * services.congestion.expected_wait(
                memory.order.id, option.route, stay
            )

        if burden(plan) == plan.value:
            return plan
        try:
            options = yield from services.planner.options(query)
        except Undecided:
            return plan
        return min(
            [plan, *(option for option in options if not self._circles(query, option.route))], key=burden
        )

    def _without_route(self, query: Query, unsat: Unsatisfiable, now: float) -> Work[Decision]:
        """Blocked while repairs could still come in time; expired once it is proven that they cannot."""
        if not self._timed or self._memory.expired is not None:
            return Decision(unsat=unsat)
        at_best = self._tolerant(query)._replace(failures=HEALTHY, policy="cost")
        try:
            hope = yield from self._services.planner.search(at_best)
        except Undecided as undecided:
            return Decision(unsat=unsat, review_at=now + undecided.ask_again_after)
        except Unsatisfiable as final:
            return Decision(unsat=final, expired=final.timing)
        return Decision(unsat=unsat, review_at=now + hope.leave_by)


def order_query(order: WorkOrder) -> Query:
    """The question that a new order puts to a healthy plant."""
    return Query(
        order.start,
        order.steps,
        policy=order.policy or "pcm",
        beta=1 if order.beta is None else order.beta,
        deadline=order.deadline,
        due=order.due,
        lateness_price=order.lateness_price,
        stranding_price=order.stranding_price,
    )
