import json

import pytest

from agents.gateways.config import GatewayFile
from agents.gateways.tag_port import gateway_port
from branchline.examples import CONFIGS
from branchline.files import load_gateways, load_layout
from bus.messages import EquipmentStatus
from tests.agents.rig import Rig, layout_of

RUN = {"up": ["RUN", True], "degraded": ["slow"]}


def rig_for(format, map="packml", **more):
    gateway = {"format": format, "topic": "plc", "state": {"tag": "S", "map": map}, **more}
    return Rig(
        layout_of("in a out"), port=gateway_port(GatewayFile.model_validate({"stations": {"a": gateway}}))
    )


def state_after(rig, payload, **options):
    rig.connection.publish(
        "plc", payload if isinstance(payload, bytes) else json.dumps(payload).encode(), **options
    )
    rig.run(2)
    return rig.heard["stations/a/health"][-1]["state"]


@pytest.mark.parametrize(
    ("format", "payload", "state"),
    [
        *(("plain", text, "up") for text in (b"6", b'"6"', b"6.0", b" 6 \r\n")),
        *(("plain", text, "offline") for text in (b"NaN", b"null", b"")),
        *(("plain", text, "down") for text in (b"9", b"99", b"0", b"what", b"0_6", "٦".encode())),
        ("json", {"S": 9}, "down"),
        ("json", b"{broken", "degraded"),
        (
            "kepware",
            {"values": [{"id": "S", "v": 9, "q": True, "t": 2}, {"id": "S", "v": 6, "q": True, "t": 1}]},
            "down",
        ),
        ("kepware", {"values": [{"id": "S", "v": 6, "q": False}]}, "offline"),
        ("kepware", {"values": [{"id": "other", "v": 6, "q": True}]}, "degraded"),
        ("neuron", {"values": {"S": 6}, "errors": {}}, "up"),
        ("neuron", {"values": {}, "errors": {"S": 3002}}, "offline"),
        ("neuron", {"tags": [{"name": "S", "error": 3002}]}, "offline"),
        ("telegraf", {"metrics": [{"fields": {"S": 6, "Quality": "OK (0x0)"}}]}, "up"),
        ("telegraf", {"fields": {"S": 6, "Quality": "Bad (0x80000000)"}}, "offline"),
        ("telegraf", {"fields": {"S": 6}, "tags": {"Quality": "Uncertain (0x40000000)"}}, "offline"),
        ("telegraf", {"fields": {"S": 6, "Quality": "The operation succeeded. StatusGood (0x0)"}}, "up"),
        ("telegraf", {"fields": {"Quality": "StatusBadNodeIDUnknown (0x80340000)"}}, "offline"),
        ("json", b'{"S": 6}\0left over', "up"),
        ("json", b'{"S": NaN}', "offline"),
        ("kepware", b"", "offline"),
        ("neuron", {"errors": {"S": "\ud800"}}, "offline"),
        ("telegraf", {"fields": {"S": 6, "Quality": 98.5}}, "up"),
        ("opcua-json", {"Payload": {"S": "Execute_6"}}, "up"),
        ("opcua-json", {"Payload": {"S": {"Value": {"Text": "Completed"}}}}, "up"),
        ("hivemq-edge", {"value": 6, "tagName": "other"}, "degraded"),
        ("opcua-json", {"Messages": [{"Payload": {"S": {"UaType": 6, "Value": 6}}}]}, "up"),
        ("opcua-json", {"Payload": {"S": {"Value": 6, "Status": {"Symbol": "BadTimeout"}}}}, "offline"),
        ("opcua-json", {"Status": 1 << 30, "Payload": {"S": 6}}, "offline"),
        ("opcua-json", [{"S": 6}], "up"),
        ("hivemq-edge", {"value": 6}, "up"),
        ("opcua-json", {"Messages": [{"Payload": {"S": {"Value": {"Type": 6, "Body": 6}}}}]}, "up"),
        ("opcua-json", {"Payload": {"S": {"Value": 6, "Status": {"Code": 2147483648}}}}, "offline"),
        ("opcua-json", {"Messages": [{"MessageType": "ua-keepalive"}]}, "degraded"),
    ],
)
def test_a_payload_gives_its_health_or_changes_nothing(format, payload, state):
    rig = rig_for(format)
    rig.host.stations["a"].health.report(EquipmentStatus(state="degraded"))
    assert state_after(rig, payload) == state


@pytest.mark.parametrize(
    ("payload", "state"),
    [
        *((text, "up") for text in (b"RUN\0junk", b"TRUE", b"True", b"1", b'"1"', b"1.0")),
        *((text, "down") for text in (b'"false"', b"FALSE", b"0")),
        (b"Slow", "degraded"),
    ],
)
def test_a_map_of_ones_own(payload, state):
    assert state_after(rig_for("plain", RUN), payload) == state


def test_with_a_heartbeat_neither_silence_nor_a_retained_value_is_life():
    rig = rig_for("plain", heartbeat=5)
    assert state_after(rig, b"6", retain=True) == "up"
    rig.run(4)
    assert rig.heard["stations/a/health"][-1]["state"] == "offline"
    rig.host.stop()
    rig.start()
    rig.run(2)
    assert rig.heard["stations/a/health"][-1]["state"] == "offline"


def states_after(rig, *payloads):
    return [state_after(rig, payload) for payload in payloads]


def test_only_the_mode_produce_takes_work_and_an_unknown_mode_is_not_it():
    payloads = {"S": 6}, {"M": 3}, {"M": 1}, {"M": None}, {"M": "produce", "S": "Idle"}
    assert states_after(rig_for("json", mode="M"), *payloads) == ["offline", "down", "up", "offline", "up"]


def test_telegraf_names_a_tag_that_it_could_not_read_by_its_node_alone():
    good = [
        {"tags": {"id": node}, "fields": {tag: value}}
        for node, tag, value in (("i=1", "S", 6), ("i=2", "M", 1))
    ]
    bad = [{"tags": {"id": node}, "fields": {"Quality": "Bad (0x80000000)"}} for node in ("i=3", "i=2")]
    assert states_after(rig_for("telegraf", mode="M"), *good, *bad) == ["offline", "up", "up", "offline"]


def test_a_null_on_a_tags_path_is_a_null_tag():
    rig = rig_for("json", state={"tag": "unit.state", "map": "packml"})
    assert states_after(rig, {"unit": {"state": 6}}, {"unit": None}) == ["up", "offline"]


def test_a_quality_tag():
    rig = rig_for("json", quality="meta.q[0]")
    assert states_after(rig, *({"S": 6, "meta": {"q": [q]}} for q in (192, 0))) == ["up", "offline"]


def test_a_sensor_past_its_threshold_or_unknown_degrades():
    rig = rig_for("json", sensors=[{"tag": "T", "above": 80, "below": 5, "hysteresis": 5}])
    found = states_after(rig, *({"S": 6, "T": value} for value in (80, 81, 76, 75, 4, 20, None)), {"S": 9})
    assert found == ["up", "degraded", "degraded", "up", "degraded", "up", "degraded", "down"]


def test_a_gateway_that_repeats_a_frozen_plcs_tags_is_found_out_by_the_pulse():
    rig = rig_for("json", pulse="P", heartbeat=5)
    found = states_after(rig, *({"S": 6, "P": pulse} for pulse in (1, 2, 2, 2, 3)))
    assert found == ["offline", "up", "up", "offline", "up"]


def test_a_value_that_may_be_another_tags_is_not_the_state():
    unnamed = rig_for("hivemq-edge", state={"map": "packml"})
    named = ({"tagName": "S", "value": 9}, {"tagName": "Temperature", "value": 6})
    assert states_after(unnamed, *named) == ["down", "offline"]
    assert state_after(rig_for("hivemq-edge", sensors=[{"tag": "T", "above": 9}]), {"value": 6}) == "offline"


@pytest.mark.parametrize("time", [0, 4e12])
def test_liveness_goes_by_the_hosts_clock(time):
    rig = rig_for("kepware", heartbeat=5)
    found = states_after(
        rig, {"timestamp": time, "values": [{"id": "S", "v": 6, "t": time}]}, *[{"values": []}] * 2
    )
    assert found == ["up", "up", "offline"]


def test_what_cannot_be_read_is_counted_and_logged_once(caplog):
    rig = rig_for("kepware")
    found = states_after(rig, b"\xff", b"[" * 5000, {"no": 1}, {"values": [{"id": "S", "v": 6}]})
    assert found == ["offline"] * 3 + ["up"]
    assert json.loads(rig.bus.retained[rig.topics.presence(0)])["dropped"] == {"malformed": 3}
    [warning] = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "plc" in warning and "not in the format kepware" in warning


def test_a_station_behind_a_gateway_works_among_native_ones():
    rig = rig_for("plain")
    rig.report("in", "down")
    rig.connection.publish(rig.topics.equipment_status("in"), b'{"state":"up"}\0junk')
    rig.order("p")
    rig.run(5)
    assert rig.status("p")["status"] == "blocked"
    state_after(rig, b"6")
    rig.run(10)
    assert rig.status("p")["status"] == "delivered"


def test_a_retained_or_doubled_order_or_result_makes_no_second_product_or_move():
    rig = Rig(layout_of("in a out"))
    rig.outcome = lambda station, command: None if command["action"] == "move" else "done"
    for retain in (True, False):
        rig.send("orders/submit", retain, id="p", start="in", steps=["out"])
    rig.run(5)
    for retain in (True, False):
        rig.inside["a"].add("p")
        rig.send("equipment/in/result", retain, id=rig.commands[2][2]["id"], outcome="done")
    rig.run(5)
    assert [command["action"] for *_, command in rig.commands] == [
        "load",
        "process",
        "move",
        "process",
        "move",
    ]
    rig.host.stop()
    rig.start()
    rig.run(5)
    assert (len(rig.commands), rig.status("p")["waiting"]["kind"]) == (5, "operator")


@pytest.mark.parametrize(
    ("format", "topic", "own", "other"),
    [
        ("telegraf", "telegraf/handler", {"name": "opcua"}, {"name": "cpu"}),
        ("opcua-json", "opcua/json/data/line-3", {"DataSetWriterId": 4}, {"DataSetWriterId": 5}),
    ],
)
def test_the_example_files_that_only_read(format, topic, own, other):
    layout = load_layout(CONFIGS / "paint-shop.yaml")
    rig = Rig(layout, port=gateway_port(load_gateways(CONFIGS / "gateways" / f"{format}.yaml", layout)))
    for source, state in ((other, "offline"), (own, "up")):
        tags = {"fields" if format == "telegraf" else "Payload": {"State": 6, "Mode": 1}}
        rig.bus.publish(topic, json.dumps(source | tags).encode())
        rig.run(1)
        assert rig.host.view.state("q4") == state
