"""`branchline state`: show, back up, restore and copy a controller's memory."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import click

from agents.store.address import Database, read_address
from agents.store.backup import read_state, write_backup, write_state
from agents.store.records import Snapshot, StoreError
from branchline.cli.options import Callback
from branchline.cli.output import console, json_option, print_json, printable, table

SHOWN_PRODUCTS = 100

_replace = click.option("--replace", is_flag=True, help="Replace what is there.")


def _choice(function: Callback) -> Callback:
    shard = click.option("--shard", type=int, metavar="I", help="Which shard, counted from 0, in a database.")
    return click.option("--plant", metavar="NAME", help="Which plant, in a database.")(shard(function))


@click.group()
def command() -> None:
    """Show, back up, restore and copy a controller's state.

    A STATE is what `run --state` takes: a folder, or postgresql://user@host/database.
    """


@command.command()
@click.argument("state", metavar="STATE|BACKUP")
@_choice
@json_option
def show(state: str, plant: str | None, shard: int | None, as_json: bool) -> None:
    """Say whose state it is and what it holds, and check every record. Its host may be running."""
    with read_state(read_address(state), plant, shard) as snapshot:
        summary = _summary(snapshot)
    if as_json:
        print_json(summary)
        return
    whose = "Shard {shard}/{shards} of {plant}" if summary["plant"] else "No plant yet"
    click.echo(printable(f"{whose}: {{commits:,}} commits, format version {{format}}".format(**summary)))
    out, products = console(), summary["products"]
    out.print(table(["records", "count"], summary["records"].items()))
    if products:
        rows = [product.values() for product in products[:SHOWN_PRODUCTS]]
        out.print(table(["product", "status", "at", "open command"], map(list, rows)))
    more = f"; --json lists those past the first {SHOWN_PRODUCTS}" if len(products) > SHOWN_PRODUCTS else ""
    click.echo(f"Products inside the plant or waiting to enter: {len(products):,}{more}")


@command.command()
@click.argument("state")
@click.argument("file")
@_choice
@_replace
def backup(state: str, file: str, plant: str | None, shard: int | None, replace: bool) -> None:
    """Write the state as of one commit to FILE. Its host may be running."""
    if isinstance(target := read_address(file), Database):
        raise StoreError("a backup is a file; `branchline state copy` writes to a database")
    with read_state(read_address(state), plant, shard) as snapshot:
        write_backup(target, snapshot, replace)
    click.echo(printable(f"Wrote {target}, as of commit {snapshot.commits:,}"))


@command.command()
@click.argument("file")
@click.argument("state")
@_replace
def restore(file: str, state: str, replace: bool) -> None:
    """Make the backup FILE the state. Its host must be stopped."""
    _transfer(read_address(file), read_address(state), None, None, replace)


@command.command()
@click.argument("source")
@click.argument("target")
@_choice
@_replace
def copy(source: str, target: str, plant: str | None, shard: int | None, replace: bool) -> None:
    """Copy one STATE to another, such as a folder to PostgreSQL. Their hosts must be stopped."""
    _transfer(read_address(source), read_address(target), plant, shard, replace)


def _transfer(
    source: Path | Database, target: Path | Database, plant: str | None, shard: int | None, replace: bool
) -> None:
    with read_state(source, plant, shard, alone=True) as snapshot:
        aside = write_state(target, snapshot, replace)
    click.echo(printable(f"{target} now holds the state as of commit {snapshot.commits:,}"))
    if aside:
        click.echo(printable(f"What it held is in {aside}"))


def _summary(snapshot: Snapshot) -> dict[str, Any]:
    """From plain JSON, since the state may be of an older format."""
    owner: dict[str, Any] = {}
    counts: Counter[str] = Counter()
    products = []
    for kind, key, body in snapshot.records:
        counts[kind] += 1
        if kind == "owner":
            owner = json.loads(body)
        elif kind == "product" and (memory := json.loads(body))["left"] is None:
            at, task = memory["at"] if memory["inside"] else None, memory["errand"]
            products.append(
                {"id": key, "status": memory["status"], "at": at, "command": task and task["action"]}
            )
    return {
        "version": 1,
        **{key: owner.get(key) for key in ("plant", "shard", "shards")},
        "format": snapshot.version,
        "identity": snapshot.identity,
        "commits": snapshot.commits,
        "records": dict(sorted(counts.items())),
        "products": sorted(products, key=lambda product: product["at"] is None),
    }
