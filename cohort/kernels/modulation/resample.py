"""Values at beats to an evenly sampled signal that stays empty in long gaps."""

from dataclasses import dataclass

import numpy as np

from cohort.kernels.arrays import Doubles, Flags
from cohort.kernels.compiled import kernel


@dataclass(frozen=True)
class Sampled:
    """A signal on a stretch's grid."""

    values: Doubles
    """NaN in long gaps, and outside the first and last beats."""
    interpolated: Flags
    """Where it lies across a beat that was left out."""


def resample(
    time_s: Doubles,
    values: Doubles,
    joined: Flags,
    bridged: Flags,
    grid_s: Doubles,
    *,
    derivative: bool,
) -> Sampled:
    """Sample a natural cubic spline through each run of joined knots.

    Parameters
    ----------
    time_s, values
        (knot,): rising times, and values in any unit.
    joined, bridged
        (knot − 1,): whether the spline goes on to the next knot, and if a beat was left out there.
    grid_s
        (sample,), rising.
    derivative
        Whether to give the spline's slope per second instead.
    """
    sampled = Sampled(np.full(grid_s.size, np.nan), np.zeros(grid_s.size, bool))
    if time_s.size > 1:
        knots = np.array([time_s, values, _curvatures(time_s, values, joined)])
        _sample(knots, joined, bridged, grid_s, derivative, sampled.values, sampled.interpolated)
    return sampled


@kernel()
def _sample(
    knots: Doubles,
    joined: Flags,
    bridged: Flags,
    grid_s: Doubles,
    derivative: bool,
    out: Doubles,
    interpolated: Flags,
) -> None:
    time_s, values, curvature, span = knots[0], knots[1], knots[2], 0
    for i in range(grid_s.size):
        while span < time_s.size - 2 and time_s[span + 1] <= grid_s[i]:
            span += 1
        if not (joined[span] and time_s[0] <= grid_s[i] <= time_s[-1]):
            continue
        width_s = time_s[span + 1] - time_s[span]
        past = (grid_s[i] - time_s[span]) / width_s
        left, right, rise = curvature[span], curvature[span + 1], values[span + 1] - values[span]
        if derivative:
            bend = (3 * past * past - 1) * right - (3 * (1 - past) * (1 - past) - 1) * left
            out[i] = rise / width_s + bend * width_s / 6
        else:
            bend = past * (past - 1) * ((2 - past) * left + (1 + past) * right)
            out[i] = values[span] + past * rise + bend * width_s * width_s / 6
        interpolated[i] = bridged[span]


@kernel()
def _curvatures(time_s: Doubles, values: Doubles, joined: Flags) -> Doubles:
    """Solve for the second derivative at each knot. It is 0 at the ends of every run."""
    curvature, carried = np.zeros(time_s.size), np.zeros(time_s.size)
    for k in range(1, time_s.size - 1):
        if joined[k - 1] and joined[k]:
            before, after = time_s[k] - time_s[k - 1], time_s[k + 1] - time_s[k]
            turn = (values[k + 1] - values[k]) / after - (values[k] - values[k - 1]) / before
            pivot = 2 * (before + after) - before * carried[k - 1]
            carried[k] = after / pivot
            curvature[k] = (6 * turn - before * curvature[k - 1]) / pivot
    for k in range(time_s.size - 2, 0, -1):
        curvature[k] -= carried[k] * curvature[k + 1]
    return curvature
