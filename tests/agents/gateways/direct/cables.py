"""The pallet loop on Mosquitto with `--state`, commanded through two PLCs whose cables are pulled.

`run_isolated` runs it in a network namespace of its own, where pulling a cable drops a port's packets on
loopback. One PLC has the present program, and the other that of release 0.2.0. The ledger judges every job.
There is no operator, so a run ends only if every product comes through without one.
"""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from random import Random

from branchline import load_layout
from branchline.examples import CONFIGS
from bus.clock import LiveClock
from bus.memory import MemoryBus
from bus.mosquitto import MosquittoBroker, find_mosquitto
from plant_sim.faults.bench import Bench
from plant_sim.faults.real_processes import trial
from pta_mpc.model.order import WorkOrder
from tests.agents.gateways.direct import remote
from tests.agents.gateways.direct.cell_plc import CellPlc, codes_for
from tests.paths import ROOT

SPEED = 400
NEWS = 5.0
"""Seconds after the controller has called a station down, from which a move into it counts as unsafe."""
# With its own process namespace, all that the run starts ends with it.
ISOLATED = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
PATH = f"{os.environ['PATH']}:/usr/sbin"
# At a port that is `armed`, the cable goes just as a write of an id is sent. After the TCP header, that
# has Modbus's function 16 and an address that ends in 13, or is OPC UA's WriteRequest for a single node.
RULES = """
table inet cables {
    set armed { type inet_service; }
    set to_plc { type inet_service; flags dynamic; }
    set from_plc { type inet_service; }
    chain input {
        type filter hook input priority 0;
        tcp dport @armed @th,312,8 16 @th,332,4 13 add @to_plc { tcp dport }
        tcp dport @armed @th,448,32 0x0100a102 ip length < 240 add @to_plc { tcp dport }
        tcp dport @to_plc drop
        tcp sport @from_plc drop
    }
}
"""
_CLOSING = "04"
"""The state in /proc/net/tcp of a socket that was closed, and still has something to deliver."""


def why_impossible(kind):
    if not (find_mosquitto() and all(shutil.which(each, path=PATH) for each in ("unshare", "ip", "nft"))):
        return "needs Mosquitto, util-linux, iproute2 and nftables"
    probe = [*ISOLATED, "nft", "add table inet probe"]
    if subprocess.run(probe, capture_output=True, env={"PATH": PATH}).returncode:
        return "needs root, with the right to make network namespaces"
    return remote.why_absent(kind)


def run_isolated(kind, seed, faults, orders, longest):
    """Return the counts of a run with these faults, each up to `longest` seconds, and so many orders open."""
    command = [*ISOLATED, sys.executable, "-m", __name__, json.dumps([kind, seed, faults, orders, longest])]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"PATH": PATH}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cable(change, way, plc):
    return ["nft", f"{change} element inet cables {way} {{ {plc.server.port} }}"]


@contextmanager
def pulled(plc, *ways):
    for way in ways:
        subprocess.run(cable("add", way, plc), check=True)
    yield
    for way in ways:
        subprocess.run(cable("delete", way, plc), check=True)


def is_still_resending(plc):
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return any(row[2].endswith(f":{plc.server.port:04X}") and row[3] == _CLOSING for row in rows)


class Storm:
    def __init__(self, running, layout, floor, plcs, seed, orders, longest):
        self._running, self._layout, self._floor, self._plcs = running, layout, floor, plcs
        self._random, self._orders, self._longest = Random(seed), orders, longest
        self._down_since, self._given_up, self._alarms = {}, set(), {}
        self._ordering, self._rejects = True, 0
        verdicts = Random(seed)
        floor.rejects, floor.on_begin = lambda: verdicts.random() < 0.25, self._judge
        floor.on_result = self._count_reject

    async def run(self, faults):
        running, ledger = self._running, self._running.ledger
        watching = asyncio.create_task(self._watch())
        for number, fault in enumerate(faults):
            # Most faults strike a plant that is at work, and the rest while it recovers from the last.
            if not number or self._random.random() < 0.75:
                moves = ledger.moves + self._random.randint(1, 6)
                await running.until(lambda moves=moves: ledger.moves >= moves, "products to move again")
            await asyncio.sleep(0.1 * self._random.random())
            await getattr(self, "_" + fault.replace(" ", "_"))(self._plcs[number % 2])
        self._ordering = False
        await running.until(lambda: not self._unfinished(), "all products to finish")
        watching.cancel()
        ends = Counter(status.status for status in running.products.values())
        counts = {"moves": ledger.moves, "rejects": self._rejects, "alarms": self._alarms}
        return counts | {"lost": len(ledger.unfinished()), "faults": Counter(faults), "products": ends}

    def _unfinished(self):
        ended = {
            id for id, each in self._running.products.items() if each.status in ("delivered", "scrapped")
        }
        return self._running.ledger.items.keys() - ended

    async def _watch(self):
        running = self._running
        while True:
            while self._ordering and len(self._unfinished()) < self._orders:
                number = len(running.ledger.items) + 1
                recipe = "pump" if number // 4 % 2 else "valve"
                order = WorkOrder(id=str(number), start="load", recipe=recipe, carrier=str(number % 12 + 1))
                running.bench.submit([order.resolved(self._layout)])
            known = (name for name in self._floor.down if running.health.get(name) != "up")
            self._down_since = {name: self._down_since.get(name, time.monotonic()) for name in known}
            waiting = (each for each in running.products.values() if each.waiting)
            self._alarms |= {each.id: each.reason for each in waiting if each.waiting.kind == "operator"}
            await asyncio.sleep(0.05)

    def _judge(self, station, command):
        since = self._down_since.get(command.to)
        if (station, command.to) in self._given_up or (since and time.monotonic() - since > NEWS):
            self._running.violations.append(
                f"{station} moved {command.product} into the aborted {command.to}"
            )

    def _count_reject(self, _station, _command, result):
        self._rejects += bool(result.verdict)

    def _duration(self):
        return self._longest * self._random.random() * self._random.choice((0.1, 0.4, 1))

    async def _cable(self, plc):
        with pulled(plc, *self._random.choice((["to_plc", "from_plc"], ["to_plc"], ["from_plc"]))):
            await asyncio.sleep(self._duration())

    async def _cable_before_an_id(self, plc):
        """The cable goes between a move's parameters and its id, and the target fails meanwhile."""
        running, written = self._running, []
        plc.on_move_written = lambda *link: written.append(link)
        plc.server.tell(trap=cable("add", "armed", plc))
        check = cable("get", "to_plc", plc)
        await running.until(
            lambda: written and not subprocess.run(check, capture_output=True).returncode,
            "a move's id",
        )
        plc.server.tell()  # All that the server has taken is reported before its answer.
        await running.until(plc.server.writes.empty, "the program to take its writes")
        source, target = written[-1]
        with pulled(plc, "armed", "to_plc", "from_plc"):
            self._floor.fail(target)
            await running.until(lambda: running.health[source] == "offline", "the connection to be given up")
            self._given_up.add((source, target))
            await asyncio.sleep(self._duration())
        await running.until(
            lambda: running.health[source] != "offline" and not is_still_resending(plc), "a new connection"
        )
        await asyncio.sleep(0.1)
        self._given_up.clear()
        self._floor.repair(target)

    async def _server(self, plc):
        await plc.restart_server(self._duration() / 2)

    async def _station(self, plc):
        self._floor.fail(station := self._random.choice(plc.stations))
        await asyncio.sleep(self._duration())
        self._floor.repair(station)

    async def _host(self, _plc):
        self._running.cluster.hosts[0].kill()
        self._running.cluster.start()
        await self._running.ready()


async def main(kind, seed, faults, orders, longest, stack):
    folder, broker = (
        Path(stack.enter_context(tempfile.TemporaryDirectory())),
        stack.enter_context(MosquittoBroker()),
    )
    layout, gateways = load_layout(CONFIGS / "pallet-loop.yaml"), folder / "gateways.json"
    options = ["--gateways", str(gateways), "--speed", str(SPEED), "--policy", "cost"]
    async with trial(layout, broker.url, folder, options=options) as running:
        clock = LiveClock(speed=SPEED)
        floor = Bench(layout, MemoryBus(clock), clock, running.topics, running.ledger)
        plcs = [
            CellPlc(kind, layout, list(layout.station)[n::2], floor, released=n == seed % 2) for n in (0, 1)
        ]
        entries = {station: entry for plc in plcs for station, entry in plc.entries().items()}
        gateways.write_text(json.dumps({"codes": codes_for(layout), "stations": entries}))
        running.cluster.start()
        await asyncio.gather(*(asyncio.to_thread(stack.enter_context, plc.server) for plc in plcs))
        async with asyncio.TaskGroup() as tasks:
            programs = [tasks.create_task(plc.run()) for plc in plcs]
            await running.ready()
            print(json.dumps(await Storm(running, layout, floor, plcs, seed, orders, longest).run(faults)))
            for program in programs:
                program.cancel()


if __name__ == "__main__":
    assert os.getpid() == 1, "this changes the network, so start it with run_isolated"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(["nft", "-f", "-"], input=RULES, text=True, check=True)
    with ExitStack() as resources:
        asyncio.run(main(*json.loads(sys.argv[1]), resources))
