"""A host in virtual time whose stations are all behind one gateway, of any format that can write."""

import json
import random

from agents.gateways.config import GatewayFile
from agents.gateways.sparkplug.wire import Metric, decode, encode
from agents.gateways.tag_port import gateway_port
from agents.host.host import Host
from branchline.examples import CONFIGS
from branchline.files import load_gateways
from bus.memory import MemoryBus
from bus.transport import Session
from plant_sim.runs.virtual_time import VirtualClock
from plant_sim.scenario import Scenario
from tests.agents.gateways.plc import Plc
from tests.agents.rig import layout_of
from tests.bus.ears import Ears

WRITING = ("plain", "json", "kepware", "neuron", "hivemq-edge", "sparkplug")
LAYOUT = layout_of("in a out", "in b c out", links={"a out": {"duration": 3}})
CODES = {name: code for code, name in enumerate(LAYOUT.station, 1)}


def shipped(format, codes=None, **commands):
    """The example file of this format, for every station of the layout."""
    entry = load_gateways(CONFIGS / "gateways" / f"{format}.yaml", None).stations["q4"]
    text = entry.model_dump_json(exclude_unset=True, exclude={"sensors"})
    entry = json.loads(text.replace("handler", "{station}").replace("Handler", "{station}"))
    entry["commands"] |= commands
    if format == "kepware" and commands.get("withdraw"):
        entry["commands"]["withdraw"] = "Line.{station}.Withdraw"
    if format != "sparkplug":
        entry["heartbeat"] = 30
    entry["state"]["map"] = "packml"
    codes = {"stations": CODES} | (codes or {})
    return GatewayFile.model_validate({"codes": codes, "stations": dict.fromkeys(CODES, entry)})


class Cell(Ears):
    """It plays the gateway, which polls the PLC and may lose any message or any one write."""

    def __init__(
        self,
        format,
        store=None,
        seed=0,
        loss=0,
        settings=None,
        events=(),
        layout=None,
        codes=None,
        **commands,
    ):
        super().__init__()
        self._layout, codes = layout or LAYOUT, codes or {}
        self.format, self.file, self.loss, self.running = (
            format,
            shipped(format, codes=codes, **commands),
            loss,
            True,
        )
        self.clock, self._random, self._seq = VirtualClock(), random.Random(seed), 0
        self.bus, self._store, self._settings = MemoryBus(self.clock), store, settings
        self._merged = "result" in commands
        scenario = Scenario(layout="", events=events)
        self.plc = Plc(
            self._layout,
            scenario,
            self.clock,
            CODES,
            commands.get("checksum", True),
            codes.get("operations"),
            codes.get("types"),
            commands.get("max_id", 32767) if commands.get("withdraw") else None,
        )
        self.writes, self.hold = [], lambda station, tag, value: False
        self.held = []
        """The writes that `hold` has picked, which the gateway keeps until `release`."""
        self.bus.connect(Session("gateway", {"#": 0}), self)
        self.start()
        self._poll()
        self.clock.advance(3)

    def start(self):
        port, clock = gateway_port(self.file), self.clock
        self.host = Host(
            self._layout,
            self.bus,
            clock=clock,
            wall=clock,
            store=self._store,
            port=port,
            settings=self._settings,
        )
        self.host.start()

    def crash(self):
        self.host.kill()
        for connection in self.host.connections.all:
            self.bus.kill(connection)

    def request(self, kind, **fields):
        self.bus.publish(f"{self.host.topics.root}orders/{kind}", json.dumps(fields).encode())

    def order(self, id="p"):
        self.request("submit", id=id, start="in", steps=["out"])

    def status(self, id="p"):
        return json.loads(self.bus.retained.get(self.host.topics.product_status(id), b'{"status": null}'))

    def health(self, station):
        health = json.loads(self.bus.retained[self.host.topics.health(station)])
        return health["state"], health["reason"]

    def until(self, condition):
        deadline = self.clock.now() + 3000
        while not condition():
            assert self.clock.step(deadline), self.status()

    def settle(self, status, id="p"):
        self.until(lambda: self.status(id)["status"] == status)
        assert not self.plc.plant.objections
        return self.status(id)

    def received(self, message):
        if self.running and "/NCMD/" in message.topic:
            self._seq = 0
            self._send("spBv1.0/plant/NBIRTH/line-3", self._sparkplug({}))
            for station in CODES:
                self._send(f"spBv1.0/plant/DBIRTH/line-3/{station}", self._sparkplug(self._tags(station)))
        for station, tag, value in self._writes_in(message.topic.split("/"), message.payload):
            self.writes.append((station, tag, value))
            if self.hold(station, tag, value):
                self.held.append((station, tag, value))
            elif self.running and self._random.random() >= self.loss:
                self.plc.tags[station][tag] = value
                self.plc.scan(station)

    def release(self):
        for station, tag, value in self.held:
            self.plc.tags[station][tag] = value
            self.plc.scan(station)
        self.held.clear()

    def _writes_in(self, levels, payload):
        match levels:
            case ["plc", station, "set", tag]:
                return [(station, tag, int(payload))]
            case ["plc", station, "write"]:
                return [(station, *pair) for pair in json.loads(payload).items()]
            case ["iotgateway", "write"]:
                return [(*entry["id"].split(".")[1:], entry["v"]) for entry in json.loads(payload)]
            case ["", "neuron", "plant", "write", "req"]:
                body = json.loads(payload)
                assert body.keys() == {"uuid", "node", "group", "tag", "value"}
                return [(body["node"], body["tag"], body["value"])]
            case ["edge", station, "write", tag]:
                return [(station, tag, json.loads(payload)["value"])]
            case ["spBv1.0", _, "DCMD", _, station]:
                return [(station, metric.name, metric.value) for metric in decode(payload).metrics]
        return []

    def _tags(self, station):
        tags = dict(self.plc.scan(station))
        if self._merged and tags["Failed"] == tags["Ack"]:
            tags["Done"] = tags["Ack"]
        return tags

    def _poll(self):
        self.clock.call_later(0.4, self._poll)
        for station in CODES:
            for topic, body in self._messages(station, self._tags(station)):
                self._send(topic, body if isinstance(body, bytes) else json.dumps(body).encode())

    def _send(self, topic, payload):
        # Sparkplug answers a lost message with a rebirth, which at this rate would never end.
        if self.running and self._random.random() >= self.loss / (50 if self.format == "sparkplug" else 1):
            self.bus.publish(topic, payload)

    def _messages(self, station, tags):
        match self.format:
            case "plain":
                return [(f"plc/{station}/{tag}", value) for tag, value in tags.items()]
            case "json":
                return [(f"plc/{station}", tags)]
            case "kepware":
                values = [{"id": f"Line.{station}.{tag}", "v": v, "q": True} for tag, v in tags.items()]
                return [("iotgateway", {"values": values})]
            case "neuron":
                return [("/neuron/plant", {"node": station, "values": tags, "errors": {}})]
            case "hivemq-edge":
                return [(f"edge/{station}/{tag}", {"value": value}) for tag, value in tags.items()]
        return [(f"spBv1.0/plant/DDATA/line-3/{station}", self._sparkplug(tags))]

    def _sparkplug(self, tags):
        self._seq += 1
        metrics = [
            Metric(tag, None, 2 if isinstance(value, int) else 12, value) for tag, value in tags.items()
        ]
        return encode(metrics, int(self.clock.now() * 1000), (self._seq - 1) % 256)
