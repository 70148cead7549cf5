"""Deterministic fault simulation: the real agents in virtual time, on a hostile network and disk.

A seed makes a plant, its orders and a storm of faults. The promises are checked after every event.
Then all faults heal, and every product must come through. The same seed gives the same run.

Not every fault can be survived together with every other, so a seed has one of three climates. Once a
state is lost, the broker's picture is all there is, and it must have been sent on connections that keep
order and lose only their tail. The tag handshake bears loss and late writes, but not reports out of order.
"""

import logging
import math
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from random import Random

from agents.gateways.tag_port import gateway_port
from agents.messages import WHOLE_PLANT
from agents.settings import Settings
from agents.traffic.plant_limit import PlantLimit
from bus.messages import FINAL, Command, ProductStatus, Result
from bus.topics import Topics
from plant_sim.faults.bench import CRATE, Bench, Mishap
from plant_sim.faults.ledger import Ledger, Violation
from plant_sim.faults.network import LONGEST_STRAGGLE, Network, Weather
from plant_sim.faults.nodes import Disk, Node, PowerCut
from plant_sim.faults.operator import Operator
from plant_sim.faults.plants import random_plant
from plant_sim.faults.plcs import Plcs
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.order import WorkOrder

STORM = 9.0
"""Seconds in which faults begin."""
LONGEST_FAULT = 7.0
"""Longer than the silence after which a host counts as gone."""
RECOVERY = 300.0
"""Seconds that the healed plant has to finish."""
NEWS = 0.5
"""Seconds in which word from equipment reaches every host."""
MAX_EVENTS = 200_000


@dataclass(frozen=True)
class Verdict:
    seed: int
    failure: str | None
    faults: Counter[str]
    moves: int
    events: int
    timeline: list[tuple[float, str]]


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
        self._bench.on_begin = self._check_guard
        shards = random.choice((1, 1, 2, 2, 3))
        self._climate = random.choice(("hostile", "hostile", "lossy", "orderly", "orderly"))
        self._plcs, port = None, None
        if self._climate == "lossy" or (self._climate == "orderly" and random.random() < 0.3):
            stations = random.sample(list(self.layout.station), random.randint(1, 3))
            products = [order.id for order in self._orders]
            late = Random(seed) if seed % 4 else None
            self._plcs = Plcs(self.layout, stations, products, self._equipment, self._bench, self.clock, late)
            port = gateway_port(self._plcs.gateway_file())
        self._nodes = [
            Node(self.layout, self.network, Settings(shard=n, shards=shards), port, self.note, self.reported)
            for n in range(shards)
        ]
        self._operator = Operator(self._bench, self.clock, self._statuses, self.note)
        self._resets: dict[tuple[str, str], float] = {}
        self._forgetful = False
        """A state was lost or went back."""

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
        self._faults += Counter({"operator's answer": self._operator.answers})
        return Verdict(self._seed, failure, self._faults, self._ledger.moves, self._events, self._timeline)

    def note(self, text: str) -> None:
        self._timeline.append((self.clock.now(), text))

    def reported(self, status: ProductStatus) -> None:
        self._ledger.reported(status)
        before = self._statuses.get(status.id)
        if status.status == "expired":
            raise Violation(f"{status.id} is scrapped, though there is time: {status.reason}")
        if before and status.version <= before.version and not self._forgetful:
            raise Violation(f"{status.id} reports version {status.version} after {before.version}")
        self._statuses[status.id] = status

    def _note_result(self, station: str, command: Command, result: Result) -> None:
        target = f" to {command.to}" if command.to else ""
        self.note(f"{station} #{command.id}: {command.action} {command.product}{target}: {result.outcome}")
        link = self.layout.link.get((station, command.to or ""))
        if link and result.outcome == "done":
            self._resets |= {
                (command.product, clock): self.clock.now() - link.duration for clock in link.reset
            }

    def _check_guard(self, station: str, command: Command) -> None:
        link = self.layout.link.get((station, command.to or ""))
        for clock, window in link.guard.items() if link else ():
            reading = self.clock.now() - self._resets.get((command.product, clock), 0)
            if reading < window.min - 1e-6:
                raise Violation(f"{command.product} leaves {station} at {clock} = {reading:.3f}, too early")

    def _plan_storm(self) -> None:
        random, clock = self._random, self.clock
        self.network.weather = Weather(
            loss=random.choice((0, 0.02, 0.1, 0.2)),
            duplication=random.choice((0, 0.05, 0.3)),
            delay=random.choice((0, 0.01, 0.05, 0.2)),
            stragglers=random.choice((0, 0, 0.03)),
        )
        if self._climate != "hostile":
            loss = random.choice((0.02, 0.1)) if self._climate == "lossy" else 0
            self.network.weather = Weather(loss=loss, latency=random.choice((0, 0.01, 0.05)))
        self._bench.tells_holds = self._climate == "orderly" and random.random() < 0.4
        if random.random() < 0.3:
            self._bench.words = {"up": "Up ", "down": random.choice(("DOWN", "jammed"))}
        fumbling = random.choice((0, 0, 0.1))
        self._bench.fumbles = lambda: not self._healed and random.random() < fumbling
        self._bench.rejects = lambda: self._happens("verdict", 0.4)
        self._bench.garbles = lambda: self._happens("unknown verdict", 0.2)
        self.note(f"{len(self._nodes)} hosts; {self.network.weather}")
        for node in self._nodes:
            clock.call_at(random.random(), node.start)
        # A crate finds room most easily before the first product, and is then in everybody's way.
        first = 2.0 if self._bench.tells_holds else 0
        if first:
            clock.call_at(first, self._put_crate)
        for order in self._orders:
            clock.call_at(first + random.uniform(0.5, 3), partial(self._bench.submit, [order]))
        faults: list[Callable[[], None]] = [
            self._crash,
            self._crash_in_commit,
            self._crash_in_commit,
            self._stop,
            self._disconnect,
            self._fail_station,
            self._fail_station,
            self._cancel,
            lambda: self._befall(random.choice(("ignored", "unanswered", "late"))),
        ]
        if self._climate == "orderly":
            faults += [self._lose_state, self._restore_copy] * 2 + [partial(self._befall, "misreported")]
            faults += [self._put_crate] * 2 * self._bench.tells_holds
        else:
            faults += [self._partition, self._restart_broker] + [self._set_clocks] * (
                1 + 2 * len(self.layout.clocks)
            )
        faults += [self._restart_plc] * 2 * bool(self._plcs)
        for fault in random.choices(faults, k=random.randint(2, 7)):
            clock.call_at(random.uniform(1, STORM), partial(self._unless_healed, fault))

    def _happens(self, kind: str, chance: float) -> bool:
        if happens := self._random.random() < chance:
            self._begin(kind, "on the work that ends now")
        return happens

    def _unless_healed(self, fault: Callable[[], None]) -> None:
        if not self._healed:
            fault()

    def _begin(self, kind: str, subject: str, undo: Callable[[], None] | None = None) -> None:
        self._faults[kind] += 1
        # After any fault a product may have to halt where it otherwise must not.
        self._ledger.rules.disturb(kind, True)
        self.note(f"{kind}: {subject}")
        if undo:
            self.clock.call_later(self._duration(), undo)

    def _duration(self) -> float:
        return self._random.random() * self._random.choice((0.3, 1.5, LONGEST_FAULT))

    def _crash(self, node: Node | None = None, kind: str = "crash") -> None:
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
        station = self._random.choice([*self.layout.station, *self.layout.resource])
        self._bench.fail(station)
        self._begin("station failure", station, partial(self._bench.repair, station))

    def _cancel(self) -> None:
        if self._ledger.items:
            product = self._random.choice(list(self._ledger.items))
            status = self._statuses.get(product)
            # For a held product this is an operator's answer, who first lets the equipment finish.
            if not (status and status.status == "blocked" and self._ledger.items[product].open):
                self._bench.cancel(product)
                self._begin("cancellation", product)

    def _befall(self, mishap: Mishap) -> None:
        self._bench.mishaps.append(mishap)
        self._begin(f"{mishap} command", "the next one")

    def _lose_state(self) -> None:
        self._replace_disk("lost state", lambda disk: Disk())

    def _restore_copy(self) -> None:
        age = self._random.choice((1, 2, 3, 5, 10, 30))
        self._replace_disk("old copy of the state", lambda disk: disk.copy(age))

    def _replace_disk(self, kind: str, replace: Callable[[Disk], Disk]) -> None:
        node = self._random.choice(self._nodes)
        self._crash(node, kind)
        node.disk, self._forgetful = replace(node.disk), True
        # An order whose status had not reached the broker is gone, and is given again.
        shown = self.network.broker.retained
        self._bench.submit(
            [
                item.order
                for id, item in self._ledger.items.items()
                if self.topics.product_status(id) not in shown
            ]
        )

    def _set_clocks(self) -> None:
        step = self._random.choice((-3600, -20, 20, 3600))
        self._begin("step of the clock", f"{step} s, while no host runs")
        for node in self._nodes:
            node.end(clean=self._random.random() < 0.5, will=True)
            node.clock_offset += step
            self.clock.call_later(self._duration(), node.start)

    def _put_crate(self) -> None:
        """Nothing can stop a move that is under way, so it counts only once word of it can have spread."""
        bench, faults = self._bench, self._faults.total()
        names = [name for name in self.layout.station if name not in bench.reporters and self._has_room(name)]
        if not names or bench.crate:
            return
        name = self._random.choice(names)

        def count() -> None:
            if self._faults.total() == faults and self._has_room(name):
                self._ledger.rules.relocate(CRATE, name)
                self._begin("stranger in a station", name)
                self.clock.call_later(self._random.random() * LONGEST_FAULT, take_out)
            else:
                take_out()

        def take_out() -> None:
            self._ledger.rules.relocate(CRATE, None)
            bench.set_crate(None)

        bench.set_crate(name)
        self.clock.call_later(NEWS, count)

    def _has_room(self, name: str) -> bool:
        """Whether all can hear of a crate there, and it takes only what nobody holds or has been promised."""
        layout, machines = self.layout, (self._equipment, *(node.machine for node in self._nodes))
        hosts = [
            node.host for node in self._nodes if node.host and node.host.active and node.host.view.settled
        ]
        if len(hosts) < len(self._nodes) or not all(machine.online for machine in machines):
            return False
        shared = (each for resource in layout.resources_at.get(name, ()) for each in resource.stations)
        gates = (each for each in layout.total.pred[name] if not layout.station[each].halt)
        slots = {name: agent.slots for host in hosts for name, agent in host.stations.items()}
        limits = (host.traffic.get(WHOLE_PLANT) for host in hosts)
        inside = sum(len(limit.inside) for limit in limits if isinstance(limit, PlantLimit))
        taken = any(slots[each] or self._ledger.holders[each] for each in (name, *shared, *gates))
        return not taken and inside < (layout.max_products or math.inf)

    def _restart_plc(self) -> None:
        assert self._plcs
        station = self._random.choice(list(self._plcs.programs))
        self._plcs.restart(station)
        self._begin("PLC restart", station)

    def _heal(self) -> None:
        self.note("no new faults from here on")
        self._healed = True
        self.network.weather = Weather(latency=self.network.weather.latency)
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
            except PowerCut as cut:
                when = "after" if cut.node.disk.burns_after_write else "before"
                self._crash(cut.node, f"crash just {when} a write")
            self._events += 1
            if self._events > MAX_EVENTS:
                raise Violation(f"no end after {MAX_EVENTS} events")
            self._check_slots()

    def _check_slots(self) -> None:
        """Every product that is in a station, or on its way in, holds one of that station's slots."""
        misled = self._bench.misreported
        for node in self._nodes:
            if node.host is None or (self._forgetful and not node.host.view.settled):
                continue
            for name, agent in node.host.stations.items():
                # An old state may book a product that has long gone, beside the one that is there.
                if len(agent.slots) > agent.station.slots and not (self._forgetful or misled):
                    raise Violation(f"{name} has granted more slots than it has, to {', '.join(agent.slots)}")
                for product in self._ledger.holders[name]:
                    if product not in agent.slots and product in self._ledger.items and product not in misled:
                        raise Violation(f"{product} is in {name} without a slot")

    def _finished(self) -> bool:
        return all(map(self._has_ended, self._orders)) and next(self._leftovers(), None) is None

    def _has_ended(self, order: WorkOrder) -> bool:
        return order.id in self._statuses and self._statuses[order.id].status in FINAL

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
                if traffic.products:
                    yield f"zone {zone} still has an occupant"


def run_seed(seed: int) -> Verdict:
    """Run one seed, without the agents' log, which would drown the timeline."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        return FaultRun(seed).run()
    finally:
        logging.disable(before)
