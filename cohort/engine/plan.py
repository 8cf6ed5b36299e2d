"""Compares a job with the catalogue, slice by slice: what is done, and what is still to do."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import polars as pl

from cohort import urls
from cohort.engine.episode_plan import results_left, slices
from cohort.engine.erasure.erased_keys import path_key, reading_key
from cohort.engine.gone import readings_of_gone
from cohort.engine.keys import FAILURE_STEP, Keys, ingest_key
from cohort.engine.outcome import DONE_DETAILS, DONE_SCHEMA, Outcome
from cohort.engine.recording_queue import PENDING_SCHEMA
from cohort.engine.subjects import Subjects
from cohort.lake.catalogue import Catalogue, results_in
from cohort.lake.choice import Choice, detached
from cohort.lake.ingests import INGEST_STEP, details, signal_keys
from cohort.lake.result_index import ResultIndex
from cohort.lake.snapshot import Snapshot
from cohort.settings import Settings
from cohort.sources.signals.reading import source_files
from cohort.study import SOURCE_SCHEMA, Columns, Source

#: The results of this many recordings are in memory at a time.
RECORDINGS_AT_ONCE = 4096
_NOT_IN_VERSION = "The lake does not hold its samples whole. Run the job again from its files."


@dataclass
class RecordingPlan:
    outcome: Outcome = field(default_factory=Outcome)
    """What is done, has failed or holds erased samples, as if a task had returned it."""
    pending: list[pl.DataFrame] = field(default_factory=lambda: [PENDING_SCHEMA.to_frame()])
    from_lake: set[str] = field(default_factory=set)
    """The recordings whose files are gone."""

    @property
    def done(self) -> pl.DataFrame:
        return pl.concat([DONE_SCHEMA.to_frame(), *self.outcome.done])


class _Slice:
    """Some of the subjects, with all that the lake holds of them."""

    def __init__(self, subjects: Subjects, rows: Sequence[int], index: ResultIndex) -> None:
        self.rows, self.subjects = rows, subjects.take(rows)
        self.results = index.of(self.subjects.names)
        keys = self.results["key"].to_list()
        self.places = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
        """Where the oldest result with each key is."""
        read = self.results.filter(pl.col("step").is_in([INGEST_STEP, FAILURE_STEP]))
        wanted = details("source", "files", "reason", "n_signals", *DONE_DETAILS)
        self.readings = read.select("key", "recording", wanted)


class Planner:
    """Sorts recordings into done, failed and to do, by their files' stamps. No file is read."""

    def __init__(
        self,
        catalogue: Catalogue,
        index: ResultIndex,
        keys: Keys,
        settings: Settings,
        subjects: Subjects,
    ) -> None:
        self._catalogue, self._index, self._keys = catalogue, index, keys
        self._settings, self._subjects = settings, subjects

    def from_files(
        self, erased_keys: Collection[str], settled: Outcome | None = None
    ) -> RecordingPlan:
        """``settled`` has recordings that are known to be done."""
        plan, lost = RecordingPlan(settled or Outcome()), dict[int, str | None]()
        rows: Sequence[int] = range(len(self._subjects))
        if settled:
            is_done = self._subjects.names.is_in(plan.done["recording"].implode())
            rows = (~is_done).arg_true().to_list()
        for part in self._slices(rows):
            found, with_lost_files = self._keys_by_stamps(part)
            lost |= {row: found.pop(row) for row in with_lost_files}
            self._settle(plan, part, found, erased_keys)
        if lost:
            sources = Columns(Source, self._subjects.take(list(lost)).sources)
            gone = readings_of_gone(self._catalogue, self._index, self._settings, list(sources))
            for part in self._slices(list(lost)):
                self._settle(plan, part, {row: lost[row] for row in part.rows}, erased_keys, gone)
        return plan

    def from_version(self, version: int) -> RecordingPlan:
        """Take each recording as a version holds it, without a look at its files."""
        plan, members = RecordingPlan(), self._catalogue.members(version)
        lake = Snapshot(self._catalogue.files, members, self._catalogue.runs()[version])
        failed = lake.table("recordings").filter(status="failed").select("recording", "reason")
        reasons = dict(failed.collect().iter_rows())
        for part in self._slices(range(len(self._subjects))):
            read = results_in(members.filter(step=INGEST_STEP), part.results)
            keys = dict(read["recording", "key"].iter_rows())
            found = dict(zip(part.rows, map(keys.get, part.subjects.names), strict=True))
            self._settle(plan, part, found)
        pending = pl.concat(plan.pending)
        for name in self._subjects.names.gather(
            pending.filter(pl.col("ingest_key").is_null())["row"]
        ):
            plan.outcome.failures[name] = reasons.get(name, _NOT_IN_VERSION)
        plan.pending = [pending.drop_nulls("ingest_key")]
        return plan

    def of_done(self, done: pl.DataFrame) -> Outcome:
        """Return the results of these recordings alone, which were done earlier in the run."""
        plan, done = RecordingPlan(), done.sort("recording")
        found = dict(
            zip(self._subjects.rows_of(done["recording"]), done["ingest_key"], strict=True)
        )
        for part in self._slices(list(found)):
            self._settle(plan, part, {row: found[row] for row in part.rows})
        if n_lost := done.height - plan.done.height:
            raise results_left(self._catalogue, n_lost)
        return plan.outcome

    def _slices(self, rows: Sequence[int]) -> Iterator[_Slice]:
        for own in slices(rows, RECORDINGS_AT_ONCE):
            yield _Slice(self._subjects, own, self._index)

    def _keys_by_stamps(self, part: _Slice) -> tuple[dict[int, str | None], list[int]]:
        """Return each row's ingest key, if it was ever read, and the rows that have lost files."""
        if part.readings.is_empty():
            return dict.fromkeys(part.rows), []
        readings = part.readings
        newest_files = dict(zip(readings["source"], readings["files"].to_list(), strict=True))
        sources = part.subjects.sources[list(SOURCE_SCHEMA)].iter_rows()
        source_keys = list(map(self._keys.source_of_fields, sources))
        files = [newest_files.get(key, ()) for key in source_keys]
        stamps = urls.stamps(dict.fromkeys(chain.from_iterable(files)))
        keys = [
            ingest_key(key, its, stamps) if its else None
            for key, its in zip(source_keys, files, strict=True)
        ]
        changed = {
            name: row
            for name, row, key in zip(part.subjects.names, part.rows, keys, strict=True)
            if key not in part.places
        }
        earlier = readings.filter(
            pl.col("recording").is_in(list(changed)), pl.col("reason").is_null()
        )
        earlier = earlier["recording", "files"].explode("files")
        stamps |= urls.stamps(set(earlier["files"]) - stamps.keys())
        lost = {changed[name] for name, file in earlier.iter_rows() if file not in stamps}
        return dict(zip(part.rows, keys, strict=True)), sorted(lost)

    def _settle(
        self,
        plan: RecordingPlan,
        part: _Slice,
        ingest_keys: Mapping[int, str | None],
        erased_keys: Collection[str] = (),
        gone: Mapping[str, str] | None = None,
    ) -> None:
        """Sort the rows that ``ingest_keys`` has. ``gone`` has the last reading of lost files."""
        if part.results.is_empty() and not erased_keys:
            fresh = pl.Series("row", list(ingest_keys), pl.UInt32).to_frame()
            fresh = fresh.with_columns(ingest_key=None, is_outdated=False, is_known=False)
            plan.pending.append(fresh.cast(PENDING_SCHEMA))
            return
        places, readings, corrections = part.places, part.readings, part.subjects.corrections
        read = dict(zip(readings["key"], range(readings.height), strict=True))
        contents = readings["content_hash", "n_signals", "n_leads"].rows()
        have_failed = set(readings.drop_nulls("reason")["recording"])
        known = set(part.results["recording"].unique())
        chosen: list[int] = []
        done, pending = [], []
        for row, (source, stretches) in zip(part.rows, part.subjects.plain(), strict=True):
            if row not in ingest_keys:
                continue
            name, key, is_outdated = source[0], ingest_keys[row], False
            if gone and name in gone:
                last = readings.row(read[gone[name]], named=True) if gone[name] in read else None
                if last and all(
                    each in places for each in signal_keys(name, *contents[read[gone[name]]][:2])
                ):
                    key = gone[name]
                    plan.from_lake.add(name)
                    is_current = last["source"] == self._keys.source_of_fields(source)
                    is_outdated = bool(last["n_signals"]) and not is_current
            elif key not in read and erased_keys and self._is_erased(Source(*source), erased_keys):
                plan.outcome.erased[name] = ()
                continue
            is_stored = False
            if key in read:
                content_hash, n_signals, n_leads = contents[read[key]]
                stored = [places[key], *map(places.get, signal_keys(name, content_hash, n_signals))]
                steps = self._keys.steps_of_fields(
                    name, source[2], stretches, corrections.get(name, ()), content_hash, n_leads
                )
                is_stored, own = None not in stored, [*stored, *map(places.get, steps.values())]
                if None not in own and not is_outdated:
                    chosen += own  # type: ignore[arg-type]
                    done.append(read[key])
                    continue
            if key and name in have_failed and not is_outdated:
                (subject,) = self._subjects.take([row])
                if (failure := self._keys.failure(subject, key)) in read:
                    plan.outcome.failures[name] = readings["reason"][read[failure]] or ""
                    continue
            pending.append((row, key if is_stored else None, is_outdated, name in known))
        plan.pending.append(pl.DataFrame(pending, PENDING_SCHEMA, orient="row"))
        if done:
            rows = readings.rename({"key": "ingest_key"})[DONE_SCHEMA.names()]
            plan.outcome.done.append(detached(rows[done]))
            results = part.results["key", "step", "recording", "part", "position"]
            plan.outcome.choice.extend(
                Choice.of(results[pl.Series(chosen, dtype=pl.UInt32)], self._index.sizes())
            )

    def _is_erased(self, source: Source, erased_keys: Collection[str]) -> bool:
        """Whether it is at an erased recording's path, and its files have not been replaced."""
        if path_key(source.place) not in erased_keys:
            return False
        files = source_files(source, self._settings.files)
        stamps = urls.stamps(files)
        is_unchanged = reading_key(self._keys.ingest(source, files, stamps)) in erased_keys
        return is_unchanged or len(stamps) < len(files)
