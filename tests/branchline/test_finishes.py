"""Expected finishes, against what then happens."""

from statistics import fmean

import pytest

from benchmarks.forecast import errors_of
from branchline.finishes import expected_finishes
from bus.messages import ProductStatus, StationHealth
from pta_mpc.planner import Planner
from pta_mpc.query import finish
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import job_shop, scenario_of

STATIONS = {"a": {"duration": 7}, "b": {"duration": 3, "capacity": 2}, "c": {"duration": 11, "setup": 4}}
LINE = layout_of("in a b c out", stations=STATIONS, links={"a b": {"duration": 2}, "c out": {"duration": 1}})
LOT = [{"id": "p", "start": "in", "steps": ["out"], "count": 8, "every": 0.1, "type": "x"}]


@pytest.mark.parametrize("policy", ["pcm", "forecast"])
def test_on_a_line_with_blocking_and_slow_moves_they_are_exact(policy):
    found = errors_of(LINE, scenario_of(LOT), (policy, "fifo"), 0)
    assert len(found) > 150 and max(abs(error) for error, _ in found) < 0.01


def test_a_repair_counts_if_its_end_is_known_and_else_nothing_is_promised():
    def found(**told):
        events = [{"at": 0, "fail": "c", **told}, {"at": 200, "repair": "c"}]
        return errors_of(LINE, scenario_of(LOT, events=events), ("pcm", "fifo"), 0)

    assert fmean(abs(error) for error, _ in found(back_in=200)) < 0.5
    assert max(left for _, left in found(back_in=200)) > 250 > 110 > max(left for _, left in found())


def test_in_a_shop_whose_plans_change_they_are_close():
    found = errors_of(*job_shop(0, jobs=8, machines=4, operations=4), ("forecast", "forecast"), 0)
    assert sum(abs(error) for error, _ in found) < 0.2 * sum(left for _, left in found)


def test_products_that_wait_for_the_work_on_another_type_finish_in_their_turn():
    vat = {"capacity": 4, "operations": {"dye": 40}, "setup": 25}
    layout = layout_of("in vat out", stations={"in": {"duration": 0}, "vat": vat})
    products = [
        {"id": f"p{n}", "start": "in", "steps": ["dye", "out"], "type": type} for n, type in enumerate("abcb")
    ]
    found = errors_of(layout, scenario_of(products), ("pcm", "fifo"), 0)
    assert max(left for _, left in found) > 150 and max(abs(error) for error, _ in found) < 0.01


@pytest.mark.parametrize("filled", ["b", "aside"])
def test_nothing_is_promised_to_a_product_that_a_stranger_cuts_off(filled):
    arm = {"id": "arm", "stations": ["aside"], "links": ["b->out"]}
    rig = Rig(layout_of("in a b out", "in aside", stations={"a": {"duration": 50}}, resources=[arm]))
    health = {name: StationHealth(station=name, state="up", since=0) for name in rig.layout.station}

    def promised():
        rig.run(5)
        status = ProductStatus.model_validate(rig.status("p"))
        return list(finish(expected_finishes(Planner(rig.layout), [status], health, rig.clock.now())))

    rig.order("p")
    assert promised() == ["p"]
    rig.report(filled, "up", holds=["crate"])
    assert promised() == []
