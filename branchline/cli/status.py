"""`branchline status`: products, failures, and who waits for what."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import click

from branchline.cli.options import broker_options
from branchline.cli.output import console, json_option, print_json, table
from branchline.cli.remote import with_client
from branchline.client import Client
from branchline.files import load_layout
from bus.broker import Broker
from bus.messages import ProductStatus

NAMED = 5


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@broker_options
@json_option
def command(layout_file: Path, broker: Broker, prefix: str, as_json: bool) -> None:
    """Show the products, who waits for what, and the stations that are not up."""

    async def look(client: Client) -> tuple[Client, bool]:
        return client, await client.catch_up()

    client, live = with_client(load_layout(layout_file), broker, prefix, look)
    if not live:
        click.echo("No controller is running; this is what the broker remembers.", err=True)
    products = sorted(
        client.products.values(), key=lambda status: (status.finished is not None, status.accepted)
    )
    holders = defaultdict(list)
    for status in products:
        for station in filter(None, (status.inside and status.at, status.moving_to)):
            holders[station].append(status.id)
    if as_json:
        print_json(
            {
                "live": live,
                "products": [
                    {**each.model_dump(mode="json"), "waits_for": _waits_for(each, holders)}
                    for each in products
                ],
                "stations": [health.model_dump(mode="json") for health in client.health.values()],
                "hosts": [host.model_dump(mode="json") for host in client.hosts.values()],
            }
        )
        return
    rows = [
        (p.id, p.status, p.order.priority, p.at, " ".join(p.route[1:]), _waits_for(p, holders))
        for p in products
    ]
    troubled = [
        (health.station, health.state, health.reason, " ".join(health.links_down))
        for health in client.health.values()
        if health.state != "up" or health.links_down
    ]
    out = console()
    out.print(
        table(["Product", "Status", "Priority", "At", "Ahead", "Waits for"], rows) if rows else "No products."
    )
    if troubled:
        out.print(table(["Station", "State", "Reason", "Links down to"], troubled))
    out.print(
        f"{sum(health.state == 'up' for health in client.health.values())} of {len(client.health)} stations are up."
    )


def _waits_for(status: ProductStatus, holders: Mapping[str, list[str]]) -> str | None:
    wait = status.waiting
    if wait is None:
        return None
    if wait.kind == "clock":
        return f"its time to leave, {(wait.until or status.time) - status.time:.3g} s after it began to wait"
    if wait.kind in ("repair", "operator"):
        return f"{'a repair' if wait.kind == 'repair' else 'an operator'}: {status.reason}"
    stations = (
        [wait.station or ""] if wait.kind == "slot" else status.route[status.inside : status.inside + 50]
    )
    others = [
        f"{other} at {at}" for at in stations for other in holders.get(at, ())[:NAMED] if other != status.id
    ]
    what = f"a slot in {wait.station}" if wait.kind == "slot" else f"a safe way through {wait.station}"
    return f"{what}, behind {', '.join(others[:NAMED])}" if others else what
