"""Notices for the operator, such as recordings or corrections that the last version had."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from cohort.engine.gone import is_analysed
from cohort.errors import DamagedLakeError
from cohort.lake.catalogue import Catalogue
from cohort.lake.snapshot import Snapshot
from cohort.tables.study import CORRECTIONS, RECORDINGS, STRETCHES


@dataclass
class Previous:
    """The lake's newest version before a command made any."""

    version: int = 0
    recordings: pl.DataFrame | None = None
    """Each one that did not fail, with its content hash. None if they cannot be read."""
    corrected_version: int = 0
    """The newest version that was analysed. One that was only ingested applies no corrections."""
    corrections: pl.DataFrame = field(default_factory=lambda: CORRECTIONS.frame({}))

    @classmethod
    def of(cls, catalogue: Catalogue) -> "Previous":
        runs = catalogue.runs()
        previous = cls(max(runs, default=0))

        def table(version: int, name: str) -> pl.LazyFrame:
            members = catalogue.members(version, pl.col("table_name") == name)
            return Snapshot(catalogue.files, members, runs[version]).table(name)

        with suppress(DamagedLakeError):
            if runs:
                previous.recordings = _held(table(previous.version, RECORDINGS.name))
            analysed = (v for v in reversed(runs) if is_analysed(catalogue, v, runs[v]))
            if version := next(analysed, 0):
                previous.corrected_version = version
                previous.corrections = table(version, CORRECTIONS.name).collect()
        return previous

    @property
    def is_good(self) -> bool:
        return self.version > 0 and (self.recordings is None or self.recordings.height > 0)

    @property
    def stays_notice(self) -> str:
        return (
            f"No recording could be processed, so version {self.version} stays the newest, "
            "and its report stays as it is."
        )

    def left_out(self, study: Mapping[str, pl.DataFrame]) -> tuple[str, ...]:
        """Return the recordings that the new version lacks, under any name."""
        now = _held(study[RECORDINGS.name].lazy())
        lost = now.clear() if self.recordings is None else self.recordings
        for column in now.columns if lost.height else ():
            lost = lost.join(now, on=column, how="anti", maintain_order="left")
        return tuple(lost["recording"])

    def notices(self, study: Mapping[str, pl.DataFrame], *, analysed: bool) -> list[str]:
        """Return the notices. They name no patient, because an erasure does not rewrite them."""
        found = []
        n_before, n_now = (
            0 if self.recordings is None else len(self.recordings),
            len(_held(study[RECORDINGS.name].lazy())),
        )
        n_lost = len(self.left_out(study))
        if n_now < n_before:
            found.append(
                f"This version holds fewer recordings than version {self.version}: "
                f"{n_now:,} where that has {n_before:,}."
            )
        if n_lost:
            found.append(
                f"This version lacks {n_lost:,} of the {n_before:,} recordings of version "
                f"{self.version}. `cohort gc --keep` may remove their last copy. If this is "
                "another study, give it its own lake."
            )
        if analysed and (n_unapplied := self._n_unapplied(study)):
            found.append(
                f"This version leaves out {n_unapplied:,} of the {self.corrections.height:,} "
                f"corrections that version {self.corrected_version} applied. If they still hold, "
                "run again with --corrections."
            )
        return found

    def _n_unapplied(self, study: Mapping[str, pl.DataFrame]) -> int:
        stretches = study[STRETCHES.name]
        is_for_this_job = pl.col("recording").is_in(stretches["recording"].implode()) | (
            pl.col("recording").is_null() & pl.col("patient").is_in(stretches["patient"].implode())
        )
        what = [name for name in CORRECTIONS.schema if name != "reason"]
        earlier = self.corrections.filter(is_for_this_job)
        return earlier.join(study[CORRECTIONS.name], on=what, how="anti", nulls_equal=True).height


def gone_notice(n_gone: int, n_recordings: int) -> str:
    return (
        f"The files of {n_gone:,} of {n_recordings:,} recordings are gone, "
        "so the lake's copy of their samples was used."
    )


def _held(recordings: pl.LazyFrame) -> pl.DataFrame:
    return recordings.filter(status="ok").select("recording", "content_hash").collect()
