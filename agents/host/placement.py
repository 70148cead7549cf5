"""Which host runs which agent. Every host works it out alike, from the layout alone."""

import zlib

from agents.messages import AgentMessage, ToStation, ToTraffic
from pta_mpc.model.layout import Layout


class Placement:
    def __init__(self, layout: Layout, shards: int) -> None:
        self._shards = shards
        self.stations = {
            station.id: self.product(station.id) if station.shard is None else station.shard % shards
            for station in layout.stations
        }
        self.resources = {name: self.stations[min(layout.touched_by(name))] for name in layout.resource}
        """The host that keeps each resource's health, beside a station that it serves."""

    def product(self, product: str) -> int:
        return zlib.crc32(product.encode()) % self._shards

    def receiver(self, message: AgentMessage) -> int:
        if self._shards == 1:
            return 0
        if isinstance(message, ToStation):
            return self.stations[message.station]
        return self.zone(message.zone) if isinstance(message, ToTraffic) else self.product(message.product)

    def zone(self, zone: str) -> int:
        """A zone's agent runs beside the station or the resource that it is named after."""
        return self.stations.get(zone, self.resources.get(zone, 0))

    def stations_of(self, shard: int) -> list[str]:
        return [station for station, home in self.stations.items() if home == shard]

    def resources_of(self, shard: int) -> list[str]:
        return [resource for resource, home in self.resources.items() if home == shard]
