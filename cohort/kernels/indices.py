"""The indices of each beat, measured on one baseline-corrected lead at its own rate."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import NAN, ONE, Doubles, Flags, Floats
from cohort.kernels.baseline import mean_around
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.strokes import fit_steepest
from cohort.kernels.waves.layout import QRS_END, QRS_ONSET, R_PRIME, T_END, T_PEAK, Q, R, S
from cohort.kernels.waves.spikes import bridge_spike

# These times are an adult's. They shrink with the recording's time scale.
#: A beat's own peak lies this near to its template's.
PEAK_SEARCH_S = 0.008
#: The search for Q and S keeps this far from the R peak and the QRS limits (Pueyo).
SEARCH_GUARD_S = 0.002
#: The steepest point is found on a derivative this wide to each side. A difference of two samples
#: would follow noise and notches, and the slopes would jitter several times as much.
DERIVATIVE_HALF_S = 0.004
#: A pacing spike this near to the QRS complex could reach a fitted line.
SPIKE_REACH_S = 0.008
#: The level at J is a mean over no more than this, or the QRS complex would enter it.
J_WINDOW_S = 0.004

#: A spike is cut out if it is this share of the complex's height.
SPIKE_SHARE = 0.15
#: The ST slope starts this share of the way from J to the point that moves with the rate.
ST_SLOPE_START = 0.25
#: A slope of 1 µV/ms on paper that runs at 25 mm/s and 10 mm/mV.
PAPER_SLOPE = 0.4


class Windows(NamedTuple):
    """The settings, as for an adult, and the factor by which they shrink."""

    slope_ms: float
    level_ms: float
    time_scale: float


@kernel()
def measure_beats(
    lead_uv: Floats,
    start: int,
    fs_hz: float,
    marks_s: Doubles,
    paced: Flags,
    st_delays_s: Doubles,
    windows: Windows,
    rows: NDArray[Any],
) -> None:
    """Place each beat's QRS peaks on its own samples, and measure its indices.

    Parameters
    ----------
    lead_uv, start, fs_hz
        (sample,) less the baseline, the sample at which it begins, and its rate. Pacing spikes are
        cut out of it.
    marks_s
        (beat, mark), updated. It may hold one more beat than ``rows``.
    paced, st_delays_s
        (beat,): whether it is paced, and how long after J its adaptive ST level is read.
    windows
        The lengths over which slopes and levels are taken.
    rows
        (beat,) records with a field for each measured column of ``measures``. They start as NaN.

    Notes
    -----
    The slopes are those of Pueyo and others (2005), the levels those of Romero and others (2009),
    and the angles follow Romero and others (2016).
    """
    adult_hz = fs_hz / windows.time_scale  # turns an adult's times into samples
    level_width = windows.level_ms * adult_hz / 1000
    half = max(int(windows.slope_ms * adult_hz / 2000 + 1e-9), 1)
    reach = min(max(int(DERIVATIVE_HALF_S * adult_hz + 1e-9), 1), half)
    for beat in range(rows.size):
        mark_s, row = marks_s[beat], rows[beat]
        if not mark_s[QRS_END] > mark_s[QRS_ONSET]:
            continue
        row.qrs_ms = (mark_s[QRS_END] - mark_s[QRS_ONSET]) * 1000
        row.t_amp_uv = mean_around(lead_uv, start, mark_s[T_PEAK] * fs_hz, level_width)
        j_at, j_width = mark_s[QRS_END] * fs_hz, min(level_width, J_WINDOW_S * adult_hz)
        row.st_j_uv = mean_around(lead_uv, start, j_at, j_width)
        over_s = mark_s[T_END]
        if over_s != over_s and beat + 1 < marks_s.shape[0]:
            over_s = marks_s[beat + 1, QRS_ONSET]
        if not mark_s[QRS_END] + 0.06 > over_s:
            row.st_j60_uv = mean_around(lead_uv, start, j_at + 0.06 * fs_hz, level_width)
        if not mark_s[QRS_END] + 0.08 > over_s:
            row.st_j80_uv = mean_around(lead_uv, start, j_at + 0.08 * fs_hz, level_width)
        delay = st_delays_s[beat] * fs_hz
        row.st_adaptive_uv = mean_around(lead_uv, start, j_at + delay, level_width)
        early = ST_SLOPE_START * delay
        early_uv = mean_around(lead_uv, start, j_at + early, min(level_width, 2 * early))
        row.st_slope_uv_ms = (row.st_adaptive_uv - early_uv) / (delay - early) * fs_hz / 1000

        onset, end = mark_s[QRS_ONSET] * fs_hz - start, j_at - start
        around = SPIKE_REACH_S * adult_hz
        bridge_spike(lead_uv, int(onset - around), int(end + around), adult_hz, SPIKE_SHARE)
        has_s = mark_s[S] == mark_s[S]
        first, q, r, s, r_prime, last = _find_peaks(lead_uv, start, fs_hz, adult_hz, mark_s)
        row.q_amp_uv, row.r_amp_uv = _level(lead_uv, q), _level(lead_uv, r)
        row.s_amp_uv, row.r_prime_amp_uv = _level(lead_uv, s), _level(lead_uv, r_prime)
        if paced[beat]:
            continue
        if has_s:
            stop = r_prime if r_prime >= 0 else last
            row.terminal_slope_uv_ms = fit_steepest(lead_uv, s, stop, ONE, half, reach, fs_hz)[2]
        top = r if r >= 0 else first if has_s else -1
        down, down_uv, fall = fit_steepest(lead_uv, top, s, -ONE, half, reach, fs_hz)
        up, up_uv, rise = fit_steepest(lead_uv, q, r, ONE, half, reach, fs_hz)
        row.upslope_uv_ms, row.downslope_uv_ms = rise, fall
        if rise == rise:
            row.upslope_s = (start + up) / fs_hz
        if fall == fall:
            row.downslope_s = (start + down) / fs_hz
        if rise > 0 > fall and down > up:
            base = (down_uv - up_uv) / ((down - up) * 1000 / fs_hz)
            if rise > base > fall:
                rise_deg, base_deg, fall_deg = _on_paper(rise), _on_paper(base), _on_paper(fall)
                row.up_angle_deg, row.down_angle_deg = rise_deg - base_deg, base_deg - fall_deg
                row.r_angle_deg = 180 - rise_deg + fall_deg


@inner()
def _level(lead_uv: Floats, at: int) -> float:
    return lead_uv[at] if at >= 0 else NAN


@inner()
def _on_paper(slope_uv_ms: float) -> float:
    return np.arctan(PAPER_SLOPE * slope_uv_ms) * (180 / np.pi)


@inner()
def _find_peaks(
    lead_uv: Floats, start: int, fs_hz: float, adult_hz: float, mark_s: Doubles
) -> tuple[int, int, int, int, int, int]:
    """Write the times of Q, R, S and R′. Return their samples, or −1, between the search's ends.

    A wave that the template has is sought near its mark. Where R has no Q or no S beside it, the
    lowest point on that side stands in for it: Pueyo's second search.
    """
    guard = SEARCH_GUARD_S * adult_hz
    first = max(int(np.ceil(mark_s[QRS_ONSET] * fs_hz + guard)) - start, 0)
    last = min(int(mark_s[QRS_END] * fs_hz - guard) - start, lead_uv.size - 1)
    gap, reach = int(np.ceil(guard)), int(np.ceil(PEAK_SEARCH_S * adult_hz))
    at_q, at_r = mark_s[Q] * fs_hz - start, mark_s[R] * fs_hz - start
    at_s, at_r_prime = mark_s[S] * fs_hz - start, mark_s[R_PRIME] * fs_hz - start
    q = r = s = r_prime = -1
    if at_r == at_r:
        low = max(first, int(at_q) + 1) if at_q == at_q else first
        high = min(last, int(at_s)) if at_s == at_s else last
        r = _extreme(lead_uv, at_r, reach, low, high, ONE)
    if r >= 0 or at_q == at_q:
        high = r - gap if r >= 0 else int(at_s) - reach - 1 if at_s == at_s else last
        q = _extreme(lead_uv, at_q, reach, first, min(high, last), -ONE)
    if r >= 0 or at_s == at_s or (q < 0 and at_r_prime != at_r_prime):
        high = min(last, int(at_r_prime)) if at_r_prime == at_r_prime else last
        s = _extreme(lead_uv, at_s, reach, r + gap if r >= 0 else first, high, -ONE)
    if at_r_prime == at_r_prime:
        r_prime = _extreme(lead_uv, at_r_prime, reach, max(first, max(q, r, s) + 1), last, ONE)
    for mark, sample in ((Q, q), (R, r), (S, s), (R_PRIME, r_prime)):
        mark_s[mark] = (start + sample) / fs_hz if sample >= 0 else np.nan
    return first, q, r, s, r_prime, last


@inner()
def _extreme(lead_uv: Floats, near: float, reach: int, first: int, last: int, sign: float) -> int:
    """Return the highest or lowest sample of a range: within ``reach`` of ``near``, if given."""
    if near == near:
        centre = min(max(int(near + 0.5), first), last)
        first, last = max(first, centre - reach), min(last, centre + reach)
    best, at = np.float32(-np.inf), -1
    for i in range(first, last + 1):
        value = sign * lead_uv[np.uint64(i)]
        at, best = i if value > best else at, max(best, value)
    return at
