"""InfluxDB's line protocol, which is what Telegraf sends by default."""

import re
from collections.abc import Iterator
from typing import Any

# No pattern gives back what it has taken, so the time is linear in the text's length.
_KEY = r"(?:[^\\ ,=\n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"\r\n]++'
_PAIR = re.compile(rf"({_KEY})=({_KEY})")
_FIELD = re.compile(rf"({_KEY})=({_VALUE})")
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,\n]|\\.)++)(?P<tags>(?:,{_KEY}={_KEY})*+)"
    rf" (?P<fields>{_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
    r"(?: (?P<time>-?[0-9]{1,20}))?[ \r]*+(?:\n|\Z)"
)
_BETWEEN_LINES = re.compile(r"(?:\s|#[^\n]*+)*+")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def metrics(text: str) -> Iterator[dict[str, Any]]:
    """In the shape of Telegraf's JSON. Raises `ValueError`.

    >>> [each["fields"] for each in metrics('mill,host=a State=6i,On=t,Note="a, b" 1790000000000000000')]
    [{'State': 6, 'On': True, 'Note': 'a, b'}]
    """
    position = 0
    while (gap := _BETWEEN_LINES.match(text, position)) and (position := gap.end()) < len(text):
        if (line := _LINE.match(text, position)) is None:
            number = text.count("\n", 0, position) + 1
            raise ValueError(f"line {number} is neither JSON nor line protocol")
        position = line.end()
        yield {
            "name": _unescaped(line["name"]),
            "tags": {_unescaped(key): _unescaped(value) for key, value in _PAIR.findall(line["tags"])},
            "fields": {_unescaped(key): _value(value) for key, value in _FIELD.findall(line["fields"])},
            "timestamp": line["time"] and int(line["time"]),
        }


def _value(text: str) -> object:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if re.fullmatch(r"-?[0-9]{1,20}[iu]", text):
        return int(text[:-1])
    if re.fullmatch(r"[-+.0-9eE]+", text):
        return float(text)
    return _BOOLEANS.get(text.lower())


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)
