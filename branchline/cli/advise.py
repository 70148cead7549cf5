"""`branchline advise`: weak points and the best new standby conveyor, or what limits the output."""

import sys
from collections.abc import Collection, Iterator
from pathlib import Path

import click
from click.core import ParameterSource

from branchline.cli.cures import advise_on_output
from branchline.cli.options import AMOUNT, set_option, split_commas
from branchline.cli.output import console, json_option, print_json, printable, start_logging, table
from branchline.cli.policy_option import POLICY
from branchline.cli.study import StudyFlags, study_options
from branchline.cli.subject import load_subject, order_options
from branchline.drawing import draw_svg, stacked
from branchline.drawing.svg import link_ends
from branchline.files.text import check_writable, write_text
from branchline.files.writer import layout_yaml
from branchline.simulation import prepared
from branchline.studies.advice import Advice, advise
from branchline.studies.conveyors import Ends, with_conveyor
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.query import Unsatisfiable

_FOR_CONVEYORS = ("start", "order", "listed", "max_length", "picture", "save")


@click.command()
@click.argument("file", metavar="SCENARIO|LAYOUT", type=click.Path(path_type=Path))
@order_options
@click.option("--output", is_flag=True, help="Find what limits throughput, by trying each likely cure.")
@set_option
@click.option("--candidate", "listed", multiple=True, metavar="A->B,C->D", help="The only conveyors allowed.")
@click.option(
    "--max-length",
    type=AMOUNT,
    help="The longest conveyor allowed, by the stations' positions.  [default: 2.5 typical links]",
)
@click.option(
    "--policy",
    type=POLICY,
    help="What products follow; on large, cyclic or timed plants it is always reliability.  [default: pcm]",
)
@click.option("--stranding-price", type=AMOUNT, help="For reliability.  [default: nothing else counts]")
@click.option(
    "-o",
    "--picture",
    type=click.Path(path_type=Path),
    default="branchline-advice.svg",
    show_default=True,
    help="Where to draw before and after.",
)
@click.option("--save", type=click.Path(path_type=Path), help="Write the layout with the best conveyor here.")
@study_options
@json_option
def command(
    file: Path,
    start: str | None,
    order: tuple[str, ...],
    output: bool,
    settings: dict[str, str],
    listed: tuple[str, ...],
    max_length: float | None,
    policy: str | None,
    stranding_price: float | None,
    picture: Path,
    save: Path | None,
    study: StudyFlags,
    as_json: bool,
) -> None:
    """Find single points of failure, long committed stretches and the best new standby conveyor.

    With --output, find the bottleneck by experiment instead. It tries a faster machine, a twin, and one
    more slot, worker or vehicle, and ranks them by the throughput gained. That needs a scenario.
    """
    _refuse_flags(_FOR_CONVEYORS if output else StudyFlags._fields, "without" if output else "with")
    start_logging("error" if output else "warning")
    subject = load_subject(file, start, order)
    scenario, layout = prepared(subject, settings, policy=policy, stranding_price=stranding_price)
    if output:
        advise_on_output(scenario, layout, study, as_json)
        return
    for path in filter(None, (picture, save)):
        check_writable(path)
    if max_length is not None and not any(station.position for station in layout.stations):
        raise InputError(
            f"--max-length: no station of {layout.name} has a position; list them with --candidate"
        )
    orders = [(each.start, each.steps) for _, each in scenario.orders(0, layout)]
    candidates = [_ends(layout, text) for text in split_commas(listed)] or None
    try:
        advice = advise(
            layout,
            orders,
            policy=scenario.policy,
            beta=scenario.beta,
            stranding_price=scenario.stranding_price,
            candidates=candidates,
            max_length=max_length,
        )
    except Unsatisfiable as unsat:
        click.echo(printable(f"{unsat.verdict}: {unsat}"), err=as_json)
        sys.exit(1)
    write_text(picture, stacked(_pictures(layout, advice)))
    if save and advice.conveyors:
        write_text(
            save, layout_yaml(with_conveyor(layout, (advice.conveyors[0].source, advice.conveyors[0].target)))
        )
    elif save:
        click.echo(f"{save} is not written, as no conveyor helps", err=True)
    if not layout.operations:
        click.echo(
            "Warning: no station names `operations`, so a conveyor may lead past a machine that is needed",
            err=True,
        )
    if as_json:
        print_json({**advice.model_dump(mode="json"), "picture": str(picture)})
    else:
        _show(advice)
        click.echo(f"Drawn in {picture}")


def _refuse_flags(names: Collection[str], needed: str) -> None:
    context = click.get_current_context()
    for flag in context.command.params:
        if flag.name in names and context.get_parameter_source(flag.name) != ParameterSource.DEFAULT:
            raise click.UsageError(f"{flag.opts[-1]} can only be used {needed} --output")


def _ends(layout: Layout, text: str) -> Ends:
    if ends := link_ends(layout, text):
        return ends
    source, arrow, target = text.partition("->")
    if not arrow:
        raise InputError(f"--candidate: write 'from->to', in quotes for the shell, not {text!r}")
    return source.strip(), target.strip()


def _pictures(layout: Layout, advice: Advice) -> Iterator[str]:
    yield draw_svg(layout, {"planned route": advice.route}, title=f"As it is: {advice.stranded:.2%} stranded")
    for best in advice.conveyors[:1]:
        improved = with_conveyor(layout, (best.source, best.target))
        yield draw_svg(
            improved,
            {"planned route": best.route},
            title=f"With a conveyor from {best.source} to {best.target}: {best.stranded:.2%} stranded",
            highlight_links=[ends for ends in improved.link if ends not in layout.link],
            highlight_label="new conveyor",
        )


def _show(advice: Advice) -> None:
    out = console()
    if advice.assumed_mtbf:
        out.print(f"No station has an mtbf, so each is given {advice.assumed_mtbf:g} s.")
    how = "exact" if advice.exact else "estimated"
    if advice.policy == "reliability" and advice.stranding_price is None:
        out.print("The figures are for products that mind only stranding, not price; see --stranding-price.")
    out.print(f"As it is, {advice.stranded:.2%} of products are stranded ({how}, policy {advice.policy}).")
    out.print(printable(f"Single points of failure: {', '.join(advice.single_points)}"), end="\n\n")
    stretches = [(each.after, " ".join(each.stations), each.seconds) for each in advice.stretches]
    out.print(table(["After", "No way out through", "Seconds"], stretches, "Longest committed stretches"))
    rows = [
        (
            each.source,
            each.target,
            each.length and round(each.length, 2),
            f"{each.stranded:.2%}",
            f"{1 - each.stranded / advice.stranded:.1%}",
        )
        for each in advice.conveyors
    ]
    if rows:
        out.print(table(["From", "To", "Length", "Stranded", "Cut by"], rows, "Best new standby conveyors"))
    else:
        out.print("No conveyor that was tried cuts stranding.")
    reach = f", up to a length of {advice.max_length:.3g}" if advice.max_length else ""
    out.print(f"Tried {advice.tried} of the {advice.allowed} conveyors that skip no operation{reach}.")
    if advice.skipping:
        out.print(printable(f"Left out, as they would skip an operation: {', '.join(advice.skipping)}"))
