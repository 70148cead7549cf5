"""`branchline draw`"""

from itertools import pairwise
from pathlib import Path

import click

from branchline.cli.output import json_option, print_json, printable
from branchline.drawing import draw_svg, positions
from branchline.files import load_layout
from branchline.files.text import write_text
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout


@click.command("draw")
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@click.option("-o", "--output", help="The SVG to write, or - for stdout. [default: LAYOUT's name with .svg]")
@click.option("--route", "routes", multiple=True, metavar="A,B,…", help="A route to show. May be repeated.")
@click.option("--failed", multiple=True, metavar="A,B->C,…", help="Stations and links to show as failed.")
@click.option("--title", help="The heading. [default: the layout's name]")
@json_option
def command(
    layout_file: Path,
    output: str | None,
    routes: tuple[str, ...],
    failed: tuple[str, ...],
    title: str | None,
    as_json: bool,
) -> None:
    """Draw a layout as an SVG picture.

    Stations without a position are placed by their links, as loops, lines and grids.
    """
    layout = load_layout(layout_file)
    target = output or f"{layout_file.stem}.svg"
    if target != "-" and not target.lower().endswith(".svg"):
        raise InputError(f"{target}: the picture is an SVG; give -o a name that ends in .svg")
    parts = [*layout.station, *layout.link_names]
    broken = [name for text in failed for name in _names(text, parts, "--failed", "station or link")]
    svg = draw_svg(layout, {route: _route(route, layout) for route in routes}, broken, title)
    if target != "-":
        write_text(Path(target), svg)
    if as_json:
        print_json({"positions": positions(layout)} | ({"svg": svg} if target == "-" else {"output": target}))
    else:
        click.echo(svg.encode() if target == "-" else printable(f"Wrote {target}"))


def _names(text: str, known: list[str], option: str, kind: str) -> list[str]:
    names = [text] if text in known else [name.strip() for name in text.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"{option}: {unknown(kind, name, known)}")
    return names


def _route(text: str, layout: Layout) -> list[str]:
    route = _names(text, list(layout.station), "--route", "station")
    for source, target in pairwise(route):
        if (source, target) not in layout.link:
            raise InputError(f"--route: there is no link from {source!r} to {target!r}")
    return route
