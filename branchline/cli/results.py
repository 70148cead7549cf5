"""What `simulate` and `report` share: the flags for results, and the summary in the terminal."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from branchline.cli.options import POSITIVE_SECONDS, SECONDS, Callback
from branchline.cli.output import console, printable, table
from branchline.files.text import check_writable
from branchline.reports import summary
from plant_sim.figures.results import Results
from pta_mpc.model.errors import InputError

Outputs = dict[str, Path]

SHOWN_PRODUCTS = 10
SHOWN_STATIONS = 8
SHOWN_TYPES = 6
SHOWN_PATH = 24
_FILES = {
    "visits": "Write a row for each visit to this CSV file.",
    "html": "Write the results as one page, with charts.",
    "xlsx": "Write the results as a workbook.",
}


def results_options(function: Callback) -> Callback:
    """Pass `outputs: Outputs`, `until` and `warm_up` to a command."""

    @functools.wraps(function)
    def call(*arguments: Any, **others: Any) -> Any:
        outputs = {name: path for name in _FILES if (path := others.pop(name))}
        return function(*arguments, outputs=outputs, **others)

    decorated: Callback = call
    for name, text in reversed(_FILES.items()):
        decorated = click.option(f"--{name}", type=click.Path(path_type=Path), metavar="FILE", help=text)(
            decorated
        )
    warm_up = click.option(
        "--warm-up", type=SECONDS, metavar="TIME", help="Leave this much out of the figures."
    )
    until = click.option("--until", type=POSITIVE_SECONDS, metavar="TIME", help="Stop there, such as at 8h.")
    return until(warm_up(decorated))


def check_outputs(outputs: Outputs, others: Iterable[Path | None]) -> None:
    """Before the run, so that its results are not lost and overwrite none of the `others`."""
    taken = {path.resolve() for path in others if path}
    for name, path in outputs.items():
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"{path}: this command already uses that file; give --{name} another name")
        taken.add(path.resolve())


def show(results: Results, title: str) -> None:
    out, layout = console(), results.layout
    assert layout is not None
    listed = results.products
    if len(listed) > SHOWN_PRODUCTS:
        listed = [each for each in listed if each.status not in ("delivered", "running", "queued")]
    first = listed[:SHOWN_PRODUCTS]
    rows = [
        (p.id, p.status, _path(p.path), p.value, finished, p.reason or "")
        for p, finished in zip(first, summary.durations([p.finished for p in first]), strict=True)
    ]
    out.print(printable(title), style="bold")
    if rows:
        out.print(table(["Product", "Status", "Path", "Value", "Finished", "Reason"], rows))
    if len(listed) > SHOWN_PRODUCTS:
        out.print(f"… and {len(listed) - SHOWN_PRODUCTS} more like these; --json lists all.")
    out.print(printable(" ".join(summary.overview(results))))
    if not results.measured:
        return
    # Where every product is a type of its own, as in a job shop, a few of them tell nothing.
    shown = 0 if SHOWN_TYPES < len(results.types) == len(results.products) else SHOWN_TYPES
    out.print(table(*summary.flow_table(results, shown)))
    if len(results.types) > shown > 0:
        out.print(f"… and {len(results.types) - SHOWN_TYPES} more types; --html shows all.\n")
    out.print("\n".join(map(printable, summary.evidence(results, layout))))
    if stations := summary.by_load(results, layout)[:SHOWN_STATIONS]:
        out.print(table(*summary.station_table(results, stations)))


def _path(path: list[str]) -> str:
    half = SHOWN_PATH // 2
    return " ".join(path if len(path) <= SHOWN_PATH else (*path[:half], "…", *path[-half:]))
