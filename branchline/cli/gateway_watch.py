"""What each station's gateway says, or why nothing matched."""

import asyncio
import time
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import click
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agents.gateways.machine import Machine
from agents.gateways.sparkplug.wire import decode
from agents.host.probe import Probe
from branchline.cli.output import console, print_json, printable, table
from branchline.cli.signals import stop_signal
from bus.messages import Unreadable

REFRESH = 0.25
UNATTENDED = 12
"""Seconds to watch without a terminal: Kepware publishes every 10 by default."""
SHOWN_PAYLOAD = 300


async def watch(probe: Probe, names: list[str], seconds: float | None, as_json: bool) -> bool:
    def findings() -> list[dict[str, Any]]:
        return [_finding(probe, probe.port.machines[name]) for name in names]

    def all_heard() -> bool:
        return all(each["health"] != "offline" for each in findings())

    probe.arm()
    out, stopped, began = console(), stop_signal(), time.monotonic()
    attended = out.is_terminal and not as_json
    with Live(console=out, auto_refresh=False, transient=True) as live:
        while not stopped.done():
            await asyncio.wait([stopped], timeout=REFRESH)
            waited = time.monotonic() - began
            if attended:
                live.update(_board(findings()), refresh=True)
            if (
                waited >= seconds
                if seconds is not None
                else not attended and (waited > UNATTENDED or all_heard())
            ):
                break
    if probe.trouble and not all(probe.port.machines[name].gateway.endpoint for name in names):
        click.echo(f"Warning: {probe.trouble}", err=True)
    if as_json:
        print_json({"stations": findings()})
    else:
        out.print(_board(findings()))
    return all_heard()


def _finding(probe: Probe, machine: Machine) -> dict[str, Any]:
    status, latest = probe.statuses.get(machine.station), machine.latest
    values = {role: reading.fault or reading.trusted for role, reading in machine.readings.items()}
    missing = {
        role: machine.remarks.get(role) or _why_silent(probe, machine, address.topic)
        for role, address in machine.tags.items()
        if role not in values
    }
    return {
        "station": machine.station,
        "health": status.state if status else "offline",
        "reason": status.reason if status else "its state has not been read",
        "topic": latest and latest.topic,
        "payload": _payload_text(machine, latest.payload)
        if latest and not machine.gateway.endpoint
        else None,
        "values": values,
        "missing": missing,
    }


def _why_silent(probe: Probe, machine: Machine, topic: str) -> str:
    if machine.gateway.device:
        return f"no live birth of {topic}; restart its node, or add --rebirth"
    if machine.gateway.endpoint:
        return "not read yet"
    near = get_close_matches(topic, probe.topics_seen, n=1)
    return f"no message on {topic!r}" + (f"; there are some on {near[0]!r}" if near else "")


def _payload_text(machine: Machine, payload: bytes) -> str:
    text = payload.decode(errors="backslashreplace")
    if machine.gateway.device:
        with suppress(Unreadable):
            text = ", ".join(
                f"{each.name or f'#{each.alias}'}={each.value}" for each in decode(payload).metrics
            )
    return text if len(text) <= SHOWN_PAYLOAD else text[:SHOWN_PAYLOAD] + "…"


def _board(findings: list[dict[str, Any]]) -> Table:
    def lines(*parts: object) -> Text:
        return Text("\n".join(printable(str(part)) for part in parts if part is not None))

    rows = []
    for each in findings:
        values = (
            f"{role} = {value:.12g}" if isinstance(value, float) else f"{role}: {value or 'no value'}"
            for role, value in each["values"].items()
        )
        causes = {cause: role for role, cause in reversed(each["missing"].items())}
        missing = (f"{role}: {cause}" for cause, role in reversed(causes.items()))
        rows.append(
            [
                each["station"],
                lines(each["topic"], each["payload"]),
                lines(*values, *missing),
                lines(each["health"], each["reason"]),
            ]
        )
    board = table(["Station", "Latest message", "Read", "Health"], rows)
    board.leading = 1
    return board
