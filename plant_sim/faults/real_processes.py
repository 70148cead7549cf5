"""Real host processes on a real broker, with the judging bench as their equipment."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Protocol

from bus.broker import Broker
from bus.clock import LiveClock
from bus.messages import Presence, ProductStatus, StationHealth
from bus.mqtt import MqttBus
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from plant_sim.faults.bench import Bench
from plant_sim.faults.ledger import Ledger, Violation
from plant_sim.runs.processes import Cluster
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder

PATIENCE = 90.0


class Killable(Protocol):
    def kill(self) -> object: ...

    def start(self) -> object: ...


class Trial:
    def __init__(self, layout: Layout, bus: Bus, cluster: Cluster, watch: bool) -> None:
        self.cluster = cluster
        self.topics = topics = Topics(layout.name)
        self.violations: list[str] = []
        self.ledger = Ledger(layout, self.violations.append)
        self.products: dict[str, ProductStatus] = {}
        self.health: dict[str, str] = {}
        self.presence: dict[int, Presence] = {}
        self.on_status: Callable[[ProductStatus], None] = lambda status: None
        self.bench = Bench(layout, bus, LiveClock(), topics, self.ledger)
        filters = [topics.presence(), *([topics.product_status(), topics.health()] if watch else [])]
        self._connection = bus.connect(Session("trial", dict.fromkeys(filters, 0)), self)

    async def until(self, condition: Callable[[], object], what: str, patience: float = PATIENCE) -> None:
        """Wait for `condition`, and raise as soon as a promise is broken or a host ends by itself."""
        deadline = time.monotonic() + patience
        while not (self.violations or condition()):
            self.cluster.check()
            if time.monotonic() > deadline:
                logs = "".join(f"\n{host.name}:\n{host.log[-2000:]}" for host in self.cluster.hosts)
                raise Violation(f"waited {patience:g} s in vain for {what}{logs}")
            await asyncio.sleep(0.01)
        if self.violations:
            raise Violation("; ".join(self.violations))

    async def ready(self) -> None:
        def takes_orders(shard: int) -> bool:
            host = self.presence.get(shard)
            return host is not None and host.phase == "active" and host.taking_orders and host.settled

        await self.until(lambda: all(map(takes_orders, range(len(self.cluster.hosts)))), "all hosts")

    async def delivered(self, *products: str) -> None:
        """Wait until equipment and controller agree that these, by default all, have come through."""

        def done(product: str) -> bool:
            return product in self.products and self.products[product].status == "delivered"

        await self.until(lambda: all(map(done, products or self.ledger.items)), "delivery")

    def close(self) -> None:
        self.bench.close()
        self._connection.close()

    def connected(self) -> None:
        """Retained messages follow."""

    def disconnected(self) -> None:
        self.presence.clear()

    def troubled(self, error: BusError) -> None:
        """Outages are what a trial is for."""

    def received(self, message: Message) -> None:
        match self.topics.split(message.topic) if message.payload else []:
            case ["hosts", shard, "presence"]:
                self.presence[int(shard)] = Presence.decode(message.payload)
            case ["stations", station, "health"]:
                self.health[station] = StationHealth.decode(message.payload).state
            case ["products", product, "status"]:
                status = self.products[product] = ProductStatus.decode(message.payload)
                self.ledger.reported(status)
                self.on_status(status)


@asynccontextmanager
async def trial(
    layout: Layout, url: str, folder: Path, shards: int = 1, options: Sequence[str] = (), watch: bool = True
) -> AsyncIterator[Trial]:
    """The hosts are not yet started. Without `watch`, statuses and health are not followed."""
    broker = Broker.from_url(url)
    bus = MqttBus(broker)
    try:
        with (
            Cluster(layout, broker, shards, folder, options) as cluster,
            closing(Trial(layout, bus, cluster, watch)) as running,
        ):
            yield running
    finally:
        await bus.drain()


def parallel_lines(lines: int, length: int, duration: float = 0, capacity: int = 1) -> Layout:
    """Lines from `in` to `out`. Line 0 is `a0-0`, `a0-1`, … on shard 0; each further line costs more."""
    stations: list[dict[str, object]] = [
        {"id": end, "capacity": "unlimited", "duration": 0, "shard": 0} for end in ("in", "out")
    ]
    links = []
    for line in range(lines):
        names = [f"a{line}-{place}" for place in range(length)]
        stations += (
            {"id": name, "duration": duration, "capacity": capacity, "price": 1 + line / 100, "shard": line}
            for name in names
        )
        links += [{"from": source, "to": target} for source, target in pairwise(["in", *names, "out"])]
    return Layout.model_validate({"name": "trial", "stations": stations, "links": links})


def through(count: int, first: int = 0) -> list[WorkOrder]:
    """Orders from `in` to `out`."""
    return [WorkOrder(id=f"p{number}", start="in", steps=("out",)) for number in range(first, first + count)]


async def kill_at_random(running: Trial, broker: Killable, kills: int, seed: int) -> Counter[str]:
    """Kill hosts and the broker while products move, then demand that all of them are delivered."""
    random, ledger = Random(seed), running.ledger
    victims: dict[str, Killable] = {host.name: host for host in running.cluster.hosts} | {"broker": broker}
    killed: Counter[str] = Counter()

    def loaded_until(moves: int) -> bool:
        if (missing := 20 - len(ledger.unfinished())) > 0:
            running.bench.submit(through(missing, len(ledger.items)))
        return ledger.moves >= moves

    for _ in range(kills):
        # Most kills strike a plant that is at work; the rest strike while it recovers from the last.
        if random.random() < 0.75:
            await running.ready()
            target = ledger.moves + random.randint(5, 60)
            await running.until(partial(loaded_until, target), "products to move again")
        await asyncio.sleep(random.random() * 0.05)
        name = random.choice(list(victims))
        victims[name].kill()
        killed[name] += 1
        await asyncio.sleep(random.random() * 0.2)
        await asyncio.to_thread(victims[name].start)
    await running.delivered()
    return killed
