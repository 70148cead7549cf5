"""`branchline run` on Mosquitto, with Node-RED or sparkplug-client in front of a Modbus TCP soft PLC."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from branchline.examples import CONFIGS
from branchline.files import load_gateways, load_scenario
from bus.broker import Broker
from bus.clock import LiveClock
from bus.messages import Submit
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import Topics
from tests.agents.gateways.plc import READ, WRITTEN, Plc
from tests.bus.ears import join, until

PEERS = Path(__file__).parent / "node"
SCENARIO, LAYOUT = load_scenario(CONFIGS / "scenario-1.yaml")
NODE_RED = CONFIGS / "gateways" / "node-red.yaml"
EXPECTED = list(SCENARIO.expect["pcm"]["p1"].path)


@pytest.fixture(autouse=True)
def _needs_node():
    if not (shutil.which("node") and (PEERS / "node_modules").is_dir()):
        if os.environ.get("CI"):
            pytest.fail("CI must have Node.js and the packages in tests/agents/gateways/node")
        pytest.skip("needs Node.js, and `npm install --prefix tests/agents/gateways/node`")


class Works:
    def __init__(self, broker, folder, stack):
        self.broker, self.folder, self._stack = broker, folder, stack
        self.bus = MqttBus(Broker.from_url(broker.url))
        self.requester = Requester(self.bus, Topics(LAYOUT.name), LiveClock())
        self.observer = self.requester.observer

    async def start_plc(self, scenario):
        codes = load_gateways(NODE_RED, LAYOUT).codes.stations
        self.plc = Plc(LAYOUT, scenario, LiveClock(), codes, max_id=32767)
        block = SimData(0, count=16 * len(LAYOUT.stations), datatype=DataType.REGISTERS)
        self.server = ModbusTcpServer(SimDevice(0, [block], action=self._accessed), address=("127.0.0.1", 0))
        await self.server.serve_forever(background=True)
        self.port = self.server.transport.sockets[0].getsockname()[1]

    async def _accessed(self, _function, _start, address, _count, registers, written):
        stations = list(LAYOUT.station)
        for register, value in enumerate(written or (), address):
            self.plc.tags[stations[register // 16]][("Withdraw", *WRITTEN)[register % 16 - 7]] = value
        for number, station in enumerate(stations):
            registers[16 * number : 16 * number + len(READ)] = map(self.plc.scan(station).get, READ)

    def spawn(self, *command):
        process = self._stack.enter_context(subprocess.Popen(list(map(str, command))))
        self._stack.callback(process.kill)
        return process

    def node_red(self):
        flow = json.loads((CONFIGS / "gateways" / "node-red-flow.json").read_text())
        ports = {"MQTT_PORT": self.broker.port, "PLC_PORT": self.port}
        for variable in flow[0]["env"]:
            variable["value"] = str(ports.get(variable["name"], variable["value"]))
        if not (home := self.folder / "node-red").exists():
            home.mkdir()
            (home / "flow.json").write_text(json.dumps(flow))
            (home / "node_modules").mkdir()
            (home / "node_modules" / "modbus-serial").symlink_to(PEERS / "node_modules" / "modbus-serial")
            shutil.copy(PEERS / "package.json", home)
            settings = {
                "httpAdminRoot": False,
                "httpNodeRoot": False,
                "uiHost": "127.0.0.1",
                "telemetry": {"enabled": False},
                "externalModules": {"autoInstall": False, "palette": {"allowInstall": False}},
            }
            (home / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
        return self.spawn("node", PEERS / "node_modules" / "node-red" / "red.js", "-u", home, "flow.json")

    def sparkplug(self):
        """q5 has an edge node of its own, which is returned."""
        file = load_gateways(NODE_RED, LAYOUT).model_dump(exclude_unset=True)
        for name, entry in file["stations"].items():
            del entry["topic"], entry["heartbeat"], entry["commands"]["topic"]
            entry |= {"format": "sparkplug", "device": f"plant/{'own' if name == 'q5' else 'rest'}/{name}"}
        (self.folder / "sparkplug.json").write_text(json.dumps(file))
        edge = "node", PEERS / "edge.js", self.broker.url, self.port
        self.spawn(*edge, "rest", *(name for name in LAYOUT.station if name != "q5"))
        return self.spawn(*edge, "own", "q5"), self.folder / "sparkplug.json"

    def branchline(self, command, gateways, *flags):
        files = CONFIGS / "paint-shop.yaml", "--gateways", gateways
        return sys.executable, "-m", "branchline", command, *files, "--broker", self.broker.url, *flags

    def controller(self, gateways):
        return self.spawn(*self.branchline("run", gateways, "--state", self.folder / "state"))

    async def commission(self, gateways, *flags):
        command = self.branchline("gateway", gateways, "--json", *flags)
        ended = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        return ended.returncode, json.loads(ended.stdout) if ended.stdout else ended.stderr

    async def order(self):
        await until(lambda: [each.state for each in self.observer.health.values()] == ["up"] * 26)
        order = Submit(id="p1", start="q1", steps=("q8",))
        self.requester.send(self.observer.topics.submit, order, lambda reply: None)

    async def delivered(self):
        products = self.observer.products
        await until(lambda: "p1" in products and products["p1"].status == "delivered")
        assert list(products["p1"].path) == EXPECTED == ["q1", *self.plc.moves()]
        assert not self.plc.plant.objections
        return products["p1"]


@pytest.fixture
async def works(mosquitto, tmp_path):
    with ExitStack() as stack:
        works = Works(mosquitto, tmp_path, stack)
        yield works
    works.observer.close()
    await works.bus.drain()
    await works.server.shutdown()


@pytest.mark.parametrize("restart", [False, True])
async def test_scenario_1_through_node_red(works, restart):
    await works.start_plc(SCENARIO)
    gateway = works.node_red()
    works.controller(NODE_RED)
    await works.order()
    if restart:
        await until(lambda: "q4" in works.plc.moves())
        gateway.kill()
        await until(lambda: works.observer.health["q4"].state == "offline")
        works.node_red()
    assert (await works.delivered()).value == pytest.approx(18)


async def test_scenario_1_through_sparkplug_with_the_controller_killed_on_the_way(works):
    await works.start_plc(SCENARIO)
    _, gateways = works.sparkplug()
    controller = works.controller(gateways)
    await works.order()
    await until(lambda: "q11" in works.plc.moves())
    controller.kill()
    works.controller(gateways)
    assert (await works.delivered()).value == pytest.approx(18)


async def test_killing_an_edge_node_reroutes_the_product(works):
    await works.start_plc(SCENARIO.model_copy(update={"events": ()}))
    _, births = await join(works.bus, "listener", {"spBv1.0/plant/DBIRTH/own/q5": 0})
    edge, gateways = works.sparkplug()
    await until(lambda: births.messages)
    status, report = await works.commission(gateways, "--rebirth", "--station", "q5")
    assert (status, report["stations"][0]["values"]["state"]) == (0, 4)
    works.controller(gateways)
    await works.order()
    await until(lambda: "q2" in works.plc.moves())
    await until(lambda: "p1" in works.observer.products and "q5" in works.observer.products["p1"].route)
    edge.kill()
    await works.delivered()
    assert works.observer.health["q5"].reason == "its node has died"


async def test_commissioning(works):
    await works.start_plc(SCENARIO)
    _, tags = await join(works.bus, "listener", {"plc/q1": 0})
    works.node_red()
    await until(lambda: tags.messages)
    (withdrawing := works.folder / "withdrawing.yaml").write_text(
        NODE_RED.read_text().replace("# withdraw", "withdraw")
    )
    status, trial = await works.commission(
        withdrawing, "--exercise", "q1", "--action", "load", "--product", "7"
    )
    assert works.plc.tags["q1"]["Failed"] == 2
    assert (status, [(job.action, job.product) for job in works.plc.jobs]) == (0, [("load", "7")])
    assert sum("acknowledged" in step for step in trial["steps"]) == 2

    mistaken = works.folder / "mistaken.yaml"
    mistaken.write_text(
        "stations:\n"
        "  q1: {format: json, topic: plc/q1, state: {tag: State, map: packml}}\n"
        "  q2: {format: json, topic: plc/q2, state: {tag: state, map: packml}}\n"
        "  q3: {format: json, topic: /plc/q3, state: {tag: State, map: packml}}\n"
        "  q4: {format: kepware, topic: plc/q4, state: {tag: State, map: packml}}\n"
    )
    status, report = await works.commission(mistaken, "--for", "5")
    good, *bad = report["stations"]
    assert (status, good["health"], good["values"], json.loads(good["payload"])["State"]) == (
        1,
        "up",
        {"state": 4},
        4,
    )
    assert [each["missing"]["state"] for each in bad] == [
        "unknown tag 'state'; did you mean 'State'?",
        "no message on '/plc/q3'; there are some on 'plc/q3'",
        "not in the format kepware: 'values' is missing",
    ]

    works.controller(NODE_RED)
    await until(lambda: works.requester.has_controller)
    status, refusal = await works.commission(NODE_RED, "--exercise", "q1", "--action", "unload")
    assert (status, len(works.plc.jobs)) == (2, 1)
    assert "a controller is running" in refusal
