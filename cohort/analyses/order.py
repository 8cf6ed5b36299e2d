"""Which analyses run, and in which order."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

from cohort.analyses.declare import Analysis
from cohort.registry import declared
from cohort.tables.outcomes import outcome_columns


def with_needs(analyses: Iterable[Analysis]) -> list[Analysis]:
    """Return the analyses and all that they need, each after its needs."""
    ordered: dict[str, Analysis] = {}
    for analysis in analyses:
        for needed in (*analysis.all_needs, analysis):
            ordered.setdefault(needed.name, needed)
    return list(ordered.values())


def with_outcomes(analyses: Sequence[Analysis]) -> list[Analysis]:
    """Order the analyses, and give any that needs outcomes those among them that have some."""
    having = tuple(a for a in analyses if any(table.outcomes for table in a.tables))
    return with_needs(replace(a, needs=having) if a.needs_outcomes else a for a in analyses)


@cache
def all_analyses() -> tuple[Analysis, ...]:
    outcome_columns()  # refuses two outcomes of one name
    return tuple(with_outcomes(with_needs(declared("cohort.analyses", Analysis))))
