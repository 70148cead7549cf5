"""JSON Schemas of the files, for completion and checking in an editor."""

from typing import Any, Literal

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.values import parse_percent, parse_seconds

SchemaName = Literal["layout", "scenario", "gateways", "order"]

_DURATION = {"type": "string", "pattern": r"^[0-9.][0-9.,: A-Za-z]*$", "examples": ["90s", "5 min"]}
_PERCENT = {"type": "string", "pattern": r"^[0-9.,]+ ?%$", "examples": ["8%"]}
_TEXT_FORMS: dict[object, JsonSchemaValue] = {parse_seconds: _DURATION, parse_percent: _PERCENT}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


class _AsWritten(GenerateJsonSchema):
    """Admits what the reader admits and an editor's YAML parser sees differently."""

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        text = _TEXT_FORMS.get(schema["function"]["function"])
        return {"anyOf": [inner, text]} if text else inner

    def dict_schema(self, schema: core_schema.DictSchema) -> JsonSchemaValue:
        """A key without a value stands for an empty list, as in `verdicts: {ok: }`."""
        whole = super().dict_schema(schema)
        if isinstance(value := whole.get("additionalProperties"), dict) and value.get("type") == "array":
            value["type"] = ["array", "null"]
        return whole

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return dict(_with_standard_bounds(value))


def _with_standard_bounds(node: Any) -> Any:
    """pydantic leaves a bound that is put on top of a validator under its own name."""
    if isinstance(node, list):
        return [_with_standard_bounds(child) for child in node]
    if not isinstance(node, dict):
        return node
    return {
        _BOUNDS.get(key, key) if isinstance(child, int | float) else key: _with_standard_bounds(child)
        for key, child in node.items()
    }


def json_schema(name: SchemaName) -> dict[str, Any]:
    schema = _model(name).model_json_schema(schema_generator=_AsWritten)
    return {"$schema": _AsWritten.schema_dialect, **schema, "patternProperties": {r"^(x-|\$schema$)": {}}}


def _model(name: SchemaName) -> type[BaseModel]:
    if name == "scenario":
        from plant_sim.scenario import Scenario

        return Scenario
    if name == "gateways":
        from agents.gateways.config import GatewayFile

        return GatewayFile
    return Layout if name == "layout" else WorkOrder
