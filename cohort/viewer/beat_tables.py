"""One recording's beats, marks and indices, as the page asks for them."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import polars as pl

from cohort.kernels.arrays import Floats
from cohort.tables.measures import INDICES, MARKS

Json = dict[str, Any]

MARK_NAMES = tuple(mark.name.removesuffix("_s") for mark in MARKS)
#: What the page lists for a beat.
BEAT_VALUES = ("rr_ms", "pr_ms", "qt_ms", *(index.name for index in INDICES))
#: A longer span is too dense for marks.
MAX_MARKED_S = 100.0
#: A span with more beats gets only those that are not normal, and at most this many.
MAX_BEATS = 2000
#: A beat's marks lie no further from it.
MARKS_WITHIN_S = 1.0
TREND_BINS, N_OUTLIERS, NEIGHBOURS = 1500, 30, 31


class BeatTables:
    """The tables of a version, or of a preview. Each lead's marks are read once."""

    def __init__(self, table: Callable[[str], pl.LazyFrame]) -> None:
        self.table = table
        self._marks = lru_cache(maxsize=32)(self._read_marks)

    @cached_property
    def beats(self) -> pl.DataFrame:
        return self.table("beats").select("beat", "time_s", "label").collect().rechunk()

    @cached_property
    def _bad_spans(self) -> pl.DataFrame:
        return self.table("bad_spans").select("lead", "start_s", "end_s", "reason").collect()

    def window(self, leads: list[str], start_s: float, end_s: float) -> Json:
        """Return the beats, each lead's marks and its bad spans."""
        beats = _between(self.beats, start_s - MARKS_WITHIN_S, end_s + MARKS_WITHIN_S)
        if is_thinned := beats.height > MAX_BEATS:
            odd = beats.filter(pl.col("label") != "normal")
            beats = odd.filter(_first_at_place("time_s", end_s - start_s))
        marks = {}
        for lead in leads if end_s - start_s <= MAX_MARKED_S and not is_thinned else ():
            times_s = (
                self._marks(lead)[beats["beat"].to_numpy()] + beats["time_s"].to_numpy()[:, None]
            )
            known_s = times_s.round(5).astype(object)
            known_s[np.isnan(times_s)] = None
            marks[lead] = dict(zip(MARK_NAMES, known_s.T.tolist(), strict=True))
        spans = self._bad_spans.filter(
            pl.col("lead").is_in(leads), pl.col("end_s") > start_s, pl.col("start_s") < end_s
        )
        is_wide = pl.col("end_s") - pl.col("start_s") > (end_s - start_s) / MAX_BEATS
        spans = spans.filter(is_wide | _first_at_place("start_s", end_s - start_s).over("lead"))
        return {
            "time_s": beats["time_s"].to_list(),
            "labels": beats["label"].to_list(),
            "is_thinned": is_thinned,
            "marks": marks,
            "bad_spans": spans.to_dicts(),
        }

    def _read_marks(self, lead: str) -> Floats:
        """Return (beat, mark), from each beat's time, which needs half the memory."""
        offsets_s = (pl.col(*(mark.name for mark in MARKS)) - pl.col("time_s")).cast(pl.Float32)
        rows = self.table("measures").filter(lead=lead).select("beat", offsets_s).collect()
        marks_s = np.full(
            (self.beats["beat"].to_numpy().max(initial=0) + 1, len(MARKS)), np.nan, "f4"
        )
        marks_s[rows["beat"].to_numpy()] = rows.drop("beat").to_numpy()
        return marks_s

    def nearest(self, time_s: float, within_s: float) -> Json | None:
        near = _between(self.beats, time_s - within_s, time_s + within_s)
        return next(near.sort((pl.col("time_s") - time_s).abs()).iter_rows(named=True), None)

    def beside(self, time_s: float, *, later: bool, odd: bool) -> float | None:
        """Return the time of the next beat in one direction, or of the next that is not normal."""
        beats = self.beats.filter(pl.col("label") != "normal") if odd else self.beats
        apart_s = (beats["time_s"] - time_s) * (1 if later else -1)
        found = beats["time_s"].filter(apart_s > 0.002)
        return found[0 if later else -1] if found.len() else None

    def values(self, beat: int, lead: str) -> Json:
        rows = self.table("measures").filter(beat=beat, lead=lead).select("usable", *BEAT_VALUES)
        return next(rows.collect().iter_rows(named=True), {})

    def series(self, index: str, lead: str) -> pl.DataFrame:
        """Return ``time_s``, ``value`` and ``usable`` of each beat that has the index."""
        if index == "rr_ms":  # of every beat, since a missed or false one shows here
            rows = self.table("beats").with_columns(usable=pl.col("label") == "normal")
        elif index == "hfqrs_uv":
            rows = (
                self.table("hfqrs").filter(lead=lead).with_columns(time_s="centre_s", usable=True)
            )
        else:
            rows = self.table("measures").filter(lead=lead)
        return rows.select("time_s", "usable", value=index).drop_nulls().sort("time_s").collect()


def trend(series: pl.DataFrame, duration_s: float) -> Json:
    """Thin a series to each bin's lowest and highest beats, and find its outliers."""
    value = pl.col("value")
    usable = series.filter("usable")
    usual = value.rolling_median(NEIGHBOURS, min_samples=1, center=True)
    outliers = usable.select("time_s", off=(value - usual).abs()).top_k(N_OUTLIERS, by="off")
    if series.height > 2 * TREND_BINS:
        bins = series.with_row_index().group_by(
            "usable", (pl.col("time_s") * TREND_BINS / duration_s).floor()
        )
        row = pl.col("index")
        ends = bins.agg(low=row.get(value.arg_min()), high=row.get(value.arg_max()))
        series = series[np.union1d(ends["low"], ends["high"])]
    return series.to_dict(as_series=False) | {
        "outliers_s": outliers.sort("off", descending=True)["time_s"].to_list()
    }


def _between(beats: pl.DataFrame, start_s: float, end_s: float) -> pl.DataFrame:
    first, last = np.searchsorted(beats["time_s"].to_numpy(), [start_s, end_s])
    return beats.slice(first, last - first)


def _first_at_place(column: str, span_s: float) -> pl.Expr:
    """Whether a row is the first of those that would be drawn on one spot."""
    return (pl.col(column) * MAX_BEATS / span_s).floor().is_first_distinct()
