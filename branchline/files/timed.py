"""Lists of operations in one cell or flag, each of which may have its time: `rough=40s; finish=1.5 min`."""

import re

from branchline.files.numbers import plain_number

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


def name_and_time(item: str) -> tuple[str, str | None]:
    """Raises `ValueError` if the time could mean two things.

    >>> [name_and_time(each) for each in ("rough=40", "finish: 1,5 min", "op:10")]
    [('rough', '40'), ('finish', '1.5 min'), ('op:10', None)]
    """
    found = _TIMED.fullmatch(item) if len(item) < _LONGEST else None
    return (
        (found[1].strip(), plain_number(found[2], None if "," in found[2] else "."))
        if found
        else (item, None)
    )


def as_step(item: str) -> str | dict[str, str]:
    name, time = name_and_time(item)
    return name if time is None else {"do": name, "time": time}
