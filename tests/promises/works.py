"""The equipment of works.layout.yaml, and its hosts. The equipment judges each command by the physics."""

import json
import threading
import uuid
from contextlib import ExitStack, contextmanager

import branchline
from tests.promises.outside import connection, process, until

ROOT = "branchline/works/"
ACTIONS = {1: "load", 2: "process", 3: "move", 4: "unload"}


class Works:
    """The press is a PLC behind a gateway, and knows products by number. The rest use the native topics."""

    def __init__(self, release, broker, client, floor=None):
        """`floor` is what the equipment knows, and outlives a controller."""
        self.floor = floor or {
            "at": {},
            "paths": {},
            "operations": {},
            "commands": {},
            "tags": {"State": 6, "Ack": 0, "Done": 0, "Failed": 0},
        }
        self.layout = branchline.load_layout(release / "works.layout.yaml")
        self.objections, self.heard, self.latest = [], [], {}
        self.mishaps = {}
        """By (station, action, product): `unheard`, `unanswered` or `unknown`."""
        self._release, self._broker, self._client, self._hosts = release, broker, client, []
        subscribed = threading.Event()
        client.on_message, client.on_subscribe = self._receive, lambda *_: subscribed.set()
        client.subscribe("#")
        until(subscribed.is_set)
        for station in self.layout.station.keys() - {"press"}:
            self.report(station, "up")
        self._publish_tags()

    @classmethod
    @contextmanager
    def on(cls, release, broker, floor=None):
        with connection(broker) as client:
            yield cls(release, broker, client, floor)

    @contextmanager
    def hosts(self, folder, count, *flags):
        files = self._release / "works.layout.yaml", "--gateways", self._release / "works.gateways.yaml"
        common = "run", *files, "--broker", self._broker.url, *flags
        with ExitStack() as stack:
            self._hosts = [
                stack.enter_context(process(*common, "--shard", f"{n}/{count}", "--state", folder / str(n)))
                for n in range(count)
            ]
            for n in range(count):
                self.expect(f"hosts/{n}/presence", phase="active", taking_orders=True, settled=True)
            yield self._hosts
        self._hosts = []

    def publish(self, topic, retain=False, **fields):
        self._client.publish(ROOT + topic, json.dumps(fields), qos=1, retain=retain)

    def report(self, station, state):
        self.publish(f"equipment/{station}/status", retain=True, state=state)

    def request(self, topic, **fields):
        name = uuid.uuid4().hex
        self.publish(topic, reply_to=name, request=name, **fields)
        return self.expect(f"replies/{name}", request=name)

    def expect(self, topic, **fields):
        """Wait until the latest message on this topic has these fields."""
        self.wait(
            lambda: fields.items() <= self.latest.get(topic, {}).items(),
            lambda: f"{topic} is {self.latest.get(topic)}, and not {fields}",
        )
        return self.latest[topic]

    def expect_waiting(self, product, kind):
        def waiting():
            return self.latest.get(f"products/{product}/status", {}).get("waiting") or {}

        self.wait(lambda: waiting().get("kind") == kind, lambda: f"{product} waits for {waiting()}")

    def wait(self, condition, complaint=lambda: "it timed out"):
        def met():
            assert not self.objections, self.objections
            assert all(host.poll() is None for host in self._hosts), "a host has ended"
            return condition()

        until(met, complaint)

    def finish_press_job(self):
        self.floor["tags"]["Done"] = self.floor["tags"]["Ack"]
        self._publish_tags()

    def _publish_tags(self):
        self._client.publish("plc/press", json.dumps(self.floor["tags"]), qos=1, retain=True)

    def _receive(self, _client, _data, message):
        topic, body = message.topic.removeprefix(ROOT), json.loads(message.payload or "{}")
        self.latest[topic] = body
        try:
            match topic.split("/"):
                case ["equipment", station, "command"]:
                    self._command(station, body)
                case ["plc", "press", "write"]:
                    self._scan(body)
        except Exception as error:
            self.objections.append(f"{topic} {body}: {error!r}")

    def _command(self, station, body):
        command = {key: body.get(key) for key in ("id", "action", "product", "to", "operations")}
        self.heard.append([station, command])
        mishap = self.mishaps.get((station, command["action"], command["product"]))
        if mishap == "unheard":
            return
        known = self.floor["commands"].setdefault(station, [])
        if command not in known:
            assert all(command["id"] != each["id"] for each in known), "the id was another command's"
            known.append(command)
            self._act(station, **command)
        if mishap != "unanswered":
            self.publish(f"equipment/{station}/result", id=command["id"], outcome=mishap or "done")

    def _scan(self, written):
        tags = self.floor["tags"]
        if written["Id"] in (0, tags["Ack"]):
            return
        assert tags["Ack"] == tags["Done"], "the PLC is busy"
        tags["Ack"], action, product = written["Id"], ACTIONS.get(written["Action"]), str(written["Product"])
        if action:
            to, operations = {0: None, 1: "dock"}[written["To"]], {0: [], 1: ["stamp"]}[written["Operation"]]
            self._act("press", written["Id"], action, product, to, operations)
        if ("press", action, product) in self.mishaps:
            self._publish_tags()
        else:
            self.finish_press_job()

    def _act(self, station, id, action, product, to, operations):
        at, paths = self.floor["at"], self.floor["paths"]
        assert product not in paths if action == "load" else at.get(product) == station, "it is elsewhere"
        if action == "process":
            self.floor["operations"].setdefault(product, []).extend(operations or ())
        elif action == "unload":
            del at[product]
        else:
            assert action == "load" or (station, to) in self.layout.link, "there is no such link"
            target = to or station
            assert list(at.values()).count(target) < self.layout.station[target].slots, f"{target} is full"
            at[product] = target
            paths.setdefault(product, []).append(target)
