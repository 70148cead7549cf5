"""The host: many agents on one connection, with one view of health and one planner cache.

Messages and timers change agents' memories. Then comes a turn: agents decide, their messages are
sealed, all changes are committed as one, and only then is anything sent.
"""

import logging
import uuid
from collections.abc import Callable, Mapping
from functools import partial

from agents.forecast.board import Board
from agents.gateways.native import NativePort
from agents.health_view import UP, HealthView
from agents.host.clock_check import ClockCheck, Uptime, machine_uptime
from agents.host.connections import Connections, Notice
from agents.host.delivery import Batch, Delivery, DirectDelivery
from agents.host.input_limits import InputLimits
from agents.host.layout_change import fit_state
from agents.host.local_agents import LocalAgents
from agents.host.order_intake import is_meant_for, reply
from agents.host.peers import Peers
from agents.host.placement import Placement
from agents.host.port_context import HostPortContext
from agents.host.recovery import Recovery
from agents.host.scheduler import Scheduler
from agents.host.shard_claim import ShardClaim
from agents.host.startup import Startup
from agents.host.survey import Survey
from agents.interface import Services, Timers
from agents.messages import AgentMessage
from agents.port import PortFactory
from agents.settings import Settings
from agents.station.command_ids import CommandIds, IdReservation
from agents.station.commands import CommandSender
from agents.statuses import Statuses
from agents.store.journal import Journal
from agents.store.records import Store
from agents.traffic.congestion import Congestion
from agents.traffic.zones import find_zones
from bus.clock import Clock, LiveClock
from bus.messages import EquipmentStatus, Maintenance, Presence, ProductStatus, Result, Unreadable
from bus.topics import Topics
from bus.transport import Bus, Connection, Message, Session
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.planner import Planner

log = logging.getLogger("branchline.host")

CHORES_WAIT = 4
"""Turns at most, while agents have yet to decide."""


def _reraise(error: Exception) -> None:
    raise error


class Host:
    def __init__(
        self,
        layout: Layout,
        bus: Bus,
        *,
        clock: Clock,
        wall: Clock,
        store: Store | None = None,
        settings: Settings | None = None,
        port: PortFactory | None = None,
        uptime: Uptime | None = None,
        sole_reader: Callable[[ProductStatus], None] | None = None,
    ) -> None:
        """`clock` is the plant's time and `wall` real time. Without a store, nothing outlives the host.

        `uptime` is what the plant's time is checked against: by default the machine's, if that time is real.
        For `sole_reader`, see `Services`.
        """
        self.on_fatal: Callable[[Exception], None] = _reraise
        """Told why the host has stopped by itself."""
        self.settings = settings = settings or Settings()
        self.topics = Topics(layout.name, settings.prefix)
        self.view = HealthView(layout, self._view_changed)
        self.connections = Connections(bus, self._guard, self.topics)
        self._running = self._surveying = False
        self._health_changed = False
        self._put_off = 0
        self._journal = Journal(store, self._wake)
        self._scheduler = Scheduler(self._wake, wall.now)
        self._congestion = Congestion(layout, clock, lambda product: self._agents.nudge(product))
        self._placement = Placement(layout, settings.shards)
        self._limits = InputLimits(settings.max_rate, wall.now)
        self._statuses = Statuses(clock.now, self.topics, self._publish)
        zones = find_zones(layout)
        self._services = services = Services(
            layout=layout,
            zones=zones,
            settings=settings,
            topics=self.topics,
            clock=clock if settings.direct else Timers(clock, self._guard),
            wall=wall if settings.direct else Timers(wall, self._guard),
            journal=self._journal,
            schedule=self._scheduler.add,
            view=self.view,
            congestion=self._congestion,
            board=Board(layout, zones.at, self.view, clock.now, lambda: self._agents.post_notes()),
            planner=Planner(layout, keep_long_plans=True),
            is_active=lambda: self.active,
            send=self._send_direct if settings.direct else self._send,
            publish=self._publish,
            statuses=self._statuses,
            sole_reader=sole_reader,
        )
        fit_state(services)
        instance = uuid.uuid4().hex
        self._ids = CommandIds(services, store.identity if store else instance)
        own = Presence(
            shard=settings.shard,
            shards=settings.shards,
            instance=instance,
            phase="claiming",
            store=self._ids.name,
            layout=layout.digest,
            started=wall.now(),
            simulated=settings.simulated,
            shadow=settings.shadow,
        )
        self._claim = ShardClaim(own, services, self._describe, self._activated)
        stations = {name: layout.station[name] for name in self._placement.stations_of(settings.shard)}
        # To a port, a resource is a station that reports and is never commanded.
        stations |= {name: Station(id=name) for name in self._placement.resources_of(settings.shard)}
        link = HostPortContext(
            services,
            stations,
            self.connections.transmit,
            self._connect_port,
            self._on_status,
            self._on_result,
            self._limits.drop,
            lambda station, product: product in self.stations[station].slots,
            self._ids.note_write,
        )
        self.port = (port or NativePort)(link)
        self._commands = CommandSender(services, self.port, self._ids, self._on_result)
        self._agents = LocalAgents(
            services, self._scheduler, self._placement, self._commands, self._limits, store is not None
        )
        self._delivery = Delivery(services, own.store, self._mail, self._agents.deliver)
        direct = DirectDelivery(services, self._agents.deliver)
        self._loose = direct.loose
        post = direct if settings.direct else self._delivery
        self._seal, self._has_mail, self._call_soon = post.seal, post.pending, services.wall.call_soon
        real_time = isinstance(clock, LiveClock) and clock.speed == 1
        clock_check = ClockCheck(services, uptime or (machine_uptime if real_time else lambda: None))
        self._recovery = Recovery(
            services,
            self._placement,
            self._agents,
            self._delivery,
            self._ids,
            clock_check,
            self._limits,
            store is not None,
        )
        self._agents.on_unclaimed = self._recovery.unclaimed
        self._peers = Peers(services, self._congestion, self._placement, self._delivery, self._recovery.met)
        self._startup = Startup(services, self._claim, self._peers, self._agents.stations)
        self._agents.restore()
        self.stations, self.products = self._agents.stations, self._agents.intake.products
        self.traffic = self._agents.traffic

    @property
    def active(self) -> bool:
        """Connected, and sure of holding its shard."""
        return self._running and self._claim.active and self._claim.own.taking_orders

    @property
    def idle(self) -> bool:
        """Nothing more will happen here without a message from outside."""
        mail = any(map(self._delivery.pending, (self.settings.shard, *self._peers.alive)))
        return (
            self.view.settled
            and not (mail or self._scheduler.busy or self._health_changed)
            and self._agents.idle()
        )

    def start(self) -> None:
        topics, shard = self.topics, self.settings.shard
        # All here is retained or repeated, and at QoS 0 no broker holds messages back or limits their number.
        filters = [
            topics.presence(),
            topics.mail(shard),
            topics.maintenance(),
            *self.port.subscriptions(),
        ]
        claim = self._claim
        session = Session(
            f"bl-{claim.own.instance[:20]}",
            dict.fromkeys(filters, 0),
            will=lambda: (topics.presence(shard), claim.farewell()),
        )
        self._running = True
        self.connections.main = self.connections.open(
            session, self._received, claim.connected, claim.disconnected
        )
        self._wake()

    def stop(self) -> None:
        """Commit what is pending, tell the others, and leave."""
        self._guard(partial(self._statuses.send, busy=False))
        self._guard(self._seal)
        self._guard(self._journal.commit)
        self._leave()

    def kill(self) -> None:
        """Crash: fall silent and lose what is not committed. The caller cuts the connections."""
        self._running = False

    def _leave(self) -> None:
        if not self._running:
            return
        self._running = False
        self._do_chores()
        self.connections.transmit(self.topics.presence(self.settings.shard), self._claim.farewell(), True, 1)
        self.port.close()
        self.connections.close()

    def _guard(self, action: Callable[[], object]) -> None:
        """Run `action` unless the host has stopped. After an error its memory is in doubt, so it stops."""
        if not self._running:
            return
        try:
            action()
        except Exception as error:
            self._leave()
            self.on_fatal(error)

    def _wake(self) -> None:
        if not self._journal.due and self._running:
            self._journal.due = True
            self._call_soon(self._turn)

    def _turn(self) -> None:
        if self._health_changed:
            self._health_changed = False
            self._agents.health_changed()
        scheduler, journal = self._scheduler, self._journal
        if scheduler.busy and self._recovery.done:
            scheduler.run()
        if self._statuses.unsent or self._statuses.events:
            self._statuses.send(busy=scheduler.busy or self._has_mail(self.settings.shard))
        if self._claim.beat_due:
            self._claim.beat()
        self._seal()
        unwritten = journal.commit()
        journal.due = False
        if unwritten or self._health_changed or (scheduler.busy and self._recovery.done):
            self._wake()
        if journal.chores:
            self._put_off += 1
            if self._put_off > CHORES_WAIT or not scheduler.busy:
                self._call_soon(self._do_chores)

    def _do_chores(self) -> None:
        chores, self._journal.chores, self._put_off = self._journal.chores, [], 0
        for chore in chores:
            chore()

    def _send(self, message: AgentMessage) -> None:
        self._delivery.send(self._placement.receiver(message), message)
        self._wake()

    def _send_direct(self, message: AgentMessage) -> None:
        self._loose.append(message)
        if not self._journal.due:
            self._wake()

    def _publish(self, topic: str, payload: bytes, retain: bool) -> None:
        # A host that has yet to win its shard must not overwrite what the rightful one has published.
        if self._claim.own.taking_orders or topic == self.topics.presence(self.settings.shard):
            self._services.journal.after_commit(partial(self.connections.transmit, topic, payload, retain, 1))

    def _mail(self, shard: int, batch: bytes) -> None:
        if self.active:
            self._services.journal.after_commit(
                partial(self.connections.transmit, self.topics.mail(shard), batch, False, 0)
            )

    def _connect_port(
        self, session: Session, received: Callable[[Message], None], connected: Notice, disconnected: Notice
    ) -> Connection:
        def screened(message: Message) -> None:
            if self._limits.admits(message):
                received(message)

        return self.connections.open(session, screened, connected, disconnected)

    def _received(self, message: Message) -> None:
        try:
            match self.topics.split(message.topic):
                case ["hosts", _, "mail"]:
                    if self.active and self._delivery.receive(Batch.decode(message.payload)):
                        self._wake()
                        self._startup.check()
                case ["hosts", _, "presence"]:
                    if message.payload:
                        self._on_presence(Presence.decode(message.payload), message.retained)
                case ["stations", station, "maintenance"]:
                    if self.active and not message.retained and self._limits.admits(message):
                        self._on_maintenance(station, Maintenance.decode(message.payload))
                case _ if self._limits.admits(message):
                    self.port.receive(message)
        except Unreadable as error:
            self._limits.drop(message.topic, "malformed", str(error))

    def _on_order(self, message: Message) -> None:
        self._agents.intake.receive(message.topic.rpartition("/")[2], message)

    def _on_presence(self, other: Presence, retained: bool) -> None:
        if self._claim.receive(other, retained):
            if self._delivery.is_behind(other):
                self._recovery.outdated()
                self._claim.own.store = self._ids.name
            self._peers.receive(other)
            if self.settings.shard in other.silent and self.active:
                self._agents.publish_health(self._claim.own.settled)
        self._startup.check()

    def _on_maintenance(self, station: str, request: Maintenance) -> None:
        if not is_meant_for(self._services, request):
            return
        layout = self._services.layout
        if health := self._agents.health.get(station):
            health.maintain(request)
            reply(self._services, request, None)
        elif not layout.has_equipment(station) and self.settings.shard == 0:
            reply(self._services, request, layout.unknown_equipment(station))

    def _on_status(self, station: str, status: EquipmentStatus) -> None:
        (self.stations.get(station) or self._agents.health[station]).report(status)
        self._startup.reported(station)

    def _on_result(self, station: str, result: Result) -> None:
        agent = self.stations.get(station)
        if not (agent and agent.answered(result)) and not self.settings.shadow:
            self._limits.drop(self.topics.result(station), "unknown id", f"no command {result.id} is open")

    def _view_changed(self) -> None:
        self._health_changed = True
        if self.settings.shards > 1:
            self._claim.beat_soon()
        self._wake()

    def _activated(self) -> None:
        if self.active:
            self._resume()
        elif not self._surveying:
            self._surveying = True
            if self.settings.simulated or self.settings.shadow:
                self._surveyed({}, None)
            else:
                Survey(self._services, self.connections, self._limits, self._claim.beat_soon, self._surveyed)

    def _surveyed(self, statuses: Mapping[str, ProductStatus], mark: IdReservation | None) -> None:
        self._recovery.begin(statuses, mark)
        self._claim.own.store = self._ids.name
        self._peers.begin()
        self.connections.open_orders(self.topics, self.settings, self._on_order, self._orders_connected)
        self._wake()

    def _orders_connected(self) -> None:
        """Work begins only now, so that whoever sees any sign of it can order at once."""
        if not self._claim.own.taking_orders:
            self._claim.own.taking_orders = True
            self._claim.beat_soon()
            self._agents.presume_resources()
            self._startup.begin()
            self._resume()

    def _resume(self) -> None:
        services, settings = self._services, self.settings
        log.info("controlling %s as shard %d/%d", self.topics.root, settings.shard, settings.shards)
        if settings.shard == 0:
            self._publish(
                self.topics.layout, services.layout.model_dump_json(exclude_defaults=True).encode(), True
            )
        self._peers.watch_all()
        self._agents.publish_health(self._claim.own.settled)
        self._ids.publish()
        self._agents.intake.resume()
        self.port.activated()
        for shard in range(settings.shards):
            self._delivery.repeat(shard)
        self._agents.repeat_all()
        self._startup.check()

    def _describe(self, own: Presence) -> Presence:
        shared = self.settings.shards > 1
        news = {
            "time": self._services.clock.now(),
            "idle": self.idle,
            "products": len(self._agents.intake.unfinished),
            "conditions": {
                name: now
                for name, now in (*self.view.irregular.items(), *self.view.resources.items())
                if shared and name in self._agents.health and now != UP
            },
            "crowding": self._congestion.crowding() if shared else {},
            "backlog": self._congestion.backlog() if shared else {},
            "journeys": self._services.board.shared() if shared else None,
            "partners": self._peers.partners(),
            "mail": self._delivery.describe(),
            "silent": tuple(sorted(self._peers.silent)),
            "deciding_for": self._scheduler.deciding_for,
            "dropped": dict(self._limits.dropped),
        }
        return own.model_copy(update=news)
