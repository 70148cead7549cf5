"""Messages between agents, over a bus that loses, doubles and reorders.

The messages of one commit travel as one numbered batch per receiving host, the sender's own included.
A batch is stored with the changes that caused it and repeated until it is acknowledged. The receiver
opens batches in order, and stores its count with the changes that they cause. So every message takes
effect exactly once, through any crash or outage.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice

from pydantic import BaseModel, Field

from agents.interface import Services
from agents.messages import AgentMessage, Restated
from agents.store.journal import Aliased
from bus.clock import Timer
from bus.messages import MailCounts, Payload, Presence

WINDOW = 32
"""Unacknowledged batches on their way to one host, far below what makes a broker drop messages."""
MAX_BATCH = 256
"""Messages in a batch."""
REMEMBERED_PARTNERS = 8


class Batch(Payload, Aliased):
    sender: int
    stores: tuple[str, str]
    """The sender's and the receiver's, so that counts from another memory are never mixed in."""
    opened: int
    """The sender has opened the receiver's batches up to this one."""
    number: int = 0
    messages: list[AgentMessage] = Field(default_factory=list, alias="letters")


class Unsent(Aliased):
    """A batch's contents, kept until they are acknowledged."""

    receiver: int
    number: int
    messages: list[AgentMessage] = Field(alias="letters")


class Counts(BaseModel):
    partner: str = ""
    sealed: int = 0
    opened: int = 0
    restated: bool = True
    """The partner's products have said what they hold."""
    former: tuple[str, ...] = ()
    """The latest partners that were replaced, and are never met again."""


class _Channel:
    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        self.loose: list[AgentMessage] = []
        self.unacknowledged: dict[int, Unsent] = {}
        self.early: dict[int, list[AgentMessage]] = {}
        self.sent = 0
        self.owes_receipt = False
        self.repeat: Timer | None = None
        self.attempt = 0


class Delivery:
    def __init__(
        self,
        services: Services,
        store: str,
        transmit: Callable[[int, bytes], None],
        deliver: Callable[[AgentMessage], None],
    ) -> None:
        shard, shards, journal = services.settings.shard, services.settings.shards, services.journal
        self._shard = shard
        self._store = store
        self._repeat_after = services.settings.repeat_after
        self._wall = services.wall
        self._journal = journal
        self._transmit = transmit
        self._deliver = deliver
        stored = journal.load("channel", Counts)
        self._channels = [_Channel(stored.get(str(other), Counts())) for other in range(shards)]
        self._channels[shard].counts.partner = store
        for unsent in sorted(journal.load("parcel", Unsent).values(), key=lambda unsent: unsent.number):
            self._channels[unsent.receiver].unacknowledged[unsent.number] = unsent

    def pending(self, shard: int) -> bool:
        channel = self._channels[shard]
        return bool(channel.loose or channel.unacknowledged)

    def partner(self, shard: int) -> str:
        return self._channels[shard].counts.partner

    def counts(self, shard: int) -> Counts:
        return self._channels[shard].counts

    def describe(self) -> dict[int, MailCounts]:
        return {
            shard: MailCounts(
                partner=(counts := channel.counts).partner,
                opened=counts.opened,
                acknowledged=counts.sealed - len(channel.unacknowledged),
                former=counts.former,
            )
            for shard, channel in enumerate(self._channels)
            if shard != self._shard
        }

    def is_behind(self, peer: Presence) -> bool:
        """Whether `peer` has had more from this memory than it knows of."""
        theirs = peer.mail.get(self._shard)
        if theirs is None or not 0 <= peer.shard < len(self._channels):
            return False
        own = self.counts(peer.shard)
        if theirs.partner != self._store or peer.store in own.former:
            return self._store in theirs.former
        if own.partner != peer.store:
            own = Counts()
        return theirs.opened > own.sealed or theirs.acknowledged > own.opened

    def meet(self, shard: int, store: str) -> None:
        """Exchange messages with the host that has this memory, from the start if it is a new one."""
        counts = self.counts(shard)
        if counts.partner != store:
            if counts.partner:
                counts = self._reset(shard, (*counts.former, counts.partner)[-REMEMBERED_PARTNERS:])
            counts.partner = store
            self.await_restated(shard)
        self.repeat(shard)

    def await_restated(self, shard: int) -> None:
        self.counts(shard).restated = False
        self._journal.save("channel", str(shard), self.counts(shard))

    def start_over(self, store: str) -> None:
        """Give up all messages, and meet every host anew under this name."""
        self._store = store
        for shard in range(len(self._channels)):
            self._reset(shard, self.counts(shard).former)
        self.counts(self._shard).partner = store

    def _reset(self, shard: int, former: tuple[str, ...]) -> Counts:
        old = self._channels[shard]
        if old.repeat:
            old.repeat.cancel()
        for number in old.unacknowledged:
            self._journal.save("parcel", f"{shard} {number}", None)
        self._channels[shard] = _Channel(counts := Counts(former=former))
        self._journal.save("channel", str(shard), counts)
        return counts

    def send(self, shard: int, message: AgentMessage) -> None:
        self._channels[shard].loose.append(message)

    def seal(self) -> None:
        """Make batches of the messages since the last commit, to go out after the next."""
        for shard, channel in enumerate(self._channels):
            for first in range(0, len(channel.loose), MAX_BATCH):
                channel.counts.sealed += 1
                number, messages = channel.counts.sealed, channel.loose[first : first + MAX_BATCH]
                unsent = channel.unacknowledged[number] = Unsent(
                    receiver=shard, number=number, messages=messages
                )
                self._journal.save("parcel", f"{shard} {number}", unsent)
                self._journal.save("channel", str(shard), channel.counts)
            channel.loose.clear()
            if channel.counts.partner and (channel.unacknowledged or channel.owes_receipt):
                self._dispatch(shard, channel)

    def repeat(self, shard: int, attempt: int = 0) -> None:
        channel = self._channels[shard]
        if channel.repeat:
            channel.repeat.cancel()
        channel.sent, channel.repeat, channel.attempt = 0, None, attempt
        self._journal.wake()

    def receive(self, batch: Batch) -> bool:
        """False if the batch is not from a known partner."""
        if not 0 <= batch.sender < len(self._channels):
            return False
        channel = self._channels[batch.sender]
        counts = channel.counts
        if batch.stores != (counts.partner, self._store):
            return False
        if counts.opened < batch.number <= counts.opened + WINDOW:
            channel.early[batch.number] = batch.messages
        while (messages := channel.early.pop(counts.opened + 1, None)) is not None:
            counts.opened += 1
            self._journal.save("channel", str(batch.sender), counts)
            for message in messages:
                if isinstance(message, Restated):
                    counts.restated = True
                else:
                    self._deliver(message)
        own = batch.sender == self._shard
        channel.owes_receipt |= bool(batch.number) and not own
        self._acknowledge(batch.sender, channel, counts.opened if own else batch.opened)
        return True

    def _acknowledge(self, shard: int, channel: _Channel, opened: int) -> None:
        while (oldest := next(iter(channel.unacknowledged), None)) is not None and oldest <= opened:
            del channel.unacknowledged[oldest]
            self._journal.save("parcel", f"{shard} {oldest}", None)
            if channel.repeat:
                channel.repeat.cancel()
            channel.repeat, channel.attempt = None, 0

    def _dispatch(self, shard: int, channel: _Channel) -> None:
        counts = channel.counts
        envelope = partial(
            Batch, sender=self._shard, stores=(self._store, counts.partner), opened=counts.opened
        )
        for unsent in islice(channel.unacknowledged.values(), WINDOW):
            if unsent.number > channel.sent:
                channel.sent, channel.owes_receipt = unsent.number, False
                self._transmit(shard, envelope(number=unsent.number, messages=unsent.messages).encode())
        if channel.owes_receipt:
            channel.owes_receipt = False
            self._transmit(shard, envelope().encode())
        if channel.unacknowledged and channel.repeat is None:
            wait = self._repeat_after * 2 ** min(channel.attempt, 3)
            channel.repeat = self._wall.call_later(
                wait, lambda: self.repeat(shard, channel.attempt + 1), background=True
            )


class DirectDelivery:
    """For `Settings.direct`: messages arrive just when a perfect bus would bring them, but as they are."""

    def __init__(self, services: Services, deliver: Callable[[AgentMessage], None]) -> None:
        self.loose: list[AgentMessage] = []
        self._under_way: deque[list[AgentMessage]] = deque()
        self._journal, self._deliver = services.journal, deliver
        self._post = partial(services.wall.call_soon, self._open)

    def pending(self, shard: int) -> bool:
        return bool(self.loose or self._under_way)

    def seal(self) -> None:
        if loose := self.loose:
            self._under_way.append(loose.copy())
            self._journal.after_commit(self._post)
            loose.clear()

    def _open(self) -> None:
        deliver, journal = self._deliver, self._journal
        for message in self._under_way.popleft():
            deliver(message)
        if not journal.due:
            journal.wake()
