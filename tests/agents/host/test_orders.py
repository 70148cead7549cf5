import pytest

from agents.store.records import MemoryStore
from agents.waiting_line import PATIENCE
from pta_mpc.model.errors import LayoutError
from tests.agents.rig import Rig, layout_of

LINE = layout_of("in a out")


def entries(rig, station):
    return [command["product"] for *_, command in rig.commands if command.get("to") == station]


@pytest.mark.parametrize("store", [None, MemoryStore], ids=["no store", "store"])
def test_the_same_id_is_one_product_even_after_it_is_archived(store):
    rig = Rig(LINE, store and store(), archive_after=10)
    for _ in range(3):
        rig.order("p")
        rig.order("p")
        rig.run(100)
    assert entries(rig, "a") == ["p"]
    assert rig.status("p") is None
    assert not rig.host.products


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"steps": ["ou"]}, "did you mean 'out'"),
        ({"steps": ["out", "a"]}, "healthy plant"),
        ({"deadline": 1}, "healthy plant"),
        ({"beta": -1}, "beta"),
        ({"steps": []}, "steps"),
    ],
)
def test_an_impossible_order_is_rejected_with_its_cause(fields, cause):
    rig = Rig(LINE)
    rig.order("p", **fields)
    rig.run()
    [rejection] = rig.heard["orders/rejected"]
    assert rejection["id"] == "p"
    assert cause in rejection["cause"]
    assert not rig.commands


def test_slots_go_by_priority_then_waiting_time_and_nobody_starves():
    rig = Rig(LINE)
    rig.order("first")
    rig.order("second")
    rig.run(0.5)
    for number in range(2 * PATIENCE):
        rig.order(f"rush{number}", priority=1)
    rig.run()
    order = entries(rig, "a")
    assert [id for id in order if id.startswith("rush")] == [f"rush{n}" for n in range(2 * PATIENCE)]
    assert order.index("second") == 1 + PATIENCE


def test_prioritising_and_cancelling_change_exactly_their_own_bookings():
    rig = Rig(layout_of("in a out", stations={"a": {"duration": 10}}))
    for id in "pqrs":
        rig.order(id)
    rig.run(2)
    rig.send("orders/prioritise", id="s", priority=5)
    rig.send("orders/cancel", id="q")
    rig.run(1)
    assert rig.booked() == {"in": {"r", "s"}, "a": {"p", "r", "s"}}
    rig.run()
    assert entries(rig, "a") == ["p", "s", "r"]
    assert rig.status("q")["status"] == "cancelled"


def test_a_stream_one_way_does_not_starve_a_product_coming_the_other():
    rig = Rig(layout_of("in a b c out", "out c b a in"))
    for number in range(200):
        rig.order(f"p{number}")
    rig.run(5)
    rig.order("back", start="out", steps=["in"])
    rig.run()
    assert rig.status("back")["finished"] < rig.status("p100")["finished"]
    assert rig.status("p199")["status"] == "delivered"


def restarted_on(layout):
    rig = Rig(layout_of("in a b c out", "c a", stations={"b": {"capacity": 2, "duration": 9}}), MemoryStore())
    for id in "pqrs":
        rig.order(id)
    rig.run(5)
    rig.host.stop()
    rig.layout = layout
    for station in layout.station:
        rig.report(station, "up")
    rig.start()
    return rig


def test_a_changed_layout_is_taken_up_with_products_in_flight():
    rig = restarted_on(layout_of("in a b d c out", "d b", stations={"b": {"capacity": 2}}))
    rig.run()
    assert {tuple(rig.status(id)["path"]) for id in "pqrs"} == {("in", "a", "b", "d", "c", "out")}
    assert rig.booked() == {}


@pytest.mark.parametrize(
    ("chain", "cause"),
    [("in a c out", "unknown station 'b'"), ("in a b c out", "more than its new capacity")],
)
def test_a_layout_that_products_no_longer_fit_is_refused(chain, cause):
    with pytest.raises(LayoutError, match=cause):
        restarted_on(layout_of(chain))


def test_command_ids_rise_across_crashes_even_without_a_store():
    rig = Rig(LINE)
    for product in "pqr":
        rig.order(product)
        rig.run(10)
        assert rig.status(product)["status"] == "delivered"
        rig.host.kill()
        for connection in rig.host.connections.all:
            rig.bus.kill(connection)
        rig.run(1)
        rig.start()
    ids = [command["id"] for _, station, command in rig.commands if station == "a"]
    assert len(ids) == 6
    assert ids == sorted(set(ids))
