"""The controller's side of the id, ack and done handshake, on one set of tags: a channel.

1. The PLC must be idle. It is first sent a command that does nothing: after a start or an outage, which shows
   that it can be commanded, and whenever its ack id is 0, as it has then lost its memory. From then on, an
   ack id that is neither the last nor the new one gives a restart away.
2. The parameters are written, and read back unless a checksum covers them.
3. The id is stored, then written. Until it is acknowledged, all is written again under the same id. While the
   command is not safe it is withdrawn instead: the id 0 is written, and the id goes to the `withdraw` tag.
4. The done or failed id ends the command. A `result` or a `verdict` that is due must be there as well.

A command has `failed` if it is certain that its id never reached the PLC. Otherwise doubt means `unknown`,
except with a `withdraw` tag: such a PLC says whether it has taken the command, so its word is waited for.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from agents.gateways.codes import Coder
from agents.gateways.config import Commands
from agents.gateways.config.commands import LATE_ROLES, role_in
from agents.gateways.ids import is_newer, next_id
from agents.gateways.late_tags import LateTags
from agents.gateways.ledger import Exchange, Ledger, ledger_key
from agents.gateways.values import Reading, as_text, shown
from agents.gateways.writes import Answer, Refusal, Values
from agents.port import PortContext
from bus.clock import Timer
from bus.messages import USABLE, Command, Health, Outcome, Result

log = logging.getLogger("branchline.gateway")

TICK = 0.5
TICKS_BETWEEN_WRITES = 8
"""The wait between two writes of one command doubles up to this many ticks."""
_RESULTS: dict[object, Outcome] = {1: "done", "DONE": "done", 2: "failed", "FAILED": "failed"}


Readings = Mapping[str, Reading]


class Access(NamedTuple):
    """The ways in which a channel reaches its tags."""

    write: Callable[[Values, Answer], None]
    refresh: Callable[[], None]
    """Asks the gateway to report all tags again, if it can."""
    fetch: Callable[[Callable[[Readings], None]], None] | None
    """Reads `result` and `verdict` from the PLC itself. Only a direct connection can."""


@dataclass
class Shared:
    """What the channels of one station have in common."""

    report_health: Callable[[], None]
    """Has the station's health worked out again, after a channel's hindrance has changed."""
    queue: dict[int, Command] = field(default_factory=dict)
    channels: list["Handshake"] = field(default_factory=list)
    health: Health = "offline"
    """Time-outs rest while the station is not usable, as a repair takes as long as it takes."""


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
        access: Access,
    ) -> None:
        self.channel, self.ledger = channel, ledger
        self.roles = {role_in(channel, role): role for role in tags.reads()}
        self._station, self._tags, self._shared, self._coder = station, tags, shared, coder
        self._context, self._access = context, access
        self._queue = shared.queue
        self._preparing: Command | None = None
        """The command whose parameters are being read back, which no other channel may take."""
        self._read: dict[str, Reading] = {}
        self._staged: Values | None = None
        """The parameters that were written, and are yet to be read back."""
        self._ack_is_current = self._disarmed = False
        self._last_ack = 0.0
        self._late = LateTags()
        self._fetched = False
        self._untested = True
        """The command that does nothing is due, to show that the PLC can be commanded."""
        self._trouble: str | None = None
        """Why the PLC cannot be commanded. It holds until the PLC acknowledges a command."""
        self._id_writes = 1
        """How often the open command's id may have reached the PLC. A stored one may have."""
        self._withdrawn = False
        self._ticks, self._waited = 0, 0.0
        self._timer: Timer | None = None

    @property
    def hindrance(self) -> str | None:
        """The reason why the station is down whatever its state says, if there is one."""
        given_up = self.ledger.given_up
        if given_up and given_up.id == self._value("ack"):
            return f"its PLC is still busy with command {given_up.id}, which was given up"
        return self._trouble

    @property
    def is_busy(self) -> bool:
        """Whether a command is open, or the one that does nothing is due."""
        return bool(self.ledger.open or self._test_is_due())

    def refuses(self, command: Command) -> bool:
        """Answer a command that must not be sent, and return whether this is one."""
        ledger, late = self.ledger, self.ledger.done_late
        if late and late.product == command.product:
            ledger.done_late = None
            self._save()
            if late.action in ("move", "unload", command.action):
                self._answer(command, "unknown", f"the PLC has since reported an earlier {late.action} done")
                return True
        if ledger.stray and command.action != "load" and command.id not in self._taken():
            cause, ledger.stray = _stray_cause(ledger.stray), None
            self._save()
            self._answer(command, "unknown", cause)
            return True
        if problem := self._coder.problem_with(self._tags, command):
            self._answer(command, "failed", problem)
            return True
        return False

    def give_up(self, command: Command) -> None:
        if (open := self.ledger.open) and open.command == command:
            self._close(open, settled=False)
            if self.ledger.unclean and self._context.permits(self._station, None):
                self._withdraw(open)

    def take(self, readings: Readings) -> None:
        """Take the tags of one message, by role."""
        readings = {own: readings[role] for role, own in self.roles.items() if role in readings}
        self._read.update(readings)
        self._ack_is_current |= "ack" in readings
        self._notice_stray()
        if open := self.ledger.open:
            self._follow(open, readings)
        self._follow_given_up()

    def interrupt(self) -> None:
        """Reports may have been missed, so nothing is repeated before the ack id has been read again."""
        self._ack_is_current = False
        self._keep_ticking()

    def retest(self) -> None:
        """The PLC is back after an outage, in which anything may have changed and any write been lost."""
        self._untested, self._ticks = True, 0
        self._keep_ticking()

    def delay(self) -> str:
        """Return what the handshake is waiting for."""
        if self._trouble:
            return self._trouble
        if (open := self.ledger.open) is None:
            return self._obstacle() or "its parameters were not read back"
        if not open.acknowledged:
            return f"no ack for command {open.id}"
        missing = self._awaited(open) if self._value("done") == open.id else None
        return f"no {missing or 'done id'} for command {open.id}"

    def try_withdrawal(self) -> int:
        """Withdraw an id that was never written, as a test of the PLC's program, and return that id."""
        id = self.ledger.last_id = self._next_id()
        self._step("writing %s = %d, to withdraw a command that was never sent", self._tags.withdraw, id)
        self._access.write({self._tags.id: 0, self._tags.withdraw or "": id}, lambda refusal: None)
        return id

    def has_failed(self, id: int) -> bool:
        """Return whether the PLC reports this id as acknowledged and failed."""
        result = self._read.get("result", Reading(None)).code
        failed = self._value("failed") == id or (
            self._value("done") == id and _RESULTS.get(result) == "failed"
        )
        return failed and self._value("ack") == id

    def _awaited(self, open: Exchange) -> str | None:
        """Return the tag that is still needed to end the command, besides its done id."""
        if self._tags.result and not self._late.get("result"):
            return "result"
        due = self._expects_verdict(open) and self._outcome() == "done"
        return "verdict" if due and not self._late.get("verdict") else None

    def _expects_verdict(self, open: Exchange) -> bool:
        if not (self._tags.verdict and open.command and open.command.action == "process"):
            return False
        return self._context.stations[self._station].is_work(open.command.operations)

    def _outcome(self) -> Outcome:
        """Return the outcome of a command that has its done id."""
        return _RESULTS.get(result.code, "unknown") if (result := self._late.get("result")) else "done"

    def _value(self, role: str) -> float | str | None:
        return self._read[role].trusted if role in self._read else None

    def _taken(self) -> set[int]:
        """Return the ids of the commands that other channels have begun."""
        begun = (each.ledger.open.command if each.ledger.open else each._preparing for each in self._others())
        return {command.id for command in begun if command}

    def _others(self) -> list["Handshake"]:
        return [each for each in self._shared.channels if each is not self]

    def _next(self) -> Command | None:
        # The slots that a command in doubt may yet fill have been given to others.
        if not self._queue or any(each.ledger.given_up for each in self._others()):
            return None
        taken = self._taken()
        free = (command for command in self._queue.values() if command.id not in taken)
        return next((command for command in free if self._context.permits(self._station, command)), None)

    def _obstacle(self) -> str | None:
        """Return the reason why no command can begin, if there is one."""
        ack, given_up = self._value("ack"), self.ledger.given_up
        if not isinstance(ack, float):
            return "its ack id has not been read"
        if ack and ack not in (self._value("done"), self._value("failed")):
            return f"its PLC has not ended command {shown(ack)}"
        if given_up and self._tags.withdraw:
            # The next command would overwrite the only word of whether this one has run.
            return f"no answer to the withdrawal of command {given_up.id}"
        return None

    def begin(self) -> None:
        """Write the next command, if there is one and this channel is free."""
        self._keep_ticking()
        ledger, self._preparing = self.ledger, None
        if ledger.open or self._obstacle():
            return
        command, ack = self._next(), float(self._value("ack") or 0)
        if not (command or (self._test_is_due() and self._context.permits(self._station, None))):
            return
        if ledger.unclean or self._untested or not ack:
            command = None
        id = self._next_id()
        values = self._coder.values(self._tags, id, command)
        if self._tags.reads_back and self._staged != values:
            self._stage(values, command)
        if not self._is_in_place(values):
            self._preparing = command
            return
        open = ledger.open = Exchange(command=command, id=id, ack_before=ack)
        ledger.last_id, ledger.unclean = id, False
        self._staged, self._late, self._id_writes = None, LateTags(), 0
        self._untested = self._fetched = self._withdrawn = False
        self._advance()
        self._step("writing %s, then %s = %d", _listed(values), self._tags.id, id)
        self._write_id(open, values)

    def _next_id(self) -> int:
        in_tags = [self._value(role) for role in ("ack", "done", "failed")]
        return next_id(self.ledger.last_id, float(self._value("ack") or 0), in_tags, self._tags.max_id)

    def _stage(self, values: Values, command: Command | None) -> None:
        def answered(refusal: Refusal | None) -> None:
            if refusal and command and self._preparing == command:
                self._hinder(_refused(refusal))
                self._answer(command, "failed", f"not sent: {_refused(refusal)}")
            self._written(refusal)

        for tag, value in values.items():
            # What was read before this write says nothing about what the tag holds after it.
            if not self._is_in_place({tag: value}):
                self._read.pop(f"echo {tag}", None)
        self._staged = values
        self._step("writing %s, to read them back", _listed(values))
        self._access.write(values, answered)

    def _write_id(self, open: Exchange, values: Values) -> None:
        def answered(refusal: Refusal | None) -> None:
            if refusal and refusal.id_unwritten and self.ledger.open is open:
                self._id_writes -= 1
                if open.command and not (self._id_writes or open.acknowledged):
                    self._hinder(_refused(refusal))
                    self._end(open, "failed", f"not sent: {_refused(refusal)}", settled=True)
            self._written(refusal)

        if self._tags.withdraw and open.command is None:
            # A tag that cannot be written must show now, and not when it is needed.
            values = {**values, self._tags.withdraw: 0}
        self._id_writes += 1
        self._access.write({**values, self._tags.id: open.id}, answered)

    def _withdraw(self, open: Exchange | None) -> None:
        values, self._withdrawn = {self._tags.id: 0}, True
        if open and self._tags.withdraw:
            values[self._tags.withdraw] = open.id
        self._step("writing %s, as the last command must not start", _listed(values))
        self._access.write(values, self._written)

    def _written(self, refusal: Refusal | None) -> None:
        """Take the answer to any write."""
        open = self.ledger.open
        if refusal and not (open and open.acknowledged):
            self._hinder(_refused(refusal))
        elif not refusal and open and open.command and not self._tags.withdraw:
            # This PLC does not answer a withdrawal, so only the command itself can show that it is back.
            self._hinder(None)
        self.begin()

    def _hinder(self, trouble: str | None) -> None:
        """Take the station down for this reason until the PLC acknowledges a command. None ends that."""
        open = self.ledger.open
        is_being_tested = open and open.command is None and not open.acknowledged
        self._untested |= bool(trouble) and not is_being_tested
        if trouble != self._trouble:
            self._trouble = trouble
            self._keep_ticking()
            self._shared.report_health()

    def _is_in_place(self, values: Values) -> bool:
        return not self._tags.reads_back or all(
            (echo := self._read.get(f"echo {tag}")) is not None
            and not echo.fault
            and (echo.code == value if isinstance(value, int) else as_text(echo.value) == value)
            for tag, value in values.items()
        )

    def _keep_ticking(self) -> None:
        if self._timer is None and (self._queue or self.is_busy):
            self._timer = self._context.call_later(TICK, self._tick)

    def _test_is_due(self) -> bool:
        return self.ledger.unclean or (self._untested and self._shared.health != "offline")

    def _tick(self) -> None:
        self._timer, open = None, self.ledger.open
        if self._context.permits(self._station, None):
            self._ticks += 1
            self._waited += TICK * (self._shared.health in USABLE and bool(self.is_busy or self._next()))
            work = open.command if open and open.acknowledged else None
            allowed = self._tags.timeout + (self._context.duration(self._station, work) if work else 0)
            turned = open is not None and self._disarmed != self._must_not_start(open)
            if self._waited > allowed:
                self._time_out()
            elif self._ticks in (1, 3) or self._ticks % TICKS_BETWEEN_WRITES == 7 or turned:
                self._write_again(open)
            if open and self.ledger.open is open and self._fetched:
                self._fetch(open)
        self.begin()

    def _must_not_start(self, open: Exchange) -> bool:
        if open.acknowledged or open.command is None:
            return False
        return open.command.id not in self._queue or not self._context.permits(self._station, open.command)

    def _write_again(self, open: Exchange | None) -> None:
        self._staged, self._disarmed = None, self._must_not_start(open) if open else self.ledger.unclean
        if self._disarmed:
            self._withdraw(open or self.ledger.given_up)
        elif open and open.acknowledged:
            if self._value("done") == open.id:
                self._access.refresh()
        elif open and (self._ack_is_current or not open.command) and self._value("ack") == open.ack_before:
            values = self._coder.values(self._tags, open.id, open.command)
            self._step("no ack yet; writing command %d again", open.id)
            if self._is_in_place(values):
                self._write_id(open, values)
            else:
                self._access.write(values, self._written)

    def _fetch(self, open: Exchange) -> None:
        def fetched(readings: Readings) -> None:
            if self.ledger.open is open:
                self._late.take_fetched(readings)
                self._follow(open, {})
                self.begin()

        if self._access.fetch and self._value("done") == open.id:
            self._fetched = True
            self._access.fetch(fetched)

    def _follow(self, open: Exchange, readings: Readings) -> None:
        ack, done, failed = map(self._value, ("ack", "done", "failed"))
        if not open.acknowledged and open.id in (ack, done, failed):
            open.acknowledged = True
            self._advance()
            self._step("command %d is acknowledged", open.id)
            self._hinder(None)
        if not self._access.fetch:
            if open.command and ack == open.id:
                self._late.note_ack(self._read["ack"])
            self._late.take_reported(readings, open.acknowledged, done == open.id, self._context.now())
        if done == failed == open.id:
            self._end(open, "unknown", "the PLC reports it both done and failed")
        elif failed == open.id:
            withdrawn = self._withdrawn and self._tags.withdraw
            self._end(open, "failed", "it was withdrawn" if withdrawn else "the PLC says so")
        elif done == open.id and not self._awaited(open):
            result, verdict = map(self._late.get, LATE_ROLES)
            if result and self._outcome() != "done":
                self._end(open, self._outcome(), f"its result is {shown(result.code)}")
            else:
                due = verdict if self._expects_verdict(open) else None
                self._end(open, "done", None, self._coder.verdict(due) if due else None)
        elif isinstance(ack, float) and ack != open.id and self._still_tests(open, ack):
            # It may answer an earlier write. To start anew would put one more on its way, again and again.
            open.ack_before = ack
        elif ack not in (None, open.id, open.ack_before):
            cause = f"its ack id became {shown(ack)}: the PLC has restarted, or something else commands it"
            self._end(open, "unknown", cause)
        elif done == open.id and not self._fetched:
            self._fetch(open)

    def _still_tests(self, open: Exchange, ack: float) -> bool:
        """Return whether this is the command that does nothing, and the PLC can take it after this ack."""
        return not (open.command or open.acknowledged) and (
            not ack or is_newer(open.id, ack, self._tags.max_id)
        )

    def _notice_stray(self) -> None:
        """A PLC program that takes any changed id runs a job again if an old id reaches it late."""
        ledger, ack, before = self.ledger, self._value("ack"), self._last_ack
        if not isinstance(ack, float) or ack == before:
            return
        self._last_ack = ack
        expected = ledger.last_id, ledger.given_up and ledger.given_up.id
        if not (ack and before) or ack in expected or self._tags.withdraw:
            return
        if is_newer(before, ack, self._tags.max_id) and self._context.permits(self._station, None):
            log.warning("%s: %s", self._station, _stray_cause(int(ack)), extra={"station": self._station})
            # The product of an open command is held anyway.
            if not (ledger.open and ledger.open.command):
                ledger.stray = int(ack)
                self._save()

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
        open, cause = self.ledger.open, f"{self.delay()} within {self._tags.timeout:g} s"
        waiting = None if open and open.command else self._next()
        unanswered = not (open and open.acknowledged)
        if waiting:
            self._answer(waiting, "failed", f"not sent: {cause}")
        if open and (open.acknowledged or (open.command and not self._tags.withdraw)):
            self._end(open, "unknown", cause)
        else:
            self._advance()
        if unanswered:
            # The product hears first, so that it shows as held and not as waiting for a repair.
            self._context.call_later(0, lambda: self._hinder(f"its PLC takes no commands: {cause}"))

    def _end(
        self,
        open: Exchange,
        outcome: Outcome,
        reason: str | None,
        verdict: str | None = None,
        settled: bool = False,
    ) -> None:
        remark = reason or (verdict and f"verdict {verdict}")
        self._step("command %d ended: %s%s", open.id, outcome, f" ({remark})" if remark else "")
        if open.command:
            self._answer(open.command, outcome, reason, verdict)
        self._close(open, settled or open.id in (self._value("done"), self._value("failed")))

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


def _refused(refusal: Refusal) -> str:
    return f"a write was refused: {refusal.cause}"


def _stray_cause(id: int) -> str:
    return f"the PLC has taken the old command {id} again, and may have moved a product"


def _listed(values: Values) -> str:
    return ", ".join(f"{tag} = {value!r}" for tag, value in values.items())
