"""Letters between agents, over a bus that loses, doubles and reorders.

The letters of one commit travel as one numbered parcel per receiving host, the sender's own included.
A parcel is stored with the changes that caused it and repeated until it is acknowledged. The receiver
opens parcels in order, and stores its count with the changes that they cause. So every letter takes
effect exactly once, through any crash or outage.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice

from pydantic import BaseModel, Field

from agents.letters import Letter
from agents.services import Services
from bus.clock import Timer
from bus.messages import Payload

WINDOW = 32
"""Unacknowledged parcels on their way to one host, far below what makes a broker drop messages."""
MAX_LETTERS = 256
"""Letters in a parcel."""


class Parcel(Payload):
    sender: int
    stores: tuple[str, str]
    """The sender's and the receiver's, so that counts from another memory are never mixed in."""
    opened: int
    """The sender has opened the receiver's parcels up to this one."""
    number: int = 0
    letters: list[Letter] = Field(default_factory=list)


class Unsent(BaseModel):
    """A parcel's contents, kept until they are acknowledged."""

    receiver: int
    number: int
    letters: list[Letter]


class Counts(BaseModel):
    partner: str = ""
    sealed: int = 0
    opened: int = 0


class _Channel:
    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        self.loose: list[Letter] = []
        self.unacknowledged: dict[int, Unsent] = {}
        self.early: dict[int, list[Letter]] = {}
        self.sent = 0
        self.owes_receipt = False
        self.repeat: Timer | None = None
        self.attempt = 0


class Post:
    def __init__(
        self,
        services: Services,
        store: str,
        transmit: Callable[[int, bytes], None],
        deliver: Callable[[Letter], None],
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

    def meet(self, shard: int, store: str) -> None:
        """Exchange letters with the host that has this memory, from the start if it is a new one."""
        channel = self._channels[shard]
        if channel.counts.partner != store:
            if channel.counts.partner:
                channel = self._channels[shard] = _Channel(Counts())
            channel.counts.partner = store
            self._journal.save("channel", str(shard), channel.counts)
        self.repeat(shard)

    def send(self, shard: int, letter: Letter) -> None:
        self._channels[shard].loose.append(letter)

    def seal(self) -> None:
        """Make parcels of the letters since the last commit, to go out after the next."""
        for shard, channel in enumerate(self._channels):
            for first in range(0, len(channel.loose), MAX_LETTERS):
                channel.counts.sealed += 1
                number, letters = channel.counts.sealed, channel.loose[first : first + MAX_LETTERS]
                unsent = channel.unacknowledged[number] = Unsent(
                    receiver=shard, number=number, letters=letters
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

    def receive(self, parcel: Parcel) -> bool:
        """False if the parcel is not from a known partner."""
        if not 0 <= parcel.sender < len(self._channels):
            return False
        channel = self._channels[parcel.sender]
        counts = channel.counts
        if parcel.stores != (counts.partner, self._store):
            return False
        if counts.opened < parcel.number <= counts.opened + WINDOW:
            channel.early[parcel.number] = parcel.letters
        while (letters := channel.early.pop(counts.opened + 1, None)) is not None:
            counts.opened += 1
            self._journal.save("channel", str(parcel.sender), counts)
            for letter in letters:
                self._deliver(letter)
        own = parcel.sender == self._shard
        channel.owes_receipt |= bool(parcel.number) and not own
        self._acknowledge(parcel.sender, channel, counts.opened if own else parcel.opened)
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
            Parcel, sender=self._shard, stores=(self._store, counts.partner), opened=counts.opened
        )
        for unsent in islice(channel.unacknowledged.values(), WINDOW):
            if unsent.number > channel.sent:
                channel.sent, channel.owes_receipt = unsent.number, False
                self._transmit(shard, envelope(number=unsent.number, letters=unsent.letters).encode())
        if channel.owes_receipt:
            channel.owes_receipt = False
            self._transmit(shard, envelope().encode())
        if channel.unacknowledged and channel.repeat is None:
            wait = self._repeat_after * 2 ** min(channel.attempt, 3)
            channel.repeat = self._wall.call_later(
                wait, lambda: self.repeat(shard, channel.attempt + 1), background=True
            )
