"""`branchline status`: products, failures, and who waits for what."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import click

from branchline.cli.options import broker_options
from branchline.cli.output import console, json_option, print_json, printable, table
from branchline.cli.remote import with_client
from branchline.client import Client, NoController
from branchline.files import load_layout
from bus.broker import Broker
from bus.messages import Presence, ProductStatus
from bus.mqtt import LOGIN_TIMEOUT
from bus.topics import Topics

NAMED = 5
"""Products named as being in the way."""
ROWS = 100
AHEAD = 12


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@click.option("--all", "everything", is_flag=True, help=f"List every product, not only the first {ROWS}.")
@broker_options
@json_option
def command(layout_file: Path, everything: bool, broker: Broker, prefix: str, as_json: bool) -> None:
    """Show the products, who waits for what, and the stations that are not up."""

    async def look(client: Client) -> tuple[Client, bool]:
        return client, await client.catch_up()

    layout = load_layout(layout_file)
    client, live = with_client(layout, broker, prefix, LOGIN_TIMEOUT, look)
    if not (client.hosts or client.health or client.products):
        raise NoController(
            f"no controller is running under {Topics(layout.name, prefix).root} on {broker}; "
            "start one with `branchline run`"
        )
    if not live:
        click.echo("No controller is running; this is what the broker remembers.", err=True)
    products = sorted(
        client.products.values(),
        key=lambda each: (
            each.finished is not None,
            each.status != "blocked",
            not each.inside,
            each.accepted,
        ),
    )
    holders: dict[str, list[str]] = defaultdict(list)
    for status in products:
        for station in (status.at if status.inside else None, status.moving_to):
            if station:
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
        (p.id, p.status, p.order.priority, p.at, _ahead(p), _waits_for(p, holders))
        for p in (products if everything else products[:ROWS])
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
    if products:
        counts = ", ".join(f"{n} {name}" for name, n in Counter(each.status for each in products).items())
        out.print(f"Products: {counts}." + (" --all lists the rest." if len(rows) < len(products) else ""))
    if troubled:
        out.print(table(["Station", "State", "Reason", "Links down to"], troubled))
    up = sum(health.state == "up" for health in client.health.values())
    out.print(f"Stations: {up} of {len(layout.stations)} up.")
    for _, host in sorted(client.hosts.items()):
        out.print(printable(_describe(host, live, layout.digest)))


def _describe(host: Presence, live: bool, digest: str) -> str:
    facts = [
        host.phase if live else "gone",
        *(f"{n} dropped as {cause}" for cause, n in host.dropped.items()),
    ]
    if host.layout and host.layout != digest:
        facts.append("with a layout that differs from this file")
    return f"Host {host.shard}/{host.shards}: {', '.join(facts)}."


def _ahead(status: ProductStatus) -> str:
    ahead = status.route[status.inside :] if status.finished is None else ()
    return " ".join(ahead if len(ahead) <= AHEAD else (*ahead[: AHEAD - 2], "…", ahead[-1]))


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
