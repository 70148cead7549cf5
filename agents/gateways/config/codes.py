"""The key `codes`: the numbers that a PLC uses in place of names."""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from bus.messages import MAX_COMMAND_ID, Action
from pta_mpc.model.errors import Misfit
from pta_mpc.model.values import FileModel, Name

INT_MAX = 32767
"""The largest number that a PLC's INT holds."""
ACTION_CODES: Mapping[Action, int] = {"load": 1, "process": 2, "move": 3, "unload": 4}

Code = Annotated[int, Field(ge=1, le=MAX_COMMAND_ID)]


class Codes(FileModel):
    """Numbers in place of names. 0 always means none."""

    actions: dict[Action, Code] = Field(default_factory=dict)
    """In place of load 1, process 2, move 3, unload 4."""
    stations: dict[Name, Code] = Field(default_factory=dict)
    operations: dict[Name, Code] = Field(default_factory=dict)
    products: dict[Name, Code] = Field(default_factory=dict)
    """Products that are not listed are given a number."""
    types: dict[Name, Code] = Field(default_factory=dict)
    """A type or a carrier whose name is a number needs no entry."""
    carriers: dict[Name, Code] = Field(default_factory=dict)
    verdicts: dict[Name, Code] = Field({"reject": 2})
    """1, unless it is listed, is no verdict."""
    max_product: int = Field(INT_MAX, ge=255, le=MAX_COMMAND_ID)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        refuse_shared_codes({**ACTION_CODES, **self.actions}, ("actions",))
        for kind in ("types", "carriers", "verdicts"):
            refuse_shared_codes(getattr(self, kind), (kind,))
        return self

    def number(self, kind: str, name: str) -> int | None:
        """Return the code of a name in one of the tables, such as `stations`, or None if it has none."""
        table: dict[str, int] = getattr(self, kind)
        if name not in table and kind in ("types", "carriers") and re.fullmatch("[0-9]{1,10}", name):
            return (
                int(name) if 1 <= int(name) <= self.max_product and int(name) not in table.values() else None
            )
        return table.get(name)


def refuse_shared_codes(table: Mapping[str, int] | Mapping[Action, int], path: tuple[str, ...]) -> None:
    owners: dict[int, str] = {}
    for name, code in table.items():
        if owners.setdefault(code, name) != name:
            raise Misfit(path, f"{owners[code]!r} and {name!r} have the same code {code}")
