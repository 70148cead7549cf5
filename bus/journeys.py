"""What a product announces of its way ahead, in the form in which a forecast plays it."""

from typing import NamedTuple


class Visit(NamedTuple):
    """To a limited station. Those that are unlimited only take time."""

    station: str
    move: float
    time: float
    """For which the slot is taken if nobody is in the way: the move in, the stay, and the move to an
    unlimited station."""
    after: float | None
    """Seconds in the unlimited stations that follow. None: it needs its next slot to leave this one."""
    rank: float | None
    """By the station's dispatch rule, the least first. None: by the time of asking."""
    type: str | None
    """Given where the visit may need a set-up."""
    left: float
    """Seconds of this visit and all that follows, without waits."""


class Journey(NamedTuple):
    product: str
    ready: float
    """When it can leave where it is. Earlier than now if it is waiting."""
    holds: str | None
    after: float | None
    """As a visit's, for the station that it holds."""
    visits: tuple[Visit, ...]
    priority: int = 0
    due: float | None = None
    lateness_price: float = 0
    blocked: bool = False
    clears: tuple[str, float] | None = None
    """The station that it is moving out of, and when it will be out."""
