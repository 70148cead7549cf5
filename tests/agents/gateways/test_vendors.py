"""What the vendors' gateways really send."""

import base64
import gzip
import json
import zlib
from pathlib import Path

import pytest

from agents.gateways.config import GatewayFile
from agents.gateways.formats.line_protocol import metrics
from agents.gateways.sparkplug.birth import Birth
from agents.gateways.sparkplug.wire import COMPRESSED, MAX_UNPACKED, decode, encode, payload_class
from agents.gateways.tag_port import gateway_port
from branchline.examples import CONFIGS
from branchline.files import load_gateways, load_layout
from bus.messages import Unreadable
from tests.agents.gateways.test_sparkplug import Edge
from tests.agents.gateways.test_tags import rig_for, state_after, states_after
from tests.agents.rig import Rig, layout_of

CASES = json.loads((Path(__file__).parent / "gateway-messages.json").read_text())
NOW = 1_790_000_000


def encoded(payload):
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_messages_from_the_vendors_sources(case):
    file = GatewayFile.model_validate({"stations": {"a": case["gateway"]}})
    rig = Rig(layout_of("in a out"), port=gateway_port(file))
    for each in case["messages"]:
        rig.bus.publish(
            each["topic"], base64.b64decode(each["base64"]) if "base64" in each else encoded(each["payload"])
        )
        rig.run(0.1)
    for _ in range(40):
        if "then_every_half_second" in case:
            rig.bus.publish(each["topic"], encoded(case["then_every_half_second"]))
        rig.run(0.5)
        assert rig.host.view.state("a") == case["health"]


BAD = 0x80310000


@pytest.mark.parametrize(
    ("format", "payload"),
    [
        ("opcua-json", {"S": {"Type": 19, "Body": BAD}}),
        ("opcua-json", {"S": {"Value": {"Type": "StatusCode", "Body": BAD}}}),
        ("opcua-json", {"S": {"UaType": 19, "Value": {"Code": BAD}}}),
        ("hivemq-edge", {"value": {"code": BAD, "symbol": "Bad_NoCommunication"}}),
        ("hivemq-edge", {"value": BAD, "status": {"code": BAD}}),
        ("telegraf", {"fields": {"S": BAD, "DataType": "StatusCode"}}),
    ],
)
def test_a_status_code_is_never_a_number(format, payload):
    rig = rig_for(format, {"up": [BAD]})
    assert state_after(rig, payload) == "offline"
    assert "bad quality" in rig.heard["stations/a/health"][-1]["reason"]


@pytest.mark.parametrize(
    ("format", "map", "value", "state"),
    [
        ("opcua-json", {"up": ["Run"]}, "Run_2", "up"),
        ("opcua-json", {"up": [2]}, "Run_2", "up"),
        ("opcua-json", {"up": ["Run"], "down": [2]}, "Run_2", "down"),
        ("opcua-json", {"up": ["Run", 1]}, "Fault_1", "down"),
        ("json", {"up": [True]}, "Fault_1", "down"),
        ("json", {"up": ["Run", 2]}, "Run_2", "up"),
    ],
)
def test_enumerations(format, map, value, state):
    assert state_after(rig_for(format, map), {"S": value}) == state


def test_ignitions_qualities_in_a_tag():
    qualities = 200, "Good_Provisional", 500, "Bad_Stale", 64
    found = states_after(rig_for("json", quality="Q"), *({"S": 6, "Q": each} for each in qualities))
    assert found == ["up", "up", "offline", "offline", "offline"]


TIMED = {
    "json": lambda value, time: {"S": value, "timestamp": time},
    "kepware": lambda value, time: {"values": [{"id": "S", "v": value, "t": time * 1000}]},
    "neuron": lambda value, time: {"values": {"S": value}, "timestamp": time * 1000},
    "telegraf": lambda value, time: f"opcua S={value}i {time * 10**9}".encode(),
    "hivemq-edge": lambda value, time: {"value": value, "timestamp": time * 1000},
    "opcua-json": lambda value, time: {
        "Payload": {"S": value},
        "Timestamp": f"2026-09-21T{time // 3600 % 24:02}:{time // 60 % 60:02}:{time % 60:02}.1234567Z",
    },
}


@pytest.mark.parametrize("format", TIMED)
@pytest.mark.parametrize(("live", "cached", "state"), [(9, 6, "down"), (6, 9, "up")])
def test_a_cache_that_is_emptied_between_live_messages_changes_nothing(format, live, cached, state):
    message = TIMED[format]
    pairs = [(message(live, NOW + 4 * n), message(cached, NOW - 600 + 4 * n)) for n in range(10)]
    assert set(states_after(rig_for(format), *(each for pair in pairs for each in pair))) == {state}


@pytest.mark.parametrize("format", TIMED)
def test_a_cache_that_is_emptied_after_the_only_live_message_changes_nothing(format):
    cache = (TIMED[format](6, NOW - 600 + 20 * n) for n in range(20))
    assert set(states_after(rig_for(format), TIMED[format](9, NOW), *cache)) == {"down"}


@pytest.mark.parametrize("format", TIMED)
def test_a_gateway_whose_clock_was_set_back_recovers(format):
    message, rig = TIMED[format], rig_for(format, heartbeat=30)
    found = states_after(rig, message(9, NOW), *(message(6, NOW - 3600 + 2 * n) for n in range(4)))
    assert found == ["down"] * 4 + ["up"]
    assert state_after(rig, message(9, NOW - 3500)) == "down"


def test_a_lone_older_fault_is_not_ignored_for_ever():
    message, rig = TIMED["hivemq-edge"], rig_for("hivemq-edge")
    assert states_after(rig, message(6, NOW), message(9, NOW - 3600)) == ["up", "up"]
    rig.run(10)
    assert "clock was set back" in rig.heard["stations/a/health"][-1]["reason"]
    assert state_after(rig, message(6, NOW - 3588)) == "up"


def test_a_tag_with_a_clock_of_its_own_recovers_too():
    rig = rig_for("kepware", mode="M")
    values = [
        [("S", 9, NOW), ("M", 1, NOW)],
        *([("S", 6, 1000 + n), ("M", 1, NOW + n)] for n in (2, 4, 6, 8)),
    ]
    batches = ({"values": [{"id": id, "v": v, "t": t * 1000} for id, v, t in each]} for each in values)
    assert states_after(rig, *batches)[-2:] == ["down", "up"]


def test_an_older_sparkplug_value_is_settled_by_a_rebirth():
    edge = Edge()
    edge.born()
    assert [edge.data(2, 9, timestamp=NOW * 1000), edge.data(3, 6, timestamp=1000)] == ["down", "down"]
    assert (edge.state(10), edge.rebirths(), edge.born()) == ("down", 1, "up")


def frame(writer=1, number=None, **fields):
    kind = {"Payload": fields} if fields else {"MessageType": "ua-keepalive"}
    return {"Messages": [{"DataSetWriterId": writer, "SequenceNumber": number, **kind}]}


@pytest.mark.parametrize(
    ("then", "state"),
    [
        (frame(), "up"),
        (frame(Other=1), "up"),
        (frame(writer=2), "offline"),
        ({"DataSetWriterId": 1, "MessageType": "ua-keepalive", "Status": BAD}, "offline"),
        ({"DataSetWriterId": 1, "MessageType": "ua-metadata"}, "offline"),
    ],
)
def test_only_the_states_own_writer_keeps_it_alive(then, state):
    assert states_after(rig_for("opcua-json", heartbeat=5), frame(S=6), *[then] * 5)[-1] == state


@pytest.mark.parametrize(("number", "state"), [(8, "up"), (9, "offline"), (None, "offline")])
def test_after_a_silence_a_keep_alive_counts_only_if_nothing_was_missed(number, state):
    rig = rig_for("opcua-json", heartbeat=5)
    state_after(rig, frame(number=7, S=6))
    rig.run(10)
    assert state_after(rig, frame(number=number)) == state


def test_line_protocol():
    text = '# note\nm\\ 1,a\\,b=c\\ d x\\=y=-1.5e3,s="a \\"b\\", c=\\\\\n",u=7u,f=FALSE -5\r\n\nn v=1i'
    assert list(metrics(text)) == [
        {
            "name": "m 1",
            "tags": {"a,b": "c d"},
            "fields": {"x=y": -1500, "s": 'a "b", c=\\\n', "u": 7, "f": False},
            "timestamp": -5,
        },
        {"name": "n", "tags": {}, "fields": {"v": 1}, "timestamp": None},
    ]
    lines = b"cpu S=9i\nopcua S=6i\ncpu S=9i", b"opcua,Quality=Bad\\ (0x80000000) S=6i", b'opcua S="6" x'
    assert states_after(rig_for("telegraf", match={"name": "opcua"}), *lines) == ["up", "offline", "offline"]


def test_json_may_be_compressed():
    assert state_after(rig_for("opcua-json"), gzip.compress(encoded([frame(S=6)]))) == "up"


AT_REST = {"State": 6, "Mode": 1, "Ack": 0, "Done": 0}


@pytest.mark.parametrize(
    ("format", "topic", "payloads"),
    [
        ("hivemq-edge", "edge/handler/", {tag: {"value": value} for tag, value in AT_REST.items()}),
        (
            "kepware",
            "iotgateway",
            {
                "": {
                    "values": [
                        {"id": f"Line.Handler.{id}", "v": v}
                        for id, v in (AT_REST | {"Temperature": 9}).items()
                    ]
                }
            },
        ),
    ],
)
def test_with_the_examples_a_steady_machine_stays_up(format, topic, payloads):
    layout = load_layout(CONFIGS / "paint-shop.yaml")
    rig = Rig(layout, port=gateway_port(load_gateways(CONFIGS / "gateways" / f"{format}.yaml", layout)))
    for tag, payload in payloads.items():
        rig.bus.publish(topic + tag, encoded(payload))
    rig.run(1)
    for tag in ("Ack", "Done"):
        # The PLC answers the command that does nothing, and is silent from then on.
        if format == "kepware":
            rig.bus.publish(topic, encoded({"values": [{"id": f"Line.Handler.{tag}", "v": 1}]}))
        else:
            rig.bus.publish(topic + tag, encoded({"value": 1}))
    rig.run(100)
    assert rig.host.view.state("q4") == "up"


def test_silence_is_reported_with_its_remedy():
    rig = rig_for("kepware", heartbeat=1)
    state_after(rig, TIMED["kepware"](6, NOW))
    assert "publish every scan" in rig.heard["stations/a/health"][-1]["reason"]


def unit(*members, **fields):
    return {"template_value": {"metrics": members, "template_ref": "PackML"}, **fields}


@pytest.mark.parametrize(
    ("data", "state"),
    [
        (unit(unit({"name": "State", "int_value": 9}, name="Status"), alias=1), "down"),
        ({"name": "Unit/Status/State", "int_value": 9}, "down"),
        (unit(unit({"name": "State", "int_value": 9}, name="Status"), alias=1, is_historical=True), "up"),
        (unit(unit(name="Status"), alias=1), "up"),
        ({"alias": 1, "is_null": True}, "offline"),
        ({"alias": 1, "properties": {"keys": ["Quality"], "values": [{"int_value": 500}]}}, "offline"),
    ],
)
def test_templates(data, state):
    edge = Edge("g/n", tag="Unit/Status/State")
    born = unit(unit({"name": "State", "datatype": 3, "int_value": 6}, name="Status"), name="Unit", alias=1)
    assert edge.send("NBIRTH", 0, born) == "up"
    assert (edge.send("NDATA", 1, data), edge.rebirths()) == (state, 0)


def test_commands_use_the_alias_alone_and_tahus_field_for_uint32():
    members = {"name": "To", "datatype": 2, "alias": 9}, {"name": "Id", "datatype": 7}
    born = [{"name": "A", "alias": 0, "datatype": 7}, {"name": "B", "datatype": 6}]
    born.append(unit(*members, name="Unit", alias=2, datatype=19))
    birth = Birth(decode(payload_class()(metrics=born).SerializeToString()).metrics)
    sent = payload_class().FromString(encode(birth.command({"A": 1, "B": 2, "Unit/To": 3, "Unit/Id": 4}), 5))
    written = [
        {"name": "To", "datatype": 2, "int_value": 3, "timestamp": 5},
        {"name": "Id", "datatype": 7, "long_value": 4, "timestamp": 5},
    ]
    template = {"metrics": written, "template_ref": "PackML", "is_definition": False}
    expected = [
        {"alias": 0, "datatype": 7, "long_value": 1},
        {"name": "B", "datatype": 6, "int_value": 2},
        {"alias": 2, "datatype": 19, "template_value": template},
    ]
    assert sent == payload_class()(timestamp=5, metrics=[each | {"timestamp": 5} for each in expected])


def packed(body):
    return payload_class()(uuid=COMPRESSED, seq=3, body=body).SerializeToString()


def test_a_compressed_payload_is_deflated_by_default():
    inner = payload_class()(metrics=[{"name": "S", "int_value": 6}]).SerializeToString()
    seq, [metric] = decode(packed(zlib.compress(inner)))
    assert (seq, metric.name, metric.value) == (3, "S", 6)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (gzip.compress(bytes(MAX_UNPACKED + 1)), "unpacks to more than"),
        (zlib.compress(packed(b"")), "twice"),
        (zlib.compress(b"\x18\x01")[:-2], "cut short"),
        (b"junk", "damaged"),
        (zlib.compress(b"\x12\x00" * 200_000), "more than 100000 metrics"),
    ],
    ids=range(5),
)
def test_limits_on_compressed_payloads(body, cause):
    with pytest.raises(Unreadable, match=cause):
        decode(packed(body))
