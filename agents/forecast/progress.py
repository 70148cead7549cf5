"""How far a product has come: the part of its status that a forecast starts from."""

from typing import NamedTuple

from bus.messages import Wait
from pta_mpc.model.order import WorkOrder, due_time
from pta_mpc.model.steps import Steps

UNKNOWN = 1e7
"""Seconds that stand for a wait whose end nobody knows."""


class Progress(NamedTuple):
    order: WorkOrder
    accepted: float
    route: tuple[str, ...]
    """From the station that it is in, is moving into, or is to be loaded at."""
    steps: Steps
    """Those that it has yet to have done."""
    ready: float
    """When its stay there ended, or should end."""
    done: bool
    """That stay is over."""
    placed: bool
    """It has its slot there."""
    wait: Wait | None
    advancing: bool = False
    """It is cut off, and moves up all the same."""
    leaving: str | None = None
    """The station that it is moving out of."""

    @property
    def due(self) -> float | None:
        return due_time(self.order, self.accepted)
