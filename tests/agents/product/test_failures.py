import pytest

from tests.agents.rig import Rig, layout_of

FORK = layout_of("in a out", "in b c out")


def test_a_blocked_product_says_why_and_goes_on_after_the_repair():
    rig = Rig(layout_of("in a b out"))
    rig.order("p")
    rig.run(1.5)
    rig.report("b", "down")
    rig.run(10)
    status = rig.status("p")
    assert (status["status"], status["at"], status["waiting"]["repairs"]) == ("blocked", "a", ["b"])
    rig.report("b", "up")
    rig.run()
    assert rig.events("products/p") == ["accepted", "blocked", "resumed", "delivered"]
    assert rig.events("stations/b") == ["failure", "repair"]
    assert rig.status("p")["blocked_time"] == pytest.approx(10)
    assert rig.booked() == {}


def test_a_product_stays_in_a_failed_station_but_leaves_one_in_maintenance():
    rig = Rig(layout_of("in a out", "in b out"))
    rig.order("p", steps=["a", "out"])
    rig.order("q", steps=["b", "out"])
    rig.run(1.5)
    rig.report("a", "down")
    rig.send("stations/b/maintenance", active=True)
    rig.order("r", steps=["b", "out"])
    rig.run(50)
    assert [rig.status(id)["status"] for id in "pqr"] == ["blocked", "delivered", "blocked"]
    rig.report("a", "up")
    rig.send("stations/b/maintenance", active=False)
    rig.run()
    assert {rig.status(id)["status"] for id in "pqr"} == {"delivered"}


def test_a_reported_link_failure_is_routed_around():
    rig = Rig(FORK)
    rig.report("in", "up", links_down=["a"])
    rig.order("p")
    rig.run()
    assert rig.status("p")["path"] == ["in", "b", "c", "out"]


def test_a_link_whose_moves_keep_failing_is_routed_around():
    rig = Rig(FORK)
    rig.outcome = lambda station, command: "failed" if command.get("to") == "a" else "done"
    rig.order("p")
    rig.run()
    assert rig.status("p")["path"] == ["in", "b", "c", "out"]
    assert rig.events("stations/in") == ["link_failure", "link_repair"]


def test_a_failed_operation_is_done_again_before_the_next():
    rig = Rig(layout_of("in a out", stations={"a": {"operations": ["cut"]}}))
    outcomes = iter(["failed"] * 4 + ["done"])
    rig.outcome = lambda station, command: next(outcomes) if command.get("operations") else "done"
    rig.order("p", steps=["cut", "out"])
    rig.run()
    assert len([1 for *_, command in rig.commands if command.get("operations") == ["cut"]]) == 5
    assert rig.events("products/p") == ["accepted", "blocked", "resumed", "delivered"]


def test_a_flapping_station_stays_out_of_use_until_it_is_steady():
    rig = Rig(FORK)
    for state in ["down", "up"] * 8:
        rig.report("a", state)
        rig.run(0.1)
    assert rig.heard["stations/a/health"][-1]["state"] == "down"
    rig.run(5)
    assert rig.heard["stations/a/health"][-1]["state"] == "up"
    assert rig.events("stations/a").count("failure") == 5


def test_a_move_is_not_repeated_into_a_station_that_has_failed():
    rig = Rig(FORK)
    rig.outcome = lambda station, command: None if command["action"] == "move" else "done"
    rig.order("p")
    rig.run(5)
    moves = [command for command in rig.heard["equipment/in/command"] if command["action"] == "move"]
    assert len(moves) > 1
    assert len({move["id"] for move in moves}) == 1
    rig.report("a", "down")
    rig.run(0)
    sent = len(rig.heard["equipment/in/command"])
    rig.run(60)
    assert len(rig.heard["equipment/in/command"]) == sent


@pytest.mark.parametrize(
    ("found", "path"), [("in", ["in", "a", "out"]), ("a", ["in", "a", "out"]), ("c", ["in", "c", "out"])]
)
def test_a_move_in_doubt_waits_for_an_operator(found, path):
    rig = Rig(FORK)
    rig.outcome = lambda station, command: "unknown" if command["action"] == "move" else "done"
    rig.order("p")
    rig.run(100)
    assert rig.status("p")["waiting"]["kind"] == "operator"
    assert rig.booked() == {"in": {"p"}, "a": {"p"}}
    rig.outcome = lambda station, command: "done"
    rig.inside.clear()
    rig.inside[found].add("p")
    for _ in range(2):
        rig.send("orders/locate", id="p", at=found, request="r1")
        rig.run(1.5)
    rig.run()
    assert (rig.status("p")["status"], rig.status("p")["path"]) == ("delivered", path)
    assert rig.booked() == {}


def test_an_expired_product_keeps_its_slot_and_others_go_around():
    rig = Rig(layout_of("in a b out", "in c d e out"))
    rig.order("late", deadline=10)
    rig.run(1.5)
    rig.report("b", "down")
    rig.run(20)
    rig.report("b", "up")
    rig.order("next", waiting_price=0)
    rig.run(20)
    late = rig.status("late")
    assert (late["status"], late["at"], late["finished"]) == ("expired", "a", pytest.approx(9, abs=1e-3))
    assert rig.status("next")["path"] == ["in", "c", "d", "e", "out"]
    assert rig.booked() == {"a": {"late"}}
    rig.send("orders/locate", id="late", removed=True)
    rig.run(1)
    assert (rig.booked(), rig.status("late")["status"]) == ({}, "expired")


def test_an_expired_product_follows_the_scrap_route():
    rig = Rig(layout_of("in a b out", "a bin", scrap="bin"))
    rig.order("late", deadline=10)
    rig.run(1.5)
    rig.report("b", "down")
    rig.run()
    late = rig.status("late")
    assert (late["status"], late["path"], late["inside"]) == ("expired", ["in", "a", "bin"], False)


def test_a_product_leaves_late_enough_for_a_later_window():
    links = {"in a": {"reset": ["wet"]}, "a out": {"guard": {"wet": {"max": 5}, "age": {"min": 30}}}}
    rig = Rig(layout_of("in a out", links=links, clocks=["wet"]))
    rig.order("p")
    rig.run()
    accepted = rig.status("p")["accepted"]
    left = [time - accepted for time, _, command in rig.commands if command["action"] == "move"]
    assert left == pytest.approx([25, 30])


def test_a_jammed_product_whose_way_leads_back_through_its_own_station_goes_on_asking_for_an_operator():
    rig = Rig(layout_of("in a b out", "b a", stations={"a": {"duration": 10}}))
    rig.order("p")
    rig.order("q", steps=["a", "out"])
    rig.run(5)
    rig.inside["in"].remove("q")
    rig.inside["b"].add("q")
    rig.send("orders/locate", id="q", at="b")
    for _ in range(2000):
        rig.clock.step(100)
    assert len(rig.heard["products/q/status"]) < 20
    assert "block each other" in rig.status("q")["reason"]
    rig.send("orders/cancel", id="p")
    rig.run()
    assert rig.status("q")["status"] == "delivered"
