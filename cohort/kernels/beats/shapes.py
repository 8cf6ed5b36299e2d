"""Sorts beats into families of like shape, whose templates follow slow change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohort.kernels.arrays import Doubles, Floats, Integers
from cohort.kernels.beats.shape_distance import (
    PADDED_SAMPLES,
    SHAPE_SAMPLES,
    beat_width,
    best_shift,
    cut_beat,
    shape_distance,
    shifted,
)
from cohort.kernels.compiled import inner, kernel
from cohort.kernels.lanes import (
    filled,
    load,
    store,
    sum_of,
)

N_TEMPLATES = 8
#: A beat joins a family within this distance, which noise widens from the first to the second.
FAMILY_DISTANCE = (0.1, 0.25)
#: The share of a template that each of its beats replaces.
UPDATE_SHARE = 0.125
#: A beat is absorbed this share of its shift off, so that no template wanders over hours.
SHIFT_DECAY_SHARE = 0.01
#: A distance that counts as good as none.
NEGLIGIBLE_DISTANCE = 0.02


class Templates(NamedTuple):
    """What is carried from beat to beat, and from one window to the next."""

    shape_uv: Floats
    """(template, lead, sample)"""
    latest_uv: Floats
    """(template, lead, sample): its last beat."""
    seen: Floats
    """(template, lead): how many beats have formed it."""
    family: Integers
    """Each template's family: the number of the beat that founded it, or -1."""
    support: Floats
    """Its beats, with old ones fading."""
    spread: Floats
    """Each lead's usual distance to the nearest template, and last that of all leads."""

    @classmethod
    def empty(cls, n_leads: int) -> "Templates":
        return cls(
            np.zeros((N_TEMPLATES, n_leads, SHAPE_SAMPLES), np.float32),
            np.zeros((N_TEMPLATES, n_leads, SHAPE_SAMPLES), np.float32),
            np.zeros((N_TEMPLATES, n_leads), np.float32),
            np.full(N_TEMPLATES, -1),
            np.zeros(N_TEMPLATES, np.float32),
            np.full(n_leads + 1, 0.04, np.float32),
        )


class Shapes(NamedTuple):
    """How each beat compares with the templates."""

    family: Integers
    shift: Floats
    """The working samples to add to its place, to align it with its family."""
    width: Floats
    """Its size over that of its slope, in working samples."""
    rivals: NDArray[np.int32]
    """(beat, template): the families that were known when it came, or -1."""
    distance: Floats
    """(beat, template): 0 for the same shape and size, 1 for an unrelated one."""

    @classmethod
    def empty(cls, n_beats: int) -> "Shapes":
        return cls(
            np.empty(n_beats, np.int64),
            np.zeros(n_beats, np.float32),
            np.zeros(n_beats, np.float32),
            np.full((n_beats, N_TEMPLATES), -1, np.int32),
            np.full((n_beats, N_TEMPLATES), np.inf, np.float32),
        )


class _Scratch(NamedTuple):
    padded: Floats
    slope: Floats
    aligned: Floats
    distances: Floats
    shifts: Doubles
    weight: Floats


def match_shapes(
    smooth_uv: Floats, at: Integers, trust: Floats, first: int, known: Templates, rms_uv: Floats
) -> Shapes:
    """Compare each beat with every template, then let it join the best or start a new one.

    Parameters
    ----------
    smooth_uv
        (lead, working sample).
    at, trust
        (beat,) working samples, and (beat, lead) weights from 0 to 1.
    first
        The number of the first beat in the recording.
    known
        The templates so far, which are updated.
    rms_uv
        (beat, kind, lead), written where a lead can be compared. Kind 0 is the RMS of the nearest
        template, and 1 that of the difference from it or, if less, from its last beat.
    """
    n_leads = len(smooth_uv)
    shapes = Shapes.empty(at.size)
    scratch = _Scratch(
        np.empty((n_leads, PADDED_SAMPLES), np.float32),
        np.empty((n_leads, PADDED_SAMPLES), np.float32),
        np.empty_like(known.shape_uv),
        np.empty_like(known.seen),
        np.empty(N_TEMPLATES),
        np.empty(n_leads, np.float32),
    )
    _match(smooth_uv, at, trust, first, known, scratch, shapes, rms_uv)
    return shapes


@kernel()
def _match(
    smooth_uv: Floats,
    at: Integers,
    trust: Floats,
    first: int,
    known: Templates,
    scratch: _Scratch,
    out: Shapes,
    rms_uv: Floats,
) -> None:
    padded, slope, aligned, distances, shifts, weight = scratch
    for beat in range(at.size):
        cut_beat(smooth_uv, at[beat], padded, slope)
        for lead in range(weight.size):
            weight[lead] = trust[beat, lead] / (NEGLIGIBLE_DISTANCE + known.spread[lead])
        limit = min(max(FAMILY_DISTANCE[0], 2.5 * known.spread[-1]), FAMILY_DISTANCE[1])
        nearest, home, home_cost = -1, -1, np.inf
        for k in range(N_TEMPLATES):
            known.support[k] *= 0.99
            if known.family[k] < 0:
                continue
            shape_uv = known.shape_uv[k]
            shifts[k] = best_shift(slope, shape_uv, weight)
            shifted(padded, shifts[k], aligned[k])
            distance = shape_distance(aligned[k], shape_uv, known.seen[k], weight, distances[k])
            out.rivals[beat, k], out.distance[beat, k] = known.family[k], distance
            if nearest < 0 or distance < out.distance[beat, nearest]:
                nearest = k
            # Of two like families the larger wins, so the other dies out.
            cost = (distance + NEGLIGIBLE_DISTANCE) / np.sqrt(known.support[k])
            if distance < limit and cost < home_cost:
                home, home_cost = k, cost
        if nearest >= 0:
            k = home if home >= 0 else nearest
            _residuals(aligned[k], known, k, weight, rms_uv[beat, 0], rms_uv[beat, 1])
            _follow_spread(known.spread, distances[k], min(out.distance[beat, k], limit))
        if home < 0:
            home = _found_family(known, first + beat)
            shifts[home] = 0.0
        shifted(padded, (1 - SHIFT_DECAY_SHARE) * shifts[home], aligned[home])
        _absorb(aligned[home], known, home, weight)
        out.family[beat], out.shift[beat] = known.family[home], shifts[home]
        out.width[beat] = beat_width(aligned[home], weight)


@inner()
def _residuals(
    beat_uv: Floats, known: Templates, k: int, weight: Floats, size_uv: Floats, residual_uv: Floats
) -> None:
    """A template lags behind fast change and the last beat does not, so the closer one counts."""
    for lead in range(weight.size):
        if known.seen[k, lead] and weight[lead]:
            own = load(beat_uv[lead], 0, SHAPE_SAMPLES)
            usual = load(known.shape_uv[k, lead], 0, SHAPE_SAMPLES)
            change = own - load(known.latest_uv[k, lead], 0, SHAPE_SAMPLES)
            apart, step = sum_of((own - usual) * (own - usual)), sum_of(change * change)
            energy = sum_of(usual * usual)
            size_uv[lead] = np.sqrt(energy / SHAPE_SAMPLES)
            residual_uv[lead] = np.sqrt(min(apart, step) / SHAPE_SAMPLES)


@inner()
def _follow_spread(spread: Floats, distances: Floats, overall: float) -> None:
    for lead in range(distances.size):
        if distances[lead] >= 0:
            spread[lead] += 0.1 * (distances[lead] - spread[lead])
    spread[-1] += 0.1 * (overall - spread[-1])


@inner()
def _found_family(known: Templates, family: int) -> int:
    """Give the least supported template to a new family."""
    weakest = 0
    for k in range(N_TEMPLATES):
        if known.support[k] < known.support[weakest]:
            weakest = k
    known.family[weakest], known.support[weakest] = family, 0
    for lead in range(known.seen.shape[1]):
        known.seen[weakest, lead] = 0
        store(known.shape_uv[weakest, lead], 0, filled(0, SHAPE_SAMPLES))
    return weakest


@inner()
def _absorb(beat_uv: Floats, known: Templates, k: int, weight: Floats) -> None:
    known.support[k] += 1
    for lead in range(weight.size):
        if weight[lead]:
            known.seen[k, lead] += 1
            share = np.float32(max(1 / known.seen[k, lead], UPDATE_SHARE))
            own, shape_uv = load(beat_uv[lead], 0, SHAPE_SAMPLES), known.shape_uv[k, lead]
            usual = load(shape_uv, 0, SHAPE_SAMPLES)
            store(known.latest_uv[k, lead], 0, own)
            store(shape_uv, 0, usual + share * (own - usual))
