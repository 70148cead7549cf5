"""`branchline simulate`: plant and controller together."""

import asyncio
import sys
from contextlib import closing
from pathlib import Path

import click

from branchline.cli.options import AMOUNT, SPEED, BrokerChoice, set_option, simulation_broker_options
from branchline.cli.output import console, json_option, print_json, printable, start_logging
from branchline.cli.policy_option import POLICY
from branchline.cli.results import Outputs, check_outputs, results_options, show
from branchline.cli.signals import stop_signal
from branchline.cli.web import Web, web_options
from branchline.reports import write_results
from branchline.simulation import DEFAULT_SPEED, prepared
from bus.broker import Broker
from bus.topics import Topics
from plant_sim.report import Report
from plant_sim.runs.live import Simulation
from plant_sim.runs.processes import MAX_PROCESSES
from plant_sim.runs.virtual import run_virtual
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.errors import InputError

SHOWN_PROBLEMS = 30


@click.command()
@click.argument("scenario_file", metavar="SCENARIO", type=click.Path(path_type=Path))
@set_option
@click.option("--dispatch", metavar="RULE", help="The dispatch rule at all stations.")
@click.option("--policy", type=POLICY, help="In place of the scenario's.")
@click.option("--beta", type=AMOUNT, help="The weight of risk, in place of the scenario's.")
@click.option("--waiting-price", type=AMOUNT, help="Price of a second in a queue; 0 ignores congestion.")
@click.option("--stranding-price", type=AMOUNT, help="Price of being stranded, for the policy reliability.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of failures, arrivals and durations.")
@results_options
@simulation_broker_options
@click.option(
    "--speed",
    type=SPEED,
    help=f"On a broker: simulated seconds a second.  [default: {DEFAULT_SPEED:g}; with --http, 1]",
)
@click.option("--processes", type=click.IntRange(1, MAX_PROCESSES), help="Run this many hosts as processes.")
@web_options()
@click.option("--paused", is_flag=True, help="With --http: wait to be started on the dashboard.")
@json_option
def command(
    scenario_file: Path,
    settings: dict[str, str],
    dispatch: str | None,
    seed: int,
    outputs: Outputs,
    broker: BrokerChoice,
    prefix: str,
    speed: float | None,
    processes: int | None,
    web: Web,
    paused: bool,
    as_json: bool,
    **overrides: object,
) -> None:
    """Run a scenario, in virtual time unless a broker, processes or a dashboard are named.

    With --http it goes on until SIGTERM or Ctrl-C.

    Exits 1 if an expectation is not met, an order is rejected or the equipment objects.
    """
    start_logging("error")
    scenario, layout = prepared(scenario_file, settings, dispatch, **overrides)
    layout_file = scenario_file.parent / scenario.layout if isinstance(scenario.layout, str) else None
    check_outputs(outputs, [scenario_file, layout_file, web.record])

    if paused and (processes or not web.listener):
        raise InputError("--paused needs --http, and cannot be used with --processes")
    pace = speed or (1 if web.listener else DEFAULT_SPEED)

    async def live() -> Report:
        named = broker if isinstance(broker, Broker) else None
        async with (
            Simulation(
                layout, scenario, named, seed=seed, speed=pace, prefix=prefix, processes=processes
            ) as run,
            web.watching(run.bus, run.topics, run),
        ):
            if not web.listener:
                return await run.run()
            stopped = stop_signal()
            if paused:
                run.adjust(paused=True)
            run.begin()
            await run.until(stopped.done)
            return run.report()

    def virtual() -> Report:
        if web.record is None:
            return run_virtual(layout, scenario, seed)
        from branchline.dashboard.recording import Recorder

        clock = VirtualClock()
        with closing(Recorder(web.record, Topics(layout.name), clock.now)) as recorder:
            return run_virtual(layout, scenario, seed, recorder.message, clock)

    report = asyncio.run(live()) if broker or processes or web.listener else virtual()
    if as_json:
        print_json(report.model_dump(mode="json"))
    else:
        _show(report)
    write_results(report, **outputs)
    sys.exit(0 if report.ok else 1)


def _show(report: Report) -> None:
    show(report, f"Policy {report.policy}, seed {report.seed}")
    out = console()
    problems = {
        "Rejected": [f"{product}: {cause}" for product, cause in report.rejected.items()],
        "Objection": report.objections,
        "Unmet": report.unmet,
    }
    for kind, lines in problems.items():
        for line in lines[:SHOWN_PROBLEMS]:
            out.print(printable(f"{kind}: {line}"), style="red")
