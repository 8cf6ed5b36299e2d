"""Some resting ECGs judged by every rule, as rows of ``findings`` and of ``levels``."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from cohort.kernels.arrays import Floats
from cohort.leads import STANDARD
from cohort.stats.resting import rules
from cohort.stats.resting.rules import RULES, UNKNOWN, YES
from cohort.tables.declare import IDENTITY
from cohort.tables.designs import LEVELS
from cohort.tables.findings import FINDINGS
from cohort.tables.resting import PACED, WIDE_QRS_MS

IDENTITY_NAMES = [column.name for column in IDENTITY["stretch"]]
#: The columns of `resting` that are read.
ABOUT = (*IDENTITY_NAMES, "rhythm", "qrs_ms", "sokolow_lyon_mv", "cornell_mv")
#: The voltages of hypertrophy: Sokolow-Lyon, and Cornell in a man and in a woman.
SOKOLOW_LYON_MV, CORNELL_MAN_MV, CORNELL_WOMAN_MV = 3.5, 2.8, 2.0

_CASES = [(finding, territory) for finding, rule in RULES.items() for territory in rule.pairs]
_UNJUDGED = {
    None: None,
    "paced": "It cannot be judged: the beats are paced.",
    "wide_qrs": f"It cannot be judged: the QRS complex lasts {WIDE_QRS_MS:.0f} ms or more.",
    "not_measured": "It cannot be judged: a lead or a wave that it needs was not measured.",
    "needs_age_and_sex": "It cannot be judged: the limit in V2 and V3 needs sex and age.",
}
_JUDGED, _PACED, _WIDE, _NOT_MEASURED, _NEEDS_PERSON = range(len(_UNJUDGED))


class Verdicts:
    def __init__(self, ecgs: pl.DataFrame, values: rules.Values) -> None:
        """``ecgs`` has the columns ``ABOUT``, ``is_male`` and ``age_years``."""
        self._ecgs, is_male = ecgs, ecgs["is_male"].to_numpy()
        self._values = {
            **values,
            **rules.elevation_limits_uv(is_male, ecgs["age_years"].to_numpy()),
        }
        in_lead = {finding: rule.in_lead(self._values) for finding, rule in RULES.items()}
        #: (case, ECG, lead)
        self._paired = np.array([rules.in_pairs(in_lead[f], RULES[f].pairs[t]) for f, t in _CASES])
        is_wide = ecgs["qrs_ms"].to_numpy() >= WIDE_QRS_MS
        self._barred = np.where(ecgs["rhythm"].to_numpy() == PACED, _PACED, is_wide * _WIDE)
        self._paired[:, self._barred != _JUDGED] = UNKNOWN
        #: (case, ECG)
        self._met = self._paired.max(axis=2)

    def findings(self) -> pl.DataFrame:
        reasons = np.where(self._met == UNKNOWN, _NOT_MEASURED, _JUDGED)
        case = _CASES.index(("st_elevation", "anterior"))
        lenient = (self._values["st_j_uv"] >= self._values["lowest_limit_uv"]).astype(np.float32)
        could_be = rules.in_pairs(lenient, rules.TERRITORIES["anterior"]).any(axis=1)
        reasons[case, could_be & (self._met[case] == UNKNOWN)] = _NEEDS_PERSON
        reasons = np.where(self._barred == _JUDGED, reasons, self._barred).T.ravel()

        leads = pl.Series(dtype=pl.String).clear(reasons.size)
        detail = pl.Series(list(_UNJUDGED.values()))[reasons]
        places, named, described = [], list[str](), list[str]()
        for case in np.flatnonzero((self._met == YES).any(axis=1)).tolist():
            for ecg, own_leads, own_detail in self._evidence(case):
                places.append(ecg * len(_CASES) + case)
                named.append(own_leads)
                described.append(own_detail)
        if places:
            order = np.argsort(places)
            leads = leads.scatter(np.sort(places), pl.Series(named)[order])
            detail = detail.scatter(np.sort(places), pl.Series(described)[order])
        case_of_row = np.tile(np.arange(len(_CASES)), self._ecgs.height)
        finding, territory = (pl.Series(names)[case_of_row] for names in zip(*_CASES, strict=True))
        columns = {"finding": finding, "territory": territory, "leads": leads, "detail": detail}
        columns |= {"met": _known(self._met), "reason": pl.Series(list(_UNJUDGED))[reasons]}
        return FINDINGS.frame(_identity(self._ecgs, len(_CASES)) | columns)

    def anywhere(self) -> Floats:
        """Return (finding, ECG): the verdict over all territories."""
        findings = np.array([finding for finding, _ in _CASES])
        return np.array([self._met[findings == finding].max(axis=0) for finding in RULES])

    def levels(self) -> pl.DataFrame:
        return level_rows(self._ecgs, self.anywhere())

    def _evidence(self, case: int) -> Iterator[tuple[int, str, str]]:
        """Yield each ECG that meets a case, with the leads that do, and their values."""
        rule = RULES[_CASES[case][0]]
        ecgs, leads = np.nonzero(self._paired[case] == YES)
        names = [STANDARD[lead] for lead in leads.tolist()]
        texts = map(rule.evidence, *(self._values[x][ecgs, leads].tolist() for x in rule.shown))
        told = list(map("{}: {}".format, names, texts))
        firsts = np.flatnonzero(np.diff(ecgs, prepend=-1))
        spans = pairwise([*firsts.tolist(), ecgs.size])
        for ecg, (first, stop) in zip(ecgs[firsts].tolist(), spans, strict=True):
            detail = "; ".join(told[first:stop]) + "."
            if self._has_high_voltage[ecg]:
                detail += " The voltage suggests hypertrophy, for which the rule is not meant."
            yield ecg, " ".join(names[first:stop]), detail

    @cached_property
    def _has_high_voltage(self) -> list[bool]:
        sokolow_mv, cornell_mv, is_male = (
            self._ecgs[name].to_numpy() for name in ("sokolow_lyon_mv", "cornell_mv", "is_male")
        )
        limit_mv = np.where(is_male == 0, CORNELL_WOMAN_MV, CORNELL_MAN_MV)
        return ((sokolow_mv >= SOKOLOW_LYON_MV) | (cornell_mv > limit_mv)).tolist()


def level_rows(ecgs: pl.DataFrame, anywhere: Floats) -> pl.DataFrame:
    """Return ``Verdicts.anywhere`` as rows of ``levels``, with the identity columns."""
    index = pl.Series(list(RULES))[np.tile(np.arange(len(RULES)), ecgs.height)]
    own = LEVELS.frame({"index": index, "level": _known(anywhere)})
    return pl.DataFrame([*_identity(ecgs, len(RULES)).values(), *own]).drop_nulls("level")


def _identity(ecgs: pl.DataFrame, times: int) -> dict[str, pl.Series]:
    rows = np.arange(ecgs.height).repeat(times)
    return {name: ecgs[name][rows] for name in IDENTITY_NAMES}


def _known(verdicts: Floats) -> pl.Series:
    """Return (case, ECG) verdicts ECG by ECG, as 1, 0 and null."""
    return pl.Series(np.where(verdicts == UNKNOWN, np.nan, verdicts).T.ravel(), nan_to_null=True)
