"""A starting host puts off planning until it has heard how the plant is, or has waited long enough."""

from collections.abc import Mapping

from agents.host.peers import Peers
from agents.host.shard_claim import ShardClaim
from agents.interface import Services
from agents.station.agent import StationAgent
from bus.clock import Timer


class Startup:
    def __init__(
        self, services: Services, claim: ShardClaim, peers: Peers, stations: Mapping[str, StationAgent]
    ) -> None:
        self._services = services
        self._claim = claim
        self._peers = peers
        self._stations = stations
        self._unreported = set(stations)
        self._timeout: Timer | None = None
        self._timed_out = False

    def begin(self) -> None:
        self._timeout = self._services.wall.call_later(self._services.settings.settle, self._time_out)

    def reported(self, station: str) -> None:
        if station in self._unreported:
            self._unreported.remove(station)
            self.check()

    def check(self) -> None:
        own, view = self._claim.own, self._services.view
        if view.settled or not own.taking_orders or (self._unreported and not self._timed_out):
            return
        if not own.settled:
            own.settled = True
            self._claim.beat_soon()
            for name in sorted(self._unreported):
                self._stations[name].health.publish()
        if self._peers.all_heard(patient=not self._timed_out):
            view.settle()
            for station in self._stations.values():
                station.resume()
            if self._timeout:
                self._timeout.cancel()

    def _time_out(self) -> None:
        self._timed_out = True
        self.check()
