import asyncio
import os
import signal
import socket
import subprocess
import sys

import pytest

from bus import link
from bus.broker import Broker
from bus.mqtt import MqttBus
from bus.transport import Session, Unreachable
from tests.bus.ears import Ears, join, until
from tests.ports import own_port


@pytest.fixture
def bus(broker):
    return MqttBus(Broker.from_url(broker.url))


async def test_a_host_gets_every_retained_status_and_a_burst_of_orders(bus):
    plant, _ = await join(bus, "plant")
    for number in range(2500):
        plant.publish(f"p/equipment/s{number}/status", b"up", retain=True)
    await until(lambda: not plant.backlog)
    _, main = await join(bus, "main", {"p/hosts/+": 0, "p/equipment/+/status": 0, "p/equipment/+/result": 0})
    _, desk = await join(bus, "desk", {"p/orders/+": 1}, persistent=True)
    orders = [b"%d" % number for number in range(2000)]
    for order in orders:
        plant.publish("p/orders/submit", order)
    await until(lambda: len(main.messages) == 2500 and len(set(desk.payloads)) == 2000)
    assert main.events[0] == "connected"
    assert all(message.retained for message in main.messages)
    assert list(dict.fromkeys(desk.payloads)) == orders


async def test_a_persistent_session_keeps_what_was_not_acknowledged(bus):
    sender, _ = await join(bus, "sender")
    desk, first = await join(bus, "desk", {"orders/+": 1}, persistent=True)
    sender.publish("orders/submit", b"stored")
    sender.publish("orders/submit", b"heard")
    await until(lambda: len(first.messages) >= 2)
    first.messages[0].ack()
    desk.close()
    await bus.drain()
    sender.publish("orders/submit", b"missed")
    await until(lambda: not sender.backlog)
    _, second = await join(bus, "desk", {"orders/+": 1}, persistent=True)
    await until(lambda: {b"heard", b"missed"} <= set(second.payloads))
    assert second.events[0] == "connected"
    assert b"stored" not in second.payloads


async def test_closing_sends_what_waits_and_no_will_but_a_crash_sends_the_will(bus):
    _, watcher = await join(bus, "watcher", {"t/#": 0})
    polite, _ = await join(bus, "polite", will=lambda: ("t/will", b"polite"))
    for _ in range(600):
        polite.publish("t/data", b"x")
    polite.close()
    await bus.drain()
    rude, _ = await join(bus, "rude", will=lambda: ("t/will", b"rude"))
    rude.kill()
    await until(lambda: b"rude" in watcher.payloads)
    assert watcher.payloads == [b"x"] * 600 + [b"rude"]


async def test_after_an_outage_it_subscribes_again_and_sends_nothing_stale(bus, broker):
    connection, ears = await join(bus, "c", {"t": 0})
    broker.kill(forget=True)
    connection.publish("t", b"before it noticed")
    await until(lambda: not ears.online)
    connection.publish("t", b"while away")
    broker.start()
    await until(lambda: ears.online)
    connection.publish("t", b"fresh")
    await until(lambda: ears.messages)
    assert ears.payloads == [b"fresh"]
    assert isinstance(ears.troubles[0], Unreachable)


async def test_the_broker_may_start_last(bus, broker):
    broker.stop()
    ears = Ears()
    bus.connect(Session("early"), ears)
    await until(lambda: ears.troubles)
    broker.start()
    await until(lambda: ears.online)
    assert ears.events == ["connected"]


async def test_a_large_message_arrives_whole(bus):
    connection, ears = await join(bus, "c", {"t": 0})
    connection.publish("t", payload := os.urandom(3 * 2**20))
    await until(lambda: ears.messages)
    assert ears.payloads == [payload]


async def test_a_frozen_broker_is_noticed(embedded):
    _, ears = await join(MqttBus(Broker.from_url(embedded.url), keepalive=2), "c")
    os.kill(embedded.pid, signal.SIGSTOP)
    await until(lambda: ears.troubles)
    assert "stopped answering" in str(ears.troubles[0])


async def test_the_backlog_is_bounded(embedded, monkeypatch):
    monkeypatch.setattr(link, "MAX_BACKLOG_BYTES", 100_000)
    connection, ears = await join(MqttBus(Broker.from_url(embedded.url)), "c")
    for _ in range(1000):
        connection.publish("t", bytes(1000))
        assert connection.backlog <= 100
    await until(lambda: ears.events == ["connected", "disconnected", "connected"])
    assert "too slowly" in str(ears.troubles[0])


async def test_a_failing_listener_is_reported_and_the_connection_lives(embedded):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context["exception"]))
    connection, ears = await join(MqttBus(Broker.from_url(embedded.url)), "c", {"t": 0})
    ears.received = lambda message: ears.messages.append(1 / int(message.payload))
    connection.publish("t", b"0")
    connection.publish("t", b"2")
    await until(lambda: ears.messages)
    assert (ears.messages, [type(error) for error in errors]) == ([0.5], [ZeroDivisionError])


async def test_probing_a_closed_port_says_what_to_do():
    with own_port() as port:
        url = f"mqtt://127.0.0.1:{port}"
        with pytest.raises(Unreachable, match=f"cannot reach {url}: connection refused; start a broker"):
            await MqttBus(Broker.from_url(url)).probe()


async def test_probing_another_kind_of_server():
    def answer(_reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 10)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        with pytest.raises(Unreachable, match="check the port"):
            await MqttBus(Broker("127.0.0.1", server.sockets[0].getsockname()[1])).probe()


async def test_a_broker_dies_with_its_parent():
    script = (
        "from bus.embedded import EmbeddedBroker\n"
        "with EmbeddedBroker() as b: print(b.port, flush=True); input()"
    )
    parent = await asyncio.create_subprocess_exec(
        sys.executable, "-c", script, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    port = int(await parent.stdout.readline())

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    assert listening()
    parent.kill()
    await parent.wait()
    await until(lambda: not listening())
