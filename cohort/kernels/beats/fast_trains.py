"""Finds trains of like peaks that follow each other as closely as a T wave follows its beat."""

import numpy as np

from cohort.kernels.arrays import Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel

#: A peak under this strength neither joins a train nor breaks one.
MIN_STRENGTH = 0.55
#: Two peaks are alike within this distance: 0 is the same shape and size, 1 an unrelated one.
MAX_DISTANCE = 0.15
MIN_PEAKS = 5
#: Peaks are compared at half samples, up to this many samples apart.
MAX_SHIFT_SAMPLES = 3


@kernel()
def in_fast_train(
    smooth_uv: Floats,
    trust: Floats,
    at: Integers,
    height: Floats,
    block: int,
    reach: int,
    longest_rr: float,
) -> Flags:
    """Return the (peak,) flags of tall peaks that repeat the one before, in trains of several.

    A T wave or an artefact does not look like the beat before it, so these are beats, however
    early.

    Parameters
    ----------
    smooth_uv, trust
        (lead, working sample) leads, and their (lead, block) weights from 0 to 1.
    at, height
        (peak,) working samples and QRS strengths.
    block, reach, longest_rr
        In working samples: a block, half of what is compared, and a train's longest interval.
    """
    is_fast = np.empty(at.size, np.bool_)
    first, last, count = 0, -1, 0
    for j in range(at.size):
        is_fast[j] = False
        if height[j] < MIN_STRENGTH:
            continue
        if (
            last >= 0
            and at[j] - at[last] < longest_rr
            and _distance(smooth_uv, trust[:, at[j] // block], at[last], at[j], reach)
            < MAX_DISTANCE
        ):
            count += 1
        else:
            first, count = j + 1, 1
        last = j
        if count >= MIN_PEAKS:
            for member in range(first, j + 1):
                is_fast[member] = height[member] >= MIN_STRENGTH
            first = j + 1
    return is_fast


@inner(fastmath=True)
def _distance(smooth_uv: Floats, trust: Floats, one: int, other: int, reach: int) -> float:
    """Return the least squared difference of two peaks' slopes, over their summed energies."""
    end, least = smooth_uv.shape[1] - 1, 1.0
    for half_samples in range(-2 * MAX_SHIFT_SAMPLES, 2 * MAX_SHIFT_SAMPLES + 1):
        low, high = other + half_samples // 2, other + (half_samples + 1) // 2
        total = weights = 1e-12
        for lead in range(trust.size):
            row = smooth_uv[lead]
            apart = energy = 1e-30
            for i in range(max(-reach, 1 - min(one, low)), min(reach + 1, end - max(one, high))):
                own = row[one + i + 1] - row[one + i - 1]
                its = (
                    row[low + i + 1] - row[low + i - 1] + row[high + i + 1] - row[high + i - 1]
                ) / 2
                apart += (own - its) ** 2
                energy += own**2 + its**2
            total += trust[lead] * apart / energy
            weights += trust[lead]
        least = min(least, total / weights)
    return least
