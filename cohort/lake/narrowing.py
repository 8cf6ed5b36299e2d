"""Narrows a version to the files of some recordings, so that reading them opens no others."""

from collections.abc import Collection
from functools import cached_property

import polars as pl

from cohort.lake.catalogue import Catalogue
from cohort.lake.ingests import STUDY_STEP
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import Snapshot, outdated


class Narrowing:
    def __init__(self, lake: Snapshot) -> None:
        self.lake = lake

    def to(self, recordings: Collection[str]) -> Snapshot:
        """Return the study's tables, and the files of these recordings, with others in them."""
        lake, is_kept = self.lake, pl.col("step") == STUDY_STEP
        if recordings:
            # Damaged parts stay in, so that reading them says so.
            parts = self._results.where(
                pl.col("recording").is_in(list(recordings)),
                lambda file: any((file.first or "") <= r <= (file.last or "") for r in recordings),
            )["part"]
            is_kept |= pl.col("part").is_in(parts.implode())
        return Snapshot(lake._files, lake._members.filter(is_kept), lake.provenance, lake.version)

    @cached_property
    def _results(self) -> ResultIndex:
        results = ResultIndex(Catalogue(self.lake._files))
        if self.lake._members.join(results.sizes(), on="part", how="anti").height:
            raise outdated(self.lake.url)
        return results
