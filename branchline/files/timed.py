"""Lists of operations in one cell or flag, each of which may have its time: `rough=40s; finish=1.5 min`."""

import re

from branchline.files.units import measured

_TIMED = re.compile(r"(.+?)(?:\s*=\s*|:\s+|:(?=.*[a-z]$))([0-9.][0-9.,:]*(?:\s*[a-z]+[\s0-9.,a-z]*)?)", re.I)
_LONGEST = 300


def split_list(cell: str) -> list[str]:
    """The names in one cell, parted by the first of `;`, `|`, a line break, `>` and `,` that it holds."""
    return split_at(cell, next((mark for mark in (";", "|", "\n", "->", ">", "→") if mark in cell), ","))


def split_at(cell: str, separator: str) -> list[str]:
    items: list[str] = []
    for item in cell.split(separator):
        # A decimal comma in a time parts nothing.
        if separator == "," and items and item[:1].isdecimal() and re.search(r"[=:]\s*\d+$", items[-1]):
            items[-1] += f",{item}"
        else:
            items.append(item)
    return [item.strip() for item in items if item.strip()]


def has_time(item: str) -> bool:
    return len(item) < _LONGEST and bool(_TIMED.fullmatch(item))


def name_and_time(item: str, unit: str = "") -> tuple[str, str | None]:
    """Return an item's name and its time, which is in `unit` unless it has its own.

    Raises `ValueError` if the time could mean two things.

    >>> [name_and_time(each) for each in ("rough=40", "finish: 1,5 min", "op:10")]
    [('rough', '40'), ('finish', '1.5 min'), ('op:10', None)]
    """
    found = _TIMED.fullmatch(item) if len(item) < _LONGEST else None
    if not found:
        return item, None
    return found[1].strip(), measured(found[2], "time", unit, None if "," in found[2] else ".")[0]


def as_step(item: str, unit: str = "") -> str | dict[str, str]:
    name, time = name_and_time(item, unit)
    return name if time is None else {"do": name, "time": time}
