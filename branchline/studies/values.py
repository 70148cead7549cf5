"""The values that a path is to take, as people write them: `2,4,8`, `2..12` or `10s..60s:10s`."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice

from pta_mpc.model.errors import InputError

MAX_VARIANTS = 400
_AMOUNT = r"\s*(-?\d{1,15}(?:\.\d{1,15})?)\s*([a-zA-Z%]*)\s*"
_RANGE = re.compile(rf"{_AMOUNT}\.\.{_AMOUNT}(?::{_AMOUNT})?")


def values_of(path: str, given: object) -> list[str]:
    """Return each value as text. `given` is text with commas and ranges, or any collection of values.

    >>> values_of("every", "0.5..1.5 min:0.5, 1 h"), values_of("count", range(2, 5))
    (['0.5 min', '1 min', '1.5 min', '1 h'], ['2', '3', '4'])
    """
    if isinstance(given, str):
        found: Iterable[object] = (value for part in given.split(",") for value in _range(path, part.strip()))
    else:
        found = given if isinstance(given, Iterable) else [given]
    values = [str(value) for value in islice(found, MAX_VARIANTS + 1)]
    if not values or "" in values:
        raise InputError(f"{path}: a value is missing; write them as 2,4,8 or as 2..12")
    if len(values) > MAX_VARIANTS:
        raise InputError(
            f"{path}: these are more values than the limit of {MAX_VARIANTS} variants in a study"
        )
    return values


def _range(path: str, text: str) -> Iterator[str]:
    if ".." not in text:
        yield text
        return
    found = _RANGE.fullmatch(text)
    units = set(filter(None, found.groups()[1::2])) if found else set()
    if not found or len(units) > 1:
        raise InputError(
            f"{path}: write a range as 2..12, or with its step and one unit as 10s..60s:10s, not {text!r}"
        )
    first, last, step = (Decimal(number or 1) for number in found.groups()[::2])
    if first > last or step <= 0:
        raise InputError(f"{path}: the range {text!r} must rise, by a step above 0")
    if not found[5] and (first % 1 or last % 1):
        raise InputError(f"{path}: give the range {text!r} a step, as in {text}:0.1")
    unit = "".join(units)
    for index in range(int((last - first) / step) + 1):
        yield f"{(first + index * step).normalize():f}{' ' * (len(unit) > 1)}{unit}"
