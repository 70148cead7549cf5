"""Flags and value types that several commands share."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import click

from branchline.files.timed import as_step, split_at
from bus.broker import DEFAULT_URL, PASSWORD_VARIABLE, USERNAME_VARIABLE, Broker
from bus.topics import DEFAULT_PREFIX
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import MAX_AMOUNT, parse_seconds

Callback = Callable[..., Any]
BrokerChoice = Broker | Literal["embedded"] | None

_LOGIN = {
    "username": ("NAME", f"The broker's user; the password comes from {PASSWORD_VARIABLE}."),
    "password_file": ("FILE", "Read the password from this file's first line instead."),
    "ca_file": ("FILE", "With mqtts://, trust this authority, not the system's."),
    "cert_file": ("FILE", "With mqtts://, this client's certificate."),
    "key_file": ("FILE", "The certificate's key, if it is in a file of its own."),
}


def _with_flags(function: Callback, broker_flag: Callable[[Callback], Callback], simulated: bool) -> Callback:
    @functools.wraps(function)
    def call(*arguments: Any, broker: str | None, **others: Any) -> Any:
        login = {name: others.pop(name) for name in _LOGIN}
        if broker is None or (simulated and broker == "embedded"):
            return function(*arguments, broker=broker, **others)
        if broker == "embedded":
            raise InputError(
                "the embedded broker lives only inside `simulate` and `demo`; start a broker such as "
                f"Mosquitto and give its URL, such as {DEFAULT_URL}"
            )
        return function(*arguments, broker=Broker.from_url(broker, **login), **others)

    decorated: Callback = call
    for name, (metavar, text) in reversed(_LOGIN.items()):
        variable = USERNAME_VARIABLE if name == "username" else f"BRANCHLINE_{name.upper()}"
        flag = "--" + name.replace("_", "-")
        decorated = click.option(flag, metavar=metavar, envvar=variable, help=text)(decorated)
    prefix_flag = click.option(
        "--prefix",
        default=DEFAULT_PREFIX,
        envvar="BRANCHLINE_PREFIX",
        metavar="TOPIC",
        show_default=True,
        help="What stands before the plant's name in every topic.",
    )
    return broker_flag(prefix_flag(decorated))


def broker_options(function: Callback) -> Callback:
    """Pass `broker: Broker` and `prefix: str` to a command."""
    flag = click.option(
        "--broker",
        default=DEFAULT_URL,
        envvar="BRANCHLINE_BROKER",
        metavar="URL",
        show_default=True,
        show_envvar=True,
        help="mqtt://host:port, or mqtts:// for TLS.",
    )
    return _with_flags(function, flag, simulated=False)


def simulation_broker_options(function: Callback) -> Callback:
    """Pass `broker: BrokerChoice` and `prefix: str`. The broker never comes from the environment."""
    flag = click.option(
        "--broker",
        metavar="URL|embedded",
        help="Run over MQTT: on mqtt://host:port, mqtts://host:port or a private broker.",
    )
    return _with_flags(function, flag, simulated=True)


@contextmanager
def running_broker(choice: BrokerChoice) -> Iterator[Broker]:
    """The broker that was named, or else the embedded one for as long as the block lasts."""
    if isinstance(choice, Broker):
        yield choice
        return
    from bus.embedded import EmbeddedBroker

    with EmbeddedBroker() as embedded:
        yield Broker(embedded.host, embedded.port)


class _Number(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, parse: Callable[[Any], Any], above_zero: bool = False) -> None:
        self._above_zero = above_zero
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = float(self._parse(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if not 0 <= number <= MAX_AMOUNT:
            self.fail(f"{value} is not a finite number from 0 up", param, ctx)
        if self._above_zero and not number:
            self.fail("it must be above 0", param, ctx)
        return number


AMOUNT = _Number("number", float)
SECONDS = _Number("seconds", parse_seconds)
POSITIVE_SECONDS = _Number("seconds", parse_seconds, above_zero=True)
SPEED = _Number("number", float, above_zero=True)


def by_path(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    """Read the values of a flag that takes `PATH=VALUE`."""
    found: dict[str, str] = {}
    for text in given:
        path, _, value = map(str.strip, text.rpartition("="))
        if text.endswith("-"):
            raise click.BadParameter(f"{text!r} is cut short; put a path with -> in quotes, for the shell")
        if not (path and value):
            raise click.BadParameter(f"write PATH=VALUE, as in stations.rack.capacity=4, not {text!r}")
        if path in found:
            raise click.BadParameter(f"{path!r} is given twice")
        found[path] = value
    return found


set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="PATH=VALUE",
    callback=by_path,
    help="Replace a value of the layout or the scenario, as in stations.rack.capacity=4.",
)


def split_commas(values: Iterable[str]) -> list[str]:
    return [part for value in values for part in map(str.strip, value.split(",")) if part]


def split_steps(values: tuple[str, ...], layout: Layout) -> list[str | dict[str, str]]:
    """As `split_names`, and a step may have its time: `finish=70s`."""
    whole = layout.station.keys() | layout.operations
    items = (item for value in values for item in ([value] if value in whole else split_at(value, ",")))
    try:
        return [item if item in whole else as_step(item) for item in items]
    except ValueError as error:
        raise InputError(f"steps: {error}") from None


def split_names(values: tuple[str, ...], layout: Layout) -> list[str]:
    """Split each value at its commas, unless it is a name as it stands."""
    whole = layout.station.keys() | layout.operations
    return [name for value in values for name in ([value] if value in whole else split_commas([value]))]
