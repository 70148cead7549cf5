"""Reading a tree of typed text the way that a model asks, and saying in plain words what does not fit."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from branchline.files.numbers import DecimalMark, plain_number
from branchline.files.timed import has_time
from branchline.files.tree import AfterComma, Bare, Rejoined, fold
from pta_mpc.model.errors import InputError, Misfit, unknown
from pta_mpc.model.values import parse_percent, parse_seconds

Model = TypeVar("Model", bound=BaseModel)
_Path = tuple[str | int, ...]

_NULLS = ("", "~", "null", "Null", "NULL")
_JSON_SCALAR = re.compile(r"true|false|-?(0|[1-9]\d{0,30})(\.\d+)?([eE][+-]?\d+)?")
_ENDS_IN_UNIT = re.compile(r"\d ?([A-Za-z]+|%)$")
_EXPECTED = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "tuple": "a list",
    "list": "a list",
    "dict": "keys with values",
    "model": "keys with values",
}


@dataclass
class Shape:
    """All that one annotation accepts, with its unions flattened."""

    scalars: set[object] = field(default_factory=set)
    words: dict[str, object] = field(default_factory=dict)
    models: list[type[BaseModel]] = field(default_factory=list)
    item: "Shape | None" = None
    value: "Shape | None" = None
    key: "Shape | None" = None
    is_time: bool = False
    most: float = 0
    """The limit on the entries of a list or a mapping."""

    @property
    def is_number(self) -> bool:
        return bool(self.scalars & {int, float})

    def add(self, annotation: Any, rules: Sequence[Any] = ()) -> "Shape":
        """Add a type, with the constraints and validators that stand round it."""
        origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
        self.is_time |= any(getattr(rule, "func", None) is parse_seconds for rule in rules)
        if origin in (tuple, list, set, frozenset, Sequence, dict, Mapping):
            limits = (rule.max_length for rule in rules if getattr(rule, "max_length", None))
            self.most = max(self.most, min(limits, default=math.inf))
        if origin is Annotated:
            own = (rule for each in arguments[1:] for rule in getattr(each, "metadata", [each]))
            self.add(arguments[0], [*rules, *own])
        elif origin in (Union, UnionType):
            for argument in arguments:
                self.add(argument, rules)
        elif origin is Literal:
            self.words.update({fold(str(word)): word for word in arguments})
        elif origin in (tuple, list, set, frozenset, Sequence):
            self.item = self.item or Shape()
            for argument in arguments or (Any,):
                if argument is not ...:
                    self.item.add(argument)
        elif origin in (dict, Mapping):
            self.key = (self.key or Shape()).add(arguments[0] if arguments else str)
            self.value = (self.value or Shape()).add(arguments[1] if arguments else Any)
        elif isinstance(origin, type) and issubclass(origin, BaseModel):
            self.models.append(origin)
        else:
            self.scalars.add(origin if origin in (str, int, float, bool, NoneType) else Any)
        return self


_ANYTHING = Shape({Any})


@cache
def _fields(*models: type[BaseModel]) -> dict[str, tuple[str, Shape]]:
    """The key and shape of each field, by its folded key."""
    fields: dict[str, tuple[str, Shape]] = {}
    for model in models:
        for name, info in model.model_fields.items():
            key = info.alias or name
            entry = fields.setdefault(fold(key), (key, Shape()))
            entry[1].add(info.annotation, info.metadata)
            fields.setdefault(fold(name), entry)
    return fields


def keys_of(model: type[BaseModel]) -> dict[str, Shape]:
    return dict(_fields(model).values())


def validate(tree: object, model: type[Model], mark: DecimalMark | None = ".") -> Model:
    """Build the model, or raise `Misfit` at the first fault."""
    conformed = _conform(tree, Shape(models=[model]), (), mark)
    try:
        return model.model_validate(conformed)
    except ValidationError as error:
        faults = [_explain(fault, conformed) for fault in error.errors(include_url=False)[:20]]
        # A union reports each of its branches; the deepest is the one that was meant.
        first = faults[0].path
        raise max((f for f in faults if f.path[: len(first)] == first), key=lambda f: len(f.path)) from None


def validate_at(where: str, model: type[Model], fields: dict[str, Any]) -> Model:
    """Build the model, or raise `InputError` with the place and the key."""
    try:
        return validate(fields, model)
    except Misfit as misfit:
        raise InputError(": ".join([where, *map(str, misfit.path[:1]), str(misfit)])) from None


def check_sizes(outline: object, model: type[BaseModel], path: _Path = ()) -> None:
    """Raise `Misfit` if one of a model's own lists or mappings is past its limit. Entries are not read."""
    for key, child in outline.items() if isinstance(outline, dict) else ():
        if entry := _fields(model).get(fold(key)):
            _check_size(child, entry[1], (*path, key))
            if len(entry[1].models) == 1:
                check_sizes(child, entry[1].models[0], (*path, key))


def _check_size(node: object, shape: Shape, path: _Path) -> None:
    is_expected = shape.item if isinstance(node, list) else shape.value
    if isinstance(node, list | dict) and is_expected and len(node) > shape.most:
        raise Misfit(path, f"has more entries than the limit of {shape.most:,}")


def _conform(node: object, shape: Shape, path: _Path, mark: DecimalMark | None) -> object:
    _check_size(node, shape, path)
    if isinstance(node, list):
        item = shape.item or _ANYTHING
        children = _with_decimal_commas(node, item, path)
        return [_conform(child, item, (*path, index), mark) for index, child in enumerate(children)]
    if isinstance(node, dict):
        if shape.models and (shape.value is None or all(fold(k) in _fields(*shape.models) for k in node)):
            return _conform_fields(node, shape.models, path, mark)
        words = shape.key.words if shape.key else {}
        built = {}
        for key, child in node.items():
            if (word := words.get(fold(key), key)) in built:
                raise Misfit((*path, key), f"the key {word!r} appears twice")
            built[word] = _conform_entry(key, child, shape.value or _ANYTHING, (*path, key), mark)
        return built
    if not isinstance(node, str):
        return node
    if isinstance(node, Rejoined) and not shape.is_number:
        raise Misfit(path, _stray(node.partition(",")[2]))
    if (
        shape.item
        and (shape.item.scalars or not shape.item.models)
        and not shape.scalars - {NoneType}
        and not shape.words
    ):
        return [_conform(node, shape.item, path, mark)]
    try:
        return _scalar(node, shape, mark)
    except ValueError as error:
        raise Misfit(path, str(error)) from None


def _with_decimal_commas(items: list[object], shape: Shape, path: _Path) -> list[object]:
    """Put together the numbers that YAML has cut at their decimal commas, as in `[1,5, 2,5]`.

    `[1,5]` is two numbers, so a comma is decimal only where a unit follows or other commas have a space.
    """
    cut = [isinstance(item, AfterComma) for item in items]
    if not any(cut):
        return items
    joined: list[object] = []
    for index, item in enumerate(items):
        has_unit = cut[index] and _is_measure(str(item))
        if has_unit and not shape.is_number:
            raise Misfit((*path, index), _stray(str(item)))
        if has_unit or (cut[index] and shape.is_number and not all(cut[1:])):
            joined[-1] = Bare(f"{joined[-1]},{item}")
        else:
            joined.append(item)
    return joined


def _is_measure(text: str) -> bool:
    """Return whether text is a number with a unit, such as `5 min` or `5%`."""
    with suppress(ValueError):
        return bool(_ENDS_IN_UNIT.search(text)) and isinstance(parse_seconds(parse_percent(text)), float)
    return False


def _conform_entry(key: str, value: object, shape: Shape, path: _Path, mark: DecimalMark | None) -> object:
    """Read the value of a key that the user chose, such as an operation or a verdict."""
    if value is not None and not (isinstance(value, Bare) and value in _NULLS):
        return _conform(value, shape, path, mark)
    if shape.is_time and value == "":
        # These would become a name that has no time.
        if _is_measure(key):
            raise Misfit(path, _stray(key))
        if has_time(key):
            raise Misfit(path, f"{key!r} is read as one name; put a colon and a space before its time")
    if not shape.scalars and (shape.item or shape.value):
        return [] if shape.item else {}
    return _conform(value, shape, path, mark)


def _stray(text: str) -> str:
    return f"stray {text!r} after a comma; write decimals with a point, and quote text with a comma"


def _conform_fields(
    node: dict[str, object], models: list[type[BaseModel]], path: _Path, mark: DecimalMark | None
) -> dict[str, object]:
    fields = _fields(*models)
    built: dict[str, object] = {}
    seen: set[str] = set()
    for typed, child in node.items():
        entry = fields.get(typed) or fields.get(fold(typed))
        if entry is None:
            if not path and (typed == "$schema" or typed.startswith("x-")):
                continue
            if all(model.model_config.get("extra") == "forbid" for model in models):
                raise Misfit((*path, typed), _unknown_key(typed, child, dict(fields.values())))
            built[typed] = _conform(child, _ANYTHING, (*path, typed), mark)
            continue
        key, shape = entry
        if key in seen:
            raise Misfit((*path, typed), f"the key {key!r} appears twice")
        seen.add(key)
        is_name = shape.scalars == {str} and child not in ("", "~")
        if child is not None and (is_name or not isinstance(child, Bare) or child not in _NULLS):
            built[key] = _conform(child, shape, (*path, key), mark)
        elif NoneType in shape.scalars:
            built[key] = None
    return built


def _unknown_key(key: str, value: object, known: Mapping[str, object]) -> str:
    if value == "" and key[:1].isdecimal():
        return _stray(key)
    if value == "" and ":" in key:
        return f"unknown key {key!r}; put a space after the colon"
    return unknown("key", key, known)


def _scalar(text: str, shape: Shape, mark: DecimalMark | None) -> object:
    kinds = shape.scalars - {NoneType}
    if isinstance(text, Bare) and kinds - {str} and text in _NULLS and shape.scalars & {NoneType, Any}:
        return None
    if shape.words and fold(text) in shape.words and str not in kinds:
        return shape.words[fold(text)]
    if kinds and kinds <= {int, float}:
        # In YAML and JSON a point is always decimal, but 1,500 is as unclear as anywhere.
        return plain_number(text, None if isinstance(text, Bare) and "," in text else mark)
    if kinds == {bool}:
        return text.strip()
    if isinstance(text, Bare) and kinds - {str} and _JSON_SCALAR.fullmatch(text.lower()):
        value = json.loads(text.lower())
        if kinds & {Any, type(value)} or (type(value) is int and float in kinds):
            return value
    return str(text)


def _explain(fault: ErrorDetails, tree: object) -> Misfit:
    path: list[str | int] = []
    node: Any = tree
    for step in fault["loc"]:  # Steps that are not in the tree name a union's branch.
        if (isinstance(node, dict) and step in node) or (isinstance(node, list) and step in range(len(node))):
            path.append(step)
            node = node[int(step)] if isinstance(node, list) else node[step]
    kind, given, context = fault["type"], fault["input"], fault.get("ctx", {})
    shown = {dict: "keys with values", list: "a list", NoneType: "nothing"}.get(type(given)) or repr(given)
    if isinstance(cause := context.get("error"), Misfit):
        return Misfit((*path, *cause.path), str(cause))
    if isinstance(cause, Exception):
        message = str(cause)
    elif kind == "missing":
        last = fault["loc"][-1]
        message = f"{last!r} is missing" if isinstance(last, str) else "the list is too short"
    elif kind == "literal_error" and isinstance(given, str):
        words = re.findall("'([^']*)'", context["expected"])
        message = unknown("value", given, words) if words else f"expected {context['expected']}, not {shown}"
    elif kind == "too_short":
        message = f"needs at least {context['min_length']}, has {context['actual_length']}"
    elif kind == "too_long":
        message = f"has more entries than the limit of {context['max_length']:,}"
    elif kind.endswith(("_type", "_parsing", "_number")) and kind.split("_")[0] in _EXPECTED:
        message = f"expected {_EXPECTED[kind.split('_')[0]]}, not {shown}"
    else:
        message = f"{re.sub('^(Input|String|Value) should', 'must', fault['msg'])}, not {shown}"
    return Misfit(tuple(path), message)
