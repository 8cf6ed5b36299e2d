"""Reduced amplitude zones of a filtered QRS.

Whether there is one is read from the envelopes that join its peaks and its troughs. Its width is
read from the smooth envelope of the rectified signal.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import Flags, Floats, Integers
from cohort.kernels.compiled import kernel


class Zone(NamedTuple):
    """Where the smooth envelope crosses half the zone's height, in points."""

    start: float
    end: float


class PeakRule(NamedTuple):
    """Which peaks can bound a zone. Places are points of the signal."""

    first: int
    last: int
    n_peaks: int
    reach: int
    """A peak must exceed ``n_peaks`` peaks on either side, and all within this many points."""
    min_share: float
    """It must reach this share of the highest of those that are left."""


@kernel()
def bounding_peaks(
    signal_uv: Floats, sign: float, above_noise: Flags, rule: PeakRule, out: Integers
) -> int:
    """Count and list the peaks that stand above their neighbours. Of two equals, the first does.

    Parameters
    ----------
    signal_uv, sign
        (point,): a filtered QRS complex; and 1 for its peaks or −1 for its troughs.
    above_noise, rule
        The (point,) at which a peak counts, and what else is asked of it.
    out
        (point,), written from its start.

    Notes
    -----
    The maxima of the envelope in Guillem and others (2005).
    """
    peaks, n_peaks = np.empty(signal_uv.size, np.int64), 0
    for i in range(1, signal_uv.size - 1):
        peaks[n_peaks], height_uv = i, sign * signal_uv[i]
        n_peaks += (sign * signal_uv[i - 1] < height_uv) & (height_uv >= sign * signal_uv[i + 1])
    count, top_uv = 0, 0.0
    for k in range(n_peaks):
        at, height_uv = peaks[k], sign * signal_uv[peaks[k]]
        stands = rule.first <= at <= rule.last and above_noise[at]
        for other in range(max(k - rule.n_peaks, 0), min(k + rule.n_peaks + 1, n_peaks)):
            other_uv = sign * signal_uv[peaks[other]]
            stands &= height_uv > other_uv if other < k else height_uv >= other_uv
        if stands:
            for i in range(max(at - rule.reach, 0), min(at + rule.reach + 1, signal_uv.size)):
                stands &= height_uv >= sign * signal_uv[i]
        if stands:
            out[count], count, top_uv = at, count + 1, max(top_uv, height_uv)
    n_strong = 0
    for k in range(count):
        out[n_strong] = out[k]
        n_strong += sign * signal_uv[out[k]] >= rule.min_share * top_uv
    return n_strong


def shared_valleys(upper: list[int], lower: list[int], cycle: int) -> list[tuple[int, int]]:
    """Return the spans, in points, that lie between neighbouring maxima of both envelopes.

    Parameters
    ----------
    upper, lower
        The points of the peaks and of the troughs.
    cycle
        The points in one cycle of the band. A peak and the trough beside it mark one burst, so a
        span must be longer.
    """
    pairs = product(pairwise(upper), pairwise(lower))
    overlaps = [(max(a, c), min(b, d)) for (a, b), (c, d) in pairs]
    return [(left, right) for left, right in overlaps if right - left > cycle]


def zone_between(envelope_uv: Floats, left: int, right: int, reach: int) -> Zone | None:
    """Measure a valley at half its height, or return None if the smooth envelope has none there.

    The width spans any lesser hump inside, or it would halve whenever such a hump touched half the
    height.

    Parameters
    ----------
    envelope_uv
        (point,).
    left, right, reach
        In points. The rims are the envelope's highest points this near to the two places.

    Notes
    -----
    The height runs from the lowest point to the lower rim, as in Guillem and others (2005).
    """
    firsts = max(left - reach, 0), max(right - reach, 0)
    left, right = (at + int(envelope_uv[at : at + 2 * reach + 1].argmax()) for at in firsts)
    if right <= left:
        return None
    valley_uv = envelope_uv[left : right + 1]
    half_uv = (valley_uv.min() + min(valley_uv[0], valley_uv[-1])) / 2
    below = (valley_uv < half_uv).nonzero()[0]
    if not below.size:
        return None
    first, last = int(below[0]), int(below[-1])
    before = (half_uv - valley_uv[first]) / (valley_uv[first - 1] - valley_uv[first])
    after = (half_uv - valley_uv[last]) / (valley_uv[last + 1] - valley_uv[last])
    return Zone(left + first - float(before), left + last + float(after))
