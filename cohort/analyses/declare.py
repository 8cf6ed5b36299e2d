"""How an analysis is declared. Any module of this package may hold one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from cohort.analyses.ecg import Ecg
from cohort.phases import measured_as
from cohort.recording import BeatAnnotations
from cohort.settings import Settings
from cohort.study import Correction, Stretch
from cohort.tables.declare import Table
from cohort.tables.rows import Rows

#: One row of a table, by column.
Row = dict[str, Any]


@dataclass(frozen=True)
class Span:
    """A stretch as an analysis sees it, with both ends inside the recording."""

    phase: str
    """A built-in phase, or "" for a whole recording."""
    start_s: float
    end_s: float

    @classmethod
    def of(cls, stretch: Stretch, duration_s: float) -> "Span":
        end_s = duration_s if stretch.end_s is None else min(stretch.end_s, duration_s)
        return cls(measured_as(stretch.phase), min(stretch.start_s or 0.0, end_s), end_s)

    def exclusion(self, reason: str, detail: str, lead: str | None = None) -> Row:
        """Return the row of ``exclusions`` that leaves this span out, in one lead or in all."""
        where = {"lead": lead, "start_s": self.start_s, "end_s": self.end_s}
        return {**where, "reason": reason, "detail": detail}


@dataclass(frozen=True)
class Inputs:
    ecg: Ecg
    settings: Settings
    span: Span
    """The stretch to analyse, or the whole recording for an analysis without phases."""
    tables: Mapping[str, Rows] = field(default_factory=dict)
    """The tables of the analyses it needs, by name, without their identity columns."""
    annotations: BeatAnnotations | None = None
    corrections: tuple[Correction, ...] = ()
    origin_s: float = 0.0
    """Where an excerpt starts in its recording, for the times that a reviewer is told."""


@dataclass(frozen=True)
class Analysis:
    name: str
    version: int
    """Raise it whenever results change, so that lakes compute them again."""
    run: Callable[[Inputs], Mapping[Table, Rows]]
    """Return its tables, and any rows for ``exclusions`` and ``warnings``. It may omit a table."""
    tables: tuple[Table, ...]
    settings: tuple[str, ...] = ()
    """The sections, or single keys, that it reads. Those of ``needs`` count already."""
    needs: tuple["Analysis", ...] = ()
    """It gets their tables and their needs' tables: for its own stretch, if they have phases."""
    phases: tuple[str, ...] = ()
    """It runs for each stretch in these phases. Without any, it runs once for the recording."""
    needs_outcomes: bool = False
    """It needs every enabled analysis that has a table with outcomes."""
    enabled: Callable[[Settings], bool] = lambda settings: True

    @cached_property
    def all_needs(self) -> tuple["Analysis", ...]:
        """Its needs and theirs, each after its own."""
        ordered = (each for needed in self.needs for each in (*needed.all_needs, needed))
        by_name: dict[str, Analysis] = {}
        for each in ordered:
            by_name.setdefault(each.name, each)
        return tuple(by_name.values())

    @cached_property
    def no_inputs(self) -> dict[str, Rows]:
        """Every table that it is given, without rows."""
        return {table.name: table.no_rows for each in self.all_needs for table in each.tables}
