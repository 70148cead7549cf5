"""The nodes of OPC UA servers, to copy into a gateway file."""

import asyncio
from collections.abc import Mapping
from typing import Any

import click

from agents.gateways.direct.addresses import Endpoint, node_id
from agents.gateways.direct.driver import explain
from agents.gateways.direct.plc import import_driver
from agents.gateways.direct.settings import Connection
from branchline.cli.output import print_json, printable
from pta_mpc.model.errors import InputError

_WIDEST_COLUMN = 60


def list_nodes(servers: Mapping[Endpoint, Connection], start: str | None, as_json: bool) -> bool:
    """Whether every server could be listed."""
    try:
        start = start and node_id(start)
    except ValueError as error:
        raise InputError(f"--node: {error}") from None
    module, listings = import_driver("opcua", "opcua_browse"), []
    for endpoint, connection in servers.items():
        nodes, complete, problem = [], False, None
        try:
            nodes, complete = asyncio.run(module.browse(endpoint, connection, start))
        except InputError:
            raise
        except Exception as error:
            problem = explain(error)
        rows = [node._asdict() for node in nodes]
        listings.append({"endpoint": str(endpoint), "nodes": rows, "complete": complete, "problem": problem})
        if problem:
            click.echo(printable(f"Error: {endpoint}: {problem}"), err=True)
        elif not as_json:
            _print(endpoint, rows)
        if not (complete or problem):
            click.echo(f"Only the first {len(rows):,} nodes are shown; start lower with --node.", err=True)
    if as_json:
        print_json({"servers": listings})
    return not any(each["problem"] for each in listings)


def _print(endpoint: Endpoint, nodes: list[dict[str, Any]]) -> None:
    """A line for each node, never wrapped, so that it can be searched and copied."""
    rows = [["Path", "Node id", "Type", "Access", "Value"]]
    for node in nodes:
        access = {None: "", True: "write", False: "read"}[node["writable"]]
        value = node["fault"] or ("" if node["value"] is None else str(node["value"]))
        rows.append(
            [printable(each) for each in (node["path"], node["id"], node["type"] or "", access, value)]
        )
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    click.echo(str(endpoint))
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
