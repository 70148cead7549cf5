"""Simulated equipment. It speaks on the equipment topics only, and knows no plan."""

import logging
import random
import uuid
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from bus.clock import Clock, Timer
from bus.messages import USABLE, Command, EquipmentStatus, Health, Result, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from plant_sim.floor import Floor
from plant_sim.scenario import Event, Scenario
from pta_mpc.model.layout import Layout

log = logging.getLogger("branchline.plant")

REMEMBERED_COMMANDS = 200_000
HEARTBEAT_SHARE = 1 / 3
STATUS_REPEATS = (1, 5)
"""Real seconds after connecting."""


@dataclass(eq=False)
class _Job:
    station: str
    command: Command
    remaining: float
    since: float = 0
    timer: Timer | None = None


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
    ) -> None:
        """`only` names the stations to simulate, where others are real."""
        self.status = {name: EquipmentStatus(state="up", simulated=True) for name in only or layout.station}
        self.floor = Floor(layout, () if only else (order for _, order in scenario.orders(seed)))
        self.objections: list[str] = []
        self.failed: set[str] = set()
        """Every station and link that has failed so far."""
        self.under_repair: set[str] = set()
        """Failed at random, with a repair to come."""
        self.last_active = 0.0
        self.outside_event: Callable[[str, str], None] = lambda action, target: None
        """Is given the scenario's actions that are not the equipment's."""
        self._layout, self._scenario, self._clock, self._topics, self._seed = (
            layout,
            scenario,
            clock,
            topics,
            seed,
        )
        self._wall = wall
        self._wearing = False
        self._partial = len(self.status) < len(layout.station)
        self._results: OrderedDict[tuple[str, int], Result | None] = OrderedDict()
        self._jobs: defaultdict[str, dict[_Job, None]] = defaultdict(dict)
        self._doomed: Counter[tuple[str, str]] = Counter()
        self._triggers: defaultdict[tuple[str | None, str | None], list[Event]] = defaultdict(list)
        filters = dict.fromkeys((topics.command(), topics.equipment_status()), 0)
        self._connection = bus.connect(Session(f"bl-{uuid.uuid4().hex[:20]}", filters), self)
        for name in self.status:
            if heartbeat := layout.station[name].heartbeat:
                self._beat(wall or clock, name, heartbeat * HEARTBEAT_SHARE)

    def begin(self) -> None:
        """Let the scenario's time start now."""
        for event in self._scenario.events:
            if event.when:
                self._triggers[event.when.leaves, event.when.enters].append(event)
            else:
                self._schedule(event)
        if self._scenario.random_failures_from == "start":
            self._begin_wear()

    def _begin_wear(self) -> None:
        self._wearing = True
        for name in self.status:
            if self._scenario.random_failures and self._layout.station[name].mtbf:
                # A stream per station: every policy meets the same failures.
                self._await_failure(name, random.Random(f"{self._seed} failures {name}"))

    def close(self) -> None:
        self._connection.close()

    def fail(self, name: str) -> None:
        """Fail a station, or a link given as `a->b`, until `repair`."""
        self.failed.add(name)
        self.under_repair.discard(name)
        self._set(name, "down")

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
        _, station, kind = self._topics.split(message.topic)
        if station not in self.status or message.retained:
            return
        with suppress(Unreadable):
            if kind == "command":
                self._commanded(station, Command.decode(message.payload))
            elif not message.payload:
                self._publish_status(station)
            elif not (told := EquipmentStatus.decode(message.payload)).simulated:
                # Somebody has failed or repaired the station by hand.
                self._change(station, told.model_copy(update={"simulated": True}))

    def _beat(self, wall: Clock, name: str, interval: float) -> None:
        self._publish_status(name)
        wall.call_later(interval, partial(self._beat, wall, name, interval), background=True)

    def _schedule(self, event: Event) -> None:
        if event.at:
            self._clock.call_later(event.at, partial(self._apply, *event.action))
        else:
            self._apply(*event.action)

    def _trigger(self, product: str, leaves: str | None = None, enters: str | None = None) -> None:
        for event in list(self._triggers.get((leaves, enters), ())):
            if event.when and event.when.product in (None, product):
                self._triggers[leaves, enters].remove(event)
                self._schedule(event)

    def _apply(self, action: str, target: str) -> None:
        self.last_active = self._clock.now()
        if action == "fail":
            self.fail(target)
        elif action == "repair":
            self.repair(target)
        elif action == "degrade":
            self._set(target, "degraded")
        elif action in ("fail_move", "fail_operation"):
            self._doomed[target, "move" if action == "fail_move" else "process"] += 1
        else:
            self.outside_event(action, target)

    def _await_failure(self, name: str, chance: random.Random) -> None:
        station, clock = self._layout.station[name], self._clock

        def break_down() -> None:
            if self.status[name].state in USABLE:
                self.fail(name)
                if station.mttr:
                    self.under_repair.add(name)
            if station.mttr:
                clock.call_later(chance.expovariate(1 / station.mttr), mend, background=True)

        def mend() -> None:
            if name in self.under_repair:
                self.repair(name)
            self._await_failure(name, chance)

        clock.call_later(chance.expovariate(1) * (station.mtbf or 0), break_down, background=True)

    def _set(self, name: str, state: Health) -> None:
        station, target = (name, None) if name in self._layout.station else self._layout.link_names[name]
        if (status := self.status.get(station)) is None:
            return
        if target is None:
            self._change(station, status.model_copy(update={"state": state, "reason": None}))
        else:
            down = {*status.links_down, target} if state == "down" else set(status.links_down) - {target}
            self._change(station, status.model_copy(update={"links_down": tuple(sorted(down))}))

    def _change(self, station: str, status: EquipmentStatus) -> None:
        self.status[station] = status
        self._publish_status(station)
        self.last_active = now = self._clock.now()
        for job in self._jobs[station]:
            if status.state not in USABLE and job.timer and job.command.action == "process":
                job.timer.cancel()
                job.timer, job.remaining = None, job.remaining - (now - job.since)
            elif status.state in USABLE and not job.timer:
                self._work(job)

    def _publish_status(self, station: str) -> None:
        self._connection.publish(
            self._topics.equipment_status(station), self.status[station].encode(), retain=True
        )

    def _commanded(self, station: str, command: Command) -> None:
        key = station, command.id
        if key in self._results:
            if result := self._results[key]:
                self._connection.publish(self._topics.result(station), result.encode())
            return
        self._results[key] = None
        if len(self._results) > REMEMBERED_COMMANDS:
            self._results.popitem(last=False)
        if cause := self.floor.objection(station, command, self._partial):
            self.objections.append(f"{station} was told to {command.action} {command.product}, but {cause}")
            log.error("%s", self.objections[-1])
            return
        self.floor.begin(station, command)
        job = _Job(station, command, self._duration(station, command))
        self._jobs[station][job] = None
        if not self._usable(station) or not self._way_is_open(station, command):
            self._end(job, "the station or the way on is down")
        elif self._doomed[station, command.action]:
            self._doomed[station, command.action] -= 1
            self._end(job, "as the scenario says")
        else:
            self._work(job)
            if command.to and not self._wearing and self._scenario.random_failures_from == "first-move":
                self._begin_wear()
            if command.to:
                self._trigger(command.product, leaves=station)

    def _duration(self, station: str, command: Command) -> float:
        if command.to:
            return self._layout.link[station, command.to].duration
        if command.action != "process":
            return 0
        duration = self._layout.station[station].duration
        if self._scenario.variation:
            chance = random.Random(f"{self._seed} stay {station} {command.product}")
            duration *= 1 + self._scenario.variation * chance.random()
        self.floor.worked[station] += duration
        return duration

    def _usable(self, station: str) -> bool:
        return station not in self.status or self.status[station].state in USABLE

    def _way_is_open(self, station: str, command: Command) -> bool:
        return not command.to or (
            self._usable(command.to) and command.to not in self.status[station].links_down
        )

    def _work(self, job: _Job) -> None:
        job.since = self._clock.now()
        job.timer = self._clock.call_later(job.remaining, partial(self._end, job, None))

    def _end(self, job: _Job, failure: str | None) -> None:
        station, command = job.station, job.command
        if failure is None and not self._way_is_open(station, command):
            failure = "the way on failed during the move"
        del self._jobs[station][job]
        self.last_active = self._clock.now()
        self.floor.end(station, command, done=failure is None)
        if command.to and command.to not in self.status:
            self.floor.holders[command.to].discard(command.product)
        if failure is None and command.action in ("load", "move"):
            self._trigger(command.product, enters=command.to or station)
        result = Result(id=command.id, outcome="failed" if failure else "done", reason=failure)
        self._results[station, command.id] = result
        self._connection.publish(self._topics.result(station), result.encode())
