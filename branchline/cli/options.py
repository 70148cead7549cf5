"""The options of every command that talks to a broker."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from branchline.files.text import read_text
from bus.broker import DEFAULT_URL, Broker
from bus.topics import DEFAULT_PREFIX
from pta_mpc.errors import InputError
from pta_mpc.layout import Layout
from pta_mpc.values import MAX_AMOUNT, parse_seconds

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

prefix_option = click.option(
    "--prefix", default=DEFAULT_PREFIX, show_default=True, help="The first level of every topic."
)
_OPTIONS = (
    click.option(
        "--broker",
        default=DEFAULT_URL,
        show_default=True,
        metavar="URL",
        help="mqtt://host:port or mqtts://host:port.",
    ),
    prefix_option,
    click.option("--ca", type=_FILE, help="The CA that signed the broker's certificate."),
    click.option("--cert", type=_FILE, help="The client's certificate."),
    click.option("--key", type=_FILE, help="The client's private key."),
    click.option(
        "--credentials",
        type=_FILE,
        help="A file with user:password.  [default: BRANCHLINE_USER and BRANCHLINE_PASSWORD]",
    ),
)


def broker_at(
    url: str,
    ca: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
    credentials: Path | None = None,
) -> Broker:
    broker = Broker.from_url(url)
    if (ca or cert or key) and not broker.tls:
        raise InputError(f"--broker: certificates need mqtts://, not {url}")
    user, password = os.environ.get("BRANCHLINE_USER"), os.environ.get("BRANCHLINE_PASSWORD")
    if credentials:
        user, colon, password = read_text(credentials).strip("\r\n").partition(":")
        if not colon:
            raise InputError(f"{credentials}: write user:password on one line")
    return replace(broker, ca=ca, certificate=cert, key=key, user=user, password=password)


def broker_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options, and pass `broker` and `prefix`."""

    @functools.wraps(command)
    def with_broker(
        broker: str,
        ca: Path | None,
        cert: Path | None,
        key: Path | None,
        credentials: Path | None,
        **rest: Any,
    ) -> None:
        command(broker=broker_at(broker, ca, cert, key, credentials), **rest)

    decorated: Callable[..., None] = with_broker
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


class _Number(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, parse: Callable[[Any], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = float(self._parse(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if not 0 <= number <= MAX_AMOUNT:
            self.fail(f"{value} is not a finite number from 0 up", param, ctx)
        return number


AMOUNT = _Number("number", float)
SECONDS = _Number("seconds", parse_seconds)


def split_names(values: tuple[str, ...], layout: Layout) -> list[str]:
    """Split each value at its commas, unless it is a name as it stands."""
    whole = layout.station.keys() | layout.operations
    return [
        name
        for value in values
        for name in ([value] if value in whole else map(str.strip, value.split(",")))
        if name
    ]
