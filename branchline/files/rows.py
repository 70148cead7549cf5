"""A table with one model in each row, such as a table of orders."""

import logging
from collections.abc import Collection
from difflib import get_close_matches

from pydantic import BaseModel

from branchline.files.conform import Model, keys_of, validate_at
from branchline.files.sheets import read_sheets
from branchline.files.tables import Columns, Row, Table, find_table
from branchline.files.text import StrPath
from branchline.files.timed import as_step, split_list
from pta_mpc.model.errors import InputError, unknown

_log = logging.getLogger(__name__)


def read_table(path: StrPath, columns: Columns, required: Collection[str]) -> Table:
    """The first table with the required columns in a CSV file or a workbook."""
    sheets = read_sheets(path)
    for sheet in sheets:
        if table := find_table(sheet, columns, required):
            return table
    first = ", ".join(sheets[0].rows[0][1])[:100]
    raise InputError(f"{path}: no header row with the columns {', '.join(required)}; it starts {first!r}")


def _build_row(row: Row, model: type[Model]) -> Model:
    """One row as a model. Its numbers must be plain already."""
    shapes = keys_of(model)
    tree: dict[str, object] = {key: cell for key, cell in row.cells.items() if key in shapes}
    for key in (key for key in tree if shapes[key].item):
        try:
            tree[key] = [as_step(item) if key == "steps" else item for item in split_list(row.cells[key])]
        except ValueError as error:
            raise InputError(f"{row.where}: {key}: {error}") from None
    return validate_at(row.where, model, tree)


def numeric_keys(model: type[BaseModel]) -> set[str]:
    return {key for key, shape in keys_of(model).items() if shape.scalars & {int, float}}


def load_rows(path: StrPath, model: type[Model], unique: str | None = None) -> list[tuple[str, Model]]:
    """One model for each row, with its `file:line`. The column `unique` must not repeat a value."""
    required = [info.alias or name for name, info in model.model_fields.items() if info.is_required()]
    columns = dict.fromkeys(keys_of(model), ())
    if "recipe" in columns:
        # An order gives one of the two.
        by_recipe = any(find_table(sheet, columns, [*required, "recipe"]) for sheet in read_sheets(path))
        required.append("recipe" if by_recipe else "steps")
    table = read_table(path, columns, required)
    for heading in table.ignored:
        if get_close_matches(heading.lower(), keys_of(model).keys() - table.units.keys(), cutoff=0.7):
            raise InputError(f"{table.where}: {unknown('column', heading, keys_of(model))}")
        _log.warning("%s: the column %r is ignored", table.where, heading)
    loaded: list[tuple[str, Model]] = []
    first_seen: dict[str, str] = {}
    for row in table.with_plain_numbers(numeric_keys(model)):
        loaded.append((row.where, _build_row(row, model)))
        if unique and (first := first_seen.setdefault(row.cells[unique], row.where)) != row.where:
            raise InputError(f"{row.where}: the {unique} {row.cells[unique]!r} is already used at {first}")
    return loaded
