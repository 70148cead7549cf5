"""What can be set on a host, with the reason for each default."""

import math
from dataclasses import dataclass, replace
from typing import Self

from bus.topics import DEFAULT_PREFIX


@dataclass(frozen=True)
class Settings:
    prefix: str = DEFAULT_PREFIX
    shard: int = 0
    """From 0 to `shards - 1`."""
    shards: int = 1

    policy: str = "pcm"
    """This and the next three apply to orders that do not set their own."""
    beta: float = 1
    waiting_price: float | None = None
    """None: the layout's."""
    stranding_price: float | None = None
    """None: derived from the layout's repair times."""

    archive_after: float = 3600
    """Plant seconds from a product's leaving the plant to the clearing of its retained status."""
    retention: float = 30 * 86400
    """Plant seconds from a product's archiving until it is forgotten and its id is free again."""
    tolerance: float = 0.1
    """Plant seconds by which messages' travel time may push a clock past its bound."""
    max_products: int = 100_000
    """Unfinished products on one host; further orders are rejected."""
    max_rate: float = 2000
    """Messages a second on one topic from outside, after a burst of ten seconds' worth."""

    repeat_after: float = 0.5
    """Real seconds before the first repeat of what is unanswered. The wait doubles three times."""
    beat: float = 1
    """Real seconds between a host's heartbeats."""
    silence: float = 5
    """Real seconds without a heartbeat after which a host counts as gone."""
    claim: float = 0.3
    """Real seconds that a starting host listens for another one on its shard."""
    settle: float = 2
    """Real seconds for which a starting host puts off planning, unless all equipment reports sooner."""

    empty: bool = False
    """The plant is known to be empty: what only the broker or an old state shows in it is not there."""
    shadow: bool = False
    """Watch the real plant and say what would be commanded, but command nothing."""
    simulated: bool = False
    """Part of a simulation: command ids start at 1, and the broker keeps no session."""
    direct: bool = False
    """The only host, without a store, and never stopped: its agents' messages need not go by the broker."""

    def for_perfect_bus(self) -> Self:
        """For one host on a bus that is instant and loses nothing, where repeats and heartbeats are waste."""
        never = math.inf
        return replace(
            self,
            repeat_after=never,
            beat=never,
            silence=never,
            claim=0,
            tolerance=0,
            max_rate=never,
            simulated=True,
        )
