"""95% confidence intervals over independent runs."""

import math
from collections.abc import Sequence
from statistics import NormalDist, fmean, variance
from typing import Any

from pydantic import BaseModel

CONFIDENCE = 0.95
SUFFIXES = {"": "mean", "_low": "low", "_high": "high"}
_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


class Estimate(BaseModel):
    mean: float
    low: float | None
    """None where one run is too few."""
    high: float | None

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of the interval, which are the mean where there is none."""
        return (self.mean, self.mean) if self.low is None or self.high is None else (self.low, self.high)

    def scaled(self, factor: float) -> tuple[float, float, float]:
        """Return the mean and the two ends in another unit."""
        return self.mean * factor, self.ends[0] * factor, self.ends[1] * factor


def flattened(model: BaseModel) -> dict[str, Any]:
    """Return a model's fields as a plain row, in which an estimate `x` fills `x`, `x_low` and `x_high`."""
    row: dict[str, Any] = {}
    for name, value in model.model_dump().items():
        if type(model).model_fields[name].annotation in (Estimate, Estimate | None):
            row |= {name + suffix: value and value[part] for suffix, part in SUFFIXES.items()}
        else:
            row |= value if isinstance(value, dict) else {name: value}
    return row


def student(freedom: int) -> float:
    """The quantile of Student's t, by its closed forms and then Fisher's expansion.

    >>> [round(student(n), 2) for n in (1, 2, 3, 9, 1000)]
    [12.71, 4.3, 3.18, 2.26, 1.96]
    """
    if freedom == 1:
        return math.tan(math.pi * CONFIDENCE / 2)
    if freedom == 2:
        return CONFIDENCE * math.sqrt(2 / (1 - CONFIDENCE**2))
    z = _Z
    terms: tuple[float, ...] = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / math.pow(freedom, power) for power, term in enumerate(terms, 1))


def of_mean(figures: Sequence[float | None]) -> Estimate | None:
    """Return Student's interval, over the runs that have this figure."""
    values = [each for each in figures if each is not None]
    if len(values) < 2:
        return Estimate(mean=values[0], low=None, high=None) if values else None
    mean, half = fmean(values), student(len(values) - 1) * math.sqrt(variance(values) / len(values))
    return Estimate(mean=mean, low=mean - half, high=mean + half)


def of_difference(own: Sequence[float | None], other: Sequence[float | None]) -> Estimate | None:
    """Return the mean difference, run by run. What two variants share of their luck cancels out."""
    pairs = [(a, b) for a, b in zip(own, other, strict=True) if a is not None and b is not None]
    # The same events in another order of summing differ in their last digits, which is no difference.
    return of_mean([0.0 if math.isclose(a, b) else a - b for a, b in pairs])


def of_share(shares: Sequence[float], products: int, together: bool = True) -> Estimate:
    """Wilson's interval. A run's products share its failures, so they count for fewer than they are.

    The spread between runs tells how many fewer. Where there is none, each run counts as one product if
    chance can strike a run's products `together`, and otherwise all products count.

    >>> [round(of_share([1] * 5, 80, together).low, 2) for together in (True, False)]
    [0.57, 0.99]
    """
    mean, runs = fmean(shares), len(shares)
    size = float(runs if together else runs * products)
    if runs > 1 and (spread := variance(shares)):
        effective = mean * (1 - mean) / (spread / runs) * (_Z / student(runs - 1)) ** 2
        size = min(max(effective, runs), runs * products)
    centre = (mean + _Z**2 / (2 * size)) / (1 + _Z**2 / size)
    half = _Z * math.sqrt(mean * (1 - mean) / size + (_Z / (2 * size)) ** 2) / (1 + _Z**2 / size)
    return Estimate(mean=mean, low=max(0, min(mean, centre - half)), high=min(1, max(mean, centre + half)))
