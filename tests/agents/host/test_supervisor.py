"""Pausing, resuming and taking over, on a real PostgreSQL. The equipment's ledger judges."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing
from itertools import dropwhile, takewhile
from pathlib import Path
from random import Random

import psycopg
import pytest

import branchline as bl
from bus.clock import LiveClock
from bus.messages import Presence
from bus.mqtt import MqttBus
from bus.topics import Topics
from plant_sim.faults.bench import Bench
from plant_sim.faults.ledger import Ledger
from plant_sim.faults.real_processes import parallel_lines, through
from plant_sim.faults.takeovers import pair, take_over
from tests.branchline.cli.test_state import state
from tests.bus.ears import PATIENCE, join, until

LAYOUT = parallel_lines(2, 3, duration=0.02)
LEASE = 4
"""Short, since tests sit it out, yet it outlasts a machine that stalls for two seconds."""
TOPICS = Topics(LAYOUT.name)


@asynccontextmanager
async def at_work(url):
    """Products flow inside the block, and all must have come through at its end."""
    violations, bus = [], MqttBus(bl.Broker.from_url(url))
    ledger = Ledger(LAYOUT, violations.append)
    with closing(Bench(LAYOUT, bus, LiveClock(), TOPICS, ledger)) as bench:
        bench.submit(through(10))
        await until(lambda: ledger.moves > 3)
        yield ledger
        await until(lambda: violations or not ledger.unfinished())
    await bus.drain()
    assert violations == []


def sent_while_gone(messages):
    """What follows the host's first goodbye, until it is back."""

    def phase(message):
        return Presence.decode(message.payload).phase if message.topic == TOPICS.presence(0) else None

    _goodbye, *later = dropwhile(lambda message: phase(message) != "gone", messages)
    return [
        each for each in takewhile(lambda message: phase(message) in ("gone", None), later) if not phase(each)
    ]


@pytest.mark.parametrize("outage", ["crashes", "hangs"])
async def test_a_database_that_is_away_pauses_the_host(embedded, postgres, database, outage, caplog):
    # One connection hears both topics, and so hears them in the order in which they were sent.
    bus = MqttBus(bl.Broker.from_url(embedded.url))
    witness, ears = await join(bus, "witness", {TOPICS.presence(0): 0, TOPICS.command(): 0})
    async with (
        bl.Controller(LAYOUT, embedded.url, state=database, lease=LEASE, empty=True) as controller,
        at_work(embedded.url) as ledger,
    ):
        with closing(psycopg.connect(database)) as blocker:
            if outage == "crashes":
                postgres.kill()
            else:
                blocker.execute("LOCK branchline_states")
            await until(lambda: controller.role == "paused")
            await until(lambda: not any(item.open for item in ledger.items.values()))
            assert ledger.unfinished()
        await asyncio.to_thread(postgres.start)
    witness.close()
    await bus.drain()
    assert sent_while_gone(ears.messages) == []
    assert sum(each.topic != TOPICS.presence(0) for each in ears.messages) > 10, "the witness hears commands"
    assert "commanding nothing" in caplog.text and postgres.password not in caplog.text
    assert "--empty is given" not in caplog.text, "the plant was empty only at the first start"


async def test_a_standby_takes_over_from_a_host_that_stops_and_a_plain_rival_is_refused(embedded, database):
    first, second = (bl.Controller(LAYOUT, embedded.url, state=database, standby=True) for _ in range(2))
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(first)
        async with second:
            assert (first.role, second.role) == ("active", "standby")
            with pytest.raises(
                bl.InputError, match="in use by another host; stop that one, or add --standby"
            ):
                await bl.Controller(LAYOUT, embedded.url, state=database).__aenter__()
            async with at_work(embedded.url):
                await stack.aclose()
            assert second.role == "active"


async def test_a_plant_in_flight_moves_from_a_folder_to_the_database(embedded, database, tmp_path):
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(bl.Controller(LAYOUT, embedded.url, state=tmp_path))
        async with at_work(embedded.url) as ledger:
            await stack.aclose()
            assert ledger.unfinished()
            state("copy", tmp_path, database)
            await stack.enter_async_context(bl.Controller(LAYOUT, embedded.url, state=database))


async def test_a_host_that_loses_its_broker_makes_way(embedded, mosquitto, database):
    async with (
        bl.Controller(LAYOUT, mosquitto.url, state=database, standby=True, lease=LEASE) as cut_off,
        bl.Controller(LAYOUT, embedded.url, state=database, standby=True, lease=LEASE) as other,
    ):
        mosquitto.kill()
        await until(lambda: other.role == "active")
        await until(lambda: cut_off.role == "connecting")


async def test_what_a_frozen_host_had_ready_to_send_stays_unsent(embedded, database):
    async with (
        bl.Controller(LAYOUT, embedded.url, state=database, lease=LEASE) as controller,
        bl.Client(LAYOUT, embedded.url, timeout=PATIENCE) as client,
    ):
        host = controller._supervisor.host
        host.connections.transmit(
            host.topics.health("stale"), b'{"station": "", "state": "up", "since": 0}', True, 1
        )
        time.sleep(LEASE)  # noqa: ASYNC251
        await client.submit(id="p", start="in", steps=["out"])
        assert "stale" not in client.health


async def test_a_database_that_is_not_there_yet(embedded, postgres, database):
    postgres.kill()
    with pytest.raises(bl.InputError, match="cannot reach the database"):
        await bl.Controller(LAYOUT, embedded.url, state=database).__aenter__()
    async with bl.Controller(LAYOUT, embedded.url, state=database, wait=False) as controller:
        assert controller.role == "paused"
        await asyncio.to_thread(postgres.start)
        await until(lambda: controller.role == "active")
    with pytest.raises(bl.InputError, match="password authentication failed"):
        await bl.Controller(
            LAYOUT, embedded.url, state=database.replace(postgres.password, "x"), wait=False
        ).__aenter__()


def test_a_standby_needs_a_database():
    with pytest.raises(bl.InputError, match="--standby needs a state that the hosts share"):
        bl.Controller(LAYOUT, state="folder", standby=True)


async def test_real_hosts_take_over_from_each_other_and_show_no_password(
    mosquitto, postgres, database, tmp_path
):
    async with pair(mosquitto.url, database, LEASE, tmp_path) as running:
        for blow in ("kill", "freeze"):
            await take_over(running, blow, Random(blow))
        await running.delivered()
        for host in running.cluster.hosts:
            shown = host.log + Path(f"/proc/{host.pid}/cmdline").read_text()  # noqa: ASYNC240
            assert "--standby" in shown and postgres.password not in shown


async def test_an_ousted_host_that_stumbles_over_its_successors_mail_stands_by(embedded, database):
    async with bl.Controller(LAYOUT, embedded.url, state=database, standby=True, lease=LEASE) as controller:
        ousted = controller._supervisor.host
        with psycopg.connect(database, autocommit=True) as successor:
            successor.execute("UPDATE branchline_states SET term = term + 1")
        ousted._guard(lambda: {}["p1"])
        await until(lambda: controller.role == "active" and controller._supervisor.host is not ousted)
