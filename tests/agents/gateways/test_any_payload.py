"""No payload stops a host, and none makes a station up unless it holds the value that means up."""

import gzip
import json
import random
import zlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agents.gateways.config import GatewayFile
from agents.gateways.sparkplug.wire import COMPRESSED, payload_class
from agents.gateways.tag_port import gateway_port
from tests.agents.rig import Rig, layout_of

UP = 4242
KEYS = (
    "S id v q t values tags errors name value error metrics fields Quality timestamp tagName Messages Payload"
)
MORE_KEYS = (
    "Type UaType Timestamp SequenceNumber metadata statusCode code symbol DataType 0001-01-01T00:00+23:59"
)
WORDS = st.sampled_from([*KEYS.split(), "Value", "Body", "Status", "Code", "MessageType", *MORE_KEYS.split()])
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
    "json": {"S": UP, "timestamp": 1},
    "kepware": {"values": [{"id": "S", "v": UP, "q": True, "t": 1}]},
    "neuron": {"tags": [{"name": "S", "value": UP, "error": 0}], "errors": {"T": 1}},
    "telegraf": {"metrics": [{"fields": {"S": UP, "Quality": "OK (0x0)"}, "tags": {}, "timestamp": 1}]},
    "hivemq-edge": {"tagName": "S", "value": UP, "timestamp": 1, "metadata": {"statusCode": {"code": 0}}},
    "opcua-json": {
        "Messages": [
            {"Timestamp": 1, "SequenceNumber": 1, "Payload": {"S": {"Value": UP, "Status": {"Code": 0}}}}
        ]
    },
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


@pytest.mark.parametrize("format", VALID)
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


def mutated(payload, chance):
    """With a few bytes changed, dropped or doubled."""
    data = bytearray(payload)
    for _ in range(chance.randint(1, 3)):
        at, length = chance.randrange(len(data) + 1), chance.randint(0, 3)
        data[at : at + length] = chance.choice([chance.randbytes(length), b"", 2 * data[at : at + length]])
    return bytes(data)


def birth(*metrics):
    return payload_class()(seq=0, metrics=metrics).SerializeToString()


def compressed(payload):
    return payload_class()(uuid=COMPRESSED, body=zlib.compress(payload)).SerializeToString()


def samples(value):
    for format, body in VALID.items():
        yield format, json.dumps(body).replace(str(UP), str(value)).encode()
    yield "telegraf", f'opcua,host=a S={value}i,Quality="OK (0x0)" 1790000000000000000'.encode()
    member = {"name": "S", "datatype": 3, "int_value": value}
    yield "sparkplug", birth(member, {"name": "U", "datatype": 19, "template_value": {"metrics": [member]}})


@pytest.mark.parametrize(
    ("format", "good", "bad"), [(*a, b) for a, (_, b) in zip(samples(UP), samples(777), strict=True)]
)
def test_no_damage_to_the_bytes_of_a_fault_makes_it_up(format, good, bad):
    rig, chance = rig_for(format), random.Random(good)
    topic, pack = ("spBv1.0/g/NBIRTH/n", compressed) if format == "sparkplug" else ("plc", gzip.compress)
    assert is_up_after(rig, topic, pack(good))
    assert not is_up_after(rig, topic, bad)
    for _ in range(200):
        for payload in (mutated(bad, chance), pack(mutated(bad, chance)), mutated(pack(bad), chance)):
            assert not is_up_after(rig, topic, payload), payload


@pytest.mark.parametrize("format", VALID)
def test_no_long_run_of_one_thing_hangs_a_reader(format):
    rig = rig_for(format)
    for start, piece, end in (
        (b"", b"[", b""),
        (b"[", b"{},", b"{}]"),
        (b'{"S":"', b"1", b'x"}'),
        (b'{"S":"', b"_1", b'x"}'),
        (b'{"S":', b'{"Value":', b""),
        (b"m", b",a=b", b" S"),
        (b'm S="', b"\\\\", b""),
        (b"m ", b"a=1,", b""),
        (b"", b"1", b"x"),
    ):
        assert not is_up_after(rig, "plc", start + piece * (200_000 // len(piece)) + end)
    assert not is_up_after(rig, "plc", gzip.compress(b" " * 2**21 + json.dumps(VALID[format]).encode()))


def test_no_template_hangs_sparkplug():
    rig, deep = rig_for("sparkplug"), {"name": "S", "int_value": UP}
    for _ in range(30):
        deep = {"name": "U", "template_value": {"metrics": [deep]}}
    assert not is_up_after(rig, "spBv1.0/g/NBIRTH/n", birth(deep))
    wide = {"name": "U", "template_value": {"metrics": [{"name": str(n)} for n in range(5000)]}}
    assert is_up_after(rig, "spBv1.0/g/NBIRTH/n", birth({"name": "S", "int_value": UP}, wide))
    nulls = payload_class()(seq=1, metrics=[{"name": "U", "is_null": True}] * 20_000)
    assert not is_up_after(rig, "spBv1.0/g/NDATA/n", nulls.SerializeToString())
