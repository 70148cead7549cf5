"""Times by operation, set-ups, dispatch rules, verdicts and carriers, through the real agents."""

import json
from itertools import pairwise

import pytest

from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import scenario_of

INSPECT = {"do": "inspect", "verdicts": {"reject": ["mend", "inspect"]}}


def plant(*chains, stations, **top):
    """As `layout_of`, but stations take no time unless they say so."""
    names = {name for chain in chains for name in chain.split()}
    return layout_of(*chains, stations={n: {"duration": 0, **stations.get(n, {})} for n in names}, **top)


def order(id, *steps, **fields):
    return {"id": id, "start": "in", "steps": [*steps, "out"], **fields}


def run(layout, *orders, listener=None, **fields):
    report = run_virtual(layout, scenario_of(orders, **fields), listener=listener)
    assert (report.objections, report.rejected) == ([], {})
    return report


def at(report, station):
    return [visit for visit in report.visits if visit.station == station]


def test_a_visit_takes_the_time_of_its_operations():
    mill = {"duration": 2, "operations": {"rough": 40, "finish": 90}}
    report = run(
        plant("in mill out", stations={"mill": mill}),
        order("both", "rough", "finish"),
        order("own", {"do": "finish", "time": 70}),
        order("listed", {"do": "weld", "times": {"mill": 5}}),
        order("passes"),
    )
    times = {visit.product: visit.ended - visit.started for visit in at(report, "mill")}
    assert times == {"both": 130, "own": 70, "listed": 5, "passes": 2}


def test_a_long_operation_does_not_time_out():
    report = run(plant("in m out", stations={}), order("p", {"do": "cut", "times": {"m": 5000}}))
    assert (report.products[0].finished, report.products[0].blocked_time) == (5000, 0)


def test_a_lone_product_takes_the_quicker_of_two_machines():
    layout = plant("in a out", "in b out", stations={})
    for times in ({"a": 9, "b": 4}, {"a": 4, "b": 9}):
        assert run(layout, order("p", {"do": "cut", "times": times})).products[0].finished == 4


def test_commands_carry_type_and_carrier():
    rig = Rig(layout_of("in m out", recipes={"door": {"steps": ["out"]}}))
    rig.send("orders/submit", id="p", start="in", recipe="door", carrier=7)
    rig.run()
    assert {(each["type"], each["carrier"]) for _, _, each in rig.commands} == {("door", "7")}


def test_a_set_up_comes_before_the_work_when_the_type_changes():
    mill = {"operations": {"cut": 10}, "setup": {"a": {"b": 30}, "b": {"a": 50}}}
    orders = [order(f"p{n}", "cut", type=type, release=n) for n, type in enumerate("aaba")]
    report = run(
        plant("in mill out", stations={"mill": mill}), *orders, order("passes", type="b", release=2.5)
    )
    assert [(each.entered, each.started, each.ended) for each in at(report, "mill") if each.operations] == [
        (0, 0, 10),
        (10, 10, 20),
        (20, 50, 60),
        (60, 110, 120),
    ]
    assert report.stations["mill"].setup == pytest.approx(80 / 120)


def test_a_failure_pauses_a_set_up():
    layout = plant("in m out", stations={"m": {"operations": {"cut": 10}, "setup": 30}})
    events = [{"at": 20, "fail": "m"}, {"at": 25, "repair": "m"}]
    report = run(layout, order("p", "cut", type="a"), order("q", "cut", type="b"), events=events)
    assert (at(report, "m")[1].started, at(report, "m")[1].ended) == (45, 55)


def test_parallel_machines_keep_to_their_types():
    mill = {"operations": {"cut": 10}, "setup": 100}
    layout = plant("in m1 out", "in m2 out", stations={"m1": mill, "m2": mill})
    orders = [order(f"p{n}", "cut", type=type, release=5 * n) for n, type in enumerate("abbaabab")]
    assert not any(visit.setup_started for visit in run(layout, *orders).visits)


DISPATCHED = [
    order("first", {"do": "m", "time": 10}, type="x"),
    order("early", {"do": "m", "time": 5}, type="y", release=1),
    order("due", {"do": "m", "time": 6}, type="y", release=2, due=50),
    order("short", {"do": "m", "time": 1}, type="y", release=3, due=90),
    order("much", {"do": "m", "time": 4}, {"do": "n", "time": 20}, type="y", release=4),
    order("same", {"do": "m", "time": 7}, type="x", release=5),
]
SEQUENCES = {
    "fifo": "early due short much same",
    "due": "due short early much same",
    "shortest": "short much early due same",
    "most-work": "much same due early short",
    "setup": "same early due short much",
}


@pytest.mark.parametrize("rule", SEQUENCES)
def test_dispatch_rules(rule):
    layout = plant("in m n out", stations={"n": {"capacity": 9}}, dispatch=rule)
    assert [each.product for each in at(run(layout, *DISPATCHED), "m")][1:] == SEQUENCES[rule].split()


def test_priority_comes_before_the_rule():
    layout = plant("in m n out", stations={"m": {"dispatch": "shortest"}})
    urgent = order("urgent", {"do": "m", "time": 99}, release=6, priority=1)
    assert at(run(layout, *DISPATCHED, urgent), "m")[1].product == "urgent"


@pytest.mark.parametrize("rule", SEQUENCES)
def test_no_rule_starves_a_product(rule):
    favoured = order(
        "f", {"do": "m", "time": 1}, {"do": "out", "time": 50}, type="x", due=1, count=80, every=0.5
    )
    shunned = order("shunned", {"do": "m", "time": 2}, type="y", release=0.2)
    visits = at(run(plant("in m out", stations={}, dispatch=rule), favoured, shunned), "m")
    assert [each.product for each in visits].index("shunned") <= 33


def test_orders_with_one_carrier_run_one_after_another():
    layout = plant("in a b out", stations={"a": {"duration": 5}, "b": {"duration": 5}})
    report = run(layout, order("p", carrier=1, count=3), order("q", carrier=2, count=2))
    for lot in "pq":
        own = [each for each in report.products if each.id.startswith(lot)]
        assert all(first.finished <= then.loaded for first, then in pairwise(own))
    assert report.duration == 30


REWORK_LINE = plant(
    "in test out",
    "test mend test",
    "test bin",
    stations={
        "test": {"operations": {"inspect": 4}},
        "mend": {"operations": {"mend": 7}},
        "bin": {"capacity": "unlimited"},
    },
    scrap="bin",
)


@pytest.mark.parametrize(
    ("rejects", "status", "path"),
    [
        (0, "delivered", "in test out"),
        (2, "delivered", "in test mend test mend test out"),
        (3, "scrapped", "in test mend test mend test bin"),
    ],
)
def test_a_rejected_product_is_reworked_until_its_tries_are_used_up(rejects, status, path):
    heard = []
    events = [{"at": 0, "reject": "test"}] * rejects
    [product] = run(REWORK_LINE, order("p", INSPECT), events=events, listener=heard.append).products
    assert (product.status, " ".join(product.path)) == (status, path)
    told = [json.loads(each.payload)["event"] for each in heard if each.topic.endswith("p/events")]
    assert told == ["accepted", *["rework"] * min(rejects, 2), status]


def test_rework_at_the_same_station_is_one_visit():
    layout = plant("in cell out", stations={"cell": {"operations": {"inspect": 4, "mend": 7, "mark": 1}}})
    [visit] = at(run(layout, order("p", INSPECT, "mark"), events=[{"at": 0, "reject": "cell"}]), "cell")
    assert (visit.operations, visit.ended - visit.started) == (("inspect", "mend", "inspect", "mark"), 16)


def test_an_unknown_verdict_holds_the_product():
    step = {"do": "inspect", "verdicts": {"rework": ["mend"]}}
    [product] = run(REWORK_LINE, order("p", step), events=[{"at": 0, "reject": "test"}]).products
    assert (product.status, product.at) == ("blocked", "test")
    assert "'reject'" in product.reason


@pytest.mark.parametrize(
    ("events", "failure"), [([], ""), ([{"at": 0, "fail": "b"}], "the failure of b and by ")]
)
def test_a_station_that_a_held_product_fills_is_not_said_to_have_failed(events, failure):
    stations = {"a": {"operations": {"inspect": 5}, "rejects": 1}, "b": {"operations": {"inspect": 9}}}
    layout = plant("in a out", *["in b out"] * len(events), stations=stations)
    report = run(layout, order("held", "inspect"), order("next", "inspect", release=20), events=events)
    cause = f"step inspect is cut off from in by {failure}what fills a until an operator clears it"
    assert report.products[1].reason == cause
