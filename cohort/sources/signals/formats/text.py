"""Signals as CSV or TSV: a column for each lead, and a row for each sample."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cohort.errors import RecordingError
from cohort.settings.files import FileSettings
from cohort.sources.sheets import cells
from cohort.sources.signals import columns
from cohort.sources.signals.declare import Format, Request, StoredChannel, StoredSignal, Survey
from cohort.sources.signals.lead_names import is_standard, standard_lead
from cohort.sources.signals.text_table import LINE, TextTable, open_text_table
from cohort.sources.signals.timeline import TimeColumn, Timeline, as_numbers, implied_rate
from cohort.sources.signals.units import microvolts_per

MAX_VALUE = 1e15
#: So many characters tell whether a file states its rate and unit.
SURVEYED = 20_000


def _open(request: Request) -> list[StoredSignal]:
    """Text cannot be read by sample number, so its numbers are first copied to a temporary file."""
    table = open_text_table(request.path)
    if (top := next(table.blocks(), None)) is None:
        return []
    time_columns, leads = _roles(table, top)
    remarks = set(range(len(table.headings))).difference(time_columns, leads)
    if left_out := [table.headings[column] for column in sorted(remarks)]:
        request.warn(f"Columns that do not hold numbers were left out: {', '.join(left_out)}.")
    channels = _channels(table, leads)
    if not any(channel.label for channel in channels):
        unnamed = columns.unnamed_channels(len(leads), request)
        channels = tuple(replace(u, unit=c.unit) for u, c in zip(unnamed, channels, strict=True))
    if not leads:
        return []
    fs_hz = request.rate(
        table.preamble.fs_hz, lambda: implied_rate(_times(table, top, time_columns))
    )
    timeline, spool = Timeline(fs_hz), os.path.join(request.scratch(), "samples.float64")
    n_samples, is_int16 = _copy_numbers(table, leads, time_columns, spool, timeline)
    if n_samples < len(leads) and not any(table.headings):
        raise RecordingError(
            f"it has {n_samples} rows and {len(leads)} columns, so its leads seem to be rows. "
            "Save a column for each lead, and a row for each sample."
        )

    def read(start: int, stop: int) -> NDArray[Any]:
        width = len(leads)
        values = np.fromfile(spool, count=(stop - start) * width, offset=start * width * 8)
        return values.reshape(-1, width).T

    request.state(table.preamble.stated)
    dtype = np.dtype(np.int16 if is_int16 else np.float64)
    signal = StoredSignal(fs_hz, n_samples, channels, dtype, None, read)
    return [timeline.with_gaps(signal, request.warn)]


def _survey(url: str, settings: FileSettings) -> Survey:
    table = open_text_table(url)
    if columns.is_series(table.headings) or (top := next(table.blocks(SURVEYED), None)) is None:
        return Survey()
    time_columns, leads = _roles(table, top)
    fs_hz = table.preamble.fs_hz or implied_rate(_times(table, top, time_columns))
    return Survey(bool(fs_hz), any(microvolts_per(c.unit) for c in _channels(table, leads)))


def _roles(table: TextTable, top: pl.DataFrame) -> tuple[list[int], list[int]]:
    """Return the columns of times, and those of channels."""
    columns.refuse_series(table.headings)
    time_columns = _time_columns(table, top)
    others = time_columns + _remark_columns(table, top)
    return time_columns, [column for column in range(len(table.headings)) if column not in others]


def _channels(table: TextTable, leads: list[int]) -> tuple[StoredChannel, ...]:
    """The preamble gives a unit for each channel, or one for all that state no other."""
    stated = table.preamble.units
    units = (
        stated
        if len(stated) == len(leads)
        else (stated if len(stated) == 1 else ("",)) * len(leads)
    )
    named = (columns.named_channel(table.headings[c], table.units[c]) for c in leads)
    return tuple(replace(c, unit=c.unit or unit) for c, unit in zip(named, units, strict=True))


def _times(table: TextTable, block: pl.DataFrame, time_columns: list[int]) -> list[TimeColumn]:
    return [TimeColumn(table.headings[c], block[str(c)], table.units[c]) for c in time_columns]


def _time_columns(table: TextTable, top: pl.DataFrame) -> list[int]:
    time_columns = [
        column for column, heading in enumerate(table.headings) if columns.is_time_column(heading)
    ]
    is_unnamed = not table.headings[0] and table.headings[1:]
    if is_unnamed and (any(table.headings) or columns.is_monotonic(as_numbers(top["0"]))):
        time_columns.insert(0, 0)
    return time_columns


def _remark_columns(table: TextTable, top: pl.DataFrame) -> list[int]:
    """Return the columns that are no leads, and whose first rows hold words and no number."""
    return [
        column
        for column, heading in enumerate(table.headings)
        if heading
        and not is_standard(standard_lead(heading))
        and not top[str(column)].str.contains(r"^[-+−.,]*\d").any()
        and not top[str(column)].str.to_lowercase().is_in(list(cells.MISSING)).all()
    ]


def _copy_numbers(
    table: TextTable, leads: list[int], time_columns: list[int], spool: str, timeline: Timeline
) -> tuple[int, bool]:
    """Return how many samples there are, and whether all of them fit int16."""
    n_samples, is_int16 = 0, True
    with open(spool, "wb") as file:
        for block in _sample_rows(table, is_timed=bool(time_columns)):
            timeline.add(_times(table, block, time_columns))
            values = np.column_stack([table.numbers(block, column).to_numpy() for column in leads])
            if (absurd := np.isfinite(values) & (np.abs(values) > MAX_VALUE)).any():
                raise RecordingError(
                    f"line {block[LINE][int(absurd.any(axis=1).argmax())]:,} holds "
                    f"{values[absurd][0]:g}, which no sample can be. Write NaN if it is missing."
                )
            file.write(values.tobytes())  # tofile would pass over a failed last write
            is_int16 &= bool(((np.abs(values) < 2**15) & (values == np.rint(values))).all())
            n_samples += len(values)
    return n_samples, is_int16


def _sample_rows(table: TextTable, is_timed: bool) -> Iterator[pl.DataFrame]:
    """Yield blocks without their empty rows. Without a time column, such rows are ambiguous."""
    previous = 0  # one empty row may part the headings from the samples
    n_rows = 0
    for block in table.blocks():
        is_filled = block.select(pl.any_horizontal(pl.exclude(LINE) != "")).to_series()
        places = n_rows + is_filled.arg_true().to_numpy().astype(np.int64)
        n_rows += block.height
        if not places.size:
            continue
        block = block.filter(is_filled)
        steps = np.diff(places, prepend=previous)
        if not is_timed and (steps > 1).any():
            raise RecordingError(
                f"the row above line {block[LINE][int(np.argmax(steps > 1))]:,} is empty, which "
                "may or may not be a missing sample. Remove it, or write NaN in its cells."
            )
        previous = places[-1]
        yield block


CSV = Format("CSV", (".csv", ".tsv", ".txt"), _open, self_describing=False, survey=_survey, rank=2)
