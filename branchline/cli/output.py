"""Printing for people and for programs. Users' text is never read as markup."""

import functools
import json
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

# rich is imported on use, so that a command that prints plain lines starts sooner.
if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on stdout.")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal or a log reader would act on."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    shown = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not shown.is_terminal:
        shown.width = 200
    return shown


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> "Table":
    """Numbers get six significant digits, and None a dash."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    built = Table(title=title and Text(printable(title)), title_justify="left", box=box.SIMPLE_HEAD)
    for header in headers:
        built.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        built.add_row(*map(_cell, row))
    return built


def _cell(value: object) -> "Text":
    from rich.text import Text

    if isinstance(value, Text):
        return value
    if value is None:
        return Text("-")
    return Text(f"{value:.6g}" if isinstance(value, float) else printable(str(value)))


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def log_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Start logging as --log-level and --log-format say."""

    @click.option(
        "--log-level",
        type=click.Choice(["debug", "info", "warning", "error"]),
        default="info",
        show_default=True,
        help="The least that is logged.",
    )
    @click.option(
        "--log-format",
        type=click.Choice(["text", "json"]),
        default="text",
        show_default=True,
        help="Plain lines, or one JSON object a line.",
    )
    @functools.wraps(function)
    def call(*arguments: Any, log_level: str, log_format: str, **others: Any) -> Any:
        start_logging(log_level, log_format)
        return function(*arguments, **others)

    return call


def logs_are_json() -> bool:
    return not any(isinstance(handler.formatter, _OneLine) for handler in logging.getLogger().handlers)


def start_logging(level: str = "info", style: str = "text") -> None:
    """Log to stderr, as `text` or as one `json` object a line."""
    handler = logging.StreamHandler()
    if style == "json":
        from pythonjsonlogger.json import JsonFormatter

        names = {"levelname": "level", "name": "logger"}
        handler.setFormatter(
            JsonFormatter("{levelname}{name}{message}", style="{", rename_fields=names, timestamp=True)
        )
    else:
        handler.setFormatter(_OneLine("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S"))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
