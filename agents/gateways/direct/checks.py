"""The mistakes that an entry for OPC UA or Modbus can hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from agents.gateways.direct.addresses import Endpoint, Register
from agents.gateways.direct.settings import Connection
from pta_mpc.model.errors import Misfit

if TYPE_CHECKING:
    from agents.gateways.config import Commands, Gateway

_LARGEST_CHECKSUM = 32748


def cells(gateway: "Gateway", tag: str) -> set[object]:
    """What a tag takes up in its PLC, however it is spelt."""
    if isinstance(point := gateway.point(tag), Register):
        return {(gateway.server, point.table, address) for address in range(point.address, point.end)}
    return {(gateway.server, point)}


def check_reads(gateway: "Gateway") -> None:
    """Raises `ValueError`."""
    if gateway.topic or gateway.device or gateway.match or not gateway.endpoint:
        raise ValueError(
            f"the format {gateway.format} needs an `endpoint`, and no `topic`, `device` or `match`"
        )
    with _misfit_at("endpoint"):
        Endpoint.parse(gateway.format, gateway.endpoint)
    if (
        gateway.format == "modbus"
        and (own := gateway.connection)
        and own != Connection(interval=own.interval)
    ):
        raise Misfit(("connection",), "Modbus has neither logins nor certificates")
    for role, (topic, tag) in gateway.tags().items():
        with _misfit_at(_key_of(role)):
            if topic != gateway.endpoint or tag is None:
                raise ValueError(f"{role}: the format {gateway.format} needs a `tag`, and no `topic`")
            gateway.point(tag)


def check_writes(gateway: "Gateway", commands: "Commands") -> None:
    """Of one channel. Raises `Misfit`."""
    with _misfit_at("commands"):
        if problem := _problem_with(gateway, commands):
            raise ValueError(problem)


def _problem_with(gateway: "Gateway", commands: "Commands") -> str | None:
    if commands.topic:
        return f"the format {gateway.format} writes to its `endpoint`, and takes no `topic`"
    read = {role: tag or "" for role, (_, tag) in gateway.tags().items() if not role.startswith("echo")}
    owners = {cell: role for role, tag in read.items() for cell in cells(gateway, tag)}
    for tag in commands.written:
        if taken := next((owners[cell] for cell in cells(gateway, tag) if cell in owners), None):
            return f"{tag} is written, and overlaps {taken}"
        owners |= dict.fromkeys(cells(gateway, tag), tag)
        if isinstance(register := gateway.point(tag), Register):
            if register.table != "holding" or register.type.startswith("bit"):
                return f"{tag} is written, so it must be one or more whole holding registers"
            if commands.strings and tag != commands.id and not register.type.startswith("string"):
                return f"with `strings`, {tag} must be of a string type"
            if tag in (commands.id, commands.checksum):
                register.encode(commands.max_id if tag == commands.id else _LARGEST_CHECKSUM)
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
