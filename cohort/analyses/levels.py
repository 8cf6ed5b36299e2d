"""Each stretch's level of every outcome that an analysis declares."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.kernels.arrays import Floats, Integers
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

#: How many values are sorted at once, so that a day's beats need little memory.
MAX_VALUES = 2_000_000


class Levels(NamedTuple):
    """Rows of ``levels``: each of the leads, index after index."""

    leads: tuple[str | None, ...]
    indices: tuple[str, ...]
    numbers: Floats
    """(3, row): the level, the spread and the count. NaN stands for null."""


def stretch_levels(
    tables: Mapping[str, Rows], span: Span, settings: DesignSettings
) -> dict[Table, Rows]:
    """Return one stretch's ``levels``, given its recording's and its own tables by name."""
    found: list[Levels] = []
    for name, rows in tables.items():
        if (table := all_tables()[name]).outcomes and rows.height:
            found += _table_levels(table, rows, span, settings)
    measures = tables.get(MEASURES.name)
    if (
        measures is None
        or not measures.height
        or any(np.isfinite(f.numbers[0]).any() for f in found)
    ):
        return {LEVELS: level_rows(found)}
    detail = f"No level: no lead has {settings.min_beats} usable beats (design.min_beats)."
    return {EXCLUSIONS: EXCLUSIONS.of_dicts([span.exclusion("too_few_beats", detail)])}


def level_rows(found: Sequence[Levels]) -> Rows:
    if not found:
        return LEVELS.no_rows
    level, spread, count = np.concatenate([each.numbers for each in found], axis=1)
    lead, index = _labels(tuple(each[:2] for each in found))
    return LEVELS.of_columns(
        {"lead": lead, "index": index, "level": level, "spread": spread, "n_beats": count}
    )


@lru_cache(maxsize=256)
def _labels(blocks: tuple[tuple[Any, ...], ...]) -> tuple[Coded, Coded]:
    """Return the columns ``lead`` and ``index``, which most recordings of a cohort share."""
    texts = {
        "lead": [x for leads, indices in blocks for x in leads * len(indices)],
        "index": [x for leads, indices in blocks for x in indices for _ in leads],
    }
    rows = LEVELS.of_columns(texts)
    return rows.coded("lead"), rows.coded("index")


def _table_levels(
    table: Table, rows: Rows, span: Span, settings: DesignSettings
) -> Iterator[Levels]:
    by = table.outcomes.by[0] if table.outcomes and table.outcomes.by else None
    # A stretch's own rows are averages of many beats, so one of them is enough.
    within, min_beats = (span, settings.min_beats) if table.of == "recording" else (None, 1)
    for key, columns in outcomes_of(table).items():
        own = rows.take(rows[by] == key) if by else rows
        if "time_s" in rows:
            yield from beat_levels(own, columns, within, min_beats)
        else:
            yield from whole_levels(own, columns)


def whole_levels(rows: Rows, columns: Mapping[str, str]) -> Iterator[Levels]:
    """Yield the values of rows that each stand for a whole stretch, in one lead or in all.

    ``columns`` names each index's column. One without any value has no rows.
    """
    indices, levels = _known(rows, columns)
    if indices:
        numbers = np.full((3, levels.size), np.nan, np.float32)
        numbers[0] = levels.ravel()
        leads = tuple(rows["lead"].tolist()) if "lead" in rows else (None,) * rows.height
        yield Levels(leads, indices, numbers)


def _known(rows: Rows, columns: Mapping[str, str]) -> tuple[tuple[str, ...], Floats]:
    """Return the indices that have any value, and their (index, row) values."""
    given = {index: name for index, name in columns.items() if rows.is_given(name)}
    values = rows.floats(given.values())
    is_known = np.isfinite(values).any(axis=1)
    if is_known.all():
        return tuple(given), values
    return tuple(compress(given, np.ravel(is_known))), values[is_known]


def beat_levels(
    rows: Rows, columns: Mapping[str, str], span: Span | None, min_beats: int
) -> Iterator[Levels]:
    """Yield each lead's median, sample SD and count over the usable rows inside a stretch.

    ``columns`` names each index's column. One without any value in the recording has no rows.
    """
    leads, places = _places(rows, span)
    step, listed = max(MAX_VALUES // max(places.size, rows.height), 1), list(columns.items())
    for first in range(0, len(listed), step):
        own, values = _known(rows, dict(listed[first : first + step]))
        if not own:
            continue
        by_lead = values.take(places, axis=1)
        by_lead[:, places < 0] = np.nan
        numbers = _summaries(by_lead.reshape(-1, places.shape[1]))
        numbers[:2, numbers[2] < min_beats] = np.nan
        yield Levels(leads, own, numbers)


def _places(rows: Rows, span: Span | None) -> tuple[tuple[str | None, ...], Integers]:
    """Return the leads, and as (lead, beat) the rows that count, padded with −1."""
    counts = np.ones(rows.height, bool)
    if span:
        time_s = rows["time_s"]
        counts = (time_s >= span.start_s) & (time_s < span.end_s)
    if "usable" in rows:
        counts &= rows["usable"] == np.True_
    kept = np.flatnonzero(counts)
    if "lead" not in rows:
        return (None,), np.append(kept, -1)[None]
    leads, codes = lead_codes(rows)
    sizes = np.bincount(codes[kept], minlength=len(leads))
    places = np.full((len(leads), max(sizes.max(), 1)), -1)
    places[np.arange(places.shape[1]) < sizes[:, None]] = kept[codes[kept].argsort(kind="stable")]
    return tuple(leads), places


def _summaries(values: Floats) -> Floats:
    """Return the median, sample SD and count of each row's finite values."""
    is_missing = ~np.isfinite(values)
    values[is_missing] = np.nan
    values.sort(axis=1)
    count, rows = values.shape[1] - np.count_nonzero(is_missing, axis=1), np.arange(len(values))
    median = (values[rows, (count - 1) // 2] + values[rows, count // 2]) / 2
    offsets = np.subtract(values, median[:, None], dtype=np.float64)
    offsets[np.isnan(offsets)] = 0
    n = np.where(count > 1, count, np.nan)
    squares = np.einsum("rb,rb->r", offsets, offsets) - np.einsum("rb->r", offsets) ** 2 / n
    return np.array([median, np.sqrt(np.maximum(squares, 0) / (n - 1)), count], np.float32)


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
