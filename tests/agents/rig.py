"""A host in virtual time, with equipment that a test can steer and that checks the physics."""

import json
from collections import defaultdict

from agents.host.host import Host
from agents.settings import Settings
from bus.memory import MemoryBus
from bus.topics import Topics
from bus.transport import Session
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.layout import Layout


def layout_of(*chains, stations=None, links=None, **top):
    """A layout from chains such as "in a out"; `in` and `out` are unlimited."""
    pairs = dict.fromkeys(
        pair for chain in chains for pair in zip(chain.split(), chain.split()[1:], strict=False)
    )
    ids = dict.fromkeys(end for pair in pairs for end in pair)
    extra = {"in": {"capacity": "unlimited"}, "out": {"capacity": "unlimited"}}
    return Layout.model_validate(
        {
            "stations": [{"id": id, **extra.get(id, {}), **(stations or {}).get(id, {})} for id in ids],
            "links": [{"from": a, "to": b, **(links or {}).get(f"{a} {b}", {})} for a, b in pairs],
            **top,
        }
    )


class Rig:
    def __init__(self, layout, store=None, port=None, **settings):
        self.port = port
        self.layout, self.store, self.settings = layout, store, Settings(tolerance=0, **settings)
        self.clock = VirtualClock()
        self.bus = MemoryBus(self.clock)
        self.topics = Topics(layout.name)
        self.heard = defaultdict(list)
        self.commands = []
        self.inside = defaultdict(set)
        self.outcome = lambda station, command: "done"
        self.results = {}
        self.connection = self.bus.connect(Session("rig", {self.topics.everything: 1}), self)
        self.clock.advance(0)
        for station in layout.station:
            self.report(station, "up")
        self.start()

    def start(self):
        clock = self.clock
        self.host = Host(
            self.layout,
            self.bus,
            clock=clock,
            wall=clock,
            store=self.store,
            settings=self.settings,
            port=self.port,
        )
        self.host.start()
        clock.advance(1)

    def send(self, topic, retain=False, **fields):
        self.connection.publish(self.topics.root + topic, json.dumps(fields).encode(), retain=retain)

    def report(self, station, state, **fields):
        self.send(f"equipment/{station}/status", retain=True, state=state, **fields)

    def order(self, id, start="in", steps=("out",), **fields):
        self.send("orders/submit", id=id, start=start, steps=steps, **fields)

    def run(self, seconds=1000):
        self.clock.advance(seconds)

    def status(self, product):
        return self.heard[f"products/{product}/status"][-1]

    def events(self, owner):
        return [event["event"] for event in self.heard[f"{owner}/events"]]

    def booked(self):
        return {
            name: {*agent.slots, *agent.line.asks}
            for name, agent in self.host.stations.items()
            if agent.slots or agent.line.asks
        }

    def received(self, message):
        levels = self.topics.split(message.topic)
        if levels[0] == "hosts":
            return
        body = json.loads(message.payload.partition(b"\0")[0] or "null")
        self.heard["/".join(levels)].append(body)
        if levels[-1] == "command":
            self._act(levels[1], body)

    def _act(self, station, command):
        key, product, action = (station, command["id"]), command["product"], command["action"]
        if key in self.results:
            if self.results[key]:
                self.send(f"equipment/{station}/result", id=command["id"], outcome=self.results[key])
            return
        self.results[key] = None
        self.commands.append((self.clock.now(), station, command))
        assert (product in self.inside[station]) == (action != "load")
        outcome = self.outcome(station, command)

        def finish():
            if outcome == "done" and action != "process":
                self.inside[station].discard(product)
                if action != "unload":
                    target = command.get("to", station)
                    self.inside[target].add(product)
                    assert len(self.inside[target]) <= self.layout.station[target].slots
            self.results[key] = outcome
            self.send(f"equipment/{station}/result", id=command["id"], outcome=outcome)

        if outcome:
            duration = self.layout.station[station].duration if action == "process" else 0
            self.clock.call_later(
                self.layout.link[station, command["to"]].duration if action == "move" else duration, finish
            )

    def connected(self):
        pass

    def disconnected(self):
        pass

    def troubled(self, error):
        raise error
