"""A PLC for some stations of a layout: a real server, with a handshake program for each channel behind it."""

import asyncio
from functools import partial
from itertools import count

from bus.messages import Command
from plant_sim.faults.plcs import ACTIONS, PACKML_ABORTED, PACKML_IDLE, Program
from tests.agents.gateways.direct.remote import STEADY, Server
from tests.agents.gateways.direct.server import REGISTERS

MOST_CHANNELS = 4
SUMMED = ("Id", "Action", "To", "Product", "Operation", "Operation2", "Type", "Carrier")
ANSWERS = ("Ack", "Done", "Failed", "Verdict")
_job_ids = count(1)


def codes_for(layout):
    names = {"stations": layout.station, "operations": sorted(layout.operations), "types": layout.recipes}
    return {kind: {name: code for code, name in enumerate(each, 1)} for kind, each in names.items()}


class CellPlc:
    """The programs and their tags outlive the server, as a PLC's do when its communication module restarts.

    A `released` PLC has the program of release 0.2.0, and every second station of it does without a checksum.
    """

    def __init__(self, kind, layout, stations, floor, released):
        self.stations, self._layout, self._floor, self._released = stations, layout, floor, released
        self._names = {kind: {c: n for n, c in codes.items()} for kind, codes in codes_for(layout).items()}
        self._channels = {
            station: [f"{station}:{n}" for n in range(min(layout.station[station].slots, MOST_CHANNELS))]
            for station in stations
        }
        self.programs = {
            name: Program(partial(self._start_job, name), not released, SUMMED * self._has_checksum(station))
            for station, names in self._channels.items()
            for name in names
        }
        self.server = Server(kind, self.programs)
        self.on_move_written = lambda source, target: None
        self._shown, self._serving = {}, True

    def entries(self):
        """Return the stations' entries for the gateway file. On Modbus, each station is a unit of its own."""
        server, entries = self.server, {}
        for unit, (station, names) in enumerate(self._channels.items(), 1):
            entry = entries[station] = server.entry(names[0])
            if server.format == "modbus":
                entry["endpoint"] = f"{server.endpoint[:-1]}{unit}"
                channels = [str(16 * server.stations.index(name)) for name in names]
                tags = {tag: f"holding:{{channel}}+{offset}:int16" for offset, tag in enumerate(REGISTERS)}
            else:
                channels, tags = names, {tag: server.tag("{channel}", tag) for tag in REGISTERS}
            roles = [*entry["commands"], "type", "carrier", *["withdraw"] * (not self._released)]
            roles += ["verdict"] * ("inspect" in self._layout.station[station].operations)
            entry["commands"] = {role: tags[role.title()] for role in roles}
            entry["commands"] |= {"channels": channels, "operations": [tags["Operation"], tags["Operation2"]]}
            if not self._has_checksum(station):
                del entry["commands"]["checksum"]
        return entries

    async def run(self):
        while True:
            self._take_writes()
            now = {name: self._answers(name) for name in self.programs}
            if self._serving and (
                news := {name: now[name] for name in now if now[name] != self._shown.get(name)}
            ):
                self.server.set(news)
                self._shown = now
            await asyncio.sleep(0.01)

    async def restart_server(self, downtime):
        self._serving = False
        self.server.kill()
        await asyncio.sleep(downtime)
        self._take_writes()
        tags = {name: STEADY | program.tags | self._answers(name) for name, program in self.programs.items()}
        await asyncio.to_thread(self.server.start, tags)
        self._shown, self._serving = {}, True

    def _has_checksum(self, station):
        return not (self._released and self.stations.index(station) % 2)

    def _take_writes(self):
        for name, tag, value in self.server.taken():
            tags = self.programs[name].tags
            tags[tag] = value
            self.programs[name].scan()
            if tag == "To" and ACTIONS.get(tags["Action"]) == "move":
                self.on_move_written(name.partition(":")[0], self._names["stations"].get(value))

    def _answers(self, name):
        state = PACKML_ABORTED if name.partition(":")[0] in self._floor.down else PACKML_IDLE
        return {"State": state} | {tag: self.programs[name].tags[tag] for tag in ANSWERS}

    def _start_job(self, name, tags):
        names, action = self._names, ACTIONS[tags["Action"]]
        operations = tuple(names["operations"][tags[tag]] for tag in SUMMED[4:6] if tags[tag])
        command = Command(
            id=next(_job_ids),
            action=action,
            product=str(tags["Product"]),
            to=names["stations"].get(tags["To"]),
            operations=operations if action == "process" else None,
            type=names["types"].get(tags["Type"]),
        )

        def ended(result):
            self.programs[name].end_job(result.outcome == "done", 2 if result.verdict else 1)

        self._floor.perform(name.partition(":")[0], command, ended)
