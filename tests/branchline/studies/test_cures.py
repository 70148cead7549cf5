"""`advise --output`, on plants whose bottleneck is known."""

import json

import pytest
from click.testing import CliRunner

import branchline as bl
from branchline.cli import cli
from branchline.studies.cures import trials
from plant_sim.studies.outcome import Variant
from tests.agents.rig import layout_of
from tests.branchline.studies.plants import STORE, line, saved

ENDS = {"in": STORE, "out": STORE}


def flood(layout, steps, count=40, **keys):
    return bl.Scenario(
        layout=layout, products=[{"id": "p", "start": "in", "steps": steps, "count": count}], **keys
    )


def gains(found):
    return {each.description: each.throughput_gain.mean / found.throughput.mean for each in found.cures}


@pytest.mark.parametrize(
    ("slow", "step"),
    [
        ({"duration": 30}, "m"),
        ({"duration": 30, "operations": ["cut"]}, "cut"),
        ({"operations": {"cut": 30}}, "cut"),
        ({"operations": ["cut"]}, {"do": "cut", "time": 30}),
        ({}, {"do": "cut", "times": {"m": 30}}),
        ({}, {"do": "m", "time": 30}),
    ],
)
def test_a_machine_is_cured_wherever_its_time_is_written(slow, step):
    layout = layout_of("in m out", stations=ENDS | {"m": slow})
    found = bl.find_cures(flood(layout, [step, "out"], count=10), runs=1)
    assert found.bottleneck == found.busiest == "m"
    assert (gains(found)["a twin of m"], gains(found)["m 10% faster"]) == pytest.approx((1, 0.1))


def test_the_busiest_station_is_not_the_answer_where_a_vehicle_limits_more(tmp_path):
    stations = {"press": {"operations": {"press": 300}}, "saw": {"operations": {"cut": 2}}}
    layout = layout_of(
        "in press out",
        "in saw belt out",
        stations=ENDS | stations | {"belt": STORE},
        links={"belt out": {"duration": 6}, "in saw": {"duration": 6}},
        resources=[{"id": "cart", "links": ["in->saw", "belt->out"]}],
    )
    lots = [("rare", "press", 3), ("usual", "cut", 110)]
    products = [{"id": id, "start": "in", "steps": [step, "out"], "count": count} for id, step, count in lots]
    file = saved(bl.Scenario(layout=layout, products=products, until=600), tmp_path / "shop.json")
    command = ["advise", file, "--output", "--jobs=1", "--runs=1"]
    printed = json.loads(CliRunner().invoke(cli, [*command, "--json"]).stdout)
    assert (printed["busiest"], printed["bottleneck"]) == ("press", "cart")
    ranking = [each["throughput_gain"]["mean"] for each in printed["cures"]]
    assert ranking == sorted(ranking, reverse=True) and ranking[0] > 0.3 * printed["throughput"]["mean"]
    assert (
        "The busiest station is press, but its best cure gains less"
        in CliRunner().invoke(cli, command).stdout
    )


def test_a_limit_on_products_is_found_and_a_slot_helps_where_times_vary():
    assert (
        bl.find_cures(
            (line(12, operation_times=[]), line().layout.model_copy(update={"max_products": 1}))
        ).bottleneck
        == "max_products"
    )
    (slot,) = (each for each in bl.find_cures(line(15), runs=6).cures if each.kind == "slot")
    assert slot.target == "rack" and slot.throughput_gain.mean > 0


def test_a_plant_that_keeps_up_has_no_bottleneck_but_its_orders():
    scenario = line(operation_times=[])
    lot = scenario.products[0].model_copy(update={"every": 60.0})
    found = bl.find_cures(scenario.model_copy(update={"products": (lot,)}))
    assert found.bottleneck is None and found.runs == 2
    assert "No single cure" in found.findings[0] and "The orders limit the output" in found.findings[1]


def test_a_twin_shares_its_originals_robot_and_distributions():
    resources = [{"id": "robot", "links": ["in->m"]}, {"id": "fitter", "stations": ["m"]}]
    layout = layout_of("in m out", stations={"m": {"operations": ["cut"], "mtbf": 99}}, resources=resources)
    scenario = flood(layout, ["cut", "out"], 3, repair_times=[{"distribution": "fixed", "stations": ["m"]}])
    (twin,) = (
        each.variant
        for each in trials(Variant(scenario, layout), bl.simulate(scenario))
        if each.kind == "twin"
    )
    robot, fitter = twin.layout.resources
    assert robot.links == ("in->m", "in->m twin") and twin.layout.station["m twin"].mtbf == 99
    assert fitter.stations == twin.scenario.repair_times[0].stations == ("m", "m twin")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--output --save x.yaml", "--save can only be used without"), ("--runs 3", "only be used with")],
)
def test_a_flag_that_would_do_nothing_is_refused(tmp_path, flags, cause):
    result = CliRunner().invoke(cli, ["advise", saved(line(), tmp_path / "line.json"), *flags.split()])
    assert result.exit_code == 2 and cause in result.output
