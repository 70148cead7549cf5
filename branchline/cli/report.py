"""`branchline report`: the results of a recorded shift."""

from pathlib import Path

import click

from branchline.cli.output import json_option, print_json, start_logging
from branchline.cli.results import Outputs, check_outputs, results_options, show
from branchline.reports import write_results
from branchline.reports.recorded import load_results


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@results_options
@json_option
def command(
    recording: Path, outputs: Outputs, until: float | None, warm_up: float | None, as_json: bool
) -> None:
    """Give the throughput, lead times and bottleneck of a shift recorded with --record.

    Times count from the recording's start, on the plant's clock.
    """
    start_logging("warning")
    check_outputs(outputs, [recording])
    results = load_results(recording, warm_up=warm_up or 0, until=until)
    if as_json:
        print_json(results.model_dump(mode="json"))
    else:
        show(results, f"Recording {recording.name}")
    write_results(results, **outputs)
