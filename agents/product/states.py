"""A product's states, and every transition between them.

    OUTSIDE --load--> LOADING --done--> ARRIVED --process--> PROCESSING --done--> READY
                                           ^                                      |   |
                                           +-------done------- MOVING <---move----+   unload
                                                                                      v
                                                              LEFT <---done--- UNLOADING

A command that fails or is refused leads back to the state before it. The outcome `unknown` leads to
IN_DOUBT, which only an operator ends, by saying where the product is. So do a result that contradicts an
earlier one, and a lost memory. A stay that takes no time and does no operation needs no command. A
cancelled or expired product that is OUTSIDE has LEFT at once; inside, it is unloaded where it stands, or
at the scrap station. A product whose tries are used up is treated as an expired one. Work ends at a step
that has verdicts; if the station offers what then comes next, the product is ARRIVED again.

The state is not stored but read from the memory, so the two cannot disagree after a crash.
"""

from enum import Enum, auto

from agents.interface import Services
from agents.messages import Answered, Contradicted, Do, Listed, Overdue, Present, Trouble
from agents.product.memory import Doubt, Memory, Task
from agents.product.reservations import Reservations
from bus.messages import Action, Locate
from pta_mpc.model.errors import unknown
from pta_mpc.model.steps import MAX_STEPS, Step, Steps

FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0
"""Seconds before a failed command is tried again under a new id; the wait doubles in between."""


class State(Enum):
    OUTSIDE = auto()
    LOADING = auto()
    ARRIVED = auto()
    PROCESSING = auto()
    READY = auto()
    MOVING = auto()
    UNLOADING = auto()
    IN_DOUBT = auto()
    LEFT = auto()


_COMMANDED: dict[Action, State] = {
    "load": State.LOADING,
    "process": State.PROCESSING,
    "move": State.MOVING,
    "unload": State.UNLOADING,
}


def state_of(memory: Memory) -> State:
    if memory.left is not None:
        return State.LEFT
    if memory.doubt:
        return State.IN_DOUBT
    if memory.task:
        return _COMMANDED[memory.task.action] if memory.task.in_doubt is None else State.IN_DOUBT
    if not memory.inside:
        return State.OUTSIDE
    return State.READY if memory.processed else State.ARRIVED


def _describe(action: Action, station: str, target: str | None) -> str:
    return f"the move from {station} to {target}" if target else f"{action} at {station}"


class Transitions:
    __slots__ = ("_memory", "_reservations", "_services")

    def __init__(self, memory: Memory, services: Services, reservations: Reservations) -> None:
        self._memory = memory
        self._services = services
        self._reservations = reservations

    def command(
        self, action: Action, to: str | None = None, not_after: float | None = None, work: Steps = ()
    ) -> None:
        """To LOADING, PROCESSING, MOVING or UNLOADING."""
        memory = self._memory
        ticket = self._reservations.new_ticket()
        memory.task = Task(ticket, action, self._services.clock.now())
        order = memory.order
        do = Do(memory.at, order.id, ticket, action, to, None, not_after, None, order.type, order.carrier)
        if action == "process":
            do.operations, do.batch = (), memory.batch or None
        if work:
            station = self._services.layout.station[memory.at]
            do.operations = station.operations_for(work)
            # Equipment knows the layout, but not the order.
            if any(isinstance(step, Step) and (step.times or step.time is not None) for step in work):
                do.duration = station.visit_time(work)
        if do.type and action == "process":
            station = self._services.layout.station[memory.at]
            memory.task.deferred = station.shares_set_up and station.is_work(do.operations)
        self._services.send(do)

    def begin_stay(self) -> None:
        """From ARRIVED to PROCESSING, or straight to READY."""
        station = self._services.layout.station[self._memory.at]
        work = self._next_work()
        stay = station.visit_time(work) if work else station.duration
        if stay or (work and (station.operations_for(work) or _judged(work))) or self._needs_set_up():
            self.command("process", work=work)
        else:
            self._services.send(Present(station.id, self._memory.order.id))
            self._end_work()

    def drop_needless_work(self) -> None:
        """Deferred work need not be done on a product that is given up, unless every stay is work."""
        memory = self._memory
        if memory.cancelled or (memory.expired and self._services.layout.station[memory.at].operations):
            self._services.send(Present(memory.at, memory.order.id))

    def answered(self, task: Task, answer: Answered) -> None:
        memory, now = self._memory, self._services.clock.now()
        target = memory.moving_to
        if answer.outcome != "done":
            self._not_done(task, answer)
            return
        if task.action == "process" and answer.verdict and (cause := self.objection_to(answer.verdict)):
            task.in_doubt = f"{cause}; an operator must say what came of the work"
            return
        memory.task, memory.setbacks = None, 0
        if task.action == "process":
            self._end_work(answer.verdict)
        elif task.action == "unload":
            self.leave()
        else:
            if target:
                # The station's time may be from before a step of the clock.
                self._reset_clocks(
                    target, answer.issued if task.since <= answer.issued <= now else task.since
                )
                memory.seen.append((memory.at, memory.steps_done))
                memory.route = memory.route[1:]
            self._reservations.arrived()
            self._arrive(target or memory.at)

    def _not_done(self, task: Task, answer: Answered) -> None:
        memory = self._memory
        what = _describe(task.action, memory.at, memory.moving_to)
        detail = f" ({answer.reason})" if answer.reason else ""
        if answer.outcome == "unknown":
            task.in_doubt = f"nobody knows whether {what} was done{detail}; an operator must say where it is"
            return
        memory.task = None
        if answer.outcome == "failed":
            memory.last_setback = f"{what} failed{detail}"
            pause = min(LONGEST_RETRY, FIRST_RETRY * 2 ** min(memory.setbacks, 10))
            memory.retry_at = self._services.clock.now() + pause
            memory.setbacks += 1
        self._reservations.call_off()

    def objection_to(self, verdict: str | None, at: str | None = None) -> str | None:
        """Why that cannot be the verdict on its next work, at its own station or at `at`."""
        memory = self._memory
        if verdict is None or memory.cancelled or memory.expired is not None:
            return None
        step = _judged(self._next_work(at))
        if step and step.known_verdict(verdict):
            return None
        problem = unknown("verdict", verdict, step.verdicts if step else ())
        return f"{problem}, at {at or memory.at}" + ("" if step else ", where its step has no `verdicts`")

    def troubled(self, news: Trouble) -> None:
        memory, task = self._memory, self._memory.task
        if isinstance(news, Listed):
            self._reservations.disown(news.stations, news.zones)
        elif isinstance(news, Contradicted):
            self._contradicted(news)
        elif isinstance(news, Overdue) and task and task.ticket == news.ticket:
            task.overdue = (
                f"no answer to {_describe(task.action, memory.at, memory.moving_to)} within the timeout of "
                f"{news.seconds:g} s; a late answer ends this, or an operator says where it is"
            )

    def hold(self, doubt: Doubt) -> None:
        """To IN_DOUBT: withdraw the open command, and keep a slot wherever the product may be."""
        memory = self._memory
        places = dict.fromkeys((*memory.places, *doubt.places))
        doubt.places = tuple(place for place in places if place != memory.at or not memory.inside)
        doubt.action = doubt.action or memory.action
        if memory.task and memory.reservation:
            memory.reservation = None
        memory.task, memory.doubt, memory.route, memory.announced = None, doubt, (), False
        self._reservations.restate()

    def restate(self) -> None:
        self._reservations.restate()

    def cancel(self) -> None:
        """Where the only doubt is whether the product may go on, this is the operator's answer."""
        memory = self._memory
        memory.cancelled, memory.clock_doubt = True, None
        if (doubt := memory.doubt) and not doubt.places and doubt.action != "unload":
            # Work may be under way, so a request that came before the question is no answer to it.
            asked = memory.announced and memory.status == "blocked"
            memory.doubt = None if asked or doubt.action is None else doubt

    def ordered_again(self) -> None:
        """The answer for a product that is held before it was loaded."""
        if not self._memory.places:
            self._memory.doubt = self._memory.clock_doubt = None

    def located(self, word: Locate) -> None:
        """From any state: take an operator's word for where the product is, whatever was under way."""
        memory = self._memory
        task, target = memory.task, memory.reservation and memory.reservation.station
        doubt, action, zones = memory.doubt, memory.action, self._reservations.zones_held()
        memory.doubt = memory.clock_doubt = None
        if word.at is None:
            memory.cancelled |= action != "unload" and memory.expired is None
            self.leave()
        elif task and word.at == target:
            self.answered(task, Answered(memory.order.id, task.ticket, "done", task.since))
            self._reservations.found_at(word.at)
        else:
            if action not in (None, "process") and word.at == memory.at:
                memory.denied = task.ticket if task else memory.tickets
            memory.task = None
            elsewhere = word.at != memory.at or not memory.inside
            self._reservations.found_at(word.at)
            if elsewhere:
                if doubt and memory.inside and word.at in doubt.places:
                    self._reset_clocks(word.at, doubt.since)
                memory.route = ()
                self._arrive(word.at)
        if doubt:
            self._reservations.disown(doubt.places, tuple(zones))
        if word.at is not None and (word.processed or word.verdict) and not memory.processed:
            self._end_work(word.verdict)
            # Only the work that was in question is done; where none was, all that the station offers.
            while not (memory.processed or word.verdict or action == "process"):
                self._end_work()
        memory.setbacks, memory.retry_at = 0, 0

    def leave(self) -> None:
        """To LEFT."""
        memory = self._memory
        self._reservations.give_up_all()
        memory.task, memory.inside, memory.route = None, False, ()
        memory.left = self._services.clock.now()

    def _contradicted(self, news: Contradicted) -> None:
        memory, command = self._memory, news.command
        by_operator = news.before in ("withdrawn", "unknown")
        if by_operator and news.ticket != memory.denied:
            return
        before = "an operator had said otherwise" if by_operator else f"it was reported {news.before}"
        reason = (
            f"{_describe(command.action, news.station, command.to)} (command {command.id}) was reported "
            f"{news.outcome} after {before}; an operator must say where it is"
        )
        moved = command.action != "process"
        places = (command.to or news.station,) if news.outcome == "done" else (news.station,)
        since = memory.task.since if memory.task else memory.ready_since
        self.hold(Doubt(reason=reason, since=since, places=places if moved else (), action=command.action))

    def _reset_clocks(self, target: str, commanded: float) -> None:
        memory = self._memory
        if (link := self._services.layout.link.get((memory.at, target))) and link.reset:
            memory.resets.update(dict.fromkeys(link.reset, commanded))
            memory.latest_resets.update(dict.fromkeys(link.reset, self._services.clock.now() - link.duration))

    def _arrive(self, station: str) -> None:
        memory = self._memory
        memory.at, memory.inside, memory.processed, memory.batch = station, True, False, 0
        memory.path += (station,)
        memory.judged = False
        memory.ready_since = memory.entered = self._services.clock.now()
        if memory.started is None:
            memory.started = memory.entered

    def _end_work(self, word: str | None = None) -> None:
        """To READY, or to ARRIVED if the station offers what comes after a verdict."""
        memory, work = self._memory, self._next_work()
        if work:
            memory.steps_done += max(0, len(work) - len(memory.rework))
            memory.rework = memory.rework[len(work) :]
            memory.seen.clear()
        if (step := _judged(work) if work else None) and word and (verdict := step.known_verdict(word)):
            rework, cause = step.rework(verdict), f"the verdict on {step} at {memory.at} was {verdict!r}"
            if rework is None or len(rework) + len(memory.rework) > MAX_STEPS:
                memory.expired = f"{cause}, and its tries are used up"
                memory.scrapped, memory.judged, memory.route = True, True, ()
            elif rework:
                memory.rework, memory.route = rework + memory.rework, ()
                memory.unannounced_rework, memory.judged = cause, True
        memory.processed, memory.ready_since = not (step and self._next_work()), self._services.clock.now()

    def _next_work(self, at: str | None = None) -> Steps:
        memory = self._memory
        return self._services.layout.station[at or memory.at].next_work(memory.steps_left(None))

    def _needs_set_up(self) -> bool:
        station = self._services.layout.station[self._memory.at]
        return bool(station.setup and self._memory.order.type and not station.operations)


def _judged(work: Steps) -> Step | None:
    """The step whose verdict ends this work."""
    return work[-1] if work and isinstance(work[-1], Step) and work[-1].verdicts else None
