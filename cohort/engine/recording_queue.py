"""The recordings that need work, as columns. A batch becomes objects only on its worker."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from cohort.engine.episode_keys import by_occlusion, recordings_of
from cohort.engine.scope import Scope
from cohort.engine.subjects import Subjects
from cohort.engine.work import RecordingWork, ResultLocation
from cohort.lake.catalogue import Catalogue, parts_from
from cohort.lake.ingests import Ingested
from cohort.lake.parts import Part
from cohort.lake.result_index import ResultIndex
from cohort.study import Episode

#: For each recording that needs work: its ``row`` in the subjects, the key of its reading if that
#: and its signals are whole, and whether the lake holds anything of it.
PENDING_SCHEMA = pl.Schema(
    {"row": pl.UInt32, "ingest_key": pl.String, "is_outdated": pl.Boolean, "is_known": pl.Boolean}
)
_STATE = ("ingest_key", "is_outdated", "is_side", "stays_with_previous")


@dataclass(frozen=True)
class RecordingBatch:
    subjects: Subjects
    states: pl.DataFrame
    episodes: Mapping[str, Sequence[Sequence[Episode]]]
    known: tuple[pl.DataFrame, pl.DataFrame] | None
    """The lake's results for these recordings, and the files of those."""

    def __iter__(self) -> Iterator[RecordingWork]:
        held: dict[str, dict[str, ResultLocation]] = defaultdict(dict)
        details = {}
        if self.known:
            results, parts = self.known[0], parts_from(self.known[1])
            for name, key, part, position in results["recording", "key", "part", "position"].rows():
                location = ResultLocation(parts.get(part) or Part(part, ()), position)
                held[name].setdefault(key, location)
            details = dict(results["key", "detail"].drop_nulls().iter_rows())
        for subject, state in zip(self.subjects, self.states.iter_rows(), strict=True):
            (key, is_outdated, is_side, stays), name = state, subject.source.recording
            ingested = (key, Ingested.from_json(details[key])) if key in details else None
            episodes = self.episodes.get(name, ())
            yield RecordingWork(
                subject, held[name], ingested, is_outdated, is_side, episodes, stays
            )


class RecordingQueue:
    """In the order of their ids, but for those of one patient's episodes, which stand together."""

    def __init__(
        self, catalogue: Catalogue, index: ResultIndex, scope: Scope, pending: pl.DataFrame
    ) -> None:
        self._catalogue, self._index, self._subjects = catalogue, index, scope.subjects
        names = scope.subjects.names.gather(pending["row"])
        pending = pending.with_columns(names).sort("row")
        groups = _wholly_pending(scope.episodes, names)
        patients = {name: own[0].occlusion.patient for own in groups for name in recordings_of(own)}
        patient = pl.col("recording").replace_strict(patients, default=None, return_dtype=pl.String)
        is_side = pl.col("patient").is_not_null()
        pending = pending.with_columns(patient=patient)
        if groups:
            together = pl.when(is_side).then(pl.col("row").min().over("patient")).otherwise("row")
            pending = pending.sort(together, "row")
        is_same = (pl.col("patient") == pl.col("patient").shift()).fill_null(False)
        pending = pending.with_columns(is_side=is_side, stays_with_previous=is_same)
        places = dict(pending.with_row_index().filter("is_side")["recording", "index"].iter_rows())
        self._episodes: dict[str, list[list[Episode]]] = defaultdict(list)
        for own in groups:
            self._episodes[max(recordings_of(own), key=places.__getitem__)].append(own)
        self._pending = pending.drop("patient", "recording")

    def __len__(self) -> int:
        return self._pending.height

    @property
    def has_signals(self) -> bool:
        return bool((self._subjects.sources["kind"].gather(self._pending["row"]) == "signal").any())

    def name(self, number: int) -> str:
        return str(self._subjects.names[self._pending["row"][number]])

    def stays_with_previous(self, number: int) -> bool:
        return bool(self._pending["stays_with_previous"][number])

    def take(self, numbers: Sequence[int]) -> RecordingBatch:
        pending = self._pending[pl.Series(numbers, dtype=pl.UInt32)]
        subjects = self._subjects.take(pending["row"])
        sides = subjects.names.filter(pending["is_side"])
        episodes = {name: self._episodes[name] for name in sides if name in self._episodes}
        known = None
        if pending["is_known"].any():
            results = self._index.of(subjects.names)[
                "recording", "key", "part", "position", "detail"
            ]
            is_used = pl.col("part").is_in(results["part"].unique().implode())
            known = results, self._catalogue.stored_files(is_used)
        return RecordingBatch(subjects, pending[_STATE], episodes, known)


def _wholly_pending(episodes: Sequence[Episode], names: pl.Series) -> list[list[Episode]]:
    """Return each recording's episodes, if all the recordings that they use need work."""
    pending = set(names) if episodes else set()
    return [own for own in by_occlusion(episodes).values() if pending >= recordings_of(own)]
