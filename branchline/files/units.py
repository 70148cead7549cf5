"""The units that people write in and around a table's headings, and the numbers under them."""

import re
from decimal import Decimal
from typing import Literal
from unicodedata import normalize

from branchline.files.cells import NumberCell
from branchline.files.numbers import DecimalMark, plain_number

Quantity = Literal["number", "time", "length", "speed"]

_SPELLINGS = {
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds sek sekunden \" ''",
    "min": "mins minute minutes minuten '",
    "h": "hr hrs hour hours std stunden",
    "d": "day days tage",
    "mm:ss": "m:ss min:s min:sec min:sek m:s",
    "hh:mm": "h:mm h:min hh:min h:m",
    "hh:mm:ss": "h:mm:ss",
    "m": "metre metres meter meters",
    "ft": "feet",
    "%": "percent pct prozent",
}
_SHORT = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PARTS = {"%": 100, "‰": 1000, "ppm": 1_000_000}
UNITS: dict[Quantity, frozenset[str]] = {
    "time": frozenset({"ms", "s", "min", "h", "d", "mm:ss", "hh:mm", "hh:mm:ss"}),
    "length": frozenset({"mm", "cm", "m", "km", "ft"}),
    "speed": frozenset({"m/s", "mm/s", "m/min", "km/h"}),
    "number": frozenset(_PARTS),
}
KNOWN_UNITS = frozenset[str]().union(*UNITS.values())

_PER_PIECE = re.compile(r"/(pcs?|pieces?|parts?|units?|products?|items?|cycles?|stk?|stück)$")
_NAMED = re.compile(r"(?:\bin\s+|\b(?:units?|einheit)\s*[:=]?\s*)([\w:/%]+)")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BARE_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_NUMBER_AND_UNIT = re.compile(r"([\d.]+)\s*(\D+)")
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")


def plain_unit(text: str) -> str:
    """Return a unit in its short spelling. What is no unit comes back too, for an error to quote.

    >>> [plain_unit(text) for text in ("(in Minutes)", "sec./part", "pcs per hour", "weeks")]
    ['min', 's', 'pcs/h', 'weeks']
    """
    text = normalize("NFKC", text[:200]).lower().strip("()[] ").removeprefix("in ").replace(" per ", "/")
    words = (word.strip(". ") for word in text.split("/"))
    return _PER_PIECE.sub("", "/".join(_SHORT.get(word, word) for word in words))


def is_rate(unit: str) -> bool:
    """Return whether a unit counts per minute or longer, as `pcs/h` does. No key of ours is such a rate."""
    return unit not in KNOWN_UNITS and unit.endswith(("/min", "/h", "/d", "/shift", "/week", "/year"))


def units_in(text: str, *, brackets: bool = True) -> set[str]:
    """Return the units that a title or a remark names, as in `Times (min)` or `All times in seconds`."""
    text = normalize("NFKC", text[:500]).lower()
    found = _NAMED.findall(text) + (_BRACKETED.findall(text) if brackets else [])
    return {plain_unit(each.rstrip(":")) for each in found} & KNOWN_UNITS


def measured(cell: str, quantity: Quantity, unit: str, mark: DecimalMark | None) -> tuple[str, str]:
    """Return a cell as a model reads it, and any doubt about that. Raises `ValueError`.

    `unit` is that of the column. A unit in the cell, typed or shown by its format, outranks it.

    >>> [measured(cell, "time", unit, ",")[0] for cell, unit in (("1,5", "min"), ("1:30", "mm:ss"))]
    ['1.5 min', '90.0 s']
    """
    text = cell
    if isinstance(cell, NumberCell):
        text, unit, mark = cell.number, plain_unit(cell.unit) or unit, "."
    if quantity == "time" and (clock := _CLOCK.fullmatch(text)):
        return _clock_time(clock, unit, isinstance(cell, NumberCell))
    text = plain_number(text, mark)
    if (own := _NUMBER_AND_UNIT.fullmatch(text)) and plain_unit(own[2]) in UNITS[quantity]:
        text, unit = own[1], plain_unit(own[2])
    if not unit or not _BARE_NUMBER.fullmatch(text):
        return text, ""
    number = Decimal(text)
    if quantity == "number":
        return (f"{number / _PARTS[unit]:f}" if unit in _PARTS else text), ""
    if ":" in unit and number:
        raise ValueError(f"{cell!r} is not written as {unit}; write it so, or with its unit as in 90 s")
    return f"{number:f} {'s' if ':' in unit else unit}", ""


def _clock_time(clock: re.Match[str], unit: str, is_workbook_time: bool) -> tuple[str, str]:
    """A spreadsheet takes a typed `1:30` for hours and minutes, so only the heading tells what was meant."""
    first, second, fraction = int(clock[1]), int(clock[2]), float("0." + (clock[4] or ".0")[1:])
    if clock[3]:
        seconds = first * 3600 + second * 60 + int(clock[3]) + fraction
        if unit != "mm:ss" or seconds % 60 or not seconds:
            return f"{seconds} s", ""
        if not first:
            return f"{seconds} s", "times with two colons are hours, minutes and seconds, despite the heading"
    elif unit in ("mm:ss", "min") or clock[4] or not first + second:
        return f"{first * 60 + second + fraction} s", ""
    elif unit in ("hh:mm", "h"):
        return f"{first * 3600 + second * 60} s", ""
    elif is_workbook_time and unit in ("", "hh:mm:ss"):
        doubt = "times such as 1:30 are hours and minutes; if they are not, put (mm:ss) in the heading"
        return f"{first * 3600 + second * 60} s", doubt
    raise ValueError(
        f"{clock[0]!r} may mean {first} min {second} s or {first} h {second} min; "
        + ("write it with its unit" if clock[3] else "put (mm:ss) or (hh:mm) in the heading")
    )
