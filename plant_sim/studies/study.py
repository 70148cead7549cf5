"""Making the runs of a study, and deciding when there are enough."""

import math
import time
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Literal

from plant_sim.studies.outcome import Outcome, Variant, play
from plant_sim.studies.precision import ENOUGH_FAILURES, OVERRUN, as_share, runs_needed
from plant_sim.studies.workers import Spread
from pta_mpc.model.errors import InputError

MAX_RUNS = 1_000_000
DEFAULT_RUNS = 200
DEFAULT_SECONDS = 60.0
FEWEST_RUNS = 3
"""A study that has used up its time still makes this many runs."""
RUNS_FOR_PRECISION = 1000
"""The most runs that a study makes for a precision, unless it is given another number."""

Ending = Literal["runs", "precision", "time", "certain", "interrupted"]


class Study:
    """Runs all variants with the same seeds. Only seeds with no gap before them count, for all variants.

    So the results depend on the number of runs alone, and not on the workers or on how the study ended.
    Without `runs` or `precision`, it ends after about a minute, or at once if nothing is left to chance.
    """

    def __init__(
        self, variants: Sequence[Variant], seed: int, runs: int | None, precision: float | str | None
    ) -> None:
        if runs is not None and not (isinstance(runs, Integral) and 1 <= runs <= MAX_RUNS):
            raise InputError(f"runs: give a whole number from 1 to {MAX_RUNS:,}, not {runs!r}")
        self.variants, self.seed = list(variants), seed
        self.precision = None if precision is None else as_share(precision)
        self.ending: Ending = "interrupted"
        """Why it stopped."""
        self.runs = 0
        """The runs that every variant has had."""
        self._most = runs or (RUNS_FOR_PRECISION if precision else DEFAULT_RUNS)
        self._is_sized = runs is not None
        self._seconds = math.inf if runs or precision else DEFAULT_SECONDS
        self._played: list[dict[int, Outcome]] = []
        self._next_look = FEWEST_RUNS
        self._seemed_precise = False
        self._expected = float(self._most)
        self._began = time.monotonic()

    def run(self, workers: int | Executor) -> Generator[None, None, None]:
        """Make the runs, and yield whenever there is progress to show."""
        seeds = range(self.seed, self.seed + self._most)
        names = {variant.scenario.policy for variant in self.variants}
        names.update(lot.policy for each in self.variants for lot in each.scenario.products if lot.policy)
        spread = Spread([partial(play, variant) for variant in self.variants], seeds, names)
        self._played, self._began = [{} for _ in self.variants], time.monotonic()
        with closing(spread.over(workers)) as results:
            for played in results:
                for (variant, batch), outcomes in played.items():
                    for seed, outcome in zip(batch, outcomes, strict=True):
                        self.check(variant, outcome)
                        self._played[variant][seed] = outcome
                if ending := self._count_runs():
                    self.ending = ending
                yield
                if ending:
                    return

    def check(self, variant: int, outcome: Outcome) -> None:
        """Raise `InputError` if this outcome makes the study pointless. Subclasses decide what does."""

    def outcomes(self) -> list[list[Outcome]]:
        """Return each variant's outcomes, in the order of the seeds."""
        return [[own[self.seed + run] for run in range(self.runs)] for own in self._played]

    def time_left(self) -> float | None:
        """Return the seconds that the rest should take, once that can be told."""
        made, spent = sum(map(len, self._played)) / len(self._played), time.monotonic() - self._began
        if not made or (self.precision and self.runs < min(FEWEST_RUNS, self._most)):
            return None
        all_runs, fewest = ((runs - made) * spent / made for runs in (self._expected, FEWEST_RUNS))
        return max(0, min(all_runs, max(fewest, self._seconds - spent)))

    def _count_runs(self) -> Ending | None:
        while all(self.seed + self.runs in own for own in self._played):
            self.runs += 1
            if self.runs == 2 and not self._is_sized and self._is_certain():
                return "certain"
            if self.precision and self.runs in (self._next_look, self._most) and self._look(self.precision):
                return "precision"
            if self.runs == self._most:
                return "runs"
        late = time.monotonic() > self._began + self._seconds
        return "time" if late and self.runs >= FEWEST_RUNS else None

    def _is_certain(self) -> bool:
        # A function of the user's own may have random numbers of its own, so the runs must also agree.
        return all(first == second and not first.depends_on_seed for first, second in self.outcomes())

    def _look(self, precision: float) -> bool:
        """Return whether every throughput is known well enough. If not, decide when to look again."""
        needed = max(
            runs_needed(
                [each.throughput for each in own],
                precision,
                variant.can_fail and sum(each.had_failure for each in own) < ENOUGH_FAILURES,
            )
            for variant, own in zip(self.variants, self.outcomes(), strict=True)
        )
        if needed <= self.runs and self._seemed_precise:
            return True
        first_time = needed <= self.runs
        self._next_look = math.ceil(self.runs * (OVERRUN if first_time else 1.05))
        self._expected = min(
            self._most, max(self._next_look, needed * (1 if self._seemed_precise else OVERRUN))
        )
        self._seemed_precise |= first_time
        return False
