import asyncio

import pytest

from branchline import Broker, Client, InputError, NoController, Rejected, WorkOrder
from bus.mqtt import MqttBus
from tests.bus.ears import PATIENCE, join, until
from tests.bus.live import LAYOUT, TOPICS, all_up, controller, equipment


@pytest.fixture
def address(embedded):
    return Broker.from_url(embedded.url)


@pytest.fixture
async def client(address):
    async with (
        controller(address) as host,
        equipment(address),
        Client(LAYOUT, address, timeout=PATIENCE) as client,
    ):
        await until(lambda: all_up(host))
        yield client


async def test_the_same_id_twice_is_one_product(client):
    for _ in range(2):
        await client.submit(id="a/b #1", start="in", steps=["saw", "out"])
        assert (await client.wait("a/b #1")).path == ("in", "saw", "out")
    assert list(client.products) == ["a/b #1"]
    with pytest.raises(Rejected, match="another order"):
        await client.submit(id="a/b #1", start="in", steps=["mill"])
    with pytest.raises(Rejected, match="healthy plant"):
        await client.submit(id="back", start="out", steps=["in"])
    with pytest.raises(InputError, match="priorty"):
        await client.submit(id="typo", start="in", steps=["out"], priorty=1)


async def test_maintenance_blocks_until_it_ends(client):
    await client.maintenance("saw", True, "new blade")
    await client.submit(id="p", start="in", steps=["saw", "out"])
    assert (await client.wait("p", "blocked")).waiting.repairs == ("saw",)
    await client.maintenance("saw", False)
    assert (await client.wait("p")).status == "delivered"


async def test_a_batch_beyond_the_brokers_queue_survives_its_crash(broker):
    address = Broker.from_url(broker.url)
    orders = [WorkOrder(id=f"p{number}", start="in", steps=("out",)) for number in range(1200)]
    async with controller(address) as host, Client(LAYOUT, address, timeout=PATIENCE) as client:
        batch = asyncio.create_task(client.submit_all([*orders, WorkOrder(id="x", start="in", steps=("y",))]))
        await until(lambda: host.products)
        assert not batch.done()
        broker.kill(forget=True)
        broker.start()
        assert list(await batch) == ["x"]
        assert len(host.products) == 1200
        # The embedded broker can miss what is retained while a client subscribes.
        await until(lambda: host.idle and not host.connections.main.backlog)
        async with Client(LAYOUT, address, timeout=PATIENCE) as latecomer:
            await until(lambda: len(latecomer.products) == 1200)


async def test_nothing_is_left_on_the_broker_for_an_absent_controller(address):
    async with controller(address) as host:
        await until(lambda: host.active)
    _, ears = await join(MqttBus(address), "spy", {TOPICS.orders: 0})
    async with Client(LAYOUT, address, timeout=PATIENCE) as client:
        client._timeout = 0.5  # Not for connecting, which must succeed.
        with pytest.raises(NoController, match="nothing was sent"):
            await client.locate("p", "saw")
        with pytest.raises(Rejected, match="no product 'p'"):
            await client.wait("p")
    assert not ears.messages


async def test_a_status_left_by_a_controller_without_memory_is_not_taken_for_news(address):
    async with equipment(address):
        for via in ("saw", "mill"):
            async with (
                asyncio.timeout(PATIENCE),
                controller(address),
                Client(LAYOUT, address, timeout=PATIENCE) as client,
            ):
                await until(lambda: any(host.phase == "active" for host in client.hosts.values()))
                assert not client.products
                await client.submit(id="p", start="in", steps=[via, "out"])
                assert (await client.wait("p")).path == ("in", via, "out")


async def test_waiting_finds_a_product_that_was_archived_at_once(address):
    async with (
        controller(address, archive_after=0) as host,
        equipment(address),
        Client(LAYOUT, address, timeout=PATIENCE) as client,
    ):
        await client.submit(id="p", start="in", steps=["out"])
        await until(lambda: not host.products and not client.products)
        assert (await client.wait("p")).status == "delivered"
