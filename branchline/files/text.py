"""From a path to text, whichever way it was saved, and back."""

import codecs
import logging
import os
import re
import unicodedata
from functools import lru_cache
from pathlib import Path

from pta_mpc.model.errors import InputError

MAX_FILE_BYTES = 32 * 2**20
ENCODING_VARIABLE = "BRANCHLINE_ENCODING"

StrPath = str | os.PathLike[str]

_log = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_FENCE = re.compile(r"```\w*(\n.*\n)```", re.DOTALL)
_DECOMPOSED = re.compile(".[\u0300-\u036f\u3099\u309a]{1,8}|[\u1100-\u11ff]{2,3}")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# What other code pages look like when read as Windows-1252: runs of accents, or signs inside words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[^\x00-\x7f]{5}|[\ufffdƒ†‡ˆ‰˜¤¦¨¬¯¸]|[£¥¹³¿¾¼±¶][a-zà-ÿ]|[a-z]{2}[£¥¹¿]|(?<![\w])[À-ÿ]{3}(?!\w)"
)


def read_bytes(path: StrPath, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(Path(path))}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MiB")
    return data


def _similar_file(path: Path) -> str:
    from difflib import get_close_matches

    try:
        close = get_close_matches(path.name, [entry.name for entry in path.parent.iterdir()], 1, 0.8)
    except OSError:
        return ""
    return f"; did you mean {close[0]!r}?" if close else ""


def decode(data: bytes, path: StrPath, encoding: str | None = None, *, as_typed: bool = True) -> str:
    """The text, with `\\n` line ends. What the file marks outranks `encoding`. `as_typed`: see `as_keyed`."""
    marked = _marked_encoding(data)
    named = marked or encoding
    try:
        text = data.decode(named or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {named!r}; try utf-8, cp1252 or cp1250") from None
    except UnicodeError as error:
        if named:
            raise InputError(f"{path}: the file is not valid {named}: {error}") from None
        text = _decode_legacy(data, path)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\r\n", "\n")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{path}:{line}: a NUL byte; the file is binary or damaged")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if fenced := _CODE_FENCE.fullmatch(text.rstrip()):
        text = fenced[1]
    return as_keyed(text) if as_typed else text


def as_keyed(text: str) -> str:
    """As a keyboard gives it: names that look the same must be the same.

    macOS stores accents as characters of their own, and web pages hand out no-break spaces.
    """
    if text.isascii():
        return text
    return _DECOMPOSED.sub(lambda found: unicodedata.normalize("NFC", found[0]), text).replace("\xa0", " ")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_ENCODING.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode_legacy(data: bytes, path: StrPath) -> str:
    if encoding := os.environ.get(ENCODING_VARIABLE):
        return decode(data, path, encoding)
    text = data.decode("cp1252", errors="replace")
    if "\x00" in text:
        return text
    advice = f"save it as UTF-8, or name its code page as in {ENCODING_VARIABLE}=cp1250"
    partly_utf8 = re.search("[ÂÃ][\xa0-\xbf]", text)
    if strange := partly_utf8 or _NOT_WESTERN.search(text):
        line = text.count("\n", 0, strange.start()) + 1
        raise InputError(f"{path}:{line}: the encoding is neither UTF-8 nor plainly Windows-1252; {advice}")
    word = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)[0]
    _warn_once(f"{path} is not UTF-8 and is read as Windows-1252. If {word!r} is wrong, {advice}.")
    return text


@lru_cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def read_text(path: StrPath, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding)


def check_writable(path: Path) -> None:
    """Before long work, so that its result is not lost."""
    nearest = next(each for each in (path, *path.absolute().parents) if each.exists())
    if nearest.is_dir() == (nearest == path) or not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot be written: it is a folder, or lies in none that may be written to")


def write_text(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
