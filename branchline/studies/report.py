"""A comparison as one HTML page that needs no other file."""

import io
from importlib.resources import files
from itertools import groupby

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from branchline.drawing import draw_svg
from branchline.studies.tables import HEADERS, MEASURES, notes, rows, scaled
from plant_sim.studies.comparison import Comparison
from pta_mpc.model.layout import Layout
from pta_mpc.policies.registry import BUILT_IN

# Okabe and Ito's colours, each with a marker of its own.
_STYLES = (
    ("#e69f00", "s"),
    ("#cc79a7", "^"),
    ("#d55e00", "v"),
    ("#0072b2", "o"),
    ("#009e73", "D"),
    ("#56b4e9", "P"),
    ("#000000", "X"),
)
_LOOK = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e5e9ee",
    "font.size": 9.5,
    "svg.hashsalt": "branchline",
}
_DELIVERED, _STRANDED, _, _PRICE, _LEAD_TIME, _THROUGHPUT = MEASURES


def as_html(comparison: Comparison, layout: Layout) -> str:
    with rc_context(_LOOK):  # type: ignore[arg-type]
        curve, panels = _inline(_price_against_risk(comparison)), _inline(_panels(comparison))
    template: jinja2.Template = jinja2.Template(
        files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True
    )
    plant = Markup(draw_svg(layout, title=""))
    return template.render(
        study=comparison,
        headers=HEADERS,
        rows=rows(comparison),
        notes=notes(comparison),
        curve=curve,
        panels=panels,
        plant=plant,
    )


def _style(comparison: Comparison, policy: str) -> tuple[str, str]:
    """A built-in policy looks the same in every report."""
    names = list(dict.fromkeys([*BUILT_IN, *(each.policy for each in comparison.results)]))
    return _STYLES[names.index(policy) % len(_STYLES)]


def _inline(figure: Figure) -> Markup:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])


def _bars(numbers: tuple[float, float, float]) -> list[list[float]]:
    mean, low, high = numbers
    return [[mean - low], [high - mean]]


def _price_against_risk(comparison: Comparison) -> Figure:
    figure = Figure((9, max(4.2, 0.25 * len(comparison.results))), layout="constrained")
    axes = figure.subplots()
    labels: list[tuple[tuple[float, float], str, str]] = []
    for policy, group in groupby(comparison.results, lambda each: each.policy):
        colour, marker = _style(comparison, policy)
        points = []
        for each in sorted(group, key=lambda each: each.beta or each.stranding_price or 0):
            if (risk := scaled(each, _STRANDED)) and (price := scaled(each, _PRICE)):
                axes.errorbar(risk[0], price[0], _bars(price), _bars(risk), color=colour, alpha=0.45)
                points.append((risk[0], price[0]))
                labels.append((points[-1], each.label, colour))
        axes.plot([x for x, _ in points], [y for _, y in points], color=colour, marker=marker)
    axes.margins(0.12)
    # Labels stand in a column at the right, in the order of their points, each with a line to its own.
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + (right - left) * 0.3)
    for rank, (point, label, colour) in enumerate(sorted(labels, key=lambda each: each[0][::-1]), 1):
        line = {"arrowstyle": "-", "color": colour, "linestyle": ":", "relpos": (0, 0.5), "shrinkB": 4}
        place = 0.79, rank / (len(labels) + 1)
        axes.annotate(label, point, place, textcoords="axes fraction", va="center", arrowprops=line)
    axes.set(xlabel=_STRANDED.title, ylabel="Price of a delivered product")
    return figure


def _panels(comparison: Comparison) -> Figure:
    results = comparison.results
    figure = Figure((9, 0.9 + 0.3 * len(results)), layout="constrained")
    measures = _DELIVERED, _PRICE, _LEAD_TIME, _THROUGHPUT
    for axes, measure in zip(figure.subplots(1, len(measures), sharey=True), measures, strict=True):
        for row, each in enumerate(results):
            if numbers := scaled(each, measure):
                colour, marker = _style(comparison, each.policy)
                axes.errorbar(numbers[0], -row, xerr=_bars(numbers), color=colour, marker=marker, capsize=3)
        axes.set_yticks([-row for row in range(len(results))], [each.label for each in results])
        axes.set(xlabel=measure.title, ylim=(0.5 - len(results), 0.5))
        axes.locator_params("x", nbins=4)
    return figure
