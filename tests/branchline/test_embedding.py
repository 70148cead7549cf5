"""`Controller` and `Equipment` in a user's own asyncio program."""

import asyncio
import shutil
from contextlib import asynccontextmanager

import networkx as nx
import pytest

import branchline as bl
from agents.store.records import StoreError
from agents.store.sqlite import SqliteStore
from bus.messages import Command, EquipmentStatus, Result
from bus.mqtt import MqttBus
from bus.topics import Topics
from bus.transport import Callbacks, Session
from tests.bus.ears import PATIENCE, until

RING = bl.Layout.from_networkx(nx.cycle_graph("abcde"))
TOPICS = Topics(RING.name)


class Wire:
    """The controller's end of the equipment topics of station a."""

    def __init__(self):
        self.results, self.states, self.ready = [], [], False
        self.holds = None

    def received(self, message):
        if message.topic == TOPICS.result("a"):
            self.results.append(Result.decode(message.payload))
        else:
            status = EquipmentStatus.decode(message.payload)
            self.states.append(status.state)
            self.holds = status.holds

    def send(self, id, product="p"):
        self.connection.publish(TOPICS.command("a"), Command(id=id, action="load", product=product).encode())

    async def ask(self, id, product="p"):
        before = len(self.results)
        self.send(id, product)
        await until(lambda: len(self.results) > before)
        return self.results[-1]


@asynccontextmanager
async def wire_to(url):
    wire, bus = Wire(), MqttBus(bl.Broker.from_url(url))
    session = Session("wire", {TOPICS.result("a"): 0, TOPICS.equipment_status("a"): 0})
    wire.connection = bus.connect(session, Callbacks(wire.received, lambda: setattr(wire, "ready", True)))
    await until(lambda: wire.ready)
    try:
        yield wire
    finally:
        wire.connection.close()
        await bus.drain()


@pytest.mark.parametrize("size", [5, 40], ids=["a connection each", "one connection"])
async def test_a_product_goes_round_a_station_that_is_reported_down(embedded, tmp_path, size):
    layout, moves = bl.Layout.from_networkx(nx.cycle_graph(size)), []

    async def act(command):
        moves.extend([command.to] if command.action == "move" else [])

    async with (
        bl.Controller(layout, embedded.url, state=tmp_path) as controller,
        bl.Equipment(layout, embedded.url, act=act) as equipment,
        bl.Client(layout, embedded.url, timeout=PATIENCE) as client,
    ):
        await equipment.report("1", "down", reason="jam", back_in=600)
        await client.submit(id="p", start="0", steps=["2"])
        assert (await client.wait("p")).status == "delivered"
        assert (client.health["1"].reason, controller.role) == ("jam", "active")
        assert client.health["1"].back_at == pytest.approx(client.health["1"].since + 600, abs=1)
    assert moves == [str(number) for number in range(size - 1, 1, -1)]
    assert controller.role == "stopped"
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_second_controller_goes_on_from_the_state_without_a_second_act(embedded, tmp_path):
    acts, go_on = [], asyncio.Event()

    async def act(command):
        acts.append((command.station, command.action))
        if command.action == "move":
            await go_on.wait()

    controller = bl.Controller(RING, embedded.url, state=tmp_path)
    async with (
        bl.Equipment(RING, embedded.url, act=act),
        bl.Client(RING, embedded.url, timeout=PATIENCE) as client,
    ):
        async with controller:
            await client.submit(id="p", start="a", steps=["b"])
            await until(lambda: ("a", "move") in acts)
        go_on.set()
        async with controller:
            assert (await client.wait("p")).path == ("a", "b")
    assert len(acts) == len(set(acts)) == 5


async def test_repeats_are_answered_without_acting_again(embedded):
    acts, go_on = [], asyncio.Event()

    async def act(command):
        acts.append(command.id)
        if command.id == 1:
            await go_on.wait()
        else:
            raise {2: ValueError("no air"), 3: bl.OutcomeUnknown()}[command.id]

    async with wire_to(embedded.url) as wire, bl.Equipment(RING, embedded.url, act=act, stations=["a"]):
        wire.send(1)
        wire.send(1)
        wire.connection.publish(TOPICS.command("a"), b"{nonsense")
        for _ in range(2):
            assert await wire.ask(2) == Result(id=2, outcome="failed", reason="no air")
        assert (await wire.ask(3)).outcome == "unknown"
        go_on.set()
        await until(lambda: wire.results[-1].id == 1)
        assert (await wire.ask(1)).outcome == "done"
        assert (await wire.ask(1, "another product")).outcome == "unknown"
    assert acts == [1, 2, 3]


async def test_equipment_with_a_state_never_acts_twice_and_doubts_what_was_cut_short(embedded, tmp_path):
    acts = []

    async def act(command):
        acts.append(command.id)
        await asyncio.sleep(1000 * (command.id == 2))

    async with wire_to(embedded.url) as wire:
        async with bl.Equipment(RING, embedded.url, act=act, state=tmp_path / "state"):
            await wire.ask(1)
            wire.send(2)
            await until(lambda: 2 in acts)
            shutil.copytree(tmp_path / "state", tmp_path / "crashed")
        await until(lambda: wire.results[-1].outcome == "unknown" and wire.states[-1] == "offline")
        async with bl.Equipment(RING, embedded.url, act=act, state=tmp_path / "crashed"):
            assert [(await wire.ask(id)).outcome for id in (1, 2)] == ["done", "unknown"]
    assert acts == [1, 2]


async def test_equipment_that_vanishes_is_offline_by_its_will(broker):
    async with wire_to(broker.url) as wire, bl.Equipment(RING, broker.url, act=print) as equipment:
        equipment._connections["a"].kill()
        await until(lambda: wire.states[-1:] == ["offline"])


async def test_equipment_sends_heartbeats_and_what_changed_while_the_broker_was_away(mosquitto):
    graph = RING.to_networkx()
    graph.nodes["a"]["heartbeat"] = 0.03
    async with bl.Equipment(bl.Layout.from_networkx(graph), mosquitto.url, act=print) as equipment:
        mosquitto.kill()
        await equipment.report("a", "degraded", holds={"p1"})
        mosquitto.start()
        async with wire_to(mosquitto.url) as wire:
            await until(lambda: len(wire.states) > 10)
    assert set(wire.states) == {"degraded"} and wire.holds == ("p1",)


async def test_what_stops_the_controller_is_raised_from_its_block(embedded, tmp_path, monkeypatch):
    def full(store, changes):
        raise StoreError("the disk is full")

    with pytest.raises(bl.InputError, match="disk is full"):
        async with (
            bl.Controller(RING, embedded.url, state=tmp_path),
            bl.Client(RING, embedded.url, timeout=PATIENCE) as client,
        ):
            monkeypatch.setattr(SqliteStore, "commit", full)
            await client.submit(id="p", start="a", steps=["b"])
    assert not asyncio.current_task().cancelling()


async def test_a_rival_and_a_missing_broker_are_errors_on_entering(embedded):
    async with bl.Controller(RING, embedded.url) as first:
        with pytest.raises(bl.InputError, match="another host already runs"):
            await bl.Controller(RING, embedded.url).__aenter__()
        assert first.role == "active"
    embedded.kill()
    for part in (bl.Controller(RING, embedded.url), bl.Equipment(RING, embedded.url, act=print)):
        with pytest.raises(bl.BusError, match="cannot reach"):
            await part.__aenter__()
    async with bl.Controller(RING, embedded.url, wait=False) as controller:
        assert controller.role == "connecting"
        embedded.start()
        await until(lambda: controller.role == "active")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"betta": 1}, "did you mean 'beta'"),
        ({"beta": float("nan")}, "beta: give a finite number"),
        ({"beta": "much"}, "beta: "),
        ({"policy": "pmc"}, "did you mean 'pcm'"),
        ({"shard": 2, "shards": 2}, "shard: "),
        ({"prefix": "a/#"}, "topic prefix"),
        ({"shadow": True, "state": "state"}, "leave out --state"),
    ],
)
def test_bad_settings_are_refused_at_once(keys, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.Controller(RING, **keys)


async def test_bad_reports_are_refused():
    with pytest.raises(bl.LayoutError, match="unknown station 'z'"):
        bl.Equipment(RING, act=print, stations=["z"])
    equipment = bl.Equipment(RING, act=print, stations=["a"])
    with pytest.raises(bl.InputError, match="unknown station of this equipment 'b'"):
        await equipment.report("b", "up")
    with pytest.raises(bl.InputError, match="state"):
        await equipment.report("a", "jammed")
    with pytest.raises(bl.InputError, match="back_in"):
        await equipment.report("a", "down", back_in=-1)
    with pytest.raises(bl.InputError, match="no link from 'a' to 'c'"):
        await equipment.report("a", "up", links_down=["c"])


async def test_text_that_act_returns_for_work_is_its_verdict(embedded):
    returned = {1: "reject", 2: None, 3: True, 4: "a\0b", 5: "reject"}

    async with wire_to(embedded.url) as wire, bl.Equipment(RING, embedded.url, act=lambda c: returned[c.id]):
        for id in returned:
            command = Command(id=id, action="load" if id == 5 else "process", product="p")
            wire.connection.publish(TOPICS.command("a"), command.encode())
        await until(lambda: len(wire.results) == 5)
    assert [(each.outcome, each.verdict) for each in sorted(wire.results, key=lambda each: each.id)] == [
        ("done", "reject"), ("done", None), ("done", None), ("unknown", None), ("done", None)
    ]  # fmt: skip
