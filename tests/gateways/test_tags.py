import json

import pytest

from agents.gateways.config import GatewayFile
from agents.gateways.port import gateway_port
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
        *(("plain", text, "down") for text in (b"9", b"99", b"0", b"what")),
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
    [(b"RUN\0junk", "up"), (b"TRUE", "up"), (b"1.0", "up"), (b"Slow", "degraded"), (b"FALSE", "down")],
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
