"""Where the ST level is read at each heart rate, and when a fixed point no longer suits."""

import numpy as np
from numpy.typing import ArrayLike

from cohort.kernels.arrays import Doubles, Flags

#: The point lies 80 ms after J up to 100 beats a minute and 60 ms after it at 120, as in the
#: Long-Term ST Database. At higher rates it keeps its share of RR, and so stays clear of T.
RR_S, DELAY_S = (0.0, 0.5, 0.6), (0.0, 0.06, 0.08)
#: The rate is that of this many intervals on each side of a beat.
N_INTERVALS = 4
#: A longer interval is a pause or a gap, and counts as this long.
LONGEST_RR_S = 1.0
#: The fixed points, in seconds after J. One is doubted once it is this many times the moving one...
FIXED_S = {"st_j60_uv": 0.06, "st_j80_uv": 0.08}
TOO_LATE_RATIO = 1.3
#: ...in this many beats, or in half of a shorter recording's.
MIN_BEATS = 30


def st_delays_s(time_s: Doubles, time_scale: float) -> Doubles:
    """Return, for each beat, how long after J its ST level is read."""
    elapsed_s = np.zeros(time_s.size)
    np.minimum(time_s[1:] - time_s[:-1], LONGEST_RR_S).cumsum(out=elapsed_s[1:])
    beat = np.arange(time_s.size)
    first, last = np.maximum(beat - N_INTERVALS, 0), np.minimum(beat + N_INTERVALS, beat[-1])
    rr_s = (elapsed_s[last] - elapsed_s[first]) / (last - first) if beat[-1] else [LONGEST_RR_S]
    return delay_at_s(rr_s, time_scale)


def delay_at_s(rr_s: ArrayLike, time_scale: float) -> Doubles:
    """Return how long after J the ST level is read at these RR intervals."""
    return np.minimum(np.interp(np.asarray(rr_s), RR_S, DELAY_S), DELAY_S[-1] / time_scale)


def late_points(time_s: Doubles, delays_s: Doubles, usable: Flags) -> list[dict[str, str]]:
    """Return a warning if a fixed ST point lies on the T wave in many of the ``usable`` beats."""
    if TOO_LATE_RATIO * delays_s.min() >= max(FIXED_S.values()):
        return []
    places = []
    for name, fixed_s in FIXED_S.items():
        late_s = time_s[usable & (TOO_LATE_RATIO * delays_s < fixed_s)]
        if late_s.size and late_s.size >= min(MIN_BEATS, usable.sum() / 2):
            places.append(
                f"{name} (J+{fixed_s * 1000:.0f} ms) in {late_s.size:,} beats from "
                f"{late_s[0]:.0f} to {late_s[-1]:.0f} s"
            )
    message = (
        f"The beats are so fast that a fixed ST point lies on the T wave: {' and '.join(places)}. "
        "Use st_adaptive_uv, whose point moves with the heart rate."
    )
    return [{"check": "st_point", "message": message}] if places else []
