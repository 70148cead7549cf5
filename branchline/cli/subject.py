"""What `compare` and `advise` study: a scenario, or a layout and one order."""

from pathlib import Path

import click

from branchline.cli.options import Callback, split_names
from branchline.files import load_layout, load_scenario
from branchline.files.models import kind_of
from branchline.files.tree import Document
from branchline.studies.advice import default_order
from plant_sim.scenario import Lot, Scenario
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import check_names
from pta_mpc.model.steps import MAX_STEPS


def order_options(function: Callback) -> Callback:
    """Pass `start` and `order`."""
    start = click.option(
        "--from", "start", metavar="STATION", help="With a layout: the start.  [default: its entry]"
    )
    order = click.option(
        "--order", multiple=True, metavar="X,Y", help="With a layout: the steps.  [default: its exit]"
    )
    return start(order(function))


def load_subject(file: Path, start: str | None, order: tuple[str, ...]) -> tuple[Scenario, Layout]:
    if kind_of(Document.read(file)) == "scenario":
        if start or order:
            raise InputError(f"{file} is a scenario and has its own orders; leave out --from and --order")
        return load_scenario(file)
    layout = load_layout(file)
    start, steps = start or default_order(layout)[0], split_names(order, layout) or default_order(layout)[1]
    check_names(layout, start, steps)
    if len(steps) > MAX_STEPS:
        raise InputError(f"--order: give at most {MAX_STEPS} steps")
    return Scenario(layout=file.name, products=(Lot(id="p", start=start, steps=tuple(steps)),)), layout
