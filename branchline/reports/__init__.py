"""The results of a run for people: a summary, a page, a workbook, and a table of visits."""

from pathlib import Path

from branchline.files.text import StrPath, write_text
from plant_sim.figures.results import Results
from pta_mpc.model.errors import InputError


def write_results(
    results: Results,
    *,
    visits: StrPath | None = None,
    html: StrPath | None = None,
    xlsx: StrPath | None = None,
) -> None:
    """Write what `simulate` or `load_results` returns: the visits as CSV, a page, and a workbook."""
    if results.layout is None:
        raise InputError("these results were read from JSON, which leaves out the visits; run them again")
    if visits is not None:
        from branchline.reports.sheets import write_visits

        write_visits(Path(visits), results)
    if xlsx is not None:
        from branchline.reports.workbook import write_workbook

        write_workbook(Path(xlsx), results)
    if html is not None:
        from branchline.reports.page import as_page

        write_text(Path(html), as_page(results, results.layout))
