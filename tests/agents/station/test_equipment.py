"""Equipment that is silent, changes its word, says something strange, or tells what it holds."""

import pytest

from agents.store.records import MemoryStore
from tests.agents.host.scene import TWO_LINES, ask, carry, held, ignoring, obey, restart, told
from tests.agents.rig import Rig, layout_of


def health(rig, station):
    return rig.heard[f"stations/{station}/health"][-1]


def answer(rig, command, outcome):
    _, station, body = command
    rig.send(f"equipment/{station}/result", id=body["id"], outcome=outcome)
    rig.run(0)


def dropped(rig):
    rig.run(1)
    return rig.host._limits.dropped


def silent(action, **station):
    rig = Rig(layout_of("in a b out", stations={"a": station}), MemoryStore())
    rig.outcome = ignoring("a", action)
    rig.order("p1")
    rig.run(1 if action == "process" else 2)
    obey(rig)
    return rig


@pytest.mark.parametrize(("station", "seconds"), [({"timeout": 5}, 5), ({"duration": 100}, 360)])
def test_silence_blocks_the_product_until_a_late_answer(station, seconds):
    rig = silent("process", **station)
    rig.run(seconds - 0.1)
    assert rig.status("p1")["status"] == "running"
    rig.run(0.2)
    assert f"no answer to process at a within the timeout of {seconds} s" in held(rig, "p1")
    restart(rig, rig.store)
    assert held(rig, "p1")
    answer(rig, rig.commands[-1], "done")
    rig.run(20)
    assert rig.events("products/p1") == ["accepted", "held", "blocked", "resumed", "delivered"]
    assert told(rig, "p1").count(("a", "process")) == 1


def test_locate_ends_a_time_out_and_the_repeats():
    rig = silent("move", timeout=5)
    rig.run(10)
    assert "order locate" in ask(rig, "cancel", id="p1")["note"]
    assert rig.booked() == {"a": {"p1"}, "b": {"p1"}}
    ask(rig, "locate", id="p1", removed=True)
    repeats = len(rig.heard["equipment/a/command"])
    rig.run(20)
    assert (rig.booked(), len(rig.heard["equipment/a/command"])) == ({}, repeats)


def test_a_repair_does_not_count_towards_the_time_out():
    rig = silent("process", timeout=10)
    rig.report("a", "down")
    rig.run(29)
    rig.report("a", "up")
    rig.run(9)
    assert "held" not in rig.events("products/p1")
    rig.run(2)
    assert "no answer" in held(rig, "p1")


@pytest.mark.parametrize(("found", "disputed"), [("a", True), ("b", False)])
def test_a_late_done_holds_the_product_only_if_the_operator_said_otherwise(found, disputed):
    rig = silent("move", timeout=5)
    move = rig.commands[-1]
    rig.run(10)
    rig.report("out", "down")
    carry(rig, "p1", "a", found)
    rig.outcome = ignoring("a", "move")
    ask(rig, "locate", id="p1", at=found)
    answer(rig, move, "done")
    assert ("an operator had said otherwise" in (rig.status("p1")["reason"] or "")) == disputed


@pytest.mark.parametrize("crashes", [False, True])
def test_done_after_failed_holds_the_product_at_both_ends(crashes):
    rig = Rig(TWO_LINES, MemoryStore())
    rig.outcome = lambda station, command: "failed" if command.get("to") == "b" else "done"
    rig.order("p1")
    rig.run(2.1 if not crashes else 3.1)
    if crashes:
        restart(rig, rig.store)
    obey(rig)
    move, before = rig.commands[-1], told(rig, "p1")
    carry(rig, "p1", "a", "b")
    answer(rig, move, "done")
    rig.run(100)
    assert "reported done after it was reported failed" in held(rig, "p1")
    assert (told(rig, "p1"), rig.booked()) == (before, {"a": {"p1"}, "b": {"p1"}})
    ask(rig, "locate", id="p1", at="b")
    answer(rig, move, "done")
    rig.run(20)
    assert (rig.status("p1")["path"], rig.booked(), dropped(rig)) == (["in", "a", "b", "out"], {}, {})


def test_a_slot_that_was_promised_after_the_false_failure_is_not_used():
    rig = Rig(layout_of("in a b out", "in c b", stations={"c": {"duration": 1.5}}))
    outcomes = {("a", "b"): "failed", ("c", "b"): None}
    rig.outcome = lambda station, command: outcomes.get((station, command.get("to")), "done")
    rig.order("p1", steps=["a", "out"])
    rig.order("p2", steps=["c", "out"])
    rig.run(2.7)
    assert rig.booked()["b"] == {"p2"}
    answer(rig, next(each for each in rig.commands if each[2].get("to") == "b"), "done")
    repeats = len(rig.heard["equipment/c/command"])
    rig.run(20)
    assert len(rig.heard["equipment/c/command"]) == repeats


def test_failed_after_done_holds_it_too():
    rig = silent("process")
    answer(rig, rig.commands[-2], "failed")
    assert "reported failed after it was reported done" in held(rig, "p1")
    assert rig.booked() == {"in": {"p1"}, "a": {"p1"}}


def test_unknown_ids_are_counted_and_repeats_are_not():
    rig = silent("process")
    answer(rig, rig.commands[0], "done")
    rig.send("equipment/a/result", id=999, outcome="done")
    assert dropped(rig) == {"unknown id": 1}


@pytest.mark.parametrize(
    ("fields", "state", "reason"),
    [
        ({"state": "DOWN"}, "down", None),
        ({"state": " Degraded "}, "degraded", None),
        ({"state": "Off line"}, "offline", None),
        ({"state": "jammed"}, "down", 'its state "jammed" is not understood'),
        ({"state": 3, "reason": "E17"}, "down", "its state 3 is not understood (E17)"),
        ({"state": None}, "down", "its state null is not understood"),
        ({"state": "down", "reason": {"code": 7}}, "down", '{"code": 7}'),
        ({"state": "up", "links_down": "b"}, "down", 'its links_down "b" is not a list of stations'),
        ({"state": "degraded", "holds": {"force": 7}}, "degraded", None),
    ],
)
def test_states(fields, state, reason):
    rig = Rig(TWO_LINES)
    rig.report("a", **fields)
    rig.run(0)
    assert (health(rig, "a")["state"], health(rig, "a")["reason"]) == (state, reason)


def test_nothing_is_sent_into_a_station_that_holds_a_stranger():
    rig = Rig(TWO_LINES)
    rig.report("a", "up", holds=["crate"])
    rig.order("p1")
    rig.run(4.9)
    assert (rig.status("p1")["at"], health(rig, "a")["alarm"]) == ("in", None)
    rig.run(10)
    assert health(rig, "a")["alarm"] == "its equipment holds crate, which should not be there"
    assert rig.status("p1")["path"] == ["in", "c", "out"]
    rig.report("a", "up", holds=[])
    rig.order("p2")
    rig.run(10)
    assert (health(rig, "a")["alarm"], rig.status("p2")["path"]) == (None, ["in", "a", "b", "out"])


def test_a_move_is_not_repeated_into_a_station_that_has_filled_meanwhile():
    rig = silent("move")
    rig.report("b", "up", holds=["crate"])
    rig.run(0)
    repeats = len(rig.heard["equipment/a/command"])
    rig.run(20)
    assert len(rig.heard["equipment/a/command"]) == repeats


@pytest.mark.parametrize("duration", [0, 100])
def test_a_product_that_has_vanished_raises_an_alarm(duration):
    rig = Rig(layout_of("in a b out", stations={"a": {"duration": duration}}))
    rig.report("a", "up", holds=[])
    rig.report("b", "up", holds=["crate"])
    rig.order("p1")
    rig.run(7)
    assert health(rig, "a")["alarm"] == "its equipment does not hold p1, which should be there"
    rig.report("a", "up", holds=["p1"])
    rig.run(0)
    assert health(rig, "a")["alarm"] is None
