"""The port to stations behind gateways. What the gateway file leaves out uses the native topics."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from agents.gateways.channels import Channels
from agents.gateways.codes import Coder
from agents.gateways.config import Commands, GatewayFile
from agents.gateways.config.entry import DIRECT, Format
from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.plc import Driver, DriverFactory, Plc, real_driver
from agents.gateways.direct.settings import Connection
from agents.gateways.feed import Feed
from agents.gateways.handshake import Access
from agents.gateways.ledger import Ledger
from agents.gateways.machine import Machine
from agents.gateways.native import NativePort
from agents.gateways.neuron_writes import NeuronWrites
from agents.gateways.sparkplug.application import HostApplication
from agents.gateways.writes import Answer, Values, write_messages
from agents.port import PortContext, PortFactory
from bus.messages import Command, Unreadable
from bus.routing import matches
from bus.transport import Message


class GatewayPort:
    def __init__(
        self,
        file: GatewayFile,
        context: PortContext,
        *,
        explain: bool = False,
        drivers: DriverFactory = real_driver,
    ) -> None:
        """`explain` has machines note why a tag was not found. A driver may raise `InputError`."""
        self._context = context
        own = {name: gateway for name, gateway in file.stations.items() if name in context.stations}
        self.machines = {name: Machine(name, gateway, context) for name, gateway in own.items()}
        self._native = NativePort(
            context,
            status_of=context.stations.keys() - own.keys(),
            results_of=context.stations.keys() - {name for name in own if own[name].commands},
        )
        devices = [machine for machine in self.machines.values() if machine.gateway.device]
        self._sparkplug = HostApplication(file.sparkplug, devices, context)
        self._plcs = _plcs(file, self.machines, drivers, context)
        self._feeds = _feeds(file, self.machines, explain)
        self._neuron = NeuronWrites(context)
        self._replies: set[str] = set()
        coder, ledgers = Coder(file.codes, context), context.load("handshake", Ledger)
        for name, machine in self.machines.items():
            if channels := machine.gateway.channels:
                self._replies.update(filter(None, (each.replies for each in channels.values())))
                access = partial(self._access, machine)
                machine.channels = Channels(name, channels, ledgers, coder, context, access, machine.report)

    def subscriptions(self) -> list[str]:
        native = self._native.subscriptions()
        topics = dict.fromkeys((*self._feeds, *self._replies))
        return [*native, *(topic for topic in topics if not any(matches(each, topic) for each in native))]

    def activated(self) -> None:
        self._sparkplug.start()
        for plc in self._plcs.values():
            plc.start()
        for machine in self.machines.values():
            if machine.channels and not machine.gateway.device:
                machine.channels.interrupt()

    def receive(self, message: Message) -> None:
        self._native.receive(message)
        for feed in self._feeds.get(message.topic, {}).values():
            try:
                feed.receive(message)
            except Unreadable as error:
                self._context.drop(message.topic, "malformed", str(error))
        if message.topic in self._replies:
            self._neuron.receive(message)

    def send(self, station: str, command: Command) -> None:
        if channels := self._channels(station):
            channels.send(command)
        else:
            self._native.send(station, command)

    def keeps_id(self, station: str) -> bool:
        return self._channels(station) is None

    def withdraw(self, station: str, command: Command) -> None:
        if channels := self._channels(station):
            channels.withdraw(command)

    def close(self) -> None:
        self._native.close()
        self._sparkplug.close()
        for plc in self._plcs.values():
            plc.close()

    def _channels(self, station: str) -> Channels | None:
        return self.machines[station].channels if station in self.machines else None

    def _access(self, machine: Machine, commands: Commands) -> Access:
        server = machine.gateway.server
        fetch = partial(self._plcs[server].fetch, machine, commands) if server else None
        return Access(partial(self._write, machine, commands), machine.refresh, fetch)

    def _write(self, machine: Machine, commands: Commands, values: Values, answer: Answer) -> None:
        if (format := machine.gateway.write_format) == "sparkplug":
            self._context.after_commit(partial(self._sparkplug.write, machine, values, answer))
        elif format in DIRECT and (server := machine.gateway.server):
            self._context.after_commit(partial(self._plcs[server].write, machine, commands, values, answer))
        elif format == "neuron":
            self._neuron.write(commands, values, answer)
        else:
            # At QoS 0 no broker keeps a command for a gateway that is away, to hand over when it is unsafe.
            for topic, payload in write_messages(format, commands, values):
                self._context.publish(topic, payload, qos=0)


def _plcs(
    file: GatewayFile, machines: dict[str, Machine], drivers: DriverFactory, context: PortContext
) -> dict[Endpoint, Plc]:
    behind: defaultdict[Endpoint, list[Machine]] = defaultdict(list)
    for machine in machines.values():
        if server := machine.gateway.server:
            behind[server].append(machine)
    connections = file.connections()
    return {
        server: Plc(str(server), drivers(own[0].gateway.format, server, connections[server]), own, context)
        for server, own in behind.items()
    }


def _feeds(file: GatewayFile, machines: dict[str, Machine], explain: bool) -> dict[str, dict[Format, Feed]]:
    sources: defaultdict[tuple[str, str], set[str | None]] = defaultdict(set)
    for gateway in file.stations.values():
        for topic, tag in gateway.tags().values():
            sources[topic, str(gateway.match)].add(tag)
    most: defaultdict[str, int] = defaultdict(int)
    for (topic, _), tags in sources.items():
        most[topic] = max(most[topic], len(tags))
    feeds: dict[str, dict[Format, Feed]] = {}
    for machine in machines.values():
        if (format := machine.gateway.format) not in ("sparkplug", *DIRECT):
            for role, (topic, tag) in machine.tags.items():
                feed = feeds.setdefault(topic, {}).setdefault(format, Feed(format, most[topic], explain))
                feed.roles[machine][role] = tag
    return feeds


def gateway_port(
    file: GatewayFile, drivers: DriverFactory = real_driver, may_write: Callable[[], bool] = lambda: True
) -> PortFactory:
    """Raises `InputError` for a missing extra or secret, so that a standby does not meet it too late.

    `may_write` is asked before each write that goes straight to a PLC.
    """
    if drivers is real_driver:
        formats = {gateway.server: gateway.format for gateway in file.stations.values()}
        for server, connection in file.connections().items():
            real_driver(formats[server], server, connection)

    def fenced(format: str, endpoint: Endpoint, connection: Connection) -> Driver:
        driver = drivers(format, endpoint, connection)
        driver.may_write = may_write
        return driver

    return partial(GatewayPort, file, drivers=fenced)
