"""What `compare` and `advise --output` share: the size of a study, its progress, and Ctrl-C."""

import functools
import logging
import sys
import time
from collections.abc import Sequence
from contextlib import closing, nullcontext, suppress
from textwrap import fill
from typing import Any, NamedTuple

import click
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from branchline.cli.options import Callback
from branchline.cli.output import console, printable, start_logging, table
from branchline.reports.summary import Table
from branchline.studies.comparing import all_cores
from plant_sim.studies.cluster import Cluster
from plant_sim.studies.study import DEFAULT_RUNS, MAX_RUNS, Study

MAX_JOBS = 256
INTERRUPTED = 130
"""The exit status that shells give to Ctrl-C."""
WIDE = 120
"""In a terminal with fewer columns, a table is set more tightly."""
LINE_EVERY = 10.0
"""The seconds between two lines of progress, where there is no terminal for a bar."""


class StudyFlags(NamedTuple):
    runs: int | None
    precision: str | None
    seed: int
    jobs: int | None
    cluster: str | None


def study_options(function: Callback) -> Callback:
    """Pass `study: StudyFlags` to a command."""

    @click.option(
        "--runs",
        type=click.IntRange(1, MAX_RUNS),
        help=f"Runs of each variant.  [default: what fits into a minute, and {DEFAULT_RUNS} at most]",
    )
    @click.option("--precision", metavar="2%", help="Stop when throughput is known this well, or at --runs.")
    @click.option("--seed", type=int, default=0, show_default=True, help="The seed of the first run.")
    @click.option("--jobs", type=click.IntRange(1, MAX_JOBS), help="Processes.  [default: one for each core]")
    @click.option("--cluster", metavar="ADDRESS", help="Run on the workers of this Dask scheduler instead.")
    @functools.wraps(function)
    def call(*arguments: Any, **others: Any) -> Any:
        flags = StudyFlags(*map(others.pop, StudyFlags._fields))
        if flags.jobs and flags.cluster is not None:
            raise click.UsageError("give either --jobs or --cluster")
        return function(*arguments, study=flags, **others)

    return call


def carry_out(study: Study, flags: StudyFlags) -> None:
    """Make the runs and show the progress. After Ctrl-C, the study holds the runs that were complete."""
    start_logging("error")
    logging.getLogger("plant_sim.studies").setLevel(logging.WARNING)
    errors = console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    began = told = time.monotonic()
    with (
        suppress(KeyboardInterrupt),
        nullcontext() if flags.cluster is None else Cluster(flags.cluster) as executor,
        Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar,
        closing(study.run(executor or flags.jobs or all_cores())) as steps,
    ):
        task = bar.add_task(_state(study, None), total=1)
        for _ in steps:
            left, now = study.time_left(), time.monotonic()
            done = 0 if left is None else (now - began) / (now - began + left)
            bar.update(task, description=_state(study, left), completed=done)
            if not errors.is_terminal and now > told + LINE_EVERY:
                told = now
                click.echo(_state(study, left), err=True)
        bar.update(task, completed=1)
    if not study.runs:
        click.echo("Interrupted before every variant had had one run, so there are no results.", err=True)
        sys.exit(INTERRUPTED)


def _state(study: Study, left: float | None) -> str:
    count = len(study.variants)
    state = f"Runs of {count} variant{'s' * (count > 1)}: {study.runs:,} done"
    if left is None:
        return state
    return f"{state}, about {f'{max(1, round(left))} s' if left < 100 else f'{left / 60:,.0f} min'} left"


def show(title: str, figures: Table, notes: Sequence[str], findings: Sequence[str]) -> None:
    """Print the table of a study, and last what it shows, where the eye comes to rest."""
    out = console()
    out.print(printable(title), style="bold")
    headers, rows = figures
    if is_narrow := out.width < WIDE:
        rows = [[cell.replace(" … ", "…") for cell in row] for row in rows]
    built = table(headers, [list(map(_cell, row)) for row in rows])
    if is_narrow:
        built.padding, built.pad_edge = (0, 1, 0, 0), False
        for column, header in zip(built.columns, headers, strict=True):
            column.header = Text(fill(printable(header).replace(".", ". "), 10, break_long_words=False))
    out.print(built)
    out.print("\n".join(notes), style="dim", end="\n\n")
    for finding in findings:
        out.print(printable(finding), soft_wrap=not out.is_terminal)


def _cell(text: str) -> Text:
    mean, newline, interval = text.partition("\n")
    return Text.assemble(printable(mean), newline, (printable(interval), "dim"))


def leave(study: Study) -> None:
    """Exit with the status that tells how the study went, unless all is well."""
    if any(each.objections for own in study.outcomes() for each in own):
        click.echo("Error: the simulated equipment objected to a command", err=True)
        sys.exit(1)
    if study.ending == "interrupted":
        sys.exit(INTERRUPTED)
