"""What equipment holds without the controller's knowledge counts wherever a product would."""

import pytest

from branchline.waits import waits_for
from bus.messages import ProductStatus
from tests.agents.rig import Rig, layout_of

CROSSING = {"id": "crossing", "stations": ["x1", "x2"]}


def rig_with_crate(layout, station):
    rig = Rig(layout)
    rig.report(station, "up", holds=["crate"])
    rig.run(0)
    return rig


def clear(rig, station, *products):
    rig.report(station, "up", holds=[])
    rig.run()
    assert {rig.status(each)["status"] for each in products} == {"delivered"}
    assert rig.host.idle and not any(agent.products for agent in rig.host.traffic.values())


def test_nobody_enters_a_resource_that_a_stranger_fills():
    rig = rig_with_crate(layout_of("in x1 out", "in x2 out", resources=[CROSSING]), "x1")
    rig.order("p", steps=["x2", "out"])
    rig.run(60)
    status = rig.status("p")
    assert (status["status"], rig.inside["x2"], status["waiting"]["obstructed"]) == ("blocked", set(), ["x2"])
    assert status["reason"].endswith("by what fills crossing until an operator clears it")
    clear(rig, "x1", "p")


@pytest.mark.parametrize("resource", [CROSSING, {"id": "arm", "stations": ["x1"], "links": ["in->x2"]}])
def test_products_go_round_such_a_resource(resource):
    rig = rig_with_crate(layout_of("in x1 out", "in x2 out", "in a b out", resources=[resource]), "x1")
    rig.order("p")
    rig.run(60)
    assert rig.status("p")["path"] == ["in", "a", "b", "out"]


def test_the_rest_of_a_larger_resource_is_used():
    resource = {"id": "cell", "stations": ["x1", "x2", "x3"], "capacity": 2}
    slow = {"duration": 10}
    layout = layout_of(
        "in x1 out", "in x2 out", "in x3 out", stations={"x2": slow, "x3": slow}, resources=[resource]
    )
    rig = rig_with_crate(layout, "x1")
    for number in range(4):
        rig.order(f"p{number}", steps=[f"x{2 + number % 2}", "out"])
    for _ in range(100):
        rig.run(0.5)
        assert len(rig.inside["x2"] | rig.inside["x3"]) <= 1
    assert {rig.status(f"p{number}")["status"] for number in range(4)} == {"delivered"}


@pytest.mark.parametrize("capacity", [1, 2])
def test_nobody_enters_a_gate_whose_next_slot_a_stranger_has(capacity):
    stations = {"gate": {"halt": False}, "a": {"capacity": capacity, "duration": 10}}
    rig = rig_with_crate(layout_of("in gate a out", stations=stations), "a")
    rig.order("p")
    rig.order("q")
    rig.run(8)
    assert (len(rig.inside["a"]), rig.inside["gate"]) == (capacity - 1, set())
    clear(rig, "a", "p", "q")


@pytest.mark.parametrize(
    ("layout", "crate"),
    [
        (layout_of("in x2 out", "in x1 out", resources=[CROSSING]), "x1"),
        (layout_of("in x2 a out", stations={"x2": {"halt": False}}), "a"),
    ],
)
def test_a_move_is_not_repeated_into_a_resource_or_a_gate_that_has_filled_meanwhile(layout, crate):
    rig = Rig(layout)
    rig.outcome = lambda station, command: None if command["action"] == "move" else "done"
    rig.order("p", steps=["x2", "out"])
    rig.run(10)
    rig.report(crate, "up", holds=["crate"])
    rig.run(0)
    repeats = len(rig.heard["equipment/in/command"])
    rig.run(20)
    assert len(rig.heard["equipment/in/command"]) == repeats


@pytest.mark.parametrize("station", [{"queue": "fifo"}, {"batch": {}}])
def test_products_go_round_a_belt_or_an_oven_with_a_stranger_in_it(station):
    layout = layout_of("in x out", "in a b out", stations={"x": {"capacity": 3, **station}})
    rig = rig_with_crate(layout, "x")
    rig.order("p")
    rig.run(60)
    assert rig.status("p")["path"] == ["in", "a", "b", "out"]


def test_a_stranger_is_one_of_max_products():
    layout = layout_of("in a out", "in spur out", stations={"a": {"duration": 50}}, max_products=2)
    rig = rig_with_crate(layout, "spur")
    for product in "pq":
        rig.order(product, steps=["a", "out"])
    rig.run(20)
    assert (rig.status("p")["at"], rig.status("q")["waiting"]["resource"]) == ("a", "max_products")
    rig.report("spur", "up", holds=[])
    rig.run(1)
    assert rig.status("q")["at"] == "in"


def test_a_stranger_is_not_forgotten_while_its_equipment_is_away():
    rig = rig_with_crate(layout_of("in x1 out", "in x2 out", resources=[CROSSING]), "x1")
    rig.report("x1", "offline")
    rig.order("p")
    rig.run(60)
    assert rig.status("p")["status"] == "blocked"
    clear(rig, "x1", "p")


def test_a_report_that_lags_behind_a_move_disturbs_nobody():
    rig = Rig(layout_of("in x1 out", "in x2 out", stations={"x1": {"duration": 3}}, resources=[CROSSING]))
    rig.order("p", steps=["x1", "out"])
    rig.run(2)
    rig.report("x1", "up", holds=["p"])
    version = rig.host.view.version
    rig.run(4)
    assert (rig.status("p")["status"], rig.host.view.version) == ("delivered", version)


def test_a_product_that_max_products_keeps_out_says_so():
    rig = rig_with_crate(layout_of("in a out", "in side out", max_products=1), "side")
    rig.order("p")
    rig.run(10)
    assert waits_for(ProductStatus.model_validate(rig.status("p")), {}).startswith("room under max_products")
