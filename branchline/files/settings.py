"""Changing the values of a layout or a scenario that paths such as `stations.rack.capacity` name."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import reduce
from types import NoneType
from typing import Any, NamedTuple

from branchline.files.conform import Shape, keys_of, validate
from branchline.files.tree import Bare, fold
from plant_sim.scenario import Scenario
from pta_mpc.model.errors import InputError, Misfit, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Step

MAX_PATH = 1000
"""The most characters in a path, and in a value."""
_ABSENT = ("none", "null", "~")

Place = tuple[str | int, ...]
"""The keys and indexes that lead to a value in a document."""


class Changed(NamedTuple):
    scenario: Scenario
    layout: Layout
    values: dict[str, Any]
    """By path, each value as it was understood, so `2 min` is 120."""


class _Entry(NamedTuple):
    name: str
    key: str | int
    shape: Shape


def with_settings(scenario: Scenario, layout: Layout, settings: Mapping[str, object]) -> Changed:
    """Return a scenario and its layout with the value at each path replaced, checked as files are.

    A key of the scenario comes before the layout's key of that name, as it overrides it in a run.
    """
    if not settings:
        return Changed(scenario, layout, {})
    tree = scenario.model_dump(mode="json", exclude_unset=True, exclude={"layout"})
    paths: dict[Place, str] = {}
    for path, value in settings.items():
        text = str(value).strip()
        if not (0 < len(str(path)) <= MAX_PATH and 0 < len(text) <= MAX_PATH):
            raise InputError(f"{str(path)[:80]}: give a path and a value of 1 to {MAX_PATH:,} characters")
        try:
            parts = _from_the_top(str(path), scenario, layout)
            if parts[0] == "layout" and "layout" not in tree:
                tree["layout"] = layout.model_dump(mode="json", exclude_unset=True)
            tree, places = _put(tree, Shape(models=[Scenario]), parts, text, ())
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        for place in places:
            if paths.setdefault(place, path) != path:
                raise InputError(f"{paths[place]} and {path} name the same value; give it once")
    try:
        changed = validate({"layout": ""} | tree, Scenario)
        layout = changed.layout if isinstance(changed.layout, Layout) else layout
        changed.check(layout)
    except Misfit as misfit:
        own = [path for place, path in paths.items() if place == misfit.path[: len(place)]]
        blamed = ", ".join(f"{path}={settings[path]}" for path in own[:1] or settings)
        where = "" if own or not misfit.path else f"{_as_path(tree, misfit.path)}: "
        raise InputError(f"{blamed}: {where}{misfit}") from None
    document = changed.model_dump(mode="json")
    values = {path: _at(document, place) for place, path in paths.items()}
    return Changed(changed.model_copy(update={"layout": scenario.layout}), layout, values)


def with_dispatch(layout: Layout, rule: str | None) -> Layout:
    """Return the layout with this rule at all stations, or with its own rules if there is none."""
    if rule is None:
        return layout
    document = layout.model_dump(
        mode="json", exclude_unset=True, exclude={"stations": {"__all__": {"dispatch"}}}
    )
    try:
        return validate(document | {"dispatch": rule}, Layout)
    except Misfit as misfit:
        raise InputError(f"dispatch: {misfit}") from None


def _from_the_top(path: str, scenario: Scenario, layout: Layout) -> list[str]:
    """Split a path, and put `layout` before one that leads into the layout."""
    parts = [part.strip() for part in path.replace(" -> ", "->").split(".")]
    if fold(parts[0]) == "layout":
        if len(parts) == 1:
            raise InputError("to try another layout, write a scenario for each and compare those")
        return ["layout", *parts[1:]]
    for model, before in ((Scenario, []), (Layout, ["layout"])):
        if fold(parts[0]) in map(fold, keys_of(model)):
            return [*before, *parts]
    for key, entries in (*layout, *scenario):
        if isinstance(entries, tuple) and any(getattr(each, "id", None) == parts[0] for each in entries):
            raise InputError(f"a path starts with a key; did you mean '{key}.{path}'?")
    raise InputError(unknown("key", parts[0], keys_of(Layout) | keys_of(Scenario)))


def _put(node: Any, shape: Shape, parts: Sequence[str], value: str, place: Place) -> tuple[Any, list[Place]]:
    """Return a copy of `node` that has the value wherever `parts` lead, and those places."""
    if not parts and (shape.words or shape.scalars - {NoneType}):
        if value.lower() not in _ABSENT:
            return Bare(value), [place]
        return (None if NoneType in shape.scalars else value), [place]
    node = _long_form(node, shape)
    entries = list(_entries(node, shape))
    if not entries:
        raise InputError(f"{place[-1]!r} has no entries here" if node in ([], {}) else _ends_here(place))
    if not parts:
        raise InputError(f"this holds several values; add one to the path, such as {entries[0].name!r}")
    is_model = isinstance(node, dict) and bool(shape.models)
    matches, rest = _matches(entries, parts, is_model, isinstance(node, list))
    if not matches:
        kind = "key" if is_model else _kind(place)
        raise InputError(unknown(kind, parts[0], (each.name for each in entries)))
    node, places, errors = node.copy(), [], []
    for _, key, inner in matches:
        try:
            node[key], found = _put(_child(node, key), inner, rest, value, (*place, key))
            places += found
        except InputError as error:
            # A `*` passes over the entries that lack what the path goes on to name.
            errors.append(error)
    if not places:
        raise max(errors, key=lambda error: "did you mean" in str(error))
    return node, places


def _long_form(node: Any, shape: Shape) -> Any:
    """Spell out what a file may abbreviate or leave out, so that a path can lead into it."""
    if isinstance(node, str) and Step in shape.models:
        return {"do": node}
    if isinstance(node, list) and shape.value:
        return dict.fromkeys(node)
    return {} if node is None and (shape.models or shape.item or shape.value) else node


def _entries(node: Any, shape: Shape) -> Iterator[_Entry]:
    if isinstance(node, list) and shape.item:
        yield from (_Entry(_name(each, index), index, shape.item) for index, each in enumerate(node))
    elif isinstance(node, dict) and shape.models:
        yield from (
            _Entry(key, key, inner) for model in shape.models for key, inner in keys_of(model).items()
        )
    elif isinstance(node, dict) and shape.value:
        allowed = map(str, shape.key.words.values()) if shape.key else ()
        yield from (_Entry(key, key, shape.value) for key in dict.fromkeys([*node, *allowed]))


def _name(entry: object, index: int) -> str:
    """Return what a path calls an entry of a list: its id, its two ends, its step, or else its number."""
    match entry:
        case {"id": name} | {"do": name} | str(name):
            return str(name)
        case {"from": source, "to": target}:
            return f"{source}->{target}"
    return str(index + 1)


def _matches(
    entries: list[_Entry], parts: Sequence[str], is_model: bool, is_list: bool
) -> tuple[list[_Entry], Sequence[str]]:
    """Return the entries that the path names next, and the rest of the path."""
    if is_model:
        return [each for each in entries if fold(each.name) == fold(parts[0])], parts[1:]
    # An id may hold dots, so the longest name that fits is meant.
    for width in range(len(parts), 0, -1):
        name = ".".join(parts[:width])
        pattern = name.replace("[", "[[]").replace("?", "[?]")
        found = [each for each in entries if each.name == name]
        if found := found or [each for each in entries if "*" in name and fnmatchcase(each.name, pattern)]:
            return found, parts[width:]
    return [each for n, each in enumerate(entries, 1) if is_list and str(n) == parts[0]], parts[1:]


def _kind(place: Place) -> str:
    key = str(place[-1])
    return key.removesuffix("s") if key.endswith("s") and "_" not in key and key != "times" else "entry"


def _ends_here(place: Place) -> str:
    return f"{place[-1]!r} is a single value, so the path ends there"


def _child(node: Any, key: str | int) -> Any:
    return node[int(key)] if isinstance(node, list) else node.get(key) if isinstance(node, dict) else None


def _at(document: Any, place: Place) -> Any:
    value = reduce(_child, place, document)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_path(node: Any, place: Place) -> str:
    names = []
    for key in place:
        node = _child(node, key)
        names.append(_name(node, key) if isinstance(key, int) else key)
    return ".".join(names).removeprefix("layout.")
