"""Keeps Q, R, S and R′ on their waves from one template to the next.

Named afresh in each template, a tiny r that comes and goes would turn the S behind it into a Q
and back. So the waves are named once, on the mean of a recording's first beats, and then followed.
"""

from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import ZERO, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.waves.layout import QRS_END, QRS_ONSET, TEMPLATE_SAMPLES, Q
from cohort.kernels.waves.qrs_waves import (
    MIN_SAMPLES,
    N_WAVES,
    Q_WAVE,
    R_PRIME_WAVE,
    R_WAVE,
    S_WAVE,
    is_wave,
    name_in_order,
    prominence,
    sign_of,
)

#: The minimum size of a wave is at least this many times the noise...
MIN_SNR = 6.0
#: ...and at most this share of the complex's height, so that a lead of any gain has waves.
MAX_THRESHOLD_SHARE = 0.1
#: A wave is followed until it stands out by less than this share of the minimum size...
KEEP_SHARE = 0.2
#: ...and one that was absent appears at this multiple of it.
APPEAR_SHARE = 2.0
#: A wave moves at most this many samples from one template to the next...
SAME_PEAK_SAMPLES = 3.0
#: ...but to another peak of the same deflection that is this many times as large.
OTHER_PEAK_RATIO = 1.6
#: Names that have been out of order for this long are given afresh. An occlusion is shorter.
RENAME_AFTER_S = 600.0
#: The PR level is the mean of this many samples before the QRS onset.
PR_SAMPLES = 5


class QrsMemory(NamedTuple):
    """What each lead's last template leaves for the next."""

    places: Floats
    """(lead, wave): samples from the centre of the complex, or NaN if the wave was never seen."""
    present: Flags
    """(lead, wave)."""
    disordered_s: Floats
    """(lead,): for how long the names have differed from those that their order gives."""

    @classmethod
    def empty(cls, n_leads: int) -> "QrsMemory":
        places = np.full((n_leads, N_WAVES), np.nan, np.float32)
        return cls(places, np.zeros(places.shape, np.bool_), np.zeros(n_leads, np.float32))


@kernel()
def energy_centres(scale2: Floats, size: Floats, votes: Floats, common: Floats) -> Floats:
    """Return the (template,) sample at the centre of the QRS energy, which varies little.

    Parameters
    ----------
    scale2
        (template, lead, sample), in µV a sample.
    size, votes
        (template, lead), as ``weigh_leads`` gives them.
    common
        (template, mark), with the QRS limits set.
    """
    centres = np.empty(votes.shape[0], np.float32)
    for t in range(votes.shape[0]):
        total = moment = 0.0
        if common[t, QRS_END] > common[t, QRS_ONSET]:
            for lead in range(votes.shape[1]):
                weight = votes[t, lead] / size[t, lead] ** 2 if votes[t, lead] > 0 else 0.0
                for i in range(int(common[t, QRS_ONSET]), int(common[t, QRS_END])):
                    energy = weight * scale2[t, lead, i] * scale2[t, lead, i]
                    total, moment = total + energy, moment + i * energy
        centres[t] = moment / total
    return centres


@kernel()
def follow_waves(
    fine: Floats,
    noise: Floats,
    centres: Floats,
    normal: Flags,
    leading: Flags,
    durations_s: Floats,
    least_uv: float,
    memory: QrsMemory,
    common: Floats,
    marks: Floats,
) -> None:
    """Set Q, R, S and R′ in each template and lead, where those waves exist.

    Parameters
    ----------
    fine, noise
        (template, lead, sample) scale 1 and its (template, lead) noise, in µV a sample.
    centres
        (template,), from ``energy_centres``.
    normal, leading
        The (template,) that follow ``memory``, and the (template, lead) that update it. Other
        templates are named on their own.
    durations_s
        (template,): the time that its beats take up.
    least_uv
        The minimum size of a wave.
    common, marks
        (template, mark) and (template, lead, mark), in samples. The latter is written.
    """
    buffer = np.empty(TEMPLATE_SAMPLES, np.float32)
    ordered, found = np.empty(N_WAVES, np.int64), np.empty(N_WAVES, np.int64)
    for t in range(fine.shape[0]):
        if not common[t, QRS_END] > common[t, QRS_ONSET]:
            continue
        for lead in range(fine.shape[1]):
            mark, places, present = marks[t, lead], memory.places[lead], memory.present[lead]
            first = int(min(mark[QRS_ONSET], common[t, QRS_ONSET])) - 1
            levels = buffer[: int(mark[QRS_END]) + 2 - first]
            height_uv = _sum_slopes(fine[t, lead, first - PR_SAMPLES :], levels)
            least = min(max(least_uv, MIN_SNR * noise[t, lead]), MAX_THRESHOLD_SHARE * height_uv)
            if not least > 0:
                continue
            name_in_order(levels, least, ordered, MIN_SAMPLES)
            origin = centres[t] - first
            is_followed = normal[t] and _follow(levels, least, origin, places, present, found)
            is_followed = is_followed and _holds_largest(levels, ordered, found)
            if leading[t, lead]:
                waited_s = memory.disordered_s[lead] + durations_s[t]
                waited_s *= is_followed and _is_disordered(ordered, found)
                is_followed = is_followed and waited_s < RENAME_AFTER_S
                memory.disordered_s[lead] = waited_s * is_followed
            for wave in range(N_WAVES):
                at = found[wave] if is_followed else ordered[wave]
                if at >= 0:
                    mark[Q + wave] = first + _between_samples(levels, at)
                    mark[QRS_ONSET] = min(mark[QRS_ONSET], mark[Q + wave] - 1)
                    mark[QRS_END] = max(mark[QRS_END], mark[Q + wave] + 1)
                if leading[t, lead]:
                    present[wave] = at >= 0
                    if at >= 0 or not is_followed:
                        places[wave] = mark[Q + wave] - centres[t]


@inner()
def _sum_slopes(slopes: Floats, levels: Floats) -> float:
    """Write the levels that follow the PR samples of ``slopes``, and return their range."""
    level = high = low = ZERO
    for i in range(PR_SAMPLES):
        level += slopes[i] * np.float32((i + 1) / (PR_SAMPLES + 1))
    for i in range(levels.size):
        levels[i], high, low = level, max(high, level), min(low, level)
        level += slopes[PR_SAMPLES + i]
    return high - low


@inner()
def _between_samples(levels: Floats, at: int) -> float:
    rise, fall = levels[at] - levels[at - 1], levels[at] - levels[at + 1]
    return at - 0.5 + rise / (rise + fall) if rise + fall else at


@inner()
def _follow(
    levels: Floats, least: float, origin: float, places: Floats, present: Flags, out: Integers
) -> bool:
    """Write each wave's sample, and return whether any wave of the template before is left."""
    after, is_left = 0, False
    for wave in range(N_WAVES):
        out[wave] = -1
        if present[wave]:
            until = levels.size - 1
            for later in range(wave + 1, N_WAVES):
                until = min(until, int(origin + places[later]) + 1) if present[later] else until
            expected = origin + places[wave]
            out[wave] = _same_peak(levels, least, expected, sign_of(wave), after, until)
            after, is_left = max(after, out[wave]), is_left or out[wave] >= 0
    for wave in (R_WAVE, S_WAVE, Q_WAVE, R_PRIME_WAVE):
        # Q needs an R behind it, and R′ an S before it.
        if out[wave] >= 0 or (wave == Q_WAVE and out[R_WAVE] < 0):
            continue
        if wave == R_PRIME_WAVE and out[S_WAVE] < 0:
            continue
        first, stop = 1, levels.size - 1
        for other in range(N_WAVES):
            if out[other] >= 0 and other < wave:
                first = max(first, out[other] + 1)
            elif out[other] >= 0:
                stop = min(stop, out[other])
        out[wave] = _first_wave(levels, APPEAR_SHARE * least, sign_of(wave), first, stop)
    return is_left


@inner()
def _same_peak(
    levels: Floats, least: float, expected: float, sign: float, after: int, until: int
) -> int:
    """Return the peak near where it was, even if it has crossed the baseline, or −1.

    It is not sought beyond the wave before, at ``after``, nor the next one, at ``until``.
    """
    at = -1
    for i in range(after + 1, levels.size - 1):
        is_near = abs(i - expected) <= SAME_PEAK_SAMPLES and (
            at < 0 or sign * (levels[i] - levels[at]) > 0
        )
        if is_near and prominence(levels, i, sign) >= KEEP_SHARE * least:
            at = i
    # A broad wave's peak wanders further, and a notched one's other peak may outgrow it.
    start = at if at >= 0 else min(max(int(expected + 0.5), after + 1), levels.size - 2)
    best = OTHER_PEAK_RATIO * sign * levels[at] if at >= 0 else 0.0
    for step in (-1, 1):
        i = start
        while after < i < until and sign * levels[i] > 0:
            if sign * levels[i] > best and prominence(levels, i, sign) >= KEEP_SHARE * least:
                best, at = sign * levels[i], i
            i += step
    return at


@inner()
def _first_wave(levels: Floats, least: float, sign: float, first: int, stop: int) -> int:
    """Return the peak of the first wave of a sign between two samples, or −1."""
    at = -1
    for i in range(first, stop):
        if is_wave(levels, i, least, MIN_SAMPLES):
            if sign * levels[i] > 0 and (at < 0 or abs(levels[i]) > abs(levels[at])):
                at = i
            elif sign * levels[i] < 0 and at >= 0:
                break
    return at


@inner()
def _holds_largest(levels: Floats, ordered: Integers, found: Integers) -> bool:
    """Whether the followed waves still make up the complex. If not, it has a new shape.

    What lies behind the followed R′ is an S′, which was never among them.
    """
    named = held = ZERO
    last = found[R_PRIME_WAVE] if found[R_PRIME_WAVE] >= 0 else levels.size
    for wave in range(N_WAVES):
        counts = 0 <= ordered[wave] <= last or (ordered[wave] > last and wave == R_WAVE)
        named = max(named, abs(levels[ordered[wave]]) if counts else ZERO)
        held = max(held, abs(levels[found[wave]]) if found[wave] >= 0 else ZERO)
    return named <= OTHER_PEAK_RATIO * held


@inner()
def _is_disordered(ordered: Integers, found: Integers) -> bool:
    """Whether some peak has one name by its order, and another by being followed."""
    for wave in range(N_WAVES):
        for other in range(wave % 2, N_WAVES, 2):
            if other != wave and ordered[wave] >= 0 and ordered[wave] == found[other]:
                return True
    return False
