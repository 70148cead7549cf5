"""`branchline plan`: one plan, and why it won."""

import math
import sys
from dataclasses import asdict
from pathlib import Path

import click

from branchline.cli.options import AMOUNT, SECONDS, split_names, split_steps
from branchline.cli.output import console, json_option, print_json, printable, table
from branchline.cli.policy_option import POLICY
from branchline.files import load_layout
from branchline.planning import make_query, planner_for, steps_of
from pta_mpc.policies.registry import find_policy
from pta_mpc.query import Plan, Unsatisfiable, finish
from pta_mpc.search.measures import committed_sub_paths


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@click.option("--from", "start", required=True, metavar="STATION", help="Where the product is.")
@click.option(
    "--order", multiple=True, metavar="X,Y", help="Stations or operations, in order. X=70s gives one a time."
)
@click.option("--recipe", metavar="NAME", help="One of the layout's, in place of --order.")
@click.option("--failed", multiple=True, metavar="X,Y", help="Failed stations, and links as a->b.")
@click.option("--policy", type=POLICY, default="pcm", show_default=True, help="What to minimise.")
@click.option("--beta", type=AMOUNT, default=1.0, show_default=True, help="The weight of risk.")
@click.option("--deadline", type=SECONDS, help="Hard bound on the age at the finish.")
@click.option("--due", type=SECONDS, help="Soft bound on the age at the finish.")
@click.option("--lateness-price", type=AMOUNT, default=0.0, help="Price of each second past --due.")
@click.option("--stranding-price", type=AMOUNT, help="Price of being stranded, for the policy reliability.")
@click.option("--waiting-price", type=AMOUNT, help="Price of a second, for the policy forecast.")
@click.option(
    "--clock",
    "clocks",
    type=(str, SECONDS),
    multiple=True,
    metavar="NAME SECONDS",
    help="A clock's value now.",
)
@json_option
def command(
    layout_file: Path,
    start: str,
    order: tuple[str, ...],
    recipe: str | None,
    failed: tuple[str, ...],
    policy: str,
    clocks: tuple[tuple[str, float], ...],
    as_json: bool,
    **numbers: float | None,
) -> None:
    """Plan one route, and show the best by each other first move. Exits 1 without a route."""
    if bool(order) == bool(recipe):
        raise click.UsageError("give either --order or --recipe")
    layout = load_layout(layout_file)
    query = make_query(
        layout,
        start,
        steps_of(layout, split_steps(order, layout), recipe),
        split_names(failed, layout),
        policy,
        dict(clocks),
        **numbers,
    )
    chosen = find_policy(policy)
    if warning := chosen.warning(layout):
        click.echo(f"Warning: {warning}", err=True)
    planner = planner_for(layout)
    try:
        best, *others = finish(planner.options(query))
    except Unsatisfiable as unsat:
        if as_json:
            print_json(
                {
                    "route": None,
                    "cause": str(unsat),
                    "step": unsat.step,
                    "repairs": unsat.repairs,
                    "proven": unsat.proven,
                }
            )
        else:
            click.echo(printable(f"{unsat.verdict}: {unsat}"))
        sys.exit(1)
    if as_json:
        print_json(
            {**_document(best), "policy": policy, "runners_up": [_document(other) for other in others]}
        )
        return
    headers = ["", "Route", "Price", "κ", "V", *([] if best.chance is None else ["Gets through"])]
    headers += [] if best.seconds is None else ["Expected time (s)"]
    rows = [
        ["best" if plan is best else "runner-up", " ".join(plan.route), plan.price, plan.kappa, plan.value]
        + ([] if plan.chance is None else [f"{plan.chance:.2%}"])
        + ([] if plan.seconds is None else [round(plan.seconds, 1)])
        for plan in (best, *others)
    ]
    out = console()
    out.print(
        table(
            headers,
            rows,
            f"Policy {policy}" + (f", β = {query.beta:g}" if chosen.uses_beta else ""),
        )
    )
    stretches = committed_sub_paths(finish(planner.space(query.steps, query.failures)), best.route)
    out.print(printable("Committed sub-paths: " + " | ".join(" ".join(each) for each in stretches if each)))
    if best.leave_by < math.inf:
        out.print(f"Leave after {best.leave_after:g} s, and by {best.leave_by:g} s.")
    if best.gap == math.inf:
        out.print("Not proven optimal: the policy was handed only the cheapest routes.")
    elif not best.exact and best.chance is None and best.seconds is None:
        out.print(f"Not proven optimal: no route has a V below {best.value - best.gap:g}.")


def _document(plan: Plan) -> dict[str, object]:
    return {name: None if value == math.inf else value for name, value in asdict(plan).items()}
