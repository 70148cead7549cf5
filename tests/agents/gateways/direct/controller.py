"""A host, or a driver alone, in real time in front of a server."""

import asyncio
import json
from contextlib import asynccontextmanager

from agents.gateways.config import GatewayFile
from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.plc import Write, real_driver
from agents.gateways.direct.settings import Connection
from agents.gateways.tag_port import gateway_port
from agents.host.host import Host
from agents.settings import Settings
from bus.clock import LiveClock
from bus.memory import MemoryBus
from tests.agents.rig import layout_of
from tests.bus.ears import until

LAYOUT = layout_of("in a b out")


class Controller:
    def __init__(self, file, layout=LAYOUT, **settings):
        clock, self.drivers = LiveClock(), []
        self.bus = MemoryBus(clock)
        file = file if isinstance(file, GatewayFile) else GatewayFile.model_validate(file)
        port, settings = gateway_port(file, self._driver), Settings(claim=0.05, beat=0.1, **settings)
        self.host = Host(layout, self.bus, clock=clock, wall=clock, port=port, settings=settings)

    def _driver(self, *arguments):
        self.drivers.append(real_driver(*arguments))
        return self.drivers[-1]

    def retained(self, topic):
        return json.loads(self.bus.retained.get(self.host.topics.root + topic, b"{}"))

    def order(self, **fields):
        self.bus.publish(f"{self.host.topics.root}orders/submit", json.dumps(fields).encode())

    async def sees(self, station, state, reason=""):
        def seen():
            health = self.retained(f"stations/{station}/health")
            return health.get("state") == state and reason in (health["reason"] or "")

        await until(seen)


@asynccontextmanager
async def controlling(file, layout=LAYOUT, **settings):
    controller = Controller(file, layout, **settings)
    controller.host.start()
    try:
        await until(lambda: controller.retained("hosts/0/presence").get("taking_orders"))
        yield controller
    finally:
        controller.host.stop()
        await asyncio.gather(
            *(each._task for each in controller.drivers if each._task), return_exceptions=True
        )


class Notes:
    """A driver's listener."""

    def __init__(self, driver):
        self.driver, self.readings, self.troubles, self.reports = driver, {}, [], 0
        self.lost = self.troubles.append

    def read(self, readings):
        self.readings.update(readings)
        self.reports += 1

    async def write(self, id, values):
        """Return the write's refusal, or None."""
        answers = []
        self.driver.write(Write(id, values, answers.append))
        await until(lambda: answers)
        self.troubles += [each.cause for each in answers if each]
        return answers[0]


@asynccontextmanager
async def driving(server, points, written=()):
    endpoint = Endpoint.parse(server.format, server.endpoint)
    notes = Notes(real_driver(server.format, endpoint, Connection()))
    notes.driver.start(points, written, notes)
    try:
        await until(lambda: len(notes.readings) == len(points))
        server.taken()
        yield notes
    finally:
        notes.driver.close()
        await asyncio.gather(notes.driver._task, return_exceptions=True)
