"""`branchline plant`: the simulated plant alone."""

import asyncio
import logging
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from branchline.cli.options import SPEED, broker_options, split_names
from branchline.cli.output import json_option, print_json, start_logging
from branchline.cli.signals import stop_signal
from branchline.files import load_scenario
from bus.broker import Broker
from bus.clock import LiveClock
from bus.messages import Reply, Submit
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import Topics
from bus.transport import Unreachable
from plant_sim.equipment import Plant
from pta_mpc.model.errors import InputError, unknown

log = logging.getLogger("branchline.plant")


@click.command()
@click.argument("scenario_file", metavar="SCENARIO", type=click.Path(path_type=Path))
@broker_options
@click.option("--speed", type=SPEED, default=1.0, show_default=True, help="Simulated seconds a second.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of failures and durations.")
@click.option(
    "--only", multiple=True, metavar="X,Y", help="Simulate just these stations; the others are real."
)
@click.option("--submit", is_flag=True, help="Also order the scenario's products.")
@json_option
def command(
    scenario_file: Path,
    broker: Broker,
    prefix: str,
    speed: float,
    seed: int,
    only: tuple[str, ...],
    submit: bool,
    as_json: bool,
) -> None:
    """Play a scenario's equipment for a controller started with `run`, until SIGTERM or Ctrl-C.

    It speaks on the equipment topics only. Exits 1 if it has objected to a command.
    """
    start_logging()
    scenario, layout = load_scenario(scenario_file)
    topics, stations = Topics(layout.name, prefix), split_names(only, layout)
    for name in stations:
        if name not in layout.station:
            raise InputError(f"--only: {unknown('station', name, layout.station)}")

    async def serve() -> Plant:
        stopped = stop_signal()
        bus, clock, wall = MqttBus(broker), LiveClock(speed=speed), LiveClock()
        with suppress(Unreachable):
            await bus.probe()
        plant = Plant(layout, scenario, bus, clock, topics, seed=seed, wall=wall, only=stations)
        plant.outside_event = lambda event: log.warning(
            "skipped `%s: %s`, which only `simulate` can do", *event.action
        )
        plant.begin()
        requester = Requester(bus, topics, wall) if submit else None
        for release, order in scenario.orders(seed):
            if requester:
                clock.call_later(
                    release, partial(requester.send, topics.submit, Submit(**order.model_dump()), _note)
                )
        log.info("simulating %d stations under %s", len(stations or layout.stations), topics.root)
        await stopped
        plant.close()
        if requester:
            requester.observer.close()
        await bus.drain()
        return plant

    plant = asyncio.run(serve())
    if as_json:
        print_json({"moves": plant.floor.moves, "objections": plant.objections})
    sys.exit(1 if plant.objections else 0)


def _note(reply: Reply) -> None:
    if not reply.ok:
        log.warning("an order was rejected: %s", reply.cause)
