"""`branchline status`: products, failures, and who waits for what."""

from collections import Counter
from pathlib import Path

import click

from branchline.cli.options import broker_options
from branchline.cli.output import console, json_option, print_json, printable, table
from branchline.cli.remote import with_client
from branchline.client import Client, NoController
from branchline.files import load_layout
from branchline.waits import NAMED, holders_of, resource_holders, waits_for
from bus.broker import Broker
from bus.messages import Presence, ProductStatus, StationHealth
from bus.mqtt import LOGIN_TIMEOUT
from bus.topics import Topics
from pta_mpc.model.layout import Resource

ROWS = 100
AHEAD = 12


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@click.option(
    "--all", "everything", is_flag=True, help=f"List every product and resource, not only the first {ROWS}."
)
@broker_options
@json_option
def command(layout_file: Path, everything: bool, broker: Broker, prefix: str, as_json: bool) -> None:
    """Show the products, who waits for what, the stations that are not up, and the resources."""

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
    holders = holders_of(products)
    stations = [health for name, health in client.health.items() if name not in layout.resource]
    held = resource_holders(layout, products)
    finishes, now = client.expected_finishes() if live else {}, client.plant_time
    if as_json:
        print_json(
            {
                "live": live,
                "products": [
                    {
                        **each.model_dump(mode="json"),
                        "waits_for": waits_for(each, holders),
                        "expected_finish": finishes.get(each.id),
                    }
                    for each in products
                ],
                "stations": [health.model_dump(mode="json") for health in stations],
                "resources": [
                    {
                        **each.model_dump(mode="json"),
                        "health": (health := client.health.get(each.id)) and health.model_dump(mode="json"),
                        "holders": held.get(each.id, []),
                    }
                    for each in layout.resources
                ],
                "max_products": layout.max_products,
                "hosts": [host.model_dump(mode="json") for host in client.hosts.values()],
            }
        )
        return
    named = [key for key in ("type", "carrier") if any(getattr(p.order, key) for p in products)]
    headers = ["Product", *map(str.title, named), "Status", "Priority", "At", "Ahead", "Done in", "Waits for"]
    rows = [
        (
            p.id,
            *(getattr(p.order, key) for key in named),
            _status(p),
            p.order.priority,
            p.at,
            _ahead(p),
            _in_words(finishes[p.id] - now) if p.id in finishes else "",
            waits_for(p, holders),
        )
        for p in (products if everything else products[:ROWS])
    ]
    troubled = [
        (health.station, health.state + _back(health, now), health.reason, " ".join(health.links_down))
        for health in stations
        if health.state != "up" or health.links_down
    ]
    out = console()
    out.print(table(headers, rows) if rows else "No products.")
    if products:
        counts = ", ".join(f"{n} {name}" for name, n in Counter(each.status for each in products).items())
        out.print(f"Products: {counts}." + (" --all lists the rest." if len(rows) < len(products) else ""))
    if layout.max_products:
        inside = sum(each.inside for each in products)
        out.print(f"Inside the plant: {inside} of at most {layout.max_products}.")
    if troubled:
        out.print(table(["Station", "State", "Reason", "Links down to"], troubled))
    up = sum(health.state == "up" for health in stations)
    out.print(f"Stations: {up} of {len(layout.stations)} up.")
    resources = [
        _resource(each, client.health.get(each.id), held.get(each.id, [])) for each in layout.resources
    ]
    resources.sort(key=lambda row: (row[1] == "up", not row[-1]))
    if resources:
        headers = ["Resource", "State", "Reason", "Capacity", "Held by"]
        out.print(table(headers, resources if everything else resources[:ROWS]))
    if len(resources) > ROWS and not everything:
        out.print(f"Resources: {len(resources)}. --all lists the rest.")
    for health in client.health.values():
        if health.alarm:
            out.print(printable(f"Alarm at {health.station}: {health.alarm}."))
    for _, host in sorted(client.hosts.items()):
        out.print(printable(_describe(host, live, layout.digest)))


def _back(health: StationHealth, now: float) -> str:
    if health.back_at is None:
        return ""
    left = health.back_at - now
    return f", back in {_in_words(left)}" if left >= 0 else f", {_in_words(-left)} late"


def _resource(resource: Resource, health: StationHealth | None, holders: list[str]) -> tuple[str, ...]:
    capacity = f"{resource.capacity}{' direction' if resource.shared else ''}"
    held = " ".join(holders[:NAMED]) + (f" and {len(holders) - NAMED} more" if len(holders) > NAMED else "")
    state, reason = (health.state, health.reason or "") if health else ("unknown", "")
    return resource.id, state, reason, capacity + "s" * bool(resource.shared and resource.capacity > 1), held


def _describe(host: Presence, live: bool, digest: str) -> str:
    facts = [
        host.phase if live else "gone",
        *(f"{n} dropped as {cause}" for cause, n in host.dropped.items()),
    ]
    if host.layout and host.layout != digest:
        facts.append("with a layout that differs from this file")
    return f"Host {host.shard}/{host.shards}: {', '.join(facts)}."


def _status(product: ProductStatus) -> str:
    return product.status + ", in rework" * bool(product.rework and product.finished is None)


def _in_words(seconds: float) -> str:
    if seconds < 120:
        return f"{max(0, seconds):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _ahead(status: ProductStatus) -> str:
    ahead = status.route[status.inside :] if status.finished is None else ()
    return " ".join(ahead if len(ahead) <= AHEAD else (*ahead[: AHEAD - 2], "…", ahead[-1]))
