"""How many runs it takes to know a mean well enough, with an interval that can still be trusted.

To stop as soon as an interval is narrow favours samples that happen to lack their bad runs. On skewed
figures, such an interval holds the truth 86 times in 100 where it claims 95. So the sample must also be
large enough for its skew, and it goes on for a while after it has first looked good enough.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

from plant_sim.studies.intervals import student
from pta_mpc.model.errors import InputError
from pta_mpc.model.values import parse_percent

FINEST = 1e-5
SMALLEST_SAMPLE = 12
OVERRUN = 1.5
"""A study makes this many times the runs with which it first seemed precise enough."""
ENOUGH_FAILURES = 5
"""With fewer runs in which something failed, the sample cannot show what failures do."""


def as_share(precision: float | str) -> float:
    """Return a precision that is given as `2%` or as 0.02."""
    with suppress(ValueError):
        if FINEST <= (share := float(str(parse_percent(precision)))) < 1:
            return share
    raise InputError(
        f"precision: give a share from {FINEST:.3%} to under 100%, such as 2%, not {precision!r}"
    )


def runs_needed(values: Sequence[float], precision: float, lacks_failures: bool) -> float:
    """Return the runs that would give the mean to within this share of it, to judge by these values.

    >>> round(runs_needed([90, 110] * 10, 0.02, False)), runs_needed([100] * 20, 0.02, True)
    (115, 150.0)
    """
    mean, count = fmean(values), len(values)
    # What has not happened in n runs happens in fewer than 3 / n of all, and takes at most all the output.
    for_rare_events = 3 / precision
    if lacks_failures and count < for_rare_events:
        return max(SMALLEST_SAMPLE, for_rare_events)
    if math.isclose(min(values), max(values)):
        return SMALLEST_SAMPLE
    second, third = (fmean((value - mean) ** power for value in values) for power in (2, 3))
    for_width = second * count / (count - 1) * (student(count - 1) / (precision * mean)) ** 2
    # This is Cochran's rule: 25 times the square of the skewness.
    for_skew = 25 * third**2 / second**3
    return max(SMALLEST_SAMPLE, for_width, min(for_skew, for_rare_events))
