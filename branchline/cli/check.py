"""`branchline check`"""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from branchline.cli.output import json_option, print_json, printable, start_logging
from branchline.files import load_gateways, load_layout
from branchline.files.models import kind_of, layout_in, scenario_in
from branchline.files.tree import Document
from branchline.review import Finding, review_gateways, review_layout, review_orders
from pta_mpc.model.layout import Layout

_Result = tuple[str, dict[str, int], list[Finding]]
_NO_LAYOUT = Finding("no-layout", "station names are checked only with --layout")


@click.command("check")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--layout",
    "layout_file",
    type=click.Path(path_type=Path),
    help="The layout whose stations a gateway file or an order table names.",
)
@click.option("--strict", is_flag=True, help="Exit with 1 if there is a warning.")
@json_option
def command(file: Path, layout_file: Path | None, strict: bool, as_json: bool) -> None:
    """Validate a layout, scenario, gateway file or order table.

    It also warns of what will disappoint: unreachable stations, dead ends, operations that
    nobody offers, and too few standby links for `pcm` to differ from `cost`.
    """
    start_logging("warning")
    kind, counts, warnings = _check(file, load_layout(layout_file) if layout_file else None)
    if as_json:
        found = [asdict(warning) for warning in warnings]
        print_json({"file": str(file), "kind": kind, "valid": True, **counts, "warnings": found})
    else:
        summary = ", ".join(f"{what.replace('_', ' ')}: {count}" for what, count in counts.items())
        for line in (f"{file}: valid {kind} ({summary})", *(f"Warning: {warning}" for warning in warnings)):
            click.echo(printable(line))
    if strict and warnings:
        sys.exit(1)


def _check(file: Path, layout: Layout | None) -> _Result:
    if file.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        return _check_orders(file, layout)
    document = Document.read(file)
    kind = None if file.suffix.lower() in (".xml", ".graphml") else kind_of(document)
    if kind == "gateway file":
        gateways = load_gateways(file, layout)
        return (
            kind,
            {"stations": len(gateways.stations)},
            review_gateways(layout, gateways) if layout else [_NO_LAYOUT],
        )
    if kind == "scenario":
        scenario, layout = scenario_in(document)
        orders = [order for _, order in scenario.orders(0)]
        counts = {"products": len(orders), "events": len(scenario.events), "stations": len(layout.stations)}
        policies = {order.policy or scenario.policy for order in orders} or {scenario.policy}
        return kind, counts, review_orders(layout, orders) + review_layout(layout, policies)
    layout = layout_in(document)
    counts = {
        "stations": len(layout.stations),
        "links": len(layout.links),
        "standby_links": sum(map(layout.is_standby, layout.links)),
        "operations": len(layout.operations),
    }
    counts |= {key: len(given) for key in ("resources", "recipes") if (given := getattr(layout, key))}
    return "layout", counts, review_layout(layout)


def _check_orders(file: Path, layout: Layout | None) -> _Result:
    from branchline.files.rows import load_rows
    from pta_mpc.model.order import WorkOrder, check_orders

    rows = load_rows(file, WorkOrder, unique="id")
    if layout:
        check_orders(layout, rows)
    warnings = review_orders(layout, (order for _, order in rows)) if layout else [_NO_LAYOUT]
    return "order table", {"orders": len(rows)}, warnings
