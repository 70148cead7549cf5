"""A comparison as rows for people, and as CSV."""

import csv
import io
import math
from collections.abc import Iterator
from typing import NamedTuple

from plant_sim.studies.comparison import Comparison, Contender, Standing
from plant_sim.studies.intervals import Estimate


class Measure(NamedTuple):
    field: str
    title: str
    scale: float = 1


MEASURES = (
    Measure("delivered", "Delivered (%)", 100),
    Measure("stranded", "Stranded (%)", 100),
    Measure("stranded_vs_first", "Against the first", 100),
    Measure("price", "Price"),
    Measure("lead_time", "Lead time (s)"),
    Measure("throughput", "Throughput (/h)", 3600),
)
FEW_CASES = 10
WIDE = 0.2
HEADERS = ["Policy", *(measure.title for measure in MEASURES)]


def scaled(standing: Standing, measure: Measure) -> tuple[float, float, float] | None:
    """Mean, low and high, in the title's unit."""
    estimate: Estimate | None = getattr(standing, measure.field)
    if estimate is None:
        return None
    mean, low, high = (estimate.mean if each is None else each for each in dict(estimate).values())
    return mean * measure.scale, low * measure.scale, high * measure.scale


def rows(comparison: Comparison) -> list[list[str]]:
    """Each cell has the mean, and its interval on a second line."""
    return [
        [each.label, *(_cell(scaled(each, measure)) for measure in MEASURES)] for each in comparison.results
    ]


def notes(comparison: Comparison) -> Iterator[str]:
    yield "A product is stranded if it is ever blocked, or is neither delivered nor scrapped on a verdict."
    yield "“Against the first” is the difference in that share, in points, taken run by run."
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
    if max(each.stranded.mean for each in comparison.results) * cases < FEW_CASES:
        yield f"Fewer than {FEW_CASES} products were stranded, which is too few to rank the policies by."


def _cell(numbers: tuple[float, float, float] | None) -> str:
    if numbers is None:
        return "-"
    mean, low, high = numbers
    if high - low < 1e-9:
        return f"{mean:.5g}"
    digits = min(4, max(0, 1 - math.floor(math.log10(high - low))))
    return f"{mean:.{digits}f}\n{low:.{digits}f} … {high:.{digits}f}"


def as_csv(comparison: Comparison) -> str:
    text, parts = io.StringIO(), {"": "mean", "_low": "low", "_high": "high"}
    writer = csv.writer(text, lineterminator="\n")
    keys = [name for name in Contender.model_fields if name != "dispatch" or comparison.results[0].dispatch]
    writer.writerow([*keys, "runs", *(each.field + end for each in MEASURES for end in parts)])
    for standing in comparison.results:
        estimates = [getattr(standing, measure.field) for measure in MEASURES]
        settings = (getattr(standing, name) for name in keys)
        numbers = (each and getattr(each, part) for each in estimates for part in parts.values())
        writer.writerow([*settings, comparison.runs, *numbers])
    return text.getvalue()
