"""From a fault in a PLC to the health topic, with many stations on one OPC UA or Modbus server.

The server, `branchline run --state` and Mosquitto are processes of their own. Beside each figure stands the
same plant's on the native topics, which is the cost of the host and the broker alone.
"""

import asyncio
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import click

from bus.broker import Broker
from bus.mosquitto import MosquittoBroker
from bus.mqtt import MqttBus
from bus.topics import Topics
from bus.transport import Callbacks, Message, Session
from tests.agents.gateways.direct.remote import Server

TARGET = 0.25
TOPICS = Topics("direct")


async def measure(format: str, names: list[str], faults: int, stack: ExitStack) -> list[float]:
    folder, broker = (
        Path(stack.enter_context(tempfile.TemporaryDirectory())),
        stack.enter_context(MosquittoBroker()),
    )
    layout = {
        "name": "direct",
        "stations": [{"id": name} for name in names],
        "links": [{"from": a, "to": b} for a, b in pairwise(names)],
    }
    (folder / "layout.json").write_text(json.dumps(layout))
    command = [sys.executable, "-m", "branchline", "run", folder / "layout.json", "--broker", broker.url]
    command += ["--state", folder / "state", "--log-level", "error"]
    if format != "native":
        server = stack.enter_context(Server(format, names))
        (folder / "gateways.json").write_text(json.dumps(server.file()))
        command += ["--gateways", folder / "gateways.json"]
    states: dict[str, str] = {}
    news, online = asyncio.Event(), asyncio.Event()

    def heard(message: Message) -> None:
        health = json.loads(message.payload)
        states[health["station"]] = health["state"]
        news.set()

    async def until(condition: Callable[[], bool]) -> None:
        async with asyncio.timeout(60):
            while not condition():
                news.clear()
                await news.wait()

    def set_state(name: str, state: str) -> None:
        if format == "native":
            connection.publish(
                TOPICS.equipment_status(name), json.dumps({"state": state}).encode(), retain=True
            )
        else:
            server.set({name: {"State": 4 if state == "up" else 9}})

    bus = MqttBus(Broker.from_url(broker.url))
    connection = bus.connect(Session("benchmark", {TOPICS.health(): 0}), Callbacks(heard, online.set))
    await online.wait()
    for name in names:
        set_state(name, "up")
    stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)  # noqa: ASYNC220
    await until(lambda: list(states.values()) == ["up"] * len(names))
    chance, delays = random.Random(0), []
    for number in range(faults):
        # At a random moment of the sampling interval.
        await asyncio.sleep(chance.uniform(0, 0.1))
        name, began = names[number % len(names)], time.perf_counter()
        set_state(name, "down")
        await until(lambda name=name: states[name] == "down")
        delays.append(time.perf_counter() - began)
        set_state(name, "up")
    connection.close()
    await bus.drain()
    return delays


@click.command()
@click.option("--stations", type=click.IntRange(10, 300), default=50, show_default=True)
@click.option("--faults", type=click.IntRange(2), default=100, show_default=True)
def main(stations: int, faults: int) -> None:
    slowest = 0.0
    for format in ("native", "opcua", "modbus"):
        with ExitStack() as stack:
            delays = asyncio.run(measure(format, [f"q{n}" for n in range(stations)], faults, stack))
        slowest = max(slowest, *delays)
        figures = statistics.median(delays), statistics.quantiles(delays, n=20)[-1], max(delays)
        click.echo(
            "{:7} median {:4.0f} ms, 95% {:4.0f} ms, worst {:4.0f} ms".format(
                format, *(1000 * each for each in figures)
            )
        )
    click.echo(f"The target of {1000 * TARGET:.0f} ms is {'met' if slowest <= TARGET else 'missed'}.")


if __name__ == "__main__":
    main()
