"""Simulated equipment. It publishes on the equipment topics only, and knows no plan."""

import logging
import random
import uuid
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from bus.clock import Clock, Timer
from bus.messages import USABLE, Cancel, Command, EquipmentStatus, Health, Maintenance, Result, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from plant_sim.distributions import Draws
from plant_sim.floor import Floor
from plant_sim.scenario import Event, Scenario
from plant_sim.visits import MAX_VISITS, VisitLog
from pta_mpc.model.layout import Layout, Resource

log = logging.getLogger("branchline.plant")

REMEMBERED_COMMANDS, REMEMBERED_PER_SLOT = 200_000, 1000
"""A station remembers the lesser of these."""
HEARTBEAT_SHARE = 1 / 3
STATUS_REPEATS = (1, 5)
"""Real seconds after connecting."""
REJECT = "reject"
_MISHAPS = {"fail_move": "move", "fail_operation": "process", "reject": REJECT}


@dataclass(eq=False, slots=True)
class _Job:
    station: str
    command: Command
    remaining: float
    since: float = 0
    timer: Timer | None = None
    after_setup: float | None = None
    """While the station is being set up for it: the time of the work itself."""


class Plant:
    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        bus: Bus,
        clock: Clock,
        topics: Topics,
        *,
        seed: int = 0,
        wall: Clock | None = None,
        only: Iterable[str] | None = None,
        record: bool = False,
    ) -> None:
        """`only` names the stations to simulate, where others are real. `record` keeps every visit."""
        up = EquipmentStatus(state="up", simulated=True)
        self.status = dict.fromkeys(only or layout.station, up)
        """Of the simulated stations, and of the resources that serve no others."""
        self._partial = len(self.status) < len(layout.station)
        self.status |= {name: up for name in layout.resource if self.status.keys() >= layout.touched_by(name)}
        self.log = VisitLog(MAX_VISITS if record else 0)
        self.start = clock.now()
        """When the scenario began. The log's times count from here."""
        self.floor = Floor(layout, () if only else (order for _, order in scenario.orders(seed, layout)))
        self.objections: list[str] = []
        self.failed: set[str] = set()
        """Every station, link and resource that has failed so far."""
        self.under_repair: set[str] = set()
        """Failed at random, with a repair to come."""
        self.breakdowns = 0
        """How often something has failed at random."""
        self.last_active = 0.0
        self.outside_event: Callable[[Event], None] = lambda event: None
        """Is given the scenario's actions that are not the equipment's."""
        self.answer: Callable[[str, Result], None] = self._publish_result
        self._layout, self._scenario, self._clock, self._topics = layout, scenario, clock, topics
        self.draws = Draws(scenario.operation_times, scenario.repair_times, scenario.variation, seed)
        self._wall = wall
        self._irregular: set[str] = set()
        """What is not usable, or has a link down."""
        self._wearing = False
        self._results: defaultdict[str, OrderedDict[int, Result | bool]] = defaultdict(OrderedDict)
        """By station and id. False while a command is open, and True if it was simply done."""
        self._remembered = {
            each.id: min(REMEMBERED_COMMANDS, REMEMBERED_PER_SLOT * each.slots) for each in layout.stations
        }
        self._jobs: defaultdict[str, dict[_Job, None]] = defaultdict(dict)
        self._types: dict[str, str] = {}
        """What each station is set up for."""
        self._doomed: Counter[tuple[str, str]] = Counter()
        self._triggers: defaultdict[tuple[str | None, str | None], list[Event]] = defaultdict(list)
        filters = dict.fromkeys((topics.command(), topics.equipment_status()), 0)
        if any(station.queue == "fifo" or not station.halt for station in layout.stations):
            # What operators ask for may excuse leaving out of turn, or a halt.
            filters |= dict.fromkeys((topics.cancel, topics.maintenance()), 0)
        self._connection = bus.connect(Session(f"bl-{uuid.uuid4().hex[:20]}", filters), self)
        for station in layout.stations:
            if station.heartbeat and station.id in self.status:
                self._beat(wall or clock, station.id, station.heartbeat * HEARTBEAT_SHARE)

    def begin(self) -> None:
        """Let the scenario's time start now."""
        self.start = self._clock.now()
        for event in self._scenario.events:
            if event.when:
                self._triggers[event.when.leaves, event.when.enters].append(event)
            else:
                self._schedule(event)
        if self._scenario.random_failures_from == "start":
            self._begin_wear()

    def _begin_wear(self) -> None:
        self._wearing = True
        for name, station in self._layout.station.items():
            if self._scenario.random_failures and station.mtbf and name in self.status:
                self._await_failure(name, self.draws.stream(f"failures {name}"))

    def close(self) -> None:
        self._connection.close()

    def fail(self, name: str, back_in: float | None = None) -> None:
        """Fail a station, a resource, or a link given as `a->b`, until `repair`."""
        self.failed.add(name)
        self.under_repair.discard(name)
        self._set(name, "down", back_in)

    def repair(self, name: str) -> None:
        self.under_repair.discard(name)
        self._set(name, "up")

    def relocate(self, product: str, station: str | None) -> None:
        """Put a product into a station by hand, or take it out. Its job ends without an answer."""
        for jobs in self._jobs.values():
            for job in [job for job in jobs if job.command.product == product]:
                del jobs[job]
                if job.timer:
                    job.timer.cancel()
        self.floor.relocate(product, station)
        now, visit = self.elapsed(), self.log.current.get(product)
        if station is None:
            self.log.leave(product, now)
        elif visit is None or visit.station != station:
            self.log.arrive(product, station, now, now)
        else:
            visit.left, visit.ended = None, now if visit.ended is None else visit.ended

    def elapsed(self) -> float:
        return self._clock.now() - self.start

    def connected(self) -> None:
        self.report_all()
        # The embedded broker can miss a retained status that is published while a host subscribes.
        if self._wall:
            for delay in STATUS_REPEATS:
                self._wall.call_later(delay, self.report_all, background=True)

    def report_all(self) -> None:
        for name in self.status:
            self._publish_status(name)

    def disconnected(self) -> None:
        """Work goes on, and the controller asks again for the results that it has missed."""

    def troubled(self, error: BusError) -> None:
        log.warning("%s", error)

    def received(self, message: Message) -> None:
        if message.retained:
            return
        with suppress(Unreadable):
            match self._topics.split(message.topic):
                case ["equipment", name, "command"] if name in self.status and name in self._layout.station:
                    self.commanded(name, Command.decode(message.payload))
                case ["equipment", name, "status"] if name in self.status:
                    if not message.payload:
                        self._publish_status(name)
                    elif not (told := EquipmentStatus.decode(message.payload)).simulated:
                        # Somebody has failed or repaired it by hand.
                        self._change(name, told.model_copy(update={"simulated": True}))
                case ["orders", "cancel"]:
                    self.floor.cancel(Cancel.decode(message.payload).id)
                case ["stations", name, "maintenance"] if self._layout.has_equipment(name):
                    active = Maintenance.decode(message.payload).active
                    self.floor.rules.disturb(f"maintenance of {name}", active)

    def _beat(self, wall: Clock, name: str, interval: float) -> None:
        self._publish_status(name)
        wall.call_later(interval, partial(self._beat, wall, name, interval), background=True)

    def _schedule(self, event: Event) -> None:
        if event.at:
            self._clock.call_later(event.at, partial(self.apply, event))
        else:
            self.apply(event)

    def _trigger(self, product: str, leaves: str | None = None, enters: str | None = None) -> None:
        for event in list(self._triggers.get((leaves, enters), ())):
            if event.when and event.when.product in (None, product):
                self._triggers[leaves, enters].remove(event)
                self._schedule(event)

    def apply(self, event: Event) -> None:
        """Let an event happen now, whatever its time or trigger."""
        action, target = event.action
        self.last_active = self._clock.now()
        if action == "fail":
            self.fail(target, event.back_in)
        elif action == "repair":
            self.repair(target)
        elif action == "degrade":
            self._set(target, "degraded")
        elif action in _MISHAPS:
            self._doomed[target, _MISHAPS[action]] += 1
        else:
            if action in ("kill", "restart"):
                # The controller takes a while to recover, and equipment cannot tell how long.
                self.floor.rules.disturb(target, True)
            self.outside_event(event)

    def _await_failure(self, name: str, chance: random.Random) -> None:
        station, clock = self._layout.station[name], self._clock

        def break_down() -> None:
            if self.status[name].state in USABLE:
                self.breakdowns += 1
                self.fail(name)
                if station.mttr:
                    self.under_repair.add(name)
            if station.mttr:
                clock.call_later(station.mttr * self.draws.repair(name, chance), mend, background=True)

        def mend() -> None:
            if name in self.under_repair:
                self.repair(name)
            self._await_failure(name, chance)

        clock.call_later(chance.expovariate(1) * (station.mtbf or 0), break_down, background=True)

    def _set(self, name: str, state: Health, back_in: float | None = None) -> None:
        station, target = (name, None) if self._layout.has_equipment(name) else self._layout.link_names[name]
        if (status := self.status.get(station)) is None:
            return
        if target is None:
            self._change(
                station, status.model_copy(update={"state": state, "reason": None, "back_in": back_in})
            )
        else:
            down = {*status.links_down, target} if state == "down" else set(status.links_down) - {target}
            self._change(station, status.model_copy(update={"links_down": tuple(sorted(down))}))

    def _change(self, name: str, status: EquipmentStatus) -> None:
        before, self.status[name] = self.status[name], status
        regular = status.state in USABLE and not status.links_down
        (self._irregular.discard if regular else self._irregular.add)(name)
        self._publish_status(name)
        self.last_active = self._clock.now()
        for target in {*before.links_down} ^ {*status.links_down}:
            self._note_outage(f"{name}->{target}", target in status.links_down)
        if resource := self._layout.resource.get(name):
            self._note_outage(name, status.state not in USABLE)
        for station in resource.stations if resource else (name,):
            self._pause_or_resume(station)

    def _pause_or_resume(self, station: str) -> None:
        usable = self._usable(station)
        self._note_outage(station, not usable)
        for job in self._jobs[station]:
            if not usable and job.timer and job.command.action == "process":
                job.timer.cancel()
                job.timer, job.remaining = None, job.remaining - (self._clock.now() - job.since)
            elif usable and not job.timer:
                self._work(job)

    def _note_outage(self, name: str, out: bool) -> None:
        self.floor.rules.disturb(name, out)
        self.log.set_out(name, "failure", out, self.elapsed())

    def _publish_status(self, station: str) -> None:
        self._connection.publish(
            self._topics.equipment_status(station), self.status[station].encode(), retain=True
        )

    def _publish_result(self, station: str, result: Result) -> None:
        self._connection.publish(self._topics.result(station), result.encode())

    def commanded(self, station: str, command: Command) -> None:
        results, key = self._results[station], command.id
        if key in results:
            if result := results[key]:
                self.answer(station, Result(id=command.id, outcome="done") if result is True else result)
            return
        results[key] = False
        if len(results) > self._remembered[station]:
            results.popitem(last=False)
        if cause := self.floor.objection(station, command, self._partial):
            self.objections.append(f"{station} was told to {command.action} {command.product}, but {cause}")
            log.error("%s", self.objections[-1])
            return
        self.floor.begin(station, command)
        job = _Job(station, command, self._duration(station, command))
        self._jobs[station][job] = None
        if self._irregular and not (self._usable(station) and self._way_is_open(station, command)):
            self._end(job, "the station or the way on is down")
        elif self._doomed and self._doomed.get((station, command.action)):
            self._doomed[station, command.action] -= 1
            self._end(job, "as the scenario says")
        else:
            if command.type and command.action == "process" and (setup := self._set_up(station, command)):
                job.remaining, job.after_setup = setup, job.remaining
            self._work(job)
            self._log_start(job)
            if not self._wearing and command.to and self._scenario.random_failures_from == "first-move":
                self._begin_wear()
            if self._triggers and command.to:
                self._trigger(command.product, leaves=station)

    def _duration(self, station: str, command: Command) -> float:
        if target := command.to:
            return self._layout.link[station, target].duration
        if command.action != "process":
            return 0
        duration = command.work_time(self._layout.station[station])
        return duration * self.draws.stay(station, command.product, command.operations or ())

    def _set_up(self, station: str, command: Command) -> float:
        """Change to the command's type. Returns how long it takes, or a change under way still does."""
        here = self._layout.station[station]
        if not (here.setup and command.type and here.is_work(command.operations)):
            return 0
        before, self._types[station] = self._types.get(station), command.type
        for job in self._jobs[station] if before == command.type else ():
            if job.after_setup is not None and job.command.type == before:
                return job.remaining - (self._clock.now() - job.since)
        return here.setup_time(before, command.type)

    def _verdict(self, station: str, command: Command) -> str | None:
        here = self._layout.station[station]
        if not (here.rejects or self._doomed.get((station, REJECT))) or not here.is_work(command.operations):
            return None
        drawn = self.draws.rejects(here.rejects, station, command.product, command.operations or ())
        if self._doomed[station, REJECT]:
            self._doomed[station, REJECT] -= 1
            return REJECT
        return REJECT if drawn else None

    def _usable(self, station: str) -> bool:
        resources = self._layout.resources_at.get(station)
        return self._is_up(station) and not (resources and self._any_down(resources))

    def _way_is_open(self, station: str, command: Command) -> bool:
        if not command.to:
            return True
        resources = self._layout.resources_on.get((station, command.to))
        return (
            self._usable(command.to)
            and command.to not in self.status[station].links_down
            and not (resources and self._any_down(resources))
        )

    def _is_up(self, name: str) -> bool:
        return name not in self.status or self.status[name].state in USABLE

    def _any_down(self, resources: Iterable[Resource]) -> bool:
        return not all(self._is_up(resource.id) for resource in resources)

    def _log_start(self, job: _Job) -> None:
        command, now = job.command, job.since - self.start
        if (visit := self.log.current.get(command.product)) is None:
            return
        if command.action != "process":
            visit.left = now
            return
        # Work that follows a verdict at the same station belongs to the same visit.
        if not visit.operations:
            visit.started = now
        if job.after_setup is not None:
            visit.setup_started, visit.started = now, now + job.remaining
        visit.ended, visit.type = None, command.type
        visit.operations += command.operations or ()

    def _log_end(self, job: _Job, done: bool) -> None:
        command, now = job.command, self.last_active - self.start
        product, action = command.product, command.action
        if not done:
            if visit := self.log.current.get(product):
                visit.left = None
        elif action == "process":
            if visit := self.log.current.get(product):
                visit.ended = now
        elif action == "unload" or (here := command.to or job.station) not in self.status:
            self.log.leave(product, now)
        else:
            self.log.arrive(product, here, now, job.since - self.start)

    def _work(self, job: _Job) -> None:
        job.since = self._clock.now()
        then = partial(self._end, job, None) if job.after_setup is None else partial(self._end_setup, job)
        job.timer = self._clock.call_at(job.since + job.remaining, then)

    def _end_setup(self, job: _Job) -> None:
        job.remaining, job.after_setup = job.after_setup or 0, None
        if visit := self.log.current.get(job.command.product):
            visit.setup_ended = visit.started = self.elapsed()
        self._work(job)

    def _end(self, job: _Job, failure: str | None) -> None:
        station, command = job.station, job.command
        if self._irregular and failure is None and not self._way_is_open(station, command):
            failure = "the way on failed during the move"
        del self._jobs[station][job]
        self.last_active = self._clock.now()
        verdict = self._verdict(station, command) if command.action == "process" and not failure else None
        self.floor.end(station, command, failure is None, verdict)
        if self._partial and command.to and command.to not in self.status:
            self.floor.forget(command.product, command.to)
        self._log_end(job, done=failure is None)
        if self._triggers and failure is None and command.action in ("load", "move"):
            self._trigger(command.product, enters=command.to or station)
        result = Result.unchecked(
            id=command.id, outcome="failed" if failure else "done", reason=failure, verdict=verdict
        )
        self._results[station][command.id] = result if failure or verdict else True
        self.answer(station, result)
