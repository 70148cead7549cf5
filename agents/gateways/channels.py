"""A station's commands, over as many handshakes as it has channels. The first that is free takes the next."""

from collections.abc import Callable, Mapping

from agents.gateways.codes import Coder
from agents.gateways.config import Commands
from agents.gateways.handshake import Access, Handshake, Shared
from agents.gateways.ledger import Ledger, ledger_key
from agents.gateways.values import Reading
from agents.port import PortContext
from agents.store.journal import record_key
from bus.messages import Command, Health, Result


class Channels:
    def __init__(
        self,
        station: str,
        tags: Mapping[str, Commands],
        ledgers: Mapping[str, Ledger],
        coder: Coder,
        context: PortContext,
        access: Callable[[Commands], Access],
        report_health: Callable[[], None],
    ) -> None:
        """`tags` are by channel, and `ledgers` are all that were stored."""
        self._station, self._context, self._shared = station, context, Shared(report_health)
        self.handshakes = self._shared.channels
        for name, own in tags.items():
            ledger = ledgers.get(ledger_key(station, name), Ledger())
            self.handshakes.append(
                Handshake(station, name, own, ledger, self._shared, coder, context, access(own))
            )
        keys = {ledger_key(station, name) for name in tags}
        self._abandoned = {
            key: ledger.open.command
            for key, ledger in ledgers.items()
            if ledger.open and key not in keys and (key == station or key.startswith(record_key(station, "")))
        }
        """Commands that were open on channels which the gateway file no longer has."""

    @property
    def hindrance(self) -> str | None:
        """The reason why the station is down whatever its state says, if there is one."""
        return next(filter(None, (each.hindrance for each in self.handshakes)), None)

    def set_health(self, state: Health) -> None:
        before, self._shared.health = self._shared.health, state
        for each in self.handshakes if before == "offline" != state else ():
            each.retest()

    def send(self, command: Command) -> None:
        if key := next((key for key, open in self._abandoned.items() if open == command), None):
            del self._abandoned[key]
            self._context.save("handshake", key, None)
            reason = "it was sent on a channel that the gateway file no longer has"
            self._context.report_result(
                self._station, Result(id=command.id, outcome="unknown", reason=reason)
            )
        elif not any(each.refuses(command) for each in self.handshakes):
            self._shared.queue[command.id] = command
            self.take({})

    def withdraw(self, command: Command) -> None:
        self._shared.queue.pop(command.id, None)
        for each in self.handshakes:
            each.give_up(command)
        self.take({})

    def take(self, readings: Mapping[str, Reading]) -> None:
        """Take the tags of one message, by role. All channels read it before any begins a command."""
        for each in self.handshakes if readings else ():
            each.take(readings)
        for each in self.handshakes:
            each.begin()

    def interrupt(self) -> None:
        for each in self.handshakes:
            each.interrupt()
