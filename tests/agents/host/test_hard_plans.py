"""A plan that is hard, or a policy that is broken, holds up nobody else."""

import math
from contextlib import closing

import pytest

from agents.store.sqlite import SqliteStore
from pta_mpc.model.layout import Layout
from pta_mpc.policies import registry
from pta_mpc.search import routing
from tests.agents.rig import Rig, layout_of
from tests.pta_mpc.floors import paint_grid, tight_tour


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(routing, "FEASIBLE_STEPS", 10_000)


def test_orders_behind_a_hard_one_are_answered_first_and_its_own_requests_after_it(few_steps):
    rig = Rig(tight_tour(6))
    rig.order("hard", reply_to="me", request="hard")
    rig.send("orders/cancel", id="hard", reply_to="me", request="cancel")
    rig.order("easy", start="g0_0", steps=["g0_1"], reply_to="me", request="easy")
    rig.run(10)
    (replies,) = (heard for topic, heard in rig.heard.items() if topic.endswith("/me"))
    assert [(each["request"], each["ok"]) for each in replies] == [
        ("easy", True),
        ("hard", False),
        ("cancel", False),
    ]
    assert "nor a proof" in replies[1]["cause"] and "cannot be met" not in replies[1]["cause"]
    assert rig.status("easy")["status"] == "delivered"


def test_a_product_is_blocked_while_undecided_and_expires_only_on_a_proof(few_steps):
    document = tight_tour(6).model_dump()
    document["stations"] += ({"id": "hold"}, {"id": "lift"})
    ways = [("hold", "in"), ("hold", "lift"), ("lift", "out")]
    document["links"] += tuple({"from": a, "to": b, "reset": ["stay"]} for a, b in ways)
    # It must leave at once to go by the grid, and has until 100 s to go by the lift.
    document["links"][-3]["guard"] = {"age": {"max": 2}}
    rig = Rig(Layout.model_validate(document))
    rig.report("lift", "down")
    rig.order("p", start="hold", deadline=100)
    rig.run(0.5)
    assert rig.status("p")["status"] == "blocked" and "nor a proof" in rig.status("p")["reason"]
    rig.run(50)
    assert rig.status("p")["status"] == "blocked"
    rig.run(60)
    assert rig.status("p")["status"] == "expired"


def test_a_product_that_misses_its_window_on_two_way_track_expires():
    rig = Rig(paint_grid(6, limit=54))
    rig.order("p", steps=["paint", "bake", "out"])
    rig.run(40)
    rig.report("g5_5", "down")
    rig.run(200)
    assert rig.status("p")["status"] == "expired"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda: math.nan, "gave NaN"),
        (lambda: None, "gave a value of type NoneType"),
        (lambda: math.inf, "an infinite value for every route"),
    ],
)
def test_a_broken_policy_affects_only_its_own_products(fault, cause):
    registry.register_policy("late", lambda way: way.price if way.route[0] == "in" else fault())
    registry.register_policy("always", lambda way: fault())
    rig = Rig(layout_of("in a out", stations={"a": {"capacity": 2}}))
    for product, policy in (("p", "late"), ("q", "always"), ("r", "pcm")):
        rig.order(product, policy=policy)
    rig.run(20)
    assert rig.status("p")["status"] == "blocked" and cause in rig.status("p")["reason"]
    assert [(each["id"], cause in each["cause"]) for each in rig.heard["orders/rejected"]] == [("q", True)]
    assert rig.status("r")["status"] == "delivered"


def test_a_stored_order_waits_for_its_policy_to_be_installed_again(tmp_path):
    def restart(seconds):
        rig.host.stop()
        rig.start()
        rig.run(seconds)

    registry.register_policy("mine", lambda way: way.price)
    with closing(SqliteStore(tmp_path)) as store:
        rig = Rig(layout_of("in a b out", stations={"a": {"duration": 10, "capacity": 2}}), store)
        rig.order("p", policy="mine")
        rig.order("q")
        rig.run(5)
        registry._registered.clear()
        restart(60)
        assert (rig.status("p")["status"], rig.status("q")["status"]) == ("blocked", "delivered")
        assert "the policy 'mine' is not installed" in rig.status("p")["reason"]
        registry.register_policy("mine", lambda way: way.price)
        restart(60)
        assert rig.status("p")["status"] == "delivered"
