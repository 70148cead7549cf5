"""The sheets of an .xlsx workbook, with what a reader sees in them: formats, merges and struck-out cells.

openpyxl reads the workbook's list of sheets, its texts and its styles. The cells are read here, because
openpyxl gives merged cells only after it has built every cell, and a formula's result or its presence but
never both.
"""

import io
import warnings
import zipfile
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, cast
from xml.parsers.expat import ParserCreate

from defusedxml.ElementTree import fromstring
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE

from branchline.files.cells import BadCell, formatted
from branchline.files.sheets import MAX_CELLS, TOO_MANY_CELLS, Merge, Sheet, trim
from branchline.files.text import StrPath, as_keyed
from pta_mpc.model.errors import InputError

MAX_UNPACKED_BYTES = 128 * 2**20


class _Style(NamedTuple):
    format: str = "General"
    struck: bool = False


def workbook_sheets(data: bytes, path: StrPath) -> list[Sheet]:
    """Return the sheets that are not empty. A hidden one is returned without its rows."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
            book = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
            book.read_manifest()
            book.read_strings()
            book.read_workbook()
            styles, sheets, cells_read = _styles(archive), [], 0
            for entry, part in book.parser.find_sheets():
                where = f"{path}[{entry.name}]"
                sheet = Sheet(
                    where,
                    [],
                    None,
                    captions=((where, entry.name),),
                    hidden=entry.state != "visible",
                    from_workbook=True,
                )
                if not sheet.hidden and "chartsheet" not in part.Type:
                    reader = _SheetReader(sheet, book.shared_strings, styles, book.wb.epoch, cells_read)
                    reader.read(archive, part.target)
                    cells_read = reader.cells_read
                sheets.append(sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind of error through from a damaged file.
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: not a readable workbook ({cause}); save it as .xlsx or CSV") from None
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path}: the workbook is empty")
    return [sheet for sheet in sheets if sheet.rows or sheet.hidden]


def _styles(archive: zipfile.ZipFile) -> dict[str, _Style]:
    """Return the styles by the number with which a cell refers to them."""
    if ARC_STYLE not in archive.namelist():
        return {}
    sheet = Stylesheet.from_tree(cast(Any, fromstring(archive.read(ARC_STYLE))))
    formats = BUILTIN_FORMATS | sheet.custom_formats
    struck = {index for index, font in enumerate(sheet.fonts) if font.strike}
    return {
        str(index): _Style(formats.get(style.numFmtId) or "General", style.fontId in struck)
        for index, style in enumerate(sheet.cellXfs.xf)
    }


class _SheetReader:
    """Fills a sheet from the events of an XML parser."""

    def __init__(
        self, sheet: Sheet, texts: Sequence[str], styles: dict[str, _Style], epoch: datetime, cells_read: int
    ) -> None:
        self.cells_read = cells_read
        self._sheet, self._texts, self._styles, self._epoch = sheet, texts, styles, epoch
        self._number, self._column = 0, -1
        self._row: list[str] = []
        self._cell: dict[str, str] = {}
        self._value = ""
        self._in_value = self._in_phonetics = self._has_formula = False
        self._merges: list[str] = []
        # Most values recur, and sharing them keeps a long sheet small.
        self._known: dict[tuple[str, str, str], str] = {}

    def read(self, archive: zipfile.ZipFile, name: str) -> None:
        parser = ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._data, self._refuse_doctype
        with archive.open(name) as file:
            parser.ParseFile(file)
        width = max((len(cells) for _, cells in self._sheet.rows), default=0)
        rows = dict(self._sheet.rows)
        for reference in self._merges:
            self._merge(reference, rows, width)

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(f"{self._sheet.where}: XML entities are not allowed")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "c":
                self._cell, self._value, self._has_formula = attributes, "", False
            case "v" | "t":
                self._in_value = not self._in_phonetics
            case "row":
                self._number = int(float(attributes.get("r", self._number + 1)))
                self._row, self._column = [], -1
                if attributes.get("hidden") in ("1", "true"):
                    self._sheet.hidden_rows.add(self._number)
            case "f":
                self._has_formula = True
            case "rPh":
                self._in_phonetics = True
            case "mergeCell":
                self._count(1)
                self._merges.append(attributes["ref"])

    def _data(self, text: str) -> None:
        if self._in_value:
            self._value += text

    def _end(self, tag: str) -> None:
        self._in_value = False
        match tag.rpartition(":")[2]:
            case "c":
                self._add_cell()
            case "row" if self._row:
                self._sheet.rows.append((self._number, self._row))
            case "rPh":
                self._in_phonetics = False

    def _add_cell(self) -> None:
        name, kind, style = self._cell.get("r", ""), self._cell.get("t", "n"), self._cell.get("s", "0")
        self._column = column_index_from_string(name.rstrip("0123456789")) - 1 if name else self._column + 1
        if self._has_formula and not self._value and kind == "n":
            raise InputError(
                f"{self._sheet.where}:{self._number}: the formula in {name} has no stored result; "
                "open the workbook in a spreadsheet program and save it"
            )
        if (cell := self._known.get(key := (self._value, kind, style))) is None:
            cell = self._known[key] = self._value and self._text(*key)
        if cell:
            self._count(missing := max(0, self._column + 1 - len(self._row)))
            self._row += [""] * missing
            self._row[self._column] = cell
            if style in self._styles and self._styles[style].struck:
                self._sheet.struck.add((self._number, self._column))

    def _text(self, value: str, kind: str, style: str) -> str:
        match kind:
            case "n":
                return formatted(float(value), self._styles.get(style, _Style()).format, self._epoch)
            case "b":
                return str(value not in ("0", "false"))
            case "e":
                return BadCell(value, f"the cell holds the error {value}")
        return trim(as_keyed(unescape(self._texts[int(value)] if kind == "s" else value)))

    def _merge(self, reference: str, rows: dict[int, list[str]], width: int) -> None:
        left, top, right, bottom = (each or 1 for each in range_boundaries(reference))
        if len(first := rows.get(top, [])) < left or not first[left - 1]:
            return
        merge = Merge(top, range(left - 1, min(right, width)), first[left - 1])
        for number in range(top, min(bottom, self._number) + 1):
            self._count(len(merge.columns))
            if (cells := rows.get(number)) is not None:
                self._sheet.merges.setdefault(number, []).append(merge)
                # Some programs keep the old values under a merge, where nobody sees them.
                for column in range(left - 1 + (number == top), min(right, len(cells))):
                    cells[column] = ""

    def _count(self, cells: int) -> None:
        self.cells_read += cells
        if self.cells_read > MAX_CELLS:
            raise InputError(f"{self._sheet.where}: {TOO_MANY_CELLS}")
