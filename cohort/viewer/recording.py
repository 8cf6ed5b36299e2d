"""One recording under review: what the version holds of it, and what its edits would make."""

import threading
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import polars as pl

from cohort.engine.review.checking import checked
from cohort.engine.review.preview import (
    Preview,
    beat_shapes,
    edited_labels,
    preview,
    preview_episodes,
    reviewed_ecg,
)
from cohort.errors import JobError, suggestion
from cohort.lake.snapshot import Snapshot
from cohort.leads import STANDARD
from cohort.phases import OCCLUSION
from cohort.report.wording import index_name, index_unit
from cohort.study import Correction
from cohort.tables import table_named
from cohort.viewer.beat_tables import BEAT_VALUES, BeatTables, Json, trend
from cohort.viewer.edits import Edits, Row, named_by
from cohort.viewer.effects import Tables, moved_episodes, moved_numbers
from cohort.viewer.envelopes import Envelopes
from cohort.viewer.shapes import families

Corrections = tuple[Correction, ...]

DECISIONS = ("accept", "reject")
#: The beat that the page asks about, before and after its edits, lies this near.
SAME_BEAT_S = 0.1
#: Excerpts are centred on multiples of this, so that the next edit finds its "before" computed.
EXCERPT_GRID_S = 10.0


@dataclass(frozen=True)
class _Previewed:
    corrections: Corrections
    whole: Preview
    before: BeatTables
    after: BeatTables
    st_tables: Tables
    """The ST episodes of the whole recording, where they may differ from the version's."""

    def covers(self, start_s: float, end_s: float) -> bool:
        return (
            not self.whole.is_excerpt or self.whole.start_s <= start_s <= end_s <= self.whole.end_s
        )


class OpenRecording:
    """Each method takes the file's corrections, of which it picks this recording's."""

    def __init__(self, lake: Snapshot, name: str, applied: Corrections) -> None:
        """``lake`` may be narrowed to the recording."""
        self._lake, self.name = lake, name
        self._stored = BeatTables(cache(lambda t: lake._as_stored(t).filter(recording=name)))
        rows = self._stored.table("recordings").collect()
        if rows.is_empty():
            raise JobError(f"Version {lake.version} of this lake has no recording {name!r}.")
        self._row = rows.row(0, named=True)
        self.has_signal = (self._row["status"], self._row["kind"]) == ("ok", "signal")
        self._applied = self.own(applied)
        self._meant = cache(lambda cells: checked(lake, [dict(cells)]))
        self._envelopes = lru_cache(maxsize=1)(self._new_envelopes)
        self._preview = lru_cache(maxsize=3)(partial(preview, lake, name))
        self._st = lru_cache(maxsize=3)(partial(preview_episodes, lake, name))
        self._previewing = threading.Lock()
        self._previewed: _Previewed | None = None

    def own(self, corrections: Corrections) -> Corrections:
        """Return those that change this recording's beats, marks or signal."""
        return tuple(c for c in corrections if c.recording == self.name and c.reaches_analyses)

    @cached_property
    def _last_s(self) -> float:
        """Its end. An imported series ends at its last beat."""
        return self._row["duration_s"] or max(self._stored.beats["time_s"], default=0.0)

    @property
    def duration_s(self) -> float:
        return self._row["duration_s"] or self._last_s + 1

    @cached_property
    def _stretches(self) -> pl.DataFrame:
        end_s = pl.min_horizontal("end_s", self._row["duration_s"]).fill_null(self._last_s)
        rows = self._stored.table("stretches")
        return rows.select("stretch", "phase", pl.col("start_s").fill_null(0), end_s).collect()

    def about(self, corrections: Corrections) -> Json:
        table = self._stored.table
        if self.has_signal:
            ecg = self.envelopes(corrections).ecg
            leads, recorded = list(ecg.leads), ecg.leads[: ecg.n_recorded]
        else:
            names = table("measures").select(pl.col("lead").unique(maintain_order=True))
            leads, recorded = names.collect()["lead"].to_list(), ()
        indices = [*BEAT_VALUES, *["hfqrs_uv"] * self._lake.has_rows("hfqrs")]
        notes = pl.concat(
            [
                table("warnings").select(note="message"),
                table("exclusions").filter(pl.col("lead").is_null()).select(note="detail"),
            ]
        )
        return {
            **{key: self._row[key] for key in ("recording", "patient", "group", "reason", "fs_hz")},
            "duration_s": self.duration_s,
            "has_signal": self.has_signal,
            "leads": [x for x in STANDARD if x in leads] + [x for x in leads if x not in STANDARD],
            "recorded_leads": recorded,
            "stretches": self._stretches.to_dicts(),
            "events": table("events").select("time_s", "event").collect().to_dicts(),
            "notes": notes.drop_nulls().unique(maintain_order=True).collect()["note"].to_list(),
            "indices": [
                {"index": "rr_ms", "name": "RR interval", "unit": "ms"},
                *(
                    {"index": x, "name": index_name(x), "unit": index_unit(x)}
                    for x in indices
                    if x != "rr_ms"
                ),
            ],
        }

    def envelopes(self, corrections: Corrections, leads: list[str] | None = None) -> Envelopes:
        """Return the signal with its swaps. It must have ``leads``."""
        if not self.has_signal:
            raise JobError(f"The lake holds no signal of {self.name}.")
        found = self._envelopes(tuple(c for c in self.own(corrections) if c.action == "swap"))
        for lead in set(leads or ()) - set(found.ecg.leads):
            raise JobError(f"There is no lead {lead!r}. {suggestion(lead, found.ecg.leads)}")
        return found

    def _new_envelopes(self, swaps: Corrections) -> Envelopes:
        return Envelopes(reviewed_ecg(self._lake, self.name, swaps))

    def window(
        self, corrections: Corrections, leads: list[str], start_s: float, end_s: float
    ) -> Json:
        start_s, end_s = max(start_s, 0), max(min(end_s, self.duration_s), start_s + 0.001, 0.001)
        edited = self._edited(corrections, start_s, end_s)
        found = (edited.after if edited else self._stored).window(leads, start_s, end_s)
        return found | {"lacks_edits": not edited and self._moves_beats(corrections)}

    def beside(self, corrections: Corrections, time_s: float, *, later: bool, odd: bool) -> Json:
        return {"time_s": self._whole(corrections).beside(time_s, later=later, odd=odd)}

    def beat(self, corrections: Corrections, lead: str, time_s: float) -> Json:
        """Return a beat's label and values, and what they are without the unapplied edits."""

        def described(tables: BeatTables) -> Json | None:
            beat = tables.nearest(time_s, SAME_BEAT_S)
            return beat and beat | {"values": tables.values(beat["beat"], lead)}

        if edited := self._edited(corrections, time_s, time_s):
            return {"before": described(edited.before), "after": described(edited.after)}
        return dict.fromkeys(("before", "after"), described(self._stored))

    def trend(self, corrections: Corrections, lead: str, index: str) -> Json:
        if index not in (*BEAT_VALUES, "hfqrs_uv"):
            raise JobError(f"There is no index {index!r}. {suggestion(index, BEAT_VALUES)}")
        series = self._whole(corrections).series(index, lead)
        edited = self._edited(corrections)
        if edited and edited.whole.is_excerpt and index != "hfqrs_uv":
            inside = pl.col("time_s").is_between(edited.whole.start_s, edited.whole.end_s)
            pieces = series.filter(~inside), edited.after.series(index, lead).filter(inside)
            series = pl.concat(pieces).sort("time_s")
        return trend(series, self.duration_s)

    def episodes(self, corrections: Corrections) -> list[Json]:
        """Return the ST episodes, with those that a reviewer rejected."""
        edited = self._edited(corrections)
        table = (_tables(edited.st_tables) if edited and edited.st_tables else self._stored).table
        columns = "lead", "kind", "start_s", "end_s"
        rejected = table("st_shifts").filter(kind="rejected")
        middle_s = (pl.col("start_s") + pl.col("end_s")) / 2
        rows = [
            table("st_episodes").select(*columns, "peak_s", "peak_uv"),
            rejected.select(*columns, peak_s=middle_s, peak_uv="change_uv"),
        ]
        return pl.concat(rows).sort("start_s", "lead").collect().to_dicts()

    def shapes(self, corrections: Corrections, lead: str) -> Json:
        ecg, own = self.envelopes(corrections, [lead]).ecg, self.own(corrections)
        shapes = beat_shapes(self._lake, self.name, own)
        tables = self._whole(corrections)
        if tables is self._stored and self._moves_beats(corrections):  # no preview covers it all
            return families(ecg, lead, shapes, edited_labels(self._lake, self.name, own))
        return families(ecg, lead, shapes, tables.beats)

    def effect(self, corrections: Corrections, lead: str, around_s: float) -> Json:
        """Compute the recording under its edits, which the other methods then show."""
        own = self.own(corrections)
        if own == self._applied or self._row["status"] != "ok":
            return {"rows": None}
        around_s = round(around_s / EXCERPT_GRID_S) * EXCERPT_GRID_S
        with self._previewing:
            if self._previewed and not self._previewed.whole.is_excerpt:
                around_s = 0.0
            # The version may be of an earlier release, whose differences are not the edits'.
            before, after = (self._preview(each, around_s) for each in (self._applied, own))
            st_before, st_after = before.tables, after.tables
            if after.is_excerpt:
                decided = [_decisions(each) for each in (self._applied, own)]
                st_before, st_after = (
                    ({}, {}) if decided[0] == decided[1] else map(self._st, decided)
                )
            tables = _tables(before.tables), _tables(after.tables)
            self._previewed = _Previewed(own, after, *tables, st_after)
        # An excerpt gives levels, and no Δ of an occlusion that it cuts.
        held = pl.col("start_s") >= after.start_s, pl.col("end_s") <= after.end_s
        is_cut = (pl.col("phase") == OCCLUSION) & ~pl.all_horizontal(held)
        stretches = self._stretches.filter(~is_cut)
        moved = moved_numbers(before.tables, after.tables, lead, stretches, self._lake.settings)
        shows_excerpt = after.is_excerpt and self._moves_beats(corrections)
        return moved | {
            "rows": moved_episodes(st_before, st_after) + moved["rows"],
            "excerpt_s": [after.start_s, after.end_s] if shows_excerpt else None,
        }

    def edits(self, edits: Edits) -> list[Json]:
        """Return the rows about it or its patient: whether each is applied, and any doubt."""
        edited = self._edited(edits.corrections)
        tables, own = (
            (edited.after, edited.corrections) if edited else (self._stored, self._applied)
        )
        missed = tables.table("correction_outcomes").drop_nulls("detail")
        problems = {own[n - 1]: why for n, why in missed.collect()["number", "detail"].rows()}
        return [
            {
                "row": row,
                "is_applied": edits.pending.isdisjoint(meant),
                "problem": next(filter(None, map(problems.get, meant)), None),
            }
            for row in filter(self._is_named_by, edits.rows)
            for meant in [self._meant(tuple(row.items()))]
        ]

    def _is_named_by(self, row: Row) -> bool:
        if "recording" not in row:
            return row.get("patient") == self._row["patient"]
        return self.name in named_by(row)

    def _moves_beats(self, corrections: Corrections) -> bool:
        """Whether they differ from the version's in more than decisions on ST episodes."""
        now, before = (
            [each for each in some if each.action not in DECISIONS]
            for some in (self.own(corrections), self._applied)
        )
        return now != before

    def _edited(self, corrections: Corrections, *span_s: float) -> _Previewed | None:
        """Return the last preview, if it is of these corrections and covers the span."""
        last = self._previewed
        is_current = last and last.corrections == self.own(corrections)
        return last if last and is_current and (not span_s or last.covers(*span_s)) else None

    def _whole(self, corrections: Corrections) -> BeatTables:
        edited = self._edited(corrections)
        return edited.after if edited and not edited.whole.is_excerpt else self._stored


def _decisions(corrections: Corrections) -> Corrections:
    return tuple(each for each in corrections if each.action in DECISIONS)


def _tables(rows: Tables) -> BeatTables:
    def table(name: str) -> pl.LazyFrame:
        return rows.get(name, table_named(name).schema.to_frame()).lazy()

    return BeatTables(table)
