"""A connection to a broker that is given up is reset, which leaves the system nothing to send later."""

import asyncio

import pytest

from bus.broker import Broker
from bus.mqtt import MqttBus
from bus.transport import Callbacks, Session

CONNACK = bytes([0x20, 3, 0, 0, 0])
DISCONNECT = 0xE0


@pytest.mark.parametrize("clean", [True, False])
async def test_only_a_goodbye_outlives_the_connection(clean):
    ready, last = asyncio.Event(), asyncio.get_running_loop().create_future()

    async def broker(reader, writer):
        await reader.read(1000)
        writer.write(CONNACK)
        try:
            last.set_result((await reader.read())[:1])
        except ConnectionResetError:
            last.set_result("reset")
        writer.close()

    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        bus = MqttBus(Broker.from_url(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"))
        connection = bus.connect(Session("host"), Callbacks(lambda message: None, ready.set))
        await ready.wait()
        connection.close() if clean else connection.kill()
        assert await last == (bytes([DISCONNECT]) if clean else "reset")
        await bus.drain()
