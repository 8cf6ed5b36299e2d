"""A lake as figures and pages read it: each table opened once, and only the rows wanted."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cohort.analyses.declare import Analysis, Inputs, Span
from cohort.analyses.ecg import Ecg
from cohort.analyses.order import with_needs
from cohort.analyses.swaps import swapped
from cohort.errors import JobError, suggestion
from cohort.lake.snapshot import Snapshot
from cohort.phases import measured_as
from cohort.report.wording import shortened
from cohort.stats.occlusion.selection import EndValues, end_values
from cohort.tables import table_named
from cohort.tables.pieces import pieces_of_query

Group = str | None
Row = dict[str, Any]

#: Tables of the page list this many groups, the largest first.
MAX_GROUPS = 30
#: A sentence names this many.
MAX_NAMED_GROUPS = 6
#: Recordings are read ahead until they amount to this many seconds of one lead, about 150 MB.
READ_AHEAD_LEAD_S = 400_000


class NothingToDraw(JobError):
    """The lake holds nothing for this figure. The report goes on without it."""


class Reader:
    def __init__(self, lake: Snapshot) -> None:
        self.lake = lake
        self.settings = lake.settings
        self.simulated = bool(lake.provenance["simulated"])
        self.confidence = f"{100 * self.settings.groups.confidence:g}%"
        self._present = frozenset(lake.tables)
        self._scans: dict[str, pl.LazyFrame] = {}
        self._stretches_of: dict[str, pl.DataFrame] = {}
        self._groups_in: dict[str, pl.Series] = {}
        self._ends: dict[str, EndValues] = {}
        self._ahead: frozenset[str] = frozenset()
        self._ahead_rows: dict[str, pl.DataFrame] = {}

    def has(self, name: str) -> bool:
        return name in self._present

    def need(self, name: str, made_from: str) -> None:
        if not self.has(name):
            raise NothingToDraw(
                f"The table {name!r} is empty. It needs {made_from}; the table 'exclusions' says "
                "what was left out."
            )

    def table(self, name: str) -> pl.LazyFrame:
        """Return a table without its covariates, whose names might be any."""
        if name not in self._scans:
            self._scans[name] = self.lake._without_covariates(name)
        return self._scans[name]

    @cached_property
    def recordings(self) -> pl.DataFrame:
        """The table ``recordings``, in which an imported series lasts until its last beat."""
        rows = collect(self.table("recordings").drop("content_hash", "group"))
        if "series" not in rows["kind"]:
            return rows
        last = self.beat_counts.group_by("recording").agg(pl.col("last_s").max())
        last_s = rows.join(last, "recording", "left", maintain_order="left")["last_s"]
        return rows.with_columns(pl.col("duration_s").fill_null(last_s))

    @cached_property
    def stretches(self) -> pl.DataFrame:
        """All of the manifest's rows, as ``stretches_of`` has them: 250 MB for a million."""
        return self._with_state(collect(self.table("stretches")))

    def _with_state(self, stretches: pl.DataFrame) -> pl.DataFrame:
        """Fill in the ends of some stretches, and add their recording's state."""
        is_own = pl.col("recording").is_in(stretches["recording"].implode())
        about = self.recordings.drop("patient").filter(is_own)
        rows = stretches.join(about, on="recording", maintain_order="left")
        cut_s = pl.when(kind="signal").then(pl.min_horizontal("end_s", "duration_s"))
        end_s = pl.coalesce(cut_s, "end_s", "duration_s")
        return rows.with_columns(pl.col("start_s").fill_null(0.0), end_s=end_s)

    @cached_property
    def n_patients(self) -> int:
        return collect(self.table("stretches").select("patient"))["patient"].n_unique()

    @cached_property
    def episodes(self) -> pl.DataFrame:
        return self.table("episodes").collect()

    @cached_property
    def reviewed(self) -> pl.DataFrame:
        """The rows of ``exclusions`` for the stretches that a reviewer left out."""
        return collect(self.table("exclusions").filter(analysis="study", reason="review"))

    def is_excluded(self, recording: str) -> bool:
        """Whether no beat was sought in it, because a reviewer left it out."""
        return recording in self.reviewed["recording"] and (
            recording not in self.beat_counts["recording"]
        )

    @cached_property
    def beat_counts(self) -> pl.DataFrame:
        """``n`` and ``last_s`` for each recording and label."""
        keys, beats = ["recording", "label"], self.table("beats")
        found = [collect(beats.clear().group_by(keys).agg(n=pl.len(), last_s=pl.max("time_s")))]
        firsts = []
        # Piece by piece, as one grouping of a million recordings takes several times its result.
        for piece in pieces_of_query(beats, [*keys, "time_s"]):
            counted, place = piece.distinct(keys)
            firsts += counted["recording"][place[:1]].to_list()
            last_s = np.full(counted.height, -np.inf)
            np.fmax.at(last_s, place, piece.columns["time_s"])
            n = np.bincount(place, minlength=counted.height).astype(np.uint32)
            found.append(counted.with_columns(n=n, last_s=last_s))
        rows = pl.concat(found, rechunk=True)
        # Only a piece's first recording can have begun in another.
        is_cut = pl.col("recording").is_in(pl.Series(firsts, dtype=pl.String).implode())
        cut = rows.filter(is_cut).group_by(keys).agg(pl.sum("n"), pl.max("last_s"))
        return pl.concat([rows.filter(~is_cut), cut])

    @cached_property
    def without_normal_beats(self) -> pl.DataFrame:
        """The rows of ``recordings`` that failed, or have no normal beat."""
        normal = self.beat_counts.lazy().filter(label="normal").select("recording")
        has_beats = pl.col("recording").is_in(normal.collect()["recording"].implode())
        return self.recordings.filter(~has_beats | (pl.col("status") == "failed"))

    @cached_property
    def end_sizes(self) -> pl.DataFrame:
        """``size``, the RMS over leads of Δ at the end, for each episode and index that has one."""
        ends = self.table("changes").filter("is_end", pl.col("delta").is_not_null())
        grouped = ends.group_by("episode", "recording", "group", "index")
        return collect(grouped.agg(size=pl.col("delta").pow(2).mean())).with_columns(
            pl.col("size").sqrt()
        )

    def end_values(self, indices: Sequence[str]) -> dict[str, EndValues]:
        """Return the Δ and R at the end of each episode that counts, for indices that have some."""
        if unread := [index for index in indices if index not in self._ends]:
            rows = self.table("changes").filter(pl.col("index").is_in(unread))
            self._ends |= {own.index: own for own in end_values(rows, self.settings.groups)}
        return {index: self._ends[index] for index in indices}

    @property
    def zones_by_samples(self) -> bool:
        """Whether the run took samples for envelope points, and so found a zone in most leads."""
        return "raz.peak_span_points" not in self.lake.provenance["settings"]

    def is_current(self, *analyses: Analysis) -> bool:
        """Whether this release computes them as the run did, so that waveforms fit the tables."""
        stored = self.lake.provenance.get("analyses", {})
        return all(stored.get(each.name) == each.version for each in with_needs(analyses))

    def stretches_of(self, patient: str) -> pl.DataFrame:
        """Return a patient's rows of the manifest, with their ends and their recording's state."""
        if patient not in self._stretches_of:
            own = self.table("stretches").filter(pl.col("patient") == patient)
            self._stretches_of[patient] = self._with_state(collect(own))
        if (rows := self._stretches_of[patient]).is_empty():
            some = self.table("stretches").select("patient").head(5000)
            known = collect(some)["patient"].unique(maintain_order=True)
            hint = suggestion(str(patient), known.head(1000))
            hint = hint if len(hint) < 200 else "The table 'recordings' lists them all."
            raise JobError(f"Version {self.lake.version} has no patient {patient!r}. {hint}")
        return rows

    def read_ahead(self, recordings: Sequence[str]) -> None:
        """Have ``rows`` fetch these recordings together: one pass over a large table's files."""
        rows = self.recordings.filter(pl.col("recording").is_in(recordings))
        size = pl.col("duration_s").fill_null(0) * pl.col("n_leads").fill_null(0).clip(12)
        fitting = rows.sort(size, "recording").filter(size.cum_sum() <= READ_AHEAD_LEAD_S)
        self._ahead, self._ahead_rows = frozenset(fitting["recording"]), {}

    def rows(self, name: str, recording: str) -> pl.LazyFrame:
        """Return one recording's rows of a table."""
        own = pl.col("recording") == recording
        if recording not in self._ahead:
            return self.table(name).filter(own)
        if name not in self._ahead_rows:
            wanted = pl.col("recording").is_in(sorted(self._ahead))
            self._ahead_rows[name] = collect(self.table(name).filter(wanted))
        return self._ahead_rows[name].lazy().filter(own)

    def stretch_rows(self, name: str, stretch: Row) -> pl.DataFrame:
        own = pl.col("stretch") == stretch["stretch"]
        return collect(self.rows(name, stretch["recording"]).filter(own))

    def ecg(self, recording: str) -> Ecg:
        signal, swaps = self.lake.recording(recording).main_signal, self.lake._swaps
        return Ecg(swapped(signal, swaps.get(recording, ())), self.settings.leads)

    def as_recorded(self, recording: str) -> str:
        """Say, for a caption, what ``ecg`` gives."""
        swaps = ", after a reviewer's swap of leads" * (recording in self.lake._swaps)
        return f"as it was recorded{swaps}"

    def inputs(self, stretch: Row) -> Inputs:
        """Return what the analyses of a stretch were given, to draw the waveforms behind them."""
        recording = stretch["recording"]
        tables = {
            name: table_named(name).own_rows(collect(self.rows(name, recording)))
            for name in ("beats", "bad_spans", "measures", "corrected_values")
        }
        span = Span(measured_as(stretch["phase"]), stretch["start_s"], stretch["end_s"])
        return Inputs(self.ecg(recording), self.settings, span, tables)

    @cached_property
    def group_sizes(self) -> dict[Group, int]:
        """Each group's number of patients, the largest first. Those without one come last."""
        members = collect(self.table("stretches").select("group", "patient"))
        sizes = members.group_by("group").agg(n=pl.col("patient").n_unique())
        return dict(sizes.sort(pl.col("group").is_null(), -pl.col("n").cast(int), "group").rows())

    @cached_property
    def groups(self) -> list[Group]:
        return list(self.group_sizes)

    def group_name(self, group: Group, most: int = 200) -> str:
        if group is None:
            return "All patients" if self.groups == [None] else "No group"
        return shortened(group, most)

    def groups_in(
        self, name: str, most: int = MAX_GROUPS, wanted: Sequence[Group] | None = None
    ) -> tuple[list[Group], str]:
        """Return the wanted groups, or a table's largest by name, and a note if it has more."""
        if name not in self._groups_in:
            rows = self.table(name)
            if "pooled" in table_named(name).schema:
                rows = rows.filter(~pl.col("pooled"))
            self._groups_in[name] = collect(rows.select("group").unique())["group"]
        return self.pick_groups(self._groups_in[name], most, wanted)

    def pick_groups(
        self, present: Iterable[Group], most: int, wanted: Sequence[Group] | None
    ) -> tuple[list[Group], str]:
        there = set(present)
        groups = [group for group in self.groups if group in there]
        if wanted is not None:
            return chosen(wanted, groups, "group"), ""
        note = f"The {most} largest of {len(groups):,} groups." if len(groups) > most else ""
        return by_name(groups[:most]), note

    def of_groups(self, name: str, groups: Sequence[Group]) -> pl.LazyFrame:
        """Return a table's rows for some groups, and any that cover all groups."""
        wanted = pl.col("group").is_in(
            pl.Series(groups, dtype=pl.String).implode(), nulls_equal=True
        )
        if "pooled" in table_named(name).schema:
            wanted |= pl.col("pooled")
        return self.table(name).filter(wanted)

    def group_rows(self, name: str) -> tuple[pl.DataFrame, str]:
        """Return a table's rows for its largest groups by name, pooled ones last, and a note."""
        groups, note = self.groups_in(name)
        rows = collect(self.of_groups(name, groups))
        if "pooled" not in rows:
            return rows.sort("group", nulls_last=True, maintain_order=True), note
        return rows.sort("pooled", "group", nulls_last=True, maintain_order=True), note

    def row_name(self, row: Row) -> str:
        return "All patients" if row.get("pooled") else self.group_name(row["group"])


def collect(rows: pl.LazyFrame) -> pl.DataFrame:
    return rows.collect(engine="streaming")


def need_rows(rows: pl.DataFrame, why: str) -> None:
    if rows.is_empty():
        raise NothingToDraw(why)


def of_group(rows: pl.DataFrame, group: Group) -> pl.DataFrame:
    """Return a group's own rows. A pooled row's null group is not the null group."""
    own = rows["group"].eq_missing(group)
    return rows.filter(own & ~rows["pooled"] if "pooled" in rows else own)


def by_name(groups: Iterable[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: (group is None, group or ""))


def chosen(wanted: Sequence[Any], known: Sequence[Any], what: str) -> list[Any]:
    """Return a caller's choice of leads, indices or groups, if each of them is there."""
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    if not names:
        raise JobError(f"Name at least one {what}, or none to get the default.")
    for name in names:
        if name not in known:
            hint = suggestion(str(name), map(str, known[:300])) if known else ""
            raise JobError(f"There is no {what} {name!r} to draw. {hint}".strip())
    return names
