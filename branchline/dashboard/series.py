"""Throughput and lead time for the charts."""

import math
from bisect import bisect_left
from collections.abc import Collection
from statistics import fmean

from pydantic import BaseModel

POINTS = 30
_STEPS = (1, 2, 5, 10, 20, 30, 60, 120)
"""Seconds that one point of a chart may span."""
_FEWEST_STEPS = 6
_DELIVERIES_A_WINDOW = 10
FEWEST_DELIVERIES = 5
_HOUR = 3600


class Point(BaseModel):
    time: float
    """Of its end."""
    throughput: float
    """Deliveries a second, as the mean over the `window`."""
    window: float
    """Seconds before `time`."""
    settled: bool
    """False while there have been too few deliveries to tell a rate. The window is then at least an hour."""
    lead_time: float | None
    """The mean of the products delivered since the point before."""


def series_of(deliveries: Collection[tuple[float, float]], now: float) -> list[Point]:
    """Over at most an hour, from times and lead times. The step that is still running is left out."""
    if not deliveries:
        return []
    times, lead_times = zip(*sorted(deliveries), strict=True)
    began, span = times[0] - lead_times[0], now - times[0]
    step = next((step for step in _STEPS if step * POINTS >= span), _STEPS[-1])
    # In one step a slow plant delivers one product or none, so the window grows to hold several.
    recent = times[-10 * _DELIVERIES_A_WINDOW :]
    gap = (times[-1] - (began if len(recent) == len(times) else recent[0])) / len(recent)
    width = step * max(_FEWEST_STEPS, math.ceil(_DELIVERIES_A_WINDOW * gap / step))
    last, points = math.floor(now / step), []
    for end in range((last + 1 - min(POINTS, math.ceil(span / step))) * step, last * step + 1, step):
        before, done = bisect_left(times, end - step), bisect_left(times, end)
        settled = done >= FEWEST_DELIVERIES
        window = min(width, end - began) if settled else max(width, _HOUR)
        points.append(
            Point(
                time=end,
                throughput=(done - bisect_left(times, end - window)) / window,
                window=window,
                settled=settled,
                lead_time=fmean(lead_times[before:done]) if done > before else None,
            )
        )
    return points
