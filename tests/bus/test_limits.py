"""Brokers that take less than the controller sends."""

import asyncio
import json
import subprocess
import sys
from itertools import pairwise

import pytest

from branchline.examples import CONFIGS
from bus.broker import Broker
from bus.mosquitto import MosquittoBroker
from bus.mqtt import MqttBus
from bus.transport import TooLarge
from tests.bus.ears import PATIENCE, join, until
from tests.bus.live import controller

pytestmark = pytest.mark.usefixtures("needs_mosquitto")


def limited(setting):
    return MosquittoBroker(config=f"allow_anonymous true\n{setting}")


def run(layout, broker):
    command = sys.executable, "-m", "branchline", "run", layout, "--broker", broker.url
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("setting", ["retain_available false", "max_qos 0"])
def test_a_broker_without_retain_or_qos_1_ends_run_with_the_remedy(setting):
    with limited(setting) as broker:
        ended = run(CONFIGS / "paint-shop.yaml", broker)
    assert ended.returncode == 2 and setting.split()[0] in ended.stderr.splitlines()[-1]


def test_a_layout_past_the_packet_size_ends_run_and_is_named(tmp_path):
    ids = [f"station-{number:04}" for number in range(2000)]
    links = [{"from": a, "to": b} for a, b in pairwise(ids)]
    layout = {"name": "large", "stations": [{"id": id, "price": 2} for id in ids], "links": links}
    (file := tmp_path / "large.json").write_text(json.dumps(layout))
    with limited("max_packet_size 131072") as broker:
        ended = run(file, broker)
    assert ended.returncode == 2
    assert all(
        word in ended.stderr.splitlines()[-1] for word in ("large/layout", "131,072", "max_packet_size")
    )


async def test_what_fits_goes_through_and_what_does_not_is_named():
    with limited("max_packet_size 1000") as broker:
        bus = MqttBus(Broker.from_url(broker.url))
        connection, ears = await join(bus, "me", {f"plc/{number}": 1 for number in range(500)})
        for size in (1000, 980):
            connection.publish("plc/499", bytes(size))
        await until(lambda: ears.messages)
        assert [len(each.payload) for each in ears.messages] == [980]
        assert [(type(each), each.topic) for each in ears.troubles] == [(TooLarge, "plc/499")]
        connection.close()
        await bus.drain()


@pytest.mark.parametrize(
    ("setting", "modern"), [("max_packet_size 20000", False), ("message_size_limit 20000", True)]
)
async def test_a_limit_that_is_not_announced_is_found_out(setting, modern):
    with limited(setting) as broker:
        bus = MqttBus(Broker.from_url(broker.url))
        bus._modern = modern
        connection, ears = await join(bus, "me")
        ears.connected = lambda: connection.publish("layout", bytes(30000))
        ears.connected()
        await until(
            lambda: any(isinstance(each, TooLarge) and each.topic == "layout" for each in ears.troubles)
        )
        connection.close()
        await bus.drain()


async def test_one_large_status_does_not_stop_the_host(caplog):
    with limited("max_packet_size 5000") as broker:
        async with controller(Broker.from_url(broker.url)) as host:
            await until(lambda: host.active)
            host.connections.transmit(host.topics.product_status("p"), bytes(6000), True, 1)
            await asyncio.sleep(0)
            assert "products/p/status has 6," in caplog.text and host.active
