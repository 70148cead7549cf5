"""A comparison as rows for people, and for spreadsheets."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from branchline.reports.sheets import Row, as_csv_text
from branchline.reports.summary import SECONDS_IN, Table, unit_for
from branchline.studies.labels import dimensions, is_about_routing
from plant_sim.studies.comparison import Comparison, Standing
from plant_sim.studies.intervals import SUFFIXES, Estimate

FEW_CASES = 10
WIDE = 0.2
_NO_WIDTH = 1e-9
_AGAINST = "Against the first"


class Measure(NamedTuple):
    field: str
    title: str
    scale: float = 1

    def of(self, standing: Standing) -> tuple[float, float, float] | None:
        """Return the mean, the low and the high, in the title's unit."""
        estimate: Estimate | None = getattr(standing, self.field)
        return estimate.scaled(self.scale) if estimate else None

    @property
    def against_first(self) -> "Measure":
        return Measure(f"{self.field}_vs_first", _AGAINST, self.scale)


DELIVERED = Measure("delivered", "Delivered (%)", 100)
STRANDED = Measure("stranded", "Stranded (%)", 100)
PRICE = Measure("price", "Price")
THROUGHPUT = Measure("throughput", "Throughput (/h)", 3600)
WORK_IN_PROGRESS = Measure("work_in_progress", "Work in progress")
_FIELDS = (
    *("delivered", "stranded", "stranded_vs_first", "price", "lead_time", "throughput"),
    *("throughput_vs_first", "lead_time_vs_first", "work_in_progress"),
)


def lead_time(comparison: Comparison) -> Measure:
    """Return the measure of lead time, in the unit that suits this comparison."""
    unit = unit_for(each.lead_time.mean for each in comparison.results if each.lead_time)
    return Measure("lead_time", f"Lead time ({unit})", 1 / SECONDS_IN[unit])


def as_table(comparison: Comparison) -> Table:
    """Return a row for each variant. A figure's cell has the mean, and its interval on a second line."""
    lead = lead_time(comparison)
    if is_about_routing(comparison.results, comparison.varied):
        measures = [DELIVERED, STRANDED, STRANDED.against_first, PRICE, lead, THROUGHPUT]
    else:
        measures = [THROUGHPUT, THROUGHPUT.against_first, lead, lead.against_first, WORK_IN_PROGRESS]
    found = dimensions(comparison.results, comparison.varied)
    columns = [each.labels for each in found]
    for each in measures:
        estimates = [getattr(standing, each.field) for standing in comparison.results]
        columns.append(column(estimates, each.scale, signed=each.title == _AGAINST))
    rows = list(map(list, zip(*columns, strict=True)))
    return Table([*(each.title for each in found), *(measure.title for measure in measures)], rows)


def notes(comparison: Comparison) -> Iterator[str]:
    if not is_about_routing(comparison.results, comparison.varied):
        yield f"“{_AGAINST}” is the difference, taken run by run, so it is sharper than the ranges beside it."
        yield "Lead time is of delivered products. Without a range, all runs gave the same."
        return
    yield "A product is stranded if it is ever blocked, or is neither delivered nor scrapped on a verdict."
    yield f"“{_AGAINST}” is the difference in that share, in points, taken run by run."
    yield "Price and lead time are of delivered products. Without a range, all runs gave the same."
    shares = [share for each in comparison.results for share in (each.delivered, each.stranded)]
    if any((share.high or 0) - (share.low or 0) > WIDE for share in shares):
        runs = f"{comparison.runs} run{'s' * (comparison.runs > 1)}"
        why = "one failure can strike many products of a run at once, so it is the runs that count"
        yield (
            f"Some shares have wide ranges: {why if comparison.products > 1 else 'a run has one product'}, "
            f"and {runs} can miss or overrate a rare event. Try --runs {max(4 * comparison.runs, 50)}."
        )
    cases = comparison.runs * comparison.products
    if (
        comparison.ending != "certain"
        and max(each.stranded.mean for each in comparison.results) * cases < FEW_CASES
    ):
        yield f"Fewer than {FEW_CASES} products were stranded, which is too few to rank the policies by."


def column(estimates: Sequence[Estimate | None], scale: float, signed: bool) -> list[str]:
    """Return each mean with its interval on a second line, all with the digits that most of them support."""
    figures = [each.scaled(scale) for each in estimates if each]
    widths = [high - low for _, low, high in figures if high - low > _NO_WIDTH]
    largest = max((abs(mean) for mean, _, _ in figures), default=0)
    step = max(median(widths) / 10 if widths else largest / 1000, 1e-4) if largest else 1
    digits = max(0, -math.floor(math.log10(step)))

    def cell(mean: float, low: float, high: float) -> str:
        texts = [f"{each:{'+' if signed and each else ''}.{digits}f}" for each in (mean, low, high)]
        return texts[0] if high - low <= _NO_WIDTH else "{}\n{} … {}".format(*texts)

    return [cell(*each.scaled(scale)) if each else "-" for each in estimates]


def sheet_rows(comparison: Comparison) -> Iterator[Row]:
    """Yield the headings and a row for each variant. Times are seconds, and shares are of 1."""
    first = comparison.results[0]
    several = ["scenario"] if any(each.scenario != first.scenario for each in comparison.results) else []
    routing = ["policy", "beta", "stranding_price", *["dispatch"] * bool(first.dispatch)]
    figures = (field + end for field in _FIELDS for end in SUFFIXES)
    headings = list(
        dict.fromkeys([*several, *first.settings, *routing, "runs", *figures, "throughput_per_hour"])
    )
    yield [*headings]
    for row in comparison.rows():
        row |= {"runs": comparison.runs, "throughput_per_hour": row["throughput"] * THROUGHPUT.scale}
        yield [row[heading] for heading in headings]


def as_csv(comparison: Comparison) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [as_csv_text(each) if isinstance(each, str) else each for each in row]
        for row in sheet_rows(comparison)
    )
    return text.getvalue()
