"""The value types that every file format and message shares."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationError,
    WrapValidator,
)
from pydantic_core import CoreSchema

MAX_NAME_LENGTH = 200
MAX_AMOUNT = 1e12

_SECONDS_PER = {
    unit: seconds
    for seconds, units in (
        (0.001, "ms"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86400, "d day days"),
    )
    for unit in units.split()
}
_NUMBER_AND_UNIT = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*"
_PERCENT = re.compile(r"(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})\s*%")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def parse_seconds(value: object) -> object:
    """Turn `90s`, `5 min` or `1h 30min` into seconds, and leave plain numbers to pydantic."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if len(text) < 64 and re.fullmatch(f"(?:{_NUMBER_AND_UNIT})+", text):
        parts = re.findall(_NUMBER_AND_UNIT, text)
        if all(unit in _SECONDS_PER for _, unit in parts):
            return round(sum(float(number) * _SECONDS_PER[unit] for number, unit in parts), 9)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{value!r} is not a duration; write seconds, or 90s, 5 min, 2 h") from None


def parse_percent(value: object) -> object:
    """Turn `8%` into 0.08, and leave everything else to pydantic."""
    found = _PERCENT.fullmatch(value.strip()) if isinstance(value, str) else None
    # Dividing would make 0.07 of 7%, but 0.006999… of 0.7%.
    return float(f"{found[1]}e-2") if found else value


def plain_word(word: object) -> object:
    """Case and spaces do not matter in the words that equipment sends."""
    return "".join(word.split()).lower() if isinstance(word, str) else word


def by_shape(with_keys: Any, otherwise: Any) -> WrapValidator:
    """For a value that may be written in two ways: only the faults of the way that was meant are reported."""

    @cache
    def meant(has_keys: bool) -> TypeAdapter[Any]:
        kind = with_keys if has_keys else otherwise
        return TypeAdapter(
            kind, config=None if isinstance(kind, type) else ConfigDict(coerce_numbers_to_str=True)
        )

    def validate(value: object, handler: Callable[[object], object]) -> object:
        try:
            return handler(value)
        except ValidationError:
            return meant(isinstance(value, Mapping)).validate_python(value)

    return WrapValidator(validate)


def _printable(name: str) -> str:
    if not name.strip():
        raise ValueError("a name must not be blank")
    if _UNPRINTABLE.search(name):
        raise ValueError(f"{name!r} holds a control character")
    return name


def _format_version(value: object) -> int:
    if str(value).strip() not in ("1", "1.0"):
        raise ValueError(f"this release reads format version 1, not {value!r}")
    return 1


Name = Annotated[str, Field(max_length=MAX_NAME_LENGTH), AfterValidator(_printable)]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT, allow_inf_nan=False)]
Seconds = Annotated[Amount, BeforeValidator(parse_seconds)]
PositiveSeconds = Annotated[Seconds, Field(gt=0)]
OR_PERCENT = BeforeValidator(parse_percent)
"""Lets a number also be written as a percentage, such as `8%`."""
Share = Annotated[float, Field(ge=0, le=1), OR_PERCENT]
Version = Annotated[Literal[1], BeforeValidator(_format_version)]


class FileModel(BaseModel):
    """A part of a file that people write, where an unknown key is most likely a typing error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
    )

    @classmethod
    def __get_pydantic_json_schema__(cls, core: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        """Describe each key by the docstring under its field.

        pydantic can do so itself, but reads the source at every start, whether or not a schema is wanted.
        """
        schema = handler(core)
        keys = handler.resolve_ref_schema(schema).get("properties", {})
        for model in (each for each in cls.__mro__ if issubclass(each, FileModel)):
            for name, text in _field_docstrings(model):
                if (info := cls.model_fields.get(name)) and (key := info.alias or name) in keys:
                    keys[key].setdefault("description", text)
        return schema


def _field_docstrings(model: type) -> Iterator[tuple[str, str]]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    except (OSError, TypeError, SyntaxError):  # A class that was typed at the prompt has no source.
        return
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, inspect.cleandoc(text)
