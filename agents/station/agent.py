"""The station agent: it grants its slots, and it alone commands its equipment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from agents.dispatch import Dispatch
from agents.interface import Services
from agents.messages import (
    CLOCKS,
    Answered,
    AskSlot,
    Begun,
    Do,
    FreeSlot,
    Granted,
    Keep,
    Occupy,
    Overdue,
    Present,
    Stuck,
    Working,
)
from agents.station.commands import CommandSender
from agents.station.health import HealthMonitor, History
from agents.station.holdings import Holdings
from agents.station.outcomes import Ended, NotDone, Outcomes
from agents.station.set_ups import SetUps
from agents.station.timeouts import Timeouts
from agents.station.turns import Turns
from agents.store.journal import record_key
from agents.waiting_line import WaitingLine
from bus.messages import USABLE, Command, EquipmentStatus, Outcome, Result
from pta_mpc.model.station import Station
from pta_mpc.query import Work


@dataclass(slots=True)
class OpenCommand:
    command: Command
    ticket: int
    issued: float
    distrusted: bool = False
    """It may be out of date, and is not repeated before its product has confirmed it."""


@dataclass(slots=True)
class Slot:
    """A place that is held by a product or promised to it."""

    station: str
    product: str
    present: bool = False
    """The product is known to be in it."""
    stuck: bool = False
    open: OpenCommand | None = None
    type: str | None = None
    """Where slots share a set-up: that of the work which is `deferred`, or else may be under way."""
    deferred: Do | None = None

    @property
    def at_rest(self) -> bool:
        """The product is in the station, and nothing is taking it out."""
        return self.present and (self.open is None or self.open.command.action == "process")


@dataclass(slots=True, kw_only=True)
class SlotRequest:
    ask: AskSlot


@dataclass(slots=True, kw_only=True)
class CommandCount:
    last: int = 0


class StationAgent:
    def __init__(
        self,
        station: Station,
        history: History,
        count: CommandCount,
        not_done: NotDone,
        services: Services,
        commands: CommandSender,
    ) -> None:
        self.station = station
        self._id, self._room, self._journal = station.id, station.slots, services.journal
        self.slots: dict[str, Slot] = {}
        self._dispatch = Dispatch(services.layout, (station.id,))
        self.line: WaitingLine[AskSlot] = WaitingLine(self._dispatch)
        has_turns = station.capacity != "unlimited" and station.id not in services.zones.at
        forecasts = has_turns and services.layout.dispatch_at(station.id) == "forecast"
        self._turns = Turns(station, self.line, services, self._reconsider) if forecasts else None
        self.health = HealthMonitor(station, history, services, self._health_changed)
        self._count = count
        self._services = services
        self._commands = commands
        self._commanded: dict[int, Slot] = {}
        self._stuck: set[str] = set()
        self._outcomes = Outcomes(station.id, not_done, services)
        self._timeouts = Timeouts(station.id, services, self._overdue)
        self._holdings = Holdings(services, self._take_stock)
        self._set_ups = SetUps(station, services.clock.now) if station.shares_set_up else None
        self._tells_type = bool(station.setup and services.layout.bounded_resets)
        self._working = False
        self._in_order = False
        """Nothing was amiss at the last stock-taking, and the equipment does not say what it holds."""

    @property
    def idle(self) -> bool:
        """No answer or timer is to be expected."""
        possible = self._commands.possible
        if self._turns and self._turns.waiting:
            return False
        return self.health.idle and not any(possible(self._id, open.command) for open in self._open())

    def restore(self, slot: Slot) -> None:
        self.slots[slot.product] = slot
        if slot.open:
            self._commanded[slot.open.command.id] = slot
        if slot.stuck:
            self._stuck.add(slot.product)
        self._note_work(slot, slot.type, slot.deferred)
        self._take_stock()

    def receive(self, message: AskSlot | FreeSlot | Occupy | Keep | Present | Stuck | Do) -> None:
        product = message.product
        if isinstance(message, Do):
            if self._set_ups:
                self._command_in_turn(message)
            else:
                self._command(message)
                if self._in_order:
                    return
        elif isinstance(message, AskSlot):
            self._release(product)
            self.line.join(message)
            if self._journal.durable:
                self._journal.save("slot-request", self._key(product), SlotRequest(ask=message))
            self._reconsider()
        elif isinstance(message, FreeSlot):
            self._release(product)
            self._reconsider()
        elif isinstance(message, Present):
            slot = self.slots[product]
            slot.present = True
            if slot.deferred:
                self._refuse(slot.deferred)
            self._save(slot)
        elif isinstance(message, Stuck):
            self.slots[product].stuck = message.stuck
            self._save(self.slots[product])
            (self._stuck.add if message.stuck else self._stuck.discard)(product)
        elif isinstance(message, Keep):
            self._keep(message)
        else:
            self._release(product)
            self._occupy(product, present=True)
            self._reconsider()
        if self._set_ups:
            self._start_work()
        self._take_stock()

    def decide(self) -> Work[None] | None:
        if self._turns:
            return self._turns.give(self._can_grant, self._grant)
        while self.line.asks and self._can_grant():
            self._grant(None)
        return None

    def _can_grant(self) -> bool:
        view, slots, holdings = self._services.view, self.slots, self._holdings
        # Until the view is settled, another host may yet say that its products are here.
        return (
            view.settled
            and len(slots) + (len(holdings.strangers(slots)) if holdings.reported else 0) < self._room
            and view.can_enter(self._id)
        )

    def _grant(self, chosen: AskSlot | None) -> None:
        ask = self.line.serve(chosen)
        if ask.job:
            self._dispatch.sent(ask.job, (ask.station,))
        self._forget("slot-request", ask.product)
        self._occupy(ask.product)
        self._services.send(Granted(ask.product, ask.ticket))
        if self._services.board.is_open:
            self._services.board.grant(ask.product, ask.ticket)

    def report(self, status: EquipmentStatus) -> None:
        # A shadow run's products are imagined, so the real ones would all be strangers.
        holds = None if self._services.settings.shadow else status.holds
        # A last will says nothing of what is inside.
        if holds is not None or status.state in USABLE:
            self._holdings.report(holds, self.slots)
        self.health.report(status if status.holds is None else status.model_copy(update={"holds": None}))
        self._take_stock()
        self._reconsider()

    def answered(self, result: Result) -> bool:
        """False if the id is none that the station knows."""
        slot = self._commanded.get(result.id)
        if slot is None or slot.open is None:
            return self._outcomes.check(result)
        open, outcome = slot.open, result.outcome
        action, target = open.command.action, open.command.to
        self._close(slot, outcome)
        if action != "process" and outcome != "failed":
            slot.present = action == "load" and outcome == "done"
        self._save(slot)
        # A move into a station that has just failed says nothing about the link.
        if target is not None and self._commands.possible(self._id, open.command):
            self.health.note_move(target, outcome == "done")
        self._services.send(
            Answered(slot.product, open.ticket, outcome, open.issued, result.reason, result.verdict)
        )
        if slot.type:
            self._note_work(slot, None)
            self._start_work()
        if not self._in_order:
            self._take_stock()
        return True

    def resume(self) -> None:
        """Repeat the open commands, and serve those who wait."""
        for open in self._open():
            self._issue(open.command)
        self._start_work()
        self._reconsider()

    def distrust(self, concerns: Callable[[str], bool] = lambda product: True) -> None:
        """This memory or the products' is old: their open commands may have been settled long ago."""
        for slot in self.slots.values():
            if slot.deferred and concerns(slot.product):
                self._note_work(slot, slot.type)
        for slot in [slot for slot in self._commanded.values() if concerns(slot.product)]:
            if slot.open and self._commands.keeps_id(self._id):
                slot.open.distrusted = True
                self._commands.pause(self._id, slot.open.command)
            else:
                # A handshake that has forgotten a command would write it again under another id.
                self._close(slot, "withdrawn")
            self._save(slot)

    def _open(self) -> list[OpenCommand]:
        return [slot.open for slot in self._commanded.values() if slot.open and not slot.open.distrusted]

    def _command_in_turn(self, message: Do) -> None:
        slot = self.slots[message.product]
        if message.type and message.action == "process" and self.station.is_work(message.operations):
            slot.present = True
            self._note_work(slot, message.type, message)
        else:
            self._note_work(slot, None)
            self._command(message)

    def _start_work(self) -> None:
        # Until the view is settled, another host may yet say that its products are being worked on.
        while self._set_ups and self._services.view.settled and (due := self._set_ups.due()):
            for work in due:
                self._note_work(self.slots[work.product], work.type)
                self._services.send(Begun(work.product, work.ticket))
                self._command(work)

    def _note_work(self, slot: Slot, type: str | None, deferred: Do | None = None) -> None:
        if self._set_ups and (type or slot.type):
            self._set_ups.note(slot.product, slot.type, type, deferred)
            slot.type, slot.deferred = type, deferred
            self._save(slot)

    def _refuse(self, message: Do) -> None:
        if slot := self.slots.get(message.product):
            self._note_work(slot, None)
        self._services.send(Answered(message.product, message.ticket, "refused", self._services.clock.now()))

    def _command(self, message: Do) -> None:
        now, id = self._services.clock.now(), self._commands.next_id(self._count.last)
        command = Command.unchecked(
            id=id,
            action=message.action,
            product=message.product,
            to=message.to,
            operations=message.operations,
            duration=message.duration,
            type=message.type,
            carrier=message.carrier,
            batch=message.batch,
        )
        too_late = message.not_after is not None and now > message.not_after
        if too_late or not self._commands.possible(self._id, command):
            self._refuse(message)
            return
        self._count.last = id
        self._journal.save("command-count", self._id, self._count)
        slot = self._commanded[id] = self.slots[message.product]
        slot.open = OpenCommand(command, message.ticket, now)
        slot.present = message.action != "load"
        self._save(slot)
        self._issue(command)
        if (
            command.type
            and self._tells_type
            and command.action == "process"
            and self.station.is_work(command.operations)
        ):
            self._services.send(Working(CLOCKS, command.product, self._id, command.type))

    def _issue(self, command: Command) -> None:
        self._commands.issue(self._id, command)
        self._timeouts.watch(command)

    def _close(self, slot: Slot, outcome: Outcome | Literal["withdrawn"]) -> None:
        if open := slot.open:
            slot.open = None
            del self._commanded[open.command.id]
            self._timeouts.drop(open.command)
            self._outcomes.note(Ended(open.command, open.ticket, outcome))
            self._commands.close(self._id, open.command, answered=outcome != "withdrawn")

    def _overdue(self, command: Command, seconds: float) -> None:
        if open := self._commanded[command.id].open:
            self._services.send(Overdue(command.product, open.ticket, seconds))

    def _keep(self, message: Keep) -> None:
        product, slot = message.product, self.slots.get(message.product)
        if slot and slot.open and slot.open.ticket == message.ticket:
            slot.open.distrusted = slot.stuck = False
            self._stuck.discard(product)
            self._save(slot)
            self._issue(slot.open.command)
            # Word of an earlier time-out may be among the messages that were given up.
            self._timeouts.watch(slot.open.command, afresh=True)
            return
        if slot and slot.deferred and slot.deferred.ticket == message.ticket:
            return
        self._release(product)
        self._occupy(product)
        self._note_work(self.slots[product], message.type)
        if message.ticket is not None:
            cause = "a host has lost its memory of the command"
            self._services.send(
                Answered(product, message.ticket, "unknown", self._services.clock.now(), cause)
            )

    def _occupy(self, product: str, present: bool = False) -> None:
        slot = self.slots[product] = Slot(self._id, product, present)
        self._save(slot)

    def _release(self, product: str) -> None:
        if self.line.leave(product):
            self._forget("slot-request", product)
        if slot := self.slots.pop(product, None):
            if slot.type:
                self._note_work(slot, None)
            self._forget("slot", product)
            self._stuck.discard(product)
            self._close(slot, "withdrawn")

    def _take_stock(self) -> None:
        holdings, room = self._holdings, self._room
        in_order = holdings.reported is None and not self._stuck and len(self.slots) <= room
        if in_order and self._in_order:
            return
        self._in_order = in_order
        holdings.compare(self.slots, (slot.product for slot in self.slots.values() if slot.at_rest))
        self.health.set_load(
            obstructed=len(self._stuck) + len(holdings.unexpected) >= room,
            full=len(self.slots) + len(holdings.strangers(self.slots)) > room,
            strangers=holdings.count(self.slots),
            alarm=holdings.alarm,
        )

    def _health_changed(self) -> None:
        before, self._working = self._working, self._services.view.can_work(self._id)
        if self._working and not before:
            for open in self._open():
                self._timeouts.watch(open.command, afresh=True)
        self._reconsider()

    def _reconsider(self) -> None:
        # Granting waits for the scheduler, so that requests which come together are ranked together.
        if self.line.asks and (len(self.slots) < self._room or self._turns):
            self._services.schedule(self)

    def _key(self, product: str) -> str:
        return record_key(self._id, product)

    def _save(self, slot: Slot) -> None:
        if self._journal.durable:
            self._journal.save("slot", self._key(slot.product), slot)

    def _forget(self, kind: str, product: str) -> None:
        if self._journal.durable:
            self._journal.save(kind, self._key(product), None)
