"""The right to run a shard.

A host that connects first claims its shard, and goes active only once its own heartbeat has come
back and no rival has answered. Any host answers a claim at once. Of two on one shard, or two that
disagree on the layout, the newer stops. A host that no longer hears itself commands nothing.
"""

import logging
import math
from collections import OrderedDict
from collections.abc import Callable

from agents.interface import Services
from bus.clock import Timer
from bus.messages import Presence
from pta_mpc.model.errors import InputError

log = logging.getLogger("branchline.host")

_REMEMBERED_BEATS = 1024


class Conflict(InputError):
    """Another host is running that this one must not run beside."""


class ShardClaim:
    def __init__(
        self,
        own: Presence,
        services: Services,
        describe: Callable[[Presence], Presence],
        activated: Callable[[], None],
    ) -> None:
        """`describe` adds the host's news to a heartbeat."""
        self.own = own
        self._services = services
        self._describe = describe
        self._activated = activated
        self._connected = False
        self._sent: OrderedDict[int, float] = OrderedDict()
        self._heard = -math.inf
        self._claiming_since: float | None = None
        self._not_before = -math.inf
        self._warned = False
        self.beat_due = False
        self._pulse: Timer | None = None
        self._decision: Timer | None = None

    @property
    def active(self) -> bool:
        services = self._services
        return self.own.phase == "active" and services.wall.now() - self._heard <= services.settings.silence

    def farewell(self) -> bytes:
        return self.own.model_copy(update={"phase": "gone"}).encode()

    def connected(self) -> None:
        self._connected = True
        self._step_back()
        self._tick()

    def disconnected(self) -> None:
        self._connected = False
        self._step_back()

    def beat_soon(self) -> None:
        self.beat_due = True
        self._services.journal.wake()

    def beat(self) -> None:
        if not self._connected:
            return
        services, own = self._services, self.own
        self.beat_due = False
        own.beat += 1
        self._sent[own.beat] = services.wall.now()
        if len(self._sent) > _REMEMBERED_BEATS:
            self._sent.popitem(last=False)
        services.retain(services.topics.presence(own.shard), self._describe(own))

    def receive(self, other: Presence, retained: bool) -> bool:
        """Whether `other` is a live host of another shard that this one can work with."""
        own = self.own
        if other.instance == own.instance:
            if not retained:
                self._echo(other)
            return False
        if retained:
            # Its will has not come, so it may be alive but slow. The same memory cannot be in use twice.
            if (
                other.shard == own.shard
                and other.phase == "active"
                and other.store != own.store
                and not own.veteran
            ):
                self._not_before = self._services.wall.now() + self._services.settings.silence
            return False
        # Claims are answered by active hosts only: two claimants would answer each other without end.
        if self._quarrel(other) or (other.phase == "claiming" and own.phase == "active"):
            self.beat_soon()
        if other.phase == "gone":
            return other.shard != own.shard and other.shards == own.shards
        if (quarrel := self._quarrel(other)) is None:
            return True
        if _seniority(other) < _seniority(own):
            raise Conflict(quarrel)
        return False

    def _quarrel(self, other: Presence) -> str | None:
        own, root = self.own, self._services.topics.root
        if other.shards != own.shards:
            return f"a host on {root} runs shard {other.shard}/{other.shards}; give all hosts the same N"
        if other.shard == own.shard:
            return f"another host already runs shard {own.shard}/{own.shards} on {root}; stop it first"
        if other.layout != own.layout:
            return (
                f"the host of shard {other.shard} on {root} has another layout; give all hosts the same file"
            )
        return None

    def _echo(self, echo: Presence) -> None:
        if echo.phase == "gone":
            self.beat_soon()
            return
        if echo.beat not in self._sent:
            return
        if self.own.phase == "active" and not self.active:
            self._step_back()
            self.beat_soon()
            return
        self._heard = max(self._heard, self._sent[echo.beat])
        if self.own.phase == "claiming" and self._decision is None:
            wall = self._services.wall
            self._decision = wall.call_at(
                max(self._not_before, wall.now() + self._services.settings.claim), self._win
            )

    def _win(self) -> None:
        self.own.phase, self.own.veteran, self._warned = "active", True, False
        self.beat_soon()
        self._activated()

    def _step_back(self) -> None:
        self.own.phase, self._claiming_since = "claiming", self._services.wall.now()
        self._sent.clear()
        if self._decision:
            self._decision.cancel()
        self._decision = None

    def _tick(self) -> None:
        services = self._services
        if self._pulse:
            self._pulse.cancel()
        if not self._connected:
            return
        if self.own.phase == "active" and not self.active:
            self._step_back()
        unheard_for = services.wall.now() - (self._claiming_since or 0)
        if self._decision is None and unheard_for > services.settings.silence and not self._warned:
            self._warned = True
            log.error(
                "what this host publishes on %s does not come back, so it commands nothing; "
                "the broker's access rules may have denied it",
                services.topics.presence(self.own.shard),
            )
        self.beat_soon()
        self._pulse = services.wall.call_later(services.settings.beat, self._tick, background=True)


def _seniority(host: Presence) -> tuple[bool, float, str]:
    return not host.veteran, host.started, host.instance
