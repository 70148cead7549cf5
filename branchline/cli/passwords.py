"""Keeping a database password that was typed on the command line from being shown again."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from agents.store.address import without_password


def _was_typed() -> bool:
    return any(argument != without_password(argument) for argument in sys.argv)


def hidden(message: str) -> str:
    """A URL in the wrong place is quoted as an extra argument, or as a file that is missing."""
    return without_password(message) if _was_typed() else message


def hide_from_process_list() -> None:
    """It was visible until now, so the docs advise PGPASSWORD or ~/.pgpass."""
    if _was_typed():
        with suppress(ImportError):
            from setproctitle import setproctitle

            setproctitle(" ".join(map(without_password, sys.orig_argv)))


@contextmanager
def hidden_in_errors() -> Iterator[None]:
    try:
        yield
    except click.ClickException as error:
        if (message := hidden(error.format_message())) != error.format_message():
            raise click.UsageError(message) from None
        raise
