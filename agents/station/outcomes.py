"""How a station's latest commands ended, to tell a repeated result from a contradicting or unknown one."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from agents.interface import Services
from agents.messages import Contradicted
from bus.messages import Command, Outcome, Result

REMEMBERED = 32
"""Commands that were done, and as many that were not. Only the latter outlive a restart."""


@dataclass(slots=True)
class Ended:
    command: Command
    ticket: int
    outcome: Outcome | Literal["withdrawn"]
    disputed: bool = False


@dataclass(slots=True, kw_only=True)
class NotDone:
    by_id: dict[int, Ended] = field(default_factory=dict)


class Outcomes:
    def __init__(self, station: str, not_done: NotDone, services: Services) -> None:
        self._station = station
        self._services = services
        self._not_done = not_done
        self._done: deque[Ended] = deque(maxlen=REMEMBERED)

    def note(self, ended: Ended) -> None:
        if ended.outcome == "done":
            self._done.appendleft(ended)
            return
        latest = self._not_done.by_id
        latest[ended.command.id] = ended
        if len(latest) > REMEMBERED:
            del latest[next(iter(latest))]
        self._save()

    def check(self, result: Result) -> bool:
        """Take a result for a command that is not open. False if its id is unknown."""
        done = (each for each in self._done if each.command.id == result.id)
        ended = next(done, None) or self._not_done.by_id.get(result.id)
        if ended is None:
            return False
        if result.outcome == ("failed" if ended.outcome == "done" else "done") and not ended.disputed:
            ended.disputed = True
            self._save()
            command = ended.command
            self._services.send(
                Contradicted(
                    command.product, ended.ticket, self._station, command, result.outcome, ended.outcome
                )
            )
        return True

    def _save(self) -> None:
        self._services.journal.save("not-done", self._station, self._not_done)
