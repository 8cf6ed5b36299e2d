"""The peak and end of each template's T wave.

The leads vote for the limb on which the signal last returns toward the baseline, on scale 4.
The wave ends where that limb's slope has died away, as a mean over a range of thresholds.
"""

from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import ZERO, Flags, Floats
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.waves.layout import GRID_HZ, QRS_END, QRS_ONSET, T_END, T_PEAK, TEMPLATE_SAMPLES


class TRule(NamedTuple):
    """How the T wave is found. Times are in samples, and `benchmarks.fit` fits the values."""

    #: The last limb is expected this long after the QRS onset at 60 beats a minute...
    limb_delay: float = 93.0
    rr_power: float = 0.48
    #: ...and later by this share of the QRS duration beyond the usual.
    wide_qrs_share: float = 0.5
    usual_qrs: float = 24.0
    #: A limb this share earlier or later than expected counts a quarter, in choosing the limb.
    early: float = 0.22
    late: float = 0.25
    #: The search runs from this long after the J point to this multiple of the expected delay...
    after_j: int = 6
    latest: float = 1.7
    #: ...and stops this long before the next QRS complex; in proportion below an RR of ``fast_rr``.
    before_next: float = 37.0
    fast_rr: float = 150.0
    #: The limb may run on this far past the search.
    overrun: int = 16
    #: A lead's vote fades as its T slope falls to this share of its size, or this many times noise.
    faint_share: float = 0.01
    faint_snr: float = 1.2
    #: The baseline lies this share of the way from the PR level to the level after the wave.
    drift_share: float = 0.32
    #: A slope counts half as a return at this share of the wave's height from the baseline.
    return_share: float = 0.32
    #: A later limb is the last one if it has this share of the best score, as in a biphasic wave.
    later_limb: float = 0.35
    #: A limb where the last normal template had it, within this share of the delay, counts more.
    same_limb: float = 0.2
    same_limb_weight: float = 2.0
    #: The thresholds, as shares of the limb's slope, and the samples added to the walk.
    low: float = 0.19
    span: float = 0.4
    offset: float = 3.7
    #: The thresholds rise by 1 over this time, so that a drifting baseline cannot prolong the wave.
    threshold_rise: float = 79.0
    #: A lead's own limb lies this near to the common one, and its end moves this share of the way.
    own_reach: float = 7.9
    own_share: float = 0.81
    #: The wave's tail is often flat in one lead. Few leads cannot outvote that, so each end moves
    #: toward the latest, by this share over the square of their number.
    latest_pull: float = 2.0
    #: The peak is expected this long before the end, and counts half this far from there.
    peak_lead: float = 14.4
    peak_spread: float = 25.0
    #: A shoulder counts this much of a peak, so it is taken only where the wave has no real one.
    shoulder: float = 0.24
    #: A peak within this time of the last template's counts this many times its height, on either
    #: side of the baseline. The mark then keeps to one half of a biphasic wave, and still follows
    #: a wave that turns over.
    same_peak: float = 10.0
    same_peak_weight: float = 3.0
    #: It also counts this share of the lead's size more, or noise would move a flat wave's mark.
    same_peak_bonus: float = 0.3
    #: A T wave is at least this high, in multiples of the lead's size and of its noise.
    min_height: float = 0.04
    min_snr: float = 3.0

    def for_short_waves(self) -> "TRule":
        """Allow a later T wave: a newborn's QT interval is less shortened than its QRS complex."""
        return self._replace(
            limb_delay=1.08 * self.limb_delay, late=2 * self.late, latest=1.3 * self.latest
        )


@kernel()
def find_t(
    level: Floats,
    scale3: Floats,
    scale4: Floats,
    size: Floats,
    noise: Floats,
    votes: Floats,
    rr: Floats,
    normal: Flags,
    leading: Flags,
    last_peak: Floats,
    last_end: Floats,
    last_limb: Floats,
    common: Floats,
    marks: Floats,
    rule: TRule,
) -> None:
    """Find the T peak and end of each template, and of each of its leads that has a T wave.

    Parameters
    ----------
    level, scale3, scale4
        (template, lead, sample) without the QRS complex: in µV, and twice in µV a sample.
    size, noise, votes
        (template, lead), as ``weigh_leads`` gives them.
    rr
        (2, template): the grid samples before and after its beats.
    normal, leading
        The (template,) that follow the last marks, and the (template, lead) that update them.
    last_peak, last_end, last_limb
        (lead,) samples from the QRS onset, and (1,) the last limb's delay over that expected.
    common, marks
        (template, mark) and (template, lead, mark), in samples. The T marks are written.
    rule
        The fitted constants.
    """
    n_leads, n_voters = size.shape[1], votes.shape[1]
    returns = np.empty((n_leads, TEMPLATE_SAMPLES), np.float32)
    score, limb = np.empty(TEMPLATE_SAMPLES, np.float32), np.empty(TEMPLATE_SAMPLES, np.float32)
    weights = np.empty(n_leads, np.float32)
    for t in range(size.shape[0]):
        onset, j_point = common[t, QRS_ONSET], common[t, QRS_END]
        if not j_point > onset:
            continue
        delay = rule.limb_delay * (rr[0, t] / GRID_HZ) ** rule.rr_power
        delay += rule.wide_qrs_share * (j_point - onset - rule.usual_qrs)
        room = min(
            rr[1, t] - rule.before_next * min(rr[1, t] / rule.fast_rr, 1), rule.latest * delay
        )
        first = int(j_point) + rule.after_j
        count = min(int(onset + room), TEMPLATE_SAMPLES - 2 * rule.overrun) - first
        if count < 4:
            continue
        rest = min(max(int(onset + 1.25 * delay) - first, 2), count)
        for i in range(count + rule.overrun):
            score[i] = limb[i] = 0.0
        for lead in range(n_leads):
            own = returns[lead, :count]
            steepest = _returning(level[t, lead, first:], scale4[t, lead, first:], rest, own, rule)
            if lead < n_voters:
                faint = (
                    steepest + rule.faint_share * size[t, lead] + rule.faint_snr * noise[t, lead]
                )
                weights[lead] = votes[t, lead] / (faint * faint) if faint > 0 else 0.0
                for i in range(count):
                    score[i] += weights[lead] * own[i] * own[i]
        at = _last_limb(
            score[:count], first - onset, delay, last_limb[0] if normal[t] else np.nan, rule
        )
        if at < 0:
            continue
        for lead in range(n_leads):
            if leading[t, lead]:
                last_limb[0] = (first + at - onset) / delay
        for lead in range(n_voters):
            weight, slopes = weights[lead] * scale4[t, lead, first + at], scale3[t, lead, first:]
            for i in range(count + rule.overrun):
                limb[i] += weight * slopes[i]
        end = _limb_end(limb[: count + rule.overrun], at, 1.0, rule)
        common[t, T_PEAK], common[t, T_END] = first + max(end - rule.peak_lead, 0), first + end
        for lead in range(n_leads):
            slopes = scale3[t, lead, first : first + count + rule.overrun]
            last = onset + last_end[lead] - first if normal[t] else np.nan
            own_end = _own_end(returns[lead, :count], slopes, at, end, last, rule)
            least = max(rule.min_height * size[t, lead], rule.min_snr * noise[t, lead])
            expected = onset + last_peak[lead] - first if normal[t] else np.nan
            # Where the last limb is faint, missing it once must not cut off the peak before it.
            if own_end < min(last - rule.same_peak / 2, expected + rule.peak_lead):
                own_end = min(last, slopes.size)
            peak = _peak(
                level[t, lead, first : first + int(own_end)],
                slopes,
                size[t, lead],
                least,
                expected,
                rule,
            )
            if leading[t, lead] and peak >= 0:
                last_peak[lead], last_end[lead] = first + peak - onset, first + own_end - onset
            if peak >= 0:
                marks[t, lead, T_PEAK], marks[t, lead, T_END] = first + peak, first + own_end
        _toward_latest(marks[t, :, T_END], votes[t], rule)


@inner()
def _toward_latest(ends: Floats, votes: Floats, rule: TRule) -> None:
    latest = ZERO
    for lead in range(votes.size):
        if votes[lead] > 0 and ends[lead] > latest:
            latest = ends[lead]
    for lead in range(ends.size if votes.size > 1 else 0):
        if ends[lead] < latest:
            ends[lead] += rule.latest_pull / votes.size**2 * (latest - ends[lead])


@inner()
def _returning(level: Floats, slopes: Floats, rest: int, out: Floats, rule: TRule) -> float:
    """Write how fast a lead nears the baseline, and return its steepest slope before ``rest``."""
    # The usual time of rest may lie within a late T wave, and the search's end within a P wave.
    after = level[rest] if abs(level[rest]) < abs(level[out.size]) else level[out.size]
    baseline = np.float32(rule.drift_share) * after
    steepest = highest = ZERO
    for i in range(rest):
        steepest, highest = max(steepest, abs(slopes[i])), max(highest, abs(level[i] - baseline))
    near = np.float32(rule.return_share * highest + 1e-30)
    for i in range(out.size):
        height = level[i] - baseline
        out[i] = max(-slopes[i] * (height / (abs(height) + near)), ZERO)
    return steepest


@inner()
def _last_limb(
    score: Floats, since_onset: float, delay: float, last_share: float, rule: TRule
) -> int:
    best, at = ZERO, -1
    for i in range(score.size):
        share = (i + since_onset) / delay
        moved = abs(share - last_share) / rule.same_limb
        weight = rule.same_limb_weight
        weight = weight - (weight - 1) * moved * moved if moved < 1 else 1.0
        off = share - 1
        off /= rule.early if off < 0 else rule.late
        score[i] = weight * np.sqrt(score[i]) / ((1 + off * off) * (1 + off * off))
        if score[i] > best:
            best, at = score[i], i
    for i in range(max(at, 0) + 1, score.size - 1):
        if score[i - 1] < score[i] >= score[i + 1] and score[i] > rule.later_limb * best:
            at = i
    return at


@inner()
def _limb_end(slopes: Floats, at: int, sign: float, rule: TRule) -> float:
    steepest, total, walking = sign * slopes[at], at + 1.0 + rule.offset, 1.0
    for i in range(at + 1, slopes.size):
        steepest = max(steepest, sign * slopes[i])
        waited = (i - at) / rule.threshold_rise
        walking = min(
            walking, (sign * slopes[i] / steepest - rule.low - waited * waited) / rule.span
        )
        if not (walking > 0 and steepest > 0):
            break
        total += walking
    return min(total, slopes.size)


@inner()
def _own_end(
    returns: Floats, slopes: Floats, common_at: int, common_end: float, last: float, rule: TRule
) -> float:
    """Return the end of a lead's limb near the common one. ``last`` is where it ended before.

    Near the turn of a biphasic wave, both a rising and a falling limb are within reach.
    """
    best, end, reach = 0.0, common_end, int(rule.own_reach)
    for sign in (-1.0, 1.0):
        steepest, at = ZERO, -1
        for i in range(max(common_at - reach, 0), min(common_at + reach + 1, returns.size)):
            if returns[i] > steepest and sign * slopes[i] > 0:
                steepest, at = returns[i], i
        if at < 0:
            continue
        own = common_end + rule.own_share * (_limb_end(slopes, at, sign, rule) - common_end)
        value = steepest * (rule.same_peak_weight if abs(own - last) < rule.same_peak else 1.0)
        if value > best:
            best, end = value, own
    return end


@inner()
def _peak(
    level: Floats, slopes: Floats, size: float, least: float, expected: float, rule: TRule
) -> float:
    """Return the turning point furthest from the chord between ST and the T end.

    It is −1 if the wave is no higher than ``least``.
    """
    last = level.size - 1
    best, highest, at = 0.0, 0.0, -1.0
    for i in range(last - 1):
        above_end = level[i] - level[last]
        height = above_end - (level[0] - level[last]) * (last - i) / last
        off = (last - i - rule.peak_lead) / rule.peak_spread
        turns = slopes[i] * slopes[i + 1] < 0 and slopes[i] * above_end > 0
        value = abs(above_end + height) / 2 if turns else rule.shoulder * abs(height)
        value /= 1 + off * off
        moved = abs(i - expected) / rule.same_peak
        if moved < 1:
            value += (1 - moved * moved) * (
                (rule.same_peak_weight - 1) * value + rule.same_peak_bonus * size
            )
        highest = max(highest, abs(height))
        if value > best:
            best, at = value, i + 0.5 + (slopes[i] / (slopes[i] - slopes[i + 1]) if turns else 0.5)
    return at if highest > least else -1.0
