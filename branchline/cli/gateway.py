"""`branchline gateway`: what each station's gateway says, and a trial of one handshake."""

import asyncio
import sys
from pathlib import Path
from typing import Any, get_args

import click

from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.settings import Connection
from agents.host.probe import Probe
from branchline.cli.gateway_browse import list_nodes
from branchline.cli.gateway_trial import run_trial, trial_command
from branchline.cli.gateway_watch import UNATTENDED, watch
from branchline.cli.options import SECONDS, broker_options, split_names
from branchline.cli.output import json_option, start_logging
from branchline.files import load_gateways, load_layout
from bus.broker import Broker
from bus.clock import LiveClock
from bus.messages import Action
from bus.mqtt import MqttBus
from bus.topics import Topics
from pta_mpc.model.errors import InputError, unknown


@click.command()
@click.argument("layout_file", metavar="LAYOUT", required=False, type=click.Path(path_type=Path))
@click.option(
    "--gateways", type=click.Path(path_type=Path), help="The gateway file. Only --browse can do without it."
)
@broker_options
@click.option("--station", "only", multiple=True, metavar="X,Y", help="Show just these stations.")
@click.option(
    "--for",
    "seconds",
    type=SECONDS,
    help=f"How long to watch.  [default: until Ctrl-C on a terminal, else at most {UNATTENDED} s]",
)
@click.option(
    "--rebirth", is_flag=True, help="Ask Sparkplug nodes for their births, and do not wait for the next."
)
@click.option(
    "--browse",
    is_flag=False,
    flag_value="",
    metavar="[ENDPOINT]",
    help="List the nodes of this OPC UA server, or of those in the gateway file. It needs no layout.",
)
@click.option("--node", metavar="ID", help="With --browse: where to start.  [default: Objects]")
@click.option("--exercise", metavar="STATION", help="Try its handshake, with a command that does nothing.")
@click.option("--action", type=click.Choice(get_args(Action)), help="Then send this. IT MOVES THE MACHINE.")
@click.option("--to", metavar="STATION", help="Where to move. Make sure that there is room.")
@click.option("--product", default="1", show_default=True, help="The product to name.")
@click.option("--operation", "operations", multiple=True, help="With process: an operation to do.")
@click.option("--type", help="The product's type to name.")
@click.option("--carrier", help="The carrier to name.")
@json_option
def command(
    layout_file: Path | None,
    gateways: Path | None,
    broker: Broker,
    prefix: str,
    only: tuple[str, ...],
    seconds: float | None,
    rebirth: bool,
    browse: str | None,
    node: str | None,
    exercise: str | None,
    as_json: bool,
    **trial: Any,
) -> None:
    """Show each station's raw payload, the values read and the health that follows.

    It sends nothing without --exercise or --rebirth. Exits 1 if a station is offline, or the exercise fails.
    """
    start_logging("warning")
    if browse is not None:
        if exercise:
            raise InputError("--browse only reads, so it does not go with --exercise")
        if browse and "://" not in browse and layout_file is None:
            browse = ""  # It has taken the layout for its value.
        sys.exit(0 if list_nodes(_servers(browse, gateways, only), node, as_json) else 1)
    if layout_file is None or gateways is None or node:
        raise click.UsageError("--node goes with --browse" if node else "give a LAYOUT and --gateways FILE")
    layout = load_layout(layout_file)
    file = load_gateways(gateways, layout)
    if rebirth:
        file = file.model_copy(
            update={"sparkplug": file.sparkplug.model_copy(update={"rebirth_in_shadow": True})}
        )
    names = split_names(only, layout) or list(file.stations)
    if stranger := next((name for name in (*names, exercise) if name and name not in file.stations), None):
        raise InputError(f"{gateways}: {unknown('station', stranger, file.stations)}")
    wanted = trial_command(layout, file, exercise, **trial)

    async def commission() -> bool:
        bus = MqttBus(broker)
        probe = Probe(layout, file, bus, LiveClock(), Topics(layout.name, prefix), exercise)
        try:
            # An exercise needs the broker even for a PLC of its own, to see that no controller runs.
            if exercise or not all(file.stations[name].endpoint for name in names):
                await bus.probe()
            if exercise:
                return await run_trial(probe, probe.port.machines[exercise], wanted, as_json)
            return await watch(probe, names, seconds, as_json)
        finally:
            probe.close()
            await bus.drain()

    sys.exit(0 if asyncio.run(commission()) else 1)


def _servers(url: str, gateways: Path | None, only: tuple[str, ...]) -> dict[Endpoint, Connection]:
    """Those to browse, with the logins and certificates that the gateway file has for them."""
    file = load_gateways(gateways, None) if gateways else None
    known = file.connections() if file else {}
    if url:
        try:
            endpoint = Endpoint.parse("opcua", url)
        except ValueError as error:
            raise InputError(f"--browse: {error}") from None
        return {endpoint: known.get(endpoint, Connection())}
    names = {name.strip() for each in only for name in each.split(",")}
    chosen = [entry for name, entry in (file.stations if file else {}).items() if name in names or not names]
    servers = {server: known[server] for each in chosen if each.format == "opcua" and (server := each.server)}
    if not servers:
        raise InputError(
            "--browse needs opc.tcp://host:port, or --gateways with a station of the format opcua"
        )
    return servers
