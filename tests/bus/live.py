"""A real host and simulated equipment, on a plant with two ways from `in` to `out`."""

from contextlib import asynccontextmanager

from agents.host.host import Host
from agents.settings import Settings
from bus.clock import LiveClock
from bus.mqtt import MqttBus
from bus.topics import Topics
from plant_sim.equipment import Plant
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout

LAYOUT = Layout.model_validate(
    {
        "name": "paint-shop",
        "stations": [
            {"id": "in", "capacity": "unlimited", "duration": 0},
            {"id": "saw", "duration": 0},
            {"id": "mill", "duration": 0, "price": 9},
            {"id": "kiln", "duration": 3600},
            {"id": "out", "capacity": "unlimited", "duration": 0},
        ],
        "links": [
            {"from": source, "to": target}
            for via in ("saw", "mill", "kiln")
            for source, target in (("in", via), (via, "out"))
        ],
    }
)
TOPICS = Topics(LAYOUT.name)


def all_up(host):
    """Until then, an order may be blocked by equipment that has yet to report."""
    return host.active and host.view.settled and not host.view.irregular


@asynccontextmanager
async def controller(broker, **settings):
    bus, clock = MqttBus(broker), LiveClock()
    host = Host(LAYOUT, bus, clock=clock, wall=clock, settings=Settings(claim=0.05, beat=0.1, **settings))
    host.start()
    try:
        yield host
    finally:
        host.stop()
        await bus.drain()


@asynccontextmanager
async def equipment(broker):
    bus, clock = MqttBus(broker), LiveClock()
    plant = Plant(LAYOUT, Scenario(layout=""), bus, clock, TOPICS, wall=clock)
    try:
        yield plant
    finally:
        plant.close()
        await bus.drain()
