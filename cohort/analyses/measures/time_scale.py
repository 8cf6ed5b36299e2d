"""How many times shorter than an adult's the waves are, as a newborn's and an animal's are."""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Doubles
from cohort.kernels.waves.hum import TILE_SAMPLES
from cohort.kernels.waves.spread import stroke_spread

#: The strokes of an adult's QRS complex usually spread over this long, in one lead and in many...
N_LEADS, USUAL_SPREAD_S = (1, 4), (0.045, 0.054)
#: ...and hardly ever under this share of it. A slow heart is no newborn's, and needs a lower one.
RR_S, LEAST_ADULT_SHARE = (0.55, 0.7), (0.65, 0.5)
#: The spread is taken from up to this many beats, within this long.
N_BEATS, SAMPLE_S = 8, 20.0
#: It is sought this far from a beat, and on slopes over this long: at most, and as shares of RR.
REACH_S, REACH_SHARE = 0.1, 0.25
LAG_S, LAG_SHARE = 0.004, 1 / 150
#: A spread under this share of RR is that of a pacing spike.
SPIKE_SHARE = 0.015
#: A template must still hold the T wave: the scale makes RR no longer than this range, or is this.
ADULT_RR_S, SLOW_SCALE = (0.6, 1.2), 1.5
#: A heart that beats this often is not a human's, and its scale brings RR into that range.
SHORTEST_HUMAN_RR_S = 0.17

#: Several analyses ask for the scale of one recording.
_KNOWN: WeakKeyDictionary[Ecg, dict[tuple[float, ...], float]] = WeakKeyDictionary()


def time_scale(ecg: Ecg, normal_s: Doubles, chosen: float) -> float:
    """Return the factor by which every window shrinks. It is exactly 1 for an adult.

    ``normal_s`` are the times of the normal beats. A ``chosen`` factor of 0 leaves it to them.
    """
    time_s = tuple(normal_s[max(normal_s.size - N_BEATS, 0) // 2 :][:N_BEATS].tolist())
    known = _KNOWN.setdefault(ecg, {})
    if not chosen and time_s not in known:
        known[time_s] = _from_beats(ecg, time_s)
    scale = chosen or known[time_s]
    # Mains is removed in tiles, which must hold a whole number of samples.
    return round(max(scale, 1.0) * TILE_SAMPLES) / TILE_SAMPLES


def _from_beats(ecg: Ecg, normal_s: tuple[float, ...]) -> float:
    time_s = [each for each in normal_s if each <= normal_s[0] + SAMPLE_S]
    if len(time_s) < 2:
        return 1.0
    rr_s = sorted(later - earlier for earlier, later in pairwise(time_s))[(len(time_s) - 2) // 2]
    reach = round(min(REACH_S, REACH_SHARE * rr_s) * ecg.fs_hz)
    lag = max(round(min(LAG_S, LAG_SHARE * rr_s) * ecg.fs_hz), 1)
    samples = (round(each * ecg.fs_hz) for each in time_s)
    at = np.array([each for each in samples if reach <= each < ecg.n_samples - reach - lag])
    if not (at.size and reach):
        return 1.0
    window = next(ecg.windows(0.0, start=at[0] - reach, stop=at[-1] + reach + lag))
    recorded_uv = window.signal_uv[: ecg.n_recorded]
    spread_s = stroke_spread(recorded_uv, at - window.start, reach, lag) / ecg.fs_hz
    usual_s = float(np.interp(ecg.n_recorded, N_LEADS, USUAL_SPREAD_S))
    scale, most = usual_s / spread_s, max(SLOW_SCALE, ADULT_RR_S[1] / rr_s)
    if rr_s < SHORTEST_HUMAN_RR_S:
        return min(float(np.fmax(scale, ADULT_RR_S[0] / rr_s)), most)
    is_short = SPIKE_SHARE * rr_s < spread_s < usual_s * np.interp(rr_s, RR_S, LEAST_ADULT_SHARE)
    return min(scale, most) if is_short else 1.0
