"""Warns when electrodes seem to have changed places between a control and its occlusion.

Exchanging two chest electrodes exchanges their leads, and exchanging limb electrodes does the
same to aVR, aVL and aVF. So a swap shows as leads that look like each other's control, and unlike
their own. Ischemia changes a lead too, but does not make two leads trade shapes.
"""

from itertools import combinations, permutations
from math import dist, hypot

import numpy as np

from cohort.kernels.medians import medians
from cohort.leads import CHEST
from cohort.stats.declare import EpisodeInputs, EpisodeStatistic, Side
from cohort.tables.declare import Table
from cohort.tables.rows import Rows
from cohort.tables.study import WARNINGS

#: The beats compared are the control's last and the occlusion's first, the least ischemic.
SPAN_S = 20.0
MIN_BEATS = 5
WAVES = ("r_amp_uv", "s_amp_uv", "t_amp_uv")
#: Each exchanged lead must differ from its own control by this share of its size...
MIN_CHANGE_SHARE = 0.25
#: ...and the exchange must leave at most this share of that difference.
MAX_UNEXPLAINED_SHARE = 0.35
#: An arm electrode on the right leg leaves one limb lead between the legs, at most this large.
MAX_FLAT_LEAD_RATIO = 0.1

LIMB_ELECTRODES = {"aVR": "right arm", "aVL": "left arm", "aVF": "left leg"}
_BETWEEN_LEGS = {"II": "right arm", "III": "left arm"}
_EXCHANGES = [
    {lead: origin for lead, origin in zip(leads, order, strict=True) if lead != origin}
    for leads in (tuple(LIMB_ELECTRODES), *combinations(CHEST, 2))
    for order in permutations(leads)
    if order != leads
]

Shapes = dict[str, list[float]]


def _check(inputs: EpisodeInputs) -> dict[Table, Rows]:
    control, occlusion = inputs.control, inputs.occlusion
    if control is None:
        return {}
    before = _shapes(control, last=True)
    after = _shapes(occlusion, last=False)
    findings = [*_exchanges(before, after), *_flat_limb_leads(before, after)]
    if not findings:
        return {}
    message = (
        f"Electrodes look swapped between the control and the occlusion at "
        f"{occlusion.start_s:g} s: {'; '.join(findings)}. R then compares unlike leads. "
        "Look at the beats, and exclude these leads in a corrections file if they are."
    )
    return {WARNINGS: WARNINGS.of_dicts([{"check": "electrode_swap", "message": message}])}


def _shapes(side: Side, last: bool) -> Shapes:
    """Return each lead's median wave amplitudes, with 0 for a wave that it lacks."""
    series = side.beats
    inside = (series.time_s >= side.start_s) & (series.time_s <= side.end_s)
    if not inside.any():
        return {}
    edge_s = series.time_s[inside].max() if last else series.time_s[inside].min()
    series = series.where(inside & (np.abs(series.time_s - edge_s) <= SPAN_S))
    waves_uv = np.array([series.values(name, normalise=False) for name in WAVES])
    has_qrs = np.isfinite(waves_uv[:2]).any(axis=0)
    sizes = np.diff(np.searchsorted(np.flatnonzero(has_qrs), series.edges))
    is_beat = np.arange(sizes.max(initial=1)) < sizes[:, None]
    beats_uv = np.full((len(WAVES), *is_beat.shape), np.nan)
    beats_uv[:, is_beat] = np.where(np.isnan(waves_uv), 0, waves_uv)[:, has_qrs]
    shapes = zip(series.leads, medians(beats_uv, upper=True).T.tolist(), sizes, strict=True)
    return {lead: shape for lead, shape, n_beats in shapes if n_beats >= MIN_BEATS}


def _size(shape: list[float]) -> float:
    return hypot(*shape)


def _remainder(exchange: dict[str, str], before: Shapes, after: Shapes) -> float:
    """Return the largest share of a lead's change that an exchange leaves unexplained."""
    shares = []
    for lead, origin in exchange.items():
        if not (lead in before and lead in after and origin in before):
            return np.inf
        change = dist(after[lead], before[lead])
        if change <= MIN_CHANGE_SHARE * max(_size(before[lead]), _size(after[lead])):
            return np.inf
        shares.append(dist(after[lead], before[origin]) / change)
    return max(shares)


def _exchanges(before: Shapes, after: Shapes) -> list[str]:
    ranked = sorted(((_remainder(e, before, after), n) for n, e in enumerate(_EXCHANGES)))
    findings: list[str] = []
    explained: set[str] = set()
    for exchange in (
        _EXCHANGES[n] for remainder, n in ranked if remainder <= MAX_UNEXPLAINED_SHARE
    ):
        if explained.isdisjoint(exchange):
            explained.update(exchange)
            *first, last = (LIMB_ELECTRODES.get(lead, lead) for lead in exchange)
            findings.append(f"{', '.join(first)} and {last}")
    return findings


def _flat_limb_leads(before: Shapes, after: Shapes) -> list[str]:
    findings = []
    for lead, arm in _BETWEEN_LEGS.items():
        if all(name in shapes for name in (lead, "I") for shapes in (before, after)):
            # Relative to lead I, which keeps its size, so that a change of gain does not count.
            sizes = [_size(s[lead]) / max(_size(s["I"]), 1e-9) for s in (before, after)]
            if min(sizes) < MAX_FLAT_LEAD_RATIO * min(max(sizes), 1.0):
                findings.append(f"{arm} and right leg, as lead {lead} is nearly flat in one")
    return findings


ELECTRODE_SWAPS = EpisodeStatistic("electrode_swaps", 1, _check, tables=())
