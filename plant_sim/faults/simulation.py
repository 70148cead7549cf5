"""Deterministic fault simulation: the real agents in virtual time, on a hostile network and disk.

A seed makes a plant, its orders and a storm of faults. The promises are checked after every event.
Then all faults heal, and every product must come through. The same seed gives the same run.
"""

import logging
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from random import Random

from agents.host.host import Host
from agents.settings import Settings
from agents.store.records import Changes, MemoryStore
from bus.messages import USABLE, Command, ProductStatus, Result, StationHealth
from bus.topics import Topics
from plant_sim.faults.bench import Bench
from plant_sim.faults.ledger import Ledger, Violation
from plant_sim.faults.network import LONGEST_STRAGGLE, Network, Weather
from plant_sim.faults.plants import random_plant
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.order import WorkOrder

STORM = 9.0
"""Seconds in which faults begin."""
LONGEST_FAULT = 7.0
"""Longer than the silence after which a host counts as gone."""
RECOVERY = 300.0
"""Seconds that the healed plant has to finish."""
MAX_EVENTS = 200_000


@dataclass(frozen=True)
class Verdict:
    seed: int
    failure: str | None
    faults: Counter[str]
    moves: int
    events: int
    timeline: list[tuple[float, str]]


class _PowerCut(BaseException):
    """Unwinds a host past its own error handling, as nothing runs after `kill -9`."""

    def __init__(self, node: "_Node") -> None:
        self.node = node


class _Disk(MemoryStore):
    def __init__(self) -> None:
        super().__init__()
        self.fuse: Callable[[], None] | None = None
        self.burns_after_write = False

    def commit(self, changes: Changes) -> None:
        fuse, self.fuse = self.fuse, None
        if fuse is None or self.burns_after_write:
            super().commit(changes)
        if fuse:
            fuse()


class _Node:
    """One shard: its disk, and the host that is running on it now."""

    def __init__(self, run: "FaultRun", settings: Settings) -> None:
        self.name = f"host {settings.shard}"
        self.disk = _Disk()
        self.host: Host | None = None
        self.machine = run.network.machine()
        self._run = run
        self._settings = settings
        self._unusable: set[str] = set()

    def start(self) -> None:
        run = self._run
        if self.host is None:
            run.note(f"{self.name} starts")
            self._unusable.clear()
            self.disk.fuse = None
            self.machine = run.network.machine(self._published)
            self.host = Host(
                run.layout,
                self.machine,
                clock=run.clock,
                wall=run.clock,
                store=self.disk,
                settings=self._settings,
            )
            self.host.start()

    def end(self, clean: bool, will: bool) -> None:
        if self.host:
            self.disk.fuse = None
            (self.host.stop if clean else self.host.kill)()
            self.machine.power_off(will)
            self.host = None

    def cut_power(self) -> None:
        raise _PowerCut(self)

    def _published(self, topic: str, payload: bytes) -> None:
        run = self._run
        match run.topics.split(topic):
            case ["products", _, "status"] if payload:
                run.reported(ProductStatus.decode(payload))
            case ["stations", station, "health"] if self.host and station in self.host.stations:
                usable = StationHealth.decode(payload).state in USABLE
                (self._unusable.discard if usable else self._unusable.add)(station)
            case ["equipment", station, "command"]:
                command = Command.decode(payload)
                if command.action in ("load", "move") and (command.to or station) in self._unusable:
                    raise Violation(f"{command.product} is sent into {command.to or station}, which is down")


class FaultRun:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._random = random = Random(seed)
        self._timeline: list[tuple[float, str]] = []
        self._faults: Counter[str] = Counter()
        self._statuses: dict[str, ProductStatus] = {}
        self._events = 0
        self._healed = False
        self.clock = VirtualClock()
        self.layout, self._orders = random_plant(random)
        self.topics = Topics(self.layout.name)
        self.network = Network(self.clock, random)
        self._ledger = Ledger(self.layout)
        self._equipment = self.network.machine()
        self._bench = Bench(self.layout, self._equipment, self.clock, self.topics, self._ledger)
        self._bench.on_result = self._note_result
        shards = random.choice((1, 1, 2, 2, 3))
        self._nodes = [_Node(self, Settings(shard=n, shards=shards, simulated=True)) for n in range(shards)]

    def run(self) -> Verdict:
        failure = None
        try:
            self._plan_storm()
            self._run_until(STORM)
            self._heal()
            self._run_until(STORM + RECOVERY)
            if leftovers := "; ".join(self._leftovers()):
                raise Violation(f"after all faults healed, {leftovers}")
        except Violation as violation:
            failure = str(violation)
        except Exception as error:
            failure = f"a host stopped with {error!r}"
            self.note(traceback.format_exc())
        return Verdict(self._seed, failure, self._faults, self._ledger.moves, self._events, self._timeline)

    def note(self, text: str) -> None:
        self._timeline.append((self.clock.now(), text))

    def reported(self, status: ProductStatus) -> None:
        self._ledger.reported(status)
        before = self._statuses.get(status.id)
        if before and status.version <= before.version:
            raise Violation(f"{status.id} reports version {status.version} after {before.version}")
        self._statuses[status.id] = status

    def _note_result(self, station: str, command: Command, result: Result) -> None:
        target = f" to {command.to}" if command.to else ""
        self.note(f"{station} #{command.id}: {command.action} {command.product}{target}: {result.outcome}")

    def _plan_storm(self) -> None:
        random, clock = self._random, self.clock
        self.network.weather = Weather(
            loss=random.choice((0, 0.02, 0.1, 0.2)),
            duplication=random.choice((0, 0.05, 0.3)),
            delay=random.choice((0, 0.01, 0.05, 0.2)),
            stragglers=random.choice((0, 0, 0.03)),
        )
        fumbling = random.choice((0, 0, 0.1))
        self._bench.fumbles = lambda: not self._healed and random.random() < fumbling
        self.note(f"{len(self._nodes)} hosts; {self.network.weather}")
        for node in self._nodes:
            clock.call_at(random.random(), node.start)
        for order in self._orders:
            clock.call_at(random.uniform(0.5, 3), partial(self._bench.submit, [order]))
        faults = (
            self._crash,
            self._crash_in_commit,
            self._crash_in_commit,
            self._stop,
            self._partition,
            self._disconnect,
            self._restart_broker,
            self._fail_station,
            self._fail_station,
            self._cancel,
        )
        for fault in random.choices(faults, k=random.randint(2, 7)):
            clock.call_at(random.uniform(1, STORM), partial(self._unless_healed, fault))

    def _unless_healed(self, fault: Callable[[], None]) -> None:
        if not self._healed:
            fault()

    def _begin(self, kind: str, subject: str, undo: Callable[[], None] | None = None) -> None:
        self._faults[kind] += 1
        self.note(f"{kind}: {subject}")
        if undo:
            self.clock.call_later(self._duration(), undo)

    def _duration(self) -> float:
        return self._random.random() * self._random.choice((0.3, 1.5, LONGEST_FAULT))

    def _crash(self, node: _Node | None = None, kind: str = "crash") -> None:
        node = node or self._random.choice(self._nodes)
        node.end(clean=False, will=self._random.random() < 0.7)
        self._begin(kind, node.name, node.start)

    def _crash_in_commit(self) -> None:
        node = self._random.choice(self._nodes)
        node.disk.fuse, node.disk.burns_after_write = node.cut_power, self._random.random() < 0.5

    def _stop(self) -> None:
        node = self._random.choice(self._nodes)
        node.end(clean=True, will=False)
        self._begin("clean stop", node.name, node.start)

    def _partition(self) -> None:
        node = self._random.choice(self._nodes)
        machine = node.machine
        machine.deaf, machine.mute = self._random.choice(((True, True), (True, False), (False, True)))

        def mend() -> None:
            machine.deaf = machine.mute = False

        self._begin("partition", f"{node.name}, deaf {machine.deaf}, mute {machine.mute}", mend)

    def _disconnect(self) -> None:
        machines = {node.name: node.machine for node in self._nodes} | {"equipment": self._equipment}
        name, machine = self._random.choice(list(machines.items()))
        machine.disconnect(will=True)
        self._begin("disconnection", name, machine.reconnect)

    def _restart_broker(self) -> None:
        self.network.restart_broker(self._duration() / 2)
        self._begin("broker restart", "it forgets everything")

    def _fail_station(self) -> None:
        station = self._random.choice(self.layout.stations).id
        self._bench.fail(station)
        self._begin("station failure", station, partial(self._bench.repair, station))

    def _cancel(self) -> None:
        if self._ledger.items:
            product = self._random.choice(list(self._ledger.items))
            self._bench.cancel(product)
            self._begin("cancellation", product)

    def _heal(self) -> None:
        self.note("no new faults from here on")
        self._healed = True
        self.network.weather = Weather()
        for node in self._nodes:
            node.disk.fuse = None
        # A status carries no version, so equipment must say it again once no old copy can follow it.
        for wait in (0, 2 * LONGEST_STRAGGLE, 2 * LONGEST_FAULT):
            self.clock.call_later(wait, self._bench.report_all)

    def _run_until(self, end: float) -> None:
        while not self._finished():
            try:
                if not self.clock.step(end):
                    return
            except _PowerCut as cut:
                when = "after" if cut.node.disk.burns_after_write else "before"
                self._crash(cut.node, f"crash just {when} a write")
            self._events += 1
            if self._events > MAX_EVENTS:
                raise Violation(f"no end after {MAX_EVENTS} events")
            self._check_slots()

    def _check_slots(self) -> None:
        """Every product that is in a station, or on its way in, holds one of that station's slots."""
        for node in self._nodes:
            for name, agent in node.host.stations.items() if node.host else ():
                if len(agent.slots) > agent.station.slots:
                    raise Violation(f"{name} has granted more slots than it has, to {', '.join(agent.slots)}")
                if not agent.slots.keys() >= self._ledger.holders[name]:
                    strays = ", ".join(sorted(self._ledger.holders[name] - agent.slots.keys()))
                    raise Violation(f"{strays} is in {name} without a slot")

    def _finished(self) -> bool:
        return all(map(self._has_ended, self._orders)) and next(self._leftovers(), None) is None

    def _has_ended(self, order: WorkOrder) -> bool:
        return order.id in self._statuses and self._statuses[order.id].status in ("delivered", "cancelled")

    def _leftovers(self) -> Iterator[str]:
        for order in self._orders:
            if (status := self._statuses.get(order.id)) is None:
                yield f"{order.id} was never heard of"
            elif not self._has_ended(order):
                yield f"{order.id} is {status.status} at {status.at} ({status.waiting})"
        yield from (f"{product} has not come through the plant" for product in self._ledger.unfinished())
        for node in self._nodes:
            if node.host is None or not node.host.idle:
                yield f"{node.name} is not at rest"
                continue
            for name, station in node.host.stations.items():
                if station.slots or station.line.asks:
                    yield f"{name} still has a reservation"
            for zone, traffic in node.host.traffic.items():
                if traffic.occupants:
                    yield f"zone {zone} still has an occupant"


def run_seed(seed: int) -> Verdict:
    """Run one seed, without the agents' log, which would drown the timeline."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        return FaultRun(seed).run()
    finally:
        logging.disable(before)
