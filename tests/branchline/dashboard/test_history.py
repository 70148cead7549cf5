import json

import pytest

from branchline.dashboard import alarms, events
from branchline.dashboard.frame import frame_of
from branchline.dashboard.history import History
from branchline.dashboard.series import series_of
from bus.observer import PlantState
from bus.topics import Topics
from bus.transport import Message

LAYOUT = {
    "stations": [
        {"id": "in", "capacity": "unlimited"},
        {"id": "belt"},
        {"id": "mill", "operations": ["cut"]},
    ],
    "links": [{"from": "in", "to": "belt"}, {"from": "belt", "to": "mill"}],
}


class Plant:
    """Tells a history what agents would publish."""

    def __init__(self):
        self.history = History(PlantState(Topics("cell")))
        self.say("layout", **LAYOUT)
        for name in ("in", "belt", "mill"):
            self.health(name, "offline", 0)
            self.health(name, "up", 0)
        self.beat(0)

    def say(self, topic, retained=False, now=0, **payload):
        data = json.dumps(payload).encode() if payload else b""
        message = Message(self.history.state.topics.root + topic, data, retained)
        assert self.history.state.update(message)
        self.history.note(message, now)

    def beat(self, time):
        host = {"shard": 0, "shards": 1, "instance": "a", "phase": "active", "simulated": True}
        self.say("hosts/0/presence", now=time, time=time, **host)

    def health(self, station, state, since, **more):
        self.say(f"stations/{station}/health", station=station, state=state, since=since, **more)

    def product(self, id, time, status="running", path=("in",), **more):
        order = {"id": id, "start": "in", "steps": ["cut"]}
        facts = {"id": id, "status": status, "at": path[-1], "path": path, "route": [], "inside": True}
        self.say(f"products/{id}/status", **facts | more, order=order, version=int(time), time=time)

    def standing(self):
        found = frame_of(self.history, None).alarms
        return [(each.station or each.product, each.kind, each.start, each.acknowledged) for each in found]

    def ended(self):
        return [
            (each.station or each.product, each.start, each.end) for each in self.history.alarms.ended(5000)
        ]

    def acknowledge_all(self, time):
        self.history.alarms.acknowledge({alarm.id for alarm in self.history.alarms}, time)


@pytest.fixture
def plant():
    return Plant()


def test_an_alarm_is_acknowledged_once_and_anew_when_it_returns_or_grows_worse(plant):
    assert plant.standing() == plant.ended() == []
    plant.health("mill", "down", 10, reason="jam")
    plant.acknowledge_all(12)
    plant.health("mill", "down", 10, reason="jam at the door")
    plant.acknowledge_all(14)
    assert plant.standing() == [("mill", "down", 10, 12)]
    plant.health("mill", "up", 20)
    plant.health("mill", "down", 30, maintenance=True, equipment="up")
    assert plant.standing() == [("mill", "maintenance", 30, None)]
    plant.acknowledge_all(31)
    plant.beat(40)
    plant.health("mill", "down", 30, maintenance=True, equipment="down")
    assert plant.standing() == [("mill", "down", 40, None)]
    assert plant.ended() == [("mill", 30, 40), ("mill", 10, 20)]


def test_a_link_alarm_takes_its_times_from_the_events(plant):
    for event, down, time in (("link_failure", ["mill"], 50), ("link_repair", [], 80)):
        plant.health("belt", "up", 0, links_down=down)
        plant.say("stations/belt/events", station="belt", event=event, state="up", to="mill", time=time)
    assert plant.ended() == [("belt", 50, 80)]


def test_a_dashboard_that_joins_late_says_which_starts_it_cannot_know(plant):
    plant.history = History(PlantState(Topics("cell")))
    plant.health("mill", "down", 100, retained=True)
    plant.health("belt", "up", 5, links_down=["mill"], retained=True)
    plant.say("layout", retained=True, **LAYOUT)
    plant.beat(900)
    found = {each.station: (each.kind, each.start, each.earlier) for each in plant.history.alarms}
    assert found == {
        "mill": ("down", 100, False),
        "belt": ("link mill", 900, True),
        "in": ("offline", 900, True),
    }


def test_shares_begin_anew_with_a_new_simulation(plant):
    plant.health("mill", "down", 10)
    plant.beat(500)
    plant.health("mill", "up", 0)
    plant.beat(1)
    found = plant.history.station_times.of(plant.history.state.layout.station["mill"], 50)
    assert (found.start, found.downtime) == (1, 0)


def test_a_reconnect_keeps_acknowledgements_and_ends_the_alarms_of_products_that_are_gone(plant):
    for id in ("kept", "gone"):
        plant.product(id, 5, "blocked")
    plant.acknowledge_all(6)
    plant.history.state.products.clear()
    plant.beat(10)
    plant.product("kept", 5, "blocked", retained=True)
    plant.beat(20)
    assert plant.standing() == [("kept", "blocked", 5, 6)]
    assert plant.ended() == [("gone", 5, 20)]


def test_floods_of_products_and_reroutes_push_out_no_failure(plant):
    plant.health("mill", "down", 1)
    plant.say("stations/mill/events", station="mill", event="failure", state="down", time=1)
    plant.health("mill", "up", 2)
    plant.health("belt", "degraded", 2)
    plant.acknowledge_all(2)
    for n in range(alarms.MAX_ENDED + 150):
        plant.product(f"p{n}", 3, "blocked")
        plant.say(f"products/p{n}/events", id=f"p{n}", event="rerouted", at="in", time=3)
    assert plant.standing()[0] == ("belt", "degraded", 2, 2)
    for n in range(alarms.MAX_ENDED + 150):
        plant.product(f"p{n}", 4)
    assert len(plant.ended()) == alarms.MAX_ENDED + 1
    assert plant.ended()[-1] == ("mill", 1, 2)
    log = plant.history.events
    assert len(log.latest(5000)) == events.MAX_EVENTS + 1
    assert [each.kind for each in log.latest(10, ["failures"])] == ["failure"]
    assert [each.product for each in log.latest(10, text="P1149")] == ["p1149"]


def test_a_product_queues_at_the_entry_and_its_time_is_told_spell_by_spell(plant):
    plant.product("p", 1, action="process")
    plant.product("p", 2, waiting={"kind": "slot", "station": "belt"})
    frame = frame_of(plant.history, None)
    assert (frame.counts, frame.activities, frame.queues) == ({"running": 1}, {"queued": 1}, {"in": 1})
    plant.product("p", 10, moving_to="belt", action="move")
    plant.product("p", 11, path=["in", "belt"], action="process")
    plant.product("p", 13, path=["in", "belt"], waiting={"kind": "slot", "station": "mill"})
    plant.product("p", 20, path=["in", "belt"], moving_to="mill", action="move")
    plant.product("p", 21, path=["in", "belt", "mill"], action="process")
    plant.product("p", 60, "delivered", path=["in", "belt", "mill"], inside=False, finished=60)
    state = plant.history.state
    spells = plant.history.timelines.of(state.products["p"], state.layout).spells
    assert [(each.activity, each.start, each.end) for each in spells] == [
        ("queued", 1, 10),
        ("moving", 10, 13),
        ("waiting", 13, 20),
        ("moving", 20, 21),
        ("working", 21, 60),
    ]


def test_shares_are_those_of_the_time_heard_and_a_copy_keeps_its_own(plant):
    there = {"path": ["in", "belt", "mill"]}
    plant.product("p", 10, action="process", **there)
    earlier = plant.history.copy()
    plant.product("p", 40, waiting={"kind": "slot", "station": "belt"}, action=None, **there)
    plant.product("p", 60, "delivered", inside=False, finished=60, **there)
    plant.say("products/p/status")
    plant.health("mill", "down", 70)
    plant.health("mill", "up", 80)
    mill = plant.history.state.layout.station["mill"]
    found = plant.history.station_times.of(mill, 100)
    expected = {"working": 0.3, "setup": 0, "blocked": 0.2, "starved": 0.4, "down": 0.1}
    assert found.shares.model_dump() == pytest.approx(expected)
    assert (found.outages, found.downtime) == (1, 10)
    assert earlier.station_times.of(mill, 100).shares.working == pytest.approx(0.9)


def test_one_delivery_is_no_peak():
    for now in (11, 60, 300, 3000):
        assert all(not point.settled and point.throughput <= 1 / 3600 for point in series_of([(9, 9)], now))


@pytest.mark.parametrize("gap", [0.5, 7, 100, 2000])
def test_a_steady_plant_draws_its_rate_and_a_standstill_falls_to_nothing(gap):
    deliveries = [(gap * n, gap) for n in range(1, 61)]
    rates = [point.throughput * gap for point in series_of(deliveries, 60 * gap) if point.settled]
    assert rates and min(rates) >= 0.8 and max(rates) <= 1.2
    assert series_of(deliveries, 90 * gap)[-1].throughput == 0


def test_a_product_that_waits_for_the_work_on_another_type_is_not_working(plant):
    there = {"path": ("in", "belt", "mill"), "action": "process"}
    plant.product("p", 5, waiting={"kind": "setup", "station": "mill"}, **there)
    assert frame_of(plant.history, None).activities == {"waiting": 1}
    plant.product("p", 30, **there)
    state = plant.history.state
    spells = plant.history.timelines.of(state.products["p"], state.layout).spells
    assert [(each.activity, each.start) for each in spells] == [("waiting", 5), ("working", 30)]
