"""`branchline import`"""

import os
from dataclasses import asdict
from pathlib import Path
from typing import get_args

import click

from branchline.cli.output import json_option, print_json, printable, start_logging
from branchline.files.writer import layout_document, layout_yaml, write_document
from branchline.importers import Imported, Options, import_layout
from branchline.importers.draft import ChartValues
from branchline.review import abridged, review_layout
from pta_mpc.model.errors import InputError


@click.command("import")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The layout to write, YAML or .json. Without it, YAML goes to stdout.",
)
@click.option(
    "--scenario",
    type=click.Path(dir_okay=False, path_type=Path),
    help="For a job shop: the scenario to write, which orders every job at once.",
)
@click.option("--instance", metavar="NAME", help="Which job shop to take, from a file that has several.")
@click.option("--name", help="The layout's name, which is part of its MQTT topics.")
@click.option(
    "--speed",
    type=click.FloatRange(1e-6, 1e6),
    default=1.0,
    show_default=True,
    help="Metres per second, where the file has distances and no speed.",
)
@click.option(
    "--chart",
    type=click.Choice(get_args(ChartValues)),
    default="duration",
    show_default=True,
    help="What the numbers in a from-to chart are.",
)
@click.option("--encoding", help="The code page of a file that does not mark it, such as cp1250.")
@json_option
def command(
    files: tuple[Path, ...],
    output: Path | None,
    scenario: Path | None,
    instance: str | None,
    name: str | None,
    speed: float,
    chart: ChartValues,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Convert a plant from another tool's file.

    Reads openTCS plant models, VDMA LIF, GraphML, job-shop benchmarks, and station and link tables or
    a from-to chart in CSV or xlsx. It finds the format itself and reports what it dropped or assumed.

    \b
      branchline import Demo-01.xml -o plant.yaml
      branchline import stations.csv links.csv -o plant.yaml
      branchline import mk01.fjs -o shop.yaml --scenario jobs.yaml
    """
    start_logging("warning")
    for flag, target in (("-o", output), ("--scenario", scenario)):
        if target and target.resolve() in [file.resolve() for file in files]:
            raise InputError(f"{target}: this is the file to import; give {flag} another name")
    if scenario and (not output or output.resolve() == scenario.resolve()):
        raise InputError("--scenario needs -o with another name, for the layout that it refers to")
    imported = import_layout(*files, options=Options(name, speed, chart, encoding, instance))
    layout, warnings = (
        imported.layout,
        review_layout(imported.layout, ["cost" if imported.products else "pcm"]),
    )
    if scenario and not imported.products:
        raise InputError(f"--scenario: {files[0]} is no job shop, so it has no orders to write")
    if output:
        write_document(output, layout_document(layout))
    if output and scenario:
        document = {"version": 1, "layout": _seen_from(scenario, output), "policy": "cost"}
        write_document(scenario, document | {"products": imported.products})
    if as_json:
        print_json(
            {
                "format": imported.format,
                "found": imported.found,
                "name": layout.name,
                "stations": len(layout.stations),
                "links": len(layout.links),
                "strongly_connected_parts": imported.parts,
                "places": imported.places,
                "notes": [asdict(note) for note in imported.notes],
                "warnings": [asdict(warning) for warning in warnings],
            }
            | ({"output": str(output)} if output else {"layout": layout.model_dump(exclude_defaults=True)})
            | ({"scenario": str(scenario)} if scenario else {})
        )
        return
    if not output:
        click.echo(layout_yaml(layout).encode(), nl=False)
    for line in (*_report(imported, output, scenario), *(f"Warning: {warning}" for warning in warnings)):
        click.echo(printable(line), err=not output)


def _seen_from(scenario: Path, layout: Path) -> str:
    try:
        return Path(os.path.relpath(layout.resolve(), scenario.parent.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return layout.resolve().as_posix()


def _report(imported: Imported, output: Path | None, scenario: Path | None) -> list[str]:
    layout = imported.layout
    found = ", ".join(f"{what}: {count}" for what, count in imported.found.items() if count)
    lines = [
        f"Read {imported.format} ({found})",
        f"Wrote {output or layout.name} (stations: {len(layout.stations)}, links: {len(layout.links)}, "
        + (f"recipes: {len(layout.recipes)}" if layout.recipes else f"operations: {len(layout.operations)}")
        + f", strongly connected parts: {imported.parts})",
    ]
    if scenario:
        lines.append(f"Wrote {scenario} (products: {len(imported.products)})")
    for note in imported.notes:
        lines.append(f"{note.kind.title()}: {note.message}" + f" ({abridged(note.items)})" * bool(note.items))
    return lines
