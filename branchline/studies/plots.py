"""The plots of a comparison."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from branchline.reports.summary import amount
from branchline.studies import tables
from branchline.studies.labels import Dimension, dimensions, is_about_routing, names
from branchline.studies.tables import DELIVERED, PRICE, STRANDED, THROUGHPUT, WORK_IN_PROGRESS, Measure
from plant_sim.studies.comparison import Comparison
from pta_mpc.policies.registry import BUILT_IN

MAX_LINES = 12
MAX_HEAT_MAPS = 6
MAX_ROWS = 100
MAX_TICKS = 24
MAX_WRITTEN_CELLS = 20
"""A heat map with more rows or columns than this has colours only."""
NARROWEST = 0.05
"""A scale spans at least this share of its highest value."""
WIDTH = 9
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


class Plot(NamedTuple):
    heading: str
    caption: str
    figure: Figure


def plots(comparison: Comparison) -> Iterator[Plot]:
    """Yield the plots that suit what was compared."""
    lead = tables.lead_time(comparison)
    found = dimensions(comparison.results, comparison.varied)
    if is_about_routing(comparison.results, comparison.varied):
        caption = "Lower left is better. A solid line joins the settings of one policy."
        yield Plot("Price against risk", caption, _price_against_risk(comparison))
        yield Plot(
            "Each measure", "", _panels(comparison, names(found), [DELIVERED, PRICE, lead, THROUGHPUT])
        )
        return
    measures = [THROUGHPUT, lead, WORK_IN_PROGRESS]
    paths = sorted((each for each in found if each.path and _count(each) > 1), key=_count, reverse=True)
    drawn = []
    if len(paths) > 1 and len(groups := _groups(found, paths[:2])) <= MAX_HEAT_MAPS:
        for name, members in groups.items():
            heading = f"{paths[0].title} and {paths[1].title}" + f", with {name}" * bool(name)
            figure = _heat_maps(comparison, paths[0], paths[1], members, measures)
            drawn.append(Plot(heading, "Each cell is a mean. The table has the ranges.", figure))
    if paths and len(groups := _groups(found, paths[:1])) <= MAX_LINES:
        caption = "Bands and bars are 95% confidence intervals. Without one, all runs gave the same."
        drawn.append(
            Plot(f"Against {paths[0].title}", caption, _curves(comparison, paths[0], groups, measures))
        )
    if not drawn and len(comparison.results) <= MAX_ROWS:
        caption = "A difference is clear where its bar does not cross the line at zero."
        drawn.append(Plot("Each measure", "", _panels(comparison, names(found), measures)))
        differences = [each.against_first._replace(title=each.title) for each in measures[:2]]
        drawn.append(Plot("Against the first", caption, _panels(comparison, names(found), differences)))
    yield from drawn


def _count(dimension: Dimension) -> int:
    return len(set(dimension.labels))


def _groups(found: Sequence[Dimension], axes: Sequence[Dimension]) -> dict[str, list[int]]:
    """Return the variants that differ only along the `axes`, by the name of what they share."""
    others = [each for each in found if each not in axes and _count(each) > 1]
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for variant, name in enumerate(names(others) or [""] * len(found[0].labels)):
        groups[name].append(variant)
    return groups


def _positions(comparison: Comparison, axis: Dimension) -> tuple[dict[str, float], bool]:
    """Return where each value lies on its axis, the least first, and whether all of them are numbers."""
    values = {
        label: each.settings[axis.path or ""]
        for label, each in zip(axis.labels, comparison.results, strict=True)
    }
    if all(type(value) in (int, float) for value in values.values()):
        return dict(sorted(values.items(), key=lambda each: each[1])), True
    return {label: index for index, label in enumerate(values)}, False


def _curves(
    comparison: Comparison, axis: Dimension, groups: dict[str, list[int]], measures: Sequence[Measure]
) -> Figure:
    positions, is_numeric = _positions(comparison, axis)
    figure = Figure((WIDTH, 2.4 * len(measures)), layout="constrained")
    for axes, measure in zip(figure.subplots(len(measures), sharex=True), measures, strict=True):
        handles = []
        for index, members in enumerate(groups.values()):
            colour, marker = _STYLES[3 * (index + 1) % len(_STYLES)]
            if len(groups) > len(_STYLES):
                colour = to_hex(colormaps["viridis"](0.9 * index / len(groups)))
            figures = (
                (positions[axis.labels[each]], measure.of(comparison.results[each])) for each in members
            )
            x, mean, low, high = np.array(sorted((at, *(own or [np.nan] * 3)) for at, own in figures)).T
            if is_numeric:
                axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            else:
                # Words have nothing between them, so they get bars, side by side.
                x += 0.5 * ((index + 0.5) / len(groups) - 0.5)
                axes.errorbar(x, mean, [mean - low, high - mean], color=colour, linestyle="", capsize=3)
                axes.set_xlim(-0.5, len(positions) - 0.5)
            line = "-" if is_numeric else ""
            handles += axes.plot(x, mean, color=colour, marker=marker, markersize=4.5, linestyle=line)
        _tick_values(axes, positions)
        axes.tick_params(labelbottom=True)
        axes.set_ylim(_not_too_close(*axes.get_ylim()))
        axes.set(xlabel=axis.title, ylabel=measure.title)
    if len(groups) > 1:
        figure.legend(handles, [fill(name, 30) for name in groups], loc="outside right upper", frameon=False)
    return figure


def _not_too_close(low: float, high: float) -> tuple[float, float]:
    """Widen a scale on which differences that do not matter would fill the plot."""
    lacking = max(0, (NARROWEST * high or 1) - (high - low))
    return low - lacking / 2, high + lacking / 2


def _tick_values(axes: Axes, positions: dict[str, float]) -> None:
    """Mark the values as the user wrote them, leaving out those that would run into each other."""
    low, high = min(positions.values()), max(positions.values())
    scale = np.log if low > 0 and high >= 30 * low and np.median([*positions.values()]) < high / 4 else float
    if scale is np.log:
        axes.set_xscale("log")
        axes.minorticks_off()
    gap = (scale(high) - scale(low)) * max(1 / MAX_TICKS, max(map(len, positions)) / 90)
    shown: dict[float, str] = {}
    for label, at in positions.items():
        if not shown or scale(at) - scale(max(shown)) >= gap:
            shown[at] = label
    axes.set_xticks(list(shown), list(shown.values()))


def _heat_maps(
    comparison: Comparison, across: Dimension, up: Dimension, members: list[int], measures: Sequence[Measure]
) -> Figure:
    columns, rows = (list(_positions(comparison, each)[0]) for each in (across, up))
    figure = Figure((WIDTH, len(measures) * (1 + 0.3 * len(rows))), layout="constrained")
    for axes, measure in zip(figure.subplots(len(measures)), measures, strict=True):
        grid = np.full((len(rows), len(columns)), np.nan)
        for each in members:
            if numbers := measure.of(comparison.results[each]):
                grid[rows.index(up.labels[each]), columns.index(across.labels[each])] = numbers[0]
        # Every heat map of a measure has the same scale, so that they can be compared.
        means = [numbers[0] for each in comparison.results if (numbers := measure.of(each))] or [0]
        low, high = _not_too_close(min(means), max(means))
        mesh = axes.pcolormesh(grid, cmap="Blues", vmin=low, vmax=high, edgecolors="white")
        if len(columns) > MAX_WRITTEN_CELLS:
            figure.colorbar(mesh)
        else:
            for row, column in np.argwhere(~np.isnan(grid)):
                ink = "white" if mesh.norm(grid[row, column]) > 0.6 else "black"
                axes.text(
                    column + 0.5, row + 0.5, amount(grid[row, column]), color=ink, ha="center", va="center"
                )
        _tick_values(axes, {label: index for index, label in enumerate(columns)})
        axes.set_xticks(axes.get_xticks() + 0.5, [each.get_text() for each in axes.get_xticklabels()])
        axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
        axes.set(xlabel=across.title, ylabel=fill(up.title, 14 + 3 * len(rows)))
        axes.set_title(measure.title, loc="left")
        axes.grid(False)
        axes.spines[:].set_visible(False)
    return figure


def _style(comparison: Comparison, policy: str) -> tuple[str, str]:
    """A built-in policy looks the same in every report."""
    names = list(dict.fromkeys([*BUILT_IN, *(each.policy for each in comparison.results)]))
    return _STYLES[names.index(policy) % len(_STYLES)]


def _bars(numbers: tuple[float, float, float]) -> list[list[float]]:
    mean, low, high = numbers
    return [[mean - low], [high - mean]]


def _price_against_risk(comparison: Comparison) -> Figure:
    figure = Figure((WIDTH, max(4.2, 0.25 * len(comparison.results))), layout="constrained")
    axes = figure.subplots()
    labels: list[tuple[tuple[float, float], str, str]] = []
    for policy, group in groupby(comparison.results, lambda each: each.policy):
        colour, marker = _style(comparison, policy)
        points = []
        for each in sorted(group, key=lambda each: each.beta or each.stranding_price or 0):
            if (risk := STRANDED.of(each)) and (price := PRICE.of(each)):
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
    axes.set(xlabel=STRANDED.title, ylabel="Price of a delivered product")
    return figure


def _panels(comparison: Comparison, labels: Sequence[str], measures: Sequence[Measure]) -> Figure:
    results, labels = comparison.results, [fill(label, 44) for label in labels]
    lines = 1 + max(label.count("\n") for label in labels)
    figure = Figure((WIDTH, 0.9 + (0.12 + 0.18 * lines) * len(results)), layout="constrained")
    for axes, measure in zip(figure.subplots(1, len(measures), sharey=True), measures, strict=True):
        for row, each in enumerate(results):
            if numbers := measure.of(each):
                colour, marker = _style(comparison, each.policy)
                axes.errorbar(numbers[0], -row, xerr=_bars(numbers), color=colour, marker=marker, capsize=3)
        if measure.field.endswith("_vs_first"):
            axes.axvline(0, color="black", linewidth=1)
        axes.set_yticks([-row for row in range(len(results))], labels)
        axes.set(xlabel=measure.title, ylim=(0.5 - len(results), 0.5))
        axes.locator_params("x", nbins=4)
    return figure
