"""Finding a file's format from what is in it."""

import re
from pathlib import Path

from branchline.collector import paused_collector
from branchline.files.markup import parse_xml, start_tags
from branchline.files.models import kind_of
from branchline.files.sheets import Sheet, csv_sheet, is_workbook
from branchline.files.text import StrPath, decode, read_bytes
from branchline.files.tree import Document
from branchline.importers.draft import Draft, Imported, Options, Tally
from branchline.importers.graphml import count_graphml, read_graphml
from branchline.importers.job_shop import is_job_shop, read_job_shop
from branchline.importers.lif import is_lif, read_lif
from branchline.importers.opentcs import count_opentcs, read_opentcs
from branchline.importers.spreadsheet import read_spreadsheets
from pta_mpc.model.errors import InputError

_FORMATS = "openTCS, LIF, GraphML, job shops, and tables in CSV or xlsx can be imported"
_XML_FORMATS = {"model": (count_opentcs, read_opentcs), "graphml": (count_graphml, read_graphml)}
"""By the outermost tag, how to count a plant and how to read it."""


@paused_collector()
def import_layout(path: StrPath, *more: StrPath, options: Options | None = None) -> Imported:
    """Convert one file, or several that hold the tables of one plant. Raises `InputError`."""
    draft = Draft(options or Options())
    sheets: list[Sheet] = []
    for each in (path, *more):
        data = read_bytes(each)
        if is_workbook(data):
            from branchline.files.workbooks import workbook_sheets

            sheets += workbook_sheets(data, each)
            continue
        text = decode(data, each, draft.options.encoding)
        if not text.strip():
            raise InputError(f"{each}: the file is empty")
        is_xml = re.match(r"\s*<[?!\w]", text)
        is_json = re.match(r"\s*\{", text) or re.search(r"\.(json|ya?ml)$", str(each))
        if not (is_xml or is_json or is_job_shop(text, each)):
            sheets.append(csv_sheet(text, each))
        elif more:
            raise InputError(f"{each}: only tables can be combined; import this file on its own")
        elif is_xml:
            _read_xml(text, each, draft)
        elif is_json:
            _read_json(Document(each, text), draft)
        else:
            read_job_shop(text, each, draft)
    if sheets:
        read_spreadsheets(sheets, draft)
    return draft.finish(str(path), Path(path).stem)


def _read_xml(text: str, path: StrPath, draft: Draft) -> None:
    tags = start_tags(text, path)
    if (first := next(tags, None)) and first.tag in _XML_FORMATS:
        _XML_FORMATS[first.tag][0](tags, Tally())
    root = parse_xml(text, path)
    if root.tag not in _XML_FORMATS:
        raise InputError(f"{root.where}: XML that starts with <{root.tag}> is unknown; {_FORMATS}")
    _XML_FORMATS[root.tag][1](root, draft)


def _read_json(document: Document, draft: Draft) -> None:
    if is_lif(document.root):
        read_lif(document, draft)
    elif kind := kind_of(document):
        raise document.error((), f"this looks like a Branchline {kind} already; try `branchline check`")
    else:
        raise document.error((), f"no `layouts` or `origins`, so this is not LIF; {_FORMATS}")
