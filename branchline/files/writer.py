"""Files as tidy text: a line for each station, link, step or product, and no value that is the default."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from branchline.files.text import write_text
from pta_mpc.model.layout import Layout


def layout_json(layout: Layout) -> str:
    return _as_json(layout_document(layout))


def layout_yaml(layout: Layout) -> str:
    return _as_yaml(layout_document(layout))


def write_document(path: Path, document: Mapping[str, Any]) -> None:
    """As JSON if the name says so, and else as YAML."""
    write_text(path, _as_json(document) if path.suffix.lower() == ".json" else _as_yaml(document))


def _as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"


def _as_yaml(document: Mapping[str, Any]) -> str:
    lines = []
    for key, value in document.items():
        if key in ("stations", "links", "resources", "products"):
            lines += [f"{key}:", *(f"  - {_one_line(entry)}" for entry in value)]
        elif key == "recipes":
            lines.append("recipes:")
            for name, recipe in value.items():
                lines += [f"  {_one_line([name])[1:-1]}:", "    steps:"]
                lines += (f"      - {_one_line([step])[1:-1]}" for step in recipe["steps"])
        else:
            lines.append(_one_line({key: value})[1:-1])
    return "\n".join(lines) + "\n"


def layout_document(layout: Layout) -> dict[str, object]:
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
