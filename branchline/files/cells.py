"""A workbook's number as its format shows it: `1.5 min`, `5%`, `010`, `1:30` or a date.

What a person sees in a cell is what they mean, so the format is part of the value.
"""

import re
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple, Self

_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|general|am/pm|e[+-]|.', re.IGNORECASE | re.DOTALL)
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]")
_PLACEHOLDERS = ("0", "#", "?", "general")


class NumberCell(str):
    """A workbook's own number, whose point is decimal whatever the text cells use.

    Its text is what the cell shows, which is what counts in a column of names.
    """

    __slots__ = ("number", "unit")
    number: str
    unit: str

    def __new__(cls, shown: str, number: str = "", unit: str = "") -> Self:
        cell = super().__new__(cls, shown)
        cell.number, cell.unit = number or shown, unit
        return cell


class BadCell(str):
    """A cell without a usable value. It is an error only in a column that is read."""

    __slots__ = ("cause",)
    cause: str

    def __new__(cls, shown: str, cause: str) -> Self:
        cell = super().__new__(cls, shown)
        cell.cause = cause
        return cell


class _Format(NamedTuple):
    codes: str
    """The format without its text and decoration, such as `0.0%` or `h:mm`."""
    before: str
    digits: str
    """From the first digit to the last, with any text between them, such as `00-000`."""
    after: str


def formatted(value: float, pattern: str, epoch: datetime) -> str:
    """Return the cell for a number with this format. Dates count their days from `epoch`.

    >>> [formatted(1.5, pattern, datetime.min) for pattern in ('0.0 "min"', "0%", "00.00", "[h]:mm")]
    ['1.5 min', '150%', '01.50', '36:00']
    """
    plain = f"{value:.15g}"
    if pattern == "General":
        return NumberCell(plain)
    codes, before, digits, after = _parse(pattern)
    if re.search("[dy]", codes) or re.fullmatch(r"\W*m+\W*", codes):
        return _date(value, epoch)
    if re.search("[hms]", codes):
        return _clock(value, codes)
    if after and re.search(r"\[[<>=]", pattern):
        return BadCell(plain, f"the unit of {plain} depends on a condition in its format; type the unit")
    if "%" in codes:
        return NumberCell(f"{value * 100:.15g}%", f"{value * 100:.15g}", "%")
    shown = plain
    if (padded := re.fullmatch(r"(0+)(?:\.(0+))?", digits)) and round(value, len(padded[2] or "")) == value:
        shown = f"{value:0{len(digits)}.{len(padded[2] or '')}f}"
    elif re.fullmatch(r"0+([-:/]0+)+", digits) and value.is_integer() and value >= 0:
        figures = f"{value:0{digits.count('0')}.0f}"
        extra = len(figures) - digits.count("0")
        shown = plain = figures[:extra] + digits.replace("0", "{}").format(*figures[extra:])
    return NumberCell(f"{before}{shown}{after}".strip(), plain, after.strip())


@lru_cache(maxsize=256)
def _parse(pattern: str) -> _Format:
    """Read the first section of a format, which is that for positive numbers."""
    codes, texts, places = "", list[str](), list[int]()
    for token in _TOKEN.findall(pattern):
        code = token.lower()
        if code == ";":
            break
        if code in _PLACEHOLDERS:
            places.append(len(texts))
        if token[0] in '"\\':
            texts.append(token[1:-1] if token[0] == '"' else token[1:])
        elif code in ("general", "@"):
            texts.append("")
        elif token[0] not in "_*[" or _ELAPSED.fullmatch(code):
            codes += code
            texts.append(token)
    if not places:
        return _Format(codes, "", "", "")
    first, end = places[0], places[-1] + 1
    return _Format(
        codes, "".join(texts[:first]), "".join(texts[first:end]), "".join(texts[end:]).lstrip(".,")
    )


def _date(days: float, epoch: datetime) -> str:
    from openpyxl.utils.datetime import from_excel

    try:
        moment = from_excel(days, epoch)
    except (OverflowError, ValueError):
        return BadCell("#####", f"{days:g} is formatted as a date, but is none")
    if isinstance(moment, datetime):
        return str(moment.date() if moment.time() == time.min else moment)
    return _clock(days, "h:mm:ss")


def _clock(days: float, codes: str) -> str:
    if not 0 <= days < 1e5:
        return BadCell("#####", f"{days:g} is formatted as a time, but is none")
    total = round(days * 86400, 3)
    minutes, seconds = divmod(total, 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{seconds:06.3f}".removesuffix(".000")
    whole = f"{hours}:{minutes:02}:{tail}"
    if "h" in codes:
        return NumberCell(whole if "s" in codes or seconds else f"{hours}:{minutes:02}")
    if hours and "[" not in codes:
        # A spreadsheet takes a typed 1:30 for hours and minutes, even where it shows minutes and seconds.
        return BadCell(whole, f"the cell shows {minutes:02}:{tail} but holds {whole}; write it as in 90 s")
    return NumberCell(f"{total:.15g} s", f"{total:.15g}", "s")
