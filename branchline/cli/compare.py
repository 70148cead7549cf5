"""`branchline compare`: scenarios, values and policies side by side, over many runs."""

from pathlib import Path

import click

from branchline.cli.options import AMOUNT, by_path, set_option, split_commas
from branchline.cli.output import json_option, print_json, start_logging
from branchline.cli.results import check_outputs
from branchline.cli.study import StudyFlags, carry_out, leave, show, study_options
from branchline.cli.subject import load_subject, order_options
from branchline.files.text import write_text
from branchline.reports.sheets import Row
from branchline.simulation import prepared
from branchline.studies.comparing import Contest
from branchline.studies.tables import as_csv, as_table, notes, sheet_rows
from branchline.studies.variants import DEFAULT_POLICIES, Routing, variants
from plant_sim.studies.comparison import Comparison
from plant_sim.studies.outcome import Variant
from pta_mpc.model.layout import Layout

_FILE = click.Path(path_type=Path)


def _amounts(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[float]:
    return [AMOUNT.convert(text, parameter, context) for text in split_commas(values)]


@click.command()
@click.argument("files", metavar="SCENARIO|LAYOUT", nargs=-1, required=True, type=_FILE)
@click.option(
    "--vary",
    multiple=True,
    metavar="PATH=2,4,8",
    callback=by_path,
    help="Try each value, or a range such as 2..12. Given several times, it tries each combination.",
)
@set_option
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="X,Y",
    help=f"Policies to try.  [default: {','.join(DEFAULT_POLICIES)}; "
    "with --vary or several scenarios, the scenario's own]",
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
@order_options
@study_options
@click.option("--csv", type=_FILE, help="Also write a row for each variant here.")
@click.option("--xlsx", type=_FILE, help="Also write those rows as a workbook here.")
@click.option("--html", type=_FILE, help="Also write a report with plots here.")
@json_option
def command(
    files: tuple[Path, ...],
    vary: dict[str, str],
    settings: dict[str, str],
    policies: tuple[str, ...],
    betas: list[float],
    stranding_prices: list[float],
    dispatch: tuple[str, ...],
    waiting_price: float | None,
    start: str | None,
    order: tuple[str, ...],
    study: StudyFlags,
    as_json: bool,
    **written: Path | None,
) -> None:
    """Compare scenarios, values or policies over many runs, with the same draws for each.

    Give one scenario or several. A path names a value of a scenario or its layout, as
    stations.rack.capacity does. Ctrl-C gives the results so far.

    A layout stands for a scenario with one product, in which nothing fails before that product's first
    move. Exits 1 if the equipment objects to a command.
    """
    start_logging("error")
    if waiting_price is not None and "waiting_price" in settings | vary:
        raise click.UsageError("give waiting_price either as a flag or as a path")
    subjects = [
        (str(file), prepared(load_subject(file, start, order), waiting_price=waiting_price)) for file in files
    ]
    outputs = {name: path for name, path in written.items() if path}
    layouts = [Path(file).parent / own for file, (each, _) in subjects if isinstance(own := each.layout, str)]
    check_outputs(outputs, [*files, *layouts])
    routing = Routing(split_commas(policies), betas, stranding_prices)
    found = variants(subjects, settings, vary, routing, split_commas(dispatch))
    contest = Contest(found, list(vary), study.seed, study.runs, study.precision)
    if not (dispatch or vary or files[1:]):
        _warn_if_nothing_fails(contest.variants[0])
    carry_out(contest, study)
    comparison = contest.comparison()
    if as_json:
        print_json(comparison.model_dump(mode="json"))
    else:
        runs = f"{comparison.runs:,} run{'s' * (comparison.runs > 1)}"
        title = f"{comparison.plant}: {runs} each, with 95% confidence intervals"
        show(title, as_table(comparison), list(notes(comparison)), comparison.findings)
    _write(comparison, contest.variants[0].layout, **outputs)
    leave(contest)


def _warn_if_nothing_fails(variant: Variant) -> None:
    if not (variant.scenario.events or variant.can_fail):
        remedy = (
            "give stations an `mtbf`" if variant.scenario.random_failures else "switch `random_failures` on"
        )
        click.echo(f"Warning: nothing fails here; {remedy}, or give the scenario events", err=True)


def _write(
    comparison: Comparison,
    layout: Layout,
    csv: Path | None = None,
    xlsx: Path | None = None,
    html: Path | None = None,
) -> None:
    if csv:
        write_text(csv, as_csv(comparison))
    if xlsx:
        from branchline.reports.workbook import write_sheets

        findings: list[Row] = [[each] for each in ("finding", *comparison.findings)]
        write_sheets(xlsx, {"variants": sheet_rows(comparison), "findings": findings})
    if html:
        from branchline.studies.report import as_html

        write_text(html, as_html(comparison, layout))
