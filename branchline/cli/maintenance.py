"""`branchline maintenance`: take a station out of use, or put it back."""

from pathlib import Path

import click

from branchline.cli.options import SECONDS, broker_options
from branchline.cli.output import json_option, print_json, printable
from branchline.cli.remote import timeout_option, with_client
from branchline.files import load_layout
from bus.broker import Broker
from pta_mpc.model.errors import InputError


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@click.argument("station")
@click.option("--end", is_flag=True, help="Put it back into use.")
@click.option("--reason", help="Shown with the station's health.")
@click.option("--back-in", type=SECONDS, help="How long it should take. It still ends only with --end.")
@broker_options
@timeout_option
@json_option
def command(
    layout_file: Path,
    station: str,
    end: bool,
    reason: str | None,
    back_in: float | None,
    broker: Broker,
    prefix: str,
    timeout: float,
    as_json: bool,
) -> None:
    """Take a station or a resource out of use. Products inside a station finish and leave."""
    if end and back_in is not None:
        raise click.UsageError("--back-in is for the start of maintenance, not for --end")
    layout = load_layout(layout_file)
    if not layout.has_equipment(station):
        raise InputError(f"{layout_file}: {layout.unknown_equipment(station)}")
    with_client(
        layout,
        broker,
        prefix,
        timeout,
        lambda client: client.maintenance(station, not end, reason, back_in=back_in),
    )
    if as_json:
        print_json({"station": station, "maintenance": not end})
    else:
        click.echo(printable(f"{station} is {'back in use' if end else 'out for maintenance'}."))
