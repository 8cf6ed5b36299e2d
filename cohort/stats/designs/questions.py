"""Turns the manifest and the settings into the models that ``effects`` fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.errors import some_of
from cohort.kernels.arrays import Doubles, Flags, Integers
from cohort.settings.occlusion import GroupSettings
from cohort.stats.designs.manifest import reference_of
from cohort.stats.designs.pairs import Pairs
from cohort.stats.inference.least_squares import MIN_PATIENTS, Design
from cohort.tables.designs import DIFFERENCE

PHASE = "phase"
ALL_OTHERS = "all others"
#: Only this many of a column's values are compared: those with the most patients.
MAX_COMPARED = 12
#: A text column with more values is no covariate, but an id or numbers with a slip among them.
MAX_CATEGORIES = 50


class Contrast(NamedTuple):
    contrast: str
    compared: str | None = None
    reference: str | None = None

    @classmethod
    def of(cls, compared: str, reference: str) -> "Contrast":
        return cls(f"{compared} - {reference}", compared, reference)


@dataclass(frozen=True)
class Question:
    """One term's effects on one outcome."""

    outcome: str
    phase: str | None
    term: str
    contrasts: Sequence[Contrast]
    adjusted_for: Sequence[str]
    rows: NDArray[np.int32]
    """The stretch of each of the design's rows."""
    design: Design


class Questions:
    """Builds questions about some stretches, and notes what it has to leave out."""

    def __init__(self, stretches: pl.DataFrame, settings: GroupSettings) -> None:
        self._stretches, self._settings = stretches, settings
        self._patient = stretches["patient"].rank("dense").to_numpy().astype(np.int32)
        self.notes: dict[tuple[str, str], None] = {}
        """Each reason and detail, once."""
        self.missing: dict[str, Flags] = {}
        """For each column, whether each stretch is left out for lack of a value."""

    def of_columns(self, outcome: str, phase: str, rows: Integers) -> Iterator[Question]:
        """Yield the effect of the group, and of each column of ``compare_by``."""
        for term in dict.fromkeys(("group", *self._settings.compare_by)):
            if term == "group" and not self._stretches["group"].count():
                continue
            adjusters = [name for name in self._settings.adjust_for if name != term]
            kept = self._complete(rows, [term, *adjusters])
            values, about = self._stretches[term][kept], f"{term} in phase {phase!r}"
            if values.n_unique() < 2:
                detail = (
                    f"No effect of {about}: the patients who can be used have "
                    f"{'only one value' if kept.size else 'no value'} of it."
                )
                self.notes["too_few_groups", detail] = None
            elif values.dtype.is_numeric():
                numbers, per_unit = values.to_numpy()[None], [Contrast("per unit")]
                yield from self._ask((outcome, phase, term, per_unit, adjusters), kept, numbers)
            else:
                yield from self._of_categories((outcome, phase, term), adjusters, kept, about)

    def between_phases(self, outcome: str, phases: Sequence[str]) -> Iterator[Question]:
        """Yield the effect of the phase on all patients, whether they have both or not."""
        rows = np.flatnonzero(self._stretches[PHASE].is_in(phases).to_numpy())
        kept = self._complete(rows, self._settings.adjust_for)
        values = self._stretches[PHASE][kept]
        if later := [phase for phase in phases[1:] if phase in values and phases[0] in values]:
            contrasts = [Contrast.of(phase, phases[0]) for phase in later]
            about = outcome, None, PHASE, contrasts, self._settings.adjust_for
            yield from self._ask(about, kept, _marks(values, later))

    def within_patients(
        self, pairs: Pairs, contrast: Contrast, rows: Integers
    ) -> Iterator[Question]:
        """Yield the mean difference. Only a covariate that changes can confound it."""
        changes = {}
        for name in self._settings.adjust_for:
            if (columns := self._columns(name, np.arange(self._stretches.height))) is None:
                return
            if (np.abs(own := pairs.changes(columns))[:, rows] > 1e-9).any():
                changes[name] = own
        kept = rows
        for name, own in changes.items():
            self._leave_out(name, rows[np.isnan(own[0, rows])])
            kept = kept[~np.isnan(own[0, kept])]
        about = DIFFERENCE, contrast.compared, PHASE, [contrast], list(changes)
        adjusters = [own[:, kept] for own in changes.values()]
        yield self._question(about, kept, np.empty((0, kept.size)), adjusters)

    def mean(self, outcome: str, phase: str, contrast: Contrast, rows: Integers) -> Question:
        about = outcome, phase, PHASE, [contrast], list[str]()
        return self._question(about, rows, np.empty((0, rows.size)), [])

    def _of_categories(
        self, named: tuple[str, str, str], adjusters: Sequence[str], rows: Integers, about: str
    ) -> Iterator[Question]:
        term = named[2]
        values = self._stretches[term][rows]
        members = pl.DataFrame({"value": values, "patient": self._patient[rows]})
        sizes = members.group_by("value").agg(len=pl.col("patient").n_unique())
        sizes = sizes.sort("len", "value", descending=[True, False])
        large = sizes.filter(pl.col("len") >= MIN_PATIENTS)["value"].head(MAX_COMPARED)
        wanted = reference_of(term, sizes["value"].to_list(), self._settings.reference)
        reference = wanted.value if wanted.is_named else min(large, key=str.casefold, default=None)
        reference = reference or wanted.value
        others = sizes["value"].filter(sizes["value"] != reference)
        if wanted.is_named and others.len() > 1:
            pooled = (*named, [Contrast.of(ALL_OTHERS, reference)], adjusters)
            yield from self._ask(pooled, rows, 1 - _marks(values, [reference]))
        compared = sorted(others.head(MAX_COMPARED - 1), key=str.casefold)
        if rare := sorted(others[MAX_COMPARED - 1 :]):
            detail = (
                f"Only the {MAX_COMPARED} commonest values of {about} are compared. "
                f"Left out are {some_of(rare)}."
            )
            self.notes["small_groups", detail] = None
        is_kept = values.is_in([reference, *compared])
        contrasts = [Contrast.of(value, reference) for value in compared]
        marks = _marks(values.filter(is_kept), compared)
        yield from self._ask((*named, contrasts, adjusters), rows[is_kept.to_numpy()], marks)

    def _ask(self, about: "_About", rows: Integers, term: Doubles) -> Iterator[Question]:
        adjusters = [self._columns(name, rows) for name in about[4]]
        usable = [columns for columns in adjusters if columns is not None]
        if len(usable) == len(adjusters):
            yield self._question(about, rows, term, usable)

    def _question(
        self, about: "_About", rows: Integers, term: Doubles, adjusters: Sequence[Doubles]
    ) -> Question:
        order = np.lexsort((*term, self._patient[rows]))
        patient = (np.diff(self._patient[rows[order]], prepend=-1) != 0).cumsum(dtype=np.int32) - 1
        is_numeric = bool(len(term)) and about[3][0].compared is None
        term, *columns = (_compact(each).take(order, axis=1) for each in (term, *adjusters))
        design = Design(patient, term, columns, is_numeric)
        return Question(*about, rows[order].astype(np.int32), design)

    def _columns(self, name: str, rows: Integers) -> Doubles | None:
        """Return an adjuster as (column, row), with NaN where it is missing."""
        values = self._stretches[name][rows]
        if values.dtype.is_numeric():
            return values.to_numpy()[None]
        categories = sorted(values.drop_nulls().unique())
        if len(categories) <= MAX_CATEGORIES:
            return _marks(values, categories or [""])
        detail = (
            f"No effect is adjusted for {name}, a text column with over {MAX_CATEGORIES} values. "
            "If it is a quantity, correct the cells that are no numbers."
        )
        self.notes["too_many_categories", detail] = None
        return None

    def _complete(self, rows: Integers, names: Sequence[str]) -> Integers:
        is_complete = np.ones(rows.size, bool)
        for name in names:
            is_missing = self._stretches[name].is_null().to_numpy()[rows]
            self._leave_out(name, rows[is_missing])
            is_complete &= ~is_missing
        return rows[is_complete]

    def _leave_out(self, name: str, rows: Integers) -> None:
        if rows.size:
            self.missing.setdefault(name, np.zeros(self._stretches.height, bool))[rows] = True


#: A question's outcome, phase, term, contrasts and adjusters.
_About = tuple[str, str | None, str, Sequence[Contrast], Sequence[str]]


def _marks(values: pl.Series, categories: Sequence[str]) -> Doubles:
    """Return (category, row): 1 where the row has it, and NaN where the row has none."""
    return np.array([(values == category).cast(pl.Float32).to_numpy() for category in categories])


def _compact(columns: Doubles) -> NDArray[Any]:
    """Return marks and small whole numbers as bytes, since every question keeps its own."""
    is_small = ((np.abs(columns) < 128) & (columns == np.round(columns))).all()
    return columns.astype(np.int8) if is_small else columns
