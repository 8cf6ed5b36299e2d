"""Tells from the median beat whether the arm electrodes were exchanged, which inverts lead I."""

import numpy as np

from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Floats
from cohort.kernels.medians import medians
from cohort.tables.rows import Rows

#: The first normal beats of this stretch form the median beat.
STRETCH_S, MAX_BEATS = 30.0, 16
#: The beat is sampled at this step, and its slopes are taken over three steps.
STEP_S = 0.008
#: Where P, QRS and T lie, in steps from the start, and where the beat's time lies.
P_WAVE, QRS, T_WAVE, CENTRE = slice(2, 24), slice(24, 44), slice(48, 82), 35
#: Under this interval the steps shrink, as the waves do.
ADULT_RR_S = 0.55
#: Lead I and the left chest leads see the heart from the same side, so they agree by about 0.9.
MAX_REVERSED_COSINE = -0.45
#: An infarct can turn QRS or T over in one of them, so a P that is clearly opposed needs only one.
P_OPPOSED, ONE_WAVE_OPPOSED = -0.5, -0.3

_ADVICE = (
    "the arm electrodes were probably exchanged. Then I is inverted, II and III are swapped, and "
    "so are aVR and aVL, and X, Y and Z are wrong. Dextrocardia looks similar. Check the "
    "recording, and correct its leads or leave it out."
)


def arm_reversal(ecg: Ecg, beats: Rows) -> str | None:
    """Return a warning if lead I mirrors V5 and V6 or, without those, has every wave negative."""
    if "I" not in ecg.leads or "II" not in ecg.leads:
        return None
    chest = [lead for lead in ("V5", "V6") if lead in ecg.leads]
    beats_uv = _beats_uv(ecg, beats, ["I", *chest])
    if beats_uv is None or (first_uv := _median(beats_uv[0])) is None:
        return None
    chest_uv = [median_uv for own_uv in beats_uv[1:] if (median_uv := _median(own_uv)) is not None]
    if chest_uv:
        slopes = [uv[3:] - uv[:-3] for uv in (first_uv, np.sum(chest_uv, axis=0))]
        p, qrs, t = (_cosine(slopes[0][wave], slopes[1][wave]) for wave in (P_WAVE, QRS, T_WAVE))
        all_opposed = p < 0 and (p + qrs + t) / 3 < MAX_REVERSED_COSINE
        if all_opposed or (p < P_OPPOSED and min(qrs, t) < ONE_WAVE_OPPOSED):
            return f"The waves of lead I mirror those of {' and '.join(chest)}: {_ADVICE}"
    elif all(_is_negative(first_uv[wave]) for wave in (P_WAVE, QRS, T_WAVE)):
        return f"P, QRS and T are all negative in lead I: {_ADVICE}"
    return None


def _beats_uv(ecg: Ecg, beats: Rows, leads: list[str]) -> Floats | None:
    """Return (lead, beat, step) for the first normal beats, or None if there are too few."""
    time_s = beats["time_s"][beats["label"] == "normal"]
    if time_s.size < 2:
        return None
    time_s = time_s[time_s < time_s[0] + STRETCH_S][:MAX_BEATS]
    rr_s = np.sort(np.append(time_s[1:] - time_s[:-1], ADULT_RR_S))[(time_s.size - 1) // 2]
    offsets_s = (np.arange(T_WAVE.stop + 3) - CENTRE) * STEP_S * min(rr_s / ADULT_RR_S, 1)
    at = np.rint((time_s[:, None] + offsets_s) * ecg.fs_hz).astype(np.int64)
    at = at[(at[:, 0] >= 0) & (at[:, -1] < ecg.n_samples)]
    if len(at) < 2:
        return None
    start, stop = int(at[0, 0]), int(at[-1, -1]) + 1
    window = next(ecg.windows(STRETCH_S + 2, start=start, stop=stop))
    return np.array([window.signal_uv[ecg.leads.index(lead)][at - window.start] for lead in leads])


def _median(beats_uv: Floats) -> Floats | None:
    """Return the median of the beats in which the lead is neither missing nor constant."""
    whole_uv = beats_uv[(np.ptp(beats_uv[:, QRS], axis=1) > 0) & ~np.isnan(beats_uv).any(axis=1)]
    if not len(whole_uv):
        return None
    return medians((whole_uv - whole_uv.mean(axis=1, keepdims=True)).T)


def _cosine(one: Floats, other: Floats) -> float:
    norms = (float(one @ one) * float(other @ other)) ** 0.5
    return float(one @ other) / norms if norms else 0.0


def _is_negative(wave_uv: Floats) -> bool:
    heights_uv = wave_uv - np.linspace(wave_uv[:2].mean(), wave_uv[-2:].mean(), wave_uv.size)
    return bool(heights_uv.max() + heights_uv.min() < 0)
