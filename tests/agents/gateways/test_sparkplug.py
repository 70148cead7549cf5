import json

import pytest

from agents.gateways.config import GatewayFile
from agents.gateways.sparkplug.wire import Metric, decode, encode, payload_class
from agents.gateways.tag_port import gateway_port
from tests.agents.rig import Rig, layout_of

STATE = "spBv1.0/STATE/branchline"


class Edge:
    def __init__(self, device="g/n/d", map="packml", tag="State"):
        entry = {"format": "sparkplug", "device": device, "state": {"tag": tag, "map": map}}
        port = gateway_port(GatewayFile.model_validate({"stations": {"a": entry}}))
        self.rig = Rig(layout_of("in a out"), port=port)
        self.heard = []
        self.rig.bus.taps.append(lambda *message: self.heard.append(message))

    def send(self, kind, seq, *metrics, retain=False):
        topic = f"spBv1.0/g/{kind}/n" + ("/d" if kind[0] == "D" else "")
        self.rig.bus.publish(
            topic, payload_class()(seq=seq, metrics=metrics).SerializeToString(), retain=retain
        )
        return self.state(0.1)

    def born(self, value=6, seq=0, **options):
        self.send("NBIRTH", seq, {"name": "bdSeq", "long_value": 3}, **options)
        metric = {"name": "State", "alias": 7, "datatype": 2, "int_value": value}
        return self.send("DBIRTH", (seq + 1) % 256, metric, **options)

    def data(self, seq, value, alias=7, **more):
        return self.send("DDATA", seq, {"alias": alias, "int_value": value, **more})

    def state(self, after):
        self.rig.run(after)
        return self.rig.host.view.state("a")

    def rebirths(self):
        asked = [decode(payload).metrics for topic, payload in self.heard if topic == "spBv1.0/g/NCMD/n"]
        assert all(metrics[0][:4] == ("Node Control/Rebirth", None, 11, True) for metrics in asked)
        return len(asked)


@pytest.fixture
def edge():
    edge = Edge()
    assert edge.born() == "up"
    return edge


def test_aliases_come_from_the_birth_and_the_sequence_wraps(edge):
    for seq in range(2, 600):
        assert edge.data(seq % 256, 9 if seq % 150 == 0 else 6) == ("down" if seq % 150 == 0 else "up")
    assert edge.rebirths() == 0


def test_a_nodes_own_metrics():
    edge = Edge("g/n")
    assert edge.send("NBIRTH", 0, {"name": "State", "int_value": 6}) == "up"
    assert edge.send("NDATA", 1, {"name": "State", "int_value": 9}) == "down"


def test_late_and_doubled_messages_count_in_their_order(edge):
    assert edge.data(3, 9) == "up"
    assert edge.data(2, 6) == "down"
    assert edge.data(2, 6) == "down"
    assert (edge.state(10), edge.rebirths()) == ("down", 0)


def test_a_gap_that_is_not_filled_brings_a_rebirth(edge):
    edge.data(3, 6)
    assert (edge.state(2), edge.rebirths()) == ("offline", 1)
    assert edge.born() == "up"


def test_an_unknown_alias_brings_one_rebirth_which_is_no_failure(edge):
    edge.data(2, 6, alias=8)
    edge.data(3, 6, alias=8)
    edge.born()
    assert (edge.state(10), edge.rebirths(), edge.rig.events("stations/a")) == ("up", 1, [])


def test_alias_only_data_after_the_host_restarts_brings_a_rebirth(edge):
    edge.rig.host.stop()
    edge.rig.start()
    assert (edge.data(2, 6), edge.rebirths()) == ("offline", 1)
    assert edge.born() == "up"


def test_deaths(edge):
    assert edge.send("DDEATH", 2) == "offline"
    assert (edge.data(3, 6), edge.rebirths()) == ("offline", 1)
    edge.born()
    assert edge.send("NDEATH", None, {"name": "bdSeq", "long_value": 3}) == "offline"
    assert edge.data(2, 6) == "offline"


@pytest.mark.parametrize("alive", [True, False])
def test_a_death_with_another_bdseq_is_settled_by_a_rebirth(edge, alive):
    assert (edge.send("NDEATH", None, {"name": "bdSeq", "long_value": 2}), edge.rebirths()) == ("up", 1)
    if alive:
        edge.born()
    assert edge.state(6) == ("up" if alive else "offline")


def test_a_device_that_is_missing_from_a_new_birth_is_offline(edge):
    edge.send("NBIRTH", 0)
    assert edge.state(3) == "offline"


def test_a_retained_birth_is_no_life():
    edge = Edge()
    edge.born(retain=True)
    edge.rig.host.stop()
    edge.rig.start()
    assert edge.state(1) == "offline"


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({"is_historical": True}, "up"),
        ({"is_null": True}, "offline"),
        *(
            ({"properties": {"keys": ["Quality"], "values": [{"int_value": quality}]}}, state)
            for quality, state in ((0, "offline"), (500, "offline"), (192, "down"))
        ),
    ],
)
def test_flags_on_a_metric(edge, fields, state):
    assert edge.data(2, 9, **fields) == state


@pytest.mark.parametrize("raw", [4294967209, 65449])
def test_a_negative_int16_as_either_peer_sends_it(raw):
    assert Edge(map={"up": [-87]}).born(raw) == "up"


def test_the_hosts_state(edge):
    def state():
        edge.rig.run(1)
        return json.loads(edge.rig.bus.retained[STATE])

    first = state()
    assert first["online"] is True
    edge.rig.bus.publish(STATE, b'{"online": false, "timestamp": 0}', retain=True)
    assert state() == first
    edge.heard.clear()
    edge.rig.bus.drop(edge.rig.host.connections.all[-1])
    second = state()
    assert json.loads(edge.heard[0][1]) == first | {"online": False}
    assert second["online"] and second["timestamp"] > first["timestamp"]
    assert edge.state(0) == "offline"
    edge.rig.host.stop()
    assert state() == second | {"online": False}


def test_a_value_that_does_not_fit_its_metric_is_not_written():
    with pytest.raises(ValueError, match="40000 does not fit the metric Id"):
        encode([Metric("Id", None, 2, 40000)], 0)
