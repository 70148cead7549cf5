"""`branchline import`"""

from dataclasses import asdict
from pathlib import Path
from typing import get_args

import click

from branchline.cli.output import json_option, print_json, printable, start_logging
from branchline.files.text import write_text
from branchline.files.writer import layout_json, layout_yaml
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
    name: str | None,
    speed: float,
    chart: ChartValues,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Convert a plant from another tool's file.

    Reads openTCS plant models, VDMA LIF, GraphML, and station and link tables or a from-to chart in
    CSV or xlsx. It finds the format itself and reports what it dropped or assumed.

    \b
      branchline import Demo-01.xml -o plant.yaml
      branchline import stations.csv links.csv -o plant.yaml
    """
    start_logging("warning")
    if output and output.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{output}: this is the file to import; give -o another name")
    imported = import_layout(*files, options=Options(name, speed, chart, encoding))
    layout, warnings = imported.layout, review_layout(imported.layout)
    if output:
        write_text(output, layout_json(layout) if output.suffix.lower() == ".json" else layout_yaml(layout))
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
        )
        return
    if not output:
        click.echo(layout_yaml(layout).encode(), nl=False)
    for line in (*_report(imported, output), *(f"Warning: {warning}" for warning in warnings)):
        click.echo(printable(line), err=not output)


def _report(imported: Imported, output: Path | None) -> list[str]:
    layout = imported.layout
    found = ", ".join(f"{what}: {count}" for what, count in imported.found.items() if count)
    lines = [
        f"Read {imported.format} ({found})",
        f"Wrote {output or layout.name} (stations: {len(layout.stations)}, links: {len(layout.links)}, "
        f"operations: {len(layout.operations)}, strongly connected parts: {imported.parts})",
    ]
    for note in imported.notes:
        lines.append(f"{note.kind.title()}: {note.message}" + f" ({abridged(note.items)})" * bool(note.items))
    return lines
