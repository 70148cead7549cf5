"""Errors in what a user wrote."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""


class LayoutError(InputError):
    """A layout is invalid, or a question names something that the layout lacks."""


class Misfit(ValueError):
    """Raised inside a model's validator to point at a value below that model."""

    def __init__(self, path: tuple[str | int, ...], cause: str) -> None:
        super().__init__(cause)
        self.path = path


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is unknown, and suggest the nearest known name.

    >>> unknown("station", "ovn", ["oven", "saw"])
    "unknown station 'ovn'; did you mean 'oven'?"
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    problem = f"unknown {kind} {name!r}"
    if close := get_close_matches(name.casefold(), by_folded, n=1):
        return f"{problem}; did you mean {by_folded[close[0]]!r}?"
    if not by_folded:
        return problem
    sample = ", ".join(map(repr, list(by_folded.values())[:8]))
    return f"{problem}; choose from {sample}{', …' if len(by_folded) > 8 else ''}"
