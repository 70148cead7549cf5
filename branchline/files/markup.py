"""XML as a tree without namespaces or letter case in its names, read within limits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError, ParserCreate

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from branchline.files.text import StrPath
from branchline.files.tree import MAX_DEPTH, MAX_VALUES
from pta_mpc.model.errors import InputError

_CHUNK = 65_536


@dataclass(slots=True)
class Element:
    tag: str
    where: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.texts).strip()

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name.lower(), default)

    def require(self, name: str) -> str:
        if not self.get(name):
            raise InputError(f"{self.where}: <{self.tag}> has no {name}")
        return self.get(name)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag.lower()]

    def below(self, tag: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag.lower():
                yield child
            yield from child.below(tag)


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    return name.rpartition("}")[2].lower()


class _Builder:
    def __init__(self, path: StrPath) -> None:
        self.parser = DefusedXMLParser(target=self)
        self._path = path
        self._open = [Element("", str(path), {})]
        self._elements = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        where = f"{self._path}:{self.parser.parser.CurrentLineNumber}"
        self._elements += 1
        if len(self._open) > MAX_DEPTH:
            raise InputError(f"{where}: nested deeper than the limit of {MAX_DEPTH} levels")
        if self._elements > MAX_VALUES:
            raise InputError(f"{where}: more than the limit of {MAX_VALUES:,} elements")
        element = Element(_local(tag), where, {_local(k): v.strip() for k, v in attributes.items()})
        self._open[-1].children.append(element)
        self._open.append(element)

    def data(self, text: str) -> None:
        self._open[-1].texts.append(text)

    def end(self, tag: str) -> None:
        self._open.pop()

    def close(self) -> Element:
        return self._open[0].children[0]


def start_tags(text: str, path: StrPath) -> Iterator[Element]:
    """Yield each element without its content, and keep none. A fault is left to `parse_xml`."""
    parser, found = ParserCreate(namespace_separator="}"), list[Element]()
    body = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        where = f"{path}:{parser.CurrentLineNumber + skipped_lines}"
        found.append(Element(_local(tag), where, {_local(k): v for k, v in attributes.items()}))

    def refuse(*_: object) -> None:
        raise ExpatError

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse
    with suppress(ExpatError):
        for offset in range(0, len(body), _CHUNK):
            parser.Parse(body[offset : offset + _CHUNK])
            yield from found
            found.clear()


def parse_xml(text: str, path: StrPath) -> Element:
    builder = _Builder(path)
    # An XML declaration must come first, so blank lines before it move behind it.
    declaration, end, rest = text.lstrip().partition(">")
    try:
        builder.parser.feed(declaration + end + text[: len(text) - len(text.lstrip())] + rest)
        builder.parser.close()
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not allowed; remove the DOCTYPE") from None
    except ParseError as error:
        cause = str(error).rpartition(": line")[0]
        raise InputError(f"{path}:{error.position[0]}: not valid XML: {cause}") from None
    return builder.close()
