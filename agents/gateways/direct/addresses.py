"""How endpoints and tags are written. Each reader raises `ValueError`, and gives one spelling for many."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple, Self
from urllib.parse import urlsplit

_SCHEMES = {
    "opcua": ("opc.tcp", 4840, "opc.tcp://host:port"),
    "modbus": ("modbus", 502, "modbus://host:port/unit, with a unit from 0 to 255"),
}
MAX_PARTS = 8
"""The number of indices and field names that may follow a node id."""
_PART = r"""\[[0-9]{1,6}\]|\."[^"]+"|\.[^".\[\]]+"""
_NODE_ID = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|(?P<uri>nsu=[^;]+;))?"
    r"(?P<id>i=[0-9]{1,10}|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|b=[A-Za-z0-9+/=]+)"
    rf"(?P<parts>(?:{_PART}){{0,{MAX_PARTS}}})"
)
BIT_TABLES = ("coil", "discrete")
_TERM = r"(?:0x[0-9a-f]{1,4}|[0-9]{1,6})"
_REGISTER = re.compile(rf"(coil|discrete|input|holding):({_TERM}(?:\+{_TERM})*)(?::(\w+))?")
_NUMBERS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip
_OLD_PREFIXES = {"1": "discrete", "3": "input", "4": "holding", "0": "coil"}
"""The first digit of the register numbers in manuals, which count from 1."""
_MAX_STRING = 240


class Endpoint(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str

    @classmethod
    def parse(cls, format: str, url: str) -> Self:
        scheme, port, pattern = _SCHEMES[format]
        if "@" in url:
            raise ValueError("an endpoint must not hold a login; give that under `connection`")
        try:
            parts = urlsplit(url)
            path = parts.path.rstrip("/")
            if format == "modbus":
                path = f"/{range(256).index(int(path[1:]))}"
            if parts.scheme == scheme and parts.hostname and parts.port != 0 and not parts.query:
                parts.hostname.encode("idna")
                return cls(scheme, parts.hostname, parts.port or port, path)
        except ValueError:
            pass
        raise ValueError(f"{url!r} is no endpoint for {format}; write {pattern}")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


def node_id(tag: str) -> str:
    """Return the one spelling of a node id, which may be followed by an index or a field.

    >>> node_id("ns=0;i=02259"), node_id('ns=3;s="Cell"."State"')
    ('i=2259', 'ns=3;s="Cell"."State"')
    """
    found = _NODE_ID.fullmatch(tag)
    number = int(found["id"][2:]) if found and found["id"].startswith("i=") else None
    if not found or (index := int(found["index"] or 0)) > 0xFFFF or (number or 0) >= 1 << 32:
        raise ValueError(
            f'{tag!r} is no node id, such as ns=3;s="Cell"."State" or ns=2;i=7; `gateway --browse` lists them'
        )
    namespace = found["uri"] or (f"ns={index};" if index else "")
    return namespace + (found["id"] if number is None else f"i={number}") + found["parts"]


Path = tuple[int | str, ...]
"""The indices and field names that lead into a node's value."""


def ways_to_read(tag: str) -> list[tuple[str, Path]]:
    """Return each node that a tag may mean, with the path into its value, the longest node id first.

    >>> ways_to_read("s=Cell.Ack[2]")
    [('s=Cell.Ack[2]', ()), ('s=Cell.Ack', (2,)), ('s=Cell', ('Ack', 2))]
    >>> ways_to_read("ns=2;i=7.Ack")
    [('ns=2;i=7', ('Ack',))]
    """
    ways: list[tuple[str, Path]] = []
    path: Path = ()
    while len(path) <= MAX_PARTS and (whole := _NODE_ID.fullmatch(tag)):
        if not whole["parts"]:
            ways.append((tag, path))
        if (last := re.search(f"(?:{_PART})$", tag)) is None:
            break
        tag, part = tag[: last.start()], last[0]
        path = (int(part[1:-1]) if part[0] == "[" else part[1:].strip('"'), *path)
    return ways


class Register(NamedTuple):
    """A value in one of Modbus's four tables. Its address is the one in the request, which counts from 0."""

    table: str
    address: int
    type: str
    low_word_first: bool = False

    @classmethod
    def parse(cls, tag: str, offset: int = 0, low_word_first: bool = False) -> Self:
        """Read a tag, and add the station's `offset` to its address.

        >>> Register.parse("holding:16+2:int32", offset=100)
        Register(table='holding', address=118, type='int32', low_word_first=False)
        """
        if (found := _REGISTER.fullmatch(tag.lower())) is None:
            raise ValueError(
                f"{tag!r} is no Modbus tag; write table:address:type, such as {_suggestion(tag)}, "
                "where the address counts from 0"
            )
        table, terms, type = found[1], found[2].split("+"), found[3] or "bool"
        for term in terms:
            if table in ("input", "holding") and _from_manual(term)[0] == table:
                raise ValueError(
                    f"{tag!r} looks like a manual's number, which counts from 1 and means "
                    f"{table}:{_from_manual(term)[1]}; if {term} is the address itself, write {int(term):#x}"
                )
        if table in BIT_TABLES and type != "bool":
            raise ValueError(f"{tag!r}: a {table} is one bit, and takes no type")
        if table not in BIT_TABLES and not _width(type):
            kinds = f"{', '.join(_NUMBERS)}, bit0 to bit15, or string1 to string{_MAX_STRING}"
            raise ValueError(f"{tag!r} must end in its type: {kinds}")
        address = offset + sum(int(term, 16 if "x" in term else 10) for term in terms)
        register = cls(table, address, type, low_word_first)
        if register.end > 1 << 16:
            raise ValueError(f"{tag!r} lies past the last address, 65535")
        return register

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + (_width(self.type) or 1)

    def decode(self, words: Sequence[int]) -> object:
        if self.type == "bool":
            return bool(words[0])
        if self.type.startswith("bit"):
            return bool(words[0] >> int(self.type[3:]) & 1)
        raw = struct.pack(f">{len(words)}H", *self._ordered(words))
        if self.type in _NUMBERS:
            return struct.unpack(f">{_NUMBERS[self.type]}", raw)[0]
        return raw[: int(self.type[6:])].partition(b"\0")[0].decode(errors="replace")

    def encode(self, value: int | str) -> list[int]:
        """Raises `ValueError` for a value that would not be read back the same."""
        width = self.end - self.address
        try:
            if self.type in _NUMBERS:
                raw = struct.pack(f">{_NUMBERS[self.type]}", value)
            else:
                raw = str(value).encode().ljust(2 * width, b"\0")
            words = self._ordered(struct.unpack(f">{width}H", raw))
            if self.decode(words) in (value, str(value)):
                return words
        except struct.error:
            pass
        raise ValueError(f"{value!r} does not fit {self}")

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_word_first and self.type in _NUMBERS else words)

    def __str__(self) -> str:
        return f"{self.table}:{self.address}:{self.type}"


Point = str | Register
"""Where a tag is: a node id, or a register."""


def _width(type: str) -> int | None:
    """Return the number of registers that a type takes, or None if there is no such type."""
    if type in _NUMBERS:
        return struct.calcsize(f">{_NUMBERS[type]}") // 2
    if (found := re.fullmatch("string([0-9]{1,3})", type)) and int(found[1]) <= _MAX_STRING:
        return (int(found[1]) + 1) // 2
    return 1 if re.fullmatch("bit([0-9]|1[0-5])", type) else None


def _from_manual(number: str) -> tuple[str | None, int]:
    found = re.fullmatch("([0134])([0-9]{4,5})", number)
    return (_OLD_PREFIXES[found[1]], int(found[2]) - 1) if found and int(found[2]) else (None, 0)


def _suggestion(tag: str) -> str:
    table, address = _from_manual(tag)
    return f"{table or 'holding'}:{address}" + ("" if table in BIT_TABLES else ":int16")
