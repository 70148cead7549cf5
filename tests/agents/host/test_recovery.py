"""A state that is lost, or older than the plant."""

import json
from dataclasses import replace

import pytest

from agents.host.host import Host
from agents.settings import Settings
from agents.store.records import MemoryStore
from bus.routing import matches
from tests.agents.host.scene import TWO_LINES, ask, carry, copy_of, crash, held, ignoring, obey, restart, told
from tests.agents.rig import Rig, layout_of


def caught(station, action, layout=TWO_LINES, **settings):
    rig = Rig(layout, MemoryStore(), **settings)
    rig.outcome = ignoring(station, action)
    rig.order("p1")
    rig.run(10)
    obey(rig)
    return rig


@pytest.mark.parametrize("store", [MemoryStore, lambda: None])
def test_after_a_loss_the_product_waits_in_its_station_and_the_rest_runs(store):
    rig = caught("a", "process")
    before, version = told(rig, "p1"), rig.status("p1")["version"]
    restart(rig, store())
    rig.order("p2")
    rig.run()
    assert "last known at a" in held(rig, "p1")
    assert rig.status("p1")["version"] > version
    assert told(rig, "p1") == before
    assert rig.status("p2")["path"] == ["in", "c", "out"]
    assert ask(rig, "locate", id="p1", at="a", processed=True)["ok"]
    rig.run()
    assert (rig.status("p1")["status"], rig.status("p1")["path"]) == ("delivered", ["in", "a", "b", "out"])
    assert told(rig, "p1").count(("a", "process")) == 1
    assert rig.booked() == {}


def test_cancel_unloads_a_product_that_was_found_on_the_broker():
    rig = caught("a", "process")
    restart(rig, MemoryStore())
    assert ask(rig, "cancel", id="p1") == {"request": "0", "ok": True, "cause": None}
    rig.run()
    assert (rig.status("p1")["status"], told(rig, "p1")[-1], rig.booked()) == (
        "cancelled",
        ("a", "unload"),
        {},
    )


@pytest.mark.parametrize("found", ["a", "b"])
def test_both_ends_of_a_move_stay_occupied_through_a_second_loss(found):
    rig = caught("a", "move")
    for _ in range(2):
        restart(rig, MemoryStore())
        assert rig.booked() == {"a": {"p1"}, "b": {"p1"}}
        assert "at a or b" in held(rig, "p1")
    carry(rig, "p1", "a", found)
    ask(rig, "locate", id="p1", at=found)
    rig.run()
    assert (rig.status("p1")["path"], rig.booked()) == (["in", "a", "b", "out"], {})


def test_a_product_that_may_be_in_two_places_is_not_unloaded_on_a_guess():
    rig = caught("a", "move")
    restart(rig, None)
    assert "order locate" in ask(rig, "cancel", id="p1")["note"]
    rig.run()
    assert told(rig, "p1")[-1] == ("a", "move")
    ask(rig, "locate", id="p1", removed=True)
    rig.run()
    assert (rig.status("p1")["status"], rig.booked()) == ("cancelled", {})


def test_an_open_load_occupies_the_start_and_a_queued_order_waits_to_be_given_again():
    rig = caught("a", "load", layout_of("a out"))
    for id in ("p1", "p2"):
        rig.outcome = ignoring("a", "load")
        rig.order(id, start="a")
        rig.run(5)
    restart(rig, None)
    assert "not loaded yet" in held(rig, "p1")
    assert "order it again" in held(rig, "p2")
    for id in ("p1", "p2"):
        rig.order(id, start="a")
    rig.run()
    assert (told(rig, "p1"), told(rig, "p2")) == ([("a", "load")], [])
    ask(rig, "locate", id="p1", removed=True)
    rig.run()
    assert rig.status("p2")["status"] == "delivered"


def test_a_status_that_the_broker_drops_from_a_long_burst_is_asked_for_by_name(monkeypatch):
    rig = caught("a", "move")
    wildcard = rig.topics.product_status()
    monkeypatch.setattr("bus.memory.matches", lambda each, topic: each != wildcard and matches(each, topic))
    restart(rig, None)
    assert rig.booked() == {"a": {"p1"}, "b": {"p1"}}
    ask(rig, "locate", id="p1", removed=True)
    assert [topic for topic in rig.bus.retained if "/inside/" in topic] == []


def test_a_status_of_the_first_release_is_enough():
    rig = caught("a", "move")
    crash(rig)
    topic = rig.topics.product_status("p1")
    new = ("action", "processed", "may_be_at", "simulated", "latest_resets")
    status = {key: value for key, value in json.loads(rig.bus.retained[topic]).items() if key not in new}
    rig.bus.publish(topic, json.dumps(status).encode(), retain=True)
    restart(rig, None)
    assert rig.booked() == {"a": {"p1"}, "b": {"p1"}}


@pytest.mark.parametrize("before", [{"shadow": True}, {"simulated": True}, {}])
def test_an_empty_plant_forgets_what_the_broker_shows(before):
    rig = Rig(layout_of("in a out", stations={"a": {"duration": 50}}), **before)
    rig.order("p1")
    rig.run(10)
    assert rig.status("p1")["at"] == "a"
    crash(rig)
    rig.run(100)
    rig.inside.clear()
    rig.results.clear()
    rig.settings = Settings(empty=not before)
    rig.start()
    assert (rig.status("p1"), rig.booked()) == (None, {})
    rig.order("p1")
    rig.run(100)
    assert rig.status("p1")["status"] == "delivered"


def test_the_flag_does_not_drop_what_a_current_state_knows():
    rig = caught("a", "process", empty=True)
    restart(rig, rig.store)
    assert (rig.status("p1")["status"], rig.booked()) == ("running", {"a": {"p1"}})


def test_without_a_state_a_finished_id_is_free_after_a_restart():
    rig = Rig(TWO_LINES)
    for _ in range(2):
        rig.order("p1")
        rig.run(20)
        restart(rig, None)
    assert told(rig, "p1").count(("in", "load")) == 2


def test_a_copy_from_any_commit_never_uses_an_id_again_nor_repeats_a_deed():
    class Copying(MemoryStore):
        def commit(self, changes):
            super().commit(changes)
            copies.append(copy_of(self))

    for age in range(1, 100):
        copies = []
        rig = Rig(TWO_LINES, Copying())
        rig.outcome = ignoring("b", "process")
        rig.order("p1")
        rig.run(10)
        if age > len(copies):
            break
        obey(rig)
        before = told(rig, "p1")
        restart(rig, copies[-age])
        rig.order("p2", steps=["c", "out"])
        rig.run(30)
        assert told(rig, "p1") == before
        assert rig.status("p2")["status"] == "delivered"
        assert told(rig, "p2")[:2] == [("in", "load"), ("in", "process")]
        assert rig.booked() == {"b": {"p1"}}
        if age == 1:
            assert rig.status("p1")["status"] == "running"
        else:
            assert "at b" in held(rig, "p1")
    assert age > 20


def test_in_an_old_copy_only_what_differs_waits():
    rig = Rig(layout_of("in a out", "in b out", "in c out", stations={"a": {"duration": 50}}), MemoryStore())
    rig.order("baking", steps=["a", "out"])
    rig.order("archived", steps=["b", "out"])
    rig.run(1.5)
    rig.order("delivered", steps=["c", "out"])
    rig.run(0.25)
    copy = copy_of(rig.store)
    rig.run(10)
    rig.bus.publish(rig.topics.product_status("archived"), b"", retain=True)
    before = list(rig.commands)
    restart(rig, copy)
    rig.run(10)
    assert rig.commands == before
    assert "older than the plant" in held(rig, "archived")
    assert rig.status("delivered")["status"] == "delivered"
    rig.run(100)
    assert rig.status("baking")["status"] == "delivered"
    assert rig.booked() == {"b": {"archived"}}


def test_a_crash_of_host_and_broker_needs_no_operator():
    rig = Rig(TWO_LINES, MemoryStore())
    rig.order("p1")
    rig.run(1.5)
    crash(rig)
    rig.bus.retained = {topic: body for topic, body in rig.bus.retained.items() if "/equipment/" in topic}
    restart(rig, rig.store)
    rig.run()
    assert (rig.status("p1")["status"], rig.events("products/p1")) == ("delivered", ["accepted", "delivered"])


class TwoShards(Rig):
    """`a` and the product p1 are on the other host, which stays; `b` and p4 are on the rig's own."""

    def __init__(self, others_store=None):
        shards = {"in": 1, "a": 1, "b": 0, "c": 1, "out": 1}
        stations = {
            name: {"shard": shard, "price": 9 if name == "c" else 1} for name, shard in shards.items()
        }
        super().__init__(layout_of("in a b out", "in c out", stations=stations), MemoryStore(), shards=2)
        self.others_store = others_store
        self.start_other()

    def start_other(self):
        self.other = Host(
            self.layout,
            self.bus,
            clock=self.clock,
            wall=self.clock,
            store=self.others_store,
            settings=replace(self.settings, shard=1),
        )
        self.other.start()
        self.run(5)


@pytest.mark.parametrize("broker_too", [False, True])
@pytest.mark.parametrize("state", ["lost", "old"])
def test_a_replaced_shard_rejoins_with_products_on_each_others_stations(state, broker_too, monkeypatch):
    monkeypatch.setattr("agents.station.command_ids._ID_EPOCH", 0)
    rig = TwoShards()
    copy = copy_of(rig.store)
    silent = ignoring("b", "process", "p1"), ignoring("a", "process", "p4")
    rig.outcome = lambda *command: silent[0](*command) and silent[1](*command)
    for id in ("p1", "p4"):
        rig.order(id, steps=["a", "out"])
        rig.run(10)
    assert (set(rig.other.products), set(rig.host.products)) == ({"p1"}, {"p4"})
    obey(rig)
    crash(rig)
    if broker_too:
        rig.bus.retained = {topic: body for topic, body in rig.bus.retained.items() if "/equipment/" in topic}
    restart(rig, MemoryStore() if state == "lost" else copy)
    rig.order("p5")
    rig.run(30)
    assert "lost its memory" in held(rig, "p1")
    assert "last known at a" in held(rig, "p4")
    assert (set(rig.host.stations["b"].slots), set(rig.other.stations["a"].slots)) == ({"p1"}, {"p4"})
    assert rig.status("p5")["status"] == "delivered"
    ask(rig, "locate", id="p1", at="b")
    ask(rig, "locate", id="p4", at="a")
    rig.run(30)
    assert rig.status("p1")["status"] == "delivered"
    assert rig.status("p4")["status"] == ("cancelled" if broker_too else "delivered")
    assert not any(rig.inside.values())
    assert not any(station.slots for host in (rig.host, rig.other) for station in host.stations.values())


def test_a_host_that_was_away_does_not_repeat_a_move_that_an_operator_has_settled():
    rig = TwoShards(MemoryStore())
    rig.outcome = ignoring("a", "move", "p4")
    rig.order("p4", steps=["a", "out"])
    rig.run(10)
    rig.other.stop()
    restart(rig, MemoryStore())
    rig.run(10)
    ask(rig, "locate", id="p4", removed=True)
    repeats = len(rig.heard["equipment/a/command"])
    rig.start_other()
    assert (len(rig.heard["equipment/a/command"]), rig.other.stations["a"].slots) == (repeats, {})


@pytest.mark.parametrize("order", [("p1", "p2"), ("p2", "p1")])
def test_products_on_a_belt_keep_their_turns_whoever_is_found_first(order):
    belt = {"belt": {"capacity": 2, "queue": "fifo", "duration": 100}}
    rig = Rig(layout_of("in belt out", stations=belt), MemoryStore())
    for id in ("p2", "p1"):
        rig.order(id)
        rig.run(5)
    restart(rig, MemoryStore())
    for id in order:
        ask(rig, "locate", id=id, at="belt", processed=True)
        rig.run(5)
    moves = [
        command["product"] for _, at, command in rig.commands if (at, command["action"]) == ("belt", "move")
    ]
    assert moves == ["p2", "p1"]


def test_products_that_are_found_facing_each_other_pass_where_there_is_room():
    rig = Rig(layout_of("wide track end track wide", stations={"wide": {"capacity": 2}}), MemoryStore())
    rig.outcome = lambda station, command: None if command["action"] == "process" else "done"
    rig.order("p1", start="end", steps=["wide"])
    rig.order("p2", start="wide", steps=["end"])
    rig.run(10)
    restart(rig, MemoryStore())
    obey(rig)
    rig.send("orders/locate", id="p2", at="wide", processed=True)
    rig.send("orders/locate", id="p1", at="end", processed=True)
    rig.run()
    assert [rig.status(id)["status"] for id in ("p1", "p2")] == ["delivered"] * 2


def test_ids_rise_after_a_crash_has_kept_their_mark_from_the_broker():
    rig = Rig(TWO_LINES, MemoryStore())
    topic, rig.outcome = rig.topics.ids(0), ignoring("in", "load")
    unused = rig.bus.retained[topic]
    rig.order("p1")
    rig.run(1)
    crash(rig)
    rig.bus.retained[topic] = unused
    rig.start()
    restart(rig, MemoryStore())
    rig.order("p2")
    rig.run()
    assert rig.status("p2")["status"] == "delivered"


def test_a_product_that_is_put_head_on_takes_another_exit_at_once():
    """p2 is at work in b, and booked through a, when p1 is found in a and wants to go the other way."""
    stations = {"in": {"duration": 1000}, "b": {"duration": 10}}
    rig = Rig(layout_of("in a b out b a in", "a far round out", stations=stations), MemoryStore())
    rig.outcome = ignoring("in", "process")
    rig.order("p1", waiting_price=0)
    rig.order("p2", start="out", steps=["in"])
    rig.run(5)
    obey(rig)
    carry(rig, "p1", "in", "a")
    rig.send("orders/locate", id="p1", at="a", processed=True)
    rig.run(5)
    assert rig.status("p1")["path"] == ["in", "a", "far", "round", "out"]
    rig.run(2000)
    assert [rig.status(id)["status"] for id in ("p1", "p2")] == ["delivered", "delivered"]


def test_products_that_are_put_head_on_call_an_operator():
    rig = Rig(layout_of("in a b out b a in"), MemoryStore())
    rig.outcome = lambda station, command: None if command["action"] == "process" else "done"
    rig.order("p1")
    rig.order("p2", start="out", steps=["in"])
    rig.run(5)
    obey(rig)
    for id, source, target in (("p1", "in", "a"), ("p2", "out", "b")):
        carry(rig, id, source, target)
        rig.send("orders/locate", id=id, at=target, processed=True)
    rig.run()
    [(id, other)] = [
        ids for ids in (("p1", "p2"), ("p2", "p1")) if rig.status(ids[0])["waiting"]["kind"] == "operator"
    ]
    assert "block each other" in held(rig, id)
    ask(rig, "cancel", id=id)
    rig.run()
    assert (rig.status(id)["status"], rig.status(other)["status"], rig.booked()) == (
        "cancelled",
        "delivered",
        {},
    )


def test_a_cancellation_from_before_the_question_does_not_unload_a_product_at_work():
    rig = caught("a", "process")
    crash(rig)
    rig.send("orders/cancel", id="p1")
    restart(rig, MemoryStore())
    rig.run()
    assert "with its work begun" in held(rig, "p1")
    ask(rig, "cancel", id="p1")
    rig.run()
    assert told(rig, "p1")[-1] == ("a", "unload")
