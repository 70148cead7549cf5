"""A PLC program like configs/gateways/handshake.st, in front of simulated machines that check the physics."""

import itertools

from bus.memory import MemoryBus
from bus.messages import Command, Result
from bus.topics import Topics
from plant_sim.equipment import Plant

READ = ("State", "Mode", "Ack", "Done", "Failed", "Verdict")
WRITTEN = ("Action", "To", "Product", "Operation", "Checksum", "Id", "Type", "Carrier")
ACTIONS = {1: "load", 2: "process", 3: "move", 4: "unload"}


class Plc:
    def __init__(
        self, layout, scenario, clock, codes, checksum=True, operations=None, types=None, max_id=None
    ):
        """With `max_id` it refuses old and withdrawn ids. Without, it is the program of the releases."""
        self._max_id = max_id
        self._operations, self._types = operations or {}, types or {}
        self._bus, self._topics, self._ids = MemoryBus(clock), Topics(layout.name), itertools.count(1)
        self._names, self._checksum = {code: name for name, code in codes.items()}, checksum
        self._bus.taps.append(self._heard)
        self.plant = Plant(
            layout, scenario.model_copy(update={"products": ()}), self._bus, clock, self._topics
        )
        self.plant.begin()
        self.jobs = []
        self.tags, self._busy = {}, {}
        for station in layout.station:
            self.restart(station)

    def restart(self, station):
        self.tags[station] = dict.fromkeys((*READ, *WRITTEN, "Result", "Withdraw"), 0) | {"Mode": 1}
        self._busy.pop(station, None)

    def moves(self):
        return [job.to for job in self.jobs if job.action == "move"]

    def scan(self, station):
        """A further channel of the station a is scanned as a:2."""
        tags, machine = self.tags[station], station.partition(":")[0]
        tags["State"] = 9 if self.plant.status[machine].state == "down" else 6 if station in self._busy else 4
        total = 0
        for name in ("Carrier", "Type", "Operation", "Product", "To", "Action", "Id"):
            total = (total * 251 + tags[name]) % 32749
        withdrawn, tags["Withdraw"] = tags["Withdraw"], 0
        if (
            self._max_id
            and station not in self._busy
            and tags["Ack"]
            and self._is_new(withdrawn, tags["Ack"])
        ):
            tags["Ack"], tags["Failed"], tags["Result"] = withdrawn, withdrawn, 2
        if (
            station in self._busy
            or not self._is_new(tags["Id"], tags["Ack"])
            or (self._checksum and total != tags["Checksum"])
        ):
            return tags
        if tags["Action"] == 0:
            tags["Ack"] = tags["Done"] = tags["Id"]
            tags["Result"] = 1
        elif tags["Ack"]:
            job = Command(
                id=next(self._ids),
                action=ACTIONS[tags["Action"]],
                product=str(tags["Product"]),
                to=self._names.get(tags["To"]),
                operations=[name for name, code in self._operations.items() if code == tags["Operation"]],
                type=next((name for name, code in self._types.items() if code == tags["Type"]), None),
                carrier=str(tags["Carrier"]) if tags["Carrier"] else None,
            )
            tags["Verdict"] = 0
            tags["Ack"], tags["Result"], self._busy[station] = tags["Id"], 0, job.id
            self.jobs.append(job)
            self._bus.publish(self._topics.command(machine), job.encode())
        return tags

    def _is_new(self, id, ack):
        if self._max_id and id and ack:
            return 1 <= (id - ack) % self._max_id <= self._max_id // 2
        return id not in (0, ack)

    def _heard(self, topic, payload):
        result = Result.decode(payload) if topic.endswith("/result") else None
        for station in [station for station, job in self._busy.items() if result and job == result.id]:
            tags, done = self.tags[station], result.outcome == "done"
            del self._busy[station]
            tags["Done" if done else "Failed"], tags["Result"] = tags["Ack"], 1 if done else 2
            tags["Verdict"] = 2 if result.verdict else 1
