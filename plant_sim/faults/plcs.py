"""PLCs that run the tag handshake in front of some of the bench's stations, behind a JSON gateway."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from random import Random

from agents.gateways.config import GatewayFile
from bus.clock import Clock
from bus.messages import Command, Result
from bus.transport import Bus, BusError, Message, Session
from plant_sim.faults.bench import Bench
from plant_sim.faults.network import LONGEST_STRAGGLE
from pta_mpc.model.layout import Layout

TIMEOUT = 4
ACTIONS = {1: "load", 2: "process", 3: "move", 4: "unload"}
PACKML_IDLE, PACKML_ABORTED = 4, 9
_SUMMED = ("Id", "Action", "To", "Product", "Operation", "Type", "Carrier")
_IN_THE_FILE = ("Id", "Action", "To", "Product", "Checksum", "Ack", "Done", "Failed")
_MAX_ID = 32767


class Program:
    """The PLC's side of one channel, as in handshake.st. It shares no code with the controller.

    Without `checks_ids` it is the program of release 0.2.0, which takes any id that differs from its `Ack`.
    """

    def __init__(
        self, start_job: Callable[[dict[str, int]], None], checks_ids: bool, summed: Sequence[str] = _SUMMED
    ) -> None:
        """`summed` are the tags that the checksum covers, in its order. If there are none, it is not used."""
        self.tags = dict.fromkeys(
            (*_SUMMED, *summed, "Checksum", "Withdraw", "Ack", "Done", "Failed", "Verdict"), 0
        )
        self.busy = False
        self._start_job, self._checks_ids, self._summed = start_job, checks_ids, summed

    def scan(self) -> None:
        tags = self.tags
        withdrawn, tags["Withdraw"] = tags["Withdraw"], 0
        total = sum(tags[name] * 251**power for power, name in enumerate(self._summed))
        whole = total % 32749 == tags["Checksum"] or not self._summed
        if self.busy:
            return
        if withdrawn and self._checks_ids and tags["Ack"] and self._is_new(withdrawn):
            tags["Ack"] = tags["Failed"] = withdrawn
        elif tags["Id"] and self._is_new(tags["Id"]) and whole:
            if tags["Action"] == 0:
                tags["Ack"] = tags["Done"] = tags["Id"]
            elif tags["Ack"]:
                tags["Ack"], tags["Verdict"], self.busy = tags["Id"], 0, True
                self._start_job(dict(tags))

    def end_job(self, done: bool, verdict: int = 1) -> None:
        self.busy = False
        self.tags |= {"Done": self.tags["Ack"], "Verdict": verdict} if done else {"Failed": self.tags["Ack"]}
        self.scan()

    def _is_new(self, id: int) -> bool:
        ack = self.tags["Ack"]
        return 1 <= (id - ack) % _MAX_ID <= _MAX_ID // 2 if self._checks_ids and ack else id != ack


class Plcs:
    """With `late_writes`, the gateway holds writes back, so that they overtake each other, and repeats some.

    Those PLCs then have the present program and a `withdraw` tag. The others have the released program.
    """

    def __init__(
        self,
        layout: Layout,
        stations: Iterable[str],
        products: Sequence[str],
        bus: Bus,
        bench: Bench,
        clock: Clock,
        late_writes: Random | None,
    ) -> None:
        self._stations = dict(enumerate(layout.station, 1))
        self._products = dict(enumerate(products, 1))
        self._bench, self._clock, self._late_writes = bench, clock, late_writes
        self.programs = {station: self._program(station) for station in stations}
        self._jobs = count(1)
        self._connection = bus.connect(Session("gateway", {"plc/+/write": 0}), self)
        bench.reporters.update({station: partial(self._publish, station) for station in self.programs})

    def gateway_file(self) -> GatewayFile:
        commands = {tag.lower(): tag for tag in (*_IN_THE_FILE, *["Withdraw"] * bool(self._late_writes))}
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
        return GatewayFile.model_validate({"codes": codes, "stations": dict.fromkeys(self.programs, entry)})

    def restart(self, station: str) -> None:
        """The PLC forgets its tags, and the writes on their way are lost. A job ends without a word."""
        self.programs[station] = self._program(station)
        self._publish(station)

    def connected(self) -> None:
        for station in self.programs:
            self._publish(station)

    def disconnected(self) -> None:
        """The PLCs go on."""

    def troubled(self, error: BusError) -> None:
        """Outages are what they are for."""

    def received(self, message: Message) -> None:
        station, values = message.topic.split("/")[1], json.loads(message.payload)
        write = partial(self._write, station, self.programs[station])
        if (chance := self._late_writes) is None:
            write(values)
            return
        # A gateway may pass on each tag by itself.
        parts = [dict([each]) for each in values.items()] if chance.random() < 0.1 else [values]
        for part in parts * chance.choice((1, 1, 1, 2)):
            longest = chance.choice((0, 0, 0, 0, 0.1, 1, LONGEST_STRAGGLE))
            self._clock.call_later(longest * chance.random(), partial(write, part))

    def _program(self, station: str) -> Program:
        return Program(partial(self._start_job, station), checks_ids=bool(self._late_writes))

    def _write(self, station: str, program: Program, values: dict[str, int]) -> None:
        if program is self.programs[station]:
            program.tags.update(values)
            program.scan()
            self._publish(station)

    def _start_job(self, station: str, tags: dict[str, int]) -> None:
        fields = {"action": ACTIONS[tags["Action"]], "to": self._stations.get(tags["To"])}
        command = Command.model_validate(
            {"id": next(self._jobs), "product": self._products[tags["Product"]], **fields}
        )
        self._bench.perform(station, command, partial(self._ended, station, self.programs[station]))

    def _ended(self, station: str, program: Program, result: Result) -> None:
        if program is self.programs[station]:
            program.end_job(result.outcome == "done")
            self._publish(station)

    def _publish(self, station: str) -> None:
        state = PACKML_ABORTED if station in self._bench.down else PACKML_IDLE
        payload = json.dumps({**self.programs[station].tags, "State": state}).encode()
        self._connection.publish(f"plc/{station}", payload, retain=True)
