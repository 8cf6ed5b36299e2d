"""Tells from the median beat whether the arm electrodes were exchanged, which inverts lead I."""

from itertools import pairwise

import numpy as np

from cohort.analyses.ecg import Ecg
from cohort.kernels.arrays import Floats
from cohort.kernels.wiring import coarse_medians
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

_OFFSETS_S = (np.arange(T_WAVE.stop + 3) - CENTRE) * STEP_S
#: (slope, wave): 1 where the slope is the wave's.
_WAVES = np.array([np.eye(T_WAVE.stop)[wave].sum(axis=0) for wave in (P_WAVE, QRS, T_WAVE)]).T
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
    medians_uv = _medians_uv(ecg, beats, ["I", *chest])
    if medians_uv is None or np.isnan((first_uv := medians_uv[0])[0]):
        return None
    if chest_uv := [own_uv for own_uv in medians_uv[1:] if own_uv[0] == own_uv[0]]:
        one, other = (uv[3:] - uv[:-3] for uv in (first_uv, sum(chest_uv[1:], chest_uv[0])))
        sums = np.array([one * other, one * one, other * other]) @ _WAVES
        p, qrs, t = (ab / (aa * bb) ** 0.5 if aa * bb else 0.0 for ab, aa, bb in sums.T.tolist())
        all_opposed = p < 0 and (p + qrs + t) / 3 < MAX_REVERSED_COSINE
        if all_opposed or (p < P_OPPOSED and min(qrs, t) < ONE_WAVE_OPPOSED):
            return f"The waves of lead I mirror those of {' and '.join(chest)}: {_ADVICE}"
    elif all(_is_negative(first_uv[wave]) for wave in (P_WAVE, QRS, T_WAVE)):
        return f"P, QRS and T are all negative in lead I: {_ADVICE}"
    return None


def _medians_uv(ecg: Ecg, beats: Rows, leads: list[str]) -> Floats | None:
    """Return the (lead, step) median of the first normal beats, or None if there are too few."""
    normal_s = beats["time_s"][beats["label"] == "normal"][:MAX_BEATS].tolist()
    time_s = [each for each in normal_s if each < normal_s[0] + STRETCH_S]
    intervals_s = [later - earlier for earlier, later in pairwise(time_s)]
    rr_s = sorted([*intervals_s, ADULT_RR_S])[len(intervals_s) // 2]
    offsets_s = _OFFSETS_S * min(rr_s / ADULT_RR_S, 1)
    at = np.rint(np.add.outer(time_s, offsets_s) * ecg.fs_hz).astype(np.int64)
    at = at[(at[:, 0] >= 0) & (at[:, -1] < ecg.n_samples)]
    if len(at) < 2:
        return None
    window = next(ecg.windows(STRETCH_S + 2, start=int(at[0, 0]), stop=int(at[-1, -1]) + 1))
    rows = np.array([ecg.leads.index(lead) for lead in leads])
    return coarse_medians(window.signal_uv, rows, at - window.start, (QRS.start, QRS.stop))


def _is_negative(wave_uv: Floats) -> bool:
    heights_uv = wave_uv - np.linspace(wave_uv[:2].mean(), wave_uv[-2:].mean(), wave_uv.size)
    return bool(heights_uv.max() + heights_uv.min() < 0)
