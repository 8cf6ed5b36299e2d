"""The measured stretches, with the manifest's columns as a model needs them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cohort.phases import INFLATION_PHASES, OCCLUSION
from cohort.stats.declare import CohortInputs
from cohort.stats.designs.families import spooled
from cohort.stats.spool import Spool, places_in
from cohort.tables.designs import LEVELS
from cohort.tables.study import STRETCHES

STRETCH_KEYS = ["recording", "stretch"]
#: A value with one of these names is the reference, unless `groups.reference` names another.
REFERENCE_NAMES = (
    *("control", "controls", "healthy", "healthy control", "healthy controls", "normal", "norm"),
    *("placebo", "sham", "none", "no", "false"),
)
#: What R, pandas and spreadsheets write for a missing text.
MISSING_TEXTS = ("", "na", "n/a", "#n/a", "nan", "null")


def spooled_levels(inputs: CohortInputs, columns: Sequence[str]) -> Spool:
    pieces = inputs.pieces(LEVELS.name, [*STRETCH_KEYS, "index", "lead", *columns])
    return spooled(pieces, STRETCH_KEYS, columns)


def measured_stretches(
    inputs: CohortInputs, columns: Sequence[str], levels: Spool | None = None
) -> pl.DataFrame:
    """Return the stretches that count and have a level, in the manifest's order.

    They have ``group`` and the named columns. One that a patient leaves empty throughout a phase
    takes the value of their other rows, if those agree. ``levels`` saves reading that table again.
    """
    columns = list(dict.fromkeys(("group", *columns)))
    rows = inputs.table(STRETCHES.name).select(*STRETCH_KEYS, "patient", "phase", *columns)
    tidy = rows.collect()
    tidy = tidy.with_columns(_tidied(tidy[name]) for name in columns)
    rows = tidy.lazy()
    if gaps := [name for name in columns if 0 < tidy[name].null_count() < tidy.height]:
        # As numbers, patients are grouped in a third of the memory.
        numbered = tidy.with_columns(pl.col("patient").rank("dense"))
        if numbered["patient"].max() != tidy.height:
            rows = tidy.with_columns(numbered.select(map(_filled, gaps))).lazy()
    if inputs.settings.groups.episodes == "first" and OCCLUSION in tidy["phase"]:
        is_later = (pl.col("phase") == OCCLUSION).cum_sum().over("patient") > 1
        rows = rows.filter(~(is_later & pl.col("phase").is_in(INFLATION_PHASES)))
    if levels is not None:
        found = [] if levels.keys is None else [levels.keys]
    else:
        pieces = inputs.pieces(LEVELS.name, [*STRETCH_KEYS, "level"])
        found = [piece.having("level").distinct(STRETCH_KEYS)[0] for piece in pieces]
    counted = rows.collect()
    measured = pl.concat([counted[STRETCH_KEYS].clear(), *found])
    is_measured = np.zeros(counted.height + 1, bool)
    is_measured[places_in(measured, counted[STRETCH_KEYS])] = True
    return counted if is_measured[:-1].all() else counted.filter(is_measured[:-1])


def _tidied(values: pl.Series) -> pl.Series:
    """Give texts that differ only in case or spaces their commonest spelling."""
    if values.dtype.is_numeric():
        return values.cast(pl.Float64).fill_nan(None)
    texts = values.cast(pl.String)
    counts = texts.drop_nulls().alias("text").value_counts()
    spellings: dict[str, str | None] = dict.fromkeys(MISSING_TEXTS)
    names = {
        text: spellings.setdefault(" ".join(text.casefold().split()), text)
        for text in counts.sort("count", "text", descending=[True, False])["text"]
    }
    return texts.replace_strict(names, default=None, return_dtype=pl.String)


def _filled(name: str) -> pl.Expr:
    values = pl.col(name)
    agreed = pl.when(values.min() == values.max()).then(values.min()).over("patient")
    is_filled = values.count().over("patient", "phase") == 0
    if name == "group":  # it describes the patient, where another column may describe the ECG
        is_filled |= values.is_null() & ~pl.col("phase").is_in(INFLATION_PHASES)
    return pl.when(is_filled).then(agreed).otherwise(values).alias(name)


class Reference(NamedTuple):
    value: str
    is_named: bool
    """A setting or its own name makes it the reference, and not the alphabet."""


def reference_of(column: str, values: Sequence[str], wanted: Sequence[str]) -> Reference:
    """Return the value that a column's others are compared with, given ``groups.reference``."""
    by_name = {value.casefold(): value for value in values}
    own = [entry.partition("=") for entry in wanted]
    names = [value for name, equals, value in own if equals and name.strip() == column]
    for name in (*names, *wanted, *REFERENCE_NAMES):
        if (key := name.strip().casefold()) in by_name:
            return Reference(by_name[key], is_named=True)
    return Reference(by_name[min(by_name)], is_named=False)
