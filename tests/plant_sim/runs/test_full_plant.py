import pytest

from branchline import simulate
from branchline.examples import CONFIGS
from bus.messages import Command
from plant_sim.floor import Floor
from plant_sim.runs.virtual import run_virtual
from pta_mpc.model.order import WorkOrder
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import crowded, scenario_of, slow_paint_shop

LOT = [{"id": "lot", "start": "q1", "steps": ["q8"], "count": 300}]
ONE = [{"id": "p", "start": "in", "steps": ["out"]}]


@pytest.mark.parametrize("seed", [*range(30), 60])
def test_a_crowded_cyclic_plant_delivers_everything(seed):
    layout, scenario = crowded(seed)
    report = run_virtual(layout, scenario, seed)
    assert (report.delivered, report.objections) == (len(scenario.products), [])


def test_waiting_products_spread_over_all_three_lines():
    assert run_virtual(slow_paint_shop(), scenario_of(LOT)).throughput >= 0.85 * 0.3


def test_without_a_waiting_price_all_take_line_3():
    report = run_virtual(slow_paint_shop(), scenario_of([{**LOT[0], "count": 20}], waiting_price=0))
    assert {product.path[1] for product in report.products} == {"q2"}


def test_the_same_seed_gives_the_same_run():
    first, again, other = (run_virtual(*crowded(3), seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", ["job-shop-shift", "curing-outage"])
def test_the_examples_meet_their_expectations(name):
    report = simulate(CONFIGS / f"{name}.yaml")
    assert (report.ok, report.unmet) == (True, [])


def test_paint_flashes_off_for_as_long_as_the_guard_demands():
    assert simulate(CONFIGS / "curing-outage.yaml").products[0].finished == 1 + 60 + 120 + 5 + 180 + 1


@pytest.mark.parametrize(
    ("events", "path", "finished"),
    [
        ([{"at": 0, "fail": "in->a"}], "in b c out", 4),
        ([{"at": 0, "maintain": "a"}], "in b c out", 4),
        ([{"at": 0, "fail_move": "in"}], "in a out", 4),
        ([{"at": 0, "fail_operation": "a"}], "in a out", 4),
        ([{"at": 1.5, "fail": "a"}, {"at": 11.5, "repair": "a"}], "in a out", 13),
        ([{"at": 0.5, "fail": "a"}, {"at": 0.5, "fail": "b"}, {"at": 5, "repair": "b"}], "in b c out", 8),
        ([{"when": {"enters": "a"}, "cancel": "p"}], "in a", None),
    ],
)
def test_each_kind_of_event(events, path, finished):
    [product] = run_virtual(layout_of("in a out", "in b c out"), scenario_of(ONE, events=events)).products
    assert " ".join(product.path) == path
    assert (product.finished if product.status == "delivered" else None) == finished


def test_an_unmet_expectation_is_reported():
    report = run_virtual(layout_of("in a out"), scenario_of(ONE, expect={"pcm": {"p": {"value": 5}}}))
    assert (report.ok, report.unmet) == (False, ["p: expected value 5, found 6.0"])


@pytest.mark.parametrize(
    ("station", "command", "objection"),
    [
        ("a", {"action": "load", "product": "q"}, "collision"),
        ("in", {"action": "move", "product": "p", "to": "a"}, "not there"),
        ("a", {"action": "process", "product": "p", "operations": ["cut"]}, "out of order"),
        ("a", {"action": "move", "product": "p", "to": "in"}, "no such link"),
    ],
)
def test_the_equipment_objects(station, command, objection):
    layout = layout_of("in a out", stations={"a": {"operations": ["cut"]}})
    floor = Floor(layout, [WorkOrder(id="p", start="a", steps=("out", "cut"))])
    load = Command(id=1, action="load", product="p")
    floor.begin("a", load)
    floor.end("a", load, done=True)
    assert objection in floor.objection(station, Command(id=2, **command), unseen_arrival=False)


def test_a_closed_loop_on_a_cyclic_layout_never_circles():
    for seed in range(20):
        layout, scenario = crowded(seed)
        orders = {order.id: order for order in scenario.products}
        for product in run_virtual(layout, scenario.model_copy(update={"random_failures": False})).products:
            states, done = [], 0
            for station in product.path:
                done = layout.station[station].steps_done(orders[product.id].steps, done)
                states.append((station, done))
            assert (product.status, len(set(states))) == ("delivered", len(states)), (seed, product.id)
