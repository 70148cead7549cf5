"""What must not run beside a controller does not take a late heartbeat for none."""

import asyncio
import logging
from contextlib import closing

import pytest

from agents.host.probe import Probe
from agents.settings import Settings
from branchline import Broker, InputError
from branchline.cli.gateway_trial import run_trial
from bus.clock import LiveClock
from bus.messages import Presence
from bus.mqtt import MqttBus
from bus.topics import Topics
from plant_sim.runs.leftovers import clear_leftovers
from tests.agents.gateways.cell import LAYOUT, shipped
from tests.bus.ears import PATIENCE, join, until

TOPICS = Topics(LAYOUT.name)
BEAT = Presence(
    shard=0, shards=1, instance="slow", phase="active", store="slow", layout=LAYOUT.digest, started=0
).encode()
USUAL_WAIT = 0.01


@pytest.fixture
async def bus(mosquitto, monkeypatch):
    """The host's last heartbeat is retained. It beats again long after the usual wait."""
    monkeypatch.setattr("plant_sim.runs.leftovers.LISTEN", USUAL_WAIT)
    monkeypatch.setattr(Settings, "beat", USUAL_WAIT)
    monkeypatch.setattr(Settings, "silence", PATIENCE)
    bus = MqttBus(Broker.from_url(mosquitto.url))
    host, _ = await join(bus, "host")
    host.publish(TOPICS.presence(0), BEAT, retain=True)
    await until(lambda: not host.backlog)

    async def beat_slowly():
        while True:
            await asyncio.sleep(50 * USUAL_WAIT)
            host.publish(TOPICS.presence(0), BEAT)

    beating = asyncio.create_task(beat_slowly())
    yield bus
    beating.cancel()
    host.close()
    await bus.drain()


async def test_a_simulation_clears_nothing(bus):
    with pytest.raises(InputError, match="a controller is running"):
        await clear_leftovers(bus, TOPICS)
    _, ears = await join(bus, "reader", {TOPICS.presence(0): 0})
    await until(lambda: ears.messages)
    assert ears.messages[0].retained


async def test_an_exercise_does_not_begin(bus, monkeypatch):
    # An exercise takes this log over.
    log = logging.getLogger("branchline.gateway")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    with closing(Probe(LAYOUT, shipped("json"), bus, LiveClock(), TOPICS, "a")) as probe:
        await until(lambda: probe.controller_expected)
        with pytest.raises(InputError, match="a controller is running"):
            await run_trial(probe, probe.port.machines["a"], None, as_json=True)
        assert not probe._armed
