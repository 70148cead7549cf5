"""`branchline advise --output`: the bottleneck, found by experiment."""

from branchline.cli.output import print_json
from branchline.cli.study import StudyFlags, carry_out, leave, show
from branchline.reports.summary import SECONDS_IN, Table, amount, unit_for
from branchline.studies.bottleneck import Cures, Experiment
from branchline.studies.tables import THROUGHPUT, column
from plant_sim.scenario import Scenario
from plant_sim.studies.outcome import Variant
from pta_mpc.model.layout import Layout

_NOTE = "Each cure was tried alone, on the same draws. The ranking does not know what a cure costs."


def advise_on_output(scenario: Scenario, layout: Layout, flags: StudyFlags, as_json: bool) -> None:
    experiment = Experiment(Variant(scenario, layout), flags.seed, flags.runs, flags.precision)
    carry_out(experiment, flags)
    found = experiment.cures()
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        output = amount(found.throughput.mean * THROUGHPUT.scale)
        runs = f"{found.runs:,} run{'s' * (found.runs > 1)}"
        title = f"{found.plant} delivers {output} an hour. Cures, over {runs}, with 95% confidence intervals:"
        show(title, _table(found), [_NOTE], found.findings)
    leave(experiment)


def _table(found: Cures) -> Table:
    gains, changes = (
        [each.throughput_gain for each in found.cures],
        [each.lead_time_change for each in found.cures],
    )
    unit = unit_for(abs(each.mean) for each in changes if each)
    columns = {
        "Cure": [each.description for each in found.cures],
        "Throughput (/h)": column(gains, THROUGHPUT.scale, signed=True),
        "Throughput (%)": column(gains, 100 / mean, signed=True)
        if (mean := found.throughput.mean)
        else ["-"] * len(gains),
        f"Lead time ({unit})": column(changes, 1 / SECONDS_IN[unit], signed=True),
    }
    return Table(list(columns), list(map(list, zip(*columns.values(), strict=True))))
