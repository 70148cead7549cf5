"""Numbers and durations as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

_NUMBER = re.compile(r"([+-]?)([\d.,]*\d(?:[ '’]\d{3}(?!\d)[\d.,]*)*)(.*)", re.DOTALL)
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_UNGROUPED = {".": re.compile(r"\d*\.?\d*"), ",": re.compile(r"\d*,?\d*")}
_CLOCK_TIME = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_MARKS: tuple[DecimalMark, ...] = (".", ",")


def _undecorated(text: str) -> str:
    """Without a currency sign, in ASCII digits, and with an accountant's minus in front."""
    if len(text) > 64:
        return text
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip("$€£¥ \t\n")
    negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _readings(digits: str) -> dict[DecimalMark, str]:
    digits = re.sub(r"[^\d.,]", "", digits)
    return {
        mark: digits.replace("," if mark == "." else ".", "").replace(",", ".")
        for mark in _MARKS
        if _GROUPED[mark].fullmatch(digits) or _UNGROUPED[mark].fullmatch(digits)
    }


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The one mark that these numbers prove, if there is one."""
    proven: set[DecimalMark] = set()
    for cell in cells:
        if (
            len(cell) < 64
            and (found := _NUMBER.fullmatch(_undecorated(cell)))
            and len(readings := _readings(found[2])) == 1
        ):
            proven.update(readings)
    return proven.pop() if len(proven) == 1 else None


def plain_number(text: str, mark: DecimalMark | None) -> str:
    """Respell a number with a decimal point and no grouping; a unit after it is kept.

    >>> plain_number("1.234,5 min", None), plain_number("0:01:30", None)
    ('1234.5 min', '90.0')
    """
    text = _undecorated(text)
    if clock := _CLOCK_TIME.fullmatch(text):
        return str(int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", ".")))
    found = _NUMBER.fullmatch(text) if len(text) < 64 else None
    if not found or not (readings := _readings(found[2])):
        return text
    if len(set(readings.values())) > 1 and mark is None:
        first, second = (f"{float(reading):.12g}" for reading in readings.values())
        raise ValueError(
            f"{text!r} may mean {first} or {second}; write it without a thousands separator, "
            "or with other than three decimals"
        )
    return found[1] + (readings.get(mark or ".") or next(iter(readings.values()))) + found[3]
