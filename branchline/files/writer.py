"""A layout as tidy text: one line for each station, link and resource, and no value that is the default."""

import json
import math

import yaml

from pta_mpc.model.layout import Layout


def layout_json(layout: Layout) -> str:
    return json.dumps(_document(layout), indent=2, ensure_ascii=False) + "\n"


def layout_yaml(layout: Layout) -> str:
    lines = []
    for key, value in _document(layout).items():
        if key in ("stations", "links", "resources") and isinstance(value, list):
            lines += [f"{key}:", *(f"  - {_one_line(entry)}" for entry in value)]
        else:
            lines.append(_one_line({key: value})[1:-1])
    return "\n".join(lines) + "\n"


def _document(layout: Layout) -> dict[str, object]:
    rest = layout.model_dump(mode="json", exclude_defaults=True)
    return {"version": layout.version, "name": layout.name} | {k: _whole(v) for k, v in rest.items()}


def _whole(value: object) -> object:
    if isinstance(value, dict):
        return {key: _whole(child) for key, child in value.items()}
    if isinstance(value, list):
        return [_whole(child) for child in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _one_line(value: object) -> str:
    return yaml.safe_dump(
        value, default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    ).strip()
