"""Paths into a layout and a scenario."""

import json

import pytest
from click.testing import CliRunner

import branchline as bl
from branchline.cli import cli
from branchline.examples import CONFIGS
from branchline.files.settings import with_settings
from branchline.studies.values import values_of
from tests.agents.rig import layout_of

FILE = CONFIGS / "pallet-loop-shift.yaml"
LOOP = bl.load_scenario(FILE)


@pytest.mark.parametrize(
    ("path", "text", "value", "found"),
    [
        ("stations.rack.capacity", "unlimited", "unlimited", "layout.station['rack'].capacity"),
        ("stations.mill-*.operations.rough", "2 min", 120, "layout.station['mill-2'].operations['rough']"),
        ("stations.*.operations.cure", 7.5, 7.5, "layout.station['oven'].operations['cure']"),
        ("stations.mill-1.setup.pump.valve", "1h", 3600, "layout.station['mill-1'].setup['pump']['valve']"),
        ("stations.mill-1.mtbf", "none", None, "layout.station['mill-1'].mtbf"),
        ("stations.test.rejects", "2%", 0.02, "layout.station['test'].rejects"),
        ("stations.rack.batch.wait", 9, 9, "layout.station['rack'].batch.wait"),
        ("Stations.oven.Through", "true", True, "layout.station['oven'].through"),
        ("links.rack -> mill-*.duration", "3", 3, "layout.link['rack', 'mill-2'].duration"),
        ("resources.robot.capacity", 2, 2, "layout.resource['robot'].capacity"),
        ("recipes.pump.steps.rough.time", 50, 50, "layout.recipes['pump'].steps[1].time"),
        ("recipes.valve.steps.5.tries", 4, 4, "layout.recipes['valve'].steps[4].tries"),
        ("max_products", 5, 5, "layout.max_products"),
        ("layout.waiting_price", 3, 3, "layout.waiting_price"),
        ("waiting_price", 3, 3, "scenario.waiting_price"),
        ("products.*.every", "20 min", 1200, "scenario.products[-1].every"),
        ("products.pump-1.arrivals", "Random", "random", "scenario.products[0].arrivals"),
        ("repair_times.1.cv", "0.7", 0.7, "scenario.repair_times[0].cv"),
    ],
)
def test_a_path_reaches_its_value(path, text, value, found):
    scenario, layout, values = with_settings(*LOOP, {path: text})
    assert values == {path: value} and eval(found, {"scenario": scenario, "layout": layout}) == value


def test_all_else_stays_as_it_was():
    for file in CONFIGS.glob("*-s*.yaml"):
        if "\nlayout:" in file.read_text():
            scenario, layout = bl.load_scenario(file)
            changed = with_settings(scenario, layout, {"name": layout.name, "policy": scenario.policy})
            assert changed[:2] == (scenario, layout)
            assert changed.scenario.model_fields_set == scenario.model_fields_set | {"policy"}


def test_ids_may_hold_dots_and_a_list_of_operations_takes_a_time():
    layout = layout_of("in 1 1.2 [a] out", stations={"1.2": {"operations": ["cut", "mark"]}})
    settings = {"stations.1.duration": 3, "stations.1.2.operations.cut": 4, "stations.[*.duration": 5}
    stations = with_settings(bl.Scenario(layout=""), layout, settings).layout.stations
    assert [each.duration for each in stations] == [1, 3, 1, 5, 1]
    assert stations[2].operations == {"cut": 4, "mark": None}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stations.rak.capacity": 2}, "stations.rak.capacity: unknown station 'rak'; did you mean 'rack'"),
        ({"stations.rack.capcity": 2}, "did you mean 'capacity'"),
        ({"station.rack.capacity": 2}, "did you mean 'stations'"),
        ({"rack.capacity": 2}, "did you mean 'stations.rack.capacity'"),
        ({"stations.mill-*.operations.rugh": 2}, "did you mean 'rough'"),
        ({"stations.*.operations.rugh": 2}, "did you mean 'rough'"),
        ({"stations.drill-*.duration": 2}, "unknown station 'drill-"),
        ({"stations.rack": 2}, "holds several values"),
        ({"stations.rack.capacity.most": 2}, "the path ends there"),
        ({"stations.rack.capacity": "none"}, "stations.rack.capacity=none: a capacity is"),
        ({"beta": 2, "stations.rack.queue": "fifi"}, "^stations.rack.queue=fifi: .*did you mean 'fifo'"),
        ({"stations.oven.capacity": "unlimited"}, "stations.oven.batch: 'oven' is unlimited"),
        ({"products.pump-1.start": "lod"}, "did you mean 'load'"),
        ({"stations.mill-*.mtbf": 5, "stations.mill-1.mtbf": 6}, "name the same value"),
        ({"x" * 2000: 1}, "1 to 1,000 characters"),
    ],
)
def test_a_wrong_path_or_value_is_named(settings, cause):
    with pytest.raises(bl.InputError, match=cause):
        with_settings(*LOOP, settings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2,,4", "a value is missing"),
        ("9..2", "must rise"),
        ("1..5:0", "must rise"),
        ("0.5..2", "a step"),
        ("30s..2min", "one unit"),
        ("a..b", "write a range"),
        ("1..999999999999", "limit of 400"),
    ],
)
def test_a_wrong_range_is_named(text, cause):
    with pytest.raises(bl.InputError, match=f"every: .*{cause}"):
        values_of("every", text)


def test_simulate_runs_with_the_values_and_the_rule():
    flags = "--set stations.mill-*.operations.rough=50s --set products.*.count=2 --dispatch fifo --json"
    printed = json.loads(CliRunner().invoke(cli, ["simulate", str(FILE), *flags.split()]).stdout)
    settings = {"stations.mill-*.operations.rough": 50, "products.*.count": 2}
    report = bl.simulate(FILE, settings=settings, dispatch="fifo")
    assert printed == report.model_dump(mode="json") and report.delivered + report.flow.scrapped == 24
    assert {report.layout.dispatch_at(name) for name in report.layout.station} == {"fifo"}
    first = next(each for each in report.visits if "rough" in each.operations)
    assert first.ended - first.started == 50 + 60
    with pytest.raises(bl.InputError, match="policy is given twice"):
        bl.simulate(FILE, policy="cost", settings={"policy": "pcm"})
