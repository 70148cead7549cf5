"""The product agent: it remembers, plans, books its next slot and asks stations to act.

Letters and operators only change its memory. `think` then takes the one next step that the memory
calls for, so the agent does the same after a crash as it would have done without one.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from agents.bookings import Bookings
from agents.letters import Answered, Do, Granted, Permitted
from agents.memory import Errand, Memory
from agents.reporter import Hindrance, Reporter
from agents.services import Services
from agents.steering import ROUNDING, Course, Steering, order_query
from bus.clock import Timer
from bus.messages import Action, Locate, Wait
from pta_mpc.query import Work

FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0
"""Seconds before a failed command is tried again under a new id; the wait doubles in between."""
SETBACKS_TO_BLOCK = 3
REFUSAL_PAUSE = 0.1
"""Seconds to wait for the news that made a station on another host refuse."""


class ProductAgent:
    __slots__ = (
        "_afresh", "_bookings", "_course", "_on_leaving", "_planned_on", "_reporter", "_services",
        "_steering", "_timer", "memory",
    )  # fmt: skip

    def __init__(
        self, memory: Memory, services: Services, on_leaving: Callable[["ProductAgent"], None]
    ) -> None:
        self.memory = memory
        self._services = services
        self._on_leaving = on_leaving
        self._steering = Steering(memory, services)
        self._bookings = Bookings(memory, services)
        self._reporter = Reporter(memory, services)
        self._course = Course()
        self._afresh = True
        self._planned_on = -1
        self._timer: Timer | None = None

    @property
    def idle(self) -> bool:
        return self._timer is None or self._timer.callback is None

    def receive(self, letter: Granted | Permitted | Answered) -> None:
        memory = self.memory
        if isinstance(letter, Granted):
            self._bookings.granted(letter)
        elif isinstance(letter, Permitted):
            if self._bookings.permitted(letter):
                self._course = Course()
        elif memory.errand and memory.errand.ticket == letter.ticket:
            self._answered(memory.errand, letter)
        self._changed()

    def cancel(self) -> None:
        self.memory.cancelled = True
        self._changed()

    def prioritise(self, priority: int) -> None:
        memory = self.memory
        memory.order = memory.order.model_copy(update={"priority": priority})
        if memory.booking and not memory.booking.granted:
            self._bookings.call_off()
        self._changed()

    def locate(self, word: Locate) -> None:
        """Take an operator's word for where the product is, whatever was under way."""
        memory = self.memory
        errand, target = memory.errand, memory.booking and memory.booking.station
        if word.at is None:
            unloading = errand is not None and errand.action == "unload"
            memory.cancelled |= not unloading and memory.expired is None
            self._leave()
        elif errand and word.at == target:
            self._answered(errand, Answered(memory.order.id, errand.ticket, "done", errand.since))
            self._bookings.found_at(word.at)
        else:
            memory.errand = None
            elsewhere = word.at != memory.at or not memory.inside
            self._bookings.found_at(word.at)
            if elsewhere:
                memory.route = ()
                self._arrive(word.at)
        if word.at is not None and word.processed and not memory.processed:
            self._finish_stay()
        memory.setbacks, memory.retry_at = 0, 0
        self._course, self._afresh = Course(), True
        self._changed()

    def reconsider(self) -> None:
        """Look again for a shorter queue."""
        self._afresh = True
        self._services.agenda.add(self)

    def republish(self) -> None:
        self._reporter.forget()
        self._services.agenda.add_routine(self)

    def think(self) -> Work[None]:
        memory, services = self.memory, self._services
        if memory.left is not None:
            yield from self._appraise()
            self._reporter.report(None, None)
            return
        if not services.view.settled:
            self._reporter.report(None, None)
            return
        if self._needs_route():
            yield from self._steer()
        else:
            self._course = Course()
        wake_at = self._course.review_at + 10 * ROUNDING
        hindrance = None if memory.errand else self._act()
        if memory.errand:
            hindrance = self._errand_hindrance(memory.errand)
        if memory.left is not None:
            wake_at = math.inf
            self._changed()
        elif hindrance and hindrance.wait.until is not None:
            wake_at = min(wake_at, hindrance.wait.until)
        if self._timer:
            self._timer.cancel()
        self._timer = services.clock.call_at(wake_at, self._changed) if wake_at < math.inf else None
        self._bookings.tell_of(hindrance)
        self._reporter.report(self._course.plan, hindrance)

    def _changed(self) -> None:
        self._services.journal.save("product", self.memory.order.id, self.memory)
        self._services.agenda.add(self)

    def _needs_route(self) -> bool:
        memory = self.memory
        in_doubt = memory.errand is not None and memory.errand.in_doubt is not None
        return bool(self._steering.steps()) and not memory.cancelled and not in_doubt

    def _steer(self) -> Work[None]:
        memory, view = self.memory, self._services.view
        afresh = self._afresh or self._planned_on != view.version
        if not afresh and not self._steering.needs_review(self._course):
            return
        # A slot that is already promised is given up only for a failure or a bound.
        booking = memory.booking
        course = yield from self._steering.steer(
            afresh and not (booking and booking.granted and not memory.errand)
        )
        self._afresh, self._planned_on = False, view.version
        travelling = memory.errand is not None and memory.errand.action in ("load", "move")
        if course.expired and not travelling:
            memory.expired, memory.route = str(course.unsat), ()
            memory.seen.clear()
            self._course, self._afresh = Course(), True
            self._changed()
            return
        self._course = course
        route = course.plan.route if course.plan else ()
        if target := memory.moving_to:
            route = (memory.at, *(route or (target,)))
        self._reporter.set_route(route)

    def _act(self) -> Hindrance | None:
        """Take the next step, or say what is in the way."""
        memory, services = self.memory, self._services
        if not memory.inside and (memory.cancelled or memory.expired is not None):
            self._leave()
            return None
        if hindrance := self._halted():
            self._bookings.call_off()
            return hindrance
        if memory.inside and self._is_at_end():
            self._bookings.call_off()
            self._ask("unload")
            return None
        if memory.inside and not memory.processed:
            station = services.layout.station[memory.at]
            operations = tuple(step for step in self._steps_here() if step in station.operations)
            if operations or station.duration:
                self._ask("process", operations=operations)
            else:
                self._finish_stay()
                self._changed()
            return None
        return self._go_on()

    def _errand_hindrance(self, errand: Errand) -> Hindrance | None:
        memory = self.memory
        if errand.in_doubt is not None:
            return Hindrance(Wait(kind="operator", station=memory.at), errand.in_doubt)
        target = memory.moving_to
        if hindrance := self._station_down():
            return hindrance
        if target and not self._services.view.can_move(memory.at, target):
            repair = f"{memory.at}->{target}" if self._services.view.can_enter(target) else target
            wait = Wait(kind="repair", station=target, repairs=(repair,))
            return Hindrance(wait, f"{repair} failed while the move to {target} was open")
        return (self._no_route() if errand.action == "process" else None) or self._setback()

    def _halted(self) -> Hindrance | None:
        memory = self.memory
        if memory.expired is not None and not memory.cancelled and not self._steering.steps():
            return Hindrance(Wait(kind="operator", station=memory.at))
        if hindrance := self._station_down():
            return hindrance
        if memory.retry_at > self._services.clock.now():
            return self._setback(memory.retry_at) or Hindrance(Wait(kind="clock", until=memory.retry_at))
        return None

    def _station_down(self) -> Hindrance | None:
        at, view = self.memory.at, self._services.view
        if view.can_work(at) if self.memory.inside else view.can_enter(at):
            return None
        return Hindrance(
            Wait(kind="repair", station=at, repairs=(at,)), f"its station {at} is {view.state(at)}"
        )

    def _setback(self, until: float | None = None) -> Hindrance | None:
        memory = self.memory
        if memory.setbacks < SETBACKS_TO_BLOCK:
            return None
        wait = Wait(kind="repair", station=memory.at, until=until)
        return Hindrance(
            wait, f"{memory.last_setback}; {memory.setbacks} attempts so far, and it keeps trying"
        )

    def _no_route(self) -> Hindrance | None:
        if (unsat := self._course.unsat) is None:
            return None
        hopeless = self.memory.expired is not None or not (unsat.repairs or unsat.timing)
        return Hindrance(Wait(kind="operator" if hopeless else "repair", repairs=unsat.repairs), str(unsat))

    def _is_at_end(self) -> bool:
        memory = self.memory
        if memory.expired is not None and memory.at == self._services.layout.scrap:
            return True
        return memory.cancelled or (memory.processed and not self._steering.steps())

    def _steps_here(self) -> tuple[str, ...]:
        if self.memory.expired is not None:
            return ()
        steps = self._steering.steps()
        return steps[: self._services.layout.station[self.memory.at].steps_done(steps, 0)]

    def _go_on(self) -> Hindrance | None:
        memory, course, services = self.memory, self._course, self._services
        if course.plan is None:
            self._bookings.call_off()
            return self._no_route()
        if memory.inside and course.leave_at > services.clock.now() + ROUNDING:
            self._bookings.call_off()
            return Hindrance(Wait(kind="clock", station=memory.route[1], until=course.leave_at))
        booking = self._bookings.book(memory.route[1:] if memory.inside else memory.route, course.fallback)
        if not booking.permitted:
            return Hindrance(Wait(kind="traffic", station=booking.station, repairs=self._cut_permitted_way()))
        if not booking.granted:
            return Hindrance(Wait(kind="slot", station=booking.station))
        if not memory.inside:
            self._ask("load")
        else:
            latest = services.clock.now() + course.plan.leave_by + services.settings.tolerance + ROUNDING
            self._ask("move", to=booking.station, not_after=latest if latest < math.inf else None)
        return None

    def _cut_permitted_way(self) -> tuple[str, ...]:
        """The failures on the way that needs no new permit. Their repair is sure to end the wait."""
        failures, way = self._services.view.failures, (self.memory.at, *self.memory.permitted)
        stations = (station for station in dict.fromkeys(way) if station in failures.stations)
        return (*stations, *("->".join(ends) for ends in pairwise(way) if ends in failures.links))

    def _ask(
        self,
        action: Action,
        to: str | None = None,
        operations: tuple[str, ...] | None = None,
        not_after: float | None = None,
    ) -> None:
        memory = self.memory
        memory.errand = Errand(
            ticket=self._bookings.new_ticket(), action=action, since=self._services.clock.now()
        )
        self._services.send(
            Do(memory.at, memory.order.id, memory.errand.ticket, action, to, operations, not_after)
        )

    def _answered(self, errand: Errand, letter: Answered) -> None:
        memory, services = self.memory, self._services
        now, target = services.clock.now(), memory.moving_to
        what = f"the move from {memory.at} to {target}" if target else f"{errand.action} at {memory.at}"
        detail = f" ({letter.reason})" if letter.reason else ""
        if letter.outcome == "unknown":
            errand.in_doubt = (
                f"nobody knows whether {what} was done{detail}; an operator must say where it is"
            )
            return
        memory.errand, self._afresh = None, True
        if letter.outcome == "failed":
            memory.last_setback = f"{what} failed{detail}"
            memory.retry_at = now + min(LONGEST_RETRY, FIRST_RETRY * 2 ** min(memory.setbacks, 10))
            memory.setbacks += 1
        elif letter.outcome == "refused":
            memory.retry_at = now + REFUSAL_PAUSE if self._planned_on == services.view.version else 0
        if letter.outcome != "done":
            self._bookings.call_off()
            return
        memory.setbacks = 0
        if errand.action == "process":
            self._finish_stay()
        elif errand.action == "unload":
            self._leave()
        else:
            if target:
                link = services.layout.link[memory.at, target]
                memory.resets.update(dict.fromkeys(link.reset, letter.issued))
                memory.latest_resets.update(dict.fromkeys(link.reset, now - link.duration))
                memory.seen.append((memory.at, memory.steps_done))
                memory.route = memory.route[1:]
            self._bookings.arrived()
            self._arrive(target or memory.at)

    def _arrive(self, station: str) -> None:
        memory = self.memory
        memory.at, memory.inside, memory.processed = station, True, False
        memory.path += (station,)
        if memory.started is None:
            memory.started = self._services.clock.now()

    def _finish_stay(self) -> None:
        memory = self.memory
        if done := len(self._steps_here()):
            memory.steps_done += done
            memory.seen.clear()
        memory.processed, memory.ready_since, self._afresh = True, self._services.clock.now(), True

    def _leave(self) -> None:
        memory = self.memory
        self._bookings.give_up_all()
        memory.errand, memory.inside, memory.route = None, False, ()
        memory.left = self._services.clock.now()
        if self._timer:
            self._timer.cancel()
        self._on_leaving(self)

    def _appraise(self) -> Work[None]:
        memory, services = self.memory, self._services
        order = memory.order
        if memory.appraisal or memory.cancelled or memory.expired is not None or memory.left is None:
            return
        lateness = 0 if order.due is None else max(0.0, memory.left - memory.accepted - order.due)
        query = order_query(order)._replace(at=memory.path[0], policy="pcm", failures=services.view.failures)
        whole = yield from services.planner.appraise(query, memory.path, lateness)
        memory.appraisal = whole.value, whole.price, whole.kappa
