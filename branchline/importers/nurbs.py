"""Points along a NURBS curve, by de Boor's algorithm."""

from collections.abc import Sequence

_SAMPLES_PER_SPAN = 24


def sample_nurbs(
    points: Sequence[tuple[float, float]], weights: Sequence[float], knots: Sequence[float]
) -> list[tuple[float, float]]:
    """The degree follows from the number of knots, which must not fall. Weights are positive."""
    degree = len(knots) - len(points) - 1
    weighted = [(complex(*point) * weight, weight) for point, weight in zip(points, weights, strict=True)]
    samples = []
    for span in range(degree, len(points)):
        if knots[span] == knots[span + 1]:
            continue
        for step in range(_SAMPLES_PER_SPAN + 1):
            t = knots[span] + (knots[span + 1] - knots[span]) * step / _SAMPLES_PER_SPAN
            row = weighted[span - degree : span + 1]
            for level in range(1, degree + 1):
                for index in range(degree, level - 1, -1):
                    low, high = knots[span - degree + index], knots[span + 1 + index - level]
                    share = (t - low) / (high - low)
                    (p, v), (q, w) = row[index - 1], row[index]
                    row[index] = p + (q - p) * share, v + (w - v) * share
            point = row[degree][0] / row[degree][1]
            samples.append((point.real, point.imag))
    return samples
