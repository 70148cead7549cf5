"""The station agent: it grants its slots, and it alone commands its equipment."""

from pydantic import BaseModel

from agents.interface import Services
from agents.messages import Answered, AskSlot, Do, FreeSlot, Granted, Keep, Occupy, Present, Stuck
from agents.station.commands import CommandSender
from agents.station.health import HealthMonitor, History
from agents.store.journal import record_key
from agents.waiting_line import WaitingLine
from bus.messages import Command, Result
from pta_mpc.model.layout import Station


class OpenCommand(BaseModel):
    command: Command
    ticket: int
    issued: float


class Slot(BaseModel):
    """A place that is held by a product or promised to it."""

    station: str
    product: str
    present: bool = False
    """The product is known to be in it."""
    stuck: bool = False
    open: OpenCommand | None = None


class SlotRequest(BaseModel):
    ask: AskSlot


class CommandCount(BaseModel):
    last: int = 0


class StationAgent:
    def __init__(
        self,
        station: Station,
        history: History,
        count: CommandCount,
        services: Services,
        commands: CommandSender,
    ) -> None:
        self.station = station
        self.slots: dict[str, Slot] = {}
        self.line: WaitingLine[AskSlot] = WaitingLine()
        self.health = HealthMonitor(station, history, services, self._reconsider)
        self._count = count
        self._services = services
        self._commands = commands
        self._commanded: dict[int, Slot] = {}
        self._stuck: set[str] = set()

    @property
    def idle(self) -> bool:
        """No answer or timer is to be expected."""
        possible = self._commands.possible
        return self.health.idle and not any(possible(self.station.id, open.command) for open in self._open())

    def restore(self, slot: Slot) -> None:
        self.slots[slot.product] = slot
        if slot.open:
            self._commanded[slot.open.command.id] = slot
        self._note_stuck(slot.product, slot.stuck)

    def receive(self, message: AskSlot | FreeSlot | Occupy | Keep | Present | Stuck | Do) -> None:
        product = message.product
        if isinstance(message, Do):
            self._command(message)
        elif isinstance(message, Present):
            self.slots[product].present = True
            self._save(self.slots[product])
        elif isinstance(message, Stuck):
            self.slots[product].stuck = message.stuck
            self._save(self.slots[product])
            self._note_stuck(product, message.stuck)
        else:
            self._release(product)
            if isinstance(message, AskSlot):
                self.line.join(message)
                self._services.journal.save("slot-request", self._key(product), SlotRequest(ask=message))
            elif isinstance(message, Occupy | Keep):
                self._occupy(product)
            self._reconsider()

    def decide(self) -> None:
        services = self._services
        while (
            self.line.asks
            and len(self.slots) < self.station.slots
            and services.view.can_enter(self.station.id)
        ):
            ask = self.line.serve()
            services.journal.save("slot-request", self._key(ask.product), None)
            self._occupy(ask.product)
            services.send(Granted(ask.product, ask.ticket))

    def answered(self, result: Result) -> None:
        slot = self._commanded.pop(result.id, None)
        if slot is None or slot.open is None:
            return
        open, slot.open = slot.open, None
        self._save(slot)
        self._commands.close(self.station.id, open.command, answered=True)
        # A move into a station that has just failed says nothing about the link.
        if open.command.to is not None and self._commands.possible(self.station.id, open.command):
            self.health.note_move(open.command.to, result.outcome == "done")
        self._services.send(Answered(slot.product, open.ticket, result.outcome, open.issued, result.reason))

    def repeat_commands(self) -> None:
        for open in self._open():
            self._commands.issue(self.station.id, open.command)

    def _open(self) -> list[OpenCommand]:
        return [slot.open for slot in self._commanded.values() if slot.open]

    def _command(self, message: Do) -> None:
        now = self._services.clock.now()
        command = Command(
            id=self._commands.next_id(self._count.last),
            action=message.action,
            product=message.product,
            to=message.to,
            operations=message.operations,
        )
        too_late = message.not_after is not None and now > message.not_after
        if too_late or not self._commands.possible(self.station.id, command):
            self._services.send(Answered(message.product, message.ticket, "refused", now))
            return
        self._count.last = command.id
        self._services.journal.save("command-count", self.station.id, self._count)
        slot = self._commanded[command.id] = self.slots[message.product]
        slot.open = OpenCommand(command=command, ticket=message.ticket, issued=now)
        self._save(slot)
        self._commands.issue(self.station.id, command)

    def _occupy(self, product: str) -> None:
        self.slots[product] = Slot(station=self.station.id, product=product)
        self._save(self.slots[product])

    def _release(self, product: str) -> None:
        journal = self._services.journal
        if self.line.leave(product):
            journal.save("slot-request", self._key(product), None)
        if slot := self.slots.pop(product, None):
            journal.save("slot", self._key(product), None)
            self._note_stuck(product, False)
            if slot.open:
                del self._commanded[slot.open.command.id]
                self._commands.close(self.station.id, slot.open.command, answered=False)

    def _note_stuck(self, product: str, stuck: bool) -> None:
        if stuck:
            self._stuck.add(product)
        else:
            self._stuck.discard(product)
        self.health.set_obstructed(len(self._stuck) >= self.station.slots)

    def _reconsider(self) -> None:
        # Granting waits for the scheduler, so that requests which come together are ranked together.
        if self.line.asks:
            self._services.schedule(self)

    def _key(self, product: str) -> str:
        return record_key(self.station.id, product)

    def _save(self, slot: Slot) -> None:
        self._services.journal.save("slot", self._key(slot.product), slot)
