"""A causal score of sustained change in per-beat series. Leads are laid out as in ``changes``."""

import numpy as np

from cohort.kernels.arrays import Doubles
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.medians import insert_sorted, median_sorted


@inner()
def _median(values: Doubles, start: int, stop: int, scratch: Doubles) -> tuple[float, int]:
    """Return the median of the values that are not NaN, and their number."""
    count = 0
    for i in range(start, stop):
        count = insert_sorted(scratch, count, values[i])
    return median_sorted(scratch, count), count


@kernel()
def sustained_changes(levels: Doubles, hold: int, memory: int, reference: int) -> Doubles:
    """Return (lead, time): how far the latest levels all lie to one side of an earlier reference.

    Parameters
    ----------
    levels
        (lead, time), in any unit.
    hold
        How many of the latest levels count. Half of them must exist.
    memory, reference
        The reference is the median of the oldest ``reference`` levels among the last ``memory`` or,
        early in a series, of the older half of those before the held ones.
    """
    changes = np.empty(levels.shape)
    scratch = np.empty(reference)
    for lead in range(levels.shape[0]):
        row, oldest = levels[lead], 0
        for k in range(row.size):
            changes[lead, k] = np.nan
            held_from = k - hold + 1
            oldest = max(oldest, k - memory)
            while oldest < held_from and row[oldest] != row[oldest]:
                oldest += 1
            if oldest >= held_from:
                continue
            stop = oldest + min(reference, (held_from - oldest + 1) // 2)
            base, _ = _median(row, oldest, stop, scratch)
            lowest, highest, count = np.inf, -np.inf, 0
            for i in range(held_from, k + 1):
                if row[i] == row[i]:
                    lowest, highest, count = min(lowest, row[i]), max(highest, row[i]), count + 1
            if 2 * count >= hold:
                changes[lead, k] = max(lowest - base, base - highest, 0.0)
    return changes
