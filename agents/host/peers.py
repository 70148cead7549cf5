"""The hosts of the other shards: what they report, and what follows when one falls silent."""

import logging
from collections.abc import Callable
from functools import partial

from agents.health_view import OFFLINE, UP
from agents.host.delivery import Delivery
from agents.host.placement import Placement
from agents.interface import Services
from agents.traffic.congestion import Congestion
from bus.clock import Timer
from bus.messages import Presence, StationEvent, StationHealth

log = logging.getLogger("branchline.host")


class Peers:
    def __init__(
        self,
        services: Services,
        congestion: Congestion,
        placement: Placement,
        delivery: Delivery,
        met: Callable[[int, bool], None],
    ) -> None:
        """`met` is told of a shard whose memory is new to this host, and whether it replaces another."""
        settings = services.settings
        self.shards = [shard for shard in range(settings.shards) if shard != settings.shard]
        self.alive: set[int] = set()
        self.silent: set[int] = set()
        self._services = services
        self._congestion = congestion
        self._delivery = delivery
        self._met = met
        self._stations = {
            shard: placement.stations_of(shard) + placement.resources_of(shard) for shard in self.shards
        }
        self._traffic_home = {station: placement.zone(zone) for station, zone in services.zones.at.items()}
        self._latest: dict[int, Presence] = {}
        self._watchdogs: dict[int, Timer] = {}
        self._early: dict[int, Presence] | None = {}

    def begin(self) -> None:
        """Meet those who have spoken so far. A memory that was yet to be checked had to stay as it was."""
        early, self._early = self._early or {}, None
        for peer in early.values():
            self.receive(peer)

    def all_heard(self, patient: bool) -> bool:
        """Whether every host has reported its stations and products; without patience, every live one."""
        return self._delivery.counts(self._services.settings.shard).restated and all(
            self._latest[shard].settled and self._delivery.counts(shard).restated
            if shard in self.alive
            else not patient
            for shard in self.shards
        )

    def partners(self) -> dict[int, str]:
        delivery = self._delivery
        return {shard: delivery.partner(shard) for shard in self.shards if delivery.partner(shard)}

    def watch_all(self) -> None:
        """Give every peer its full time afresh: while this host was cut off, their silence meant nothing."""
        for shard in self.shards:
            self._watch(shard)

    def receive(self, peer: Presence) -> None:
        shard, services = peer.shard, self._services
        if shard not in self._stations:
            return
        if self._early is not None:
            self._early[shard] = peer
            return
        latest = self._latest.get(shard)
        same = latest is not None and latest.instance == peer.instance
        if peer.phase == "gone":
            if same:
                self._lose(shard)
            return
        if latest and (
            peer.beat <= latest.beat if same else shard in self.alive and peer.started < latest.started
        ):
            return
        at_work = peer.phase == "active" and peer.taking_orders
        if not at_work or peer.store in self._delivery.counts(shard).former:
            return
        self._latest[shard] = peer
        self._watch(shard)
        before = self._delivery.partner(shard)
        if shard not in self.alive or not same or before != peer.store:
            log.info("shard %d is online", shard)
            self.alive.add(shard)
            self.silent.discard(shard)
            self._delivery.meet(shard, peer.store)
            if before != peer.store:
                self._met(shard, bool(before))
            self._update_reach()
        self._congestion.set_remote(shard, peer.backlog)
        services.board.set_remote(shard, peer.journeys)
        if peer.settled:
            services.view.update(
                {station: peer.conditions.get(station, UP) for station in self._stations[shard]}
            )

    def _watch(self, shard: int) -> None:
        if shard in self._watchdogs:
            self._watchdogs[shard].cancel()
        services = self._services
        self._watchdogs[shard] = services.wall.call_later(
            services.settings.silence, partial(self._lose, shard), background=True
        )

    def _lose(self, shard: int) -> None:
        services = self._services
        if shard in self.silent or not services.is_active():
            return
        log.warning("shard %d is silent; its stations count as offline", shard)
        was_alive = shard in self.alive
        self.alive.discard(shard)
        self.silent.add(shard)
        self._congestion.set_remote(shard, {})
        services.board.set_remote(shard, None)
        services.view.update(dict.fromkeys(self._stations[shard], OFFLINE))
        self._update_reach()
        if all(services.settings.shard < other for other in self.alive):
            self._speak_for(shard, was_alive)

    def _speak_for(self, shard: int, was_alive: bool) -> None:
        services = self._services
        now, reason = services.clock.now(), f"the host of shard {shard} is silent"
        for station in self._stations[shard]:
            health = StationHealth(station=station, state="offline", reason=reason, since=now)
            services.retain(services.topics.health(station), health)
            if was_alive:
                event = StationEvent(
                    station=station, event="failure", state="offline", reason=reason, time=now
                )
                services.announce(services.topics.station_events(station), event)

    def _update_reach(self) -> None:
        lost = frozenset(station for station, home in self._traffic_home.items() if home in self.silent)
        self._services.view.set_out_of_reach(lost)
