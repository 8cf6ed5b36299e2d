"""Finds the episodes' results in the catalogue, and the work for those that it lacks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import polars as pl

from cohort.engine.episode_keys import EpisodeKeys, by_occlusion, recordings_of
from cohort.engine.episode_task import sides_of
from cohort.engine.keys import Keys
from cohort.engine.scope import Scope
from cohort.engine.work import EpisodeWork, SideWork
from cohort.errors import LakeError
from cohort.lake.catalogue import Catalogue
from cohort.lake.choice import Choice
from cohort.lake.result_index import ResultIndex
from cohort.settings import Settings
from cohort.study import Episode, Stretch

T = TypeVar("T")

OCCLUSIONS_AT_ONCE = 4096


class EpisodePlan:
    def __init__(
        self,
        catalogue: Catalogue,
        index: ResultIndex,
        keys: Keys,
        settings: Settings,
        scope: Scope,
        done: pl.DataFrame,
    ) -> None:
        self._catalogue, self._index, self._subjects = catalogue, index, scope.subjects
        self._keys, self._episode_keys = keys, EpisodeKeys(keys, settings)
        self.work: list[EpisodeWork] = []
        self._wanted: dict[str, Mapping[str, str]] = {}
        """The key of each statistic, by the recording of the occlusion."""
        episodes = scope.episodes if keys.analyses else []
        used = done.filter(pl.col("recording").is_in(list(recordings_of(episodes))))
        sound = set(used["recording"])
        groups = by_occlusion(e for e in episodes if e.occlusion.recording in sound)
        for names in slices(sorted(groups), OCCLUSIONS_AT_ONCE):
            self._plan({name: groups[name] for name in names}, used)

    def _plan(self, groups: Mapping[str, Sequence[Episode]], done: pl.DataFrame) -> None:
        names = [name for own in groups.values() for name in recordings_of(own)]
        done = done.filter(pl.col("recording").is_in(names))
        subjects = self._subjects.take(self._subjects.rows_of(done["recording"]))
        sides = {
            subject.source.recording: self._episode_keys.of_side(self._keys.steps(subject, *read))
            for subject, read in zip(subjects, done["content_hash", "n_leads"].rows(), strict=True)
        }
        part_of = dict(self._index.of(done["recording"])["key", "part"].reverse().iter_rows())
        durations_s = dict(done["recording", "duration_s"].iter_rows())
        parts = None

        def side(stretch: Stretch) -> SideWork:
            nonlocal parts
            parts = parts or self._catalogue.parts()
            own = (parts.get(part_of[key]) for key in sides[stretch.recording].values())
            return SideWork(stretch, durations_s[stretch.recording], tuple(filter(None, own)))

        for recording, episodes in groups.items():
            keys = self._wanted[recording] = self._episode_keys.of(episodes, sides)
            if missing := {name: key for name, key in keys.items() if key not in part_of}:
                patient = episodes[0].occlusion.patient
                both = sides_of(episodes, sides, side)
                self.work.append(EpisodeWork(recording, patient, both, missing))

    def choice(self, failed: Mapping[str, str]) -> Choice:
        """Return the results, once the work has run."""
        choice = Choice()
        sound = [name for name in self._wanted if name not in failed]
        for names in slices(sound, OCCLUSIONS_AT_ONCE):
            wanted = [key for name in names for key in self._wanted[name].values()]
            found = self._index.of(pl.Series(names)).filter(pl.col("key").is_in(wanted))
            found = found.unique("key", keep="first", maintain_order=True)
            if n_lost := len(wanted) - found.height:
                raise results_left(self._catalogue, n_lost)
            choice.extend(Choice.of(found, self._index.sizes()))
        return choice


def results_left(catalogue: Catalogue, count: int) -> LakeError:
    return LakeError(
        f"{count} results left the lake at {catalogue.files.url} during the run. Run the job again."
    )


def slices(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[first : first + size] for first in range(0, len(items), size))
