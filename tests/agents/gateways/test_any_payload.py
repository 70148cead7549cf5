"""No payload stops a host, and none makes a station up unless it holds the value that means up."""

import json
from typing import get_args

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agents.gateways.config import Format, GatewayFile
from agents.gateways.sparkplug.wire import payload_class
from agents.gateways.tag_port import gateway_port
from tests.agents.rig import Rig, layout_of

UP = 4242
KEYS = (
    "S id v q t values tags errors name value error metrics fields Quality timestamp tagName Messages Payload"
)
WORDS = st.sampled_from([*KEYS.split(), "Value", "Body", "Status", "Code", "MessageType"])
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(max_value=99)
    | st.text(max_size=3)
    | st.just("\ud800")
    | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)
VALID = {
    "plain": UP,
    "json": {"S": UP},
    "kepware": {"values": [{"id": "S", "v": UP, "q": True, "t": 1}]},
    "neuron": {"tags": [{"name": "S", "value": UP, "error": 0}], "errors": {"T": 1}},
    "telegraf": {"metrics": [{"fields": {"S": UP, "Quality": "OK (0x0)"}, "tags": {}, "timestamp": 1}]},
    "hivemq-edge": {"tagName": "S", "value": UP},
    "opcua-json": {"Messages": [{"Payload": {"S": {"Value": UP, "Status": {"Code": 0}}}}]},
}
QUICK = settings(max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def damaged(node):
    """The same shape, with one part of it replaced."""
    if isinstance(node, dict) and node:
        return JUNK | st.one_of(
            damaged(child).map(lambda new, k=key: node | {k: new}) for key, child in node.items()
        )
    return JUNK | damaged(node[0]).map(lambda new: [new]) if isinstance(node, list) else JUNK


def rig_for(format):
    place = {"device": "g/n"} if format == "sparkplug" else {"topic": "plc"}
    entry = {"format": format, "state": {"tag": "S", "map": {"up": [UP]}}, **place}
    return Rig(layout_of("in a"), port=gateway_port(GatewayFile.model_validate({"stations": {"a": entry}})))


def is_up_after(rig, topic, payload):
    rig.bus.publish(topic, payload)
    rig.run(0.01)
    assert rig.host.active
    return rig.host.stations["a"].health._status.state == "up"


@pytest.mark.parametrize("format", [each for each in get_args(Format) if each != "sparkplug"])
def test_text_formats(format):
    rig = rig_for(format)
    assert is_up_after(rig, "plc", json.dumps(VALID[format]).encode())

    @QUICK
    @given(st.binary() | damaged(VALID[format]).map(lambda body: json.dumps(body).encode()))
    def check(payload):
        assert not is_up_after(rig, "plc", b"")
        if is_up_after(rig, "plc", payload):
            assert str(UP).encode() in payload and b'"q": false' not in payload

    check()


def test_sparkplug():
    rig = rig_for("sparkplug")
    fields = {
        "name": st.sampled_from(["S", "bdSeq", ""]),
        "alias": st.integers(0, 2),
        "datatype": st.integers(0, 35),
        "int_value": st.sampled_from([UP, 0, 2**32 - 1]),
        "double_value": st.floats(),
        "is_null": st.booleans(),
        "is_historical": st.booleans(),
    }
    metrics = st.lists(st.fixed_dictionaries({}, optional=fields), max_size=3)
    kinds = st.sampled_from(["NBIRTH/n", "NDATA/n", "NDEATH/n", "DBIRTH/n/d", "DDEATH/n/", "x/n/d/e"])
    birth = payload_class()(seq=0, metrics=[{"name": "S", "alias": 1, "datatype": 3, "int_value": 0}])

    @QUICK
    @given(st.lists(st.tuples(kinds, st.integers(0, 3), metrics, st.just(b"") | st.binary(max_size=4))))
    def check(messages):
        assert not is_up_after(rig, "spBv1.0/g/NBIRTH/n", birth.SerializeToString())
        told = False
        for kind, seq, metrics, tail in messages:
            told |= any(
                m.get("int_value") == UP and not (m.get("is_null") or m.get("is_historical")) for m in metrics
            )
            payload = payload_class()(seq=seq, metrics=metrics).SerializeToString() + tail
            assert is_up_after(rig, f"spBv1.0/g/{kind}", payload) <= told

    check()
