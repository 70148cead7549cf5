"""`branchline compare`: policies side by side, over many runs."""

import logging
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
from rich.progress import Progress
from rich.text import Text

from branchline.cli.options import AMOUNT, split_commas
from branchline.cli.output import console, json_option, print_json, start_logging, table
from branchline.cli.subject import load_subject, subject_options
from branchline.files.text import check_writable, write_text
from branchline.simulation import with_overrides
from branchline.studies.comparing import DEFAULT_POLICIES, DEFAULT_RUNS, all_cores, compare
from branchline.studies.tables import HEADERS, as_csv, notes, rows
from plant_sim.studies.cluster import Cluster
from plant_sim.studies.comparison import MAX_RUNS

MAX_JOBS = 256


def _amounts(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[float]:
    return [AMOUNT.convert(text, parameter, context) for text in split_commas(values)]


@click.command()
@subject_options
@click.option(
    "--policy", "policies", multiple=True, metavar="X,Y", help=f"[default: {','.join(DEFAULT_POLICIES)}]"
)
@click.option(
    "--beta", "betas", multiple=True, metavar="B,B", callback=_amounts, help="Weights of risk to try."
)
@click.option(
    "--stranding-price",
    "stranding_prices",
    multiple=True,
    metavar="P,P",
    callback=_amounts,
    help="Prices of being stranded to try, for the policy reliability.",
)
@click.option("--dispatch", multiple=True, metavar="X,Y", help="Dispatch rules to try, each at all stations.")
@click.option("--waiting-price", type=AMOUNT, help="Price of a second in a queue; 0 ignores congestion.")
@click.option(
    "--runs", type=click.IntRange(1, MAX_RUNS), default=DEFAULT_RUNS, show_default=True, help="For each."
)
@click.option("--seed", type=int, default=0, show_default=True, help="Of the first run.")
@click.option("--jobs", type=click.IntRange(1, MAX_JOBS), help="Processes.  [default: one for each core]")
@click.option("--cluster", metavar="ADDRESS", help="Run on the workers of this Dask scheduler instead.")
@click.option("--csv", "csv_file", type=click.Path(path_type=Path), help="Also write the table here.")
@click.option(
    "--html", "html_file", type=click.Path(path_type=Path), help="Also write a report with plots here."
)
@json_option
def command(
    file: Path,
    start: str | None,
    order: tuple[str, ...],
    policies: tuple[str, ...],
    dispatch: tuple[str, ...],
    waiting_price: float | None,
    runs: int,
    jobs: int | None,
    cluster: str | None,
    csv_file: Path | None,
    html_file: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Compare policies over many seeded runs, with the same failures for each.

    A layout stands for a scenario with one product. A lone product sets off into a whole plant,
    as with `random_failures_from: first-move`. Exits 1 if the equipment objects to a command.
    """
    if jobs and cluster is not None:
        raise click.UsageError("give either --jobs or --cluster")
    start_logging("error")
    logging.getLogger("plant_sim.studies").setLevel(logging.WARNING)
    scenario, layout = load_subject(file, start, order)
    for output in filter(None, (csv_file, html_file)):
        check_writable(output)
    if not (dispatch or scenario.events or (scenario.random_failures and layout.has_failure_rates)):
        remedy = "give stations an `mtbf`" if scenario.random_failures else "switch `random_failures` on"
        click.echo(f"Warning: nothing fails here; {remedy}, or give the scenario events", err=True)
    errors = console(stderr=True)
    with (
        nullcontext() if cluster is None else Cluster(cluster) as executor,
        Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar,
    ):
        task = bar.add_task("Runs", total=runs)
        comparison = compare(
            (with_overrides(scenario, waiting_price=waiting_price), layout),
            policies=split_commas(policies) or DEFAULT_POLICIES,
            dispatch=split_commas(dispatch),
            runs=runs,
            jobs=1 if executor else jobs or all_cores(),
            executor=executor,
            progress=lambda done: bar.advance(task, done),
            **settings,
        )
    if as_json:
        print_json(comparison.model_dump(mode="json"))
    else:
        title = f"{layout.name}: {runs} runs each, with 95% confidence intervals"
        console().print(table(HEADERS, [list(map(_cell, row)) for row in rows(comparison)], title))
        console().print("\n".join(notes(comparison)), style="dim")
    if csv_file:
        write_text(csv_file, as_csv(comparison))
    if html_file:
        from branchline.studies.report import as_html

        write_text(html_file, as_html(comparison, layout))
    if any(each.objections for each in comparison.results):
        click.echo("Error: the simulated equipment objected to a command", err=True)
        sys.exit(1)


def _cell(text: str) -> Text:
    mean, newline, interval = text.partition("\n")
    return Text.assemble(mean, newline, (interval, "dim"))
