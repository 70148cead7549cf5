"""`branchline run` on Mosquitto, commanding the paint shop's PLC directly, while processes are killed."""

import asyncio
import json
from contextlib import ExitStack

import pytest

from bus.clock import LiveClock
from tests.agents.gateways.direct.remote import Server
from tests.agents.gateways.plc import READ, Plc
from tests.agents.gateways.test_real_peers import LAYOUT, SCENARIO, Works
from tests.bus.ears import until


async def run_program(plc, server, on_move):
    """The PLC's program and its tags outlive its server."""
    shown, moves = {}, 0
    while True:
        for station, tag, value in server.taken():
            plc.tags[station][tag] = value
            plc.scan(station)
        if len(plc.moves()) > moves:
            moves = len(plc.moves())
            await on_move(plc.moves()[-1])
        now = {station: {tag: plc.scan(station)[tag] for tag in READ} for station in LAYOUT.station}
        if changes := {station: tags for station, tags in now.items() if tags != shown.get(station)}:
            server.set(changes)
        shown = now
        await asyncio.sleep(0.02)


@pytest.mark.parametrize("format", ["opcua", "modbus"])
async def test_scenario_1_with_the_server_and_the_host_killed_mid_command(format, mosquitto, tmp_path):
    with Server(format, LAYOUT.station) as server, ExitStack() as stack:
        works, file, killed = Works(mosquitto, tmp_path, stack), server.file(), []
        (gateways := tmp_path / "gateways.json").write_text(json.dumps(file))
        works.plc = plc = Plc(LAYOUT, SCENARIO, LiveClock(speed=20), file["codes"]["stations"])
        controller = works.controller(gateways)

        async def on_move(target):
            """The PLC has taken the command, and the controller has yet to hear of it."""
            if target == "q2":
                server.kill()
                await until(lambda: works.observer.health["q1"].state == "offline")
                await asyncio.to_thread(server.start, plc.tags)
                killed.append("server")
            elif target == "q11":
                controller.kill()
                works.controller(gateways)
                killed.append("host")

        program = asyncio.create_task(run_program(plc, server, on_move))
        try:
            await works.order()
            await works.delivered()
            assert killed == ["server", "host"]
        finally:
            program.cancel()
            works.observer.close()
            await works.bus.drain()
