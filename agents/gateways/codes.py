"""A command as the values of tags."""

import logging
import zlib
from collections.abc import Iterable

from pydantic import BaseModel

from agents.gateways.config import Codes, Commands
from agents.gateways.config.codes import ACTION_CODES
from agents.gateways.values import Reading, as_text, normalise, shown
from agents.port import PortContext
from bus.messages import Command
from pta_mpc.model.values import MAX_NAME_LENGTH

log = logging.getLogger("branchline.gateway")

CHECKSUM_BASE, CHECKSUM_MODULUS = 251, 32749
"""The modulus is the largest prime that fits a PLC's INT."""
MAX_NUMBERED = 100_000


class ProductNumber(BaseModel):
    number: int


def checksum(numbers: Iterable[int]) -> int:
    """Of the id, action, destination, product, operations, type and carrier, in that order.

    >>> checksum([17, 3, 2, 0])
    28525
    """
    total = 0
    for number in reversed(list(numbers)):
        total = (total * CHECKSUM_BASE + number) % CHECKSUM_MODULUS
    return total


class Coder:
    def __init__(self, codes: Codes, context: PortContext) -> None:
        self._codes, self._context = codes, context
        self._actions = {str(action): code for action, code in {**ACTION_CODES, **codes.actions}.items()}
        self._numbers = {
            product: record.number for product, record in context.load("number", ProductNumber).items()
        }
        self._taken = {*self._numbers.values(), *codes.products.values()}

    def values(self, tags: Commands, id: int, command: Command | None) -> dict[str, int | str]:
        """All but the id itself. Without a command, those of one that does nothing."""
        named = _named(tags, command) if command else [("", None)] * len(tags.terms)
        if tags.strings:
            return {tag: name or "" for tag, (_, name) in zip(tags.terms, named, strict=True) if tag}
        numbers = [self._code(kind, name) or 0 if name else 0 for kind, name in named]
        values: dict[str, int | str] = {
            tag: number for tag, number in zip(tags.terms, numbers, strict=True) if tag
        }
        if tags.checksum:
            values[tags.checksum] = checksum([id, *numbers])
        return values

    def problem_with(self, tags: Commands, command: Command) -> str | None:
        """Why these tags cannot say the command. A 0 in place of a name would have the PLC do another."""
        if tags.operations and len(command.operations or ()) > len(tags.operations):
            return "the gateway file has too few tags for its operations"
        if tags.product_code == "carrier" and not command.carrier:
            return "the PLC knows products by their carrier, and the order names none"
        for kind, name in () if tags.strings else _named(tags, command):
            if name and kind not in ("actions", "products") and not self._codes.number(kind, name):
                return f"codes.{kind} in the gateway file has no number for {name}"
        return None

    def verdict(self, reading: Reading) -> str | None:
        """None: go on as ordered. A value without a name is passed on as it is, and holds the product."""
        for name, code in self._codes.verdicts.items():
            if reading.code == code or reading.trusted == normalise(name):
                return name
        if reading.code in (1, "OK"):
            return None
        text = as_text(reading.value) if isinstance(reading.code, str) else shown(reading.code)
        return "".join(each if each.isprintable() else "?" for each in text[:MAX_NAME_LENGTH])

    def release(self, product: str) -> None:
        """The product has left the plant, so its number is free."""
        if number := self._numbers.pop(product, None):
            self._taken.discard(number)
            self._context.save("number", product, None)

    def _code(self, kind: str, name: str) -> int | None:
        if kind == "actions":
            return self._actions[name]
        return self._number(name) if kind == "products" else self._codes.number(kind, name)

    def _number(self, product: str) -> int:
        if listed := self._codes.products.get(product):
            return listed
        if number := self._numbers.pop(product, None):
            self._numbers[product] = number
            return number
        largest = self._codes.max_product
        # Products that leave by a station without tags are never released, so the longest unused makes room.
        while self._numbers and len(self._taken) >= min(largest, MAX_NUMBERED):
            self.release(next(iter(self._numbers)))
        own = product.isascii() and product.isdecimal() and 1 <= int(product) <= largest
        # From the id alone, so that hosts agree on it.
        number = int(product) if own else zlib.crc32(product.encode()) % largest + 1
        for _ in self._taken:
            if number not in self._taken:
                break
            number = number % largest + 1
        self._numbers[product] = number
        self._taken.add(number)
        self._context.save("number", product, ProductNumber(number=number))
        log.info("product %s has the number %d", product, number, extra={"product": product})
        return number


def _named(tags: Commands, command: Command) -> list[tuple[str, str | None]]:
    """For each of `tags.terms`, its table of codes and the name to write. Without a tag there is none."""
    operations, carrier = command.operations or (), ("carriers", command.carrier)
    named = [
        ("actions", command.action),
        ("stations", command.to),
        carrier if tags.product_code == "carrier" else ("products", command.product),
        *(
            ("operations", operations[n] if n < len(operations) else None)
            for n in range(len(tags.operations) or 1)
        ),
        ("types", command.type),
        carrier,
    ]
    return [(kind, name if tag else None) for tag, (kind, name) in zip(tags.terms, named, strict=True)]
