"""Which host runs which agent. Every host works it out alike, from the layout alone."""

import zlib

from agents.letters import Letter, StationLetter, TrafficLetter
from pta_mpc.layout import Layout


class Placement:
    def __init__(self, layout: Layout, shards: int) -> None:
        self._shards = shards
        self.stations = {
            station.id: self.product(station.id) if station.shard is None else station.shard % shards
            for station in layout.stations
        }

    def product(self, product: str) -> int:
        return zlib.crc32(product.encode()) % self._shards

    def receiver(self, letter: Letter) -> int:
        if self._shards == 1:
            return 0
        if isinstance(letter, StationLetter):
            return self.stations[letter.station]
        # A zone is named after one of its stations, and its agent runs beside that station's.
        return (
            self.stations[letter.zone] if isinstance(letter, TrafficLetter) else self.product(letter.product)
        )

    def stations_of(self, shard: int) -> list[str]:
        return [station for station, home in self.stations.items() if home == shard]
