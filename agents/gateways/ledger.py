"""What a channel of the handshake stores, so that a command goes on under its id after a restart."""

from pydantic import BaseModel

from agents.store.journal import record_key
from bus.messages import Command


class Exchange(BaseModel):
    """A command whose id may have reached the PLC."""

    command: Command | None
    """None stands for the command that does nothing."""
    id: int
    ack_before: float
    acknowledged: bool = False


class Ledger(BaseModel):
    open: Exchange | None = None
    last_id: int = 0
    unclean: bool = False
    """The PLC's tags may hold a command that was given up, which must be overwritten."""
    given_up: Exchange | None = None
    """A command that nobody waits for any more, and that the PLC may yet carry out."""
    done_late: Command | None = None
    """A command that was given up and then done, while the controller still has its product here."""
    stray: int | None = None
    """An old id that the PLC has taken again, of which no operator has been told yet."""


def ledger_key(station: str, channel: str) -> str:
    return record_key(station, channel) if channel else station
