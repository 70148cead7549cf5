"""The product agent: it remembers, plans, reserves its next slot and asks stations to act.

Messages and operators only change its memory. `decide` then takes the one next step that the memory
calls for, so the agent does the same after a crash as it would have done without one.
"""

import math
from collections.abc import Callable

from agents.forecast.progress import Progress
from agents.interface import Services
from agents.messages import CARRIERS, CLOCKS, Answered, Begun, Booked, Granted, Permitted, Trouble
from agents.product import delays
from agents.product.delays import Delay
from agents.product.lookahead import progress_of
from agents.product.memory import Memory, Task
from agents.product.mpc import ROUNDING, Decision, Mpc, order_query
from agents.product.reservations import Reservations, Ways
from agents.product.states import State, Transitions, state_of
from agents.product.status import StatusPublisher
from bus.clock import Timer
from bus.messages import Locate, Wait
from pta_mpc.query import Work

REFUSAL_PAUSE = 0.1
"""Seconds to wait for the news that made a station on another host refuse."""
LAST_MOMENT = 0.1
"""Seconds before a bound at which a product starts a clock whatever the queue ahead."""


class ProductAgent:
    __slots__ = (
        "_afresh",
        "_decision",
        "_looked",
        "_mpc",
        "_on_leaving",
        "_planned_on",
        "_reservations",
        "_services",
        "_timer",
        "_transitions",
        "memory",
        "status",
    )  # fmt: skip

    def __init__(
        self, memory: Memory, services: Services, on_leaving: Callable[["ProductAgent"], None]
    ) -> None:
        self.memory = memory
        self.status = StatusPublisher(memory, services)
        self._services = services
        self._on_leaving = on_leaving
        self._reservations = Reservations(memory, services)
        self._mpc = Mpc(memory, services, self._reservations.clearances)
        self._transitions = Transitions(memory, services, self._reservations)
        self._decision = Decision()
        self._afresh = True
        self._planned_on = -1
        self._looked: tuple[int, int, bool] | None = None
        """The visit, the health and the kind of delay for which it has last looked for another way."""
        self._timer: Timer | None = None
        services.congestion.expect(memory.order.steps)
        if services.board.is_open:
            self.post_note()

    @property
    def idle(self) -> bool:
        return self._timer is None or self._timer.callback is None

    def receive(self, message: Granted | Permitted | Booked | Begun | Answered | Trouble) -> None:
        memory = self.memory
        if isinstance(message, Granted):
            self._reservations.granted(message)
        elif isinstance(message, Answered):
            if memory.task and memory.task.ticket == message.ticket:
                self._answered(memory.task, message)
        elif isinstance(message, Permitted) and message.zone in (CARRIERS, CLOCKS):
            if (clearances := self._reservations.clearances) and (way := clearances.answered(message)):
                self.status.set_route((memory.at, *way) if memory.inside else way)
                self._decision, self._mpc.pinned = Decision(), len(memory.path) + len(message.way)
            self._afresh |= message.zone == CARRIERS
        elif isinstance(message, Permitted | Booked):
            self._heard_from_traffic(message)
        elif isinstance(message, Begun):
            if memory.task and memory.task.ticket == message.ticket:
                memory.task.deferred, memory.task.since = False, self._services.clock.now()
        else:
            self._transitions.troubled(message)
        self._changed()

    def cancel(self) -> None:
        self._transitions.cancel()
        self._changed()

    def prioritise(self, priority: int) -> None:
        memory = self.memory
        memory.order = memory.order.model_copy(update={"priority": priority})
        if memory.reservation and not memory.reservation.granted:
            self._reservations.call_off()
        if not memory.admitted:
            self._reservations.give_up_admission()
        self._changed()

    def correct(self, change: Callable[[Transitions], None]) -> None:
        """Change the memory by what an operator or the host has found out, and plan anew."""
        change(self._transitions)
        self._decision, self._afresh = Decision(), True
        self._changed()

    def objection_to(self, word: Locate) -> str | None:
        """Why an operator's verdict cannot be taken."""
        return self._transitions.objection_to(word.verdict, word.at)

    def reconsider(self) -> None:
        """Look again for a shorter queue."""
        self._afresh = True
        self._services.schedule(self)

    def progress(self) -> Progress:
        parking = self._decision.parking
        return progress_of(self.memory, self._services, self.status.wait, parking.onward if parking else None)

    def post_note(self) -> None:
        memory = self.memory
        if memory.left is None:
            task = memory.task
            working_as = (
                memory.order.type if task and task.action == "process" and not task.deferred else None
            )
            self._services.board.note(memory.order.id, self, memory.at if memory.inside else None, working_as)

    def decide(self) -> Work[None]:
        memory, services = self.memory, self._services
        if memory.left is not None:
            yield from self._appraise()
        if memory.left is not None or not services.view.settled:
            self.status.report(None, None)
            return
        in_doubt = memory.doubt or memory.clock_doubt or (memory.task and memory.task.in_doubt is not None)
        afresh = self._afresh or self._planned_on != services.view.version
        if in_doubt or memory.cancelled or not memory.has_steps_left(services.layout):
            self._decision = Decision()
        elif afresh or self._mpc.needs_review(self._decision):
            yield from self._plan(afresh)
        wake_at = self._decision.review_at + 10 * ROUNDING
        advancing = self._decision.parking is not None
        delay = None if memory.task else self._act()
        if memory.task:
            delay = delays.of_task(memory, memory.task, services.view, self._decision.unsat, advancing)
            if delay and memory.task.deferred:
                self._transitions.drop_needless_work()
        if delay and delay.wait.until is not None:
            wake_at = min(wake_at, delay.wait.until)
        if self._timer or wake_at < math.inf:
            self._wake_at(wake_at if memory.left is None else math.inf)
        self._reservations.tell_of(delay, advancing)
        if services.board.is_open:
            self.post_note()
        self.status.report(self._decision.plan, delay)

    def _answered(self, task: Task, message: Answered) -> None:
        self._transitions.answered(task, message)
        if message.verdict:
            self._decision, self._mpc.look_around = Decision(), True
        if task.action == "process" and self._mpc.outlasts_stay(self._decision):
            self._decision.leave_at = -math.inf
        else:
            self._afresh = True
        if message.outcome == "refused":
            unaware = self._planned_on == self._services.view.version
            self.memory.retry_at = self._services.clock.now() + REFUSAL_PAUSE if unaware else 0

    def _heard_from_traffic(self, message: Permitted | Booked) -> None:
        memory, permitted = self.memory, self.memory.permitted
        way = self._reservations.answered(message)
        route = (memory.at, *(way or ())) if memory.inside else way
        if way and route and route[: len(memory.route)] != memory.route:
            self.status.set_route(route)
            self._decision, self._mpc.detoured, self._mpc.unchecked = Decision(), True, True
        elif memory.permitted != permitted or memory.reservation is None or self._decision.options:
            self._decision = Decision()
        # One look for each reason is enough: every new request is answered with the same news.
        reason = len(memory.path), self._planned_on, message.held_up
        if self._is_worth_a_look(message) and reason != self._looked:
            self._looked, self._mpc.look_around = reason, True
            self._afresh |= isinstance(message, Booked)

    def _is_worth_a_look(self, message: Permitted | Booked) -> bool:
        """A wait is not if it is shorter than a stay, and there is no other way out of the station."""
        if message.held_up or not isinstance(message, Booked):
            return message.held_up
        memory, layout = self.memory, self._services.layout
        if message.until is None or not memory.inside or len(layout.onward[memory.at]) > 1:
            return True
        return message.until + ROUNDING >= self._services.clock.now() + layout.station[memory.at].duration

    def _wake_at(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._services.clock.call_at(when, self._woken) if when < math.inf else None

    def _woken(self) -> None:
        self._afresh |= self._services.clock.now() >= self._decision.rethink_at
        self._changed()

    def _changed(self) -> None:
        services, memory = self._services, self.memory
        if services.journal.durable:
            services.journal.save("product", memory.order.id, memory)
        services.schedule(self)
        if memory.left is not None:
            services.board.withdraw(memory.order.id)
            self._wake_at(math.inf)
            self._on_leaving(self)

    def _plan(self, afresh: bool) -> Work[None]:
        memory, view = self.memory, self._services.view
        # A slot that is already promised is given up only for a failure or a bound.
        reservation = memory.reservation
        promised = reservation and not memory.task and (reservation.granted or self._is_permitted())
        decision = yield from self._mpc.plan(afresh and not promised)
        self._afresh, self._planned_on = False, view.version
        if decision.expired and state_of(memory) not in (State.LOADING, State.MOVING):
            memory.expired, memory.route = str(decision.unsat), ()
            memory.seen.clear()
            self._decision, self._afresh = Decision(), True
            self._changed()
            return
        self._decision, self.status.choice = decision, decision.choice or self.status.choice
        route = decision.plan.route if decision.plan else decision.parking.route if decision.parking else ()
        if target := memory.moving_to:
            route = (memory.at, *(route or (target,)))
        self.status.set_route(route)
        if decision.weighed and len(decision.options) > 1:
            self._reservations.call_off()

    def _is_permitted(self) -> bool:
        memory = self.memory
        return bool(
            memory.reservation
            and memory.reservation.permitted
            and memory.reservation.station in self._services.zones.at
        )

    def _act(self) -> Delay | None:
        """Take the next step from OUTSIDE, ARRIVED or READY, or say what is in the way."""
        memory, state, clearances = self.memory, state_of(self.memory), self._reservations.clearances
        if state is State.OUTSIDE and (memory.cancelled or memory.expired is not None):
            self._transitions.leave()
            self._changed()
        elif clearances and not memory.doubt and not clearances.has_carrier():
            return Delay(Wait(kind="carrier", station=memory.at))
        elif delay := self._halted():
            self._reservations.call_off()
            return delay
        elif memory.inside and self._is_at_end():
            if not self._reservations.may_unload():
                return delays.no_permit(memory, memory.at, self._services.view, self._reservations.booked)
            self._reservations.call_off()
            self._transitions.command("unload")
        elif state is State.ARRIVED:
            if not self._reservations.may_start_work():
                return Delay(Wait(kind="batch", station=memory.at))
            self._transitions.begin_stay()
            if memory.processed:
                self._afresh = True
                self._changed()
        else:
            return self._go_on()
        return None

    def _halted(self) -> Delay | None:
        memory = self.memory
        if memory.doubt or memory.clock_doubt:
            return delays.held(memory)
        if memory.expired is not None and not memory.cancelled and not self._mpc.steps():
            return Delay(Wait(kind="operator", station=memory.at))
        view = self._services.view
        if memory.at in view.irregular and (delay := delays.station_down(memory, view)):
            return delay
        if memory.retry_at and memory.retry_at > self._services.clock.now():
            return delays.setback(memory, memory.retry_at) or Delay(Wait(kind="clock", until=memory.retry_at))
        return None

    def _is_at_end(self) -> bool:
        memory = self.memory
        if memory.expired is not None and memory.at == self._services.layout.scrap:
            return True
        return memory.cancelled or (memory.processed and not memory.has_steps_left(self._services.layout))

    def _go_on(self) -> Delay | None:
        memory, decision = self.memory, self._decision
        first = int(memory.inside)
        if parking := decision.parking:
            self._move_along(((*parking.route[first:], *parking.onward),), (), math.inf)
        if decision.plan is None:
            if not parking:
                self._reservations.call_off()
            return delays.no_route(memory, decision.unsat, self._services.view)
        if decision.awaits:
            self._reservations.call_off()
            return decision.awaits
        if memory.inside and decision.leave_at > self._services.clock.now() + ROUNDING:
            self._reservations.call_off()
            return Delay(Wait(kind="clock", station=memory.route[1], until=decision.leave_at))
        ways, extras = (memory.route[first:],), ()
        if len(decision.options) > 1 and not self._is_permitted():
            return self._move_along(*self._offers(first), decision.plan.leave_by)
        return self._move_along(ways, extras, decision.plan.leave_by)

    def _offers(self, first: int) -> tuple[Ways, tuple[float, ...]]:
        """The ways for a traffic agent to choose from, and what each costs apart from waiting in its zone."""
        memory, zones = self.memory, self._services.zones
        costs = {each.plan.route[first:]: each.burden - each.wait_in_zone for each in self._decision.options}
        ways = sorted(costs, key=lambda way: round(costs[way], 6))
        # A way that leaves the zone at once needs no permit, and is only named as the last resort.
        if memory.inside and not zones.of_move(memory.at, ways[0][0]):
            ways = [memory.route[1:]]
        return tuple(ways), tuple(costs[way] - costs[ways[0]] for way in ways)

    def _variants(self) -> dict[tuple[str, ...], float]:
        """Each other way, with what it costs beyond the plan, in seconds."""
        memory, plan, price = self.memory, self._decision.plan, self.memory.order.waiting_price
        if not (plan and price):
            return {}
        return {
            each.route[memory.inside :]: (each.value - plan.value) / price for each in self._decision.variants
        }

    def _move_along(self, ways: Ways, extras: tuple[float, ...], leave_by: float) -> Delay | None:
        memory, services, reservations = self.memory, self._services, self._reservations
        if not memory.inside and not reservations.is_admitted():
            return Delay(Wait(kind="traffic", station=memory.at, resource="max_products"))
        now, clearances = services.clock.now(), reservations.clearances
        if clearances and not clearances.may_start(ways[0], self._variants(), leave_by <= LAST_MOMENT):
            reservations.call_off()
            until = now + leave_by - LAST_MOMENT / 2 if leave_by < math.inf else None
            return Delay(Wait(kind="clock", station=ways[0][0], until=until))
        reservation = reservations.book(ways, extras, leave_by < math.inf)
        if not reservation.permitted:
            return delays.no_permit(memory, reservation.station, services.view, reservations.booked)
        if not reservation.granted:
            return delays.no_slot(reservation.station)
        if not memory.inside:
            self._transitions.command("load")
        else:
            latest = now + leave_by + services.settings.tolerance + ROUNDING
            self._transitions.command("move", reservation.station, latest if latest < math.inf else None)
        return None

    def _appraise(self) -> Work[None]:
        memory, services = self.memory, self._services
        order = memory.order
        if memory.appraisal or memory.cancelled or memory.expired is not None or memory.left is None:
            return
        lateness = 0 if order.due is None else max(0.0, memory.left - memory.accepted - order.due)
        query = order_query(order)._replace(at=memory.path[0], policy="pcm", failures=services.view.failures)
        whole = yield from services.planner.appraise(query, memory.path, lateness)
        memory.appraisal = whole.value, whole.price, whole.kappa
