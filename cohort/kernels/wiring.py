"""What shows that electrodes or channels were mixed up."""

import numpy as np

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.compiled import kernel
from cohort.kernels.summaries import select_median

#: A lead that keeps its value for this many lags is absent, as where a printout is padded.
ABSENT_LAGS = 30


@kernel()
def limb_misfits(blocks_uv: Floats, rows: Integers, weights: Doubles, lag: int) -> Doubles:
    """Return how much of the limb leads' activity the first two leave unexplained in each other.

    Parameters
    ----------
    blocks_uv, rows
        (block, lead, sample), and which of its leads are limb leads.
    weights
        (further limb lead, 2): how it follows from the first two.
    lag
        Changes over this many samples are compared, which ignores offsets and baseline wander.

    Returns
    -------
    (further limb lead, block) shares, NaN where the lead shares too little time with those two.
    """
    n_steps = (blocks_uv.shape[2] - 1) // lag
    steps_uv, is_present = np.empty((rows.size, n_steps)), np.empty((rows.size, n_steps), np.bool_)
    misfits, mean_square = np.empty((rows.size - 2, blocks_uv.shape[0])), np.empty(n_steps)
    for block in range(blocks_uv.shape[0]):
        for lead in range(rows.size):
            lead_uv, n_still = blocks_uv[block, rows[lead]], 0
            for i in range(n_steps):
                steps_uv[lead, i] = np.float64(lead_uv[(i + 1) * lag]) - lead_uv[i * lag]
                # A gap may begin in a block's last step, or end in its first.
                is_present[lead, i] = 0 < i < n_steps - 1 and not np.isnan(steps_uv[lead, i])
            for i in range(n_steps + 1):
                if i < n_steps and steps_uv[lead, i] == 0:
                    n_still += 1
                    continue
                # A run that the block cuts short may be long. The steps beside a run are its jumps.
                if n_still >= ABSENT_LAGS or (n_still and (n_still == i or i == n_steps)):
                    for absent in range(max(i - n_still - 1, 0), min(i + 1, n_steps)):
                        is_present[lead, absent] = False
                n_still = 0
        for i in range(n_steps):
            total, count = 0.0, 0
            for lead in range(rows.size):
                if is_present[lead, i]:
                    total, count = total + steps_uv[lead, i] * steps_uv[lead, i], count + 1
            mean_square[i] = total / count
        for lead in range(2, rows.size):
            activity, unexplained, count = 0.0, 0.0, 0
            for i in range(n_steps):
                if is_present[0, i] and is_present[1, i] and is_present[lead, i]:
                    error_uv = steps_uv[lead, i] - weights[lead - 2, 0] * steps_uv[0, i]
                    error_uv -= weights[lead - 2, 1] * steps_uv[1, i]
                    activity += mean_square[i]
                    unexplained, count = unexplained + error_uv * error_uv, count + 1
            is_judged = activity > 0 and count > ABSENT_LAGS
            misfits[lead - 2, block] = np.sqrt(unexplained / activity) if is_judged else np.nan
    return misfits


@kernel()
def coarse_medians(signal_uv: Floats, rows: Integers, at: Integers, qrs: tuple[int, int]) -> Floats:
    """Return the (row, step) median of the beats in which a lead is neither missing nor constant.

    Each beat is taken less its own mean. A lead without such a beat is NaN.

    Parameters
    ----------
    signal_uv, rows
        (lead, sample), and the leads that are wanted.
    at
        (beat, step) samples.
    qrs
        The first step of the QRS complex, and its end.
    """
    medians_uv = np.empty((rows.size, at.shape[1]), np.float32)
    beats_uv = np.empty((at.shape[1], at.shape[0]), np.float32)
    for row in range(rows.size):
        lead_uv, count = signal_uv[rows[row]], 0
        for own in at:
            total_uv, varies = 0.0, False
            for step in range(own.size):
                total_uv += lead_uv[own[step]]
                varies |= qrs[0] <= step < qrs[1] and lead_uv[own[step]] != lead_uv[own[qrs[0]]]
            for step in range(own.size):
                beats_uv[step, count] = lead_uv[own[step]] - total_uv / own.size
            count += varies and total_uv == total_uv
        for step in range(at.shape[1]):
            medians_uv[row, step] = select_median(beats_uv[step], count)
    return medians_uv
