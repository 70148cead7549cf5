"""The public topics as an AsyncAPI document, generated from the message models."""

import re
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from bus import messages
from bus.topics import DEFAULT_PREFIX
from pta_mpc.model.layout import Layout


class Channel(NamedTuple):
    address: str
    model: type[BaseModel]
    action: Literal["send", "receive"]
    """As the controller sees it."""
    retained: bool = False


CHANNELS = {
    "equipment-status": Channel("equipment/{station}/status", messages.EquipmentStatus, "receive", True),
    "command": Channel("equipment/{station}/command", messages.Command, "send"),
    "result": Channel("equipment/{station}/result", messages.Result, "receive"),
    "station-health": Channel("stations/{station}/health", messages.StationHealth, "send", True),
    "station-event": Channel("stations/{station}/events", messages.StationEvent, "send"),
    "maintenance": Channel("stations/{station}/maintenance", messages.Maintenance, "receive"),
    "submit": Channel("orders/submit", messages.Submit, "receive"),
    "cancel": Channel("orders/cancel", messages.Cancel, "receive"),
    "prioritise": Channel("orders/prioritise", messages.Prioritise, "receive"),
    "locate": Channel("orders/locate", messages.Locate, "receive"),
    "rejected": Channel("orders/rejected", messages.Rejected, "send"),
    "reply": Channel("replies/{client}", messages.Reply, "send"),
    "product-status": Channel("products/{product}/status", messages.ProductStatus, "send", True),
    "product-event": Channel("products/{product}/events", messages.ProductEvent, "send"),
    "presence": Channel("hosts/{shard}/presence", messages.Presence, "send", True),
    "shadow": Channel("shadow", messages.ShadowCommand, "send"),
    "layout-in-force": Channel("layout", Layout, "send", True),
}
_ENCODING = "Every byte outside A-Z a-z 0-9 _ - is percent-encoded."


def asyncapi(version: str) -> dict[str, Any]:
    references, definitions = models_json_schema(
        [(channel.model, "validation") for channel in CHANNELS.values()],
        ref_template="#/components/schemas/{model}",
    )
    channels, operations = {}, {}
    for name, (address, model, action, retained) in CHANNELS.items():
        address = f"{DEFAULT_PREFIX}/{{plant}}/{address}"
        channels[name] = {
            "address": address,
            "parameters": {each: {"description": _ENCODING} for each in re.findall(r"{(\w+)}", address)},
            "messages": {model.__name__: {"payload": references[model, "validation"]}},
        }
        operations[name] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": 1, "retain": retained}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Branchline", "version": version, "description": messages.__doc__},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": definitions["$defs"]},
    }
