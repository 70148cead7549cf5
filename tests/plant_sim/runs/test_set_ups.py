"""A station with several slots works on one type at a time."""

import pytest

from agents.store.records import MemoryStore
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.test_process import at, order, plant, run

MILL = {"capacity": 3, "operations": {"cut": 10}, "setup": 30}


def work(report):
    return {each.product: (each.started, each.ended) for each in at(report, "m") if each.operations}


@pytest.mark.parametrize("more", [{}, {"capacity": "unlimited"}, {"queue": "fifo"}])
def test_a_set_up_waits_for_the_work_on_the_old_type(more):
    orders = [order(f"p{n}", "cut", type=type, release=n) for n, type in enumerate("aab")]
    report = run(plant("in m out", stations={"m": MILL | more}), *orders)
    assert work(report) == {"p0": (0, 10), "p1": (1, 11), "p2": (41, 51)}


def test_types_take_turns_and_all_of_a_type_start_together():
    orders = [order(f"p{n}", "cut", type=type, release=n) for n, type in enumerate("abcab")]
    others = order("plain", "cut", release=6), order("passes", type="c", release=6)
    report = run(plant("in m out", stations={"m": MILL | {"capacity": 9}}), *orders, *others)
    starts = {product: started for product, (started, _) in work(report).items()}
    assert starts == {"p0": 0, "p1": 40, "p4": 40, "p2": 80, "p3": 120, "plain": 6}
    assert report.products[-1].finished == 6


def test_a_stream_of_one_type_does_not_starve_another():
    stream = order("a", "cut", type="a", count=50, every=6)
    layout = plant("in m out", stations={"m": MILL | {"dispatch": "setup"}})
    assert work(run(layout, stream, order("b", "cut", type="b", release=7)))["b"] == (46, 56)


def two_types(store=None):
    mill = {"capacity": 2, "operations": ["cut"], "duration": 100, "setup": 30}
    rig = Rig(layout_of("in m out", stations={"m": mill}), store)
    rig.order("p", steps=["cut", "out"], type="a")
    rig.run(10)
    rig.order("q", steps=["cut", "out"], type="b")
    rig.run(10)
    return rig


def cuts(rig):
    return {each["product"]: time for time, _, each in rig.commands if each.get("operations")}


def test_a_product_says_that_it_waits_and_keeps_its_turn_over_a_restart():
    rig = two_types(MemoryStore())
    assert rig.status("q")["waiting"]["kind"] == "setup"
    rig.host.stop()
    rig.start()
    rig.run(100)
    assert (cuts(rig)["q"] - cuts(rig)["p"], rig.status("q")["waiting"]) == (
        pytest.approx(100, abs=0.1),
        None,
    )
    rig.run()
    assert rig.status("q")["status"] == "delivered"


def test_a_product_that_is_cancelled_while_it_waits_is_not_worked_on():
    rig = two_types()
    rig.send("orders/cancel", id="q")
    rig.run(1)
    assert rig.status("q")["status"] == "cancelled"
    rig.run()
    assert list(cuts(rig)) == ["p"]


def test_work_that_the_controller_has_lost_track_of_counts_until_an_operator_has_looked():
    rig = two_types()
    rig.host.stop()
    rig.start()
    rig.run(10)
    rig.send("orders/locate", id="q", at="m")
    rig.run(200)
    assert (list(cuts(rig)), rig.status("q")["waiting"]["kind"]) == (["p"], "setup")
    rig.send("orders/locate", id="p", at="m", processed=True)
    rig.run()
    assert [rig.status(each)["status"] for each in "pq"] == ["delivered"] * 2


def test_a_station_that_looks_ahead_fills_its_slots_with_one_type():
    orders = [order(f"p{n}", "cut", type="ab"[n % 2], release=2 * n) for n in range(18)]
    slow = {"in m": {"duration": 1}, "m out": {"duration": 1}}

    def duration(rule):
        return run(plant("in m out", stations={"m": MILL | {"dispatch": rule}}, links=slow), *orders).duration

    assert duration("forecast") < 1.1 * duration("setup") < 0.6 * duration("fifo")


def test_a_product_joins_its_type_during_the_set_up_but_not_after_it():
    def starts(release):
        types = ("first", "a", 0), ("other", "b", 1), ("back", "a", 2), ("joiner", "b", release)
        mill = {"capacity": 3, "operations": {"cut": 10}, "setup": 5}
        orders = [order(id, "cut", type=type, release=at) for id, type, at in types]
        report = run(plant("in m out", stations={"m": mill}), *orders)
        return {visit.product: visit.started for visit in report.visits if visit.station == "m"}

    early, late = starts(12), starts(18)
    assert early["joiner"] == early["other"] < early["back"]
    assert late["other"] < late["back"] < late["joiner"]
