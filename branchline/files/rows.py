"""Tables with one model in each row, such as orders. The columns are the model's keys."""

import logging
from difflib import get_close_matches

from pydantic import BaseModel

from branchline.files.conform import Model, keys_of, validate_at
from branchline.files.headings import Column, Columns, heading_keys, split_heading
from branchline.files.parts import parts_of
from branchline.files.sheets import Sheet, csv_sheet, is_workbook
from branchline.files.tables import Row, Table, find_table
from branchline.files.text import StrPath, decode, read_bytes
from branchline.files.timed import as_step, split_list
from branchline.files.tree import fold
from branchline.review import abridged
from pta_mpc.model.errors import InputError, unknown

_log = logging.getLogger(__name__)
_OTHER_HEADINGS = {
    "id": ("order id", "order no", "order no.", "order number", "order", "job id", "job", "auftrag"),
    "start": ("start station", "from"),
    "priority": ("prio", "priorität"),
}


def columns_of(model: type[BaseModel]) -> Columns:
    """Return a column for each key of the model, which holds what the key's type asks for."""
    columns = {}
    for key, shape in keys_of(model).items():
        column = Column("list" if shape.item else "text", _OTHER_HEADINGS.get(key, ()))
        if shape.is_number:
            column = Column("time" if shape.is_time else "number", column.headings)
        columns[key] = column
    return columns


def load_rows(path: StrPath, model: type[Model], unique: str | None = None) -> list[tuple[str, Model]]:
    """Return a model for each row of each table in the file, with its `file:line`.

    The column `unique` must not repeat a value. What is skipped or assumed is logged as a warning.
    """
    loaded: list[tuple[str, Model]] = []
    first_seen: dict[str, str] = {}
    for table in _tables(path, model):
        _check_ignored(table, model)
        for row in table:
            loaded.append((row.where, _build_row(row, table, model)))
            if unique and (first := first_seen.setdefault(row.cells[unique], row.where)) != row.where:
                raise InputError(
                    f"{row.where}: the {unique} {row.cells[unique]!r} is already used at {first}"
                )
        for (kind, message), places in table.notes.items():
            _log.warning("%s: %s: %s", abridged(places) or table.where, kind, message)
    return loaded


def _sheets(path: StrPath) -> list[Sheet]:
    if not is_workbook(data := read_bytes(path)):
        return [csv_sheet(decode(data, path), path)]
    from branchline.files.workbooks import workbook_sheets

    return workbook_sheets(data, path)


def _tables(path: StrPath, model: type[BaseModel]) -> list[Table]:
    columns, sheets = columns_of(model), _sheets(path)
    required = [info.alias or name for name, info in model.model_fields.items() if info.is_required()]
    # An order gives its steps or a recipe.
    choices = [[*required, key] for key in ("recipe", "steps") if key in columns] or [required]
    keys = heading_keys(columns)

    def kind_of(names: set[str]) -> str | None:
        return "orders" if {keys[name] for name in names} >= set(required) else None

    tables, skipped = [], []
    for sheet in sheets:
        for _, part in parts_of(sheet, {"orders": columns}, kind_of):
            if table := next(filter(None, (find_table(part, columns, each) for each in choices)), None):
                tables.append(table)
            else:
                skipped.append(part)
    lack = f"no header row with the columns {', '.join(choices[-1])}"
    if not tables:
        first = next(", ".join(sheet.rows[0][1])[:100] for sheet in sheets if sheet.rows)
        raise InputError(f"{path}: {lack}; it starts {first!r}")
    for part in skipped:
        where = f"{part.where}:{part.rows[0][0]}" if part.rows else part.where
        _log.warning("%s: skipped, as it %s", where, "is hidden" if part.hidden else f"has {lack}")
    if len(tables) > 1:
        _log.warning(
            "%d tables are read, one after another: %s",
            len(tables),
            abridged([each.where for each in tables]),
        )
    return tables


def _check_ignored(table: Table, model: type[BaseModel]) -> None:
    """A heading that is nearly a key is most likely a typing error, which would lose the column."""
    missing = keys_of(model).keys() - table.columns.keys()
    for heading in table.ignored:
        name, unit = split_heading(heading)
        if name in map(fold, missing):
            raise InputError(f"{table.where}: the column {heading!r} cannot be read in {unit}")
        if get_close_matches(heading.lower(), missing, cutoff=0.7) or (
            unit and get_close_matches(name, missing, cutoff=0.8)
        ):
            raise InputError(f"{table.where}: {unknown('column', heading, keys_of(model))}")
        _log.warning("%s: the column %r is ignored", table.where, heading)


def _build_row(row: Row, table: Table, model: type[Model]) -> Model:
    tree: dict[str, object] = dict(row.cells)
    for key in (key for key in tree if table.columns[key].holds == "list"):
        try:
            items = split_list(row.cells[key])
            tree[key] = [as_step(item, table.units[key].name) for item in items] if key == "steps" else items
        except ValueError as error:
            raise InputError(f"{row.where}: {key}: {error}") from None
    return validate_at(row.where, model, tree)
