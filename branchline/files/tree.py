"""YAML and JSON as a tree in which every scalar is still the text that was typed.

YAML would read the ids `010`, `1.10` and `NO` as 8, 1.1 and false. Only the model knows which
scalars are numbers, so they are left to `conform`.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import yaml

from branchline.files.text import StrPath, read_text
from pta_mpc.model.errors import InputError

MAX_DEPTH = 32
MAX_VALUES = 3_000_000
MAX_ALIASED_VALUES = 500_000

Place = Sequence[str | int]

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_TOO_MANY = f"more than the limit of {MAX_VALUES:,} values"
_LONG_FILE = 100_000
"""The number of characters from which a file is measured before it is built."""
_DEPTH_CHANGE = {
    yaml.MappingStartEvent: 1,
    yaml.SequenceStartEvent: 1,
    yaml.MappingEndEvent: -1,
    yaml.SequenceEndEvent: -1,
}
_JSON_EXTRAS = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)|,(?=\s*[\]}])', re.DOTALL)


class Bare(str):
    """A scalar written without quotes, which may be meant as a number, a truth value or null."""

    __slots__ = ()


class Rejoined(Bare):
    """A value in braces that YAML had cut at a comma between digits, as in `{cure: 5,5 min}`."""

    __slots__ = ()


class AfterComma(Bare):
    """An item in brackets with a digit on each side of the comma before it, which may be a decimal comma."""

    __slots__ = ()


class _Mapping(dict[str, Any]):
    __slots__ = ("lines",)
    lines: dict[str, int]


class _List(list[Any]):
    __slots__ = ("lines",)
    lines: list[int]


@lru_cache(maxsize=4096)
def fold(key: str) -> str:
    """A key without its letter case and separators: `Waiting Price` is `waiting_price`."""
    return re.sub(r"[\s_-]+", "", key).casefold()


@dataclass
class Document:
    path: StrPath
    text: str

    @classmethod
    def read(cls, path: StrPath) -> "Document":
        return cls(path, read_text(path))

    @cached_property
    def root(self) -> Any:
        return self._parse(hollow=False)

    @cached_property
    def outline(self) -> Any:
        """The tree as far as it tells the file's kind and size. In a long file, a list's entries are blank.

        Counting entries takes a fraction of the time and memory that building them does.
        """
        return self.root if len(self.text) < _LONG_FILE else self._parse(hollow=True)

    def _parse(self, hollow: bool) -> Any:
        if str(self.path).lower().endswith(".json"):
            return self._json(hollow)
        if self.text.lstrip().startswith("{"):
            with suppress(InputError):
                return self._json(hollow)
        return self._yaml(self.text, hollow)

    def error(self, place: Place, cause: str) -> InputError:
        """An error that names the file, the line and the keys that lead to the value."""
        line = self._line(place)
        keys = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
        return self._error_at(line, f"{keys}: {cause}" if keys else cause)

    def _error_at(self, line: int | None, cause: str) -> InputError:
        cause = " ".join(cause.splitlines())
        shown = cause if len(cause) <= 500 else f"{cause[:300]} … {cause[-150:]}"
        return InputError(f"{self.path}:{line}: {shown}" if line else f"{self.path}: {shown}")

    def _line(self, place: Place) -> int | None:
        node, line = self.__dict__.get("root") or self.outline, None
        if not isinstance(node, _Mapping | _List):
            # The JSON parser keeps no positions, but JSON is nearly always YAML too.
            with suppress(_Refusal, yaml.YAMLError, UnicodeError):
                return _Builder(self.text.replace("\t", " ")).line_of(place)
        for step in place:
            if isinstance(node, _List) and isinstance(step, int) and step < len(node.lines):
                node, line = node[step], node.lines[step]
            elif isinstance(node, _Mapping):
                key = str(step) if step in node else {fold(key): key for key in node}.get(fold(str(step)))
                if key is not None:
                    node, line = node[key], node.lines.get(key, line)
        return line

    def _json(self, hollow: bool) -> Any:
        blank: dict[str, Any] = {}

        def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            if hollow and not any(isinstance(value, dict | list) for _, value in pairs):
                return blank
            built: dict[str, Any] = {}
            for key, value in pairs:
                if key in built:
                    self._yaml(self.text.replace("\t", " "))  # Raises the same, with the line.
                    raise self._error_at(None, f"the key {key!r} appears twice")
                built[key] = value
            return built

        def parse(text: str) -> Any:
            bare = lru_cache(Bare)
            return json.loads(
                text, object_pairs_hook=mapping, parse_int=bare, parse_float=bare, parse_constant=bare
            )

        if not self.text.strip():
            return None
        try:
            try:
                root = parse(self.text)
            except json.JSONDecodeError:
                # Editors allow comments and trailing commas.
                root = parse(_JSON_EXTRAS.sub(lambda m: m[1] or "\n" * m[0].count("\n"), self.text))
        except json.JSONDecodeError as error:
            cause = f"not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
            raise self._error_at(error.lineno, cause) from None
        except RecursionError:
            raise self._error_at(None, _TOO_DEEP) from None
        if hollow:
            return root
        level = [root]
        for _ in range(MAX_DEPTH):
            level = [
                child
                for node in level
                if isinstance(node, dict | list)
                for child in (node.values() if isinstance(node, dict) else node)
                if isinstance(child, dict | list)
            ]
        if level:
            raise self._error_at(None, _TOO_DEEP)
        return root

    def _yaml(self, text: str, hollow: bool = False) -> Any:
        builder = _Builder(text, hollow)
        try:
            return builder.build()
        except _Refusal as refusal:
            raise self._error_at(builder.line, str(refusal)) from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else builder.line
            if "nesting depth" in str(error.problem):
                raise self._error_at(line, _TOO_DEEP) from None
            cause = f"not valid YAML: {error.problem}"
            if error.context and error.context_mark:
                cause += f" ({error.context} from line {error.context_mark.line + 1})"
            indent = re.match(r"\s*", "".join(text.split("\n")[line - 1 : line]))
            if indent and indent[0].strip(" "):
                cause += "; indent with plain spaces, not tabs"
            raise self._error_at(line, cause) from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise self._error_at(None, f"not valid YAML: {str(error).splitlines()[0]}") from None


class _Refusal(Exception):
    pass


def _events(text: str) -> Iterator[Any]:
    yield from iter(_Loader(text).get_event, None)


class _Builder:
    """Builds from the parser's events, so that a limit stops the reading where it is passed."""

    def __init__(self, text: str, hollow: bool = False) -> None:
        self.line = 1
        self._events = _events(text)
        self._hollow = hollow
        self._last_scalar: Any = None
        self._values = 0
        self._aliased = 0
        self._deepest = 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}

    def build(self) -> Any:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                line = self._start_line(event)
                node = self._node(event, 1)
                if node != "" and root is not None:
                    self.line = line
                    raise _Refusal("a second document starts here; a file holds one")
                if node != "":
                    root = node
        return root

    def line_of(self, place: Place) -> int | None:
        """Return the line of the last step of `place` that the text has, and read no further than that."""
        event, line = next((each for each in self._events if isinstance(each, yaml.NodeEvent)), None), None
        for step in place:
            in_mapping = isinstance(event, yaml.MappingStartEvent)
            if not isinstance(event, yaml.CollectionStartEvent):
                break
            for index, first in enumerate(self._events):
                if isinstance(first, yaml.CollectionEndEvent):
                    return line
                event = next(self._events) if in_mapping else first
                if fold(getattr(first, "value", "")) == fold(str(step)) if in_mapping else index == step:
                    line = self._start_line(first)
                    break
                if isinstance(event, yaml.CollectionStartEvent):
                    self._skip(1)
        return line

    def _skip(self, depth: int) -> int:
        """Pass over the rest of a collection, and return how many entries it has."""
        level, entries, values = depth, 0, self._values
        for event in self._events:
            change = _DEPTH_CHANGE.get(type(event), 0)
            if change < 0 and level == depth:
                break
            entries += level == depth
            values += change >= 0
            level += change
            if level > MAX_DEPTH or values > MAX_VALUES:
                self._start_line(event)
                raise _Refusal(_TOO_DEEP if level > MAX_DEPTH else _TOO_MANY)
        self._values = values
        return entries

    def _start_line(self, event: Any) -> int:
        self.line = event.start_mark.line + 1
        return self.line

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), depth)
        before, deepest, self._deepest = self._values, self._deepest, depth
        self._values += 1
        if self._values > MAX_VALUES:
            raise _Refusal(_TOO_MANY)
        if event.tag and not re.fullmatch("!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", event.tag):
            raise _Refusal(f"the tag {event.tag!r} is not supported; put text that starts with ! in quotes")
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = event.value if event.style or str(event.tag).endswith(":str") else Bare(event.value)
            self._last_scalar = event
        elif depth > MAX_DEPTH:
            raise _Refusal(_TOO_DEEP)
        else:
            node = self._list(depth) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - before, self._deepest - depth
        self._deepest = max(deepest, self._deepest)
        return node

    def _alias(self, anchor: str, depth: int) -> Any:
        if self._hollow and anchor not in self._anchors:
            return {}  # Its anchor may be in a list that was passed over.
        if anchor not in self._anchors:
            raise _Refusal(f"the alias *{anchor} names no anchor that is complete before it")
        node, size, height = self._anchors[anchor]
        self._values += size
        self._aliased += size
        self._deepest = max(self._deepest, depth + height)
        if self._aliased > MAX_ALIASED_VALUES:
            raise _Refusal(f"aliases expand to more than the limit of {MAX_ALIASED_VALUES:,} values")
        if self._deepest > MAX_DEPTH:
            raise _Refusal(_TOO_DEEP)
        return node

    def _list(self, depth: int) -> _List:
        built = _List()
        built.lines = []
        if self._hollow:
            built += [{}] * self._skip(depth)
            return built
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            built.lines.append(self._start_line(event))
            follows_digits = self._follows_digits(event)
            node = self._node(event, depth + 1)
            built.append(AfterComma(node) if follows_digits else node)
        return built

    def _follows_digits(self, event: Any) -> bool:
        """Return whether a scalar's first digit follows another's last, with only a comma between."""
        if not (isinstance(event, yaml.ScalarEvent) and event.value[:1].isdecimal() and self._last_scalar):
            return False
        end, start, last = self._last_scalar.end_mark, event.start_mark, self._last_scalar
        is_next = start is not None and (end.line, end.column + 1) == (start.line, start.column)
        return is_next and not event.style and not last.style and last.value[-1:].isdecimal()

    def _mapping(self, depth: int) -> _Mapping:
        built = _Mapping()
        built.lines = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = self._start_line(event)
            follows_digits = self._follows_digits(event)
            key = self._node(event, depth + 1)
            if not isinstance(key, str):
                raise _Refusal("a key must be plain text")
            value = self._node(next(self._events), depth + 1)
            if follows_digits and isinstance(value, Bare) and not value:
                before = next(reversed(built))
                built[before], self._last_scalar = Rejoined(f"{built[before]},{key}"), event
            elif key in built:
                self.line = line
                raise _Refusal(f"the key {key!r} appears twice, first on line {built.lines[key]}")
            else:
                built.lines[str(key)] = line
                built[str(key)] = value
        merged = built.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise _Refusal("<< merges only mappings")
            built.update({key: value for key, value in defaults.items() if key not in built})
        return built
