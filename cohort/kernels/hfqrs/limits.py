"""Where each lead's QRS complex lies in the beats of a block."""

import numpy as np

from cohort.kernels.arrays import ZERO, Floats, Integers
from cohort.kernels.compiled import kernel
from cohort.kernels.summaries import select_median

#: No QRS limit lies further from its beat's time, and no QRS is shorter.
MAX_QRS_REACH_S = np.float32(0.25)
MIN_QRS_S = np.float32(0.02)


@kernel()
def median_limits(marks_s: Floats, first: int, stop: int, fs_hz: float, out: Integers) -> Floats:
    """Take each lead's median QRS onset and end. A lead without them takes the typical lead's.

    Parameters
    ----------
    marks_s, first, stop
        (2, lead, beat) onsets and ends from the beat's time, NaN for none, and the beats to take.
    fs_hz, out
        The sampling rate, and the (2, lead) samples from a beat's time, which are written.

    Returns
    -------
    The typical lead's onset and end in seconds, NaN if no lead has any.
    """
    n_leads = marks_s.shape[1]
    limits_s, typical_s = np.empty((2, n_leads), np.float32), np.empty(2, np.float32)
    known_s = np.empty(max(stop - first, n_leads), np.float32)
    for edge in range(2):
        for lead in range(n_leads):
            count = 0
            for beat in range(first, stop):
                known_s[count] = marks_s[edge, lead, beat]
                count += known_s[count] == known_s[count]
            at_s = min(max(select_median(known_s, count), -MAX_QRS_REACH_S), MAX_QRS_REACH_S)
            limits_s[edge, lead] = at_s if count else np.nan
    for edge in range(2):
        count = 0
        for lead in range(n_leads):
            known_s[count] = limits_s[edge, lead]
            count += limits_s[1, lead] - limits_s[0, lead] >= MIN_QRS_S
        typical_s[edge] = select_median(known_s, count)
        for lead in range(n_leads):
            is_marked = limits_s[1, lead] - limits_s[0, lead] >= MIN_QRS_S
            at_s = limits_s[edge, lead] if is_marked else typical_s[edge] if count else ZERO
            out[edge, lead] = np.rint(at_s * np.float32(fs_hz))
    return typical_s
