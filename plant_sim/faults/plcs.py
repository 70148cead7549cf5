"""PLCs behind a JSON gateway, which run the tag handshake in front of some of the bench's stations."""

import json
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count

from agents.gateways.codes import checksum
from agents.gateways.config import GatewayFile
from agents.gateways.config.codes import ACTION_CODES
from bus.messages import Command, Result
from bus.transport import Bus, BusError, Message, Session
from plant_sim.faults.bench import Bench
from pta_mpc.model.layout import Layout

TIMEOUT = 4
_WRITTEN = ("Id", "Action", "To", "Product", "Checksum")
_READ = ("Ack", "Done", "Failed")
_ACTIONS = {code: action for action, code in ACTION_CODES.items()}
_PACKML_IDLE, _PACKML_ABORTED = 4, 9


class Plcs:
    def __init__(
        self, layout: Layout, stations: Iterable[str], products: Sequence[str], bus: Bus, bench: Bench
    ) -> None:
        self.tags = {station: dict.fromkeys((*_WRITTEN, *_READ), 0) for station in stations}
        self._stations = dict(enumerate(layout.station, 1))
        self._products = dict(enumerate(products, 1))
        self._bench = bench
        self._busy: dict[str, int] = {}
        self._jobs = count(1)
        self._connection = bus.connect(Session("gateway", {"plc/+/write": 0}), self)
        bench.reporters.update({station: partial(self._publish, station) for station in self.tags})

    def gateway_file(self) -> GatewayFile:
        commands = {tag.lower(): tag for tag in (*_WRITTEN, *_READ)}
        entry = {
            "format": "json",
            "topic": "plc/{station}",
            "state": {"tag": "State", "map": "packml"},
            "commands": {"topic": "plc/{station}/write", "timeout": TIMEOUT, **commands},
        }
        codes = {
            kind: {name: code for code, name in names.items()}
            for kind, names in (("stations", self._stations), ("products", self._products))
        }
        return GatewayFile.model_validate({"codes": codes, "stations": dict.fromkeys(self.tags, entry)})

    def restart(self, station: str) -> None:
        """The PLC forgets its tags. What the machine has begun, it ends without a word."""
        self.tags[station] = dict.fromkeys(self.tags[station], 0)
        self._busy.pop(station, None)
        self._publish(station)

    def connected(self) -> None:
        for station in self.tags:
            self._publish(station)

    def disconnected(self) -> None:
        """The PLCs go on."""

    def troubled(self, error: BusError) -> None:
        """Outages are what they are for."""

    def received(self, message: Message) -> None:
        station = message.topic.split("/")[1]
        self.tags[station].update(json.loads(message.payload))
        self._scan(station)

    def _scan(self, station: str) -> None:
        tags = self.tags[station]
        whole = checksum(tags[name] for name in _WRITTEN[:-1]) == tags["Checksum"]
        if station not in self._busy and tags["Id"] not in (0, tags["Ack"]) and whole:
            if tags["Action"] == 0:
                tags["Ack"] = tags["Done"] = tags["Id"]
            elif tags["Ack"]:
                job = self._busy[station] = next(self._jobs)
                tags["Ack"] = tags["Id"]
                fields = {"action": _ACTIONS[tags["Action"]], "to": self._stations.get(tags["To"])}
                command = Command.model_validate(
                    {"id": job, "product": self._products[tags["Product"]], **fields}
                )
                self._bench.perform(station, command, partial(self._ended, station))
        self._publish(station)

    def _ended(self, station: str, result: Result) -> None:
        if self._busy.get(station) == result.id:
            del self._busy[station]
            tags = self.tags[station]
            tags["Done" if result.outcome == "done" else "Failed"] = tags["Ack"]
            self._scan(station)

    def _publish(self, station: str) -> None:
        state = _PACKML_ABORTED if station in self._bench.down else _PACKML_IDLE
        payload = json.dumps({**self.tags[station], "State": state}).encode()
        self._connection.publish(f"plc/{station}", payload, retain=True)
