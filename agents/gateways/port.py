"""Reads stations' states from gateways' tags. Commands and results use the native topics."""

from collections import defaultdict
from functools import partial

from agents.gateways.config import GatewayFile
from agents.gateways.formats import read_tag
from agents.gateways.meaning import status_of
from agents.native import NativePort
from agents.port import PortContext, PortFactory
from bus.messages import Unreadable
from bus.transport import Message


class GatewayPort(NativePort):
    def __init__(self, file: GatewayFile, context: PortContext) -> None:
        super().__init__(context, status_of=context.stations.keys() - file.stations.keys())
        self._gateways = file.stations
        self._by_topic: defaultdict[str, list[str]] = defaultdict(list)
        for station, gateway in file.stations.items():
            if station in context.stations:
                self._by_topic[gateway.topic].append(station)

    def subscriptions(self) -> list[str]:
        return [*super().subscriptions(), *self._by_topic]

    def receive(self, message: Message) -> None:
        super().receive(message)
        for station in self._by_topic.get(message.topic, ()):
            gateway = self._gateways[station]
            try:
                reading = read_tag(gateway.format, message.payload, gateway.state.tag)
            except Unreadable as error:
                self._context.drop(message.topic, "malformed", str(error))
                continue
            if reading:
                self._report(station, status_of(reading, gateway.state), message.retained, gateway.heartbeat)


def gateway_port(file: GatewayFile) -> PortFactory:
    return partial(GatewayPort, file)
