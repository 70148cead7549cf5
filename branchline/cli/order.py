"""`branchline order`: submit, list, prioritise, cancel and locate."""

import sys
import uuid
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from branchline.cli import status
from branchline.cli.options import AMOUNT, SECONDS, broker_options, split_steps
from branchline.cli.output import json_option, print_json, printable
from branchline.cli.remote import timeout_option, with_client
from branchline.client import Client, Rejected
from branchline.files import load_layout, load_scenario
from branchline.files.rows import load_rows
from bus.broker import Broker
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import MAX_PRIORITY, WorkOrder, check_orders

_layout = click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
_PRIORITY = click.IntRange(-MAX_PRIORITY, MAX_PRIORITY)


class _SubmitByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.commands, "-h", "--help")
        if not named and len(args) > 1 and args[1] in self.commands and not args[0].startswith("-"):
            return super().parse_args(ctx, [args[1], args[0], *args[2:]])
        return super().parse_args(ctx, args if named else ["submit", *args])


@click.group(cls=_SubmitByDefault)
def command() -> None:
    """Submit and manage orders at a running controller.

    \b
      branchline order LAYOUT --id p1 --start q1 --steps q8
      branchline order LAYOUT --start in --recipe door --carrier 7
      branchline order LAYOUT --file orders.csv
    """


command.add_command(status.command, "list")


@command.command()
@_layout
@click.option("--id", help="The product's id; the same id twice is one product.  [default: a new one]")
@click.option("--start", "--from", metavar="STATION", help="Where it is loaded.")
@click.option(
    "--steps",
    "--order",
    multiple=True,
    metavar="X,Y",
    help="Stations or operations, in order. X=70s gives one a time.",
)
@click.option("--recipe", metavar="NAME", help="One of the layout's, in place of --steps.")
@click.option("--type", metavar="NAME", help="A change of type calls for a set-up.  [default: the recipe]")
@click.option("--carrier", metavar="NAME", help="Its pallet. Orders with one carrier run one after another.")
@click.option(
    "--file",
    "--csv",
    type=click.Path(path_type=Path),
    help="A CSV or xlsx table with an order a row, or a scenario, whose products are all ordered at once.",
)
@click.option("--policy", metavar="NAME", help="One that the controller has, in place of its default.")
@click.option("--beta", type=AMOUNT, help="The weight of risk.")
@click.option("--priority", type=_PRIORITY, help="Higher goes first.")
@click.option("--deadline", type=SECONDS, help="Hard bound on the time to finish.")
@click.option("--due", type=SECONDS, help="Soft bound on the time to finish.")
@click.option("--lateness-price", type=AMOUNT, help="Price of each second past --due.")
@click.option("--waiting-price", type=AMOUNT, help="Price of a second in a queue; 0 ignores congestion.")
@click.option("--stranding-price", type=AMOUNT, help="Price of being stranded, for the policy reliability.")
@click.option("--wait", is_flag=True, help="Wait until the products are finished.")
@broker_options
@timeout_option
@json_option
def submit(
    layout_file: Path,
    file: Path | None,
    wait: bool,
    broker: Broker,
    prefix: str,
    timeout: float,
    as_json: bool,
    **fields: Any,
) -> None:
    """Order products (the default). Exits 1 if one is rejected, or with --wait is not delivered."""
    layout = load_layout(layout_file)
    orders = _orders(layout, file, {name: value for name, value in fields.items() if value not in (None, ())})

    async def place(client: Client) -> list[dict[str, Any]]:
        rejected = await client.submit_all(orders)
        outcomes: list[dict[str, Any]] = []
        for order in orders:
            if order.id in rejected:
                outcomes.append({"id": order.id, "status": "rejected", "reason": rejected[order.id]})
            elif wait:
                outcomes.append(await _outcome(client, order.id))
            else:
                outcomes.append({"id": order.id, "status": "accepted"})
            if note := client.notes.get(order.id):
                outcomes[-1] |= {"earlier": True, "note": note}
        return outcomes

    outcomes = with_client(layout, broker, prefix, timeout, place)
    if as_json:
        print_json({"products": outcomes})
    for each in [] if as_json else outcomes:
        detail = each.get("reason") or " ".join(each.get("path", ()))
        click.echo(printable(f"{each['id']}: {each['status']}{detail and f': {detail}'}"))
        if "note" in each:
            click.echo(printable(f"{each['id']}: {each['note']}; choose a new id for a new product"))
    sys.exit(0 if all(each["status"] in ("accepted", "delivered") for each in outcomes) else 1)


async def _outcome(client: Client, id: str) -> dict[str, Any]:
    try:
        return (await client.wait(id)).model_dump(mode="json")
    except Rejected:
        return {"id": id, "status": "archived", "reason": "it was finished earlier; choose a new id"}


def _orders(layout: Layout, file: Path | None, given: dict[str, Any]) -> list[WorkOrder]:
    if file and given:
        raise click.UsageError(f"with --file, put {next(iter(given))} in the file")
    if file and file.suffix.lower() in (".yaml", ".yml", ".json"):
        rows = [(f"{file}: product {order.id}", order) for _, order in load_scenario(file)[0].orders(seed=0)]
    elif file:
        rows = load_rows(file, WorkOrder, unique="id")
    elif "start" in given and ("steps" in given) != ("recipe" in given):
        fields = {"id": f"p-{uuid.uuid4().hex[:8]}", **given}
        if "steps" in given:
            fields["steps"] = split_steps(given["steps"], layout)
        try:
            rows = [("the order", WorkOrder.model_validate(fields))]
        except ValidationError as error:
            fault = error.errors()[0]
            flag = next(iter(fault["loc"]), "steps")
            raise InputError(f"--{flag}: {fault['msg'].removeprefix('Value error, ')}") from None
    else:
        raise click.UsageError("give --start and --steps, or --start and --recipe, or --file")
    check_orders(layout, rows)
    return [order for _, order in rows]


def _amend(
    change: Callable[[Client], Awaitable[None]],
    id: str,
    layout_file: Path,
    broker: Broker,
    prefix: str,
    timeout: float,
    as_json: bool,
) -> None:
    async def request(client: Client) -> str | None:
        await change(client)
        return client.notes.get(id)

    note = with_client(load_layout(layout_file), broker, prefix, timeout, request)
    if as_json:
        print_json({"id": id, "ok": True} | ({"note": note} if note else {}))
    else:
        click.echo(printable(f"{id}: done" + (f"; {note}" if note else "")))


@command.command()
@_layout
@click.argument("id")
@broker_options
@timeout_option
@json_option
def cancel(id: str, **where: Any) -> None:
    """Give up an order. A product in the plant is unloaded where it stands."""
    _amend(lambda client: client.cancel(id), id, **where)


@command.command(context_settings={"ignore_unknown_options": True})
@_layout
@click.argument("id")
@click.argument("priority", type=_PRIORITY)
@broker_options
@timeout_option
@json_option
def prioritise(id: str, priority: int, **where: Any) -> None:
    """Set a product's priority. Higher goes first."""
    _amend(lambda client: client.prioritise(id, priority), id, **where)


@command.command()
@_layout
@click.argument("id")
@click.option("--at", metavar="STATION", help="Where it really is.")
@click.option("--processed", is_flag=True, help="Its work there is done.")
@click.option("--verdict", metavar="NAME", help="Its work there is done, with this verdict, such as reject.")
@click.option("--removed", is_flag=True, help="It was taken out of the plant.")
@broker_options
@timeout_option
@json_option
def locate(
    id: str, at: str | None, processed: bool, verdict: str | None, removed: bool, **where: Any
) -> None:
    """Say where a product really is, or that it was taken out."""
    if removed == (at is not None) or (removed and (processed or verdict)):
        raise click.UsageError("give --at, with or without --processed or --verdict, or else --removed")
    _amend(
        lambda client: client.locate(id, at, removed=removed, processed=processed, verdict=verdict),
        id,
        **where,
    )
