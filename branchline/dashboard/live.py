"""A running plant, seen and operated through its broker."""

import asyncio
from collections.abc import Collection
from pathlib import Path

from branchline.client import NoController, Rejected
from branchline.dashboard.history import History
from branchline.dashboard.recording import Recorder
from bus.clock import LiveClock
from bus.messages import Reply, Request
from bus.requests import Requester
from bus.topics import Topics
from bus.transport import Bus, Denied, Message
from plant_sim.runs.live import Simulation

SILENCE = 3.5
"""Seconds without a heartbeat after which a host's data is stale. A host beats every second."""
STUCK = 10
"""Seconds that one decision may take."""
ANSWER_TIMEOUT = 5
TICK = 0.25


class LivePlant:
    def __init__(
        self, bus: Bus, topics: Topics, record: Path | None, simulation: Simulation | None = None
    ) -> None:
        self.topics, self.simulation = topics, simulation
        self._wall = LiveClock()
        self._recorder = Recorder(record, topics, self._wall.now) if record else None
        self._requester = Requester(bus, topics, self._wall)
        self._observer = self._requester.observer
        self.history = History(self._observer)
        self._observer.listeners.append(self._heard)
        self._observer.connection_listeners.append(self._connection_changed)
        self._connected, self._recorded_stale = False, self.stale()
        self._tick()

    def close(self) -> None:
        self._timer.cancel()
        self._requester.give_up()
        self._observer.close()
        if self._recorder:
            self._recorder.close()

    def at(self, seconds: float | None) -> tuple[History, str | None]:
        """As `Replay.at`, but there is only the present."""
        if self.simulation:
            self.history.time = self.simulation.clock.now()
        return self.history, self.stale()

    def stale(self) -> str | None:
        if not self._observer.connected:
            return f"No connection to the broker: {self._observer.trouble or 'connecting'}"
        live = self._live_shards()
        if not live:
            return "No controller is running"
        silent = sorted(set(range(min(self._observer.hosts[live[0]].shards, 1000))) - set(live))
        if silent:
            return f"No word from host {', '.join(map(str, silent))}"
        stuck = [shard for shard in live if self._observer.hosts[shard].deciding_for > STUCK]
        return f"Host {stuck[0]} is stuck: a decision has taken more than {STUCK} s" if stuck else None

    def acknowledge(self, ids: Collection[str], through: int) -> list[str]:
        """Mark standing alarms as seen: those named, and those up to a number. Gives the new ones."""
        history, _ = self.at(None)
        unseen = (alarm for alarm in history.alarms if alarm.acknowledged is None)
        if found := [alarm.id for alarm in unseen if alarm.id in ids or alarm.number <= through]:
            history.alarms.acknowledge(set(found), history.time)
            if self._recorder:
                self._recorder.acknowledgement(found, history.time, self._recorded_stale)
        return found

    async def ask(self, topic: str, request: Request) -> None:
        """Raises `Rejected` or `NoController`."""
        # The broker would keep a request for an absent host, which would then act on it unexpectedly.
        if not (self._observer.connected and self._live_shards()):
            raise NoController(f"{self.stale()}, so nothing was sent")
        simulated = any(host.simulated for host in self._observer.hosts.values())
        answer: asyncio.Queue[Reply] = asyncio.Queue()
        ticket = self._requester.send(
            topic, request.model_copy(update={"simulated": simulated}), answer.put_nowait
        )
        try:
            reply = await asyncio.wait_for(answer.get(), ANSWER_TIMEOUT)
        except TimeoutError:
            trouble = self._observer.trouble
            silent = f"no answer within {ANSWER_TIMEOUT} s; the controller may yet act on it"
            raise NoController(str(trouble) if isinstance(trouble, Denied) else silent) from None
        finally:
            self._requester.withdraw([ticket])
        if not reply.ok:
            raise Rejected(reply.cause)

    def _live_shards(self) -> list[int]:
        now, beats = self._wall.now(), self.history.beats
        hosts = self._observer.hosts.items()
        return [
            shard for shard, host in hosts if host.phase == "active" and now - beats.get(shard, 0) < SILENCE
        ]

    def _heard(self, message: Message) -> None:
        self.history.note(message, self._wall.now())
        if self._recorder:
            self._recorder.message(message)

    def _connection_changed(self) -> None:
        if self._observer.connected and not self._connected:
            self.history.beats.clear()
            if self._recorder:
                self._recorded_stale = self.stale()
                self._recorder.condition(self._recorded_stale, cleared=True)
        self._connected = self._observer.connected

    def _tick(self) -> None:
        self._timer = self._wall.call_later(TICK, self._tick, background=True)
        if self._recorder:
            if (stale := self.stale()) != self._recorded_stale:
                self._recorded_stale = stale
                self._recorder.condition(stale)
            self._recorder.flush()
