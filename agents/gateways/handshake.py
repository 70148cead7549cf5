"""The controller's side of the id, ack and done handshake, on one set of tags: a channel.

1. The PLC must be idle. If its ack id is 0 it has lost its memory, and is first sent a command that does
   nothing. From then on, an ack id that is neither the last nor the new one gives a restart away.
2. The parameters are written, and read back unless a checksum covers them.
3. The id is stored, then written. Until it is acknowledged, all is written again under the same id; or,
   while the command is not safe, the id 0, so that a PLC which is late does not take it up.
4. The done or failed id ends the command. A `result` or a `verdict` that is due must be there as well.

Before step 3 a time-out means `failed`, as nothing can have moved. After it, doubt means `unknown`.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pydantic import BaseModel

from agents.gateways.codes import Coder
from agents.gateways.config import Commands
from agents.gateways.config.commands import LATE_ROLES, role_in
from agents.gateways.values import Reading, as_text, shown
from agents.gateways.writes import Values
from agents.port import PortContext
from agents.store.journal import record_key
from bus.clock import Timer
from bus.messages import Command, Outcome, Result

log = logging.getLogger("branchline.gateway")

TICK = 0.5
TICKS_BETWEEN_WRITES = 8
"""At most. The wait doubles up to this."""
_RESULTS: dict[object, Outcome] = {1: "done", "DONE": "done", 2: "failed", "FAILED": "failed"}


class Exchange(BaseModel):
    """A command whose id may have reached the PLC."""

    command: Command | None
    """None: the one that does nothing."""
    id: int
    ack_before: float
    acknowledged: bool = False


class Ledger(BaseModel):
    open: Exchange | None = None
    last_id: int = 0
    unclean: bool = False
    """The PLC's tags may hold a command that was given up, which must be overwritten."""
    given_up: Exchange | None = None
    """The PLC may yet carry it out."""
    done_late: Command | None = None
    """It did, and the controller still has the product here."""


@dataclass
class Shared:
    """What the channels of one station have in common."""

    queue: dict[int, Command] = field(default_factory=dict)
    channels: list["Handshake"] = field(default_factory=list)
    usable: bool = False
    """Time-outs rest while the station is not: a repair takes as long as it takes."""


def ledger_key(station: str, channel: str) -> str:
    return record_key(station, channel) if channel else station


class Handshake:
    def __init__(
        self,
        station: str,
        channel: str,
        tags: Commands,
        ledger: Ledger,
        shared: Shared,
        coder: Coder,
        context: PortContext,
        write: Callable[[Values], None],
        refresh: Callable[[], None],
    ) -> None:
        """`refresh` asks the gateway to report all tags again, if it can."""
        self.channel, self.ledger = channel, ledger
        self.roles = {role_in(channel, role): role for role in tags.reads()}
        self._station, self._tags, self._shared, self._coder = station, tags, shared, coder
        self._context, self._write, self._refresh = context, write, refresh
        self._queue = shared.queue
        self._preparing: Command | None = None
        """The command whose parameters are being read back, which no other channel may take."""
        self._read: dict[str, Reading] = {}
        self._staged: Values | None = None
        """Written, and yet to be read back."""
        self._ack_is_current = self._disarmed = False
        self._late: dict[str, Reading | None] = {}
        """The open command's result and verdict. None: the tag has been seen cleared."""
        self._ticks, self._waited = 0, 0.0
        self._timer: Timer | None = None

    @property
    def hindrance(self) -> str | None:
        """Why the station is down whatever its state says."""
        given_up = self.ledger.given_up
        busy = given_up and given_up.id == self._value("ack")
        return (
            f"its PLC is still busy with command {given_up.id}, which was given up"
            if given_up and busy
            else None
        )

    def refuses(self, command: Command) -> bool:
        """Answer a command that must not be sent."""
        late = self.ledger.done_late
        if late and late.product == command.product:
            self.ledger.done_late = None
            self._save()
            if late.action in ("move", "unload", command.action):
                self._answer(command, "unknown", f"the PLC has since reported an earlier {late.action} done")
                return True
        if problem := self._coder.problem_with(self._tags, command):
            self._answer(command, "failed", problem)
            return True
        return False

    def give_up(self, command: Command) -> None:
        if (open := self.ledger.open) and open.command == command:
            self._close(open, settled=False)

    def take(self, readings: Mapping[str, Reading]) -> None:
        """The tags of one message, by role."""
        readings = {own: readings[role] for role, own in self.roles.items() if role in readings}
        self._read.update(readings)
        self._ack_is_current |= "ack" in readings
        if open := self.ledger.open:
            self._follow(open, readings)
        self._follow_given_up()

    def interrupt(self) -> None:
        """Reports may have been missed, so nothing is repeated before the ack id has been read again."""
        self._ack_is_current = False
        self._keep_ticking()

    def delay(self) -> str:
        """What the handshake is waiting for."""
        if (open := self.ledger.open) is None:
            return self._obstacle() or "its parameters were not read back"
        if not open.acknowledged:
            return f"no ack for command {open.id}"
        missing = self._awaited(open) if self._value("done") == open.id else None
        return f"no {missing or 'done id'} for command {open.id}"

    def _awaited(self, open: Exchange) -> str | None:
        """The tag that is still needed to end the command, besides its done id."""
        if self._tags.result and not self._late.get("result"):
            return "result"
        due = self._expects_verdict(open) and self._outcome() == "done"
        return "verdict" if due and not self._late.get("verdict") else None

    def _expects_verdict(self, open: Exchange) -> bool:
        if not (self._tags.verdict and open.command and open.command.action == "process"):
            return False
        return self._context.stations[self._station].is_work(open.command.operations)

    def _outcome(self) -> Outcome:
        """Of a command with a done id."""
        return _RESULTS.get(result.code, "unknown") if (result := self._late.get("result")) else "done"

    def _value(self, role: str) -> float | str | None:
        return self._read[role].trusted if role in self._read else None

    def _next(self) -> Command | None:
        if not self._queue:
            return None
        others = [each for each in self._shared.channels if each is not self]
        # The slots that a command in doubt may yet fill have been given to others.
        if any(each.ledger.given_up for each in others):
            return None
        taken = [each.ledger.open.command if each.ledger.open else each._preparing for each in others]
        ids = {command.id for command in taken if command}
        free = (command for command in self._queue.values() if command.id not in ids)
        return next((command for command in free if self._context.permits(self._station, command)), None)

    def _obstacle(self) -> str | None:
        """Why no command can begin."""
        ack = self._value("ack")
        if not isinstance(ack, float):
            return "its ack id has not been read"
        if ack and ack not in (self._value("done"), self._value("failed")):
            return f"its PLC has not ended command {shown(ack)}"
        return None

    def begin(self) -> None:
        """Write the next command, if there is one and this channel is free."""
        self._keep_ticking()
        ledger, self._preparing = self.ledger, None
        if ledger.open or self._obstacle():
            return
        command, ack = self._next(), float(self._value("ack") or 0)
        if not (command or (ledger.unclean and self._context.permits(self._station, None))):
            return
        id = self._free_id(command.id if command else ledger.last_id + 1)
        if ledger.unclean or not ack:
            command = None
        values = self._coder.values(self._tags, id, command)
        if self._tags.reads_back and self._staged != values:
            self._stage(values)
        if not self._is_in_place(values):
            self._preparing = command
            return
        self._staged, self._late = None, {}
        ledger.open, ledger.last_id, ledger.unclean = (
            Exchange(command=command, id=id, ack_before=ack),
            id,
            False,
        )
        self._advance()
        self._step("writing %s, then %s = %d", _listed(values), self._tags.id, id)
        self._write({**values, self._tags.id: id})

    def _free_id(self, wish: int) -> int:
        used = (self.ledger.last_id, *map(self._value, ("ack", "done", "failed")))
        id = (wish - 1) % self._tags.max_id + 1
        while id in used:
            id = id % self._tags.max_id + 1
        return id

    def _stage(self, values: Values) -> None:
        for tag, value in values.items():
            # What was read before this write says nothing about what the tag holds after it.
            if not self._is_in_place({tag: value}):
                self._read.pop(f"echo {tag}", None)
        self._staged = values
        self._step("writing %s, to read them back", _listed(values))
        self._write(values)

    def _is_in_place(self, values: Values) -> bool:
        return not self._tags.reads_back or all(
            (echo := self._read.get(f"echo {tag}")) is not None
            and not echo.fault
            and (echo.code == value if isinstance(value, int) else as_text(echo.value) == value)
            for tag, value in values.items()
        )

    def _keep_ticking(self) -> None:
        if self._timer is None and (self._queue or self.ledger.open or self.ledger.unclean):
            self._timer = self._context.call_later(TICK, self._tick)

    def _tick(self) -> None:
        self._timer, open = None, self.ledger.open
        if self._context.permits(self._station, None):
            self._ticks += 1
            self._waited += TICK * (self._shared.usable and bool(open or self._next()))
            work = open.command if open and open.acknowledged else None
            if self._waited > self._tags.timeout + (
                self._context.duration(self._station, work) if work else 0
            ):
                self._time_out()
            elif (
                self._ticks in (1, 3) or self._ticks % TICKS_BETWEEN_WRITES == 7 or self._turned_unsafe(open)
            ):
                self._write_again(open)
        self.begin()

    def _turned_unsafe(self, open: Exchange | None) -> bool:
        return open is not None and not self._disarmed and self._must_not_start(open)

    def _must_not_start(self, open: Exchange) -> bool:
        if open.acknowledged or open.command is None:
            return False
        return open.command.id not in self._queue or not self._context.permits(self._station, open.command)

    def _write_again(self, open: Exchange | None) -> None:
        self._staged, self._disarmed = None, self._must_not_start(open) if open else self.ledger.unclean
        if self._disarmed:
            self._step("writing %s = 0, as the last command must not start", self._tags.id)
            self._write({self._tags.id: 0})
        elif open and open.acknowledged:
            if self._value("done") == open.id:
                self._refresh()
        elif open and self._ack_is_current and self._value("ack") == open.ack_before:
            values = self._coder.values(self._tags, open.id, open.command)
            self._step("no ack yet; writing command %d again", open.id)
            self._write({**values, self._tags.id: open.id} if self._is_in_place(values) else values)

    def _follow(self, open: Exchange, readings: Mapping[str, Reading]) -> None:
        ack, done, failed = map(self._value, ("ack", "done", "failed"))
        if not open.acknowledged and open.id in (ack, done, failed):
            open.acknowledged = True
            self._advance()
            self._step("command %d is acknowledged", open.id)
        for role in (role for role in LATE_ROLES if role in readings):
            if (reading := readings[role]).fault:
                if role in self._late:
                    self._late[role] = None
            elif reading.code in (0, None):
                self._late[role] = None
            elif done == open.id or (open.acknowledged and role in self._late):
                # Any earlier value may be that of the command before.
                self._late[role] = reading
        if done == failed == open.id:
            self._end(open, "unknown", "the PLC reports it both done and failed")
        elif failed == open.id:
            self._end(open, "failed", "the PLC says so")
        elif done == open.id and not self._awaited(open):
            result, verdict = map(self._late.get, LATE_ROLES)
            if result and self._outcome() != "done":
                self._end(open, self._outcome(), f"its result is {shown(result.code)}")
            else:
                due = verdict if self._expects_verdict(open) else None
                self._end(open, "done", None, self._coder.verdict(due) if due else None)
        elif isinstance(ack, float) and ack != open.id and not (open.command or open.acknowledged):
            # It may answer an earlier write. To start anew would put one more on its way, again and again.
            open.ack_before = ack
        elif ack not in (None, open.id, open.ack_before):
            cause = f"its ack id became {shown(ack)}: the PLC has restarted, or something else commands it"
            self._end(open, "unknown", cause)

    def _follow_given_up(self) -> None:
        ledger = self.ledger
        ack, done, failed = map(self._value, ("ack", "done", "failed"))
        if (old := ledger.given_up) and (
            old.id in (done, failed) or ack not in (None, old.id, old.ack_before)
        ):
            ledger.given_up = None
            if done == old.id and old.command:
                log.warning("%s: command %d was given up, and has ended after all", self._station, old.id)
                ledger.done_late = old.command
                for command in [each for each in self._queue.values() if each.product == old.command.product]:
                    self.refuses(command)
            self._save()
        if ledger.done_late and not self._context.holds(self._station, ledger.done_late.product):
            ledger.done_late = None
            self._save()

    def _time_out(self) -> None:
        open, cause, within = self.ledger.open, self.delay(), f"within {self._tags.timeout:g} s"
        if not (open and open.command) and (waiting := self._next()):
            self._answer(waiting, "failed", f"not sent {within}: {cause}")
        if open:
            self._end(open, "unknown", f"{cause} {within}")
        else:
            self._advance()

    def _end(self, open: Exchange, outcome: Outcome, reason: str | None, verdict: str | None = None) -> None:
        remark = reason or (verdict and f"verdict {verdict}")
        self._step("command %d ended: %s%s", open.id, outcome, f" ({remark})" if remark else "")
        if open.command:
            self._answer(open.command, outcome, reason, verdict)
        self._close(open, settled=open.id in (self._value("done"), self._value("failed")))

    def _answer(
        self, command: Command, outcome: Outcome, reason: str | None, verdict: str | None = None
    ) -> None:
        self._queue.pop(command.id, None)
        if command.action == "unload" and outcome == "done":
            self._coder.release(command.product)
        result = Result(id=command.id, outcome=outcome, reason=reason, verdict=verdict)
        self._context.report_result(self._station, result)

    def _close(self, open: Exchange, settled: bool) -> None:
        ledger = self.ledger
        ledger.unclean, ledger.open, self._staged = not open.acknowledged, None, None
        if open.command and not settled:
            ledger.given_up = open
        self._advance()

    def _advance(self) -> None:
        """A new stage begins, with its own time-out."""
        self._ticks, self._waited, self._disarmed = 0, 0.0, False
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._keep_ticking()
        self._save()

    def _save(self) -> None:
        self._context.save("handshake", ledger_key(self._station, self.channel), self.ledger)

    def _step(self, text: str, *arguments: object) -> None:
        where = f"{self._station}, channel {self.channel}" if self.channel else self._station
        log.debug(f"%s: {text}", where, *arguments, extra={"station": self._station})


def _listed(values: Values) -> str:
    return ", ".join(f"{tag} = {value!r}" for tag, value in values.items())
