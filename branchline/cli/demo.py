"""`branchline demo`: the paper's two scenarios under its three controllers."""

import asyncio
import sys
from collections.abc import Iterator
from contextlib import AsyncExitStack
from pathlib import Path

import click
from rich.live import Live
from rich.table import Table
from rich.text import Text

from branchline.cli.options import SPEED, running_broker
from branchline.cli.output import console, json_option, print_json, start_logging, table
from branchline.cli.signals import stop_signal
from branchline.cli.web import Web, announce, web_options
from branchline.drawing import draw_svg, stacked
from branchline.examples import CONFIGS
from branchline.files import load_scenario
from branchline.files.text import write_text
from branchline.simulation import prepared
from bus.broker import Broker
from plant_sim.report import Report
from plant_sim.runs.live import Simulation

SCENARIOS = (1, 2)
CONTROLLERS = {"cost": "PTA-MPC", "centrality": "CB PTA-MPC", "pcm": "PCM PTA-MPC"}
REFRESH = 0.05

Key = tuple[int, str]


@click.command()
@click.option("--speed", type=SPEED, default=3.0, show_default=True, help="Simulated seconds a second.")
@click.option(
    "-o",
    "--picture",
    type=click.Path(path_type=Path),
    default="branchline-demo.svg",
    show_default=True,
    help="Where to draw the routes.",
)
@web_options(record=False)
@json_option
def command(speed: float, picture: Path, web: Web, as_json: bool) -> None:
    """Run the paper's scenarios under its three controllers, over MQTT on the embedded broker.

    With --http, a paint shop then runs on the dashboard until SIGTERM or Ctrl-C.
    """
    start_logging("error")
    with running_broker("embedded") as broker:
        runs, reports = asyncio.run(_play(broker, speed, as_json))
    write_text(picture, stacked(_pictures(runs, reports)))
    if as_json:
        listed = [
            {"scenario": number, **report.model_dump(mode="json")} for (number, _), report in reports.items()
        ]
        print_json({"runs": listed, "picture": str(picture)})
    else:
        click.echo(f"\nThe routes and failures are drawn in {picture}")
    if web.listener:
        asyncio.run(_open_shop(web))
    sys.exit(0 if all(report.ok for report in reports.values()) else 1)


async def _open_shop(web: Web) -> None:
    scenario, layout = load_scenario(CONFIGS / "paint-shop-steady.yaml")
    stopped = stop_signal()
    async with Simulation(layout, scenario) as run, web.watching(run.bus, run.topics, run):
        announce("Click a station there to fail it. Ctrl-C ends.")
        run.begin()
        await run.until(stopped.done)


async def _play(
    broker: Broker, speed: float, as_json: bool
) -> tuple[dict[Key, Simulation], dict[Key, Report]]:
    runs = {}
    for number in SCENARIOS:
        for policy in CONTROLLERS:
            scenario, layout = prepared(CONFIGS / f"scenario-{number}.yaml", policy=policy)
            prefix = f"demo/{number}/{policy}"
            runs[number, policy] = Simulation(layout, scenario, broker, speed=speed, prefix=prefix)
    async with AsyncExitStack() as stack:
        await asyncio.gather(*(stack.enter_async_context(run) for run in runs.values()))
        playing = asyncio.gather(*(run.run() for run in runs.values()))
        with Live(console=console(stderr=as_json), auto_refresh=False) as live:
            while not playing.done():
                await asyncio.wait([playing], timeout=REFRESH)
                live.update(_board(runs), refresh=True)
        return runs, dict(zip(runs, playing.result(), strict=True))


def _board(runs: dict[Key, Simulation]) -> Table:
    rows = [
        [f"Scenario {number}", *(_progress(runs[number, policy]) for policy in CONTROLLERS)]
        for number in SCENARIOS
    ]
    board = table(
        ["", *(f"{policy} ({name})" for policy, name in CONTROLLERS.items())],
        rows,
        "One product from q1 to q8, while stations fail",
    )
    board.leading = 1
    return board


def _progress(run: Simulation) -> Text:
    status = next(iter(run.observer.products.values()), None)
    if status is None:
        return Text("waiting")
    outcome = {
        "delivered": (f"delivered, value {status.value or 0:g}", "bold green"),
        "blocked": (f"UNSAT at {status.at}", "bold red"),
    }.get(status.status, (f"at {status.at or 'the gate'}", "bold"))
    failed = " ".join(name for name in run.layout.station if name in run.plant.failed)
    ahead = "".join(f" {station}" for station in status.route[1:])
    return Text.assemble(
        outcome, "\n", " ".join(status.path), (ahead, "dim"), f"\nfailed: {failed or 'none'}"
    )


def _pictures(runs: dict[Key, Simulation], reports: dict[Key, Report]) -> Iterator[str]:
    for number in SCENARIOS:
        routes, failed = {}, set()
        for policy in CONTROLLERS:
            [product] = reports[number, policy].products
            outcome = (
                f"UNSAT at {product.at}" if product.value is None else f"delivered, value {product.value:g}"
            )
            routes[f"{policy}: {outcome}"] = product.path
            failed.update(reports[number, policy].failed)
        yield draw_svg(
            runs[number, "pcm"].layout, routes=routes, failed=sorted(failed), title=f"Scenario {number}"
        )
