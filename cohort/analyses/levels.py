"""Each stretch's level of every outcome that an analysis declares."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.kernels.arrays import Floats, Integers
from cohort.kernels.summaries import summarise
from cohort.phases import PHASES
from cohort.settings.design import DesignSettings
from cohort.tables import all_tables
from cohort.tables.declare import Table
from cohort.tables.designs import LEVELS
from cohort.tables.lead_codes import lead_codes
from cohort.tables.measures import MEASURES
from cohort.tables.outcomes import outcomes_of
from cohort.tables.rows import Coded, Rows
from cohort.tables.study import EXCLUSIONS

#: A table with more values than this is summarised lead by lead, in little memory.
MAX_VALUES = 2_000_000


class Labels(NamedTuple):
    leads: tuple[str | None, ...]
    indices: tuple[str, ...]
    is_known: bytes
    """A flag for each index. One without any value in the recording has no rows."""


class Levels(NamedTuple):
    """Rows of ``levels``: each of the leads, index after index."""

    labels: Labels
    numbers: Floats
    """(3, row): the level, the spread and the count. NaN stands for null."""


def stretch_levels(
    tables: Mapping[str, Rows], span: Span, settings: DesignSettings
) -> dict[Table, Rows]:
    """Return one stretch's ``levels``, given its recording's and its own tables by name."""
    found: list[Levels] = []
    for name, rows in tables.items():
        if rows.height and (table := all_tables()[name]).outcomes:
            found += _table_levels(table, rows, span, settings)
    levels, measures = level_rows(found), tables.get(MEASURES.name)
    if measures is None or not measures.height or np.isfinite(levels["level"]).any():
        return {LEVELS: levels}
    detail = f"No level: no lead has {settings.min_beats} usable beats (design.min_beats)."
    return {EXCLUSIONS: EXCLUSIONS.of_dicts([span.exclusion("too_few_beats", detail)])}


def level_rows(found: Sequence[Levels]) -> Rows:
    if not found:
        return LEVELS.no_rows
    labels, numbers = zip(*found, strict=True)
    lead, index, kept = _label_columns(labels)
    level, spread, count = np.concatenate(numbers, axis=1).take(kept, axis=1)
    return LEVELS.of_columns(
        {"lead": lead, "index": index, "level": level, "spread": spread, "n_beats": count}
    )


@lru_cache(maxsize=1024)
def _label_columns(blocks: tuple[Labels, ...]) -> tuple[Coded, Coded, Integers]:
    """Return ``lead`` and ``index``, which most recordings of a cohort share, and their rows."""
    cells = [
        (lead, index, is_known)
        for block in blocks
        for index, is_known in zip(block.indices, block.is_known, strict=True)
        for lead in block.leads
    ]
    rows = LEVELS.of_columns({"lead": [c[0] for c in cells], "index": [c[1] for c in cells]})
    kept = np.flatnonzero([c[2] for c in cells])
    return rows.coded("lead")[kept], rows.coded("index")[kept], kept


def _table_levels(
    table: Table, rows: Rows, span: Span, settings: DesignSettings
) -> Iterator[Levels]:
    by = table.outcomes.by[0] if table.outcomes and table.outcomes.by else None
    # A stretch's own rows are averages of many beats, so one of them is enough.
    within, min_beats = (span, settings.min_beats) if table.of == "recording" else (None, 1)
    for key, columns in outcomes_of(table).items():
        if given := {index: name for index, name in columns.items() if rows.is_given(name)}:
            own = rows.take(rows[by] == key) if by else rows
            is_timed = "time_s" in rows
            yield (
                beat_levels(own, given, within, min_beats) if is_timed else whole_levels(own, given)
            )


def whole_levels(rows: Rows, columns: Mapping[str, str]) -> Levels:
    """Return the values of rows that each stand for a whole stretch, in one lead or in all.

    ``columns`` names each index's column.
    """
    values = rows.floats(columns.values())
    numbers = np.empty((3, values.size), np.float32)
    numbers[0], numbers[1:] = values.ravel(), np.nan
    leads = tuple(rows["lead"].tolist()) if "lead" in rows else (None,) * rows.height
    return Levels(Labels(leads, tuple(columns), np.isfinite(values).any(1).tobytes()), numbers)


def beat_levels(
    rows: Rows, columns: Mapping[str, str], span: Span | None, min_beats: int
) -> Levels:
    """Return each lead's median, sample SD and count over the usable rows inside a stretch.

    ``columns`` names each index's column.
    """
    leads, codes = lead_codes(rows) if "lead" in rows else ([None], np.zeros(rows.height, np.int16))
    is_known = np.zeros(len(columns), bool)

    def summaries(own: Rows, groups: Integers, n_groups: int) -> Floats:
        if span:
            time_s = own["time_s"]
            groups[~((time_s >= span.start_s) & (time_s < span.end_s))] = -1
        if "usable" in own:
            groups[own["usable"] != np.True_] = -1
        numbers = np.empty((3, len(columns), n_groups), np.float32)
        summarise(own.floats(columns.values()), groups, min_beats, numbers, is_known)
        return numbers

    if rows.height * len(columns) <= MAX_VALUES:
        numbers = summaries(rows, codes.astype(np.int64), len(leads))
    else:
        by_lead = (rows.take(codes == place) for place in range(len(leads)))
        numbers = np.dstack([summaries(own, np.zeros(own.height, np.int64), 1) for own in by_lead])
    return Levels(Labels(tuple(leads), tuple(columns), is_known.tobytes()), numbers.reshape(3, -1))


def _run(inputs: Inputs) -> dict[Table, Rows]:
    return stretch_levels(inputs.tables, inputs.span, inputs.settings.design)


LEVELS_ANALYSIS = Analysis(
    "levels",
    1,
    _run,
    (LEVELS,),
    settings=("design.min_beats",),
    phases=tuple(PHASES),
    needs_outcomes=True,
)
