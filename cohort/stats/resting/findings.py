"""The table ``findings``, and its rows in ``levels``."""

from collections.abc import Iterator
from itertools import count

import numpy as np
import polars as pl

from cohort.kernels.arrays import Floats
from cohort.leads import STANDARD
from cohort.stats.declare import CohortInputs, CohortStatistic, Tables
from cohort.stats.designs.manifest import STRETCH_KEYS
from cohort.stats.resting import rules
from cohort.stats.resting.people import people
from cohort.stats.resting.verdicts import ABOUT, Verdicts, level_rows
from cohort.stats.spool import Spool, places_in
from cohort.tables.designs import LEVELS
from cohort.tables.findings import FINDINGS
from cohort.tables.resting import RESTING, RESTING_LEADS
from cohort.tables.study import WARNINGS

#: This many ECGs are judged at once, in about 60 MB.
PIECE_ECGS = 10_000


def judge_findings(inputs: CohortInputs) -> Tables:
    known, warnings = people(inputs)
    ecgs = inputs.stream(RESTING.name).select(ABOUT)
    ecgs = ecgs.with_columns(pl.col("group", "phase", "rhythm").cast(pl.Categorical))
    rows = ecgs.collect(engine="streaming").sort(STRETCH_KEYS)
    places = pl.Series(places_in(rows[STRETCH_KEYS], known[STRETCH_KEYS]))
    rows = rows.hstack(known.drop(STRETCH_KEYS)[places.replace(-1, None)])
    del known
    read = inputs.pieces(RESTING_LEADS.name, [*STRETCH_KEYS, "lead", *rules.COLUMNS])
    leads = Spool((piece.among("lead", STANDARD) for piece in read), STRETCH_KEYS, rules.COLUMNS)
    leads.number(rows[STRETCH_KEYS])
    anywhere: list[Floats] = []

    def pieces() -> Iterator[pl.DataFrame]:
        return (piece.cast({pl.Categorical: pl.String}) for piece in rows.iter_slices(PIECE_ECGS))

    def findings() -> Iterator[pl.DataFrame]:
        for first, piece in zip(count(0, PIECE_ECGS), pieces()):
            values = leads.read(None, STANDARD, slice(first, first + PIECE_ECGS)).mT
            verdicts = Verdicts(piece, dict(zip(rules.COLUMNS, values, strict=True)))
            anywhere.append(verdicts.anywhere())
            yield verdicts.findings()

    # Tables are written in this order, so the list is full when its turn comes.
    levels = map(level_rows, pieces(), anywhere)
    return {FINDINGS: findings(), LEVELS: levels, WARNINGS: WARNINGS.from_rows(warnings)}


def verdicts_of_one(
    resting: pl.DataFrame, leads: pl.DataFrame, is_male: float, age_years: float
) -> Verdicts:
    """Judge one ECG in memory, where queries would cost more than its whole analysis."""
    values = np.full((len(rules.COLUMNS), 1, len(STANDARD)), np.nan, np.float32)
    stored = np.array([leads[name].to_numpy() for name in rules.COLUMNS])
    for row, lead in enumerate(leads["lead"]):
        if lead in STANDARD:
            values[:, 0, STANDARD.index(lead)] = stored[:, row]
    person = pl.Series("is_male", [is_male]), pl.Series("age_years", [age_years])
    ecg = pl.DataFrame([*(resting[name] for name in ABOUT), *person])
    return Verdicts(ecg, dict(zip(rules.COLUMNS, values, strict=True)))


RESTING_FINDINGS = CohortStatistic(
    "findings",
    1,
    judge_findings,
    (FINDINGS, LEVELS),
    reads=(RESTING, RESTING_LEADS),
    settings=("findings",),
)
