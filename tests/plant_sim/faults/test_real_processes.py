"""`branchline run` as real processes on Mosquitto, judged by the equipment."""

import asyncio
import os
import signal
import sys

import pytest

from agents.store.sqlite import DATABASE
from bus.messages import MAX_PAYLOAD
from plant_sim.faults.real_processes import kill_at_random, parallel_lines, through, trial
from pta_mpc.model.layout import Layout

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

LINES = parallel_lines(2, 3, duration=0.02)
# A slow machine cannot send and read as many messages a second as the default limit allows.
LOW_RATE = """
from agents.host import host, input_limits
host.InputLimits = lambda rate, now: input_limits.InputLimits(rate / 40, now)
"""


async def last_words(host):
    """Start a host that must refuse to run, or wait for a running one to give up."""
    if not host.started:
        host.start()
    async with asyncio.timeout(90):
        while host.exit_status is None:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert host.exit_status == 2, host.log
    assert "Traceback" not in host.log
    host.kill()
    return host.log.splitlines()[-1]


def without(layout, station):
    return Layout(
        name=layout.name,
        stations=tuple(each for each in layout.stations if each.id != station),
        links=tuple(link for link in layout.links if station not in (link.source, link.target)),
    )


async def test_kills_of_hosts_and_broker_lose_and_double_nothing(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path, shards=2) as running:
        running.cluster.start()
        killed = await kill_at_random(running, mosquitto, kills=3, seed=5)
        assert killed == {"host 0": 1, "host 1": 1, "broker": 1}
        assert running.ledger.moves == 4 * len(running.ledger.items) > 0


async def test_a_host_that_starts_before_its_broker_finds_over_1000_stations(mosquitto, tmp_path):
    layout = parallel_lines(240, 5)
    mosquitto.kill()
    async with trial(layout, mosquitto.url, tmp_path) as running:

        def all_up():
            return list(running.health.values()) == ["up"] * len(layout.stations)

        (host,) = running.cluster.hosts
        host.start()
        await running.until(lambda: "WARNING" in host.log, "a complaint about the broker")
        mosquitto.start()
        await running.until(all_up, "every station's health")

        # Now the statuses are retained ones, of which Mosquitto would queue only 1,000.
        host.kill()
        running.health.clear()
        host.start()
        await running.until(all_up, "every station's health after the host's restart")

        mosquitto.kill()
        running.health.clear()
        mosquitto.start()
        await running.until(all_up, "every station's health after the broker's restart")
        running.bench.submit(through(2))
        await running.delivered()


async def test_a_rival_and_a_host_with_another_layout_are_refused(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path, shards=2) as running:
        cluster = running.cluster
        cluster.hosts[0].start()
        await running.until(lambda: running.health.get("in") == "up", "the first host")
        rival = cluster.add(0)
        stranger = cluster.add(1, cluster.write_layout(without(LINES, "a1-1"), "other"))
        running.bench.submit(through(10))
        # One after the other, or the rival might hear the stranger first.
        assert "another host already runs shard 0/2" in await last_words(rival)
        assert "another layout" in await last_words(stranger)
        cluster.hosts[1].start()
        await running.delivered()


async def test_sigterm_then_a_changed_layout_then_damage(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path) as running:
        cluster, (host,) = running.cluster, running.cluster.hosts
        host.start()
        await running.ready()
        running.bench.on_result = lambda station, *_: station == "a0-0" and running.bench.fail("a0-2")
        running.bench.submit(through(1))
        await running.until(lambda: "p0" in running.products, "the order")
        await running.until(lambda: running.products["p0"].status == "blocked", "the product to be caught")
        running.bench.on_result = lambda *_: None
        assert host.stop() == 0
        await running.until(lambda: running.presence[0].phase == "gone", "the host's farewell")

        cluster.write_layout(without(LINES, "a0-2"))
        refusal = await last_words(host)
        assert "does not fit" in refusal
        assert "p0" in refusal

        cluster.write_layout(without(LINES, "a1-1"))
        running.bench.repair("a0-2")
        host.start()
        await running.delivered()
        assert running.ledger.items["p0"].path == ["in", "a0-0", "a0-1", "a0-2", "out"]

        assert host.stop() == 0
        os.truncate(tmp_path / "state-0" / DATABASE, 5000)
        assert "damaged" in await last_words(host)


async def test_products_avoid_a_frozen_host_until_it_returns(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path, shards=2) as running:
        running.cluster.start()
        await running.ready()
        await running.until(lambda: running.health.get("a1-0") == "up", "the second line")
        frozen = running.cluster.hosts[1].pid
        os.kill(frozen, signal.SIGSTOP)
        await running.until(lambda: running.health["a1-0"] == "offline", "its stations to go offline")
        running.bench.submit(through(8))
        on_live_host = ("p4", "p5", "p6", "p7")
        await running.delivered(*on_live_host)
        assert all("a0-0" in running.ledger.items[product].path for product in on_live_host)

        running.bench.fail("a0-0")
        os.kill(frozen, signal.SIGCONT)
        await running.delivered()
        assert "a1-0" in running.ledger.items["p0"].path
        await running.until(lambda: running.health["a1-0"] == "up", "its stations to return")


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
async def test_a_host_that_cannot_write_stops_and_resumes_once_it_can(mosquitto, tmp_path):
    import resource

    async with trial(LINES, mosquitto.url, tmp_path) as running:
        (host,) = running.cluster.hosts
        host.start()
        await running.ready()
        running.bench.submit(through(10))
        await running.until(lambda: running.ledger.moves > 2, "products to move")
        resource.prlimit(host.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
        assert "disk is full" in await last_words(host)
        assert running.ledger.unfinished()
        host.start()
        await running.delivered()


async def test_bad_messages_are_counted_while_the_plant_runs_on(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path) as running:
        (host,) = running.cluster.hosts
        host.command[host.command.index("-c") + 1] = LOW_RATE + host.command[host.command.index("-c") + 1]
        host.start()
        await running.ready()
        running.bench.submit(through(10))
        publish, topics = running.bench.connection.publish, running.topics
        publish(topics.submit, b" " * (MAX_PAYLOAD + 1))
        publish(topics.submit, b"[" * 50_000)
        publish(topics.result("a0-0"), b"\xff\xfe")

        def chatter_is_dropped():
            for _ in range(50):
                publish(topics.equipment_status("unlisted"), b'{"state": "up"}', qos=0)
            return running.presence[0].dropped.get("flood")

        await running.until(chatter_is_dropped, "the flood to be counted")
        await running.delivered()
        beat = running.presence[0].beat
        await running.until(lambda: running.presence[0].beat > beat, "a fresh count")
        assert running.presence[0].dropped["oversized"] == 1
        assert running.presence[0].dropped["malformed"] == 2


async def test_hosts_do_not_outlive_a_simulation_that_is_killed(mosquitto, tmp_path):
    async with trial(LINES, mosquitto.url, tmp_path) as running:
        running.bench.close()
        scenario = tmp_path / "scenario.yaml"
        scenario.write_text("layout: layout.json\nproducts: [{id: p, start: in, steps: [out], release: 1h}]")
        simulation = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "branchline", "simulate", scenario),
            *("--broker", mosquitto.url, "--processes", "1"),
            env=os.environ | {"TMPDIR": str(tmp_path)},
        )
        try:
            await running.ready()
        finally:
            simulation.kill()
            await simulation.wait()
        await running.until(lambda: running.presence[0].phase == "gone", "the host to end")
