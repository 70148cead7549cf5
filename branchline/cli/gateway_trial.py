"""A trial of one station's handshake, step by step."""

import asyncio
import logging
import time
from collections.abc import Callable

import click
from pydantic import ValidationError

from agents.gateways.config import GatewayFile
from agents.gateways.machine import Machine
from agents.host.probe import Probe
from agents.settings import Settings
from branchline.cli.output import print_json, printable
from bus.messages import USABLE, Action, Command
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout


def trial_command(
    layout: Layout,
    file: GatewayFile,
    station: str | None,
    action: Action | None,
    to: str | None,
    product: str,
    operations: tuple[str, ...],
    **names: str | None,
) -> Command | None:
    if station and not file.stations[station].commands:
        raise InputError(f"--exercise: {station} has no `commands` in the gateway file")
    if (to is not None) != (action == "move") or (operations and action != "process"):
        raise InputError("--to goes with --action move, and --operation with --action process")
    if action is None:
        return None
    if station is None:
        raise InputError("--action needs --exercise STATION")
    if to is not None and (station, to) not in layout.link:
        raise InputError(f"--to: from {station}, {unknown('station', to, layout.total.succ[station])}")
    if stranger := next(
        (name for name in operations if name not in layout.station[station].operations), None
    ):
        raise InputError(f"--operation: {unknown('operation', stranger, layout.station[station].operations)}")
    fields = {"id": 1, "action": action, "product": product, "to": to, "operations": operations or None}
    try:
        return Command.model_validate(fields | names)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{fault['loc'][0]}: {fault['input']!r} cannot be a name") from None


class _Steps(logging.Handler):
    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._quiet, self._began = quiet, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def say(self, line: str) -> None:
        self.lines.append(line)
        click.echo(printable(f"{time.monotonic() - self._began:6.2f} s  {line}"), err=self._quiet)


async def run_trial(probe: Probe, machine: Machine, wanted: Command | None, as_json: bool) -> bool:
    channels, tags, steps = machine.channels, machine.gateway.commands, _Steps(as_json)
    assert channels and tags
    log = logging.getLogger("branchline.gateway")
    log.handlers, log.propagate = [steps], False
    log.setLevel(logging.DEBUG)

    async def within(seconds: float, condition: Callable[[], object]) -> bool:
        deadline = time.monotonic() + seconds
        while not probe.controller_seen:
            if condition() or time.monotonic() > deadline:
                return bool(condition())
            await asyncio.sleep(Settings.repeat_after / 10)
        raise InputError(f"a controller is running on {probe.topics.root}; stop it before an exercise")

    def delay() -> str:
        return "; ".join(
            f"channel {each.channel}: {each.delay()}" if each.channel else each.delay()
            for each in channels.handshakes
            if each.is_busy
        )

    async def withdrawals_work() -> bool:
        ids = {each: each.try_withdrawal() for each in channels.handshakes if tags.withdraw}
        return await within(tags.timeout, lambda: all(each.has_failed(id) for each, id in ids.items()))

    async def trial() -> str | None:
        steps.say("listening for a controller, which must not be running")
        await within(2 * Settings.beat, lambda: False)
        await within(Settings.silence, lambda: not probe.controller_expected)
        probe.arm()
        channels.take({})
        if not await within(tags.timeout, lambda: not delay()):
            return delay()
        if not await withdrawals_work():
            return "the PLC does not answer a withdrawal; update its program, or leave out `withdraw`"
        if wanted is None:
            return None
        if not await within(tags.timeout, lambda: probe.permits(machine.station, wanted)):
            ends = [name for name in (machine.station, wanted.to) if name]
            down = [
                name
                for name in ends
                if name not in probe.statuses or probe.statuses[name].state not in USABLE
            ]
            return f"not sent, as {' and '.join(down) or 'the link'} cannot be used"
        channels.send(wanted)
        # Its own time-outs rest while the station is down, where a trial should end.
        await within(3 * tags.timeout + probe.duration(machine.station, wanted), lambda: probe.result)
        if probe.result is None:
            return delay() or channels.handshakes[0].delay()
        return None if probe.result.outcome == "done" else f"{probe.result.outcome}: {probe.result.reason}"

    problem = await trial()
    steps.say(f"{machine.station}: {problem or 'the handshake works'}")
    if as_json:
        print_json({"station": machine.station, "ok": not problem, "problem": problem, "steps": steps.lines})
    return not problem
