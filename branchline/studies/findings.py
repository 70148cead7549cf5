"""What a study shows, in plain words."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from plant_sim.studies.intervals import Estimate, of_difference, of_mean
from plant_sim.studies.outcome import Outcome
from plant_sim.studies.study import Study

EACH_UP_TO = 4
"""With more variants than this, only the best is set against the first."""
NAMED = 3
MANY_LOST = 0.05
NEARLY = 0.01
"""A variant whose throughput is within this share of the highest is nearly as good."""


def findings(study: Study, names: Sequence[str], minds_stranding: bool) -> list[str]:
    """Return sentences that say which variant is better and by how much, or that the runs cannot tell."""
    outcomes, names = study.outcomes(), [f"({name})" if ", " in name else name for name in names]
    if len(outcomes) == 1:
        found = []
    elif study.runs == 1 and any(own[0].depends_on_seed for own in outcomes):
        found = ["One run cannot tell the variants apart from chance; make more runs."]
    elif len({tuple((o.throughput, o.lead_time, o.stranded) for o in own) for own in outcomes}) == 1:
        found = ["What was varied makes no difference to throughput or lead time, in any run."]
    else:
        found = list(_Ranking(outcomes, names, minds_stranding).sentences())
    return [*found, *_losses(study, names), *ending(study)]


def ending(study: Study) -> Iterator[str]:
    """Say why the study has as many runs as it has, unless they were simply asked for."""
    runs, asked = f"{study.runs:,} run{'s' * (study.runs != 1)}", f"±{percentage(study.precision or 0)}"
    if study.ending == "interrupted":
        yield f"The study was interrupted, and these are the results of {runs}."
    elif study.ending == "certain":
        yield "Nothing here is left to chance, so more runs would give the same figures."
    elif study.ending == "time":
        yield f"The study stopped after {runs}, to take about a minute. Give --runs or --precision for more."
    elif study.ending == "precision":
        yield f"After {runs}, every throughput is known to {asked} or better."
    elif study.precision:
        yield f"The limit of {runs} came before every throughput was safely known to {asked}; raise --runs."


def percentage(share: float) -> str:
    """Return a share with two significant digits at least.

    >>> [percentage(share) for share in (1.234, 0.1234, 0.02, 0.000123)]
    ['123%', '12%', '2%', '0.012%']
    """
    return f"{share:.0%}" if abs(share) >= 0.0995 else f"{round(share * 100, 4):.2g}%"


def sign(difference: Estimate | None) -> int:
    """Return 1 or -1 if the whole interval lies on that side of zero, and otherwise 0."""
    if difference is None:
        return 0
    low, high = difference.ends
    return (low > 0) - (high < 0)


def change(difference: Estimate, base: float, up: str, down: str) -> str:
    """Put a difference whose `sign` is not 0 into words, as a share of `base`."""
    word = up if difference.mean > 0 else down
    if not base:
        return word
    low, high = (percentage(end) for end in sorted(abs(end) / base for end in difference.ends))
    return f"{percentage(abs(difference.mean) / base)} {word}" + (
        f" ({low} to {high})" if low != high else ""
    )


class _Ranking:
    def __init__(self, outcomes: list[list[Outcome]], names: Sequence[str], minds_stranding: bool) -> None:
        self._names, self._all, self._minds_stranding = names, range(len(names)), minds_stranding
        self._figures = {
            figure: [[getattr(each, figure) for each in own] for own in outcomes]
            for figure in ("throughput", "lead_time", "stranded")
        }

    def sentences(self) -> Iterator[str]:
        best = max(self._all, key=lambda variant: self._mean("throughput", variant) or 0)
        if len(self._all) > 2:
            yield from self._leader("throughput", best, "highest throughput")
            yield from self._enough(best)
            timed = {v: time for v in self._all if (time := self._mean("lead_time", v)) is not None}
            if timed:
                yield from self._leader("lead_time", min(timed, key=timed.__getitem__), "shortest lead time")
        for variant in self._all if len(self._all) <= EACH_UP_TO else [best]:
            if variant:
                yield self._against_first(variant)

    def _mean(self, figure: str, variant: int) -> float | None:
        estimate = of_mean(self._figures[figure][variant])
        return estimate.mean if estimate else None

    def _difference(self, figure: str, variant: int, other: int) -> Estimate | None:
        own = self._figures[figure][variant]
        found = of_difference(own, self._figures[figure][other])
        # If only one of several runs has the figure, nothing can be said of it.
        return None if found and found.low is None and len(own) > 1 else found

    def _leader(self, figure: str, best: int, title: str) -> Iterator[str]:
        differences = {
            v: found for v in self._all if v != best and (found := self._difference(figure, v, best))
        }
        level = [variant for variant, difference in differences.items() if not sign(difference)]
        are_equal = all(differences[variant].ends == (0, 0) for variant in level)
        others = listed([self._names[variant] for variant in level])
        if len(level) == len(self._all) - 1:
            subject = figure.replace("_", " ")
            yield (
                f"All variants have the same {subject}."
                if are_equal
                else f"The runs cannot tell which has the {title}."
            )
        else:
            rest = (
                f"It shares that with {others}." if are_equal else f"The runs cannot tell it from {others}."
            )
            yield f"The {title} is that of {self._names[best]}." + f" {rest}" * bool(level)

    def _enough(self, best: int) -> Iterator[str]:
        """Name the first variant that is nearly the best, since values are mostly listed cheapest first."""
        margin = NEARLY * (self._mean("throughput", best) or 0)
        losses = (self._difference("throughput", best, variant) for variant in range(best))
        first = next((v for v, loss in enumerate(losses) if loss and loss.ends[1] <= margin), None)
        if first is not None:
            yield f"The first that is clearly within {NEARLY:.0%} of that throughput is {self._names[first]}."

    def _against_first(self, variant: int) -> str:
        throughput, lead_time, stranded = (self._difference(figure, variant, 0) for figure in self._figures)
        stranded = stranded if self._minds_stranding else None
        signs = {sign(throughput), -sign(lead_time), -sign(stranded)} - {0}
        own, first = self._names[variant], self._names[0]
        clauses = [
            self._clause("throughput", throughput, "higher", "lower"),
            self._clause("lead_time", lead_time, "longer", "shorter"),
        ]
        if stranded and sign(stranded):
            points = percentage(abs(stranded.mean)).removesuffix("%")
            clauses.append(
                f"the share stranded is {points} points {'higher' if stranded.mean > 0 else 'lower'}"
            )
        if len(signs) == 2:
            opening = f"{own} is better than {first} in one way and worse in another"
        elif signs:
            opening = f"{own} is {'better' if 1 in signs else 'worse'} than {first}"
        elif all(each.ends == (0, 0) for each in (throughput, lead_time) if each):
            return f"{own} has the same throughput and lead time as {first} in every run."
        else:
            opening = f"The runs cannot tell {own} from {first}"
        return f"{opening}: {listed(list(filter(None, clauses)), ', and ')}."

    def _clause(self, figure: str, difference: Estimate | None, up: str, down: str) -> str | None:
        subject, base = figure.replace("_", " "), self._mean(figure, 0) or 0
        if difference is None:
            return None
        if sign(difference):
            return f"{subject} is {change(difference, base, up, down)}"
        if difference.ends == (0, 0):
            return f"{subject} is the same"
        if not base:
            return f"{subject} is not clearly {up}"
        low, high = (percentage(abs(end) / base) for end in difference.ends)
        return f"{subject} lies between {low} {down} and {high} {up}"


def _losses(study: Study, names: Sequence[str]) -> Iterator[str]:
    """Warn of variants whose figures mislead, because they cover only some of the products or none."""
    outcomes = study.outcomes()
    if idle := [
        name for name, own in zip(names, outcomes, strict=True) if not any(o.throughput for o in own)
    ]:
        yield f"Nothing was delivered after the warm-up with {listed(idle)}; `simulate` shows why."
    shares = [fmean(each.lost for each in own) for own in outcomes]
    if max(shares) - min(shares) > MANY_LOST and max(shares) < 1:
        yield (
            f"With {names[shares.index(max(shares))]}, {percentage(max(shares))} of the products are never "
            "delivered, and the lead time leaves them out."
        )


def listed(names: Sequence[str], last: str = " and ") -> str:
    """Join a few names, or count many.

    >>> listed("abc"), listed("abcde")
    ('a, b and c', 'a and 4 others')
    """
    shown = [names[0], f"{len(names) - 1} others"] if len(names) > NAMED else names
    return last.join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
