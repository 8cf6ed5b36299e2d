"""The rules of the Fourth Universal Definition of Myocardial Infarction, for many ECGs at once.

A verdict is yes, no or unknown, as 1, 0 or ½. "And" is then the minimum and "or" the maximum, so a
missing lead leaves open only what it could change.
"""

from collections.abc import Callable, Mapping
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from cohort.kernels.arrays import Floats
from cohort.leads import CHEST, STANDARD

YES, UNKNOWN, NO = 1.0, 0.5, 0.0

#: Each column of `resting_leads` that the rules read, as (ECG, standard lead).
Values = Mapping[str, Floats]
COLUMNS = (
    *("st_j_uv", "st_adaptive_uv", "st_slope_uv_ms", "t_min_uv", "t_amp_uv"),
    *("q_amp_uv", "q_ms", "r_amp_uv", "r_ms", "s_amp_uv", "qrs_max_uv"),
)

#: The pairs of contiguous leads in each territory.
TERRITORIES = {
    "anterior": tuple(pairwise(CHEST)),
    "lateral": (("I", "aVL"),),
    "inferior": tuple(combinations(("II", "III", "aVF"), 2)),
}
V2_V3 = np.isin(STANDARD, ("V2", "V3"))

ELEVATION_UV = 100.0
WOMAN_UV, MAN_UV, YOUNG_MAN_UV, YOUNG_YEARS = 150.0, 200.0, 250.0, 40.0
DEPRESSION_UV, INVERSION_UV = 50.0, 100.0
Q_UV, Q_MS, V2_V3_Q_MS, TALL_R_MS = 100.0, 30.0, 20.0, 40.0
#: The definition gives no number for a horizontal ST segment or a prominent R wave. These are ours.
FLAT_UV_MS, PROMINENT_R_UV = 0.5, 500.0


class Rule(NamedTuple):
    in_lead: Callable[[Values], Floats]
    """Return the (ECG, lead) verdicts."""
    pairs: Mapping[str, tuple[tuple[str, str], ...]]
    """For each territory, the leads that must both meet it. A lead that suffices is named twice."""
    shown: tuple[str, ...]
    evidence: Callable[..., str]
    """Write the ``shown`` values of one lead that meets it."""


def elevation_limits_uv(is_male: Floats, age_years: Floats) -> dict[str, Floats]:
    """Return the lowest and highest threshold that each (ECG, lead) can have. NaN is unknown."""
    lowest = np.where(
        is_male == 1, np.where(age_years < YOUNG_YEARS, YOUNG_MAN_UV, MAN_UV), WOMAN_UV
    )
    highest = np.where(
        is_male == 0, WOMAN_UV, np.where(age_years >= YOUNG_YEARS, MAN_UV, YOUNG_MAN_UV)
    )
    return {
        name: np.where(V2_V3, limit_uv[:, None], ELEVATION_UV).astype(np.float32)
        for name, limit_uv in (("lowest_limit_uv", lowest), ("highest_limit_uv", highest))
    }


def _above(value: Floats, limit: Floats | float, *, or_equal: bool = False) -> Floats:
    is_above = value >= limit if or_equal else value > limit
    return np.where(np.isnan(value), np.float32(UNKNOWN), is_above)


def _all(*verdicts: Floats) -> Floats:
    return np.minimum.reduce(verdicts)


def _elevation(x: Values) -> Floats:
    lenient = _above(x["st_j_uv"], x["lowest_limit_uv"], or_equal=True)
    return (lenient + _above(x["st_j_uv"], x["highest_limit_uv"], or_equal=True)) / 2


def _depression(x: Values) -> Floats:
    return _all(
        _above(-x["st_j_uv"], DEPRESSION_UV, or_equal=True),
        _above(-x["st_adaptive_uv"], DEPRESSION_UV, or_equal=True),
        1 - _above(x["st_slope_uv_ms"], FLAT_UV_MS),
    )


def _inversion(x: Values) -> Floats:
    is_prominent = _above(x["qrs_max_uv"], PROMINENT_R_UV, or_equal=True)
    # A QS complex has no R wave, though a raised J point gives it a height.
    is_upright = _all(
        _above(x["r_amp_uv"], 0), np.maximum(is_prominent, _above(x["qrs_max_uv"], -x["s_amp_uv"]))
    )
    return _all(_above(-x["t_min_uv"], INVERSION_UV), is_upright)


def _q_wave(x: Values) -> Floats:
    is_qs = _all(1 - _above(x["r_amp_uv"], 0), _above(x["q_ms"], 0))
    is_large = _all(
        _above(x["q_ms"], Q_MS, or_equal=True), _above(-x["q_amp_uv"], Q_UV, or_equal=True)
    )
    return np.maximum(is_qs, np.where(V2_V3, _above(x["q_ms"], V2_V3_Q_MS), is_large))


def _tall_r(x: Values) -> Floats:
    is_dominant = _above(x["r_amp_uv"], -x["s_amp_uv"])
    return _all(_above(x["r_ms"], TALL_R_MS), is_dominant, _above(x["t_amp_uv"], 0))


_Q_PAIRS = TERRITORIES | {"anterior": (("V2", "V2"), ("V3", "V3"), ("V4", "V5"), ("V5", "V6"))}

RULES = {
    "st_elevation": Rule(
        _elevation,
        TERRITORIES,
        ("st_j_uv", "highest_limit_uv"),
        "J {:.0f} µV (limit {:.0f})".format,
    ),
    "st_depression": Rule(
        _depression,
        TERRITORIES,
        ("st_j_uv", "st_slope_uv_ms"),
        "J {:.0f} µV, slope {:.2f} µV/ms".format,
    ),
    "t_inversion": Rule(
        _inversion, TERRITORIES, ("t_min_uv", "qrs_max_uv"), "T {:.0f} µV, R {:.0f} µV".format
    ),
    "q_waves": Rule(
        _q_wave,
        _Q_PAIRS,
        ("r_amp_uv", "q_ms", "q_amp_uv"),
        lambda r_uv, q_ms, q_uv: f"{'Q' if r_uv else 'QS'} {q_ms:.0f} ms, {q_uv:.0f} µV",
    ),
    "tall_r": Rule(
        _tall_r,
        {"posterior": (("V1", "V2"),)},
        ("r_ms", "r_amp_uv", "s_amp_uv"),
        "R {:.0f} ms, {:.0f} µV, S {:.0f} µV".format,
    ),
}


def in_pairs(verdicts: Floats, pairs: tuple[tuple[str, str], ...]) -> Floats:
    """Return, by (ECG, lead), the best verdict of any pair to which the lead belongs."""
    best = np.zeros_like(verdicts)
    for pair in pairs:
        a, b = map(STANDARD.index, pair)
        both = np.minimum(verdicts[:, a], verdicts[:, b])
        best[:, a], best[:, b] = np.maximum(best[:, a], both), np.maximum(best[:, b], both)
    return best
