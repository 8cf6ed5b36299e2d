"""Waves that overflow the recorder's range and come back at its other end."""

from cohort.kernels.arrays import Floats
from cohort.kernels.beats.faults import HIGH, LOW, MEAN, OVERFLOW, ROUGHNESS, SHARPEST, Events
from cohort.kernels.compiled import inner, kernel

#: A jump crosses this share of the range around it in one sample, and this many times the noise.
JUMP_SHARE, JUMP_ROUGHNESS = 0.6, 4.0
#: An overflow that outlasts a QRS complex must stay away from the baseline.
QRS_S, LONGEST_S = 0.12, 1.0
#: The wave had left the baseline by this share of the range, as a pulse has not.
MIN_SWING_SHARE = 0.15
#: One as brief as a pacing spike must be a wave's tip: this far away, the lead is this share back.
SPIKE_S, FLANK_S, MIN_FLANK_SHARE = 0.01, 0.04, 0.05


@kernel()
def find_overflow(lead_uv: Floats, adult_hz: float, size: int, stats: Floats, out: Events) -> int:
    """Count and list the runs between a jump across the recorder's range and the jump back.

    Parameters
    ----------
    lead_uv, adult_hz
        (sample,) without NaN, and its samples in an adult's second.
    size, stats
        The samples in a block, and the result of ``block_statistics``.
    out
        (event, 3), written: kind, start and stop in samples.
    """
    n, n_blocks = lead_uv.size, stats.shape[1]
    count, resume = 0, 2
    for b in range(n_blocks):
        low, high, baseline_uv = stats[LOW, b], stats[HIGH, b], 0.0
        first, last = max(b - 2, 0), min(b + 3, n_blocks)
        for near in range(first, last):
            low, high = min(low, stats[LOW, near]), max(high, stats[HIGH, near])
            baseline_uv += stats[MEAN, near] / (last - first)
        least_uv = max(JUMP_SHARE * (high - low), JUMP_ROUGHNESS * stats[ROUGHNESS, b])
        if stats[SHARPEST, b] <= least_uv:
            continue
        for start in range(b * size, min((b + 1) * size, n - 2)):
            jump_uv = lead_uv[start] - lead_uv[start - 1] if start >= resume else 0.0
            if abs(jump_uv) <= least_uv or not _leaves(
                lead_uv, start - 1, -1, jump_uv, baseline_uv
            ):
                continue
            for stop in range(start + 1, min(start + int(LONGEST_S * adult_hz), n - 1)):
                if (lead_uv[stop - 1] - lead_uv[stop]) / jump_uv > JUMP_SHARE:
                    away = 0.0
                    for i in range(start, stop):
                        away += (lead_uv[i] - baseline_uv) / jump_uv / (stop - start)
                    is_one_wave = stop - start < QRS_S * adult_hz or away > MIN_SWING_SHARE
                    if stop - start <= SPIKE_S * adult_hz:
                        reach = int(FLANK_S * adult_hz)
                        before = lead_uv[max(start - reach, 0)] - lead_uv[start - 1]
                        after = lead_uv[min(stop + reach, n - 1)] - lead_uv[stop]
                        is_one_wave = min(before / jump_uv, after / jump_uv) > MIN_FLANK_SHARE
                    if is_one_wave and _leaves(lead_uv, stop, 1, jump_uv, baseline_uv):
                        out[count, 0], out[count, 1], out[count, 2] = OVERFLOW, start, stop
                        count, resume = count + 1, stop + 1
                    break
    return count


@inner()
def _leaves(lead_uv: Floats, edge: int, outward: int, jump_uv: float, baseline_uv: float) -> bool:
    """Whether a wave's flank, not a spike's, lies beside a jump, far out on the opposite side."""
    swing = (baseline_uv - lead_uv[edge]) / jump_uv
    flank = (lead_uv[edge + outward] - lead_uv[edge]) / jump_uv
    return swing > MIN_SWING_SHARE and -0.02 < flank < min(0.4, 0.8 * swing)


def unwrapped(lead_uv: Floats, events: Events) -> Floats:
    """Return (sample,) ``lead_uv`` with its overflow ``events`` roughly undone."""
    lead_uv = lead_uv.copy()
    for _, start, stop in events.tolist():
        before_uv, after_uv = lead_uv[start - 1] - lead_uv[start], lead_uv[stop] - lead_uv[stop - 1]
        lead_uv[start:stop] += max(before_uv, after_uv, key=abs)
    return lead_uv
