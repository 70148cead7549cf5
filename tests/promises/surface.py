"""All that a program can depend on, as a table of entries, and the rule by which it may change.

An entry has up to four lists. `names` may grow, `order` may grow at its end, and `required` may shrink.
`values` gives a name's choices, which may grow or be lifted. A type that is reached through another is
listed by that way, as in `Report > products`, so that it can be moved and renamed.
"""

import dataclasses
import inspect
import re
from functools import cached_property
from importlib import import_module
from pkgutil import iter_modules
from typing import get_args, get_type_hints
from unittest.mock import Mock

import click
from pydantic import BaseModel

import branchline
import branchline.testing
from branchline import pytest_plugin
from branchline.cli import cli
from tests.promises.outside import dashboard, json_from, until

OWN_PACKAGES = {"branchline", "plant_sim", "agents", "bus", "pta_mpc"}
PROTOCOLS = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__call__", "__iter__", "__getitem__"}


def breaks(then, now):
    for place, old in then.items():
        if (new := now.get(place)) is None:
            yield f"{place} is gone"
            continue
        for name in sorted({*old.get("names", ())} - {*new.get("names", ())}):
            yield f"{place}: {name} is gone"
        for name in sorted({*new.get("required", ())} - {*old.get("required", ())}):
            yield f"{place}: {name} is now required"
        if (order := old.get("order", [])) != new.get("order", [])[: len(order)]:
            yield f"{place}: the order was {order}, and is {new.get('order', [])}"
        for name, values in old.get("values", {}).items():
            for value in values:
                if value not in new.get("values", {}).get(name, values):
                    yield f"{place}: {name} can no longer be {value}"


def surface(release, request):
    """Today's. The release only lends its files, for a plant to run."""
    return dict(
        [
            *command_entries("branchline", cli),
            *_files_and_topics(),
            *_http(release),
            *_python(release),
            *_plugin(release, request),
        ]
    )


def _entry(place, **lists):
    return place, {key: found for key, found in lists.items() if found}


def command_entries(place, command):
    names, order, required, values = [], [], [], {}
    for each in command.params:
        is_argument = isinstance(each, click.Argument)
        name = each.human_readable_name if is_argument else each.opts[0]
        if is_argument:
            order.append(name)
        else:
            names += (flag if each.is_flag else f"{flag} VALUE" for flag in each.opts + each.secondary_opts)
        if each.multiple or each.nargs < 0:
            names.append(f"{name} repeated")
        if each.envvar:
            names.append(f"${each.envvar}")
        if each.required:
            required.append(name)
        if isinstance(each.type, click.Choice):
            values[name] = list(each.type.choices)
    yield _entry(f"command {place}", names=names, order=order, required=required, values=values)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from command_entries(f"{place} {name}", command.get_command(context, name))


def schema_entries(place, schema, document, *, is_input, above=()):
    """The fields of the objects that fit a JSON Schema. What is always sent demands nothing of anyone."""
    for shape in _shapes(schema, document):
        if shape in above:
            continue
        inner = [
            each for key in ("items", "additionalProperties") if isinstance(each := shape.get(key), dict)
        ]
        below = [(place, each) for each in inner]
        if fields := shape.get("properties"):
            names, values = [], {}
            for name, field in fields.items():
                kinds = list(_shapes(field, document))
                names += (
                    f"{name}: {kind.get('type', 'any')}".replace(": integer", ": number") for kind in kinds
                )
                texts = [kind for kind in kinds if kind.get("type") == "string"]
                if texts and all(kind.keys() & {"enum", "const"} for kind in texts):
                    values[name] = [each for kind in texts for each in kind.get("enum") or [kind["const"]]]
                below.append((f"{place} > {name}", field))
            required = shape.get("required") if is_input else None
            yield _entry(place, names=list(dict.fromkeys(names)), required=required, values=values)
        for path, each in below:
            yield from schema_entries(path, each, document, is_input=is_input, above=(*above, shape))


def _shapes(schema, document):
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        yield from _shapes(target, document)
    elif alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for each in alternatives:
            yield from _shapes(each, document)
    else:
        yield schema


def _files_and_topics():
    for kind in ("layout", "scenario", "gateways", "order"):
        schema = json_from("schema", kind)
        yield from schema_entries(f"file {kind}", schema, schema, is_input=True)
    document = json_from("schema", "asyncapi")
    for operation in document["operations"].values():
        (channel,) = _shapes(operation["channel"], document)
        retained = " retained" * operation["bindings"]["mqtt"]["retain"]
        place = f"topic {operation['action']}{retained} {channel['address']}"
        for message in channel["messages"].values():
            is_input = operation["action"] == "receive"
            yield from schema_entries(place, message["payload"], document, is_input=is_input)


def _http(release):
    with dashboard("simulate", release / "scenario.yaml", "--speed", 1) as http:
        assert "<html" in http.get("/").text
        document = http.get("/openapi.json").json()
        # Some metrics appear only while the plant is live, and their labels only with a first value.
        wanted = "branchline_live 1", "branchline_events_total{", "branchline_station_usable{"
        text = until(lambda: (text := http.get("/metrics").text) and all(map(text.count, wanted)) and text)
    labelled = {f"{name} by {label}" for name, label in re.findall(r"^(\w+)\{(\w+)=", text, re.MULTILINE)}
    yield _entry("metrics", names=sorted({*re.findall(r"^# TYPE (.*)", text, re.MULTILINE), *labelled}))
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            place, parameters = f"route {method.upper()} {path}", route.get("parameters", [])
            required = [each["name"] for each in parameters if each["required"]]
            yield _entry(place, names=[each["name"] for each in parameters], required=required)
            for part, body in (
                ("body", route.get("requestBody", {})),
                ("reply", route["responses"].get("200", {})),
            ):
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from schema_entries(f"{place} > {part}", schema, document, is_input=part == "body")


def _python(release):
    yield _entry("python branchline", names=list(branchline.__all__))
    for name in branchline.__all__:
        yield from python_entries(f"python {name}", getattr(branchline, name))
    for found in iter_modules(branchline.testing.__path__, "branchline.testing."):
        for name, thing in vars(import_module(found.name)).items():
            if not name.startswith("_") and callable(thing) and thing.__module__ == found.name:
                yield from python_entries(f"python {found.name}.{name}", thing)
    # Annotations do not show these.
    scenario, _ = branchline.load_scenario(release / "scenario.yaml")
    yield from python_entries("python load_scenario > scenario", type(scenario))
    yield from _instance_entries("python Unsatisfiable > instance", branchline.Unsatisfiable("cause"))


def _plugin(release, request):
    parser = Mock()
    pytest_plugin.pytest_addoption(parser)
    settings = [call.args[0] for call in parser.mock_calls if call[0].endswith(("addoption", "addini"))]
    yield _entry("pytest", names=settings)
    yield from _instance_entries("fixture branchline_broker", request.getfixturevalue("branchline_broker"))
    for name in ("branchline_plant", "branchline_controller"):
        start = request.getfixturevalue(name)
        yield _signature(f"fixture {name}", start)
        started = start(release / "works.layout.yaml")
        yield from _instance_entries(f"fixture {name} > result", started)
    yield from _instance_entries("fixture branchline_controller > result > hosts", started.hosts[0])


def python_entries(place, thing, above=()):
    if not inspect.isclass(thing):
        yield _signature(place, thing)
        yield from _reached(place, {name: _hints(thing).get(name) for name in ("return", "options")}, above)
        return
    is_data = dataclasses.is_dataclass(thing) or issubclass(thing, tuple | BaseModel)
    if is_data or (not above and inspect.isfunction(thing.__init__) and _is_own(thing.__init__)):
        yield _signature(f"{place} > constructor", thing)
    yield from _member_entries(place, thing, [], above)


def _instance_entries(place, instance):
    return _member_entries(place, type(instance), vars(instance), ())


def _member_entries(place, cls, attributes, above):
    own = [base for base in reversed(cls.__mro__) if _is_own(base)]
    members = {name: member for base in own for name, member in vars(base).items()}
    fields = {name: None for base in own for name in inspect.get_annotations(base)}
    hints = {name: hint for name, hint in _hints(cls).items() if name in fields}
    if issubclass(cls, BaseModel):
        hints = {name: field.annotation for name, field in cls.model_fields.items()}
    names = [
        f"is a {base.__name__}"
        for base in cls.__mro__[1:-1]
        if base.__name__ in branchline.__all__ or base.__module__ == "builtins" or base is BaseModel
    ]
    for name, member in sorted({**dict.fromkeys(attributes), **fields, **members}.items()):
        if (name.startswith("_") and name not in PROTOCOLS) or name == "model_config":
            continue
        names.append(name)
        if isinstance(member, property | cached_property):
            hints[name] = _hints(getattr(member, "fget", None) or member.func).get("return")
        elif isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
            yield from python_entries(f"{place} > {name}", getattr(cls, name), (*above, cls))
    yield _entry(place, names=names)
    yield from _reached(place, hints, (*above, cls))


def _signature(place, function):
    names, order, required = ["async" if inspect.iscoroutinefunction(function) else "sync"], [], []
    for name, each in inspect.signature(function).parameters.items():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            names.append("*" if each.kind == each.VAR_POSITIONAL else "**")
            continue
        if each.kind != each.POSITIONAL_ONLY:
            names.append(f"{name}=")
        if each.kind != each.KEYWORD_ONLY:
            order.append(name)
        if each.default is each.empty:
            required.append(name)
    return _entry(place, names=names, order=order, required=required)


def _reached(place, hints, above):
    for name, hint in hints.items():
        cls = next(_classes_in(hint), None)
        if cls and cls not in above and not name.startswith("_"):
            yield from python_entries(f"{place} > {name}", cls, (*above, place))


def _classes_in(hint):
    if inspect.isclass(hint) and _is_own(hint):
        yield hint
    for each in get_args(hint):
        yield from _classes_in(each)


def _hints(thing):
    try:
        return get_type_hints(thing)
    except (NameError, TypeError):
        return {}


def _is_own(thing):
    return thing.__module__.partition(".")[0] in OWN_PACKAGES
