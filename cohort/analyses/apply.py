"""Runs analyses on one recording, stretch by stretch."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.order import all_analyses, with_needs, with_outcomes
from cohort.phases import measured_as
from cohort.settings import Settings
from cohort.study import Stretch
from cohort.tables.declare import Table
from cohort.tables.rows import Rows


@dataclass(frozen=True)
class Output:
    """What an analysis returned for one stretch, or for the whole recording."""

    stretch: Stretch | None
    tables: Mapping[Table, Rows]


def identity(recording: str, stretch: Stretch | None = None) -> dict[str, Any]:
    """Return the values of the identity columns of a recording's or a stretch's rows."""
    names = ("stretch", "patient", "group", "phase") if stretch else ()
    return {"recording": recording, **{name: getattr(stretch, name) for name in names}}


def enabled_analyses(settings: Settings) -> list[Analysis]:
    enabled = (a for a in all_analyses() if a.enabled(settings))
    own_needs = (replace(a, needs=()) if a.needs_outcomes else a for a in enabled)
    return with_outcomes(with_needs(own_needs))


def stretches_for(analysis: Analysis, stretches: Iterable[Stretch]) -> Sequence[Stretch | None]:
    """Return what the analysis runs on. None stands for the whole recording."""
    if not analysis.phases:
        return [None]
    return [stretch for stretch in stretches if measured_as(stretch.phase) in analysis.phases]


def apply_analysis(
    analysis: Analysis,
    whole: Inputs,
    stretches: Iterable[Stretch],
    earlier: Mapping[str, Sequence[Output]],
) -> list[Output]:
    """Run an analysis, given the outputs of all that it needs, by name."""
    outputs = []
    for stretch in stretches_for(analysis, stretches):
        tables = analysis.no_inputs.copy()
        for needed in analysis.all_needs:
            for output in earlier.get(needed.name, ()):
                if output.stretch in (None, stretch):
                    for table, rows in output.tables.items():
                        if table.name in tables:
                            tables[table.name] = rows
        span = whole.span if stretch is None else Span.of(stretch, whole.ecg.duration_s)
        outputs.append(Output(stretch, analysis.run(replace(whole, span=span, tables=tables))))
    return outputs
