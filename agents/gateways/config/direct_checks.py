"""The mistakes that an entry for OPC UA or Modbus can hold."""

from collections.abc import Iterator
from contextlib import contextmanager

from agents.gateways.config.commands import Commands
from agents.gateways.config.entry import Entry
from agents.gateways.direct.addresses import Endpoint, Register
from agents.gateways.direct.settings import Connection
from pta_mpc.model.errors import Misfit

_LARGEST_CHECKSUM = 32748


def cells(entry: Entry, tag: str) -> set[object]:
    """Return the registers or the node that a tag takes up in its PLC, however the tag is spelt."""
    if isinstance(point := entry.point(tag), Register):
        return {(entry.server, point.table, address) for address in range(point.address, point.end)}
    return {(entry.server, point)}


def check_reads(entry: Entry) -> None:
    """Raise `ValueError` unless the endpoint and every tag that is read are well written."""
    if entry.topic or entry.device or entry.match or not entry.endpoint:
        raise ValueError(
            f"the format {entry.format} needs an `endpoint`, and no `topic`, `device` or `match`"
        )
    with _misfit_at("endpoint"):
        Endpoint.parse(entry.format, entry.endpoint)
    if entry.format == "modbus" and (own := entry.connection) and own != Connection(interval=own.interval):
        raise Misfit(("connection",), "Modbus has neither logins nor certificates")
    for role, (topic, tag) in entry.tags().items():
        with _misfit_at(_key_of(role)):
            if topic != entry.endpoint or tag is None:
                raise ValueError(f"{role}: the format {entry.format} needs a `tag`, and no `topic`")
            entry.point(tag)


def check_writes(entry: Entry, commands: Commands) -> None:
    """Raise `Misfit` unless the tags of this channel can be written without touching any other."""
    with _misfit_at("commands"):
        if problem := _problem_with(entry, commands):
            raise ValueError(problem)


def _problem_with(entry: Entry, commands: Commands) -> str | None:
    if commands.topic:
        return f"the format {entry.format} writes to its `endpoint`, and takes no `topic`"
    read = {role: tag or "" for role, (_, tag) in entry.tags().items() if not role.startswith("echo")}
    owners = {cell: role for role, tag in read.items() for cell in cells(entry, tag)}
    for tag in commands.written:
        if taken := next((owners[cell] for cell in cells(entry, tag) if cell in owners), None):
            return f"{tag} is written, and overlaps {taken}"
        owners |= dict.fromkeys(cells(entry, tag), tag)
        if isinstance(register := entry.point(tag), Register):
            if register.table != "holding" or register.type.startswith("bit"):
                return f"{tag} is written, so it must be one or more whole holding registers"
            if commands.strings and tag in commands.parameters and not register.type.startswith("string"):
                return f"with `strings`, {tag} must be of a string type"
            if tag in (commands.id, commands.withdraw, commands.checksum):
                register.encode(_LARGEST_CHECKSUM if tag == commands.checksum else commands.max_id)
    return None


@contextmanager
def _misfit_at(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise Misfit((key,), str(error)) from None


def _key_of(role: str) -> str:
    if role in ("state", "mode", "quality", "pulse"):
        return role
    return "sensors" if role.startswith("sensor") else "commands"
