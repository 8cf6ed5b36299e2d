"""Labels beats from their families of shape, their timing and the pacing spikes near them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Flags, Floats, Integers
from cohort.kernels.compiled import kernel
from cohort.kernels.medians import running_quantile

NORMAL, VENTRICULAR, PREMATURE, PACED, NOISY = range(5)
#: The dominant family has most votes within this many beats on each side.
VOTING_BEATS = 300
EARLY_VOTE = 0.4
#: A chain is a family's beats with no more than this many places from one to the next.
MAX_CHAIN_GAP_BEATS = 4
RHYTHM_BEATS = 8
#: A faster rhythm that lasts longer is the new normal one.
MAX_RUN_BEATS = 120
#: A beat this many times as wide as the normal ones is not conducted like them.
WIDE_RATIO = 1.2
#: An early or wide beat must lie within this share of the distance allowed to others.
ECTOPIC_DISTANCE_SHARE = 0.4
#: A chain within this distance of the dominant family is a variant of it.
VARIANT_DISTANCE = 0.4
RARE_SPIKE_SHARE = 0.15


class Beats(NamedTuple):
    rr_s: Floats
    """The time since the beat before; NaN for the first, and across a span without signal."""
    family: Integers
    width: Floats
    rivals: NDArray[np.int32]
    distance: Floats
    has_spike: Flags
    is_obscured: Flags
    """The signal's end may be what makes it look different."""
    has_new_leads: Flags
    """No lead shows both it and the beat before, so their shapes cannot be compared."""


def label_beats(
    beats: Beats, premature_share: float, max_distance: float, paced_is_normal: bool
) -> NDArray[np.int8]:
    """Return the (beat,) labels, from ``NORMAL`` to ``NOISY``.

    Parameters
    ----------
    beats
        Their timing, shapes and spikes.
    premature_share
        In an even rhythm, a beat is early under this share of the usual interval.
    max_distance
        A beat that is on time and no wider stays normal up to this distance from a normal shape.
    paced_is_normal
        Whether paced beats of the dominant shape are normal.
    """
    usual_rr, is_early = _timing(beats.rr_s, premature_share)
    is_dominant = _dominant(beats, usual_rr)
    members = np.bincount(beats.family)
    is_on_time = ~(beats.rr_s < 0.9 * usual_rr)
    widening = beats.width / _usual_width(beats.width, is_dominant)
    is_alike = is_dominant.copy()
    if not is_dominant.all():
        limit = np.where(
            is_on_time & (widening < WIDE_RATIO),
            max_distance,
            ECTOPIC_DISTANCE_SHARE * max_distance,
        )
        is_normal = 2 * np.bincount(beats.family, is_dominant) > members
        _adopt(beats, is_normal, members < RHYTHM_BEATS, limit, is_alike)

    labels = np.full(is_alike.size, VENTRICULAR, np.int8)
    is_lone = is_on_time & (widening < 1.1) & (members[beats.family] <= 2)
    labels[is_lone | beats.is_obscured] = NOISY
    labels[is_alike] = NORMAL
    # After an interpolated beat the interval is short, though the sinus rhythm is not.
    is_early[1:] &= is_alike[:-1]
    labels[is_alike & is_early] = PREMATURE
    if beats.has_spike.any():
        _label_paced(beats, is_dominant & paced_is_normal, labels)
    return labels


def _label_paced(beats: Beats, is_accepted: Flags, labels: NDArray[np.int8]) -> None:
    # Where most of a family shows a spike, the rest had one too small to see.
    counts = np.bincount(beats.family, beats.has_spike)
    is_paced_family = (counts > 0.5 * np.bincount(beats.family))[beats.family]
    is_paced = (beats.has_spike | is_paced_family) & ~(is_accepted & is_paced_family)
    labels[is_paced] = PACED
    # A rare spike on a beat of an unpaced shape is a glitch.
    labels[is_paced & (counts < RARE_SPIKE_SHARE * np.bincount(beats.family))[beats.family]] = NOISY


def _timing(rr_s: Floats, premature_share: float) -> tuple[Floats, Flags]:
    """Return the usual interval at each beat, and whether the beat is early.

    The more uneven the rhythm, the earlier it must be, so atrial fibrillation keeps its beats.
    Each interval is compared with the closer of the two before, so bigeminy counts as even.
    """
    log_rr = np.log(np.maximum(rr_s, 1e-3))
    change = np.full_like(rr_s, np.nan)
    change[1:] = np.abs(log_rr[1:] - log_rr[:-1])
    change[2:] = np.fmin(change[2:], np.abs(log_rr[2:] - log_rr[:-2]))
    uneven = running_quantile(change, 2 * RHYTHM_BEATS, 0.4)
    share = np.fmin(np.exp(-7 * uneven), premature_share)
    usual_rr = running_quantile(rr_s, RHYTHM_BEATS, 0.35)
    usual_rr = (usual_rr + running_quantile(rr_s, RHYTHM_BEATS, 0.65)) / 2
    is_early = rr_s < share * usual_rr
    is_sudden = is_early.copy()
    # Breathing shortens intervals as much as an ectopic focus does, but step by step.
    is_sudden[1:] &= ~(rr_s[1:] >= share[1:] * rr_s[:-1])
    is_early = is_sudden.copy()
    for first in np.flatnonzero(is_sudden).tolist():
        # A run of tachycardia soon becomes the usual rhythm, so it is held to the one before it.
        limit = share[first] * max(usual_rr[max(first - RHYTHM_BEATS, 0)], usual_rr[first])
        length = (rr_s[first : first + MAX_RUN_BEATS] < limit).argmin()
        is_early[first : first + length] = True
    return usual_rr, is_early


def _usual_width(width: Floats, counts: Flags) -> Floats:
    """Return the median width of the nearest beats that count."""
    if not counts.any():
        return width
    usual = running_quantile(width[counts], RHYTHM_BEATS, 0.5)
    return usual[np.maximum(counts.cumsum() - 1, 0)]


def _dominant(beats: Beats, usual_rr: Floats) -> Flags:
    """Mark the chains that lead at some time, or that take the rhythm over as normal beats do.

    An abrupt change of shape, as at reperfusion, starts a family that may never lead. It differs
    from a ventricular rhythm in keeping the rate, and in being alike, or narrow at one end.
    """
    family, rr_s = beats.family, beats.rr_s
    # Wide and early beats count less, which decides bigeminy.
    vote = beats.width.astype(np.float64) ** -2
    vote[1:-1][rr_s[1:-1] < 0.85 * np.fmax(rr_s[:-2], rr_s[2:])] *= EARLY_VOTE
    leader, chain = np.empty((2, family.size), np.int64)
    edges = [0, *np.flatnonzero(beats.has_new_leads[1:]) + 1, family.size]
    for first, stop in pairwise(edges):
        own = slice(first, stop)
        _lead_and_chain(family[own], vote[own], np.zeros(family.max() + 1), leader[own], chain[own])
        chain[own] += first
    is_leader = family == leader
    leads, count = np.bincount(chain, is_leader) > 0, np.bincount(chain)
    if (rivals := np.flatnonzero(~leads & (count >= RHYTHM_BEATS))).size:
        widening = running_quantile(beats.width, 2, 0.5) / _usual_width(beats.width, is_leader)
        is_near = ((beats.rivals == leader[:, None]) & (beats.distance < VARIANT_DISTANCE)).any(
            axis=1
        )
        lasts = np.zeros(count.size, np.int64)
        np.maximum.at(lasts, chain, np.arange(chain.size))
        for first, last in zip(rivals.tolist(), lasts[rivals].tolist(), strict=True):
            rr_before = usual_rr[max(first - RHYTHM_BEATS, 0)]
            leads[first] = (
                count[first] >= 0.7 * (last - first)
                and not usual_rr[first + RHYTHM_BEATS // 2] < 0.75 * rr_before
                and (
                    is_near[[first, last]].any()
                    or widening[[first + 2, last - 2]].min() < WIDE_RATIO
                )
            )
    return leads[chain]


@kernel()
def _lead_and_chain(
    family: Integers,
    vote: Doubles,
    tally: Doubles,
    leaders: Integers,
    chain: Integers,
) -> None:
    """Write the family with most votes around each beat, and the first beat of its chain."""
    n, leader = family.size, family[0]
    for i in range(-VOTING_BEATS, n):
        new, old = i + VOTING_BEATS, i - VOTING_BEATS - 1
        if old >= 0:
            tally[family[old]] -= vote[old]
        if new < n:
            tally[family[new]] += vote[new]
            if tally[family[new]] > tally[leader]:
                leader = family[new]
        if i >= 0:
            if tally[family[i]] > tally[leader]:
                leader = family[i]
            leaders[i], chain[i] = leader, i
            for before in range(max(i - MAX_CHAIN_GAP_BEATS, 0), i):
                if family[before] == family[i]:
                    chain[i] = chain[before]


@kernel()
def _adopt(
    beats: Beats, is_normal: Flags, is_passing: Flags, limit: Doubles, is_alike: Flags
) -> None:
    """Mark the beats within their limit of a normal family, or of a passing one just accepted.

    A family that came before the normal one has no distance to it; the reverse one stands in.
    """
    n, family = beats.family.size, beats.family
    for i in range(n):
        for j in range(i, i if is_alike[i] else min(i + RHYTHM_BEATS, n)):
            for k in range(beats.rivals.shape[1]):
                rival = beats.rivals[j, k]
                if beats.distance[j, k] >= limit[i] or rival >= is_normal.size:
                    continue
                if j == i:
                    follows = i > 0 and is_alike[i - 1] and rival == family[i - 1]
                    is_alike[i] |= is_normal[rival] or (follows and is_passing[rival])
                elif rival == family[i] and family[j] > rival and is_normal[family[j]]:
                    is_alike[i] = True
