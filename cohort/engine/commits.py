"""Commits what tasks wrote: at once in a small run, and many tasks together in a large one."""

import time
from typing import Any

from cohort.engine.outcome import Outcome
from cohort.lake.catalogue import Catalogue, written_rows
from cohort.lake.delta_log import MAX_RESULTS_IN_FILE, Encoded, merged
from cohort.lake.parts import Part, Written

#: From this many units on, finished batches wait for up to COMMIT_INTERVAL_S.
MANY_UNITS, COMMIT_INTERVAL_S = 2000, 15.0
#: What waits is committed sooner if it has this many results, which leaves room for one more task.
_FULL_ROWS = MAX_RESULTS_IN_FILE * 2 // 3


class Commits:
    """Delta's commits get dearer with its files, so a worker first merges those of many tasks."""

    def __init__(self, catalogue: Catalogue, client: Any, n_units: int) -> None:
        self._catalogue, self._client, self._is_large = catalogue, client, n_units >= MANY_UNITS
        self._parts: list[Part] = []
        self._files: list[Encoded] = []
        self._since_s = time.monotonic()
        self._merging: list[tuple[Any, list[Part], list[Encoded]]] = []

    def add(self, outcome: Outcome) -> None:
        self._parts += outcome.parts
        self._files += outcome.encoded
        if self._is_large and sum(file.n_rows for file in self._files) >= _FULL_ROWS:
            self._merge()

    def commit_due(self) -> None:
        if not self._is_large:
            self.commit_all()
            return
        if self._files and time.monotonic() - self._since_s >= COMMIT_INTERVAL_S:
            self._merge()
        parts: list[Part] = []
        files: list[Encoded] = []
        for entry in [entry for entry in self._merging if entry[0].done()]:
            future, own_parts, own_files = entry
            parts += own_parts
            files += future.result() if future.status == "finished" else own_files
            self._merging.remove(entry)
        self._commit(parts, files)

    def commit_all(self) -> None:
        """Wait for no worker, since the run may be stopping."""
        parts, files, merging = self._parts, self._files, self._merging
        self._parts, self._files, self._merging = [], [], []
        for future, own_parts, own_files in merging:
            future.release()
            parts += own_parts
            files += own_files
        self._commit(parts, files)

    def _merge(self) -> None:
        future = self._client.submit(_Merge(self._files), pure=False, priority=1)
        self._merging.append((future, self._parts, self._files))
        self._parts, self._files, self._since_s = [], [], time.monotonic()

    def _commit(self, parts: list[Part], files: list[Encoded]) -> None:
        if files:
            self._catalogue.log.commit(written_rows(Written(parts)), encoded=files)


class _Merge:
    __name__ = "merge"

    def __init__(self, files: list[Encoded]) -> None:
        self._files = files

    def __call__(self) -> list[Encoded]:
        return merged(self._files)
